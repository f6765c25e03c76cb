"""All tables of a result, under the names that they are exported by."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from semopy_align.analyses.adaptive import Adaptive
from semopy_align.analyses.extended import OnBank
from semopy_align.analyses.factor_ratio import FactorRatios
from semopy_align.analyses.families import reported_families
from semopy_align.analyses.ladder import Ladder
from semopy_align.analyses.regression.means import MeanRegression
from semopy_align.analyses.second_order import reported_second_order
from semopy_align.analyses.simulation.study import Replications
from semopy_align.analyses.solution import Solution
from semopy_align.analyses.two_step import TwoStep
from semopy_align.errors import Notice
from semopy_align.support.progress import counted
from semopy_align.support.version import __version__
from semopy_align.tables import panel, regression
from semopy_align.tables.adaptive import difference_table, spread_table
from semopy_align.tables.diagnostics import convergence_table, group_table
from semopy_align.tables.effects import effect_sizes_if_any
from semopy_align.tables.estimates import group_test_table, parameter_table, standardized_table
from semopy_align.tables.families import family_difference_table, family_table
from semopy_align.tables.invariance import invariance_summary, invariance_table, loading_tests
from semopy_align.tables.means import bank_means, ranking_table
from semopy_align.tables.monte_carlo import Recovery
from semopy_align.tables.nested import comparison_table, overall_tests, ratio_tests
from semopy_align.tables.second_order import second_order_table
from semopy_align.tables.verdict import check_table, group_fit_table


class Table(NamedTuple):
    """`build` may give None if it finds nothing to list. The report appends those with a title."""

    build: Callable[[Any], pd.DataFrame | None]
    applies: Callable[[Solution], object] = lambda solution: True
    title: str = ""


def _is(kind: type) -> Callable[[Solution], bool]:
    return lambda solution: isinstance(solution, kind)


def _of[Found](
    find: Callable[[Solution], Found | None], build: Callable[[Found], pd.DataFrame]
) -> Callable[[Solution], pd.DataFrame | None]:
    """The table of a follow-up that may find nothing."""
    return lambda solution: None if (found := find(solution)) is None else build(found)


def _group_tests(solution: Solution) -> pd.DataFrame | None:
    tests = group_test_table(solution.jointly_tested, solution.estimates.table.layout.is_structural)
    return tests if len(tests) else None


def _settings(solution: Solution) -> pd.DataFrame:
    model = {"model": solution.estimation.spec.text.strip()} if solution.estimation else {}
    return _record(model | solution.settings, ())["settings"]


# The tables that a solution can have, in the order of a workbook's sheets.
TABLES = {
    "group_fit": Table(group_fit_table, title="Fit and verdict by group"),
    "checks": Table(check_table),
    "factor_means": Table(
        lambda x: ranking_table(x.comparison) if x.comparison else bank_means(x.estimates),
        lambda x: (x.comparison and x.estimates.table.has_means) or isinstance(x, OnBank),
    ),
    "second_order": Table(_of(reported_second_order, second_order_table)),
    "changes": Table(
        panel.change_table, lambda solution: solution.joint and solution.comparison, "Changes"
    ),
    "change_differences": Table(
        panel.change_difference_table, panel.has_change_differences, "Change differences"
    ),
    "wave_correlations": Table(
        panel.correlation_table, lambda solution: solution.joint, "Wave correlations"
    ),
    "invariance_summary": Table(
        lambda solution: invariance_summary(solution.analysis),
        lambda solution: solution.analysis,
        "Invariance by parameter",
    ),
    "invariance": Table(
        invariance_table, lambda x: x.analysis or x.rotations or isinstance(x, OnBank)
    ),
    "families": Table(
        _of(reported_families, lambda found: family_table(found.membership)),
        title="Families of groups",
    ),
    "family_differences": Table(
        _of(reported_families, family_difference_table),
        title="Differences between the families, in item SDs",
    ),
    "spread": Table(lambda solution: spread_table(solution.adapted).reset_index(), _is(Adaptive)),
    "differences": Table(
        lambda solution: difference_table(solution.adapted),
        _is(Adaptive),
        "Differences from the common values, in item standard deviations",
    ),
    "effect_sizes": Table(
        effect_sizes_if_any,
        title="Effect sizes against the reference group (signed: reference minus group)",
    ),
    "group_tests": Table(
        _group_tests,
        lambda solution: solution.estimates.uncertainty,
        "Tests of equal structural parameters",
    ),
    "loading_tests": Table(
        lambda solution: loading_tests(solution.estimates),
        lambda solution: solution.joint_rotations,
    ),
    "comparison": Table(
        lambda solution: comparison_table(solution.models).reset_index(), _is(TwoStep)
    ),
    "convergence": Table(
        lambda solution: convergence_table(solution.mixing), lambda solution: solution.mixing
    ),
    "parameters": Table(
        lambda solution: parameter_table(solution.estimates), title="All parameters"
    ),
    "standardized": Table(
        lambda solution: standardized_table(solution.estimates, solution.estimation.data),
        lambda solution: solution.estimation,
    ),
    "fit_measures": Table(
        lambda solution: _pairs(
            "measure", {k: float(x) for k, x in solution.estimation.all_measures.items()}
        ),
        lambda solution: solution.estimation,
    ),
    "groups": Table(group_table, title="Groups"),
    "settings": Table(_settings),
    "warnings": Table(lambda solution: _record({}, solution.warnings)["warnings"]),
}
# The verdict is made of sentences, which the display adds.
EXPORTED = ("verdict", *TABLES)


def tables_of(solution: Solution, names: Iterable[str] = TABLES) -> dict[str, pd.DataFrame]:
    """Those of the named tables that the solution has."""
    wanted = [name for name in names if TABLES[name].applies(solution)]
    built = {name: TABLES[name].build(solution) for name in counted(wanted, "Tables")}
    return {name: table for name, table in built.items() if table is not None}


def ladder_tables(ladder: Ladder) -> dict[str, pd.DataFrame]:
    each = {name: parameter_table(fit.estimates) for name, fit in ladder.solutions.items()}
    return {
        "comparison": comparison_table(ladder.models).reset_index(),
        "parameters": pd.concat(each, names=["model"]).reset_index(0).reset_index(drop=True),
        "groups": group_table(ladder.solutions["configural"]),
        **_record(
            {"model": ladder.estimation.spec.text.strip(), **ladder.settings}, ladder.warnings
        ),
    }


def factor_ratio_tables(found: FactorRatios) -> dict[str, pd.DataFrame]:
    estimation = found.estimation
    sets = [
        (factor, number, list(items))
        for factor, ratios in found.ratios.items()
        for number, items in enumerate(ratios.invariant_sets(found.alpha), 1)
    ]
    return {
        "tests": ratio_tests(found),
        "overall": overall_tests(found),
        "invariant_sets": pd.DataFrame(sets, columns=["factor", "set", "items"]),
        "groups": group_table(Solution("", estimation.estimates, estimation)),
        **_record({"model": estimation.spec.text.strip(), **found.settings}, found.warnings),
    }


def regression_tables(found: MeanRegression) -> dict[str, pd.DataFrame]:
    return {
        "parameters": regression.coefficient_table(found),
        "groups": regression.fitted_table(found),
        "variances": regression.variance_table(found),
        **_record({"formula": found.formula, **found.solution.settings}, found.warnings),
    }


def study_tables(study: Replications, tables: Recovery) -> dict[str, pd.DataFrame]:
    """Without each replication's estimates."""
    rates = {
        "rejection_rate": tables.rejection_rate(),
        "hit_rate": tables.flag_rate(invariant=False),
        "false_alarm_rate": tables.flag_rate(invariant=True),
    }
    changes = {"changes": tables.changes(), "change_differences": tables.change_differences()}
    model: dict[str, object] = {"model": study.method.spec.text.strip(), "method": study.model}
    model |= study.method.rotation.settings()
    extent = {
        "n": list(study.sizes),
        "completed": len(study.done),
        "not_reproduced": study.not_reproduced,
    }
    return {
        "parameters": tables.parameters(),
        "rates": _pairs("rate", rates),
        **{name: table for name, table in changes.items() if len(table)},
        "correlations": tables.correlations(),
        "invariance": tables.invariance(),
        "fit_measures": tables.fit_measures().rename_axis("measure").reset_index(),
        "failures": tables.failures(),
        "fit_warnings": tables.warnings(),
        **_record(model | dict(study.settings) | extent, study.warnings),
    }


def _record(settings: Mapping[str, object], warnings: Sequence[Notice]) -> dict[str, pd.DataFrame]:
    return {
        "settings": _pairs("setting", {"semopy_align": __version__, **settings}),
        "warnings": pd.DataFrame(
            [(str(x), x.code, x.level) for x in warnings], columns=["warning", "code", "level"]
        ),
    }


def _pairs(name: str, values: Mapping[str, object]) -> pd.DataFrame:
    return pd.DataFrame({name: list(values), "value": pd.Series([*values.values()], dtype=object)})
