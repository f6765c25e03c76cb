"""The probabilities of the answers along one factor, for test information and crosswalks."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri
lazy from scipy.stats import qmc

from semopy_align.estimation.marginal.links import Intervals
from semopy_align.estimation.shared.probabilities import FAR
from semopy_align.scoring.measurement import Measurement
from semopy_align.scoring.normal import Normal
from semopy_align.scoring.scale import Scale
from semopy_align.support.arrays import Array

# The nodes of the two main nuisance dimensions are spread this much wider, to reach the tails.
_WIDER = 1.6


@dataclass(frozen=True, eq=False)
class Curves:
    """One factor in one group. It is `mean + sd * z[0]`; the other z are nuisance dimensions."""

    model: Measurement
    thresholds: list[Array]
    mean: float
    sd: float

    @classmethod
    def of(cls, scale: Scale, g: int, factor: int, items: Array) -> Curves:
        """Raises LinAlgError if the solution is improper, or the factor has no variance."""
        layout, values, at = scale.layout, scale.estimates.values[g], scale.latent[[factor]]
        model = Measurement.of(scale, g, values, Normal.of_group(scale, g), at, items)
        if not model.leading:
            raise np.linalg.LinAlgError
        present = scale.estimates.table.present[g]
        thresholds = [values[layout.thresholds_of(item, present)] for item in model.ordered]
        return cls(model, thresholds, model.slopes[at[0], 0], model.loadings[at[0], 0])

    @cached_property
    def nuisance(self) -> tuple[Array, Array]:
        """Nodes (z - 1, nodes) and their weights: Sobol points, from the main direction down."""
        loadings = self.model.steepness[:, 1:]
        if not (d := loadings.shape[1]):
            return np.zeros((0, 1)), np.ones(1)
        count = 64 if d == 1 else 512
        nodes = ndtri(qmc.Sobol(d, scramble=False).random(count) + 0.5 / count).T
        weights = np.exp((1 - _WIDER**2) * np.square(nodes[:2]).sum(axis=0) / 2)
        weights /= weights.sum()
        nodes[:2] *= _WIDER
        nodes -= (nodes @ weights)[:, None]
        nodes = np.linalg.solve(np.linalg.cholesky((nodes * weights) @ nodes.T), nodes)
        return np.linalg.svd(loadings)[2].T @ nodes, weights

    def shifts(self, loadings: Array, z: Array) -> Array:
        """(levels, nodes): `loadings` times all z, where the first takes the values `z`."""
        return np.asarray(loadings[0] * z[:, None] + loadings[1:] @ self.nuisance[0])

    def answers(self, j: int, z: Array) -> Intervals:
        """The categories of the j-th ordered item, as (categories, levels, nodes)."""
        model, item = self.model, self.model.ordered[j]
        cuts = np.array([-FAR, *self.thresholds[j], FAR]) - model.slopes[item, 0]
        limits = np.array([cuts[:-1], cuts[1:]])[:, :, None, None]
        responses = self.shifts(model.loadings[item], z)
        return model.link.intervals((limits - responses) / model.units[j])


def round_grid(low: float, high: float, step: float) -> Array:
    """Multiples of a round step near `step`, which cover `low` to `high`."""
    power = 10.0 ** math.floor(math.log10(step))
    step = power * max(digit for digit in (1, 2, 5) if digit * power <= step * (1 + 1e-9))
    multiples = np.arange(math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6) + 1)
    return np.round(multiples * step, max(0, 1 - math.floor(math.log10(power))))
