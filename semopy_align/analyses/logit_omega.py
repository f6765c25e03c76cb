"""Omega of ordered items under the logit link, by numerical integration over the factors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from semopy_align.estimation.marginal.hermite import hermite
from semopy_align.estimation.residuals import correlations
from semopy_align.support.arrays import Array

# Enough for six digits with loadings up to 6.
_NODES = 200


@dataclass(frozen=True)
class LogitItem:
    """`limits` are the thresholds less the item's mean, and `steps` the rise in rank at each."""

    limits: Array
    steps: Array

    def expected(self, predictor: Array, power: int = 1) -> Array:
        """The mean of a power of the answer's rank, given the centred linear predictor."""
        rises = np.diff(np.cumsum(self.steps) ** power, prepend=0)
        return expit(predictor[..., None] - self.limits) @ rises


def true_variance(items: Sequence[LogitItem], common: Array, total: Array) -> float:
    """The variance of the sum's expected value, given the predictors' `common` parts.

    `common` and `total` are covariances of the linear predictors. What other factors add to an
    item is averaged out.
    """
    nodes, weights, to_coefficients = hermite(_NODES)
    variances = np.maximum(np.diag(common), 0.0)
    coefficients = []
    for item, variance, whole in zip(items, variances, np.diag(total)):
        predictor = np.sqrt(variance) * nodes
        if whole - variance > 1e-10:
            curve = item.expected(predictor[:, None] + np.sqrt(whole - variance) * nodes) @ weights
        else:
            curve = item.expected(predictor)
        coefficients.append((to_coefficients @ curve)[1:])
    # By Mehler's formula, polynomials of degree n correlate as the n-th power of their arguments.
    rho = np.clip(np.nan_to_num(correlations(common)), -1.0, 1.0)
    powers = rho[..., None] ** np.arange(1, _NODES)
    return float(np.einsum("in,jn,ijn->", np.array(coefficients), np.array(coefficients), powers))


def implied_variance(items: Sequence[LogitItem], total: Array) -> float:
    """The variance of the sum of the answers' ranks, under the model."""
    nodes, weights, _ = hermite(_NODES)
    predictors = np.sqrt(np.maximum(np.diag(total), 0.0))[:, None] * nodes
    residual = sum(
        weights @ (item.expected(x, 2) - item.expected(x) ** 2)
        for item, x in zip(items, predictors)
    )
    return true_variance(items, total, total) + float(residual)
