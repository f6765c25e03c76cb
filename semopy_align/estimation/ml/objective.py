"""The normal likelihood by a model's parameters: in one group, or in a stack of groups."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from semopy_align.data.design import Design
from semopy_align.estimation.shared.counterpart import Counterpart, Wishart
from semopy_align.estimation.shared.implied import Implied
from semopy_align.estimation.shared.normal import NormalData, NormalPoint, NormalStack, StackedData
from semopy_align.estimation.shared.objective import Objective
from semopy_align.estimation.shared.solver import Minimum
from semopy_align.estimation.shared.stacks import Stack
from semopy_align.support.arrays import Array

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel


class _Solved(NamedTuple):
    """What a stack has computed at a group's minimum `x`, with both kinds of information."""

    x: Array
    implied: Implied
    expected: Array
    observed: Array


class NormalObjective(Objective):
    """With `is_observed`, standard errors come from the observed information."""

    def __init__(
        self, model: GroupModel, data: NormalData, design: Design, is_observed: bool
    ) -> None:
        self.model, self.data, self._design, self._is_observed = model, data, design, is_observed
        self._latest: tuple[object, NormalPoint] | None = None
        self._solved: _Solved | None = None

    def _solved_at(self, x: Array) -> _Solved | None:
        return self._solved if self._solved and x is self._solved.x else None

    def implied(self, x: Array) -> Implied:
        return solved.implied if (solved := self._solved_at(x)) else self.model.implied(x)

    def point(self, x: Array) -> NormalPoint:
        implied = self.implied(x)
        if self._latest is None or self._latest[0] is not implied:
            self._latest = implied, NormalPoint(self.data, implied.cov, implied.slopes)
        return self._latest[1]

    def value(self, x: Array) -> float:
        try:
            return self.point(x).value
        except np.linalg.LinAlgError:
            return math.inf

    def derivatives(self, x: Array, exact: bool) -> tuple[Array, Array]:
        return self.point(x).derivatives(self.implied(x), exact)

    def adopt(self, solved: _Solved, point: NormalPoint) -> None:
        self._solved, self._latest = solved, (solved.implied, point)

    def counterpart(self, x: Array) -> Counterpart:
        """ML for the residuals' cross-products; with missing values, for the expected ones.

        Their gradient is then that of FIML, by Fisher's identity.
        """
        point, d = self.point(x), self.implied(x).directions
        # semopy takes a value below 0 for a failure, so the constant makes it 1.
        constant = point.discrepancy - len(point.cov) - 1
        by_slopes = -point.n * ((point.precision @ d.u) * (point.cross @ d.w)).sum(axis=0)
        solved = self._solved_at(x)
        information = solved.expected if solved else point.complete_information(d)
        wishart = Wishart(point.outer, constant)
        return Counterpart(wishart, float(point.n) / 2, 1.0, by_slopes, information.diagonal())

    def information(self, x: Array) -> Array:
        if not self._is_observed:
            return self.expected_information(x)
        return solved.observed if (solved := self._solved_at(x)) else self.derivatives(x, True)[1]

    def expected_information(self, x: Array) -> Array:
        if solved := self._solved_at(x):
            return solved.expected
        return self.point(x).expected_information(self.implied(x).directions)

    def structure(self, x: Array) -> Array:
        """From the derivatives of the standardized moments, whose zeros are exact."""
        implied = self.model.implied(x)
        d, sd = implied.directions, np.sqrt(np.diag(implied.cov))[:, None]
        i, j = np.nonzero(np.triu(self.data.together))
        u, v = d.u / sd, d.v / sd
        by_cov = u[i] * v[j] + u[j] * v[i]
        return by_cov.T @ by_cov + (u.T @ u) * (d.w.T @ d.w)

    def score_root(self, x: Array) -> Array:
        scores = self.point(x).scores(self.implied(x).directions)
        return self._design.root(self.model.g, scores)


class NormalObjectives(Stack[NormalObjective]):
    most_parameters, most_cells = 80, 40_000

    def __init__(self, objectives: Sequence[NormalObjective]) -> None:
        super().__init__(objectives)
        self._data = StackedData([objective.data for objective in objectives])

    @staticmethod
    def shape_of(objective: NormalObjective) -> Hashable:
        return objective.model.free.tobytes(), objective.model.cells.items.tobytes()

    def _evaluate(self, implied: Implied, values: Array) -> None:
        self._implied, self._points = implied, NormalStack(self._data, implied.cov, implied.slopes)

    def value(self, x: Array) -> Array:
        self._move(x)
        return self._points.value

    def derivatives(self, x: Array, exact: bool) -> tuple[Array, Array]:
        self._move(x)
        return self._points.derivatives(self._implied, exact)

    def _finish(self, found: Sequence[Minimum]) -> Array:
        """The groups keep what their standard errors will need."""
        observed = self.derivatives(np.array([minimum.x for minimum in found]), True)[1]
        expected = self._points.expected_information(self._implied.directions)
        for at, (objective, minimum) in enumerate(zip(self.objectives, found)):
            if minimum.converged:
                solved = _Solved(minimum.x, self._implied[at], expected[at], observed[at])
                objective.adopt(solved, self._points.point(at, objective.data))
        return expected
