"""What an alignment found, in a few sentences."""

import math

import numpy as np

from semopy_align.analyses.solution import Solution
from semopy_align.display.panel import change_finding
from semopy_align.display.sections import unit_of
from semopy_align.display.text import number
from semopy_align.errors import listing
from semopy_align.invariance.analysis import InvarianceAnalysis
from semopy_align.invariance.metric import Comparison
from semopy_align.tables.invariance import invariance_table
from semopy_align.tables.means import ranked_means, significantly_above
from semopy_align.tables.panel import change_table


def findings(solution: Solution, analysis: InvarianceAnalysis) -> list[str]:
    table, out = analysis.estimates.table, []
    if table.has_means:
        where = " (at covariates of 0)" if table.layout.has_covariates else ""
        for f in table.layout.measured:
            factor = table.layout.latent[f]
            unit = unit_of(analysis.estimates, factor, analysis.alignment.reference)
            if solution.joint is None:
                found = _means(analysis.comparison, f)
            else:
                found = change_finding(solution, change_table(solution).query("factor == @factor"))
            out.append(f"{factor}{where}: {found} The means are in {unit}.")
    return [*out, _invariance(solution, analysis)]


def _means(comparison: Comparison, factor: int) -> str:
    order, ranking = ranked_means(comparison, factor)
    groups, values = list(ranking["group"]), ranking["est"].tolist()
    high, low = (f"{groups[g]} ({number(values[g], 2)})" for g in (0, -1))
    if comparison.means.uncertainty is None:
        return f"the estimated means run from {low} to {high}. Differences were not tested."
    below = significantly_above(comparison, factor, order)
    differing, pairs = int(np.count_nonzero(below)), math.comb(len(groups), 2)
    if pairs == 1:
        if differing:
            return f"the mean of {high} is above that of {low}, at the 5% level."
        return f"the means of {high} and {low} do not differ significantly at the 5% level."
    return (
        f"the estimated means run from {low} to {high}. Of the {pairs:,} pairs of groups, "
        f"{differing:,} differ{'s' * (differing == 1)} at the 5% level, without a correction for "
        "multiple tests."
    )


def _invariance(solution: Solution, analysis: InvarianceAnalysis) -> str:
    share = analysis.noninvariant_share
    if math.isnan(share):
        return "Invariance was not tested, as there are no standard errors."
    if share == 0:
        return (
            "No measurement parameter was found non-invariant. With small groups, the tests can "
            "miss differences."
        )
    cells = invariance_table(solution)
    flagged = cells[~cells["invariant"]]
    items = flagged["rhs"].where(flagged["op"] == "=~", flagged["lhs"]).value_counts()
    return (
        f"{len(flagged):,} of the groups' {len(cells):,} measurement parameters ({share:.1%}) are "
        f"non-invariant. They belong to {listing(items.index, 6)}."
    )
