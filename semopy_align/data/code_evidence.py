"""Evidence, in tables of answers, that some groups' codes have another range.

The answers are put on a normal scale, where a group's mean moves all thresholds alike.
examples/warnings/answer_coding.py measures how often the cut-offs below are passed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri

from semopy_align.support.arrays import Array

# In a sound group, a category may be this much wider on every item, as a small variance makes it,
# and its width may differ by item with this standard deviation.
_WIDER, _WIDTH_SD = 1.1, 0.15
# Minus the logarithm of the chance that nobody passes a group's last answer. Single items
# are many, and so need more of it than a scale of three or more items.
_ITEM_SURPRISE, _SCALE_SURPRISE = np.log(1e4), np.log(300)
# Rarer codes are slips, or codes for missing values.
_LEAST_SHARE = 0.01
_NODES = np.linspace(-6, 6, 49)
_LOG_WEIGHTS = -(_NODES**2) / 2 - logsumexp(-(_NODES**2) / 2)


@dataclass(frozen=True, eq=False)
class Table:
    """An item's `codes` from low to high, and their `counts` as (groups, codes)."""

    codes: Array
    counts: Array

    def mirrored(self) -> Table:
        return Table(-self.codes[::-1], self.counts[:, ::-1])

    @property
    def highest(self) -> Array:
        """(groups,); minus infinity without answers."""
        return np.where(self.counts > 0, self.codes, -np.inf).max(axis=1)

    def around(self, code: float) -> Array:
        """(groups, 3): the answers below the code, at it and above it."""
        sides = np.sign(self.codes - code)[:, None] == [-1, 0, 1]
        return self.counts @ sides


def other_range(tables: Sequence[Table]) -> Array:
    """(groups,): on these items, does a group's scale end where that of most groups does not?"""
    return _other_top(tables) | _other_top([table.mirrored() for table in tables])


def _other_top(tables: Sequence[Table]) -> Array:
    """The smaller side of a disagreement is named, and both sides if they are equally large."""
    top = np.max([table.highest for table in tables], axis=0)
    found, asked = np.zeros(len(top), dtype=bool), np.isfinite(top)
    for code in np.unique(top[asked])[:-1]:
        counts = np.array([table.around(code) for table in tables])
        share = counts[..., 2].sum(axis=0) / np.maximum(counts.sum(axis=(0, 2)), 1)
        stop, go_on = np.flatnonzero(top == code), np.flatnonzero(share >= _LEAST_SHARE)
        # A code that only one item passes is judged with that item alone.
        items = counts[..., 2].any(axis=1).sum()
        if not len(go_on) or items == 1 < len(tables):
            continue
        limit = _SCALE_SURPRISE if items > 2 else _ITEM_SURPRISE
        passing = np.count_nonzero(top > code)
        if len(stop) <= passing:
            others = counts[:, top > code].sum(axis=1)
            abrupt = [_surprise(counts[:, g], others) > limit for g in stop]
            found[stop] |= abrupt
            if len(stop) == passing and all(abrupt):
                found[go_on] = True
        else:
            others = counts[:, stop].sum(axis=1)
            found[go_on] |= [_surprise(others, counts[:, g]) > limit for g in go_on]
    return found


def _surprise(stop: Array, go_on: Array) -> float:
    """Minus the log chance that nobody in `stop` passes its last code, if the code is as wide as
    in `go_on`. Both are (items, 3), as from `Table.around`.

    A far mean or a small group leaves few answers at the last code, and so is no surprise.
    """
    used = (stop[:, 1] > 0) & (go_on[:, 2] > 0)
    stop, (below, at, above) = stop[used], go_on[used].T[..., None]
    last, n = stop[:, [1]], below + at + above
    start = normal_threshold(stop[:, [0]], stop.sum(axis=1, keepdims=True))[0]
    (low, low_variance), (high, high_variance) = (
        normal_threshold(below, n),
        normal_threshold(below + at, n),
    )
    width = _WIDER * (high - low) + _NODES * np.sqrt(_WIDTH_SD**2 + low_variance + high_variance)
    passes = np.exp(log_ndtr(-start - np.maximum(width, 0)) - log_ndtr(-start))
    # Where the two sides share at most this code, its width is unknown.
    passes = np.minimum(np.where(below > 0, passes, above / n), 0.9)
    return -float(logsumexp(last * np.log1p(-passes) + _LOG_WEIGHTS, axis=1).sum())


def normal_threshold(below: Array, n: Array) -> tuple[Array, Array]:
    """The threshold that has `below` of `n` answers under it, and its sampling variance."""
    share = (below + 0.5) / (n + 1)
    threshold = ndtri(share)
    return threshold, share * (1 - share) * 2 * np.pi * np.exp(threshold**2) / (n + 1)
