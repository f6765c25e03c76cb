"""Whether enough of a group's items work as in the other groups to link its mean."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from semopy_align.alignment.linear import item_sd
from semopy_align.analyses.adaptive import Adaptive
from semopy_align.analyses.sensitivity import Sensitivity, sensitivity_of
from semopy_align.analyses.solution import Solution
from semopy_align.errors import AlignError, Notice, captured, in_groups, listing
from semopy_align.invariance.analysis import InvarianceAnalysis
from semopy_align.parameters.estimates import Quantities
from semopy_align.parameters.layout import THRESHOLD
from semopy_align.support import features
from semopy_align.support.arrays import Array, ratio

# The cut-offs, with the simulation that set them, are in docs/methods/verdict.md.
_SIZEABLE, _MANY, _MOST = 0.1, 1 / 3, 1 / 2
_LEAST_LINKING_ERROR, _ALPHA, _TYPICAL_ALPHA, _MINORITY, _TRIVIAL = 0.05, 0.01, 0.05, 0.3, 0.02
_A_THIRD = "a third of a factor's item parameters, or most of its intercepts or thresholds,"
# Groups x items. The jackknife aligns once for each item, which a summary cannot wait for above it.
_LARGEST_JACKKNIFE = 3000


def check_flagged(solution: Solution) -> Iterator[Notice]:
    analysis = solution.analysis
    if not analysis:
        return
    if analysis.invariant is None:
        yield Notice(
            "invariance-not-tested",
            "There are no standard errors, so it is not known which items are non-invariant. "
            "Fit without se='none', or give align() a vcov.",
        )
        return
    labels, compared = solution.estimates.table.groups, analysis.alignment.compared
    shares, of_locations = (x.max(axis=1) - 1e-9 for x in _sizeable_shares(solution, analysis))
    # Intercepts alone decide the means, and invariant loadings must not outweigh them.
    shares = np.where(of_locations > _MOST, np.maximum(shares, _MOST), shares)
    counts = np.column_stack([(compared & ~analysis.invariant).sum(axis=1), compared.sum(axis=1)])
    order = np.argsort(-shares, kind="stable")
    for code, amount, meaning, low, high in (
        ("most-flagged", "half of a factor's item parameters", "cannot tell", _MOST, 1.0),
        ("many-flagged", _A_THIRD, "may not tell", _MANY, _MOST),
    ):
        if groups := [g for g in order if low < shares[g] <= high]:
            named = listing(
                (f"{labels[g]} ({counts[g, 0]} of all {counts[g, 1]} flagged)" for g in groups), 5
            )
            yield Notice(
                code,
                f"More than {amount} are clearly non-invariant in {named}. "
                f"Alignment {meaning} a difference in the factor from differences in the items "
                "there. Check how the items were translated and coded: effect_sizes() shows which "
                "items differ most.",
                [labels[g] for g in groups],
            )


def _sizeable_shares(solution: Solution, analysis: InvarianceAnalysis) -> list[Array]:
    """(groups, factors): the share of parameters that are flagged and differ by enough to matter,
    and the same share among the intercepts and thresholds.

    In large groups the tests flag trivial differences. An item's thresholds count as one parameter.
    """
    alignment, layout = analysis.alignment, solution.estimates.table.layout
    assert analysis.invariant is not None
    k = np.flatnonzero(alignment.compared.any(axis=0))
    compared, invariant, items = alignment.compared[:, k], analysis.invariant[:, k], layout.row[k]
    values = solution.estimates.values[:, k]
    common = alignment.sizes[:, None] * np.where(invariant.any(axis=0), invariant, compared)
    of_others = ratio((common * values).sum(axis=0) - common * values, common.sum(axis=0) - common)
    unit = _item_sd(solution, analysis)[items]
    differs = ~invariant & (np.abs(values - of_others) > _SIZEABLE * unit)
    located = compared & layout.is_location[k]
    weights = np.where(located, ratio(located, located * 1.0 @ (items[:, None] == items)), compared)
    of_factor = np.where(
        layout.is_loading[k, None],
        layout.col[k, None] == len(layout.observed) + alignment.factors,
        layout.loadings(alignment.compared.any(axis=0))[items][:, alignment.factors],
    )
    return [ratio((x * differs) @ of_factor, x @ of_factor) for x in (weights, weights * located)]


def check_linking(solution: Solution) -> Iterator[Notice]:
    """A mean is in doubt if its linking error exceeds its standard error, and its items disagree.

    The linking error alone is also large where a few items differ and all others agree: leaving
    out one of these can tip the alignment over, though the full set of items links the group well.
    """
    analysis, table = solution.analysis, solution.estimates.table
    if not analysis or analysis.invariant is None or not table.has_means:
        return
    if isinstance(solution, Adaptive):  # its standard errors include the linking error
        return
    worst: dict[int, tuple[float, int]] = {}
    errors: dict[int, Array] = {}
    unmeasured = np.zeros(len(table.groups), dtype=bool)
    for factor in analysis.alignment.factors.tolist():
        p = _agreement(solution, analysis, factor)
        disagree = (p < _ALPHA / len(p)) | (np.median(p) < _TYPICAL_ALPHA)
        if not disagree.any():
            continue
        if (found := _jackknife(solution, factor)) is None:
            unmeasured |= disagree
        else:
            errors[factor] = found.linking_errors(factor)
            linking, sampling = _errors_against_others(found, factor)
            for g in np.flatnonzero(
                disagree & (linking > np.maximum(sampling, _LEAST_LINKING_ERROR))
            ):
                worst[g] = max(worst.get(g, (0.0, 0)), (linking[g], factor))
    if worst:
        order = sorted(worst, key=worst.__getitem__, reverse=True)
        yield _linking_notice(solution, analysis, {g: worst[g][1] for g in order}, errors)
    if groups := [table.groups[g] for g in np.flatnonzero(unmeasured)]:
        yield Notice(
            "linking-error",
            f"The items disagree on the factor mean in {listing(groups, 5)}, so the standard "
            f"errors may be too small.{_advice(solution)} The linking errors were not "
            "computed here: try sensitivity().",
            groups,
        )


def _jackknife(solution: Solution, factor: int | None = None) -> Sensitivity | None:
    """None where it fails or takes long, as after `adaptive()`, which samples for each item."""
    table = solution.estimates.table
    size = len(table.groups) * len(table.layout.observed)
    if isinstance(solution, Adaptive) or size > _LARGEST_JACKKNIFE:
        return None
    with captured():
        try:
            return sensitivity_of(solution, factor)
        except AlignError:
            return None


def linking_errors(solution: Solution) -> Array:
    """(groups, aligned factors), as `sensitivity()` gives them; NaN without the jackknife."""
    assert solution.analysis
    factors = solution.analysis.alignment.factors
    if (found := _jackknife(solution)) is None:
        return np.full((len(solution.estimates.table.groups), len(factors)), np.nan)
    return np.column_stack([found.linking_errors(f) for f in factors])


def _advice(solution: Solution) -> str:
    return (
        ""
        if not solution.allows(features.ADAPTIVE)
        else " For standard errors that allow for this, use adaptive()."
    )


def _linking_notice(
    solution: Solution,
    analysis: InvarianceAnalysis,
    factors: dict[int, int],
    linking: dict[int, Array],
) -> Notice:
    labels, reference = solution.estimates.table.groups, analysis.alignment.reference
    named = [
        f"{labels[g]} (the reference)"
        if g == reference
        else f"{labels[g]} ({linking[f][g]:.3f} against {analysis.means.errors[g, f]:.3f})"
        for g, f in factors.items()
    ]
    noun = in_groups(labels[g] for g in factors).split()[0]
    return Notice(
        "linking-error",
        "The uncertainty from the choice of items (the linking error) is large compared with the "
        f"standard error in {noun} {listing(named, 5)}. Other items could give other means, so the "
        f"p-values are too small.{_advice(solution)} sensitivity() shows the item that moves "
        "each mean most.",
        [labels[g] for g in factors],
    )


def _errors_against_others(found: Sensitivity, factor: int) -> tuple[Array, Array]:
    """(groups,) the linking and standard errors of each mean's distance from the other groups'.

    Against the reference group, a weak link of that group would count against all the others.
    """
    shifts = found.of(factor)[1]
    items, groups = shifts.shape
    if items < 2:
        return np.zeros(groups), np.zeros(groups)
    shifts = shifts - shifts.mean(axis=1, keepdims=True)
    scale = groups / (groups - 1)
    sampling = _against_average(found.analysis.means, np.array([factor]))[:, 0]
    return scale * np.sqrt((items - 1) * shifts.var(axis=0)), scale * sampling


def _against_average(quantities: Quantities, parameters: Array) -> Array:
    """(groups, parameters): the standard errors of the groups' distances from their average."""
    return np.sqrt(quantities.against_average(parameters)[1])


def _item_sd(solution: Solution, analysis: InvarianceAnalysis) -> Array:
    return item_sd(
        analysis.alignment, solution.estimation.data.pooled_sd if solution.estimation else None
    )


def _agreement(solution: Solution, analysis: InvarianceAnalysis, factor: int) -> Array:
    """(groups,) p-values that a group's items, but for a minority, agree on its factor mean.

    This is Cochran's Q of the items' distances from their common locations. Items whose loading is
    flagged are left out, since their locations depend on the factor's origin.
    """
    estimates, alignment = analysis.comparison.tested, analysis.alignment
    layout = estimates.table.layout
    assert analysis.invariant is not None
    slopes = layout.loadings(analysis.average * alignment.compared.any(axis=0))[:, factor]
    k = np.flatnonzero(layout.is_location & alignment.compared.any(axis=0))
    k = k[slopes[layout.row[k]] != 0]
    items, of_item = np.unique(layout.row[k], return_inverse=True)
    has, values = alignment.compared[:, k], estimates.values[:, k]
    distances = (values - analysis.average[k]) * np.where(layout.kind[k] == THRESHOLD, -1, 1)
    errors = _against_average(estimates, k)
    members = np.eye(len(items))[of_item]
    distances, errors = (ratio((x * has) @ members, has @ members) for x in (distances, errors))
    flagged = layout.loadings(alignment.compared & ~analysis.invariant).any(axis=2)[:, items]
    trivial = _TRIVIAL * _item_sd(solution, analysis)[items]
    weights = (~flagged & (has @ members > 0)) / (errors**2 + trivial**2)
    return _cochran(distances, weights, slopes[items])


def _cochran(distances: Array, weights: Array, slopes: Array) -> Array:
    """(groups,) p-values from (groups, items), after each group's worst items are dropped."""
    count = np.count_nonzero(weights, axis=1)
    dropped = np.maximum((_MINORITY * count).astype(int), 1)
    pvalues, weights = np.ones(len(count)), weights.copy()
    g = np.flatnonzero(count - dropped >= 2)
    for step in range(dropped.max() + 1):
        information = weights[g] * slopes**2
        total = information.sum(axis=1, keepdims=True)
        mean = (weights[g] * slopes * distances[g]).sum(axis=1, keepdims=True) / total
        squares = weights[g] * (distances[g] - mean * slopes) ** 2
        pvalues[g] = chdtrc(count[g] - step - 1, squares.sum(axis=1))
        going = step < dropped[g]
        g = g[going]
        weights[g, np.argmax(squares[going] / (1 - information / total)[going], axis=1)] = 0.0
    return pvalues
