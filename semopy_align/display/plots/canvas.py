"""What the plots share: their axes, their colours, and text that is never read as mathematics."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from semopy_align.errors import OptionError, import_extra, listing, suggestion
from semopy_align.invariance.analysis import InvarianceAnalysis

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# An empty figure stands for itself: the report draws without pyplot and its windows.
type Target = "Axes | Figure | None"

# Okabe and Ito's colours, which colour-blind readers can tell apart. A marker or a dash goes
# with each, for print in grey.
BLUE, ORANGE = "#0072B2", "#D55E00"
COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
GREY, PALE = "#6E6E6E", "#E4E4E4"
# For hollow markers. With "none", matplotlib would write out the outline of each one.
CLEAR = "#FFFFFF00"

SMALL = 9  # points
_LONGEST = 40  # characters
_TALLEST = 100  # inches
# matplotlib's own font has no Chinese, Japanese or Korean. These come with the usual systems.
_FALLBACKS = (
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
    "Arial Unicode MS",
    "Hiragino Sans",
    "WenQuanYi Zen Hei",
    "Droid Sans Fallback",
)


def axes(target: Target, width: float, height: float) -> Axes:
    """The user's axes, or new ones in a figure of this size in inches."""
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    if isinstance(target, pyplot.Axes):
        return target
    figure = pyplot.figure() if target is None else target
    if not isinstance(figure, pyplot.Figure) or figure.axes:
        raise OptionError(f"ax must be one matplotlib Axes, not {type(target).__name__}.")
    figure.set_size_inches(width, min(height, _TALLEST))
    figure.set_layout_engine("constrained")
    ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def row_height(rows: int) -> float:
    """Inches for rows of labels, such that 60 fit on a page."""
    return rows * min(0.32, max(0.135, 6 / rows))


def label_size(rows: int) -> float:
    return SMALL if rows <= 35 else 7.5


def margin(labels: Iterable[object]) -> float:
    """Inches that the longest label takes."""
    return 0.075 * max(len(name(label)) for label in labels)


def name(label: object) -> str:
    """A label on one line. A long one keeps both ends, where labels tend to differ."""
    text = re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", str(label))
    half = _LONGEST // 2
    return text if len(text) <= _LONGEST else f"{text[: half - 1]}…{text[-half:]}"


@cache
def _installed_fallbacks() -> list[str]:
    from matplotlib.font_manager import fontManager

    installed = {font.name for font in fontManager.ttflist}
    return [family for family in _FALLBACKS if family in installed]


def literal(**style: Any) -> dict[str, Any]:
    """The style of any text that holds the user's names."""
    from matplotlib import rcParams

    families = [*rcParams["font.family"], *_installed_fallbacks()]
    return {"parse_math": False, "usetex": False, "fontfamily": families, **style}


def caption(ax: Axes, title: str, x: str = "", y: str = "") -> None:
    ax.set_title(title, y=1, **literal(fontsize=11))  # given y, matplotlib measures no label for it
    ax.set_xlabel(x, **literal(fontsize=10))
    ax.set_ylabel(y, **literal(fontsize=10))


def label_rows(ax: Axes, labels: Sequence[str]) -> None:
    """Rows 0, 1, ... from the top down."""
    ax.set_yticks(range(len(labels)), labels, **literal(fontsize=label_size(len(labels))))
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def legend(ax: Axes, entries: Sequence[tuple[Artist | tuple[Artist, ...], str]]) -> None:
    """Beside the axes, where it hides nothing."""
    # Named afterwards, as matplotlib drops a label that starts with an underscore.
    box = ax.legend(
        [handle for handle, _ in entries],
        ["x"] * len(entries),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        frameon=False,
        fontsize=SMALL,
    )
    for text, (_, label) in zip(box.get_texts(), entries):
        text.set(text=label, **literal())


def aligned_factors(analysis: InvarianceAnalysis) -> dict[str, int]:
    """Their names, and their positions among the latent variables."""
    latent = analysis.estimates.table.layout.latent
    return {latent[f]: f for f in analysis.alignment.factors.tolist()}


def chosen_factor(analysis: InvarianceAnalysis, wanted: str | None) -> tuple[str, int]:
    """The name to show, and the position among the latent variables."""
    factors = aligned_factors(analysis)
    factor = chosen("factor", wanted, list(factors))
    return name(factor), factors[factor]


def chosen(option: str, wanted: object, known: Sequence[str]) -> str:
    """One of the known names; by default the first."""
    if wanted is None:
        return known[0]
    if not isinstance(wanted, str) or wanted not in known:
        raise OptionError(
            f"{option}={wanted!r} is not one of {listing(known)}.{suggestion(wanted, known)}"
        )
    return wanted
