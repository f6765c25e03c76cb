"""A frame's columns to numbers, and its usable rows to a sample for each group."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from semopy_align.data import columns, doubts, letter_case, roles
from semopy_align.data.answers import holds_words, recoded, scales
from semopy_align.data.checks import check_sample, refuse_constant
from semopy_align.data.design import design_codes
from semopy_align.data.group_order import note_group_order
from semopy_align.data.groups import described, grouping, spelled_twice
from semopy_align.data.recoding import (
    by_group_and_item,
    merged_categories,
    recode_columns,
    refuse_missing_codes,
)
from semopy_align.data.replicates import with_replicates
from semopy_align.data.samples import Coding, Dataset, Rows, Sample
from semopy_align.data.small_groups import dropped_rows, small_groups
from semopy_align.data.subpopulation import members, with_empty_clusters
from semopy_align.data.value_labels import of_answers
from semopy_align.errors import DataError, OptionError, in_groups, listing, note, suggestion
from semopy_align.support.answers import Scale
from semopy_align.support.arrays import Array
from semopy_align.support.declaration import as_names
from semopy_align.support.labels import Unit, parts
from semopy_align.support.options import EstimationOptions
from semopy_align.syntax.spec import ModelSpec

# The estimators need positive weights, so this share of the mean weight stands for 0.
_ZERO_WEIGHT = 1e-12


def frame_dataset(
    frame: pd.DataFrame, spec: ModelSpec, options: EstimationOptions, fewest_groups: int
) -> Dataset:
    variables = spec.observed + spec.covariates
    for column in parts(options.group):
        if column in variables:
            raise OptionError(f"group={column!r} is also a variable of the model.")
    codes = columns.missing_codes(options.missing_values, frame, variables)
    used = [*parts(options.group), *variables, *options.design_columns.values()]
    source = {name: columns.get_column(frame, name, codes.get(name, ())) for name in used}
    worded = scales(options.answers, spec.indicators)
    groups, inside = grouping(frame, source, options.group), np.ones(len(frame), dtype=bool)
    if options.subpopulation is not None:
        inside = members(frame, options.subpopulation)
        source |= {name: source[name].where(inside) for name in variables}
        present = set(groups.rows[inside].tolist())
        groups = groups.without([x for g, x in enumerate(groups.labels) if g not in present])
    group, labels, group_codes = groups.rows, groups.labels, groups.codes
    if options.group is not None and not len(labels) == fewest_groups == 1:
        columns.check_group_count(labels, described(options.group))
    recode = by_group_and_item(options.recode, spec, labels, group_codes)
    refuse_missing_codes(recode, codes)
    common, recodings = recode_columns(frame, source, groups, recode, worded)
    source |= _numbered(source, worded, variables, common) | common
    for g, name in omitted_items(spec, labels, group_codes):
        source[name] = source[name].mask(group == g)
    for name in spec.latent:
        if name in frame.columns:
            note("name-clash", f"{name} names both a factor and a column; the column is not used.")

    ordered = _ordered_items(frame, source, spec, options)
    numbers = {
        name: (columns.as_ranks if name in ordered else columns.as_numbers)(source[name])
        for name in variables
    }
    weights = np.ones(len(frame))
    if options.sampling_weights is not None:
        weights = columns.as_numbers(source[options.sampling_weights])
        _refuse(weights < 0, "negative weights", options.sampling_weights, group, labels)
        _refuse(np.isinf(weights), "infinite values", options.sampling_weights, group, labels)
    for name, values in numbers.items():
        _refuse(np.isinf(values), "infinite values", name, group, labels)
    told = doubts.note_unmatched_codes(frame, source, codes)
    untold = {name: values for name, values in numbers.items() if name not in told}
    doubts.note_suspect_codes(frame, source, untold, spec.indicators, groups)
    doubts.note_unordered(frame, source, set(variables) - {*spec.indicators, *ordered, *worded})
    doubts.note_shuffled(source, ordered)
    ids = {
        kind: columns.as_codes(source[name])[0]
        for kind, name in options.design_columns.items()
        if kind in ("cluster", "strata")
    }

    keep, dropped = _usable_rows(numbers, weights, ids, group, inside, spec, options)
    least = options.min_group_size
    if small := small_groups(
        labels, np.bincount(group[keep], minlength=len(labels)), least, fewest_groups
    ):
        groups = groups.without(small)
        group, labels, keep = groups.rows, groups.labels, keep & (groups.rows >= 0)
        dropped |= dropped_rows(small, least)
    order = np.flatnonzero(keep)[np.argsort(group[keep], kind="stable")]
    sizes = np.bincount(group[order], minlength=len(labels))
    weighted = np.bincount(group[keep & (weights > 0)], minlength=len(labels))
    _check_sizes(weighted, labels, len(variables), options.group, dropped)
    zeros = int((sizes - weighted).sum())
    counted = (
        (f"Rows with a weight of 0 that count in the sample size: {zeros:,}",) if zeros else ()
    )
    categories = {}
    numbers = {name: values[order] for name, values in numbers.items()}
    for name in ordered:
        numbers[name], categories[name] = columns.number_categories(source[name], numbers[name])
    cluster, stratum, spanning = design_codes(
        group[order], {kind: values[order] for kind, values in ids.items()}, labels, options
    )

    coding = Coding(
        options.group, tuple(labels), spec.observed, spec.covariates, categories, codes, group_codes
    )
    known = frame.attrs.get("variable_labels", {})
    coding = replace(coding, answers=worded, wording={x: known[x] for x in variables if x in known})
    if twins := spelled_twice([*labels, *small]):
        note("similar-labels", twins)
    coding = replace(
        coding,
        modelled_covariates=spec.modelled_covariates,
        recodings=recodings,
        merged=merged_categories(recodings, labels, categories),
        left_out=tuple(small),
        value_labels=of_answers(frame, {x: source[x] for x in spec.observed if x not in recodings}),
        remarks=letter_case.remarks(frame) + roles.remarks(frame) + counted,
    )
    note_group_order(spec, coding, pd.unique(group[group >= 0]).tolist())
    starts = np.cumsum(sizes) - sizes
    for name, values in numbers.items():
        constant = np.fmax.reduceat(values, starts) == np.fmin.reduceat(values, starts)
        refuse_constant(name, [labels[g] for g in np.flatnonzero(constant)], coding)
    # Each column lies together in memory, as most operations run along the rows.
    y = np.array([numbers[name] for name in spec.observed], dtype=float).T
    x = np.array([*(numbers[name] for name in spec.covariates), np.ones(len(order))]).T
    whole = Rows(y, x, weights[order], cluster, stratum)
    samples = tuple(
        take_sample(label, whole, slice(start, start + size), coding)
        for label, start, size in zip(labels, starts, sizes)
    )
    dataset = Dataset(samples, coding, dropped, spanning, kept=order)
    if ids and options.subpopulation is not None:
        dataset = with_empty_clusters(dataset, ids, group, options)
    return with_replicates(dataset, frame, order, options) if options.replicate_method else dataset


def omitted_items(
    spec: ModelSpec, labels: Sequence[Hashable], codes: Mapping
) -> list[tuple[int, str]]:
    """The groups' positions, each with an item that its `group:` block does not name."""
    return spec.for_groups(labels, codes).omitted if spec.omitted else []


def _numbered(
    source: Mapping[Hashable, pd.Series],
    worded: Mapping[Hashable, Scale],
    variables: Sequence[str],
    done: Collection[Hashable],
) -> dict[Hashable, pd.Series]:
    """The columns that `answers` names, with numbers for words, unless they are `done`."""
    named = [name for name in worded if name in variables]
    new = {name: recoded(source[name], worded[name]) for name in named if name not in done}
    if worded and not any(name in done or holds_words(source[name]) for name in named):
        note(
            "no-effect",
            "answers= has no effect, as it names no variable of the model that holds words.",
        )
    return new


def take_sample(label: Hashable, rows: Rows, index: slice | Array, coding: Coding) -> Sample:
    """A checked sample from some rows that have a column for each of the model's items."""
    y, weights = rows.y[index], rows.weights[index]
    asked = np.any(~np.isnan(y), axis=0)
    taken = Rows(
        y if asked.all() else y[:, asked],
        rows.x[index],
        np.maximum(weights / weights.mean(), _ZERO_WEIGHT),
        None if rows.cluster is None else rows.cluster[index],
        None if rows.stratum is None else rows.stratum[index],
    )
    sample = Sample(label, len(y), asked, rows=taken)
    check_sample(sample, coding)
    return sample


def _ordered_items(
    frame: pd.DataFrame,
    source: Mapping[Hashable, pd.Series],
    spec: ModelSpec,
    options: EstimationOptions,
) -> list[str]:
    if options.ordered is False or options.ordered == ():
        return []
    named = spec.indicators if options.ordered is True else as_names(options.ordered)
    named = tuple(str(letter_case.spelling(name, frame.columns)) for name in named)
    for name in named:
        if name not in frame.columns:
            raise OptionError(
                f"ordered names {name!r}, which is not a column.{suggestion(name, frame.columns)}"
            )
        if name in spec.covariates:
            raise OptionError(
                f"ordered names the covariate {name!r}. Covariates are used as numbers: leave "
                "it out of `ordered`, or code it as 0/1 columns."
            )
    named += tuple(term.lhs for term in spec.with_op("|"))
    named += tuple(name.text for name in spec.ordinal)
    return [name for name in spec.observed if name in named or columns.is_ordered(source[name])]


def _refuse(bad: Array, what: str, name: str, group: Array, labels: Sequence[Hashable]) -> None:
    where = np.unique(group[bad & (group >= 0)])
    if len(where):
        raise DataError(f"Column {name!r} has {what} in {in_groups(labels[g] for g in where)}.")


def _usable_rows(
    numbers: Mapping[str, Array],
    weights: Array,
    ids: Mapping[str, Array],
    group: Array,
    inside: Array,
    spec: ModelSpec,
    options: EstimationOptions,
) -> tuple[Array, dict[str, int]]:
    """The rows to keep, and the others counted under the first reason that applies."""
    keep = np.ones(len(group), dtype=bool)
    dropped = {}

    def drop(reason: str, rows: Array) -> None:
        if count := int((keep & rows).sum()):
            dropped[reason] = count
            keep[rows] = False

    drop("outside the subpopulation", ~inside)
    drop("missing group label", group < 0)
    is_missing = [np.isnan(numbers[name]) for name in spec.covariates]
    drop("missing covariate", np.any(is_missing, axis=0) if is_missing else np.zeros_like(keep))
    drop("missing weight", np.isnan(weights))
    drop("zero weight", (weights == 0) & (not options.count_zero_weights))
    for kind, codes in ids.items():
        drop("missing cluster" if kind == "cluster" else "missing stratum", codes < 0)
    is_missing = [np.isnan(numbers[name]) for name in spec.observed]
    drop("missing on every item", np.all(is_missing, axis=0))
    if options.is_listwise:
        # An item that a group was never asked must not cost that group all its rows.
        size = group.max() + 1
        asked = [
            np.bincount(group[keep & ~lacks], minlength=size)[group] > 0 for lacks in is_missing
        ]
        drop("missing on some item (listwise)", np.any(np.logical_and(is_missing, asked), axis=0))
    return keep, dropped


def _check_sizes(
    sizes: Array,
    labels: Sequence[Hashable],
    variables: int,
    column: Hashable,
    dropped: Mapping[str, int],
) -> None:
    small = np.flatnonzero(sizes <= variables)
    if not len(small):
        return
    sized = [f"{labels[g]} ({sizes[g]} usable rows)" for g in small.tolist()]
    advice = "Use fewer variables."
    if len(labels) > 1:
        advice = "Drop or merge small groups; min_group_size= leaves them out."
    if len(small) > max(10, len(labels) / 2):
        named = " or ".join(map(repr, parts(column)))
        advice = f"Is {'the group or wave' if isinstance(labels[0], Unit) else named} an id column?"
    advice = spelled_twice(labels) or advice
    if dropped:
        advice += f" Rows dropped: {listing(f'{n} {why}' for why, n in dropped.items())}."
    raise DataError(f"Too few rows to fit {variables} variables in {in_groups(sized)}. {advice}")
