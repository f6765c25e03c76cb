"""A panel's data in two forms: by unit for the alignment, and by person for the fit."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semopy_align.data import columns
from semopy_align.data.answers import scales
from semopy_align.data.groups import crossed, described
from semopy_align.data.letter_case import spelling
from semopy_align.data.people import people_dataset
from semopy_align.data.prepare import needed_frame, prepare
from semopy_align.data.recoding import by_group_and_item, recoded_items, refuse_missing_codes
from semopy_align.data.samples import Dataset
from semopy_align.data.waves import Stacked, Waves, stack
from semopy_align.errors import DataError, captured, in_groups, listing, note
from semopy_align.support.arrays import Array
from semopy_align.support.declaration import as_names
from semopy_align.support.labels import Unit, Wave, parts
from semopy_align.support.limits import MAX_OBSERVED
from semopy_align.support.options import EstimationOptions
from semopy_align.syntax.spec import ModelSpec

_UNIT = "`unit`"


@dataclass(frozen=True, eq=False)
class PanelData:
    """`units` has a sample for each group at each wave; `people` one for each group."""

    waves: Waves
    units: Dataset
    people: Dataset


def prepare_panel(data: Any, spec: ModelSpec, options: EstimationOptions) -> PanelData:
    frame = needed_frame(data, spec, options)
    stacked, constant = stack(frame, spec, options), []
    _check_waves(stacked, spec, options)
    if options.wave is not None:
        _note_wave_order(frame[options.wave], stacked)
    for name in spec.covariates:
        rows, changing = stacked.holders(columns.as_numbers(stacked.columns[name]))
        if not len(changing):
            stacked = stacked.filled(name, rows)
            constant.append(name)
    _require_changing_outcomes(stacked, spec)
    rows, dropped = _usable_rows(stacked, spec, options)
    left_out: tuple[Hashable, ...] = ()
    if options.is_listwise:
        with captured():
            first, kept = _unit_dataset(frame, stacked, rows, spec, options)
        rows = _of_complete_people(stacked, kept)
        dropped, left_out = dropped + Counter(first.dropped), first.coding.left_out
        dropped += Counter({"of people who miss a wave (listwise)": len(kept) - len(rows)})
    units, rows = _unit_dataset(frame, stacked, rows, spec, options)
    coding = replace(units.coding, left_out=left_out + units.coding.left_out)
    units = replace(units, coding=coding, dropped=dict(dropped + Counter(units.dropped)))

    first_rows = rows[(np.cumsum(units.sizes) - units.sizes).astype(int)]
    groups, group = _occurring(stacked.groups.rows[first_rows], stacked.groups.labels)
    labels, wave = _occurring(stacked.waves.rows[first_rows], stacked.waves.labels)
    if coding.left_out and (len(labels) < 2 or (options.group is not None and len(groups) < 2)):
        left = f"wave {labels[0]}" if len(labels) < 2 else f"group {groups[0]}"
        raise DataError(
            f"min_group_size={options.min_group_size} leaves only {left}, which is too few to "
            "compare. Lower it."
        )
    waves = Waves(groups, labels, group, wave, tuple(constant))
    return PanelData(waves, units, people_dataset(frame, stacked, rows, units, waves, options))


def _occurring(codes: Array, labels: list[Hashable]) -> tuple[tuple[Hashable, ...], Array]:
    used, positions = np.unique(codes, return_inverse=True)
    return tuple(labels[code] for code in used), positions


def _check_waves(stacked: Stacked, spec: ModelSpec, options: EstimationOptions) -> None:
    waves, labels = stacked.waves.rows, stacked.waves.labels
    if options.group is not None:
        columns.check_group_count(stacked.groups.labels, described(options.group))
    if len(labels) < 2:
        found = f"only one wave, {labels[0]}" if labels else "no wave"
        raise DataError(f"Column {options.wave!r} has {found}; a panel needs at least two.")
    if (count := len(labels) * len(spec.observed)) > MAX_OBSERVED:
        raise DataError(
            f"The {len(labels):,} waves have {count:,} items in all; the limit is {MAX_OBSERVED}. "
            "A wave is an occasion of measurement that is common to all people. It is not each "
            "person's interview date."
        )
    known = np.flatnonzero((stacked.person >= 0) & (waves >= 0))
    cells = pd.Series(stacked.person[known] * len(labels) + waves[known])
    if len(twice := known[cells.duplicated(keep=False).to_numpy()]):
        person, wave = stacked.person[twice[0]], waves[twice[0]]
        repeated_rows = twice[(stacked.person[twice] == person) & (waves[twice] == wave)]
        more = f" {len(twice) - len(repeated_rows):,} more rows repeat a person." * (
            len(twice) > len(repeated_rows)
        )
        raise DataError(
            f"{options.id!r} {stacked.ids[person]} occurs more than once in wave {labels[wave]}, "
            f"in the rows {listing(stacked.source[repeated_rows])}.{more} Keep one row for each "
            "person and wave. If several columns are needed to identify a person, give id= a list "
            "of them."
        )


def _note_wave_order(column: pd.Series, stacked: Stacked) -> None:
    """Words sort by the alphabet, which puts 'post' before 'pre'."""
    waves = stacked.waves
    appearing = pd.unique(waves.rows[waves.rows >= 0]).tolist()
    is_worded = isinstance(column.iloc[np.argmax(waves.rows >= 0)], str)
    is_stated = isinstance(column.dtype, pd.CategoricalDtype)
    if is_worded and not is_stated and appearing != sorted(appearing):
        note(
            "group-order",
            f"The waves are taken in the order {listing(waves.labels)}, but first appear in the "
            f"data as {listing(waves.labels[t] for t in appearing)}. To give their order in time, "
            f"number them, or make {column.name!r} a Categorical.",
        )


def _require_changing_outcomes(stacked: Stacked, spec: ModelSpec) -> None:
    for name in spec.observed:
        if name not in spec.indicators:
            codes = columns.as_codes(stacked.columns[name])[0]
            people = stacked.person[(codes >= 0) & (stacked.person >= 0)]
            changing = stacked.holders(np.where(codes < 0, np.nan, codes))[1]
            if len(np.unique(people)) < len(people) and not len(changing):
                raise DataError(
                    f"The outcome {name} is the same at all of a person's waves. Keep it at the "
                    "wave at which it was recorded, and make it missing at the others."
                )


def _usable_rows(
    stacked: Stacked, spec: ModelSpec, options: EstimationOptions
) -> tuple[Array, Counter[str]]:
    """A wave that a person missed is no loss of data, so it is not counted as dropped."""
    keep, dropped = np.ones(len(stacked.person), dtype=bool), Counter[str]()
    person, waves = stacked.person, stacked.waves.rows
    answered = np.any([stacked.columns[name].notna() for name in spec.observed], axis=0)
    for reason, rows in {
        "missing id": person < 0,
        "missing wave": waves < 0,
        "missing group label": stacked.groups.rows < 0,
        "missing on every item": ~np.isin(person, person[answered]),
    }.items():
        lost = np.flatnonzero(keep & rows)
        # A row of wide data stands for all its waves.
        dropped[reason] = len(lost) // len(options.waves or [None])
        keep[lost] = False
    keep &= answered
    for wave, label in enumerate(stacked.waves.labels):
        if not (keep & (waves == wave)).any():
            raise DataError(f"Wave {label} has no answers that can be used. Leave it out.")
    order = np.lexsort((person, waves, stacked.groups.rows))
    return order[keep[order]], +dropped


def _of_complete_people(stacked: Stacked, rows: Array) -> Array:
    """Those who are in every wave of their group."""
    waves = pd.Series(stacked.waves.rows[rows])
    wanted = waves.groupby(stacked.groups.rows[rows]).transform("nunique").to_numpy()
    complete = rows[np.bincount(stacked.person[rows])[stacked.person[rows]] == wanted]
    if len(lost := np.setdiff1d(stacked.groups.rows[rows], stacked.groups.rows[complete])):
        raise DataError(
            f"Nobody in {in_groups(stacked.groups.labels[g] for g in lost)} has every item at "
            "every wave, so missing='listwise' leaves no rows there."
        )
    return complete


def _unit_dataset(
    frame: pd.DataFrame, stacked: Stacked, rows: Array, spec: ModelSpec, options: EstimationOptions
) -> tuple[Dataset, Array]:
    """The waves as if they were groups, and the rows that they keep."""
    groups, waves = stacked.groups, stacked.waves
    count = len(waves.labels)
    used, unit = np.unique(groups.rows[rows] * count + waves.rows[rows], return_inverse=True)
    kind = Wave if options.group is None else Unit
    labels = [kind(groups.labels[code // count], waves.labels[code % count]) for code in used]
    long = pd.DataFrame(stacked.columns).iloc[rows]
    long[_UNIT] = pd.Categorical.from_codes(unit, pd.Index(labels, object, tupleize_cols=False))
    long.attrs = frame.attrs
    every = crossed([groups, waves]).labels
    codes: dict[Hashable, Hashable] = {
        kind(group, wave): kind(groups.codes.get(group, group), waves.codes.get(wave, wave))
        for group, wave in map(parts, every)
        if groups.codes or waves.codes
    }
    recode = by_group_and_item(options.recode, spec, [kind(*parts(x)) for x in every], codes)
    refuse_missing_codes(recode, _missing_codes(frame, spec, options))
    worded, recoded = scales(options.answers, spec.indicators), recoded_items(recode, spec)
    plain = replace(
        options.without_replicates(),
        group=_UNIT,
        wave=None,
        id=None,
        waves=None,
        missing_values=None,
        answers={str(name): scale for name, scale in worded.items() if name in recoded} or None,
        recode={label: recode[label] for label in labels if label in recode},
        nest=True,
    )
    if not isinstance(options.ordered, bool | None):
        plain = replace(
            plain, ordered=_ordered_items(as_names(options.ordered), frame, spec, options)
        )
    declared = [(label, name) for label in labels for name in _not_asked(options, label.wave)]
    dataset = prepare(long, spec, plain, not_asked=declared)
    coding = replace(dataset.coding, group=options.group, group_codes=codes)
    return replace(dataset, coding=coding), rows[dataset.kept]


def _missing_codes(
    frame: pd.DataFrame, spec: ModelSpec, options: EstimationOptions
) -> dict[Hashable, tuple[object, ...]]:
    """Those that hold for an item at all waves."""
    given = options.missing_values
    if isinstance(given, Mapping):
        given = {name: codes for name, codes in given.items() if name in spec.observed}
        frame = pd.DataFrame(columns=list(spec.observed))
    return columns.missing_codes(given, frame, spec.observed)


def _not_asked(options: EstimationOptions, wave: Hashable) -> list[str]:
    given = options.waves[wave] if options.waves else {}
    return [] if isinstance(given, str) else [name for name in given if given[name] is None]


def _ordered_items(
    named: tuple[str, ...], frame: pd.DataFrame, spec: ModelSpec, options: EstimationOptions
) -> list[str]:
    """Under the model's names. A column of wide data stands for its item at all waves."""
    item_of: dict[str | None, str] = {}
    for given in (options.waves or {}).values():
        for name in spec.observed:
            item_of[given.replace("{}", name) if isinstance(given, str) else given.get(name)] = name
    variables = spec.observed + spec.covariates
    spelled = (str(spelling(name, {*variables, *frame.columns})) for name in named)
    names = (x if x in variables else item_of.get(x, x) for x in spelled)
    return [name for name in names if name in variables or name not in frame.columns]
