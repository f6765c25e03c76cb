"""How far the factor means depend on single items: the jackknife over the items of the loss."""

from dataclasses import dataclass, replace

import numpy as np

from semopy_align.alignment.aligner import Alignment
from semopy_align.alignment.solve import Searched, searches_of, solve
from semopy_align.analyses.adaptive import Adaptive, adapt
from semopy_align.analyses.extended import Extended
from semopy_align.analyses.solution import Solution, WithWarnings
from semopy_align.errors import AlignError, OptionError, captured, listing, note
from semopy_align.invariance.analysis import InvarianceAnalysis, in_residual_units
from semopy_align.parameters.derived import factor_means
from semopy_align.parameters.estimates import Estimates
from semopy_align.support.arrays import Array, components
from semopy_align.support.caching import kept, once
from semopy_align.support.progress import counted


@dataclass(frozen=True, eq=False)
class Sensitivity(WithWarnings):
    """The means of an analysis with each item left out in turn.

    Attributes:
        shifts: (observed, groups, latent) the mean without the item, less the mean with it. NaN
            if the item does not bear on the factor, or cannot be left out.
    """

    analysis: InvarianceAnalysis
    shifts: Array

    def of(self, factor: int) -> tuple[Array, Array]:
        """The items that were left out for this factor, and their shifts (items, groups)."""
        items = np.flatnonzero(~np.isnan(self.shifts[..., factor]).all(axis=1))
        return items, np.nan_to_num(self.shifts[items, :, factor])

    def linking_errors(self, factor: int) -> Array:
        """(groups,) the jackknife's standard errors."""
        each = (shifts[~np.isnan(shifts)] for shifts in self.shifts[..., factor].T)
        return np.array([np.sqrt((len(x) - 1) * x.var()) if len(x) > 1 else np.nan for x in each])


@once
def sensitivity(solution: Solution) -> Sensitivity:
    analysis = solution.analysis
    assert analysis
    if not analysis.estimates.table.has_means:
        raise OptionError("sensitivity() needs the items' intercepts, thresholds or means.")
    if isinstance(solution, Extended):
        return Sensitivity(analysis, _after_saved(solution, analysis))
    return Sensitivity(analysis, _shifts(solution, analysis))


def sensitivity_of(solution: Solution, factor: int | None) -> Sensitivity:
    """One that has at least this factor's items, which may be far fewer than all."""
    analysis = solution.analysis
    assert analysis
    bears = _bearing(analysis.alignment)
    is_whole = factor is None or (bears[:, factor] == bears.any(axis=1)).all()
    if is_whole or isinstance(solution, Extended) or kept(sensitivity, solution):
        return sensitivity(solution)
    return Sensitivity(analysis, _shifts(solution, analysis, factor))


def _after_saved(solution: Extended, analysis: InvarianceAnalysis) -> Array:
    """The old groups keep their shifts. Those of the new ones are on the scale as it was saved."""
    saved, names = sensitivity(solution.base), analysis.estimates.table.layout.observed
    old = np.full((len(names), *saved.shifts.shape[1:]), np.nan)
    old[list(map(names.index, saved.analysis.estimates.table.layout.observed))] = saved.shifts
    if solution.shifts is None:
        new = _shifts(solution, analysis)[:, solution.old :]
    else:
        new = np.where(_bearing(analysis.alignment)[:, None], solution.shifts, np.nan)
    return np.concatenate([old, new], axis=1)


def _shifts(solution: Solution, analysis: InvarianceAnalysis, factor: int | None = None) -> Array:
    table, layout = analysis.estimates.table, analysis.estimates.table.layout
    bears = _bearing(analysis.alignment)
    shifts = np.full((len(bears), *analysis.means.values.shape), np.nan)
    needed, searched = {}, _searched(solution)
    items = np.flatnonzero(bears.any(axis=1) if factor is None else bears[:, factor])
    with captured():
        # Not the reported means, which may be a posterior's medians.
        whole = _realigned_means(solution, table.comparable, searched)
        for item in counted(items.tolist(), "Leaving out each item"):
            try:
                means = _realigned_means(
                    solution, table.comparable & (layout.row != item), searched
                )
            except AlignError as error:
                needed[layout.observed[item]] = error
            else:
                shifts[item] = np.where(bears[item], means - whole, np.nan)
    if needed:
        first, reason = next(iter(needed.items()))
        note(
            "weak-link",
            f"{listing(needed)} cannot be left out, so the means depend on single items more than "
            f"the linking errors show. Without {first}: {reason}",
        )
    return shifts


@once
def _searched(solution: Solution) -> Searched:
    """The searches so far, which begin with the solution's own if it is a minimum of the loss."""
    assert solution.analysis
    is_minimum = not isinstance(solution, Adaptive | Extended)
    return searches_of(solution.analysis.alignment) if is_minimum else {}


def _realigned_means(solution: Solution, comparable: Array, searched: Searched) -> Array:
    """(groups, latent): the same alignment, of the `comparable` parameters alone."""
    assert solution.analysis
    aligner = solution.analysis.alignment.aligner
    configural = aligner.configural
    reduced = Estimates(configural.values, None, replace(configural.table, comparable=comparable))
    alignment = solve(aligner.of(reduced), solution.analysis.alignment.reference, searched)
    if isinstance(solution, Adaptive):
        reduced = replace(reduced, uncertainty=configural.uncertainty)
        start = replace(alignment, configural=reduced)
        adapted = adapt(solution, start, solution.options, solution.membership)
        alignment = in_residual_units(adapted.alignment, start)
    return factor_means(alignment.estimates).values


def _bearing(alignment: Alignment) -> Array:
    """(observed, latent): a factor's items, and those of the factors that share items with it."""
    table, layout = alignment.configural.table, alignment.configural.table.layout
    items = np.unique(layout.row[alignment.compared.any(axis=0)])
    paths = layout.matrices(table.comparable.sum(axis=0))[0]
    reach = paths[np.ix_(items, len(layout.observed) + alignment.factors)]
    part = components(reach.T @ reach > 0)
    bears = np.zeros((len(layout.observed), len(layout.latent)), dtype=bool)
    bears[np.ix_(items, alignment.factors)] = reach @ (part[:, None] == part) > 0
    return bears
