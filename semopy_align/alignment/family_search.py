"""A mixture model that finds families of groups in their aligned item parameters.

In the terms of `mixture.py`, group g of family k has values = profile_k + slopes @ t + differences
+ noise. Its correction t is integrated out, so factor means and variances make no family. The
differences are normal, but for a few outliers with a large SD. Without those, a group with one
unusual item would be a family by itself.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, logsumexp
lazy from scipy.cluster.hierarchy import cut_tree, ward

from semopy_align.alignment.mixture import Linear
from semopy_align.support.arrays import Array, diagonal, ratio, transposed

# In item SDs. The least SD keeps trivial differences between very large groups from counting.
_LEAST_SD, _OUTLIER_SD = 0.02, 0.3
# The SD of the differences and the share of outliers that a search starts from: sparse, and dense.
_FIRST_SPREADS = ((0.03, 0.15), (0.12, 0.01))
_ITERATIONS, _TOLERANCE, _RANDOM_PARTITIONS = 40, 0.1, 20
# The share of outliers of one parameter is shrunk toward that of all, as by this many more groups.
_PRIOR_GROUPS = 4
FEWEST_GROUPS, _SMALLEST_FAMILY = 6, 2


@dataclass(frozen=True, eq=False)
class Mixture:
    """`probabilities` is (groups, families)."""

    probabilities: Array
    bic: float

    @property
    def families(self) -> Array:
        return np.asarray(self.probabilities.argmax(axis=1))

    @property
    def smallest(self) -> int:
        return int(np.bincount(self.families, minlength=self.probabilities.shape[1]).min())


def best_mixture(model: Linear) -> Mixture:
    """The number of families with the lowest BIC. The search ends two numbers after that one."""
    groups, best = len(model.values), mixture_of(model, 1)
    for count in range(2, groups // 3 + 1):
        if count > best.probabilities.shape[1] + 2:
            break
        found = mixture_of(model, count)
        if found.smallest >= _SMALLEST_FAMILY and found.bic < best.bic:
            best = found
    return best


def mixture_of(model: Linear, count: int) -> Mixture:
    """The best of several starts. Those without a family of one group, or of none, come first."""
    information, _ = model.information(np.full(len(model.kinds), _FIRST_SPREADS[1][0] ** 2))
    residuals, whitened = _residuals(model, information)
    found = [
        _maximized(model, residuals, partition, *spread)
        for partition in _partitions(whitened, count)
        for spread in _FIRST_SPREADS
    ]
    return min(found, key=lambda x: (-min(x.smallest, _SMALLEST_FAMILY), x.bic))


def _residuals(model: Linear, information: Array) -> tuple[Array, Array]:
    """The values less what a correction explains; and the same with uncorrelated noise."""
    size = model.values.shape[1]
    explained = model.slopes @ np.linalg.pinv(model.slopes) @ model.values[..., None]
    residuals = model.values - explained[..., 0]
    roots, vectors = np.linalg.eigh(information[:, :size, :size].mean(axis=0))
    return residuals, residuals @ (vectors * np.sqrt(np.maximum(roots, 0.0)))


def _partitions(points: Array, count: int) -> list[Array]:
    """Ward's, and that of k-means if it differs."""
    found = [cut_tree(ward(points), count)[:, 0]]
    random, least = np.random.default_rng(0), _within(points, found[0])
    for _ in range(_RANDOM_PARTITIONS if count > 1 else 0):
        centres = points[random.choice(len(points), count, replace=False)]
        for _ in range(5):
            labels = np.square(points[:, None] - centres).sum(axis=2).argmin(axis=1)
            centres = _centres(points, labels, count)
        if len(np.unique(labels)) == count and (within := _within(points, labels)) < least - 1e-9:
            found, least = [found[0], labels], within
    return found


def _centres(points: Array, labels: Array, count: int) -> Array:
    members = labels == np.arange(count)[:, None]
    return ratio(members @ points, members.sum(axis=1, keepdims=True))


def _within(points: Array, labels: Array) -> float:
    return float(np.square(points - _centres(points, labels, labels.max() + 1)[labels]).sum())


def _maximized(model: Linear, residuals: Array, labels: Array, sd: float, share: float) -> Mixture:
    """By the EM algorithm. The choice of outliers can lower the likelihood, so the best is kept."""
    count, (groups, size), sharing = labels.max() + 1, model.values.shape, model.sharing
    values = np.ma.array(residuals, mask=~model.has[:, :size])
    by_wave = [values[labels == k].reshape(-1, sharing.shape[1]) for k in range(count)]
    profiles = np.array([np.ma.median(x, axis=0).filled(0.0) for x in by_wave])
    variances, shares = np.full((2, len(model.kinds)), [[sd**2], [share]])
    proportions, same_kind = np.bincount(labels) / groups, model.kinds[:, None] == model.kinds
    best, probabilities = -np.inf, np.eye(count)[labels].T
    for iteration in range(_ITERATIONS):
        fit = _group_fits(model, profiles @ sharing.T, variances, shares)
        joint = fit.loglik + np.log(proportions + 1e-300)[:, None]
        each = logsumexp(joint, axis=0)
        weights, gain = np.exp(joint - each), each.sum() - best
        if gain > 0:
            best, probabilities = each.sum(), weights
        if gain < _TOLERANCE and iteration > 2:
            break
        proportions = weights.mean(axis=1)
        score = np.einsum("kg,kgp->kp", weights, fit.score[..., :size]) @ sharing
        inverse = np.linalg.pinv(sharing.T @ fit.precision(weights) @ sharing, 1e-6, hermitian=True)
        profiles = profiles + (inverse @ score[..., None])[..., 0]
        slope, curvature, outliers = np.einsum(
            "kg,xkgd->xd", weights, [fit.score**2 - fit.diagonal, fit.diagonal**2, fit.outliers]
        )
        step = ratio(same_kind @ slope, same_kind @ curvature)
        variances = np.maximum(variances + np.maximum(step, -0.75 * variances), _LEAST_SD**2)
        overall, cells = outliers.sum() / model.has.sum(), model.has.sum(axis=0)
        shares = np.clip((outliers + _PRIOR_GROUPS * overall) / (cells + _PRIOR_GROUPS), 0.002, 0.9)
    free = sharing.shape[1] - model.slopes.shape[2] // model.waves
    # The last factor corrects the penalty for few groups, as the corrected AIC does.
    penalty = (count - 1) * (free + 1) * np.log(groups) * groups / max(groups - count - 1, 1)
    return Mixture(probabilities.T, float(penalty - 2 * best))


class _GroupFits(NamedTuple):
    """Each group as a member of each family. Arrays start with (families, groups).

    Attributes:
        score, diagonal: The score and the information's diagonal, by the differences.
        outliers: The probability that a difference is one.
        plain: (groups, parameters, parameters) the information without outliers.
        removed: (..., outliers, parameters) whose squares the outliers take from it.
    """

    loglik: Array
    score: Array
    diagonal: Array
    outliers: Array
    plain: Array
    removed: Array

    def precision(self, weights: Array) -> Array:
        """(families, parameters, parameters): the weighted sums of the groups' information."""
        rows = np.sqrt(weights)[..., None, None] * self.removed
        rows = rows.reshape(len(rows), -1, self.plain.shape[1])
        return np.tensordot(weights, self.plain, 1) - transposed(rows) @ rows


def _group_fits(model: Linear, profiles: Array, variances: Array, shares: Array) -> _GroupFits:
    """Outliers are taken one at a time, while one is more likely than not.

    The sum over all sets of outliers is taken as if they were independent around that set.
    """
    information, log_determinant = model.information(variances)
    size, extra = model.values.shape[1], _OUTLIER_SD**2
    residuals = model.values - profiles[:, None]
    score = (information[..., :size] @ residuals[..., None])[..., 0]
    loglik = -(log_determinant + (residuals * score[..., :size]).sum(axis=2)) / 2
    loglik += model.has @ np.log1p(-shares)
    left = np.broadcast_to(diagonal(information), score.shape).copy()
    is_open = np.broadcast_to(model.has, score.shape).copy()
    outliers, removed = np.zeros(score.shape), np.zeros((*score.shape[:2], 0, score.shape[2]))
    k, g = np.indices(loglik.shape)
    while True:
        widening = 1 + extra * left
        odds = (extra * score**2 / widening - np.log(widening)) / 2 + logit(shares)
        odds = np.where(is_open, odds, -np.inf)
        j = odds.argmax(axis=2)
        if not (taken := odds[k, g, j] > 0).any():
            break
        row = information[g, j] - np.einsum("kgo,kgod->kgd", removed[k, g, :, j], removed)
        root = np.sqrt(taken * extra / widening[k, g, j])
        row *= root[..., None]
        score = score - row * (root * score[k, g, j])[..., None]
        left -= row**2
        removed = np.concatenate([removed, row[:, :, None]], axis=2)
        cell = k[taken], g[taken], j[taken]
        loglik[taken] += np.logaddexp(0.0, odds[cell])
        outliers[cell], is_open[cell] = expit(odds[cell]), False
    loglik += np.logaddexp(0.0, odds).sum(axis=2)
    plain = information[:, :size, :size]
    return _GroupFits(loglik, score, left, outliers + expit(odds), plain, removed[..., :size])
