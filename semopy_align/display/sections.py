"""The sections of a result's summary."""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from semopy_align.analyses.solution import Solution
from semopy_align.display.panel import extent, people_by_wave
from semopy_align.display.text import Section, number
from semopy_align.errors import Notice, listing
from semopy_align.estimation.estimation import Estimation
from semopy_align.invariance.metric import Comparison
from semopy_align.parameters.estimates import Estimates
from semopy_align.support.arrays import Array
from semopy_align.support.labels import Unit, Wave
from semopy_align.support.labels import parts as columns_of
from semopy_align.support.p_values import p_statement
from semopy_align.syntax.parser import describe
from semopy_align.tables.estimates import cell_table, group_test_table
from semopy_align.tables.means import ranked_means, significantly_above

_GROUPS_NAMED, _SIDE_BY_SIDE = 12, 4
# Above this, the tests of all pairs are too many to read, and would delay a summary.
_GROUPS_TESTED = 500


def _design(estimation: Estimation) -> str:
    nouns = {"sampling_weights": "weights", "cluster": "clusters", "strata": "strata"}
    given = estimation.options.design_columns
    parts = [f"{noun} in {given[name]}" for name, noun in nouns.items() if name in given]
    if replicates := estimation.data.replicates:
        parts.append(f"{replicates.number} replicate weights")
    return ", ".join(parts)


def heading(title: str, estimation: Estimation) -> Section:
    data = estimation.data
    by = data.coding.group
    count = "1 group" if len(data.labels) == 1 else f"{len(data.labels)} groups"
    groups = "" if by is None else f"{count} by {' and '.join(map(str, columns_of(by)))}, "
    parts = [f"{groups}{int(data.sizes.sum()):,} rows, estimator {estimation.options.estimator}"]
    if estimation.panel:
        parts = [f"{extent(estimation.panel)}, estimator {estimation.options.estimator}"]
        parts.append(f"People at each wave: {people_by_wave(estimation.panel, data.sizes)}")
    if data.is_imputed and estimation.options.traits.is_sampler:
        parts.append(f"The posterior draws of {data.data_sets} imputed data sets are combined")
    elif data.is_imputed:
        parts.append(f"Pooled over {data.data_sets} imputed data sets by Rubin's rules")
    if design := _design(estimation):
        parts.append(f"Survey design: {design}")
    if centres := data.coding.centres:
        parts.append(f"Centred: {listing(f'{name} at {x:.4g}' for name, x in centres.items())}")
        parts.append("A value of 0 in a centred covariate stands for that overall mean")
    if markers := [describe(term.key) for term in estimation.spec.terms if term.direction]:
        parts.append(
            "Marker items that are freed, and set only the direction of the factor: "
            f"{listing(markers)}"
        )
    parts += data.coding.remarks
    if data.dropped:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in data.dropped.items())
        parts.append(f"Rows dropped: {reasons}")
    return Section(title, parts)


def fit_section(estimation: Estimation, title: str = "Fit") -> Section:
    measures, statistic, name, suffix = estimation.all_measures, "chisq", "Chi-square", ""
    if "chisq.scaled" in measures:
        name, suffix = "Scaled chi-square", ".scaled"
    elif "c2" in measures:
        statistic, name, suffix = "c2", "Limited-information test C2", ".c2"
        name += " (scaled)" * ("c2.scaling.factor" in measures)

    def get(name: str) -> float:
        return float(measures.get(name + suffix, measures.get(name, math.nan)))

    parts = []
    if estimation.details.untested:
        parts.append(f"The test of fit (C2) is not available {estimation.details.untested}.")
    elif get("df") == 0:
        parts.append("No degrees of freedom: the model is saturated, so its fit cannot be tested.")
    elif not math.isnan(get(statistic)):
        p = p_statement(get("pvalue"))
        pooled = " (pooled by the rule D2)" * ("imputations" in measures)
        parts.append(f"{name} {get(statistic):.3f}, df {get('df'):.0f}, {p}{pooled}")
    if get("df") > 0 and not math.isnan(get("cfi")):
        parts.append(
            f"CFI {get('cfi'):.3f}, TLI {get('tli'):.3f}, RMSEA {get('rmsea'):.3f} (90% interval "
            f"{get('rmsea.ci.lower'):.3f} to {get('rmsea.ci.upper'):.3f}), SRMR {get('srmr'):.3f}"
        )
    if get("df") > 0 and not math.isnan(get("cfi.robust")):
        parts.append(
            f"Robust CFI {get('cfi.robust'):.3f}, TLI {get('tli.robust'):.3f}, RMSEA "
            f"{get('rmsea.robust'):.3f} (90% interval {get('rmsea.ci.lower.robust'):.3f} to "
            f"{get('rmsea.ci.upper.robust'):.3f})"
        )
    if "ppp" in measures:
        parts.append(
            f"Posterior predictive {p_statement(get('ppp'))}; observed minus replicated "
            f"chi-square {get('chisq.diff.ci.lower'):.1f} to {get('chisq.diff.ci.upper'):.1f} "
            "(95% interval)"
        )
    count = f"{get('npar'):.0f} parameters"
    if "logl" in measures:
        count = (
            f"Log-likelihood {get('logl'):.3f}, AIC {get('aic'):.1f}, BIC {get('bic'):.1f}, {count}"
        )
        count += " (means over the imputed data sets)" * ("imputations" in measures)
    return Section(title, [*parts, count])


def _rank_ranges(marked: Array) -> str:
    """'2, 4-7' from a mask over the ranks."""
    ends = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).tolist()
    return ", ".join(
        f"{start + 1}-{stop}" if stop > start + 1 else f"{stop}" for start, stop in ends
    )


def _naming(table: pd.DataFrame) -> list[str]:
    """The columns that tell a table's units apart."""
    if "wave" not in table:
        return ["group"]
    return ["group", "wave"] if table["group"].nunique() > 1 else ["wave"]


def units_of(table: pd.DataFrame) -> list[Hashable]:
    """The label of each row's unit."""
    if "wave" not in table:
        return table["group"].tolist()
    kind = Unit if "group" in _naming(table) else Wave
    return list(map(kind, table["group"].tolist(), table["wave"].tolist()))


def unit_of(estimates: Estimates, factor: str, reference: int) -> str:
    """What a difference of 1 between the factor's means is, in words."""
    layout, group = estimates.table.layout, estimates.table.groups[reference]
    f = layout.variables.index(factor)
    kind = "residual standard deviations" if layout.is_explained[f] else "standard deviations"
    if np.isclose(estimates.values[reference, layout.variance_of[f]], 1):
        return f"{kind} of {factor} in the reference {getattr(group, 'noun', 'group')}, {group}"
    return f"{kind} of {factor}, whose variances average 1 over the groups"


def mean_section(comparison: Comparison, estimates: Estimates, factor: int) -> Section:
    """With many groups, those below are given by their ranks, and with very many not at all."""
    order, columns = ranked_means(comparison, factor)
    part, name = pd.DataFrame(columns), estimates.table.layout.latent[factor]
    table = part[["rank", *_naming(part), "est", "se"]].rename(columns={"est": "mean"})
    unit = f"The means are in {unit_of(estimates, name, comparison.reference)}."
    if not np.allclose(part["est"], part["est_std"]) and part["est_std"].notna().all():
        table = table.assign(est_std=part["est_std"], se_std=part["se_std"])
        unit += (
            " est_std is the difference from the reference group, divided by the factor's "
            "total standard deviation in that group. Report est_std."
        )
    if "fmi" in part:
        table = table.assign(fmi=part["fmi"])
        unit += " fmi is the fraction of missing information."
    if comparison.means.uncertainty is None:
        table = table.drop(columns=["se", "se_std"], errors="ignore")
    elif len(part) > _GROUPS_TESTED:
        unit += " The tests of all pairs of groups are in .factor_means."
    elif len(part) > _GROUPS_NAMED:
        below = significantly_above(comparison, factor, order)
        table["significantly higher than the ranks (5% level)"] = list(map(_rank_ranges, below))
    else:
        units, below = units_of(part), significantly_above(comparison, factor, order)
        table["significantly higher than (5% level)"] = [
            listing(list(compress(units, x)), _GROUPS_NAMED) for x in below
        ]
    note = ", at covariates of 0" if estimates.table.layout.has_covariates else ""
    return Section(f"Factor means: {name}{note}", [table, unit])


def loading_section(summary: pd.DataFrame) -> Section:
    """The loadings give a factor its meaning and its direction."""
    loadings = summary[summary["op"] == "=~"]
    if loadings["rhs"].duplicated().any():
        matrix = loadings.pivot(index="rhs", columns="lhs", values="average")
        matrix = matrix.loc[loadings["rhs"].unique(), loadings["lhs"].unique()]
        table = matrix.rename_axis("").reset_index()
    else:
        named = loadings["rhs"] + " " + loadings["average"].map(number)
        joined = named.groupby(loadings["lhs"], sort=False).agg(", ".join)
        table = pd.DataFrame({"factor": joined.index, "loadings": joined.to_numpy()})
    return Section("Average loadings", [table])


def path_sections(solution: Solution) -> list[Section]:
    estimates, table, layout = (
        solution.estimates,
        solution.estimates.table,
        solution.estimates.table.layout,
    )
    cells = table.shown & layout.is_path & table.free.any(axis=0)
    if not cells.any():
        return []
    paths = _side_by_side(cell_table(table, cells, est=estimates.values, se=estimates.errors))
    if estimates.uncertainty is not None:
        tests = group_test_table(solution.jointly_tested, layout.is_path)
        names = map(describe, zip(tests["lhs"], tests["op"], tests["rhs"]))
        paths["p (all equal)"] = paths["parameter"].map(dict(zip(names, tests["pvalue"])))
    detail = "over the groups" if len(table.groups) > _SIDE_BY_SIDE else "(standard errors)"
    return [Section(f"Structural paths {detail}", [paths])]


def invariance_section(summary: pd.DataFrame, share: float, r2: Mapping[str, float]) -> Section:
    title = "Non-invariant parameters"
    known = (f"{name} {x:.3f}" for name, x in r2.items() if not math.isnan(x))
    overall = f"Overall R2: {', '.join(known)} (usually near 1, even with non-invariance)"
    if math.isnan(share):
        return Section(title, ["Not tested, as there are no standard errors.", overall])
    flagged = summary[summary["noninvariant"].map(len) > 0]
    if flagged.empty:
        return Section(
            title,
            ["None. No group differs significantly from the others in any parameter.", overall],
        )
    flagged_share = f"{share:.1%} of the loadings, intercepts and thresholds are non-invariant."
    table = {
        "parameter": [describe(key) for key in zip(flagged["lhs"], flagged["op"], flagged["rhs"])],
        "R2": flagged["r2"].to_numpy(),
        "groups": [listing(labels, _GROUPS_NAMED) for labels in flagged["noninvariant"]],
    }
    return Section(title, [flagged_share, pd.DataFrame(table), overall])


def estimates_section(parameters: pd.DataFrame) -> Section:
    if len(set(units_of(parameters[parameters["op"] != ":="]))) > _SIDE_BY_SIDE:
        return Section(
            "Estimates over the groups (all are in .parameters)", [_side_by_side(parameters)]
        )
    return Section("Estimates (standard errors)", [_side_by_side(parameters)])


def _side_by_side(parameters: pd.DataFrame) -> pd.DataFrame:
    """A column for each of a few groups, or the range of many."""
    cells: dict[str, dict[Hashable, tuple[float, float]]] = {}
    parameters = parameters[parameters["op"] != ":="]
    for unit, row in zip(units_of(parameters), parameters.itertuples()):
        cells.setdefault(describe((row.lhs, row.op, row.rhs)), {})[unit] = row.est, row.se
    groups = list(dict.fromkeys(group for by_group in cells.values() for group in by_group))
    if len(groups) > _SIDE_BY_SIDE:
        rows = [
            (name, *np.quantile([est for est, _ in by_group.values()], [0, 0.5, 1]))
            for name, by_group in cells.items()
        ]
        return pd.DataFrame(rows, columns=["parameter", "lowest", "median", "highest"])

    def cell(est: float, se: float) -> str:
        return f"{number(est):>7}" + (f" ({number(se)})" if se > 0 else "")

    text = [
        [name, *(cell(*by_group[group]) if group in by_group else "" for group in groups)]
        for name, by_group in cells.items()
    ]
    headings = [f"  {group}" for group in groups] if len(groups) > 1 else ["  estimate"]
    return pd.DataFrame(text, columns=["parameter", *headings])


def defined_section(parameters: pd.DataFrame) -> Section:
    table = parameters.loc[parameters["op"] == ":=", ["lhs", "est", "se", "z", "pvalue"]]
    return Section("Defined parameters", [table.rename(columns={"lhs": "name"})])


def warning_sections(warnings: Sequence[Notice]) -> list[Section]:
    lines = [f"- [{warning.code}] {warning}" for warning in warnings]
    return [Section("Warnings", lines)] if lines else []


def settings_section(settings: Mapping[str, object], *more: str) -> Section:
    written = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    return Section("Settings", [written, *more])
