"""The covariance of C2's margins in one complete row, under the model."""

import numpy as np
from scipy.special import ndtri
lazy from scipy.stats import qmc

from semopy_align.estimation.marginal.lattice import prior_nodes
from semopy_align.estimation.marginal.margins import Margins
from semopy_align.support.arrays import Array, chunks
from semopy_align.support.limits import MAX_LATTICE_FACTORS

_SOBOL_PAIRS = 2048


def margin_covariance(margins: Margins) -> Array:
    """Covariates count as random. What they add lies nearly along the moves of the parameters,
    which C2 leaves out."""
    m, a = margins, margins.answers
    nodes, all_weights, rows = _nodes(margins)
    cuts, items = len(m.item), len(m.member)
    odd = 2 * (np.arange(cuts) - np.searchsorted(m.item, m.item)) + 1
    # Each item's margins with other scores, and those scores.
    pairs = [np.flatnonzero((m.first == j) | (m.second == j)) for j in range(items)]
    partners = [m.first[shared] + m.second[shared] - j for j, shared in enumerate(pairs)]
    mean, products = np.zeros(m.size), np.zeros((m.size, m.size))
    for part in chunks(len(all_weights), m.size):
        weights = all_weights[part]
        responses = a.loadings @ nodes[:, part] + a.offsets(rows[part])
        above = a.link.cdf(responses[m.item] - m.cuts[:, None])
        ranks = m.member @ above
        scores = (ranks - m.centre[:, None]) / m.sd[:, None]
        scores = np.vstack([scores, m.scores[items:, rows[part]]])
        spread = np.zeros(scores.shape)
        spread[:items] = (m.member * odd @ above - ranks**2) / m.sd[:, None] ** 2
        given = np.vstack([above, scores[m.first] * scores[m.second]])
        mean += given @ weights
        given *= np.sqrt(weights)
        products += given @ given.T

        # Given the factors, items are independent, but margins that share an item covary.
        each = np.arange(cuts, m.size)
        products[each, each] += (spread * weights @ spread.T)[m.first, m.second]
        for j in range(items):
            item_cuts, places = np.flatnonzero(m.member[j]), cuts + pairs[j]
            shares, others = above[item_cuts], scores[partners[j]]
            both = np.minimum(shares[:, None], shares) - shares[:, None] * shares
            products[np.ix_(item_cuts, item_cuts)] += both @ weights
            crossed = both.sum(axis=1) * weights @ others.T / m.sd[j]
            products[np.ix_(item_cuts, places)] += crossed
            products[np.ix_(places, item_cuts)] += crossed.T
            products[np.ix_(places, places)] += others * (spread[j] * weights) @ others.T
    return products - np.outer(mean, mean)


def _nodes(margins: Margins) -> tuple[Array, Array, Array]:
    """Values (factors, nodes) of the centred factors, their weights, and a row for each."""
    a = margins.answers
    factors = a.loadings.shape[1]
    if factors <= MAX_LATTICE_FACTORS and len(margins.scores) == len(margins.member):
        nodes, weights = prior_nodes(a)
        return nodes, weights, np.zeros(len(weights), dtype=int)
    points = qmc.Sobol(factors + 1, rng=0).random(_SOBOL_PAIRS).T
    nodes = ndtri(points[:-1])
    nodes = np.linalg.solve(np.linalg.cholesky(nodes @ nodes.T / _SOBOL_PAIRS), nodes)
    # Sobol's first coordinates are the most even, so they go where the items are steepest.
    nodes = np.linalg.svd(a.loadings)[2].T @ nodes
    order = np.argsort(a.offsets(slice(None)).sum(axis=0), kind="stable")
    below = np.cumsum(margins.counts[order])
    rows = order[np.searchsorted(below, points[-1] * below[-1])]
    return np.hstack([nodes, -nodes]), np.full(2 * len(rows), 0.5 / len(rows)), np.tile(rows, 2)
