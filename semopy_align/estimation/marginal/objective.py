"""One group's marginal likelihood.

A row's likelihood is the normal one of its continuous items, times that of its ordered items given
these. Only factors with paths to ordered items are integrated numerically.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from semopy_align.data.samples import Sample
from semopy_align.errors import listing
from semopy_align.estimation.marginal.adaptive import AdaptiveIntegral
from semopy_align.estimation.marginal.chain import Chain
from semopy_align.estimation.marginal.cubature import MOST_IN_PRODUCT, ROUGH, copy_numbers
from semopy_align.estimation.marginal.integration import Integrator
from semopy_align.estimation.marginal.items import OrderedItems, Prior
from semopy_align.estimation.marginal.limited import (
    Misfit,
    misfit,
)
from semopy_align.estimation.marginal.links import LINKS
from semopy_align.estimation.marginal.metric import moment_jacobian, positive
from semopy_align.estimation.marginal.tiers import find_tiers
from semopy_align.estimation.shared.estimator import Estimator
from semopy_align.estimation.shared.normal import NormalData, NormalPoint
from semopy_align.estimation.shared.objective import Objective
from semopy_align.support.arrays import Array
from semopy_align.support.limits import MAX_LATTICE_FACTORS

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel

# Past these shares of explained variance, the likelihood is rising toward a boundary.
_DETERMINED_ITEM, _DETERMINED_FACTOR = 0.996, 0.99999
# A search toward a perfect correlation can stall before it gets that far, but not before this.
_STALLED_FACTOR = 0.995


@dataclass(frozen=True, eq=False)
class _Pattern:
    """The distinct rows among those that have the continuous items `given`."""

    given: Array
    rows: Array
    regressors: Array
    cells: Array
    weights: Array
    copies: Array


class MarginalObjective(Objective):
    domain_advice = (
        " With ordered items, ML and MLR also need each factor of these items to have "
        "a variance of its own. For a phantom factor or a variance of 0, use estimator='WLSMV'."
    )

    def __init__(self, model: GroupModel, estimator: Estimator, level: int) -> None:
        self.model, self._design = model, estimator.design
        self.link = LINKS[estimator.options.used_link]
        self.ordered = OrderedItems(model.table, model.g)
        sample = estimator.dataset.samples[model.g]
        rows = sample.require_rows()
        self._weights = rows.weights
        self._x, self._together = rows.x, sample.together
        y = np.full((sample.n, len(sample.asked)), np.nan)
        y[:, sample.asked] = rows.y
        keys = np.ascontiguousarray(np.hstack([y, rows.x]))
        keys = keys.view(f"V{keys.strides[0]}")[:, 0]
        kinds = np.unique(keys, return_inverse=True)[1]
        copies = copy_numbers(kinds) if self._has_rotations() else np.zeros_like(kinds)
        _, first, self._distinct = np.unique(
            kinds * sample.n + copies, return_index=True, return_inverse=True
        )
        weights, cells = np.bincount(self._distinct, rows.weights), self.ordered.cells(y[first])
        self.patterns = [
            _Pattern(given, at, regressors, cells[:, at], weights[at], copies[first[at]])
            for at, given, regressors in self.ordered.patterns(y[first], rows.x[first])
            if len(cells)
        ]
        self.normal = None
        if len(self.ordered.continuous):
            asked = sample.asked & ~model.table.layout.ordered
            asked_rows = replace(rows, y=y[:, asked])
            self.normal = NormalData(Sample(sample.label, sample.n, asked, rows=asked_rows))
        self._latest: tuple[bytes, _Point] | None = None
        has_one_prior = self.normal is None and rows.x.shape[1] == 1
        self.integrator = Integrator(self.ordered, level, has_one_prior)
        self.noise = (1e-3 if level == ROUGH else 1e-5) * sample.n
        self.near = 0.05 if level == ROUGH else 0.0
        self.blur = 1e-5 if len(self.ordered.predictors) <= MAX_LATTICE_FACTORS else 1e-3

    def _has_rotations(self) -> bool:
        table, g = self.model.table, self.model.g
        used = table.free[g] | (table.value[g] != 0)
        tiers = find_tiers(self.ordered, used, self.ordered.continuous, second_order=True)
        return tiers.primary > MOST_IN_PRODUCT

    def _point(self, x: Array) -> _Point:
        if self._latest is None or self._latest[0] != x.tobytes():
            self._latest = x.tobytes(), _Point(self, x)
        return self._latest[1]

    def value(self, x: Array) -> float:
        try:
            value = self._point(x).value
        except np.linalg.LinAlgError:
            return math.inf
        return value if math.isfinite(value) else math.inf

    def derivatives(self, x: Array, exact: bool) -> tuple[Array, Array]:
        gradient, hessian, _ = self._point(x).derivatives
        if self._edges(x, _DETERMINED_FACTOR):
            gradient = np.full_like(gradient, np.nan)  # the solver gives up on this start
        if exact:
            return gradient, hessian
        return gradient, positive(hessian, self._jacobian(x), len(self._x))

    def _jacobian(self, x: Array) -> Array:
        model = self.model
        return moment_jacobian(model.implied(x), self.ordered, model.free, model.values(x), self._x)

    def structure(self, x: Array) -> Array:
        pairs = self._together[np.triu_indices(len(self._together))]
        jacobian = np.delete(self._jacobian(x), np.flatnonzero(~pairs), axis=0)
        return jacobian.T @ jacobian

    def boundary(self, x: Array) -> list[str]:
        return self._edges(x, _DETERMINED_FACTOR) or self._edges(x, _STALLED_FACTOR)

    def _edges(self, x: Array, most_explained: float) -> list[str]:
        layout, values = self.ordered.layout, self.model.values(x)
        items, predictors = self.ordered.items, self.ordered.predictors
        cov = self.model.implied(x).all_cov
        explained = 1 - values[layout.variance_of[items]] / np.diag(cov)[items]
        found = [
            f"an infinite loading of {layout.variables[item]}"
            for item in items[explained > _DETERMINED_ITEM]
        ]
        normal = np.union1d(predictors, self.ordered.continuous)
        block = cov[normal[:, None], normal]
        shared = 1 - 1 / (np.diag(np.linalg.pinv(block, 1e-300)) * np.diag(block))
        tied = normal[~(shared < most_explained)]
        if np.isin(tied, predictors).any():
            found.append(f"a perfect correlation of {listing(layout.variables[v] for v in tied)}")
        if math.isfinite(self.value(x)) and self._point(x).coarse:
            steepest = layout.variables[items[explained.argmax()]]
            found.append(
                f"loadings too high to integrate over (above all that of {steepest}), which "
                "estimator='WLSMV' can fit"
            )
        return found

    def is_adaptive(self, x: Array) -> bool:
        return any(isinstance(integral, AdaptiveIntegral) for _, integral in self._point(x).parts)

    def information(self, x: Array) -> Array:
        return self._point(x).derivatives[1]

    def expected_information(self, x: Array) -> Array:
        """From the rows' scores: an expectation would need a sum over all patterns of answers.

        The Hessian will not do for a score test, as it is indefinite where the misfit is large.
        """
        scores = self._scores(x)
        return (scores.T * self._weights) @ scores

    def score_root(self, x: Array) -> Array:
        return self._design.root(self.model.g, self._scores(x))

    def misfit(self, x: Array, scaled: bool) -> Misfit:
        """For ordered items alone, which form one pattern."""

        def design(terms: Array) -> Array:
            return self._design.root(self.model.g, terms[self._distinct])

        ((prior, integral),) = self._point(x).parts
        found = misfit(integral.answers, self.patterns[0].weights, design if scaled else None)
        chain = Chain(self.model, self.ordered, self.model.implied(x))
        return replace(found, jacobian=found.jacobian @ chain.jacobian(prior))

    def _scores(self, x: Array) -> Array:
        point = self._point(x)
        scores = np.zeros((len(self._distinct), len(x)))
        if self.patterns:
            scores += point.derivatives[2][self._distinct]
        if point.normal is not None:
            directions = self.model.implied(x).of(self.ordered.continuous).directions
            scores += point.normal.scores(directions)
        return scores


class _Point:
    """The negative log-likelihood at some parameters. Raises LinAlgError outside its domain."""

    def __init__(self, objective: MarginalObjective, x: Array) -> None:
        self._model, self._ordered = model, ordered = objective.model, objective.ordered
        self._patterns, self._implied = objective.patterns, model.implied(x)
        values = model.values(x)
        layout = ordered.layout
        paths, cov = layout.matrices(values)[0], self._implied.all_cov
        slopes = self._implied.effects[:, layout.modelled :]
        self.value, self.normal, self.parts = 0.0, None, []
        if objective.normal is not None:
            continuous = ordered.continuous
            self.normal = NormalPoint(
                objective.normal, cov[continuous[:, None], continuous], slopes[continuous]
            )
            self.value += self.normal.value
        for pattern in self._patterns:
            tiers = objective.integrator.tiers(values, pattern.given)
            prior = Prior(paths, cov, slopes, tiers.variables, pattern.given)
            answers = ordered.answers(
                objective.link, values, prior, pattern.cells, pattern.regressors
            )
            integral = objective.integrator.integral(replace(answers, copies=pattern.copies), tiers)
            self.value -= float(pattern.weights @ integral.logl)
            self.parts.append((prior, integral))
        self.coarse = any(integral.coarse for _, integral in self.parts)

    @cached_property
    def derivatives(self) -> tuple[Array, Array, Array]:
        """The gradient, the Hessian, and the distinct rows' scores from their ordered items."""
        chain, size = Chain(self._model, self._ordered, self._implied), len(self._model.free)
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        scores = np.zeros((sum(len(pattern.rows) for pattern in self._patterns), size))
        for pattern, (prior, integral) in zip(self._patterns, self.parts):
            of_pattern = chain.apply(prior, integral, pattern.weights)
            scores[pattern.rows] = of_pattern.scores
            gradient -= pattern.weights @ of_pattern.scores
            hessian -= of_pattern.hessian
        if self.normal is not None:
            implied, by_moments = (
                self._implied.of(self._ordered.continuous),
                self.normal.slopes_of_value(),
            )
            gradient += implied.directions.gradient(*by_moments)
            hessian += self.normal.hessian(implied.directions) + implied.curvature(*by_moments)
        return gradient, hessian, scores
