"""Factor means with each item left out of the loss."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from semopy_align.analyses.sensitivity import Sensitivity
from semopy_align.display.plots import canvas
from semopy_align.display.plots.canvas import CLEAR, COLOURS, GREY, PALE, Target
from semopy_align.display.plots.means import mean_axis, ranked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "^sDvPX"


def plot_sensitivity(found: Sensitivity, factor: str | None, target: Target) -> Axes:
    """The items that move the means most get a colour."""
    analysis, table = found.analysis, found.analysis.estimates.table
    title, f = canvas.chosen_factor(analysis, factor)
    order, labels = ranked(analysis, analysis.means.values[:, f])
    rows, means = np.arange(len(order)), analysis.means.values[order, f]
    items, shifts = found.of(f)
    by_pull = np.argsort(-np.abs(shifts).max(axis=1), kind="stable")
    without = means + shifts[by_pull][:, order]
    names = [f"Without {canvas.name(table.layout.observed[i])}" for i in items[by_pull]]

    width = 5.5 + canvas.margin(labels) + canvas.margin([*names[: len(COLOURS)], "All items"])
    ax = canvas.axes(target, width, max(1.1 + canvas.row_height(len(rows)), 2.6))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.grid(axis="y", color=PALE, linewidth=0.5)
    spanned = np.vstack([means, without])
    ax.hlines(rows, spanned.min(axis=0), spanned.max(axis=0), color=GREY, linewidth=0.8)
    entries = [(ax.scatter(means, rows, s=22, color="black", zorder=4), "All items")]
    for means_without, name, colour, marker in zip(without, names, COLOURS, _MARKERS):
        points = ax.scatter(
            means_without, rows, s=26, marker=marker, color=CLEAR, edgecolors=colour, zorder=3
        )
        entries.append((points, name))
    if len(others := without[len(COLOURS) :]):
        points = ax.scatter(others.ravel(), np.tile(rows, len(others)), s=26, marker="|", c=GREY)
        entries.append((points, "Without another"))
    canvas.legend(ax, entries)
    canvas.label_rows(ax, labels)
    canvas.caption(ax, f"Means with one item left out: {title}", mean_axis(analysis, f))
    return ax
