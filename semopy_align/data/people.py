"""A panel's data with a row for each person, and the waves side by side."""

from collections.abc import Hashable
from itertools import combinations

import numpy as np
import pandas as pd

from semopy_align.data import columns
from semopy_align.data.design import design_codes
from semopy_align.data.from_frame import take_sample
from semopy_align.data.replicates import replicate_columns, with_replicates
from semopy_align.data.samples import Coding, Dataset, Rows
from semopy_align.data.waves import Stacked, Waves
from semopy_align.errors import DataError, listing, note
from semopy_align.support.arrays import Array
from semopy_align.support.labels import Unit, Wave
from semopy_align.support.options import EstimationOptions


def people_dataset(
    frame: pd.DataFrame,
    stacked: Stacked,
    rows: Array,
    units: Dataset,
    waves: Waves,
    options: EstimationOptions,
) -> Dataset:
    coding, sizes = units.coding, units.sizes.astype(int)
    unit = np.repeat(np.arange(len(sizes)), sizes)
    keys = waves.group[unit] * len(stacked.ids) + stacked.person[rows]
    _, first, person = np.unique(keys, return_index=True, return_inverse=True)
    group, covariates = waves.group[unit[first]], waves.names(coding.covariates)
    y = np.full((len(first), len(waves.labels), len(coding.observed)), np.nan)
    x = np.column_stack([np.full((len(first), len(covariates)), np.nan), np.ones(len(first))])
    for sample, people_rows, wave in zip(
        units.samples, np.split(person, sizes.cumsum()), waves.wave
    ):
        y[people_rows[:, None], wave, np.flatnonzero(sample.asked)] = sample.require_rows().y
        for name, values in zip(coding.covariates, sample.require_rows().x.T):
            x[people_rows, covariates.index(waves.name(name, wave))] = values
    _require_overlap(~np.isnan(y), group, waves, options)

    design = {
        kind: stacked.columns[name].iloc[rows[first]]
        for kind, name in options.without_replicates().design_columns.items()
    }
    weights = np.ones(len(first))
    if "sampling_weights" in design:
        weights = columns.as_numbers(design.pop("sampling_weights"))
    ids = {kind: columns.as_codes(column)[0] for kind, column in design.items()}
    cluster, stratum, spanning = design_codes(group, ids, waves.groups, options)
    categories = {
        waves.name(name, wave): answers
        for wave in range(len(waves.labels))
        for name, answers in coding.categories.items()
    }
    joint = Coding(
        options.group, waves.groups, waves.names(coding.observed), covariates, categories
    )
    members = [np.flatnonzero(group == g) for g in range(len(waves.groups))]
    for label, people_rows in zip(waves.groups, members):
        x[people_rows, :-1] = _filled_covariates(x[people_rows, :-1], covariates, label)
    whole = Rows(y.reshape(len(y), -1), x, weights, cluster, stratum)
    samples = tuple(
        take_sample(label, whole, group_people, joint)
        for label, group_people in zip(waves.groups, members)
    )
    miscoded = frozenset(waves.names(tuple(units.miscoded)))
    people = Dataset(samples, joint, units.dropped, spanning, miscoded=miscoded)
    if not options.replicate_method:
        return people
    # People are in the order of their groups.
    holders = _replicate_holders(frame, stacked, options)[rows[first]] % len(frame)
    return with_replicates(people, frame, holders, options)


def _replicate_holders(frame: pd.DataFrame, stacked: Stacked, options: EstimationOptions) -> Array:
    """For each row, one of its person's that has their replicates."""
    rows = np.arange(len(stacked.person))
    if options.wave is None:
        return rows
    if options.jackknife_zone is not None:
        codes = columns.as_codes(frame[options.jackknife_zone])[0]
        return stacked.holders(np.where(codes < 0, np.nan, codes))[0]
    for name in replicate_columns(options, list(frame.columns)):
        rows, changing = stacked.holders(columns.as_numbers(columns.get_column(frame, name)))
        if len(changing):
            who = listing(stacked.ids[person] for person in changing.tolist())
            raise DataError(
                f"Column {name!r} differs between the rows of {options.id!r} {who}. A panel takes "
                "one set of replicate weights for each person."
            )
    return rows


def _filled_covariates(x: Array, names: tuple[str, ...], group: Hashable) -> Array:
    """A covariate acts at its own wave only, so any value can stand where that wave was missed."""
    is_missing = np.isnan(x)
    for k in np.flatnonzero(is_missing.all(axis=0)):
        raise DataError(
            f"Group {group} lacks the wave of {names[k]}. With a covariate that changes, every "
            "group needs every wave."
        )
    for a, b in combinations(range(len(names)), 2):
        both = x[~is_missing[:, a] & ~is_missing[:, b]][:, [a, b]]
        if len(both) > 2 and np.ptp(both[:, 0] - both[:, 1]) < 1e-9 * np.ptp(both[:, 0]):
            raise DataError(
                f"{names[a]} and {names[b]} differ by the same amount for everyone in group "
                f"{group}, as ages do. Use each person's value at one wave for all of that "
                "person's waves."
            )
    return np.where(is_missing, np.nanmean(x, axis=0), x)


def _require_overlap(seen: Array, group: Array, waves: Waves, options: EstimationOptions) -> None:
    """`seen` is (people, waves, items)."""
    few: list[str] = []
    units: list[Unit] = []
    kind = Wave if options.group is None else Unit
    for g, label in enumerate(waves.groups):
        attended = seen[group == g].any(axis=2).astype(float)
        shared, has = attended.T @ attended, attended.any(axis=0)
        where = "" if options.group is None else f" in group {label}"
        # With no more people than items, two waves' covariances are singular.
        items = seen[group == g].any(axis=0).sum(axis=1)
        for s, t in np.argwhere(np.triu((shared > 0) & (shared <= items + items[:, None]), 1)):
            few.append(f"{waves.labels[s]} and {waves.labels[t]}{where} ({shared[s, t]:.0f})")
            units += [kind(label, waves.labels[s]), kind(label, waves.labels[t])]
        if len(apart := np.argwhere(np.triu(np.outer(has, has) & (shared == 0)))):
            pairs = listing(f"{waves.labels[s]} and {waves.labels[t]}" for s, t in apart)
            raise DataError(
                f"Waves {pairs} share no people{where}, so their correlation is not known. Check "
                "the ids, or leave one of the two out. If each wave is a new sample, the data are "
                "not a panel: name the waves in group=."
            )
    if few:
        note(
            "weak-link",
            f"Too few people are in both of the waves {listing(few)} to estimate their "
            "correlations well, or to test the fit. Check the ids, or leave one of the two out.",
            groups=units,
        )
