"""What least squares minimizes: in one group, or in a stack of groups of one shape."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from semopy_align.estimation.least_squares.first_stage import FirstStage
from semopy_align.estimation.least_squares.squares import Shape, SquaresPoint
from semopy_align.estimation.shared.counterpart import Counterpart, Squares
from semopy_align.estimation.shared.implied import Implied
from semopy_align.estimation.shared.objective import Objective
from semopy_align.estimation.shared.stacks import Stack
from semopy_align.support.arrays import Array

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel


class SquaresObjective(Objective):
    """`weight` is a matrix or its diagonal."""

    def __init__(self, model: GroupModel, shape: Shape, stage: FirstStage, weight: Array) -> None:
        self.model, self.shape, self.stage, self.weight = model, shape, stage, weight
        self._latest: tuple[bytes, SquaresPoint] | None = None

    def at(self, x: Array) -> SquaresPoint:
        """Raises LinAlgError where the model implies no statistics."""
        if self._latest is None or self._latest[0] != x.tobytes():
            model = self.model
            point = SquaresPoint(
                self.shape, model.implied(x), model.values(x), self.stage.values, self.weight
            )
            if not point.proper:
                raise np.linalg.LinAlgError
            self._latest = x.tobytes(), point
        return self._latest[1]

    def statistics(self, x: Array) -> Array:
        return self.at(x).statistics

    def value(self, x: Array) -> float:
        try:
            return float(self.at(x).value)
        except np.linalg.LinAlgError:
            return math.inf

    def jacobian(self, x: Array) -> Array:
        """(statistics, parameters)"""
        return self.at(x).jacobian()

    def derivatives(self, x: Array, exact: bool) -> tuple[Array, Array]:
        return self.at(x).derivatives(exact)

    def counterpart(self, x: Array) -> Counterpart:
        """Weighted least squares for the covariances, with all other statistics held."""
        point, cov = self.at(x), self.shape.cov_rows
        factors, residuals, pull = point.factors[cov], point.residuals[cov], point.pull[cov]
        if point.is_diagonal:
            steps = np.arange(len(factors) + 1)
            cells = self.weight[cov] * factors**2, steps[:-1], steps
            weights = csr_array(cells, shape=(len(factors),) * 2)
        else:
            # The other statistics' residuals shift the covariances' targets.
            residuals = np.linalg.solve(self.weight[cov, cov], pull)
            weights = self.weight[cov, cov] * np.outer(factors, factors)
        targets = (point.statistics[cov] - residuals) / factors
        squares = Squares(self.shape.cov_cells, targets, weights)
        others, curvature = point.beside_covariances(), point.information.diagonal()
        return Counterpart(squares, 0.5, float(residuals @ pull), others, curvature)

    def information(self, x: Array) -> Array:
        return self.at(x).information

    def score_root(self, x: Array) -> Array:
        point = self.at(x)
        return point.by_parameters(point.weighted(self.stage.root.T)).T


class SquaresObjectives(Stack[SquaresObjective]):
    most_parameters, most_cells = 120, 100_000

    def __init__(self, objectives: Sequence[SquaresObjective]) -> None:
        super().__init__(objectives)
        self._observed = np.array([o.stage.values for o in objectives])
        self._weights = np.array([o.weight for o in objectives])

    @staticmethod
    def shape_of(objective: SquaresObjective) -> Hashable:
        return objective.shape

    def _evaluate(self, implied: Implied, values: Array) -> None:
        shape = self.objectives[0].shape
        self._point = SquaresPoint(shape, implied, values, self._observed, self._weights)

    def value(self, x: Array) -> Array:
        self._move(x)
        return self._point.value

    def derivatives(self, x: Array, exact: bool) -> tuple[Array, Array]:
        self._move(x)
        return self._point.derivatives(exact)
