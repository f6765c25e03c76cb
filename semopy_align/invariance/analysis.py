"""The invariance analysis of an aligned solution."""

from dataclasses import dataclass, replace

import numpy as np

from semopy_align.alignment.aligner import Aligner, Alignment
from semopy_align.alignment.items import note_doubtful_direction
from semopy_align.alignment.solve import solve
from semopy_align.errors import captured, in_groups, note
from semopy_align.invariance.metric import (
    Comparison,
    comparison,
    with_total_variances,
    with_unit_residuals,
)
from semopy_align.invariance.sets import invariant_sets
from semopy_align.parameters.estimates import Estimates, Quantities
from semopy_align.parameters.layout import THRESHOLD
from semopy_align.support.arrays import Array, positions_by, ratio


@dataclass(frozen=True, eq=False)
class InvarianceAnalysis:
    """Arrays are over the layout's parameters, and mean something where the alignment compared.

    Attributes:
        invariant: (groups, parameters); None without standard errors.
        average: Weighted by group size, over the invariant groups or, if there are none, all.
        steady: The alignment that the groups were compared by.
    """

    alignment: Alignment
    invariant: Array | None
    average: Array
    r2: Array
    comparison: Comparison
    steady: Alignment

    @property
    def means(self) -> Quantities:
        return self.comparison.means

    @property
    def estimates(self) -> Estimates:
        return self.alignment.estimates

    @property
    def noninvariant_share(self) -> float:
        if self.invariant is None:
            return np.nan
        return float(np.mean(~self.invariant[self.alignment.compared]))


def invariant_cells(estimates: Estimates, compared: Array, sizes: Array) -> Array:
    """(groups, parameters): the invariant set of each parameter, among the `compared` groups."""
    invariant = np.zeros_like(compared)
    used = np.flatnonzero(compared.any(axis=0))
    for alike in positions_by([compared[:, k].tobytes() for k in used]):
        parameters, has = used[alike], np.flatnonzero(compared[:, used[alike[0]]])
        for some, cov in estimates.among(parameters, has):
            cells = has, parameters[some, None]
            invariant[cells] = invariant_sets(estimates.values[cells], cov, sizes[has])
    return invariant


def analyse(
    alignment: Alignment, steady: Alignment, covariate_cov: Array | None
) -> InvarianceAnalysis:
    """Groups are compared by `steady`, which is `alignment` or what `in_total_units` gives."""
    estimates, compared, sizes = alignment.estimates, alignment.compared, alignment.sizes
    common, judged = compared_by(alignment, steady, covariate_cov)
    invariant, averaged = None, compared
    if estimates.uncertainty is not None:
        invariant = invariant_cells(judged.tested, compared, sizes)
        averaged = np.where(invariant.any(axis=0), invariant, compared)
    average = ratio(sizes @ (estimates.values * averaged), sizes @ averaged)
    note_doubtful_direction(estimates)
    _note_absent_factors(steady)
    return InvarianceAnalysis(alignment, invariant, average, _r_squared(alignment), common, steady)


def compared_by(
    alignment: Alignment, steady: Alignment, covariate_cov: Array | None
) -> tuple[Comparison, Comparison]:
    """The comparison to report, and that of `steady`, whose parameters are tested."""
    common = comparison(alignment.estimates, alignment.reference, alignment.sizes, covariate_cov)
    if steady is alignment:
        return common, common
    judged = comparison(steady.estimates, alignment.reference, alignment.sizes, covariate_cov)
    return replace(judged, tested=common.tested, means=common.means), judged


def in_total_units(aligner: Aligner, alignment: Alignment) -> Alignment:
    """The alignment of a model that says the same with correlated factors.

    The loss is smoothed in the configural factors' unit. Where other factors explain one, that is
    its residual SD, so equivalent models would be aligned a little differently.
    """
    factors = explained_factors(aligner)
    if not len(factors):
        return alignment
    with captured():
        restated = aligner.of(with_total_variances(aligner.configural, factors))
        return solve(restated, alignment.reference)


def explained_factors(aligner: Aligner) -> Array:
    """The rescaled factors that other factors predict, as variables."""
    layout = aligner.configural.table.layout
    explained = layout.row[layout.is_path & layout.is_latent(layout.col)]
    return np.intersect1d(explained, aligner.rescaled + len(layout.observed))


def as_start_in_total_units(alignment: Alignment) -> Alignment:
    """The same aligned estimates, as a change of the configural model with correlated factors."""
    if not len(factors := explained_factors(alignment.aligner)):
        return alignment
    restated = with_total_variances(alignment.configural, factors)
    sd = alignment.sd / _residual_sd(restated, alignment.factors)
    return replace(alignment, configural=restated, sd=sd)


def in_residual_units(steady: Alignment, like: Alignment) -> Alignment:
    """An alignment in total units, as one of the configural model that `like` has."""
    if not len(factors := explained_factors(like.aligner)):
        return steady
    estimates = with_unit_residuals(steady.estimates, factors, steady.reference)
    unit = _residual_sd(steady.estimates, steady.factors)[steady.reference]
    sd, mean = _residual_sd(estimates, steady.factors), steady.mean / unit
    return replace(steady, configural=like.configural, estimates=estimates, sd=sd, mean=mean)


def _residual_sd(estimates: Estimates, factors: Array) -> Array:
    layout = estimates.table.layout
    return np.sqrt(estimates.values[:, layout.variance_of[len(layout.observed) + factors]])


def _unexplained(alignment: Alignment) -> Array:
    """Configural values, less those that the average aligned item would have in each group."""
    table, compared = alignment.estimates.table, alignment.compared
    layout, items = table.layout, len(table.layout.observed)

    average = _mean(alignment.estimates.values, table.comparable)
    sd = np.ones((len(compared), layout.constant + 1))
    sd[:, items + alignment.factors] = alignment.sd
    shifts = alignment.mean @ layout.matrices(average)[0][:, items + alignment.factors].T
    expected = average + shifts[:, layout.row] * np.where(layout.kind == THRESHOLD, -1, 1)
    k = layout.is_loading
    expected[:, k] = sd[:, layout.col[k]] * average[k]
    return alignment.configural.values - expected


def _mean(values: Array, has: Array) -> Array:
    return ratio((values * has).sum(axis=0), has.sum(axis=0))


def _r_squared(alignment: Alignment) -> Array:
    """The share of a configural parameter's variance that factor means and variances explain."""

    def variance(values: Array) -> Array:
        return _mean((values - _mean(values, alignment.compared)) ** 2, alignment.compared)

    left = ratio(variance(_unexplained(alignment)), variance(alignment.configural.values))
    return np.maximum(1 - left, 0.0)


def overall_r_squared(alignment: Alignment) -> dict[str, float]:
    """The same share of all loadings' and all intercepts' squares, about 0 as in sirt."""
    layout = alignment.estimates.table.layout
    left, whole = (
        np.square(values * alignment.compared).sum(axis=0)
        for values in (_unexplained(alignment), alignment.configural.values)
    )
    kinds = {"loadings": layout.is_loading, "intercepts": layout.is_location}
    return {name: float(1 - ratio(left @ k, whole @ k, np.nan)) for name, k in kinds.items()}


def _note_absent_factors(alignment: Alignment) -> None:
    """A group's mean and variance mean nothing if its items may share no factor at all."""
    configural, table = alignment.configural, alignment.configural.table
    if configural.uncertainty is None:
        return
    layout = table.layout
    clear = layout.loadings(np.abs(configural.values) > 2 * configural.errors)
    for factor in alignment.factors:
        if len(weak := np.flatnonzero(~clear[..., factor].any(axis=1))):
            note(
                "weak-factor",
                f"No loading of {layout.latent[factor]} is at least two standard errors from 0 in "
                f"{in_groups(table.groups[g] for g in weak)}. The items may share no such factor "
                "there, and comparisons with those groups would then have no meaning.",
                groups=[table.groups[g] for g in weak],
            )


def note_poor_identification(analysis: InvarianceAnalysis) -> None:
    """Only loadings that differ between groups identify the common level of the means."""
    alignment, table, means = analysis.alignment, analysis.estimates.table, analysis.means
    poor = len(table.groups) == 2
    for factor in alignment.factors if analysis.invariant is not None else ():
        (level, deviations), layout = means.against_average(np.array([factor])), table.layout
        on_factor = layout.is_loading & (layout.col == len(layout.observed) + factor)
        flagged = (alignment.compared & ~np.asarray(analysis.invariant))[:, on_factor]
        # With one such loading, the level hangs on one intercept, which may itself differ.
        poor |= flagged.sum() < 2 or level[0] > 9 * deviations.mean()
    if poor:
        nearest = np.square(means.values[:, alignment.factors]).sum(axis=1).argmin()
        note(
            "weak-free-alignment",
            "The free alignment is poorly identified: it needs more than two groups and several "
            "clearly non-invariant loadings. Use alignment='fixed' with "
            f"reference={table.groups[nearest]!r}, the group whose means are nearest 0.",
        )
