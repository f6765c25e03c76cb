"""Where each row's nodes lie: around the centre of its posterior, and along its spread."""

from dataclasses import dataclass

import numpy as np

from semopy_align.estimation.marginal.answers import Answers
from semopy_align.estimation.marginal.cubature import MOST_IN_PRODUCT, Rule, row_rotations, rule
from semopy_align.estimation.marginal.modes import CACHED, posterior_modes
from semopy_align.support import stacks
from semopy_align.support.arrays import Array, chunks

# In posterior standard deviations: a Newton step after which the mode is near enough.
_LAST_STEP = 0.1
# How far a probit loading or threshold may move before the nodes must be placed again.
_FARTHEST = 0.15


@dataclass(frozen=True, eq=False)
class Cluster:
    """Items that load on one specific factor, or on none.

    Attributes:
        factors: The primary factors, then that specific one.
        nodes: (1 + factors, nodes) ones, then standard values. The specific one varies fastest.
        logs: Of the specific factor's weights.
    """

    items: Array
    factors: Array
    nodes: Array
    logs: Array

    def sums(self, values: Array) -> Array:
        """Over the specific factor's nodes, along the last axis."""
        if len(self.logs) == 1:
            return values
        sums = values.reshape(-1, len(self.logs)) @ np.ones(len(self.logs), values.dtype)
        return sums.reshape(*values.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class Placement:
    """The first `primary` factors are integrated together, and the others one at a time.

    Attributes:
        rule: For the primary factors.
        maps: (factors, 1 + factors, n) from 1 and standard values to the centred factors.
        volumes: (n,) the logarithms of their determinants.
        anchor: The coefficients of the answers that the nodes were placed for.
    """

    primary: int
    rule: Rule
    clusters: list[Cluster]
    maps: Array
    volumes: Array
    anchor: Array

    def suits(self, answers: Answers) -> bool:
        return bool(np.abs(_anchor(answers) - self.anchor).max() <= _FARTHEST)


def _anchor(answers: Answers) -> Array:
    bounded = answers.cell_cuts[1] >= 0
    offsets = answers.offsets(slice(None))
    cuts = answers.cell_limits[1, bounded] - offsets.mean(axis=1)[answers.cell_items[bounded]]
    values = np.concatenate([answers.loadings.ravel(), cuts, offsets.std(axis=1)])
    return np.asarray(np.sqrt(answers.link.sharpness) * values)


def place(answers: Answers, primary: int, level: int) -> Placement:
    count, n = answers.cells.shape
    maps = np.concatenate([_maps(answers, rows) for rows in chunks(n, count, CACHED)], axis=2)
    spreads = np.diagonal(maps[:, 1:])
    # A specific factor, once integrated out, makes its items flatter in the primary ones.
    steep = np.abs(answers.loadings) * np.sqrt(answers.link.sharpness)
    flattened = np.linalg.norm(steep[:, :primary] * spreads.max(axis=0)[:primary], axis=1)
    flattened /= np.sqrt(1 + np.square(steep[:, primary:]).sum(axis=1))
    shared = rule(primary, level, flattened.max())
    nodes = np.vstack([np.ones(len(shared.logs)), shared.nodes]).astype(answers.link.precision)

    # Position 0 stands for no specific factor. An item's other loadings are 0 but for rounding.
    owner, clusters = np.c_[np.full(count, 1e-12), steep[:, primary:]].argmax(axis=1), []
    if len(items := np.flatnonzero(owner == 0)):
        clusters.append(Cluster(items, np.arange(primary), nodes, np.zeros(1)))
    for k in np.unique(owner[owner > 0]) + primary - 1:
        items = np.flatnonzero(owner == k + 1 - primary)
        values, logs = rule(1, level, steep[items, k].max() * spreads[:, k].max())
        crossed = np.vstack([nodes.repeat(len(logs), axis=1), np.tile(values, nodes.shape[1])])
        clusters.append(Cluster(items, np.r_[:primary, k], crossed.astype(nodes.dtype), logs))

    volumes = np.log(spreads).sum(axis=1)
    if primary > MOST_IN_PRODUCT:
        turns = row_rotations(primary, answers.cells, answers.regressors, answers.copies)
        turned = maps[:, 1 : 1 + primary].transpose(2, 0, 1) @ turns
        maps[:, 1 : 1 + primary] = turned.transpose(1, 2, 0)
    return Placement(primary, shared, clusters, maps, volumes, _anchor(answers))


def _maps(a: Answers, rows: slice) -> Array:
    limits = a.limits(rows)
    zeros = np.zeros((a.loadings.shape[1], limits.shape[2]))
    unit = np.eye(len(zeros))[:, :, None] + zeros
    centres, added = posterior_modes(a.link, a.loadings, limits, zeros, unit, zeros, _LAST_STEP)
    root = _covariance_root(unit + added)
    # A skewed posterior is better met at its mean than at its mode. So one more Newton step
    # averages each item's slope and curvature over a standard deviation to either side.
    sd = np.linalg.norm(np.tensordot(a.loadings, root, 1), axis=1)
    responses = a.loadings @ centres + np.array([-sd, sd])
    slopes = a.link.intervals(limits[:, None] - responses).slopes.sum(axis=0)
    bends = np.maximum((slopes[1] - slopes[0]) / (2 * sd + 1e-12), 0.0)
    products = a.loadings.T[:, None] * a.loadings.T
    root = _covariance_root(unit + np.tensordot(products, bends, 1))
    pull = -a.loadings.T @ slopes.mean(axis=0) - centres
    centres += stacks.times(root, stacks.times(root.swapaxes(0, 1), pull))
    return np.concatenate([centres[:, None], root], axis=1)


def _covariance_root(precision: Array) -> Array:
    """Lower triangular, so that each specific factor is placed given the primary ones."""
    root = stacks.cholesky(precision[::-1, ::-1])
    inverse = stacks.forward(root[:, :, None], np.eye(len(root))[:, :, None])
    return inverse.swapaxes(0, 1)[::-1, ::-1]
