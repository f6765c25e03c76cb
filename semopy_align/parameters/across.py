"""The covariance of one parameter's estimates in many groups, without an entry for each pair."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semopy_align.support.arrays import Array, symmetrized


@dataclass(frozen=True, eq=False)
class Across:
    """diag(apart) + left @ right.T + right @ left.T

    It can stand for that matrix in `cov.diagonal()`, `cov @ weights` and the usual indexing.
    """

    apart: Array
    left: Array
    right: Array

    @cached_property
    def _variances(self) -> Array:
        return self.apart + 2 * np.einsum("gr,gr->g", self.left, self.right)

    def diagonal(self) -> Array:
        return self._variances

    def __matmul__(self, weights: Array) -> Array:
        shared = self.left @ (weights @ self.right) + self.right @ (weights @ self.left)
        return self.apart * weights + shared

    def __getitem__(self, index: Array | tuple[Array, Array | slice]) -> Array:
        """The rows of some groups, in all columns or a slice; or the entries of some pairs."""
        left, right = self.left, self.right
        g, h = index if isinstance(index, tuple) else (index, slice(None))
        if not isinstance(h, slice):
            return self.apart[g] * (g == h) + (left[g] * right[h] + right[g] * left[h]).sum(axis=1)
        rows = left[g] @ right[h].T
        rows += right[g] @ left[h].T
        i, j = np.nonzero(g[:, None] == np.arange(len(left))[h])
        rows[i, j] += self.apart[g[i]]
        return rows

    def whole(self) -> Array:
        matrix = symmetrized(self.left @ self.right.T)
        matrix.flat[:: len(matrix) + 1] += self.apart
        return matrix
