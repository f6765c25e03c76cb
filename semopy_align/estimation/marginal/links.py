"""The distribution of an ordered item's residual: logistic or normal."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from semopy_align.estimation.shared.probabilities import TINY, density
from semopy_align.support.arrays import Array


class Intervals(ABC):
    """Answers, as the limits (2, ...) between which the residual must lie."""

    probability: Array

    @property
    @abstractmethod
    def slopes(self) -> Array:
        """(2, ...) the derivatives of the log-probability by the two limits."""

    @property
    @abstractmethod
    def bends(self) -> Array:
        """(2, ...) the probability's second derivatives by the two limits, divided by itself."""


class _NormalIntervals(Intervals):
    def __init__(self, limits: Array) -> None:
        self._limits = lower, upper = limits
        # From the nearer tail, where the difference keeps its digits.
        nearer = ndtr(np.minimum(upper, -lower)) - ndtr(np.minimum(lower, -upper))
        self.probability = np.maximum(nearer, TINY)

    @cached_property
    def slopes(self) -> Array:
        slopes = density(self._limits) / self.probability
        slopes[0] *= -1
        return slopes

    @cached_property
    def bends(self) -> Array:
        return -self._limits * self.slopes


class _LogisticIntervals(Intervals):
    """F(u) - F(l) is F(u) F(-l) (1 - exp(l - u)), so two exponentials give all that is needed."""

    def __init__(self, limits: Array) -> None:
        # The exponentials must stay finite, and their product below 1.
        largest = 0.45 * np.log(np.finfo(limits.dtype).max)
        odds = np.stack([limits[0], -limits[1]])
        odds.clip(-1.5 * largest, largest, out=odds)
        self._odds = np.exp(odds, out=odds)
        self._inside = np.reciprocal(inside := odds + 1, out=inside)
        self._gap = np.maximum(1 - odds[0] * odds[1], 1e-30)
        self.probability = self._inside[0] * self._inside[1] * self._gap

    @cached_property
    def slopes(self) -> Array:
        slopes = self._odds * self._inside
        slopes += self._odds[0] * self._odds[1] / self._gap
        slopes[0] *= -1
        return slopes

    @cached_property
    def bends(self) -> Array:
        bends = (2 * self._inside - 1) * self.slopes
        bends[1] *= -1
        return bends


@dataclass(frozen=True)
class Link:
    """A symmetric distribution.

    Attributes:
        bend: The derivative of the log density.
        precision: The shortest type of number that holds its tail probabilities.
        sharpness: The most precision that one answer can carry about a response with loading 1.
        roughness: What a lattice must allow for the steepest item beyond that. The logistic
            function has poles, so its Fourier transform falls more slowly than a normal one.
    """

    cdf: Callable[[Array], Array]
    density: Callable[[Array], Array]
    bend: Callable[[Array], Array]
    intervals: Callable[[Array], Intervals]
    precision: type[np.floating]
    sharpness: float
    roughness: float


def _logistic(z: Array) -> Array:
    """Several times faster than SciPy's `expit`, as NumPy's exp() is vectorized."""
    return 1 / (1 + np.exp(np.clip(-z, -700.0, 700.0)))


def _logistic_density(z: Array) -> Array:
    tail = np.exp(-np.abs(z))
    return tail / (1 + tail) ** 2


def _logistic_bend(z: Array) -> Array:
    return -np.tanh(z / 2)


LINKS = {
    "probit": Link(ndtr, density, np.negative, _NormalIntervals, np.float64, 1.0, 0.0),
    "logit": Link(
        _logistic, _logistic_density, _logistic_bend, _LogisticIntervals, np.float32, 0.5, 0.4
    ),
}
