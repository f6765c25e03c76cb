"""Polychoric, polyserial and Pearson correlations of many pairs at once, with the margins held."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from semopy_align.estimation.least_squares.margins import Margin, OrderedMargin
from semopy_align.estimation.shared.probabilities import FAR, TINY, between, bivariate_cdf, density
from semopy_align.support.arrays import Array, ratio

BOUND = 0.999
# Over a step in which a density changes by less than this share, Hermite's rule integrates it.
_SHORT = 0.05


@dataclass(frozen=True)
class PairFit:
    """Correlations (pairs,) and derivatives of each row's log-likelihood of the pair.

    Attributes:
        scores: (pairs, n) by the correlation; zero for a row that lacks one of the items.
        by_margins: (2, 2, pairs, n) by the first and the second item's two quantities.
        filled: (pairs,) a 2 x 2 table had an empty cell.
    """

    rho: Array
    scores: Array
    by_margins: Array
    filled: Array | bool = False


def maximize(derivatives: Callable[[Array], tuple[Array, Array]], start: Array) -> Array:
    """Newton steps inside a bracket. The last call of `derivatives` is at the result."""
    rho = np.clip(start, -0.95, 0.95)
    low, high = np.full_like(rho, -1.0), np.full_like(rho, 1.0)
    for remaining in range(100, -1, -1):
        slope, curvature = derivatives(rho)
        # A slope that underflows belongs to a likelihood that rises all the way to the bound.
        rising = np.where(slope == 0, rho > 0, slope > 0)
        low, high = np.where(rising, rho, low), np.where(rising, high, rho)
        target = rho - slope / np.minimum(curvature, -1e-100)
        usable = (curvature < -1e-3) & (target >= low) & (target <= high)
        target = np.clip(np.where(usable, target, (low + high) / 2), -BOUND, BOUND)
        moving = np.abs(target - rho) > 1e-8
        if not (remaining and moving.any()):
            break
        rho = np.where(moving, target, rho)
    return rho


def is_short(step: Array, rate: Array, rest: Array) -> Array:
    """The density is a corner's derivative, so Newton's last, short steps need no new integral.

    `rate` is the derivative of the density's logarithm, and `rest` is 1 - rho^2.
    """
    return np.abs(step) * (np.abs(rate) + 3 / rest) < _SHORT


class _Rectangles:
    """The probabilities of (pairs, cases) rectangles, as signed sums over their finite corners."""

    def __init__(self, limits: Array, counted: Array, guess: Array) -> None:
        """`limits` is (item, lower or upper, pairs, cases). Only `counted` cases are computed."""
        # Mirror each axis so that the mass lies beyond the upper corner: then nothing cancels,
        # and an infinite limit is always a lower one, whose corners have no probability.
        lower, upper = limits[:, 0], limits[:, 1]
        centre = (np.where(lower > -FAR, lower, upper) + np.where(upper < FAR, upper, lower)) / 2
        mirrored = (upper >= FAR) | ((lower > -FAR) & (centre > guess[:, None] * centre[::-1]))
        ends = np.where(mirrored[:, None], -limits[:, ::-1], limits).reshape(2, 2, -1)
        finite = (ends > -FAR) & counted.ravel()
        first, second, self._case = np.nonzero(finite[0, :, None] & finite[1])
        self._counted = counted
        self._pair = self._case // counted.shape[1]
        self._h, self._k = ends[0, first, self._case], ends[1, second, self._case]
        self._sign = np.where(first == second, 1.0, -1.0)
        flips = mirrored.reshape(2, -1)[:, self._case]
        self._mirror = np.where(flips[0] == flips[1], 1.0, -1.0)
        self._probability = np.ones(counted.shape)
        self._rho = np.full(len(guess), np.nan)
        self._corners, self._height, self._rise = np.zeros((3, len(self._case)))
        self._product, self._squares = self._h * self._k, self._h**2 + self._k**2
        self._limits = limits

    def _total(self, corners: Array) -> Array:
        totals = np.bincount(self._case, self._sign * corners, self._counted.size)
        return totals.reshape(self._counted.shape)

    def derivatives(self, rho: Array) -> tuple[Array, Array]:
        """The first and second derivative of each log-probability by the correlation."""
        r, rest = rho[self._pair] * self._mirror, (1 - rho * rho)[self._pair]
        distance = (self._squares - 2 * r * self._product) / rest
        height = np.exp(-distance / 2) / (2 * np.pi * np.sqrt(rest))
        rate = (r + self._product - r * distance) / rest
        rise, step = height * rate, (rho - self._rho)[self._pair] * self._mirror
        self._corners += step * ((self._height + height) / 2 + step * (self._rise - rise) / 12)
        far = np.flatnonzero(~is_short(step, rate, rest))
        self._corners[far] = bivariate_cdf(self._h[far], self._k[far], r[far])
        self._height, self._rise = height, rise
        self._rho, self._probability = rho, np.maximum(self._total(self._corners), TINY)
        slope = self._total(height * self._mirror) / self._probability
        bend = self._total(rise) / self._probability
        # A case that is impossible at this correlation pulls it back toward zero.
        lost = (self._probability <= TINY) & self._counted
        slope = np.where(lost, -1e6 * np.sign(rho)[:, None], slope)
        return slope, np.where(lost, 0.0, bend - slope * slope)

    def by_limits(self) -> Array:
        """The derivatives of each log-probability by its limits, at the latest correlations."""
        out, rho = np.empty_like(self._limits), self._rho[:, None]
        for item, end in np.ndindex(2, 2):
            at = self._limits[item, end]
            lower, upper = (self._limits[1 - item] - rho * at) / np.sqrt(1 - rho**2)
            out[item, end] = (2 * end - 1) * density(at) * between(lower, upper)
        return out * (self._counted / self._probability)


def polychoric(
    first: Sequence[OrderedMargin], second: Sequence[OrderedMargin], weights: Array, start: Array
) -> PairFit:
    """From the rows, whose limits differ with their covariates."""
    limits = np.array([[m.limits for m in side] for side in (first, second)]).swapaxes(1, 2)
    counts = _both(first, second) * weights
    return PairFit(*fit_rectangles(limits, counts, start))


def first_guess(products: Array, reliability: Array) -> Array:
    """One scoring step from zero, shrunk to stay inside (-1, 1).

    From the mean products of the expected residuals, and the products of their mean squares.
    """
    bent = np.arcsin(np.clip(products / np.sqrt(reliability), -1, 1)) / np.sqrt(reliability)
    return np.sin(np.clip(bent, -1.3, 1.3))


def scale_influence(paired: Array, information: Array) -> None:
    """Turn the pairs' adjusted scores (pairs, n) into their influence, in place."""
    paired /= np.maximum(information, 1e-200)[:, None]
    # At the bound the scores vanish, and the standard error that they imply is past any
    # correlation's.
    for pair in np.flatnonzero(information < 1):
        paired[pair] *= ratio(np.ones(1), np.abs(paired[pair]).max())


def fit_rectangles(limits: Array, counts: Array, start: Array) -> tuple[Array, Array, Array]:
    """The first three fields of a `PairFit`, for (pairs, cases) with these weights."""
    rectangles = _Rectangles(limits, counts != 0, np.clip(start, -1, 1))
    scores = np.zeros_like(counts)

    def derivatives(rho: Array) -> tuple[Array, Array]:
        scores[:], bend = rectangles.derivatives(rho)
        return (counts * scores).sum(axis=1), (counts * bend).sum(axis=1)

    return maximize(derivatives, start), scores, rectangles.by_limits()


def polyserial(
    first: Sequence[Margin], second: Sequence[OrderedMargin], weights: Array, start: Array
) -> PairFit:
    """The first item of each pair is continuous."""
    both = _both(first, second)
    z = np.array([margin.residual for margin in first])
    limits = np.array([margin.limits for margin in second]).swapaxes(0, 1)

    def terms(rho: Array) -> tuple[Array, Array, Array]:
        """Derivatives by the correlation (first and second) and by the limits."""
        r = rho[:, None]
        rest = 1 - r * r
        given = (limits - r * z) / np.sqrt(rest)
        probability = between(given[0], given[1])
        slope = both * density(given) / probability * [[[-1.0]], [[1.0]]]
        speed = (r * limits - z) / rest**1.5
        scores = (slope * speed).sum(axis=0)
        bend = slope * (limits / rest**1.5 + speed * (3 * r / rest - given * speed))
        scores = np.where(both & (probability <= TINY), -1e6 * np.sign(r), scores)
        return scores, bend.sum(axis=0) - scores**2, slope / np.sqrt(rest)

    def derivatives(rho: Array) -> tuple[Array, Array]:
        scores, bend, _ = terms(rho)
        return scores @ weights, bend @ weights

    rho = maximize(derivatives, start)
    scores, _, by_limits = terms(rho)
    pull = z + rho[:, None] * by_limits.sum(axis=0)
    return PairFit(rho, scores, np.array([_by_moments(first, z, pull), by_limits]))


def pearson(
    first: Sequence[Margin], second: Sequence[Margin], weights: Array, start: Array
) -> PairFit:
    """Normal maximum likelihood, which is Pearson's correlation unless values are missing."""
    both = _both(first, second)
    a, b = (both * np.array([margin.residual for margin in side]) for side in (first, second))
    n, cross, squares = both @ weights, (a * b) @ weights, (a * a + b * b) @ weights

    def slope(r: Array, n: Array, cross: Array, squares: Array) -> Array:
        return (n * r * (1 - r * r) + cross * (1 + r * r) - squares * r) / (1 - r * r) ** 2

    def derivatives(r: Array) -> tuple[Array, Array]:
        rising, rest = slope(r, n, cross, squares), 1 - r * r
        bend = (n * (1 - 3 * r * r) + 2 * r * cross - squares) / rest**2
        return rising, bend + 4 * r * rising / rest

    rho = maximize(derivatives, start)
    r = rho[:, None]
    by_margins = [
        _by_moments(first, a, (a - r * b) / (1 - r * r)),
        _by_moments(second, b, (b - r * a) / (1 - r * r)),
    ]
    return PairFit(rho, slope(r, both, a * b, a * a + b * b), np.array(by_margins))


def _both(first: Sequence[Margin], second: Sequence[Margin]) -> Array:
    return np.array([a.seen & b.seen for a, b in zip(first, second)])


def _by_moments(margins: Sequence[Margin], z: Array, pull: Array) -> Array:
    """Derivatives by mean and variance, from minus those by the standardized residual z."""
    variance = np.array([[margin.values[-1]] for margin in margins])
    return np.array([pull / np.sqrt(variance), (pull * z - 1) / (2 * variance)])
