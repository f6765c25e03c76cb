"""Rows with missing values under a normal model, of one group or of several at once.

They are handled through the precision matrix. A row then costs an inverse whose size is its number
of missing values, and the formulas for complete data hold for the expected cross-products.
Matrices have a leading axis of groups, and rows and patterns are sorted by group.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from semopy_align.data.samples import Sample
from semopy_align.support.arrays import Array, chunks, diagonal, transposed

# Missing values of one pattern, per item of the model, from which it is taken as a whole.
_COMMON = 15
# A call of NumPy takes as long as a copy of so many numbers.
_COPIES_PER_CALL = 3_000


@dataclass(frozen=True, eq=False)
class Gaps:
    """The rows that miss the same number of items.

    Attributes:
        rows, pattern: (rows,) their positions, and their patterns.
        items: (patterns, missing) the missing items.
        weight, group: (patterns,) the sum of the rows' weights, and their group.
    """

    rows: Array
    pattern: Array
    items: Array
    weight: Array
    group: Array

    def of_group(self, g: int, rows: slice) -> tuple[Gaps, slice]:
        """Those of a group that has these `rows`, and where its patterns stand."""
        some = slice(*self.rows.searchsorted([rows.start, rows.stop]))
        patterns = slice(*self.group.searchsorted([g, g + 1]))
        return Gaps(
            self.rows[some] - rows.start,
            self.pattern[some] - patterns.start,
            self.items[patterns],
            self.weight[patterns],
            self.group[patterns] - g,
        ), patterns


def find_gaps(missing: Array, weights: Array, group: Array | None = None) -> list[Gaps]:
    counts = missing.sum(axis=1)
    group = np.zeros(len(counts), dtype=int) if group is None else group
    out = []
    for count in np.flatnonzero(np.bincount(counts)[1:]) + 1:
        rows = np.flatnonzero(counts == count)
        # With its high byte first, the group leads the order of the patterns.
        leading = group[rows, None].astype(">u4").view(np.uint8)
        packed = np.ascontiguousarray(np.hstack([leading, np.packbits(missing[rows], axis=1)]))
        codes = packed.view(f"V{packed.shape[1]}")[:, 0]
        _, first, pattern = np.unique(codes, return_index=True, return_inverse=True)
        items = np.nonzero(missing[rows[first]])[1].reshape(-1, count)
        weight = np.bincount(pattern, weights[rows])
        out.append(Gaps(rows, pattern, items, weight, group[rows[first]]))
    return out


def complete_residuals(residuals: Array, precision: Array, gaps: list[Gaps]) -> list[Array]:
    """Fill missing values in place with their expectations. Returns roots of their covariances."""
    roots, precision = [], precision if precision.ndim == 3 else precision[None]
    for part in gaps:
        block = precision[part.group[:, None, None], part.items[:, :, None], part.items[:, None]]
        if block.shape[1] == 1:
            root = 1 / np.sqrt(block)
        else:
            root = transposed(np.linalg.inv(np.linalg.cholesky(block)))
        rows, items = part.rows[:, None], part.items[part.pattern]
        residuals[rows, items] = 0.0
        pull = _times(residuals[part.rows], precision, part.group[part.pattern])
        pull, cov = pull[np.arange(len(rows))[:, None], items], root @ transposed(root)
        residuals[rows, items] = -_by_pattern(pull, cov, part.pattern)
        roots.append(root)
    return roots


def _by_pattern(rows: Array, matrices: Array, pattern: Array) -> Array:
    """Each row times its pattern's symmetric matrix."""
    if len(matrices) == 1:
        return rows @ matrices[0]
    if rows.size * rows.shape[1] < _COPIES_PER_CALL * len(matrices):
        return np.einsum("nij,nj->ni", matrices[pattern], rows)
    order, out = np.argsort(pattern, kind="stable"), np.empty_like(rows)
    out[order] = _times(rows[order], matrices, pattern[order])
    return out


def _runs(group: Array) -> Iterator[tuple[int, slice]]:
    """Each group of a sorted array, and where it stands."""
    inner = np.flatnonzero(group[1:] != group[:-1]) + 1 if group[0] != group[-1] else group[:0]
    for start, stop in pairwise([0, *inner.tolist(), len(group)]):
        yield group[start], slice(start, stop)


def _times(rows: Array, matrices: Array, group: Array) -> Array:
    """Each row times its group's matrix."""
    if len(matrices) == 1:
        return rows @ matrices[0]
    if len(rows) < 8 * len(matrices):
        return (rows[:, None] @ matrices[group])[:, 0]
    return np.concatenate([rows[run] @ matrices[g] for g, run in _runs(group)])


def _add_squares(total: Array, roots: Array, group: Array) -> None:
    """Add root' root to its group's matrix, for each of `roots` (any, rows, columns)."""
    for g, run in _runs(group):
        root = roots[run].reshape(-1, roots.shape[-1])
        total[g] += root.T @ root


class IncompleteRows:
    """Those of samples that have the same items."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        parts = [(sample.require_rows(), sample.incomplete) for sample in samples]
        self.y, self.x, self.weights = (
            np.concatenate([getattr(rows, name)[index] for rows, index in parts])
            for name in ("y", "x", "weights")
        )
        self.group = np.repeat(np.arange(len(parts)), [len(index) for _, index in parts])
        self.gaps = find_gaps(np.isnan(self.y), self.weights, self.group)


class Filled:
    """Incomplete rows at some moments, with expectations in place of their missing values.

    Attributes:
        both: (rows, items + covariates + 1) the residuals r, then x.
        products: The weighted sums of the products of `both`.
        spread: The weighted sums of the covariances of the missing values, given the others.
        log_spread: (groups,) the same of their log-determinants.
    """

    def __init__(self, rows: IncompleteRows, precision: Array, slopes: Array) -> None:
        groups, p, q = slopes.shape
        residuals = rows.y - _times(rows.x, transposed(slopes), rows.group)
        self._gaps, self._weights, self._group = rows.gaps, rows.weights, rows.group
        self._roots = complete_residuals(residuals, precision, rows.gaps)
        self.both = np.concatenate([residuals, rows.x], axis=1)
        self.products = np.zeros((groups, p + q, p + q))
        _add_squares(self.products, self.both * np.sqrt(rows.weights)[:, None], rows.group)
        spread, self.log_spread = np.zeros(precision.size), np.zeros(groups)
        for part, root in zip(rows.gaps, self._roots):
            logs = 2 * part.weight * np.log(diagonal(root)).sum(axis=1)
            self.log_spread += np.bincount(part.group, logs, groups)
            cov = root @ transposed(root) * part.weight[:, None, None]
            cells = (part.group[:, None] * p + part.items)[:, :, None] * p + part.items[:, None]
            spread += np.bincount(cells.ravel(), cov.ravel(), spread.size)
        self.spread = spread.reshape(precision.shape)

    def of_group(self, g: int) -> Filled | None:
        """One group's part, as if it had been filled alone; None if its rows are complete."""
        rows = slice(*self._group.searchsorted([g, g + 1]))
        if rows.start == rows.stop:
            return None
        one = copy(self)
        one.both, one._weights, one._group = (
            self.both[rows],
            self._weights[rows],
            self._group[rows] - g,
        )
        one.products, one.spread, one.log_spread = (
            x[g : g + 1] for x in (self.products, self.spread, self.log_spread)
        )
        one._gaps, one._roots = [], []
        for whole, roots in zip(self._gaps, self._roots):
            part, patterns = whole.of_group(g, rows)
            if len(part.rows):
                one._gaps.append(part)
                one._roots.append(roots[patterns])
        return one

    def _whitened(self, at: int, patterns: Array | slice, *sides: Array) -> list[Array]:
        """(patterns, missing, parameters): the missing items' rows of each side, times the root."""
        part, roots = self._gaps[at], transposed(self._roots[at][patterns])
        product = np.multiply if roots.shape[1] == 1 else np.matmul
        return [product(roots, x[part.group[patterns, None], part.items[patterns]]) for x in sides]

    def lost_precision(self, sides: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For one group, in parts: rows, their patterns from 0 up, and each one's sides' C sides.

        C is the covariance of a pattern's missing values, given the others.
        """
        for at, part in enumerate(self._gaps):
            order = np.argsort(part.pattern, kind="stable")
            for some in chunks(len(order), self.both.shape[1] ** 2, 1_000_000):
                pattern = part.pattern[order[some]]
                (roots,) = self._whitened(at, slice(pattern[0], pattern[-1] + 1), sides[None])
                yield part.rows[order[some]], pattern - pattern[0], transposed(roots) @ roots

    def lost_information(self, pu: Array, pv: Array, w: Array) -> Array:
        """The variance of the complete-data score, given what was observed.

        `pu` and `pv` are the precision times the u and v of some `Directions`.
        """
        (groups, p, k), weights = pu.shape, self._weights
        total, pvw = np.zeros((groups, k, k)), np.concatenate([pv, w], axis=1)
        for at, part in enumerate(self._gaps):
            count = part.items.shape[1]
            # A pattern that many rows share, such as dropout, costs less through their moments.
            common = np.bincount(part.pattern) * count > _COMMON * p
            for one in np.flatnonzero(common):
                index, g = part.rows[part.pattern == one], part.group[one]
                (u,), (v,) = self._whitened(at, slice(one, one + 1), pu, pv)
                moments = (self.both[index].T * weights[index]) @ self.both[index]
                total[g] += _pattern_information(u, v, pu[g], pvw[g], moments, part.weight[one])
            rare = np.flatnonzero(~common[part.pattern])
            for some in chunks(len(rare), 4 * count * k):
                index, pattern = part.rows[rare[some]], part.pattern[rare[some]]
                both, group = self.both[index] * np.sqrt(weights[index, None]), part.group[pattern]
                u, v = self._whitened(at, pattern, pu, pv)
                u *= _times(both, pvw, group)[:, None]
                v *= _times(both[:, :p], pu, group)[:, None]
                _add_squares(total, u + v, group)
            self._add_quadratic(total, at, np.flatnonzero(~common), pu, pv)
        return total

    def quadratic_information(self, pu: Array, pv: Array) -> Array:
        """The part of `lost_information` that comes from products of two missing values."""
        total = np.zeros((len(pu), pu.shape[2], pu.shape[2]))
        for at, part in enumerate(self._gaps):
            self._add_quadratic(total, at, np.arange(len(part.weight)), pu, pv)
        return total

    def _add_quadratic(self, total: Array, at: int, patterns: Array, pu: Array, pv: Array) -> None:
        part = self._gaps[at]
        i, j = np.nonzero(np.tri(part.items.shape[1], dtype=bool))
        for some in chunks(len(patterns), 4 * len(i) * pu.shape[2]):
            u, v = self._whitened(at, chosen := patterns[some], pu, pv)
            weight = np.sqrt(part.weight[chosen, None] * np.where(i == j, 0.5, 1.0))
            roots = (u[:, i] * v[:, j] + u[:, j] * v[:, i]) * weight[..., None]
            _add_squares(total, roots, part.group[chosen])

    def regained(self, pu: Array, pv: Array) -> Array:
        """(rows, parameters): what the missing values' covariances add to the rows' scores."""
        out = np.empty((len(self.both), pu.shape[2]))
        for at, part in enumerate(self._gaps):
            by_pattern = np.empty((len(part.items), out.shape[1]))
            for some in chunks(len(by_pattern), 4 * part.items.shape[1] * out.shape[1]):
                by_pattern[some] = np.einsum("njk,njk->nk", *self._whitened(at, some, pu, pv))
            out[part.rows] = by_pattern[part.pattern]
        return out


def _pattern_information(
    u: Array, v: Array, pu: Array, pvw: Array, moments: Array, weight: float
) -> Array:
    """The information lost to one missing-data pattern.

    `moments` are its rows' sums of residuals and covariates.
    """
    p, uv, vv = len(pu), u.T @ v, v.T @ v
    half = uv * (pvw.T @ (moments[:, :p] @ pu) + weight / 2 * uv.T)
    total = (u.T @ u) * (pvw.T @ (moments @ pvw) + weight * vv)
    total += vv * (pu.T @ (moments[:p, :p] @ pu))
    return total + half + half.T
