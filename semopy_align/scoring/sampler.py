"""Draws of each row's z from its posterior, under a population that may change between steps."""

import numpy as np

from semopy_align.scoring.measurement import Evidence
from semopy_align.scoring.population import Population
from semopy_align.support import stacks
from semopy_align.support.arrays import Array


def _degrees(dimensions: int) -> int:
    """Of the t distribution that proposes, as extreme answers leave a long tail on one side.

    With more dimensions it must be nearer to normal, or few proposals would be accepted.
    """
    return 7 + 3 * dimensions


class Sampler:
    """The draws are exact for continuous items.

    With ordered items they are Metropolis-Hastings steps. The proposal replaces the likelihood of
    the answers by the normal curve that matches it at the mode under the first population.

    Attributes:
        z: (z, n) the current draws.
    """

    def __init__(self, evidence: Evidence, first: Population, rng: np.random.Generator) -> None:
        self._evidence, self._rng = evidence, rng
        self._is_normal = not len(evidence.measurement.ordered)
        means, precision = self._prior(first)
        self._modes, self._added = evidence.modes(means, precision)
        # At the mode, the slope of the answers' log-likelihood offsets the other slopes.
        self._slopes = precision @ (self._modes - means) - evidence.shift
        self._slopes += stacks.times(evidence.precision, self._modes)
        self._first_root = root = self._approximation(first)[1]
        self.z = self._modes + stacks.backward(root, rng.standard_normal(self._modes.shape))
        self._excess = self._excess_at(self.z)

    def missing_information(self, first: Population) -> float:
        """The largest share of the factors' variance that the answers leave open, on average."""
        count = len(first.cov)
        weights = np.eye(count, len(self.z))
        weights[:, :count] = np.linalg.inv(np.linalg.cholesky(first.cov))
        return float(stacks.variances(self._first_root, weights).mean(axis=1).max(initial=0.0))

    def step(self, population: Population) -> None:
        centres, root = self._approximation(population)
        noise = self._rng.standard_normal(self.z.shape)
        if self._is_normal:
            self.z = centres + stacks.backward(root, noise)
            return
        degrees, count = _degrees(len(noise)), noise.shape[1]
        noise /= np.sqrt(self._rng.chisquare(degrees, count) / degrees)
        proposed = centres + stacks.backward(root, noise)
        excess = self._excess_at(proposed)
        current = stacks.times(root.swapaxes(0, 1), self.z - centres)
        gain = excess + _normal_over_t(noise) - self._excess - _normal_over_t(current)
        accepted = gain > -self._rng.standard_exponential(count)
        self.z = np.where(accepted, proposed, self.z)
        self._excess = np.where(accepted, excess, self._excess)

    def _prior(self, population: Population) -> tuple[Array, Array]:
        """The means and the precision of all z. Those beyond the population's are standard."""
        count, precision = len(population.cov), np.eye(len(self._evidence.shift))
        means = np.zeros((len(precision), population.means.shape[1]))
        means[:count], precision[:count, :count] = population.means, np.linalg.inv(population.cov)
        return means, precision

    def _approximation(self, population: Population) -> tuple[Array, Array]:
        """The means of the normal approximation, and the root of its precision."""
        (means, precision), evidence = self._prior(population), self._evidence
        root = stacks.cholesky(precision[:, :, None] + evidence.precision + self._added)
        shift = precision @ means + evidence.shift + self._slopes
        shift += stacks.times(self._added, self._modes)
        return stacks.backward(root, stacks.forward(root, shift)), root

    def _excess_at(self, z: Array) -> Array:
        """The log-likelihood of the ordered answers less its approximation, up to a constant."""
        if self._is_normal:
            return np.zeros(1)
        apart = z - self._modes
        curve = (apart * (self._slopes - stacks.times(self._added, apart) / 2)).sum(axis=0)
        return np.asarray(self._evidence.log_probability(z) - curve)


def _normal_over_t(standard: Array) -> Array:
    """The logarithm of the ratio of the two densities, up to a constant."""
    squares, degrees = np.square(standard).sum(axis=0), _degrees(len(standard))
    return np.asarray((degrees + len(standard)) * np.log1p(squares / degrees) - squares) / 2
