"""Single columns of the user's frame to numbers, categories and group codes."""

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, ValuesView
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from semopy_align.data import value_labels
from semopy_align.data.answers import number_in
from semopy_align.data.files.selection import ALL, Selection
from semopy_align.data.letter_case import spelling
from semopy_align.errors import DataError, OptionError, listing, suggestion
from semopy_align.support.arrays import Array
from semopy_align.support.labels import Combination, parts
from semopy_align.support.limits import MAX_CATEGORIES, MAX_GROUPS
from semopy_align.support.missing import for_all_columns
from semopy_align.support.options import MissingValues
lazy from semopy_align.data.files.reader import read_selected

# Where mice, SPSS and Stata number stacked imputed data sets, with 0 for the incomplete data.
IMPUTATION_COLUMNS = (".imp", "Imputation_", "_mi_m", "_mj")
# In a frame's `attrs`: by column, the codes of a plain list that were applied to a role's column.
APPLIED_CODES = "_applied_codes"


def as_frame(data: Any, selection: Selection = ALL) -> pd.DataFrame:
    """A pandas frame from a frame, a Polars frame, or the selected columns of a file."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        return read_selected(data, selection)
    if type(data).__module__.partition(".")[0] == "polars" and hasattr(data, "lazy"):
        return _from_polars(data.lazy().collect())
    raise DataError(
        "data must be a pandas or Polars DataFrame, the path of a file, or SampleStatistics, "
        f"not {type(data).__name__}."
        + " Give imputed data sets as a list."
        * isinstance(data, Iterator | Mapping | ValuesView)
    )


def _from_polars(frame: Any) -> pd.DataFrame:
    # Column by column, since `to_pandas` needs pyarrow and forgets that an Enum is ordered.
    columns = {}
    for series in frame.get_columns():
        if type(series.dtype).__name__ == "Enum":
            levels = series.dtype.categories.to_list()
            columns[series.name] = pd.Categorical(series.to_list(), levels, ordered=True)
        else:
            plain = series.dtype.is_numeric()
            columns[series.name] = series.to_numpy() if plain else series.to_list()
    return pd.DataFrame(columns)


def get_column(frame: pd.DataFrame, name: Hashable, codes: Sequence[object] = ()) -> pd.Series:
    """The column called `name`, with the user's missing-value `codes` made missing.

    Unless the frame has such a column, 'age:sex' is the product of two.
    """
    if name not in frame.columns:
        if isinstance(name, str) and ":" in name:
            factors = [as_numbers(get_column(frame, part, codes)) for part in name.split(":")]
            return pd.Series(np.prod(factors, axis=0), frame.index, name=name)
        if name is not None and name in frame.index.names:
            raise DataError(f"{name!r} is in the data's index, not a column. Use reset_index().")
        raise DataError(f"The data have no column {name!r}.{suggestion(name, frame.columns)}")
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(
            f"The column name {name!r} is duplicated in the data. Rename or drop all but one."
        )
    if len(codes):
        # A code matches whether it or the column holds the number as text.
        wanted = {_number_or_text(code) for code in codes}
        if pd.api.types.is_numeric_dtype(column.dtype):
            hits = [code for code in map(_answer, wanted) if isinstance(code, float)]
            # Stata and Parquet may store -9.9 in single precision.
            hits += [float(np.float32(code)) for code in hits if abs(code) < 1e7]
        else:
            known = value_labels.codes_behind(frame, name)
            hits = [
                value
                for value in column.dropna().unique()
                if {
                    _number_or_text(value),
                    _answer(value),
                    _number_or_text(known.get(value, value)),
                }
                & wanted
            ]
        if column.dtype.kind in "iu" and (column.abs() > 2**53).any():
            column = column.convert_dtypes()  # as floats, long ids would merge
        column = column.mask(column.isin(hits))
    return column


def _number_or_text(value: Any) -> float | str:
    try:
        return float(value)
    except TypeError, ValueError:
        return str(value).strip()


def _answer(value: Any) -> float | str:
    """As `_number_or_text`, with the number of an answer such as '1 - Never'."""
    number = number_in(value)
    return _number_or_text(value) if number is None else number


def as_code_list(codes: Any) -> tuple[object, ...]:
    is_list = isinstance(codes, Iterable) and not isinstance(codes, str)
    return tuple(codes) if is_list else (codes,)


def codes_for(given: MissingValues, frame: pd.DataFrame, name: Hashable) -> tuple[object, ...]:
    """The missing-value codes that are given for this one column."""
    if not isinstance(given, Mapping):
        return ()
    keys = [key for key in given if spelling(key, frame.columns) == name]
    return tuple(code for key in keys for code in as_code_list(given[key]))


def missing_codes(
    given: MissingValues, frame: pd.DataFrame, variables: Sequence[str]
) -> dict[Hashable, tuple[object, ...]]:
    """Codes by column. Beyond the model's variables, `roles.py` says where a plain list applies."""
    if given is None:
        return {}
    found = dict(frame.attrs.get(APPLIED_CODES, {}))
    if listed := as_code_list(for_all_columns(given)):
        found |= dict.fromkeys(variables, listed)
    for key, codes in given.items() if isinstance(given, Mapping) else ():
        if (name := spelling(key, frame.columns)) not in frame.columns:
            raise OptionError(
                f"missing_values names {name!r}, which is not a column."
                f"{suggestion(name, frame.columns)}"
            )
        found[name] = (*found.get(name, ()), *as_code_list(codes))
    return found


def as_numbers(column: pd.Series) -> Array:
    """Floats, with NaN for missing. Text must spell a number, or be blank."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    codes, values = pd.factorize(column)
    numbers = [_answer(value) for value in values]
    if words := sorted(repr(x) for x, n in zip(values, numbers) if isinstance(n, str) and n):
        raise DataError(
            f"Column {column.name!r} holds {listing(words, MAX_CATEGORIES // 2)}, which "
            f"{'are not numbers' if len(words) > 1 else 'is not a number'}. List worded answers "
            "from low to high, as in answers=['lowest', ..., 'highest'], and name other text in "
            "missing_values. A categorical covariate needs 0/1 columns."
        )
    return np.array([np.nan if n == "" else n for n in numbers] + [np.nan], dtype=float)[codes]


def is_ordered(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def as_ranks(column: pd.Series) -> Array:
    """Numbers that put an ordered item's answers in order."""
    if not is_ordered(column):
        return as_numbers(column)
    codes = column.cat.codes.to_numpy()
    return np.where(codes < 0, np.nan, codes)


def number_categories(column: pd.Series, ranks: Array) -> tuple[Array, tuple[object, ...]]:
    """Positions 0, 1, ... among the answers that occur, and those answers."""
    seen = ~np.isnan(ranks)
    used = np.sort(pd.unique(ranks[seen]))
    if len(used) > MAX_CATEGORIES:
        raise DataError(
            f"Column {column.name!r} has {len(used)} distinct values, but an ordered item may "
            f"have at most {MAX_CATEGORIES} categories. Leave it out of `ordered` to treat it "
            "as continuous."
        )
    positions = np.where(seen, np.searchsorted(used, ranks), np.nan)
    answers = column.cat.categories[used.astype(int)] if is_ordered(column) else used
    return positions, tuple(answers.tolist())


def category_positions(column: pd.Series, categories: Sequence[object]) -> Array:
    """Positions of new answers among a fit's categories."""
    known = {_number_or_text(category): float(i) for i, category in enumerate(categories)}
    known.setdefault("", np.nan)
    codes, values = pd.factorize(column)
    for value in values:
        if _answer(value) in known:
            known.setdefault(_number_or_text(value), known[_answer(value)])
        if _number_or_text(value) not in known:
            raise DataError(
                f"Column {column.name!r} holds {value!r}, which is not one of the fitted "
                f"categories ({listing(categories, MAX_CATEGORIES)})."
            )
    return np.array([known[_number_or_text(value)] for value in values] + [np.nan])[codes]


def sorted_labels(labels: Iterable[Hashable]) -> list[Hashable]:
    """Sorted, with numbers before text where they are mixed."""
    found: list[Any] = list(labels)
    if set(map(type, found)) in ({int}, {float}, {str}):
        return sorted(found)  # much the quicker for a million ids
    return sorted(found, key=_sort_key)


def _sort_key(label: Hashable) -> tuple[int, object]:
    if isinstance(label, tuple):
        return 2, [*map(_sort_key, label)]
    return (0, label) if isinstance(label, Real) else (1, str(label))


def whole_labels(labels: list[Hashable]) -> list[Hashable]:
    """1, 2 for 1.0, 2.0, which is what one missing value makes of a column of whole numbers.

    Plain tuples become Combinations.
    """
    labels = [Combination(label) if type(label) is tuple else label for label in labels]
    floats = [label for label in labels if isinstance(label, float | np.floating)]
    if not floats or not all(x.is_integer() and abs(x) <= 2**53 for x in map(float, floats)):
        return labels
    return [int(label) if isinstance(label, float | np.floating) else label for label in labels]


def as_codes(column: pd.Series) -> tuple[Array, list[Hashable]]:
    """Codes (-1 where missing or blank) and their labels, in sorted or Categorical order."""
    codes, values = pd.factorize(column)
    found = [value.item() if isinstance(value, np.generic) else value for value in values.tolist()]
    used = {label for label in found if not (isinstance(label, str) and not label.strip())}
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = [label for label in column.cat.categories.tolist() if label in used]
    else:
        labels = sorted_labels(used)
    position = {label: i for i, label in enumerate(labels)}
    return np.array([position.get(label, -1) for label in found] + [-1])[codes], whole_labels(
        labels
    )


def check_group_count(labels: Sequence[Hashable], source: str) -> None:
    if len(labels) < 2:
        found = f"only one group, {labels[0]}" if labels else "no group"
        raise DataError(f"{source} has {found}; comparing groups needs at least two.")
    if len(labels) > MAX_GROUPS:
        raise DataError(
            f"{source} has {len(labels):,} groups; the limit is {MAX_GROUPS:,}. Is it an id column?"
        )


def find_group(
    wanted: Hashable,
    labels: Sequence[Hashable],
    option: str,
    codes: Mapping[Hashable, Hashable] | None = None,
) -> int:
    """The position of a group that the user names, by label, by file code or as text."""
    names = [*labels], [(codes or {}).get(label, label) for label in labels]
    for candidates in names:
        # Groups that came from different files may share a code, which then names neither.
        if candidates.count(wanted) == 1:
            return candidates.index(wanted)
    for candidates in names:
        spelled = [_number_or_text(str(label)) for label in candidates]
        if spelled.count(_number_or_text(str(wanted))) == 1:
            return spelled.index(_number_or_text(str(wanted)))
    given = wanted.split(",") if isinstance(wanted, str) else wanted
    if isinstance(given, list | tuple):
        matches = [g for g, spellings in enumerate(zip(*names)) if _spells(given, *spellings)]
        if len(matches) == 1:
            return matches[0]
    raise OptionError(
        f"{option}={wanted!r} is not one of the groups ({listing(labels)})."
        f"{suggestion(wanted, labels)}"
    )


def _spells(given: Sequence[object], label: Hashable, code: Hashable) -> bool:
    """Is each part given, by its label or by its code?"""
    return len(given) == len(parts(label)) and all(
        _number_or_text(str(one)) in [_number_or_text(str(name)) for name in names]
        for one, *names in zip(given, parts(label), parts(code))
    )
