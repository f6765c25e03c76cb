"""Evidence, in tables of answers, that some groups have their scale the other way round.

Reversing all items keeps their correlations. It shows only if the items differ in difficulty, or
if their categories differ in width. A group's thresholds are then far more likely as the mirror
image of the usual ones. examples/warnings/answer_coding.py measures how often that is found.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from semopy_align.data.code_evidence import Table, normal_threshold
from semopy_align.support.arrays import Array

# In a sound group, the standard deviation of an item's shift, and of each threshold's beside it.
_DIFFERENCE_SD = 0.1
# The standard deviation of a group's tendency to agree, which also raises reverse-keyed items.
_ACQUIESCENCE_SD = 0.3
# The differences have a t distribution, so that one non-invariant item cannot decide.
_DEGREES_OF_FREEDOM, _REWEIGHTINGS = 3, 4
# A group's standard deviation, relative to the usual one.
_SPREADS = np.geomspace(0.7, 1.4, 15)[:, None, None]
# The mirror image must be this many times as likely, for each group and scale that is examined.
_LEAST_ODDS = 400.0
# It must also remove a large part of the misfit, which many non-invariant items would not allow.
_MISFIT_RATIO = 1.6

# Each item's loading on a factor, in any unit.
type Loadings = Mapping[str, float]


def reversed_items(tables: Mapping[str, Table], scales: Sequence[Loadings]) -> dict[str, Array]:
    """By item, the groups in which its scale is reversed. Of two groups, both are named."""
    scales = sorted(scales, key=len)
    misfits = np.array([_misfits(tables, scale) for scale in scales])
    if not len(misfits):
        return {}
    found = _is_mirrored(misfits, len(scales))
    # A file's scales are often all reversed, and each of them alone may be too short to show it.
    # Only scales that share no item are pooled.
    is_pooled, counted = np.zeros((len(scales), 1), dtype=bool), set[str]()
    for at, scale in enumerate(scales):
        is_pooled[at] = counted.isdisjoint(scale)
        counted.update(scale if is_pooled[at] else ())
    together = _is_mirrored(misfits[is_pooled[:, 0]].sum(axis=0), len(scales)) & ~found.any(axis=0)
    found |= together & is_pooled & (misfits[:, 0] > misfits[:, 1])
    items = {x: found[[x in scale for scale in scales]].any(axis=0) for x in tables}
    return {x: groups for x, groups in items.items() if groups.any()}


def _is_mirrored(misfits: Array, scales: int) -> Array:
    straight, mirror = np.moveaxis(misfits, -2, 0)
    is_likelier = straight - mirror > np.log(_LEAST_ODDS * scales * misfits.shape[-1])
    return np.asarray(is_likelier & (straight > _MISFIT_RATIO * mirror))


def _misfits(tables: Mapping[str, Table], scale: Loadings) -> Array:
    """(2, groups) of the answers as given, and of their mirror image; 0 without all items."""
    straight = [tables[x] for x in scale]
    has_all = np.all([table.counts.any(axis=1) for table in straight], axis=0)
    out = np.zeros((2, len(has_all)))
    if has_all.sum() < 2:
        return out
    both = [_thresholds(x, has_all) for x in (straight, [table.mirrored() for table in straight])]
    is_pair = has_all.sum() == 2
    usual = both[0][:, ::-1] if is_pair else np.median(both[0], axis=1, keepdims=True)
    sizes, loadings = np.array([len(x.codes) - 1 for x in straight]), np.array([*scale.values()])
    misfits = np.array([_misfit(thresholds, usual, sizes, loadings) for thresholds in both])
    out[:, has_all] = misfits.mean(axis=1, keepdims=True) if is_pair else misfits
    return out


def _thresholds(tables: Sequence[Table], groups: Array) -> Array:
    """(2, groups, thresholds): estimates and variances."""
    sums = [table.counts[groups].cumsum(axis=1) for table in tables]
    return np.concatenate([normal_threshold(x[:, :-1], x[:, -1:]) for x in sums], axis=2)


def _misfit(thresholds: Array, usual: Array, sizes: Array, loadings: Array) -> Array:
    """(groups,): minus the log-likelihood at the best mean, variance and acquiescence.

    `sizes` are the items' numbers of thresholds.
    """
    weights = 1 / (thresholds[1] + usual[1] + _DIFFERENCE_SD**2)
    residuals, of_item = thresholds[0] - _SPREADS * usual[0], np.eye(len(sizes)).repeat(sizes, 0)
    totals = np.maximum(weights @ of_item, 1e-300)
    shifts = (weights * residuals) @ of_item / totals
    within_items = (weights * residuals**2) @ of_item - totals * shifts**2
    trusted = precisions = 1 / (1 / totals + _DIFFERENCE_SD**2)
    for _ in range(_REWEIGHTINGS):
        mean, agreeing = _group_effects(shifts, trusted, loadings)
        squares = within_items + precisions * (shifts - mean * loadings - agreeing) ** 2
        trusted = precisions * (_DEGREES_OF_FREEDOM + sizes) / (_DEGREES_OF_FREEDOM + squares)
    logs = (_DEGREES_OF_FREEDOM + sizes) / 2 * np.log1p(squares / _DEGREES_OF_FREEDOM)
    return np.asarray(
        (logs.sum(axis=2) + (agreeing[..., 0] / _ACQUIESCENCE_SD) ** 2 / 2).min(axis=0)
    )


def _group_effects(shifts: Array, weights: Array, loadings: Array) -> tuple[Array, Array]:
    """The factor mean and the acquiescence that explain the items' shifts best, as (..., 1)."""
    powers = loadings[:, None] ** np.arange(3)
    total, cross, squares = np.split(weights @ powers, 3, axis=-1)
    plain, along = np.split((weights * shifts) @ powers[:, :2], 2, axis=-1)
    share = cross / squares
    agreeing = (plain - share * along) / (total - share * cross + _ACQUIESCENCE_SD**-2)
    return along / squares - share * agreeing, agreeing
