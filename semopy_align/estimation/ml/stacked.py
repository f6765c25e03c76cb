"""Groups whose models have one shape, fitted by ML all at once.

In a small model the time goes to calling NumPy, and a stack needs each call only once.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from semopy_align.estimation.shared.checks import regular
from semopy_align.estimation.shared.implied import Implied
from semopy_align.estimation.shared.normal import NormalData, NormalPoint, NormalStack, StackedData
from semopy_align.estimation.shared.solver import Minimum, minimize_stack
from semopy_align.support.arrays import Array, chunks

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel

_MOST_PARAMETERS = 80
# The fewest groups for which a stack pays; one more if it must first pool incomplete rows.
_FEWEST_GROUPS = 3


class Solved(NamedTuple):
    """A group's regular minimum, with the expected information and the Hessian there."""

    minimum: Minimum
    implied: Implied
    point: NormalPoint
    expected: Array
    observed: Array


def solve_stacked(
    models: Sequence[GroupModel], data: Sequence[NormalData], starts: Sequence[Array]
) -> Iterator[tuple[int, Solved]]:
    """Those groups, by position, that plain Newton steps bring to their minimum."""
    shapes: dict[bytes, list[int]] = {}
    for g, model in enumerate(models):
        if 0 < len(model.free) <= _MOST_PARAMETERS:
            shape = model.table.free[g].tobytes() + model.cells.items.tobytes()
            shapes.setdefault(shape, []).append(g)
    for alike in shapes.values():
        if len(alike) < _FEWEST_GROUPS + any(not data[g].sample.complete for g in alike):
            continue
        for part in chunks(len(alike), len(starts[alike[0]]) ** 2, budget=40_000):
            batch = alike[part]
            stack = _Stack([models[g] for g in batch], [data[g] for g in batch])
            try:
                found = minimize_stack(stack.value, stack.at, np.array([starts[g] for g in batch]))
                observed = stack.at(np.array([minimum.x for minimum in found]), True)[1]
            except np.linalg.LinAlgError:  # a loop of paths without equilibrium
                continue
            implied = stack.implied
            expected = stack.points.expected_information(implied.directions)
            for at in np.flatnonzero(regular(expected) & [x.converged for x in found]):
                point = stack.points.point(at, data[batch[at]])
                yield batch[at], Solved(found[at], implied[at], point, expected[at], observed[at])


class _Stack:
    """`implied` and `points` are those at the latest parameters (groups, free)."""

    def __init__(self, models: Sequence[GroupModel], data: Sequence[NormalData]) -> None:
        self._first, self._key, self._data = models[0], b"", StackedData(data)
        self._values = np.array([model.values(model.param_vals) for model in models])

    def value(self, x: Array) -> Array:
        """Infinite where the model implies no distribution."""
        if (key := x.tobytes()) != self._key:
            first = self._first
            self._values[:, first.free] = x
            self.implied = Implied.at(first.table.layout, first.cells, self._values)
            self.points = NormalStack(self._data, self.implied.cov, self.implied.slopes)
            self._key = key
        return self.points.value

    def at(self, x: Array, exact: bool) -> tuple[Array, Array]:
        self.value(x)
        return self.points.derivatives(self.implied, exact)
