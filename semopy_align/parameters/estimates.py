"""Values by group with their uncertainty: what every stage hands to the next."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from semopy_align.parameters.across import Across
from semopy_align.parameters.blocks import BlockMatrix, flat, joined, through
from semopy_align.parameters.coupling import CoupledMatrix, Coupling
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array, chunks, diagonal, symmetrized, transposed

# Beyond these degrees of freedom, t is the normal distribution.
NORMAL_DF = 1e10


def missing_information(imputed: Array, errors: Array, complete_df: float) -> dict[str, Array]:
    """Rubin's (1987) degrees of freedom and fraction of missing information; NaN if fixed.

    With a finite `complete_df`, the degrees of freedom are Barnard and Rubin's (1999).
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(errors > 0, np.square(imputed).sum(axis=-1) / errors**2, np.nan)
        share = np.where(share < 1e-9, 0.0, np.minimum(share, 1.0))
        df = (imputed.shape[-1] - 1) / share**2
        if math.isfinite(complete_df):
            observed = (1 - share) * complete_df * (complete_df + 1) / (complete_df + 3)
            df = 1 / (1 / df + 1 / observed)
    return {"df": df, "fmi": share + 2 * (1 - share) / (df + 3)}


@dataclass(frozen=True, eq=False)
class Covariance:
    """diag(blocks) + left @ right.T + right @ left.T, shaped as in `BlockMatrix`.

    With imputed data, `imputed @ imputed.T` is the part of this that lies between the sets, and
    `complete_df` are the degrees of freedom that complete data would have.
    After an alignment, a `coupling` is added. `as_covariance` moves it into `left` and `right`.
    """

    blocks: Array
    left: Array
    right: Array
    imputed: Array | None = None
    coupling: Coupling | None = None
    complete_df: float = math.inf

    @classmethod
    def of(cls, symmetric: BlockMatrix) -> Covariance:
        return cls(symmetric.blocks, symmetric.left, symmetric.right / 2)

    def transformed(self, jacobian: BlockMatrix | CoupledMatrix) -> Covariance:
        """J V J', the delta method."""
        imputed = None if self.imputed is None else jacobian.apply(self.imputed)
        if isinstance(jacobian, CoupledMatrix):
            plain = self.as_covariance()
            blocks = jacobian.direct @ plain.blocks @ transposed(jacobian.direct)
            left, right = jacobian.apply(plain.left), jacobian.apply(plain.right)
            coupling = Coupling.of(jacobian, plain.blocks)
            return Covariance(blocks, left, right, imputed, coupling, self.complete_df)
        derivative = jacobian.blocks
        blocks = derivative @ self.blocks @ transposed(derivative)
        left, right = derivative @ self.left, derivative @ self.right
        if jacobian.left.size:
            spread = self.blocks @ jacobian.right
            if self.left.size:
                spread += through(self.left, self.right, jacobian.right)
                spread += through(self.right, self.left, jacobian.right)
            if self.coupling:
                spread += self.coupling.apply(jacobian.right)
            half_core = flat(jacobian.right).T @ flat(spread) / 2
            spread = derivative @ spread
            spread += (flat(jacobian.left) @ half_core).reshape(spread.shape)
            left, right = joined(left, jacobian.left), joined(right, spread)
        mapped = self.coupling and self.coupling.mapped(derivative)
        return Covariance(blocks, left, right, imputed, mapped, self.complete_df)

    def __add__(self, other: Covariance) -> Covariance:
        first, second = self.as_covariance(), other.as_covariance()
        left, right = joined(first.left, second.left), joined(first.right, second.right)
        imputed = other.imputed if self.imputed is None else self.imputed
        df = min(self.complete_df, other.complete_df)
        return Covariance(self.blocks + other.blocks, left, right, imputed, complete_df=df)

    def as_covariance(self) -> Covariance:
        """The same without a `coupling`."""
        if self.coupling is None:
            return self
        half = self.coupling.half()
        left, right = joined(self.left, half.left), joined(self.right, half.right)
        return replace(self, left=left, right=right, coupling=None)

    def variances(self) -> Array:
        uncoupled = diagonal(self.blocks) + 2 * np.einsum("gkr,gkr->gk", self.left, self.right)
        return uncoupled + self.coupling.variances() if self.coupling else uncoupled

    def between(self, groups: Array, parameters: Array) -> Array:
        """The covariance matrix of the listed cells."""
        half = self.coupling.half_between(groups, parameters) if self.coupling else None
        if half is None or self.left.size:
            cross = self.left[groups, parameters] @ self.right[groups, parameters].T
            half = cross if half is None else half + cross
        out = symmetrized(half)
        i, j = np.nonzero(groups[:, None] == groups)
        out[i, j] += self.blocks[groups[i], parameters[i], parameters[j]]
        return out

    def across(self, groups: Array, parameters: Array) -> Iterator[tuple[slice, Across]]:
        """The covariances of each parameter in some groups; for a few parameters at a time."""
        rank = self.left.shape[2] + (self.coupling.left.shape[2] if self.coupling else 0)
        for some in chunks(len(parameters), len(groups) * max(rank, len(groups)), 100_000):
            g, k = groups[:, None], parameters[some]
            left, right = self.left[g, k], self.right[g, k]
            if self.coupling:
                left, right = map(joined, (left, right), self.coupling.half_across(groups, k))
            yield some, Across.of(self.blocks[g, k, k].T, left.swapaxes(0, 1), right.swapaxes(0, 1))


@dataclass(frozen=True, eq=False)
class Draws:
    """Bootstrap replicates or posterior draws, (draws, groups, parameters)."""

    values: Array
    posterior: bool = False

    def of(self, draws: Array, at_estimates: Array) -> Quantities:
        """Quantities derived from these draws. A posterior's estimates are always medians."""
        values = np.median(draws, axis=0) if self.posterior else at_estimates
        return Quantities(values, Draws(draws, self.posterior))

    def as_covariance(self) -> Covariance:
        root = np.moveaxis(self.values - self.values.mean(axis=0), 0, 2)
        root /= np.sqrt(len(self.values) - 1)
        return Covariance(np.zeros((*root.shape[:2], root.shape[1])), root, root / 2)

    def variances(self) -> Array:
        return self.values.var(axis=0, ddof=1)

    def between(self, groups: Array, parameters: Array) -> Array:
        """The covariance matrix of the listed cells."""
        return np.atleast_2d(np.cov(self.values[:, groups, parameters], rowvar=False))

    def across(self, groups: Array, parameters: Array) -> Iterator[tuple[slice, Across]]:
        """As that of `as_covariance`, without a copy of all the draws."""
        cost = len(groups) * max(len(self.values), len(groups))
        for some in chunks(len(parameters), cost, 100_000):
            root = self._root_of(groups, parameters[some, None])
            yield some, Across.of(np.zeros(root.shape[:2]), root, root / 2)

    def _root_of(self, groups: Array, parameters: Array) -> Array:
        """(..., draws): a root of the covariance of the listed cells."""
        draws = np.moveaxis(self.values, 0, 2)[groups, parameters]
        return (draws - draws.mean(axis=-1, keepdims=True)) / math.sqrt(len(self.values) - 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Replicated(Draws):
    """Refits with replicate weights. A variance is `factor` times their mean square about `centre`.

    They need not spread as the estimates do, so their percentiles mean nothing.
    """

    centre: Array
    factor: float

    def of(self, draws: Array, at_estimates: Array) -> Quantities:
        return Quantities(at_estimates, Replicated(draws, centre=at_estimates, factor=self.factor))

    @cached_property
    def _root(self) -> Array:
        deviations = np.moveaxis(self.values - self.centre, 0, 2)
        return deviations * np.sqrt(self.factor / len(self.values))

    def as_covariance(self) -> Covariance:
        root = self._root
        return Covariance(np.zeros((*root.shape[:2], root.shape[1])), root, root / 2)

    def variances(self) -> Array:
        return np.square(self._root).sum(axis=2)

    def between(self, groups: Array, parameters: Array) -> Array:
        root = self._root_of(groups, parameters)
        return root @ root.T

    def _root_of(self, groups: Array, parameters: Array) -> Array:
        return self._root[groups, parameters]


@dataclass(frozen=True, eq=False)
class Quantities:
    """Values (groups, any) and their uncertainty, which is None without standard errors."""

    values: Array
    uncertainty: Covariance | Draws | None

    @property
    def draws(self) -> Array:
        assert isinstance(self.uncertainty, Draws)
        return self.uncertainty.values

    @cached_property
    def errors(self) -> Array:
        if self.uncertainty is None:
            return np.full(self.values.shape, np.nan)
        errors = np.sqrt(np.maximum(self.uncertainty.variances(), 0.0))
        # What identification fixes keeps only the rounding error of terms that cancel.
        return np.where(errors < 1e-7 * np.abs(self.values), 0.0, errors)

    @property
    def imputed(self) -> Array | None:
        """(groups, any, sets): the root of the covariance that imputation adds."""
        return self.uncertainty.imputed if isinstance(self.uncertainty, Covariance) else None

    @property
    def complete_df(self) -> float:
        uncertainty = self.uncertainty
        return uncertainty.complete_df if isinstance(uncertainty, Covariance) else math.inf

    @cached_property
    def missing_information(self) -> dict[str, Array]:
        """`df` and `fmi`; empty unless the data are imputed."""
        if self.imputed is None:
            return {}
        return missing_information(self.imputed, self.errors, self.complete_df)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Percentiles of a bootstrap or a posterior, and normal or t limits otherwise."""
        tail = (1 - level) / 2
        if isinstance(self.uncertainty, Draws) and not isinstance(self.uncertainty, Replicated):
            lower, upper = np.quantile(self.uncertainty.values, [tail, 1 - tail], axis=0)
            return lower, upper
        quantile = ndtri(tail)
        if self.imputed is not None:
            quantile = stdtrit(np.fmin(self.missing_information["df"], NORMAL_DF), tail)
        margin = -quantile * self.errors
        return self.values - margin, self.values + margin

    def across(self, parameter: int) -> Array:
        """(groups, groups): the covariance of one parameter's estimates."""
        groups = np.arange(len(self.values))
        if self.uncertainty is None:
            return np.full((len(groups), len(groups)), np.nan)
        return self.uncertainty.between(groups, np.full(len(groups), parameter))

    def among(
        self, parameters: Array, groups: Array | None = None
    ) -> Iterator[tuple[slice, Across]]:
        """As `across`, for some of the parameters at a time, and in all or some groups."""
        assert self.uncertainty
        groups = np.arange(len(self.values)) if groups is None else groups
        return self.uncertainty.across(groups, parameters)

    def against_average(self, parameters: Array) -> tuple[Array, Array]:
        """The variance (parameters,) of the groups' average, and (groups, parameters) of each
        group's distance from it."""
        groups = len(self.values)
        variances, shared = np.empty((2, len(parameters), groups))
        for some, cov in self.among(parameters):
            variances[some] = cov.variances
            shared[some] = cov.times(np.full(cov.variances.shape, 1 / groups))
        of_average = shared.mean(axis=1)
        return of_average, np.maximum((variances - 2 * shared).T + of_average, 0.0)

    def mapped(
        self,
        function: Callable[[Array], Array],
        jacobian: Callable[[], BlockMatrix | CoupledMatrix],
    ) -> Quantities:
        """A function of the values (..., groups, any), with its Jacobian at the estimates."""
        uncertainty = self.uncertainty
        if isinstance(uncertainty, Covariance):
            uncertainty = uncertainty.transformed(jacobian())
        elif isinstance(uncertainty, Draws):
            draws = uncertainty.values
            parts = chunks(len(draws), 50 * self.values.size)
            derived = np.concatenate([function(draws[part]) for part in parts])
            return uncertainty.of(derived, function(self.values))
        return Quantities(function(self.values), uncertainty)


@dataclass(frozen=True, eq=False)
class Estimates(Quantities):
    """The values of a table's parameters, (groups, parameters)."""

    table: ParameterTable

    def replaced(self, quantities: Quantities) -> Estimates:
        return Estimates(quantities.values, quantities.uncertainty, self.table)
