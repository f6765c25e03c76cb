"""The chain rule from the quadrature's coefficients to the model's parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from semopy_align.estimation.marginal.answers import Derivatives
from semopy_align.estimation.marginal.items import OrderedItems, Prior
from semopy_align.estimation.shared.implied import Implied
from semopy_align.support.arrays import Array, transposed

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel


class Chain:
    """The coefficients are A T: the paths to the ordered items, times T = [root, means].

    Any root of the predictors' covariance gives the same likelihood. If the covariance moves to
    L (I + X) L', we take L (I + X / 2 - X^2 / 8), whose derivatives are plain.
    """

    def __init__(self, model: GroupModel, ordered: OrderedItems, implied: Implied) -> None:
        cells, layout = model.cells, ordered.layout
        self._items = ordered.items
        self._thresholds = ordered.thresholds[:, None] == model.free
        to_ordered = layout.is_ordered(cells.row)
        self._outer = np.flatnonzero(cells.is_path & to_ordered)
        self._inner = np.flatnonzero((cells.is_path | cells.is_covariance) & ~to_ordered)
        self._item = np.searchsorted(ordered.items, cells.row[self._outer])
        self._source = cells.col[self._outer]

        # The variables other than ordered items, and how each inner parameter moves them.
        self._others = np.flatnonzero(~layout.is_ordered(np.arange(layout.constant + 1)))
        self._implied = implied.of(self._others)
        d = self._implied.directions[self._inner]
        half = d.u.T[:, :, None] * d.v.T[:, None]
        self._by_cov = half + transposed(half)
        self._by_slopes = d.u.T[:, :, None] * d.w.T[:, None]

    def _root(self, prior: Prior) -> Array:
        root = np.zeros((len(self._others), len(prior.unknown)))
        root[np.searchsorted(self._others, prior.unknown)] = prior.root
        return root

    def _moves(self, prior: Prior) -> tuple[Array, Array]:
        """How each inner parameter moves the means before conditioning, and how it moves T."""
        others, moved = self._others, self._by_cov
        whitening, rest = prior.whitening[:, others], prior.rest[np.ix_(others, others)]
        shifts = moved @ prior.pulls[others]
        shifts[:, :, : self._by_slopes.shape[2]] += self._by_slopes
        by_root = self._root(prior) @ whitening @ moved @ whitening.T / 2
        return shifts, np.concatenate([by_root, rest @ shifts], axis=2)

    def jacobian(self, prior: Prior) -> Array:
        """(thresholds and coefficients, parameters)"""
        others, slopes = self._others, self._moves(prior)[1]
        item_parameters = np.hstack([self._root(prior), prior.means[others]])
        by_parameters = np.zeros((self._thresholds.shape[1], len(self._items), slopes.shape[2]))
        by_parameters[self._inner] = prior.paths[np.ix_(self._items, others)] @ slopes
        by_parameters[self._outer, self._item] = item_parameters[
            np.searchsorted(others, self._source)
        ]
        flat = by_parameters.reshape(
            len(by_parameters), item_parameters.shape[1] * len(self._items)
        )
        return np.vstack([self._thresholds, flat.T])

    def apply(self, prior: Prior, reduced: Derivatives, weights: Array) -> Derivatives:
        others, inner, outer = self._others, self._inner, self._outer
        moved, (factors, columns) = self._by_cov, (len(prior.unknown), self._by_slopes.shape[2])
        rest, precision = (x[np.ix_(others, others)] for x in (prior.rest, prior.precision))
        pulls, whitening = prior.pulls[others], prior.whitening[:, others]
        paths = prior.paths[np.ix_(self._items, others)]
        source, root = np.searchsorted(others, self._source), self._root(prior)
        (shifts, slopes), jacobian = self._moves(prior), self.jacobian(prior)

        # The rest of the Hessian is the gradient times the coefficients' second derivatives.
        gradient = (weights @ reduced.scores)[len(self._thresholds) :].reshape(len(paths), -1)
        by_means = rest.T @ paths.T @ gradient[:, factors:]
        by_root = whitening.T @ root.T @ paths.T @ gradient[:, :factors] @ whitening
        by_root = (by_root + by_root.T) / 2
        half = np.zeros((jacobian.shape[1],) * 2)
        half[outer[:, None], inner] = np.einsum(
            "ac,bac->ab", gradient[self._item], slopes[:, source]
        )
        between = precision + whitening.T @ whitening / 4
        half[inner[:, None], inner] = -_inner_products(moved @ by_means, precision @ shifts)
        half[inner[:, None], inner] -= _inner_products(moved @ by_root, between @ moved) / 2
        by_cov = by_means @ pulls.T + by_root / 2
        hessian = self._implied.curvature((by_cov + by_cov.T) / 2, by_means[:, :columns])
        hessian += half + half.T + jacobian.T @ reduced.hessian @ jacobian
        return Derivatives(reduced.scores @ jacobian, hessian)


def _inner_products(first: Array, second: Array) -> Array:
    """Between all matrices of one stack and all of another."""
    return np.tensordot(first, second, axes=([1, 2], [1, 2]))
