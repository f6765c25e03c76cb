"""The first stage of ordered items alone, from the pairs' tables at a few nodes of covariates."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from semopy_align.data.samples import Rows
from semopy_align.estimation.least_squares import pairs
from semopy_align.estimation.least_squares.crosstabs import fit_tables
from semopy_align.estimation.least_squares.nodes import Nodes, ever_finer
from semopy_align.estimation.shared.checks import regular
from semopy_align.estimation.shared.probabilities import FAR, between, density
from semopy_align.support.arrays import Array, ratio, transposed

# With more cells in a pair's tables than this many for each row, the rows are the faster way.
_CELLS_PER_ROW = 2
_MOST_STEPS = 12


class Steps(NamedTuple):
    """Thresholds, slopes and correlations, with each row's influence (s, n) on them.

    `filled` marks the 2 x 2 tables that had an empty cell.
    """

    values: Array
    influence: Array
    filled: Array
    threshold_items: Array


class _Margins(NamedTuple):
    """Each item's parameters are its thresholds, padded with `FAR`, and then its slopes.

    Attributes:
        values: (parameters, items)
        influence: (parameters, codes, nodes, items) of an answer.
        residuals: (categories, nodes, items) expected, given an answer.
    """

    values: Array
    influence: Array
    residuals: Array


def tabled_steps(rows: Rows, cells: Array) -> Steps | None:
    """None if the covariates need too many nodes, or a regression on them does not converge."""
    codes, size = _codes(rows)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        for nodes in ever_finer(rows.x[:, :-1], _CELLS_PER_ROW * len(rows.y) / (size - 1) ** 2):
            if steps := _steps(codes, size, rows.weights, nodes, cells):
                return steps
    return None


def _steps(codes: Array, size: int, weights: Array, nodes: Nodes, cells: Array) -> Steps | None:
    """None if the nodes are too few to be precise."""
    (patterns, points, covariates), items, (i, j) = nodes.x.shape, len(codes), cells.T
    x, count = nodes.x.reshape(patterns * points, covariates), len(cells)
    single = codes * patterns + nodes.pattern
    totals = nodes.totals(single * items + np.arange(items)[:, None], weights, size * patterns)
    totals = totals.reshape(size, len(x), items)
    margins = _regressions(totals, x) if covariates else _proportions(totals)
    # The thresholds of all items, and then their slopes.
    item, row = np.nonzero(margins.values.T < FAR)
    order = np.argsort(row >= size - 2, kind="stable")
    item, row = item[order], row[order]
    marginal = np.moveaxis(margins.influence[row, :, :, item], 0, 2).reshape(-1, points, len(item))
    if not nodes.suffice(marginal, totals[..., item].reshape(marginal.shape)):
        return None

    places = (codes * (size * patterns * count))[i]
    places += (single * count)[j]
    places += np.arange(count)[:, None]
    tables = nodes.totals(places, weights, size * size * patterns)
    tables = np.ascontiguousarray(tables).reshape(size, size, len(x), count)
    fit, paired = _correlations(margins, totals, tables, x, cells)
    shape = (size * size * patterns, points, count)
    if not nodes.suffice(paired.reshape(shape), tables.reshape(shape)):
        return None

    influence = np.empty((len(item) + count, len(weights)))
    of_items = (single * len(item))[item] + np.arange(len(item))[:, None]
    nodes.at_rows(marginal, of_items, influence[: len(item)])
    nodes.at_rows(paired.reshape(shape), places, influence[len(item) :])
    information = (tables[:-1, :-1] * fit.scores**2).sum(axis=(0, 1, 2))
    pairs.scale_influence(influence[len(item) :], information)
    values = np.append(margins.values[row, item], fit.rho)
    return Steps(values, influence, np.asarray(fit.filled), item[row < size - 2])


def _correlations(
    margins: _Margins, totals: Array, tables: Array, x: Array, cells: Array
) -> tuple[pairs.PairFit, Array]:
    """The fit, and each cell's score less what its answers do to the score through the margins."""
    answered, residuals, (i, j) = tables[:-1, :-1], margins.residuals, cells.T
    products = np.einsum("abkp,akp,bkp->p", answered, residuals[..., i], residuals[..., j])
    squares = (totals[:-1] * residuals**2).sum(axis=(0, 1)) / totals[:-1].sum(axis=(0, 1))
    start = pairs.first_guess(
        ratio(products, answered.sum(axis=(0, 1, 2))), squares[i] * squares[j]
    )
    thresholds, slopes = np.split(margins.values, [len(answered) - 1])
    limits = thresholds[:, None] - x @ slopes
    fit = fit_tables(answered, np.array([limits[..., i], limits[..., j]]), start)

    adjusted, weighted = np.zeros(tables.shape), answered * fit.scores
    adjusted[:-1, :-1] = fit.scores
    for side, items in enumerate((i, j)):
        lower, upper = (fit.by_margins[side] * weighted).sum(axis=2 - side)
        # A threshold is the upper limit of one category and the lower limit of the next.
        pulls = upper[:-1] + lower[1:]
        coupling = np.vstack([pulls.sum(axis=1), -x.T @ pulls.sum(axis=0)])
        moved = np.einsum("qp,qckp->ckp", coupling, margins.influence[..., items])
        adjusted -= moved[None] if side else moved[:, None]
    return fit, adjusted


def _codes(rows: Rows) -> tuple[Array, int]:
    """Codes (items, n) that count the chosen categories, and how many codes there are.

    The last code stands for a missing answer.
    """
    size, items = int(np.nanmax(rows.y)) + 2, rows.y.shape[1]
    answers = np.fmin(rows.y.T, size - 1).astype(np.intp, order="C")
    answers += size * np.arange(items)[:, None]
    totals = np.bincount(answers.ravel(), np.tile(rows.weights, items), items * size)
    ranks = np.maximum(np.cumsum(totals.reshape(items, size) > 0, axis=1) - 1, 0)
    ranks[:, -1] = size - 1
    return ranks.take(answers), size


def _proportions(totals: Array) -> _Margins:
    """Without covariates, from the weight (codes, 1, items) of each answer."""
    size, chosen = len(totals), totals[:-1, 0]
    weight = chosen.sum(axis=0)
    below, exists = np.cumsum(chosen, axis=0)[:-1] / weight, chosen[1:] > 0
    thresholds = np.where(exists, ndtri(np.where(exists, below, 0.5)), FAR)
    heights = np.zeros((size, len(weight)))
    heights[1:-1] = density(thresholds)
    excess = np.tri(size - 2, size)[:, :, None] - below[:, None]
    excess[:, -1] = 0.0
    influence = ratio(excess, (weight * heights[1:-1])[:, None])
    residuals = ratio(heights[:-1] - heights[1:], chosen / weight)
    return _Margins(thresholds, influence[:, :, None], residuals[:, None])


def _regressions(totals: Array, x: Array) -> _Margins:
    """As `probit_margin`, for all items at once. Only whole Newton steps are taken."""
    (size, nodes, items), count = totals.shape, len(totals) - 2
    start = _proportions(totals.sum(axis=1, keepdims=True)).values
    values = np.vstack([start, np.zeros((x.shape[1], items))]).T
    unused = np.eye(values.shape[1]) * (values >= FAR)[:, None]
    # The derivatives (size, nodes, parameters) of the limits, of which the outer ones are infinite.
    jacobian = np.zeros((size, nodes, values.shape[1]))
    jacobian[1:-1, :, :count], jacobian[1:-1, :, count:] = np.eye(count)[:, None], -x
    flat = jacobian.reshape(size * nodes, -1)
    weights = np.moveaxis(totals[:-1], 2, 0)
    for _ in range(_MOST_STEPS):
        limits = (values @ flat.T).reshape(items, size, nodes)
        limits[:, 0], limits[:, -1] = -FAR, FAR
        heights, probability = density(limits), between(limits[:, :-1], limits[:, 1:])
        scores = np.diff(heights[..., None] * jacobian, axis=1) / probability[..., None]
        scores = np.where(weights[..., None] != 0, scores, 0.0).reshape(items, -1, flat.shape[1])
        weighted = transposed(scores) * weights.reshape(items, 1, -1)
        bread = weighted @ scores + unused
        bend = -np.diff(weights / probability, axis=1, prepend=0, append=0) * limits * heights
        information = bread + (flat.T * bend.reshape(items, 1, -1)) @ flat
        step = np.linalg.solve(information, weighted.sum(axis=2, keepdims=True))[..., 0]
        if np.abs(step @ flat.T).max() < 1e-8 and regular(bread).all():
            influence = np.zeros((flat.shape[1], size, nodes, items))
            by_item = np.linalg.solve(bread, transposed(scores))
            influence[:, :-1] = np.moveaxis(by_item.reshape(items, -1, size - 1, nodes), 0, 3)
            residuals = np.where(weights != 0, -np.diff(heights, axis=1) / probability, 0.0)
            return _Margins(values.T, influence, np.moveaxis(residuals, 0, 2))
        values += step
    raise np.linalg.LinAlgError
