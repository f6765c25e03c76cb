"""The tests that incomplete data would give if they were complete (Zhang and Savalei, 2023).

Missing values hide misfit, so FIML's own fit indices look better the more is missing. MLR has their
version V3, and ML has V6, which assumes normality.
"""

import math
from dataclasses import replace

import numpy as np

from semopy_align.estimation.shared.adjustment import Misfit, expected_misfit
from semopy_align.estimation.shared.basis import Basis
from semopy_align.estimation.shared.estimator import Estimator, Optimum
from semopy_align.estimation.shared.implied import Directions
from semopy_align.estimation.shared.measures import ChiSquare
from semopy_align.estimation.shared.normal import NormalPoint
from semopy_align.estimation.shared.saturated import baseline_point
from semopy_align.estimation.shared.solver import solve_positive
from semopy_align.estimation.shared.ties import Ties
from semopy_align.parameters.blocks import BlockMatrix
from semopy_align.support.arrays import Array, stack_padded
from semopy_align.support.limits import MAX_SCALED_MOMENTS


def tests_without_gaps(
    optimum: Optimum,
    saturated: list[NormalPoint | None],
    related: list[Array],
    tests: tuple[ChiSquare, ChiSquare],
) -> tuple[ChiSquare, ChiSquare]:
    """Of the model and of the baseline; NaN unless all covariances can be estimated."""
    unknown = ChiSquare(math.nan, tests[0].df), ChiSquare(math.nan, tests[1].df)
    dataset, values = optimum.estimator.dataset, np.zeros(2)
    model: list[Misfit] = []
    baseline: list[Misfit] = []
    for g, point in enumerate(saturated):
        if point is None or not point.data.together.all():
            return unknown
        data, basis = point.data, Basis(point)
        if basis.directions.u.shape[1] > MAX_SCALED_MOMENTS:
            return unknown
        scores, weight = basis.derivatives()
        if (solved := _moments_root(optimum.estimator, g, scores, weight)) is None:
            return unknown
        implied = optimum.objectives[g].model.implied(optimum.x[g])
        unrelated = baseline_point(data, related[g])
        both = (
            (implied.cov, implied.slopes, implied.directions, model),
            (unrelated.cov, unrelated.slopes, _free(point, related[g]), baseline),
        )
        for at, (cov, slopes, d, misfits) in enumerate(both):
            values[at] += _discrepancy(point, cov, slopes)
            # The covariances given the covariates are those of the saturated model's residuals.
            d = replace(d, v=d.v + (slopes - point.slopes) @ data.covariate_cov @ d.w)
            jacobian, trace = basis.coordinates(d), data.n * float(np.vdot(solved, solved))
            misfits.append(Misfit(solved.T, trace, jacobian, weight @ jacobian, data.n * jacobian))
    inverse = Ties(optimum.table).inverse([group.jacobian.T @ group.fitting for group in model])
    if inverse is None:
        return unknown
    blocks = [np.linalg.inv(group.jacobian.T @ group.fitting) for group in baseline]
    counts = np.array([len(block) for block in blocks])
    free, apart = np.arange(counts.max()) < counts[:, None], stack_padded(blocks)
    means = (
        expected_misfit(model, optimum.table.free, inverse, dataset.spanning),
        expected_misfit(baseline, free, BlockMatrix.diagonal(apart), dataset.spanning),
    )
    first, second = map(ChiSquare.with_mean, values, (tests[0].df, tests[1].df), means)
    return first, second


def _moments_root(estimator: Estimator, g: int, scores: Array, information: Array) -> Array | None:
    """(directions, rows): a root of the covariance of the saturated estimates."""
    if not estimator.robust:
        try:
            return np.linalg.inv(np.linalg.cholesky(information)).T
        except np.linalg.LinAlgError:
            return None
    scores = estimator.design.root(g, scores)
    if len(scores) > len(information) and not estimator.dataset.spanning:
        scores = _short_root(scores)
    return solve_positive(information, scores.T)


def _short_root(scores: Array) -> Array:
    """A square matrix with the same cross-products. Those of few distinct rows are singular."""
    try:
        return np.linalg.cholesky(scores.T @ scores, upper=True)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.qr(scores, mode="r"))


def _free(point: NormalPoint, related: Array) -> Directions:
    """The baseline's variances, covariances and means."""
    p, q = point.slopes.shape
    i, j = np.nonzero(np.triu(np.outer(related, related)) | np.eye(p, dtype=bool))
    unit, w = np.diag(np.sqrt(np.diag(point.cov))), np.zeros((q, len(i) + p))
    w[-1, len(i) :] = 1.0
    return Directions(np.hstack([unit[:, i], unit]), np.hstack([unit[:, j], 0 * unit]), w)


def _discrepancy(saturated: NormalPoint, cov: Array, slopes: Array) -> float:
    """The chi-square of complete data that have the saturated model's moments."""
    off = saturated.slopes - slopes
    outer = saturated.cov + off @ saturated.data.xx @ off.T
    logs = np.linalg.slogdet(cov)[1] - np.linalg.slogdet(saturated.cov)[1]
    return float(saturated.data.n * (logs + np.trace(np.linalg.solve(cov, outer)) - len(cov)))
