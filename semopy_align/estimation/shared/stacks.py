"""Groups whose models have one shape, evaluated all at once.

In a small model the time goes to calling NumPy, and a stack needs each call only once.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import ClassVar, Self

import numpy as np

from semopy_align.estimation.shared.checks import regular
from semopy_align.estimation.shared.implied import Implied
from semopy_align.estimation.shared.objective import Objective
from semopy_align.estimation.shared.solver import Minimum, minimize_stack
from semopy_align.support.arrays import Array, chunks, positions_by

_FEWEST_GROUPS = 3


class Stack[Member: Objective](ABC):
    """An `Objective` whose arrays start with an axis of groups.

    Raises LinAlgError where a loop of paths has no equilibrium in one of them.
    """

    # Where a stack no longer pays: a group's parameters, and the cells of all groups' Hessians.
    most_parameters: ClassVar[int]
    most_cells: ClassVar[int]

    def __init__(self, objectives: Sequence[Member]) -> None:
        self.objectives, self.groups = objectives, [o.model.g for o in objectives]
        self._values = np.array([o.model.values(o.model.param_vals) for o in objectives])
        self._key = b""

    @classmethod
    def all_of(cls, objectives: Sequence[Member]) -> Iterator[Self]:
        """Of those groups for which a stack pays."""
        for alike in positions_by(map(cls.shape_of, objectives)):
            size = len(objectives[alike[0]].model.free)
            if len(alike) >= _FEWEST_GROUPS and 0 < size <= cls.most_parameters:
                for part in chunks(len(alike), size**2, cls.most_cells):
                    yield cls([objectives[g] for g in alike[part]])

    @staticmethod
    @abstractmethod
    def shape_of(objective: Member) -> Hashable: ...

    @abstractmethod
    def value(self, x: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, x: Array, exact: bool) -> tuple[Array, Array]: ...

    @abstractmethod
    def _evaluate(self, implied: Implied, values: Array) -> None:
        """Keep what `value` and `derivatives` need at these `values` of all parameters."""

    def _move(self, x: Array) -> None:
        if (key := x.tobytes()) != self._key:
            first, self._key = self.objectives[0].model, b""
            self._values[:, first.free] = x
            self._evaluate(Implied.at(first.table.layout, first.cells, self._values), self._values)
            self._key = key

    def minima(self, starts: Sequence[Array]) -> dict[int, Minimum]:
        """By group: the regular minima that plain Newton steps reach from the groups' `starts`."""
        try:
            found = minimize_stack(self.value, self.derivatives, self.taken(starts))
            information = self._finish(found)
        except np.linalg.LinAlgError:
            return {}
        solved = np.flatnonzero(regular(information) & [x.converged for x in found])
        return {self.groups[at]: found[at] for at in solved}

    def _finish(self, found: Sequence[Minimum]) -> Array:
        """The expected information at the groups' last points."""
        return self.derivatives(np.array([minimum.x for minimum in found]), False)[1]

    def taken(self, of_all_groups: Sequence[Array]) -> Array:
        return np.array([of_all_groups[g] for g in self.groups])


class AllGroups:
    """The objectives of all groups, each in its own free parameters; by stacks where it has one."""

    def __init__(self, objectives: Sequence[Objective], stacks: Sequence[Stack]) -> None:
        stacked = {g for stack in stacks for g in stack.groups}
        self._stacks = stacks
        self._alone = {g: o for g, o in enumerate(objectives) if g not in stacked}

    def value(self, x: Sequence[Array]) -> float:
        try:
            total = sum(stack.value(stack.taken(x)).sum() for stack in self._stacks)
        except np.linalg.LinAlgError:
            return math.inf
        return float(total + sum(o.value(x[g]) for g, o in self._alone.items()))

    def derivatives(self, x: Sequence[Array], exact: bool) -> list[tuple[Array, Array]]:
        found = {g: o.derivatives(x[g], exact) for g, o in self._alone.items()}
        for stack in self._stacks:
            found |= zip(stack.groups, zip(*stack.derivatives(stack.taken(x), exact)))
        return [found[g] for g in range(len(x))]
