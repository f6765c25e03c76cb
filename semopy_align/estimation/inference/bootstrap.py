"""Bootstrap replicates of a fitted table.

Rows are resampled within groups. With clusters or strata, the rows stay and get the replicate
weights of Rao and Wu: n - 1 of a stratum's n clusters are drawn, and weighted by n / (n - 1).
"""

from dataclasses import dataclass, replace

import numpy as np

from semopy_align.data.checks import check_sample
from semopy_align.data.samples import Coding, Dataset, Rows, Sample
from semopy_align.errors import DataError, EstimationError, OptionError, captured, note
from semopy_align.estimation.estimators import make_estimator
from semopy_align.estimation.least_squares.weighted import LeastSquares
from semopy_align.estimation.search.fitting import fit_table
from semopy_align.estimation.shared.checks import improper
from semopy_align.estimation.shared.estimator import Optimum
from semopy_align.parameters.estimates import Draws
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array
from semopy_align.support.limits import MAX_KEPT_NUMBERS
from semopy_align.support.options import ErrorOptions, EstimationOptions
from semopy_align.support.parallel import repeat, tally

_ATTEMPTS = 50
_FEW = 100


def require_room(table: ParameterTable, errors: ErrorOptions) -> None:
    """Refuse, before the first fit, more resamples than can be kept."""
    most = MAX_KEPT_NUMBERS // table.free.size
    if errors.se == "bootstrap" and errors.bootstrap > most:
        raise OptionError(
            f"bootstrap={errors.bootstrap} would take too much memory; the maximum is {most}."
        )


def bootstrap_draws(optimum: Optimum, errors: ErrorOptions) -> Draws:
    """Refits that start at the full solution, and so keep its signs and its unrotated form."""
    count = errors.bootstrap
    outcomes = repeat(
        Refit.of(optimum),
        count,
        seed=errors.seed,
        n_jobs=errors.n_jobs,
        label="Bootstrap",
    )
    draws = [outcome.values for outcome in outcomes if outcome.values is not None]
    failures = [outcome.failure for outcome in outcomes if outcome.values is None]
    failed = f"{len(failures)} of {count} bootstrap resamples failed"
    if len(draws) < max(count / 2, 2):
        raise EstimationError(
            f"{failed}, so the others would not give valid standard errors. {tally(failures)} Use "
            "se='delta', or merge rare categories or small groups."
        )
    if count < _FEW:
        note(
            "few-resamples",
            f"With only {count} bootstrap resamples, standard errors are uncertain by about "
            f"{(2 * (count - 1)) ** -0.5:.0%} and intervals are too narrow. Use bootstrap="
            f"{ErrorOptions.bootstrap} for results that you report.",
        )
    if failures:
        note(
            "failed-resamples",
            f"{failed}. Standard errors and intervals are based on the other {len(draws)} "
            f"resamples, and may be too small. {tally(failures)}",
        )
    if redrawn := [reason for outcome in outcomes for reason in outcome.redrawn]:
        note(
            "failed-resamples",
            f"In {sum(bool(outcome.redrawn) for outcome in outcomes)} of {count} bootstrap "
            "resamples, a group lacked something that the model needs and was drawn again. The "
            f"standard errors of the affected parameters may be too small. {tally(redrawn)}",
        )
    if faults := [outcome.fault for outcome in outcomes if outcome.fault]:
        note(
            "failed-resamples",
            f"{len(faults)} of {count} bootstrap resamples have an improper solution. They are "
            f"kept, as leaving them out would make the intervals too narrow. {tally(faults)}",
        )
    return Draws(np.array(draws))


@dataclass(frozen=True)
class _Outcome:
    values: Array | None
    redrawn: list[str]
    failure: str = ""
    fault: str = ""


@dataclass(frozen=True, eq=False)
class Refit:
    """Fits the table again from its solution; when called, to a bootstrap resample."""

    dataset: Dataset
    options: EstimationOptions
    table: ParameterTable
    start: Array
    weights: list[Array] | None
    level: int | None

    @classmethod
    def of(cls, optimum: Optimum) -> Refit:
        estimator, weights = optimum.estimator, None
        # A replicate of a stratum with two clusters has one, and so says nothing of the sampling
        # variances that least squares weights by. Those of the full sample are held instead.
        rows = estimator.dataset.samples[0].require_rows()
        if isinstance(estimator, LeastSquares) and (rows.cluster is not None or rows.replicates):
            weights = estimator.weights
        return cls(
            estimator.dataset,
            estimator.options,
            optimum.table,
            optimum.values,
            weights,
            estimator.level,
        )

    def values(self, dataset: Dataset) -> Array:
        with captured():
            if self.weights is None:
                estimator = make_estimator(dataset, self.options).at_level(self.level)
            else:
                estimator = LeastSquares(dataset, self.options, self.weights)
        return fit_table(estimator, self.table, self.start).values

    def __call__(self, random: np.random.Generator) -> _Outcome:
        redrawn: list[str] = []
        try:
            values = self.values(resample(self.dataset, random, redrawn))
        except (DataError, EstimationError, np.linalg.LinAlgError) as error:
            return _Outcome(None, redrawn, failure=cause(error))
        for label, faults in zip(self.table.groups, improper(self.table, values)):
            if faults:
                return _Outcome(values, redrawn, fault=f"Group {label} has {faults[0]}")
        return _Outcome(values, redrawn)


def cause(error: Exception) -> str:
    """The first sentence; the advice that follows is about the data, not a resample."""
    return str(error).partition(". ")[0]


def resample(dataset: Dataset, random: np.random.Generator, redrawn: list[str]) -> Dataset:
    """Groups that share no cluster are independent, so one can be drawn again by itself."""
    parts = [dataset.samples] if dataset.spanning else [(sample,) for sample in dataset.samples]
    samples: list[Sample] = []
    for part in parts:
        for attempt in range(1, _ATTEMPTS + 1):
            counts = _multipliers([sample.require_rows() for sample in part], random)
            try:
                samples += [
                    reweighted(s, row_counts, dataset.coding) for s, row_counts in zip(part, counts)
                ]
                break
            except DataError as error:
                if attempt == _ATTEMPTS:
                    raise
                redrawn.append(cause(error))
    return replace(dataset, samples=tuple(samples))


def _multipliers(parts: list[Rows], random: np.random.Generator) -> list[Array]:
    """For each row, how often it is drawn, or the factor of its weight."""
    sizes = [len(rows.y) for rows in parts]
    if parts[0].cluster is None:
        return [np.bincount(random.integers(n, size=n), minlength=n) for n in sizes]
    clusters = np.concatenate([np.asarray(rows.cluster) for rows in parts])
    _, first, cluster = np.unique(clusters, return_index=True, return_inverse=True)
    stratum = np.zeros(len(first), dtype=int)
    if parts[0].stratum is not None:
        stratum = np.concatenate([np.asarray(rows.stratum) for rows in parts])[first]
    if parts[0].empty_clusters is not None:
        stratum = np.append(stratum, parts[0].empty_clusters)
    order = np.argsort(stratum, kind="stable")
    counts = np.unique(stratum, return_counts=True)[1]
    starts, ends = np.cumsum(counts) - counts, np.cumsum(counts)
    picks = random.integers(np.repeat(starts, counts - 1), np.repeat(ends, counts - 1))
    n = np.repeat(counts, counts)
    factor = np.bincount(picks, minlength=len(n)) * n / np.maximum(n - 1, 1)
    # A stratum's only cluster varies about the grand mean, as in the delta method.
    factor[n == 1] = 2 * random.integers(2, size=np.sum(n == 1))
    return np.split(factor[np.argsort(order)][cluster], np.cumsum(sizes)[:-1])


def reweighted(sample: Sample, multipliers: Array, coding: Coding) -> Sample:
    """The group's resample, which must have every item and category that the group has."""
    rows = sample.require_rows()
    is_simple = rows.cluster is None and rows.replicates is None
    if is_simple:
        index = np.repeat(np.arange(sample.n), multipliers)
    elif not len(index := np.flatnonzero(multipliers)):
        raise DataError(f"No cluster of group {sample.label} was drawn")
    y, weights = rows.y[index], rows.weights[index]
    names = (name for name, asked in zip(coding.observed, sample.asked) if asked)
    for name, before, after in zip(names, rows.y.T, y.T):
        if np.isnan(after).all():
            raise DataError(f"{name} had no values in group {sample.label}")
        if name in coding.categories:
            lost = np.setdiff1d(before[~np.isnan(before)], after)
            if len(lost):
                answer = coding.categories[name][int(lost[0])]
                answer = f"{answer:g}" if isinstance(answer, float) else answer
                raise DataError(f"Nobody chose {answer} of {name} in group {sample.label}")
    drawn = replace(sample, n=len(y), rows=Rows(y, rows.x[index], weights / weights.mean()))
    check_sample(drawn, coding)
    if is_simple:
        return drawn
    # Rows that were not drawn stay, so that each group keeps its share in a joint fit. The
    # estimators need positive weights.
    weights = rows.weights * np.maximum(multipliers, 1e-12)
    return replace(sample, rows=replace(rows, weights=weights / weights.mean()))
