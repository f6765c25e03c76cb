"""The large-sample distribution of a test statistic, from roots of the statistics' covariance.

A root Z has a row for each cluster or row of data. If clusters span the groups, so do its rows.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from semopy_align.estimation.shared.estimator import Optimum
from semopy_align.estimation.shared.measures import ChiSquare
from semopy_align.estimation.shared.ties import Ties
from semopy_align.parameters.blocks import BlockMatrix
from semopy_align.support.arrays import Array, submatrix, transposed


def with_fewer_rows(roots: list[Array], spanning: bool) -> list[Array]:
    """Roots need no more rows than there are statistics."""
    if not spanning:
        return [root if len(root) <= root.shape[1] else _triangle(root) for root in roots]
    widths = [root.shape[1] for root in roots]
    if len(roots[0]) <= sum(widths):
        return roots
    return np.split(_triangle(np.hstack(roots)), np.cumsum(widths)[:-1], axis=1)


def _triangle(root: Array) -> Array:
    return np.asarray(np.linalg.qr(root, mode="r"))


def adjusted(
    test: ChiSquare, forms: list[Array], spanning: bool, shift: bool, optimum: Optimum | None = None
) -> ChiSquare:
    """Scaled to the mean of a chi-square, and with `shift` to its variance too.

    In large samples the statistic is a quadratic form in standard normals. Its matrix is the
    groups' `forms` Z W Z', less what the parameters of `fitted` take up.
    """
    if not test.df:
        return test
    if not shift:
        trace = sum(map(np.trace, forms)) - (optimum.trace if optimum else 0.0)
        return replace(test, scaling=float(trace) / test.df)
    parts = _taken(optimum) if optimum else None
    if spanning:
        forms = [np.asarray(sum(forms))]
        if parts:
            block, left, right = reduce(lambda total, part: tuple(map(np.add, total, part)), parts)
            forms, parts = [forms[0] - block - left @ right.T], None
    trace, squares, core = 0.0, 0.0, np.zeros(())
    for form in forms:
        if parts:
            block, left, right = next(parts)
            form = form - block
            if left.size:
                core = core + right.T @ left
                trace -= np.vdot(left, right)
                squares -= 2 * np.vdot(form @ right, left)
        trace, squares = trace + np.trace(form), squares + np.vdot(form, form)
    scaling = math.sqrt(max(squares + np.vdot(core, core.T), 0.0) / test.df)
    return replace(
        test, scaling=scaling, shift=test.df - float(trace) / scaling if scaling else 0.0
    )


def _taken(optimum: Optimum) -> Iterator[tuple[Array, ...]]:
    """What the parameters take up of the form: each group's rows of a `BlockMatrix`."""
    inverse = optimum.inverse
    for g, (objective, x) in enumerate(zip(optimum.objectives, optimum.x)):
        root, free = objective.score_root(x), objective.model.free
        # A parameter that groups share is in the part of low rank alone.
        untied = np.flatnonzero(inverse.blocks[g, free, free])
        of_untied, block = root[:, untied], submatrix(inverse.blocks[g], free[untied])
        left, right = root @ inverse.left[g, free], root @ inverse.right[g, free]
        yield of_untied @ block @ of_untied.T, left, right


def adjusted_by_group(
    tests: Sequence[ChiSquare], forms: list[Array], shift: bool, optimum: Optimum | None = None
) -> list[ChiSquare]:
    """As `adjusted`, for each group's part of the statistic."""
    if optimum:
        forms = [form - taken for form, taken in zip(forms, optimum.group_forms())]
    return [adjusted(test, [form], False, shift) for test, form in zip(tests, forms)]


@dataclass(frozen=True)
class Misfit:
    """One group's statistics, fitted with a weight W but judged with a weight V.

    Attributes:
        root: (rows, statistics)
        trace: Of V Z'Z.
        jacobian, fitting, judging: (statistics, parameters) D, W D and V D.
    """

    root: Array
    trace: float
    jacobian: Array
    fitting: Array
    judging: Array


def expected_misfit(
    groups: Sequence[Misfit], free: Array, inverse: BlockMatrix, spanning: bool
) -> float:
    """The mean of r'V r over samples, for the residuals r of a true model.

    `inverse` is that of the information, over the parameters of which `free` marks each group's.
    """

    def product(left: list[Array], right: list[Array], shared: bool) -> BlockMatrix:
        sides = np.zeros((2, *free.shape, max(map(len, left))))
        for side, parts in zip(sides, (left, right)):
            for target, part, is_free in zip(side, parts, free):
                target[is_free, : len(part)] = part.T
        if shared:
            return BlockMatrix.low_rank(*sides)
        return BlockMatrix.diagonal(sides[0] @ transposed(sides[1]))

    scores = [group.root @ group.fitting for group in groups]
    cross = product(scores, [group.root @ group.judging for group in groups], spanning)
    size = product([group.jacobian for group in groups], [group.judging for group in groups], False)
    moved = inverse @ product(scores, scores, spanning) @ inverse @ size
    return sum(group.trace for group in groups) - 2 * (inverse @ cross).trace() + moved.trace()


def unexplained_squares(ties: Ties, jacobians: list[Array], residuals: list[Array]) -> list[float]:
    """Each group's sum of squared residuals, after the best linear step of the parameters."""
    gradients = [d.T @ r for d, r in zip(jacobians, residuals)]
    step = ties.solve([d.T @ d for d in jacobians], gradients, 0.0)
    if step is None:
        return [math.nan] * len(residuals)
    left = (r - d @ move for r, d, move in zip(residuals, jacobians, ties.spread(step)))
    return [float(r @ r) for r in left]
