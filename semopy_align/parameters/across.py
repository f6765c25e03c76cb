"""The covariances across groups of each of some parameters: as matrices, or as their factors."""

from abc import ABC, abstractmethod

import numpy as np

from semopy_align.support.arrays import Array, diagonal, transposed

# Up to so many groups, a matrix of all their pairs is quicker to use than its factors.
_FEW_GROUPS = 300


class Across(ABC):
    """Arrays start with (parameters, groups), as `variances` does."""

    variances: Array

    @staticmethod
    def of(apart: Array, left: Array, right: Array) -> Across:
        """For each parameter, diag(apart) + left @ right.T + right @ left.T"""
        if apart.shape[1] > _FEW_GROUPS:
            return Factors(apart, left, right)
        half = left @ transposed(right)
        matrices = half + transposed(half)
        np.einsum("kgg->kg", matrices)[...] += apart
        return Matrices(matrices)

    @abstractmethod
    def times(self, weights: Array) -> Array:
        """Each value's covariance with the weighted sum of its parameter's values."""

    @abstractmethod
    def rows(self, k: int, groups: Array, columns: slice = slice(None)) -> Array:
        """Some rows of one parameter's matrix."""


class Matrices(Across):
    def __init__(self, matrices: Array) -> None:
        self.matrices, self.variances = matrices, diagonal(matrices)

    def times(self, weights: Array) -> Array:
        return np.matvec(self.matrices, weights)

    def rows(self, k: int, groups: Array, columns: slice = slice(None)) -> Array:
        return self.matrices[k, groups, columns]


class Factors(Across):
    """Without an entry for each pair of groups."""

    def __init__(self, apart: Array, left: Array, right: Array) -> None:
        self._apart, self._left, self._right = apart, left, right
        self.variances = apart + 2 * np.vecdot(left, right)

    def times(self, weights: Array) -> Array:
        left, right = self._left, self._right
        shared = np.matvec(left, np.vecmat(weights, right))
        return self._apart * weights + shared + np.matvec(right, np.vecmat(weights, left))

    def rows(self, k: int, groups: Array, columns: slice = slice(None)) -> Array:
        left, right = self._left[k], self._right[k]
        rows = left[groups] @ right[columns].T
        rows += right[groups] @ left[columns].T
        i, j = np.nonzero(groups[:, None] == np.arange(len(left))[columns])
        rows[i, j] += self._apart[k, groups[i]]
        return rows

    def between(self, k: int, g: Array, h: Array) -> Array:
        """The entries of some pairs of different groups."""
        left, right = self._left[k], self._right[k]
        return np.vecdot(left[g], right[h]) + np.vecdot(right[g], left[h])
