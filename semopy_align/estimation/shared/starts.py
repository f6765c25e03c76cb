"""Starting values from principal axes, and the zeros that identify unrotated `efa()` blocks.

The work is done on correlations, for all groups at once and for their average as one more group.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr
from scipy.special import ndtri

from semopy_align.data.samples import Dataset
from semopy_align.parameters.direction import direction
from semopy_align.parameters.layout import COVARIANCE, PATH, SCALE
from semopy_align.parameters.table import UNTIED, ParameterTable
from semopy_align.support.arrays import Array, diagonal, ratio, transposed


def starting_point(table: ParameterTable, dataset: Dataset) -> tuple[ParameterTable, Array]:
    """The table with its `efa()` blocks identified, and values (groups, parameters) for it."""
    layout, size = table.layout, table.layout.modelled
    mean, sd, correlation = _item_moments(table, dataset)
    measures = np.zeros((len(sd) + 1, size, size), dtype=bool)
    k = layout.ops == "=~"
    measures[:-1, layout.row[k], layout.col[k]] = (table.free | (table.value != 0))[:, k]
    measures[-1] = measures.any(axis=0)
    levels = _levels(measures[-1], len(layout.observed))
    loadings = np.zeros(measures.shape)
    for level in levels:
        _add_factors(level, table.blocks, measures, correlation, loadings)
    for number, block in enumerate(table.blocks):
        if number in table.leaders:
            cells, leading = map(table.block_loadings, (number, table.leaders[number]))
            copied = loadings[:, layout.row[leading], layout.col[leading]]
            loadings[:, layout.row[cells], layout.col[cells]] = copied
        else:
            table = _identify_block(table, block, loadings)

    values = _standard_values(table, loadings[:-1], correlation[:-1])
    scale = _scales(table, values, sd, levels)
    for kind, power in ((PATH, -1), (COVARIANCE, 1)):
        k = layout.kind == kind
        values[:, k] *= scale[:, layout.row[k]] * scale[:, layout.col[k]] ** power
    continuous = np.flatnonzero(~layout.ordered)
    values[:, layout.intercept_of[continuous]] = mean[:, continuous]
    values[:, layout.kind == SCALE] = 1.0
    _add_thresholds(table, dataset, scale, values)
    return table, np.where(np.isnan(table.value), values, table.value)


def _item_moments(table: ParameterTable, dataset: Dataset) -> tuple[Array, Array, Array]:
    groups, size = len(table.groups), table.layout.modelled
    mean, sd = np.zeros(table.asked.shape), np.ones(table.asked.shape)
    correlation = np.zeros((groups + 1, size, size))
    for g, sample in enumerate(dataset.samples):
        items = np.flatnonzero(sample.asked)
        cov = sample.moments.cov[: len(items), : len(items)]
        mean[g, items], sd[g, items] = sample.moments.mean[: len(items)], np.sqrt(np.diag(cov))
        correlation[g, items[:, None], items] = cov / np.outer(sd[g, items], sd[g, items])
    correlation[-1] = ratio(correlation.sum(axis=0), (correlation != 0).sum(axis=0))
    return mean, sd, np.clip(correlation, -1, 1)


def _levels(measures: Array, items: int) -> list[Array]:
    """First-order factors, then second-order ones, and so on."""
    done, levels = np.arange(len(measures)) < items, []
    while not done.all():
        ready = ~done & ~measures[~done].any(axis=0)
        levels.append(np.flatnonzero(ready if ready.any() else ~done))
        done[levels[-1]] = True
    return levels


def _add_factors(
    level: Array, blocks: tuple[Array, ...], measures: Array, correlation: Array, loadings: Array
) -> None:
    """Fill in the loadings of some factors, and their correlations with all other variables."""
    j = np.arange(correlation.shape[-1])
    left = correlation.copy()
    left[:, j, j] = 0.0
    left[:, j, j] = np.maximum(np.abs(left).max(axis=-1), 0.1)
    reduced = left.copy()
    sets = [block for block in blocks if block[0] in level]
    sets += [np.array([f]) for f in level if not any(f in block for block in blocks)]
    # The widest first, so that a general factor leaves the rest to the specific ones.
    for factors in sorted(sets, key=lambda factors: -measures[-1, :, factors[0]].sum()):
        rows = np.flatnonzero(measures[-1][:, factors].any(axis=1))
        if not len(rows):
            continue
        has = np.any(measures[:, rows][:, :, factors], axis=2)
        part = left[:, rows[:, None], rows] * has[:, :, None] * has[:, None, :]
        roots, vectors = np.linalg.eigh(part)
        top = slice(-1, -len(factors) - 1, -1)
        found = vectors[:, :, top] * np.sqrt(np.maximum(roots[:, None, top], 0.1))
        found[-1] *= np.where(found[-1, 0] < 0, -1, 1)
        found *= np.where((found * found[-1]).sum(axis=1, keepdims=True) < 0, -1, 1)
        loadings[:, rows[:, None], factors] = np.clip(found, -0.9, 0.9)
        left[:, rows[:, None], rows] -= found @ transposed(found)
    level_loadings = loadings[:, :, level]
    gram = transposed(level_loadings) @ level_loadings + 1e-3 * np.eye(len(level))
    weights = np.linalg.solve(gram, transposed(level_loadings))
    with_others = np.clip(weights @ reduced, -0.9, 0.9)
    correlation[:, level], correlation[:, :, level] = with_others, transposed(with_others)
    among = weights @ reduced @ transposed(weights)
    sd = np.sqrt(np.maximum(diagonal(among), 1.0))
    correlation[:, level[:, None], level] = np.clip(among / sd[:, None] / sd[..., None], -0.9, 0.9)


def _identify_block(table: ParameterTable, block: Array, loadings: Array) -> ParameterTable:
    """Make the factors uncorrelated, and the loadings of well-chosen items triangular."""
    layout = table.layout
    position = layout.loadings(np.arange(len(layout.keys)) + 1)[:, block - len(layout.observed)] - 1
    items = np.flatnonzero((position >= 0).all(axis=1))
    tied = (table.ties[:, position[items]] != UNTIED).all(axis=(0, 2))
    zero = np.zeros_like(table.free)
    for g, group_loadings in enumerate(loadings[:-1]):
        if tied.sum() >= len(block):
            candidates, guide = items[tied], loadings[-1]
        else:
            candidates, guide = items, group_loadings
        pivots = candidates[qr(guide[candidates][:, block].T, pivoting=True)[2][: len(block)]]
        turn, triangle = np.linalg.qr(group_loadings[pivots][:, block].T)
        group_loadings[:, block] = group_loadings[:, block] @ (
            turn * np.where(np.diag(triangle) < 0, -1, 1)
        )
        zero[g, position[pivots][np.triu_indices(len(block), 1)]] = True
    within = (layout.kind == COVARIANCE) & np.isin(layout.row, block) & np.isin(layout.col, block)
    standard = ~table.free[:, layout.variance_of[block]].any(axis=1)
    zero |= np.outer(standard, within & (layout.row != layout.col)) & table.free
    zero |= np.isin(table.ties, table.ties[zero]) & (table.ties != UNTIED)
    return replace(
        table,
        free=table.free & ~zero,
        value=np.where(zero, 0.0, table.value),
        ties=np.where(zero, UNTIED, table.ties),
    )


def _standard_values(table: ParameterTable, loadings: Array, correlation: Array) -> Array:
    layout = table.layout
    values = np.zeros(table.free.shape)
    k: Array = layout.ops == "=~"
    values[:, k] = loadings[:, layout.row[k], layout.col[k]]
    # A factor without indicators shows only in its paths, and at 0 they would have no slope.
    phantoms = np.flatnonzero(layout.is_latent(np.arange(layout.modelled)) & ~loadings.any((0, 1)))
    values[:, (layout.ops == "~") & np.isin(layout.col, phantoms)] = 0.5
    variance = np.maximum(1 - np.square(loadings).sum(axis=2), 0.2)
    values[:, layout.variance_of] = variance
    # Factors that nothing explains start near their correlations, as far as these are proper.
    plain = layout.is_latent(np.arange(layout.modelled)) & ~loadings.any(axis=(0, 2))
    k = np.flatnonzero((layout.kind == COVARIANCE) & (layout.row != layout.col))
    k = k[plain[layout.row[k]] & plain[layout.col[k]]]
    if len(k):
        r, c = layout.row[k], layout.col[k]
        among = np.zeros(correlation.shape)
        among[:, r, c] = among[:, c, r] = correlation[:, r, c] * table.free[:, k]
        for block in table.blocks:
            among[:, block], among[:, :, block] = 0.0, 0.0
        shrink = 0.8 / np.maximum(-np.linalg.eigvalsh(among)[:, :1], 0.8)
        values[:, k] = among[:, r, c] * shrink
    return values


def _scales(table: ParameterTable, standard: Array, sd: Array, levels: list[Array]) -> Array:
    """Each variable's standard deviation under the model's fixed values; negative to reverse it."""
    layout = table.layout
    fixed = np.where(table.free, 0.0, table.value)
    implied = np.sqrt(np.abs(fixed / np.where(standard, standard, 1))[:, layout.variance_of])
    scale = np.ones((len(sd), layout.constant + 1))
    scale[:, : layout.modelled] = np.where(implied > 0, implied, 1.0)
    # A response whose residual variance is free in later groups keeps the first group's unit.
    for item in np.flatnonzero(layout.ordered):
        scale[implied[:, item] == 0, item] = scale[0, item]
    continuous = np.flatnonzero(~layout.ordered)
    scale[:, continuous] = sd[:, continuous]
    for factor in (factor for level in levels for factor in level):
        is_loading = (layout.ops == "=~") & (layout.col == factor)
        if len(started := np.flatnonzero(is_loading & (table.started_signs != 0))):
            found = (standard[:, started] * np.sign(scale[:, layout.row[started]])).mean(axis=0)
            scale[:, factor] *= direction(found * table.started_signs[started])
        for k in np.flatnonzero(is_loading & fixed.any(axis=0)):
            marked, loading = fixed[:, k] != 0, standard[:, k]
            # With equal loadings, a marker that is weak in one group must not reverse that group.
            if (table.ties[:, is_loading] != UNTIED).all(axis=0).any():
                loading = loading[marked].mean()
            loading = np.copysign(np.maximum(np.abs(loading), 0.1), loading)
            scale[marked, factor] = (loading * scale[:, layout.row[k]])[marked] / fixed[marked, k]
        if equations := table.equations:
            # As in effects coding, a sum of the factor's loadings in one group may set its scale.
            for weights, total in zip(equations.weights, equations.totals):
                g, k = equations.groups[weights != 0], equations.parameters[weights != 0]
                found = weights[weights != 0] @ (standard[g, k] * scale[g, layout.row[k]])
                if total and found and is_loading[k].all() and (g == g[0]).all():
                    loose = table.free[:, layout.variance_of[factor]] & ~fixed[:, is_loading].any(
                        axis=1
                    )
                    scale[loose & (np.arange(len(sd)) >= g[0]), factor] = found / total
    return scale


def _add_thresholds(table: ParameterTable, dataset: Dataset, scale: Array, values: Array) -> None:
    layout, columns = table.layout, table.asked.cumsum(axis=1) - 1
    for item in np.flatnonzero(layout.ordered):
        k = np.flatnonzero(layout.is_threshold_of(item))
        counts = np.zeros((len(values), len(k) + 1))
        for g in np.flatnonzero(table.asked[:, item]).tolist():
            rows = dataset.samples[g].require_rows()
            # A missing answer gets the code after the last.
            codes = np.fmin(rows.y[:, columns[g, item]], len(k) + 1).astype(int)
            counts[g] = np.bincount(codes, rows.weights, len(k) + 2)[:-1]
        unit = scale[:, item, None]
        # Averages of the groups' own values could be out of order, if some lack a category.
        if (table.ties[:, k] != UNTIED).any():
            counts, unit = counts.sum(axis=0, keepdims=True), unit.mean()
        below = counts.cumsum(axis=1)
        share = np.clip(ratio(below[:, layout.col[k]], below[:, -1:]), 1e-9, 1 - 1e-9)
        values[:, k] = ndtri(share) * unit
