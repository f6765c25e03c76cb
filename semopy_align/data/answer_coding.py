"""The warning that some groups seem to have coded their answers differently."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from semopy_align.data.answer_counts import stored_answers, table_of
from semopy_align.data.code_evidence import Table, other_range
from semopy_align.data.recoding import shown
from semopy_align.data.reversal import reversed_items
from semopy_align.data.samples import Coding, Dataset
from semopy_align.data.sentinels import suspect_codes
from semopy_align.errors import in_groups, listing, note
from semopy_align.support.arrays import Array, diagonal
from semopy_align.syntax.spec import ModelSpec

# Of a continuous item that is no rating scale, only the unit is checked.
UNIT_RATIO, _LEAST_ROWS = 5.0, 30
_ADVICE = (
    "A difference in coding looks like a difference in factor means, so do not compare these "
    "means. Check the codebooks. With recode=, give each such group the common answer for each "
    "of its codes (such as 1 for 0), or several answers for one code (such as 2, 3 and 4 for "
    "yes). Convert a measurement in another unit before the fit."
)


class Miscoded(NamedTuple):
    """By item, the groups whose codes have another range, and those whose scale is reversed."""

    ranges: dict[str, Array]
    mirrored: dict[str, Array]


def note_answer_coding(dataset: Dataset, spec: ModelSpec) -> frozenset[str]:
    """Warn, and return the items whose empty categories the warning explains."""
    if not dataset.has_rows or len(dataset.samples) < 2:
        return frozenset()
    coding = dataset.coding
    answers = {
        name: _codes_by_group(dataset, name) for name in spec.indicators if name in coding.observed
    }
    found = miscoded(coding, spec, answers, lambda items: _loadings(dataset, items))
    note_miscoded(coding, answers, found)
    return frozenset(found.ranges)


def miscoded(
    coding: Coding,
    spec: ModelSpec,
    answers: Mapping[str, Sequence[Array]],
    loadings_of: Callable[[Sequence[str]], Array],
) -> Miscoded:
    """`answers` has each group's codes, and `loadings_of` says how a factor moves its items."""
    tables = {x: table for x in answers if (table := _table(answers[x])) is not None}
    loadings = spec.with_op("=~")
    factors = [
        tuple(x for x in tables if any(term.lhs == factor and term.rhs == x for term in loadings))
        for factor in spec.latent
    ]
    ranges = _other_ranges(coding, tables, factors)
    ranges |= {x: _other_unit(answers[x]) for x in answers if x not in tables}
    ranges = {x: ranges[x] for x in answers if ranges[x].any()}
    kept = dict.fromkeys(tuple(x for x in items if x not in ranges) for items in factors)
    scales = [dict(zip(items, loadings_of(items))) for items in kept if len(items) > 2]
    return Miscoded(ranges, reversed_items(tables, scales))


def _codes_by_group(dataset: Dataset, name: str) -> list[Array]:
    stored = stored_answers(dataset, name)
    if name not in dataset.coding.categories:
        return stored
    codes = as_codes(dataset.coding, name, np.concatenate(stored))
    return np.split(codes, np.cumsum([len(x) for x in stored[:-1]]))


def as_codes(coding: Coding, name: str, stored: Array) -> Array:
    """An ordered item is stored as the positions of its categories."""
    categories = coding.categories.get(name, ())
    if _are_numbers(categories):
        return np.array(categories, dtype=float)[stored.astype(int)]
    return stored


def _are_numbers(categories: Sequence[object]) -> bool:
    """Other categories are known by their positions."""
    is_numeric = bool(categories) and all(isinstance(x, Real) for x in categories)
    return is_numeric and bool((np.diff(np.array(categories, dtype=float)) > 0).all())


def _table(answers: Sequence[Array]) -> Table | None:
    if (table := table_of(answers)) is None:
        return None
    codes, counts = table.codes, table.counts
    # Codes such as 99 have their own warning, unless they are most of a group's answers.
    suspect = np.isin(codes, suspect_codes(np.concatenate(answers)))
    if (2 * counts[:, suspect].sum(axis=1) > counts.sum(axis=1)).any():
        return table
    return Table(codes[~suspect], counts[:, ~suspect])


def _other_ranges(
    coding: Coding, tables: Mapping[str, Table], factors: Sequence[tuple[str, ...]]
) -> dict[str, Array]:
    """By item, the groups whose codes have another range. Items are judged together and alone."""
    found = {x: np.zeros(len(coding.labels), dtype=bool) for x in tables}
    for items in dict.fromkeys([tuple(tables), *factors]):
        if len(items) > 1:
            groups = other_range([tables[x] for x in items])
            for x in items:
                found[x] |= groups & (_unusual_codes(tables[x]) > 0)
    for x, table in tables.items():
        # One ordered item may lack one category: its other thresholds are still matched.
        least = 2 if x in coding.categories else 1
        found[x] |= other_range([table]) & (_unusual_codes(table) >= least)
    return found


def _unusual_codes(table: Table) -> Array:
    """(groups,): how many codes a group uses, or lacks, unlike at least half of the groups."""
    used, asked = table.counts > 0, table.counts.any(axis=1)
    share = used[asked].mean(axis=0)
    return np.where(used, share <= 0.5, share >= 0.5).sum(axis=1) * asked


def _other_unit(answers: Sequence[Array]) -> Array:
    """(groups,): is the spread far from the usual one? Quantiles pass over stray values."""
    sizes = np.array([len(x) for x in answers])
    enough, spread = sizes >= _LEAST_ROWS, np.zeros(len(sizes))
    ordered, starts = np.concatenate([np.sort(x) for x in answers]), sizes.cumsum() - sizes
    share, below = np.modf((sizes[enough] - 1) * np.array([[0.1], [0.9]]))
    at = starts[enough] + below.astype(int)
    low, high = ordered[at] + share * (ordered[at + 1] - ordered[at])
    spread[enough] = high - low
    known = np.sort(spread[spread > 0])
    near = known.searchsorted(spread * UNIT_RATIO, "right")
    near -= (known * UNIT_RATIO).searchsorted(spread)
    return (spread > 0) & (2 * near <= len(known))


def _loadings(dataset: Dataset, items: Sequence[str]) -> Array:
    """The first principal component within groups: how the factor's mean moves each item."""
    at = [dataset.coding.observed.index(x) for x in items]
    has_all, places = dataset.asked[:, at].all(axis=1), dataset.asked.cumsum(axis=1)[:, at] - 1
    covs = [
        dataset.samples[g].moments.cov[places[g, :, None], places[g]] for g in has_all.nonzero()[0]
    ]
    cov = np.reshape(covs, (-1, len(at), len(at)))
    sd = np.sqrt(diagonal(cov))
    pooled = np.eye(len(at)) + np.tensordot(
        dataset.sizes[has_all], cov / sd[:, None] / sd[..., None], 1
    )
    return np.linalg.eigh(pooled)[1][:, -1]


def note_miscoded(
    coding: Coding, answers: Mapping[str, Sequence[Array]], found: Miscoded, advice: str = _ADVICE
) -> None:
    ranges, mirrored = found
    if not (ranges or mirrored):
        return

    def labels(found: Mapping[str, Array]) -> list:
        return [coding.labels[g] for g in np.flatnonzero(np.any([*found.values()], axis=0))]

    groups, sentences = labels(ranges) + labels(mirrored), []
    if ranges:
        name = max(ranges, key=lambda x: ranges[x].sum())
        sentences.append(
            f"The answers to {listing(ranges)} seem to be coded differently in "
            f"{in_groups(labels(ranges))}: {spans(coding, name, answers[name], ranges[name])}."
        )
    if mirrored:
        sentences.append(
            f"The scale of {listing(mirrored)} seems to be reversed in "
            f"{'one of ' * (len(coding.labels) == 2)}{in_groups(labels(mirrored))}: the "
            "proportions of the answers are the mirror image of those elsewhere."
        )
    note(
        "answer-coding",
        " ".join([*sentences, advice]),
        groups=groups,
        items=[*ranges, *mirrored],
        first=True,
    )


def spans(coding: Coding, name: str, answers: Sequence[Array], found: Array) -> str:
    """'y1 runs from 0 to 3 in group B, and from 1 to 4 elsewhere'."""
    categories = coding.categories.get(name, ())

    def span(values: Array) -> str:
        ends = [float(values.min()), float(values.max())]
        if categories and not _are_numbers(categories):
            return "from " + " to ".join(shown(categories[int(x)]) for x in ends)
        return "from " + " to ".join(map(shown, ends))

    by_span: dict[str, list] = {}
    for g in np.flatnonzero(found).tolist():
        by_span.setdefault(span(answers[g]), []).append(coding.labels[g])
    text = listing((f"{text} in {in_groups(groups)}" for text, groups in by_span.items()), 4)
    others = np.concatenate([np.empty(0), *(answers[g] for g in np.flatnonzero(~found).tolist())])
    return f"{name} runs {text}" + (f", and {span(others)} elsewhere" if len(others) else "")
