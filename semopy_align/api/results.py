"""What the results of all models offer."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from semopy_align.analyses.rows import with_data
from semopy_align.analyses.solution import Solution, run
from semopy_align.api.diagnostics import Diagnostics, diagnostics_of
from semopy_align.api.parts import part, result_of
from semopy_align.api.scores import Scoring
from semopy_align.display.saving import destination
from semopy_align.display.summary import summary_sections
from semopy_align.display.text import Printable, Section
from semopy_align.display.verdict import verdict_section
from semopy_align.estimation.estimation import Estimation
from semopy_align.support import features
from semopy_align.support.declaration import flag
from semopy_align.support.options import ReplicationOptions
from semopy_align.tables import estimates as tables
from semopy_align.tables.collection import tables_of
from semopy_align.tables.verdict import check_table, group_fit_table
lazy from semopy_align.analyses.from_fit import of_solution
lazy from semopy_align.analyses.reliability import reliability
lazy from semopy_align.api.monte_carlo import MonteCarlo
lazy from semopy_align.display.export import export
lazy from semopy_align.display.report.page import write_report
lazy from semopy_align.display.saved_fit import save_solution
lazy from semopy_align.tables.covariance import vcov_table
lazy from semopy_align.tables.irt import irt_table
lazy from semopy_align.tables.measurement import r_squared_table, reliability_table, residual_table
lazy from semopy_align.tables.modification import modification_table
lazy from semopy_align.tables.semopy import semopy_model, semopy_table

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import FittedModel


@part()
class Result(Printable):
    """Estimates by group. A result cannot be changed: each table is a fresh copy."""

    _solution: Solution

    @property
    def parameters(self) -> pd.DataFrame:
        """All parameter estimates, with standard errors, tests and 95% intervals.

        The columns are `group lhs op rhs est se z pvalue ci_lower ci_upper`. A fixed parameter has
        `se` 0 and no test. A parameter defined by `:=` has no group. Imputed data add `df`, for the
        t distribution of `z`, and `fmi`, the fraction of missing information.
        """
        return tables.parameter_table(self._solution.estimates)

    def inspect(self) -> pd.DataFrame:
        """The parameters in the columns of semopy's `inspect`, and `group`."""
        return semopy_table(self.parameters)

    def pairwise(self, lhs: str, op: str, rhs: str = "") -> pd.DataFrame:
        """Tests of one parameter between all pairs of groups, not corrected for multiple tests.

        The columns are `group1 group2 est1 est2 diff se z pvalue`.
        """
        return tables.pairwise_table(self._solution, (lhs, op, rhs))

    def group_tests(self) -> pd.DataFrame:
        """Wald tests that a structural parameter is equal in all groups.

        The columns are `lhs op rhs chisq df pvalue`. The rows are the paths, and the factors'
        intercepts, variances and covariances, except those that the model holds equal.
        """
        self._solution.require(features.GROUP_TESTS)
        tested = self._solution.jointly_tested
        tables.require_groups(tested.table, "group_tests()")
        return tables.group_test_table(tested, tested.table.layout.is_structural)

    def vcov(self, *parameters: str) -> pd.DataFrame:
        """The covariance matrix of estimates, within and between groups.

        Name the parameters as in `vcov("f ~ 1", "f =~ y1 + y2")`, which takes them in every group,
        or by their labels. Without names, the matrix has all rows of `parameters`, except those
        defined by `:=`. Both axes have the levels `group lhs op rhs`.
        """
        self._solution.require(features.VCOV)
        return vcov_table(self._solution.estimates, parameters)

    def checks(self) -> pd.DataFrame:
        """The warnings, and the checks of fit and invariance.

        The columns are `code level group item message`. `level` is "serious" (do not compare these
        means), "caution" or "note". A check has a row for each group that it concerns, or one row
        without a group if it concerns them all.
        """
        return check_table(self._solution)

    def group_fit(self) -> pd.DataFrame:
        """The fit of the model and the verdict for each group.

        The columns are `group n chisq df pvalue cfi rmsea srmr flagged_share linking_error
        verdict`. `verdict` is "comparable", "caution" or "not comparable", and `checks()` gives the
        reasons. A robust estimator gives its scaled test. `flagged_share` is the share of the
        group's rows in `invariance` that are not invariant. `linking_error` is the largest linking
        error of `sensitivity()` over the factors. It is missing after `adaptive()`, and if groups
        times items exceeds 3,000. Any other value that the fit cannot give is missing too.
        """
        return group_fit_table(self._solution)

    @property
    def diagnostics(self) -> Diagnostics:
        """The rows used and dropped, each group's convergence, each start's loss, and warnings."""
        return diagnostics_of(self._solution)

    @property
    def settings(self) -> dict[str, Any]:
        """The options that were used, with defaults filled in."""
        return self._solution.settings

    def report(self, path: str | PathLike[str], *, title: str | None = None) -> Path:
        """Write one self-contained `.html` page: findings, plots, tables, warnings and methods."""
        return write_report(self._solution, path, title)

    def export(self, path: str | PathLike[str]) -> Path:
        """Write all tables to an `.xlsx` workbook or a folder, or `parameters` to a `.csv` file."""
        destination(path)
        verdict = pd.DataFrame({"verdict": verdict_section(self._solution).parts})
        return export({"verdict": verdict} | tables_of(self._solution), "parameters", path)

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the fit to a JSON file, which `semopy_align.load` opens, also in later releases.

        The file holds no row of the data. Follow-ups that need the rows take them as `data=`.
        """
        return save_solution(self._solution, path)

    def _sections(self) -> list[Section]:
        return summary_sections(self._solution)

    def __reduce__(self) -> tuple[Any, ...]:
        # A composed class cannot be imported by its name.
        return result_of, (self._solution,), {"_is_silent": self._is_silent}


@part(lambda solution: solution.estimation)
class Fit(Result, Scoring):
    """A model fitted to data in one group or several."""

    @property
    def _estimation(self) -> Estimation:
        assert self._solution.estimation
        return self._solution.estimation

    @property
    def fit_measures(self) -> pd.Series:
        """The fit measures, under lavaan's names.

        Report the `.scaled` test and `.robust` indices, if any.

        After ML or MLR with ordered items, the test is `c2`, and its indices end in `.c2`.
        """
        return pd.Series(self._estimation.all_measures, dtype=float)

    def inspect(self, *, std_est: bool = False) -> pd.DataFrame:
        """The parameters in the columns of semopy's `inspect`, and `group`.

        Args:
            std_est: Add the estimates of `standardized()` as `Est. Std`.
        """
        is_wanted = flag("std_est", std_est)
        return semopy_table(self.parameters, self.standardized() if is_wanted else None)

    def standardized(self) -> pd.DataFrame:
        """The estimates with every variable standardized in each group (lavaan's `std.all`)."""
        return tables.standardized_table(self._solution.estimates, self._estimation.data)

    def r_squared(self) -> pd.DataFrame:
        """The explained share of each dependent variable's variance.

        The columns are `group variable r2 se`. For an ordered item, the variance is that of its
        latent response.
        """
        return r_squared_table(self._solution.estimates, self._estimation.data)

    def reliability(self, *, data: Any = None) -> pd.DataFrame:
        """Coefficient omega: the factor's share of the observed variance of its items' sum.

        The columns are `group factor omega`. Ordered answers are summed as ranks. An `efa()` block
        has one omega, for all its factors.
        """
        self._solution.require(features.RELIABILITY)
        return reliability_table(
            run(reliability, with_data(self._solution, data).refittable), self._estimation
        )

    def residual_correlations(self, *, data: Any = None) -> pd.DataFrame:
        """The observed minus the model-implied correlation, for each pair of observed variables.

        The columns are `group lhs rhs observed implied residual`. Ordered items have polychoric
        correlations, given any covariates. A panel has `wave1` after `lhs` and `wave2` after `rhs`.
        """
        self._solution.require(features.RESIDUALS)
        return residual_table(with_data(self._solution, data).refittable)

    def modification_indices(self, *, data: Any = None) -> pd.DataFrame:
        """Score tests of the parameters that could be freed in each group, the largest first.

        The columns are `group lhs op rhs mi pvalue epc sepc.all constraint`. The last says whether
        the parameter is now "fixed" or held "equal", and `epc` is its expected change on the scale
        of `parameters`. Robust estimators add `mi.scaled`, from which `pvalue` then comes.
        """
        self._solution.require(features.MODIFICATION)
        return modification_table(
            with_data(self._solution, data).refittable, self._solution.estimates
        )

    def irt_parameters(self) -> pd.DataFrame:
        """The discriminations and difficulties of ordered items.

        The columns are `group item factor parameter threshold est se ci_lower ci_upper`.

        The probability of an answer above a threshold is F(discrimination * (factor - difficulty)),
        on the factor's scale in `parameters`. F is logistic for the logit link, otherwise normal.
        """
        return irt_table(self._solution.estimates, self._estimation.is_logistic)

    def monte_carlo(
        self,
        n: int | Iterable[int] | Mapping[Any, int] | None = None,
        *,
        replications: int = ReplicationOptions.replications,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
        data: Any = None,
        **options: Any,
    ) -> MonteCarlo:
        """Simulate from these estimates, and see how well the same fit recovers them.

        Simulated rows keep the covariates, weights, clusters, strata and missing values of the real
        rows. In a panel, people keep their waves. The other arguments are those of
        `semopy_align.monte_carlo`.

        Args:
            n: The number of people in each group: one number, a list, or a dict by label. By
                default, as in the data.
            **options: Options of `fit` that are to differ from this fit's.
        """
        plan = ReplicationOptions(replications, seed, n_jobs, progress)
        return MonteCarlo(run(of_solution, with_data(self._solution, data), n, plan, options))

    def to_semopy(self, group: Hashable = None, *, data: Any = None) -> FittedModel:
        """One group's estimates as a fitted `semopy.Model`. Data without groups need no `group`.

        Its `inspect`, `predict` and `predict_factors` use the estimates of this result, the means
        included. Intercepts and thresholds are not among its matrices, as semopy's model has none.
        """
        self._solution.require(features.TO_SEMOPY)
        return semopy_model(
            self._solution.estimates, with_data(self._solution, data).refittable, group
        )
