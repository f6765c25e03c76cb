"""Reading the model, the data and a rotation's target."""

import os
import re
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from semopy_align.cli.flags import READING
from semopy_align.cli.words import Given, fit_options, pick
from semopy_align.data.columns import IMPUTATION_COLUMNS
from semopy_align.data.files.decoding import read_lines
from semopy_align.data.files.reader import read_data, read_selected
from semopy_align.data.files.selection import Selection
from semopy_align.errors import DataError, ModelError
from semopy_align.support.declaration import Options
from semopy_align.support.options import EstimationOptions
from semopy_align.support.progress import watched
from semopy_align.syntax.spec import ModelSpec


def model_text(given: str) -> str:
    path = Path(os.path.expanduser(given))
    if os.path.isfile(path):
        try:
            return "\n".join(read_lines(path, None))
        except OSError as error:
            raise ModelError(f"The model file {path} cannot be read: {error.strerror}.") from error
        except DataError as error:
            raise ModelError(f"The model file {path} is not plain UTF-8 text.") from error
    if not re.search(r"[~˜∼=]", given.removeprefix("~")):
        raise ModelError(
            f'--model {given!r} is neither a file nor lavaan syntax, such as "f =~ y1 + y2 + y3".'
        )
    return given


def call_arguments(given: Given, call: type[Options], spec: ModelSpec) -> dict[str, Any]:
    """The `data`, and the given options of `call`."""
    first, *more = (_read(x, given, spec) for x in [given["data"], *given.get("more_data", ())])
    options = fit_options(given, call, spec, list(first.columns))
    return {"data": [first, *more] if more else first, **options}


def _read(path: str, given: Given, spec: ModelSpec) -> pd.DataFrame:
    """Those columns of the data file that the model and the options name."""

    def needed(columns: Sequence[str]) -> list[Hashable]:
        options = EstimationOptions(**fit_options(given, EstimationOptions, spec, columns))
        return options.needed_columns(spec.observed + spec.covariates)

    selection = Selection(needed, spec.latent + IMPUTATION_COLUMNS)
    with watched("Reading the data", given.get("progress")):
        return read_selected(path, selection, **reading_options(given))


def reading_options(given: Given) -> dict[str, Any]:
    options = pick(given, READING)
    return options | {"names": " ".join(options["names"])} if "names" in options else options


def rotation_options(given: Given, group: type[Options], spec: ModelSpec) -> dict[str, Any]:
    options = pick(given, group.names())
    if "target" in options:
        target = read_data(options["target"])
        # Items under no heading have become the index already.
        is_indexed = target.columns[0] in spec.latent
        options["target"] = target if is_indexed else target.set_index(target.columns[0])
    return options


def families(word: str) -> str | int | pd.DataFrame:
    """The value of --families: 'auto', a number, or a file."""
    if word.casefold() == "auto":
        return word
    return int(word) if word.isdecimal() else read_data(word)
