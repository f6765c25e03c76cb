"""The likelihood's Hessian with missing values, above all where many rows lack the same items."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from semopy_align.data.samples import Rows, Sample
from semopy_align.estimation.shared.basis import Basis
from semopy_align.estimation.shared.implied import Directions
from semopy_align.estimation.shared.normal import NormalData, NormalPoint


@pytest.mark.parametrize("copies", [0, 3_000])
def test_hessian_with_common_and_rare_patterns(monkeypatch, copies):
    monkeypatch.setattr("semopy_align.estimation.shared.incomplete._COPIES_PER_CALL", copies)
    random, n, p, k = np.random.default_rng(0), 200, 4, 3
    y = random.normal(size=(n, p))
    y[:90, 2:] = y[90:95, :2] = y[95:100, 1] = np.nan
    x, weights = np.column_stack([random.normal(size=n), np.ones(n)]), random.uniform(1, 2, n)
    rows = Rows(y, x, weights / weights.mean())
    data = NormalData(Sample("a", n, np.ones(p, dtype=bool), rows=rows))
    d = Directions(*(random.normal(size=(size, k)) for size in (p, p, 2)))

    def point(at):
        half = d.u * at @ d.v.T
        return NormalPoint(data, np.eye(p) + 0.4 + half + half.T, 0.1 + d.u * at @ d.w.T)

    def gradient(at):
        return d.gradient(*point(at).slopes_of_value())

    expected = [(gradient(step) - gradient(-step)) / 2e-6 for step in 1e-6 * np.eye(k)]
    assert_allclose(point(np.zeros(k)).hessian(d), expected, rtol=1e-6)


@given(st.integers(0, 999), st.integers(0, 2), st.booleans())
def test_the_saturated_model_has_the_derivatives_of_any_other(seed, covariates, never_together):
    random, n, p = np.random.default_rng(seed), 60, 4
    y = np.where(random.random((n, p)) < [0, 0.1, 0.3, 0.4], np.nan, random.normal(size=(n, p)))
    if never_together:
        y[:30, 1] = y[30:, 2] = np.nan
    x = np.column_stack([random.normal(2, 3, (n, covariates)), np.ones(n)])
    weights = random.uniform(1, 2, n)
    rows = Rows(y, x, weights / weights.mean())
    data = NormalData(Sample("a", n, np.ones(p, dtype=bool), rows=rows))
    point = NormalPoint(data, np.diag([1, 2, 0.5, 1]) + 0.4, random.normal(size=(p, x.shape[1])))
    basis = Basis(point)
    scores, hessian = basis.derivatives()
    assert_allclose(scores, point.scores(basis.directions), atol=1e-9)
    assert_allclose(hessian, point.hessian(basis.directions), atol=1e-8)


def test_the_saturated_model_of_booklets_needs_no_room_for_pairs_that_are_never_together():
    n, p = 200, 80
    is_asked = (np.arange(p) // 2 - np.arange(n)[:, None]) % (p // 2) < 2
    y = np.where(is_asked, np.random.default_rng(0).normal(size=(n, p)), np.nan)
    data = NormalData(Sample("a", n, np.ones(p, bool), rows=Rows(y, np.ones((n, 1)), np.ones(n))))
    basis = Basis(NormalPoint(data, np.eye(p) + 0.4, np.zeros((p, 1))))
    tracemalloc.start()
    scores, hessian = basis.derivatives()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (scores.shape, hessian.shape) == ((n, 360), (360, 360))
    assert peak < 80e6


def test_expected_information_is_the_sum_over_rows_of_what_each_has():
    random, n, p, k = np.random.default_rng(1), 40, 4, 5
    y = np.where(random.random((n, p)) < [0, 0.3, 0.3, 0.5], np.nan, random.normal(size=(n, p)))
    data = NormalData(Sample("a", n, np.ones(p, bool), rows=Rows(y, np.ones((n, 1)), np.ones(n))))
    d, cov = Directions(*(random.normal(size=(size, k)) for size in (p, p, 1))), np.eye(p) + 0.4
    expected = np.zeros((k, k))
    for seen in ~np.isnan(y):
        precision, u, v = np.linalg.inv(cov[np.ix_(seen, seen)]), d.u[seen], d.v[seen]
        moves = precision @ (np.einsum("ik,jk->kij", u, v) + np.einsum("ik,jk->kji", u, v))
        expected += np.einsum("kij,lji->kl", moves, moves) / 2 + (u * d.w).T @ precision @ (u * d.w)
    assert_allclose(NormalPoint(data, cov, np.zeros((p, 1))).expected_information(d), expected)
