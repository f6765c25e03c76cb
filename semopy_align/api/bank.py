"""Published item parameters as a scale."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from semopy_align.analyses import bank
from semopy_align.api.parts import part, result_of
from semopy_align.api.results import Result
from semopy_align.api.scores import Scoring
from semopy_align.display.sections import settings_section
from semopy_align.display.text import Section
from semopy_align.errors import OptionError
from semopy_align.support.declaration import whole_number
lazy from semopy_align.data.bank import read_items
lazy from semopy_align.display.export import export
lazy from semopy_align.display.report.scores import bank_report
lazy from semopy_align.tables.scores import bank_table


@part(lambda solution: isinstance(solution, bank.Bank))
class Bank(Result, Scoring):
    """An item bank. Its factor is standard normal, and its parameters are taken as exact."""

    @property
    def _bank(self) -> bank.Bank:
        assert isinstance(self._solution, bank.Bank)
        return self._solution

    @property
    def items(self) -> pd.DataFrame:
        """The parameters as they were read, in the columns `item a b1 b2 ...`."""
        return bank_table(self._bank)

    def report(self, path: str | PathLike[str], *, title: str | None = None) -> Path:
        """Write one self-contained `.html` page: the items, their information and crosswalk."""
        return bank_report(self._solution, self._sections(), path, title)

    def export(self, path: str | PathLike[str]) -> Path:
        """Write all tables to an `.xlsx` workbook or a folder, or `items` to a `.csv` file."""
        tables = {"items": self.items, "parameters": self.parameters}
        tables |= {"information": self.information(), "crosswalk": self.crosswalk()}
        return export(tables, "items", path)

    def _sections(self) -> list[Section]:
        heading = Section(self._bank.title, ["Graded-response parameters in the logit metric"])
        return [heading, Section("Items", [self.items]), settings_section(self.settings)]


def read_bank(path_or_frame: Any, *, factor: str = "f", lowest: int | None = None) -> Bank:
    """Read published graded-response or 2PL parameters, to score people with.

    The probability of an answer above boundary k is logistic(a * (factor - bk)). If your source
    has the constant 1.7 in that formula, multiply its slopes by 1.7 first. Scores are posterior
    means under a standard normal prior. A crosswalk cuts that prior off at -4 and 4, as published
    ones do.

    Args:
        path_or_frame: A row for each item, with the columns `item` (or `item_id`), `a`, and
            `b1 b2 ...` (or `cb1 cb2 ...`). An item with fewer answers leaves the last ones empty.
        factor: What to call the factor.
        lowest: The code of each item's lowest answer. By default 1, or 0 if all items are binary.
    """
    if not isinstance(factor, str) or not factor.strip():
        raise OptionError(f"factor must be a name, not {factor!r}.")
    lowest = None if lowest is None else whole_number("lowest", lowest, -1000, 1000)
    return result_of(bank.bank_of(read_items(path_or_frame), factor, lowest))
