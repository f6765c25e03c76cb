"""The likelihood of ordered answers and its derivatives, by adaptive quadrature in each row."""

from functools import cached_property

import numpy as np

from semopy_align.estimation.marginal.answers import Answers, Derivatives
from semopy_align.estimation.marginal.louis import GivenPrimary, Sums
from semopy_align.estimation.marginal.placement import Placement
from semopy_align.estimation.marginal.posteriors import posteriors
from semopy_align.support.arrays import Array

# Beyond this, a posterior ends at a wall, which nodes around its centre cannot follow.
STEEPEST = 6.0


class AdaptiveIntegral:
    """An `Integral`. Its derivatives are exact for nodes that stay in their place."""

    def __init__(self, answers: Answers, placement: Placement) -> None:
        self.answers, self._placement = answers, placement
        self.coarse = answers.steepness > STEEPEST

    @cached_property
    def logl(self) -> Array:
        return np.concatenate(
            [posterior.logl for posterior in posteriors(self.answers, self._placement)]
        )

    def derivatives(self, weights: Array, wanted: Array) -> Derivatives:
        """By an item's loading on another cluster's specific factor, which only a score test
        frees, the Hessian is from the scores alone."""
        a, sums = self.answers, Sums(self.answers, self._placement, wanted)
        by_cuts = np.zeros((len(weights), 2 + a.cell_cuts.max()))
        by_paths, factors = np.empty((len(weights), *wanted.shape)), a.loadings.shape[1]
        for posterior in posteriors(self.answers, self._placement):
            given, rows, shares = GivenPrimary(a, posterior), posterior.rows, posterior.shares
            # What belongs to an open end lands in a spare column.
            by_cuts[np.arange(rows.start, rows.stop), given.cuts] = np.vecdot(given.slopes, shares)
            pulls = (given.slopes.sum(axis=0) * -shares).swapaxes(0, 1)
            by_paths[rows, :, :factors] = pulls @ posterior.means.transpose(1, 2, 0)
            by_paths[rows, :, factors:] = pulls.sum(axis=2)[:, :, None] * a.regressors.T[rows, None]
            for k, (items, by_loadings) in given.specific.items():
                by_paths[rows, items, k] = np.vecdot(by_loadings, shares).T
            sums.add(posterior, given, weights[rows])
        scores = np.hstack([by_cuts[:, :-1], by_paths.reshape(len(weights), -1)])
        return Derivatives(scores, sums.total() - (scores.T * weights) @ scores)
