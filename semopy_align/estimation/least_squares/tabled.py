"""The first stage of ordered items alone, from the pairs' tables at a few nodes of covariates."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from semopy_align.data.samples import Rows
from semopy_align.estimation.least_squares import pairs
from semopy_align.estimation.least_squares.crosstabs import fit_tables
from semopy_align.estimation.least_squares.nodes import Nodes, ever_finer
from semopy_align.estimation.shared.checks import regular
from semopy_align.estimation.shared.probabilities import FAR, between, density
from semopy_align.support.arrays import Array, chunks, ratio, transposed

# With more cells in a pair's tables than this many for each row, the rows are the faster way.
_CELLS_PER_ROW = 2
_MOST_STEPS = 12
# Pairs times rows in a batch of groups, where a table's cell costs as much as 20 rows.
_AT_ONCE = 800_000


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


class _Paired(NamedTuple):
    """A cell's `scores` are less what its answers do to the correlation through the margins."""

    rho: Array
    filled: Array
    information: Array
    scores: Array


def tabled_steps(groups: Sequence[Rows], cells: Sequence[Array]) -> Iterator[Steps | None]:
    """For each group and its pairs. None where only the rows themselves will do."""
    if groups[0].x.shape[1] > 1:
        yield from map(_with_covariates, groups, cells)
        return
    # In a small table the time goes to calling NumPy, so several groups' are fitted together.
    size = max(map(_size, groups))
    cost = max((len(rows.y) + 20 * size**2) * len(pair) for rows, pair in zip(groups, cells))
    for part in chunks(len(groups), cost, _AT_ONCE):
        batch = [
            _Counts(rows, size, next(ever_finer(rows.x[:, :-1], 1)), pair)
            for rows, pair in zip(groups[part], cells[part])
        ]
        totals = np.concatenate([counts.totals for counts in batch], axis=2)
        margins = _proportions(totals)
        items = list(pairwise(np.cumsum([0, *(counts.totals.shape[2] for counts in batch)])))
        numbered = np.vstack([counts.cells + first for counts, (first, _) in zip(batch, items)])
        tables = np.concatenate([counts.tables for counts in batch], axis=3)
        paired = _correlations(margins, totals, tables, batch[0].x, numbered)
        between = pairwise(np.cumsum([0, *map(len, cells[part])]))
        for counts, of_items, of_pairs in zip(batch, items, between):
            yield counts.steps(
                _Margins(*(x[..., slice(*of_items)] for x in margins)),
                _Paired(*(x[..., slice(*of_pairs)] for x in paired)),
            )


def _with_covariates(rows: Rows, cells: Array) -> Steps | None:
    """None if the covariates need too many nodes, or a regression on them does not converge."""
    size = _size(rows)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        for nodes in ever_finer(rows.x[:, :-1], _CELLS_PER_ROW * len(rows.y) / (size - 1) ** 2):
            counts = _Counts(rows, size, nodes, cells)
            margins = _regressions(counts.totals, counts.x)
            item, row = _listed(margins)
            if nodes.suffice(_by_statistic(margins, item, row), counts.totals[..., item]):
                paired = _correlations(margins, counts.totals, counts.tables, counts.x, cells)
                if nodes.suffice(paired.scores, counts.tables):
                    return counts.steps(margins, paired)
    return None


class _Counts:
    """One group's weights of the answers at the nodes `x`, and where each row stands in them.

    Attributes:
        totals: (codes, nodes, items)
    """

    def __init__(self, rows: Rows, size: int, nodes: Nodes, cells: Array) -> None:
        self.cells, self._nodes, self._weights, self._size = cells, nodes, rows.weights, size
        patterns, points, covariates = nodes.x.shape
        self.x, self._codes = nodes.x.reshape(patterns * points, covariates), _codes(rows, size)
        self._single, items = self._codes * patterns + nodes.pattern, len(self._codes)
        places = self._single * items + np.arange(items)[:, None]
        self.totals = nodes.totals(places, rows.weights, (size,))

    @cached_property
    def _places(self) -> Array:
        (i, j), count = self.cells.T, len(self.cells)
        places = (self._codes * (self._size * len(self._nodes.x) * count))[i]
        places += (self._single * count)[j]
        places += np.arange(count)[:, None]
        return places

    @cached_property
    def tables(self) -> Array:
        """(codes, codes, nodes, pairs)"""
        return self._nodes.totals(self._places, self._weights, (self._size, self._size))

    def steps(self, margins: _Margins, paired: _Paired) -> Steps:
        item, row = _listed(margins)
        influence = np.empty((len(item) + len(self.cells), len(self._weights)))
        of_items, of_pairs = influence[: len(item)], influence[len(item) :]
        places = (self._single * len(item))[item] + np.arange(len(item))[:, None]
        self._nodes.at_rows(_by_statistic(margins, item, row), places, of_items)
        self._nodes.at_rows(paired.scores, self._places, of_pairs)
        pairs.scale_influence(of_pairs, paired.information)
        values = np.append(margins.values[row, item], paired.rho)
        return Steps(values, influence, paired.filled, item[row < self._size - 2])


def _listed(margins: _Margins) -> tuple[Array, Array]:
    """The item and the parameter of all thresholds, and then of all slopes."""
    item, row = np.nonzero(margins.values.T < FAR)
    order = np.argsort(row >= len(margins.residuals) - 1, kind="stable")
    return item[order], row[order]


def _by_statistic(margins: _Margins, item: Array, row: Array) -> Array:
    """(codes, nodes, statistics): the influence of an answer on these parameters."""
    return margins.influence[row, :, :, item].transpose(1, 2, 0)


def _correlations(
    margins: _Margins, totals: Array, tables: Array, x: Array, cells: Array
) -> _Paired:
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
    information = (weighted * fit.scores).sum(axis=(0, 1, 2))
    return _Paired(fit.rho, np.asarray(fit.filled), information, adjusted)


def _size(rows: Rows) -> int:
    """The number of codes, of which the last stands for a missing answer."""
    return int(np.nanmax(rows.y)) + 2


def _codes(rows: Rows, size: int) -> Array:
    """(items, n) that count the chosen categories."""
    items = rows.y.shape[1]
    answers = np.fmin(rows.y.T, size - 1).astype(np.intp, order="C")
    answers += size * np.arange(items)[:, None]
    totals = np.bincount(answers.ravel(), np.tile(rows.weights, items), items * size)
    ranks = np.maximum(np.cumsum(totals.reshape(items, size) > 0, axis=1) - 1, 0)
    ranks[:, -1] = size - 1
    return ranks.take(answers)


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
