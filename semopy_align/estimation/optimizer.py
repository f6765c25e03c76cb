"""Estimation by minimizing an estimator's objective, in each imputed data set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from semopy_align.errors import EstimationError, note
from semopy_align.estimation import pooled
from semopy_align.estimation.estimation import Measures
from semopy_align.estimation.estimators import make_estimator
from semopy_align.estimation.fitter import Fitter, Model, Refittable
from semopy_align.estimation.inference.bootstrap import bootstrap_draws, require_room
from semopy_align.estimation.inference.differences import Method, method_of
from semopy_align.estimation.inference.replicates import note_few_replicates, replicate_draws
from semopy_align.estimation.search.fitting import centred_start, fit_near, fit_table
from semopy_align.estimation.search.ridges import ridge_faults
from semopy_align.estimation.shared.bounds import note_active
from semopy_align.estimation.shared.checks import improper, note_improper
from semopy_align.estimation.shared.estimator import Estimator, Optimum
from semopy_align.parameters.estimates import Estimates
from semopy_align.support.arrays import Array
from semopy_align.support.options import ErrorOptions
from semopy_align.support.parallel import one_blas_thread
from semopy_align.support.sets import over_sets


@dataclass(frozen=True, eq=False)
class Optimizer(Fitter):
    n_jobs: int = 1

    @cached_property
    def estimators(self) -> list[Estimator]:
        """With ordered items and covariates, this is most of the work."""
        return over_sets(lambda rows: make_estimator(rows, self.options), self.sets, self.n_jobs)

    def estimate(self, model: Model, start: Array | None = None) -> Refittable:
        require_room(model.table, model.errors)
        optima = self._optima(model, start)
        estimates, measures, faults = zip(*over_sets(lambda x: _judged(x, model.errors), optima))
        return Refittable(
            model.spec,
            self.data,
            self.options,
            model.errors,
            model.constraints,
            pooled.estimates(estimates, self.options.complete_df),
            pooled.measures(measures, self.estimators[0]),
            pooled.faults(faults),
            _Details(optima, measures[0]),
            fitter=self,
            optima=optima,
        )

    def _optima(self, model: Model, start: Array | None) -> list[Optimum]:
        """Later sets start at the first's solution, and so keep its signs and unrotated form."""
        found: list[Optimum] = []

        def fit(estimator: Estimator) -> Optimum:
            if found:
                try:
                    return fit_table(estimator, found[0].table, found[0].values)
                except EstimationError:
                    # A fresh start could choose other zeros for an efa() block.
                    if found[0].table.blocks:
                        raise
            return _optimum(estimator, model, start)

        over_sets(lambda estimator: found.append(fit(estimator)), self.estimators)
        return found


def _optimum(estimator: Estimator, model: Model, start: Array | None) -> Optimum:
    table = model.table
    if model.near is not None:
        return fit_near(estimator, table, model.near)
    return fit_table(
        estimator, table, None if start is None else centred_start(estimator, table, start)
    )


class _Judged(NamedTuple):
    estimates: Estimates
    measures: Measures
    faults: list[list[str]]


def _judged(optimum: Optimum, errors: ErrorOptions) -> _Judged:
    faults = improper(optimum.table, optimum.values)
    note_improper(optimum.table, faults)
    note_active(optimum.table, optimum.active)
    estimates = optimum.estimates(with_errors=errors.se == "delta")
    faults = [found + more for found, more in zip(faults, ridge_faults(optimum))]
    if errors.se == "replicate":
        estimates = replace(estimates, uncertainty=replicate_draws(optimum, errors))
    if errors.se == "bootstrap":
        estimates = replace(estimates, uncertainty=bootstrap_draws(optimum, errors))
    elif errors.bootstrap != ErrorOptions.bootstrap:
        note("no-effect", f"bootstrap={errors.bootstrap} has no effect without se='bootstrap'.")
    measures = optimum.estimator.measures(optimum)
    note_few_replicates(optimum.estimator, measures.get("df", 0), errors.se != "none")
    return _Judged(estimates, measures, faults)


@dataclass(frozen=True, eq=False)
class _Details:
    optima: Sequence[Optimum]
    measures: Measures

    @cached_property
    def robust_measures(self) -> Measures:
        """Imputed data have none, as no rule pools them."""
        first, *others = self.optima
        with one_blas_thread:
            return {} if others else first.estimator.robust_indices(first)

    @cached_property
    def group_measures(self) -> list[Measures]:
        with one_blas_thread:
            each = [optimum.estimator.group_measures(optimum) for optimum in self.optima]
        return list(map(pooled.group_measures, zip(*each), self.optima[0].estimator.dataset.sizes))

    @property
    def iterations(self) -> Array:
        return np.max([optimum.steps for optimum in self.optima], axis=0)

    @property
    def active(self) -> Array:
        return np.any([optimum.active for optimum in self.optima], axis=0)

    @property
    def untested(self) -> str:
        return max(optimum.estimator.untested(self.measures) for optimum in self.optima)

    @property
    def difference_test(self) -> Method:
        return method_of(self.optima[0].estimator)
