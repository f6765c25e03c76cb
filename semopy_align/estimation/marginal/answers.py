"""What every rule of integration is given, and the derivatives that it returns."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from semopy_align.estimation.marginal.links import Link
from semopy_align.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Answers:
    """Rows in which item j has the response `loadings[j] @ z + direct[j] @ w + residual`.

    The factors z are normal with means `centres` and unit covariance. A cell is a category of an
    item, or its missing value.

    Attributes:
        cells: (items, n)
        cell_items: (cells,)
        cell_limits: (2, cells) the thresholds around each.
        cell_cuts: (2, cells) their positions among all thresholds; -1 at an open end.
        loadings: (items, factors)
        direct: (items, regressors)
        regressors: (regressors, n), the w.
        centres: (factors, n)
        copies: (n,) numbers that give rows with the same values different nodes.
    """

    link: Link
    cells: Array
    cell_items: Array
    cell_limits: Array
    cell_cuts: Array
    loadings: Array
    direct: Array
    regressors: Array
    centres: Array
    copies: Array | int = 0

    @property
    def steepness(self) -> float:
        """The highest standard deviation of an item's linear predictor, as under the probit."""
        return float(np.sqrt(self.link.sharpness * np.square(self.loadings).sum(axis=1).max()))

    def limits(self, rows: slice) -> Array:
        """(2, items, rows) between which the centred responses lie."""
        return np.asarray(self.cell_limits[:, self.cells[:, rows]] - self.offsets(rows))

    def offsets(self, rows: Array | slice) -> Array:
        """(items, rows) the means of the responses."""
        through_factors = self.loadings @ self.centres[:, rows]
        return np.asarray(through_factors + self.direct @ self.regressors[:, rows])


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Of the log-likelihood, by the thresholds and then by each item's coefficients.

    The coefficients are those of the centred factors and of the regressors.

    Attributes:
        scores: (n, parameters)
        hessian: (parameters, parameters) of the weighted sum over the rows.
    """

    scores: Array
    hessian: Array


class Integral(Protocol):
    """The likelihood of some answers.

    Attributes:
        coarse: The limit on the nodes has made the rule too coarse to be trusted.
    """

    answers: Answers
    coarse: bool

    @property
    def logl(self) -> Array:
        """(n,) each row's log-likelihood."""

    def derivatives(self, weights: Array, wanted: Array) -> Derivatives:
        """The Hessian is needed for the thresholds and the `wanted` (items, coefficients) only."""
