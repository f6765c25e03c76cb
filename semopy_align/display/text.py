"""Sections of prose and tables, rendered as plain text or as HTML."""

import html
import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from semopy_align.support.caching import once
from semopy_align.support.p_values import names_p_value, p_value
from semopy_align.support.progress import Watched

WIDTH = 100


@dataclass(frozen=True, eq=False)
class Section:
    """Each part is a paragraph or a table."""

    title: str
    parts: Sequence[str | pd.DataFrame]


# The columns that hold the user's labels, which are no numbers to round.
LABELS = ("group", "group1", "group2", "wave", "wave1", "wave2")


def number(value: object, digits: int = 3) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, float):
        return str(value)
    return f"{round(value, digits) + 0.0:.{digits}f}"


def _p_cell(value: object) -> str:
    return p_value(value) if isinstance(value, float) else number(value)


def _cells(frame: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """Each column's heading and cells, and whether it is set to the right."""
    columns, right = [], []
    for name, column in frame.items():
        is_number = is_numeric_dtype(column) and not is_bool_dtype(column) and name not in LABELS
        write = str if name in LABELS and column.notna().all() else number
        columns.append(
            [str(name), *map(_p_cell if names_p_value(name) else write, column.tolist())]
        )
        right.append(is_number)
    return columns, right


def _wrapped(text: str, first: str, later: str) -> str:
    return textwrap.fill(
        text,
        max(WIDTH, len(first) + 30),
        initial_indent=first,
        subsequent_indent=later,
        break_on_hyphens=False,
    )


def _table_text(frame: pd.DataFrame) -> str:
    """A last column of text wraps within its own width."""
    columns, right = _cells(frame)
    last = columns.pop() if not right[-1] else None
    for column, is_right in zip(columns, right):
        width = max(map(len, column))
        column[:] = [cell.rjust(width) if is_right else cell.ljust(width) for cell in column]
    lines = ["  " + "  ".join(row) for row in zip(*columns)]
    if last is not None:
        lines = [
            _wrapped(cell, line + "  ", " " * (len(line) + 2)) or line
            for line, cell in zip(lines or [""] * len(last), last)
        ]
    return "\n".join(line.rstrip() for line in lines if line.strip())


def as_text(sections: Iterable[Section]) -> str:
    blocks = []
    for section in sections:
        parts = [
            _wrapped(part, "  ", "    ") if isinstance(part, str) else _table_text(part)
            for part in section.parts
        ]
        blocks.append("\n".join([section.title, *parts]))
    return "\n\n".join(blocks)


def table_html(frame: pd.DataFrame) -> str:
    columns, right = _cells(frame)
    sides = ["right" if is_right else "left" for is_right in right]
    rows = [
        "".join(
            f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(row, sides)
        )
        for tag, row in zip(["th", *["td"] * len(frame)], zip(*columns))
    ]
    body = "".join(f"<tr>{row}</tr>" for row in rows[1:])
    return f"<table><thead><tr>{rows[0]}</tr></thead><tbody>{body}</tbody></table>"


def as_html(sections: Iterable[Section]) -> str:
    out = []
    for section in sections:
        out.append(f"<h4>{html.escape(section.title)}</h4>")
        out += [
            f"<p>{html.escape(part)}</p>" if isinstance(part, str) else table_html(part)
            for part in section.parts
        ]
    # Jupyter would read the text between two dollar signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(out) + "</div>"


class Printable(Watched):
    """Prints as its sections, and shows them as HTML in a notebook."""

    def _sections(self) -> list[Section]:
        raise NotImplementedError

    @once
    def _shown(self) -> list[Section]:
        return self._sections()

    def summary(self) -> str:
        """The findings, warnings and settings as text. `print` gives the same."""
        return as_text(self._shown())

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self._shown())
