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

    def value(self, t: Array, out: Array | None = None) -> Array:
        if self.name == "sqrt":
            root = np.sqrt(t, out=out)
            return np.sqrt(root, out=root)
        if self.name == "abs":
            return np.sqrt(t, out=out)
        if self.name == "square":
            return np.subtract(t, self.epsilon, out=out)
        return np.subtract(1, self.epsilon / t, out=out)

    def terms(self, work: Array) -> Array:
        """In place: from d in `work[1]`, four arrays that `finish` turns into derivatives.

        That step is linear, so it can wait until the terms are summed.
        """
        value, d, upper, t = work
        np.multiply(d, d, out=t)
        t += self.epsilon
        self.value(t, value)
        if self.name == "square":
            upper[...] = 1.0
        elif self.name == "l0":
            np.reciprocal(t * t, out=upper)
        else:
            np.divide(value, t, out=upper)
        d *= upper
        np.divide(upper, t, out=t)
        return work

    def finish(self, terms: Array) -> Array:
        """In place: f, f', f'/d and f'', from `terms` or from sums of them."""
        terms[1:] *= {"sqrt": 0.5, "abs": 1.0, "square": 2.0, "l0": 2 * self.epsilon}[self.name]
        terms[3] *= self.epsilon * (1 - self.bend)
        terms[3] += self.bend * terms[2]
        return terms

    def derivatives(self, d: Array) -> Array:
        """f, f', f'/d and f''"""
        terms = np.empty((4, *d.shape))
        terms[1] = d
        return self.finish(self.terms(terms))

    def curvature(self, d: Array) -> Array:
        return self.derivatives(d)[3]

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


def differences(left: Array, right: Array, out: Array | None = None) -> Array:
    """left[..., i] - right[..., j]. As a product of matrices, it is as exact and much faster."""
    first, second = (
        np.ones((*left.shape, 2), left.dtype),
        np.ones((*right.shape[:-1], 2, right.shape[-1]), left.dtype),
    )
    first[..., 0], second[..., 1, :] = left, -right
    return np.matmul(first, second, out=out)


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
        t = differences(left, right)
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
        rows, groups = trials.reshape(len(trials), -1), values.shape[1]
        out = np.empty((*rows.shape, 1))
        for k in chunks(len(rows), rows.shape[1] * groups, _CACHE):
            for some in chunks(rows.shape[1], groups, _CACHE):
                t = self._shifted_squares(rows[k, some], values[k])
                out[k, some] = self.component.value(t, t) @ self.weight[k, :, None]
        return self.less_itself(out.reshape(trials.shape), trials, values)

    def less_itself(self, sums: Array, trials: Array, values: Array) -> Array:
        """`against`, from each trial's weighted sum over all groups."""
        itself = self.component.value((trials - values[..., None]) ** 2 + self.component.epsilon)
        return (sums - itself * self.weight[..., None]) * self.weight[..., None]

    def expand(self, values: Array, slopes: Array) -> Expansion:
        """`values` are (points, parameters, groups), and `slopes` have a further axis of factors.

        The unknowns are ordered by factor, then by group.
        """
        points, count, groups, factors = slopes.shape
        weight = self.weight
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
                work = np.empty((4, *values[some, :, rows].shape, groups), weight.dtype)
                differences(values[some, :, rows], values[some], work[1])
                self.component.finish(self.component.terms(work))
                np.matmul(work, column, out=sums[:, some, :, rows])
                for kind, pairs in enumerate(work[2:]):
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

    def curvature(self, k: slice, values: Array) -> Array:
        """(parameters, groups, groups): the Hessians by the `values` of the parameters k."""
        pairs = self.component.curvature(differences(values, values))
        pairs *= -self.weight[k, :, None] * self.weight[k, None]
        np.einsum("kgg->kg", pairs)[...] -= pairs.sum(axis=2)
        return pairs
