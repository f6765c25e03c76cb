"""semopy's own objective and gradient must confirm the minimum that our search found."""

from collections.abc import Sequence

import numpy as np

from semopy_align.errors import EstimationError, in_groups
from semopy_align.estimation.shared.objective import Objective
from semopy_align.estimation.shared.solver import Box
from semopy_align.estimation.shared.ties import Ties
from semopy_align.support.arrays import Array

# The step, in standard errors, that the gradient may still ask of a parameter. The search stops
# below 0.0003, but its last step along a ridge may leave up to 0.014.
_LONGEST_STEP = 0.03
# Relative. Rounding alone can reach 1e-6 where items are nearly collinear.
_SAME_VALUE = 1e-4
# A slope along the probe that leaves no doubt. Newton's last step usually leaves far less.
_FLAT = 1e-4


def confirm(ties: Ties, objectives: Sequence[Objective], ends: Sequence[Array], box: Box) -> None:
    """Raise unless semopy finds our values at `ends`, and no slope but against a bound or a tie.

    The `box` holds the bounds of the distinct parameters.
    """
    claims = {}
    for g, (objective, x) in enumerate(zip(objectives, ends)):
        if len(x):
            if (ours := objective.counterpart(x)) is None:
                return
            claims[g] = ours

    def slopes(g: int, directions: Array) -> tuple[bool, Array]:
        ours = claims[g]
        value, of_semopy = objectives[g].model.evaluate(ends[g], ours.discrepancy, directions)
        agrees = abs(value - ours.value) <= _SAME_VALUE * (1 + abs(ours.value))
        return agrees, ours.weight * of_semopy + directions @ ours.other_gradient

    curvature = ties.total([claims[g].curvature if len(x) else x for g, x in enumerate(ends)])
    probe = ties.spread(_probe(curvature))
    probed = {g: slopes(g, probe[g][None]) for g in claims}
    _refuse(ties, [g for g in claims if not probed[g][0]], "its objective has another value")
    along_probe = np.array([slope for _, slope in probed.values()])
    if (np.abs(along_probe.sum() if len(ties.shared) else along_probe) < _FLAT).all():
        return
    gradients = [slopes(g, np.eye(len(x)))[1] if len(x) else x for g, x in enumerate(ends)]
    _require_flat(ties, ties.total(gradients), curvature, ends, box)


def _probe(curvature: Array) -> Array:
    """A direction that moves every parameter by an arbitrary one to two standard errors.

    A gradient that is not zero is all but certain to have a slope along it. semopy's time goes
    with the number of directions, so only then is each parameter examined.
    """
    random = np.random.default_rng(0)
    lengths = random.uniform(1, 2, len(curvature)) * random.choice([-1, 1], len(curvature))
    return lengths / np.sqrt(np.where(curvature > 0, curvature, 1.0))


def _require_flat(
    ties: Ties, total: Array, curvature: Array, ends: Sequence[Array], box: Box
) -> None:
    """`total` is the gradient by the distinct parameters."""
    point = np.empty(len(total))
    point[np.concatenate(ties.numbers)] = np.concatenate(ends)
    total = np.where(box.pressed(point, total), 0.0, total)
    allowed = _LONGEST_STEP * np.sqrt(curvature)
    steep = ~(np.abs(total) <= allowed)
    if ties.table.equations:
        moves, shared = ties.moves, ties.shared
        along = ~(np.abs(total[shared] @ moves) <= allowed[shared] @ np.abs(moves))
        steep[shared] = moves[:, along].any(axis=1)
    if steep.any():
        groups = [g for g, is_steep in enumerate(ties.spread(steep)) if is_steep.any()]
        _refuse(ties, groups, "its gradient is not zero")


def _refuse(ties: Ties, groups: list[int], reason: str) -> None:
    if groups:
        raise EstimationError(
            "semopy does not confirm the estimates in "
            f"{in_groups(ties.table.groups[g] for g in groups)}: {reason} there. Look for "
            "variables that are nearly copies of each other. If there are none, please report "
            "this as a bug in semopy_align."
        )
