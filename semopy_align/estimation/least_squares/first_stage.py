"""The statistics that least squares fits, and their sampling covariance (Muthén, 1984).

Each item is regressed on the covariates; then each pair's residual correlation is estimated with
those regressions held.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, repeat

import numpy as np
from scipy.linalg.lapack import dpotrf

from semopy_align.data.design import Design
from semopy_align.data.samples import Dataset, Rows, Sample
from semopy_align.errors import DataError, listing, note
from semopy_align.estimation.least_squares import pairs
from semopy_align.estimation.least_squares.crosstabs import polychoric_from_tables
from semopy_align.estimation.least_squares.margins import (
    Margin,
    NoSolution,
    OrderedMargin,
    linear_margin,
    probit_margin,
)
from semopy_align.estimation.least_squares.series import Series
from semopy_align.estimation.least_squares.tabled import Steps, tabled_steps
from semopy_align.estimation.shared.checks import by_cause
from semopy_align.support.arrays import Array, chunks, ratio
from semopy_align.support.progress import counted

_NEAR_ONE = 0.99
_ADVICE = {
    "empty": "Half an observation was moved into it, so that correlation is only a rough estimate.",
    "perfect": (
        f"With an absolute value above {_NEAR_ONE}, standard errors and tests may be inaccurate. "
        "Drop one item of the pair, or merge rare categories."
    ),
    "apart": "The model is fitted to the other pairs.",
    "indefinite": "It was fitted as it is. Look for rare categories, near-duplicate items or too "
    "few rows.",
}


@dataclass(frozen=True)
class FirstStage:
    """One group's statistics. Items are numbered among those that the group was asked.

    The latent response of an ordered item has residual variance 1; continuous items keep their
    units.

    Attributes:
        values: (s,) thresholds, then slopes, then covariances.
        root: (m, s); root.T @ root is the sampling covariance of the values. If clusters span
            groups, its rows are the clusters of all groups; otherwise m <= s.
        threshold_items: (t,) the item of each threshold. An item's thresholds ascend, one between
            each pair of neighbouring categories that the group chose.
        slope_cells: (k, 2) item and column of `rows.x`; the constant only for continuous items.
        cov_cells: (c, 2) with i <= j; the diagonal only for continuous items. Pairs that were
            never observed together are left out.
        doubts: For `note_doubts`.
    """

    values: Array
    root: Array
    threshold_items: Array
    slope_cells: Array
    cov_cells: Array
    doubts: Mapping[str, str]

    @property
    def between_items(self) -> Array:
        """The positions of the covariances that are not variances."""
        i, j = self.cov_cells.T
        return len(self.values) - len(i) + np.flatnonzero(i != j)

    def cov(self, items: int, values: Array | None = None) -> Array:
        """The covariances among these or other `values` as a matrix; NaN where there is none."""
        values = self.values if values is None else values
        cov, (i, j) = np.where(np.eye(items), 1.0, np.nan), self.cov_cells.T
        cov[i, j] = cov[j, i] = values[len(values) - len(i) :]
        return cov


def first_stage(dataset: Dataset, g: int, design: Design) -> FirstStage:
    return first_stages(dataset, [g], design)[0]


def first_stages(dataset: Dataset, groups: Sequence[int], design: Design) -> list[FirstStage]:
    each = [dataset.samples[g].require_rows() for g in groups]
    cells = list(map(_pairs_seen, each))
    tabled = tabled_steps(each, cells) if dataset.coding.ordered.all() else repeat(None)
    parts = zip(counted(groups, "Correlations in each group"), cells, tabled)
    return [_stage(dataset, g, design, group_cells, steps) for g, group_cells, steps in parts]


def _pairs_seen(rows: Rows) -> Array:
    """(pairs, 2): the items that at least two rows have together."""
    seen = (~np.isnan(rows.y)).astype(np.float32)
    return np.argwhere(np.triu(seen.T @ seen > 1, 1))


def _stage(
    dataset: Dataset, g: int, design: Design, cells: Array, steps: Steps | None
) -> FirstStage:
    sample = dataset.samples[g]
    rows = sample.require_rows()
    names = np.array(dataset.coding.observed, dtype=object)[sample.asked]
    ordered = dataset.coding.ordered[sample.asked]
    if steps:
        values, influence, filled, threshold_items = steps
        slope_cells = np.argwhere(np.ones((len(names), rows.x.shape[1] - 1)))
        order, variances = np.arange(len(values)), cells[:0, 0]
    else:
        margins = [
            _margin(sample, name, is_ordered, y)
            for name, is_ordered, y in zip(names, ordered, rows.y.T)
        ]
        if ordered.any():
            values, influence, filled = _two_steps(margins, cells, rows)
        else:
            values, influence = _moments(margins, cells, rows)
            filled = np.zeros(len(cells), dtype=bool)
        order, threshold_items, slope_cells, variances = _arrangement(margins, len(cells))

    cov_cells = np.vstack([np.column_stack([variances, variances]), cells])
    values, root = values[order], design.root(g, influence.T)
    if not dataset.spanning:
        root = _reduced(root)
    # lavaan's divisor; clusters and replicates have their own.
    is_simple = rows.cluster is None and rows.replicates is None
    root = root[:, order] * (np.sqrt(sample.n / (sample.n - 1)) if is_simple else 1.0)

    cov = np.where(np.eye(len(names)), 1.0, np.nan)
    cov[tuple(cov_cells.T)] = cov[tuple(cov_cells.T[::-1])] = values[len(values) - len(cov_cells) :]
    doubts = _doubts(cov, cells[filled], names)
    return FirstStage(values, root, threshold_items, slope_cells, cov_cells, doubts)


def _margin(sample: Sample, name: str, is_ordered: bool, y: Array) -> Margin:
    rows = sample.require_rows()
    try:
        return (probit_margin if is_ordered else linear_margin)(y, rows.x, rows.weights)
    except NoSolution as reason:
        raise DataError(
            f"In group {sample.label}, {name} {reason}, so its regression on them has no "
            "solution. Drop a covariate, or merge rare categories or groups."
        ) from None


def _two_steps(margins: Sequence[Margin], cells: Array, rows: Rows) -> tuple[Array, Array, Array]:
    """The margins' parameters and the pairs' covariances, with each row's influence (s, n).

    As in Mplus and lavaan, outer products of scores stand for the derivatives of the scores.
    """
    weights = rows.weights
    ends = np.cumsum([len(margin.values) for margin in margins])
    influence = np.empty((ends[-1] + len(cells), len(weights)))
    marginal, paired = influence[: ends[-1]], influence[ends[-1] :]
    for margin, block in zip(margins, np.split(marginal, ends[:-1])):
        block[:] = _inverse_bread(margin, weights) @ margin.scores.T

    rho, filled, coupling = _correlations(margins, cells, rows, paired)
    information = np.einsum("pn,pn,n->p", paired, paired, weights)
    paired -= coupling @ marginal
    pairs.scale_influence(paired, information)

    continuous = np.array([not isinstance(margin, OrderedMargin) for margin in margins])
    variance = np.where(continuous, [margin.values[-1] for margin in margins], 1.0)
    scale = np.sqrt(variance[cells].prod(axis=1))
    if continuous.any():
        paired *= scale[:, None]
        for item in cells.T:
            share = continuous[item] * rho * scale / (2 * variance[item])
            paired += share[:, None] * marginal[ends[item] - 1]
    return np.concatenate([*(margin.values for margin in margins), rho * scale]), influence, filled


def _inverse_bread(margin: Margin, weights: Array) -> Array:
    unit = np.sqrt(np.diag(margin.information))
    units = np.outer(unit, unit)
    bread = (margin.scores.T * weights) @ margin.scores / units
    # The scores of mean and variance are collinear if a continuous item has only two values.
    if np.linalg.eigvalsh(bread)[0] < 1e-10:
        bread = margin.information / units
    return np.linalg.inv(bread) / units


def _correlations(
    margins: Sequence[Margin], cells: Array, rows: Rows, scores: Array
) -> tuple[Array, Array, Array]:
    """Correlations, which tables were filled, and the Hessian's block of pairs by margins.

    The correlations' scores are written into `scores` (pairs, n).
    """
    ordered = np.array([isinstance(margin, OrderedMargin) for margin in margins])
    cells = np.where(ordered[cells[:, :1]] & ~ordered[cells[:, 1:]], cells[:, ::-1], cells)
    start = _first_guess(margins, rows.weights)[tuple(cells.T)]
    edges = np.cumsum([0, *(len(margin.values) for margin in margins)])
    rho, filled = np.empty(len(cells)), np.zeros(len(cells), dtype=bool)
    coupling = np.zeros((len(cells), edges[-1]))
    polychoric = Series() if rows.x.shape[1] > 1 else polychoric_from_tables
    methods: list[Callable[..., pairs.PairFit]] = [pairs.pearson, pairs.polyserial, polychoric]
    for kind, method in enumerate(methods):
        of_kind = np.flatnonzero(ordered[cells].sum(axis=1) == kind)
        parts = list(chunks(len(of_kind), len(rows.weights), budget=100_000))
        for part in counted(parts, "Batches of pairs"):
            which = of_kind[part]
            sides = ([margins[item] for item in side] for side in cells[which].T)
            fit = method(*sides, rows.weights, start[which])
            rho[which], filled[which], scores[which] = fit.rho, fit.filled, fit.scores
            products = np.multiply(fit.by_margins, fit.scores * rows.weights, out=fit.by_margins)
            for side, items in zip(products, cells[which].T):
                for item in np.unique(items):
                    has = items == item
                    block = (side[:, has] @ margins[item].jacobian).sum(axis=0)
                    coupling[which[has], edges[item] : edges[item + 1]] = block
    return rho, filled, coupling


def _first_guess(margins: Sequence[Margin], weights: Array) -> Array:
    residuals = np.array([margin.residual for margin in margins])
    seen = np.array([margin.seen for margin in margins], dtype=float)
    products = ratio((residuals * weights) @ residuals.T, (seen * weights) @ seen.T)
    return pairs.first_guess(products, np.outer(np.diag(products), np.diag(products)))


def _moments(margins: Sequence[Margin], cells: Array, rows: Rows) -> tuple[Array, Array]:
    """As `_two_steps` for continuous items alone: distribution-free, with the divisor n - 1."""
    weights = rows.weights
    values, influence = [], []
    for margin in margins:
        count = margin.seen.sum()
        values.append(np.append(margin.values[:-1], margin.values[-1] * count / (count - 1)))
        influence.append(np.linalg.solve(margin.information, margin.scores.T))
    residuals = np.array([margin.residual * np.sqrt(margin.values[-1]) for margin in margins])
    both = np.array([margin.seen for margin in margins])[cells].all(axis=1)
    total, count = (both @ weights)[:, None], both.sum(axis=1)
    first, second = (side * both for side in residuals[cells.T])
    products = (first - first @ weights[:, None] / total) * (
        second - second @ weights[:, None] / total
    )
    cov = (products * both) @ weights[:, None] / total
    values.append(cov[:, 0] * count / (count - 1))
    influence.append(both * (products - cov) / total)
    return np.concatenate(values), np.vstack(influence)


def _arrangement(margins: Sequence[Margin], pair_count: int) -> tuple[Array, Array, Array, Array]:
    """The order that sorts the statistics by kind, and the items of the margins' parameters."""
    described = []  # kind (threshold, slope, variance), item, column of x
    for item, margin in enumerate(margins):
        size = len(margin.values)
        if isinstance(margin, OrderedMargin):
            described += [(0, item, 0)] * (margin.categories - 1)
            described += [(1, item, column) for column in range(size - margin.categories + 1)]
        else:
            described += [*((1, item, column) for column in range(size - 1)), (2, item, 0)]
    table = np.array(described)
    kind = table[:, 0]
    order = np.argsort(np.append(kind, np.full(pair_count, 3)), kind="stable")
    return order, table[kind == 0, 1], table[kind == 1, 1:], table[kind == 2, 1]


def _reduced(root: Array) -> Array:
    """A root of the same cross-product with no more rows than columns."""
    if len(root) <= root.shape[1]:
        return root
    triangle, failed = dpotrf((root.T @ root).T, overwrite_a=True)
    return np.asarray(np.linalg.qr(root, mode="r") if failed else triangle)


def _doubts(cov: Array, filled: Array, names: Array) -> dict[str, str]:
    """What is doubtful about the covariances; NaN marks those that could not be estimated."""

    def named(cells: Array) -> str:
        return listing(f"{names[i]} with {names[j]}" for i, j in cells)

    sd = np.sqrt(np.diag(cov))
    correlation = cov / np.outer(sd, sd)
    doubts = {}
    if len(filled):
        doubts["empty"] = f"the 2 x 2 table of {named(filled)} has an empty cell"
    if len(extreme := np.argwhere(np.triu(np.abs(correlation) > _NEAR_ONE, 1))):
        doubts["perfect"] = f"the correlation of {named(extreme)} is nearly perfect"
    if len(apart := np.argwhere(np.triu(np.isnan(cov)))):
        return doubts | {"apart": f"fewer than two rows have {named(apart)}"}
    roots, vectors = np.linalg.eigh(correlation)
    if roots[0] < 0:
        size = np.abs(vectors[:, 0])
        doubts["indefinite"] = (
            "the matrix of pairwise (polychoric) correlations is not positive definite, mostly "
            f"because of {listing(names[size > size.max() / 2])}"
        )
    return doubts


def note_doubts(stages: Sequence[FirstStage], labels: Sequence[Hashable]) -> None:
    """One warning for each kind of doubt, over all groups."""
    for kind, advice in _ADVICE.items():
        causes = [[stage.doubts[kind]] if kind in stage.doubts else [] for stage in stages]
        if where := by_cause(labels, causes, ","):
            code = "sparse-table" if kind in ("empty", "apart") else "extreme-correlation"
            note(code, f"{where[0].upper()}{where[1:]}. {advice}", groups=compress(labels, causes))
