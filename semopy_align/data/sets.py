"""The checked imputed data sets, with one coding of groups, categories and centres."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from semopy_align.data.centres import centre, moved
from semopy_align.data.imputed import imputed_frames
from semopy_align.data.panel import PanelData, prepare_panel
from semopy_align.data.prepare import prepare
from semopy_align.data.redrawn import Draw, plain_draw, redrawn
from semopy_align.data.replicates import with_replicates
from semopy_align.data.samples import Dataset, Sample
from semopy_align.errors import DataError, Notice, copied, in_groups, listing, note, pass_on
from semopy_align.support.options import EstimationOptions
from semopy_align.support.sets import in_sets, over_sets
from semopy_align.syntax.spec import ModelSpec


def prepare_sets(
    data: Any,
    spec: ModelSpec,
    options: EstimationOptions,
    one_group: bool = False,
) -> Sequence[Dataset]:
    """As `prepare`, for data that may be imputed."""
    frames = imputed_frames(data, spec, options)
    if len(frames) == 1:
        return [prepare(frames[0], spec, options, one_group)]
    # Plausible values come from one frame, whose other columns need reading only once.
    is_one_frame = options.imputation is None and not isinstance(data, list | tuple)
    is_shared = is_one_frame and options.replicate_method is not None
    set_options = replace(options.without_replicates() if is_shared else options, center=False)
    first: list[tuple[Dataset, Draw | None, list[Notice]]] = []

    def prepared(frame: Any) -> Dataset:
        draw = plain_draw(frame, spec, options) if is_one_frame else None
        if not first:
            with copied() as notices:
                first.append((prepare(frame, spec, set_options, one_group), draw, notices))
            return first[0][0]
        known, before, notices = first[0]
        if before and draw and (dataset := redrawn(known, before, draw)):
            pass_on(notices)
            return dataset
        return _sharing(prepare(frame, spec, set_options, one_group), known)

    sets = over_sets(prepared, frames)
    if options.center:
        sets = over_sets(lambda dataset: centre(dataset, spec), sets)
    return _coded_alike(_with_replicates(sets, frames[0], options) if is_shared else sets)


def _with_replicates(
    sets: Sequence[Dataset], frame: Any, options: EstimationOptions
) -> list[Dataset]:
    """Sets that keep the same rows share their replicates."""
    out: list[Dataset] = []
    for imputed in sets:
        assert imputed.kept is not None
        if not out or not np.array_equal(imputed.kept, np.asarray(out[0].kept)):
            out.append(with_replicates(imputed, frame, imputed.kept, options))
            continue
        samples = tuple(
            replace(sample, rows=replace(sample.require_rows(), replicates=replicates))
            for sample, replicates in zip(imputed.samples, out[0].replicates)
        )
        out.append(replace(imputed, samples=samples, spanning=out[0].spanning))
    return out


def prepare_panel_sets(data: Any, spec: ModelSpec, options: EstimationOptions) -> list[PanelData]:
    """As `prepare_panel`, for data that may be imputed."""
    frames = imputed_frames(data, spec, options)
    sets = over_sets(lambda frame: prepare_panel(frame, spec, options), frames)
    if len(sets) == 1:
        return sets
    units, waves, out = _coded_alike([imputed.units for imputed in sets]), sets[0].waves, []
    for m, panel_data in enumerate(sets):
        if odd := sorted({*panel_data.waves.constant} ^ {*waves.constant}):
            raise DataError(
                f"{listing(odd)} changes between waves in only one of {in_sets([0, m])}. Impute "
                "one value for each person."
            )
        shifts = {
            waves.name(name, wave): centre - panel_data.units.coding.centres[name]
            for name, centre in units[0].coding.centres.items()
            for wave in range(len(waves.labels))
        }
        people = replace(moved(panel_data.people, shifts), coding=panel_data.people.coding)
        out.append(PanelData(waves, units[m], people))
    return out


def _coded_alike(sets: Sequence[Dataset]) -> Sequence[Dataset]:
    first = sets[0]
    if len(sets) == 1:
        return sets
    for m, other in enumerate(sets[1:], 1):
        _require_same_rows(first, other, m)
    _require_same_categories(sets)
    _note_incomplete(sets)
    if all(
        _same_values(*pair) for imputed in sets[1:] for pair in zip(first.samples, imputed.samples)
    ):
        note(
            "imputed-sets",
            "The imputed data sets are the same in all of the model's variables, so pooling "
            "changes nothing. Check that these are the imputed columns.",
        )
    if names := list(first.coding.centres):
        common = {
            name: float(np.mean([imputed.coding.centres[name] for imputed in sets]))
            for name in names
        }
        sets = [
            moved(imputed, {x: common[x] - imputed.coding.centres[x] for x in names})
            for imputed in sets
        ]
    return sets


def _note_incomplete(sets: Sequence[Dataset]) -> None:
    """The missing values that imputation leaves are about the same in all data sets."""
    missing_counts = [
        sum(int(np.isnan(x.require_rows().y).sum()) for x in imputed.samples) for imputed in sets
    ]
    *others, most = sorted(missing_counts)
    if most - others[-1] > 10 * (others[-1] - others[0] + 1):
        note(
            "imputed-sets",
            f"The model's variables have {most:,} missing values in "
            f"{in_sets([missing_counts.index(most)])}, and at most {others[-1]:,} in any other "
            "data set. If it holds the data before imputation, leave it out: it was pooled like "
            "the others, which distorts the standard errors.",
        )


def _sharing(dataset: Dataset, first: Dataset) -> Dataset:
    """With the first set's arrays in place of equal ones, which then take no memory."""
    if dataset is first or dataset.labels != first.labels:
        return dataset
    samples = []
    for sample, other in zip(dataset.samples, first.samples):
        rows, known = sample.require_rows(), other.require_rows()
        pairs = {x.name: (getattr(rows, x.name), getattr(known, x.name)) for x in fields(rows)}
        same = {
            name: theirs
            for name, (ours, theirs) in pairs.items()
            if isinstance(ours, np.ndarray) and np.array_equal(ours, theirs, equal_nan=True)
        }
        rows = replace(rows, **same)
        if rows.replicates and known.replicates and rows.replicates.same_as(known.replicates):
            rows = replace(rows, replicates=known.replicates)
        samples.append(replace(sample, rows=rows))
    return replace(dataset, samples=tuple(samples))


def _same_values(first: Sample, second: Sample) -> bool:
    one, other = first.require_rows(), second.require_rows()
    # Sorted, as the order of the rows does not matter.
    pairs = [np.hstack([rows.y, rows.x]) for rows in (one, other)]
    if not np.allclose(*(np.nansum(values, axis=0) for values in pairs)):
        return False
    ours, theirs = (values[np.lexsort(values.T)] for values in pairs)
    return np.array_equal(ours, theirs, equal_nan=True)


def _require_same_rows(first: Dataset, other: Dataset, m: int) -> None:
    if first.labels != other.labels:
        odd = [x for x in first.labels + other.labels if x not in {*first.labels} & {*other.labels}]
        how = f"only one of them has {in_groups(odd)}" if odd else "their order differs"
        raise DataError(f"The groups of {in_sets([0, m])} must be the same, but {how}.")
    sizes = zip(first.labels, first.sizes, other.sizes)
    if uneven := [f"{label} ({a:,.0f} and {b:,.0f})" for label, a, b in sizes if a != b]:
        raise DataError(
            f"The usable rows of {in_sets([0, m])} differ in {in_groups(uneven)}. All imputed "
            "data sets must have the same people in the same groups: leave out the incomplete "
            "data, and rows whose group was imputed."
        )
    for g, item in np.argwhere(first.asked != other.asked):
        raise DataError(
            f"{first.coding.observed[item]} has values in {in_groups([first.labels[g]])} in only "
            f"one of {in_sets([0, m])}. Leave out the incomplete data."
        )
    if items := sorted({*first.coding.categories} ^ {*other.coding.categories}):
        raise DataError(
            f"Only one of {in_sets([0, m])} has {listing(items)} as ordered. Name such items "
            "with ordered=."
        )


def _require_same_categories(sets: Sequence[Dataset]) -> None:
    """A threshold that only some sets can estimate has no pooled value."""
    for name, categories in sets[0].coding.categories.items():
        chosen = [
            {(g, imputed.coding.categories[name][k]) for g, k in np.argwhere(imputed.chosen[name])}
            for imputed in sets
        ]
        for g, answer in sorted(set.union(*chosen) - set.intersection(*chosen), key=str):
            lacking = [m for m, answers in enumerate(chosen) if (g, answer) not in answers]
            shown = f"{answer:g}" if isinstance(answer, float) else answer
            raise DataError(
                f"In {in_groups([sets[0].labels[g]])}, nobody has the answer {shown} to {name} in "
                f"{in_sets(lacking)}, but somebody has in the other data sets, so its threshold "
                "cannot be pooled. Merge it with an adjacent category, or impute only answers "
                "that the group gave."
            )
        if other := [
            m for m, imputed in enumerate(sets) if imputed.coding.categories[name] != categories
        ]:
            raise DataError(f"The answers to {name} have another order in {in_sets(other)}.")
