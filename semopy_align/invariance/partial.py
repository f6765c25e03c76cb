"""Models that hold some measurement parameters equal, each nested in the configural model."""

from dataclasses import replace

import numpy as np

from semopy_align.data.samples import Dataset
from semopy_align.errors import ModelError, listing
from semopy_align.estimation.shared.starts import starting_point
from semopy_align.parameters.table import UNTIED, ParameterTable
from semopy_align.parameters.units import undetermined, unit_parameters
from semopy_align.support.arrays import Array
from semopy_align.syntax.parser import describe


def fixed_units(table: ParameterTable) -> Array:
    """(groups, parameters): the variances and intercepts that are fixed for identification only."""
    return undetermined(table, _fixed_unit_cells(table), invariant=True)


def _fixed_unit_cells(table: ParameterTable) -> Array:
    units = np.isin(np.arange(len(table.layout.keys)), unit_parameters(table.layout))
    return units & table.present & ~table.free


def outside_reference(units: Array, reference: int = 0) -> Array:
    """The `units` to free: all but the reference group's, or the first group's that has one.

    A loading that is zero in one group only would identify that last one too, but barely.
    """
    kept = np.where(units[reference], reference, units.argmax(axis=0))
    return units & (np.arange(len(units))[:, None] != kept)


def require_free_units(table: ParameterTable, responses: bool) -> None:
    """Refuse a configural model that is restricted by a variance or mean which a step frees.

    With `responses`, the steps free those of ordered items' latent responses too.
    """
    layout, fixed = table.layout, _fixed_unit_cells(table)
    fixed &= (layout.is_latent(layout.row) | responses) & (fixed.sum(axis=0) > 1)
    binding = fixed & ~undetermined(table, fixed, invariant=True)
    if len(k := np.flatnonzero(binding.any(axis=0))):
        raise ModelError(
            "The model's labels or fixed values depend on "
            f"{listing(describe(layout.keys[index]) for index in k)}, which is fixed too. The "
            "configural model would then assume what later steps test. Remove those constraints, "
            "or free it in all groups but one, as in 'f ~ c(0, NA, NA)*1' or "
            "'f ~~ c(1, NA, NA)*f'. MultigroupSEM fits the model as it is written."
        )


def hold_equal(table: ParameterTable, held: Array, units: Array) -> ParameterTable:
    """Tie each parameter's `held` cells, and free as many `units` as the equalities identify.

    Keeping one more of them fixed would test it along with the equalities. Which can be freed
    depends on what the groups share: a binary item's one threshold, say, sets an origin but no
    scale, and an item that a group lacks sets neither.
    """
    ties, held = table.ties.copy(), held & table.comparable
    for k in np.flatnonzero(held.sum(axis=0) > 1):
        number, earlier = ties.max() + 1, ties[held[:, k], k]
        if (earlier != UNTIED).any():
            ties[np.isin(ties, earlier[earlier != UNTIED])] = number
        ties[held[:, k], k] = number
    tied = replace(table, ties=ties)
    freed = units & ~undetermined(tied, units, invariant=True)
    return replace(tied, free=table.free | freed, value=np.where(freed, np.nan, table.value))


def parameter_count(table: ParameterTable, dataset: Dataset) -> int:
    """As it will be fitted, that is, less the zeros that identify `efa()` blocks."""
    return (starting_point(table, dataset)[0] if table.blocks else table).count
