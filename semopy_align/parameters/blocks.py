"""Matrices over all groups' parameters that are block-diagonal plus low rank."""

from dataclasses import dataclass

import numpy as np

from semopy_align.support.arrays import Array, transposed


def flat(stacked: Array) -> Array:
    """(groups, rows, columns) as (groups * rows, columns)."""
    return stacked.reshape(stacked.shape[0] * stacked.shape[1], stacked.shape[2])


def through(left: Array, right: Array, vectors: Array) -> Array:
    """left @ right.T @ vectors, each stacked by group."""
    product = flat(left) @ (flat(right).T @ flat(vectors))
    return product.reshape(*left.shape[:2], vectors.shape[2])


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """diag(blocks) + left @ right.T

    Attributes:
        blocks: (groups, rows, columns)
        left: (groups, rows, rank)
        right: (groups, columns, rank)
    """

    blocks: Array
    left: Array
    right: Array

    @classmethod
    def diagonal(cls, blocks: Array) -> BlockMatrix:
        groups, rows, columns = blocks.shape
        return cls(blocks, np.zeros((groups, rows, 0)), np.zeros((groups, columns, 0)))

    @classmethod
    def low_rank(cls, left: Array, right: Array) -> BlockMatrix:
        return cls(np.zeros((*left.shape[:2], right.shape[1])), left, right)

    @classmethod
    def dense(cls, matrix: Array) -> BlockMatrix:
        """From (groups, rows, groups, columns); meant for few rows."""
        groups, rows, _, columns = matrix.shape
        left = np.eye(groups * rows).reshape(groups, rows, -1)
        return cls.low_rank(left, matrix.reshape(groups * rows, -1).T.reshape(groups, columns, -1))

    @property
    def T(self) -> BlockMatrix:
        return BlockMatrix(transposed(self.blocks), self.right, self.left)

    def apply(self, vectors: Array) -> Array:
        """The product with (groups, columns, any)."""
        product = self.blocks @ vectors
        if self.left.size:
            product += through(self.left, self.right, vectors)
        return product

    def __matmul__(self, other: BlockMatrix) -> BlockMatrix:
        return BlockMatrix(
            self.blocks @ other.blocks,
            joined(self.apply(other.left), self.left),
            joined(other.right, transposed(other.blocks) @ self.right),
        )

    def __add__(self, other: BlockMatrix) -> BlockMatrix:
        left, right = joined(self.left, other.left), joined(self.right, other.right)
        return BlockMatrix(self.blocks + other.blocks, left, right)

    def __sub__(self, other: BlockMatrix) -> BlockMatrix:
        return self + BlockMatrix(-other.blocks, -other.left, other.right)

    def within_groups(self) -> Array:
        """(groups, rows, columns): the blocks on the diagonal."""
        return self.blocks + self.left @ transposed(self.right)

    def trace(self) -> float:
        return float(np.einsum("gii->", self.blocks) + np.sum(self.left * self.right))

    def trace_of_square(self) -> float:
        core = flat(self.right).T @ flat(self.left)
        squares = np.vdot(self.blocks, transposed(self.blocks)) + np.vdot(core, core.T)
        return float(squares + 2 * np.vdot(self.blocks @ self.left, self.right))


def joined(first: Array, second: Array) -> Array:
    """Side by side, without a copy if either is empty."""
    if not first.shape[2]:
        return second
    return np.concatenate([first, second], axis=2) if second.shape[2] else first
