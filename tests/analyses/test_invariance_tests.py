"""invariance_tests against lavaan's tests, frozen by tests/reference/multigroup/nested.R."""

import re
import warnings
from copy import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, orth

import semopy_align as sa
from semopy_align.errors import EstimationError
from semopy_align.estimation import optimizer
from semopy_align.estimation.inference import restrictions
from semopy_align.estimation.inference.differences import _trace_gap
from semopy_align.estimation.search.fitting import fit_table
from semopy_align.estimation.shared import solver
from tests.multigroup import ITEMS, ONE, TWO, arguments, by_key, form, frozen

STEPS = ["configural", "metric", "scalar", "strict"]
CASES = {name: case for name, case in frozen("nested").items() if "rows" in case}
quiet = pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")


def run(model=ONE, data=None, **options):
    return sa.invariance_tests(model, form() if data is None else data, group="group", **options)


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_lavaan(name):
    case = CASES[name]
    table = sa.invariance_tests(case["model"], **arguments(case)).table
    assert list(table.index) == (STEPS if name == "binary" else list(case["rows"]))
    for step, row in case["rows"].items():
        assert table.loc[step, list(row)].to_dict() == pytest.approx(row, rel=5e-4)
    suffix = ".scaled" if "cfi.scaled" in table else ""
    for index in ("cfi", "rmsea"):
        assert_allclose(table[f"{index}_diff"], table[index + suffix].diff())


def test_binary_items_cannot_test_loadings_alone():
    found = run(data=form("binary"), ordered=True)
    assert found.table.loc["metric", ["chisq_diff", "df_diff"]].tolist() == [0, 0]
    assert np.isnan(found.table.loc["metric", "pvalue_diff"])
    assert "No testable constraint is added by: metric." in str(found)


@pytest.mark.parametrize("estimator", ["ML", "MLR"])
def test_marginal_likelihood(estimator):
    options = {"data": form("three"), "ordered": True, "estimator": estimator}
    table = run(**options).table
    metric, scalar = (
        sa.MultigroupSEM(ONE).fit(group="group", group_equal=equal, **options).fit_measures
        for equal in ("loadings", ["loadings", "thresholds"])
    )
    assert list(table.index) == STEPS
    assert table["df_diff"].tolist()[1:] == [6, 14, 0]
    traces = [x["npar"] * x.get("scaling.factor.h0", 1) for x in (metric, scalar)]
    wanted = 2 * (metric["logl"] - scalar["logl"]) * 14 / (traces[0] - traces[1])
    assert table.loc["scalar", "chisq_diff"] == pytest.approx(wanted, rel=1e-3)


def jacobian(fit):
    """Of all groups' statistics by the distinct parameters."""
    fitted = fit._estimation.optima[0]
    numbers = fitted.table.numbers[fitted.table.free]
    blocks = block_diag(*(o.jacobian(x) for o, x in zip(fitted.objectives, fitted.x)))
    return blocks @ (numbers[:, None] == np.arange(fitted.table.count))


@quiet
@given(
    cuts=st.lists(st.sampled_from(["binary", "three", "four"]), min_size=4, max_size=4),
    lacking=st.sampled_from("abc-"),
    merged=st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 3)), max_size=3),
)
def test_each_step_is_nested_in_the_one_before(cuts, lacking, merged):
    """With any mix of categories, some of them empty, and an item that a group lacks."""
    data = form("four")
    for item, name in zip(ITEMS[1:4], cuts):
        data[item] = form(name)[item]
    for group, answer in dict(merged).items():
        data.loc[(data["group"] == group) & (data["y1"] == answer), "y1"] = abs(answer - 1)
    data.loc[data["group"] == lacking, "y4"] = np.nan
    found = run(data=data, ordered=True)
    assert (found.table["chisq"].diff().dropna() > -1e-6).all()
    fits = [fit._estimation.optima[0] for fit in found.fits.values()]
    for wider, narrower in pairwise(fits):
        # The wider model can reproduce the narrower one's statistics, so its fit is then perfect.
        exact = [o.statistics(x) for o, x in zip(narrower.objectives, narrower.x)]
        assert refitted(wider, exact) < 1e-7
    reverse = run(data=data.replace({"group": {"a": "z"}}), ordered=True).table
    pd.testing.assert_frame_equal(reverse, found.table, rtol=1e-4, atol=1e-5)


def refitted(fitted, statistics):
    estimator = copy(fitted.estimator)
    estimator.stages = [replace(s, values=x) for s, x in zip(estimator.stages, statistics)]
    return fit_table(estimator, fitted.table, fitted.values).value


@quiet
def test_scaled_and_shifted_test_keeps_its_precision_beside_an_item_in_large_units():
    # The test depends on the units, but tends to a limit as one item's grow.
    data = form()
    near, *far = (
        run(data=data.assign(**{ITEMS[0]: data[ITEMS[0]] * unit}), estimator="MLMV").table
        for unit in (30, 1e4, 1e6)
    )
    for table in far:
        assert_allclose(table["chisq_diff"], near["chisq_diff"], rtol=1e-4)


def test_a_large_model_in_hopeless_units_has_no_scaled_and_shifted_test(monkeypatch):
    monkeypatch.setattr(restrictions, "_MOST_OPERATIONS", 0)
    data = form()
    with pytest.warns(sa.AlignWarning, match="units differ by many powers of ten"):
        table = run(data=data.assign(**{ITEMS[0]: data[ITEMS[0]] * 1e4}), estimator="MLMV").table
    assert table["chisq_diff"].isna().all()


@pytest.mark.parametrize("whole_matrices", [True, False])
@pytest.mark.parametrize("nest", [True, False])
def test_scaled_and_shifted_test_with_clusters_against_dense_matrices(
    nest, whole_matrices, monkeypatch
):
    monkeypatch.setattr(restrictions, "_is_small", lambda *tables: whole_matrices)
    data = form("four").assign(school=lambda rows: rows.index % 40)
    found = run(data=data, ordered=True, cluster="school", nest=nest, sampling_weights="w")
    wider, narrower = found.fits["metric"], found.fits["scalar"]
    estimator = wider._estimation.optima[0].estimator
    roots = [stage.root for stage in estimator.stages]
    root_weight = np.sqrt(np.concatenate(estimator.weights))[:, None]
    root = (block_diag(*roots) if nest else np.hstack(roots)) * root_weight.T
    span = orth(jacobian(wider))
    whole, part = (orth(root_weight * x) for x in (span, span @ span.T @ jacobian(narrower)))
    roots = np.linalg.eigvalsh(root @ (whole @ whole.T - part @ part.T) @ root.T)
    scale = np.sqrt(6 / np.sum(roots**2))
    wanted = scale * (found.table["chisq"].diff()["scalar"] - roots.sum()) + 6
    assert found.table.loc["scalar", "chisq_diff"] == pytest.approx(wanted, rel=1e-6)


def test_copied_rows_in_one_cluster_add_no_evidence():
    data = form().assign(person=lambda rows: rows.index)
    once, twice = (run(data=x, cluster="person").table for x in (data, pd.concat([data, data])))
    assert_allclose(twice["chisq"], 2 * once["chisq"], rtol=1e-6)
    assert_allclose(twice["chisq_diff"], once["chisq_diff"], rtol=1e-5)


def test_scaling_at_the_narrower_estimates_is_near_the_usual_one_if_the_model_holds():
    fits = run("g =~ y5+y6+y8+y7", group_partial="y7 ~ 1").fits
    wider, narrower = (fits[name]._estimation.optima[0] for name in ("metric", "scalar"))
    gap = _trace_gap(wider.table, narrower)
    assert gap == pytest.approx(wider.trace - narrower.trace, rel=0.05)


@pytest.mark.parametrize("model", ["f =~ 1*y1 + y2+y3+y4", "f =~ NA*y1 + y2+y3+y4; f ~~ 1*f"])
def test_written_identification_changes_nothing(model):
    pd.testing.assert_frame_equal(run(model).table, run().table, rtol=1e-6)


def test_the_first_item_can_be_freed():
    first = run("f =~ y2+y1+y3+y4", group_partial="f =~ y2").table
    pd.testing.assert_frame_equal(first, run(group_partial="f =~ y2").table, rtol=1e-5)
    assert first.loc["metric", "df_diff"] == 4


def test_outcomes_and_second_order_factors_are_not_constrained():
    assert run(f"{TWO}; z ~ g").table["df_diff"].tolist()[1:] == [12, 12, 16]
    model = "f =~ y1+y2+y3; g =~ y4+y5+y6; h =~ y7+y8+y9; s =~ f+g+h"
    data = sa.simulate(re.sub(r"(~ |\+)", r"\1 0.8*", model), [300, 300], seed=1)
    assert run(model, data).table["df_diff"].tolist()[1:] == [6, 6, 9]


def test_fits_are_ordinary_results():
    found = run()
    scalar = sa.MultigroupSEM(ONE).fit(
        form(), group="group", group_equal=["loadings", "intercepts"], std_lv=True
    )
    pd.testing.assert_frame_equal(found.fits["scalar"].parameters, scalar.parameters, atol=1e-5)
    assert "Satorra and Bentler" in found._repr_html_()


def test_efa_fits_are_rotated():
    model = 'efa("b")*f + efa("b")*g =~ ' + "+".join(ITEMS)
    scalar = sa.MultigroupSEM(model).fit(
        form(), group="group", group_equal=["loadings", "intercepts"]
    )
    ours = by_key(run(model).fits["scalar"].parameters)
    assert_allclose(ours[["est", "se"]], by_key(scalar.parameters)[["est", "se"]], atol=1e-4)


def test_covariances_without_means_stop_at_the_metric_model():
    groups = dict(list(form().groupby("group")[ITEMS]))
    data = sa.SampleStatistics(
        cov={name: rows[ITEMS].cov() for name, rows in groups.items()},
        n={name: len(rows) for name, rows in groups.items()},
    )
    with pytest.warns(sa.AlignWarning, match=r"need SampleStatistics\(mean"):
        table = sa.invariance_tests(ONE, data).table
    assert_allclose(table["chisq"], run(estimator="ML").table["chisq"][:2], rtol=1e-6)


def test_a_step_that_fails_leaves_the_others(monkeypatch):
    wanted, usual, steps = run(estimator="ML").table, optimizer.fit_near, []

    def failing(*given):
        steps.append(given)
        if len(steps) == 2:
            raise EstimationError("It did not converge.")
        return usual(*given)

    monkeypatch.setattr(optimizer, "fit_near", failing)
    with pytest.warns(sa.AlignWarning, match="The scalar model cannot be fitted"):
        table = run(estimator="ML").table
    assert table.loc["scalar"].isna().all()
    assert table.loc["strict", "chisq_diff"] == pytest.approx(wanted["chisq_diff"][2:].sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group_partial": "f =~ y9"}, "group_partial names 'f =~ y9'"),
        ({"estimator": "bayes"}, "not available for estimator='Bayes'"),
        ({"group_equal": "loadings"}, "invariance_tests has no option 'group_equal'"),
        ({"parameterization": "gamma"}, "parameterization='gamma' is not known"),
        ({"model": "f =~ y1 + y2"}, "The configural model cannot be fitted.*not identified"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(sa.AlignError, match=message):
        run(**options)


def test_group_partial_that_frees_nothing():
    with pytest.warns(sa.AlignWarning, match="group_partial has no effect on f ~~ f"):
        run(group_partial="f ~~ f")


@pytest.mark.parametrize(
    ("model", "items", "fixed"),
    [
        (f"{ONE}; y1 ~ i*1", "plain", "f ~ 1"),
        (f"{ONE}; y1 ~ 0*1", "plain", "f ~ 1"),
        ("f =~ NA*y1 + a*y2 + y3 + y4; f ~~ 1*f", "plain", "f ~~ f"),
        ("f =~ 1*y1 + 1*y2 + y3 + y4", "four", "y2 ~~ y2"),
    ],
)
def test_constraints_that_would_break_the_nesting_are_refused(model, items, fixed):
    with pytest.raises(sa.AlignError, match=f"depend on {fixed}, which is fixed too"):
        run(model, form(items), ordered=items != "plain")


def test_under_a_link_equal_loadings_restrict_nothing_that_a_step_frees():
    model = "f =~ y1 + a*y2 + y3 + y4"
    table = run(model, form("binary"), ordered=True, estimator="ML").table
    assert table["df_diff"].tolist()[1:3] == [4, 6]
    assert (table["logl"].diff().dropna() <= 0).all()


@pytest.mark.parametrize(
    "model",
    [
        f"{ONE}; y1 ~ i*1; f ~ c(0, NA, NA)*1",
        f"{ONE}; y1 ~ i*1; f ~ c(NA, 0, NA)*1",
        "f =~ NA*y1 + a*y2 + y3 + y4; f ~~ c(1, NA, NA)*f",
    ],
)
def test_an_anchor_item_is_one_more_identification(model):
    columns = ["chisq", "df"]
    assert_allclose(run(model).table[columns], run().table[columns], atol=1e-5)


def test_a_loading_that_the_first_group_lacks_leaves_its_means_at_zero():
    model = f"{TWO}; f =~ c(0, NA, NA)*y5"
    scalar = run(model).fits["scalar"]
    assert by_key(scalar.parameters).loc["a f ~1", ["est", "se"]].tolist() == [0, 0]
    other = sa.ASEM(model).fit(form(), group="group").two_step().comparison.loc["scalar"]
    assert_allclose(scalar.fit_measures[["chisq", "df"]], other[["chisq", "df"]], atol=1e-5)


def test_a_negative_residual_variance_of_a_factor():
    """f correlates with both other factors more than a second-order factor can explain."""
    model = "f =~ y1+y2+y3; h =~ y4+y5+y6; k =~ y7+y8+y9"
    data = sa.simulate(f"{model}; f ~~ 0.7*h + 0.7*k; h ~~ 0.35*k", [1000, 1000], seed=0)
    with pytest.warns(sa.AlignWarning, match="negative variance of f"):
        found = run(f"{model}; s =~ f + h + k", data)
    assert found.table["chisq"].iloc[0] == pytest.approx(run(model, data).table["chisq"].iloc[0])
    # A marker beside the written variance would be another model.
    with pytest.raises(sa.AlignError, match="approaching no residual variance of f"):
        run(f"{model}; s =~ f + h + k; s ~~ 1*s", data)
    with pytest.raises(sa.AlignError, match="approaching no residual variance of f"):
        sa.ASEM(f"{model}; s =~ f + h + k").fit(data, group="group")


def test_an_uncentred_covariate_weakens_the_test_of_thresholds():
    data = form("three").assign(x=lambda rows: rows["x"] + 3 * rows["x"].std())
    model, options = f"{ONE}; f ~ x", {"group": "group", "ordered": True}
    with pytest.warns(sa.AlignWarning, match="x is far from 0.*center=True"):
        aligned = sa.ASEM(model).fit(data, **options)
    for call in (
        lambda: sa.invariance_tests(model, data, **options),
        lambda: sa.MultigroupSEM(model).fit(
            data, group_equal=["loadings", "thresholds"], **options
        ),
        aligned.two_step,
    ):
        with pytest.warns(sa.AlignWarning, match="x is far from 0.*tests may miss differences"):
            call()


@pytest.mark.parametrize("later", [1, -1])
def test_binary_items_have_a_scalar_solution_only_if_their_order_holds(later, monkeypatch):
    """Difficulties at the second wave are those at the first over the factor's standard deviation,
    plus a constant. In the opposite order, they would need a negative standard deviation."""
    monkeypatch.setattr(solver, "MAX_STEPS", 30)
    random, difficulties = np.random.default_rng(0), np.array([-0.6, -0.2, 0.2, 0.6])
    factor = 0.8 * random.normal(size=(500, 1)) + 0.6 * random.normal(size=(2, 500, 1))
    answers = factor + random.normal(size=(2, 500, 4)) > [[difficulties], [later * difficulties]]
    data = pd.DataFrame(1 * np.vstack(answers), columns=ITEMS[:4])
    data = data.assign(wave=np.repeat([1, 2], 500), id=np.tile(range(500), 2))
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        table = sa.invariance_tests(ONE, data, wave="wave", id="id", ordered=True).table
    assert table.loc["scalar"].isna().all() == (later < 0)
    assert any("or their order changes" in str(x.message) for x in given) == (later < 0)
    assert table.loc["strict", "chisq"] > 100 if later < 0 else table.loc["strict", "chisq"] < 30
