"""A stack of matrices that are 0 outside a few rectangles, which are the same in every group."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from semopy_align.parameters.blocks import flat
from semopy_align.support.arrays import Array, transposed


class Patch(NamedTuple):
    rows: slice
    columns: slice
    values: Array


@dataclass(frozen=True, eq=False)
class Patches:
    """It stands for an array of `shape` (groups, rows, columns)."""

    shape: tuple[int, ...]
    parts: tuple[Patch, ...]

    @classmethod
    def of(cls, stack: Array | Patches) -> Patches:
        """Each row keeps its columns from the first to the last that is not 0 in some group."""
        if isinstance(stack, Patches):
            return stack
        parts, row = [], 0
        for columns, alike in groupby(map(run_of, stack.any(axis=0))):
            rows = slice(row, row := row + len(list(alike)))
            if columns.stop:
                parts.append(Patch(rows, columns, np.ascontiguousarray(stack[:, rows, columns])))
        return cls(stack.shape, tuple(parts))

    @classmethod
    def diagonal(cls, stacks: Iterable[Patches]) -> Patches:
        """Each below and to the right of the one before."""
        parts, top, left = [], 0, 0
        for stack in stacks:
            for rows, columns, values in stack.parts:
                parts.append(Patch(_moved(rows, top), _moved(columns, left), values))
            top, left = top + stack.shape[1], left + stack.shape[2]
        return cls((stack.shape[0], top, left), tuple(parts))

    def above(self, stack: Array) -> Patches:
        """With the rows of a full stack below."""
        groups, rows, columns = self.shape
        last = Patch(slice(rows, rows + stack.shape[1]), slice(0, columns), stack)
        return Patches((groups, last.rows.stop, columns), (*self.parts, last))

    def beside(self, other: Patches) -> Patches:
        """With the other's columns on the right."""
        groups, rows, columns = self.shape
        parts = (x._replace(columns=_moved(x.columns, columns)) for x in other.parts)
        return Patches((groups, rows, columns + other.shape[2]), (*self.parts, *parts))

    def whole(self) -> Array:
        out = np.zeros(self.shape)
        for rows, columns, values in self.parts:
            out[:, rows, columns] = values
        return out

    def after(self, matrices: Array, run: slice | None = None) -> Array:
        """matrices @ self, in a run of the columns."""
        start, stop, _ = (run or slice(None)).indices(self.shape[2])
        out = np.zeros((*matrices.shape[:2], stop - start))
        for rows, columns, values in self.parts:
            if (
                shared := slice(max(columns.start, start), min(columns.stop, stop))
            ).stop > shared.start:
                part = values[..., _moved(shared, -columns.start)]
                product = np.multiply if part.shape[1] == 1 else np.matmul
                out[..., _moved(shared, -start)] += product(matrices[..., rows], part)
        return out

    def before(self, matrices: Array) -> Array:
        """self @ matrices, which are one for all groups, or one for each."""
        out = np.zeros((*self.shape[:2], matrices.shape[-1]))
        for rows, columns, values in self.parts:
            out[:, rows] += values @ matrices[..., columns, :]
        return out

    def total(self, vectors: Array) -> Array:
        """(columns, any): the sum over the groups of self.T @ vectors."""
        out = np.zeros((self.shape[2], vectors.shape[2]))
        for rows, columns, values in self.parts:
            out[columns] += flat(values).T @ flat(vectors[:, rows])
        return out

    def form(self, matrices: Array) -> Array:
        """(columns, columns): the sum over the groups of self.T @ matrices @ self."""
        out = np.zeros((self.shape[2],) * 2)
        for at, (rows, columns, values) in enumerate(self.parts):
            for other in self.parts[at:]:
                spread = matrices[:, rows, other.rows] @ other.values
                out[columns, other.columns] += (block := flat(values).T @ flat(spread))
                if other.values is not values:  # the matrices are symmetric
                    out[other.columns, columns] += transposed(block)
        return out


def _moved(run: slice, by: int) -> slice:
    return slice(run.start + by, run.stop + by)


def run_of(marked: Array) -> slice:
    """From the first mark to the last."""
    at = np.flatnonzero(marked)
    return slice(int(at[0]), int(at[-1]) + 1) if len(at) else slice(0, 0)
