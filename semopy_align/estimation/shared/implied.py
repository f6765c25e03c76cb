"""The moments that a group's model implies, and how they move with each parameter.

Matrices may have a leading axis, for several groups whose models have one shape.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semopy_align.parameters.layout import Layout
from semopy_align.support.arrays import Array, transposed


@dataclass(frozen=True, eq=False)
class Directions:
    """Parameter k moves the covariances by u v' + v u' and the slopes by u w'.

    This rank-two form stands in for a Jacobian that would grow with the square of the items.

    Attributes:
        u, v: (items, parameters)
        w: (covariates + 1, parameters)
    """

    u: Array
    v: Array
    w: Array

    def __getitem__(self, index: slice | Array) -> Directions:
        return Directions(self.u[:, index], self.v[:, index], self.w[:, index])

    def gradient(self, by_cov: Array, by_slopes: Array) -> Array:
        """The chain rule, from the derivatives by the (symmetric) covariances and the slopes."""
        return np.einsum("...ik,...ik->...k", self.u, 2 * by_cov @ self.v + by_slopes @ self.w)


@dataclass(frozen=True, eq=False)
class Cells:
    """Where a group's free parameters stand among the variables of the layout."""

    items: Array
    row: Array
    col: Array
    is_path: Array
    is_covariance: Array


class Implied:
    """Given the covariates x, the asked items have means `slopes @ x` and covariances `cov`.

    Attributes:
        effects: inv(I - A) over all variables of the layout.
        all_cov: Their covariances given the covariates.
    """

    def __init__(self, cells: Cells, cov: Array, total: Array, psi: Array, gamma: Array) -> None:
        modelled = total.shape[-1]
        size = modelled + gamma.shape[-1]
        self.cells, self.cov = cells, cov
        self.effects, self.all_cov = effects, all_cov = np.zeros((2, *total.shape[:-2], size, size))
        effects[..., :modelled, :modelled] = total
        effects[..., :modelled, modelled:] = total @ gamma
        effects[..., modelled:, modelled:] = np.eye(size - modelled)
        all_cov[..., :modelled, :modelled] = total @ psi @ transposed(total)
        self.slopes = effects[..., cells.items, modelled:]

    @cached_property
    def _u(self) -> Array:
        cells = self.cells
        return self.effects.take(cells.row, -1) * (cells.is_path | cells.is_covariance)

    @cached_property
    def _v(self) -> Array:
        cells, col = self.cells, self.cells.col
        half = cells.is_covariance * np.where(cells.row == col, 0.5, 1.0)
        return self.all_cov.take(col, -1) * cells.is_path + self.effects.take(col, -1) * half

    @cached_property
    def directions(self) -> Directions:
        """Zero for thresholds and scale factors, which move neither."""
        cells, outer = self.cells, self.effects[..., -self.slopes.shape[-1] :]
        w = transposed(outer.take(cells.col, -2)) * cells.is_path
        return Directions(self._u.take(cells.items, -2), self._v.take(cells.items, -2), w)

    @classmethod
    def at(cls, layout: Layout, cells: Cells, values: Array) -> Implied:
        """A stack's, from the values (groups, parameters) of the whole layout."""
        paths, psi = (matrix[:, : layout.modelled] for matrix in layout.matrices(values))
        beta, gamma = paths[..., : layout.modelled], paths[..., layout.modelled :]
        total, psi = np.linalg.inv(np.eye(layout.modelled) - beta), psi[..., : layout.modelled]
        items = total[:, cells.items]
        return cls(cells, items @ psi @ transposed(items), total, psi, gamma)

    def __getitem__(self, g: int) -> Implied:
        """One group's, from a stack."""
        one, d = object.__new__(Implied), self.directions
        for name in ("cov", "effects", "all_cov", "slopes", "_u", "_v"):
            setattr(one, name, getattr(self, name)[g])
        one.cells, one.directions = self.cells, Directions(d.u[g], d.v[g], d.w[g])
        return one

    def of(self, variables: Array) -> Implied:
        """The same for any variables of the layout, in place of the asked items."""
        other = self._with(replace(self.cells, items=variables))
        other.cov = self.all_cov[variables[:, None], variables]
        other.slopes = self.effects[variables, -self.slopes.shape[1] :]
        return other

    def among(self, parameters: Array) -> Implied:
        """The same, as if only these of the free parameters could move."""
        cells = self.cells
        places = cells.row, cells.col, cells.is_path, cells.is_covariance
        return self._with(Cells(cells.items, *(x[parameters] for x in places)))

    def _with(self, cells: Cells) -> Implied:
        other = object.__new__(Implied)
        other.cells, other.cov, other.slopes = cells, self.cov, self.slopes
        other.effects, other.all_cov = self.effects, self.all_cov
        return other

    def curvature(self, by_cov: Array, by_slopes: Array) -> Array:
        """The part of a Hessian that comes from the second derivatives of the moments."""
        cells, d = self.cells, self.directions
        ut = transposed(d.u)
        weighted = ut @ by_cov
        half = self._u[..., cells.col, :] * (2 * weighted @ d.v + ut @ by_slopes @ d.w)
        half += self._v[..., cells.col, :] * (1 + cells.is_covariance) * (weighted @ d.u)
        half *= cells.is_path[:, None]
        return half + transposed(half)
