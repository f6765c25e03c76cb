"""Adaptive alignment: weight the items by how much they differ, and widen the standard errors."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from semopy_align.alignment.aligner import Alignment
from semopy_align.alignment.family_chains import FamilyChains
from semopy_align.alignment.linear import Measurement
from semopy_align.alignment.mixture import Chains, Given
from semopy_align.parameters.blocks import BlockMatrix
from semopy_align.parameters.estimates import Covariance, Estimates
from semopy_align.parameters.transform import Transform
from semopy_align.support.arrays import Array, transposed
from semopy_align.support.options import AdaptiveOptions
from semopy_align.support.progress import counted

_RESTATE_EVERY, _LOOK_EVERY = 3, 5  # sweeps
# Noise, in item SDs, that is added and falls during the warm-up. Without it, a chain in large
# groups stays with the first items that happen to agree.
_FIRST_BLUR, _LAST_BLUR = 0.04, 0.004
# The prior's falling lean to exact invariance meanwhile, as chains leave that more easily than
# they find it.
_EXTRA_ZEROS = 20.0
# The prior SD of the point where differing loadings leave an item's expected answer as it is.
_PIVOT_SD = 0.5
# Patterns that the units' remaining alignment errors may share, beside the reference's own error.
_SHARED = 24


@dataclass(frozen=True, eq=False)
class Adapted:
    """An alignment with what was learned of the differences, which are in item SDs.

    Attributes:
        difference, square, probability: (units, parameters): the posterior mean of a difference
            from the common value, of its square, and the chance that it matters.
        noise: The largest Monte Carlo error of a mean or an SD, in its standard errors.
    """

    alignment: Alignment
    difference: Array
    square: Array
    probability: Array
    chains: int
    sweeps: int
    noise: float


def neutral_metric(alignment: Alignment) -> tuple[Array, Array]:
    """The SDs and means in a metric that favours no unit, so that the reference does not matter."""
    unit = np.exp(np.log(alignment.sd).mean(axis=0))
    return alignment.sd / unit, (alignment.mean - alignment.mean.mean(axis=0)) / unit


class Sampler:
    """Chains that are warmed up when they are made, and can be run on as long as needed."""

    def __init__(
        self,
        usual: Alignment,
        measurement: Measurement,
        options: AdaptiveOptions,
        chains: int,
        warmup: int,
        families: Array | None = None,
    ) -> None:
        """`families` (groups,) numbers each group's family from 0."""
        self._usual, self._measurement, self._matters = usual, measurement, options.matters
        self._stacking = measurement.stacking
        self._sd, self._mean = neutral_metric(usual)
        kind = Chains if families is None else partial(FamilyChains, families)
        self._chains = kind(
            measurement.at(self._sd, self._mean, _FIRST_BLUR),
            chains,
            np.random.default_rng(options.seed),
        )
        for done in counted(range(0, warmup, _RESTATE_EVERY), "Adaptive alignment, warm-up"):
            left = max(1 - (done + _RESTATE_EVERY) / warmup, 0.0)
            states = [self._chains.sweep(_EXTRA_ZEROS * left) for _ in range(_RESTATE_EVERY)]
            self._move(states, min(1.0, 0.2 + 2 * left))
            blur = _LAST_BLUR * (_FIRST_BLUR / _LAST_BLUR) ** left
            self._chains.restate(measurement.at(self._sd, self._mean, blur))
        self._corrections: list[Array] = []
        self._looks: list[Array] = []
        self._variance = self._gain = np.zeros((1, 1, 1))

    def _move(self, states: list[Given], share: float) -> None:
        """To the metric that the chains suggest, with its origin where loadings pivot."""
        correction = np.mean([state.correction for state in states], axis=(0, 1))
        correction = self._stacking.unstacked(correction)
        scale, shift = self._measurement.split(share * (correction - correction.mean(axis=0)))
        stretch = np.exp(np.clip(scale, -0.5, 0.5))
        self._sd, self._mean = self._sd * stretch, self._mean * stretch + shift
        slope, curvature = self._measurement.pivot_terms(self._chains.variances, states[-1])
        prior = _PIVOT_SD**-2
        self._mean -= share * (slope + prior * self._mean.mean(axis=0)) / (curvature + prior)

    def run(self, sweeps: int) -> None:
        for sweep in counted(range(sweeps), "Adaptive alignment"):
            state = self._chains.sweep()
            self._corrections.append(self._stacking.unstacked(state.correction))
            self._variance = self._variance + state.variance.mean(axis=0)
            self._gain = self._gain + state.gain.mean(axis=0)
            if sweep % _LOOK_EVERY == 0:
                self._looks.append(self._differences(state))

    def _differences(self, state: Given) -> Array:
        spread = self._chains.model.directions * self._chains.variances[..., None, :]
        mean = (spread @ state.score[..., None])[..., 0] + state.shared
        variance = (spread * (self._chains.model.directions - spread @ state.information)).sum(-1)
        sd = np.sqrt(np.maximum(variance, 1e-12))
        beyond = ndtr((mean - self._matters) / sd) + ndtr((-mean - self._matters) / sd)
        return np.mean([mean, mean**2 + variance, beyond], axis=1)

    def _metric(self) -> tuple[Array, Array]:
        """The posterior means of the factors' SDs and means."""
        average = np.mean(self._corrections, axis=(0, 1))
        scale, shift = self._measurement.split(average - average.mean(axis=0))
        return self._sd * np.exp(scale), self._mean * np.exp(scale) + shift

    def _slopes(self) -> BlockMatrix:
        return _by_corrections(
            *self._metric(), self._usual.reference, self._corrections[0].shape[2]
        )

    def disagreement(self) -> Array:
        """(units, any): the share of the SDs' and means' variance that is between half chains."""
        slopes, sweeps = self._slopes(), len(self._corrections)
        draws = np.transpose(self._corrections, (2, 3, 1, 0))[..., sweeps % 2 :]
        moves = slopes.apply(draws.reshape(*draws.shape[:2], -1))
        halves = moves.reshape(*moves.shape[:2], -1, sweeps // 2).mean(axis=3)
        given = Covariance.of(self._stacking.matrix(self._variance / sweeps)).transformed(slopes)
        total = np.maximum(given.variances() + moves.var(axis=2), 1e-12)
        return halves.var(axis=2, ddof=1) / total

    def result(self) -> Adapted:
        usual, measurement, sweeps = self._usual, self._measurement, len(self._corrections)
        (sd, mean), slopes, gain = self._metric(), self._slopes(), self._gain / sweeps
        sd, mean = np.array([sd, mean - mean[usual.reference]]) / sd[usual.reference]
        # The estimates' own covariance gives the part that sampling explains, whatever the design.
        unexplained = self._variance / sweeps - gain @ self._chains.model.cov @ transposed(gain)
        rest = Covariance.of(self._stacking.matrix(unexplained))
        rest = (rest + _spread(np.concatenate(self._corrections))).transformed(slopes)
        by_values = self._stacking.matrix(gain @ measurement.by_values(self._sd, self._mean))
        transform = measurement.transform(sd, mean)
        estimates = _transformed(usual.configural, transform, slopes @ by_values, rest)
        options = replace(usual.options, alignment="fixed")
        alignment = replace(usual, estimates=estimates, sd=sd, mean=mean, options=options)
        chains = self._chains.count
        noise = float(np.sqrt(self.disagreement().max() / (2 * chains)))
        difference, square, probability = measurement.widened(np.mean(self._looks, axis=0))
        return Adapted(alignment, difference, square, probability, chains, sweeps, noise)


def _by_corrections(sd: Array, mean: Array, reference: int, count: int) -> BlockMatrix:
    """A correction (s, a) turns a unit's factor f into a + exp(s) f."""
    units, factors = sd.shape
    unit, f = sd[reference], np.arange(factors)
    per_unit, shared = np.zeros((2, units, 2 * factors, 2 * factors))
    per_unit[:, f, f], shared[:, f, f] = sd / unit, sd / unit
    per_unit[:, factors + f, f], shared[:, factors + f, f] = mean / unit, mean / unit
    per_unit[:, factors + f, factors + f] = shared[:, factors + f, factors + f] = 1 / unit
    per_unit[reference] = shared[reference] = 0.0
    chosen = np.zeros((units, count, count))
    chosen[reference] = np.eye(count)
    return BlockMatrix(per_unit[..., :count], -shared[..., :count], chosen)


def _spread(draws: Array) -> Covariance:
    """The covariance of draws (draws, units, any): its main patterns, and all within units."""
    scaled = (draws - draws.mean(axis=0)).reshape(len(draws), -1) / np.sqrt(len(draws))
    main = np.linalg.svd(scaled, full_matrices=False)[0][:, :_SHARED]
    patterns = (scaled.T @ main).reshape(*draws.shape[1:], -1)
    rest = scaled.T.reshape(*draws.shape[1:], -1) - patterns @ main.T
    return Covariance(rest @ transposed(rest), patterns, patterns / 2)


def _transformed(
    configural: Estimates, transform: Transform, by_values: BlockMatrix, rest: Covariance
) -> Estimates:
    """The transform's entries follow the values by `by_values`, and err by `rest` besides."""
    assert configural.uncertainty
    normal = replace(configural, uncertainty=configural.uncertainty.as_covariance())
    estimates = transform.of(normal, lambda: by_values)
    assert isinstance(estimates.uncertainty, Covariance)
    added = rest.transformed(BlockMatrix.diagonal(transform.by_entries(configural.values)))
    return replace(estimates, uncertainty=estimates.uncertainty + added)
