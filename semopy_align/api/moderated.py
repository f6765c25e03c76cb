"""Moderated nonlinear factor analysis, and its result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semopy_align.analyses.moderated import simulation
from semopy_align.analyses.moderated.fit import moderated_spec, request_of, solve
from semopy_align.analyses.moderated.nested import two_step
from semopy_align.analyses.moderated.rows import with_rows
from semopy_align.analyses.moderated.solution import ModeratedSolution
from semopy_align.analyses.solution import run
from semopy_align.display.export import export
from semopy_align.display.moderated import summary_sections, verdict_section
from semopy_align.display.plots import moderated as plots
from semopy_align.display.report.moderated import write_report
from semopy_align.display.saved_fit import write_fit
from semopy_align.display.saving import destination
from semopy_align.display.text import Printable, Section
from semopy_align.errors import OptionError, collected_warnings
from semopy_align.estimation.shared.translation import model_text
from semopy_align.scoring.moderated import moderated_scores
from semopy_align.support import calls
from semopy_align.support.declaration import flag, method_of, whole_number
from semopy_align.support.options import ReplicationOptions
from semopy_align.support.progress import Watched
from semopy_align.tables import moderated as tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from semopy_align.estimation.shared.engine import FittedModel


@dataclass(frozen=True, eq=False, repr=False)
class ModeratedFit(Printable):
    """A factor model whose parameters depend on moderators. Each table is a fresh copy."""

    _solution: ModeratedSolution

    @property
    def parameters(self) -> pd.DataFrame:
        """All parameter estimates, with standard errors, tests and 95% intervals.

        The columns are `lhs op rhs moderator est se z pvalue ci_lower ci_upper`. Where `moderator`
        is "", `est` is the parameter's value when all terms are 0. The other rows are effects: on
        the logarithm of a variance, and on a loading or covariance in the shape that `shapes`
        names. An ordered item's intercept lowers all its thresholds.
        """
        return tables.parameter_table(self._solution.estimates)

    @property
    def invariance(self) -> pd.DataFrame:
        """Tests of the moderators' effects on loadings and intercepts.

        The columns are `lhs op rhs moderator est se pvalue invariant`. An effect is flagged if p <
        0.01. The columns of a spline or polynomial share one test.
        """
        return tables.invariance_table(self._solution)

    @property
    def fit_measures(self) -> pd.Series:
        """`npar ntotal logl aic bic bic2`, and with robust standard errors `scaling.factor.h0`."""
        return pd.Series(self._solution.measures, dtype=float)

    @property
    def settings(self) -> dict[str, Any]:
        """The options that were used, with defaults filled in."""
        return self._solution.settings

    def checks(self) -> pd.DataFrame:
        """The warnings, and the checks of the alignment.

        The columns are `code level moderator item message`.
        """
        return tables.check_table(self._solution)

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the rows of `parameters`."""
        return tables.vcov_table(self._solution.estimates)

    def effect_sizes(self) -> pd.DataFrame:
        """How much the expected answers to each item differ along each moderator.

        The columns are `item moderator contrast dmacs dmacs_signed`. People with equal factor
        values are compared, in the item's standard deviations: each level with the reference, and
        one standard deviation above a numeric term's mean with one below. `dmacs_signed` is the
        mean difference, reference minus level or low minus high.
        """
        return tables.effect_size_table(self._solution)

    def curves(
        self,
        moderator: str,
        values: Iterable[Any] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """The values of all parameters along one moderator.

        The columns are `lhs op rhs <moderator> est se ci_lower ci_upper`.

        Args:
            moderator: A column of the data.
            values: By default its levels, or 41 values over its range.
            at: Values of other moderators. By default they are at their means or reference levels.
        """
        return tables.curve_table(self._solution, moderator, values, tables.person(at))

    def plot_curve(
        self,
        moderator: str,
        parameter: str,
        *,
        at: Mapping[str, Any] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot one parameter along a moderator, with its 95% confidence band.

        An example is `plot_curve("age", "f ~1")`.
        """
        variable = self._solution.sample.moderators.variable(moderator)
        curve = tables.named_curves(self._solution, moderator, [parameter], tables.person(at))
        if len(curve.drop_duplicates(["lhs", "op", "rhs"])) > 1:
            raise OptionError(f"{parameter!r} stands for several parameters. Use plot_curves().")
        return plots.plot_curve(curve, variable.name, bool(variable.levels), ax)

    def plot_curves(
        self, moderator: str, *parameters: str, at: Mapping[str, Any] | None = None
    ) -> Figure:
        """Plot parameters along a moderator, each with its 95% confidence band.

        Name them as in `effects`, such as "y2 ~1" or "loadings". By default they are the factors'
        parameters that depend on the moderator, and the item parameters that are flagged along it.
        """
        solution, variable = self._solution, self._solution.sample.moderators.variable(moderator)
        curves = (
            tables.named_curves(solution, moderator, parameters, tables.person(at))
            if parameters
            else tables.notable_curves(solution, moderator, tables.person(at))
        )
        return plots.plot_curves(curves, variable.name, bool(variable.levels))

    def two_step(self, *, data: Any = None) -> ModeratedFit:
        """Fit the classical model with all factor effects, and the item effects with p < 0.01.

        Its standard errors do not include the uncertainty of choosing those effects.

        Args:
            data: After `load`, the data that were fitted.
        """
        return ModeratedFit(run(two_step, with_rows(self._solution, data)))

    def compare(self, *others: ModeratedFit) -> pd.DataFrame:
        """Likelihood-ratio tests of nested fits to the same rows.

        The columns are `model npar logl aic bic chisq_diff df_diff pvalue`. `model` is 1 for this
        fit, 2 for the next and so on. The rows run from the most parameters to the fewest, and
        each is tested against the one before. With robust standard errors the tests are scaled.
        """
        if not others or not all(isinstance(other, ModeratedFit) for other in others):
            raise OptionError("compare() takes one or more other fits of MNLFA.")
        return tables.comparison_table([fit._solution for fit in (self, *others)])

    def predict(self, data: Any, *, se: bool = False) -> pd.DataFrame:
        """Factor scores that are corrected for non-invariance, with the index of `data`.

        A score is the factor's expected value given a row's answers and moderators. It is NaN if
        the row lacks a moderator or has no answers.

        Args:
            se: Add a column `<factor>_se`, the posterior standard deviation.
        """
        solution, sample, has_se = self._solution, self._solution.sample, flag("se", se)
        with collected_warnings():
            scores = moderated_scores(
                solution.estimates, sample.coding, sample.moderators, solution.points, data
            )
        return scores if has_se else scores.iloc[:, ::2]

    def to_semopy(self, *, at: Mapping[str, Any] | None = None) -> FittedModel:
        """One person's model as a fitted `semopy.Model`, as in `at={"age": 40, "sex": "f"}`.

        Moderators that are not named are at their means or reference levels. In place of a
        sample's covariance matrix, the model holds the one that it implies.
        """
        return tables.semopy_model_at(self._solution, tables.person(at))

    def simulate(self, data: Any = None, *, seed: int = 0) -> pd.DataFrame:
        """Draw answers from the estimates, for the moderators in `data` or of the fitted rows."""
        random = np.random.default_rng(whole_number("seed", seed, 0))
        return simulation.simulate(self._solution, data, random)

    def monte_carlo(
        self,
        *,
        replications: int = ReplicationOptions.replications,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Simulate from this fit, and see how well the same fit recovers the population.

        The columns are `lhs op rhs moderator true est bias sd se coverage power replications`.
        `power` is the share of 95% intervals that exclude 0. Simulated rows keep the moderators,
        weights and missing values of the real rows. An aligned fit simulates from its `two_step()`.
        """
        plan = ReplicationOptions(replications, seed, n_jobs, progress)
        return tables.recovery_table(run(simulation.monte_carlo, self._solution, plan))

    def report(self, path: str | PathLike[str], *, title: str | None = None) -> Path:
        """Write one self-contained `.html` page: verdict, results, plots, tables and methods."""
        return write_report(self._solution, path, title)

    def export(self, path: str | PathLike[str]) -> Path:
        """Write all tables to an `.xlsx` workbook or a folder, or `parameters` to a `.csv` file."""
        destination(path)
        verdict = pd.DataFrame({"verdict": verdict_section(self._solution).parts})
        return export({"verdict": verdict} | tables.tables_of(self._solution), "parameters", path)

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the fit, without its rows, to a JSON file that `semopy_align.load` opens."""
        return write_fit(self._solution, path, lambda: {"parameters": self.parameters})

    def _sections(self) -> list[Section]:
        return summary_sections(self._solution)


class MNLFA(Watched):
    """Moderated nonlinear factor analysis (Bauer, 2017): parameters that depend on covariates.

    With `moderators`, every parameter may vary, and alignment separates the effects on the factors
    from those on the items. With `effects`, only the parameters that are named vary.
    """

    @method_of(calls.ModelCall)
    def __init__(self, call: calls.ModelCall) -> None:
        self._spec = moderated_spec(model_text(call.model))

    @method_of(calls.ModeratedFitCall)
    def fit(self, call: calls.ModeratedFitCall) -> ModeratedFit:
        """Fit the model by maximum likelihood, with either `moderators` or `effects`."""
        return ModeratedFit(run(solve, request_of(self._spec, call), call.data))

    def __repr__(self) -> str:
        return f"MNLFA({self._spec.text!r})"
