"""The units and origins of latent variables, and which of them a table leaves undetermined.

Each factor and each latent response can be rescaled and shifted in each group without a change in
fit. One parameter stands for each such move: the variable's variance, or its intercept. A move
that breaks no equality and no fixed value is not determined, so its parameter must be fixed.
"""

import numpy as np

from semopy_align.errors import EstimationError, in_groups, listing
from semopy_align.parameters.layout import SCALE, THRESHOLD, Layout
from semopy_align.parameters.table import ParameterTable
from semopy_align.parameters.transform import Transform
from semopy_align.support.arrays import Array, positions_by

_ZERO = 1e-7


def unit_parameters(layout: Layout) -> Array:
    """The parameters that stand for the moves, those that are rather fixed first.

    Second-order factors come before first-order ones, and those before the items' responses.
    """
    factors = np.arange(len(layout.observed), layout.modelled)
    factors = factors[np.argsort(np.isin(factors, layout.col[layout.is_loading]), kind="stable")]
    variables = np.concatenate([factors, np.flatnonzero(layout.ordered)])
    unit = layout.variance_of.copy()
    scale = np.flatnonzero(layout.kind == SCALE)
    unit[layout.row[scale]] = scale
    return np.concatenate([unit[variables], layout.intercept_of[variables]])


def undetermined(table: ParameterTable, candidates: Array, *, invariant: bool) -> Array:
    """(groups, parameters): the fewest and earliest `candidates` whose fixing sets all units.

    Args:
        candidates: Cells of `unit_parameters`, which are taken to be free.
        invariant: Judge at a point where the groups' free parameters agree. Loadings that differ
            can determine an origin too, but only as weakly as they differ.
    """
    k = unit_parameters(table.layout)
    found = np.zeros_like(table.free)
    if not candidates.any():
        return found
    shared = table.shared
    bound = table.present & ~table.derived & ~table.free & ~candidates
    bound |= np.isin(table.numbers, shared)
    weights = table.system.over(shared)
    misfit, following = weights.T @ weights, np.empty((len(found), len(k), len(shared)))
    each = _moves(table, k, invariant)
    places = np.where(np.isin(table.numbers, shared), table.numbers, -1)
    # Usually all groups but the first pose the same problem.
    keys = (b"".join(x.tobytes() for x in group) for group in zip(each, bound, places, candidates))
    for alike in positions_by(keys):
        moves, is_candidate = each[g := alike[0], bound[g]], candidates[g, k, None]
        pivots = _pivots(_null_space(moves.T @ moves) * is_candidate)
        found[np.ix_(alike, k[pivots])], moves[:, pivots] = True, 0.0
        # All groups together may still move, if equal parameters all change alike.
        wanted = (places[g, bound[g], None] == shared).astype(float)
        follow = np.linalg.pinv(moves, _ZERO) @ wanted
        misfit += len(alike) * wanted.T @ (wanted - moves @ follow)
        following[alike] = follow * is_candidate
    groups, moved = np.divmod(_pivots(np.vstack(following) @ _null_space(misfit)), len(k))
    found[groups, k[moved]] = True
    return found


def _moves(table: ParameterTable, k: Array, invariant: bool) -> Array:
    """(groups, parameters, moves): their derivatives at an arbitrary point of the model."""
    layout, shape = table.layout, table.free.shape
    random = np.random.default_rng(0).uniform(0.5, 1.5, shape[1] if invariant else shape)
    values, drawn = np.where(table.free, random, table.value), np.zeros(table.numbers.max() + 1)
    drawn[table.numbers[table.free]] = values[table.free]
    values[table.free] = table.system.met(drawn)[table.numbers[table.free]]
    rows, shifts = layout.row[k], layout.ops[k] == "~1"
    unchanged = np.tile(np.where(shifts, 0.0, 1.0), (shape[0], 1))
    transform = Transform(table, rows, np.where(shifts, layout.constant, rows), unchanged)
    moves = transform.by_entries(values)
    for move in np.flatnonzero(shifts & layout.is_ordered(rows)):
        is_location = (layout.row == rows[move]) & (
            (layout.kind == THRESHOLD) | (layout.ops == "~1")
        )
        moves[..., move] = is_location & table.present
    # A value that is fixed to 1000 binds no more than one that is fixed to 1.
    size = np.abs(moves).max(axis=2, keepdims=True)
    return moves / np.where(table.free[..., None] | (size < 1e-12), 1.0, size)


def _null_space(gram: Array) -> Array:
    roots, vectors = np.linalg.eigh(gram)
    return vectors[:, roots < 1e-10 * roots.max(initial=1.0)]


def _pivots(matrix: Array) -> Array:
    """The earliest rows that span all rows."""
    found, rows = [], np.arange(len(matrix))
    while (left := np.vecdot(matrix, matrix) > (100 * _ZERO) ** 2).any():
        rows, matrix = rows[left], matrix[left]
        found.append(rows[0])
        matrix -= (matrix @ matrix[0])[:, None] * (matrix[0] / (matrix[0] @ matrix[0]))
    return np.array(found, dtype=int)


def require_units(table: ParameterTable, partial: tuple[str, ...]) -> None:
    """Refuse a table in which a latent variable has no unit or no origin, and say why."""
    layout = table.layout
    candidates = table.free & np.isin(np.arange(len(layout.keys)), unit_parameters(layout))
    loose = undetermined(table, candidates, invariant=False)
    if not loose.any():
        return
    causes, remedies = [], []
    for k in np.flatnonzero(loose.any(axis=0)):
        variable, name = layout.row[k], layout.keys[k][0]
        if not layout.is_latent(variable):
            what = f"the {'origin' if layout.ops[k] == '~1' else 'scale'} of {name}'s response"
            remedy = "An ordered item needs its scale fixed, or more of its parameters held equal."
        elif layout.ops[k] != "~1":
            what = f"the scale of {name}"
            remedy = "A free factor variance needs a loading that is fixed or held equal."
        elif variable in layout.col[layout.is_loading]:
            what = f"the mean of {name}"
            remedy = "A free factor mean needs an intercept or threshold that is held equal."
        else:
            what = f"the mean of {name}"
            remedy = f"Fix the mean of a second-order factor, as in '{name} ~ 0*1'."
        causes.append(f"{what} in {in_groups(table.groups[g] for g in np.nonzero(loose[:, k])[0])}")
        remedies.append(remedy)
    freed = f" group_partial frees {listing(partial)}." if partial else ""
    raise EstimationError(
        f"The model is not identified: nothing sets {'; '.join(causes[:8])}.{freed} "
        + " ".join(dict.fromkeys(remedies))
    )
