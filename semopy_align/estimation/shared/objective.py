"""What an estimator minimizes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from semopy_align.estimation.shared.counterpart import Counterpart
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel


class Objective(ABC):
    """One group's negative log-likelihood, or half its sum of squares, in its free parameters."""

    model: GroupModel
    noise = 0.0  # how far numerical integration may put the value off
    blur = 1e-7  # the share of a parameter's information that may be numerical error
    domain_advice = ""  # for a model that has no finite value
    near = 0.0  # if it only gives a start, the squared distance from its minimum that will do

    @abstractmethod
    def value(self, x: Array) -> float:
        """Infinite where the model implies no distribution."""

    @abstractmethod
    def derivatives(self, x: Array, exact: bool) -> tuple[Array, Array]:
        """The gradient, and the Hessian or, unless `exact`, a positive semidefinite stand-in."""

    @abstractmethod
    def information(self, x: Array) -> Array:
        """The outer matrix (the bread) of the sandwich estimator."""

    @abstractmethod
    def score_root(self, x: Array) -> Array:
        """Z, where Z'Z is the score covariance: the meat of the sandwich estimator.

        Its rows are shared between groups if clusters span them.
        """

    def counterpart(self, x: Array) -> Counterpart | None:
        """How semopy can confirm a minimum at x; None if it has no such objective."""
        return None

    def expected_information(self, x: Array) -> Array:
        return self.derivatives(x, False)[1]

    def structure(self, x: Array) -> Array:
        """A matrix that is singular along the moves which change no moment that the data have."""
        return self.derivatives(x, False)[1]

    def boundary(self, x: Array) -> list[str]:
        """The edges of the objective's domain that x has run into, in words."""
        return []


def group_model(table: ParameterTable, g: int, start: Array) -> GroupModel:
    """semopy is imported for the first model, so that `align` does without it."""
    from semopy_align.estimation.shared.engine import GroupModel

    return GroupModel(table, g, start)
