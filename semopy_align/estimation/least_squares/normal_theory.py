"""GLS and ULS for continuous items, with standard errors and a test that assume normality."""

import numpy as np
from scipy.linalg import block_diag

from semopy_align.data.samples import Dataset, Sample
from semopy_align.estimation.least_squares.first_stage import FirstStage
from semopy_align.estimation.least_squares.objective import SquaresObjective
from semopy_align.estimation.least_squares.weighted import LeastSquares
from semopy_align.estimation.shared.adjustment import unexplained_squares
from semopy_align.estimation.shared.estimator import Optimum
from semopy_align.estimation.shared.normal import NormalData, NormalPoint
from semopy_align.estimation.shared.saturated import srmr
from semopy_align.estimation.shared.ties import Ties
from semopy_align.support.arrays import Array
from semopy_align.support.options import EstimationOptions


class NormalTheory(LeastSquares):
    """ULS has sandwich standard errors and Browne's (1984) residual test, as in lavaan 0.7."""

    def __init__(self, dataset: Dataset, options: EstimationOptions) -> None:
        super().__init__(dataset, options)
        self.robust = options.traits.is_robust

    @property
    def scales_test(self) -> bool:
        return False

    def _stages(self) -> list[FirstStage]:
        return [_normal_stage(sample) for sample in self.dataset.samples]

    def _weight(self, g: int, stage: FirstStage) -> Array:
        if self.options.traits.is_diagonal:
            return super()._weight(g, stage)
        inverse = np.linalg.inv(stage.root)
        return inverse @ inverse.T

    def deviance(self, optimum: Optimum) -> float:
        return float(sum(self._group_deviances(optimum)))

    def _group_deviances(self, optimum: Optimum) -> list[float]:
        if not self.robust:
            return super()._group_deviances(optimum)
        jacobians, residuals = [], []
        for objective, x, stage in zip(optimum.objectives, optimum.x, self.stages):
            assert isinstance(objective, SquaresObjective)
            jacobians.append(np.linalg.solve(stage.root.T, objective.jacobian(x)))
            residuals.append(np.linalg.solve(stage.root.T, stage.values - objective.statistics(x)))
        return unexplained_squares(Ties(optimum.table), jacobians, residuals)

    def _srmr(self, optimum: Optimum) -> list[float]:
        out, with_means = [], optimum.table.reports_means
        for objective, x, sample in zip(optimum.objectives, optimum.x, self.dataset.samples):
            data, implied = NormalData(sample), objective.model.implied(x)
            saturated = NormalPoint(data, data.cov, data.slopes)
            out.append(
                srmr(saturated, implied.cov, implied.slopes, with_means, data.n / (data.n - 1))
            )
        return out

    @property
    def _tests_with_full_weight(self) -> bool:
        """The baseline model is linear, so its residual test is that of GLS."""
        return True


def _normal_stage(sample: Sample) -> FirstStage:
    """The items' regressions on the covariates, with lavaan's divisor of n - 1."""
    data, n = NormalData(sample), sample.n
    cov, p = data.cov * n / (n - 1), len(data.cov)
    cells = np.vstack([np.column_stack([np.arange(p)] * 2), np.argwhere(np.tri(p, k=-1).T)])
    i, j = cells.T
    of_cov = cov[np.ix_(i, i)] * cov[np.ix_(j, j)] + cov[np.ix_(i, j)] * cov[np.ix_(j, i)]
    of_slopes = np.kron(cov, np.linalg.inv(data.xx + data.covariate_cov / (n - 1)))
    root = np.linalg.cholesky(block_diag(of_slopes, of_cov) / (n - 1)).T
    slope_cells = np.indices(data.slopes.shape).reshape(2, -1).T
    values = np.append(data.slopes, cov[i, j])
    return FirstStage(values, root, np.zeros(0, dtype=int), slope_cells, cells, {})
