"""What each imputed data set gave, pooled. Plain data pass through as the only set."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from semopy_align.estimation.inference.differences import Difference, difference
from semopy_align.estimation.shared.checks import with_derived
from semopy_align.estimation.shared.estimator import Estimator, Optimum
from semopy_align.estimation.shared.measures import fit_indices
from semopy_align.parameters.estimates import Estimates
from semopy_align.parameters.pooling import d2, rubin
from semopy_align.support.sets import in_sets, over_sets
lazy from semopy_align.estimation.marginal.limited import pooled_c2


def estimates(each: Sequence[Estimates], complete_df: float | None) -> Estimates:
    if len(each) == 1:
        return each[0]
    found = rubin(each, complete_df or math.inf)
    return replace(found, values=with_derived(found.table, found.values))


def faults(each: Sequence[list[list[str]]]) -> list[list[str]]:
    return each[0] if len(each) == 1 else list(map(_faults, zip(*each)))


def _faults(each: Sequence[list[str]]) -> list[str]:
    """Those of the first set in which a group has any."""
    faulty = [m for m, set_faults in enumerate(each) if set_faults]
    return [f"{fault} ({in_sets(faulty[:1])})" for m in faulty[:1] for fault in each[m]] + (
        [f"also improper in {in_sets(faulty[1:])}"] if faulty[1:] else []
    )


def measures(each: Sequence[Mapping[str, float]], estimator: Estimator) -> dict[str, float]:
    """Chi-squares by the rule D2, with the indices that follow; the other measures' means."""
    first = each[0]
    if len(each) == 1:
        return dict(first)
    values = {name: [found.get(name, math.nan) for found in each] for name in first}
    out = {name: x[0] if len(set(x)) == 1 else float(np.mean(x)) for name, x in values.items()}
    is_squares = estimator.options.traits.is_least_squares
    sizes = estimator.dataset.sizes - is_squares
    for suffix in ("", ".scaled"):
        # The plain statistic of a robust least-squares fit is no chi-square.
        if f"chisq{suffix}" not in first or (is_squares and estimator.scales_test and not suffix):
            continue
        df, base_df = int(first["df"]), int(first["baseline.df"])
        test = d2(values[f"chisq{suffix}"], df)
        base = d2(values[f"baseline.chisq{suffix}"], base_df)
        found = fit_indices(test.chisq, df, base.chisq, base_df, sizes)
        found |= {"pvalue": test.pvalue, "df2": test.df2, "ariv": test.increase}
        out |= {name + suffix: value for name, value in found.items()}
    if "c2" in first:
        out |= pooled_c2(values, sizes)
    return out | {"imputations": len(each)}


def group_measures(each: Sequence[Mapping[str, float]], size: float) -> Mapping[str, float]:
    """One group's test, by the rule D2."""
    if len(each) == 1 or not all(each):
        return min(each, key=len)
    mean = {name: float(np.mean([found[name] for found in each])) for name in each[0]}
    test, baseline = (
        d2([found[f"{model}chisq"] for found in each], mean[f"{model}df"])
        for model in ("", "baseline.")
    )
    indices = fit_indices(test.chisq, test.df, baseline.chisq, baseline.df, np.array([size]))
    return indices | {"pvalue": test.pvalue, "srmr": mean["srmr"]}


def pooled_difference(
    wider: Sequence[Optimum], narrower: Sequence[Optimum], name: str
) -> Difference:
    each = over_sets(lambda pair: difference(*pair, name), list(zip(wider, narrower)))
    if len(each) == 1 or not each[0].df:
        return each[0]
    test = d2([found.chisq for found in each], each[0].df)
    return Difference(test.chisq, test.df, test.df2)
