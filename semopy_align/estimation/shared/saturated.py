"""The two models of continuous items that a fit is compared with: saturated, and unrelated."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from semopy_align.estimation.shared.normal import NormalData, NormalPoint, NormalStack, StackedData
from semopy_align.support.arrays import Array, diagonal, transposed

_MAX_EM_STEPS = 5_000
# Groups take their steps together until their incomplete rows hold about so many values.
_EM_VALUES = 50_000


def joint_moments(data: NormalData, cov: Array, slopes: Array) -> tuple[Array, Array]:
    """Means and covariances of the items and the covariates, from those given the covariates."""
    p, moments = len(cov), data.sample.moments
    if slopes.shape[1] == 1:
        return slopes[:, 0], cov
    effects = np.vstack([slopes, np.eye(len(data.xx))[:-1]])
    joint = effects[:, :-1] @ moments.cov[p:, p:] @ effects[:, :-1].T
    joint[:p, :p] += cov
    return effects @ data.xx[-1], joint


def srmr(
    saturated: NormalPoint, cov: Array, slopes: Array, with_means: bool, inflation: float = 1.0
) -> float:
    """Over the items and the covariates together, as in lavaan.

    `cov` was fitted to the saturated covariances times `inflation`.
    """
    data, p, model = saturated.data, len(cov), (cov / inflation, slopes)
    (mean, seen), (model_mean, implied) = (
        joint_moments(data, *moments) for moments in ((saturated.cov, saturated.slopes), model)
    )
    variance = seen.diagonal()
    squares = (seen - implied) ** 2 / variance / variance[:, None]
    squares[:p, :p] *= data.together
    # Each pair of variables stands twice in the matrix.
    total = (squares.sum() + squares.trace()) / 2
    count = (squares.size + len(squares) - np.count_nonzero(~data.together)) / 2
    if with_means:
        total, count = (
            total + ((mean - model_mean) ** 2 / variance).sum() / inflation,
            count + len(mean),
        )
    return math.sqrt(total / count)


def squared_scores(point: NormalPoint) -> Array:
    """(rows,) the squared length of each complete row's scores along the `Basis`."""
    data, rows = point.data, point.data.sample.require_rows()
    residuals = rows.y.T - np.dot(point.slopes, rows.x.T)
    distance, leverage = np.einsum("in,in->n", point.precision @ residuals, residuals), 0.0
    if len(data.xx) > 1:
        # Centred, since far covariates would make `xx` nearly singular.
        centred = rows.x.T[:-1] - data.xx[:-1, -1:]
        cov = data.sample.moments.cov[len(residuals) :, len(residuals) :]
        leverage = np.einsum("in,in->n", np.linalg.inv(cov) @ centred, centred)
    return (distance**2 + len(residuals)) / 2 + distance * leverage


def saturated_point(data: NormalData) -> NormalPoint | None:
    return saturated_points([data])[0]


def saturated_points(groups: Sequence[NormalData]) -> list[NormalPoint | None]:
    """None for a group whose missing values leave the unrestricted model without a maximum."""
    points, shapes = {}, dict[tuple[int, ...], list[int]]()
    for g, data in enumerate(groups):
        if data.sample.complete:
            points[g] = NormalPoint(data, data.cov, data.slopes)
        else:
            shapes.setdefault(data.slopes.shape, []).append(g)
    for alike in shapes.values():
        sizes = np.array([groups[g].sample.incomplete.size * len(groups[g].cov) for g in alike])
        for batch in np.split(alike, np.flatnonzero(np.diff(sizes.cumsum() // _EM_VALUES)) + 1):
            points |= _by_em({g: groups[g] for g in batch.tolist()})
    return [points.get(g) for g in range(len(groups))]


def _by_em(groups: Mapping[int, NormalData]) -> dict[int, NormalPoint]:
    """The maximum in those groups in which the EM algorithm converges."""
    cov, slopes = map(np.array, zip(*map(_unrelated, groups.values())))
    active, data = np.array(list(groups)), StackedData(list(groups.values()))
    last, last_gain = np.full((2, len(active)), np.inf)
    found: dict[int, NormalPoint] = {}
    for _ in range(_MAX_EM_STEPS):
        try:
            points = NormalStack(data, cov, slopes)
        except np.linalg.LinAlgError:
            apart = [_by_em({g: groups[g]}) for g in active.tolist() if len(active) > 1]
            return found | {g: x for one in apart for g, x in one.items()}
        failed = np.isinf(points.value) | (diagonal(points.precision * cov).max(axis=1) > 1e9)
        value = np.where(failed, 0.0, points.value)
        # Gains fall geometrically, which tells how much is still to come.
        with np.errstate(invalid="ignore"):
            gain = last - value
            done = (gain < 1e-6) & (gain**2 < 1e-9 * (last_gain - gain))
        done |= gain < 1e-14 * np.abs(value)
        for at in np.flatnonzero(done & ~failed).tolist():
            found[int(active[at])] = points.point(at, groups[active[at]])
        last, last_gain, cross = value, gain, transposed(points.cross)
        change = transposed(np.linalg.solve(data.xx, cross))
        cov, slopes = points.outer - change @ cross, slopes + change
        if not (going := ~(done | failed)).any():
            break
        if not going.all():
            state = active, cov, slopes, last, last_gain
            active, cov, slopes, last, last_gain = (x[going] for x in state)
            data = StackedData([groups[g] for g in active.tolist()])
    return found


def _unrelated(data: NormalData) -> tuple[Array, Array]:
    """The covariances and slopes of items that depend on nothing."""
    p, moments = len(data.together), data.sample.moments
    slopes = np.zeros((p, len(data.xx)))
    slopes[:, -1] = moments.mean[:p]
    return np.diag(moments.cov.diagonal()[:p]), slopes


def part_of(data: NormalData, items: Array) -> NormalData:
    """The rows of some items, for a mask over those that the group has."""
    sample = data.sample
    rows, asked = sample.require_rows(), sample.asked.copy()
    asked[asked] = items
    return NormalData(replace(sample, asked=asked, rows=replace(rows, y=rows.y[:, items])))


def baseline_point(data: NormalData, related: Array | None = None) -> NormalPoint:
    """Items that depend on nothing, but for the `related` ones, which covary freely."""
    cov, slopes = _unrelated(data)
    if (
        related is not None
        and related.any()
        and (saturated := saturated_point(part_of(data, related)))
    ):
        cov[np.ix_(related, related)], slopes[related] = saturated.cov, saturated.slopes
    return NormalPoint(data, cov, slopes)
