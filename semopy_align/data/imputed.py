"""Imputed data as users have them, to one frame for each set."""

import re
from collections.abc import Hashable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from semopy_align.data import columns, value_labels
from semopy_align.data.letter_case import spelling
from semopy_align.data.prepare import needed_frame
from semopy_align.data.same_people import note_other_people
from semopy_align.data.waves import wide_columns
from semopy_align.errors import DataError, OptionError, listing, note, suggestion
from semopy_align.support.options import EstimationOptions
from semopy_align.support.sets import over_sets
from semopy_align.syntax.spec import ModelSpec

_JOIN = " A list is taken as imputations: join files or frames of different people into one."


def is_imputed(data: Any, options: EstimationOptions) -> bool:
    named = options.imputation is not None or options.plausible_values is not None
    return named or isinstance(data, list | tuple)


def imputed_frames(data: Any, spec: ModelSpec, options: EstimationOptions) -> list[Any]:
    """The sets; data that are not imputed are the only one."""
    if not is_imputed(data, options):
        return [data]
    is_list = isinstance(data, list | tuple)
    if is_list and options.imputation is not None:
        raise OptionError("Give imputed data as a list, or stacked with imputation=, not both.")
    frames = over_sets(lambda one: needed_frame(one, spec, options), data if is_list else [data])
    if options.imputation is not None:
        frames = _unstacked(frames[0], spec, options)
    if is_list or options.imputation is not None:
        _require_several(len(frames), "The data have", "imputed data set")
        _require_same_length({m + 1: len(frame) for m, frame in enumerate(frames)}, _JOIN)
        note_other_people(frames, spec.observed + spec.covariates, options)
    if options.plausible_values is None:
        return frames
    _check_names(frames[0], spec, options)
    return with_plausible_values(frames, options)


def _require_several(count: int, subject: str, what: str) -> None:
    if count < 2:
        raise DataError(
            f"{subject} {'only one' if count else 'no'} {what}. At least two are needed to "
            "estimate the uncertainty of the imputed values. One alone gives standard errors that "
            "are too small."
        )


def _require_same_length(rows: Mapping[Any, int], advice: str = "") -> None:
    (first, count), *_ = rows.items()
    if other := [f"set {m} has {n:,}" for m, n in rows.items() if n != count]:
        raise DataError(
            f"Imputed data sets must have the same rows, but set {first} has {count:,} and "
            f"{listing(other)}.{advice}"
        )


def _unstacked(frame: pd.DataFrame, spec: ModelSpec, options: EstimationOptions) -> list[Any]:
    name = options.imputation
    rows, labels = columns.as_codes(columns.get_column(frame, name))
    if lost := int((rows < 0).sum()):
        raise DataError(f"The imputation column {name!r} is missing in {lost:,} rows.")
    known = value_labels.codes_behind(frame, name)
    sets = {known.get(x, x): frame.iloc[np.flatnonzero(rows == m)] for m, x in enumerate(labels)}
    if len(sets) > 1:
        _require_same_length({label: len(imputed) for label, imputed in sets.items()})
    # SPSS labels its set 0, and pandas reads the label alone.
    zero = next((x for x in sets if x in (0, "0") or str(x).lower() == "original data"), None)
    if zero is not None:
        # Sets may also be numbered from 0, as in Python.
        missing_counts = [_count_missing(imputed, spec, options) for imputed in sets.values()]
        is_usual = spelling(name, columns.IMPUTATION_COLUMNS) in columns.IMPUTATION_COLUMNS
        if is_usual or _count_missing(sets[zero], spec, options) > min(missing_counts):
            del sets[zero]
    return list(sets.values())


def _count_missing(frame: pd.DataFrame, spec: ModelSpec, options: EstimationOptions) -> int:
    codes = columns.missing_codes(options.missing_values, frame, spec.observed + spec.covariates)
    coded = (
        columns.get_column(frame, x, missing_codes)
        for x, missing_codes in codes.items()
        if x in frame.columns
    )
    return int(frame.isna().to_numpy().sum()) + sum(int(column.isna().sum()) for column in coded)


def _check_names(frame: pd.DataFrame, spec: ModelSpec, options: EstimationOptions) -> None:
    variables, kind = spec.observed + spec.covariates, "an observed variable of the model"
    if options.waves:
        variables, kind = _wave_columns(frame, spec, options), "a column that waves= reads"
    for name in options.plausible_values or ():
        if name not in variables:
            raise OptionError(
                f"plausible_values names {name!r}, which is not {kind}."
                f"{suggestion(name, variables)}"
            )
        if name in frame.columns and name not in _columns_of(name, frame, options):
            note(
                "name-clash",
                f"{name} names both plausible values and a column; the column is not used.",
                items=[name],
            )


def _wave_columns(
    frame: pd.DataFrame, spec: ModelSpec, options: EstimationOptions
) -> tuple[str, ...]:
    """The columns that a wide panel reads, once the plausible values have theirs."""
    headings = pd.DataFrame(columns=[*{*frame.columns, *(options.plausible_values or ())}])
    by_wave = wide_columns(headings, spec, options.waves or {})
    return tuple(column for wave in by_wave for column in wave.values())


def _columns_of(name: str, frame: pd.DataFrame, options: EstimationOptions) -> list[Hashable]:
    """A pattern's columns are taken in the order of their numbers, so that variables pair up."""
    given = (options.plausible_values or {})[name]
    if not isinstance(given, str):
        first, *rest = given
        if rest or first in frame.columns:
            return [first, *rest]
        given = str(first)
    found = [column for column in frame.columns if fnmatchcase(str(column), given)]
    if not found:
        raise DataError(
            f"No column matches {given!r}, the plausible values of {name}. Give a list of columns, "
            f"or a pattern such as 'PV*MATH'.{suggestion(given, frame.columns)}"
        )
    return sorted(found, key=lambda x: re.sub(r"\d+", lambda digits: digits[0].zfill(9), str(x)))


def has_plain_columns(frame: pd.DataFrame, options: EstimationOptions) -> bool:
    """Do new rows have one column under each variable's name, and not its plausible values?"""
    named = options.plausible_values or {}
    if any(name not in frame.columns for name in named):
        return False
    try:
        return not all({*_columns_of(name, frame, options)} <= {*frame.columns} for name in named)
    except DataError:
        return True


def with_plausible_values(
    frames: Sequence[pd.DataFrame], options: EstimationOptions
) -> list[pd.DataFrame]:
    """Set m has each variable's m-th column under the variable's name."""
    named = {name: _columns_of(name, frames[0], options) for name in options.plausible_values or ()}
    counts = {name: len(draws) for name, draws in named.items()}
    for name, value_columns in named.items():
        _require_several(len(value_columns), f"{name} has", "plausible value")
    if len(frames) > 1:
        counts["the imputed data"] = len(frames)
    if len(set(counts.values())) > 1:
        raise DataError(
            "Plausible values are analysed one draw at a time, so every variable needs the same "
            "number of them. But there are "
            f"{listing(f'{count} for {name}' for name, count in counts.items())}."
        )
    out = []
    for m in range(max(counts.values())):
        frame = frames[m % len(frames)].copy(deep=False)
        for name, value_columns in named.items():
            codes = columns.codes_for(options.missing_values, frame, value_columns[m])
            frame[name] = columns.get_column(frame, value_columns[m], codes)
        out.append(frame)
    return out
