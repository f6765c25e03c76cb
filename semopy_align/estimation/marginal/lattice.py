"""The likelihood of ordered answers, integrated over normal factors on an even lattice.

The rule is the trapezoid's. For smooth integrands its error falls like exp(-2 pi^2 sd^2 / step^2),
and, unlike adaptive Gauss-Hermite rules, it does so too for the skewed posterior of somebody who
always gives the top answer. The step follows the narrowest posterior that the loadings allow.
All rows share the nodes, so each category's probability is computed once for each node.
"""

import math
from collections.abc import Iterator

import numpy as np

from semopy_align.estimation.marginal.answers import Answers, Derivatives
from semopy_align.estimation.marginal.cells import CellSums
from semopy_align.estimation.marginal.links import Intervals
from semopy_align.support.arrays import Array, chunks

# By the number of factors: the step in posterior, and the reach in prior standard deviations.
_STEP = (1.0, 1.1, 1.35, 1.55)
_REACH = (1.0, 8.0, 6.5, 5.8)
# Past this many nodes the step grows instead.
_MOST_NODES, _COARSEST_STEP = 100_000, 2.0
# Derivatives leave out the nodes that hold less than this share of a row's posterior.
_NEGLIGIBLE = (1e-10, 1e-10, 1e-8, 5e-8)
# Sums over pairs of cells grow with the square of this.
_MOST_CELLS = 600
# In prior standard deviations: nodes beyond this matter to few rows.
_REMOTE = 3.8
# A rough lattice, good for a start: the factors on the step and on the reach.
_ROUGH = 1.5, 0.75


class LatticeIntegral:
    """Raises LinAlgError if the loadings are far too high for a lattice that fits in memory.

    Attributes:
        logl: (n,) each row's log-likelihood.
        coarse: The limit on the nodes has made the step too long to be trusted.
    """

    def __init__(self, answers: Answers, rough: bool = False) -> None:
        self.answers = answers
        self.logl = np.empty(answers.cells.shape[1])
        self._parts = list(_neighbourhoods(answers, np.arange(len(self.logl)), rough))
        for part in self._parts:
            for rows, _, _, logl in part.posteriors():
                self.logl[rows] = logl
        self.coarse = any(part.step > _COARSEST_STEP for part in self._parts)

    def derivatives(self, weights: Array, wanted: Array) -> Derivatives:
        """By Louis's identity: the mean Hessian given the factors, plus the scores' variance."""
        a = self.answers
        alike = not np.ptp(a.regressors, axis=1).any()
        if alike and len(a.cell_items) <= min(len(weights) / 2, _MOST_CELLS):
            scores, second = self._by_cells(weights)
        else:
            scores, second = self._by_rows(weights)
        return Derivatives(scores, second - (scores.T * weights) @ scores)

    def _by_cells(self, weights: Array) -> tuple[Array, Array]:
        """For rows with one prior, whose terms at a node depend on their answers alone."""
        a, (lattice,) = self.answers, self._parts
        sums = CellSums(a.cells, a.cell_items, a.cell_cuts, len(a.centres), weights)
        for nodes, intervals, rows, shares in lattice.slabs(self.logl):
            sums.add(nodes, intervals, rows, shares)
        return sums.by_parameters(a.regressors[:, 0])

    def _by_rows(self, weights: Array) -> tuple[Array, Array]:
        """The scores, and the weighted sum of the likelihoods' Hessians, each over its own."""
        a = self.answers
        items, cuts = len(a.cells), a.cell_cuts.max() + 1
        width = len(a.centres) + len(a.regressors)
        size = cuts + items * width
        scores, (products, curvature) = np.empty((len(weights), size)), np.zeros((2, size, size))
        for lattice in self._parts:
            table = lattice.term_table()
            for rows, counts, node, share in lattice.likely(size):
                row, first = np.repeat(rows, counts), np.cumsum(counts) - counts
                basis = lattice.nodes.take(node, axis=1) - a.centres.take(row, axis=1)
                basis = np.vstack([basis, a.regressors.take(row, axis=1)])
                root = np.sqrt(share * weights[row])
                slopes, bends = lattice.terms(table, row, node)
                slopes *= root
                bends *= root**2

                # The scores given the factors. What belongs to an open end lands in a spare row.
                cut = a.cell_cuts[:, a.cells[:, rows]]
                given = np.zeros((1 + size, len(row)))
                place = np.repeat((1 + cut) * len(row), counts, axis=2)
                place += np.arange(len(row))
                given.reshape(-1)[place.ravel()] = slopes.ravel()
                given = given[1:]
                by_response = -(slopes[0] + slopes[1])[:, None]
                np.multiply(by_response, basis, out=given[cuts:].reshape(items, width, -1))
                products += given @ given.T
                given *= share / root
                scores[rows] = np.add.reduceat(given, first, axis=1).T

                # Within an item, the Hessian and the scores' products add up to the bends.
                sums = [np.add.reduceat(bends * z, first, axis=2) for z in basis[: len(a.centres)]]
                plain = np.add.reduceat(bends, first, axis=2)
                sums += [plain * w for w in a.regressors[:, rows]]
                totals = [np.bincount(1 + cut.ravel(), x.ravel(), 1 + cuts) for x in (plain, *sums)]
                curvature[range(cuts), range(cuts)] += totals[0][1:]
                curvature[:cuts, cuts:] -= np.tile(np.transpose(totals)[1:, 1:], items)
                squares = (bends[0] + bends[1]) @ (basis[:, None] * basis).reshape(width**2, -1).T
                curvature[cuts:, cuts:] += np.tile(squares.reshape(-1, width), items)
        curvature[cuts:, :cuts] = curvature[:cuts, cuts:].T
        owner = np.concatenate([a.cell_items[a.cell_cuts[1] >= 0], np.arange(items).repeat(width)])
        return scores, np.where(owner[:, None] == owner, curvature, products)


def lattice_moments(answers: Answers, weights: Array) -> Array:
    """(2, k, n) the posterior means and variances of `weights` (k, factors) @ centred factors."""
    out = np.empty((2, len(weights), answers.cells.shape[1]))
    for lattice in _neighbourhoods(answers, np.arange(out.shape[2]), rough=False):
        middle = lattice.nodes.mean(axis=1, keepdims=True)
        values = weights @ (lattice.nodes - middle)
        for rows, heights, total, _ in lattice.posteriors():
            means = values @ heights.T / total
            out[0][:, rows] = means + weights @ (middle - answers.centres[:, rows])
            out[1][:, rows] = values**2 @ heights.T / total - means**2
    return out


def _neighbourhoods(answers: Answers, rows: Array, rough: bool) -> Iterator[_Lattice]:
    """Rows whose priors lie far apart gain nothing from sharing nodes."""
    centres = answers.centres[:, rows]
    extent = np.ptp(centres, axis=1)
    if extent.max(initial=0) <= 2 * _REACH[len(centres)]:
        yield _Lattice(answers, rows, rough)
        return
    widest = centres[extent.argmax()]
    low = widest < widest.min() + extent.max() / 2
    yield from _neighbourhoods(answers, rows[low], rough)
    yield from _neighbourhoods(answers, rows[~low], rough)


class _Lattice:
    """Nodes (factors, nodes) that cover the priors of some rows."""

    def __init__(self, answers: Answers, rows: Array, rough: bool) -> None:
        self._answers, self._rows = answers, rows
        self.nodes, self._log_volume, self.step = _nodes(answers, answers.centres[:, rows], rough)
        self._offsets = answers.direct @ answers.regressors
        self._responses = answers.loadings @ self.nodes
        # An item with a direct effect has other probabilities in each row.
        self._varies = np.ptp(self._offsets[:, rows], axis=1) > 0

    def _tables(self) -> Iterator[tuple[slice, Intervals]]:
        """Some cells at all nodes; valid for the items without direct effects."""
        a = self._answers
        responses = self._responses + self._offsets[:, self._rows[:1]]
        for part in chunks(len(a.cell_items), responses.shape[1], budget=50_000):
            limits = a.cell_limits[:, part, None] - responses[a.cell_items[part]]
            yield part, a.link.intervals(limits)

    def posteriors(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """In parts: rows, their posteriors' heights (rows, nodes) and sums, and log-likelihoods."""
        a, middle = self._answers, self.nodes.mean(axis=1, keepdims=True)
        nodes = self.nodes - middle
        logs = (np.log(intervals.probability) for _, intervals in self._tables())
        table = np.vstack([*logs, nodes, -(nodes**2).sum(axis=0) / 2])
        # Few enough rows to stay in the processor's cache, yet enough to pay for reading the table.
        for part in chunks(len(self._rows), min(nodes.shape[1], 5_000), budget=100_000):
            rows = self._rows[part]
            centres = a.centres[:, rows] - middle
            picks = np.zeros((len(rows), len(table)))
            picks[np.arange(len(rows)), a.cells[:, rows][~self._varies]] = 1.0
            picks[:, len(a.cell_items) : -1], picks[:, -1] = centres.T, 1.0
            joint = picks @ table
            for item in np.flatnonzero(self._varies):
                limits = a.cell_limits[:, a.cells[item, rows]] - self._offsets[item, rows]
                joint += np.log(
                    a.link.intervals(limits[:, :, None] - self._responses[item]).probability
                )
            top = joint.max(axis=1, keepdims=True)
            joint -= top
            # The floor spares exp() its slow path for results that underflow.
            np.exp(np.maximum(joint, -100.0, out=joint), out=joint)
            total = joint.sum(axis=1)
            logl = top[:, 0] + np.log(total) - (centres**2).sum(axis=0) / 2 + self._log_volume
            yield rows, joint, total, logl

    def slabs(self, logl: Array) -> Iterator[tuple[Array, Intervals, Array, Array]]:
        """For rows with one prior, in parts: centred nodes, all cells at those nodes, the rows to
        which they matter, and their shares (rows, nodes) of those rows' posteriors.
        """
        a, least = self._answers, _NEGLIGIBLE[len(self.nodes)]
        picks = np.zeros((len(logl), len(a.cell_items) + 2))
        picks[np.arange(len(logl)), a.cells] = 1.0
        picks[:, -2], picks[:, -1] = 1.0, self._log_volume - logl
        centred = self.nodes - a.centres[:, :1]
        # By shell and orthant, so that most parts can leave out most rows.
        order = np.lexsort([*(centred > 0), (centred**2).sum(axis=0) > _REMOTE**2])
        for part in chunks(len(order), min(len(logl), 5_000), budget=200_000):
            nodes = centred[:, order[part]]
            responses = self._responses[:, order[part]] + self._offsets[:, :1]
            intervals = a.link.intervals(a.cell_limits[:, :, None] - responses[a.cell_items])
            prior = -(nodes**2).sum(axis=0) / 2
            shares = picks @ np.vstack([np.log(intervals.probability), prior, np.ones_like(prior)])
            rows = np.flatnonzero(shares.max(axis=1) > math.log(least))
            shares = shares[rows]
            np.exp(np.maximum(shares, -100.0, out=shares), out=shares)
            shares *= shares > least
            yield nodes, intervals, rows, shares

    def likely(self, width: int) -> Iterator[tuple[Array, ...]]:
        """In parts: rows, how many nodes matter to each, those nodes, and their shares."""
        for rows, posterior, total, _ in self.posteriors():
            posterior /= total[:, None]
            matters = posterior > _NEGLIGIBLE[len(self.nodes)]
            cost = width * int(matters.sum()) // len(rows)
            for part in chunks(len(rows), cost, budget=200_000):
                kept = np.flatnonzero(matters[part])
                counts = np.bincount(kept // matters.shape[1])
                yield rows[part], counts, kept % matters.shape[1], posterior[part].take(kept)

    def term_table(self) -> Array:
        """(2, 2, cells * nodes) for `terms`. It can be large, so it is not kept."""
        table = np.empty((2, 2, len(self._answers.cell_items), self.nodes.shape[1]))
        for part, intervals in self._tables():
            table[0, :, part], table[1, :, part] = intervals.slopes, intervals.bends
        return table.reshape(2, 2, -1)

    def terms(self, table: Array, row: Array, node: Array) -> Array:
        """The `slopes` and `bends` of the rows' answers at their nodes, (2, 2, items, cases)."""
        a, cells = self._answers, self._answers.cells.take(row, axis=1)
        out = table.take(cells * self.nodes.shape[1] + node, axis=2)
        for item in np.flatnonzero(self._varies):
            response = self._responses[item, node] + self._offsets[item, row]
            intervals = a.link.intervals(a.cell_limits[:, cells[item]] - response)
            out[:, :, item] = intervals.slopes, intervals.bends
        return out


def prior_nodes(answers: Answers) -> tuple[Array, Array]:
    """Nodes (factors, nodes) of the centred factors, and their weights under the prior."""
    nodes = _nodes(answers, np.zeros((len(answers.centres), 1)), rough=False)[0]
    weights = np.exp(-(nodes**2).sum(axis=0) / 2)
    return nodes, weights / weights.sum()


def _nodes(answers: Answers, centres: Array, rough: bool) -> tuple[Array, float, float]:
    """The nodes around the centres, log(a node's volume / (2 pi)^(d / 2)), and the step."""
    d, loadings = len(centres), answers.loadings
    precision, axes = np.linalg.eigh(np.eye(d) + answers.link.sharpness * loadings.T @ loadings)
    # Where the answers tell little, all posteriors are alike and their errors would add up.
    precision += 0.8 + answers.link.roughness * np.square(loadings @ axes).max(axis=0)
    along = axes.T @ centres
    middle, half = (along.max(axis=1) + along.min(axis=1)) / 2, np.ptp(along, axis=1) / 2
    ball = math.pi ** (d / 2) / math.gamma(d / 2 + 1)
    in_unit_steps = ball * np.prod((_REACH[d] + half) * np.sqrt(precision))
    step = max(_STEP[d], (in_unit_steps / _MOST_NODES) ** (1 / max(d, 1)))
    if not step <= 5 * _COARSEST_STEP:
        raise np.linalg.LinAlgError
    spacing, reach = step / np.sqrt(precision), _REACH[d]
    if rough:
        spacing, reach = spacing * _ROUGH[0], reach * _ROUGH[1]
    counts = ((reach + half) / spacing).astype(int)
    shape = tuple(2 * counts + 1)
    grid = (np.indices(shape).reshape(d, math.prod(shape)).T - counts) * spacing
    grid = grid[np.square(np.maximum(np.abs(grid) - half, 0)).sum(axis=1) <= reach**2]
    return axes @ (grid + middle).T, float(np.log(spacing / math.sqrt(2 * math.pi)).sum()), step
