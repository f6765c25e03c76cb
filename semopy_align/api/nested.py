"""Comparisons of nested models: the ladder, the two-step model and the factor ratios."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import pandas as pd

from semopy_align.analyses.adaptive import note_taken_as_exact
from semopy_align.analyses.factor_ratio import FactorRatios, factor_ratios
from semopy_align.analyses.ladder import Ladder, ladder
from semopy_align.analyses.solution import Solution, run
from semopy_align.analyses.structural import Structural, structural
from semopy_align.analyses.two_step import TwoStep, two_step
from semopy_align.api.parts import part, result_of
from semopy_align.api.results import Fit
from semopy_align.display.text import Printable, Section
from semopy_align.errors import OptionError
from semopy_align.support import features
from semopy_align.support.calls import FactorRatioCall, InvarianceCall
from semopy_align.support.declaration import function_of
from semopy_align.support.progress import shows_progress
from semopy_align.tables.collection import factor_ratio_tables, ladder_tables
from semopy_align.tables.means import ranking_table
from semopy_align.tables.nested import comparison_table, overall_tests, ratio_tests
lazy from semopy_align.display.export import export
lazy from semopy_align.display.nested import factor_ratio_sections, ladder_sections
lazy from semopy_align.display.report.plain import factor_ratio_report, ladder_report
lazy from semopy_align.tables.ladder_conclusion import ladder_conclusion


@dataclass(frozen=True, eq=False, repr=False)
class InvarianceTests(Printable):
    """A sequence of models, each tested against the one before."""

    _ladder: Ladder

    @property
    def table(self) -> pd.DataFrame:
        """One row for each model: `configural`, `metric`, `scalar` and `strict`.

        Fit measures have lavaan's names. `chisq_diff df_diff pvalue_diff cfi_diff rmsea_diff
        srmr_diff` compare a row with the one before, in the scaled forms under a robust estimator.
        Ordered items add the row `thresholds`, if equal thresholds can be tested by themselves.
        """
        return comparison_table(self._ladder.models)

    @property
    def conclusion(self) -> str:
        """Which level of invariance holds by the usual cut-offs, and what can then be compared."""
        return ladder_conclusion(self._ladder)

    @property
    def fits(self) -> dict[str, Fit]:
        """The fitted models by row, with their `parameters` and `modification_indices()`."""
        return {name: result_of(solution) for name, solution in self._ladder.solutions.items()}

    def report(self, path: str | PathLike[str], *, title: str | None = None) -> Path:
        """Write one self-contained `.html` page: results, tables, warnings and methods."""
        return ladder_report(self._ladder, path, title)

    def export(self, path: str | PathLike[str]) -> Path:
        """Write all tables to an `.xlsx` workbook or a folder, or `table` to a `.csv` file."""
        return export(ladder_tables(self._ladder), "comparison", path)

    def _sections(self) -> list[Section]:
        return ladder_sections(self._ladder)


@part(lambda solution: isinstance(solution, TwoStep))
class TwoStepFit(Fit):
    """An ordinary multigroup model that holds equal what an alignment found invariant."""

    _solution: TwoStep

    @property
    def syntax(self) -> str:
        """The model for lavaan's `sem()` or for `MultigroupSEM`. A comment gives lavaan's call."""
        return self._solution.syntax

    @property
    def comparison(self) -> pd.DataFrame:
        """The rows `aligned`, `two_step` and `scalar` or `structural`, as in `invariance_tests`."""
        return comparison_table(self._solution.models)

    @property
    def factor_means(self) -> pd.DataFrame:
        """The factor means, with the same columns as those of an aligned fit."""
        if self._solution.comparison is None:
            raise OptionError(
                "A structural model has no factor_means: its means and intercepts are in "
                "parameters. two_step() without a model gives them."
            )
        return ranking_table(self._solution.comparison)


@part(
    lambda solution: isinstance(solution, Structural) and solution.source and solution.source.joint
)
class StructuralPanel(TwoStepFit):
    """A structural model of a panel. Its tables have names such as `f_1960`, and no `wave`."""


def two_step_fit(solution: Solution, model: str | None) -> TwoStepFit:
    solution.require(features.TWO_STEP, *features.present((features.STRUCTURAL, model is not None)))
    return result_of(run(_two_step, solution, model))


def _two_step(solution: Solution, model: str | None) -> TwoStep:
    estimation, analysis = solution.refittable, solution.analysis
    assert analysis
    found = two_step(estimation, analysis) if model is None else structural(solution, model)
    note_taken_as_exact(solution)
    return replace(found, source=solution)


@dataclass(frozen=True, eq=False, repr=False)
class FactorRatioTest(Printable):
    """Tests 0 to 4 of Cheung and Rensvold (1999), and the invariant sets of items."""

    _found: FactorRatios

    @property
    def alpha(self) -> float:
        """The significance level of each test."""
        return self._found.alpha

    @property
    def overall(self) -> pd.DataFrame:
        """Tests 0 to 3: `test factor`, then the columns of `invariance_tests`.

        Tests 0 and 1 are the models' own chi-squares; tests 2 and 3 are differences from test 1.
        """
        return overall_tests(self._found)

    @property
    def tests(self) -> pd.DataFrame:
        """Test 4: `factor referent argument chisq_diff df_diff pvalue` for each pair of items.

        Swapping referent and argument gives the same test, so each pair is listed once.
        """
        return ratio_tests(self._found)

    @property
    def invariant_sets(self) -> dict[str, list[set[str]]]:
        """For each factor, every maximal set of items in which no pair differs, the largest first.

        An item that differs from all others is in no set.
        """
        return {
            factor: [set(items) for items in ratios.invariant_sets(self._found.alpha)]
            for factor, ratios in self._found.ratios.items()
        }

    def report(self, path: str | PathLike[str], *, title: str | None = None) -> Path:
        """Write one self-contained `.html` page: results, tables, warnings and methods."""
        return factor_ratio_report(self._found, path, title)

    def export(self, path: str | PathLike[str]) -> Path:
        """Write all tables to an `.xlsx` workbook or a folder, or `tests` to a `.csv` file."""
        return export(factor_ratio_tables(self._found), "tests", path)

    def _sections(self) -> list[Section]:
        return factor_ratio_sections(self._found)


@shows_progress
@function_of(InvarianceCall)
def invariance_tests(call: InvarianceCall) -> InvarianceTests:
    """Fit the configural, metric, scalar and strict models, and test each against the previous."""
    return InvarianceTests(run(ladder, call))


@shows_progress
@function_of(FactorRatioCall)
def factor_ratio_test(call: FactorRatioCall) -> FactorRatioTest:
    """Find the sets of items whose loadings have the same ratios in all groups.

    This is the factor-ratio test of Cheung and Rensvold (1999).
    """
    return FactorRatioTest(run(factor_ratios, call))
