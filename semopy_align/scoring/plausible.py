"""Plausible values (Mislevy, 1991): draws of the factors that secondary analyses can pool."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semopy_align.errors import DataError, OptionError, in_groups, listing, note
from semopy_align.parameters.estimates import Estimates
from semopy_align.scoring.conditioning import Conditioning
from semopy_align.scoring.measurement import Evidence, Measurement
from semopy_align.scoring.normal import Normal
from semopy_align.scoring.panel import Persons, joint_scale
from semopy_align.scoring.parameter_draws import admissible, parameter_deviations
from semopy_align.scoring.population import ClusteredRegression, LatentRegression, Population
from semopy_align.scoring.rows import NewRows, data_sets, new_rows
from semopy_align.scoring.sampler import Sampler
from semopy_align.scoring.scale import Scale
from semopy_align.scoring.scores import note_improper, require_means
from semopy_align.support.arrays import Array
from semopy_align.support.limits import MAX_KEPT_NUMBERS
from semopy_align.support.progress import counted

# Steps of the chain for each draw, and the draws that are thrown away while it settles.
_FEWEST_STEPS, _MOST_STEPS, _WARMUP = 5, 100, 3
# Rows that a group needs beyond two for each term of its regression.
_SPARE_ROWS = 8


def plausible_values(
    scale: Scale,
    between_waves: Estimates | None,
    data: Any,
    draws: int,
    seed: int,
    given: Sequence[str] | None,
    outcomes: bool,
) -> list[pd.DataFrame]:
    """Each draw has its own parameters of the scale, and belongs to the imputed data sets in turn.

    `between_waves` are a panel's joint estimates.
    """
    require_means(scale)
    # Stacked imputations are taken apart, or the regression would count each person many times.
    sets, latent = data_sets(scale, data, given or (), unstack=True), scale.layout.latent
    if draws * max(len(sets[0]) * len(latent), scale.estimates.values.size) > MAX_KEPT_NUMBERS:
        raise OptionError(f"{draws:,} draws would need more than 2 GB. Ask for fewer.")
    rng = np.random.default_rng(seed)
    tables: dict[int, pd.DataFrame] = {}
    if between_waves:
        whole, deviations = joint_scale(scale, between_waves, draws, rng)
    else:
        whole, deviations = scale, parameter_deviations(scale.estimates, draws, rng)
    for first, frame in enumerate(sets[:draws]):
        new, numbers = new_rows(scale, frame, outcomes), range(first, draws, len(sets))
        conditioning = None if given is None else Conditioning.of(scale, new, given)
        if scale.joint:
            persons = Persons.of(scale.joint, new)
            conditioning = conditioning and persons.conditioning(conditioning)
            wide = _draws(whole, persons.wide, conditioning, deviations[numbers], rng)
            values = np.array([persons.to_long(drawn) for drawn in wide])
        else:
            values = _draws(whole, new, conditioning, deviations[numbers], rng)
        tables |= {number: new.table(drawn, latent) for number, drawn in zip(numbers, values)}
    return [tables[number] for number in range(draws)]


def _draws(
    scale: Scale,
    new: NewRows,
    conditioning: Conditioning | None,
    deviations: Array,
    rng: np.random.Generator,
) -> Array:
    """(draws, n, latent) for one data set."""
    values = np.full((len(deviations), len(new.y), len(scale.latent)), np.nan)
    improper, unmeasured = [], []
    for g, rows in counted(list(new.by_group()), "Groups"):
        people = _People(scale, g, new.y[rows], new.x[rows])
        try:
            if conditioning is None:
                found = _from_fitted(people, deviations[:, g], rng)
            else:
                regression = _regression(people, conditioning, rows)
                found = _from_regression(people, regression, deviations[:, g], rng)
            for target, drawn in zip(counted(values, "Draws"), found):
                target[rows] = drawn.T
        except np.linalg.LinAlgError:
            values[:, rows] = np.nan
            improper.append(scale.coding.labels[g])
        else:
            lost = np.isnan(values[0, rows[0]]) & scale.items_of(g).any(axis=1)
            unmeasured += [(g, factor) for factor in np.flatnonzero(lost).tolist()]
    note_improper("plausible values", improper)
    _note_unmeasured(scale, unmeasured)
    return values


@dataclass(frozen=True, eq=False)
class _People:
    """The rows of group g."""

    scale: Scale
    g: int
    y: Array
    x: Array

    @property
    def answered(self) -> Array:
        """(observed,) does any row have it?"""
        return np.asarray(~np.isnan(self.y).all(axis=0))

    def evidence(
        self, deviations: Array, factors: Array, items: Array, known: Array, further: Array
    ) -> Iterator[Evidence]:
        """Under each draw of parameters, which is moved toward the estimates if it is improper.

        The `known` variables are conditioned on, at their expected values where missing.
        """
        scale, estimates = self.scale, self.scale.estimates.values[self.g]

        def under(values: Array) -> Evidence:
            normal = Normal.given_covariates(scale.layout, values)
            expected = self.x @ normal.slopes[known].T
            filled = np.where(np.isnan(self.y[:, known]), expected, self.y[:, known])
            normal = normal.given(known)
            model = Measurement.of(scale, self.g, values, normal, factors, items, further)
            return Evidence(model, self.y, np.hstack([self.x, filled]).T)

        def near(deviation: Array) -> Evidence:
            for share in (1.0, 0.5, 0.25, 0.1) if deviation.any() else ():
                values = admissible(scale.estimates.table, self.g, estimates + share * deviation)
                with suppress(np.linalg.LinAlgError):
                    if (drawn := under(values)).measurement.leading == fitted.measurement.leading:
                        return drawn
            return fitted

        fitted = under(estimates)
        return map(near, deviations)


def _from_fitted(people: _People, deviations: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Draws (latent, n) under the distribution of the factors that the group was fitted with."""
    latent, items = people.scale.latent, np.flatnonzero(people.answered)
    for evidence in people.evidence(deviations, latent, items, items[:0], latent[:0]):
        model = evidence.measurement
        population = Population.fitted(model.leading)
        sampler = Sampler(evidence, population, rng)
        for _ in range(_FEWEST_STEPS if len(model.ordered) else 0):
            sampler.step(population)
        yield model.slopes[latent] @ evidence.regressors + model.loadings[latent] @ sampler.z


def _regression(people: _People, conditioning: Conditioning, rows: Array) -> LatentRegression:
    terms, weights = conditioning.terms(rows), conditioning.weights[rows]
    regression = LatentRegression(terms, weights)
    count, rank = np.count_nonzero(weights), regression.basis.shape[1]
    if count < (needed := 2 * max(rank, 1) + _SPARE_ROWS):
        where = in_groups([people.scale.coding.labels[people.g]])
        raise DataError(
            "With given=, the factors' distribution is estimated from the rows of each group. "
            f"That needs at least {needed} usable rows in {where}, which has {count}. Give more "
            "rows or fewer columns, or leave out given=."
        )
    if conditioning.clusters is None:
        return regression
    return ClusteredRegression(terms, weights, conditioning.clusters[rows])


def _from_regression(
    people: _People, regression: LatentRegression, deviations: Array, rng: np.random.Generator
) -> Iterator[Array]:
    """Draws (latent, n) from a Gibbs sampler, which also draws the regression of the factors.

    A factor is NaN if these rows have no answer to its items.
    """
    scale, answered = people.scale, people.answered
    layout, latent = scale.layout, scale.latent
    items = np.flatnonzero(answered & scale.is_indicator)
    known = np.flatnonzero(answered & ~scale.is_indicator & ~layout.ordered)
    measured = latent[layout.loadings(scale.in_use(people.g))[items].any(axis=0)]
    reached = latent[scale.items_of(people.g)[:, items].any(axis=1)]
    higher, population = np.setdiff1d(reached, measured), None
    deviations = np.vstack([deviations[[0] * _WARMUP], deviations])
    for number, evidence in enumerate(people.evidence(deviations, measured, items, known, higher)):
        model = evidence.measurement
        population = population or Population.fitted(model.leading)
        sampler = Sampler(evidence, population, rng)
        for _ in range(_steps(sampler.missing_information(population))):
            population = regression.draw(sampler.z[: model.leading], population, rng)
            sampler.step(population)
        if number >= _WARMUP:
            z, out = sampler.z[: model.leading], model.slopes @ evidence.regressors
            out[measured] += model.loadings[measured, : model.leading] @ z
            out[higher] += _higher_order(model.loadings[higher], z, population, rng)
            out[np.setdiff1d(latent, reached)] = np.nan
            yield out[latent]


def _steps(missing_information: float) -> int:
    """Enough for the slowest parameter, a variance, to forget 95% of its last value."""
    rate = 1 - (1 - np.clip(missing_information, 0.01, 0.99)) ** 2
    return min(max(math.ceil(-3 / math.log(rate)), _FEWEST_STEPS), _MOST_STEPS)


def _higher_order(
    loadings: Array, z: Array, population: Population, rng: np.random.Generator
) -> Array:
    """Higher-order factors, centred, given the z of the factors below them.

    Their Bartlett scores from z are unbiased, and so carry the regression of z up to them. Each
    draw is that score, shrunk toward its regression, plus noise.
    """
    if not len(loadings):
        return np.zeros((0, z.shape[1]))
    cov = loadings @ loadings.T
    paths = loadings[:, : len(z)].T @ np.linalg.pinv(cov)
    weights = np.linalg.pinv(paths)
    error, total = weights @ weights.T - cov, weights @ population.cov @ weights.T
    # No more than all of a score's deviation from the regression can be error.
    roots, axes = np.linalg.eigh(total)
    kept = roots > 1e-10 * roots.max()
    half = axes[:, kept] * np.sqrt(roots[kept])
    whitening = np.linalg.pinv(half)
    shares, axes = np.linalg.eigh(whitening @ error @ whitening.T)
    shares = np.clip(shares, 0.0, 1.0)[:, None]
    deviations = axes.T @ whitening @ weights @ (z - population.means)
    drawn = (1 - shares) * deviations
    drawn += np.sqrt(shares * (1 - shares)) * rng.standard_normal(drawn.shape)
    return np.asarray(weights @ population.means + half @ axes @ drawn)


def _note_unmeasured(scale: Scale, cells: Sequence[tuple[int, int]]) -> None:
    if cells:
        groups, factors = map(dict.fromkeys, zip(*cells))
        note(
            "not-available",
            f"The plausible values of {listing(scale.layout.latent[f] for f in factors)} are "
            f"missing in {in_groups(scale.coding.labels[g] for g in groups)}. The rows have no "
            "answers to its items, so its regression on given= cannot be estimated.",
        )
