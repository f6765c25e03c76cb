"""What an estimator must provide, and a table that it has fitted to all groups."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from semopy_align.data.design import Design
from semopy_align.data.samples import Dataset
from semopy_align.errors import EstimationError
from semopy_align.estimation.shared.bounds import Walled, limits
from semopy_align.estimation.shared.checks import unidentified, with_derived
from semopy_align.estimation.shared.objective import Objective
from semopy_align.estimation.shared.stacks import Stack
from semopy_align.estimation.shared.ties import Ties
from semopy_align.parameters.blocks import BlockMatrix
from semopy_align.parameters.build import ResponseScale
from semopy_align.parameters.derived import total_moments, variance_slopes
from semopy_align.parameters.estimates import Covariance, Estimates
from semopy_align.parameters.layout import SCALE
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array, transposed
from semopy_align.support.options import EstimationOptions

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel


class Estimator(ABC):
    """A method of fitting models to one dataset. It keeps what all models of the data share.

    Attributes:
        options: As resolved: `estimator` and `missing` are never None.
        robust: Standard errors come from the sandwich.
        level: The accuracy of any numerical integration.
    """

    response: ResponseScale = "theta"
    robust: bool
    level: int | None = None

    def __init__(self, dataset: Dataset, options: EstimationOptions) -> None:
        self.dataset, self.options, self.design = dataset, options, Design(dataset)

    @abstractmethod
    def objective(self, model: GroupModel) -> Objective: ...

    @abstractmethod
    def measures(self, optimum: Optimum) -> dict[str, float]:
        """Fit measures under lavaan's names."""

    def group_measures(self, optimum: Optimum) -> list[dict[str, float]]:
        """Each group's test of fit, from `measures.group_measures`; empty where there is none."""
        return [{} for _ in optimum.x]

    def untested(self, measures: Mapping[str, float]) -> str:
        """Why these measures lack a test of fit, to follow 'not available'; otherwise empty."""
        return ""

    def stacks(self, objectives: Sequence[Objective]) -> Iterator[Stack]:
        """Those of the groups that are evaluated faster together."""
        return iter(())

    def information(self, objective: Objective, x: Array) -> Array:
        """One group's information matrix, for the standard errors."""
        if not self.options.traits.first_order:
            return objective.information(x)
        root = objective.score_root(x)
        return root.T @ root

    def robust_indices(self, optimum: Optimum) -> dict[str, float]:
        """The `.robust` measures, which can cost more than the fit."""
        return {}

    @property
    def scales_test(self) -> bool:
        return self.robust

    def deviance(self, optimum: Optimum) -> float:
        """The test statistic before any scaling, up to a constant."""
        return 2 * optimum.value

    def whole_trace(self, optimum: Optimum) -> float:
        """The saturated model's `trace` under this fit's weights, up to a constant."""
        return 0.0

    def rough(self, table: ParameterTable) -> Estimator | None:
        """A much cheaper approximation, whose solution is the place to start."""
        return None

    def finer(self, optimum: Optimum, before: Array) -> Estimator | None:
        """A more accurate one, if the move from a rougher solution `before` shows the need."""
        return None

    def at_level(self, level: int | None) -> Estimator:
        """The same with a given `level`, so that the errors of integration in two fits cancel."""
        return self


@dataclass(frozen=True, eq=False)
class Optimum:
    """The minimum. All that follows from it is computed when first asked for.

    Attributes:
        table: As fitted, with the zeros that identify `efa()` blocks.
        x: Each group's free parameters.
        value: The sum of the groups' objectives.
        forces: (groups, observed) the multipliers of the bounds on derived residual variances.
    """

    estimator: Estimator
    table: ParameterTable
    objectives: list[Objective]
    x: list[Array]
    value: float
    steps: list[int]
    forces: Array | None = None

    @cached_property
    def active(self) -> Array:
        """(groups, parameters): those that rest on a bound."""
        floor, ceiling = limits(self.estimator.options, self.table)
        active, x = self.table.free.copy(), np.concatenate(self.x)
        active[self.table.free] = (x == floor[active]) | (x == ceiling[active])
        if self.forces is not None:
            active[:, self.table.layout.variance_of[: self.forces.shape[1]]] |= self.forces > 0
        return active

    def walled(self, objective: Objective) -> Objective:
        """A group's objective, in which derived variances cannot leave an active bound."""
        g = objective.model.g
        if self.forces is None or not self.forces[g].any():
            return objective
        return Walled(objective, self.estimator.dataset.sizes[g], self.forces[g])

    @cached_property
    def values(self) -> Array:
        """(groups, parameters)"""
        values = np.array([o.model.values(x) for o, x in zip(self.objectives, self.x)])
        return np.where(self.active & self.table.derived, 0.0, with_derived(self.table, values))

    def _delta_items(self) -> tuple[Array, Array, Array]:
        """The items with scale factors, and where their residual variances and those stand."""
        layout = self.table.layout
        scale = np.flatnonzero(layout.kind == SCALE)
        return layout.row[scale], layout.variance_of[layout.row[scale]], scale

    def _completion(self) -> BlockMatrix:
        """The derivatives of `values` by the free parameters."""
        layout, (items, residual, scale) = self.table.layout, self._delta_items()
        blocks = np.tile(np.eye(len(layout.keys)), (len(self.x), 1, 1))
        slopes = variance_slopes(layout, *total_moments(layout, self.values, None))
        blocks[:, residual] = -slopes[:, items]
        asked = self.table.asked[:, items]
        blocks[:, residual, scale] = -2 * np.where(asked, self.values[:, scale], 1) ** -3
        return BlockMatrix.diagonal(blocks * (self.table.present & ~self.active)[..., None])

    @cached_property
    def inverse(self) -> BlockMatrix:
        """The inverse of the information, over all parameters of the layout.

        As in lavaan, a parameter that rests on its bound counts as known.
        """
        ties, informations = self._off_bounds(self.estimator.information)
        inverse, where = ties.inverse(informations), unidentified(ties, informations)
        if inverse is None or where:
            raise EstimationError(f"The model is not identified at its estimates {where}.")
        return inverse

    def _off_bounds(self, matrix: Callable[[Objective, Array], Array]) -> tuple[Ties, list[Array]]:
        """Each group's `matrix`, over the parameters that do not rest on a bound."""
        whole = [matrix(self.walled(o), x) for o, x in zip(self.objectives, self.x)]
        if not self.active.any():
            return Ties(self.table), whole
        ties = Ties(replace(self.table, free=self.table.free & ~self.active))
        kept = (~is_active[free] for is_active, free in zip(self.active, self.table.free))
        return ties, [matrix[np.ix_(k, k)] for matrix, k in zip(whole, kept)]

    def expected_errors(self) -> Array:
        """(groups, parameters): standard errors from the expected information.

        Those from the observed one can stay moderate while an estimate drifts to infinity.
        """
        if not self.estimator.options.traits.is_least_squares:
            ties, informations = self._off_bounds(lambda o, x: o.expected_information(x))
            if (inverse := ties.inverse(informations)) is not None:
                return Estimates(self.values, Covariance.of(inverse), self.table).errors
        return self.estimates().errors

    def score_roots(self) -> Array:
        """(groups, rows, parameters): roots of the score covariance, padded with zeros."""
        roots = [o.score_root(x) for o, x in zip(self.objectives, self.x)]
        out = np.zeros((len(roots), max(map(len, roots)), self.table.free.shape[1]))
        for target, root, free in zip(out, roots, self.table.free):
            target[: len(root), free] = root
        return out

    @cached_property
    def meat(self) -> BlockMatrix:
        """The covariance of the gradient."""
        if self.estimator.dataset.spanning:
            roots = transposed(self.score_roots())
            # The triangular root is smaller, and tells nothing of any one cluster to a saved fit.
            short = np.linalg.qr(np.concatenate(roots).T, mode="r")
            roots = short.T.reshape(*self.table.free.shape, -1)
            return BlockMatrix.low_rank(roots, roots)
        blocks = np.zeros((*self.table.free.shape, self.table.free.shape[1]))
        for block, objective, x in zip(blocks, self.objectives, self.x):
            root, free = objective.score_root(x), objective.model.free
            block[free[:, None], free] = root.T @ root
        return BlockMatrix.diagonal(blocks)

    @cached_property
    def trace(self) -> float:
        """The number of parameters as the sandwich sees it."""
        return (self.inverse @ self.meat).trace()

    @cached_property
    def group_counts(self) -> Array:
        """(groups,): the number of parameters that each group's data determine."""
        if not self.table.has_ties:
            return self.table.free.sum(axis=1)
        ties, informations = self._off_bounds(self.estimator.information)
        return ties.leverages(self.inverse, informations) + self.active.sum(axis=1)

    def group_forms(self) -> Iterator[Array]:
        """For each group, what the parameters take up of its test statistic's quadratic form."""
        for objective, x, inverse in zip(self.objectives, self.x, self.inverse.within_groups()):
            root, free = objective.score_root(x), objective.model.free
            yield root @ inverse[np.ix_(free, free)] @ root.T

    @property
    def group_traces(self) -> Array:
        """(groups,): the same numbers as the sandwich sees them."""
        return np.einsum("gij,gji->g", self.inverse.within_groups(), self.meat.within_groups())

    def estimates(self, with_errors: bool = True) -> Estimates:
        return Estimates(self.values, self._covariance if with_errors else None, self.table)

    @cached_property
    def _covariance(self) -> Covariance:
        outer = self._completion() if self.table.derived.any() else None
        if self.estimator.robust:
            bread = outer @ self.inverse if outer else self.inverse
            return Covariance.of(self.meat).transformed(bread)
        covariance = Covariance.of(self.inverse)
        return covariance.transformed(outer) if outer else covariance
