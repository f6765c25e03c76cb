"""Estimates as DataFrames that keep the user's labels."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from scipy.special import ndtr, stdtr

from semopy_align.analyses.solution import Solution
from semopy_align.data.summary import DataSummary
from semopy_align.errors import OptionError, suggestion
from semopy_align.invariance.sets import differences, z_scores
from semopy_align.invariance.wald import wald_equal
from semopy_align.parameters.derived import defined, standardized
from semopy_align.parameters.estimates import NORMAL_DF, Estimates, Quantities, missing_information
from semopy_align.parameters.layout import Layout
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array, ratio
from semopy_align.support.labels import Unit
from semopy_align.syntax.parser import Key, describe


def label_column(labels: Sequence[Hashable], groups: Array) -> pd.Index:
    mixed = len({type(label) for label in labels}) > 1
    return pd.Index(list(labels), dtype=object if mixed else None, tupleize_cols=False)[groups]


def unit_columns(labels: Sequence[Hashable], units: Array, suffix: str = "") -> dict[str, pd.Index]:
    """The columns that name these units, with the labels in their own type."""
    if isinstance(labels[0], Unit):
        sides = zip(Unit._fields, zip(*labels))
        return {f"{name}{suffix}": label_column(side, units) for name, side in sides}
    return {f"group{suffix}": label_column(labels, units)}


def unit_index(labels: Sequence[Hashable], units: Array | None = None) -> pd.Index:
    columns = unit_columns(labels, np.arange(len(labels)) if units is None else units)
    return pd.DataFrame(columns).set_index(list(columns)).index


def if_tested(column: Array, tested: bool, nullable: str) -> Array | ExtensionArray:
    return column if tested else pd.array([pd.NA] * len(column), dtype=nullable)


def key_columns(layout: Layout, parameters: Array) -> dict[str, Array]:
    return dict(zip(("lhs", "op", "rhs"), np.array(layout.keys, dtype=object)[parameters].T))


def cell_table(table: ParameterTable, cells: Array, **columns: Array) -> pd.DataFrame:
    """`group lhs op rhs`, then `columns`, for a mask of cells; all are (groups, parameters)."""
    groups, parameters = np.nonzero(cells)
    named = unit_columns(table.groups, groups) | key_columns(table.layout, parameters)
    return pd.DataFrame(named | {name: values[cells] for name, values in columns.items()})


def p_values(z: Array, df: Array | None = None) -> Array:
    return 2 * (ndtr(-np.abs(z)) if df is None else stdtr(np.fmin(df, NORMAL_DF), -np.abs(z)))


def missing_in_differences(
    quantities: Quantities,
    k: int,
    errors: Array,
    rows: Array | slice = slice(None),
    columns: Array | slice = slice(None),
) -> dict[str, Array]:
    """`df` and `fmi` (groups, groups) of the differences in one quantity, if data are imputed."""
    if quantities.imputed is None:
        return {}
    root = quantities.imputed[:, k]
    return missing_information(root[rows, None] - root[columns], errors, quantities.complete_df)


def inference(quantities: Quantities, fixed: Array | bool = False) -> dict[str, Array]:
    values = quantities.values
    errors = np.where(np.isnan(values), np.nan, np.where(fixed, 0.0, quantities.errors))
    z = ratio(values, errors, np.nan)
    lower, upper = (np.where(errors == 0, values, limit) for limit in quantities.interval())
    lost = {
        x: np.where(errors > 0, statistic, np.nan)
        for x, statistic in quantities.missing_information.items()
    }
    columns = values, errors, z, p_values(z, lost.get("df")), lower, upper
    return dict(zip(("est", "se", "z", "pvalue", "ci_lower", "ci_upper"), columns)) | lost


def parameter_table(estimates: Estimates) -> pd.DataFrame:
    """Fixed parameters have a standard error of 0 and no test. Those after `:=` have no group."""
    table, layout = estimates.table, estimates.table.layout
    # A change of the factors' scale leaves rounding error where identification fixes a zero.
    among_factors = layout.is_latent(layout.row) & (
        layout.is_latent(layout.col) | (layout.col == layout.constant)
    )
    fixed = (
        among_factors & ~table.free & (np.abs(estimates.values) < 1e-9) & (estimates.errors < 1e-7)
    )
    out = cell_table(table, table.shown, **inference(estimates, fixed))
    if not table.definitions:
        return out
    definitions = defined(estimates)
    named = [name for name in Unit._fields if name in out]
    rows = {
        **dict.fromkeys(named),
        "lhs": [definition.name for definition in table.definitions],
        "op": ":=",
        "rhs": [definition.expression.text for definition in table.definitions],
        **{name: x[0] for name, x in inference(definitions).items()},
    }
    return pd.concat(
        [out.astype(dict.fromkeys(named, object)), pd.DataFrame(rows)], ignore_index=True
    )


def standardized_table(estimates: Estimates, dataset: DataSummary) -> pd.DataFrame:
    return parameter_table(standardized(estimates, dataset.covariate_moments.cov))


def find_parameter(layout: Layout, lhs: str, op: str, rhs: str) -> int:
    key = (lhs, "~1", "") if (op, str(rhs)) in (("~", "1"), ("~1", "1")) else (lhs, op, rhs)
    k = layout.find(key)
    if k is None:
        near = suggestion(describe(key), map(describe, layout.keys))
        raise OptionError(f"The model has no parameter {describe(key)!r}.{near}")
    return k


def require_means(table: ParameterTable, purpose: str) -> None:
    if not table.has_means:
        raise OptionError(f"{purpose} need the items' intercepts, thresholds or means.")


def require_groups(table: ParameterTable, purpose: str) -> None:
    if len(table.groups) < 2:
        raise OptionError(f"{purpose} compares groups, and this fit has one. Fit with group=.")


def pairwise_table(solution: Solution, key: Key) -> pd.DataFrame:
    """Tests of one parameter between all pairs of groups, not corrected for multiple tests."""
    table = solution.estimates.table
    require_groups(table, "pairwise()")
    k = find_parameter(table.layout, *key)
    if table.layout.ops[k] == "~1":
        require_means(table, "Tests of intercepts and means")
    estimates = solution.tested if table.layout.is_loading[k] else solution.estimates
    values = estimates.values[:, k]
    difference, errors = differences(values, estimates.across(k))
    has = table.present[:, k] & (table.comparable[:, k] | ~table.free[:, k])
    first, second = pairs = np.nonzero(np.triu(np.outer(has, has), 1))
    z = z_scores(difference[pairs], errors[pairs], np.abs(values).max())
    z[np.isnan(errors[pairs])] = np.nan
    lost = {name: x[pairs] for name, x in missing_in_differences(estimates, k, errors).items()}
    return pd.DataFrame(
        {
            **unit_columns(table.groups, first, "1"),
            **unit_columns(table.groups, second, "2"),
            "est1": values[first],
            "est2": values[second],
            "diff": difference[pairs],
            "se": errors[pairs],
            "z": z,
            "pvalue": p_values(z, lost.get("df")),
            **lost,
        }
    )


def group_test_table(estimates: Estimates, wanted: Array) -> pd.DataFrame:
    """Wald tests of those `wanted` (parameters,) that can differ between groups."""
    table, layout = estimates.table, estimates.table.layout
    assert estimates.uncertainty
    rows = []
    for k in np.flatnonzero(wanted & (table.shown.sum(axis=0) > 1)).tolist():
        has = np.flatnonzero(table.shown[:, k])
        values = estimates.values[has, k]
        if np.ptp(values) > 1e-9 * np.abs(values).max() + 1e-12:
            cov = estimates.across(k)[has[:, None], has]
            imputed = None if estimates.imputed is None else estimates.imputed[has, k]
            rows.append((*layout.keys[k], *wald_equal(values, cov, imputed)))
    tests = pd.DataFrame(rows, columns=["lhs", "op", "rhs", "chisq", "df", "pvalue"])
    return tests[tests["df"] > 0].reset_index(drop=True)
