"""Groups that are fitted as a stack, or from their tables, get the numbers of the general path."""

from unittest.mock import patch

import numpy as np
import pytest
import semopy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import semopy_align as sa
from semopy_align.data.prepare import prepare
from semopy_align.estimation.least_squares import first_stage, margins, tabled
from semopy_align.estimation.shared import saturated, stacks
from semopy_align.support.options import EstimationOptions
from semopy_align.syntax.spec import ModelSpec

POPULATION = """f =~ .8*y1 + -.7*y2 + .6*y3; h =~ .7*y4 + .8*y5 + .5*y6
                h ~ .4*f + .3*x; f ~ c(0, .3, -.2, .5, 1)*1"""
MODEL = "f =~ y1 + y2 + y3; h =~ y4 + y5 + y6; h ~ f + x"
ITEMS = [f"y{i}" for i in range(1, 7)]
pytestmark = pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.integers(0, 99),
    st.sampled_from([150, 400]),
    st.sampled_from([1.0, 1e-4, 1e5]),
    st.sampled_from([("ML", 0), ("MLR", 0), ("MLM", 0), ("ML", 0.02), ("MLR", 0.15)]),
)
def test_a_stack_ends_where_its_groups_would_alone(seed, rows, unit, case):
    data, (estimator, missing) = sa.simulate(POPULATION, rows, seed=seed), case
    lacking = np.random.default_rng(seed).random((len(data), 6)) < missing
    data[ITEMS] = data[ITEMS].mask(lacking & (data[["group"]] != 3).to_numpy())
    data["y2"] *= unit
    data.loc[data["group"] == 2, "y6"] = np.nan
    together = sa.MultigroupSEM(MODEL).fit(data, group="group", estimator=estimator)
    with patch.object(stacks, "_FEWEST_GROUPS", 99), patch.object(saturated, "_EM_VALUES", 1):
        alone = sa.MultigroupSEM(MODEL).fit(data, group="group", estimator=estimator)
    assert_allclose(together.parameters[["est", "se"]], alone.parameters[["est", "se"]], 1e-6)
    assert_allclose(together.fit_measures, alone.fit_measures, 1e-7, 1e-9)


@pytest.mark.parametrize("ordered", [False, True])
def test_groups_with_equalities_end_at_the_same_place_in_a_stack(ordered):
    data = sa.simulate(POPULATION, 400, seed=0)
    data[ITEMS] = np.digitize(data[ITEMS], [-0.5, 0.6])
    data["y2"] = data["y2"].mask(data.index % 9 == 0)
    options = {"group_equal": ["loadings", "thresholds" if ordered else "intercepts"]}

    def fitted():
        return sa.MultigroupSEM(MODEL).fit(data, group="group", ordered=ordered, **options)

    with patch.object(stacks.Stack, "taken", autospec=True, side_effect=stacks.Stack.taken) as used:
        together = fitted().parameters[["est", "se"]]
    assert used.call_args.args[0].groups == [1, 2, 3, 4]
    with patch.object(stacks, "_FEWEST_GROUPS", 9):
        assert_allclose(together, fitted().parameters[["est", "se"]], atol=1e-8)


def test_each_group_of_a_stack_is_a_fitted_semopy_model():
    with patch("semopy_align.estimation.search.fitting._fit_alone") as alone:
        fit = sa.ASEM("f =~ y1 + y2 + y3").fit(sa.simulate(POPULATION, 3000, seed=0), group="group")
    alone.assert_not_called()
    fitted = fit._estimation.optima[0]
    for objective, x in zip(fitted.objectives, fitted.x):
        assert isinstance(objective.model, semopy.Model)
        assert_allclose(objective.model.param_vals, x)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from([0.0, 0.2]))
def test_tables_give_the_first_stage_of_the_rows(seed, missing):
    random, data = np.random.default_rng(seed), sa.simulate(POPULATION, 120, seed=seed)
    for count, name in enumerate(ITEMS):
        codes = np.digitize(data[name], np.linspace(-1, 1, 1 + count % 4))
        data[name] = np.where(random.random(len(data)) < missing, np.nan, codes)
    data.loc[(data["group"] == 1) & (data["y4"] == 2), "y4"] = 1
    data["weight"] = random.uniform(0.5, 2, len(data))
    options = EstimationOptions(group="group", ordered=True, sampling_weights="weight")
    dataset = prepare(data, ModelSpec.parse("f =~ " + " + ".join(ITEMS)), options)
    rows, cells = dataset.samples[0].rows, np.argwhere(np.tri(6, k=-1).T)
    own = [margins.probit_margin(y, rows.x, rows.weights) for y in rows.y.T]
    for found, expected in zip(
        next(tabled.tabled_steps([rows], [cells])), first_stage._two_steps(own, cells, rows)
    ):
        assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("estimator", "parameterization"), [("WLSMV", "theta"), ("WLS", "delta"), ("ULSMV", "delta")]
)
def test_a_stack_of_least_squares_ends_where_its_groups_would_alone(estimator, parameterization):
    data = sa.simulate(POPULATION, 500, seed=0)
    data[ITEMS[1:]] = np.digitize(data[ITEMS[1:]], [-0.5, 0.6])
    data.loc[data["group"] == 2, "y6"] = np.nan
    options = {"ordered": ITEMS[1:], "estimator": estimator, "parameterization": parameterization}

    def fitted():
        return sa.MultigroupSEM(MODEL).fit(data, group="group", **options).parameters

    with patch.object(stacks, "minimize_stack", wraps=stacks.minimize_stack) as stack:
        together = fitted()
    assert stack.call_args.args[2].shape[0] == 4
    with patch.object(stacks, "_FEWEST_GROUPS", 9):
        assert_allclose(together[["est", "se"]], fitted()[["est", "se"]], atol=1e-8)
