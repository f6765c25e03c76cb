"""Least squares: the model is fitted to the statistics of the first stage."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from semopy_align.data.samples import Dataset
from semopy_align.errors import EstimationError
from semopy_align.estimation.least_squares.as_continuous import tests_as_if_continuous
from semopy_align.estimation.least_squares.first_stage import FirstStage, first_stage, note_doubts
from semopy_align.estimation.shared.adjustment import (
    adjusted,
    adjusted_by_group,
    with_fewer_rows,
)
from semopy_align.estimation.shared.counterpart import Counterpart, Squares
from semopy_align.estimation.shared.estimator import Estimator, Optimum
from semopy_align.estimation.shared.implied import Implied
from semopy_align.estimation.shared.measures import (
    ChiSquare,
    group_measures,
    robust_indices,
    test_measures,
)
from semopy_align.estimation.shared.objective import Objective
from semopy_align.parameters.layout import SCALE, THRESHOLD
from semopy_align.support.arrays import Array
from semopy_align.support.options import EstimationOptions
from semopy_align.support.progress import counted

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel


class SquaresObjective(Objective):
    """Each statistic is a moment of the model times the scale factors of its one or two items."""

    def __init__(self, model: GroupModel, estimator: LeastSquares) -> None:
        self.model, self.stage = model, estimator.stages[model.g]
        self._weight = estimator.weights[model.g]
        self._delta = estimator.response == "delta"
        self._latest: tuple[Implied, Array, Array, Array] | None = None
        layout, items, stage = model.table.layout, model.cells.items, self.stage
        present = model.table.present[model.g]
        self._ordered = layout.ordered[items]
        k = np.flatnonzero(present & (layout.kind == THRESHOLD))
        self._thresholds = k[np.lexsort((layout.col[k], layout.row[k]))]
        k = np.flatnonzero(present & (layout.kind == SCALE))
        self._scales = k[np.argsort(layout.row[k])]
        single = np.concatenate([stage.threshold_items, stage.slope_cells[:, 0]])
        unit = np.eye(len(items))
        # (statistics, items): the power of each scale factor
        self._powers = np.vstack([unit[single], unit[stage.cov_cells].sum(axis=1)])

    def weighted(self, vectors: Array) -> Array:
        """The weight matrix times (statistics, ...)."""
        return self._weight @ vectors if self._weight.ndim == 2 else (vectors.T * self._weight).T

    def _moments(self, x: Array) -> tuple[Implied, Array, Array, Array]:
        """The implied moments, the items' scale factors, and the statistics with theirs."""
        if self._latest is None or self._latest[0] is not self.model.implied(x):
            self._latest = self._new_moments(x)
        return self._latest

    def _new_moments(self, x: Array) -> tuple[Implied, Array, Array, Array]:
        implied, values, stage = self.model.implied(x), self.model.values(x), self.stage
        scale = np.ones(len(self._ordered))
        given = values[self._scales] if self._delta else np.diag(implied.cov)[self._ordered]
        if not (given > 0).all():
            raise np.linalg.LinAlgError
        scale[self._ordered] = given if self._delta else given**-0.5
        factors = np.exp(self._powers @ np.log(scale))
        raw = [
            values[self._thresholds] - implied.slopes[stage.threshold_items, -1],
            implied.slopes[tuple(stage.slope_cells.T)],
            implied.cov[tuple(stage.cov_cells.T)],
        ]
        return implied, scale, factors, np.concatenate(raw) * factors

    def statistics(self, x: Array) -> Array:
        return self._moments(x)[3]

    def value(self, x: Array) -> float:
        try:
            residuals = self.statistics(x) - self.stage.values
        except np.linalg.LinAlgError:
            return math.inf
        return float(residuals @ self.weighted(residuals)) / 2

    def _slopes(self, implied: Implied, scale: Array, factors: Array) -> tuple[Array, Array]:
        """Derivatives of the statistics with the scale factors held, and of the latters' logs."""
        d, stage, free = implied.directions, self.stage, self.model.free
        (item, column), (i, j) = stage.slope_cells.T, stage.cov_cells.T
        held = [
            (self._thresholds[:, None] == free) - d.u[stage.threshold_items] * d.w[-1],
            d.u[item] * d.w[column],
            d.u[i] * d.v[j] + d.u[j] * d.v[i],
        ]
        logs, item_scale = np.zeros(d.u.shape), scale[self._ordered, None]
        if self._delta:
            logs[self._ordered] = (self._scales[:, None] == free) / item_scale
        else:
            logs[self._ordered] = -(d.u * d.v)[self._ordered] * item_scale**2
        return np.vstack(held) * factors[:, None], logs

    def jacobian(self, x: Array) -> Array:
        """(statistics, parameters)"""
        implied, scale, factors, statistics = self._moments(x)
        held, logs = self._slopes(implied, scale, factors)
        return held + statistics[:, None] * (self._powers @ logs)

    def derivatives(self, x: Array, exact: bool) -> tuple[Array, Array]:
        implied, scale, factors, statistics = self._moments(x)
        held, logs = self._slopes(implied, scale, factors)
        scaled = statistics[:, None] * (self._powers @ logs)
        jacobian, pull = held + scaled, self.weighted(statistics - self.stage.values)
        hessian = jacobian.T @ self.weighted(jacobian)
        if exact:
            by_item = self._powers.T * pull
            half = logs.T @ (by_item @ (held + scaled / 2))
            by_log = by_item @ statistics
            hessian += half + half.T + (logs.T * by_log * (-1 if self._delta else 2)) @ logs
            by_cov, by_slopes = self._by_moments(implied, pull * factors)
            if not self._delta:
                by_cov -= np.diag(self._ordered * by_log * scale**2 / 2)
            hessian += implied.curvature(by_cov, by_slopes)
        return jacobian.T @ pull, hessian

    def _by_moments(self, implied: Implied, by_raw: Array) -> tuple[Array, Array]:
        stage = self.stage
        first, last = len(stage.threshold_items), len(by_raw) - len(stage.cov_cells)
        by_cov, by_slopes = np.zeros(implied.cov.shape), np.zeros(implied.slopes.shape)
        by_cov[tuple(stage.cov_cells.T)] = by_raw[last:] / 2
        by_slopes[tuple(stage.slope_cells.T)] = by_raw[first:last]
        by_slopes[:, -1] -= np.bincount(stage.threshold_items, by_raw[:first], len(by_cov))
        return by_cov + by_cov.T, by_slopes

    def counterpart(self, x: Array) -> Counterpart:
        """Weighted least squares for the covariances, with all other statistics held."""
        implied, scale, factors, statistics = self._moments(x)
        held, logs = self._slopes(implied, scale, factors)
        jacobian = held + statistics[:, None] * (self._powers @ logs)
        residuals = statistics - self.stage.values
        pull, count = self.weighted(residuals), len(self.stage.cov_cells)
        cov = slice(len(pull) - count, None)
        factors, residuals = factors[cov], residuals[cov]
        if self._weight.ndim == 2:
            # The other statistics' residuals shift the covariances' targets.
            residuals = np.linalg.solve(self._weight[cov, cov], pull[cov])
            weights = self._weight[cov, cov] * np.outer(factors, factors)
        else:
            cells = np.diag_indices(count)
            weights = csr_array((self._weight[cov] * factors**2, cells), shape=(count, count))
        targets = (statistics[cov] - residuals) / factors
        squares = Squares(tuple(self.stage.cov_cells.T), targets, weights)
        others = pull @ jacobian - pull[cov] @ held[cov]
        curvature = (jacobian * self.weighted(jacobian)).sum(axis=0)
        return Counterpart(squares, 0.5, float(residuals @ pull[cov]), others, curvature)

    def information(self, x: Array) -> Array:
        return self.derivatives(x, False)[1]

    def score_root(self, x: Array) -> Array:
        return self.stage.root @ self.weighted(self.jacobian(x))


# For each group, a root of its statistics' covariance, and their weight matrix or its diagonal.
WeightedRoots = list[tuple[Array, Array]]


def _forms(roots: WeightedRoots) -> list[Array]:
    return [
        (root @ weight if weight.ndim == 2 else root * weight) @ root.T for root, weight in roots
    ]


class LeastSquares(Estimator):
    """`weights` are those of another fit to the same rows, in place of the data's own."""

    def __init__(
        self, dataset: Dataset, options: EstimationOptions, weights: list[Array] | None = None
    ) -> None:
        super().__init__(dataset, options)
        self.response = options.parameterization
        self.robust = options.traits.is_robust or dataset.spanning
        self.stages = self._stages()
        self.weights = weights or [self._weight(g, stage) for g, stage in enumerate(self.stages)]

    @property
    def sizes(self) -> Array:
        return self.dataset.sizes - 1

    def _stages(self) -> list[FirstStage]:
        groups = counted(range(len(self.sizes)), "Correlations in each group")
        stages = [first_stage(self.dataset, g, self.design) for g in groups]
        note_doubts(stages, self.dataset.labels)
        roots = with_fewer_rows([stage.root for stage in stages], self.dataset.spanning)
        return [replace(stage, root=root) for stage, root in zip(stages, roots)]

    def _weight(self, g: int, stage: FirstStage) -> Array:
        """A matrix for WLS, and otherwise its diagonal."""
        if self.options.traits.weights == "identity":
            return np.full(len(stage.values), self.sizes[g])
        variances = np.square(stage.root).sum(axis=0)
        label = self.dataset.labels[g]
        if not (variances > 0).all():
            raise EstimationError(
                f"Some sample statistics of group {label} have no sampling variance, so they "
                "cannot be weighted. The group needs more rows or clusters."
            )
        if self.options.traits.is_diagonal:
            return 1 / variances
        scaled = stage.root / np.sqrt(variances)
        values, vectors = np.linalg.eigh(scaled.T @ scaled)
        if values[0] < 1e-10:
            raise EstimationError(
                f"Group {label} has too few rows or clusters for the full weight matrix of its "
                f"{len(values)} statistics. Use estimator='WLSMV'."
            )
        vectors /= np.sqrt(variances)[:, None]
        return vectors / values @ vectors.T

    def objective(self, model: GroupModel) -> SquaresObjective:
        return SquaresObjective(model, self)

    def _test(self, optimum: Optimum) -> ChiSquare:
        df = sum(len(stage.values) for stage in self.stages) - optimum.table.count
        return self._adjusted(ChiSquare(self.deviance(optimum), df), self._weighted_roots, optimum)

    def _group_deviances(self, optimum: Optimum) -> list[float]:
        return [2 * objective.value(x) for objective, x in zip(optimum.objectives, optimum.x)]

    def group_measures(self, optimum: Optimum) -> list[dict[str, float]]:
        parts = zip(self._group_deviances(optimum), self.stages, optimum.group_counts)
        tests = [ChiSquare(value, len(stage.values) - count) for value, stage, count in parts]
        baselines, unrelated = self._unrelated
        if scaled := self.scales_test:
            shift = self.options.traits.test != "mean-adjusted"
            tests = adjusted_by_group(tests, _forms(self._weighted_roots), shift, optimum)
            baselines = adjusted_by_group(baselines, _forms(unrelated), shift)
        rows = zip(tests, baselines, self.sizes, self._srmr(optimum))
        return [group_measures(test, base, n, scaled, srmr) for test, base, n, srmr in rows]

    def measures(self, optimum: Optimum) -> dict[str, float]:
        scaled, table = self.scales_test, optimum.table
        out = test_measures(
            self._test(optimum), self._baseline, self.sizes, scaled, plain_is_chi_square=not scaled
        )
        out["srmr"] = float(np.average(self._srmr(optimum), weights=self.dataset.sizes))
        count = table.count - (0 if table.reports_means else int(self.dataset.asked.sum()))
        return out | {"npar": count, "ntotal": self.dataset.sizes.sum()}

    def robust_indices(self, optimum: Optimum) -> dict[str, float]:
        if not self.scales_test:
            return {}
        test = self._test(optimum)
        if not self.dataset.coding.categories:
            return robust_indices(test, self._baseline, self.sizes)
        parts = []
        for objective, x in zip(optimum.objectives, optimum.x):
            assert isinstance(objective, SquaresObjective)
            slopes = objective.jacobian(x)
            parts.append(
                (objective.stage, objective.statistics(x), slopes, objective.weighted(slopes))
            )
        tests = tests_as_if_continuous(optimum, parts, test.df, self._baseline.df)
        return robust_indices(*tests, self.dataset.sizes)

    @property
    def _weighted_roots(self) -> WeightedRoots:
        return [(stage.root, weight) for stage, weight in zip(self.stages, self.weights)]

    def _adjusted(
        self, test: ChiSquare, roots: WeightedRoots, optimum: Optimum | None = None
    ) -> ChiSquare:
        if not self.scales_test:
            return test
        shift = self.options.traits.test != "mean-adjusted"
        return adjusted(test, _forms(roots), self.dataset.spanning, shift, optimum)

    @property
    def _unrelated(self) -> tuple[list[ChiSquare], WeightedRoots]:
        """Each group's test that the items are unrelated given the covariates, not yet scaled."""
        tests, roots = [], []
        for stage, weight in zip(self.stages, self.weights):
            zero = stage.between_items
            if self.options.baseline_slopes is False:
                on_covariate = stage.slope_cells[:, 1] < len(self.dataset.coding.covariates)
                zero = np.append(len(stage.threshold_items) + np.flatnonzero(on_covariate), zero)
            values, root = stage.values[zero], stage.root[:, zero]
            if self._tests_with_full_weight:
                weight = np.linalg.inv(root.T @ root)
                value = values @ weight @ values
            else:
                weight = weight[zero]
                value = values**2 @ weight
            tests.append(ChiSquare(float(value), len(zero)))
            roots.append((root, weight))
        return tests, roots

    @property
    def _tests_with_full_weight(self) -> bool:
        return self.weights[0].ndim == 2

    @cached_property
    def _baseline(self) -> ChiSquare:
        tests, roots = self._unrelated
        total = ChiSquare(sum(test.value for test in tests), sum(test.df for test in tests))
        return self._adjusted(total, roots)

    def _srmr(self, optimum: Optimum) -> list[float]:
        """As in lavaan: over the covariances given the covariates, counting every variance.

        The residuals of variances and intercepts count only if no item is ordered.
        """
        out = []
        for objective, x, stage in zip(optimum.objectives, optimum.x, self.stages):
            assert isinstance(objective, SquaresObjective)
            i, j = stage.cov_cells.T
            residuals = stage.values - objective.statistics(x)
            first = len(residuals) - len(i)
            variance = np.ones(len(objective.model.cells.items))
            variance[i[i == j]] = stage.values[first:][i == j]
            scaled = residuals[first:] ** 2 / (variance[i] * variance[j])
            squares = np.sum(scaled[i != j])
            covariates = len(self.dataset.coding.covariates)
            count = np.sum(i != j) + len(variance)
            if not self.dataset.coding.categories:
                intercepts = np.flatnonzero(stage.slope_cells[:, 1] == covariates)
                squares += np.sum(scaled[i == j]) + np.sum(residuals[intercepts] ** 2 / variance)
                count += covariates + len(variance) * optimum.table.reports_means
            out.append(math.sqrt(squares / count))
        return out
