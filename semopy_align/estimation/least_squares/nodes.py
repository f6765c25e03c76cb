"""A few values of the covariates that stand in for all rows.

Given a row's answers, its scores are smooth functions of the covariates. So they are computed at
the nodes alone, and interpolated by polynomials through Chebyshev's points. Covariates with few
values need no interpolation: each combination of those is a pattern with nodes of its own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.sparse import csr_array

from semopy_align.support.arrays import Array, chunks

# For each interpolated covariate, in the order in which they are tried.
_POINTS = (12, 18, 28)
_MOST_POINTS = 400
# The most that a polynomial's two last terms may be, as a share of the function's usual size.
_NEGLIGIBLE = 1e-5
# Numbers that stay in the processor's cache.
_CACHE = 50_000


@dataclass(frozen=True)
class Nodes:
    """A table has the shape (*cells, nodes, columns). The nodes are each pattern's points.

    Attributes:
        x: (patterns, points, covariates)
        pattern: (n,) of each row.
        basis: (n, points) the share of each point in each row; the shares add up to 1.
        last_terms: (terms, points) give the last coefficients of the interpolating polynomial.
    """

    x: Array
    pattern: Array
    basis: Array
    last_terms: Array

    def totals(self, places: Array, weights: Array, cells: tuple[int, ...]) -> Array:
        """The table of the rows' weights, some of which are negative after interpolation.

        `places` (columns, n) are each row's flat positions in (*cells, patterns, columns).
        """
        (columns, n), points = places.shape, self.basis.shape[1]
        count = math.prod(cells) * len(self.x)
        if points == 1:
            totals: Array = np.zeros(count * columns)
            for part in chunks(columns, n, _CACHE):
                some = places[part]
                totals += np.bincount(some.ravel(), np.tile(weights, len(some)), len(totals))
        else:
            entries = np.ones(places.size), places.T.ravel(), np.arange(n + 1) * columns
            totals = csr_array(entries, (n, count * columns)).T @ (self.basis * weights[:, None])
        table = np.ascontiguousarray(totals.reshape(count, columns, points).swapaxes(1, 2))
        return table.reshape(*cells, len(self.x) * points, columns)

    def at_rows(self, table: Array, places: Array, out: Array) -> None:
        """Write the table's values into `out` (columns, n)."""
        points = self.basis.shape[1]
        values = self._by_points(table).swapaxes(1, 2).reshape(-1, points)
        if points == 1:
            values.take(places, out=out, mode="clip")  # the default mode would copy `out`
            return
        for part in chunks(len(self.basis), len(out) * points, _CACHE):
            out[:, part] = np.matvec(values.take(places.T[part], axis=0), self.basis[part]).T

    def suffice(self, table: Array, totals: Array) -> bool:
        """Whether the table is interpolated precisely in all cells that have rows."""
        if not len(self.last_terms):
            return True
        table, totals = self._by_points(table), self._by_points(totals)
        squares = np.abs((totals * table**2).sum(axis=(0, 1)) / totals.sum(axis=(0, 1)))
        last = np.abs(self.last_terms @ table) * totals.any(axis=1, keepdims=True)
        return bool((last <= _NEGLIGIBLE * np.sqrt(squares)).all())

    def _by_points(self, table: Array) -> Array:
        count = math.prod(table.shape[:-2]) * len(self.x)
        return table.reshape(count, self.basis.shape[1], table.shape[-1])


def ever_finer(x: Array, most: float) -> Iterator[Nodes]:
    """Nodes for the covariates x (n, covariates), while there are at most `most`."""
    pattern, smooth = np.zeros(len(x), dtype=np.intp), []
    for column, values in enumerate(x.T):
        if len(distinct := np.unique(values)) > _POINTS[0]:
            smooth.append(column)
        else:
            crossed = pattern * len(distinct) + np.searchsorted(distinct, values)
            pattern = (np.cumsum(np.bincount(crossed) > 0) - 1)[crossed]
    patterns = np.empty((pattern.max() + 1, 1, x.shape[1]))
    patterns[pattern, 0] = x
    for count in _POINTS if smooth else (1,):
        points = count ** len(smooth)
        if points > _MOST_POINTS or len(patterns) * points > max(most, 1):
            return
        nodes = Nodes(patterns, pattern, np.ones((len(x), 1)), np.empty((0, 1)))
        for column in smooth:
            nodes = _crossed(nodes, x[:, column], column, count)
        yield nodes


def _crossed(nodes: Nodes, values: Array, column: int, count: int) -> Nodes:
    """With each point at `count` values of one more covariate."""
    centre, radius = (values.max() + values.min()) / 2, np.ptp(values) / 2
    points, before = chebpts1(count), nodes.basis.shape[1]
    coefficients = np.linalg.inv(chebvander(points, count - 1))
    shares = chebvander((values - centre) / radius, count - 1) @ coefficients
    x = np.repeat(nodes.x, count, axis=1)
    x[:, :, column] = np.tile(centre + radius * points, before)
    basis = (nodes.basis[:, :, None] * shares[:, None, :]).reshape(len(values), -1)
    last = [np.kron(nodes.last_terms, np.eye(count)), np.kron(np.eye(before), coefficients[-2:])]
    return Nodes(x, nodes.pattern, basis, np.vstack(last))
