"""The chain rule from the quadrature's coefficients to the model's parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from semopy_align.estimation.marginal.answers import Derivatives, Integral
from semopy_align.estimation.marginal.items import OrderedItems, Prior
from semopy_align.estimation.shared.implied import Directions, Implied
from semopy_align.support.arrays import Array, transposed

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel

_ROUNDING = 1e-12


class Chain:
    """The coefficients are A T: the paths to the ordered items, times T = [root, means].

    If the predictors' covariance moves to L (I + X) L', its Cholesky factor moves to
    L (I + lower(X - Y Y')), up to second order. Here Y is lower(X), the triangle with half the
    diagonal. Unlike other roots, this one keeps specific factors apart.
    """

    def __init__(self, model: GroupModel, ordered: OrderedItems, implied: Implied) -> None:
        cells, layout = model.cells, ordered.layout
        self._items = ordered.items
        self._thresholds = ordered.thresholds[:, None] == model.free
        to_ordered = layout.is_ordered(cells.row)
        self._outer = np.flatnonzero(cells.is_path & to_ordered)
        self._inner = np.flatnonzero((cells.is_path | cells.is_covariance) & ~to_ordered)
        self._item = np.searchsorted(ordered.items, cells.row[self._outer])

        # The variables other than ordered items, and how each inner parameter moves them.
        self._others = np.flatnonzero(~layout.is_ordered(np.arange(layout.constant + 1)))
        self._source = np.searchsorted(self._others, cells.col[self._outer])
        self._implied = implied.of(self._others)
        self._directions = self._implied.directions[self._inner]

    def jacobian(self, prior: Prior) -> Array:
        """(thresholds and coefficients, parameters)"""
        return self._jacobian(prior, _Moves(self._directions, prior, self._others))

    def _jacobian(self, prior: Prior, moves: _Moves) -> Array:
        columns = np.hstack([moves.root, prior.means[self._others]])
        by_parameters = np.zeros((self._thresholds.shape[1], len(self._items), columns.shape[1]))
        by_parameters[self._inner] = moves.times(prior.paths[self._items][:, self._others])
        by_parameters[self._outer, self._item] = columns[self._source]
        flat = by_parameters.reshape(len(by_parameters), columns.shape[1] * len(self._items))
        return np.vstack([self._thresholds, flat.T])

    def apply(self, prior: Prior, integral: Integral, weights: Array) -> Derivatives:
        moves, d = _Moves(self._directions, prior, self._others), self._directions
        jacobian, items = self._jacobian(prior, moves), len(self._items)
        sizes = np.abs(jacobian)
        wanted = (sizes[len(self._thresholds) :] > _ROUNDING * sizes.max(axis=0)).any(axis=1)
        reduced = integral.derivatives(weights, wanted.reshape(items, -1))

        # The rest of the Hessian is the gradient times the coefficients' second derivatives.
        gradient = (weights @ reduced.scores)[len(self._thresholds) :].reshape(items, -1)
        factors, paths = len(prior.unknown), prior.paths[self._items][:, self._others]
        by_means = moves.rest.T @ paths.T @ gradient[:, factors:]
        by_lower = _lower(moves.root.T @ paths.T @ gradient[:, :factors])
        by_lower = (by_lower + by_lower.T) / 2
        by_root = moves.whitening.T @ by_lower @ moves.whitening
        half = np.zeros((jacobian.shape[1],) * 2)
        sources = moves.times(np.eye(len(self._others))[self._source])
        half[self._outer[:, None], self._inner] = np.vecdot(sources, gradient[self._item]).T
        among = np.tensordot(by_lower @ moves.lower, moves.lower, axes=([1, 2], [1, 2]))
        precision = prior.precision[self._others][:, self._others]
        for one, partner, shift in ((d.u, d.v, moves.with_u), (d.v, d.u, moves.with_v)):
            pulled, weighted = by_means @ shift + by_root @ partner, precision @ one
            among += (d.u.T @ weighted) * (d.v.T @ pulled) + (d.v.T @ weighted) * (d.u.T @ pulled)
        half[self._inner[:, None], self._inner] = -among
        by_cov = by_means @ prior.pulls[self._others].T + by_root
        hessian = self._implied.curvature((by_cov + by_cov.T) / 2, by_means[:, : len(d.w)])
        hessian += half + half.T + jacobian.T @ reduced.hessian @ jacobian
        return Derivatives(reduced.scores @ jacobian, hessian)


class _Moves:
    """How each inner parameter moves T. The variables are those other than ordered items.

    Attributes:
        lower: (parameters, factors, factors), the Y.
        with_u, with_v: (regressors, parameters). Before conditioning, a parameter moves the means
            by the outer products of these with its directions u and v.
    """

    def __init__(self, directions: Directions, prior: Prior, others: Array) -> None:
        self._directions = d = directions
        self.root = np.zeros((len(others), len(prior.unknown)))
        self.root[np.searchsorted(others, prior.unknown)] = prior.root
        self.whitening, self.rest = prior.whitening[:, others], prior.rest[others][:, others]
        half = (self.whitening @ d.u).T[:, :, None] * (self.whitening @ d.v).T[:, None]
        self.lower = _lower(half + transposed(half))
        self.with_u, self.with_v = prior.pulls[others].T @ d.v, prior.pulls[others].T @ d.u
        self.with_u[: len(d.w)] += d.w

    def times(self, left: Array) -> Array:
        """(parameters, rows, columns) the moves of `left` @ T."""
        d, rest = self._directions, left @ self.rest
        means = (rest @ d.u).T[:, :, None] * self.with_u.T[:, None]
        means += (rest @ d.v).T[:, :, None] * self.with_v.T[:, None]
        return np.concatenate([left @ self.root @ self.lower, means], axis=2)


def _lower(matrices: Array) -> Array:
    size = matrices.shape[-1]
    return np.asarray(matrices * (np.tri(size) - np.eye(size) / 2))
