"""The covariances across groups that draws give."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from semopy_align.parameters.estimates import Draws, Quantities, Replicated


@pytest.mark.parametrize("count", [6, 400])
@pytest.mark.parametrize("replicated", [False, True])
def test_among_gives_the_covariances_of_the_draws(count, replicated):
    values = np.random.default_rng(0).normal(3, 1, (20, count, 4))
    draws = Replicated(values, centre=values[0], factor=4.0) if replicated else Draws(values)
    groups, parameters = np.arange(count)[:0:-1], np.array([3, 0])
    for some, cov in Quantities(values[0], draws).among(parameters, groups):
        for at, k in enumerate(parameters[some]):
            off = (values - values[0])[:, groups, k]
            expected = 4 * off.T @ off / 20 if replicated else np.cov(values[:, groups, k].T)
            assert_allclose(cov.rows(at, np.arange(len(groups))), expected, atol=1e-12)


def test_among_copies_only_the_draws_that_it_needs():
    values = np.random.default_rng(0).normal(size=(1000, 10, 100))
    tracemalloc.start()
    list(Quantities(values[0], Draws(values)).among(np.array([0])))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 10
