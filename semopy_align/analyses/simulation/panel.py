"""People who answer at several waves, in long form: from a written population, or like a fit's."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from semopy_align.analyses.simulation.mimic import COLUMNS, Mimic
from semopy_align.analyses.simulation.population import Population, covariance_root, group_column
from semopy_align.data.waves import Waves
from semopy_align.errors import ModelError, OptionError, listing, suggestion
from semopy_align.parameters.layout import Layout
from semopy_align.support.arrays import Array, diagonal, ratio
from semopy_align.support.declaration import whole_number
from semopy_align.support.limits import MAX_OBSERVED

WaveLabels = int | Iterable[Hashable]
Autocorrelation = float | Mapping[str, float]


@dataclass(frozen=True)
class Schedule:
    """What a user says of a panel beside its population."""

    labels: tuple[Hashable, ...]
    autocorrelation: Autocorrelation
    dropout: float

    @classmethod
    def of(cls, waves: Any, autocorrelation: Any, dropout: Any) -> Schedule | None:
        """None if the data are no panel."""
        if waves is None:
            if autocorrelation is not None or dropout != 0:
                raise OptionError("autocorrelation and dropout are for a panel. Give waves= too.")
            return None
        labels = _wave_labels(waves)
        if autocorrelation is None:
            raise OptionError(
                "Say how the waves correlate: autocorrelation=0.7 for the factors, or by variable "
                "as in autocorrelation={'f': 0.7, 'y1': 0.2}."
            )
        if isinstance(autocorrelation, Mapping):
            autocorrelation = {
                name: _share(f"The autocorrelation of {name}", value)
                for name, value in autocorrelation.items()
            }
        else:
            autocorrelation = _share("autocorrelation", autocorrelation)
        return cls(labels, autocorrelation, _share("dropout", dropout))

    @property
    def settings(self) -> dict[str, object]:
        return {
            "waves": list(self.labels),
            "autocorrelation": self.autocorrelation,
            "dropout": self.dropout,
        }

    @property
    def staying(self) -> Array:
        """(waves,) the share of people who are still there."""
        return (1 - self.dropout) ** np.arange(len(self.labels))


def _wave_labels(waves: Any) -> tuple[Hashable, ...]:
    if not isinstance(waves, Iterable):
        return tuple(range(1, whole_number("waves", waves, 2, MAX_OBSERVED) + 1))
    labels = () if isinstance(waves, str | Mapping | set) else tuple(pd.Series(list(waves)))
    is_plain = all(isinstance(x, Hashable) and pd.notna(x) and str(x).strip() for x in labels)
    if not is_plain or not 2 <= len(labels) == len(set(labels)) <= MAX_OBSERVED:
        raise OptionError(
            "In a simulation, waves is their number or a list of different labels, from 2 to "
            f"{MAX_OBSERVED} of them, as in waves=[2020, 2022]."
        )
    return labels


def _share(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise OptionError(f"{name} must be a number of at least 0 and below 1, not {value!r}.")
    return float(value)


@dataclass(frozen=True, eq=False)
class PanelPopulation:
    """A population of units, in which every group has every wave.

    Attributes:
        residual_root, covariate_root: By group, of the covariances with the waves side by side.
    """

    units: Population
    waves: Waves
    staying: Array
    residual_root: Array
    covariate_root: Array

    @classmethod
    def of(cls, units: Population, schedule: Schedule) -> PanelPopulation:
        layout, size, count = units.layout, units.layout.modelled, len(schedule.labels)
        for name in {"wave", "id"} & {*layout.observed, *layout.covariates}:
            raise ModelError(f"The name {name!r} is taken by a panel's own column. Rename it.")
        given = _by_variable(schedule.autocorrelation, layout)
        constant = tuple(name for name in layout.covariates if name not in given)
        groups = tuple(dict.fromkeys(unit[0] for unit in units.groups))  # type: ignore[index]
        group, wave = np.divmod(np.arange(len(units.groups)), count)
        waves = Waves(groups, schedule.labels, group, wave, constant)
        _require_constant(units, waves)

        # As in the fitted model, an indicator's residual covaries only with its own.
        shared = ~np.isin(np.arange(size), layout.row[layout.ops == "=~"])
        linked = np.outer(shared, shared) | np.eye(size, dtype=bool)
        residuals = layout.matrices(units.values)[1][:, :size, :size]
        roots = (
            _root_over_waves(residuals, layout.variables[:size], linked, given, waves),
            _root_over_waves(units.covariates.cov, layout.covariates, True, given, waves),
        )
        return cls(units, waves, schedule.staying, *roots)

    def sample(self, sizes: Sequence[int], random: np.random.Generator) -> pd.DataFrame:
        """With the columns `group`, `id` and `wave`. A wave that a person missed has no row."""
        units, waves, count = self.units, self.waves, len(self.waves.labels)
        covariates = units.layout.covariates
        each = [[waves.name(name, t) for name in covariates] for t in range(count)]
        places = [pd.Index(waves.names(covariates)).get_indexer(names) for names in each]
        y, x = [], []
        for g, n in enumerate(sizes):
            spread, residuals = (
                random.standard_normal((n, root.shape[1])) @ root[g]
                for root in (self.covariate_root, self.residual_root)
            )
            group_units = range(g * count, (g + 1) * count)
            given = [units.covariates.mean[u] + spread[:, at] for u, at in zip(group_units, places)]
            items = map(units.items_from, group_units, given, np.split(residuals, count, axis=1))
            y.append(np.hstack(list(items)).reshape(n * count, -1))
            x.append(np.hstack(given).reshape(n * count, len(covariates)))
        people = np.repeat(np.arange(sum(sizes)), count)
        frame = units.frame(np.vstack(y), np.vstack(x)).assign(
            group=group_column(waves.groups, sizes)[people],
            id=people + 1,
            wave=group_column(waves.labels, [1] * count)[np.arange(len(people)) % count],
        )
        stays = random.random((sum(sizes), 1)) < self.staying
        return frame[stays.ravel()].reset_index(drop=True)


def _by_variable(given: Autocorrelation, layout: Layout) -> Mapping[str, float]:
    if not isinstance(given, Mapping):
        if not layout.latent:
            raise OptionError("The population has no factor, so give autocorrelation by variable.")
        return dict.fromkeys(layout.latent, given)
    for name in given:
        if name not in (known := layout.variables[:-1]):
            raise OptionError(
                f"autocorrelation names {name!r}, which is not a variable of the population."
                f"{suggestion(name, known)}"
            )
    return given


def _require_constant(units: Population, waves: Waves) -> None:
    at = [units.layout.covariates.index(name) for name in waves.constant]
    moments = np.dstack([units.covariates.mean[:, at], units.covariates.cov[:, at][:, :, at]])
    changes = (moments != moments[waves.group * len(waves.labels)]).any(axis=(0, 2))
    if names := [name for name, differs in zip(waves.constant, changes) if differs]:
        raise ModelError(
            f"The population gives {listing(names)} values that differ between waves, but a "
            "covariate is constant unless it is named in autocorrelation, as in "
            f"autocorrelation={{{names[0]!r}: 0.5, ...}}."
        )


def _root_over_waves(
    cov: Array, names: tuple[str, ...], linked: Array | bool, lag: Mapping[str, float], waves: Waves
) -> Array:
    """From the units' covariances. Over k waves, a and b keep (r_a r_b)^(k/2) of a correlation."""
    joint, count = pd.Index(waves.names(names)), len(waves.labels)
    at = [joint.get_indexer([waves.name(name, t) for name in names]) for t in range(count)]
    cov = cov.reshape(len(waves.groups), count, len(names), len(names))
    sd = np.sqrt(diagonal(cov))[..., None]
    correlation = ratio(cov, sd * sd.swapaxes(-1, -2))
    lagged = np.array([lag.get(name, 0.0) for name in names])
    kept = np.sqrt(np.outer(lagged, lagged)) * linked
    whole = np.zeros((len(cov), len(joint), len(joint)))
    for s, t in permutations(range(count), 2):
        between = kept ** abs(s - t) * (correlation[:, s] + correlation[:, t]) / 2
        whole[:, at[s][:, None], at[t]] = between * sd[:, s] * sd[:, t].swapaxes(-1, -2)
    # Last, as a constant covariate stands in every wave.
    for t in range(count):
        whole[:, at[t][:, None], at[t]] = cov[:, t]
    try:
        return covariance_root(whole, list(joint), waves.groups)
    except ModelError as error:
        raise ModelError(
            f"{error} Lower their autocorrelations, or make them more alike."
        ) from None


@dataclass(frozen=True, eq=False)
class PanelMimic:
    """New answers for a fit's people, who keep the waves and items that they answered.

    Attributes:
        people: Draws them from the joint model, with the waves side by side.
        variables: Those of one wave.
    """

    people: Mimic
    waves: Waves
    variables: tuple[str, ...]

    def __call__(self, random: np.random.Generator) -> pd.DataFrame:
        wide, waves = self.people(random), self.waves
        labels = group_column(waves.labels, [1] * len(waves.labels))
        design = wide.filter(list(COLUMNS.values())).assign(**{COLUMNS["id"]: wide.index})
        each = [
            design.assign(
                **{name: wide[waves.name(name, t)] for name in self.variables},
                **{COLUMNS["wave"]: labels[np.full(len(wide), t)]},
            )
            for t in range(len(labels))
        ]
        return pd.concat(each, ignore_index=True)
