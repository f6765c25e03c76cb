"""The factor means of a panel over its waves."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from semopy_align.data.waves import Waves
from semopy_align.display.plots import canvas
from semopy_align.display.plots.canvas import COLOURS, DASHES, GREY, Target
from semopy_align.display.plots.means import mean_axis
from semopy_align.invariance.analysis import InvarianceAnalysis
from semopy_align.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "os^Dv"
# Up to here, each group has its own pair of colour and marker.
_MOST_NAMED = len(COLOURS) * len(_MARKERS)


def _times(waves: Waves) -> Array:
    """Numbers keep their distances; other labels are spaced evenly."""
    if all(isinstance(label, Real) for label in waves.labels):
        return np.array(waves.labels, dtype=float)
    return np.arange(len(waves.labels), dtype=float)


def plot_trajectories(
    analysis: InvarianceAnalysis, waves: Waves, factor: str | None, target: Target
) -> Axes:
    title, f = canvas.chosen_factor(analysis, factor)
    means, times, count = analysis.means, _times(waves), len(waves.groups)
    named = 1 < count <= _MOST_NAMED
    ax = canvas.axes(target, 6 + named * canvas.margin(waves.groups), max(4, 0.2 * count * named))
    ax.axhline(0, color=GREY, linewidth=0.8)
    # Side by side, so that the intervals do not hide each other.
    step = np.diff(np.sort(times)).min() * min(0.04, 0.3 / count)
    lower, upper = means.interval()
    entries = []
    for g, label in enumerate(waves.groups):
        units = np.flatnonzero(waves.group == g)
        x = times[waves.wave[units]] + (g - (count - 1) / 2) * step
        colour = COLOURS[g % len(COLOURS)] if count <= _MOST_NAMED else GREY
        marker, dashes = _MARKERS[g % len(_MARKERS)], DASHES[g % len(DASHES)]
        (line,) = ax.plot(x, means.values[units, f], color=colour, marker=marker, ms=4, ls=dashes)
        if means.uncertainty is not None:
            ax.vlines(x, lower[units, f], upper[units, f], color=colour, linewidth=1)
        entries.append((line, canvas.name(label)))
    ax.set_xticks(times, [canvas.name(label) for label in waves.labels], **canvas.literal())
    if named:
        canvas.legend(ax, entries)
    axis = mean_axis(analysis, f) + ",\nwith 95% interval" * (means.uncertainty is not None)
    canvas.caption(ax, f"Factor means: {title}", "Wave", axis)
    return ax
