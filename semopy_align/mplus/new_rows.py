"""An input's MISSING and DEFINE, carried out on rows other than the fitted ones."""

import zlib
from collections.abc import Sequence
from typing import Any

import pandas as pd

from semopy_align.data.columns import as_frame, as_numbers, get_column
from semopy_align.data.letter_case import respelled
from semopy_align.data.preparation import Preparation
from semopy_align.mplus.steps import Assign, Cut, Mark, Missing, Shift

# The steps that treat each row by itself, and drop none.
type RowStep = Missing | Assign | Cut | Mark | Shift


def preparation_of(steps: Sequence[RowStep], columns: Sequence[str]) -> Preparation:
    codes = [x for x in steps if isinstance(x, Missing)]
    defining = [x for x in steps if not isinstance(x, Missing)]
    names = dict.fromkeys(step.name for step in defining)
    return Preparation(
        tuple((tuple(x.columns) if x.columns else None, *span) for x in codes for span in x.spans),
        tuple(name for name in names if name in columns),
        tuple(name for name in names if name not in columns),
        zlib.crc32(str([step.python() for step in defining]).encode()),
    )


def prepared(data: Any, steps: Sequence[RowStep], columns: Sequence[str]) -> pd.DataFrame:
    """Of the `columns` of NAMES, only those that DEFINE and SUBPOPULATION read must be there."""
    preparation, frame = preparation_of(steps, columns), as_frame(data)
    if Preparation.of(frame) == preparation:
        return frame.copy()
    codes_only = Preparation(preparation.missing, (), (), 0)
    frame = codes_only.applied(respelled(frame, columns), ())
    for step in (x for x in steps if not isinstance(x, Missing)):
        for name in step.reads:
            frame[name] = as_numbers(get_column(frame, name))
        frame = step.apply(frame)
    preparation.mark(frame)
    return frame
