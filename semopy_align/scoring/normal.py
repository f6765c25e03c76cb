"""The normal distribution of a group's variables, for ordered items that of their responses."""

from dataclasses import dataclass

import numpy as np

from semopy_align.estimation.shared.incomplete import complete_residuals, find_gaps
from semopy_align.parameters.derived import total_moments
from semopy_align.parameters.layout import Layout
from semopy_align.scoring.scale import Scale
from semopy_align.support.arrays import Array

# Shares of a variance that count as rounding error, above and below 0.
_NOTHING, _NEGATIVE = 1e-9, -1e-6


@dataclass(frozen=True, eq=False)
class Normal:
    """The observed and then the latent variables have means `slopes @ regressors`.

    Attributes:
        size: Their variances before any conditioning, by which rounding error is judged.
    """

    slopes: Array
    cov: Array
    size: Array

    @classmethod
    def given_covariates(cls, layout: Layout, values: Array) -> Normal:
        """The regressors are the covariates and then 1."""
        effects, cov = total_moments(layout, values, None)
        count = layout.modelled
        return cls(effects[:count, count:], cov[:count, :count], np.abs(np.diag(cov))[:count])

    @classmethod
    def of_group(cls, scale: Scale, g: int) -> Normal:
        """Over the group's covariates, which are taken to be normal. The only regressor is 1."""
        count, covariates = scale.layout.modelled, scale.covariates
        effects, cov = total_moments(scale.layout, scale.estimates.values[g], covariates.cov[g])
        means = effects[:count, count:] @ np.append(covariates.mean[g], 1.0)
        return cls(means[:, None], cov[:count, :count], np.abs(np.diag(cov))[:count])

    def given(self, known: Array) -> Normal:
        """These variables become further regressors. Raises LinAlgError if they are improper."""
        root = np.linalg.cholesky(self.cov[np.ix_(known, known)])
        half = np.linalg.solve(root, self.cov[known])
        weights = np.linalg.solve(root.T, half).T
        slopes = np.hstack([self.slopes - weights @ self.slopes[known], weights])
        return Normal(slopes, self.cov - half.T @ half, self.size)

    def split(self, leading: Array) -> tuple[Array, Normal]:
        """All variables' loadings on standard normal z that span the `leading` ones; and the rest.

        A leading variable that follows from those before it adds no dimension. Raises LinAlgError
        if their covariance is improper.
        """
        rest, columns = self.cov.copy(), []
        for v in leading:
            if rest[v, v] < _NEGATIVE * self.size[v]:
                raise np.linalg.LinAlgError
            if rest[v, v] > _NOTHING * self.size[v]:
                columns.append(rest[:, v] / np.sqrt(rest[v, v]))
                rest -= np.outer(columns[-1], columns[-1])
        loadings = np.reshape(columns, (len(columns), len(rest))).T
        return loadings, Normal(self.slopes, rest, self.size)


def precision_weighted(cov: Array, residuals: Array, columns: Array) -> tuple[Array, Array]:
    """A' inv(cov) r as (k, n), and A' inv(cov) A as (k, k, n), over the items that each row has.

    Args:
        residuals: (n, items), the r, with NaN where missing.
        columns: (items, k), the A.
    """
    precision, residuals = np.linalg.inv(cov), residuals.copy()
    weighted = precision @ columns
    products = np.repeat((columns.T @ weighted)[:, :, None], len(residuals), axis=2)
    incomplete = find_gaps(np.isnan(residuals), np.ones(len(residuals)))
    for part, root in zip(incomplete, complete_residuals(residuals, precision, incomplete)):
        lost = root.swapaxes(1, 2) @ weighted[part.items]
        products[:, :, part.rows] -= np.einsum("pia,pib->abp", lost, lost)[:, :, part.pattern]
    return weighted.T @ residuals.T, products
