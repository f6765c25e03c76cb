"""Opening a saved fit."""

from collections.abc import Callable
from os import PathLike
from typing import Any

from semopy_align.analyses.moderated.rows import with_rows
from semopy_align.analyses.moderated.solution import ModeratedSolution
from semopy_align.analyses.rows import with_data
from semopy_align.analyses.solution import Solution
from semopy_align.api.moderated import ModeratedFit
from semopy_align.api.parts import result_of
from semopy_align.storage import document
from semopy_align.support.progress import shows_progress

# For each class that can be saved: its result, from the loaded object and any data.
OPENERS: dict[type, Callable[[Any, Any], Any]] = {
    Solution: lambda solution, data: result_of(with_data(solution, data)),
    ModeratedSolution: lambda solution, data: ModeratedFit(with_rows(solution, data)),
}


@shows_progress
def load(path: str | PathLike[str], *, data: Any = None) -> Any:
    """Open a fit that `save` wrote, with its tables, plots, report and scoring.

    No model is fitted again, and no code from the file is run. A file that is incomplete, was
    edited, or comes from a newer release is refused.

    Args:
        data: The data that were fitted, for follow-ups that need the rows, such as `two_step`.
            They are checked to be the same data. Such a follow-up also takes `data=` itself.
    """
    found = document.load(path)
    for kind in type(found).__mro__:
        if kind in OPENERS:
            return OPENERS[kind](found, data)
    raise document.SavedFitError(f"{path} is not a valid saved fit: it holds no result.")
