"""Which groups share a parameter's value (Asparouhov and Muthén, 2014)."""

import numpy as np
from scipy.special import ndtri

from semopy_align.parameters.across import Across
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


def invariant_set(values: Array, cov: Array | Across, sizes: Array) -> Array:
    """(groups,) the members of the invariant set; none if no two groups agree.

    Start from the largest set that pairwise tests connect (p > 0.01). Then drop, worst first, the
    members that differ from the set's average (p < 0.001), and admit the outsiders that do not.
    """
    variances = cov.diagonal()
    size = np.abs(values).max() + np.sqrt(np.abs(variances).max())
    members, seen = _largest_linked(values, cov, sizes, size), set()
    rows: dict[int, Array] = {}
    while members.tobytes() not in seen:
        seen.add(members.tobytes())
        weights = sizes * members
        shared = cov @ weights
        z = _against_average(values, variances, weights, shared, size)
        while (highest := z[members].max(initial=0.0)) > _APART:
            worst = int(np.argmax((members & (z >= highest * (1 - 1e-9))) * variances))
            if worst not in rows:
                likely = np.append(np.argsort(z * members)[-_AHEAD:], worst)
                rows = dict(zip(likely.tolist(), cov[likely]))
            shared -= weights[worst] * rows[worst]
            members[worst] = weights[worst] = 0
            z = _against_average(values, variances, weights, shared, size)
        settled, members = members, z <= _APART
    return settled if settled.sum() > 1 else np.zeros_like(settled)


def joins_set(values: Array, cov: Array, weights: Array) -> Array:
    """(groups,) those that do not differ from the average of a set, given as its `weights`."""
    size = np.abs(values).max() + np.sqrt(np.abs(cov.diagonal()).max())
    return _against_average(values, cov.diagonal(), weights, weights @ cov, size) <= _APART


def _largest_linked(values: Array, cov: Array | Across, sizes: Array, size: float) -> Array:
    variances = cov.diagonal()

    def linked(g: Array, h: Array, between: Array) -> Array:
        spread = variances[g] + variances[h] - 2 * between
        return _distances(values[g] - values[h], spread, size) < _LINKED

    # Neighbours link most groups in one run, whose other pairs then need no test.
    order = np.argsort(values)
    chain = linked(order[:-1], order[1:], cov[order[:-1], order[1:]])
    if chain.all():
        return np.ones(len(values), dtype=bool)
    is_first = np.concatenate([[True], ~chain])
    starts, run = np.flatnonzero(is_first), np.empty(len(order), dtype=int)
    run[order] = is_first.cumsum() - 1
    outside = np.flatnonzero(run != np.bincount(run).argmax())
    links = np.zeros((len(starts), len(starts)), dtype=bool)
    for some in chunks(len(outside), len(order), 200_000):
        g = outside[some]
        with_each = linked(g[:, None], order, cov[g][:, order])
        np.logical_or.at(links, run[g], np.logical_or.reduceat(with_each, starts, axis=1))
    # Each set takes the number of its first group.
    _, first, part = np.unique(components(links | links.T)[run], True, True)
    part = first[part]
    # Equally large sets are told apart by their rows, then by their precision, never by name.
    merits = [np.bincount(part, weights) for weights in (-variances, sizes, None)]
    return np.asarray(part == np.lexsort(merits)[-1])


def _against_average(
    values: Array, variances: Array, weights: Array, shared: Array, size: float
) -> Array:
    """`shared` is each value's covariance with the weighted sum."""
    total = weights.sum()
    spread = variances - shared * (2 / total) + weights @ shared / total**2
    return _distances(values - weights @ values / total, spread, size)


def _distances(difference: Array, variance: Array, size: float) -> Array:
    """As `z_scores`, without their signs."""
    difference = np.abs(difference)
    return difference * (difference > 1e-7 * size) / np.sqrt(np.maximum(variance, 1e-300))
