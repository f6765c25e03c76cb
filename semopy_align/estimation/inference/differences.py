"""The chi-square difference test of two nested fits, in the form that their estimator needs."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from semopy_align.errors import note
from semopy_align.estimation.shared.estimator import Estimator, Optimum
from semopy_align.estimation.shared.objective import group_model
from semopy_align.estimation.shared.ties import Ties
from semopy_align.parameters.pooling import f_pvalue
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array
lazy from semopy_align.estimation.inference.restrictions import traces

Method = Literal["plain", "residual", "Satorra-Bentler", "scaled and shifted"]


@dataclass(frozen=True)
class Difference:
    """`chisq` is NaN where no test can be made. `df2` is finite for a pooled test."""

    chisq: float
    df: float
    df2: float = math.inf

    @property
    def pvalue(self) -> float:
        return f_pvalue(self.chisq, self.df, self.df2)


UNTESTED = Difference(math.nan, math.nan)


def method_of(estimator: Estimator) -> Method:
    if not estimator.scales_test:
        return "residual" if estimator.robust else "plain"
    if estimator.options.traits.test in ("Yuan-Bentler", "mean-adjusted"):
        return "Satorra-Bentler"
    return "scaled and shifted"


def difference(wider: Optimum, narrower: Optimum, name: str) -> Difference:
    """`narrower` has all the equalities of `wider`, or is a structural model within it."""
    df = wider.table.count - narrower.table.count
    chisq = 2 * (narrower.value - wider.value)
    if not df:
        return Difference(0.0, 0)
    if chisq < -1e-4 - 2 * sum(objective.noise for objective in wider.objectives):
        note(
            "not-available",
            f"There is no test of {name}: it fits better than the model that contains it, which "
            "must have stopped at a local optimum.",
        )
        return Difference(math.nan, df)
    estimator, method = wider.estimator, method_of(wider.estimator)
    chisq = max(estimator.deviance(narrower) - estimator.deviance(wider), 0.0)
    if not estimator.scales_test:
        return Difference(chisq, df)
    if method == "scaled and shifted":
        scaling, shift = _scaled_and_shifted(wider, narrower, df)
    else:
        scaling, shift = _satorra_bentler(wider, narrower, df, name), 0.0
    if not scaling > 0:
        note(
            "not-available",
            f"There is no test of {name}, as it has no positive scaling factor. This happens with "
            "few clusters, and with items whose units differ by many powers of ten.",
        )
        return Difference(math.nan, df)
    return Difference(chisq / scaling + shift, df)


def _satorra_bentler(wider: Optimum, narrower: Optimum, df: int, name: str) -> float:
    """The factor of 2001, unless it is negative. A difference of two traces, it can be near 0."""
    if wider.table.layout.keys != narrower.table.layout.keys:
        return _of_other_layouts(wider, narrower, df, name)
    if wider.active.any() or narrower.active.any():
        # Each trace leaves out the variances on a bound, which need not be as many in both.
        return _trace_gap(wider.table, narrower) / df
    scaling = _trace_lost(wider, narrower) / df
    if scaling > 0.5 * narrower.trace / narrower.table.count:
        return scaling
    positive = _trace_gap(wider.table, narrower) / df
    if not scaling > 0:
        note(
            "unreliable-test",
            f"The Satorra-Bentler scaling factor for {name} is negative, as happens in small "
            "samples and with poor fit. It is computed at that model's own estimates instead.",
        )
        return positive
    if scaling < positive / 3:
        note(
            "unreliable-test",
            f"The test of {name} may be much too large: its Satorra-Bentler scaling factor is "
            f"{scaling:.2g}, but {positive:.2g} if computed at that model's own estimates.",
        )
    return scaling


def _trace_lost(wider: Optimum, narrower: Optimum) -> float:
    whole = wider.estimator.whole_trace
    return wider.trace - narrower.trace + whole(narrower) - whole(wider)


def _of_other_layouts(wider: Optimum, narrower: Optimum, df: int, name: str) -> float:
    """The factor of 2001 alone, as the narrower estimates are no values of the wider table."""
    # A variance on its bound counts in neither trace.
    df += int(narrower.active.sum() - wider.active.sum())
    scaling = _trace_lost(wider, narrower) / df if df > 0 else math.nan
    if 0 < scaling < (usual := narrower.trace / narrower.table.count) / 3:
        note(
            "unreliable-test",
            f"The test of {name} may be much too large: its Satorra-Bentler scaling factor is "
            f"{scaling:.2g}, against {usual:.2g} for that model's parameters on average.",
        )
    return scaling


def _scaled_and_shifted(wider: Optimum, narrower: Optimum, df: int) -> tuple[float, float]:
    """What gives the difference the mean and variance of a chi-square."""
    try:
        trace, squares = traces(wider, narrower)
    except np.linalg.LinAlgError:
        return math.nan, math.nan
    scaling = math.sqrt(max(squares, 0.0) / df)
    return scaling, df - trace / scaling if scaling else math.nan


def placed_at(table: ParameterTable, values: Array) -> ParameterTable:
    """The table with its fixed parameters at `values`, such as those on another factor scale."""
    return replace(table, value=np.where(table.free | table.derived, table.value, values))


def _trace_gap(wider: ParameterTable, narrower: Optimum) -> float:
    """Both traces at the narrower estimates and expected information, so the result is positive.

    This is the idea of Satorra and Bentler (2010).
    """
    values, estimator, traces = narrower.values, narrower.estimator, []
    for table in (placed_at(wider, values), narrower.table):
        objectives = [estimator.objective(group_model(table, g, x)) for g, x in enumerate(values)]
        x = [group_values[free] for group_values, free in zip(values, table.free)]
        inverse = Ties(table).inverse([o.expected_information(x) for o, x in zip(objectives, x)])
        meat = Optimum(estimator, table, objectives, x, math.nan, []).meat
        traces.append(math.nan if inverse is None else (inverse @ meat).trace())
    return traces[0] - traces[1]
