"""Whether fixing the reference group's means at 0 has moved it among the other groups.

Where loadings differ, the origin of a factor matters to the loss. The many pairs among the other
groups then choose it, and a reference whose mean lies elsewhere is held at the wrong place.
"""

import numpy as np

from semopy_align.alignment.aligner import Aligner
from semopy_align.alignment.descent import approach, descend
from semopy_align.alignment.problems import Location
from semopy_align.alignment.search import search
from semopy_align.errors import note
from semopy_align.parameters.blocks import BlockMatrix
from semopy_align.parameters.coupling import CoupledMatrix
from semopy_align.support.arrays import Array

# The least move that is warned of: in the factor's units, and in standard errors.
_PRACTICAL, _SIGNIFICANT = 0.1, 3.0
# Without standard errors: an item's standard deviation over its loading, and the rows in a group
# whose size is not given.
_ROUGH_SD, _ROUGH_SIZE = 1.5, 1000
# A free alignment that takes longer is creeping along a level that the data leave open.
_STEPS = 40


def note_far_reference(aligner: Aligner, unknowns: Array, reference: int) -> None:
    """Compare the fixed solution `unknowns` with the free alignment that it descends to."""
    parts = aligner.parts(aligner.configural.values[None], None)
    fixed, freed = _position(aligner, unknowns, reference), unknowns.copy()
    locations = [part for part in parts if isinstance(part[0], Location)]
    for problem, kind, factors, _ in locations:
        freed[kind, factors] = approach(problem, unknowns[kind, factors][None], _STEPS)[0]
    if (np.abs(_position(aligner, freed, reference) - fixed) < _PRACTICAL / 2).all():
        return
    for problem, kind, factors, _ in locations:
        start = freed[kind, factors][None]
        freed[kind, factors] = descend(problem, start, merge=False, steps=_STEPS)[0][0]
    free = _position(aligner, freed, reference)
    moves = np.abs(free - fixed)
    if not (moves > _PRACTICAL).any():
        return
    tested = aligner.configural.uncertainty is not None
    slopes = _slopes(aligner.derivative(parts, freed, reference), reference)
    errors = _errors(aligner, slopes) if tested else _rough_errors(aligner, slopes, reference)
    far = np.flatnonzero((moves > _PRACTICAL) & (moves > _SIGNIFICANT * errors))
    if not len(far):
        return
    figures = "; ".join(
        f"{fixed[f]:.2f} on {name}, but {free[f]:.2f} in a free alignment"
        for name, f in zip(aligner.names(far), far)
    )
    untested = (
        ""
        if tested
        else " Without standard errors, it is not known whether this difference is due to chance."
    )
    note(
        "reference-pull",
        f"Fixing the reference group {aligner.configural.table.groups[reference]} at a mean of 0 "
        "has moved it relative to the other groups. Its mean minus the average of their means is "
        f"{figures}.{untested} " + _advice(aligner, unknowns, freed, reference, far),
        groups=[aligner.configural.table.groups[reference]],
    )


def _contrast(groups: int, reference: int) -> Array:
    return np.where(np.arange(groups) == reference, 1.0, -1 / (groups - 1))


def _position(aligner: Aligner, unknowns: Array, reference: int) -> Array:
    """(factors,) the reference's means less the average of the others'."""
    means = np.split(aligner.transform(unknowns, reference).entries, 2, axis=1)[1]
    return _contrast(len(means), reference) @ means


def _slopes(derivative: CoupledMatrix, reference: int) -> Array:
    """(groups, parameters, factors): of the position, by the configural values."""
    groups, entries, _ = derivative.direct.shape
    of_means = np.eye(entries)[:, entries // 2 :]
    return derivative.apply_transposed(_contrast(groups, reference)[:, None, None] * of_means)


def _errors(aligner: Aligner, slopes: Array) -> Array:
    """Of the position, taken as linear in the configural values, so no draw is aligned again."""
    groups, _, count = slopes.shape
    position = aligner.configural.mapped(
        lambda values: np.tensordot(values, slopes, 2)[..., None, :].repeat(groups, axis=-2),
        lambda: BlockMatrix.low_rank(np.tile(np.eye(count), (groups, 1, 1)), slopes),
    )
    return position.errors[0]


def _rough_errors(aligner: Aligner, slopes: Array, reference: int) -> Array:
    """The same for independent values of typical precision, but no less than a plain mean's.

    They are large where the loadings differ too little to identify a free alignment.
    """
    layout = aligner.configural.table.layout
    sizes = aligner.sizes if aligner.sizes.min() > 1 else np.full(len(slopes), _ROUGH_SIZE)
    squares = np.square(layout.loadings(aligner.configural.values)).sum(axis=2).mean(axis=0)
    of_item = squares[np.minimum(layout.row, len(squares) - 1)]
    variances = np.einsum("gkf,k,g->f", slopes**2, of_item, 1 / sizes)
    plain = _contrast(len(sizes), reference) ** 2 @ (1 / sizes)
    return _ROUGH_SD * np.sqrt(np.maximum(variances, plain))


def _advice(aligner: Aligner, unknowns: Array, freed: Array, reference: int, far: Array) -> str:
    """Recommend the group that reference="auto" takes, if neither group then moves half as far."""
    other, options, mended = aligner.nearest_zero(), aligner.options, unknowns.copy()
    for problem, kind, factors, _ in aligner.parts(aligner.configural.values[None], other):
        if isinstance(problem, Location):
            mended[kind, factors] = search(problem, options.starts, options.seed)[0][0]

    def move(point: Array, group: int) -> Array:
        return np.abs(_position(aligner, point, group) - _position(aligner, freed, group))

    left = np.maximum(move(mended, reference), move(mended, other))
    if (left < move(unknowns, reference) / 2)[far].all():
        return (
            f"Use reference={aligner.configural.table.groups[other]!r}, the group whose means are "
            "nearest 0, which reference='auto' chooses; or use alignment='free'."
        )
    return "Use alignment='free'; reference='auto' finds no group near enough to 0 to avoid this."
