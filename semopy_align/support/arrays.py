"""Small array helpers that several stages share."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

type Array = NDArray[Any]


def transposed(matrices: Array) -> Array:
    """Transpose the last two axes."""
    return matrices.swapaxes(-1, -2)


def diagonal(matrices: Array) -> Array:
    """The diagonals over the last two axes."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def submatrix(matrix: Array, rows: Array, columns: Array | None = None) -> Array:
    """By default, the columns are the same as the rows."""
    return matrix.take(rows, 0).take(rows if columns is None else columns, 1)


def add_at(matrix: Array, rows: Array, columns: Array, values: Array) -> None:
    """Add to a submatrix of a contiguous matrix. Rows and columns may repeat."""
    if values.shape == matrix.shape and all((np.diff(x) == 1).all() for x in (rows, columns)):
        matrix += values
    else:
        np.add.at(
            matrix.ravel(), (rows[:, None] * matrix.shape[1] + columns).ravel(), values.ravel()
        )


def positive_definite(matrices: Array) -> Array:
    """(matrices,) whether each of a stack has a finite Cholesky factor."""
    try:
        return np.asarray(np.isfinite(np.linalg.cholesky(matrices)).all(axis=(1, 2)))
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.zeros(1, dtype=bool)
        return np.concatenate([positive_definite(half) for half in np.array_split(matrices, 2)])


def positions_by(keys: Iterable[Hashable]) -> list[list[int]]:
    """The positions of equal keys."""
    positions: dict[Hashable, list[int]] = {}
    for at, key in enumerate(keys):
        positions.setdefault(key, []).append(at)
    return list(positions.values())


def same_shapes(matrices: Sequence[Array]) -> Iterator[tuple[list[int], Array]]:
    """The positions of matrices of one shape, and their stack; a limited number at a time."""
    for alike in positions_by(matrix.shape for matrix in matrices):
        for part in chunks(len(alike), matrices[alike[0]].size, budget=200_000):
            yield alike[part], np.array([matrices[at] for at in alike[part]])


def symmetrized(matrix: Array) -> Array:
    """matrix + matrix.T, in place, and in strips that stay in the processor's cache."""
    for band in chunks(len(matrix), 1, 64):
        strip = matrix[band.start :, band] + matrix[band, band.start :].T
        matrix[band.start :, band], matrix[band, band.start :] = strip, strip.T
    return matrix


def ratio(numerator: Array, denominator: Array, otherwise: float = 0.0) -> Array:
    """Elementwise division that gives `otherwise` where the denominator is zero."""
    out = np.full(np.broadcast(numerator, denominator).shape, otherwise, dtype=float)
    return np.divide(numerator, denominator, out=out, where=denominator != 0)


def stack_padded(matrices: Sequence[Array]) -> Array:
    """Stack matrices of different shapes, padded with zeros."""
    rows = max(matrix.shape[0] for matrix in matrices)
    columns = max(matrix.shape[1] for matrix in matrices)
    out = np.zeros((len(matrices), rows, columns))
    for target, matrix in zip(out, matrices):
        target[: matrix.shape[0], : matrix.shape[1]] = matrix
    return out


def sum_by(index: Array, values: Array, size: int) -> Array:
    """Sums of the rows of `values` (n, k) that share an `index` (n,), as (size, k)."""
    n = len(index)
    return csr_array((np.ones(n), (index, np.arange(n))), shape=(size, n)) @ values


def chunks(count: int, cost: int, budget: int = 2_000_000) -> Iterator[slice]:
    """Slices over `count` items of `cost` array elements each, at most `budget` at a time."""
    step = max(1, budget // max(cost, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def components(linked: Array) -> Array:
    """The connected component of each node of symmetric boolean matrices, as its first node."""
    count = linked.shape[-1]
    label = np.broadcast_to(np.arange(count), linked.shape[:-1]).copy()
    while True:
        lowest = np.minimum(label, np.where(linked, label[..., None, :], count).min(axis=-1))
        lowest = np.take_along_axis(lowest, lowest, axis=-1)
        if np.array_equal(lowest, label):
            return label
        label = lowest
