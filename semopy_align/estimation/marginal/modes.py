"""The posterior modes of normal factors z, given ordered answers."""

import numpy as np

from semopy_align.estimation.marginal.links import Link
from semopy_align.support import stacks
from semopy_align.support.arrays import Array

# Items times rows to take at a time, so that the arrays stay in the processor's cache.
CACHED = 20_000
# In posterior SDs. Newton's method squares the error, so a step this short is the last.
_LAST_STEP = 1e-4
# Of a table's responses, in units of the residual: their step, and their number on either side.
_TABLE_STEP, _TABLE_REACH = 0.02, 500


def posterior_modes(
    link: Link,
    loadings: Array,
    limits: Array,
    centres: Array,
    precision: Array,
    start: Array,
    last_step: float = _LAST_STEP,
) -> tuple[Array, Array]:
    """The modes (d, n), and the precision (d, d, n) that the answers add there.

    The log posterior is concave. A row whose Newton step fails tries half of it next time.

    Args:
        loadings: (items, d)
        limits: (2, items, n) between which `loadings @ z` plus the link's residual lies.
        centres, precision: (d, n) and (d, d, n), of the prior.
    """
    d, n = start.shape
    products = (loadings[:, :, None] * loadings[:, None]).reshape(len(loadings), d * d).T
    modes, step, added = start.copy(), np.zeros((d, n)), np.zeros((d, d, n))
    best, active = np.full(n, -np.inf), np.arange(n)
    for _ in range(200):
        rows = active if len(active) < n else slice(None)
        z = modes[:, rows] + step[:, rows]
        terms = link.intervals(limits[:, :, rows] - loadings @ z)
        pull = stacks.times(precision[:, :, rows], z - centres[:, rows])
        height = np.log(terms.probability).sum(axis=0)
        height -= ((z - centres[:, rows]) * pull).sum(axis=0) / 2
        slopes = terms.slopes[0] + terms.slopes[1]
        bends = np.maximum(slopes**2 - terms.bends[0] - terms.bends[1], 0.0)
        curvature = (products @ bends).reshape(d, d, len(active))
        root = stacks.cholesky(precision[:, :, rows] + curvature)
        standard = stacks.forward(root, -loadings.T @ slopes - pull)
        better = height >= best[rows] - 1e-12
        step[:, rows] = np.where(better, stacks.backward(root, standard), step[:, rows] / 2)
        modes[:, rows] = np.where(better, z, modes[:, rows])
        added[:, :, rows] = np.where(better, curvature, added[:, :, rows])
        best[rows] = np.where(better, height, best[rows])
        is_near = better & (np.square(standard).sum(axis=0) < last_step**2)
        active = active[~is_near & (np.abs(step[:, rows]).max(axis=0, initial=0) > 1e-9)]
        if not len(active):
            break
    return modes + step, added


class SlopeTable:
    """Each cell's log-probability has a slope in the response, here as a broken line.

    A lookup costs a fraction of the normal integral, and gives a start so close to the mode that
    one exact step is left.

    Args:
        limits: (2, cells) around each cell, less a typical response.
    """

    SIZE = 2 * _TABLE_REACH

    def __init__(self, link: Link, limits: Array) -> None:
        responses = _TABLE_STEP * np.arange(-_TABLE_REACH, _TABLE_REACH + 1)
        slopes = -link.intervals(limits[:, :, None] - responses).slopes.sum(axis=0)
        bends = np.maximum(-np.diff(slopes) / _TABLE_STEP, 0.0)
        # As complex numbers, a segment's intercept and bend are fetched together.
        self._lines = (slopes[:, :-1] + bends * responses[:-1] + 1j * bends).ravel()

    def modes(self, loadings: Array, cells: Array, offsets: Array) -> Array:
        """(d, n) under a standard normal prior. The responses are `loadings @ z + offsets`."""
        d, first = loadings.shape[1], cells * self.SIZE
        products = (loadings[:, :, None] * loadings[:, None]).reshape(len(loadings), d * d).T
        z = np.zeros((d, cells.shape[1]))
        for _ in range(4):
            places = (loadings @ z + offsets) / _TABLE_STEP + _TABLE_REACH
            lines = self._lines.take(first + places.clip(0, self.SIZE - 1).astype(int))
            bends = np.ascontiguousarray(lines.imag)
            curvature = (products @ bends).reshape(d, d, cells.shape[1])
            root = stacks.cholesky(np.eye(d)[:, :, None] + curvature)
            shift = loadings.T @ (lines.real - bends * offsets)
            z = stacks.backward(root, stacks.forward(root, shift))
        return z
