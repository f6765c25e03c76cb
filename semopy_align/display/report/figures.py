"""The report's plots, as images inside the page."""

from __future__ import annotations

import base64
import html
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from semopy_align.analyses.adaptive import Adaptive
from semopy_align.analyses.families import reported_families
from semopy_align.analyses.sensitivity import sensitivity
from semopy_align.analyses.solution import Solution
from semopy_align.display.plots import canvas, invariance, items, means
from semopy_align.display.plots.families import plot_families
from semopy_align.display.plots.sensitivity import plot_sensitivity
from semopy_align.display.plots.trajectories import plot_trajectories
from semopy_align.errors import AlignError, AlignWarning, captured
from semopy_align.invariance.analysis import InvarianceAnalysis
from semopy_align.support import features
from semopy_align.support.progress import stage
from semopy_align.tables.invariance import invariance_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.transforms import Bbox

_WIDEST_MAP = 45  # parameters
_MOST_ITEMS = 6
# Groups x items x factors, up to which aligning again without each item takes a few seconds.
_MOST_REALIGNED = 400
# Text stays text, so that the browser finds a font for any script. The salt makes ids repeat.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "semopy_align"}


def figure_of(draw: Callable[[Figure], Axes], caption: str, titled: bool = True) -> str:
    """Under a heading that says the same, a plot needs no title."""
    from matplotlib import style
    from matplotlib.figure import Figure

    image = io.BytesIO()
    with (
        stage("Drawing a plot"),
        style.context(["default", _STYLE]),
        warnings.catch_warnings(record=True) as given,
    ):
        warnings.simplefilter("always")
        figure = Figure()
        ax = draw(figure)
        title = ax.get_title()
        if not titled:
            ax.title.set_text("")
        figure.savefig(
            image, format="svg", bbox_inches=_extent(figure, ax), metadata={"Date": None}
        )
    notes = [str(warning.message) for warning in given if warning.category is AlignWarning]
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f'<figure><img alt="{html.escape(title)}" src="{source}">'
        f"<figcaption>{html.escape(' '.join([caption, *notes]))}</figcaption></figure>"
    )


def _extent(figure: Figure, ax: Axes) -> Bbox | str:
    """Place the axes, and measure what the image must hold.

    matplotlib's own layout measures every label five times. Here the margins are only estimated,
    which decides the size of the axes, and one measurement makes sure that nothing is cut off.
    """
    from matplotlib.backends.backend_svg import RendererSVG

    if len(figure.axes) > 1:
        return "tight"
    figure.set_layout_engine(None)
    figure.set_dpi(72)
    width, height = figure.get_size_inches()
    renderer = RendererSVG(72 * width, 72 * height, io.StringIO())
    legend, rows, columns = ax.get_legend(), ax.get_yticklabels(), ax.get_xticklabels()
    left = canvas.margin(["", *(x.get_text() for x in rows)]) + 0.15 + 0.25 * bool(ax.get_ylabel())
    right = 0.1 + (legend.get_window_extent(renderer).width / 72 if legend else 0.0)
    below = 0.5 + canvas.margin(["", *(x.get_text() for x in columns if x.get_rotation())])
    inside = max(1 - (left + right) / width, 0.3), max(1 - (below + 0.3) / height, 0.3)
    ax.set_position((left / width, below / height, *inside))
    # An empty label needs no search for a free place.
    for axis in (ax.xaxis, ax.yaxis):
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)
    return figure.get_tightbbox(renderer).padded(0.1)


def mean_figure(
    solution: Solution,
    analysis: InvarianceAnalysis,
    both: tuple[InvarianceAnalysis, InvarianceAnalysis] | None,
    factor: str,
) -> str:
    """`both` are the usual and the adaptive analysis, if there can be both."""
    if solution.estimation and solution.estimation.panel:
        draw = partial(plot_trajectories, analysis, solution.estimation.panel.joint.waves, factor)
        return figure_of(
            draw, "To compare two waves, use the table of changes, not these intervals."
        )
    caption = "The means are sorted from highest to lowest."
    if analysis.estimates.uncertainty is not None:
        caption += " To compare two groups, use the table's tests, not the overlap of intervals."
    draw = partial(means.plot_both_means, *both) if both else partial(means.plot_means, analysis)
    return figure_of(partial(draw, factor), caption, titled=False)


def _parts(analysis: InvarianceAnalysis) -> list[str | None]:
    """All factors in one plot, or one plot each if that would be crowded."""
    if analysis.alignment.compared.any(axis=0).sum() <= _WIDEST_MAP:
        return [None]
    return list(canvas.aligned_factors(analysis))


def invariance_figures(analysis: InvarianceAnalysis) -> list[str]:
    if not analysis.noninvariant_share > 0:
        return []
    caption = "In a marked cell, the estimate is higher or lower than the parameter's average."
    if (analysis.estimates.table.layout.ops == "|").any():
        caption += (
            " An item's thresholds run from left to right. A higher threshold means lower answers."
        )
    flagged, out = (analysis.alignment.compared & ~np.asarray(analysis.invariant)).any(axis=0), []
    for factor in _parts(analysis):
        if any(flagged[k].any() for k in invariance.compared_parameters(analysis, factor).values()):
            draw = partial(invariance.plot_invariance, analysis, factor)
            out.append(figure_of(draw, caption, titled=factor is not None))
        else:
            out.append(
                f"<p>No parameter of {html.escape(str(factor))} was found non-invariant.</p>"
            )
    return out


def family_figures(solution: Solution, analysis: InvarianceAnalysis) -> list[str]:
    if not (found := reported_families(solution)):
        return []
    caption = "The items work alike within a family if its rows have the same colours."
    return [figure_of(partial(plot_families, found, part), caption) for part in _parts(analysis)]


def item_figures(solution: Solution, analysis: InvarianceAnalysis) -> list[str]:
    """The ordered items that differ most, among those that are not invariant."""
    if not (estimation := solution.estimation):
        return []
    shown = [
        item
        for item in items.by_loss(analysis, estimation)
        if item in estimation.data.coding.categories
    ]
    if analysis.invariant is not None:
        flagged = invariance_table(solution).query("not invariant")
        shown = [item for item in shown if item in {*flagged["lhs"], *flagged["rhs"]}]
    caption = "If the item works in the same way in all groups, the curves coincide."
    draws = (
        partial(items.plot_item, analysis, estimation, item, None, None)
        for item in shown[:_MOST_ITEMS]
    )
    return [figure_of(draw, caption) for draw in draws]


def _sensitivity_figures(solution: Solution, analysis: InvarianceAnalysis) -> list[str]:
    table, factors = analysis.estimates.table, canvas.aligned_factors(analysis)
    if not table.has_means:
        return []
    size = table.layout.loadings(table.present).any(axis=2).sum() * len(factors)
    if size > _MOST_REALIGNED or isinstance(solution, Adaptive):
        return ['<p class="note">plot_sensitivity() shows how the means depend on each item.</p>']
    with captured() as notes:
        found = sensitivity(solution)
    caption = " ".join(
        [
            "If leaving out one item moves a mean far, that mean is less certain than its "
            "standard error suggests.",
            *notes,
        ]
    )
    return [figure_of(partial(plot_sensitivity, found, factor), caption) for factor in factors]


def check_figures(solution: Solution, analysis: InvarianceAnalysis) -> list[str]:
    caption = "The differences that remain after alignment come from the items themselves."
    draws = (partial(invariance.plot_alignment, analysis, part, None) for part in _parts(analysis))
    out = [figure_of(draw, caption) for draw in draws]
    out += _sensitivity_figures(solution, analysis)
    if solution.estimation and solution.allows(features.SCALAR_MEANS):
        caption = (
            "The scalar model holds all loadings and intercepts or thresholds equal. If a group is "
            "far from the line, alignment and the scalar model give it different means."
        )
        try:
            for factor in canvas.aligned_factors(analysis):
                draw = partial(means.plot_scalar_means, analysis, solution.scalar_means, factor)
                out.append(figure_of(draw, caption))
        except AlignError as error:
            out.append(f'<p class="note">No plot of scalar means. {html.escape(str(error))}</p>')
    caption = "If only one start reached the best loss, a lower loss may exist."
    return [*out, figure_of(partial(invariance.plot_losses, analysis), caption)]
