"""What a few unknowns in each group, which depend on all groups, add to a covariance.

Its rank grows with the groups. So the large factors are kept for the unknowns and their inputs
alone, and are shared by every quantity that is derived later.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semopy_align.parameters.blocks import BlockMatrix, flat
from semopy_align.parameters.patches import Patches, run_of
from semopy_align.support.arrays import Array, transposed


@dataclass(frozen=True, eq=False)
class CoupledMatrix:
    """diag(direct) + diag(effects) @ left @ right.T @ diag(inputs), each stacked by group.

    Attributes:
        direct: (groups, rows, columns)
        effects: (groups, rows, unknowns)
        left: (groups, unknowns, rank)
        right: (groups, inputs, rank)
        inputs: (groups, inputs, columns)
    """

    direct: Array
    effects: Array
    left: Array
    right: Array | Patches
    inputs: Array

    def apply(self, vectors: Array) -> Array:
        """The product with (groups, columns, any)."""
        if not vectors.size:
            return self.direct @ vectors
        unknowns = self.left @ Patches.of(self.right).total(self.inputs @ vectors)
        return self.direct @ vectors + self.effects @ unknowns

    def apply_transposed(self, vectors: Array) -> Array:
        """The product of the transpose with (groups, rows, any)."""
        total = flat(self.left).T @ flat(transposed(self.effects) @ vectors)
        inputs = Patches.of(self.right).before(total)
        return transposed(self.direct) @ vectors + transposed(self.inputs) @ inputs

    def mapped(self, blocks: Array, added: Array) -> CoupledMatrix:
        """diag(blocks) @ self + diag(added)"""
        return replace(self, direct=blocks @ self.direct + added, effects=blocks @ self.effects)


@dataclass(frozen=True, eq=False)
class Coupling:
    """M + M.T, where M = diag(of_left) @ left @ right.T @ diag(of_right).T.

    `within` holds the diagonal blocks of left @ right.T.
    """

    of_left: Array
    left: Array
    of_right: Array
    right: Patches
    within: Array

    @classmethod
    def of(cls, jacobian: CoupledMatrix, blocks: Array) -> Coupling:
        """J diag(blocks) J', less the part that `direct` gives by itself."""
        with_inputs = blocks @ transposed(jacobian.inputs)
        left, right = jacobian.left, Patches.of(jacobian.right)
        core = right.form(jacobian.inputs @ with_inputs)
        right = right.above((flat(left) @ (core / 2)).reshape(left.shape))
        of_right = np.concatenate([jacobian.direct @ with_inputs, jacobian.effects], axis=2)
        within = transposed(right.before(transposed(left)))
        return cls(jacobian.effects, left, of_right, right, np.ascontiguousarray(within))

    def mapped(self, blocks: Array) -> Coupling:
        """The covariance after a block-diagonal map."""
        return replace(self, of_left=blocks @ self.of_left, of_right=blocks @ self.of_right)

    def apply(self, vectors: Array) -> Array:
        """The product with (groups, parameters, any)."""
        one = self.left @ self.right.total(transposed(self.of_right) @ vectors)
        other = self.right.before(flat(self.left).T @ flat(transposed(self.of_left) @ vectors))
        return self.of_left @ one + self.of_right @ other

    def variances(self) -> Array:
        return 2 * np.einsum("gki,gki->gk", self.of_left @ self.within, self.of_right)

    @cached_property
    def _reached(self) -> Array:
        """(unknowns, rank): what is not 0 in some group."""
        return np.asarray(self.left.any(axis=0))

    def half_between(self, groups: Array, parameters: Array) -> Array:
        """M for the listed cells."""
        run = self._columns(self.of_left[groups, parameters])
        left, right = np.empty((2, len(groups), run.stop - run.start))
        for k in np.unique(parameters):
            cells = parameters == k
            factors = self._factors(groups[cells], slice(k, k + 1), run)
            left[cells], right[cells] = (x[:, 0] for x in factors)
        return left @ right.T

    def half_across(self, groups: Array, parameters: Array) -> tuple[Array, Array]:
        """(groups, parameters, rank): the two factors of M for each parameter in some groups."""
        run = self._columns(flat(self.of_left[groups[:, None], parameters]))
        return self._factors(groups, parameters, run)

    def _columns(self, of_left: Array) -> slice:
        """Most parameters follow few of the unknowns; the rest is rounding of terms that cancel."""
        sizes = np.abs(of_left)
        follows = (sizes > 1e-14 * sizes.max(axis=1, keepdims=True)).any(axis=0)
        return run_of(self._reached[follows].any(axis=0))

    def _factors(self, groups: Array, k: Array | slice, run: slice) -> tuple[Array, Array]:
        left = self.of_left[:, k] @ self.left[..., run]
        return left[groups], self.right.after(self.of_right[:, k], run)[groups]

    def half(self) -> BlockMatrix:
        """M, with its factors multiplied out."""
        return BlockMatrix.low_rank(self.of_left @ self.left, self.right.after(self.of_right))
