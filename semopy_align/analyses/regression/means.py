"""The regression of one factor's means on the variables in a table of the groups."""

import os
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from semopy_align.analyses.group_names import group_names
from semopy_align.analyses.regression.influence import Influence, influence, note_influence
from semopy_align.analyses.regression.nesting import are_numbers, nesting
from semopy_align.analyses.regression.reml import Regression
from semopy_align.analyses.second_order import second_order, second_order_factors
from semopy_align.analyses.solution import Solution, WithWarnings
from semopy_align.data.group_tables import GroupNames, rows_of_units
from semopy_align.data.sentinels import suspect_codes, usual_codes_among
from semopy_align.errors import DataError, OptionError, in_groups, listing, note, suggestion
from semopy_align.invariance.metric import Comparison
from semopy_align.parameters.derived import factor_means
from semopy_align.support import features
from semopy_align.support.arrays import Array
from semopy_align.support.formulas import Basis, Formula
lazy from semopy_align.data.files.reader import read_data


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanRegression(WithWarnings):
    """Arrays have a row for each unit that was used.

    Attributes:
        units: Their positions among the solution's units.
        predictors: The variables of the formula.
        unit_variance: The sampling variance of the logarithm of the unit that the means are in.
    """

    solution: Solution
    formula: str
    factor: int
    units: Array
    predictors: pd.DataFrame
    basis: Basis
    regression: Regression
    unit_variance: float
    influence: Influence

    @property
    def factor_name(self) -> str:
        return self.solution.estimates.table.layout.latent[self.factor]

    @property
    def labels(self) -> list[Hashable]:
        return [self.solution.estimates.table.groups[u] for u in self.units]

    @property
    def mean_errors(self) -> Array:
        """The standard errors of the means, as the solution reports them."""
        assert self.solution.comparison
        return np.asarray(self.solution.comparison.means.errors[self.units, self.factor])

    @property
    def terms(self) -> list[str]:
        """The columns of the design; the intercept has no name."""
        return term_names(self.basis)

    @cached_property
    def r_squared(self) -> float:
        """The share of tau2 that the terms explain; NaN if there is none without them."""
        total = replace(self.regression, design=np.ones((len(self.units), 1))).tau2
        return max(1 - self.regression.tau2 / total, 0.0) if total > 0 else np.nan


def term_names(basis: Basis) -> list[str]:
    return [*[""] * basis.formula.has_intercept, *basis.names]


def design_of(basis: Basis, predictors: pd.DataFrame) -> Array:
    constant = np.ones((len(predictors), int(basis.formula.has_intercept)))
    return np.hstack([constant, basis.matrix(predictors)])


def regress_means(solution: Solution, text: str, table: object) -> MeanRegression:
    solution.require(features.REGRESS_MEANS)
    (outcome, formula), names = parse_formula(text), group_names(solution)
    layout = solution.estimates.table.layout
    if solution.analysis and outcome in [layout.variables[v] for v in second_order_factors(layout)]:
        solution = second_order(solution)
    comparison = solution.comparison
    assert comparison
    factor = _factor(solution, outcome)
    predictors = _predictors(_frame(table), formula, names)
    units = _complete(predictors, names)
    predictors = predictors.iloc[units].reset_index(drop=True)
    _note_missing_codes(predictors)
    basis = formula.fit(predictors)
    _require_two_levels(basis)
    values, cov, unit_variance = _means(solution, comparison, factor)
    groups, effects = nesting(names, units)
    regression = Regression(
        values[units],
        cov[np.ix_(units, units)],
        design_of(basis, predictors),
        effects,
    )
    _require_estimable(regression, term_names(basis), groups)
    found = influence(regression, groups)
    note_influence(found, term_names(basis))
    return MeanRegression(
        solution=solution,
        formula=text.strip(),
        factor=factor,
        units=units,
        predictors=predictors,
        basis=basis,
        regression=regression,
        unit_variance=unit_variance,
        influence=found,
    )


def parse_formula(text: str) -> tuple[str, Formula]:
    """The factor's name, and the right side."""
    sides = re.split("[~˜∼]", text) if isinstance(text, str) else []
    if len(sides) != 2 or not all(side.strip() for side in sides):
        raise OptionError(
            f"The formula must have a factor and its predictors, as in 'f ~ gdp', not {text!r}."
        )
    return sides[0].strip().strip("`"), Formula.parse(sides[1])


def _factor(solution: Solution, name: str) -> int:
    table, layout = solution.estimates.table, solution.estimates.table.layout
    if not table.has_means:
        raise OptionError("regress_means() needs the items' intercepts, thresholds or means.")
    known = [layout.latent[f] for f in layout.measured]
    if name not in known:
        raise OptionError(
            f"The left side of the formula must be one factor ({listing(known)}), not {name!r}."
            + suggestion(name, set(layout.latent) - {name})
        )
    return layout.latent.index(name)


def _frame(table: object) -> pd.DataFrame:
    if isinstance(table, str | os.PathLike):
        return read_data(table)
    if isinstance(table, pd.Series):
        return table.to_frame()
    if table is not None and not isinstance(table, pd.DataFrame):
        raise DataError(
            f"data must be a DataFrame or a file with a row for each group, not "
            f"{type(table).__name__}."
        )
    return pd.DataFrame() if table is None else table


def _predictors(table: pd.DataFrame, formula: Formula, names: GroupNames) -> pd.DataFrame:
    """Waves and group columns come from the fit, so a trend alone needs no table."""
    labelled = names.variables
    needed = [name for name in formula.variables if name not in labelled]
    known = [*table.columns, *table.index.names]
    for name in needed:
        if name not in known:
            raise DataError(
                f"The table of groups (data=) has no column {name!r}."
                + suggestion(name, filter(None, [*known, *labelled]))
            )
    rows = rows_of_units(table, names) if needed else pd.DataFrame(index=range(len(names.units)))
    for column, values in labelled.items():
        order = list(dict.fromkeys(values))
        rows[column] = values if are_numbers(values) else pd.Categorical(values, order)
    return rows[list(formula.variables)].apply(_checked_column)


def _checked_column(column: pd.Series) -> pd.Series:
    """Numbers that are stored as text are numbers. Words among numbers are not categories."""
    if column.dtype.kind in "mM":
        raise DataError(f"The column {column.name!r} holds dates or times. Give it as numbers.")
    if not (pd.api.types.is_string_dtype(column.dtype) and column.notna().any()):
        return column
    column = column.mask(column.astype(str).str.strip() == "")
    numbers = pd.to_numeric(column, errors="coerce")
    words = column[numbers.isna() & column.notna()]
    if len(words) and numbers.nunique() > len(column) / 2:
        raise DataError(
            f"The column {column.name!r} of the table holds numbers, but also "
            f"{listing(map(repr, words.unique()))}. Leave the cell empty where a value is missing."
        )
    return column if len(words) else numbers


def _complete(predictors: pd.DataFrame, names: GroupNames) -> Array:
    """The positions of the units that have all predictors."""
    missing = predictors.isna()
    if len(lacking := np.flatnonzero(missing.any(axis=1))):
        columns = listing(predictors.columns[missing.any()])
        if len(lacking) == len(predictors):
            raise DataError(f"No group has a value for each of {columns}.")
        left_out = [names.units[u] for u in lacking]
        note(
            "rows-left-out",
            f"The regression leaves out {in_groups(left_out)}: the table has missing values in "
            f"{columns} there.",
            groups=left_out,
        )
    return np.flatnonzero(~missing.any(axis=1))


def _means(solution: Solution, comparison: Comparison, factor: int) -> tuple[Array, Array, float]:
    """The means, their covariance without the noise of their unit, and that noise's variance.

    The reference group's SD is an estimate, which moves all means in proportion. Left in the
    covariance, it would shrink the slopes, and by more or less with another reference. So the
    covariance is that of the means in the groups' pooled SD, multiplied back to their own unit.
    """
    means, held = comparison.means, factor_means(comparison.jointly_tested)
    values, cov = means.values[:, factor], held.across(factor)
    return values, cov, float(comparison.unit_variances(solution.estimates)[factor])


def _note_missing_codes(predictors: pd.DataFrame) -> None:
    """Only the usual codes, since one country's true value may well lie far from the others."""
    for name, column in predictors.select_dtypes("number").items():
        found = usual_codes_among(np.array(suspect_codes(column.to_numpy(float))))
        # 9 and 99 are ordinary ratings and percentages.
        if codes := [x for x in found if not 0 <= x <= 100]:
            note(
                "missing-code",
                f"The column {name!r} of the table holds {listing(f'{x:.10g}' for x in codes)}, "
                "which looks like a code for a missing value. It was used as a real value. If it "
                "is a code, leave the cell empty.",
            )


def _require_two_levels(basis: Basis) -> None:
    """A term with one level has no column, so it would vanish from the results."""
    for name, levels in basis.levels.items():
        if len(levels) == 1:
            raise DataError(
                f"In these groups, {name} is constant: all have {levels[0]!r}. Leave it out of "
                "the formula."
            )


def _require_estimable(regression: Regression, terms: list[str], groups: list[Hashable]) -> None:
    design, count = regression.design, len(set(groups))
    if not np.isfinite(design).all():
        rows, columns = np.nonzero(~np.isfinite(design))
        raise DataError(
            f"{terms[columns[0]]} is not a finite number in "
            f"{in_groups(dict.fromkeys(groups[u] for u in rows))}."
        )
    firsts = [groups.index(group) for group in groups]
    between = int((design == design[firsts]).all(axis=0).sum())
    if len(design) <= len(terms) or count <= between:
        have, need = (count, between) if count <= between else (len(design), len(terms))
        raise DataError(
            f"There are too few groups for this formula: {have} for {need} coefficients. It needs "
            "more groups than coefficients. Use fewer terms."
        )
    scaled = design / np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    if not regression.is_estimable:
        ranks = [np.linalg.matrix_rank(scaled[:, : j + 1]) for j in range(len(terms))]
        repeated = [term for term, rise in zip(terms, np.diff([0, *ranks])) if not rise]
        raise DataError(
            f"In these groups, {listing(repeated or terms[-1:])} is constant or follows from the "
            "other terms. Leave it out of the formula."
        )
    if not np.allclose(scaled @ np.linalg.lstsq(scaled, np.ones(len(design)))[0], 1.0):
        raise OptionError(
            "The formula needs its intercept, as the origin of the means is arbitrary: it is the "
            "reference group's mean."
        )
