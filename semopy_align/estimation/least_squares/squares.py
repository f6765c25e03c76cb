"""The weighted sum of squares at one point, and its derivatives.

Each statistic is a moment of the model times the scale factors of its one or two items. Arrays may
have a leading axis, for several groups whose models have one shape.
"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from semopy_align.estimation.least_squares.first_stage import FirstStage
from semopy_align.estimation.shared.implied import Implied
from semopy_align.parameters.layout import SCALE, THRESHOLD
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array, diagonal, transposed


class Shape:
    """How a group's statistics depend on its parameters.

    Most parameters are thresholds, and each of those moves just one statistic. So derivatives by
    them are kept apart from those by the others.

    Attributes:
        thresholds, scales: Positions in the layout, in the order of the statistics and the items.
        powers: (statistics, items) of each scale factor.
        cuts, others: The positions among the free parameters of thresholds, and of the rest.
        cut_rows: The statistic that each of the `cuts` moves.
    """

    def __init__(self, table: ParameterTable, g: int, stage: FirstStage, delta: bool) -> None:
        layout, present, free = table.layout, table.present[g], np.flatnonzero(table.free[g])
        self.delta, self.ordered = delta, layout.ordered[table.asked[g]]
        self.threshold_items = stage.threshold_items
        self.slope_cells, self.cov_cells = tuple(stage.slope_cells.T), tuple(stage.cov_cells.T)
        self.slope_rows = slice(
            len(stage.threshold_items), len(stage.values) - len(stage.cov_cells)
        )
        self.cov_rows = slice(self.slope_rows.stop, None)
        k = np.flatnonzero(present & (layout.kind == THRESHOLD))
        self.thresholds = k[np.lexsort((layout.col[k], layout.row[k]))]
        k = np.flatnonzero(present & (layout.kind == SCALE))
        self.scales = k[np.argsort(layout.row[k])]
        unit = np.eye(len(self.ordered))
        single = np.concatenate([stage.threshold_items, stage.slope_cells[:, 0]])
        self.powers = np.vstack([unit[single], unit[stage.cov_cells].sum(axis=1)])
        self.cut_rows = np.flatnonzero(table.free[g, self.thresholds])
        self.cuts = np.searchsorted(free, self.thresholds[self.cut_rows])
        self.others, self.size = np.flatnonzero(layout.kind[free] != THRESHOLD), len(free)
        self.is_scale = self.scales[:, None] == free[self.others]

    @staticmethod
    def key(table: ParameterTable, g: int, stage: FirstStage) -> Hashable:
        """Equal for groups of one shape."""
        return table.layout, *(
            x.tobytes() for x in (table.present[g], table.free[g], stage.cov_cells)
        )


class SquaresPoint:
    """`values` are those of all parameters of the layout. `weight` is a matrix or its diagonal.

    Attributes:
        proper: Whether all scale factors exist; nothing else means anything if not.
        factors: The product of each statistic's scale factors.
    """

    def __init__(
        self, shape: Shape, implied: Implied, values: Array, observed: Array, weight: Array
    ) -> None:
        self.shape, self.implied, self.weight = shape, implied, weight
        self.is_diagonal = weight.ndim == observed.ndim
        given = (
            values[..., shape.scales] if shape.delta else diagonal(implied.cov)[..., shape.ordered]
        )
        self.proper = (given > 0).all(axis=-1)
        self._scale = np.ones(implied.cov.shape[:-1])
        self._scale[..., shape.ordered] = np.where(given > 0, given, 1.0) ** (
            1 if shape.delta else -0.5
        )
        self.factors = np.exp(np.log(self._scale) @ shape.powers.T)
        raw = [
            values[..., shape.thresholds] - implied.slopes[..., shape.threshold_items, -1],
            implied.slopes[..., *shape.slope_cells],
            implied.cov[..., *shape.cov_cells],
        ]
        self.statistics = np.concatenate(raw, axis=-1) * self.factors
        self.residuals = self.statistics - observed
        self.pull = self.weighted(self.residuals[..., None])[..., 0]

    def weighted(self, vectors: Array) -> Array:
        """The weight matrix times (statistics, any)."""
        return vectors * self.weight[..., None] if self.is_diagonal else self.weight @ vectors

    @property
    def value(self) -> Array:
        return np.where(self.proper, np.vecdot(self.residuals, self.pull) / 2, np.inf)

    @cached_property
    def _moving(self) -> Implied:
        return self.implied.among(self.shape.others)

    @cached_property
    def _logs(self) -> Array:
        """(items, others): the derivatives of the logarithms of the scale factors."""
        shape, d, scale = self.shape, self._moving.directions, self._scale[..., None]
        if not shape.delta:
            return d.u * d.v * (scale**2 * shape.ordered[:, None] * -1)
        logs = np.zeros(d.u.shape)
        logs[..., shape.ordered, :] = shape.is_scale
        return logs / scale

    @cached_property
    def _slopes(self) -> Array:
        """(statistics, others): the derivatives of the statistics."""
        shape, d = self.shape, self._moving.directions
        (item, column), (i, j) = shape.slope_cells, shape.cov_cells
        slopes = np.empty((*self.statistics.shape, len(shape.others)))
        slopes[..., : shape.slope_rows.start, :] = (-d.u * d.w[..., -1:, :]).take(
            shape.threshold_items, -2
        )
        slopes[..., shape.slope_rows, :] = d.u.take(item, -2) * d.w.take(column, -2)
        of_cov = np.multiply(d.u.take(i, -2), d.v.take(j, -2), out=slopes[..., shape.cov_rows, :])
        of_cov += d.u.take(j, -2) * d.v.take(i, -2)
        slopes *= self.factors[..., None]
        slopes += self.statistics[..., None] * (shape.powers @ self._logs)
        return slopes

    def by_parameters(self, vectors: Array) -> Array:
        """The transposed Jacobian times (statistics, any)."""
        shape, rows = self.shape, self.shape.cut_rows
        out = np.empty((*vectors.shape[:-2], shape.size, vectors.shape[-1]))
        out[..., shape.others, :] = transposed(self._slopes) @ vectors
        out[..., shape.cuts, :] = vectors[..., rows, :] * self.factors[..., rows, None]
        return out

    def jacobian(self) -> Array:
        """(statistics, parameters)"""
        shape = self.shape
        out = np.zeros((*self.statistics.shape, shape.size))
        out[..., shape.others] = self._slopes
        out[..., shape.cut_rows, shape.cuts] = self.factors[..., shape.cut_rows]
        return out

    @cached_property
    def information(self) -> Array:
        """The Hessian without the second derivatives of the statistics."""
        information = self._hessian(False)
        information.flags.writeable = False
        return information

    def derivatives(self, exact: bool) -> tuple[Array, Array]:
        gradient = self.by_parameters(self.pull[..., None])[..., 0]
        return gradient, self._hessian(True) if exact else self.information

    def _hessian(self, exact: bool) -> Array:
        shape, weighted = self.shape, self.weighted(self._slopes)
        cuts, others, rows = shape.cuts, shape.others, shape.cut_rows
        inner, cross = transposed(self._slopes) @ weighted, weighted.take(rows, -2)
        if exact:
            by_item = shape.powers.T * self.pull[..., None, :]
            inner += self._second_order(by_item)
            cross += transposed(by_item.take(rows, -1)) @ self._logs
        slopes = self.factors[..., None, rows]
        out, cross = (
            np.zeros((*inner.shape[:-2], shape.size, shape.size)),
            transposed(cross) * slopes,
        )
        out[..., others[:, None], others] = inner
        out[..., others[:, None], cuts] = out.swapaxes(-1, -2)[..., others[:, None], cuts] = cross
        if self.is_diagonal:
            out[..., cuts, cuts] = self.weight[..., rows] * slopes[..., 0, :] ** 2
        else:
            weight = self.weight[..., rows[:, None], rows]
            out[..., cuts[:, None], cuts] = transposed(slopes) * weight * slopes
        return out

    def _second_order(self, by_item: Array) -> Array:
        """(others, others): the statistics' second derivatives, weighted by their `pull`."""
        shape, logs, by_raw = self.shape, self._logs, self.pull * self.factors
        by_logs = by_item * self.statistics[..., None, :]
        by_log = by_logs.sum(axis=-1)
        moved = by_item @ self._slopes - by_logs @ shape.powers @ logs / 2
        half = transposed(logs) @ (moved + by_log[..., None] * logs * (-0.5 if shape.delta else 1))
        by_cov, by_slopes = np.zeros(self.implied.cov.shape), np.zeros(self.implied.slopes.shape)
        by_cov[..., *shape.cov_cells] = by_raw[..., shape.cov_rows] / 2
        by_cov += transposed(by_cov).copy()
        by_slopes[..., *shape.slope_cells] = by_raw[..., shape.slope_rows]
        first = shape.slope_rows.start
        by_slopes[..., -1] -= by_raw[..., :first] @ shape.powers[:first]
        if not shape.delta:
            items = np.arange(len(shape.ordered))
            by_cov[..., items, items] -= shape.ordered * by_log * self._scale**2 / 2
        return half + transposed(half) + self._moving.curvature(by_cov, by_slopes)

    def beside_covariances(self) -> Array:
        """The gradient, less the part that goes through the model's own covariances."""
        shape, pull, rows = self.shape, self.pull.copy(), self.shape.cov_rows
        pull[rows] = 0.0
        gradient = self.by_parameters(pull[:, None])[:, 0]
        by_log = (self.pull * self.statistics)[rows] @ shape.powers[rows]
        gradient[shape.others] += by_log @ self._logs
        return gradient
