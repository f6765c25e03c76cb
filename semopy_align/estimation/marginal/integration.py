"""The choice between a lattice that all rows share, and adaptive nodes for each row."""

import numpy as np

from semopy_align.errors import ModelError, listing
from semopy_align.estimation.marginal.adaptive import STEEPEST, AdaptiveIntegral
from semopy_align.estimation.marginal.answers import Answers, Integral
from semopy_align.estimation.marginal.cubature import MOST_IN_PRODUCT, ROUGH, USUAL
from semopy_align.estimation.marginal.items import OrderedItems
from semopy_align.estimation.marginal.lattice import LatticeIntegral, lattice_moments
from semopy_align.estimation.marginal.placement import Placement, place
from semopy_align.estimation.marginal.posteriors import posteriors
from semopy_align.estimation.marginal.tiers import Tiers, find_tiers, is_degenerate
from semopy_align.support.arrays import Array
from semopy_align.support.limits import MAX_INTEGRATED_FACTORS, MAX_LATTICE_FACTORS

# A lattice costs little more for steep items, where adaptive nodes lose accuracy.
_STEEP = 2.5


class Integrator:
    """The rule of one search, for one group.

    Adaptive nodes stay in their place during small steps. If they always moved, the derivatives
    would not quite be those of the value, and a search along a flat ridge would never end.
    """

    def __init__(self, ordered: OrderedItems, level: int, has_one_prior: bool) -> None:
        self._ordered, self._level = ordered, level
        factors = ordered.layout.is_latent(ordered.predictors).sum()
        self._prefers_lattice: bool | None = True if factors < 2 or has_one_prior else None
        self._tiers: dict[tuple[bytes, bool], Tiers] = {}
        self._placements: dict[Tiers, Placement] = {}

    def tiers(self, values: Array, given: Array) -> Tiers:
        """They follow the values, since a score test frees parameters at 0."""
        tiers = self._find(values != 0, given, second_order=True)
        if is_degenerate(tiers, self._ordered, values, given):
            first_order = self._find(values != 0, given, second_order=False)
            if first_order.dimensions <= MAX_INTEGRATED_FACTORS:
                return first_order
        if tiers.dimensions > MAX_INTEGRATED_FACTORS:
            names = listing(self._ordered.layout.variables[v] for v in tiers.variables)
            raise ModelError(
                f"ML and MLR integrate over at most {MAX_INTEGRATED_FACTORS} factors of "
                f"ordered items together, but the model needs {tiers.dimensions} ({names}). "
                "Use estimator='WLSMV'."
            )
        return tiers

    def _find(self, used: Array, given: Array, second_order: bool) -> Tiers:
        if (key := (used.tobytes() + given.tobytes(), second_order)) not in self._tiers:
            self._tiers[key] = find_tiers(self._ordered, used, given, second_order)
        return self._tiers[key]

    def integral(self, answers: Answers, tiers: Tiers) -> Integral:
        if self._prefers_lattice is None:
            self._prefers_lattice = answers.steepness > _STEEP
        needs_lattice = answers.steepness > STEEPEST or not len(tiers.variables)
        if len(tiers.variables) <= MAX_LATTICE_FACTORS and (self._prefers_lattice or needs_lattice):
            return LatticeIntegral(answers, self._level == ROUGH)
        if not (tiers in self._placements and self._placements[tiers].suits(answers)):
            self._placements[tiers] = place(answers, tiers.primary, self._level)
        return AdaptiveIntegral(answers, self._placements[tiers])


def posterior_moments(answers: Answers, primary: int, weights: Array) -> Array:
    """(2, k, n) the posterior means and variances of `weights` (k, factors) @ centred factors."""
    if answers.loadings.shape[1] <= MAX_LATTICE_FACTORS:
        return lattice_moments(answers, weights)
    # A single row's error does not average out, and no second rule checks it.
    placement = place(answers, primary, USUAL + (primary > MOST_IN_PRODUCT))
    return np.concatenate([x.moments(weights) for x in posteriors(answers, placement)], axis=2)
