"""The alignment loss over all pairs of groups, with its derivatives."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from semopy_align.support.arrays import Array, chunks
from semopy_align.support.options import Loss

# Elements per pass over the pairs; small enough to stay in the processor's cache.
_CACHE = 40_000


@dataclass(frozen=True)
class Component:
    """The loss f(d) of one difference, written in t = d^2 + epsilon."""

    name: Loss
    epsilon: float

    def value(self, t: Array) -> Array:
        if self.name == "sqrt":
            root = np.sqrt(t)
            return np.sqrt(root, out=root)
        if self.name == "abs":
            return np.sqrt(t)
        return t - self.epsilon if self.name == "square" else 1 - self.epsilon / t

    def terms(self, t: Array) -> tuple[Array, Array, Array]:
        """f, f'/d and f''/(f'/d), the last less its limit `bend`. Overwrites `t`."""
        value = self.value(t)
        if self.name == "square":
            return value, np.full(t.shape, 2.0), np.zeros(t.shape)
        inverse = np.reciprocal(t, out=t)
        if self.name == "l0":
            weight = 2 * self.epsilon * inverse**2
        else:
            weight = value * inverse
            if self.name == "sqrt":
                weight *= 0.5
        inverse *= self.epsilon * (1 - self.bend)
        return value, weight, inverse

    def curvature(self, differences: Array) -> Array:
        """f''"""
        _, upper, exact = self.terms(differences**2 + self.epsilon)
        return upper * (exact + self.bend)

    @property
    def bounded(self) -> bool:
        return self.name == "l0"

    @property
    def gentle(self) -> bool:
        """Such a loss has few minima, in wide basins, and needs less of a search."""
        return self.epsilon >= 0.01 and not self.bounded

    @property
    def bend(self) -> float:
        """f''/(f'/d) for large differences; it is 1 at d = 0."""
        return {"sqrt": -0.5, "abs": 0.0, "square": 1.0, "l0": -3.0}[self.name]


class Expansion(NamedTuple):
    """The loss at a batch of points, and its derivatives.

    Attributes:
        value: (points,)
        pull: (points, parameters, groups), the derivative by each compared value.
        curvatures: (points, 2, unknowns, unknowns): that of a quadratic that lies above the loss,
            and that of the loss itself if the values were linear in the unknowns.
    """

    value: Array
    pull: Array
    curvatures: Array


@dataclass(frozen=True, eq=False)
class PairLoss:
    """The sum over parameters and pairs of groups g, h of weight[g] * weight[h] * f(difference).

    `weight` is (parameters, groups), and 0 where a group has no comparable value. `expand`
    works in its precision.
    """

    component: Component
    weight: Array

    def _shifted_squares(self, left: Array, right: Array) -> Array:
        t = left[..., :, None] - right[..., None, :]
        t *= t
        t += self.component.epsilon
        return t

    @cached_property
    def with_itself(self) -> float:
        """What a sum over all g and h has from g = h."""
        at_zero = self.component.value(np.full(1, self.component.epsilon))[0]
        return float(at_zero * np.square(self.weight).sum())

    def against(self, trials: Array, values: Array) -> Array:
        """The loss (parameters, groups, trials) of each group at its trials, the others staying."""
        out = np.empty(trials.shape)
        for k, (parameter, weight) in enumerate(zip(values, self.weight)):
            for some in chunks(len(parameter), trials.shape[2] * len(parameter), _CACHE):
                out[k, some] = (
                    self.component.value(self._shifted_squares(trials[k, some], parameter)) @ weight
                )
        return self.less_itself(out, trials, values)

    def less_itself(self, sums: Array, trials: Array, values: Array) -> Array:
        """`against`, from each trial's weighted sum over all groups."""
        itself = self.component.value((trials - values[..., None]) ** 2 + self.component.epsilon)
        return (sums - itself * self.weight[..., None]) * self.weight[..., None]

    def expand(self, values: Array, slopes: Array) -> Expansion:
        """`values` are (points, parameters, groups), and `slopes` have a further axis of factors.

        The unknowns are ordered by factor, then by group.
        """
        points, count, groups, factors = slopes.shape
        weight, bend = self.weight, self.component.bend
        values, slopes = (x.astype(weight.dtype, copy=False) for x in (values, slopes))
        weighted, column = slopes * weight[..., None], weight[..., None]
        left = np.ascontiguousarray(weighted.transpose(0, 3, 2, 1))[..., None, :]
        right = np.ascontiguousarray(weighted.transpose(0, 3, 1, 2))
        # Each group's sums of f, f', f'/d and f''.
        sums = np.empty((4, points, count, groups, 1), weight.dtype)
        between = np.empty((points, 2, factors, groups, factors, groups), weight.dtype)
        cache = _CACHE * 8 // weight.itemsize
        for some in chunks(points, count * groups * groups, cache):
            for rows in chunks(groups, count * groups, cache):
                differences = values[some, :, rows, None] - values[some, :, None]
                t = differences * differences
                t += self.component.epsilon
                loss, upper, exact = self.component.terms(t)
                exact += bend
                exact *= upper
                differences *= upper
                for target, pairs in zip(sums, (loss, differences, upper, exact)):
                    np.matmul(pairs, column, out=target[some, :, rows])
                for kind, pairs in enumerate((upper, exact)):
                    for f in range(factors):
                        spread = (pairs * right[some, f, :, None]).swapaxes(1, 2)[:, None]
                        target = between[some, kind, :, rows, f, None]
                        np.matmul(left[some, :, rows], spread, out=target)
        matrices = np.negative(between, dtype=float)
        diagonal_blocks = np.einsum("cskgf,skge->scfge", sums[2:] * weighted, slopes)
        np.einsum("scfgeg->scfge", matrices)[...] += diagonal_blocks
        value = sums[0].reshape(points, -1).astype(float) @ weight.ravel()
        curvatures = matrices.reshape(points, 2, factors * groups, -1)
        return Expansion((value - self.with_itself) / 2, sums[1, ..., 0] * weight, curvatures)

    def curvature(self, k: int, values: Array) -> Array:
        """(groups, groups): the Hessian by the values of parameter k."""
        pairs = self.component.curvature(values[:, None] - values)
        pairs *= np.outer(self.weight[k], self.weight[k])
        return np.diag(pairs.sum(axis=1)) - pairs
