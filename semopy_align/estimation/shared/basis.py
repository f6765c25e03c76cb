"""The parameters of the saturated model of continuous items, and the derivatives by them."""

import math
from functools import cached_property, lru_cache

import numpy as np

from semopy_align.estimation.shared.implied import Directions
from semopy_align.estimation.shared.normal import NormalPoint
from semopy_align.support.arrays import Array, chunks, submatrix, symmetrized

# Up to so many pairs of items, sums for all of them take little room.
_FEW_PAIRS = 1_000


class Basis:
    """The saturated model's directions, orthonormal in a complete row's information at a point.

    A pair of items that no row has together gets none, and then they are only nearly so. Each
    direction belongs to two whitened variables: an item, and an item or a covariate.
    """

    def __init__(self, point: NormalPoint) -> None:
        data, cov, self._point = point.data, point.cov, point
        self._items = np.linalg.cholesky(cov if data.together.all() else np.diag(np.diag(cov)))
        # Upper triangular, so that the last direction of each item is its mean.
        self._covariates = np.linalg.cholesky(data.xx[::-1, ::-1])[::-1, ::-1]
        i, j = np.nonzero(np.triu(data.together))
        item, column = np.indices(point.slopes.shape).reshape(2, -1)
        self._i, self._j = np.concatenate([i, item]), np.concatenate([j, len(cov) + column])
        self._halves = np.where(self._i == self._j, math.sqrt(0.5), 1.0)

    @cached_property
    def directions(self) -> Directions:
        items = len(self._items)
        both = np.zeros((items + len(self._covariates),) * 2)
        both[:items, :items], both[items:, items:] = self._items, np.linalg.inv(self._covariates).T
        second = both[:, self._j] * self._halves
        return Directions(self._items[:, self._i], second[:items], second[items:])

    def coordinates(self, d: Directions) -> Array:
        """(directions, parameters)"""
        u, v = np.linalg.solve(self._items, d.u), np.linalg.solve(self._items, d.v)
        u, v = np.vstack([u, 0 * d.w]), np.vstack([v, self._covariates.T @ d.w])
        return (u[self._i] * v[self._j] + u[self._j] * v[self._i]) * self._halves[:, None]

    def in_baseline(self) -> Array:
        """(directions,) the variances and means, if the point has unrelated items."""
        return (self._i == self._j) | (self._j == len(self._items) + len(self._covariates) - 1)

    def derivatives(self) -> tuple[Array, Array]:
        """As the point's `scores` and `hessian` along the directions, but far quicker.

        Let b be a row's whitened variables, and Q the whitened precision of the items that it has.
        Its scores are the cells of b b' - Q. Each cell of its Hessian adds up four products of a
        cell of Q with one of b b' - Q / 2, and one product of matrices sums them over all patterns.
        """
        point, i, j, items = self._point, self._i, self._j, len(self._items)
        # In a booklet design, the sums would be mostly for pairs that have no direction.
        if math.comb(items + 1, 2) > max(len(i), _FEW_PAIRS):
            return point.scores(self.directions), point.hessian(self.directions)
        weights, incomplete = point.data.sample.require_rows().weights, point.data.sample.incomplete
        whitening, b = point.precision @ self._items, point.residuals()
        b[:items], b[items:] = whitening.T @ b[:items], np.linalg.inv(self._covariates) @ b[items:]
        cell, first, second = _cells(len(b))
        # The items' cells come first. The next one stands for all others, where Q is 0.
        count, whole = cell[0, items], self._items.T @ whitening
        of_items, distinct = np.minimum(cell, count), (first[:count], second[:count])
        sums, precisions = np.zeros((count + 1, len(first))), []

        def add(q: Array, moments: Array, totals: Array) -> None:
            precisions.append(q := q[:, *distinct])
            moments[:, :count] -= totals[:, None] / 2 * q
            sums[:count] += q.T @ moments

        complete, pattern = weights.copy(), np.zeros(len(weights), dtype=int)
        complete[incomplete] = 0.0
        add(whole[None], ((b * complete) @ b.T)[None, first, second], complete.sum(keepdims=True))
        for some, numbers, lost in point.filled.lost_precision(whitening) if point.filled else ():
            rows, starts = incomplete[some], np.flatnonzero(np.diff(numbers, prepend=-1))
            pattern[rows], roots = pattern.max() + 1 + numbers, b[:, rows] * np.sqrt(weights[rows])
            moments = np.add.reduceat(roots[first] * roots[second], starts, axis=1).T
            add(whole - lost, moments, np.add.reduceat(weights[rows], starts))

        def summed(of_q: tuple[Array, Array], of_b: tuple[Array, Array]) -> Array:
            return sums.take(submatrix(of_items * len(first), *of_q) + submatrix(cell, *of_b))

        hessian = symmetrized(summed((i, j), (j, i)))
        hessian += summed((i, i), (j, j)) + summed((j, j), (i, i))
        by_pattern = np.vstack(precisions).T[cell[i, j][j < items]]
        return self._scores(b, by_pattern, pattern), hessian * self._halves * self._halves[:, None]

    def _scores(self, b: Array, precisions: Array, pattern: Array) -> Array:
        """`precisions` (pairs of items, patterns) are the cells of Q."""
        scores = np.empty((len(self._i), b.shape[1]))
        # A few directions at a time, which stay in the processor's cache.
        for some in chunks(len(scores), b.shape[1], 20_000):
            np.multiply(b[self._i[some]], b[self._j[some]], out=scores[some])
            scores[some][: len(precisions[some])] -= precisions[some].take(pattern, axis=1)
        scores[self._i == self._j] *= math.sqrt(0.5)
        return scores.T


@lru_cache(maxsize=4)
def _cells(size: int) -> tuple[Array, Array, Array]:
    """The numbers of a symmetric matrix's distinct cells, and the row and the column of each."""
    second, first = np.tril_indices(size)
    cell = np.empty((size, size), dtype=int)
    cell[first, second] = cell[second, first] = np.arange(len(first))
    return cell, first, second
