"""Each row's posterior of the centred factors, at nodes that follow its own centre and spread."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from semopy_align.estimation.marginal.answers import Answers
from semopy_align.estimation.marginal.modes import CACHED
from semopy_align.estimation.marginal.placement import Cluster, Placement
from semopy_align.support.arrays import Array, chunks

# Of a node's log-weight below the highest. It spares the slow arithmetic of numbers near underflow.
_FLOOR = -30.0


def posteriors(answers: Answers, placement: Placement) -> Iterator[Posterior]:
    """Of all rows, in parts."""
    cost = max(len(x.items) * x.nodes.shape[1] for x in placement.clusters)
    for rows in chunks(answers.cells.shape[1], cost, 3 * CACHED):
        yield Posterior(answers, placement, rows)


class Terms:
    """A cluster's answers in some rows. The last two axes are the rows and the cluster's nodes.

    Attributes:
        maps: (factors, rows, 1 + factors) from the cluster's nodes to its factors.
        logs: (rows, primary nodes) the answers' log-likelihood given the primary factors.
        shares: Of the specific factor's posterior given those.
    """

    def __init__(
        self, a: Answers, placement: Placement, cluster: Cluster, rows: slice, limits: Array
    ) -> None:
        self.cluster = cluster
        self.maps = placement.maps[:, :, rows][
            np.ix_(cluster.factors, np.r_[0, 1 + cluster.factors])
        ]
        self.maps = self.maps.swapaxes(1, 2)
        responses = np.tensordot(a.loadings[np.ix_(cluster.items, cluster.factors)], self.maps, 1)
        left = np.array([-responses, -responses])
        left[..., 0] += limits[:, cluster.items]
        self.intervals = a.link.intervals(self._at_nodes(left))
        self.logs = np.log(self.intervals.probability).sum(axis=0)
        self.shares = np.ones(1, cluster.nodes.dtype)
        if len(cluster.factors) > placement.primary:
            joint = self.logs - np.square(self.factors[-1]) / 2
            joint = joint.reshape(len(joint), -1, len(cluster.logs)) + cluster.logs
            top = joint.max(axis=2, keepdims=True)
            heights = np.exp(np.maximum(joint - top, _FLOOR))
            totals = heights @ np.ones(len(cluster.logs))
            shares = (heights / totals[:, :, None]).astype(cluster.nodes.dtype)
            self.shares = shares.reshape(len(joint), -1)
            self.logs = np.log(totals) + top[:, :, 0]

    def _at_nodes(self, maps: Array) -> Array:
        nodes = self.cluster.nodes
        values = maps.astype(nodes.dtype).reshape(-1, len(nodes)) @ nodes
        return np.asarray(values.reshape(*maps.shape[:-1], nodes.shape[1]))

    @cached_property
    def factors(self) -> Array:
        return self._at_nodes(self.maps)

    def mean(self, values: Array) -> Array:
        """Given the primary factors."""
        return values if self.shares.ndim == 1 else self.cluster.sums(values * self.shares)


class Posterior:
    """Of some rows.

    Attributes:
        logl: (rows,)
        shares: (rows, primary nodes)
    """

    def __init__(self, answers: Answers, placement: Placement, rows: slice) -> None:
        self.rows, self._count = rows, len(placement.maps)
        limits = answers.limits(rows)
        self.terms = [
            Terms(answers, placement, cluster, rows, limits) for cluster in placement.clusters
        ]
        maps = placement.maps[: placement.primary, : 1 + placement.primary, rows].swapaxes(1, 2)
        self._primary = maps[..., :1] + maps[..., 1:] @ placement.rule.nodes
        joint = sum(terms.logs for terms in self.terms) + placement.rule.logs
        joint -= np.square(self._primary).sum(axis=0) / 2
        top = joint.max(axis=1, keepdims=True)
        heights = np.exp(np.maximum(joint - top, _FLOOR))
        total = heights.sum(axis=1, keepdims=True)
        self.shares = heights / total
        self.logl = (top + np.log(total))[:, 0] + placement.volumes[rows]

    @cached_property
    def specific(self) -> list[Terms]:
        return [x for x in self.terms if len(x.cluster.factors) > len(self._primary)]

    @cached_property
    def means(self) -> Array:
        """(factors, rows, primary nodes) of all factors, given the primary ones."""
        means = np.zeros((self._count, *self.shares.shape))
        means[: len(self._primary)] = self._primary
        for terms in self.specific:
            means[terms.cluster.factors[-1]] = terms.mean(terms.factors[-1])
        return means

    def moments(self, weights: Array) -> Array:
        """(2, k, rows) the means and variances of `weights` (k, factors) @ the factors."""
        values = np.tensordot(weights, self.means, 1)
        means = (values * self.shares).sum(axis=2)
        variances = (np.square(values - means[:, :, None]) * self.shares).sum(axis=2)
        left = np.ones(self.means.shape[:2])
        left[: len(self._primary)] = 0.0
        for terms in self.specific:
            k = terms.cluster.factors[-1]
            spread = terms.mean(np.square(terms.factors[-1])) - np.square(self.means[k])
            left[k] = (spread * self.shares).sum(axis=1)
        return np.array([means, variances + np.square(weights) @ left])
