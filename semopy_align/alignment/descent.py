"""Local minima of an alignment problem, from a batch of points at once.

Steps begin as reweighted least squares, which is safe, and turn into Newton steps, which are fast.
With enough groups, starts first come near each other by cheap steps on a rough loss.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from semopy_align.alignment.curvature import Factored
from semopy_align.alignment.loss import Component
from semopy_align.alignment.problems import Problem
from semopy_align.alignment.responses import MANY_GROUPS
from semopy_align.alignment.steps import BOLDEST, Lumped, Steps, Whole
from semopy_align.alignment.sums import FINE, ROUGH
from semopy_align.support.arrays import Array, chunks
from semopy_align.support.progress import counted

_MAX_STEPS, _LUMPED_STEPS = 500, 150
_MEMORY = 2_000_000
_MANY_PAIRS = 100_000
# From so many groups on, a fine grid is faster than the pairs.
_FINE_GROUPS = 120


def _width(problem: Problem) -> float:
    return math.sqrt(min(problem.loss.component.epsilon, 0.01))


def _is_crowded(problem: Problem) -> bool:
    """Each value has enough others within the loss's width that no single pair holds it."""
    return problem.can_lump and problem.shape[1] * _width(problem) >= 1.2


def _is_large(problem: Problem) -> bool:
    """Cheap steps also bring a point to rest, on a fine grid, sooner than Newton's would."""
    return problem.can_lump and problem.shape[1] >= max(_FINE_GROUPS, 4 / _width(problem))


def _rough(problem: Problem, count: int) -> Steps | None:
    """Steps for starts that only have to come near each other, if there are cheaper ones."""
    if _is_crowded(problem):
        return Lumped(problem, ROUGH)
    pairs = problem.loss.weight.size * problem.shape[1] * count
    if pairs > _MANY_PAIRS and problem.loss.component.epsilon >= 1e-6:
        return Whole(problem.in_single_precision())
    return None


def descend(
    problem: Problem,
    starts: Array,
    *,
    merge: bool = True,
    steps: int = _MAX_STEPS,
    known: tuple[Array, Array] | None = None,
) -> tuple[Array, Array]:
    """The points (points, factors, groups) that the starts lead to, and their losses.

    With `merge`, a point that comes close to a better one is taken to end where that one does,
    and so is one that comes close to a `known` minimum, given with its loss.
    """
    settled, losses = known or (starts[:0], np.zeros(0))
    points = np.concatenate([settled, starts]).reshape(len(settled) + len(starts), -1)
    losses = np.concatenate([losses, np.full(len(starts), np.inf)])
    moving = np.arange(len(settled), len(points))
    reach = (0.4 if problem.loss.component.gentle else 0.2) * _width(problem)
    meetings = _Meetings(len(points), len(settled), reach)
    watched = meetings if merge and len(points) > 1 else None
    stages = [_rough(problem, len(starts))] if merge else []
    stages += [Lumped(problem, FINE) if _is_large(problem) else None, Whole(problem)]
    blend = 0
    for stage in filter(None, stages):
        losses[moving] = np.inf
        limit = min(steps, _LUMPED_STEPS) if isinstance(stage, Lumped) else steps
        late = [
            _run(stage, points, losses, watched, moving[some], limit, blend)
            for some in counted(list(chunks(len(moving), stage.memory, _MEMORY)), "Starting points")
        ]
        moving = moving[meetings.leader[moving] == moving] if stage.rough else np.concatenate(late)
        if not len(moving) or (not stage.rough and limit == steps):
            break
        blend = BOLDEST
    ends = meetings.ends()[len(settled) :]
    return points[ends].reshape(starts.shape), losses[ends]


def approach(problem: Problem, starts: Array, steps: int) -> Array:
    """Points near the minima that the starts lead to, or as near as so many steps bring them."""
    stage = _rough(problem, len(starts)) or Whole(problem, rough=True)
    points, count = starts.reshape(len(starts), -1).copy(), len(starts)
    blend = 1 if problem.loss.component.gentle else 0
    _run(stage, points, np.empty(count), None, np.arange(count), steps, blend)
    return points.reshape(starts.shape)


def finished(problem: Problem, point: Array, loss: float) -> tuple[Array, float]:
    """A minimum (factors, groups) and its loss, after exact steps if it was found on a grid."""
    if not _is_large(problem):
        return point, loss
    if problem.shape[1] >= MANY_GROUPS and (factored := Factored.at(problem, point)):
        step = factored.step()
        if np.abs(step).max() < 1e-3 * _width(problem):
            return point - step, factored.sums.value[0]
    points, losses = point.reshape(1, -1).copy(), np.empty(1)
    _run(Whole(problem), points, losses, None, np.arange(1), _MAX_STEPS, BOLDEST)
    return points.reshape(point.shape), losses[0]


def descend_properly(
    problem: Problem, starts: Array, *, merge: bool = True
) -> tuple[Array, Array, Array]:
    """As `descend`, and which points are proper minima.

    A start that goes astray tries again from the minimum of a loss that holds groups together
    more firmly. If it goes astray from there too, under a bounded loss it stays at that minimum.
    """
    points, losses = descend(problem, starts, merge=merge)
    proper = problem.proper(points)
    if len(lost := np.flatnonzero(~proper)):
        subproblem, component = problem.for_points(lost), problem.loss.component
        firm = subproblem.with_component(Component("abs", min(component.epsilon, 0.01)))
        restarts = descend(firm, starts[lost], merge=merge)[0]
        points[lost], losses[lost] = descend(subproblem, restarts, merge=merge)
        proper[lost] = subproblem.proper(points[lost])
        if component.bounded:
            points[~proper] = restarts[~proper[lost]]
    return points, losses, proper


def _run(
    stage: Steps,
    points: Array,
    losses: Array,
    meetings: _Meetings | None,
    active: Array,
    steps: int,
    first_blend: int,
) -> Array:
    """Move the `active` points downhill in place. Returns those that have not arrived."""
    problem, width = stage.problem, _width(stage.problem)
    here = points[active]
    losses[active], state = stage.expand(active, here)
    blend, length = np.full(len(active), first_blend), np.ones(len(active))
    enough = width * stage.enough
    for left in counted(reversed(range(steps)), "Alignment step"):
        step, blend = stage.steps(state, blend)
        size = np.abs(step).max(axis=1)
        step *= (length / np.maximum(size, 1.0))[:, None]
        keep = size * length >= enough[blend]
        points[active] = trial = here - step
        if problem.loss.component.bounded:
            # Nothing would hold these back before the numbers overflow.
            lost = ~problem.for_points(active).proper(here.reshape(-1, *problem.shape))
            points[active[lost]], keep[lost] = here[lost], False
        if meetings:
            keep &= meetings.alone(points, losses, active)
        if stage.rough and not left:
            break  # the loss there would not be used
        if not keep.all():
            active = active[keep]
            if not len(active):
                break
            here, trial, blend, length, *state = (
                x[keep] for x in (here, trial, blend, length, *state)
            )
        before = losses[active]
        after, reached = stage.expand(active, trial)
        better = after <= before + stage.rounding * np.abs(before)
        if not better.all():
            for new, old in zip((trial, after, *reached), (here, before, *state)):
                new[~better] = old[~better]
            points[active] = trial
        here, losses[active], state = trial, after, reached
        length = np.where(better, 1.0, np.where(blend == 0, length / 4, length))
        blend = np.where(better, np.minimum(blend + 1, BOLDEST), np.maximum(blend - 1, 0))
    return active


class _Meetings:
    """The point that each has met, or itself. The first are `known` minima, which always lead."""

    def __init__(self, count: int, known: int, reach: float) -> None:
        self.leader, self._reach = np.arange(count), reach
        self._handicap = np.where(self.leader < known, -np.inf, 0.0)

    def alone(self, points: Array, losses: Array, active: Array) -> Array:
        """Give a leader to each active point within reach of a better one; which have none."""
        near = cdist(points[active], points, "chebyshev") < self._reach
        near[np.arange(len(active)), active] = True
        rank = np.where(near, losses + self._handicap, np.inf)
        self.leader[active] = best = rank.argmin(axis=1)
        alone = np.asarray(best == active)
        self._handicap[active[~alone]] = np.inf
        return alone

    def ends(self) -> Array:
        """For each point, the one that went on."""
        leader = self.leader
        while (leader != leader[leader]).any():
            leader = leader[leader]
        return leader
