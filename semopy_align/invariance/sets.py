"""Which groups share a parameter's value (Asparouhov and Muthén, 2014)."""

from itertools import product

import numpy as np
from scipy.special import ndtri

from semopy_align.parameters.across import Across, Factors, Matrices
from semopy_align.support.arrays import Array, chunks, components, ratio

_LINKED, _APART = -ndtri(0.01 / 2), -ndtri(0.001 / 2)
# Rows of the covariance that are computed together, for the members most likely to be dropped.
_AHEAD = 64


def differences(values: Array, cov: Array) -> tuple[Array, Array]:
    """(groups, groups): each value less each other, and the standard errors."""
    variance = np.diag(cov)
    errors = np.sqrt(np.maximum(variance[:, None] + variance - 2 * cov, 0.0))
    return values[:, None] - values, errors


def z_scores(difference: Array, errors: Array, size: float) -> Array:
    """0 for values that are equal by construction, such as those of a factor's only item."""
    return np.where(np.abs(difference) <= 1e-7 * size, 0.0, ratio(difference, errors, np.inf))


def invariant_sets(values: Array, cov: Across, sizes: Array) -> Array:
    """(parameters, groups) the members of each invariant set; none if no two groups agree.

    Start from the largest set that pairwise tests connect (p > 0.01). Then drop, worst first, the
    members that differ from the set's average (p < 0.001), and admit the outsiders that do not.
    """
    size = _size(values, cov.variances)
    members = _largest(_linked_parts(values, cov, size), cov.variances, sizes)
    settled, going, seen = members.copy(), np.ones(len(values), dtype=bool), []
    while going.any():
        seen.append(members.copy())
        z = _drop_in_turn(members, values, cov, sizes, size)
        settled[going], members = members[going], z <= _APART
        going &= ~np.all(members == seen, axis=2).any(axis=0)
    return settled & (settled.sum(axis=1, keepdims=True) > 1)


def joins_set(values: Array, cov: Array, weights: Array) -> Array:
    """(groups,) those that do not differ from the average of a set, given as its `weights`."""
    size = _size(values, cov.diagonal())
    return _against_average(values, cov.diagonal(), weights, weights @ cov, size) <= _APART


def _size(values: Array, variances: Array) -> Array:
    largest = np.abs([values, variances]).max(axis=-1, keepdims=True)
    return largest[0] + np.sqrt(largest[1])


def _drop_in_turn(members: Array, values: Array, cov: Across, sizes: Array, size: Array) -> Array:
    """Drop members in place. Returns every group's distance from the average of those left."""
    weights, rows = sizes * members, dict[tuple[int, int], Array]()
    shared = cov.times(weights)
    while True:
        z = _against_average(values, cov.variances, weights, shared, size)
        of_members = z * members
        highest = of_members.max(axis=1, keepdims=True)
        if not len(k := np.flatnonzero(highest > _APART)):
            return z
        worst = np.argmax((of_members >= highest * (1 - 1e-9)) * cov.variances, axis=1)[k]
        if isinstance(cov, Matrices):
            shared[k] -= weights[k, worst, None] * cov.matrices[k, worst]
        else:
            for at, g in zip(k.tolist(), worst.tolist()):
                if (at, g) not in rows:
                    likely = np.append(np.argsort(of_members[at])[-_AHEAD:], g)
                    rows = dict(zip(product([at], likely.tolist()), cov.rows(at, likely)))
                shared[at] -= weights[at, g] * rows[at, g]
        members[k, worst] = weights[k, worst] = 0


def _linked_parts(values: Array, cov: Across, size: Array) -> Array:
    """For each group, the first of the groups that pairwise tests connect it with."""
    if isinstance(cov, Factors):
        return np.array([_parts_of_many(values[k], cov, k, size[k]) for k in range(len(values))])
    assert isinstance(cov, Matrices)
    spread = cov.variances[..., None] + cov.variances[:, None] - 2 * cov.matrices
    difference = values[..., None] - values[:, None]
    return components(_distances(difference, spread, size[..., None]) < _LINKED)


def _parts_of_many(values: Array, cov: Factors, k: int, size: Array) -> Array:
    """Neighbours link most groups in one run, whose other pairs then need no test."""
    variances, order = cov.variances[k], np.argsort(values)

    def linked(g: Array, h: Array, between: Array) -> Array:
        spread = variances[g] + variances[h] - 2 * between
        return _distances(values[g] - values[h], spread, size) < _LINKED

    chain = linked(order[:-1], order[1:], cov.between(k, order[:-1], order[1:]))
    is_first = np.concatenate([[True], ~chain])
    starts, run = np.flatnonzero(is_first), np.empty(len(order), dtype=int)
    run[order] = is_first.cumsum() - 1
    outside = np.flatnonzero(run != np.bincount(run).argmax())
    links = np.zeros((len(starts), len(starts)), dtype=bool)
    for some in chunks(len(outside), len(order), 200_000):
        g = outside[some]
        with_each = linked(g[:, None], order, cov.rows(k, g)[:, order])
        np.logical_or.at(links, run[g], np.logical_or.reduceat(with_each, starts, axis=1))
    _, first, part = np.unique(components(links | links.T)[run], True, True)
    return first[part]


def _largest(parts: Array, variances: Array, sizes: Array) -> Array:
    """Equally large sets are told apart by their rows, then by their precision, never by name."""
    cells = (parts + parts.shape[1] * np.arange(len(parts))[:, None]).ravel()
    merits = [
        np.bincount(cells, weights.ravel(), cells.size).reshape(parts.shape)
        for weights in np.broadcast_arrays(-variances, sizes, 1.0)
    ]
    return np.asarray(parts == np.lexsort(merits)[:, -1:])


def _against_average(
    values: Array, variances: Array, weights: Array, shared: Array, size: Array
) -> Array:
    """`shared` is each value's covariance with the weighted sum."""
    total = weights.sum(axis=-1, keepdims=True)
    spread = variances - shared * (2 / total) + np.vecdot(weights, shared)[..., None] / total**2
    return _distances(values - np.vecdot(weights, values)[..., None] / total, spread, size)


def _distances(difference: Array, variance: Array, size: Array) -> Array:
    """As `z_scores`, without their signs."""
    difference = np.abs(difference)
    return difference * (difference > 1e-7 * size) / np.sqrt(np.maximum(variance, 1e-300))
