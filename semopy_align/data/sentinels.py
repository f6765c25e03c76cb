"""Numbers that look like codes for missing values, or like the result of an overflow."""

import numpy as np
import pandas as pd

from semopy_align.errors import listing
from semopy_align.support.arrays import Array

# What surveys commonly use for refusals and the like, and the limits of short integers.
_POSITIVE = [7, 8, 9, 66, 77, 88, 97, 98, 99, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
_POSITIVE += [int(digit * length) for digit in "678" for length in range(3, 10)]
_POSITIVE += [10**length - less for length in range(3, 16) for less in range(1, 6)]
_POSITIVE += [255, 2**15 - 1, 2**15, 2**16 - 1]
_USUAL_CODES = np.array([*_POSITIVE, *np.negative(_POSITIVE)])
# The limits of long integers. No measurement is exactly one of these, or as large as `_HUGE`.
_OVERFLOWS = np.array([2**31 - 1, 2**31, 2**32 - 1, 2**63, 2**64], dtype=float)
_HUGE = 1e30
# Any other value is suspect at this many times the range of the rest, if few values are so far.
_FAR, _FAR_SHARE, _FEWEST_DISTINCT = 100, 0.1, 10


def shown(codes: list[float]) -> str:
    """In full, so that they can be copied to `missing_values`."""
    return listing(repr(float(code)).removesuffix(".0") for code in codes)


def suspect_codes(values: Array) -> list[float]:
    """Overflows, values very far from the rest, and usual codes that stand apart from the rest."""
    values = values[np.isfinite(values)]
    found: list[float] = []
    for detect in (overflows, _far_values, _usual_codes):
        if len(values) and (codes := detect(values)):
            found += codes
            values = values[~np.isin(values, codes)]
    return sorted(found)


def usual_codes_among(values: Array) -> list[float]:
    """The usual codes and overflows among values that are already known to be outliers."""
    return sorted({*values[np.isin(values, _USUAL_CODES)].tolist(), *overflows(values)})


def suspect_weights(weights: Array) -> list[float]:
    """Usual codes above twice any other weight. Among counts, 9 is an ordinary weight."""
    weights = weights[np.isfinite(weights)]
    if not len(weights) or not (overflows(weights) or weights.max() in _USUAL_CODES):
        return []
    usual = np.isin(weights, [*_USUAL_CODES, *overflows(weights)])
    others = weights[~usual]
    if not others.any():
        return []
    least = max(2 * others.max(), 0 if (others % 1).any() else 66)
    return np.unique(weights[usual & (weights >= least)]).tolist()


def overflows(values: Array) -> list[float]:
    if not len(large := values[np.abs(values) >= _OVERFLOWS[0]]):
        return []
    large = np.unique(large[np.isfinite(large)])
    return large[np.isin(np.abs(large), _OVERFLOWS) | (np.abs(large) >= _HUGE)].tolist()


def _far_values(values: Array) -> list[float]:
    some = np.sort(values[:: 1 + len(values) // 2000])
    low, middle, high = np.interp([0.1, 0.5, 0.9], np.linspace(0, 1, len(some)), some)
    if max(values.max() - middle, middle - values.min()) <= _FAR * (high - low):
        return []
    distinct, counts = np.unique(values, return_counts=True)
    order = np.argsort(np.abs(distinct - middle))
    distinct, beyond = distinct[order], 1 - np.cumsum(counts[order]) / len(values)
    ranges = np.maximum.accumulate(distinct) - np.minimum.accumulate(distinct)
    is_last = (ranges[1:] > _FAR * ranges[:-1]) & (beyond[:-1] <= _FAR_SHARE)
    is_last[: _FEWEST_DISTINCT - 1] = False
    return distinct[np.argmax(is_last) + 1 :].tolist() if is_last.any() else []


def _usual_codes(values: Array) -> list[float]:
    """Those that lie at least the others' whole range away from them, or are the only negatives."""
    if values.min() not in _USUAL_CODES and values.max() not in _USUAL_CODES:
        return []
    usual = np.isin(values, _USUAL_CODES)
    if usual.all() or np.ptp(values[~usual]) == 0:
        return []
    if (np.diff(np.sort(pd.unique(values))) == 1).all():
        return []
    low, high = values[~usual].min(), values[~usual].max()
    codes = np.unique(values[usual])
    far = (codes >= 2 * high - low) | (codes <= 2 * low - high) | ((codes < 0) & (low >= 0))
    return codes[far].tolist()
