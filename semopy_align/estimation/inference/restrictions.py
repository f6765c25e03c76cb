"""The large-sample distribution of the difference of two test statistics (Satorra, 2000).

It is that of a quadratic form in standard normals. Each move of the narrower model's statistics is
matched by least squares with one of the wider model's, as by lavaan's `A.method = "delta"`.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, lu, qr_multiply, solve_triangular

from semopy_align.estimation.least_squares.objective import SquaresObjective
from semopy_align.estimation.ml.satorra_bentler import MomentObjective
from semopy_align.estimation.shared.estimator import Optimum
from semopy_align.estimation.shared.solver import solve_positive
from semopy_align.estimation.shared.ties import Ties
from semopy_align.parameters.blocks import BlockMatrix, flat, joined
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array, add_at, diagonal, ratio, submatrix, sum_by

# For a matrix whose entries are at most 1.
_LEAST_PIVOT = 1e-10
# Statistics whose units differ by more than this lose precision in J'J. With one that exceeds
# the usual unit by the second ratio, the traces would be off by 0.1% or far more.
_UNIT_RATIO, _HOPELESS_RATIO = 1e4, 1e7
# The most operations that are spent on avoiding J'J, which take some seconds.
_MOST_OPERATIONS = 2e10


class _Products(NamedTuple):
    """For each group, with the Jacobians J of the wider model and K of the narrower one."""

    squares: list[Array]  # J'J
    cross: list[Array]  # J'K
    information: list[Array]  # of the wider model


def traces(wider: Optimum, narrower: Optimum) -> tuple[float, float]:
    """Of the form's matrix and of its square. Raises LinAlgError if there is no such matrix.

    Both models are taken without their bounds, so that they stay nested.
    """
    products, squared = _Products([], [], []), []
    for g, (jacobian, of_narrower) in enumerate(_jacobians(wider, narrower)):
        products.squares.append(jacobian.T @ jacobian)
        products.cross.append(jacobian.T @ of_narrower)
        products.information.append(wider.objectives[g].information(wider.x[g]))
        squared.append(jacobian**2 @ ratio(np.ones(1), products.information[-1].diagonal()))
    # Of each statistic that can move: how far one standard error of the parameters moves it.
    units = np.sqrt(np.concatenate([x[x > 0] for x in squared]))
    is_plain = not (wider.table.equations or narrower.table.equations)
    if units.max() > _UNIT_RATIO * units.min():
        if is_plain and len(units) * wider.table.count**2 < _MOST_OPERATIONS:
            return _whole(wider, products, _restrictions_by_qr(wider, narrower, products))
        if units.max() > _HOPELESS_RATIO * np.median(units):
            raise np.linalg.LinAlgError
    elif is_plain and _is_small(wider.table, narrower.table):
        return _whole(wider, products, _restrictions(wider, narrower, products))
    return _by_blocks(wider, narrower, products)


def _jacobians(wider: Optimum, narrower: Optimum) -> Iterator[tuple[Array, Array]]:
    """J and K of each group."""
    for g, (first, second) in enumerate(zip(wider.objectives, narrower.objectives)):
        assert isinstance(first, SquaresObjective | MomentObjective)
        assert isinstance(second, SquaresObjective | MomentObjective)
        yield first.jacobian(wider.x[g]), second.jacobian(narrower.x[g])


def _is_small(wider: ParameterTable, narrower: ParameterTable) -> bool:
    """Whether whole matrices need fewer operations than blocks with a part of low rank."""
    rank = 5 * len(wider.shared) + 2 * len(narrower.shared)
    return wider.count**3 < 2 * wider.free.size * (2 * wider.free.shape[1] ** 2 + rank**2)


def _restrictions(wider: Optimum, narrower: Optimum, products: _Products) -> Array:
    """Columns orthogonal to the matched moves, over the distinct parameters of all groups."""
    ties = Ties(wider.table)
    squares = _summed(products.squares, ties, ties)
    cross = _summed(products.cross, ties, Ties(narrower.table))
    size = np.sqrt(squares.diagonal())[:, None]
    return squares @ (_left_null_space(cross / size) / size)


def _restrictions_by_qr(wider: Optimum, narrower: Optimum, products: _Products) -> Array:
    """The same without J'J. With the largest rows first, a pivoted QR keeps the small ones."""
    ties = Ties(wider.table), Ties(narrower.table)
    jacobian, of_narrower = (
        np.vstack([sum_by(at, x.T, side.table.count).T for x, at in zip(blocks, side.numbers)])
        for blocks, side in zip(zip(*_jacobians(wider, narrower)), ties)
    )
    size = np.sqrt(_summed(products.information, ties[0], ties[0]).diagonal())
    jacobian = ratio(jacobian, size)
    rows = np.argsort(-np.abs(jacobian).max(axis=1))
    turned, upper, columns = qr_multiply(jacobian[rows], of_narrower[rows].T, pivoting=True)
    matched = solve_triangular(upper, turned.T)[np.argsort(columns)]
    return _left_null_space(matched) * size[:, None]


def _whole(wider: Optimum, products: _Products, restrictions: Array) -> tuple[float, float]:
    """As a Wald test of the restrictions."""
    table, ties, meat = wider.table, Ties(wider.table), wider.meat
    information = _summed(products.information, ties, ties)
    root = cho_factor(information, lower=True, overwrite_a=True, check_finite=False)[0]
    half = solve_triangular(root, restrictions, lower=True, check_finite=False)
    moves = solve_triangular(root, half, lower=True, trans="T", check_finite=False)
    spread = np.zeros((moves.shape[1],) * 2)
    for block, free, group_moves in zip(meat.blocks, table.free, ties.spread(moves)):
        spread += group_moves.T @ (submatrix(block, np.flatnonzero(free)) @ group_moves)
    if meat.left.size:
        left, right = (
            moves.T @ sum_by(table.numbers[table.free], side[table.free], table.count)
            for side in (meat.left, meat.right)
        )
        spread += left @ right.T
    if (form := solve_positive(half.T @ half, spread)) is None:
        raise np.linalg.LinAlgError
    return float(form.trace()), float(np.vdot(form, form.T))


def _summed(blocks: list[Array], rows: Ties, columns: Ties) -> Array:
    """The groups' matrices over their free parameters, as one over the distinct parameters."""
    out = np.zeros((rows.table.count, columns.table.count))
    for block, i, j in zip(blocks, rows.numbers, columns.numbers):
        add_at(out, i, j, block)
    return out


def _left_null_space(matrix: Array) -> Array:
    """Columns that span all that is orthogonal to the matrix's, which must be independent."""
    count = matrix.shape[1]
    order, lower, upper = lu(ratio(matrix, np.abs(matrix).max(axis=0)), p_indices=True)
    if not (np.abs(upper.diagonal()) > _LEAST_PIVOT).all():
        raise np.linalg.LinAlgError
    first = solve_triangular(lower[:count], lower[count:].T, lower=True, trans="T")
    return np.vstack([-first, np.eye(len(matrix) - count)])[order]


def _by_blocks(wider: Optimum, narrower: Optimum, products: _Products) -> tuple[float, float]:
    """From the wider model's inverse information, less that for moves within the narrower model.

    All matrices stay block-diagonal plus low rank, so the cost is linear in the groups.
    """
    ties, free = Ties(wider.table), wider.table.free
    inverse = _regular(ties.inverse(products.information)) if wider.active.any() else wider.inverse
    cross = _in_layout(products.cross, free, narrower.table.free)
    matched = _regular(ties.inverse(products.squares)) @ cross
    narrowed = matched.T @ _in_layout(products.information, free, free) @ matched
    form = (inverse - matched @ _tied_inverse(narrowed, narrower.table) @ matched.T) @ wider.meat
    return form.trace(), form.trace_of_square()


def _in_layout(blocks: list[Array], rows: Array, columns: Array) -> BlockMatrix:
    """The groups' matrices over their free `rows` and `columns`, over all parameters."""
    out = np.zeros((*rows.shape, columns.shape[1]))
    out[rows[:, :, None] & columns[:, None, :]] = np.concatenate([x.ravel() for x in blocks])
    return BlockMatrix.diagonal(out)


def _tied_inverse(matrix: BlockMatrix, table: ParameterTable) -> BlockMatrix:
    """As `Ties.inverse`, for a matrix that has a low-rank part, by Woodbury's identity."""
    ties = Ties(table)
    if not matrix.left.size:
        return _regular(ties.inverse([b[np.ix_(f, f)] for b, f in zip(matrix.blocks, table.free)]))
    # The blocks alone may say nothing of a shared parameter, so they borrow from the other part.
    size = diagonal(matrix.blocks) + np.sum(matrix.left * matrix.right, axis=2)
    borrowing = [*ties.shared]
    # Nor of a group's own that stand for shared ones, as a variance does beside a fixed loading.
    for g, free in enumerate(table.free):
        untied = np.flatnonzero(free)[ties.untied(g)]
        scale = np.sqrt(np.abs(size[g, untied]))
        block = ratio(matrix.blocks[g][np.ix_(untied, untied)], np.outer(scale, scale))
        if np.linalg.eigvalsh(block).min(initial=1.0) < 1e-7:
            borrowing.extend(table.numbers[g, untied])
    blocks, loan = matrix.blocks.copy(), np.zeros((*size.shape, len(borrowing)))
    for column, number in enumerate(borrowing):
        cells = table.numbers == number
        g, k = np.argwhere(cells)[0]
        amount = np.abs(size[cells]).sum()
        blocks[g, k, k] += amount
        loan[g, k, column] = math.sqrt(amount)
    inverse = _regular(ties.inverse([b[np.ix_(f, f)] for b, f in zip(blocks, table.free)]))
    left = inverse.apply(joined(matrix.left, -loan))
    right = joined(matrix.right, loan)
    core = np.eye(right.shape[2]) + flat(right).T @ flat(left)
    return inverse - BlockMatrix.low_rank(left @ np.linalg.inv(core), inverse.apply(right))


def _regular(inverse: BlockMatrix | None) -> BlockMatrix:
    if inverse is None:
        raise np.linalg.LinAlgError
    return inverse
