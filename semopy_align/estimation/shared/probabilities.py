"""Probabilities of the normal distribution in one and two dimensions, accurate in the tails."""

import numpy as np
from scipy.special import ndtr

from semopy_align.support.arrays import Array, chunks

# Stands for an infinite limit: densities and tail areas are zero there, and products stay finite.
FAR = 1e30
TINY = 1e-300

_MODERATE = 0.8
_LEGENDRE = np.polynomial.legendre.leggauss(10)
_LAGUERRE = np.polynomial.laguerre.laggauss(16)


def density(z: Array) -> Array:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def between(lower: Array, upper: Array) -> Array:
    """P(lower < Z < upper), from the nearer tail."""
    side = np.where(lower + upper > 0, -1.0, 1.0)
    return np.maximum(side * (ndtr(side * upper) - ndtr(side * lower)), TINY)


def bivariate_cdf(h: Array, k: Array, rho: Array, independent: Array | None = None) -> Array:
    """P(X < h, Y < k) for flat arrays of finite limits and correlations inside (-1, 1).

    `independent` is its value at a correlation of 0, if that is at hand.
    """
    independent = ndtr(h) * ndtr(k) if independent is None else independent
    strong = np.abs(rho) > _MODERATE
    if strong.any():
        out, rest = np.empty_like(independent), ~strong
        out[rest] = independent[rest] + _excess(h[rest], k[rest], rho[rest])
        out[strong] = _strongly_correlated(h[strong], k[strong], rho[strong])
    else:
        out = independent + _excess(h, k, rho)
    # One careless respondent can sit where the sums above cancel to rounding error.
    remote = (out < 1e-6 * independent) & (rho < 0) & (h + k < 0)
    if remote.any():
        out[remote] = _remote_corner(h[remote], k[remote], rho[remote])
    return out


def _excess(h: Array, k: Array, rho: Array) -> Array:
    """The density's integral over correlations r from 0 to rho, in t with r = 2t / (1 + t^2)."""
    nodes, weights = _LEGENDRE
    end = rho / (1 + np.sqrt(1 - rho * rho))
    product, squares = 2 * h * k, (h * h + k * k) / 2
    out = np.empty_like(end)
    for part in chunks(len(end), len(nodes), budget=15_000):  # stays in the processor's cache
        t = np.outer((nodes + 1) / 2, end[part])
        plus = 1 + t * t
        exponent = (product[part] * t - squares[part] * plus) * plus / (2 - plus) ** 2
        out[part] = weights @ (np.exp(exponent) / plus)
    return out * end / (2 * np.pi)


def _strongly_correlated(h: Array, k: Array, rho: Array) -> Array:
    """Split the quadrant along X - Y = h - k, since X - Y correlates weakly with X and with Y."""
    negative = rho < 0
    h, k = np.minimum(h, k), np.maximum(h, k)
    k = np.where(negative, -k, k)
    weak = np.sqrt((1 - np.abs(rho)) / 2)
    gap = (h - k) / (2 * weak)
    both = ndtr(-gap) * ndtr(h) + _excess(-gap, h, -weak)
    both += ndtr(gap) * ndtr(k) + _excess(gap, k, -weak)
    return np.where(negative, ndtr(h) - both, both)


def _remote_corner(h: Array, k: Array, rho: Array) -> Array:
    """The density's integral over r from -1 to rho; it falls exponentially in 1 / (1 + r)."""
    nodes, weights = _LAGUERRE
    along, across = (h + k) ** 2 / 4, (h - k) ** 2 / 4
    rate = np.maximum(along - across * ((1 + rho) / (1 - rho)) ** 2, along / 10)
    u = 1 / (1 + rho) + nodes[:, None] / rate
    exponent = nodes[:, None] - along * u - across * u / (2 * u - 1)
    return weights @ (np.exp(exponent) / (u * np.sqrt(2 * u - 1))) / (2 * np.pi * rate)
