"""One replication: draw data, fit the model, and set its estimates beside the true values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semopy_align.analyses.fit import solve
from semopy_align.analyses.request import Request
from semopy_align.analyses.simulation.matching import in_true_order
from semopy_align.analyses.simulation.population import Population
from semopy_align.analyses.simulation.truth import Metric, true_values, truly_invariant
from semopy_align.analyses.solution import Solution
from semopy_align.data.waves import Waves
from semopy_align.errors import DataError, EstimationError, Notice, captured
from semopy_align.parameters.derived import defined, factor_means, means_of
from semopy_align.parameters.estimates import Estimates, Quantities
from semopy_align.parameters.layout import THRESHOLD
from semopy_align.parameters.panel import change_difference_units, change_units, contrasts
from semopy_align.support.arrays import Array
from semopy_align.syntax.parser import Key


@dataclass(frozen=True, eq=False)
class Replicate:
    """What one replication found. Arrays are NaN where it has nothing.

    Attributes:
        cells: (statistics, groups, keys), and `definitions` (statistics,) for each `:=`.
        verdicts: (2, groups, keys): is the cell truly invariant, and was it flagged?
        correlations: For each factor, of its true and estimated means, and variances.
        changes, change_differences: (statistics, rows) for each factor of an aligned panel.
    """

    keys: tuple[Key, ...]
    cells: Array
    definitions: Mapping[Key, Array]
    verdicts: Array | None
    correlations: Mapping[str, Array]
    measures: Mapping[str, float]
    warnings: tuple[Notice, ...]
    changes: Mapping[str, Array]
    change_differences: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Replication:
    """The task that a study repeats. It returns a replicate, or why there is none.

    Attributes:
        invariant: The true verdicts (groups, parameters), if the values do not tell them.
        waves: Those of a panel, whose `population` is one of units.
    """

    population: Population
    draw: Callable[[np.random.Generator], pd.DataFrame]
    request: Request
    invariant: Array | None = None
    waves: Waves | None = None

    def __call__(self, random: np.random.Generator) -> Replicate | str:
        data, seed = self.draw(random), int(random.integers(2**31))
        ordered = self.request.estimation.ordered
        for name, answers in self.population.answers.items():
            if (
                isinstance(ordered, tuple)
                and name in ordered
                and data[name].nunique() < len(answers)
            ):
                return f"A category of {name} is empty in all groups, so thresholds do not match."
        try:
            with captured() as notes:
                solution = solve(self.request.seeded(seed), data)
        except (DataError, EstimationError, np.linalg.LinAlgError) as error:
            return str(error)
        if len(solution.estimates.values) < len(self.population.groups):
            return "Nobody in one of the groups was drawn at one of its waves."
        outdated = solution.doubts if self.request.adaptive else ()
        warnings = tuple(message for message in notes if message not in outdated)
        return self._compared(replace(solution, warnings=warnings))

    def _metric(self, solution: Solution) -> Metric:
        table, none = solution.estimates.table, np.empty(0, dtype=int)
        averaged = np.concatenate(table.blocks) if self.request.method.name == "MGFR" else none
        if not solution.analysis:
            return Metric(none, averaged)
        alignment = solution.analysis.alignment
        aligned = alignment.factors + len(table.layout.observed)
        return Metric(
            aligned, averaged, alignment.reference, alignment.options.alignment == "fixed"
        )

    def _compared(self, solution: Solution) -> Replicate:
        table, layout, metric = (
            solution.estimates.table,
            solution.estimates.table.layout,
            self._metric(solution),
        )
        true = true_values(self.population, table, metric)
        jointly = np.concatenate([metric.aligned, *table.blocks])
        estimates, positions = in_true_order(solution.estimates, true, jointly)
        truth = Estimates(true, None, table)
        # Next to an empty category, a threshold is not the one that its name says.
        counted = table.shown & ~((layout.kind == THRESHOLD) & table.free & ~table.comparable)
        cells = np.where(counted, _statistics(estimates, true), np.nan)

        definitions = np.empty((len(cells), 0))
        if table.definitions:
            definitions = _statistics(defined(estimates), defined(truth).values)[:, 0]

        verdicts = None
        if (found := flagged_cells(solution)) is not None:
            flagged = found[:, positions]
            verdicts = np.array([self._true_verdicts(truth, ~np.isnan(flagged)), flagged])

        variances = layout.variance_of[len(layout.observed) :]
        moments = [
            [factor_means(Estimates(np.nan_to_num(x), None, table)).values, x[:, variances]]
            for x in (true, estimates.values)
        ]
        changes = differences = {}
        if self.waves and solution.comparison:
            changes, differences = (
                _contrasts(estimates, true, units(self.waves))
                for units in (change_units, change_difference_units)
            )
        return Replicate(
            keys=layout.keys,
            cells=cells,
            definitions={
                (item.name, ":=", item.expression.text): values
                for item, values in zip(table.definitions, definitions.T)
            },
            verdicts=verdicts,
            correlations=dict(zip(layout.latent, _correlations(*np.array(moments)).T)),
            measures=dict(solution.estimation.measures if solution.estimation else {}),
            warnings=solution.warnings,
            changes=changes,
            change_differences=differences,
        )

    def _true_verdicts(self, truth: Estimates, compared: Array) -> Array:
        if self.invariant is None:
            return truly_invariant(truth.values, compared)
        out = np.full(compared.shape, np.nan)
        for k in np.flatnonzero(compared.any(axis=0)):
            if (true_index := self.population.layout.find(truth.table.layout.keys[k])) is not None:
                out[:, k] = self.invariant[:, true_index]
        return out


def flagged_cells(solution: Solution) -> Array | None:
    """(groups, parameters): 1 if found non-invariant, 0 if not, and NaN if not tested."""
    compared, invariant = solution.verdicts
    return None if invariant is None else np.where(compared, ~invariant, np.nan)


def _statistics(estimates: Quantities, true: Array) -> Array:
    return np.array([true, estimates.values, estimates.errors, *estimates.interval()])


def _contrasts(estimates: Estimates, true: Array, units: Array) -> dict[str, Array]:
    layout = estimates.table.layout
    unknown = np.isnan(true[:, layout.intercept_of[len(layout.observed) :]])
    truth = Quantities(np.where(unknown, np.nan, means_of(layout, np.nan_to_num(true))), None)
    means = factor_means(estimates)
    return {
        layout.latent[factor]: _statistics(
            contrasts(means, factor, units), contrasts(truth, factor, units).values
        )[..., 0]
        for factor in layout.measured
    }


def _correlations(true: Array, found: Array) -> Array:
    """Over the groups, of (kinds, groups, factors). Two groups or equal values have none."""
    true, found = (x - x.mean(axis=1, keepdims=True) for x in (true, found))
    sizes = np.linalg.norm(true, axis=1), np.linalg.norm(found, axis=1)
    has = (np.minimum(*sizes) > 1e-9) & (true.shape[1] > 2)
    return np.where(has, (true * found).sum(axis=1) / np.where(has, np.multiply(*sizes), 1), np.nan)
