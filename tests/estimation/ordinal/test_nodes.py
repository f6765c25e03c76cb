"""The first stage from tables at a few nodes, against the integrals of each row."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from semopy_align.data.samples import Rows
from semopy_align.estimation.least_squares import crosstabs, first_stage, pairs
from semopy_align.estimation.least_squares.margins import probit_margin
from semopy_align.estimation.least_squares.tabled import tabled_steps

N = 1500
COVARIATES = {
    "none": lambda random: np.empty((N, 0)),
    "normal": lambda random: random.normal(size=(N, 1)),
    "skewed": lambda random: random.exponential(size=(N, 1)),
    "dummies": lambda random: np.eye(3)[random.integers(3, size=N), 1:],
    "both": lambda random: np.c_[random.integers(2, size=N), random.normal(size=N)],
    "two": lambda random: random.uniform(-1, 1, (N, 2)),
}


def simulated(kind, seed, loadings, slope=0.3):
    random = np.random.default_rng(seed)
    x, factor, columns = COVARIATES[kind](random), random.normal(size=N), []
    for j, loading in enumerate(loadings):
        y = loading * factor + np.sqrt(1 - loading**2) * random.normal(size=N)
        y += (x - x.mean(axis=0)) @ random.normal(slope, 0.1, x.shape[1])
        y = np.digitize(y, [-1.2, 0.1, 1.0][j % 3 :]) * 1.0
        y[0] = y.max() * (j % 2)  # a careless respondent
        y[1:][random.random(N - 1) < 0.1] = np.nan
        columns.append(y)
    rows = Rows(np.column_stack(columns), np.c_[x, np.ones(N)], random.uniform(0.5, 1.5, N))
    return rows, np.argwhere(np.tri(len(loadings), k=-1).T)


def alone(rows, cells):
    return next(tabled_steps([rows], [cells]))


def assert_as_from_rows(steps, rows, cells, tolerance):
    margins = [probit_margin(y, rows.x, rows.weights) for y in rows.y.T]
    with (
        patch.object(first_stage, "Series", lambda: pairs.polychoric),
        patch.object(first_stage, "polychoric_from_tables", pairs.polychoric),
    ):
        values, influence, _ = first_stage._two_steps(margins, cells, rows)
    order = first_stage._arrangement(margins, len(cells))[0]
    assert_allclose(steps.values, values[order], atol=tolerance)
    size = influence[order].std(axis=1, keepdims=True)
    assert_allclose(steps.influence / size, influence[order] / size, atol=100 * tolerance)


@pytest.mark.parametrize("kind", COVARIATES)
def test_the_usual_covariates_need_few_nodes(kind):
    rows, cells = simulated(kind, 0, [0.8, -0.7, 0.6, 0.7])
    assert_as_from_rows(alone(rows, cells), rows, cells, 1e-7)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(COVARIATES)),
    st.integers(0, 999),
    st.lists(st.floats(-0.95, 0.95), min_size=3, max_size=3),
    st.floats(0, 2),
)
def test_nodes_are_precise_or_not_used(kind, seed, loadings, slope):
    rows, cells = simulated(kind, seed, loadings, slope)
    if steps := alone(rows, cells):
        assert_as_from_rows(steps, rows, cells, 1e-6)
    else:
        assert kind != "none"


def test_a_remote_value_of_a_covariate_is_left_to_the_rows():
    rows, cells = simulated("normal", 0, [0.8, 0.7, 0.6])
    rows.x[1, 0], rows.y[1] = 500.0, np.nanmax(rows.y, axis=0)
    assert alone(rows, cells) is None


@pytest.mark.parametrize("kind", ["none", "normal"])
def test_shared_corners_give_what_separate_rectangles_give(kind, monkeypatch):
    rows, cells = simulated(kind, 1, [0.9, -0.9, 0.5, 0.7])
    shared = alone(rows, cells)
    monkeypatch.setattr(crosstabs, "_STRONGEST", 0.0)
    separate = alone(rows, cells)
    assert_allclose(shared.values, separate.values, atol=1e-8)
    assert_allclose(shared.influence, separate.influence, atol=1e-8)


@pytest.mark.parametrize("kind", ["none", "normal"])
def test_a_single_item_has_no_pairs(kind):
    rows, cells = simulated(kind, 0, [0.8])
    margin = probit_margin(rows.y[:, 0], rows.x, rows.weights)
    assert_allclose(alone(rows, cells).values, margin.values, atol=1e-8)


def test_groups_of_any_shape_give_together_what_they_give_alone():
    shapes = [[0.8, 0.7, 0.6], [0.8], [0.99, -0.99, 0.5, 0.7], [0.5, 0.6]]
    groups = [simulated("none", seed, loadings) for seed, loadings in enumerate(shapes)]
    np.minimum(groups[3][0].y, 1, out=groups[3][0].y)
    for together, group in zip(tabled_steps(*zip(*groups)), groups, strict=True):
        for found, expected in zip(together, alone(*group)):
            assert_allclose(found, expected, atol=1e-12)
