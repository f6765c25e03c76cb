"""The ranking of factor means."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from semopy_align.invariance.metric import Comparison
from semopy_align.parameters.derived import factor_means
from semopy_align.parameters.estimates import Draws, Estimates
from semopy_align.support.arrays import Array, chunks, ratio
from semopy_align.tables.estimates import (
    if_tested,
    missing_in_differences,
    p_values,
    require_means,
    unit_columns,
    unit_index,
)

_NORMAL_DRAWS = 10_000


def significantly_above(comparison: Comparison, factor: int, order: Array) -> Array:
    """(units, units) in this order: is the row's mean above the column's, at the 5% level?"""
    means, above = comparison.tested_means, np.zeros((len(order), len(order)), dtype=bool)
    if means.uncertainty is None:
        return above
    # From the highest down, a strip of rows need only be compared with what follows its start.
    ranked = np.argsort(-means.values[:, factor], kind="stable")
    ((_, cov),) = means.among(np.array([factor]), ranked)
    values, variances = means.values[ranked, factor], cov.variances[0]
    for some in chunks(len(ranked), len(ranked), 600_000):
        g, later = np.arange(some.start, some.stop), slice(some.start, None)
        spread = variances[g, None] + variances[later] - 2 * cov.rows(0, g, later)
        errors = np.sqrt(np.maximum(spread, 0.0))
        z = ratio(values[g, None] - values[later], errors)
        df = missing_in_differences(means, factor, errors, ranked[g], ranked[later]).get("df")
        above[some, later] = z > -ndtri(0.025) if df is None else (z > 0) & (p_values(z, df) < 0.05)
    places = np.argsort(ranked)[order]
    return above[places].take(places, axis=1)


def rank_range(above: Array) -> tuple[Array, Array]:
    """The best and the worst rank that the tests of `significantly_above` leave open."""
    return 1 + above.sum(axis=0), len(above) - above.sum(axis=1)


def ranked_means(comparison: Comparison, factor: int) -> tuple[Array, dict[str, Any]]:
    """The units from the highest mean down, and their columns. No pair is tested yet."""
    table, means, standard = comparison.tested.table, comparison.means, comparison.standard_means
    intervals = isinstance(means.uncertainty, Draws) and means.uncertainty.posterior
    limits = dict(zip(("ci_lower", "ci_upper"), means.interval())) if intervals else {}
    # The reference's standard error is what rounding leaves of terms that cancel.
    standard_errors = standard.errors * np.abs(np.sign(standard.values))
    order = np.argsort(-means.values[:, factor], kind="stable")
    columns = {
        "factor": table.layout.latent[factor],
        **unit_columns(table.groups, order),
        "est": means.values[order, factor],
        "se": means.errors[order, factor],
        "rank": np.arange(1, len(order) + 1),
        "significantly_below": None,
        **{name: limit[order, factor] for name, limit in limits.items()},
        "est_std": standard.values[order, factor],
        "se_std": standard_errors[order, factor],
        **{name: x[order, factor] for name, x in means.missing_information.items()},
    }
    return order, columns


def ranking_table(comparison: Comparison) -> pd.DataFrame:
    """Each factor's means from the highest down, with the groups below at the 5% level."""
    table, tested, parts = comparison.tested.table, comparison.means.uncertainty is not None, []
    require_means(table, "Factor means")
    labels = np.fromiter(table.groups, dtype=object, count=len(table.groups))
    for factor in table.layout.measured:
        order, columns = ranked_means(comparison, factor)
        above = significantly_above(comparison, factor, order)
        below = [labels[order[row]].tolist() if tested else None for row in above]
        best, worst = (if_tested(rank, tested, "Int64") for rank in rank_range(above))
        tests = {"significantly_below": below, "rank_low": best, "rank_high": worst}
        parts.append(pd.DataFrame(columns | tests))
    return pd.concat(parts, ignore_index=True)


def bank_means(estimates: Estimates) -> pd.DataFrame:
    """A bank's factor is standard normal, so the means are standardized already."""
    means = factor_means(estimates)
    sizes = np.ones(len(estimates.values))
    return ranking_table(Comparison(0, estimates, means, means, means, sizes, None))


def rank_probabilities(comparison: Comparison) -> pd.DataFrame:
    table, means = comparison.tested.table, comparison.means
    count, parts = len(table.groups), {}
    for factor in table.layout.measured:
        order = np.argsort(-means.values[:, factor], kind="stable")
        if isinstance(means.uncertainty, Draws):
            draws = means.draws[..., factor]
        else:
            normal = np.random.default_rng(0).multivariate_normal
            draws = normal(means.values[:, factor], means.across(factor), _NORMAL_DRAWS)
        holders = np.argsort(-draws, axis=1)
        times = np.array([np.bincount(holder, minlength=count) for holder in holders.T]).T
        parts[table.layout.latent[factor]] = pd.DataFrame(
            times[order] / len(holders),
            index=unit_index(table.groups, order),
            columns=pd.RangeIndex(1, count + 1, name="rank"),
        )
    return pd.concat(parts, names=["factor"])
