"""Linear algebra over groups that share some parameters, at a cost linear in the groups.

The Hessian is an arrow: a block for each group's own parameters, and a border of shared ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from semopy_align.estimation.shared.solver import damped, invert_positive, solve_positive
from semopy_align.parameters.blocks import BlockMatrix
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array, add_at, submatrix


class _Places(NamedTuple):
    """Positions among a group's free parameters, and of the tied ones among the shared ones."""

    untied: Array
    tied: Array
    slots: Array


@dataclass(frozen=True, eq=False)
class Reduced:
    """A Hessian with each group's untied parameters eliminated.

    Attributes:
        roots: For each group, the lower Cholesky factor L of its untied parameters' block.
        borders: For each group (untied, tied), inv(L) times the block between those.
        core: The Hessian of the shared parameters' moves when all groups follow.
    """

    ties: Ties
    roots: list[Array]
    borders: list[Array]
    core: Array

    @cached_property
    def inverses(self) -> list[Array]:
        """For each group, the inverse of its untied block; zero for shared parameters."""
        out = [np.zeros((len(numbers),) * 2) for numbers in self.ties.numbers]
        for inverse, root, (untied, _, _) in zip(out, self.roots, self.ties.places):
            half = _solve_lower(root, np.eye(len(root)))
            inverse[untied[:, None], untied] = half.T @ half
        return out

    @cached_property
    def responses(self) -> list[Array]:
        """For each group (free, moves), how it follows each move of the shared parameters."""
        out = [np.empty((len(numbers), len(self.core))) for numbers in self.ties.numbers]
        for g, (response, (untied, tied, slots)) in enumerate(zip(out, self.ties.places)):
            response[tied] = moves = self.ties.moves[slots]
            response[untied] = -_solve_lower(self.roots[g], self.borders[g], True) @ moves
        return out


def _solve_lower(root: Array, right: Array, transpose: bool = False) -> Array:
    return np.asarray(dtrtrs(root, right, lower=True, trans=transpose)[0]) if right.size else right


class Ties:
    """Maps between the distinct parameters and each group's free ones."""

    def __init__(self, table: ParameterTable) -> None:
        self.table = table
        self.numbers = [numbers[free] for numbers, free in zip(table.numbers, table.free)]
        self._uses = np.bincount(np.concatenate(self.numbers))
        self.shared = table.shared
        self._is_shared = np.bincount(self.shared, minlength=len(self._uses)) > 0
        # (shared, moves): the moves of the shared parameters that keep the table's equations.
        self.moves = table.system.moves(self.shared)

    def spread(self, x: Array) -> list[Array]:
        return [x[numbers] for numbers in self.numbers]

    def total(self, parts: Sequence[Array]) -> Array:
        return np.bincount(np.concatenate(self.numbers), np.concatenate(parts))

    def mean(self, parts: Sequence[Array]) -> Array:
        return self.total(parts) / self._uses

    def joined(self, parts: Sequence[Array]) -> Array:
        """A point near the groups' own that meets all ties and equations."""
        return self.table.system.met(self.mean(parts))

    @cached_property
    def places(self) -> list[_Places]:
        out = []
        for numbers in self.numbers:
            is_tied = self._is_shared[numbers]
            slots = np.searchsorted(self.shared, numbers[is_tied])
            out.append(_Places(np.flatnonzero(~is_tied), np.flatnonzero(is_tied), slots))
        return out

    def untied(self, g: int) -> Array:
        """The positions among group g's free parameters of those that are not shared."""
        return self.places[g].untied

    def reduce(self, hessians: Sequence[Array], damping: float = 0.0) -> Reduced | None:
        """None if some group's untied block is not positive definite."""
        roots, borders, count = [], [], len(self.shared)
        core = np.zeros((count, count))
        for hessian, (untied, tied, slots) in zip(hessians, self.places):
            hessian = damped(hessian, damping)
            root, failed = dpotrf(submatrix(hessian, untied), lower=True)
            if failed or not np.isfinite(root).all():
                return None
            border = _solve_lower(root, submatrix(hessian, untied, tied))
            left = submatrix(hessian, tied) - border.T @ border
            add_at(core, slots, slots, left)
            roots.append(root)
            borders.append(border)
        if self.table.equations:
            core = self.moves.T @ core @ self.moves
        return Reduced(self, roots, borders, core)

    def solve(
        self, hessians: Sequence[Array], gradients: Sequence[Array], damping: float
    ) -> Array | None:
        """The Newton step in the distinct parameters."""
        reduced = self.reduce(hessians, damping)
        if reduced is None:
            return None
        pull, halves = self.total(gradients)[self.shared], []
        for g, (untied, _, slots) in enumerate(self.places):
            halves.append(_solve_lower(reduced.roots[g], gradients[g][untied]))
            np.subtract.at(pull, slots, halves[g] @ reduced.borders[g])
        moved = solve_positive(reduced.core, pull @ self.moves)
        if moved is None:
            return None
        step = np.empty(len(self._uses))
        step[self.shared] = shared = self.moves @ moved
        for g, (untied, _, slots) in enumerate(self.places):
            half = halves[g] - reduced.borders[g] @ shared[slots]
            step[self.numbers[g][untied]] = _solve_lower(reduced.roots[g], half, True)
        return step

    def inverse(self, hessians: Sequence[Array]) -> BlockMatrix | None:
        """The inverse over all parameters of the layout; None if not positive definite."""
        if not len(self.shared):
            return self._separate_inverse(hessians)
        reduced = self.reduce(hessians)
        core = invert_positive(reduced.core) if reduced else None
        if reduced is None or core is None:
            return None
        free = self.table.free
        blocks, left = np.zeros((*free.shape, free.shape[1])), np.zeros((*free.shape, len(core)))
        for g, where in enumerate(free):
            blocks[g][np.ix_(where, where)] = reduced.inverses[g]
            left[g, where] = reduced.responses[g]
        return BlockMatrix(blocks, left, left @ core)

    def leverages(self, inverse: BlockMatrix, hessians: Sequence[Array]) -> Array:
        """(groups,): their numbers of parameters, with a shared one divided by the information."""
        parts = zip(inverse.within_groups(), self.table.free, hessians)
        return np.round([np.vdot(block[np.ix_(free, free)], h) for block, free, h in parts], 6)

    def _separate_inverse(self, hessians: Sequence[Array]) -> BlockMatrix | None:
        free = self.table.free
        inverses = [invert_positive(hessian) for hessian in hessians]
        if len(flat := [x.ravel() for x in inverses if x is not None]) < len(inverses):
            return None
        blocks = np.zeros((*free.shape, free.shape[1]))
        blocks[free[:, :, None] & free[:, None, :]] = np.concatenate(flat)
        return BlockMatrix.diagonal(blocks)
