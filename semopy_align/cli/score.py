"""The command `score`."""

import os
import sys
from pathlib import Path
from typing import Any

import pandas as pd

import semopy_align as sa
from semopy_align.analyses.scales import scale_of
from semopy_align.api.scores import Scoring
from semopy_align.cli import words
from semopy_align.cli.flags import READING, flag
from semopy_align.cli.inputs import reading_options
from semopy_align.cli.words import Given, pick
from semopy_align.data.columns import get_column
from semopy_align.data.files.reader import read_selected
from semopy_align.data.files.selection import Selection
from semopy_align.data.letter_case import spelling
from semopy_align.display.export import export
from semopy_align.display.saving import check_writable, destination
from semopy_align.errors import OptionError
from semopy_align.scoring.scale import Scale
from semopy_align.support.progress import watched

_OF_ROWS = ("out", "keep", "se", "method", "outcomes", "recode", "draws", *READING)
# Flags that would have no effect without another.
_NEEDS = {"given": "draws", "seed": "draws", "items": "crosswalk"}


def score(given: Given) -> None:
    _check(given)
    result = open_scale(given)
    if "crosswalk" in given:
        items = words.column_names(given["items"], ()) if "items" in given else None
        _write("crosswalk", result.crosswalk(items), given["crosswalk"])
    if "more_data" in given:
        _write("scores", _scores(result, given), given["out"])


def _check(given: Given) -> None:
    """Before any work, and so that no output replaces an input or the other output."""
    if "more_data" not in given and ("crosswalk" not in given or pick(given, _OF_ROWS)):
        raise OptionError("Give a data file after the scale, or only --crosswalk and its file.")
    if "more_data" in given and "out" not in given:
        raise OptionError("Name the file for the scores, as in --out scores.csv.")
    for name, needed in _NEEDS.items():
        if name in given and needed not in given:
            raise OptionError(f"{flag(name)} has no effect without {flag(needed)}.")
    inputs = [given["scale"], *given.get("more_data", ())]
    taken = {os.path.realpath(os.path.expanduser(path)) for path in inputs}
    for name, written in pick(given, ("out", "crosswalk")).items():
        path, kind = destination(written)
        if kind == "folder":
            raise OptionError(f"{flag(name)} takes a .csv or .xlsx file, not {written!r}.")
        if os.path.realpath(path) in taken:
            raise OptionError(f"This command already uses {path}. Give {flag(name)} another name.")
        check_writable(path)
        taken.add(os.path.realpath(path))


def open_scale(given: Given) -> Scoring:
    path, of_bank = given["scale"], pick(given, ("factor", "lowest"))
    if Path(path).suffix.casefold() != ".json":
        return sa.read_bank(path, **of_bank)
    for name in of_bank:
        raise OptionError(f"{flag(name)} is for an item bank. A saved fit has its own.")
    if not isinstance(result := sa.load(path), Scoring):
        raise OptionError(
            f"{path} takes no new rows, as it holds only estimates, from other software or from "
            "second_order(). Save the model that was fitted to data."
        )
    return result


def _scores(result: Scoring, given: Given) -> pd.DataFrame:
    """A row for each row of the data, in their order."""
    scale = scale_of(result._solution)
    frames = [_read(path, scale, given) for path in given["more_data"]]
    data, first = frames if len(frames) > 1 else frames[0], frames[0]
    options: dict[str, Any] = pick(given, ["outcomes"])
    if "recode" in given:
        options["recode"] = _recode(given["recode"], scale)
    kept = words.column_names(given.get("keep", ()), first.columns)
    tables = [get_column(first, spelling(name, first.columns)).to_frame() for name in kept]
    tables.append(
        result.predict(data, count_items=True, **pick(given, ("method", "se")), **options)
    )
    if "draws" in given:
        if "given" in given:
            options["given"] = words.column_names(given["given"], first.columns)
        draws = result.plausible_values(data, **pick(given, ("draws", "seed")), **options)
        tables += [drawn.add_suffix(f"_pv{number}") for number, drawn in enumerate(draws, 1)]
    table = pd.concat([part.reindex(first.index) for part in tables], axis=1)
    for name in table.columns[table.columns.duplicated()]:
        raise OptionError(f"The scores would have two columns named {name!r}. Change --keep.")
    return table


def _recode(given: list[str], scale: Scale) -> dict[Any, Any]:
    """Without groups, the words name none."""
    if scale.coding.group is not None or scale.joint:
        return words.recodings(given, scale.spec.observed)
    found = words.recodings([f"all:{word}" for word in given], scale.spec.observed)
    if others := [name.removeprefix("all:") for name in found if name != "all"]:
        raise OptionError(f"--recode names {others[0]!r}, but the scale has no such item or group.")
    return dict(found["all"])


def _read(path: str, scale: Scale, given: Given) -> pd.DataFrame:
    def needed(columns: Any) -> list[Any]:
        further = words.column_names([*given.get("keep", ()), *given.get("given", ())], columns)
        return [*scale.needed_columns, *further]

    with watched("Reading the data"):
        return read_selected(path, Selection(needed), **reading_options(given))


def _write(name: str, table: pd.DataFrame, path: str) -> None:
    written = export({name: table}, name, path)
    print(f"Wrote the {name} ({len(table):,} rows) to {written}", file=sys.stderr)
