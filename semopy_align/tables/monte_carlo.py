"""How well the replications of a Monte Carlo study recover the truth."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from semopy_align.analyses.simulation.study import Replications
from semopy_align.data.waves import Waves
from semopy_align.parameters.panel import change_difference_units, change_units
from semopy_align.support.arrays import Array, ratio
from semopy_align.syntax.parser import Key
from semopy_align.tables.estimates import unit_columns
from semopy_align.tables.panel import contrast_columns

_STATISTICS = ("true", "est", "se", "ci_lower", "ci_upper")
# An estimate that moves less than this, relative to its size, is fixed.
_ROUNDING = 1e-9


def _mean(values: Array) -> Array:
    """Over the replications that have a value."""
    return ratio(np.nansum(values, axis=0), np.sum(~np.isnan(values), axis=0), np.nan)


def _sd(values: Array) -> Array:
    squares = np.nansum((values - _mean(values)) ** 2, axis=0)
    return np.sqrt(ratio(squares, np.maximum(np.sum(~np.isnan(values), axis=0) - 1, 0), np.nan))


def _share(happened: Array, known: Array) -> Array:
    return _mean(np.where(np.isnan(known), np.nan, happened))


def _recovery(names: pd.DataFrame, cells: Array) -> pd.DataFrame:
    """`cells` is (statistics, replications, rows of `names`)."""
    true, est, se, lower, upper = cells
    error, count = est - true, np.sum(~np.isnan(est), axis=0)
    # With reference="auto" the scale, and so the true value, may differ between replications.
    sd = np.where(np.isnan(error).all(axis=0), _sd(est), _sd(error))
    usual = np.fmin.reduce(true)
    tested = np.where(se > 0, lower, np.nan)
    return names.assign(
        true=np.where(usual == np.fmax.reduce(true), usual, _mean(true)),
        est=_mean(est),
        bias=_mean(error),
        sd=sd,
        se=_mean(se),
        rmse=np.sqrt(_mean(error**2)),
        coverage=_share((lower <= true) & (true <= upper), tested + true),
        power=_share((lower > 0) | (upper < 0), tested),
        bias_mcse=_sd(error) / np.sqrt(count),
        replications=count,
    )


class Recovery:
    """The tables of a Monte Carlo study. `MonteCarlo` says what each holds."""

    def __init__(self, study: Replications) -> None:
        self._done, self._labels, self._waves = study.done, study.units, study.waves
        self._failures = study.failures

    def failures(self) -> pd.DataFrame:
        return pd.DataFrame(list(self._failures.items()), columns=["replication", "reason"])

    def warnings(self) -> pd.DataFrame:
        counts = Counter(note for outcome in self._done.values() for note in outcome.warnings)
        rows = [(count, note) for note, count in counts.most_common()]
        return pd.DataFrame(rows, columns=["replications", "warning"])

    @cached_property
    def _keys(self) -> list[Key]:
        layouts = dict.fromkeys(outcome.keys for outcome in self._done.values())
        return list(dict.fromkeys(key for keys in layouts for key in keys))

    def _stacked(self, field: str) -> Array:
        """(statistics, replications, groups * keys)"""
        parts = [getattr(outcome, field) for outcome in self._done.values()]
        out = np.full((len(parts), *parts[0].shape[:2], len(self._keys)), np.nan)
        place = {key: k for k, key in enumerate(self._keys)}
        for target, part, replication in zip(out, parts, self._done.values()):
            target[..., [place[key] for key in replication.keys]] = part
        return out.reshape(*out.shape[:2], -1).swapaxes(0, 1)

    def _names(self, kept: Array) -> pd.DataFrame:
        groups, k = np.divmod(np.flatnonzero(kept), len(self._keys))
        keys = np.array(self._keys, dtype=object)[k].T
        columns = dict(zip(("lhs", "op", "rhs"), keys))
        return pd.DataFrame(unit_columns(self._labels, groups) | columns)

    @cached_property
    def _estimated(self) -> tuple[pd.DataFrame, Array]:
        """The parameters that are not fixed, and their (statistics, replications, parameters)."""
        cells = self._stacked("cells")
        low, high = np.fmin.reduce(cells[1]), np.fmax.reduce(cells[1])
        kept = high - low > _ROUNDING * np.maximum(np.abs(high), 1e-3)
        kept |= np.fmax.reduce(cells[2]) > 1e-6
        names, cells = self._names(kept), cells[..., kept]
        if keys := list(next(iter(self._done.values())).definitions):
            no_unit = dict.fromkeys(names.columns[:-3])
            rows = pd.DataFrame([(*no_unit.values(), *key) for key in keys], columns=names.columns)
            names = pd.concat(
                [names.astype(dict.fromkeys(no_unit, object)), rows], ignore_index=True
            )
            values = np.array(
                [list(outcome.definitions.values()) for outcome in self._done.values()]
            )
            cells = np.concatenate([cells, values.transpose(2, 0, 1)], axis=2)
        return names, cells

    def parameters(self) -> pd.DataFrame:
        return _recovery(*self._estimated)

    def means(self) -> dict[str, Array]:
        """(statistics, replications, units) of each factor whose means are estimated and known.

        They are in the factor's true standard deviations. With predictors they are its
        intercepts, in residual standard deviations.
        """
        cells, out = self._stacked("cells"), {}
        cells = cells.reshape(*cells.shape[:2], len(self._labels), len(self._keys))
        for factor in next(iter(self._done.values())).correlations:
            means = cells[..., self._keys.index((factor, "~1", ""))]
            variances = cells[0, ..., self._keys.index((factor, "~~", factor))]
            is_known = np.isfinite(means[:2]).all() and (variances > 0).all()
            if is_known and np.ptp(means[1], axis=0).max() > _ROUNDING:
                out[factor] = means / np.sqrt(variances.mean(axis=1, keepdims=True))
        return out

    def covered(self) -> Array:
        """(replications, parameters), of those that always have an interval and a true value."""
        true, _, se, lower, upper = self._estimated[1]
        known = ((se > 0) & ~np.isnan(true)).all(axis=0)
        return ((lower <= true) & (true <= upper))[:, known]

    def changes(self) -> pd.DataFrame:
        return self._contrasts("changes", change_units)

    def change_differences(self) -> pd.DataFrame:
        return self._contrasts("change_differences", change_difference_units)

    def _contrasts(self, field: str, units: Callable[[Waves], Array]) -> pd.DataFrame:
        found = [getattr(outcome, field) for outcome in self._done.values()]
        if self._waves is None or not found[0]:
            return pd.DataFrame()
        named = contrast_columns(self._waves, units(self._waves))
        parts = [
            _recovery(
                pd.DataFrame({"factor": factor, **named}),
                np.stack([by_factor[factor] for by_factor in found], axis=1),
            )
            for factor in found[0]
        ]
        return pd.concat(parts, ignore_index=True)

    def estimates(self) -> pd.DataFrame:
        names, cells = self._estimated
        runs, rows = np.nonzero(~np.isnan(cells[1]))
        out = names.iloc[rows].reset_index(drop=True)
        out.insert(0, "replication", np.array(list(self._done))[runs])
        return out.assign(**dict(zip(_STATISTICS, cells[:, runs, rows])))

    def correlations(self) -> pd.DataFrame:
        factors = list(next(iter(self._done.values())).correlations)
        values = np.array([list(outcome.correlations.values()) for outcome in self._done.values()])
        values = values.reshape(len(values), -1)
        return pd.DataFrame(
            {
                "factor": np.repeat(factors, 2),
                "parameter": ["mean", "variance"] * len(factors),
                "correlation": _mean(values),
                "sd": _sd(values),
                "lowest": np.fmin.reduce(values),
            }
        )

    @cached_property
    def _measures(self) -> pd.DataFrame:
        return pd.DataFrame([outcome.measures for outcome in self._done.values()], dtype=float)

    def fit_measures(self) -> pd.DataFrame:
        values = self._measures.to_numpy()
        return pd.DataFrame({"mean": _mean(values), "sd": _sd(values)}, self._measures.columns)

    def rejection_rate(self) -> float:
        for name in ("pvalue.scaled", "pvalue", "pvalue.c2", "ppp"):
            if name in self._measures:
                p = self._measures[name].to_numpy()
                return float(_share(p < 0.05, p))
        return math.nan

    @cached_property
    def _verdicts(self) -> Array:
        if next(iter(self._done.values())).verdicts is None:
            return np.full((2, 1, len(self._labels) * len(self._keys)), np.nan)
        return self._stacked("verdicts")

    def invariance(self) -> pd.DataFrame:
        invariant, flagged = map(_mean, self._verdicts)
        kept = ~np.isnan(flagged)
        truth = [bool(x) if x in (0, 1) else pd.NA for x in invariant[kept]]
        return self._names(kept).assign(
            invariant=pd.array(truth, dtype="boolean"), flagged=flagged[kept]
        )

    def flag_rate(self, invariant: bool) -> float:
        truth, flagged = self._verdicts
        return float(_mean(flagged[truth == invariant]))
