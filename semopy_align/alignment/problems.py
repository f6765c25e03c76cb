"""The independent problems into which an alignment falls.

Write the aligned factor as exp(s) * (b + configural factor). Loadings then depend on s alone and
intercepts on b alone, so each factor has a problem of scale, and factors that share items have one
of location. The unknowns of a problem are (points, factors, groups).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from semopy_align.alignment.loss import Component, Expansion, PairLoss
from semopy_align.errors import EstimationError, OptionError
from semopy_align.support.arrays import Array, ratio, transposed
from semopy_align.support.limits import MAX_COVARIANCE_CELLS
from semopy_align.support.options import AlignmentOptions

# Loadings this many times the usual ones match nothing, and understate a variance 16-fold.
_ASTRAY = 4.0
# Under a sharper loss than this, a Hessian of low rank no longer stands for that of many groups.
_SHARP = 1e-5


def require_smooth_enough(groups: int, items: int, factors: int, options: AlignmentOptions) -> None:
    """Refuse before the fits what `Problem.require_room` would refuse after the search."""
    numbers = groups**2 * (2 * items + 2 * factors + 12 * factors**2)
    if options.epsilon < _SHARP and options.loss != "square" and numbers > MAX_COVARIANCE_CELLS:
        raise OptionError(
            f"Aligning {groups:,} groups with epsilon={options.epsilon:g} would need more than "
            "10 GB. Use epsilon=0.0001 or more, or fewer groups or factors."
        )


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """`given` is (1 or points, parameters, groups): the configural values over their scales."""

    loss: PairLoss
    given: Array
    # Whether the unknowns sum to 0.
    balanced: ClassVar[bool] = False
    # The cheap steps for many groups know only `balanced` and `held` as constraints.
    can_lump: ClassVar[bool] = True

    @property
    def held(self) -> int | None:
        """The group whose unknowns stay at 0."""
        return None

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """Factors and groups."""

    @abstractmethod
    def compared(self, unknowns: Array) -> tuple[Array, Array]:
        """The values (points, parameters, groups) and their slopes, with an axis of factors."""

    @abstractmethod
    def reduced(self, array: Array) -> Array:
        """The chain rule to the unknowns that identification leaves free, along the last axis."""

    @abstractmethod
    def widened(self, free: Array) -> Array:
        """All unknowns (..., factors * groups) from the free ones."""

    @abstractmethod
    def identified(self, unknowns: Array) -> Array:
        """Move all groups alike until the identifying constraint holds."""

    @abstractmethod
    def matching(self, target: Array, trust: Array) -> Array:
        """Each group's least-squares fit to `target` (parameters,), weighted by `trust`."""

    @abstractmethod
    def moves(self, values: Array, slopes: Array, targets: Array) -> Array:
        """How far one unknown must move to bring `values` to `targets`; 0 if it cannot."""

    @abstractmethod
    def moved(self, values: Array, slopes: Array, moves: Array) -> Array:
        """The values after such moves."""

    def for_points[Kind: Problem](self: Kind, index: Array | slice) -> Kind:
        return self if len(self.given) == 1 else replace(self, given=self.given[index])

    def at_epsilon[Kind: Problem](self: Kind, epsilon: float) -> Kind:
        return self.with_component(replace(self.loss.component, epsilon=float(epsilon)))

    def with_component[Kind: Problem](self: Kind, component: Component) -> Kind:
        return replace(self, loss=replace(self.loss, component=component))

    def in_single_precision(self) -> Self:
        return replace(self, loss=replace(self.loss, weight=self.loss.weight.astype(np.float32)))

    def expand(self, unknowns: Array) -> tuple[Array, Expansion]:
        """The gradient and the expansion, both in the free unknowns."""
        self.require_room(4 * unknowns[0].size ** 2)
        values, slopes = self.compared(unknowns)
        whole = self.loss.expand(values, slopes)
        gradient = np.einsum("skg,skgf->sfg", whole.pull, slopes).reshape(len(values), -1)
        diagonal = np.einsum("sii->si", whole.curvatures[:, 1])
        self.add_nonlinear_curvature(diagonal, gradient)
        curvatures = self.reduced(transposed(self.reduced(whole.curvatures)))
        return self.reduced(gradient), Expansion(whole.value, whole.pull, curvatures)

    def require_room(self, numbers: int) -> None:
        """For an array over all pairs, which many groups need only under a sharp loss."""
        if numbers > MAX_COVARIANCE_CELLS:
            raise EstimationError(
                f"Aligning {self.shape[1]:,} groups with epsilon={self.loss.component.epsilon:g} "
                "would need more than 10 GB. Use a larger epsilon, or fewer groups or factors."
            )

    def add_nonlinear_curvature(self, diagonal: Array, gradient: Array) -> None:
        """Add to the Hessian's diagonal, as far as the values are not linear in the unknowns."""
        return

    def price(self, pull: Array, slopes: Array) -> float:
        """What the loss gains, through `identified`, for each unit that one unknown moves."""
        return 0.0

    def astray(self, unknowns: Array) -> Array:
        """(points, groups): the groups that make a point degenerate."""
        return np.zeros((len(unknowns), self.shape[1]), dtype=bool)

    def proper(self, unknowns: Array) -> Array:
        return np.asarray(~self.astray(unknowns).any(axis=1))


class Scale(Problem):
    """Loadings given * exp(-s), where s sums to 0: the product of the variances is 1."""

    balanced = True

    @property
    def shape(self) -> tuple[int, int]:
        return 1, self.given.shape[2]

    def compared(self, unknowns: Array) -> tuple[Array, Array]:
        values = self.given * np.exp(-unknowns)
        return values, -values[..., None]

    def reduced(self, array: Array) -> Array:
        return array[..., 1:] - array[..., :1]

    def widened(self, free: Array) -> Array:
        return np.concatenate([-free.sum(axis=-1, keepdims=True), free], axis=-1)

    def identified(self, unknowns: Array) -> Array:
        return unknowns - unknowns.mean(axis=-1, keepdims=True)

    def matching(self, target: Array, trust: Array) -> Array:
        given, trust = self.given[0], trust * (self.loss.weight > 0)
        sizes = np.einsum("skg,kg->sg", trust, given**2), np.einsum("skg,k->sg", trust, target**2)
        return np.log(np.clip(ratio(*sizes, 1.0), 1e-4, 1e4))[:, None] / 2

    def moves(self, values: Array, slopes: Array, targets: Array) -> Array:
        quotient = ratio(values, targets)
        return np.log(np.where((quotient > 0.05) & (quotient < 20), quotient, 1.0))

    def moved(self, values: Array, slopes: Array, moves: Array) -> Array:
        return values * np.exp(-moves)

    def add_nonlinear_curvature(self, diagonal: Array, gradient: Array) -> None:
        diagonal -= gradient

    def price(self, pull: Array, slopes: Array) -> float:
        return -float(np.mean((pull * slopes[..., 0]).sum(axis=0)))

    def astray(self, unknowns: Array) -> Array:
        """Those with most of their loadings far above the groups' weighted median.

        As the product of the variances is fixed, taking one group's toward 0 shrinks the loadings
        of all others, and their differences too. That may lower the loss, but aligns nothing.
        """
        weight = self.loss.weight
        sizes = np.abs(self.compared(unknowns)[0])
        order = np.argsort(sizes, axis=2)
        below = np.cumsum(np.take_along_axis(weight[None], order, axis=2), axis=2)
        middle = (below < below[..., -1:] / 2).sum(axis=2, keepdims=True)
        usual = np.take_along_axis(sizes, np.take_along_axis(order, middle, axis=2), axis=2)
        say = (weight > 0) * usual**2
        return (say * (sizes > _ASTRAY * usual)).sum(axis=1) > say.sum(axis=1) / 2


@dataclass(frozen=True, eq=False)
class Location(Problem):
    """Intercepts given - loadings @ b, where b is 0 in the reference group unless that is None.

    `loadings` is (1 or points, parameters, groups, factors).
    """

    loadings: Array
    reference: int | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.loadings.shape[3], self.loadings.shape[2]

    @property
    def held(self) -> int | None:
        return self.reference

    def for_points(self, index: Array | slice) -> Location:
        if len(self.given) == 1:
            return self
        return replace(self, given=self.given[index], loadings=self.loadings[index])

    def compared(self, unknowns: Array) -> tuple[Array, Array]:
        slopes = np.empty((len(unknowns), *self.loadings.shape[1:]))
        np.negative(self.loadings, out=slopes)
        return self.given + np.einsum("skgf,sfg->skg", slopes, unknowns), slopes

    @cached_property
    def _free(self) -> Array:
        factors, groups = self.shape
        return np.flatnonzero(np.arange(factors * groups) % groups != self.reference)

    def reduced(self, array: Array) -> Array:
        return array if self.reference is None else array.take(self._free, axis=-1)

    def widened(self, free: Array) -> Array:
        if self.reference is None:
            return free
        out = np.zeros((*free.shape[:-1], free.shape[-1] + self.shape[0]))
        out[..., self._free] = free
        return out

    def common_shift(self) -> Array:
        """(factors, groups): roughly how b moves when all groups' means rise alike."""
        has = self.loss.weight[..., None] > 0
        squares = has * self.loadings[0] ** 2
        usual = has * ratio(squares.sum(axis=1), has.sum(axis=1))[:, None]
        return np.sqrt(ratio(usual.sum(axis=0), squares.sum(axis=0), 1.0)).T

    def identified(self, unknowns: Array) -> Array:
        if self.reference is None:
            return unknowns
        shift, at = self.common_shift(), [self.reference]
        return unknowns - unknowns[..., at] * (shift / shift[:, at])

    def matching(self, target: Array, trust: Array) -> Array:
        loadings = self.loadings[0].swapaxes(0, 1)
        weighted = transposed(loadings) * transposed(trust * (self.loss.weight > 0))[:, :, None]
        gram = weighted @ loadings
        ridge = 1e-12 * np.trace(gram, axis1=2, axis2=3)[..., None, None] * np.eye(self.shape[0])
        off = (self.given[0] - target[:, None]).T[..., None]
        return transposed(np.linalg.solve(gram + ridge, weighted @ off)[..., 0])

    def moves(self, values: Array, slopes: Array, targets: Array) -> Array:
        moves = ratio(targets - values, slopes)
        return np.where(np.abs(moves) < 5, moves, 0.0)

    def moved(self, values: Array, slopes: Array, moves: Array) -> Array:
        return values + slopes * moves
