"""Small matrices, one for each row of data, with the rows on the last axis.

A loop over the few factors is many times faster than LAPACK's loop over a million rows.
"""

import numpy as np

from semopy_align.support.arrays import Array


def cholesky(matrices: Array) -> Array:
    """The lower factors of positive definite matrices (d, d, n)."""
    root = np.zeros(matrices.shape)
    for j in range(len(root)):
        column = matrices[j:, j] - times(root[j:, :j], root[j, :j])
        root[j:, j] = column / np.sqrt(column[0])
    return root


def times(matrices: Array, vectors: Array) -> Array:
    """(a, b, n) times (b, n). Either may have one column that serves all rows."""
    return np.asarray((matrices * vectors).sum(axis=1))


def forward(root: Array, vectors: Array) -> Array:
    """inv(root) @ vectors, for lower triangular `root`."""
    out = np.empty(np.broadcast_shapes(root.shape[1:], vectors.shape))
    for j in range(len(root)):
        out[j] = (vectors[j] - (root[j, :j] * out[:j]).sum(axis=0)) / root[j, j]
    return out


def backward(root: Array, vectors: Array) -> Array:
    """inv(root.T) @ vectors."""
    return forward(root.swapaxes(0, 1)[::-1, ::-1], vectors[::-1])[::-1]


def variances(root: Array, weights: Array) -> Array:
    """(k, n) the variances of `weights @ z`, where z has the precision `root @ root.T`."""
    each = [np.square(forward(root, row[:, None])).sum(axis=0) for row in weights]
    return np.reshape(each, (len(weights), root.shape[2]))
