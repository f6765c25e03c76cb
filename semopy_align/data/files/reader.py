"""`read_data`: checks the path and the options, and hands the file to the reader of its format."""

import codecs
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from semopy_align.data.files import archives, originals
from semopy_align.data.files.arrow import STREAM, read_feather, read_parquet
from semopy_align.data.files.binary import SAS, SPSS, STATA, read_stat
from semopy_align.data.files.delimited import read_delimited
from semopy_align.data.files.excel import read_excel
from semopy_align.data.files.failures import explained
from semopy_align.data.files.rfiles import read_r
from semopy_align.data.files.selection import Selection, matching
from semopy_align.data.files.worded import read_numbered, recode_file
from semopy_align.data.letter_case import respelled, spelling
from semopy_align.data.value_labels import apply_labels
from semopy_align.errors import DataError, OptionError, listing, suggestion
from semopy_align.support.answers import checked_answers
from semopy_align.support.options import Answers
from semopy_align.support.progress import shows_progress


@dataclass(frozen=True)
class _Format:
    title: str
    read: Callable[..., pd.DataFrame]
    endings: tuple[str, ...]
    options: tuple[str, ...]
    signatures: tuple[bytes, ...] = (b"",)  # how such a file starts


_GRID, _ENCODING = ("names", "skip_lines", "decimal"), ("encoding",)
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_STATA = (
    b"<stata_dta>",
    *(bytes([version, order]) for version in range(104, 116) for order in (1, 2)),
)
_SAS, _R = bytes(12) + b"\xc2\xea", (b"RD", b"X\n", b"A\n", b"B\n", *archives.SIGNATURES)
_FORMATS = (
    _Format("text", read_delimited, (".csv", ".tsv", ".txt", ".dat"), (*_GRID, "sep", "encoding")),
    _Format("Excel", read_excel, (".xlsx", ".xlsm"), (*_GRID, "sheet"), (_ZIP,)),
    _Format("Excel", read_excel, (".xls",), (*_GRID, "sheet"), (_OLD_EXCEL,)),
    _Format("OpenDocument", read_excel, (".ods",), (*_GRID, "sheet"), (_ZIP,)),
    _Format("SPSS", partial(read_stat, "read_sav", SPSS), (".sav", ".zsav"), _ENCODING, (b"$FL",)),
    _Format("SPSS portable", partial(read_stat, "read_por", SPSS), (".por",), ()),
    _Format("Stata", partial(read_stat, "read_dta", STATA), (".dta",), _ENCODING, _STATA),
    _Format("SAS", partial(read_stat, "read_sas7bdat", SAS), (".sas7bdat",), _ENCODING, (_SAS,)),
    _Format("SAS", partial(read_stat, "read_xport", SAS), (".xpt",), _ENCODING, (b"HEADER REC",)),
    _Format("R", read_r, (".rds", ".rdata", ".rda"), ("frame", "encoding"), _R),
    _Format("Parquet", read_parquet, (".parquet", ".pq"), (), (b"PAR1",)),
    _Format("Feather", read_feather, (".feather", ".arrow"), (), (b"ARROW1", b"FEA1", STREAM)),
)
_ENDINGS = [ending for kind in _FORMATS for ending in kind.endings]


@shows_progress
def read_data(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    names: str | Sequence[str] | None = None,
    labels: str | Sequence[str] | None = None,
    answers: Answers = None,
    sheet: str | None = None,
    frame: str | None = None,
    skip_lines: int | Iterable[int] | None = None,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a data file, in the format that its file extension names.

    Reads text (`.csv`, `.tsv`, `.txt`, `.dat`) and, with the extra `files`, workbooks (`.xlsx`,
    `.xls`, `.ods`), SPSS (`.sav`, `.zsav`, `.por`), Stata (`.dta`), SAS (`.sas7bdat`, `.xpt`), R
    (`.rds`, `.RData`), Parquet and Feather; also compressed, or in a zip archive. Encoding,
    separator, decimal mark and header are detected; where the file leaves one in doubt, the
    message names the option that settles it.

    Args:
        path: A local file.
        columns: The only columns to read: names, or patterns such as `"W_FSTURWT*"`.
        names: Column names for a text or Excel file without a header, as a list or as one
            string with spaces or commas between them.
        labels: A column, or a list of columns, whose codes are replaced by their value labels.
            Each becomes a Categorical, ordered by code if the codes are numbers.
        answers: Answer labels from low to high, in any letter case, which become 1, 2, 3 and so
            on: a list, for each column that mostly holds them, or a dict of lists by column.
        sheet: Name of the sheet, if a workbook has several.
        frame: Name of the data frame, if an R file has several.
        skip_lines: Lines of a text file, or rows of a sheet, to leave out: a list of their
            numbers, counted from 1, or how many to leave out at the top.
        sep: The character between the fields of a text file; `" "` is any run of spaces or tabs.
        decimal: The decimal mark of numbers written as text.
        encoding: Encoding of a text, SPSS, Stata, SAS or R file, such as `"cp1251"`. A byte-order
            mark, or an encoding that R marked on a string, overrides it.

    Returns:
        The data. Labelled columns keep their codes, and `attrs["value_labels"]` holds the labels
            as `{column: {code: label}}`. `attrs["variable_labels"]` has the questions' wording.

    Raises:
        DataError: The file is missing, empty, damaged or ambiguous.
        OptionError: An option is invalid, or does not apply to the file's format.
        MissingExtraError: The format needs the extra `files`.
    """
    wanted = None if columns is None else _listed(columns)
    data = read_selected(
        path,
        Selection(wanted),
        names=names,
        labels=labels,
        answers=answers,
        sheet=sheet,
        frame=frame,
        skip_lines=skip_lines,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
    )
    data = respelled(data, wanted or ())
    for name in wanted or ():
        if not matching(name, data.columns):
            raise DataError(f"{Path(path).name} has no column {name!r}.{suggestion(name, data)}")
    return data


def read_selected(
    path: str | os.PathLike[str],
    selection: Selection,
    labels: Any = None,
    answers: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Some columns of a file, under the options of `read_data`."""
    file = _existing_file(path)
    originals.remember_read(file)
    _check_text_options(options.get("sep"), options.get("decimal"), options.get("encoding"))
    for option, check in (("names", _names), ("skip_lines", _line_numbers)):
        if options.get(option) is not None:
            options[option] = check(options[option])
    labels = [] if labels is None else _listed(labels)
    answers = None if answers is None else checked_answers("answers", answers)
    worded = list(answers) if isinstance(answers, dict) else []
    with ExitStack() as stack:
        if file.suffix.lower() in archives.ENDINGS:
            with explained(file, file.suffix, (_ZIP, *archives.SIGNATURES)):
                file = stack.enter_context(archives.unpacked(file, _ENDINGS))
        data = _read(file, selection.including([*labels, *worded]), options)
    labels = [spelling(name, data.columns) for name in labels]
    if isinstance(answers, dict):
        answers = {spelling(name, data.columns): scale for name, scale in answers.items()}
    for name in worded:
        if spelling(name, data.columns) not in data:
            raise OptionError(
                f"answers names {name!r}, which is not a column.{suggestion(name, data)}"
            )
    recode_file(data, answers)
    read_numbered(data)
    apply_labels(data, labels)
    return data


def _read(file: Path, selection: Selection, options: dict[str, Any]) -> pd.DataFrame:
    kind = _format_of(file)
    for option, value in options.items():
        if value is not None and option not in kind.options:
            raise OptionError(
                f"{option}= does not apply to {kind.title} files, which take "
                f"{listing(f'{known}=' for known in (*kind.options, 'labels'))}."
            )
    with explained(file, kind.title, kind.signatures):
        data = kind.read(file, selection, **{name: options.get(name) for name in kind.options})
    if data.empty:
        raise DataError(f"{file.name} has no rows of data.")
    return data


def _listed(names: Any) -> list[str]:
    return list(names) if pd.api.types.is_list_like(names) else [names]


def _existing_file(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, (str, os.PathLike)):
        raise OptionError(f"path must be a string or a Path, not {type(path).__name__}.")
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", os.fspath(path)):
        raise DataError(f"{path} is a URL, and only local files are read. Download it first.")
    file = Path(os.path.expanduser(path))
    if os.path.isdir(file):
        raise DataError(f"{file} is a folder, not a data file.")
    if not os.path.isfile(file):
        beside = os.listdir(file.parent) if os.access(f"{file.parent}/", os.R_OK) else []
        raise DataError(f"There is no file {file.absolute()}.{suggestion(file.name, beside)}")
    if file.stat().st_size == 0:
        raise DataError(f"{file.name} is empty.")
    return file


def _format_of(file: Path) -> _Format:
    ending = file.suffix.lower()
    for kind in _FORMATS:
        if ending in kind.endings:
            return kind
    if ending in (".xlsb", ".numbers"):
        raise DataError(f"{ending} workbooks are not read. Save {file.name} as .xlsx or .csv.")
    if ending in (".7z", ".rar", ".tar", ".tgz", *archives.ENDINGS):
        raise DataError(f"{file.name} is an archive that is not read. Unpack it first.")
    known = ", ".join(_ENDINGS)
    raise DataError(
        f"The extension of {file.name} is not that of a known format. Use one of {known}."
    )


def _check_text_options(sep: str | None, decimal: str | None, encoding: str | None) -> None:
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise OptionError(f"sep must be one character, such as ';', '\\t' or ' ', not {sep!r}.")
    if decimal not in (None, ".", ","):
        raise OptionError(f"decimal must be '.' or ',', not {decimal!r}.")
    if encoding is not None:
        try:
            codecs.lookup(encoding)
        except LookupError, TypeError:
            raise OptionError(
                f"encoding={encoding!r} is unknown. Examples are 'utf-8', 'cp1252' and 'gbk'."
            ) from None


def _names(names: str | Sequence[str]) -> list[str]:
    if isinstance(names, str):
        names = names.replace(",", " ").split()
    given = list(names) if isinstance(names, Iterable) and not isinstance(names, set) else []
    if not given or not all(isinstance(name, str) and name.strip() for name in given):
        raise OptionError("names must be a list of column names, or one string of them.")
    if repeated := [name for name, count in Counter(given).items() if count > 1]:
        raise OptionError(f"names has {listing(repeated)} more than once.")
    return [str(name) for name in given]


def _line_numbers(lines: Any) -> frozenset[int]:
    if isinstance(lines, Integral) and int(lines) >= 0:
        return frozenset(range(1, int(lines) + 1))
    numbers = list(lines) if isinstance(lines, Iterable) else [lines]
    if not all(isinstance(number, Integral) and int(number) >= 1 for number in numbers):
        raise OptionError(
            "skip_lines must be a list of line numbers, counted from 1, or how many lines to "
            f"leave out at the top, not {lines!r}."
        )
    return frozenset(map(int, numbers))
