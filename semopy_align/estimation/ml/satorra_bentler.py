"""MLM and MLMV: ML, with standard errors and a test from the sampling covariance of the moments."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from semopy_align.data.samples import Dataset
from semopy_align.estimation.ml.likelihood import MaximumLikelihood
from semopy_align.estimation.ml.objective import NormalObjective
from semopy_align.estimation.shared.adjustment import (
    adjusted,
    adjusted_by_group,
    with_fewer_rows,
)
from semopy_align.estimation.shared.basis import Basis
from semopy_align.estimation.shared.estimator import Optimum
from semopy_align.estimation.shared.implied import Directions
from semopy_align.estimation.shared.measures import ChiSquare
from semopy_align.estimation.shared.normal import NormalData, NormalPoint
from semopy_align.estimation.shared.saturated import baseline_point
from semopy_align.support.arrays import Array
from semopy_align.support.options import EstimationOptions

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel


class MomentObjective(NormalObjective):
    def __init__(self, model: GroupModel, estimator: SatorraBentler) -> None:
        data, is_observed = estimator.data[model.g], estimator.uses_observed_information
        super().__init__(model, data, estimator.design, is_observed)
        self._estimator = estimator

    def score_root(self, x: Array) -> Array:
        return self._estimator.score_root(self.model.g, *self.weighting(x))

    def weighting(self, x: Array) -> tuple[NormalPoint, Directions]:
        """The moments that give the weight matrix, and the parameters' directions from there."""
        return self.point(x), self.model.implied(x).directions

    def jacobian(self, x: Array) -> Array:
        """(moments, parameters) for the means and covariances of items and covariates."""
        implied, data = self.model.implied(x), self.data
        d, spread = implied.directions, data.covariate_cov
        v, (i, j) = d.v + implied.slopes @ spread @ d.w, np.triu_indices(len(d.u))
        with_covariates = d.u[:, None] * (np.vstack([spread[:-1], data.xx[-1]]) @ d.w)
        return np.vstack([d.u[i] * v[j] + d.u[j] * v[i], *with_covariates])


class UnstructuredObjective(MomentObjective):
    """The weight matrix comes from the sample's moments, as in Mplus."""

    def weighting(self, x: Array) -> tuple[NormalPoint, Directions]:
        implied, data = self.model.implied(x), self.data
        d = implied.directions
        # The same changes in the joint moments of items and covariates, at the sample's slopes.
        moved = d.v + (implied.slopes - data.slopes) @ data.covariate_cov @ d.w
        return NormalPoint(data, data.cov, data.slopes), Directions(d.u, moved, d.w)

    def expected_information(self, x: Array) -> Array:
        point, directions = self.weighting(x)
        return point.expected_information(directions)


class SatorraBentler(MaximumLikelihood):
    """For complete data. The information is the expected one."""

    def __init__(self, dataset: Dataset, options: EstimationOptions) -> None:
        super().__init__(dataset, options)
        self.robust = True
        self._is_structured = options.h1_information != "unstructured"

    def objective(self, model: GroupModel) -> MomentObjective:
        return (MomentObjective if self._is_structured else UnstructuredObjective)(model, self)

    @cached_property
    def _roots(self) -> list[Array]:
        """Of the totals of r r' and r x', for the residuals r of the saturated model."""
        roots = [self.design.root(g, _products(data)) for g, data in enumerate(self.data)]
        return with_fewer_rows(roots, self.dataset.spanning)

    def score_root(self, g: int, point: NormalPoint, d: Directions) -> Array:
        data, pu, pv = point.data, point.precision @ d.u, point.precision @ d.v
        i, j = np.triu_indices(len(pu))
        by_cov = (pu[i] * pv[j] + pu[j] * pv[i]) * np.where(i == j, 0.5, 1.0)[:, None]
        # Slopes that miss the sample's leave a part of the covariates in the residuals.
        missed = data.slopes - point.slopes
        missed[:, -1] = -missed[:, :-1] @ data.xx[-1, :-1]
        by_slopes = pu[:, None] * (d.w + missed.T @ pv) + pv[:, None] * (missed.T @ pu)
        return self._roots[g] @ np.vstack([by_cov, *by_slopes])

    def _forms(self, optimum: Optimum) -> list[Array]:
        forms = []
        for g, (objective, x) in enumerate(zip(optimum.objectives, optimum.x)):
            assert isinstance(objective, MomentObjective)
            point = objective.weighting(x)[0]
            root = self.score_root(g, point, Basis(point).directions)
            forms.append(root @ root.T / point.data.n)
        return forms

    def _baseline_forms(self) -> list[Array]:
        """Without the part that the baseline's variances and means take up."""
        forms = []
        for g, data in enumerate(self.data):
            unrelated = baseline_point(data)
            point = unrelated if self._is_structured else NormalPoint(data, data.cov, data.slopes)
            basis, at_baseline = Basis(point), Basis(unrelated)
            free = basis.coordinates(at_baseline.directions[at_baseline.in_baseline()])
            root = self.score_root(g, point, basis.directions)
            taken = root @ np.linalg.qr(free)[0]
            forms.append((root @ root.T - taken @ taken.T) / data.n)
        return forms

    def whole_trace(self, optimum: Optimum) -> float:
        return float(sum(map(np.trace, self._forms(optimum))))

    def tests(self, optimum: Optimum) -> tuple[ChiSquare, ChiSquare]:
        test, baseline = super().tests(optimum)
        how = self.dataset.spanning, self.options.traits.test != "mean-adjusted"
        unrelated = self._baseline_forms()
        return (
            adjusted(test, self._forms(optimum), *how, optimum),
            adjusted(baseline, unrelated, *how),
        )

    def group_tests(self, optimum: Optimum) -> tuple[list[ChiSquare], list[ChiSquare]]:
        tests, baselines = super().group_tests(optimum)
        shift = self.options.traits.test != "mean-adjusted"
        unrelated = self._baseline_forms()
        return (
            adjusted_by_group(tests, self._forms(optimum), shift, optimum),
            adjusted_by_group(baselines, unrelated, shift),
        )


def _products(data: NormalData) -> Array:
    rows = data.sample.require_rows()
    r, (i, j) = rows.y - rows.x @ data.slopes.T, np.triu_indices(len(data.cov))
    with_covariates = (r[:, :, None] * rows.x[:, None]).reshape(len(r), -1)
    return np.hstack([r[:, i] * r[:, j] - data.cov[i, j], with_covariates])
