"""Ordered items given the factors, when each person has loadings and thresholds of their own.

All arrays end in an axis of people. Derivatives are those of the log probability at given factors.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from semopy_align.estimation.marginal.links import LINKS, Intervals
from semopy_align.estimation.shared.probabilities import FAR, TINY
from semopy_align.parameters.layout import PATH
from semopy_align.parameters.moderated import ModeratedTable
from semopy_align.support.arrays import Array

# Logits are cut off here, so that products of their exponentials stay finite.
_LARGEST = 100.0


class OrderedBlock:
    """Where the ordered items' parameters stand.

    Attributes:
        thresholds: By item, then ascending. `threshold_row` is their item among the ordered ones.
        first, counts: (items,) where each item's thresholds begin, and how many it has.
        paths: Intercepts and loadings. `path_source` is 0 for an intercept or 1 plus the factor.
    """

    def __init__(self, table: ModeratedTable) -> None:
        layout, self.is_logistic = table.layout, table.link == "logit"
        self.items = np.flatnonzero(layout.ordered)
        self.thresholds = np.concatenate([layout.thresholds_of(item) for item in self.items])
        self.threshold_row = np.searchsorted(self.items, layout.row[self.thresholds])
        self.boundary = layout.col[self.thresholds]
        self.first, self.counts = (
            np.flatnonzero(self.boundary == 0),
            np.bincount(self.threshold_row),
        )
        self.paths = np.flatnonzero((layout.kind == PATH) & layout.is_ordered(layout.row))
        self.path_row, source = np.searchsorted(self.items, layout.row[self.paths]), layout.col
        source = np.where(source == layout.constant, 0, source - len(layout.observed) + 1)
        self.path_source = source[self.paths]


class LogisticIntervals:
    """As `Intervals` with the logit link, in a third of the time.

    A probability is F(upper) * (1 - F(lower)) * `width`, where the last does not depend on the
    response, so each response needs a single exp(). The other arguments come from `_logistic`.
    """

    def __init__(self, odds: Array, width: Array, repulsion: Array, responses: Array) -> None:
        growth = np.exp(np.clip(responses, -_LARGEST, _LARGEST))
        self._above, self._below = growth / (growth + odds[0]), odds[1] / (growth + odds[1])
        self._repulsion = repulsion
        self.probability = np.maximum(self._above * self._below * width, TINY)

    @cached_property
    def slopes(self) -> Array:
        slopes = np.empty((2, *self._above.shape))
        np.subtract(self._above, self._repulsion, out=slopes[0])
        np.subtract(self._repulsion, self._below, out=slopes[1])
        return slopes

    @cached_property
    def bends(self) -> Array:
        return self.slopes * np.array([2 * self._above - 1, 1 - 2 * self._below])


def _logistic(limits: Array) -> Callable[[Array], LogisticIntervals]:
    """What all nodes share."""
    lower, upper = limits = np.clip(limits, -2 * _LARGEST, 2 * _LARGEST)
    width = -np.expm1(np.maximum(lower - upper, -_LARGEST))
    return partial(LogisticIntervals, np.exp(limits), width, 1 / width)


class OrderedDensity:
    """The items for some people. Raises LinAlgError if somebody's thresholds are out of order."""

    def __init__(self, block: OrderedBlock, values: Array, y: Array, factors: int) -> None:
        self.block, answers, cuts = block, y[block.items], values[block.thresholds]
        if not (np.diff(cuts, axis=0)[block.boundary[1:] > 0] > 0).all():
            raise np.linalg.LinAlgError
        # Positions among the thresholds, after which come the two open ends.
        upper = block.first[:, None] + np.nan_to_num(answers).astype(int)
        lower = np.where(answers > 0, upper - 1, len(cuts))
        upper = np.where(answers < block.counts[:, None], upper, len(cuts) + 1)
        self.cuts = np.array([lower, upper])
        ends = np.vstack([cuts, np.full((2, cuts.shape[1]), [[-FAR], [FAR]])])
        self._limits = ends[self.cuts, np.arange(cuts.shape[1])][:, :, None]
        self._intervals = _logistic(self._limits) if block.is_logistic else self._normal
        self.weights = np.zeros((len(answers), 1 + factors, values.shape[1]))
        self.weights[block.path_row, block.path_source] = values[block.paths]

    def _normal(self, responses: Array) -> Intervals:
        return LINKS["probit"].intervals(self._limits - responses)

    def at(self, nodes: Array) -> OrderedTerms:
        """`nodes` are (1 + factors, nodes, people), and begin with ones."""
        responses = np.einsum("jfn,fqn->jqn", self.weights, nodes)
        intervals = self._intervals(responses)
        return OrderedTerms(self, nodes, intervals, np.log(intervals.probability).sum(axis=0))

    def expansion(self, point: Array) -> tuple[Array, Array, Array]:
        """The log probability at (1 + factors, people), its slope, and its negative Hessian."""
        terms, loadings = self.at(point[:, None]), self.weights[:, 1:]
        slopes = terms.intervals.slopes.sum(axis=0)[:, 0]
        sharpness = np.maximum(slopes**2 - terms.intervals.bends.sum(axis=0)[:, 0], 0.0)
        return (
            terms.log_density[0],
            -np.einsum("jn,jfn->fn", slopes, loadings),
            np.einsum("jfn,jgn->fgn", loadings * sharpness[:, None], loadings),
        )


@dataclass(frozen=True, eq=False)
class OrderedTerms:
    """The items at the nodes. The limits of `intervals` are (2, items, nodes, people)."""

    density: OrderedDensity
    nodes: Array
    intervals: Intervals | LogisticIntervals
    log_density: Array

    @property
    def parameters(self) -> Array:
        return np.concatenate([self.density.block.thresholds, self.density.block.paths])

    def scores(self, shares: Array | None = None) -> Array:
        """(parameters, nodes, people); with the nodes' `shares`, their mean as the only node."""
        block, slopes = self.density.block, self.intervals.slopes
        pulls = -(slopes[0] + slopes[1])
        if shares is None:
            of_paths = pulls[block.path_row] * self.nodes[block.path_source]
        else:
            means = np.einsum("jqn,fqn->jfn", pulls, self.nodes * shares)
            of_paths = means[block.path_row, block.path_source, None]
            slopes = np.einsum("ejqn,qn->ejn", slopes, shares)[:, :, None]
        of_cuts = np.zeros((len(block.thresholds) + 2, *of_paths.shape[1:]))
        for cuts, of_limit in zip(self.density.cuts, slopes):
            np.put_along_axis(of_cuts, cuts[:, None], of_limit, axis=0)
        return np.concatenate([of_cuts[:-2], of_paths])

    def hessians(self, shares: Array) -> Iterator[tuple[Array, Array]]:
        """For each item, its parameters and their mean Hessian (parameters, parameters, people)."""
        block, (slopes, bends) = self.density.block, (self.intervals.slopes, self.intervals.bends)
        weighted = self.nodes * shares
        by_limits = -np.einsum("ejqn,djqn->edjn", slopes * shares, slopes)
        by_limits[[0, 1], [0, 1]] += np.einsum("ejqn,qn->ejn", bends, shares)
        # By one limit, and by a shift of both.
        shifted = bends - slopes * (slopes[0] + slopes[1])
        crossed = np.einsum("ejqn,fqn->ejfn", shifted, weighted)
        squares = np.einsum(
            "jqn,fgqn->jfgn", shifted[0] + shifted[1], weighted[:, None] * self.nodes
        )
        for item in range(len(block.items)):
            cuts, paths = block.threshold_row == item, block.path_row == item
            # (2, thresholds, people): is it the lower, or the upper limit of the person's answer?
            is_limit = 1.0 * (self.density.cuts[:, [item]] == np.flatnonzero(cuts)[:, None])
            source = block.path_source[paths]
            count = is_limit.shape[1]
            out = np.empty((count + len(source), count + len(source), shares.shape[1]))
            half = np.einsum("edn,dtn->etn", by_limits[:, :, item], is_limit)
            out[:count, :count] = np.einsum("esn,etn->stn", is_limit, half)
            out[:count, count:] = -np.einsum("esn,ekn->skn", is_limit, crossed[:, item, source])
            out[count:, :count] = out[:count, count:].swapaxes(0, 1)
            out[count:, count:] = squares[item, source[:, None], source]
            yield np.concatenate([block.thresholds[cuts], block.paths[paths]]), out
