"""The measurement parameters: which are invariant, and what the alignment did to them."""

from __future__ import annotations

from itertools import groupby
from typing import TYPE_CHECKING, Literal, TypedDict

import numpy as np

from semopy_align.alignment.search import same_loss
from semopy_align.display.plots import canvas
from semopy_align.display.plots.canvas import BLUE, CLEAR, GREY, ORANGE, PALE, Target
from semopy_align.display.plots.means import name_points, square
from semopy_align.errors import OptionError
from semopy_align.invariance.analysis import InvarianceAnalysis
from semopy_align.support.arrays import Array
from semopy_align.support.declaration import choice

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

Kind = Literal["intercepts", "thresholds", "loadings"]
_OPERATORS = {"intercepts": "~1", "thresholds": "|", "loadings": "=~"}


class _Marks(TypedDict):
    facecolor: str
    edgecolor: str
    marker: str
    linewidths: float
    zorder: int


def compared_parameters(analysis: InvarianceAnalysis, factor: str | None) -> dict[str, Array]:
    """Their positions by kind, for one factor's items or for all. Absent kinds are left out."""
    layout = analysis.estimates.table.layout
    wanted = analysis.alignment.compared.any(axis=0)
    if factor is not None:
        factor = canvas.chosen("factor", factor, list(canvas.aligned_factors(analysis)))
        loadings = layout.is_loading & (layout.col == layout.variables.index(factor))
        wanted &= loadings | (~layout.is_loading & np.isin(layout.row, layout.row[loadings]))
    kinds = {kind: np.flatnonzero(wanted & (layout.ops == op)) for kind, op in _OPERATORS.items()}
    # An item's thresholds stand together, and a factor's loadings.
    first = {"intercepts": layout.row, "thresholds": layout.row, "loadings": layout.col}
    return {
        kind: k[np.lexsort((layout.col[k], layout.row[k], first[kind][k]))]
        for kind, k in kinds.items()
        if len(k)
    }


def _names(analysis: InvarianceAnalysis, k: Array) -> list[str]:
    """An item's name will do for its loading, unless it has several here."""
    keys = [analysis.estimates.table.layout.keys[i] for i in k]
    crossed = len({rhs for _, _, rhs in keys}) < len(keys)
    return [
        canvas.name(f"{lhs} {rhs}".strip() if op != "=~" else f"{lhs}: {rhs}" if crossed else rhs)
        for lhs, op, rhs in keys
    ]


def plot_invariance(analysis: InvarianceAnalysis, factor: str | None, target: Target) -> Axes:
    table = analysis.estimates.table
    assert analysis.invariant is not None
    kinds = compared_parameters(analysis, factor)
    kinds = {kind: kinds[kind] for kind in sorted(kinds, key=lambda kind: kind != "loadings")}
    edges, widths, ticks, names, middles = [], [], [], [], []
    x = 0.0
    for kind, k in kinds.items():
        start = x
        if kind == "thresholds":
            runs = groupby(table.layout.keys[i][0] for i in k)
            columns = [(canvas.name(item), len(list(run))) for item, run in runs]
        else:
            columns = [(name, 1) for name in _names(analysis, k)]
        for name, count in columns:
            width = max(1 / count, 0.6)
            edges += [x + width * i for i in range(count)]
            widths += [width] * count
            ticks.append(x + width * count / 2)
            names.append(name)
            x += width * count + 0.25 * (count > 1)
        middles.append((start + x) / 2)
        x += 0.7

    k, groups = np.concatenate(list(kinds.values())), list(map(canvas.name, table.groups))
    compared, flagged = analysis.alignment.compared[:, k], ~analysis.invariant[:, k]
    higher = analysis.estimates.values[:, k] > analysis.average[k]
    upright = canvas.margin(names) > 0.25 or x > 25
    ax = canvas.axes(
        target,
        2 + canvas.margin(groups) + max(0.17 * x, min(0.4 * x, 4.2)),
        1.1 + max(canvas.row_height(len(groups)), 0.7) + upright * canvas.margin(names),
    )
    left, wide = np.array(edges), np.array(widths)
    entries = []
    for cells, colour, marker, text in (
        (compared & ~flagged, PALE, "", "Invariant"),
        (compared & flagged & higher, ORANGE, "^", "Higher"),
        (compared & flagged & ~higher, BLUE, "v", "Lower"),
        (~compared, "white", "x", "Not compared"),
    ):
        rows, columns_ = np.nonzero(cells)
        if len(rows) or marker != "x":
            key = _cells(ax, left[columns_], wide[columns_], rows, colour, marker, text)
            entries.append((key, text))
    canvas.legend(ax, entries)
    canvas.label_rows(ax, groups)
    style = canvas.literal(fontsize=canvas.label_size(len(names)), rotation=90 * upright)
    ax.set_xticks(ticks, names, **style)
    ax.set_xlim(0, x - 0.7)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    for kind, middle in zip(kinds, middles):
        frames = ("data", "axes fraction"), "offset points"
        ax.annotate(kind.capitalize(), (middle, 1), (0, 4), *frames, ha="center", size=canvas.SMALL)
    title = "Non-invariance" + (f": {canvas.name(factor)}" if factor is not None else "")
    ax.set_title(title, y=1, pad=20, **canvas.literal(fontsize=11))
    return ax


def _cells(
    ax: Axes, left: Array, width: Array, rows: Array, colour: str, marker: str, label: str
) -> Artist | tuple[Artist, ...]:
    """Draw one kind of cell, and return its key for the legend."""
    from matplotlib.collections import PathCollection
    from matplotlib.patches import Patch
    from matplotlib.path import Path

    x = left[:, None] + width[:, None] * np.array([0, 1, 1, 0])
    y = rows[:, None] + np.array([-0.5, -0.5, 0.5, 0.5])
    # As one path, since matplotlib draws the paths of a collection one by one.
    cells = Path.make_compound_path_from_polys(np.stack([x, y], axis=-1))
    ax.add_collection(PathCollection([cells], facecolors=colour, edgecolors="white", label=label))
    if not marker:
        return Patch(color=colour)
    ink = GREY if colour == "white" else "white"
    (marks,) = ax.plot(left + width / 2, rows, marker, color=ink, markersize=3.5)
    return Patch(color=colour), marks


def plot_alignment(
    analysis: InvarianceAnalysis, factor: str | None, kind: Kind | None, target: Target
) -> Axes:
    kinds = compared_parameters(analysis, factor)
    name = next(iter(kinds)) if kind is None else choice("parameters", kind, Kind)
    if name not in kinds:
        raise OptionError(f"There are no aligned {name}; use {' or '.join(map(repr, kinds))}.")
    k, alignment = kinds[name], analysis.alignment
    before, after = (
        np.where(alignment.compared, estimates.values, np.nan)[:, k]
        for estimates in (alignment.configural, alignment.estimates)
    )
    names = _names(analysis, k)
    title = f"{name.capitalize()} before and after alignment"
    title += f": {canvas.name(factor)}" if factor is not None else ""
    hollow = _Marks(facecolor=CLEAR, edgecolor=GREY, marker="o", linewidths=0.7, zorder=2)
    filled = _Marks(facecolor=BLUE, edgecolor=BLUE, marker="D", linewidths=0, zorder=3)
    if len(before) == 2:
        x, y = alignment.reference, 1 - alignment.reference
        ax = canvas.axes(target, 6.2, 5)
        span = square(ax, np.concatenate([before, after]))
        ax.plot([before[x], after[x]], [before[y], after[y]], color=PALE, zorder=1)
        old = ax.scatter(before[x], before[y], s=28, **hollow)
        new = ax.scatter(after[x], after[y], s=22, **filled)
        far = np.argsort(-np.abs(after[y] - after[x]), kind="stable")[: 10 if len(k) <= 10 else 6]
        name_points(ax, after[x, far], after[y, far], [names[i] for i in far], span)
        groups = analysis.estimates.table.groups
        canvas.caption(ax, title, canvas.name(groups[x]), canvas.name(groups[y]))
    else:
        height = 1.2 + max(canvas.row_height(len(k)), min(0.5 * len(k), 7))
        ax = canvas.axes(target, 6 + canvas.margin(names), height)
        rows = np.broadcast_to(np.arange(len(k)), before.shape)
        size = min(22, 6 + 240 / len(before), 600 / len(k))
        ax.axvline(0, color=GREY, linewidth=0.8, zorder=1)
        ax.hlines(np.arange(1, len(k)) - 0.5, 0, 1, PALE, transform=ax.get_yaxis_transform())
        old = ax.scatter(before - np.nanmedian(before, axis=0), rows - 0.2, s=1.2 * size, **hollow)
        new = ax.scatter(after - np.nanmedian(after, axis=0), rows + 0.2, s=size, **filled)
        canvas.label_rows(ax, names)
        canvas.caption(ax, title, "Each group's difference from the median of the groups")
    canvas.legend(ax, [(old, "Configural"), (new, "Aligned")])
    return ax


def plot_losses(analysis: InvarianceAnalysis, target: Target) -> Axes:
    losses = analysis.alignment.losses
    best, starts = same_loss(losses, losses[0]), np.arange(1, len(losses) + 1)
    ax = canvas.axes(target, 6, 2.8)
    ax.axhline(losses[0], color=GREY, linewidth=0.8)
    ax.scatter(starts[best], losses[best], s=20, color=BLUE, zorder=3)
    ax.scatter(starts[~best], losses[~best], s=20, color=ORANGE, marker="x", zorder=3)
    # Without a floor, the axis would magnify rounding error into differences.
    spread = max(np.ptp(losses), 0.001 * abs(losses[0]), 1e-6)
    ax.set_ylim(losses[0] - 0.15 * spread, losses[0] + 1.15 * spread)
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    title = f"The best loss was reached by {best.sum()} of {len(losses)} starts"
    canvas.caption(ax, title, "Start, from best to worst", "Alignment loss")
    return ax
