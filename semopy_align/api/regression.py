"""The regression of group means, and its result."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from semopy_align.analyses.solution import run
from semopy_align.api.parts import part
from semopy_align.api.results import Result
from semopy_align.display.regression import regression_sections
from semopy_align.display.text import Printable, Section
from semopy_align.tables import regression as tables
lazy from semopy_align.analyses.regression.means import MeanRegression, regress_means
lazy from semopy_align.display.export import export
lazy from semopy_align.display.plots.regression import plot_regression
lazy from semopy_align.display.report.regression import regression_report
lazy from semopy_align.tables.collection import regression_tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class RegressionOfMeans(Printable):
    """A factor's group means, regressed on variables of the groups."""

    _found: MeanRegression

    @property
    def parameters(self) -> pd.DataFrame:
        """The regression coefficients, in the unit of `factor_means`.

        The columns are `lhs op rhs est se t df pvalue ci_lower ci_upper`. `se` and the test treat
        that unit as given. The 95% interval also allows for its uncertainty, so it is a little
        wider than `se` says; it excludes 0 when the test rejects.
        """
        return tables.coefficient_table(self._found)

    @property
    def tau2(self) -> float:
        """The variance of the true means around the fitted ones; in a panel, of all levels."""
        return self._found.regression.tau2

    @property
    def r_squared(self) -> float:
        """The share of the true means' variance that is explained; NaN if they do not vary."""
        return self._found.r_squared

    @property
    def groups(self) -> pd.DataFrame:
        """The observed and fitted mean of each group, and its influence on the regression.

        The columns are `group mean se fitted shrunken residual residual_z influence changes_test`.
        `shrunken` is the best prediction of the true mean. `residual_z` is the mean's distance from
        what the other groups predict, in standard errors, and `influence` is Cook's distance.
        `changes_test` lists the slopes whose test at the 5% level changes without the group.
        """
        return tables.fitted_table(self._found)

    @property
    def means_vcov(self) -> pd.DataFrame:
        """The sampling covariance of the means that was used: `V` in R's `metafor::rma.mv`.

        Unlike the fit's `vcov`, it leaves out the sampling error of the reference group's standard
        deviation, which moves all means in proportion and would make the tests depend on the
        reference.
        """
        return tables.means_vcov_table(self._found)

    def plot(self, predictor: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The means with their intervals, and the fitted line with its band.

        Args:
            predictor: By default the formula's first. The means are adjusted for the others.
        """
        return plot_regression(self._found, predictor, ax)

    def report(self, path: str | PathLike[str], *, title: str | None = None) -> Path:
        """Write one self-contained `.html` page: results, plots, tables, warnings and methods."""
        return regression_report(self._found, path, title)

    def export(self, path: str | PathLike[str]) -> Path:
        """Write all tables to an `.xlsx` workbook or a folder, or `parameters` to a `.csv` file."""
        return export(regression_tables(self._found), "parameters", path)

    def _sections(self) -> list[Section]:
        return regression_sections(self._found)


@part(lambda solution: solution.comparison)
class WithComparableMeans(Result):
    """Factor means that are on one scale in all groups."""

    def regress_means(
        self, formula: str, data: pd.DataFrame | str | PathLike[str] | None = None
    ) -> RegressionOfMeans:
        """Regress a factor's means on variables of the groups, allowing for their standard errors.

        Args:
            formula: As in `"f ~ log(gdp) + C(region)"`. In a panel it may use the wave, as in
                `"f ~ wave * gdp"`.
            data: A table or a file with a row for each group, or for each group and wave. The
                labels are its index, or in the grouping column. Other rows are ignored, and a
                group with a missing value is left out, with a warning.
        """
        return RegressionOfMeans(run(regress_means, self._solution, formula, data))
