"""The normal likelihood of items given covariates, with or without missing values.

The complete rows enter through their moments, so only the incomplete ones cost time.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from semopy_align.data.samples import Moments, Sample
from semopy_align.estimation.shared.implied import Directions, Implied
from semopy_align.estimation.shared.incomplete import Filled, IncompleteRows
from semopy_align.support.arrays import Array, chunks, diagonal, positive_definite, transposed

LOG_2PI = math.log(2 * math.pi)


class NormalData:
    """A sample, with what does not depend on the parameters.

    Attributes:
        xx: The mean products of the covariates and the constant.
        slopes: Of the items on these, in the complete rows.
        cov, complete_xx: The complete rows' part of the residuals' mean products, and of `xx`.
        lacking: The weighted number of missing values.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample, self.n = sample, sample.n
        p = len(sample.together)
        self.xx = self.complete_xx = _products(sample.moments, p)
        share, moments = sample.complete_part
        mean, cov = moments.mean, moments.cov
        slopes, self.lacking = np.zeros((p, len(mean) - p)), 0.0
        if slopes.size:
            # In few complete rows, the covariates may be collinear. Any solution will then do.
            sd = np.sqrt(sample.moments.cov.diagonal()[p:, None])
            scaled = cov[p:, p:] / sd / sd.T, cov[p:, :p] / sd
            solved = np.linalg.solve(*scaled) if sample.complete else np.linalg.lstsq(*scaled)[0]
            slopes = (solved / sd).T
        self.slopes = np.concatenate([slopes, (mean[:p] - slopes @ mean[p:])[:, None]], axis=1)
        self.cov = share * (cov[:p, :p] - slopes @ cov[p:, :p])
        if not sample.complete:
            self.complete_xx = share * _products(moments, p)
            rows, index = sample.require_rows(), sample.incomplete
            self.lacking = float(rows.weights[index] @ np.isnan(rows.y[index]).sum(axis=1))

    @cached_property
    def incomplete(self) -> IncompleteRows | None:
        return None if self.sample.complete else IncompleteRows([self.sample])

    @property
    def together(self) -> Array:
        return self.sample.together

    @property
    def covariate_cov(self) -> Array:
        """Shaped as `xx`, with zeros for the constant."""
        return self.xx - np.outer(self.xx[-1], self.xx[-1])


def _products(moments: Moments, items: int) -> Array:
    centre = np.concatenate([moments.mean[items:], [1.0]])
    xx = centre[:, None] * centre
    xx[:-1, :-1] += moments.cov[items:, items:]
    return xx


class _Normal:
    """The derivatives of the negative log-likelihood; of one group, or of a stack of them.

    Attributes:
        outer, cross: The means of r r' and r x' for the residuals r; expected, if values are
            missing.
    """

    n: Array | float
    xx: Array
    cov: Array
    precision: Array
    outer: Array
    cross: Array
    filled: Filled | None

    def _compare(self, data: NormalData | StackedData, slopes: Array, log_det: Array) -> Array:
        """Set `outer` and `cross`, given the `precision`. Returns the negative log-likelihood."""
        p, off = slopes.shape[-2], data.slopes - slopes
        self.cross = off @ data.complete_xx
        self.outer, self.filled = data.cov + self.cross @ transposed(off), None
        twice = -data.lacking * LOG_2PI
        if data.incomplete:
            self.filled = Filled(data.incomplete, _stack(self.precision), _stack(slopes))
            products = self.filled.products[:, :p].reshape(*slopes.shape[:-1], -1) / self.n
            self.cross += products[..., p:]
            self.outer += products[..., :p]
            twice -= self.filled.log_spread.reshape(log_det.shape)
        twice += data.n * (log_det + p * LOG_2PI + (self.precision * self.outer).sum(axis=(-2, -1)))
        if self.filled:
            self.outer += self.filled.spread.reshape(self.outer.shape) / self.n
        return twice / 2

    def slopes_of_value(self) -> tuple[Array, Array]:
        """The derivatives by the covariances and by the slopes."""
        n, precision = self.n, self.precision
        return n / 2 * (precision - precision @ self.outer @ precision), -n * precision @ self.cross

    def complete_information(self, d: Directions) -> Array:
        """The expected information that the sample would have without missing values."""
        ut, pv = transposed(d.u), self.precision @ d.v
        uv = ut @ pv
        others = transposed(d.v) @ pv + transposed(d.w) @ self.xx @ d.w
        return self.n * ((ut @ self.precision @ d.u) * others + uv * transposed(uv))

    def expected_information(self, d: Directions) -> Array:
        """That of complete rows, in which each pattern's precision lacks its missing items."""
        total = self.complete_information(d)
        if self.filled:
            pu, pv = self.precision @ d.u, self.precision @ d.v
            up, vp = transposed(pu), transposed(pv)
            spread = self.filled.spread.reshape(self.cov.shape)
            half = (up @ spread @ pv) * (vp @ d.u)
            total -= (up @ spread @ pu) * (vp @ d.v + transposed(d.w) @ self.xx @ d.w)
            total -= (up @ d.u) * (vp @ spread @ pv) + half + transposed(half)
            total += self.filled.quadratic_information(_stack(pu), _stack(pv)).reshape(total.shape)
        return total

    def hessian(self, d: Directions) -> Array:
        """The Hessian if the moments were linear in the parameters."""
        pu, pv = self.precision @ d.u, self.precision @ d.v
        up, vp = transposed(pu), transposed(pv)
        uu, uv, vv = up @ d.u, up @ d.v, vp @ d.v
        middle, pull = self.outer - self.cov / 2, self.cross @ d.w
        left = up @ middle
        half = transposed(uv) * (left @ pv + up @ pull) + uu * (vp @ pull)
        total = half + transposed(half) + vv * (left @ pu)
        total += uu * (vp @ middle @ pv + transposed(d.w) @ self.xx @ d.w)
        total *= self.n
        if self.filled:
            total -= self.filled.lost_information(*map(_stack, (pu, pv, d.w))).reshape(total.shape)
        return total

    def derivatives(self, implied: Implied, exact: bool) -> tuple[Array, Array]:
        """As `Objective.derivatives`, if `implied` has this point's moments."""
        slopes = self.slopes_of_value()
        gradient = implied.directions.gradient(*slopes)
        if exact:
            return gradient, self.hessian(implied.directions) + implied.curvature(*slopes)
        return gradient, self.complete_information(implied.directions)


def _stack(matrices: Array) -> Array:
    return matrices if matrices.ndim == 3 else matrices[None]


class NormalPoint(_Normal):
    """The negative log-likelihood at some moments. Raises LinAlgError if `cov` is improper."""

    def __init__(self, data: NormalData, cov: Array, slopes: Array) -> None:
        root, failed = dpotrf(cov, lower=True, clean=True)
        if failed or not np.isfinite(root).all():
            raise np.linalg.LinAlgError
        inverse = dtrtri(root, lower=True)[0]
        self.data, self.cov, self.slopes = data, cov, slopes
        self.n, self.xx, self.precision = data.n, data.xx, inverse.T @ inverse
        self.value = float(self._compare(data, slopes, 2 * np.log(root.diagonal()).sum()))

    @property
    def discrepancy(self) -> float:
        """log|cov| + tr(outer @ precision), as it follows from the `value`."""
        twice = 2 * self.value + self.data.lacking * (1 + LOG_2PI)
        twice += self.filled.log_spread[0] if self.filled else 0.0
        return twice / self.data.n - len(self.cov) * LOG_2PI

    def residuals(self) -> Array:
        """(items + covariates + 1, rows): r, with expectations for missing values, and then x.

        With the rows on the last axis, each operation runs along them.
        """
        rows = self.data.sample.require_rows()
        both = np.concatenate([rows.y.T - np.dot(self.slopes, rows.x.T), rows.x.T])
        if self.filled:
            both[:, self.data.sample.incomplete] = self.filled.both.T
        return both

    def scores(self, d: Directions) -> Array:
        """(rows, parameters): the gradient of each row's log-likelihood."""
        pu, pv = self.precision @ d.u, self.precision @ d.v
        sample, both = self.data.sample, self.residuals()
        scores, constant = np.concatenate([pv, d.w]).T @ both, (d.u * pv).sum(axis=0)[:, None]
        # A few parameters at a time, which stay in the processor's cache.
        for some in chunks(len(scores), sample.n, 50_000):
            scores[some] *= pu.T[some] @ both[: len(pu)]
            scores[some] -= constant[some]
        if self.filled:
            scores[:, sample.incomplete] += self.filled.regained(pu[None], pv[None]).T
        return scores.T


class StackedData:
    """Groups that have the same items, as one `NormalData` with a leading axis."""

    def __init__(self, groups: Sequence[NormalData]) -> None:
        self.n, self.xx, self.complete_xx, self.slopes, self.cov, self.lacking = (
            np.array([getattr(group, name) for group in groups], dtype=float)
            for name in ("n", "xx", "complete_xx", "slopes", "cov", "lacking")
        )
        samples = [group.sample for group in groups]
        self.incomplete = None if all(x.complete for x in samples) else IncompleteRows(samples)


class NormalStack(_Normal):
    """A `NormalPoint` for each of some groups. `value` is infinite where `cov` is improper."""

    def __init__(self, data: StackedData, cov: Array, slopes: Array) -> None:
        proper = positive_definite(cov)
        self.n, self.xx = data.n[:, None, None], data.xx
        self.cov = np.where(proper[:, None, None], cov, np.eye(cov.shape[1]))
        root, sd = np.linalg.cholesky(self.cov), np.sqrt(diagonal(self.cov))
        # Standardized, so that the pivoting does not depend on the items' units.
        inverse = np.linalg.inv(root / sd[:, :, None]) / sd[:, None, :]
        self.precision = transposed(inverse) @ inverse
        value = self._compare(data, slopes, 2 * np.log(diagonal(root)).sum(axis=1))
        self.value, self.slopes = np.where(proper, value, np.inf), slopes

    def point(self, at: int, data: NormalData) -> NormalPoint:
        """That of one group, which has these `data`, without computing it again."""
        one = object.__new__(NormalPoint)
        for name in ("cov", "slopes", "precision", "outer", "cross"):
            setattr(one, name, getattr(self, name)[at])
        one.data, one.n, one.xx, one.value = data, data.n, data.xx, float(self.value[at])
        one.filled = self.filled and self.filled.of_group(at)
        return one
