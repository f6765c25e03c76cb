"""The new groups' model and rows, read with the coding of the scale that they join."""

from collections.abc import Hashable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from fnmatch import filter as matching
from typing import Any

import pandas as pd

from semopy_align.analyses.extended import OnBank, bank_of
from semopy_align.analyses.features import check_apart
from semopy_align.analyses.linking.reading import (
    note_new_coding,
    note_reversed_on_bank,
    on_categories,
    with_ordered_words,
    without_absent,
)
from semopy_align.analyses.scales import scale_of
from semopy_align.analyses.solution import Solution
from semopy_align.data import columns
from semopy_align.data.centres import moved
from semopy_align.data.files.selection import Selection
from semopy_align.data.joining import joined_summary
from semopy_align.data.letter_case import respelled_for_fit, spelling
from semopy_align.data.preparation import Preparation
from semopy_align.data.prepare import prepare
from semopy_align.data.samples import Coding
from semopy_align.data.summary import DataSummary
from semopy_align.data.value_labels import note_other_labels
from semopy_align.errors import (
    DataError,
    ModelError,
    OptionError,
    captured,
    in_groups,
    listing,
    note,
    pass_on,
)
from semopy_align.estimation.estimators import resolve
from semopy_align.estimation.optimizer import Optimizer
from semopy_align.estimation.shared.translation import model_text
from semopy_align.parameters.joining import joined_spec
from semopy_align.scoring.scale import Scale
from semopy_align.support import features as f
from semopy_align.support.declaration import as_names
from semopy_align.support.labels import ONLY_GROUP, parts
from semopy_align.support.linking import AddGroupsCall
from semopy_align.support.options import ErrorOptions, EstimationOptions
from semopy_align.support.options.data import SurveyOptions
from semopy_align.support.replicates import REPLICATE_OPTIONS
from semopy_align.syntax.rules import check_alignable, without_markers
from semopy_align.syntax.spec import ModelSpec


@dataclass(frozen=True, eq=False)
class NewGroups:
    """Ready to be fitted. `whole_spec` and `whole_data` are those of the old and the new groups."""

    fitter: Optimizer
    spec: ModelSpec
    errors: ErrorOptions
    whole_spec: ModelSpec
    whole_data: DataSummary


def read_new_groups(base: Solution, call: AddGroupsCall) -> NewGroups:
    scale = scale_to_join(base)
    spec = model_of(scale, call.model)
    check_apart(f.ADD_GROUPS, spec, call.data)
    needed = Selection(needed_columns(scale, spec, call))
    frame = columns.as_frame(call.data, needed)
    if preparation := scale.coding.preparation:
        frame = preparation.applied(frame, needed_columns(scale, spec, call))
    with captured() as notes:
        options = _options(scale, spec, call, frame)
        frame = respelled_for_fit(frame, spec, options)
        spec = without_absent(spec, frame, options)
        options = replace(options, ordered=_ordered(scale, spec, call, frame))
        frame = with_ordered_words(frame, scale.coding, spec, options)
        dataset = prepare(frame, spec, options, one_group=True, fewest_groups=1)
        note_other_labels(scale.coding.value_labels, frame, dataset.coding.recodings)
    if preparation:
        _refuse_lost_answers(preparation, dataset.coding)
    # The scale's list of worded answers has no effect on numbers, and few take a whole bank.
    expected = {"no-effect": call.answers is None, "absent-item": bank_of(base) and not call.model}
    # Among the scale's warnings, one that names no group would seem to concern them all.
    prefix = f"New {in_groups(dataset.labels)}: " if dataset.coding.group else ""
    kept = (notice for notice in notes if not expected.get(notice.code))
    pass_on(notice if notice.groups else notice.after(prefix) for notice in kept)
    _require_same_kinds(scale.coding, dataset.coding)
    dataset = moved(on_categories(dataset, scale.coding.categories), scale.coding.centres)
    check_alignable(spec, dataset.coding.categories)
    whole_spec, whole = spec, DataSummary.of([dataset])
    if bank := bank_of(base):
        note_reversed_on_bank(whole, bank)
    if base.estimation:
        old = base.estimation.data
        _require_new_labels(old.coding, dataset.coding)
        whole_spec = joined_spec(base.estimation.spec, spec)
        categories = {**dataset.coding.categories, **old.coding.categories}
        whole = joined_summary([old, whole], whole_spec, categories)
        whole = replace(whole, coding=replace(whole.coding, group=options.group))
        miscoded = note_new_coding(whole, whole_spec, len(old.labels), base.estimates)
        dataset = replace(dataset, miscoded=dataset.miscoded | miscoded)
    errors = base.estimation.errors if base.estimation else ErrorOptions()
    if errors.se == "replicate" and not options.replicate_method:
        errors = replace(errors, se="delta")
    options = resolve(options, [dataset])
    spec.check_with(f.of_options(options) | {f"se={errors.se!r}"})
    return NewGroups(Optimizer([dataset], options), spec, errors, whole_spec, whole)


def scale_to_join(base: Solution) -> Scale:
    """On a bank, it has also those of the bank's items that no group has answered yet."""
    scale = scale_of(base)
    if not isinstance(base, OnBank):
        return scale
    published = base.bank.scale
    spec = joined_spec(scale.spec, published.spec)
    categories = {**published.coding.categories, **scale.coding.categories}
    coding = replace(scale.coding, observed=spec.observed, categories=categories)
    return replace(scale, spec=spec, coding=coding)


def model_of(scale: Scale, model: Any) -> ModelSpec:
    if model is None:
        return scale.spec
    spec = without_markers(ModelSpec.parse(model_text(model)))
    spec = (spec.orthogonal() if scale.spec.is_orthogonal else spec).under(scale.options.missing)
    known = scale.spec
    for what, old, new in (
        ("factors", known.latent, spec.latent),
        ("covariates", known.covariates, spec.covariates),
        ("factors with items", _measured(known), _measured(spec)),
        ("paths among factors and covariates", _paths(known), _paths(spec)),
    ):
        if set(old) != set(new):
            raise ModelError(
                f"The new groups' model must have the scale's {what} ({listing(old) or 'none'}), "
                f"but it has {listing(new) or 'none'}. Only its items may differ."
            )
    return spec


def _measured(spec: ModelSpec) -> list[str]:
    return [x for x in spec.latent if {*spec.indicators_of(x)} - {*spec.latent}]


def _paths(spec: ModelSpec) -> list[str]:
    """With other paths, the factors' intercepts and residual variances would mean other things."""
    return [
        " ".join(term.key)
        for term in spec.with_op("~", "=~")
        if (term.lhs if term.op == "~" else term.rhs) in spec.latent
    ]


def needed_columns(scale: Scale, spec: ModelSpec, call: AddGroupsCall) -> list[Hashable]:
    """Those to read from a file: the ones that the call names, and the ones that the scale did."""
    variables = spec.observed + spec.covariates
    given = call.part(EstimationOptions).needed_columns(variables)
    return [*given, *parts(scale.coding.group), *scale.options.needed_columns(variables)]


def _options(
    scale: Scale, spec: ModelSpec, call: AddGroupsCall, frame: pd.DataFrame
) -> EstimationOptions:
    """The scale's options, with those of the call in their place."""
    saved, coding = scale.options, scale.coding
    if call.center and not saved.center:
        raise OptionError(
            "center=True would give the new groups another origin than the scale's, whose "
            "covariates were not centred. Leave it out."
        )
    group = coding.group if call.group is None else call.group
    if coding.group is not None and len(parts(group)) != len(parts(coding.group)):
        raise OptionError(
            f"The scale's groups are defined by {listing(parts(coding.group))}, so group= must "
            "name as many columns."
        )
    missing = _in_frame(saved.missing_values, frame)
    return replace(
        saved,
        group=group,
        missing_values=missing if call.missing_values is None else call.missing_values,
        answers=saved.answers if call.answers is None else call.answers,
        recode=call.recode,
        min_group_size=call.min_group_size or saved.min_group_size,
        center=False,
        ordered=None,
        **_design(saved, call, frame),
    )


def _in_frame(codes: Any, frame: pd.DataFrame) -> Any:
    """Without the codes of columns that the new data lack."""
    if not isinstance(codes, dict):
        return codes
    kept = copy(codes)
    for name in codes:
        if spelling(name, frame.columns) not in frame:
            del kept[name]
    return kept


def _design(saved: SurveyOptions, call: SurveyOptions, frame: pd.DataFrame) -> Mapping[str, Any]:
    """Each part of the scale's design holds, unless the call replaces it or the data lack it."""
    design = {name: getattr(call, name) for name in SurveyOptions.names()}
    headings, lacking = [str(name).casefold() for name in frame.columns], []
    named = saved.design_columns | {"subpopulation": saved.subpopulation}
    # Replicate weights stand in place of clusters and strata.
    sections: list[tuple[str, ...]] = [("sampling_weights",), ("subpopulation",)]
    sections += [] if call.replicate_method else [("cluster",), ("strata",)]
    sections += [] if call.cluster or call.strata else [tuple(REPLICATE_OPTIONS)]
    for names in sections:
        if any(design[name] is not None for name in names):
            continue
        wanted = [column for name in names if (column := named.get(name)) is not None]
        wanted += as_names(saved.replicate_weights) if "replicate_weights" in names else ()
        if absent := [x for x in wanted if not matching(headings, str(x).casefold())]:
            lacking += absent
        else:
            design |= {name: getattr(saved, name) for name in names}
    # Whether the groups share clusters was said of the scale's own columns.
    is_restated = call.cluster or call.replicate_method or call.nest_by or call.nest is not None
    if not is_restated and (design["cluster"] or design["replicate_method"]):
        design |= {"nest": saved.nest, "nest_by": saved.nest_by}
    design["count_zero_weights"] |= saved.count_zero_weights and bool(design["sampling_weights"])
    if lacking:
        note(
            "other-design",
            f"The scale's survey design has {listing(lacking)}, but the new data have no such "
            "column, so the new groups were fitted without that part of it. If their columns have "
            "other names, give those, as in sampling_weights= or cluster=.",
        )
    return design


def _ordered(
    scale: Scale, spec: ModelSpec, call: AddGroupsCall, frame: pd.DataFrame
) -> tuple[str, ...]:
    saved = scale.coding
    new = [name for name in spec.observed if name not in saved.observed]
    named = [name for name in spec.observed if name in saved.categories]
    if isinstance(call.ordered, tuple):
        named += call.ordered
    elif call.ordered or (call.ordered is None and {*scale.spec.indicators} <= {*saved.categories}):
        named += [name for name in new if name in spec.indicators]
    if call.ordered is not False:
        named += [name for name in new if columns.is_ordered(frame[name])]
    return tuple(dict.fromkeys(named))


def _refuse_lost_answers(preparation: Preparation, new: Coding) -> None:
    for item, by_group in new.recodings.items():
        for code in {code for codes in by_group.values() for code in codes if codes[code]}:
            if isinstance(code, float) and any(x <= code <= y for x, y in preparation.spans(item)):
                raise OptionError(
                    f"recode takes the code {code:g} of {item} for an answer, but MISSING in the "
                    "Mplus input makes it missing. Recode it in the data."
                )


def _require_same_kinds(scale: Coding, new: Coding) -> None:
    if odd := [x for x in new.categories if x in scale.observed and x not in scale.categories]:
        raise DataError(
            f"The scale has {listing(odd)} as continuous, so the new groups cannot have that as "
            "ordered. Give it as numbers, and leave it out of ordered=."
        )
    if new.categories and not scale.categories:
        raise OptionError(
            f"The scale was fitted to continuous items, so {listing(new.categories)} cannot be "
            "ordered. Give ordered=False, or fit all groups again."
        )


def _require_new_labels(scale: Coding, new: Coding) -> None:
    if new.labels == (ONLY_GROUP,) and new.group is None:
        raise OptionError(
            "The scale has a group already, so the new one needs a label. Name the column that "
            "holds it, as in group='cohort'."
        )
    taken = []
    for label in new.labels:
        try:
            columns.find_group(label, scale.labels, "", scale.group_codes)
        except OptionError:
            continue
        taken.append(label)
    if taken:
        raise DataError(
            f"The scale already has the label{'s' * (len(taken) > 1)} {listing(taken)}, and a "
            "saved group is never replaced. Leave those rows out, or give them a new label."
        )
