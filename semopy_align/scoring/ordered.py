"""Factor scores from ordered items, and any continuous ones beside them."""

import numpy as np

from semopy_align.estimation.marginal.answers import Answers
from semopy_align.estimation.marginal.cubature import USUAL
from semopy_align.estimation.marginal.integration import Integrator, posterior_moments
from semopy_align.estimation.marginal.items import OrderedItems
from semopy_align.estimation.marginal.links import LINKS
from semopy_align.estimation.marginal.modes import CACHED, SlopeTable, posterior_modes
from semopy_align.parameters.layout import COVARIANCE
from semopy_align.scoring.measurement import Evidence, Measurement
from semopy_align.scoring.normal import Normal
from semopy_align.scoring.scale import Scale
from semopy_align.support import stacks
from semopy_align.support.arrays import Array, chunks

_SHARES = 0.25 ** np.arange(1, 9)


def ordered_scores(scale: Scale, g: int, y: Array, x: Array) -> tuple[Array, Array]:
    """The scores and their error variances, both (n, latent).

    They are posterior means after ML and MLR, and otherwise modes, as in Mplus. A mode's variance
    is the inverse curvature of the log posterior. Raises LinAlgError if the solution is improper.
    """
    layout, values = scale.layout, scale.estimates.values[g]
    ordered, link = OrderedItems(scale.estimates.table, g), LINKS[scale.options.used_link]
    whole, paths = Normal.given_covariates(layout, values), layout.matrices(values)[0]
    paths = paths[ordered.items]
    latent, cells = slice(len(layout.observed), None), ordered.cells(y)
    scores, variances = np.empty((2, len(y), len(layout.latent)))
    integrator = Integrator(ordered, USUAL, has_one_prior=False)
    for rows, given, regressors in ordered.patterns(y, x):
        normal = whole.given(given)
        tiers = integrator.tiers(values, given) if scale.options.traits.has_link else None
        unknown = tiers.variables if tiers else np.setdiff1d(ordered.predictors, given)
        loadings, rest = normal.split(unknown)
        # With z centred at the prior's means, rows that differ in covariates can share a lattice.
        centres = np.linalg.lstsq(loadings[unknown], normal.slopes[unknown])[0]
        steepness = paths[:, : layout.modelled] @ loadings
        direct = normal.slopes[ordered.items] - steepness @ centres
        direct[np.abs(direct) < 1e-11 * (np.abs(steepness) @ np.abs(centres))] = 0.0
        answers = ordered.answers_for(
            link, values, cells.take(rows, 1), steepness, direct, regressors, centres @ regressors
        )
        if not len(cells):
            shifts, spread = np.zeros((2, len(layout.latent), 1))
        elif tiers:
            shifts, spread = posterior_moments(answers, tiers.primary, loadings[latent])
        else:
            residual = values[layout.variance_of[ordered.items]]
            shifts, spread = _modes(answers, residual, loadings[latent])
        scores[rows] = (normal.slopes[latent] @ regressors + shifts).T
        variances[rows] = np.diag(rest.cov)[latent] + spread.T
    return scores, variances


def has_correlated_residuals(scale: Scale, g: int) -> bool:
    """Does an ordered item's residual covary with anything? The scores leave that out."""
    layout = scale.layout
    pairs = (layout.kind == COVARIANCE) & (layout.row != layout.col)
    pairs &= layout.is_ordered(layout.row) | layout.is_ordered(layout.col)
    return bool(scale.estimates.values[g, pairs].any())


def squared_errors(scale: Scale, g: int, y: Array, x: Array, scores: Array) -> Array:
    """(n, latent) the expected squared errors of any scores, with the correlated residuals."""
    layout, values = scale.layout, scale.estimates.values[g]
    normal, latent = Normal.given_covariates(layout, values), scale.latent
    items = np.flatnonzero(scale.estimates.table.asked[g])
    model = Measurement.of(scale, g, values, normal, latent, items)
    evidence, unit = Evidence(model, y, x.T), np.eye(model.loadings.shape[1])
    modes, added = evidence.modes(np.zeros((len(unit), 1)), unit)
    root = stacks.cholesky(unit[:, :, None] + evidence.precision + added)
    best = normal.slopes[latent] @ x.T + model.loadings[latent] @ modes
    return np.asarray(stacks.variances(root, model.loadings[latent]) + (best - scores.T) ** 2).T


def _modes(answers: Answers, residual: Array, weights: Array) -> Array:
    """(2, k, n) the modes and variances of `weights @ z`, for centred z and these residuals."""
    if (residual < 0).any():
        raise np.linalg.LinAlgError
    d, n = answers.centres.shape
    out = np.empty((2, len(weights), n))
    # An item without residual variance confines the factors. Its walls are made steeper in stages.
    shares = _SHARES if (residual == 0).any() else _SHARES[:1]
    least = np.outer(shares, np.square(answers.loadings).sum(axis=1))
    stages = np.sqrt(np.where(residual > 0, residual, least))[:, :, None]
    slopes = np.hstack([answers.loadings, answers.direct])
    terms = np.vstack([answers.centres, answers.regressors])
    typical, table = slopes @ np.median(terms, axis=1, keepdims=True), None
    if len(stages) == 1 and n * len(residual) > len(answers.cell_items) * SlopeTable.SIZE:
        limits = answers.cell_limits - typical[answers.cell_items, 0]
        table = SlopeTable(answers.link, limits / stages[0, answers.cell_items, 0])
    for rows in chunks(n, len(residual), CACHED):
        cells, offsets = answers.cells[:, rows], slopes @ terms[:, rows]
        limits = answers.cell_limits.take(cells, axis=1) - offsets
        modes = zeros = np.zeros((d, limits.shape[2]))
        unit = np.eye(d)[:, :, None] + zeros
        for sd in stages:
            if table:
                modes = table.modes(answers.loadings / sd, cells, (offsets - typical) / sd)
            modes, added = posterior_modes(
                answers.link, answers.loadings / sd, limits / sd, zeros, unit, modes
            )
        out[:, :, rows] = weights @ modes, stacks.variances(stacks.cholesky(unit + added), weights)
    return out
