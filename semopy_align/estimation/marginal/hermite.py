"""Gauss-Hermite rules for a standard normal variable."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from semopy_align.support.arrays import Array


class Hermite(NamedTuple):
    """`to_series` takes a function's values at the nodes to its coefficients in the orthonormal
    Hermite polynomials. By Mehler's formula, those of degree n correlate as the n-th power of the
    correlation of their arguments."""

    nodes: Array
    weights: Array
    to_series: Array


@cache
def hermite(count: int) -> Hermite:
    nodes, vectors = eigh_tridiagonal(np.zeros(count), np.sqrt(np.arange(1.0, count)))
    return Hermite(nodes, vectors[0] ** 2, vectors * vectors[0])
