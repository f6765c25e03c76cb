"""Fit measures from test statistics, under lavaan's names."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, chndtr

from semopy_align.errors import note
from semopy_align.support.arrays import Array
from semopy_align.support.limits import MAX_SCALED_MOMENTS

_PROBABILITIES = {"lower": 0.95, "upper": 0.05}


@dataclass(frozen=True)
class ChiSquare:
    """A statistic whose robust form is `value / scaling + shift`."""

    value: float
    df: float
    scaling: float = math.nan
    shift: float = 0.0

    @classmethod
    def with_mean(cls, value: float, df: float, mean: float) -> ChiSquare:
        return cls(float(value), df, mean / df if df else math.nan)

    @property
    def mean(self) -> float:
        """What `value` is expected to be if the model holds."""
        return self.scaling * (self.df - self.shift) if self.df else 0.0

    @property
    def scaled(self) -> float:
        if not self.df:
            return self.value
        return self.value / self.scaling + self.shift if self.scaling > 0 else math.nan


def test_measures(
    test: ChiSquare,
    baseline: ChiSquare,
    sizes: Array,
    scaled: bool,
    *,
    plain_is_chi_square: bool = True,
) -> dict[str, float]:
    """`sizes` are the numbers that multiply each group's discrepancy."""
    out = fit_indices(test.value, test.df, baseline.value, baseline.df, sizes)
    if not plain_is_chi_square:
        out["pvalue"] = math.nan
    if scaled:
        robust = fit_indices(test.scaled, test.df, baseline.scaled, baseline.df, sizes)
        if not test.shift and test.scaling > 0:
            # For a test that is only scaled, lavaan scales the degrees of freedom instead.
            robust |= _rmsea(test.value, test.df * test.scaling, sizes)
        out |= {f"{name}.scaled": value for name, value in robust.items()}
        out["chisq.scaling.factor"] = test.scaling
        if test.shift:
            out["chisq.shift.parameter"] = test.shift
        if baseline.shift:
            out["baseline.chisq.scaling.factor"] = baseline.scaling
        if math.isnan(test.scaled) and not math.isnan(test.value):
            note(
                "not-available",
                "The scaled chi-square is not available. Its scaling factor can be negative in "
                "small samples or with few clusters, and is not computed for incomplete data with "
                f"more than {MAX_SCALED_MOMENTS:,} means and covariances in a group.",
            )
    return out


def group_measures(
    test: ChiSquare, baseline: ChiSquare, size: float, scaled: bool, srmr: float
) -> dict[str, float]:
    """One group's, under plain names. They are those of the scaled test, if there is one."""
    value, base = (x.scaled if scaled else x.value for x in (test, baseline))
    found = _indices(value, test.df, base, baseline.df)
    del found["tli"]
    only_scaled = scaled and not test.shift and test.scaling > 0
    chisq, df = (test.value, test.df * test.scaling) if only_scaled else (value, test.df)
    return found | _rmsea(chisq, df, np.array([size]), ("lower",)) | {"srmr": srmr}


def robust_indices(test: ChiSquare, baseline: ChiSquare, sizes: Array) -> dict[str, float]:
    """Those that estimate the population's indices, whatever the data's distribution.

    See Brosseau-Liard, Savalei and Li (2012), and Brosseau-Liard and Savalei (2014).
    """
    # Each statistic is moved so that its excess over the degrees of freedom is that over its mean.
    value, base = (
        statistic.value - statistic.mean + statistic.df for statistic in (test, baseline)
    )
    if math.isnan(test.scaled):
        value = math.nan
    found = fit_indices(value, test.df, base, baseline.df, sizes)
    if math.isnan(baseline.scaled):
        found |= {"cfi": math.nan, "tli": math.nan}
    if test.scaling > 0:
        limits = _rmsea(test.scaled, test.df, sizes / test.scaling)
        found |= {name: limits[name] for name in ("rmsea.ci.lower", "rmsea.ci.upper")}
    names = ("cfi", "tli", "rmsea", "rmsea.ci.lower", "rmsea.ci.upper")
    return {f"{name}.robust": found[name] for name in names}


def information_criteria(logl: float, count: int, n: float) -> dict[str, float]:
    return {
        "logl": logl,
        "aic": -2 * logl + 2 * count,
        "bic": -2 * logl + count * math.log(n),
        "bic2": -2 * logl + count * math.log((n + 2) / 24),
        "npar": count,
        "ntotal": n,
    }


def fit_indices(
    chisq: float, df: float, base: float, base_df: float, sizes: Array
) -> dict[str, float]:
    return _indices(chisq, df, base, base_df) | _rmsea(chisq, df, sizes)


def _indices(chisq: float, df: float, base: float, base_df: float) -> dict[str, float]:
    excess, base_excess = max(chisq - df, 0.0), max(base - base_df, chisq - df, 0.0)
    cfi = 1 - excess / base_excess if base_excess else 1.0
    tli = 1 - (chisq / df - 1) / (base / base_df - 1) if df and base_df and base != base_df else 1.0
    known = not math.isnan(chisq)
    return {
        "chisq": chisq,
        "df": df,
        "pvalue": float(chdtrc(df, chisq)) if df else math.nan,
        "baseline.chisq": base,
        "baseline.df": base_df,
        "cfi": cfi if known else math.nan,
        "tli": tli if known else math.nan,
    }


def _rmsea(
    chisq: float, df: float, sizes: Array, limits: Iterable[str] = ("lower", "upper")
) -> dict[str, float]:
    per_group = len(sizes) / (df * sizes.sum()) if df else 0.0
    found = {f"rmsea.ci.{x}": _noncentrality(chisq, df, _PROBABILITIES[x]) for x in limits}
    found = {"rmsea": max(chisq - df, 0.0)} | found
    return {name: math.sqrt(centre * per_group) for name, centre in found.items()}


def _noncentrality(chisq: float, df: float, probability: float) -> float:
    """The noncentrality under which `chisq` is that quantile; 0 if there is none."""
    if math.isnan(chisq):
        return math.nan
    if not df or chisq <= 0 or 1 - chdtrc(df, chisq) <= probability:
        return 0.0
    reach = 10 * math.sqrt(2 * df + 4 * chisq) + 10
    low, high = max(chisq - df - reach, 0.0), max(chisq - df, 0.0) + reach
    return float(brentq(lambda centre: chndtr(chisq, df, centre) - probability, low, high))
