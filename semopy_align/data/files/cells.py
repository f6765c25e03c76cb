"""Columns of text to numbers, booleans or labels: decimal marks and missing values."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from semopy_align.errors import DataError, listing, warn

_ALWAYS_MISSING = frozenset({"", ".", "*", "#N/A", "#NULL!"})
# Among labels, these could be answers.
MISSING = _ALWAYS_MISSING | {"NA", "N/A", "n/a", "NaN", "nan", "NULL", "<NA>"}

_PADDING = " \t\r\n\xa0\u2009\u200b\u202f\u3000\ufeff"
_GROUP_MARKS = " '’"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands}{_GROUP_MARKS}][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return re.compile(rf"[+-]?(?:{digits}(?:[eE][+-]?[0-9]+)?|(?i:inf|infinity))")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_OTHER = {".": ",", ",": "."}
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 and 1.234
# A whole number that is no missing-value code, and a point before something other than 000.
_RAGGED = re.compile(r"^(?!9+$)[0-9]+$", re.MULTILINE), re.compile(r"\.(?!000)")
_PADDED = re.compile(r"^[0-9]+[.,][0-9]*[1-9]0+$", re.MULTILINE)
_IDENTIFIER = re.compile(r"^(?:0[0-9]|[0-9]{16})", re.MULTILINE)


@dataclass(frozen=True)
class Column:
    """The cells of a column, and what the file says about the cell in a given row."""

    name: str
    cells: np.ndarray
    where: Callable[[int], str]
    quoted: Callable[[int], bool | None]  # None where quotes tell nothing


@dataclass(frozen=True)
class _Numbers:
    """A column's values under each decimal mark that can read it."""

    readings: dict[str, np.ndarray]
    example: str = ""  # a cell with a point or a comma; none if the mark makes no difference
    where: str = ""
    ragged: bool = False  # like 950 and 1.200
    merging: str = ""  # a warning


def clean(cell: str) -> str:
    """Without padding, and with accents in one form so that equal labels are equal."""
    cell = cell.strip(_PADDING)
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell)


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(decimal_marks(cell))


def decimal_marks(cell: str) -> str:
    """Those under which a cell is a number."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_plain(cell)))


def with_point(cell: str) -> str:
    """A number that has a decimal comma, written with a point."""
    return re.sub(f"[.{_GROUP_MARKS}]", "", _plain(cell)).replace(",", ".")


def narrowed(values: np.ndarray) -> np.ndarray:
    """Floats as integers if all are whole, so that every format gives a group the label 1."""
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
        if np.all(np.abs(values) < 2**53) and np.all(values == np.trunc(values)):
            return values.astype(np.int64)
    return np.where(np.isnan(values), np.nan, values)


def convert(
    columns: Sequence[Column], others: Sequence[Column], decimal: str | None, sep: str | None
) -> dict[str, np.ndarray]:
    """The values of each column, by name. The `others` only show how the file is written."""
    numbers = {column.name: found for column in columns if (found := _numbers(column))}
    for found in numbers.values():
        if found.merging:
            warn("file-reading", found.merging)

    @cache
    def beside() -> dict[str, _Numbers]:
        return {column.name: found for column in others if (found := _numbers(column))}

    evidence = [found for found in numbers.values() if found.example]
    if decimal is None and evidence and all(len(found.readings) == 2 for found in evidence):
        marks = [{"."}] if sep in (",", None) else [{"."}, {","}]
        evidence += [found for found in beside().values() if set(found.readings) in marks]
    mark = decimal or _decimal_mark(evidence, sep)
    missing_words = cache(
        lambda: _words_for_missing(columns, numbers) | _words_for_missing(others, beside())
    )
    values = {}
    for column in columns:
        found = numbers.get(column.name)
        if found is not None and mark in found.readings:
            values[column.name] = narrowed(found.readings[mark])
        else:
            values[column.name] = _labels(column, missing_words)
    return values


def _words_for_missing(columns: Sequence[Column], numbers: dict[str, _Numbers]) -> set[str]:
    """How the file writes a missing number."""
    words: set[str] = set()
    for column in columns:
        if column.name in numbers:
            reading = next(iter(numbers[column.name].readings.values()))
            words.update(map(clean, set(column.cells[np.isnan(reading)])))
    return words


def _plain(cell: str) -> str:
    """Full-width digits, no-break spaces and the minus sign in ASCII."""
    if cell.isascii() or re.search("[²³¹⁰-₉]", cell):
        return cell
    return unicodedata.normalize("NFKC", cell).replace("−", "-")


def _numbers(column: Column) -> _Numbers | None:
    """None if the column is not one of numbers."""
    # Most columns of a survey have few different cells. They keep the order of their first rows.
    positions, distinct = pd.factorize(column.cells)
    cells = list(map(str.strip, distinct.tolist()))
    present = np.ones(len(cells), bool)
    if not MISSING.isdisjoint(cells):
        present = ~np.fromiter(map(MISSING.__contains__, cells), bool, len(cells))
        if not present.any() and cells[0] == "NA" and column.quoted(0):
            return None
        cells = [cell for cell in cells if cell not in MISSING]
    if cells and not is_number(clean(cells[0])):
        return None
    # One string for the column, since a pattern per cell is too slow for large files.
    text = "\n".join(cells)
    if text.count("\n") >= max(len(cells), 1):
        return None
    if not text.isascii():
        text = "\n".join(_plain(clean(cell)) for cell in cells)
    marks = "." in text or "," in text
    if not marks and _IDENTIFIER.search(text):
        return None  # as numbers, they would lose leading zeros or last digits
    readings = {}
    for mark in ".," if marks else ".":
        if (values := _floats(text, mark)) is not None:
            of_distinct = np.full(len(present), np.nan)
            of_distinct[present] = values
            readings[mark] = of_distinct[positions]
    if not readings:
        return None
    if not marks:
        return _Numbers(dict.fromkeys(".,", readings["."]))
    marked = (at for at, cell in enumerate(cells) if "." in cell or "," in cell)
    at = next((at for at in marked if len(readings) > 1 or not _EITHER.fullmatch(cells[at])), 0)
    row = int(np.argmax(positions == np.flatnonzero(present)[at]))
    where = f"{column.where(row)}, column {column.name!r}"
    ragged = len(readings) > 1 and all(pattern.search(text) for pattern in _RAGGED)
    return _Numbers(readings, cells[at], where, ragged, _merging(column, cells, text))


def _merging(column: Column, cells: list[str], text: str) -> str:
    """Programs write a number in one way, so 5.1 beside 5.10 are probably two classes."""
    if padded := set(_PADDED.findall(text)):
        spelled = set(cells)
        for cell in sorted(cell for cell in padded if cell.rstrip("0") in spelled)[:1]:
            return (
                f"Column {column.name!r} has {cell.rstrip('0')!r} and {cell!r}, which were read as "
                "the same number. If they are different ids, put a letter before each in the file."
            )
    return ""


def _floats(text: str, decimal: str) -> np.ndarray | None:
    """The number on each line, or None if a line is not one."""
    if not text:
        return np.empty(0)
    if text.encode().translate(None, f"0123456789eE+-\n{decimal}".encode()):
        start = text[:200].split("\n")[:-1]  # most columns fail here, at no cost
        if not all(map(_NUMBER[decimal].fullmatch, start)):
            return None
        if not all(map(_NUMBER[decimal].fullmatch, text.split("\n"))):
            return None
        text = re.sub(f"[{_OTHER[decimal]}{_GROUP_MARKS}]", "", text)
    try:
        return np.array(text.replace(",", ".").split("\n"), dtype=float)
    except ValueError:
        return None


def _decimal_mark(marked: list[_Numbers], sep: str | None) -> str:
    """The file's decimal mark, from the numbers that can be read in one way only."""
    point = next((found for found in marked if "," not in found.readings), None)
    comma = next((found for found in marked if "." not in found.readings), None)
    unclear = [found for found in marked if len(found.readings) == 2]
    fix = "Give decimal='.' or decimal=','."
    if comma and sep in (",", None):
        # Here "1,2" is as likely to list the choices of a multiple-choice question.
        warn(
            "file-reading",
            f"{comma.where}: {comma.example!r} was kept as text. If it is a number, give "
            "decimal=','; if it is not, decimal='.' confirms that.",
        )
        return "."
    if point and comma:
        raise DataError(
            f"{comma.where}: {comma.example!r} has a decimal comma, but {point.where} has "
            f"{point.example!r}. {fix} Columns with the other mark are then kept as text."
        )
    if point:
        return "."
    pointed = [found for found in unclear if "." in found.example]
    with_comma = [found for found in unclear if "," in found.example]
    mark = "," if comma or (with_comma and sep == ";") else "."
    ragged = [found for found in pointed if found.ragged and sep in (";", "\t")]
    if doubts := pointed if mark == "," else with_comma + ragged:
        raise DataError(
            f"{doubts[0].where}: {doubts[0].example!r} could have a decimal mark or a thousands "
            f"separator. {fix}"
        )
    return mark


def _labels(column: Column, missing_words: Callable[[], set[str]]) -> np.ndarray:
    positions, distinct = pd.factorize(column.cells)
    labels = np.array([clean(cell) for cell in distinct], dtype=object)
    others = [label for label in labels if label not in MISSING]
    if others and all(label.lower() in ("true", "false") for label in others):
        truth = np.array([label.lower() == "true" for label in labels])[positions]
        absent = np.array([label in MISSING for label in labels])[positions]
        return pd.arrays.BooleanArray(truth, absent) if absent.any() else truth
    # Among numbers that stay text, every missing-value word has its usual meaning.
    missing = MISSING if others and all(map(is_number, others)) else _ALWAYS_MISSING
    values = np.array([np.nan if label in missing else label for label in labels], dtype=object)
    values = values[positions]
    rows = np.flatnonzero(values == "NA")
    if len(rows):
        values[_missing_na(column, values, rows, others, missing_words())] = np.nan
    return values


def _missing_na(
    column: Column, values: np.ndarray, rows: np.ndarray, others: list[str], missing_words: set[str]
) -> np.ndarray:
    """Those of the `rows` in which NA is a missing label, and not Namibia."""
    quotes = [column.quoted(row) for row in rows.tolist()]
    bare = rows[[quote is False for quote in quotes]]
    # R quotes every label but no missing value. Other programs quote only labels that need it.
    simple = next((label for label in others if re.fullmatch(r"\w+", label)), None)
    quotes_labels = simple and column.quoted(int(np.argmax(values == simple))) is not False
    if any(quotes) or (quotes_labels and len(bare)):
        return bare
    codes = [label for label in others if re.fullmatch(r"[A-Z]{2,5}", label)]
    few = len(codes) < len(others) / 2
    written_otherwise = missing_words and "NA" not in missing_words
    if few and not written_otherwise and not any(len(code) == 2 for code in codes):
        return rows
    if few or any(len(code) > 2 for code in codes):
        warn(
            "file-reading",
            f"{column.where(int(rows[0]))}: 'NA' in column {column.name!r} was kept as a code, "
            f"like {listing(codes or others, 3)}. If it means missing, replace it: "
            f"data[{column.name!r}] = data[{column.name!r}].replace('NA', None).",
        )
    return rows[:0]
