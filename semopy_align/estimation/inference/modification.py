"""Modification indices: the score test of each parameter that one group could have for itself."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from semopy_align.errors import EstimationError
from semopy_align.estimation.inference.differences import placed_at
from semopy_align.estimation.least_squares.weighted import LeastSquares
from semopy_align.estimation.shared.estimator import Estimator, Optimum
from semopy_align.estimation.shared.objective import Objective, group_model
from semopy_align.estimation.shared.ties import Reduced, Ties
from semopy_align.parameters.build import with_parameters
from semopy_align.parameters.layout import COVARIANCE, PATH, Layout
from semopy_align.parameters.table import UNTIED, ParameterTable
from semopy_align.support.arrays import Array
from semopy_align.support.limits import MAX_LATTICE_FACTORS
from semopy_align.syntax.parser import Key, identity

_AT_ONCE = 300


@dataclass(frozen=True, eq=False)
class Indices:
    """Arrays are (groups, parameters) of `table`, and NaN where there is nothing to free.

    Attributes:
        scaled: With the variance of the score from the sandwich; None unless that is in use.
        change: What the parameter is expected to gain.
    """

    table: ParameterTable
    values: Array
    plain: Array
    scaled: Array | None
    change: Array


def modification_indices(optimum: Optimum, values: Array) -> Indices:
    """`values` are the fitted ones on any scale of the factors; the changes are on that scale."""
    estimator = optimum.estimator
    # A parameter on its bound stays there, as if it were derived from the others.
    table, active = placed_at(optimum.table, values), optimum.active
    table = replace(
        table,
        free=table.free & ~active,
        value=np.where(active, values, table.value),
        derived=table.derived | active,
    )
    table, mixed = _rotation_left_open(table)
    added = _further_keys(table.layout)
    table = with_parameters(table, added)
    values, mixed = np.pad(values, ((0, 0), (0, len(added)))), np.pad(mixed, (0, len(added)))
    ties = Ties(table)
    wanted = table.present & ~table.derived & ~mixed & _can_fit(table, estimator)
    wanted &= ~table.free | np.isin(table.numbers, ties.shared)
    if not table.reports_means:
        wanted &= table.layout.ops != "~1"

    free = [(_objective(optimum, table, values, g), values[g, f]) for g, f in enumerate(table.free)]
    reduced = _reduced(ties, [_information(estimator, o, x) for o, x in free], bool(table.blocks))
    core = np.linalg.inv(reduced.core)
    # The scores of the shared parameters, when each group's own ones follow them.
    shared = [
        o.score_root(x) @ response if estimator.robust else np.empty((0, len(core)))
        for (o, x), response in zip(free, reduced.responses)
    ]
    spanning = estimator.dataset.spanning
    total = np.sum(shared, axis=0) if spanning else np.sum([s.T @ s for s in shared], axis=0)

    plain, scaled, change = np.full((3, *values.shape), np.nan)
    for g, cells in _batches(wanted):
        objective = _objective(optimum, table, values, g, cells)
        x, known = values[g, objective.model.free], objective.model.free
        old, new = np.flatnonzero(table.free[g, known]), np.searchsorted(known, cells)
        gradient, information = (
            objective.derivatives(x, False)[0],
            _information(estimator, objective, x),
        )
        cross, size = information[old[:, None], new], information[new, new]
        by_shared = core @ (reduced.responses[g].T @ cross)
        by_untied = reduced.inverses[g] @ cross
        following = by_untied + reduced.responses[g] @ by_shared
        # The last term is 0 but for the inverse's rounding error, which it cancels.
        left = size - np.sum(cross * following, axis=0)
        left -= np.sum(by_untied * (cross - information[old[:, None], old] @ by_untied), axis=0)
        # To be identified, a parameter must keep some information beside the free ones.
        left = np.where(left > objective.blur * size, left, np.nan)
        # What the solver left of the group's own gradient is not part of the score.
        score = gradient[new] - gradient[old] @ by_untied
        plain[g, cells] = score**2 / left
        # A parameter that leaves an equality also moves with those that it leaves.
        moved = np.sum(following * (known[old, None] == cells), axis=0)
        change[g, cells] = -score / left * (1 - moved)
        if estimator.robust:
            root = objective.score_root(x)
            influence = root[:, new] - root[:, old] @ by_untied
            influence -= (total if spanning else shared[g]) @ by_shared
            variance = np.sum(influence**2, axis=0)
            if not spanning:
                others = total - shared[g].T @ shared[g]
                variance += np.sum(by_shared * (others @ by_shared), axis=0)
            scaled[g, cells] = score**2 / np.where((left > 0) & (variance > 0), variance, np.nan)
    return Indices(table, values, plain, scaled if estimator.robust else None, change)


def _objective(
    optimum: Optimum, table: ParameterTable, values: Array, g: int, cells: Array | None = None
) -> Objective:
    """Group g's, in its free parameters and `cells`."""
    if cells is not None:
        table = replace(table, free=table.free.copy())
        table.free[g, cells] = True
    return optimum.walled(optimum.estimator.objective(group_model(table, g, values[g])))


def _information(estimator: Estimator, objective: Objective, x: Array) -> Array:
    """Least squares counts n - 1 rows in its fit, but n in lavaan's indices."""
    information = objective.expected_information(x)
    if isinstance(estimator, LeastSquares):
        g = objective.model.g
        return information * estimator.dataset.sizes[g] / estimator.sizes[g]
    return information


def _batches(wanted: Array) -> Iterator[tuple[int, Array]]:
    """The information of all candidates at once would grow with the fourth power of the items."""
    for g, group_wanted in enumerate(wanted):
        cells = np.flatnonzero(group_wanted)
        for start in range(0, len(cells), _AT_ONCE):
            yield g, cells[start : start + _AT_ONCE]


def _reduced(ties: Ties, informations: list[Array], singular: bool) -> Reduced:
    # A trace of damping inverts an open rotation, to which every score is blind.
    reduced = ties.reduce(informations, 1e-11 if singular else 0.0)
    if reduced is None:
        raise EstimationError(
            "There are no modification indices, as the information matrix is singular."
        )
    return reduced


def _rotation_left_open(table: ParameterTable) -> tuple[ParameterTable, Array]:
    """Free the zero loadings that identify unrotated blocks: rotated values may need others.

    Also gives the parameters within blocks, which rotation mixes and so cannot be freed singly.
    """
    layout = table.layout
    mixed = np.zeros(len(layout.keys), dtype=bool)
    free, ties = table.free.copy(), table.ties.copy()
    for block in table.blocks:
        inside = np.isin(layout.col, block)
        mixed |= inside & np.isin(layout.row, block) & (layout.kind == COVARIANCE)
        mixed |= (loadings := inside & layout.is_loading)
        for k in np.flatnonzero(loadings):
            zero = table.present[:, k] & ~table.free[:, k]
            is_shared = (table.ties[:, loadings & (layout.row == layout.row[k])] != UNTIED).any()
            free[zero, k], ties[zero, k] = True, ties.max() + 1 if is_shared else UNTIED
    for later, first in table.leaders.items():
        ties[:, table.block_loadings(later)] = ties[:, table.block_loadings(first)]
    return replace(table, free=free, ties=ties), mixed


def _further_keys(layout: Layout) -> list[Key]:
    """Cross-loadings, covariances, direct effects of covariates, and paths among regressions."""
    names = layout.variables
    indicators = [names[row] for row in np.unique(layout.row[layout.is_loading])]
    regressed = {name for lhs, op, rhs in layout.keys if op == "~" for name in (lhs, rhs)}
    structural = [name for name in layout.observed + layout.latent if name in regressed]
    ordered = {name for name, is_ordered in zip(layout.observed, layout.ordered) if is_ordered}
    keys = [(factor, "=~", item) for factor, item in product(layout.latent, indicators)]
    for variables in (layout.observed, layout.latent):
        keys += [(first, "~~", second) for first, second in combinations(variables, 2)]
    keys += [(y, "~", x) for y, x in product(structural, repeat=2) if y != x and x not in ordered]
    keys += [(y, "~", x) for y, x in product(layout.observed + layout.latent, layout.covariates)]
    # Reversed, so that a loading is not listed again as a regression.
    new = {identity(key): key for key in reversed(keys) if layout.find(key) is None}
    return list(new.values())[::-1]


def _can_fit(table: ParameterTable, estimator: Estimator) -> Array:
    """(groups, parameters): marginal ML has no residual (co)variances and few dimensions."""
    layout = table.layout
    able = np.ones_like(table.free)
    if estimator.response not in ("logit", "probit"):
        return able
    ordered = layout.is_ordered(layout.row)
    able[:, (layout.kind == COVARIANCE) & (ordered | layout.is_ordered(layout.col))] = False
    paths = (layout.kind == PATH) & ordered & (layout.col < layout.modelled)
    if len(np.unique(layout.col[paths])) > MAX_LATTICE_FACTORS:
        for group_able, used in zip(able, table.free | (table.value != 0)):
            group_able[paths & ~np.isin(layout.col, layout.col[paths & used])] = False
    return able
