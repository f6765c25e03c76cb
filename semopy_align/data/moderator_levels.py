"""The checks of groups' answers, made for the levels of a moderator."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from semopy_align.data.answer_coding import as_codes, miscoded, note_miscoded
from semopy_align.data.groups import spelled_twice
from semopy_align.data.moderators import ModeratedData, Variable
from semopy_align.data.prepare import FEW_ANSWERS
from semopy_align.data.recoding import shown
from semopy_align.data.samples import Coding
from semopy_align.errors import Notice, captured, in_groups, listing
from semopy_align.support.arrays import Array, ratio
from semopy_align.syntax.spec import ModelSpec

# A number with so few values, such as the year of a survey, may mark separate samples.
_MOST_VALUES = 12
# A correlation has a clear sign beyond this size, and beyond so many standard errors.
_WEAK, _ERRORS = 0.15, 3.5
_REMEDY = (
    "A difference in coding looks like an effect on the factors, so do not interpret these "
    "effects. Check the codebooks, and give all rows the same codes and units before the fit."
)


class _Level(str):
    noun = "level"


def level_checks(data: ModeratedData, variable: Variable, spec: ModelSpec) -> Iterator[Notice]:
    """Their `groups` are levels."""
    positions, values = pd.factorize(data.frame[variable.name], sort=True)
    if not variable.levels and len(values) > _MOST_VALUES:
        return
    if twins := spelled_twice(variable.levels, "level"):
        yield Notice("similar-labels", twins)
    labels = tuple(
        _Level(f"{variable.name} = {x if isinstance(x, str) else shown(x)}") for x in values
    )
    coding, y = (
        replace(data.dataset.coding, labels=labels),
        data.dataset.samples[0].require_rows().y,
    )
    levels = [y[positions == level] for level in range(len(labels))]
    counts = np.array([(~np.isnan(rows)).sum(axis=0) for rows in levels])
    within = np.array(list(map(_correlations, levels)))
    yield from _coding(coding, spec, levels, np.tensordot(list(map(len, levels)), within, 1))
    yield from _opposite(coding, spec, within, counts)
    if variable.levels:
        yield from _unanswered(coding, counts, np.bincount(positions))


def _correlations(y: Array) -> Array:
    """A missing value counts as the mean, which weakens a correlation but keeps its sign."""
    centred = np.nan_to_num(y - ratio(np.nansum(y, axis=0), (~np.isnan(y)).sum(axis=0)))
    unit = ratio(centred, np.linalg.norm(centred, axis=0))
    return np.asarray(unit.T @ unit)


def _component(correlations: Array) -> Array:
    return np.linalg.eigh(correlations)[1][:, -1]


def _coding(
    coding: Coding, spec: ModelSpec, levels: Sequence[Array], pooled: Array
) -> list[Notice]:
    def loadings(items: Sequence[str]) -> Array:
        at = [coding.observed.index(x) for x in items]
        return _component(pooled[np.ix_(at, at)])

    answers = {
        name: [as_codes(coding, name, y[~np.isnan(y[:, item]), item]) for y in levels]
        for item, name in enumerate(coding.observed)
    }
    with captured() as notices:
        note_miscoded(coding, answers, miscoded(coding, spec, answers, loadings), _REMEDY)
    return notices


def _opposite(coding: Coding, spec: ModelSpec, within: Array, counts: Array) -> Iterator[Notice]:
    """Of an item whose correlation with its factor's other items clearly has both signs."""
    found: dict[str, list[Hashable]] = {}
    for factor in spec.latent:
        at = np.array([coding.observed.index(x) for x in spec.indicators_of(factor)])
        among = within[:, at[:, None], at]
        # Each level's pattern has an arbitrary sign, and their common one is found by a vote.
        patterns = np.array(list(map(_component, among))) * np.sqrt(counts[:, at])
        common = np.sign(_component(patterns.T @ patterns))
        patterns *= np.where(np.sign(patterns) @ common < 0, -1.0, 1.0)[:, None]
        for k, item in enumerate(at):
            others = np.sign(patterns) * (np.arange(len(at)) != k)
            spread = np.sqrt(np.einsum("gi,gij,gj->g", others, among, others))
            r = ratio((among[:, k] * others).sum(axis=1), spread)
            clear = np.sign(r) * (np.abs(r) > _WEAK) * (r**2 * counts[:, item] > _ERRORS**2)
            if clear.min() < 0 < clear.max():
                rare = -(np.sign(clear.sum()) or np.sign(clear @ counts[:, item]) or 1)
                found[coding.observed[item]] = [
                    coding.labels[g] for g in np.flatnonzero(clear == rare)
                ]
    if found:
        yield Notice(
            "opposite-loading",
            f"{_by_item(found, 'loads in the opposite direction')}. Check how it was coded or "
            "translated there.",
            items=found,
        )


def _unanswered(coding: Coding, counts: Array, sizes: Array) -> Iterator[Notice]:
    def named(cells: Array) -> dict[str, list[Hashable]]:
        return {
            name: [coding.labels[g] for g in np.flatnonzero(levels)]
            for name, levels in zip(coding.observed, cells.T)
            if levels.any()
        }

    if absent := named(counts == 0):
        verb = "is" if len(absent) == 1 else "each is"
        message = f"{_by_item(absent, 'has no values')}, and {verb} left out there."
        yield Notice("absent-item", message, items=absent)
    if rare := named((counts > 0) & (counts < np.minimum(FEW_ANSWERS, sizes / 2)[:, None])):
        yield Notice(
            "few-answers",
            f"{_by_item(rare, 'has few answers')}, so the estimates there are imprecise. To leave "
            "an item out of a level, set it to missing there.",
            items=rare,
        )


def _by_item(levels: Mapping[str, Sequence[Hashable]], trouble: str) -> str:
    return listing(f"{name} {trouble} in {in_groups(where)}" for name, where in levels.items())
