"""Reading groups whose estimates are to join those of other groups."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from semopy_align.analyses.bank import Bank
from semopy_align.data import columns
from semopy_align.data.answer_coding import UNIT_RATIO, Miscoded, as_codes, miscoded, note_miscoded
from semopy_align.data.answers import holds_words
from semopy_align.data.bank import BankItem
from semopy_align.data.code_evidence import Table
from semopy_align.data.recoding import merged_categories, recoded_items, shown
from semopy_align.data.reversal import reversed_items
from semopy_align.data.samples import Coding, Dataset
from semopy_align.data.summary import DataSummary
from semopy_align.errors import DataError, in_groups, listing, note, suggestion
from semopy_align.parameters.estimates import Estimates
from semopy_align.support.arrays import Array, ratio
from semopy_align.support.limits import MAX_CATEGORIES
from semopy_align.support.options import EstimationOptions
from semopy_align.syntax.spec import ModelSpec


def without_absent(spec: ModelSpec, frame: pd.DataFrame, options: EstimationOptions) -> ModelSpec:
    """The model of the items that have values in these data."""
    codes = columns.missing_codes(options.missing_values, frame, spec.observed)
    absent = [
        name
        for name in spec.observed
        if name not in spec.modelled_covariates
        and (name not in frame or columns.get_column(frame, name, codes.get(name, ())).isna().all())
    ]
    if not absent:
        return spec
    hint = suggestion(absent[0], [x for x in frame.columns if x not in spec.observed])
    kept = replace(
        spec,
        terms=tuple(term for term in spec.terms if not {term.lhs, term.rhs} & {*absent}),
        ordinal=tuple(name for name in spec.ordinal if name.text not in absent),
    )
    for factor in spec.latent:
        if factor not in kept.latent:
            items = listing(spec.indicators_of(factor))
            raise DataError(f"The data have no values of {factor}'s items ({items}).{hint}")
    if lost := [name for name in spec.covariates if name not in kept.covariates]:
        raise DataError(
            f"The data have no values of {listing(absent)}, and the model has no other use for "
            f"{listing(lost)}. All groups need the same covariates.{hint}"
        )
    note(
        "absent-item",
        f"These data have no values of {listing(absent)}, so their model has only the other "
        f"items.{hint}",
        items=absent,
    )
    return kept


def with_ordered_words(
    frame: pd.DataFrame, scale: Coding, spec: ModelSpec, options: EstimationOptions
) -> pd.DataFrame:
    """A file does not keep the order of worded answers, so the scale's order is given to them."""
    explained = {*recoded_items(options.recode, spec), *scale.answers}
    codes, worded = columns.missing_codes(options.missing_values, frame, spec.observed), {}
    for name, categories in scale.categories.items():
        is_worded = all(isinstance(answer, str) for answer in categories)
        if is_worded and name in spec.observed and name not in explained and not options.answers:
            column = columns.get_column(frame, name, codes.get(name, ()))
            if holds_words(column) and not columns.is_ordered(column):
                positions = np.nan_to_num(_positions(column, categories), nan=-1).astype(int)
                worded[name] = pd.Categorical.from_codes(positions, list(categories), ordered=True)
    return frame.assign(**worded)


def _positions(answers: pd.Series, categories: Sequence[object]) -> Array:
    unknown = []
    for answer in answers.dropna().unique().tolist():
        try:
            columns.category_positions(pd.Series([answer]), categories)
        except DataError:
            unknown.append(shown(answer))
    if unknown:
        raise DataError(
            f"The new groups answered {answers.name} with {listing(unknown)}, but the scale's "
            f"answers are {listing(map(shown, categories), MAX_CATEGORIES)}. Say with recode= "
            "which answer each code stands for, or give its missing_values=."
        )
    return columns.category_positions(answers, categories)


def on_categories(dataset: Dataset, common: Mapping[str, tuple[object, ...]]) -> Dataset:
    """With the answers to these items stored as positions among the `common` categories."""
    coding = dataset.coding
    moves = {
        coding.observed.index(name): _positions(pd.Series(seen, name=name), common[name])
        for name, seen in coding.categories.items()
        if name in common
    }
    if not moves:
        return dataset
    samples = []
    for sample in dataset.samples:
        rows = sample.require_rows()
        y = rows.y.copy()
        for column, item in zip(y.T, np.flatnonzero(sample.asked).tolist()):
            if item in moves:
                seen = ~np.isnan(column)
                column[seen] = moves[item][column[seen].astype(int)]
        samples.append(replace(sample, rows=replace(rows, y=y)))
    categories = {name: common.get(name, seen) for name, seen in coding.categories.items()}
    merged = merged_categories(coding.recodings, coding.labels, categories)
    coding = replace(coding, categories=categories, merged=merged)
    return replace(dataset, samples=tuple(samples), coding=coding)


def counted_answers(data: DataSummary, spec: ModelSpec) -> dict[str, list[Array]]:
    """By indicator, each group's codes, as often as they were given."""
    return {
        name: [as_codes(data.coding, name, np.repeat(table.codes, x)) for x in table.counts]
        for name, table in data.answer_counts.items()
        if name in spec.indicators
    }


def find_miscoded(
    coding: Coding, spec: ModelSpec, answers: Mapping[str, Sequence[Array]], fitted: Estimates
) -> Miscoded:
    """The `fitted` loadings say which items are reverse-keyed."""
    layout = fitted.table.layout
    signs = dict(zip(layout.observed, np.sign(layout.loadings(fitted.values).sum(axis=(0, 2)))))
    return miscoded(
        coding, spec, answers, lambda items: np.array([signs.get(x) or 1.0 for x in items])
    )


def note_new_coding(
    data: DataSummary, spec: ModelSpec, old: int, fitted: Estimates
) -> frozenset[str]:
    """Compare each group after the first `old` with those, since new ones could outvote them."""
    answers, labels = counted_answers(data, spec), data.labels
    found = Miscoded({}, {})
    for g in range(old, len(labels)):
        some = {name: [*x[:old], x[g]] for name, x in answers.items() if len(x[g])}
        coding = replace(data.coding, labels=(*labels[:old], labels[g]))
        for flags, of_group in zip(found, find_miscoded(coding, spec, some, fitted)):
            for name in (name for name, is_odd in of_group.items() if is_odd[-1]):
                flags.setdefault(name, np.zeros(len(labels), dtype=bool))[g] = True
    note_miscoded(data.coding, answers, found)
    note_other_unit(data, spec, slice(old), found.ranges)
    return frozenset(found.ranges)


def note_reversed_on_bank(data: DataSummary, bank: Bank) -> None:
    """A bank has no answers to compare with, so those of its population are computed."""
    expected = {item.name: _expected_counts(item) for item in bank.items}
    mirrored: dict[str, Array] = {}
    for g in range(len(data.labels)):
        tables = {}
        for name, given in data.answer_counts.items():
            if name in expected and given.counts[g].any():
                counts = np.bincount(given.codes.astype(int), given.counts[g], len(expected[name]))
                tables[name] = Table(np.arange(len(counts)), np.array([expected[name], counts]))
        signs = {item.name: np.sign(item.slope) for item in bank.items if item.name in tables}
        if len(tables) > 2 and reversed_items(tables, [signs]):
            for name in tables:
                mirrored.setdefault(name, np.zeros(len(data.labels), dtype=bool))[g] = True
    if mirrored:
        groups = list(compress(data.labels, np.any(list(mirrored.values()), axis=0)))
        note(
            "answer-coding",
            f"The scale of {listing(mirrored)} seems to be reversed in {in_groups(groups)}: the "
            "proportions of the answers are the mirror image of those that the bank implies. Do "
            "not compare these means. Check the codebook, and say with recode= which of the "
            "bank's answers each code stands for.",
            groups=groups,
            items=mirrored,
            first=True,
        )


def _expected_counts(item: BankItem) -> Array:
    """(answers,) among many people with a standard normal factor."""
    factor = ndtri(np.linspace(0, 1, 202)[1:-1, None])
    above = expit(item.slope * (factor - item.difficulties)).mean(axis=0)
    return -1e5 * np.diff([1.0, *above, 0.0])


def note_other_unit(
    data: DataSummary, spec: ModelSpec, usual: slice, explained: Collection[str]
) -> None:
    """Of continuous items whose spread is far from the median of the `usual` groups."""
    odd = {}
    for item, name in enumerate(data.coding.observed):
        is_measured = name in spec.indicators and name not in data.coding.categories
        if is_measured and name not in explained and data.asked[usual, item].any():
            variances = data.variances[:, item]
            times = np.sqrt(ratio(variances, np.nanmedian(variances[usual])))
            if (far := np.flatnonzero(np.maximum(times, 1 / times) > UNIT_RATIO)).size:
                odd[name] = [data.labels[g] for g in far]
    if odd:
        groups = list(dict.fromkeys(label for labels in odd.values() for label in labels))
        note(
            "answer-coding",
            f"The answers to {listing(odd)} seem to have another unit in {in_groups(groups)}: "
            "their standard deviation differs from the usual one by a factor of more than "
            f"{UNIT_RATIO:g}. Do not compare these means. Check the codebooks, and convert the "
            "values before the fit.",
            groups=groups,
            items=odd,
            first=True,
        )
