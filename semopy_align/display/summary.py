"""The summary of a solution: which sections it has, in their order."""

import pandas as pd

from semopy_align.analyses.adaptive import Adaptive
from semopy_align.analyses.extended import Extended
from semopy_align.analyses.solution import Solution
from semopy_align.analyses.structural import Structural
from semopy_align.analyses.two_step import TwoStep
from semopy_align.display import sections as show
from semopy_align.display.linking import added_sentence
from semopy_align.display.nested import comparison_section
from semopy_align.display.panel import panel_sections
from semopy_align.display.second_order import second_order_sections
from semopy_align.display.text import Section
from semopy_align.display.verdict import verdict_section
from semopy_align.errors import listing
from semopy_align.invariance.analysis import overall_r_squared
from semopy_align.rotation.search import count_best
from semopy_align.syntax.parser import describe
from semopy_align.tables.estimates import parameter_table
from semopy_align.tables.invariance import (
    LOADING_ALPHA,
    invariance_summary,
    invariance_table,
    loading_tests,
)

_NOT_NESTED = (
    "The structural model has no test, because it may not be nested in the two-step model."
)


def summary_sections(solution: Solution) -> list[Section]:
    estimates, out = solution.estimates, _opening(solution)
    if solution.comparison and estimates.table.has_means:
        factors = estimates.table.layout.measured
        out += [show.mean_section(solution.comparison, estimates, factor) for factor in factors]
    out += [*second_order_sections(solution), *panel_sections(solution)]
    if solution.analysis:
        summary = invariance_summary(solution.analysis)
        out += [show.loading_section(summary), *show.path_sections(solution)]
        overall = overall_r_squared(solution.analysis.alignment)
        out.append(show.invariance_section(summary, solution.analysis.noninvariant_share, overall))
    elif isinstance(solution, Structural):
        out.append(_structure(solution))
    else:
        out += [_differences(solution)] if solution.rotations else []
        out.append(show.estimates_section(parameter_table(estimates)))
    if estimates.table.definitions:
        out.append(show.defined_section(parameter_table(estimates)))
    settings = show.settings_section(solution.settings, *_searches(solution))
    notes = [warning for warning in solution.warnings if warning.level == "note"]
    return [*out, *show.warning_sections(notes), settings]


def _opening(solution: Solution) -> list[Section]:
    if not solution.estimation:
        groups = len(solution.estimates.table.groups)
        return [Section(solution.title, [f"{groups} groups"]), verdict_section(solution)]
    out = [show.heading(solution.title, solution.estimation), verdict_section(solution)]
    if isinstance(solution, Extended):
        out.append(Section("Added groups", [added_sentence(solution)]))
    if solution.mixing:
        bayes = solution.mixing.sampling
        sampled = (
            f"Medians and standard deviations of {bayes.chains} x {bayes.draws:,} draws, under the "
            f"{bayes.prior} prior."
        )
        out.append(Section("Posterior", [sampled, solution.mixing.line()]))
    step = "alignment" if solution.analysis else "rotation" if solution.rotations else ""
    out.append(
        show.fit_section(solution.estimation, "Fit" + (step and f" ({step} does not change it)"))
    )
    if isinstance(solution, TwoStep):
        apart = isinstance(solution, Structural) and not solution.is_nested
        out.append(comparison_section(solution.models, solution.estimation, *[_NOT_NESTED] * apart))
    return out


def _structure(solution: Structural) -> Section:
    parameters, layout = parameter_table(solution.estimates), solution.estimates.table.layout
    items = [layout.variables[v] for v in layout.row[layout.is_loading]]
    section = show.estimates_section(
        parameters[~parameters[["lhs", "rhs"]].isin(items).any(axis=1)]
    )
    return Section(
        section.title, [*section.parts, "The estimates for the items are in .parameters."]
    )


def _searches(solution: Solution) -> list[str]:
    if isinstance(solution, Extended) and solution.method == "fixed":
        return []
    if isinstance(solution, Adaptive):
        return [
            f"{solution.adapted.chains} chains of {solution.adapted.sweeps} sweeps; Monte Carlo "
            f"errors are at most {solution.adapted.noise:.2f} standard errors"
        ]
    if solution.analysis:
        found = solution.analysis.alignment
        return [
            f"Alignment loss {found.losses[0]:.3f}, reached by {found.times_best} of "
            f"{len(found.losses)} starts"
        ]
    return [
        f"Rotation criterion {rotation.criterion:.4f}, reached by "
        f"{count_best(rotation.values)[0]} of {rotation.values.shape[1]} starts"
        for rotation in solution.rotations
    ]


def _differences(solution: Solution) -> Section:
    title = f"Loadings that differ between groups (Bonferroni-corrected {LOADING_ALPHA:.0%} level)"
    if solution.estimates.uncertainty is None:
        return Section(title, ["Not tested, as there are no standard errors."])
    tests = loading_tests(solution.estimates).query("differs")
    if tests.empty:
        return Section(title, ["None."])
    keys = list(zip(tests["lhs"], tests["op"], tests["rhs"]))
    outside = invariance_table(solution).query("not invariant")
    table = {
        "loading": [describe(key) for key in keys],
        "chisq": tests["chisq_equal"].to_numpy(),
        "df": tests["df_equal"].to_numpy(),
        "groups outside the invariant set": [
            listing(outside["group"][(outside["lhs"] == lhs) & (outside["rhs"] == rhs)])
            for lhs, _, rhs in keys
        ],
    }
    return Section(title, [pd.DataFrame(table)])
