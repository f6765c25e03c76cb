"""The door for data: from what the user gave to checked samples, with warnings about them."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semopy_align.data import columns, letter_case, roles
from semopy_align.data.answer_coding import note_answer_coding
from semopy_align.data.answers import against_codes, scales
from semopy_align.data.centres import centre
from semopy_align.data.files.selection import Selection
from semopy_align.data.from_frame import frame_dataset, omitted_items
from semopy_align.data.group_order import note_group_order
from semopy_align.data.preparation import Preparation
from semopy_align.data.samples import Dataset
from semopy_align.data.statistics import SampleStatistics, statistics_dataset
from semopy_align.errors import DataError, OptionError, in_groups, note
from semopy_align.support.answers import Scale
from semopy_align.support.options import EstimationOptions
from semopy_align.syntax.spec import ModelSpec

FEW_ANSWERS, _FEW_CLUSTERS = 30, 10


def prepare(
    data: Any,
    spec: ModelSpec,
    options: EstimationOptions,
    one_group: bool = False,
    not_asked: Collection[tuple[Hashable, str]] = (),
    fewest_groups: int = 2,
) -> Dataset:
    """Check the data, drop and count the rows that cannot be used, and split by group.

    With `one_group`, data without groups are taken as one. `not_asked` holds the groups and items
    that are known to have no values.
    """
    if isinstance(data, SampleStatistics):
        dataset = statistics_dataset(data, spec, options, one_group)
        appearing = [dataset.labels.index(x) for x in dict(data.cov) if x in dataset.labels]
        note_group_order(spec, dataset.coding, appearing)
    elif options.group is None and not one_group:
        raise OptionError(
            "Name the column that holds the groups, as in group='country'. Only MultigroupSEM "
            "fits data without groups."
        )
    else:
        frame = needed_frame(data, spec, options)
        dataset = frame_dataset(frame, spec, options, fewest_groups)
        dataset = replace(
            dataset, coding=replace(dataset.coding, preparation=Preparation.of(frame))
        )
    omitted = omitted_items(spec, dataset.labels, dataset.coding.group_codes)
    for g, name in omitted:
        if dataset.asked[g, spec.observed.index(name)]:
            raise DataError(
                f"The 'group:' block of {dataset.labels[g]} does not name {name}. Leave it out of "
                "that group's SampleStatistics too."
            )
    _note_absent_items(dataset, [*not_asked, *((dataset.labels[g], x) for g, x in omitted)])
    _note_thin_evidence(dataset)
    dataset = replace(dataset, miscoded=note_answer_coding(dataset, spec))
    return centre(dataset, spec) if options.center else dataset


def needed_frame(data: Any, spec: ModelSpec, options: EstimationOptions) -> pd.DataFrame:
    """The data as a frame. Of a file, only the columns that the fit needs are read.

    The columns have the user's letter case, and those with a role have no missing-value codes.
    """
    needed = options.needed_columns(spec.observed + spec.covariates)
    optional = spec.latent + columns.IMPUTATION_COLUMNS
    frame = columns.as_frame(data, Selection(needed, optional))
    frame = roles.without_codes(letter_case.respelled_for_fit(frame, spec, options), options)
    _check_answers(frame, spec, options)
    for usual in columns.IMPUTATION_COLUMNS if options.imputation is None else ():
        name = letter_case.spelling(usual, frame.columns)
        if name in frame and name not in needed and columns.get_column(frame, name).nunique() > 1:
            note(
                "imputed-sets",
                f"The column {name!r} suggests stacked imputations, whose rows were all treated "
                "as different people. The standard errors are then too small: fit with "
                f"imputation={name!r}.",
            )
    return frame


def _check_answers(frame: pd.DataFrame, spec: ModelSpec, options: EstimationOptions) -> None:
    worded: dict[Hashable, Scale] = {}
    for name, scale in scales(options.answers, spec.indicators).items():
        if name in spec.observed + spec.covariates:
            for template in (options.waves or {None: "{}"}).values():
                column = (
                    template.replace("{}", name)
                    if isinstance(template, str)
                    else template.get(name, name)
                )
                worded[column] = scale
    if conflict := against_codes(frame, worded):
        raise DataError(conflict)


def _note_absent_items(dataset: Dataset, known: Collection[tuple[Hashable, str]]) -> None:
    absent = {}
    for name, asked in zip(dataset.coding.observed, dataset.asked.T):
        if not asked.any():
            raise DataError(f"Column {name!r} has no values in the rows that can be used.")
        lacking = (label for label, has in zip(dataset.labels, asked) if not has)
        if news := [label for label in lacking if (label, name) not in known]:
            absent[name] = news
    if absent:
        verb = "is" if len(absent) == 1 else "each is"
        note(
            "absent-item",
            f"{_by_item(absent, 'no values')}, and {verb} left out there.",
            groups=[label for labels in absent.values() for label in labels],
            items=absent,
        )


def _by_item(groups: Mapping[str, Sequence[Hashable]], trouble: str) -> str:
    return "; ".join(
        f"{name} has {trouble} in {in_groups(affected)}" for name, affected in groups.items()
    )


def _note_thin_evidence(dataset: Dataset) -> None:
    """Items that few answered, and groups with few clusters."""
    rare: dict[str, list[str]] = {}
    few_answers: list[Hashable] = []
    few_clusters: dict[Hashable, str] = {}
    for sample in dataset.samples if dataset.has_rows else ():
        rows = sample.require_rows()
        if not sample.complete:
            names = np.array(dataset.coding.observed, dtype=object)[sample.asked]
            for name, count in zip(names, (~np.isnan(rows.y)).sum(axis=0)):
                if count < min(FEW_ANSWERS, sample.n / 2):
                    few_answers.append(sample.label)
                    rare.setdefault(name, []).append(
                        f"{sample.label} ({count} of {sample.n:,} rows)"
                    )
        if rows.cluster is not None and (count := len(pd.unique(rows.cluster))) < _FEW_CLUSTERS:
            few_clusters[sample.label] = f"{sample.label} ({count})"
    if rare:
        note(
            "few-answers",
            f"{_by_item(rare, 'few answers')}. The estimates there are imprecise, but they have "
            "the same weight in an alignment as those of the other items. To leave an item out of "
            "a group, set it to missing there.",
            groups=few_answers,
            items=rare,
        )
    if few_clusters:
        where = in_groups(few_clusters if dataset.coding.group is None else few_clusters.values())
        note(
            "few-clusters",
            f"There are fewer than {_FEW_CLUSTERS} clusters in {where}. Standard errors from so "
            "few clusters tend to be too small, and tests reject too often.",
            groups=few_clusters,
        )
