"""Nodes and weights for standard normal variables, at increasing levels of accuracy.

Up to three variables have a product of Gauss-Hermite rules. More have spheres of nodes at the radii
of a Gauss-Laguerre rule, which each row turns at random (Genz and Monahan, 1999). The error along
the spheres then mostly averages out over the rows.
"""

from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.special import roots_genlaguerre

from semopy_align.estimation.marginal.hermite import hermite
from semopy_align.support.arrays import Array

ROUGH, USUAL, FINEST = 0, 1, 3
MOST_IN_PRODUCT = 3
# By the number of variables and by level: the points for each variable.
_POINTS = {1: (5, 9, 15, 25), 2: (4, 7, 11, 17), 3: (3, 6, 9, 13)}
# Steeper items get more points, up to these numbers, or the spheres of the next level.
_MILD, _MOST_POINTS, _STEEP = 1.2, {1: 250, 2: 60, 3: 20}, 2.2
# In posterior standard deviations.
_REACH = 9.0
# By level and from the inside out: the degree of each sphere's rule, and how often it is turned.
_SPHERES = (
    ((3, 1), (3, 1), (3, 1)),
    ((3, 1), (5, 1), (5, 1), (3, 1)),
    ((5, 1), (7, 1), (7, 1), (5, 1), (3, 1)),
    ((5, 1), (7, 3), (7, 3), (7, 1), (5, 1), (3, 1)),
    ((7, 1), (7, 6), (7, 8), (7, 6), (7, 2), (5, 1), (3, 1), (3, 1)),
)
_ROTATIONS = 1021
# Of rows with the same values: how many share a rotation, and how many rotations they get at most.
_ROWS_IN_COPY, _MOST_COPIES = 4, 200


class Rule(NamedTuple):
    """`nodes` are (variables, nodes). The `logs` of the weights are over the normal density."""

    nodes: Array
    logs: Array


def rule(d: int, level: int, steepness: float) -> Rule:
    """`steepness` is the items' highest probit loading on a posterior standard deviation."""
    if d > MOST_IN_PRODUCT:
        return _spheres(d, level + (steepness > _STEEP))
    points = _POINTS[max(d, 1)][level] * max(steepness / _MILD, 1) ** 2
    return _product(d, round(min(points, _MOST_POINTS[max(d, 1)])))


def _rule(nodes: Array, weights: Array) -> Rule:
    return Rule(nodes, np.log(weights / weights.sum()) + np.square(nodes).sum(axis=0) / 2)


@cache
def _product(d: int, points: int) -> Rule:
    """Without the corners that lie well beyond the last point of one variable."""
    nodes, weights, _ = hermite(points)
    index = np.indices([points] * d).reshape(d, points**d)
    index = index[:, np.square(nodes[index]).sum(axis=0) <= min(nodes[-1] ** 2 + 12, _REACH**2)]
    return _rule(nodes[index], weights[index].prod(axis=0))


@cache
def _spheres(d: int, level: int) -> Rule:
    halves, radial = roots_genlaguerre(len(_SPHERES[level]), d / 2 - 1)
    turns, nodes, weights = iter(rotations(d, 1 + level)), [], []
    for half, weight, (degree, copies) in zip(halves, radial, _SPHERES[level]):
        directions, shares = _sphere(d, degree)
        nodes += [np.sqrt(2 * half) * next(turns) @ directions for _ in range(copies)]
        weights += [weight * shares / (copies * shares.sum())] * copies
    return _rule(np.hstack(nodes), np.concatenate(weights))


def _sphere(d: int, degree: int) -> tuple[Array, Array]:
    """Directions to a cube's faces, corners and edges, exact for polynomials up to the degree.

    For degree 7, the weights would be negative above 8 dimensions.
    """
    axes, corners = np.eye(d), np.array(list(product((1, -1), repeat=d)))
    if d > degree and d % 2 == 0:
        # Half of the corners have the same moments.
        corners = corners[corners.prod(axis=1) > 0]
    edges = [s * a + t * b for a, b in combinations(axes, 2) for s, t in product((1, -1), repeat=2)]
    kinds = np.vstack([axes, -axes]), corners / np.sqrt(d), np.array(edges) / np.sqrt(2)
    each = {3: (1, 0, 0), 5: (1, d**2 / len(corners), 0), 7: (8 - d, d**3 / len(corners), 4)}
    weights = np.repeat(each[degree], [len(kind) for kind in kinds])
    return np.vstack(kinds)[weights > 0].T, weights[weights > 0]


@cache
def rotations(d: int, seed: int = 0) -> Array:
    """(many, d, d) uniformly random, and the same in every run."""
    normal = np.random.default_rng(seed).standard_normal((_ROTATIONS, d, d))
    turns, triangles = np.linalg.qr(normal)
    return np.asarray(turns * np.sign(np.diagonal(triangles, axis1=1, axis2=2))[:, None])


def copy_numbers(kinds: Array) -> Array:
    """Rows of a frequent kind are split into copies, so that their errors also average out.

    With rare symptoms, half of the people can have the same answers.
    """
    order = np.argsort(kinds, kind="stable")
    earlier = np.empty_like(order)
    earlier[order] = np.arange(len(kinds)) - np.searchsorted(kinds[order], kinds[order])
    return earlier // _ROWS_IN_COPY % _MOST_COPIES


def row_rotations(d: int, cells: Array, regressors: Array, copies: Array | int) -> Array:
    """(n, d, d), chosen by each row's values, so that its result depends on no other row."""
    multipliers = np.random.default_rng(0).integers(1, _ROTATIONS, len(cells))
    keys = multipliers @ cells + np.floor(np.sin(regressors).sum(axis=0) * 997).astype(int)
    return rotations(d)[(keys + copies) % _ROTATIONS]
