"""The joint model of a group's waves, and the way between its layout and that of one wave."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from semopy_align.data.panel import PanelData
from semopy_align.data.waves import Waves
from semopy_align.errors import ModelError
from semopy_align.parameters.blocks import BlockMatrix, joined
from semopy_align.parameters.estimates import Covariance, Draws, Estimates, Quantities
from semopy_align.parameters.layout import Layout
from semopy_align.parameters.table import UNTIED, ParameterTable, require_manageable
from semopy_align.parameters.transform import Transform
from semopy_align.support.arrays import Array
from semopy_align.support.limits import MAX_COVARIANCE_CELLS
from semopy_align.syntax.parser import Key


@dataclass(frozen=True, eq=False)
class Joint:
    """The joint layout has each wave's parameters in turn, and then the covariances between waves.

    Attributes:
        units: The model of one wave, with a row for each unit.
        table: The joint model, with a row for each group.
        variables: (waves, variables of one wave) their positions in the joint layout.
    """

    waves: Waves
    units: ParameterTable
    table: ParameterTable
    variables: Array

    @classmethod
    def of(cls, units: ParameterTable, data: PanelData) -> Joint:
        waves, one = data.waves, units.layout
        each = range(len(waves.labels))
        keys = [_at(key, waves, wave) for wave in each for key in one.keys]
        between = [
            (waves.name(a, s), "~~", waves.name(b, t))
            for (s, t), (a, b) in product(combinations(each, 2), _covarying(units))
        ]
        observed, latent, covariates = map(waves.names, (one.observed, one.latent, one.covariates))
        layout = Layout.of(
            [*keys, *between], observed, latent, covariates, data.people.coding.categories
        )
        _require_manageable(layout, units, len(waves.groups))
        position = {name: v for v, name in enumerate(layout.variables)}
        variables = np.array([[position[waves.name(v, t)] for v in one.variables] for t in each])
        free = _seen_together(layout, variables, data)[:, layout.row, layout.col][:, len(keys) :]

        def spread(of_units: Array, absent: float, of_pairs: Array | float) -> Array:
            within_waves = side_by_side(waves, of_units, absent)
            return np.hstack([within_waves, np.broadcast_to(of_pairs, free.shape)])

        table = ParameterTable(
            layout,
            waves.groups,
            present=spread(units.present, False, free),
            free=spread(units.free, False, free),
            value=spread(units.value, 0.0, np.where(free, np.nan, 0.0)),
            ties=spread(units.ties, UNTIED, UNTIED),
            comparable=spread(units.comparable, False, free),
            derived=spread(units.derived, False, False),
        )
        return cls(waves, units, table, variables)

    @property
    def cells(self) -> tuple[Array, Array]:
        """The index of (units, parameters of one wave) in the joint table."""
        count = len(self.units.layout.keys)
        return self.waves.group[:, None], self.waves.wave[:, None] * count + np.arange(count)

    @property
    def between(self) -> Array:
        """The positions of the covariances between waves."""
        within = len(self.waves.labels) * len(self.units.layout.keys)
        return np.arange(within, len(self.table.layout.keys))

    def wide(self) -> ParameterTable:
        """The joint table under names such as `f_1960`, with the units' labels."""
        waves, old, (group, cells) = self.waves, self.table.layout, self.cells
        names = {
            waves.name(variable, wave): waves.wide_name(variable, wave)
            for wave, variable in product(range(len(waves.labels)), self.units.layout.variables)
        }
        if twice := [name for name, count in Counter(names.values()).items() if count > 1]:
            raise ModelError(f"Two variables would both be called {twice[0]}. Rename one of them.")
        layout = replace(
            old,
            observed=tuple(names[name] for name in old.observed),
            latent=tuple(names[name] for name in old.latent),
            covariates=tuple(names[name] for name in old.covariates),
            keys=tuple((names[lhs], op, names.get(rhs, rhs)) for lhs, op, rhs in old.keys),
        )
        labels = {x: (group[u, 0], cells[u, k]) for x, (u, k) in self.units.labels.items()}
        return replace(self.table, layout=layout, labels=labels, definitions=self.units.definitions)

    def split(self, joint: Estimates) -> Estimates:
        """A row for each unit, with the whole covariance among them."""
        (group, k), uncertainty = self.cells, joint.uncertainty
        if isinstance(uncertainty, Draws):
            draws = uncertainty.values[:, group, k]
            uncertainty = uncertainty.of(draws, joint.values[group, k]).uncertainty
        elif uncertainty is not None:
            uncertainty = self._split_covariance(uncertainty)
        return Estimates(joint.values[group, k], uncertainty, self.units)

    def _split_covariance(self, joint: Covariance) -> Covariance:
        """Each later wave of a group brings columns that pair it with the earlier ones."""
        (group, k), count = self.cells, len(self.units.layout.keys)
        pairs = list(self.waves.pairs())
        later = sorted({second for _, second in pairs})
        left, right = np.zeros((2, len(k), count, len(later), count))
        for first, second in pairs:
            at = later.index(second)
            left[second, :, at] = np.eye(count)
            right[first, :, at] = joint.blocks[group[first], k[first, :, None], k[second]]
        return Covariance(
            joint.blocks[group[..., None], k[..., None], k[:, None]],
            joined(left.reshape(*k.shape, -1), joint.left[group, k]),
            joined(right.reshape(*k.shape, -1), joint.right[group, k]),
            None if joint.imputed is None else joint.imputed[group, k],
            complete_df=joint.complete_df,
        )

    def transform(self, of_units: Transform) -> Transform:
        """The same change of each unit's factors, which the covariances between waves follow."""
        rows, cols = of_units.rows, of_units.cols
        entries = side_by_side(self.waves, of_units.entries, (rows == cols).astype(float))
        rows, cols = self.variables[:, rows].ravel(), self.variables[:, cols].ravel()
        return Transform(self.table, rows, cols, entries)

    def derivative(self, of_units: BlockMatrix) -> BlockMatrix:
        """Of the entries of `transform` by the joint values, from that of the units."""
        (group, k), (_, count, rank) = self.cells, of_units.left.shape
        rows = self.waves.wave[:, None] * count + np.arange(count)
        groups, parameters = self.table.free.shape
        out = np.zeros((groups, len(self.waves.labels) * count, parameters))
        out[group[..., None], rows[..., None], k[:, None]] = of_units.blocks
        left, right = np.zeros((*out.shape[:2], rank)), np.zeros((groups, parameters, rank))
        left[group, rows], right[group, k] = of_units.left, of_units.right
        return BlockMatrix(out, left, right)


def side_by_side(waves: Waves, of_units: Array, absent: Array | float) -> Array:
    """(..., groups, waves * any) from (..., units, any). A missing wave gets `absent`."""
    *draws, _, count = of_units.shape
    out = np.full((*draws, len(waves.groups), len(waves.labels), count), absent, of_units.dtype)
    out[..., waves.group, waves.wave, :] = of_units
    return out.reshape(*draws, len(waves.groups), -1)


def change_units(waves: Waves) -> Array:
    """(changes, 2): the units that each change goes from and to."""
    return np.array(list(waves.pairs()), dtype=int).reshape(-1, 2)


def change_difference_units(waves: Waves) -> Array:
    """(differences, 4): those of two groups' changes between the same waves."""
    by_waves: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for first, second in waves.pairs():
        by_waves.setdefault((waves.wave[first], waves.wave[second]), []).append((first, second))
    rows = [(*a, *b) for key in sorted(by_waves) for a, b in combinations(by_waves[key], 2)]
    units = np.array(rows, dtype=int).reshape(-1, 4)
    return units[np.lexsort((waves.group[units[:, 2]], waves.group[units[:, 0]]))]


def contrasts(means: Quantities, factor: int, units: Array) -> Quantities:
    """(rows, 1): the change that each row of `units` names, or the first less the second."""
    signs = np.array([-1.0, 1.0, 1.0, -1.0])[: units.shape[1]]
    values = (means.values[units, factor] @ signs)[:, None]
    if isinstance(means.uncertainty, Draws):
        return means.uncertainty.of((means.draws[:, units, factor] @ signs)[..., None], values)
    variances = means.across(factor)[units[:, :, None], units[:, None]] @ signs @ signs
    covariance = Covariance.of(BlockMatrix.diagonal(variances[:, None, None]))
    if means.imputed is not None:
        imputed = (signs @ means.imputed[units, factor])[:, None]
        covariance = replace(covariance, imputed=imputed, complete_df=means.complete_df)
    return Quantities(values, covariance)


def _at(key: Key, waves: Waves, wave: int) -> Key:
    lhs, op, rhs = key
    return waves.name(lhs, wave), op, rhs if op == "|" else waves.name(rhs, wave)


def _covarying(units: ParameterTable) -> list[tuple[str, str]]:
    """An indicator's residual covaries with its own at other waves; all else covaries freely."""
    layout = units.layout
    names, loads = layout.variables, layout.ops == "=~"
    k = layout.variance_of
    varies = (units.free | units.derived | (units.value != 0))[:, k].any(axis=0)
    measuring = np.isin(np.arange(layout.modelled), layout.row[loads])
    structural = [names[v] for v in np.flatnonzero(varies & ~measuring)]
    # The residual of a factor's only indicator cannot be told from the factor.
    only = loads & (np.bincount(layout.col[loads], minlength=len(names))[layout.col] == 1)
    measuring[layout.row[only]] = False
    same_item = [(names[v], names[v]) for v in np.flatnonzero(varies & measuring)]
    return [*product(structural, structural), *same_item]


def _seen_together(layout: Layout, variables: Array, data: PanelData) -> Array:
    """(groups, variables, variables): has anyone both? A factor is seen with any of its wave."""
    size, items = layout.constant + 1, len(data.units.coding.observed)
    together = np.zeros((len(data.people.samples), size, size), dtype=bool)
    for overlap, sample in zip(together, data.people.samples):
        seen = np.zeros((sample.n, size), dtype=np.float32)
        seen[:, np.flatnonzero(sample.asked)] = ~np.isnan(sample.require_rows().y)
        for wave in variables:
            seen[:, wave[items:]] = seen[:, wave[:items]].any(axis=1, keepdims=True)
        overlap[:] = seen.T @ seen > 0
    return together


def _require_manageable(layout: Layout, units: ParameterTable, groups: int) -> None:
    require_manageable(layout, groups)
    if 4 * units.free.size**2 > MAX_COVARIANCE_CELLS:
        raise ModelError(
            f"The panel is too large: the covariances among its {units.free.size:,} parameters "
            "would need more than 10 GB. Fit fewer groups, waves or factors at a time."
        )
