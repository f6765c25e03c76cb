"""Least squares: the model is fitted to the statistics of the first stage."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from semopy_align.data.samples import Dataset
from semopy_align.errors import EstimationError
from semopy_align.estimation.least_squares.as_continuous import tests_as_if_continuous
from semopy_align.estimation.least_squares.first_stage import FirstStage, first_stages, note_doubts
from semopy_align.estimation.least_squares.objective import SquaresObjective, SquaresObjectives
from semopy_align.estimation.least_squares.squares import Shape
from semopy_align.estimation.shared.adjustment import (
    adjusted,
    adjusted_by_group,
    with_fewer_rows,
)
from semopy_align.estimation.shared.estimator import Estimator, Optimum
from semopy_align.estimation.shared.measures import (
    ChiSquare,
    group_measures,
    robust_indices,
    test_measures,
)
from semopy_align.estimation.shared.objective import Objective
from semopy_align.estimation.shared.stacks import Stack
from semopy_align.support.arrays import Array
from semopy_align.support.options import EstimationOptions

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel


# For each group, a root of its statistics' covariance, and their weight matrix or its diagonal.
WeightedRoots = list[tuple[Array, Array]]


def _forms(roots: WeightedRoots) -> list[Array]:
    forms = []
    for root, weight in roots:
        if weight.ndim == 2:
            forms.append(root @ weight @ root.T)
        else:
            half = root * np.sqrt(weight)
            forms.append(half @ half.T)
    return forms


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
        self._shapes: dict[Hashable, Shape] = {}

    @property
    def sizes(self) -> Array:
        return self.dataset.sizes - 1

    def _stages(self) -> list[FirstStage]:
        stages = first_stages(self.dataset, range(len(self.sizes)), self.design)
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
        table, g, stage = model.table, model.g, self.stages[model.g]
        if (key := Shape.key(table, g, stage)) not in self._shapes:
            self._shapes[key] = Shape(table, g, stage, self.response == "delta")
        return SquaresObjective(model, self._shapes[key], stage, self.weights[g])

    def stacks(self, objectives: Sequence[Objective]) -> Iterator[Stack]:
        return SquaresObjectives.all_of([o for o in objectives if isinstance(o, SquaresObjective)])

    def _df(self, optimum: Optimum) -> int:
        return sum(len(stage.values) for stage in self.stages) - optimum.table.count

    def _test(self, optimum: Optimum) -> ChiSquare:
        test = ChiSquare(self.deviance(optimum), self._df(optimum))
        if not self.scales_test:
            return test
        return adjusted(test, self._test_forms, self.dataset.spanning, self._shifts, optimum)

    def _group_deviances(self, optimum: Optimum) -> list[float]:
        return [2 * objective.value(x) for objective, x in zip(optimum.objectives, optimum.x)]

    def group_measures(self, optimum: Optimum) -> list[dict[str, float]]:
        parts = zip(self._group_deviances(optimum), self.stages, optimum.group_counts)
        tests = [ChiSquare(value, len(stage.values) - count) for value, stage, count in parts]
        baselines, unrelated = self._unrelated
        if scaled := self.scales_test:
            forms = _forms(self._weighted_roots) if self.dataset.spanning else self._test_forms
            tests = adjusted_by_group(tests, forms, self._shifts, optimum)
            baselines = adjusted_by_group(baselines, _forms(unrelated), self._shifts)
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
        if not self.dataset.coding.categories:
            return robust_indices(self._test(optimum), self._baseline, self.sizes)
        parts = []
        for objective, x in zip(optimum.objectives, optimum.x):
            assert isinstance(objective, SquaresObjective)
            point = objective.at(x)
            slopes = point.jacobian()
            parts.append((objective.stage, point.statistics, slopes, point.weighted(slopes)))
        tests = tests_as_if_continuous(optimum, parts, self._df(optimum), self._baseline.df)
        return robust_indices(*tests, self.dataset.sizes)

    @property
    def _weighted_roots(self) -> WeightedRoots:
        return [(stage.root, weight) for stage, weight in zip(self.stages, self.weights)]

    @cached_property
    def _test_forms(self) -> list[Array]:
        """The same for all models. If clusters span the groups, only the sum matters."""
        if not self.dataset.spanning:
            return _forms(self._weighted_roots)
        return [np.asarray(sum(_forms([pair])[0] for pair in self._weighted_roots))]

    @property
    def _shifts(self) -> bool:
        return self.options.traits.test != "mean-adjusted"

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
        if not self.scales_test:
            return total
        return adjusted(total, _forms(roots), self.dataset.spanning, self._shifts)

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
