"""How a problem's minimum moves with what it is given: the derivative of an implicit function.

Each group has these inputs: a move of each compared value by itself, then one of the gradient.
"""

from typing import NamedTuple

import numpy as np

from semopy_align.alignment.curvature import Factored
from semopy_align.alignment.problems import Problem
from semopy_align.parameters.patches import Patch, Patches, run_of
from semopy_align.support.arrays import Array, chunks, transposed

# With fewer groups, the Hessian is as quickly handled whole.
MANY_GROUPS = 300


class Response(NamedTuple):
    """The unknowns move by `(diag(blocks) + left @ right.T) @ diag(mixing) @ inputs`.

    Attributes:
        pull: (parameters, groups), the derivative of the loss by each compared value.
    """

    blocks: Array
    left: Array
    right: Patches
    mixing: Array
    pull: Array

    def against(self, reference: int) -> Response:
        """That of each unknown less the reference's, whose own row is then 0."""
        blocks, left, right = self.blocks, self.left, self.right
        left = left - left[reference]
        if blocks.any():
            chosen = (np.arange(len(left)) == reference)[:, None, None]
            left = np.concatenate([left, (chosen - 1.0) * np.eye(left.shape[1])], axis=2)
            right = right.beside(Patches.of(transposed(blocks) * chosen))
            blocks = blocks * ~chosen
        return self._replace(blocks=blocks, left=left, right=right)


def response(problem: Problem, point: Array) -> Response:
    """At a minimum (factors, groups)."""
    is_large = problem.can_lump and problem.shape[1] >= MANY_GROUPS
    factored = Factored.at(problem, point) if is_large else None
    return _whole(problem, point) if factored is None else _of_low_rank(factored)


def _whole(problem: Problem, point: Array) -> Response:
    values, slopes = (part[0] for part in problem.compared(point[None]))
    (factors, groups), count = problem.shape, len(values)
    problem.require_room(groups * (count + factors) * factors * groups)
    expansion = problem.expand(point[None])[1]
    upper, hessian = expansion.curvatures[0]
    # The ridge matters only where free alignment has no non-invariance to identify it.
    inverse = np.linalg.inv(hessian + 1e-13 * np.diag(np.diag(upper)))
    inverse = -problem.widened(problem.widened(inverse).T).reshape(factors, groups, -1)
    right = np.empty((groups, count + factors, factors * groups))
    right[:, count:] = inverse.swapaxes(0, 1)
    for k in chunks(count, factors * groups**2, 20_000):
        moved = (slopes[k, :, None] @ inverse.swapaxes(0, 1))[:, :, 0]
        right[:, k] = (problem.loss.curvature(k, values[k]) @ moved).swapaxes(0, 1)
    left = np.eye(factors * groups).reshape(factors, groups, -1).swapaxes(0, 1)
    blocks = np.zeros((groups, factors, count + factors))
    return Response(blocks, left, Patches.of(right), np.eye(count + factors), expansion.pull[0])


def _of_low_rank(factored: Factored) -> Response:
    """The mixed inputs are the moves if the other groups stayed: of the values, then unknowns."""
    totals, source = factored.sums.exact[0].T, factored.source
    (groups, count), factors = totals.shape, factored.inverse.shape[1]
    slopes = factored.slopes[:, :count]
    within_group = -factored.inverse
    within_group = np.concatenate(
        [within_group @ transposed(slopes * totals[..., None]), within_group], axis=2
    )
    unit = np.eye(count + factors)
    mixing = np.concatenate([unit[:count] + slopes @ within_group, within_group], axis=1)
    runs = {k: run_of(source == k) for k in np.unique(source).tolist()}
    parts = (
        Patch(slice(k, k + 1), x, factored.columns[:, None, x].copy()) for k, x in runs.items()
    )
    right = Patches((groups, count + factors, len(source)), tuple(parts))
    blocks = np.tile(unit[count:], (groups, 1, 1))
    return Response(blocks, factored.left, right, mixing, factored.sums.pull[0])
