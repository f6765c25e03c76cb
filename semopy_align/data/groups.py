"""Which group each row is in: by one column, by several, or all in one."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from semopy_align.data import columns, value_labels
from semopy_align.errors import listing
from semopy_align.support.answers import key
from semopy_align.support.arrays import Array
from semopy_align.support.labels import ONLY_GROUP, Combination, parts


@dataclass(frozen=True)
class Grouping:
    """Each row's position among the labels (-1 if it has none), and the file's code by label."""

    rows: Array
    labels: list[Hashable]
    codes: Mapping[Hashable, Hashable] = field(default_factory=dict)

    def without(self, labels: Collection[Hashable]) -> Grouping:
        """The rows of these groups then have no group."""
        stays = np.array([label not in labels for label in self.labels] + [False])
        rows = np.where(stays, np.cumsum(stays) - 1, -1)[self.rows]
        return Grouping(rows, [x for x in self.labels if x not in labels], self.codes)


def grouping(
    frame: pd.DataFrame, source: Mapping[Hashable, pd.Series], group: Hashable
) -> Grouping:
    """The groups by the columns that `group` names. `source` keeps their missing values."""
    if group is None:
        return Grouping(np.zeros(len(frame), dtype=int), [ONLY_GROUP])
    each = []
    for name in parts(group):
        rows, found = columns.as_codes(source[name])
        each.append(Grouping(rows, *value_labels.group_labels(frame, name, found)))
    return crossed(each)


def crossed(each: list[Grouping]) -> Grouping:
    """The combinations that occur, in the order of the first grouping, then of the next."""
    if len(each) == 1:
        return each[0]
    known = np.all([one.rows >= 0 for one in each], axis=0)
    rank = np.zeros(known.sum(), dtype=np.int64)
    for one in each:
        pairs = rank * len(one.labels) + one.rows[known]
        _, first, rank = np.unique(pairs, return_index=True, return_inverse=True)
    rows = np.full(len(known), -1)
    rows[known] = rank
    labels: list[Hashable] = [
        Combination(one.labels[one.rows[row]] for one in each)
        for row in np.flatnonzero(known)[first]
    ]
    codes: dict[Hashable, Hashable] = {
        label: Combination(one.codes.get(part, part) for one, part in zip(each, parts(label)))
        for label in labels
        if any(one.codes for one in each)
    }
    return Grouping(rows, labels, codes)


def spelled_twice(labels: Sequence[Hashable], noun: str = "group") -> str:
    """A sentence on the labels that differ only in case, spaces, width or a final period."""
    alike: dict[Hashable, list[Hashable]] = {}
    for label in labels:
        normalized = tuple(key(x.rstrip(". ")) if isinstance(x, str) else x for x in _pieces(label))
        alike.setdefault(normalized, []).append(label)
    twins = [
        " and ".join(map(repr, spellings)) for spellings in alike.values() if len(spellings) > 1
    ]
    return (
        f"These labels are spelled alike, but count as different {noun}s: {listing(twins)}. If "
        f"they are one {noun}, give it one spelling."
    ) * bool(twins)


def _pieces(label: Hashable) -> list[Hashable]:
    return [x for part in label for x in _pieces(part)] if isinstance(label, tuple) else [label]


def described(group: Hashable) -> str:
    """The subject of a sentence about the group columns."""
    return f"The {'combination of' if len(parts(group)) > 1 else 'group column'} {group!r}"
