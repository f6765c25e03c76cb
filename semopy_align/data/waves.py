"""Long and wide panels, read to one form: a row for each person at each wave."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from semopy_align.data import columns
from semopy_align.data.answers import recoded, scales
from semopy_align.data.groups import Grouping, grouping
from semopy_align.data.naming import unit_readings, unknown_unit
from semopy_align.data.recoding import recoded_items
from semopy_align.errors import DataError, OptionError, listing, suggestion
from semopy_align.support.arrays import Array
from semopy_align.support.labels import Unit, parts
from semopy_align.support.options import EstimationOptions, WaveColumns
from semopy_align.syntax.spec import ModelSpec


@dataclass(frozen=True, eq=False)
class Waves:
    """The units of a panel, which are ordered by group and then by wave.

    Attributes:
        group, wave: (units,) positions among `groups` and `labels`.
        constant: The covariates that have one value for each person.
    """

    groups: tuple[Hashable, ...]
    labels: tuple[Hashable, ...]
    group: Array
    wave: Array
    constant: tuple[str, ...]

    def name(self, variable: str, wave: int) -> str:
        """What the joint model calls a variable at a wave."""
        is_shared = not variable or variable in self.constant
        return variable if is_shared else f"{variable}@{self.labels[wave]}"

    def wide_name(self, variable: str, wave: int) -> str:
        """What users call it. Unlike `name`, this may be taken by another variable."""
        is_shared = not variable or variable in self.constant
        return variable if is_shared else f"{variable}_{self.labels[wave]}"

    def names(self, variables: tuple[str, ...]) -> tuple[str, ...]:
        each = (self.name(name, wave) for wave in range(len(self.labels)) for name in variables)
        return tuple(dict.fromkeys(each))

    def pairs(self) -> Iterator[tuple[int, int]]:
        """The pairs of units of one group, the earlier wave first."""
        for g in range(len(self.groups)):
            yield from combinations(np.flatnonzero(self.group == g).tolist(), 2)


@dataclass(frozen=True, eq=False)
class Stacked:
    """A row for each person at each wave. Missing-value codes have become NaN.

    Attributes:
        columns: The model's variables and the design's columns.
        person: (rows,) numbered from 0; -1 without an id.
        ids: What the user calls each person.
        source: (rows,) the label of the row in the user's frame.
    """

    columns: dict[str, pd.Series]
    groups: Grouping
    waves: Grouping
    person: Array
    ids: Sequence[Hashable]
    source: pd.Index

    def holders(self, values: Array) -> tuple[Array, Array]:
        """For each row, one of its person's that has a value; and the people with several."""
        known = np.flatnonzero(~np.isnan(values) & (self.person >= 0))
        holder = np.full(len(self.ids) + 1, -1)
        holder[self.person[known]] = known
        rows = np.where(holder[self.person] < 0, np.arange(len(values)), holder[self.person])
        differs = values[known] != values[rows][known]
        return rows, np.unique(self.person[known][differs])

    def filled(self, name: str, rows: Array) -> Stacked:
        column = self.columns[name].iloc[rows].reset_index(drop=True)
        return replace(self, columns=self.columns | {name: column})


def stack(frame: pd.DataFrame, spec: ModelSpec, options: EstimationOptions) -> Stacked:
    """Wide data come wave after wave. A person's group and design reach all their rows."""
    variables = spec.observed + spec.covariates
    shared = [*parts(options.group), *parts(options.wave), *parts(options.id)]
    for option in ("group", "wave", "id"):
        for name in set(parts(getattr(options, option))) & set(variables):
            raise OptionError(f"{option}={name!r} is also a variable of the model.")
    for option in ("group", "id"):
        if options.wave in parts(getattr(options, option)):
            raise OptionError(
                f"{options.wave!r} is the column of waves, so it cannot be in {option}= too: a "
                f"person keeps one {option} over the waves."
            )
    if options.id is not None and set(parts(options.id)) <= set(parts(options.group)):
        raise OptionError(f"With id={options.id!r} in group=, each person would be a group.")
    by_wave = [dict(zip(variables, variables))]
    if options.waves is not None:
        by_wave = wide_columns(frame, spec, options.waves)
    read = _reader(frame, by_wave, options)
    source = {name: read.column(name) for name in shared}
    groups, people = grouping(frame, source, options.group), _people(frame, source, options)
    rows = np.tile(np.arange(len(frame)), len(by_wave))
    if options.waves is None:
        waves = grouping(frame, source, options.wave)
        if not isinstance(source[options.wave].dtype, pd.CategoricalDtype):
            waves = _by_number(waves)
    else:
        waves = Grouping(np.arange(len(by_wave)).repeat(len(frame)), list(options.waves))
    stacked = {
        name: read.stacked(name, [wave_columns.get(name) for wave_columns in by_wave])
        for name in variables
    }
    # Words in the items that recode= names are read later, unit by unit.
    plain = set(variables) - recoded_items(options.recode, spec)
    for name, scale in scales(options.answers, spec.indicators).items():
        stacked |= {name: recoded(stacked[name], scale)} if name in plain else {}
    for name in options.design_columns.values():
        stacked[name] = read.stacked(name, [name] * len(by_wave))
    groups = replace(groups, rows=groups.rows[rows])
    out = Stacked(stacked, groups, waves, people.rows[rows], people.labels, frame.index[rows])
    return _with_person_values(out, options)


def _by_number(waves: Grouping) -> Grouping:
    """Words that differ only in their numbers go by those, so that 't2' comes before 't10'."""
    words = [label for label in waves.labels if isinstance(label, str)]
    shapes = {re.sub(r"[0-9]+", "0", word) for word in words}
    if waves.codes or len(words) < len(waves.labels) or len(shapes) != 1 or "." in shapes.pop():
        return waves
    order = sorted(range(len(words)), key=lambda t: [*map(int, re.findall(r"[0-9]+", words[t]))])
    return Grouping(np.append(np.argsort(order), -1)[waves.rows], [words[t] for t in order])


def _people(
    frame: pd.DataFrame, source: Mapping[Hashable, pd.Series], options: EstimationOptions
) -> Grouping:
    if options.id is None:
        return Grouping(np.arange(len(frame)), frame.index.tolist())
    return grouping(frame, source, options.id)


def _with_person_values(stacked: Stacked, options: EstimationOptions) -> Stacked:
    def rows_for(values: Array, what: str, advice: str) -> Array:
        rows, changing = stacked.holders(values)
        if len(changing):
            who = listing(stacked.ids[person] for person in changing.tolist())
            raise DataError(f"{what} differs between the rows of {options.id!r} {who}. {advice}")
        return rows

    group = stacked.groups.rows
    rows = rows_for(
        np.where(group < 0, np.nan, group),
        f"The group {options.group!r}",
        "A person stays in one group: use the group of their first wave. If the ids restart in "
        f"each group, pass id={[*parts(options.group), *parts(options.id)]!r}.",
    )
    stacked = replace(stacked, groups=replace(stacked.groups, rows=group[rows]))
    for kind, name in options.design_columns.items():
        if kind == "sampling_weights":
            values = columns.as_numbers(stacked.columns[name])
            advice = "A panel takes one weight for each person, such as a longitudinal weight."
        else:
            codes = columns.as_codes(stacked.columns[name])[0]
            values = np.where(codes < 0, np.nan, codes)
            advice = "Use the one in which each person was sampled."
        stacked = stacked.filled(name, rows_for(values, f"Column {name!r}", advice))
    return stacked


def wide_columns(
    frame: pd.DataFrame, spec: ModelSpec, waves: Mapping[Hashable, WaveColumns]
) -> list[dict[str, str]]:
    """For each wave, the column of each variable that it has."""
    variables, by_wave = spec.observed + spec.covariates, []
    first_use: dict[str, str] = {}
    for wave, given in waves.items():
        if isinstance(given, str):
            named: dict[str, str | None] = {name: given.replace("{}", name) for name in variables}
            # A covariate that was recorded once has no column by wave.
            for name in spec.covariates:
                patterns = [x.replace("{}", name) for x in waves.values() if isinstance(x, str)]
                if not frame.columns.isin([x for x in patterns if x != name]).any():
                    named[name] = name
            # An outcome need not have been recorded at every wave.
            for name in set(spec.observed) - set(spec.indicators):
                patterns = [x.replace("{}", name) for x in waves.values() if isinstance(x, str)]
                if frame.columns.isin(patterns).any():
                    named[name] = named[name] if named[name] in frame.columns else None
                elif name in frame.columns:
                    raise DataError(
                        f"The outcome {name} has no column by wave. If it was recorded once, name "
                        f"its column after that wave, as in {patterns[-1]!r}."
                    )
        else:
            for name in given.keys() - set(variables):
                raise OptionError(
                    f"waves names {name!r} at wave {wave}, which is not a variable of the model."
                    f"{suggestion(name, variables)}"
                )
            named = {name: given.get(name, name) for name in variables}
        for name, column in named.items():
            use = f"{name} at wave {wave}"
            if column is None:
                if name in spec.covariates:
                    raise OptionError(f"The covariate {use} needs a column, not None.")
            elif column not in frame.columns:
                raise DataError(
                    f"The data have no column {column!r}, for {use}."
                    f"{suggestion(column, frame.columns)} In waves=, give the column, or None for "
                    "an item that the wave did not ask."
                )
            elif name in spec.observed and first_use.setdefault(column, use) != use:
                raise OptionError(
                    f"Column {column!r} stands for both {first_use[column]} and {use}. In waves=, "
                    "give each wave its own column, or None for an item that it did not ask."
                )
        by_wave.append({name: column for name, column in named.items() if column is not None})
    for name in variables:
        if not any(name in wave_columns for wave_columns in by_wave):
            raise OptionError(
                f"waves gives {name} no column at any wave. Leave it out of the model."
            )
    return by_wave


@dataclass(frozen=True, eq=False)
class _Reader:
    frame: pd.DataFrame
    codes: Mapping[Hashable, tuple[object, ...]]

    def column(self, name: Hashable) -> pd.Series:
        column = columns.get_column(self.frame, name, self.codes.get(name, ()))
        return column.reset_index(drop=True)

    def stacked(self, name: str, sources: Sequence[str | None]) -> pd.Series:
        """One below the other, with missing values for None."""
        given = {source: self.column(source) for source in sources if source is not None}
        kinds = [column.dtype for column in given.values()]
        if any(map(columns.is_ordered, given.values())) and len(set(kinds)) > 1:
            widest = _widest(given)
            given = {source: column.cat.set_categories(widest) for source, column in given.items()}
        all_missing = next(iter(given.values())).iloc[:0].reindex(range(len(self.frame)))
        each = [all_missing if source is None else given[source] for source in sources]
        return pd.concat(each, ignore_index=True).rename(name)


def _widest(given: Mapping[str, pd.Series]) -> list[object]:
    """The categories of the wave that has those of all others, in their order."""
    if all(map(columns.is_ordered, given.values())):
        each = [column.cat.categories.tolist() for column in given.values()]
        widest = max(each, key=len)
        if all(
            wave_answers == [answer for answer in widest if answer in wave_answers]
            for wave_answers in each
        ):
            return widest
    raise DataError(
        f"Columns {listing(given)} hold one item, but not the same ordered categories. Give them "
        "one type, so that their thresholds can be matched."
    )


def _reader(
    frame: pd.DataFrame, by_wave: Sequence[Mapping[str, str]], options: EstimationOptions
) -> _Reader:
    """Missing-value codes may be given by column, or under the name that the model uses."""
    given = options.missing_values
    if isinstance(given, Mapping):
        variables = {name for wave_columns in by_wave for name in wave_columns}
        by_name = {
            wave_columns[name]: given[name]
            for wave_columns in by_wave
            for name in wave_columns
            if name in given
        }
        given = by_name | {name: x for name, x in given.items() if name not in variables}
    sources = [column for wave_columns in by_wave for column in wave_columns.values()]
    return _Reader(frame, columns.missing_codes(given, frame, sources))


def find_unit(
    wanted: Hashable, labels: Sequence[Hashable], option: str, codes: Mapping[Hashable, Hashable]
) -> int:
    """As `find_group`. In a panel, a wave or a group alone names the first unit that has it."""
    units = [label for label in labels if isinstance(label, Unit)]
    if not units:
        return columns.find_group(wanted, labels, option, codes)
    found = {min(reading) for reading in unit_readings(wanted, units, codes)}
    if len(found) != 1:
        raise unknown_unit(wanted, units, option, bool(found))
    return found.pop()
