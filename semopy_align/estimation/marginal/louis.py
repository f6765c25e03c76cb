"""The Hessian of the likelihood at adaptive nodes, by Louis's identity.

Over the likelihood itself, it is the posterior mean of the Hessian given the factors, plus that of
the scores' products.
"""

import numpy as np

from semopy_align.estimation.marginal.answers import Answers
from semopy_align.estimation.marginal.placement import Placement
from semopy_align.estimation.marginal.posteriors import Posterior, Terms
from semopy_align.support.arrays import Array


class GivenPrimary:
    """Some rows' scores given the primary factors. The last axes are rows and primary nodes.

    Attributes:
        cuts: (2, items, rows) the thresholds around each answer.
        slopes: (2, items, ...) by those thresholds.
        specific: For each specific factor, its items and (items, ...) by their loadings on it.
    """

    def __init__(self, answers: Answers, posterior: Posterior) -> None:
        self.cuts = answers.cell_cuts[:, answers.cells[:, posterior.rows]]
        self.slopes = posterior.terms[0].intervals.slopes
        if posterior.specific:
            self.slopes = np.empty((2, len(answers.cells), *posterior.shares.shape))
            for terms in posterior.terms:
                self.slopes[:, terms.cluster.items] = terms.mean(terms.intervals.slopes)
        self.specific = {
            int(x.cluster.factors[-1]): (
                x.cluster.items,
                -x.mean(x.intervals.slopes.sum(axis=0) * x.factors[-1]),
            )
            for x in posterior.specific
        }


class Sums:
    """Weighted sums over the rows, in the order of `Derivatives`.

    Given the primary factors, clusters are independent. So between clusters, the mean product of
    two scores needs only the primary nodes.
    """

    def __init__(self, a: Answers, placement: Placement, wanted: Array) -> None:
        items, self._width = wanted.shape
        self._regressors, self._cut_items = a.regressors, a.cell_items[a.cell_cuts[1] >= 0]
        reached = np.ones_like(wanted)
        for cluster in placement.clusters:
            reached[cluster.items, placement.primary : a.loadings.shape[1]] = False
            reached[cluster.items[:, None], cluster.factors] = True
        self._between = _Products(self._cut_items, wanted & reached, np.arange(items))
        self._within = {
            cluster: _Products(self._cut_items, wanted & reached, cluster.items)
            for cluster in placement.clusters
            if len(cluster.factors) > placement.primary
        }
        self._by_cuts = np.zeros((1 + len(self._cut_items), 1 + self._width))
        self._by_paths = np.zeros((items, self._width, self._width))

    def add(self, posterior: Posterior, given: GivenPrimary, weights: Array) -> None:
        regressors = self._regressors[:, posterior.rows]
        shares = posterior.shares * weights[:, None]
        basis = [*posterior.means, *regressors[:, :, None]]
        self._between.add(given.slopes, given.cuts, basis, shares, given.specific)
        for terms in posterior.terms:
            cluster = terms.cluster
            cuts = given.cuts[:, cluster.items]
            node_shares = shares.astype(terms.shares.dtype).repeat(len(cluster.logs), axis=1)
            node_shares *= terms.shares
            if cluster in self._within:
                for factor, values in zip(cluster.factors, terms.factors):
                    basis[factor] = values
                self._within[cluster].add(terms.intervals.slopes, cuts, basis, node_shares, {})
            self._add_bends(terms, cuts, regressors, node_shares)

    def _add_bends(self, terms: Terms, cuts: Array, regressors: Array, shares: Array) -> None:
        """Within an item, the Hessian and the scores' products add up to the bends."""
        cluster, count = terms.cluster, len(terms.cluster.nodes)
        columns = np.r_[cluster.factors, self._width - len(regressors) : self._width]
        # From the cluster's nodes to 1, the factors and the regressors, in each row.
        maps = np.zeros((len(shares), count, 1 + len(columns)))
        maps[:, 0, 0], maps[:, 0, count:] = 1.0, regressors.T
        maps[:, :, 1:count] = terms.maps.transpose(1, 2, 0)
        squares = (cluster.nodes[:, None] * cluster.nodes).reshape(count**2, -1)
        sums = (terms.intervals.bends * shares).reshape(-1, shares.shape[1]) @ squares.T
        sums = sums.reshape(2, len(cluster.items), len(shares), count, count)

        linear = sums[:, :, :, 0].reshape(-1, len(shares), count).swapaxes(0, 1) @ maps
        picks = np.arange(len(self._by_cuts))[:, None] == 1 + cuts.transpose(2, 0, 1).ravel()
        self._by_cuts[:, np.r_[0, 1 + columns]] += picks @ linear.reshape(-1, linear.shape[2])
        half = (sums[0] + sums[1]).swapaxes(0, 1).reshape(len(shares), -1, count) @ maps[:, :, 1:]
        half = half.reshape(len(shares), len(cluster.items), count, len(columns))
        by_paths = np.tensordot(half, maps[:, :, 1:], ([0, 2], [0, 1]))
        self._by_paths[np.ix_(cluster.items, columns, columns)] += by_paths

    def total(self) -> Array:
        cuts, (items, width, _) = len(self._cut_items), self._by_paths.shape
        total, within = np.zeros((2, cuts + items * width, cuts + items * width))
        for products in (self._between, *self._within.values()):
            total[np.ix_(products.places, products.places)] = products.total
        within[range(cuts), range(cuts)] = self._by_cuts[1:, 0]
        within[:cuts, cuts:] = -np.tile(self._by_cuts[1:, 1:], items)
        within[cuts:, :cuts] = within[:cuts, cuts:].T
        within[cuts:, cuts:] = np.tile(self._by_paths.reshape(-1, width), items)
        owner = np.concatenate([self._cut_items, np.arange(items).repeat(width)])
        return np.where(owner[:, None] == owner, within, total)


class _Products:
    """Sums of the products of some items' scores, which stand at `places` among all.

    Single precision halves their cost, and its error is far below that of the integration.
    """

    def __init__(self, cut_items: Array, wanted: Array, items: Array) -> None:
        cuts = np.flatnonzero((cut_items[:, None] == items).any(axis=1))
        # What belongs to an open end lands in a spare row.
        self._slots, self._first = np.zeros(len(cut_items) + 1, dtype=int), 1 + len(cuts)
        self._slots[cuts] = range(1, self._first)
        column, item = np.nonzero(wanted[items].T)
        self.places = np.concatenate(
            [cuts, len(cut_items) + items[item] * wanted.shape[1] + column]
        )
        self._chosen = [(k, item[column == k]) for k in sorted(set(column.tolist()))]
        self.total = np.zeros((len(self.places),) * 2)

    def add(
        self,
        slopes: Array,
        cuts: Array,
        basis: list[Array],
        shares: Array,
        specific: dict[int, tuple[Array, Array]],
    ) -> None:
        root = np.sqrt(shares)
        scores = np.empty((1 + len(self.places), *shares.shape), np.float32)
        scores[: self._first] = 0.0
        slopes = np.multiply(slopes, root, out=np.empty(slopes.shape, np.float32))
        scores[self._slots[cuts], np.arange(len(shares))] = slopes
        pulls, at = -slopes[0] - slopes[1], self._first
        for k, items in self._chosen:
            target = scores[at : at + len(items)]
            if k in specific:
                members, by_loadings = specific[k]
                target[:] = by_loadings[np.searchsorted(members, items)] * root
            else:
                np.multiply(pulls[items], basis[k].astype(np.float32), out=target)
            at += len(items)
        flat = scores[1:].reshape(len(self.places), -1)
        self.total += flat @ flat.T
