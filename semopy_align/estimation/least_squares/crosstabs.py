"""Polychoric correlations from the pairs' tables, whose neighbouring cells share their corners.

Tables have the shape (categories, categories, nodes, pairs). Without covariates there is one node.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from semopy_align.estimation.least_squares.margins import OrderedMargin
from semopy_align.estimation.least_squares.pairs import PairFit, fit_rectangles, is_short, maximize
from semopy_align.estimation.shared.probabilities import FAR, bivariate_cdf, density
from semopy_align.support.arrays import Array

# A cell is a difference of four corners, each exact to 1e-13. A pair with a less probable answer,
# or a stronger correlation, is left to the slower method in which nothing cancels.
_LEAST_PROBABILITY, _STRONGEST = 1e-6, 0.95


def polychoric_from_tables(
    first: Sequence[OrderedMargin], second: Sequence[OrderedMargin], weights: Array, start: Array
) -> PairFit:
    """Without covariates, the rows in a cell of the pair's table share one rectangle."""
    pairs, size = len(first), 1 + max(m.categories for m in (*first, *second))
    cell = np.array([a.codes * size + b.codes for a, b in zip(first, second)])
    cell = cell * pairs + np.arange(pairs)[:, None]
    tables: Array = np.bincount(cell.ravel(), np.tile(weights, pairs), pairs * size * size)
    thresholds = np.full((2, size - 1, 1, pairs), FAR)
    for side, margins in zip(thresholds, (first, second)):
        for column, margin in zip(side[:, 0].T, margins):
            column[: margin.categories - 1] = margin.values
    fit = fit_tables(tables.reshape(size, size, 1, pairs), thresholds, start)
    by_margins = fit.by_margins.reshape(2, 2, -1).take(cell, axis=2)
    return PairFit(fit.rho, fit.scores.take(cell), by_margins, fit.filled)


def fit_tables(tables: Array, thresholds: Array, start: Array) -> PairFit:
    """With derivatives in the shape of the tables.

    `thresholds` (2, categories - 1, nodes, pairs) are padded with `FAR`. Cells past those have no
    answer.
    """
    size, _, nodes, pairs = tables.shape
    edges = np.full((2, size + 1, nodes, pairs), FAR)
    edges[:, 0], edges[:, 1:-1] = -FAR, thresholds
    real = edges[:, :-1] < FAR
    tables = tables * (real[0, :, None] & real[1])
    filled = (real[:, :, 0].sum(axis=1) == 2).all(axis=0) & (nodes == 1)
    if filled.any():
        filled &= (tables > 0).sum(axis=(0, 1, 2)) == 3
    for pair in np.flatnonzero(filled):
        _fill_empty_cell(tables[:2, :2, 0, pair])
    corners = _Corners(tables, edges)
    rho = maximize(corners.derivatives, start)
    scores, by_limits = corners.scores, corners.by_limits(rho)
    if len(rest := np.flatnonzero(corners.imprecise)):
        ends = np.stack([edges[:, :-1], edges[:, 1:]], axis=1)[..., rest]
        limits = np.array(np.broadcast_arrays(ends[0, :, :, None], ends[1, :, None]))
        limits = limits.reshape(2, 2, -1, len(rest)).swapaxes(2, 3)
        counts = tables[..., rest].reshape(-1, len(rest)).T
        rho[rest], *found = fit_rectangles(limits, counts, start[rest])
        for whole, part in zip((scores, by_limits), found):
            whole[..., rest] = part.swapaxes(-1, -2).reshape(*whole.shape[:-1], -1)
    return PairFit(rho, scores, by_limits, filled)


class _Corners:
    """The tables' log-likelihoods, from the distribution function at each pair of thresholds."""

    def __init__(self, tables: Array, edges: Array) -> None:
        self._tables, self._edges, self._counted = tables, edges, tables != 0
        below, finite = ndtr(edges), np.abs(edges) < FAR
        # This product is the distribution function wherever a limit is infinite.
        self._below = below[0, :, None] * below[1]
        inner = finite[0, :, None] & finite[1]
        self._inner = np.flatnonzero(inner)
        self._pair = self._inner % tables.shape[-1]
        self._h, self._k = (
            side[inner] for side in np.broadcast_arrays(edges[0, :, None], edges[1])
        )
        self._product, self._squares = self._h * self._k, self._h**2 + self._k**2
        self._independent, self._rho = self._below[inner], np.full(1, np.nan)
        self._height, self._rise = np.zeros((2, *inner.shape))
        self._latest = np.zeros((3, len(self._inner)))
        self.scores = self._inverse = np.zeros(tables.shape)
        self.imprecise = np.zeros(tables.shape[-1], dtype=bool)

    def _move(self, r: Array) -> None:
        rest, (below, before, rise_before) = 1 - r * r, self._latest
        distance = (self._squares - 2 * r * self._product) / rest
        height = np.exp(-distance / 2) / (2 * np.pi * np.sqrt(rest))
        rate, step = (r + self._product - r * distance) / rest, r - self._rho
        rise = height * rate
        below += step * ((before + height) / 2 + step * (rise_before - rise) / 12)
        if len(far := np.flatnonzero(~is_short(step, rate, rest))):
            below[far] = bivariate_cdf(self._h[far], self._k[far], r[far], self._independent[far])
        self._rho, self._latest[1], self._latest[2] = r, height, rise
        for grid, values in zip((self._below, self._height, self._rise), self._latest):
            grid.ravel()[self._inner] = values

    def derivatives(self, rho: Array) -> tuple[Array, Array]:
        self._move(rho[self._pair])
        self.imprecise |= np.abs(rho) > _STRONGEST
        probability = _cells(self._below)
        if (small := self._counted & (probability < _LEAST_PROBABILITY)).any():
            self.imprecise |= small.any(axis=(0, 1, 2))
        self._inverse = self._counted / np.maximum(probability, _LEAST_PROBABILITY)
        self.scores = _cells(self._height) * self._inverse
        bend = _cells(self._rise) * self._inverse - self.scores**2
        slope, curvature = (np.einsum("abkp,abkp->p", self._tables, x) for x in (self.scores, bend))
        # An imprecise pair stops where it is, so that the others need not wait for it.
        return np.where(self.imprecise, 1e-20, slope), np.where(self.imprecise, -1.0, curvature)

    def by_limits(self, rho: Array) -> Array:
        """The derivatives of each cell's log-probability by its items' lower and upper limits."""
        out, edges = np.empty((2, 2, *self._tables.shape)), self._edges
        r = rho[self._pair]
        for item, (at, other) in enumerate([(self._h, self._k), (self._k, self._h)]):
            # The derivative of a corner by this item's limit.
            heights = density(edges[item])
            heights = heights[None] if item else heights[:, None]
            others = edges[0, :, None] if item else edges[1, None]
            given = np.broadcast_to(others > 0, self._below.shape).astype(float, order="C")
            given.ravel()[self._inner] = ndtr((other - r * at) / np.sqrt(1 - r * r))
            along = np.diff(given * heights, axis=1 - item)
            lower, upper = (along[:, :-1], along[:, 1:]) if item else (along[:-1], along[1:])
            out[item, 0], out[item, 1] = -lower * self._inverse, upper * self._inverse
        return out


def _cells(corners: Array) -> Array:
    strips = corners[1:] - corners[:-1]
    return strips[:, 1:] - strips[:, :-1]


def _fill_empty_cell(table: Array) -> None:
    """Move half an observation into the empty cell of a 2 x 2 table, keeping its margins."""
    direction = np.array([[1.0, -1.0], [-1.0, 1.0]])
    direction *= direction[table == 0]
    table += direction * min(0.5, table[direction < 0].min() / 2)
