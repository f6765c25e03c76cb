"""Does 0 stand for "no answer" in items whose other answers are 1, 2, 3 and so on?

People who choose a real 0 are lower on the related items than those who choose 1. People who give
no answer are about average. examples/warnings/missing_codes.py measures the rule.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from semopy_align.support.arrays import Array

_HIGHEST_ANSWER, _MOST_ROWS = 11, 20_000
# The least correlation of a related item, and the fewest answers of 1 to compare with.
_RELATED, _FEWEST = 0.15, 5
# Standard errors by which those who answer 0 must lie above those who answer 1.
_CRITICAL = 2.5


class _Contrast(NamedTuple):
    """Means on the related items, in their standard deviations, less that of the answer 1."""

    of_zero: float
    of_all: float
    variance: float


def zero_coded[Name](items: Mapping[Name, Array]) -> list[Name]:
    """The items in which 0 seems to be a missing value. All have the same rows."""
    names = [name for name, values in items.items() if _is_short_scale(values)]
    if len(names) < 2 or not any((items[name] == 0).any() for name in names):
        return []
    rows = len(items[names[0]])
    some = np.random.default_rng(0).permutation(rows)[:_MOST_ROWS]
    answers = np.column_stack([items[name][some] for name in names])
    contrasts, highest = _contrasts(answers), np.nanmax(answers, axis=0, initial=0)
    found: set[int] = set()
    # Items with the same highest answer probably share their coding, so they are judged together.
    for top in np.unique(highest[highest > 1]):
        alike = np.flatnonzero(highest == top).tolist()
        with_zeros = [j for j in alike if (answers[:, j] == 0).any()]
        tested = {j: contrasts[j] for j in alike if j in contrasts}
        open_items = {j: x for j, x in tested.items() if not _is_real(x)}
        if _fill_whole_rows(answers[:, with_zeros]):
            found |= {*with_zeros}
        elif _is_no_answer(_pooled([*tested.values()]), _CRITICAL):
            found |= open_items.keys()
        # A single item is one of many tests, so it needs stronger evidence.
        found |= {j for j, x in tested.items() if _is_no_answer(x, _CRITICAL + 1)}
    return [names[j] for j in sorted(found)]


def _is_short_scale(values: Array) -> bool:
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=0)
    if not (low in (0, 1) and high <= _HIGHEST_ANSWER):
        return False
    return not (pd.unique(values) % 1 > 0).any()


def _contrasts(answers: Array) -> dict[int, _Contrast]:
    """For each item that has zeros, answers of 1, and related items."""
    given = answers > 0
    counts = np.maximum(given.sum(axis=0), 1)
    centred = np.where(given, answers - np.where(given, answers, 0).sum(axis=0) / counts, 0.0)
    standard = centred / np.maximum(np.sqrt((centred**2).sum(axis=0) / counts), 1e-9)
    together = given.T.astype(float) @ given
    correlations = standard.T @ standard / np.maximum(together, 1)
    np.fill_diagonal(correlations, 0)
    is_related = np.abs(correlations) > np.maximum(_RELATED, 3 / np.sqrt(together + 1))
    weights = np.where(is_related, correlations * np.abs(correlations), 0.0)
    totals, answered = standard @ weights, given @ np.abs(weights)
    # Where most related answers are 0 too, the few others tell little about the person.
    usable = answered > 0.5 * (~np.isnan(answers) @ np.abs(weights))
    found = {}
    for j, rows in enumerate(usable.T):
        score, answer = totals[rows, j] / answered[rows, j], answers[rows, j]
        zeros, ones, others = score[answer == 0], score[answer == 1], score[answer > 0]
        if len(zeros) and len(ones) >= _FEWEST and others.mean() > ones.mean() + 1e-9:
            rises = (np.array([zeros.mean(), others.mean()]) - ones.mean()) / others.std()
            found[j] = _Contrast(rises[0], rises[1], 1 / len(zeros) + 1 / len(ones))
    return found


def _pooled(contrasts: list[_Contrast]) -> _Contrast:
    if not contrasts:
        return _Contrast(0.0, 0.0, np.inf)
    of_zero, of_all, variance = np.transpose(contrasts)
    total = (1 / variance).sum()
    return _Contrast(of_zero @ (1 / variance) / total, of_all @ (1 / variance) / total, 1 / total)


def _is_no_answer(contrast: _Contrast, critical: float) -> bool:
    """Clearly above the answer 1, and at least a third of the way from it to the average."""
    return contrast.of_zero > max(critical * contrast.variance**0.5, contrast.of_all / 3)


def _is_real(contrast: _Contrast) -> bool:
    """Not above the answer 1, and clearly below the average."""
    return contrast.of_zero < min(0, contrast.of_all - _CRITICAL * contrast.variance**0.5)


def _fill_whole_rows(answers: Array) -> bool:
    """Some people have 0 throughout, as if they skipped the page, and hardly anybody in part."""
    zeros = (answers == 0).sum(axis=1)
    whole = ((zeros >= 3) & ~(answers > 0).any(axis=1)).sum()
    return bool(whole >= _FEWEST and (zeros > 0).sum() - whole <= whole / 10)
