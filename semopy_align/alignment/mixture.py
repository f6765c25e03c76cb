"""A Gibbs sampler for how much the units' measurement parameters differ.

Unit g has values = common + slopes @ t + differences + noise. Its correction t has a flat prior,
and each difference is normal, with an SD from a grid whose weights are learned. Both are
integrated out, so a sweep draws only the common values, the weights, and each SD.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from semopy_align.support.arrays import Array, chunks, diagonal, transposed

# Finer where dense differences lie: an SD between two classes would be taken for a mix with 0.
VARIANCES = np.array([0, 0.02, 0.04, 0.06, 0.085, 0.12, 0.17, 0.32, 0.64]) ** 2
# Small, so that nearly all differences may have one SD; larger counts make dense ones look sparse.
_PRIOR_COUNTS = np.where(VARIANCES == 0, 1.0, 0.2)
# The items of few units often agree by chance, so a prior that favours exact invariance would make
# their intervals too short. They get this count on every SD, and many units get the counts above.
_COUNT_OF_FEW, _FEW_UNITS, _MANY_UNITS = 0.1, 3, 6
# Sweeps after which rounding error is cleared from the inverse.
_REFRESH = 25
# Differences whose classes are drawn before the others' information is brought up to date.
_BLOCK = 8


@dataclass(frozen=True, eq=False)
class Linear:
    """The model near one metric. Where a unit lacks a parameter, all but `cov` are 0.

    Attributes:
        values: (units, parameters), less their means over the units.
        cov: (units, parameters, parameters), of the noise.
        slopes: (units, parameters, corrections)
        directions: (parameters, differences): what each difference moves. The first are the
            parameters themselves.
        has: (units, differences)
        kinds: (differences,) those of one kind share their weights.
        waves: In a panel, each unit here is a group, with the parameters of these side by side.
    """

    values: Array
    cov: Array
    slopes: Array
    directions: Array
    has: Array
    kinds: Array
    waves: int = 1

    @property
    def sharing(self) -> Array:
        """(parameters, common values)"""
        return np.tile(np.eye(self.values.shape[1] // self.waves), (self.waves, 1))

    def inverse(self, variances: Array) -> tuple[Array, Array]:
        """Of [[cov, slopes], [slopes', 0]], with differences of these variances added to `cov`.

        It is in the coordinates of the differences and the corrections. The second array is the
        log determinant.
        """
        (size, count), extra = self.directions.shape, self.slopes.shape[2]
        directions = self.directions * self.has[:, :size, None]
        root = np.linalg.cholesky(
            self.cov + (directions * variances[..., None, :]) @ transposed(directions)
        )
        log_determinant = 2 * np.log(diagonal(root)).sum(axis=-1)
        for matrix in root.reshape(-1, size, size):
            matrix[:] = dtrtri(matrix.T)[0].T
        whitened = root @ np.concatenate([directions, self.slopes], axis=2)
        inverse = transposed(whitened) @ whitened
        # A wave that a group lacks has no correction.
        core = inverse[..., count:, count:] - np.eye(extra) * ~self.slopes.any(1, keepdims=True)
        border = inverse[..., count:].copy()
        border[..., count:, :] = -np.eye(extra)
        inverse[..., count:] = inverse[..., count:, :] = 0.0
        inverse -= border @ np.linalg.inv(core) @ transposed(border)
        return inverse, log_determinant + np.linalg.slogdet(core)[1]

    def information(self, variances: Array) -> tuple[Array, Array]:
        """With t integrated out: the information on the differences, and the log determinant."""
        inverse, log_determinant = self.inverse(variances)
        return inverse[..., : len(self.kinds), : len(self.kinds)], log_determinant

    def from_medians(self, among: Array) -> Array:
        """The values of the units in the mask `among`, less their medians over those units."""
        size = self.values.shape[1]
        values = np.ma.array(self.values[among], mask=~self.has[among, :size])
        values = values.reshape(-1, size // self.waves)
        return np.ma.filled(values - np.ma.median(values, axis=0), 0.0).reshape(-1, size)


class Given(NamedTuple):
    """What follows from the chains' state. Each array starts with (chains, units).

    Attributes:
        correction, variance: The mean and covariance of t.
        gain: The derivative of that mean by the unit's values.
        score, information: Of the likelihood, by the differences.
        shared: The part of each parameter's difference that the unit shares with its family.
    """

    correction: Array
    variance: Array
    gain: Array
    score: Array
    information: Array
    shared: Array


class Classes:
    """The SD of each difference: `index` (chains, units, differences) is its place on the grid.

    `has` (units, differences) marks those that exist.
    """

    def __init__(
        self, index: Array, has: Array, model: Linear, random: np.random.Generator
    ) -> None:
        self.index, self._has, self._kinds, self._random = index, has, model.kinds, random
        few = np.interp(len(has) * model.waves, [_FEW_UNITS, _MANY_UNITS], [1.0, 0.0])
        self._prior = few * _COUNT_OF_FEW + (1 - few) * _PRIOR_COUNTS

    @property
    def variances(self) -> Array:
        return VARIANCES[self.index] * self._has

    def _weights(self, extra_zeros: float) -> Array:
        """(chains, kinds, grid)"""
        kinds, grid, chains = self._kinds, len(VARIANCES), len(self.index)
        cells = (np.arange(chains)[:, None, None] * (kinds.max() + 1) + kinds) * grid + self.index
        counts = np.bincount(cells[:, self._has].ravel(), None, chains * (kinds.max() + 1) * grid)
        prior = self._prior + extra_zeros * (VARIANCES == 0)
        gammas = self._random.gamma(counts.reshape(chains, -1, grid) + prior)
        return gammas / gammas.sum(axis=2, keepdims=True)

    def redraw(self, information: Array, score: Array, extra_zeros: float) -> tuple[Array, Array]:
        """Draw the weights and each class, and update the information and the score in place.

        A new class subtracts `factor * outer(row, row)` from the information. These updates are
        gathered, and applied as products of matrices.
        """
        weights, shape, count = self._weights(extra_zeros), score.shape, self.index.shape[2]
        inverse, pull = information.reshape(-1, shape[2], shape[2]), score.reshape(-1, shape[2])
        rows, factors = np.empty((len(pull), count, shape[2])), np.empty((len(pull), count, 1))
        variances = self.variances.reshape(-1, count).T.copy()
        classes = self.index.reshape(-1, count)
        for block in chunks(count, 1, _BLOCK):
            done, size = slice(block.start), block.stop - block.start
            earlier = transposed(rows[:, done, block] * factors[:, done]) @ rows[:, done]
            current = np.subtract(inverse[:, block], earlier, out=earlier)
            # The class with the largest probability over exponential noise is a draw.
            noise = self._random.standard_exponential((size, len(VARIANCES), *shape[:2]))
            odds = weights.transpose(1, 2, 0)[self._kinds[block], ..., None] / noise
            odds = np.square(odds, out=odds).reshape(size, len(VARIANCES), -1)
            chosen, found, pulls, mixing = _drawn_in_turn(
                current[..., block], pull[:, block], variances[block], odds
            )
            classes[:, block], factors[:, block, 0] = chosen.T, found.T
            np.matmul(mixing, current, out=rows[:, block])
            pull -= ((found * pulls).T.copy()[:, None] @ rows[:, block])[:, 0]
        for some in chunks(len(pull), inverse[0].size, 30_000):
            inverse[some] -= transposed(rows[some]) @ (rows[some] * factors[some])
        return inverse.reshape(information.shape), pull.reshape(shape)


def _drawn_in_turn(
    information: Array, score: Array, variances: Array, odds: Array
) -> tuple[Array, Array, Array, Array]:
    """The classes of a few differences, each given those before, with the units on the last axis.

    Also each update's factor and score, and the matrices (units, size, size) that turn the rows of
    the information into those of the updates.
    """
    size, units = variances.shape
    # Gauss's elimination on [information, score, identity].
    work = np.zeros((size, 2 * size + 1, units))
    work[:, :size], work[:, size] = information.transpose(1, 2, 0), score.T
    work[np.arange(size), size + 1 + np.arange(size)] = 1.0
    classes, factors = np.empty((size, units), dtype=int), np.empty((size, units))
    for k, row in enumerate(work):
        change = VARIANCES[:, None] - variances[k]
        shrunk = 1 / (1 + change * row[k])
        merit = change * shrunk * row[size] ** 2 + np.log(odds[k] * shrunk)
        classes[k] = merit.argmax(axis=0)
        change = VARIANCES[classes[k]] - variances[k]
        factors[k] = change / (1 + change * row[k])
        reached = slice(k + 1, size + k + 2)
        work[k + 1 :, reached] -= (factors[k] * row[k + 1 : size])[:, None] * row[reached]
    return classes, factors, work[:, size], work[:, size + 1 :].transpose(2, 0, 1).copy()


class Chains:
    """All chains and units move at once.

    The inverse of [[cov, slopes], [slopes', 0]] holds all that is needed with t integrated out.
    It is kept in the coordinates of the differences, where a new class changes it by rank one.
    """

    def __init__(self, model: Linear, count: int, random: np.random.Generator) -> None:
        self._random, self.count, size = random, count, model.values.shape[1]
        excess = self._first_differences(model) ** 2 - 4 * diagonal(model.cov)
        index = np.zeros((count, *model.has.shape), dtype=int)
        index[..., :size] = np.searchsorted(VARIANCES[:-1], excess)
        # Some start where all items differ, so that chains which agree have not merely stuck.
        index[1::2] = np.maximum(index[1::2], 2)
        self._classes = Classes(index, model.has, model, random)
        self.restate(model)

    def _first_differences(self, model: Linear) -> Array:
        return model.from_medians(np.ones(len(model.values), dtype=bool))

    @property
    def variances(self) -> Array:
        return self._classes.variances

    def restate(self, model: Linear) -> None:
        self.model, self._age = model, 0
        self._sharing = model.sharing
        usual = self._sharing.T @ model.slopes.mean(axis=0)
        along = np.linalg.qr(usual.reshape(len(usual), model.waves, -1).sum(axis=1))[0]
        self._absorbed = along @ along.T
        self._inverse = model.inverse(self.variances)[0]

    def sweep(self, extra_zeros: float = 0.0) -> Given:
        """`extra_zeros` add to the prior count of exact invariance."""
        self._age += 1
        if self._age > _REFRESH:
            self.restate(self.model)
        size, count = self.model.directions.shape
        common, shared = self._centres(extra_zeros)
        residuals = self.model.values - common[:, None] - shared
        pull = (self._inverse[..., :size] @ residuals[..., None])[..., 0]
        inverse, pull = self._classes.redraw(self._inverse, pull, extra_zeros)
        self._inverse = inverse
        return Given(
            pull[..., count:],
            -inverse[..., count:, count:],
            inverse[..., count:, :size],
            pull[..., :count],
            inverse[..., :count, :count],
            shared,
        )

    def _precisions(self) -> tuple[Array, Array]:
        """Of each unit's values with t integrated out, and its product with those values."""
        size = self.model.values.shape[1]
        precisions = self._inverse[..., :size, :size]
        return precisions, precisions @ self.model.values[..., None]

    def _centres(self, extra_zeros: float) -> tuple[Array, Array]:
        """A draw of the common values, and of `Given.shared`."""
        return self._common(*self._precisions()), np.zeros((1, 1, 1))

    def _common(self, precisions: Array, weighted: Array) -> Array:
        """(chains, parameters). A move that the corrections would absorb is not made."""
        sharing = self._sharing
        precision = sharing.T @ precisions.sum(axis=1) @ sharing
        precision += self._absorbed * (1e3 * (1 + diagonal(precision).max()))
        noise = self._random.standard_normal((*precision.shape[:2], 1))
        total = sharing.T @ weighted.sum(axis=1)
        drawn = np.linalg.solve(precision, total + np.linalg.cholesky(precision) @ noise)
        return drawn[..., 0] @ sharing.T
