"""Multigroup factor rotation (De Roover and Vermunt, 2019): all groups' rotations at once."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from semopy_align.errors import EstimationError
from semopy_align.parameters.blocks import BlockMatrix
from semopy_align.rotation import matching
from semopy_align.rotation.agreement import Agreement
from semopy_align.rotation.criteria import Criterion
from semopy_align.rotation.problem import Problem
from semopy_align.rotation.search import descend, polish, random_rotations
from semopy_align.rotation.separate import Rotation, SeparateRotation
from semopy_align.support.arrays import Array, chunks, transposed
from semopy_align.support.limits import MAX_JOINT_DERIVATIVE
from semopy_align.support.progress import counted

# Stages of the agreement criterion that all starts descend; sharper ones need Newton steps.
_SEARCHED_STAGES = 3
_PROCRUSTES_ROUNDS = 10


def require_rotatable(groups: int, items: int, factors: int) -> None:
    """For a block, before the groups are fitted."""
    if (size := groups**2 * factors**3 * items) > MAX_JOINT_DERIVATIVE:
        raise EstimationError(
            f"{groups} groups with {items} items and {factors} factors are too many to rotate at "
            f"once: groups² × factors³ × items is {size:,}, and the limit is "
            f"{MAX_JOINT_DERIVATIVE:,}. Use AESEM, which rotates each group separately."
        )


@dataclass(frozen=True, eq=False)
class JointRotation:
    """Minimize equation 4 on the raw loadings, with factor variances that average 1.

    Unrotated loadings are (groups, items, factors). `item_sd` (groups, items) serves only to
    order and compare the factors.
    """

    criterion: Criterion
    agreement: Agreement
    weight: float = 0.5
    starts: int = 30
    seed: int = 0

    def solve(
        self,
        unrotated: Array,
        item_sd: Array,
        labels: Sequence[Hashable],
        like: Array | None = None,
    ) -> Rotation:
        """The best rotation, with factors matched to `like` if that is given."""
        stages = [self._problem(unrotated, stage) for stage in self.agreement.stages()]
        searched = stages[:_SEARCHED_STAGES]
        found, values = self._search(searched, self._starts(unrotated, item_sd))
        matrices = _finish(stages[len(searched) - 1 :], found, values)
        loadings = unrotated / item_sd[..., None] @ np.linalg.inv(matrices)
        common = matching.common_solution(loadings)
        # The criterion allows only a change of order and sign that all groups make together.
        if like is None:
            permutation = matching.conventional_order(common, self.criterion)
        else:
            permutation = matching.match_to(like, common[None], self.criterion)[0]
        return Rotation(
            permutation @ matrices,
            common @ permutation.T,
            matching.congruence_with_others(loadings @ permutation.T),
            values[None],
            float(stages[-1].value(matrices[None])[0]),
        )

    def jacobian(self, unrotated: Array, item_sd: Array, matrices: Array) -> BlockMatrix:
        """Of the entries of T, by those of the unrotated loadings and then the item SDs."""
        groups, items, factors = unrotated.shape
        local = self._problem(unrotated, self.agreement).expand(matrices[None])
        by_loadings = local.derivative().reshape(groups, factors**2, groups, items * factors)
        return BlockMatrix.dense(np.pad(by_loadings, [(0, 0)] * 3 + [(0, items)]))

    def _problem(self, unrotated: Array, agreement: Agreement) -> Problem:
        everyone = np.arange(len(unrotated))[None]
        return Problem(unrotated, everyone, self.criterion, False, agreement, self.weight)

    def _starts(self, unrotated: Array, item_sd: Array) -> Array:
        """Starts (starts, groups, factors, factors).

        The first is the paper's: simple structure in each group, then matching. The others turn
        the groups to agree first, and then turn them all by one random rotation.
        """
        groups, _, factors = unrotated.shape
        standardized = unrotated / item_sd[..., None]
        alone = Problem(unrotated, np.arange(groups)[:, None], self.criterion)
        simple, values = SeparateRotation(self.criterion, starts=5, seed=self.seed).search(alone)
        agreeing = _turned_to_agree(standardized)
        simple = np.where(np.isfinite(values.min(axis=1))[:, None, None], simple[:, 0], agreeing)
        loadings = standardized @ np.linalg.inv(simple)
        starts = random_rotations(self.starts, factors, self.seed)[:, None] @ agreeing
        starts[0] = matching.match_groups(loadings, self.criterion) @ simple
        return starts

    def _search(self, stages: list[Problem], starts: Array) -> tuple[Array, Array]:
        groups, items, factors = stages[0].unrotated.shape
        found, values = starts.copy(), np.zeros(len(starts))
        for part in counted(list(chunks(len(starts), groups**2 * items * factors)), "Rotation"):
            for stage in stages:
                copies = stage.take(np.zeros(len(found[part]), dtype=int))
                found[part], values[part] = descend(copies, found[part])
        return found, values


def _turned_to_agree(loadings: Array) -> Array:
    """Orthogonal T that bring the groups near their common solution (Ten Berge, 1977)."""
    common = loadings[np.any(loadings != 0, axis=-1).sum(axis=1).argmax()]
    for _ in range(_PROCRUSTES_ROUNDS):
        left, _, right = np.linalg.svd(common.T @ loadings)
        matrices = left @ right
        common = matching.common_solution(loadings @ transposed(matrices))
    return matrices


def _finish(stages: list[Problem], found: Array, values: Array) -> Array:
    """Newton steps through the remaining stages, from the best start that reaches a minimum."""
    flat = False
    for start in np.argsort(values)[: np.isfinite(values).sum()]:
        matrices = found[start][None]
        for stage in stages:
            minima = polish(stage, matrices)
            matrices = minima.matrices
        if minima.converged[0] and minima.isolated[0]:
            return matrices[0]
        if flat := bool(minima.converged[0]):
            break
    if flat:
        raise EstimationError(
            "The multigroup rotation is not identified: many rotations are equally good. Use "
            "fewer factors, specify more of the target, or give the groups more items in common."
        )
    raise EstimationError(
        "The multigroup rotation did not converge from any start, as happens when it merges two "
        "factors. Use fewer factors, another weight or more starts."
    )
