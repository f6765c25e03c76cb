"""How often each answer was given. Groups that come later have their coding checked by this."""

from collections.abc import Sequence

import numpy as np

from semopy_align.data.code_evidence import Table
from semopy_align.data.samples import Dataset
from semopy_align.support.arrays import Array

# A continuous item with more values is no rating scale.
MOST_CODES = 30
# With fewer answers for each value, a table would be close to a list of the people's values.
_LEAST_PER_CODE = 3


def answer_counts(dataset: Dataset) -> dict[str, Table]:
    """For ordered items, whose codes are the positions of their categories, and rating scales."""
    out = {}
    for name in dataset.coding.observed if dataset.has_rows else ():
        table = name not in dataset.coding.centres and table_of(stored_answers(dataset, name))
        if table and _LEAST_PER_CODE * len(table.codes) <= table.counts.sum():
            out[name] = table
    return out


def table_of(answers: Sequence[Array]) -> Table | None:
    """From each group's answers. None if there are none, or too many different ones."""
    pooled = np.concatenate(answers)
    if len(set(pooled[: 2 * MOST_CODES].tolist())) > MOST_CODES:
        return None
    # Sorted within its group, each code is a run whose ends are soon found.
    codes, ordered = np.unique(pooled), map(np.sort, answers)
    if not 0 < len(codes) <= MOST_CODES:
        return None
    return Table(codes, np.diff([x.searchsorted(codes, "right") for x in ordered], prepend=0))


def stored_answers(dataset: Dataset, name: str) -> list[Array]:
    """By group. A group has none if `recode` lets one of its codes stand for several."""
    item, out = dataset.coding.observed.index(name), []
    has, columns = dataset.asked[:, item], dataset.asked[:, :item].sum(axis=1).tolist()
    if (merged := dataset.coding.merged.get(name)) is not None:
        has = has & np.diff(merged).all(axis=1)
    for sample, asked, column in zip(dataset.samples, has.tolist(), columns):
        values = sample.require_rows().y[:, column] if asked else np.empty(0)
        out.append(values if sample.complete else values[~np.isnan(values)])
    return out
