"""Full refits with each replicate weight, and the tests that have too few replicates."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtri, fdtrc

from semopy_align.data.samples import Dataset, Replicates
from semopy_align.errors import DataError, EstimationError, in_groups, note
from semopy_align.estimation.inference.bootstrap import Refit, cause, reweighted
from semopy_align.estimation.inference.differences import method_of
from semopy_align.estimation.shared.estimator import Estimator, Optimum
from semopy_align.parameters.estimates import Draws, Estimates, Replicated
from semopy_align.support.arrays import Array, ratio
from semopy_align.support.labels import parts
from semopy_align.support.options import ErrorOptions
from semopy_align.support.parallel import numbered, tally

_MOST_FAILURES = 0.1
_WORST_LEVEL = 0.1
# As a share of the loadings. examples/replicate_refits.py measures what it stands for.
_FAR_MOVE = 0.075


def replicate_draws(optimum: Optimum, errors: ErrorOptions) -> Draws:
    """Refits that start at the full solution, and so keep its signs and its unrotated form."""
    first = optimum.estimator.dataset.replicates[0]
    outcomes = numbered(
        partial(_refitted, Refit.of(optimum)),
        first.count,
        n_jobs=errors.n_jobs,
        label="Replicates",
    )
    if failures := [outcome for outcome in outcomes if isinstance(outcome, str)]:
        failed = f"{len(failures)} of {first.count} replicates could not be fitted"
        advice = (
            f"{tally(failures)} The default, se='delta', uses all replicates without refitting the "
            "model."
        )
        if len(failures) > _MOST_FAILURES * first.count:
            raise EstimationError(f"{failed}. {advice}")
        note(
            "failed-resamples",
            f"{failed}. Standard errors are based on the other replicates, and may be too small. "
            f"{advice}",
        )
    draws = np.array([outcome for outcome in outcomes if not isinstance(outcome, str)])
    return Replicated(draws, centre=optimum.values, factor=first.constant * first.count)


def _refitted(refit: Refit, r: int) -> Array | str:
    """The estimates under replicate r, or why it has none."""
    try:
        return refit.values(_replicate(refit.dataset, r))
    except (DataError, EstimationError, np.linalg.LinAlgError) as error:
        return cause(error)


def _replicate(dataset: Dataset, r: int) -> Dataset:
    pairs = zip(dataset.samples, dataset.replicates)
    samples = (
        reweighted(sample, replicates.factors(r), dataset.coding) for sample, replicates in pairs
    )
    return replace(dataset, samples=tuple(samples))


def note_far_replicates(estimates: Estimates, replicates: Replicates) -> None:
    """Linearized standard errors equal refitted ones only while a replicate moves the fit little.

    Loadings set the scales, so their relative change is what makes the estimates nonlinear.
    """
    table = estimates.table
    loadings = table.free & table.layout.is_loading
    errors, size = (
        np.linalg.norm(np.where(loadings, x, 0.0), axis=1)
        for x in (estimates.errors, estimates.values)
    )
    # A replicate moves an estimate by one standard error under BRR, and by less under Fay's method.
    moves = ratio(errors, size) / np.sqrt(replicates.constant * replicates.count)
    if groups := [table.groups[g] for g in np.flatnonzero(moves > _FAR_MOVE)]:
        note(
            "replicate-refits",
            f"The replicate weights change the loadings considerably in {in_groups(groups)}. Some "
            "standard errors may then differ by 15% or more from those of programs that refit the "
            "model with each replicate. If a conclusion is close, check it with se='replicate'.",
            groups=groups,
        )


def note_few_replicates(estimator: Estimator, df: float, has_errors: bool) -> None:
    """A test of many things at once needs more replicates than a single standard error does."""
    dataset = estimator.dataset
    if not (each := dataset.replicates):
        return
    degrees, groups = float(np.mean([replicates.degrees for replicates in each])), len(each)
    samples = each[0].samples if dataset.spanning else groups
    if dataset.spanning:
        products = np.zeros((samples, *each[0].products.shape))
        np.add.at(
            products, [x.sample for x in each], [x.products / x.products.trace() for x in each]
        )
        degrees = float(np.mean([Replicates.degrees_of(x) for x in products]))
    option = "nest=True"
    if len(parts(estimator.options.group)) > 1:
        option = "the column of countries as nest_by="
    apart = f" If the groups were sampled independently, as countries are, pass {option}."
    apart *= samples == 1 and groups > 1
    # Noise in the weights of the quadratic form passes for a wider distribution of the statistic.
    is_shifted = method_of(estimator) == "scaled and shifted"
    if is_shifted and df / samples > degrees:
        note(
            "unreliable-test",
            f"The test of fit has more degrees of freedom than the {degrees:.0f} effective "
            "replicates, so the scaled chi-square and its differences reject too rarely, and the "
            f"scaled RMSEA is too small. Standard errors are not affected.{apart}",
        )
    if apart and has_errors and _wald_level(groups - 1, degrees) > _WORST_LEVEL:
        note(
            "unreliable-test",
            f"With {degrees:.0f} effective replicates, Wald tests over all {groups} groups "
            f"(group_tests, loading_tests) reject a true hypothesis too often.{apart}",
        )


def _wald_level(df: int, degrees: float) -> float:
    """How often a chi-square test at 5% rejects, if its statistic is really Hotelling's."""
    if (left := degrees - df + 1) <= 0:
        return 1.0
    return float(fdtrc(df, left, chdtri(df, 0.05) * left / (degrees * df)))
