"""ML and MLR for continuous items."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from semopy_align.data.samples import Dataset
from semopy_align.errors import in_groups, note
from semopy_align.estimation.ml.complete_data import tests_without_gaps
from semopy_align.estimation.ml.objective import NormalObjective, NormalObjectives
from semopy_align.estimation.shared.basis import Basis
from semopy_align.estimation.shared.estimator import Estimator, Optimum
from semopy_align.estimation.shared.measures import (
    ChiSquare,
    group_measures,
    information_criteria,
    robust_indices,
    test_measures,
)
from semopy_align.estimation.shared.normal import NormalData, NormalPoint
from semopy_align.estimation.shared.objective import Objective
from semopy_align.estimation.shared.saturated import (
    part_of,
    saturated_point,
    saturated_points,
    squared_scores,
    srmr,
)
from semopy_align.estimation.shared.solver import invert_positive
from semopy_align.estimation.shared.stacks import Stack
from semopy_align.support.arrays import Array, chunks
from semopy_align.support.limits import MAX_SCALED_MOMENTS
from semopy_align.support.options import EstimationOptions

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel


@dataclass(frozen=True)
class Reference:
    """A model to compare with. `trace` is the parameter count as the sandwich sees it."""

    logl: float
    count: float
    trace: float

    def against(self, saturated: Reference) -> ChiSquare:
        df = saturated.count - self.count
        scaling = (saturated.trace - self.trace) / df if df else math.nan
        return ChiSquare(max(2 * (saturated.logl - self.logl), 0.0), df, scaling)


class MaximumLikelihood(Estimator):
    """MLR's test is Yuan and Bentler's, in the form that Mplus and lavaan use."""

    def __init__(self, dataset: Dataset, options: EstimationOptions) -> None:
        super().__init__(dataset, options)
        self.robust = options.traits.test == "Yuan-Bentler"
        self.data = [NormalData(sample) for sample in dataset.samples]
        self.uses_observed_information = not dataset.complete
        usual = "observed" if self.robust else "expected"
        self.uses_observed_information |= (options.information or usual) == "observed"

    def objective(self, model: GroupModel) -> NormalObjective:
        return NormalObjective(
            model, self.data[model.g], self.design, self.uses_observed_information
        )

    def stacks(self, objectives: Sequence[Objective]) -> Iterator[Stack]:
        return NormalObjectives.all_of([o for o in objectives if isinstance(o, NormalObjective)])

    @cached_property
    def saturated(self) -> list[NormalPoint | None]:
        return saturated_points(self.data)

    @cached_property
    def _group_totals(self) -> Array:
        """(groups, 2, 3): the fields of each group's `_references`."""
        totals = np.zeros((len(self.data), 2, 3))
        for g, point in enumerate(self.saturated):
            totals[g] = self._totals(g, self.data[g], point)
            if self.dataset.coding.modelled_covariates and (related := self._covariates(g)).any():
                covariates = part_of(self.data[g], related)
                free, unrelated = self._totals(g, covariates, saturated_point(covariates))
                totals[g, 1] += free - unrelated
        return totals

    @cached_property
    def _references(self) -> tuple[Reference, Reference]:
        """The saturated model, and the baseline of unrelated items."""
        totals = self._group_totals.sum(axis=0)
        saturated, baseline = (Reference(logl, int(count), trace) for logl, count, trace in totals)
        return saturated, baseline

    def _covariates(self, g: int) -> Array:
        """The group's items that are covariates kept by "fiml.x". They covary in the baseline."""
        coding = self.dataset.coding
        return np.isin(coding.observed, coding.modelled_covariates)[self.dataset.asked[g]]

    def _totals(self, g: int, data: NormalData, point: NormalPoint | None) -> Array:
        """The fields of a `Reference`, for the saturated model and for unrelated items."""
        with_traces, p = self.options.traits.test == "Yuan-Bentler", len(data.together)
        logl, scores = _baseline(data, with_traces)
        count = _moment_count(data)
        out = np.array([[-point.value if point else math.nan, count, 0], [logl, 2 * p, 0]])
        if with_traces:
            out[0, 2] = self._saturated_trace(g, point) if point else math.nan
            root = self.design.root(g, scores)
            out[1, 2] = np.einsum("nk,nk->", root, root)
        return out

    def _saturated_trace(self, g: int, point: NormalPoint) -> float:
        data = point.data
        if not data.sample.complete and _moment_count(data) > MAX_SCALED_MOMENTS:
            return math.nan
        rows = data.sample.require_rows()
        if data.sample.complete and rows.cluster is None and rows.replicates is None:
            return float(rows.weights**2 @ squared_scores(point)) / data.n
        if data.sample.complete:
            # These directions are orthonormal in the information, so need no inverse.
            directions = Basis(point).directions
            parts = chunks(directions.u.shape[1], data.n)
            roots = (self.design.root(g, point.scores(directions[part])) for part in parts)
            return sum(np.vdot(root, root) for root in roots) / data.n
        scores, hessian = Basis(point).derivatives()
        root, inverse = self.design.root(g, scores), invert_positive(hessian)
        return math.nan if inverse is None else float(np.vdot(inverse, root.T @ root))

    def tests(self, optimum: Optimum) -> tuple[ChiSquare, ChiSquare]:
        """Of the model, and of the baseline."""
        saturated, baseline = self._references
        fitted = Reference(
            -optimum.value, optimum.table.count, optimum.trace if self.robust else 0.0
        )
        return fitted.against(saturated), baseline.against(saturated)

    def group_tests(self, optimum: Optimum) -> tuple[list[ChiSquare], list[ChiSquare]]:
        """The same in each group."""
        traces = optimum.group_traces if self.robust else np.zeros(len(self.data))
        tests, baselines = [], []
        for g, totals in enumerate(self._group_totals):
            saturated, baseline = (Reference(*fields) for fields in totals)
            logl = -optimum.objectives[g].value(optimum.x[g])
            tests.append(Reference(logl, optimum.group_counts[g], traces[g]).against(saturated))
            baselines.append(baseline.against(saturated))
        return tests, baselines

    def group_measures(self, optimum: Optimum) -> list[dict[str, float]]:
        parts = zip(*self.group_tests(optimum), self.dataset.sizes, self._srmr(optimum))
        return [group_measures(test, base, n, self.robust, srmr) for test, base, n, srmr in parts]

    def robust_indices(self, optimum: Optimum) -> dict[str, float]:
        if self.dataset.complete:
            return robust_indices(*self.tests(optimum), self.dataset.sizes) if self.robust else {}
        related = [self._covariates(g) for g in range(len(self.data))]
        tests = tests_without_gaps(optimum, self.saturated, related, self.tests(optimum))
        return robust_indices(*tests, self.dataset.sizes)

    def measures(self, optimum: Optimum) -> dict[str, float]:
        lacking = [label for label, s in zip(self.dataset.labels, self.saturated) if s is None]
        if lacking:
            note(
                "not-available",
                f"So many values are missing in {in_groups(lacking)} that the unrestricted model "
                "has no maximum likelihood estimate. The chi-square test and the fit indices are "
                "not available.",
                groups=lacking,
            )
        sizes = self.dataset.sizes
        count = optimum.table.count - (
            0 if optimum.table.reports_means else int(self.dataset.asked.sum())
        )
        out = test_measures(*self.tests(optimum), sizes, self.robust)
        out["srmr"] = float(np.average(self._srmr(optimum), weights=sizes))
        out |= information_criteria(-optimum.value, count, sizes.sum())
        out["unrestricted.logl"] = self._references[0].logl
        if self.options.traits.test == "Yuan-Bentler" and count:
            hidden = self._trace_of_means(optimum) if optimum.table.hides_means else 0.0
            out["scaling.factor.h0"] = (optimum.trace - hidden) / count
        return out

    def _trace_of_means(self, optimum: Optimum) -> float:
        """The part of the trace that is due to the saturated means of one complete sample."""
        implied = optimum.objectives[0].model.implied(optimum.x[0])
        rows = self.dataset.samples[0].require_rows()
        root = self.design.root(0, rows.y - rows.x @ implied.slopes.T)
        return float(np.trace(np.linalg.solve(implied.cov, root.T @ root))) / len(rows.y)

    def _srmr(self, optimum: Optimum) -> list[float]:
        out = []
        for objective, x, point in zip(optimum.objectives, optimum.x, self.saturated):
            if point is None:
                out.append(math.nan)
                continue
            assert isinstance(objective, NormalObjective)
            implied = objective.implied(x)
            out.append(srmr(point, implied.cov, implied.slopes, optimum.table.reports_means))
        return out


def _moment_count(data: NormalData) -> int:
    """The parameters of the saturated model."""
    return (np.count_nonzero(data.together) + len(data.together)) // 2 + data.slopes.size


def _baseline(data: NormalData, with_scores: bool) -> tuple[float, Array]:
    """The log-likelihood of unrelated items, and its rows' scores scaled to unit information."""
    sample, p = data.sample, len(data.together)
    variance, counts = sample.moments.cov.diagonal()[:p], np.full(p, float(sample.n))
    scores = np.empty((0, 0))
    if not sample.complete:
        rows, index = sample.require_rows(), sample.incomplete
        counts = sample.n * sample.complete_part[0] + rows.weights[index] @ ~np.isnan(rows.y[index])
    if with_scores:
        z = (sample.require_rows().y - sample.moments.mean[:p]).T / np.sqrt(variance)[:, None]
        scores = np.concatenate([z, z * z - 1])
        if not sample.complete:
            scores[:, index] = np.nan_to_num(scores[:, index])
        scores *= np.concatenate([counts, 2 * counts])[:, None] ** -0.5
    return float(-counts @ (np.log(2 * math.pi * variance) + 1) / 2), scores.T
