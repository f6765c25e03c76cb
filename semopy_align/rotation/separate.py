"""Rotate each group by itself, then match the factors across groups."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from semopy_align.errors import EstimationError, in_groups
from semopy_align.parameters.blocks import BlockMatrix
from semopy_align.rotation import matching
from semopy_align.rotation.criteria import Criterion
from semopy_align.rotation.problem import Problem
from semopy_align.rotation.search import Minima, descend, polish, random_rotations
from semopy_align.support.arrays import Array, chunks, ratio, transposed
from semopy_align.support.progress import counted


@dataclass(frozen=True, eq=False)
class Rotation:
    """Rotation matrices T (groups, factors, factors): the rotated factors are T f.

    `common` (items, factors) is the mean standardized solution, `congruence` (groups, factors)
    each group's with the others, and `values` (problems, starts) the criterion where each
    start ended. There is one problem for each group, or one for all. `criterion` is the sum
    of their minima.
    """

    matrices: Array
    common: Array
    congruence: Array
    values: Array
    criterion: float


@dataclass(frozen=True, eq=False)
class SeparateRotation:
    """How to rotate. The criterion sees each item's loadings divided by a scale.

    That is their length with `kaiser`, otherwise the item's SD with `standardized`, otherwise 1.
    Unrotated loadings are (groups, items, factors), and `item_sd` is (groups, items).
    """

    criterion: Criterion
    orthogonal: bool = False
    standardized: bool = True
    kaiser: bool = False
    starts: int = 30
    seed: int = 0

    def solve(
        self,
        unrotated: Array,
        item_sd: Array,
        labels: Sequence[Hashable],
        like: Array | None = None,
    ) -> Rotation:
        """The best rotation of each group, with factors matched to `like` if that is given."""
        problem = self._problem(unrotated, item_sd)
        matrices, values = self.search(problem)
        groups, items, factors = unrotated.shape
        parts = [
            polish(problem.take(part), matrices[part])
            for part in chunks(groups, items * factors**3)
        ]
        minima = Minima(
            np.concatenate([part.matrices for part in parts]),
            np.concatenate([part.converged for part in parts]),
            np.concatenate([part.isolated for part in parts]),
        )
        _require_minima(minima, labels)
        matrices = minima.matrices[:, 0]
        loadings = unrotated / item_sd[..., None] @ np.linalg.inv(matrices)
        if like is None:
            permutations = matching.match_groups(loadings, self.criterion)
            common = matching.common_solution(loadings @ transposed(permutations))
            permutations = matching.conventional_order(common, self.criterion) @ permutations
        else:
            permutations = matching.match_to(like, loadings, self.criterion)
        loadings = loadings @ transposed(permutations)
        return Rotation(
            permutations @ matrices,
            matching.common_solution(loadings),
            matching.congruence_with_others(loadings),
            values,
            float(problem.value(minima.matrices).sum()),
        )

    def search(self, problem: Problem) -> tuple[Array, Array]:
        """Each problem's best matrices from descent, and the values (problems, starts)."""
        groups, items, factors = problem.unrotated.shape
        starts = random_rotations(self.starts, factors, self.seed)[:, None]
        group, start = np.divmod(np.arange(groups * self.starts), self.starts)
        parts = [
            descend(problem.take(group[part]), starts[start[part]])
            for part in counted(list(chunks(len(group), items * factors, 100_000)), "Rotation")
        ]
        matrices = np.concatenate([found for found, _ in parts])
        values = np.concatenate([reached for _, reached in parts]).reshape(groups, self.starts)
        return matrices[np.arange(groups) * self.starts + values.argmin(axis=1)], values

    def follow(self, unrotated: Array, item_sd: Array, solution: Rotation) -> tuple[Array, Array]:
        """Rotate many draws at once, each from the `solution` and in its order and signs.

        The inputs have a first axis of draws. Returns the matrices, and (draws, groups) whether
        the factors merged; these draws keep the solution's matrix.
        """
        draws, groups, items, factors = unrotated.shape
        group = np.tile(np.arange(groups), draws)
        each = replace(self, criterion=self.criterion.for_groups(group))
        unrotated, item_sd = unrotated.reshape(-1, items, factors), item_sd.reshape(-1, items)
        starts = solution.matrices[group]
        found, values = descend(each._problem(unrotated, item_sd), starts[:, None])
        merged = ~np.isfinite(values)
        matrices = np.where(merged[:, None, None], starts, found[:, 0])
        loadings = unrotated / item_sd[..., None] @ np.linalg.inv(matrices)
        matrices = matching.match_to(solution.common, loadings, each.criterion) @ matrices
        return matrices.reshape(draws, groups, factors, factors), merged.reshape(draws, groups)

    def jacobian(self, unrotated: Array, item_sd: Array, matrices: Array) -> BlockMatrix:
        """Of the entries of T, by those of the unrotated loadings and then the item SDs."""
        problem = self._problem(unrotated, item_sd)
        groups, items, factors = unrotated.shape
        by_scaled = np.concatenate(
            [
                problem.take(part).expand(matrices[part, None]).derivative()[:, 0, :, :, 0]
                for part in chunks(groups, items * factors**3)
            ]
        )
        scaled = problem.unrotated[:, None, None]
        weights = self._row_weights(unrotated, item_sd)[:, None, None]
        by_scale = -(by_scaled * scaled).sum(axis=-1) * weights
        by_loadings = by_scaled * weights[..., None]
        if self.kaiser:
            by_loadings += by_scale[..., None] * scaled
        by_sd = by_scale * (self.standardized and not self.kaiser)
        parts = [part.reshape(groups, factors**2, -1) for part in (by_loadings, by_sd)]
        return BlockMatrix.diagonal(np.concatenate(parts, axis=2))

    def _row_weights(self, unrotated: Array, item_sd: Array) -> Array:
        if self.kaiser:
            return ratio(np.ones(1), np.linalg.norm(unrotated, axis=-1))
        return 1 / item_sd if self.standardized else np.ones_like(item_sd)

    def _problem(self, unrotated: Array, item_sd: Array) -> Problem:
        scaled = unrotated * self._row_weights(unrotated, item_sd)[..., None]
        return Problem(scaled, np.arange(len(scaled))[:, None], self.criterion, self.orthogonal)


@dataclass(frozen=True, eq=False)
class SharedRotation:
    """The first group's rotation for all groups, which keeps equal loadings equal."""

    first: SeparateRotation

    def solve(
        self,
        unrotated: Array,
        item_sd: Array,
        labels: Sequence[Hashable],
        like: Array | None = None,
    ) -> Rotation:
        of_first = self.first.solve(unrotated[:1], item_sd[:1], labels[:1], like)
        return replace(of_first, matrices=of_first.matrices.repeat(len(labels), axis=0))

    def jacobian(self, unrotated: Array, item_sd: Array, matrices: Array) -> BlockMatrix:
        of_first = self.first.jacobian(unrotated[:1], item_sd[:1], matrices[:1]).blocks[0]
        right = np.zeros((len(matrices), *of_first.T.shape))
        right[0] = of_first.T
        return BlockMatrix.low_rank(np.tile(np.eye(len(of_first)), (len(matrices), 1, 1)), right)


def _require_minima(minima: Minima, labels: Sequence[Hashable]) -> None:
    if failed := [label for label, done in zip(labels, minima.converged) if not done]:
        raise EstimationError(
            f"The rotation did not converge in {in_groups(failed)}, as happens when it merges "
            "two factors. Use fewer factors, another criterion or an orthogonal rotation."
        )
    if flat := [label for label, strict in zip(labels, minima.isolated) if not strict]:
        raise EstimationError(
            f"The rotation is not identified in {in_groups(flat)}: many rotations are equally "
            "good. Use fewer factors or another criterion, or specify more of the target."
        )
