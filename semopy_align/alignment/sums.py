"""Each group's sums of the loss over all other groups, by pairs or on a grid.

A parameter's values are points on a line, and the loss of a pair depends on their distance alone.
So the points can be spread on a grid by cubic splines, and all sums come from one convolution. That
takes a time that is linear in the groups.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.fft import irfft, rfft

from semopy_align.alignment.loss import Component, PairLoss, differences
from semopy_align.support.arrays import Array, chunks, sum_by, transposed

# Nodes within sqrt(epsilon). They put a minimum within about 1e-3 and 1e-7 of the exact one.
ROUGH, FINE = 3, 40
# The weights of a point's four nodes, as polynomials in its place between the middle two.
_SPLINE = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
_NODES = np.arange(4)[:, None]
# The pairs that cost as much as a point on a grid, and as one of its nodes.
_POINT_COST, _NODE_COST = 12, 6
_CACHE = 40_000
# Chebyshev's points in a panel of width sqrt(epsilon), which interpolate the loss to about 1e-12.
_ANGLES = np.pi * (np.arange(19) + 0.5) / 19
_CARDINAL = np.linalg.inv(chebvander(np.cos(_ANGLES), len(_ANGLES) - 1))


class Sums(NamedTuple):
    """All but `value` (points,) are (points, parameters, groups).

    Attributes:
        pull: The derivative of the loss by each compared value.
        upper, exact: Each value's sums of f'/d and of f'' over its pairs, and with itself.
    """

    value: Array
    pull: Array
    upper: Array
    exact: Array


def pair_sums(loss: PairLoss, values: Array, nodes: int | None = None) -> Sums:
    """With `nodes`, they are as precise as such a grid, which is used where it is faster."""
    component, rows = loss.component, values.reshape(-1, values.shape[2])
    weight = loss.weight[None].repeat(len(values), axis=0).reshape(rows.shape)
    out = np.empty((4, *rows.shape))
    # Single precision would round a sharper loss away.
    precision = np.float32 if nodes == ROUGH and component.epsilon >= 1e-6 else np.float64
    for some, grid in _plan(component, rows, nodes, rows.shape[1]):
        if grid is None:
            chunk = rows[some].astype(precision), weight[some].astype(precision)
            out[:, some] = (_exactly if nodes is None else _by_pairs)(component, *chunk)
        else:
            out[:, some] = grid.sums(rows[some], weight[some].astype(precision))
    out *= weight
    out = out.reshape(4, *values.shape)
    return Sums((out[0].sum(axis=(1, 2)) - loss.with_itself) / 2, out[1], out[2], out[3])


def group_shares(loss: PairLoss, values: Array) -> Array:
    """(parameters, groups): each group takes half of the loss of its pairs."""
    sums = _exactly(loss.component, values, loss.weight)[0]
    return loss.less_itself(sums[..., None], values[..., None], values)[..., 0] / 2


def roughly_against(loss: PairLoss, trials: Array, values: Array) -> Array:
    """As `PairLoss.against`, on a grid where that is faster."""
    rows = trials.reshape(len(trials), -1)
    plan = list(_plan(loss.component, np.hstack([values, rows]), 2 * ROUGH, values.shape[1]))
    if any(grid is None for _, grid in plan):
        return loss.against(trials, values)
    out = np.empty(rows.shape)
    for some, grid in plan:
        assert grid
        out[some] = grid.loss_at(rows[some], values[some], loss.weight[some])
    return loss.less_itself(out.reshape(trials.shape), trials, values)


def _plan(
    component: Component, rows: Array, nodes: int | None, groups: int
) -> Iterator[tuple[Array | slice, _Grid | None]]:
    """Rows that share a grid, or have none. A few that lie wide apart do not slow the rest."""
    points = rows.shape[1]
    affordable = points * (groups - _POINT_COST) / _NODE_COST
    if nodes is None or affordable < 50 * nodes:
        yield slice(None), None
        return
    spacing = math.sqrt(component.epsilon) / nodes
    first = np.floor(rows.min(axis=1, keepdims=True) / spacing)
    spans = rows.max(axis=1) / spacing - first[:, 0] + 12
    left = spans <= affordable
    if not left.all():
        yield np.flatnonzero(~left), None
    while left.any():
        alike = np.flatnonzero(left & (spans <= max(4 * spans[left].min(), points, 200)))
        left[alike] = False
        size = 2 ** math.ceil(math.log2(2 * spans[alike].max()))
        size = size * 3 // 4 if size * 3 // 8 >= spans[alike].max() else size
        for part in chunks(len(alike), 3 * points + size, 3 * _CACHE):
            yield alike[part], _Grid(component, spacing, first[alike[part]], size)


def _exactly(component: Component, rows: Array, weight: Array) -> Array:
    """As `_by_pairs`. Where values crowd, the points of their panel stand for them all."""
    if rows.shape[1] < 20 * len(_ANGLES):
        return _by_pairs(component, rows, weight)
    out, width = np.empty((4, *rows.shape)), math.sqrt(component.epsilon)
    for k, (values, weights) in enumerate(zip(rows, weight)):
        place, panel = np.modf((values - values.min()) / width)
        used, panel, counts = np.unique(panel, return_inverse=True, return_counts=True)
        is_crowded = counts > len(_ANGLES)
        inside = is_crowded[panel]
        panel = (is_crowded.cumsum() - 1)[panel[inside]]
        shares = chebvander(2 * place[inside] - 1, len(_ANGLES) - 1) @ _CARDINAL
        points = values.min() + width * (used[is_crowded, None] + (1 + np.cos(_ANGLES)) / 2)
        pooled = sum_by(panel, shares * weights[inside, None], len(points))
        few = np.append(points, values[~inside]), np.append(pooled, weights[~inside])
        sums = _by_pairs(component, few[0][None], few[1][None])[:, 0]
        at_points = sums[:, : points.size].reshape(4, *points.shape)
        out[:, k, inside] = np.einsum("sgj,gj->sg", at_points[:, panel], shares)
        out[:, k, ~inside] = sums[:, points.size :]
    return out


def _by_pairs(component: Component, rows: Array, weight: Array) -> Array:
    """(4, rows, groups): the sums of f, f', f'/d and f'', each times the other group's weight."""
    count, groups = rows.shape
    out, cache = np.zeros((4, count, groups, 1), rows.dtype), _CACHE * 8 // rows.itemsize
    # One buffer serves all chunks, since fresh memory costs as much as the arithmetic.
    buffer = np.empty(4 * min(max(cache, groups), count * groups * groups), rows.dtype)
    for some in chunks(count, groups * groups, cache):
        column = weight[some, :, None]
        # A pair across two chunks is computed once, and counted for both of its groups.
        for strip in chunks(groups, groups, cache):
            shape = (4, *rows[some, strip].shape, groups - strip.start)
            pairs = buffer[: math.prod(shape)].reshape(shape)
            differences(rows[some, strip], rows[some, strip.start :], pairs[1])
            out[:, some, strip] += component.terms(pairs) @ column[:, strip.start :]
            if strip.stop < groups:
                later = transposed(pairs[..., strip.stop - strip.start :]) @ column[:, strip]
                later[1] *= -1
                out[:, some, strip.stop :] += later
    return component.finish(out[..., 0])


@dataclass(frozen=True, eq=False)
class _Grid:
    """Each row has `size` nodes from its `first`. Half stay empty, as the convolution wraps."""

    component: Component
    spacing: float
    first: Array
    size: int

    def _places(self, rows: Array) -> tuple[Array, Array]:
        """Each point's four nodes (4, points), and its place between the middle two."""
        x = rows / self.spacing
        below = np.floor(x)
        x -= below
        below += np.arange(len(rows))[:, None] * self.size - self.first
        return below.astype(np.intp).ravel() + _NODES, x.ravel()

    def _fields(self, nodes: Array, x: Array, weight: Array) -> Array:
        """(2, all nodes): the splines of the sums of f and of f'/d, in the weights' precision."""
        powers = np.empty(nodes.shape)
        powers[0] = weight.ravel()
        for p in range(3):
            np.multiply(powers[p], x, out=powers[p + 1])
        spread = np.bincount(nodes.ravel(), (_SPLINE @ powers).ravel(), len(weight) * self.size)
        spectra = _spectra(self.component, self.spacing, self.size)
        spectrum = rfft(spread.reshape(-1, self.size).astype(weight.dtype, copy=False))
        return irfft(spectrum * spectra.astype(weight.dtype), self.size).reshape(2, -1)

    def sums(self, rows: Array, weight: Array) -> Array:
        """As `_by_pairs`. The derivatives are those of the interpolated loss, so they agree."""
        nodes, x = self._places(rows)
        value, upper = self._fields(nodes, x, weight)
        a, b, c, d = _SPLINE.T.astype(value.dtype) @ value.take(nodes)
        x = x.astype(value.dtype, copy=False)
        d *= x
        c += d
        b += c * x
        c += d
        out = np.empty((4, len(x)))
        out[0], out[1] = a + b * x, (b + c * x) / self.spacing
        out[2], out[3] = upper.take(nodes[1]), (c + d) * (2 / self.spacing**2)
        return out.reshape(4, *rows.shape)

    def loss_at(self, trials: Array, rows: Array, weight: Array) -> Array:
        value = self._fields(*self._places(rows), weight)[0]
        nodes, x = self._places(trials)
        a, b, c, d = _SPLINE.T @ value.take(nodes)
        return (a + x * (b + x * (c + x * d))).reshape(trials.shape)


@lru_cache(maxsize=32)
def _spectra(component: Component, spacing: float, size: int) -> Array:
    """(2, 1, frequencies) of f and f'/d. That of f undoes the smoothing by two splines."""
    distances = spacing * np.minimum(np.arange(size), size - np.arange(size))
    spectra = rfft(component.derivatives(distances)[[0, 2]]).real
    spectra[0] /= ((2 + np.cos(2 * np.pi * np.arange(size // 2 + 1) / size)) / 3) ** 2
    return spectra[:, None]
