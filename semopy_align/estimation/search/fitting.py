"""The search for the minimum of a parameter table, in all groups."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from semopy_align.errors import EstimationError, captured
from semopy_align.estimation.search import centring
from semopy_align.estimation.search.confirmation import confirm
from semopy_align.estimation.search.failure import failure, singular
from semopy_align.estimation.search.overlap import refuse_unlinked
from semopy_align.estimation.shared.bounds import Walled, limits, within_walls
from semopy_align.estimation.shared.checks import flat_parameters, refuse_unidentified
from semopy_align.estimation.shared.estimator import Estimator, Optimum
from semopy_align.estimation.shared.objective import Objective, group_model
from semopy_align.estimation.shared.solver import (
    Box,
    Minimum,
    Step,
    minimize,
    minimize_dense,
    pinned,
)
from semopy_align.estimation.shared.stacks import AllGroups, Stack
from semopy_align.estimation.shared.starts import starting_point
from semopy_align.estimation.shared.ties import Ties
from semopy_align.parameters.derived import total_moments
from semopy_align.parameters.layout import COVARIANCE, PATH
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array, diagonal
from semopy_align.support.progress import counted

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel

_FURTHER_STARTS = 4


def fit_table(estimator: Estimator, table: ParameterTable, start: Array | None = None) -> Optimum:
    """Fit the groups, together if they share parameters.

    With `start` (groups, parameters), `efa()` blocks must already be identified, as in the table
    of an earlier fit.
    """
    if start is None:
        table, start = starting_point(table, estimator.dataset)
        require_linked(estimator, table, start)
        start = centred_start(estimator, table, start)
    if rough := estimator.rough(table):
        with suppress(EstimationError):
            start = _search(rough, table, start).values
    optimum = _search(estimator, table, start)
    while finer := estimator.finer(optimum, start):
        start = optimum.values
        optimum = _search(finer, table, start)
    return optimum


def _search(estimator: Estimator, table: ParameterTable, start: Array) -> Optimum:
    objectives = [
        estimator.objective(group_model(table, g, group_start))
        for g, group_start in enumerate(start)
    ]
    ties = Ties(table)
    starts = [group_start[free] for group_start, free in zip(start, table.free)]
    floor, ceiling = limits(estimator.options, table)
    boxes = [Box(low[f], high[f]) for low, high, f in zip(floor, ceiling, table.free)]
    first = np.unique(table.numbers[table.free], return_index=True)[1]
    whole = Box(floor[table.free][first], ceiling[table.free][first])
    walls = []
    if estimator.options.bounds and table.derived.any():
        walls = [Walled(o, n) for o, n in zip(objectives, estimator.dataset.sizes)]
    searched: Sequence[Objective] = walls or objectives
    # Overflow in a trial step only rejects the step.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        stacks = iter(()) if walls else estimator.stacks(objectives)
        solved: dict[int, Minimum] = {}
        for stack in stacks if whole.is_open and not len(ties.shared) else ():
            solved |= stack.minima(starts)
        for g in (g for g in range(len(starts)) if g not in solved):
            starts[g] = _admissible(objectives[g], boxes[g].clip(starts[g]))
        if len(ties.shared):
            joint = _fit_together(ties, searched, list(stacks), starts, whole)
            found = [
                Minimum(x, joint.value / len(starts), joint.steps, joint.converged)
                for x in ties.spread(joint.x)
            ]
        else:
            found = []
            for g in counted(range(len(starts)), "Fitting the groups"):
                found.append(solved.get(g) or _fit_alone(searched[g], starts[g], boxes[g]))
                # A model that no data could identify fails alike in every group.
                if len(found) == 1 and not found[0].converged:
                    _require_identified(ties, objectives, starts)
        if not all(minimum.converged for minimum in found):
            _require_identified(ties, objectives, starts)
            raise failure(estimator, ties, objectives, found, 1 + _FURTHER_STARTS)
    ends, steps = [minimum.x for minimum in found], [minimum.steps for minimum in found]
    confirm(ties, searched, ends, whole)
    if not walls:
        return Optimum(estimator, table, objectives, ends, sum(m.value for m in found), steps)
    value = sum(objective.value(x) for objective, x in zip(objectives, ends))
    forces = np.array([wall.forces for wall in walls])
    return Optimum(estimator, table, objectives, ends, value, steps, forces)


def fit_near(estimator: Estimator, table: ParameterTable, near: Array) -> Optimum:
    """Fit from the values of a related model, or from the usual start where these will not do."""
    if not table.blocks:
        with suppress(EstimationError):
            return fit_table(estimator, table, np.where(table.free, near, table.value))
    return fit_table(estimator, table)


def centred_start(estimator: Estimator, table: ParameterTable, start: Array) -> Array:
    """If some covariate is far from 0, the solution for centred ones, moved back."""
    centres = centring.far_centres(estimator.dataset, table)
    if centres is None:
        return start
    with captured():
        near = type(estimator)(centring.centred(estimator.dataset, centres), estimator.options)
    try:
        return centring.uncentred(table, fit_table(near, table, start).values, centres)
    except EstimationError:
        return start


def _admissible(objective: Objective, x: Array) -> Array:
    """Widen the variances until the start implies a distribution, as fixed values may require.

    If that fails, as it does between factors whose variances are fixed, narrow the covariances too.
    """
    cells = objective.model.cells
    is_variance = cells.is_covariance & (cells.row == cells.col)
    for narrowing in (1.0, 0.8):
        moved, factor = x, np.where(cells.is_covariance, narrowing, 1.0)
        for _ in range(20):
            if np.isfinite(objective.value(moved)):
                return moved
            moved = np.where(is_variance, 2 * np.abs(moved), factor * moved)
    raise EstimationError(
        "The model's fixed and starting values imply no proper distribution in group "
        f"{objective.model.table.groups[objective.model.g]}. Check these values, and any feedback "
        f"loop among the paths.{objective.domain_advice}"
    )


def _varied(model: GroupModel, x: Array) -> Iterator[Array]:
    """Further starts; the same ones in every call and group."""
    random = np.random.default_rng(0)
    layout, values, cells = model.table.layout, model.values(x), model.cells
    sd = np.sqrt(np.abs(diagonal(total_moments(layout, values, None)[1])))
    sd = np.where(sd > 0, sd, 1.0)
    kind = layout.kind[model.free]
    between = (kind == PATH) & (cells.col < layout.modelled)
    unit = between * sd[cells.row] / sd[cells.col]
    unit += 0.2 * (kind == COVARIANCE) * (cells.row != cells.col) * sd[cells.row] * sd[cells.col]
    for attempt in range(_FURTHER_STARTS):
        yield x + (0.1 + 0.1 * attempt) * unit * random.standard_normal(len(x))


def _first_to_converge(
    run: Callable[[Array], Minimum], first: Array, others: Iterator[Array]
) -> Minimum:
    best = run(first)
    while not best.converged and (start := next(others, None)) is not None:
        found = run(start)
        if found.converged or found.value < best.value:
            best = found
    return best


def _fit_alone(objective: Objective, start: Array, box: Box) -> Minimum:
    def descend(x: Array) -> Minimum:
        return minimize_dense(
            objective.value, objective.derivatives, x, objective.noise, box, objective.near
        )

    def run(x: Array) -> Minimum:
        found = within_walls(descend, [objective], x, lambda single: [single])
        if objective.near:
            return found
        regular = found.converged and not len(
            flat_parameters(pinned(objective.derivatives(found.x, False)[1], box.resting(found.x)))
        )
        return Minimum(found.x, found.value, found.steps, regular)

    if not len(start):
        return Minimum(start, objective.value(start), 0, True)
    others = iter(()) if objective.near else _varied(objective.model, start)
    return _first_to_converge(run, start, others)


def _fit_together(
    ties: Ties, objectives: Sequence[Objective], stacks: list[Stack], starts: list[Array], box: Box
) -> Minimum:
    groups = AllGroups(objectives, stacks)

    def value(x: Array) -> float:
        return groups.value(ties.spread(x))

    def expand(x: Array, exact: bool) -> tuple[Array, Step]:
        parts = groups.derivatives(ties.spread(x), exact)
        held = ties.spread(box.pressed(x, ties.total([part[0] for part in parts])))
        gradients = [np.where(is_held, 0.0, part[0]) for part, is_held in zip(parts, held)]
        hessians = [pinned(part[1], is_held) for part, is_held in zip(parts, held)]
        return ties.total(gradients), lambda damping: ties.solve(hessians, gradients, damping)

    def descend(x: Array) -> Minimum:
        return minimize(value, expand, x, sum(o.noise for o in objectives), box, objectives[0].near)

    def run(x: Array) -> Minimum:
        found = within_walls(descend, objectives, x, ties.spread)
        ends, held = ties.spread(found.x), ties.spread(box.resting(found.x))
        regular = found.converged and not singular(ties, objectives, ends, held)
        return Minimum(found.x, found.value, found.steps, regular)

    others = zip(*(_varied(o.model, x) for o, x in zip(objectives, starts)))
    return _first_to_converge(run, ties.joined(starts), map(ties.joined, others))


def _arbitrary(ties: Ties, objectives: list[Objective], starts: list[Array]) -> list[Array]:
    """Information that is singular at an arbitrary point is singular everywhere."""
    points = ties.spread(
        ties.joined([next(_varied(o.model, x)) for o, x in zip(objectives, starts)])
    )
    return [_admissible(objective, x) for objective, x in zip(objectives, points)]


def _require_identified(ties: Ties, objectives: list[Objective], starts: list[Array]) -> None:
    refuse_unidentified(singular(ties, objectives, _arbitrary(ties, objectives, starts)))


def require_linked(estimator: Estimator, table: ParameterTable, start: Array) -> None:
    """Refuse a model that needs the covariance of items which were never asked together."""
    if estimator.dataset.has_all_pairs:
        return
    objectives = [
        estimator.objective(group_model(table, g, group_start))
        for g, group_start in enumerate(start)
    ]
    ties, starts = Ties(table), [group_start[free] for group_start, free in zip(start, table.free)]
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        points = _arbitrary(ties, objectives, starts)
    refuse_unlinked(estimator.dataset, ties, objectives, points)
