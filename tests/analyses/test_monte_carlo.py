"""Monte Carlo studies: coverage, their tables, failures, and where they run."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

import semopy_align as sa
from semopy_align.support.parallel import repeat

KEY = ["group", "lhs", "op", "rhs"]
MODEL = "f =~ y1 + y2 + y3 + y4 + y5"
POPULATION = """f =~ 1*y1 + 1*y2 + 1*y3 + 1*y4 + c(1, 1, 0.4)*y5
                f ~ c(0, 0.3, 1)*1; f ~~ c(1, 1.5, 0.7)*f; y1 ~ c(0, -0.8, 0)*1"""


@pytest.fixture(scope="module")
def study():
    return sa.monte_carlo(POPULATION, MODEL, 1000, replications=80, starts=4)


def test_errors_match_the_spread_and_intervals_cover(study):
    """Errors a third too small would cover 0.81, and a third too large 0.99."""
    table = study.parameters
    is_factor = (table["lhs"] == "f") & (table["op"] != "=~")
    for kind in (is_factor, table["op"] == "=~", ~is_factor & (table["op"] == "~1")):
        assert 0.88 < (table["se"] / table["sd"])[kind].mean() < 1.15
    assert 0.92 < table["coverage"].mean() < 0.975
    assert table["coverage"].min() > 0.85
    assert study.rejection_rate < 0.12
    assert study.fit_measures.loc["chisq", "mean"] == pytest.approx(15, abs=1.5)


def test_the_summary_follows_from_the_estimates(study):
    each = study.estimates.assign(
        error=lambda x: x["est"] - x["true"],
        covered=lambda x: x["true"].between(x["ci_lower"], x["ci_upper"]),
        rejected=lambda x: (x["est"] / x["se"]).abs() > 1.959964,
    )
    expected = each.groupby(KEY, sort=False).agg(
        bias=("error", "mean"),
        sd=("est", "std"),
        se=("se", "mean"),
        rmse=("error", lambda x: np.sqrt(np.mean(x**2))),
        coverage=("covered", "mean"),
        power=("rejected", "mean"),
        bias_mcse=("est", "sem"),
        replications=("est", "size"),
    )
    assert len(expected) == 3 * 17 - 2
    assert_allclose(study.parameters[expected.columns], expected)
    means = each.query("lhs == 'f' and op == '~1'").groupby("replication")["est"]
    correlations = [np.corrcoef([0, *own], [0, 0.3, 1])[0, 1] for _, own in means]
    assert study.correlations["correlation"][0] == pytest.approx(np.mean(correlations))


def test_hits_and_false_alarms(study):
    table = study.invariance
    odd = table[~table["invariant"]]
    assert odd[KEY].to_numpy().tolist() == [[2, "y1", "~1", ""], [3, "f", "=~", "y5"]]
    assert study.hit_rate == pytest.approx(odd["flagged"].mean())
    assert study.hit_rate > 0.95
    assert study.false_alarm_rate < 0.01
    assert "80 of 80 replications" in str(study)
    assert "<table>" in study._repr_html_()


def test_without_errors_there_is_no_coverage():
    study = sa.monte_carlo(POPULATION, MODEL, 200, replications=2, se="none")
    assert study.parameters[["se", "coverage", "power"]].isna().all().all()
    assert study.parameters["bias"].notna().all()
    assert study.invariance.empty
    assert np.isnan(study.hit_rate)
    assert "coverage" not in str(study).split("Parameters")[1]


def test_failures_are_counted_and_explained():
    rare = "f =~ 0.8*y1 + 0.8*y2 + 0.8*y3; y1 | 2.2*t1"
    with pytest.warns(sa.AlignWarning, match=r"\d+ of 12 replications failed.*y1"):
        study = sa.monte_carlo(rare, "f =~ y1 + y2 + y3", [100, 100], replications=12)
    assert 0 < len(study.failures) == 12 - study.completed
    numbers = [*study.failures["replication"], *set(study.estimates["replication"])]
    assert sorted(numbers) == list(range(1, 13))
    assert "replications failed" in str(study)
    with pytest.raises(sa.AlignError, match="3 of 3 replications failed. Too few rows"):
        sa.monte_carlo(POPULATION, MODEL, 4, replications=3)


def test_the_fits_warnings_are_counted_and_the_model_is_left_alone(recwarn):
    model = sa.ASEM(MODEL)
    study = sa.monte_carlo(MODEL, model, [200, 200], replications=2, alignment="free")
    assert study.warnings["warning"].str.contains("poorly identified").any()
    assert not recwarn.list
    with pytest.raises(sa.AlignError, match="nothing to inspect"):
        model.inspect()


def test_one_process_two_processes_and_dask_give_the_same_table():
    distributed = pytest.importorskip("dask.distributed")

    def table(n_jobs):
        options = {"se": "bootstrap", "bootstrap": 3, "starts": 3}
        return sa.monte_carlo(
            POPULATION, MODEL, 200, replications=4, n_jobs=n_jobs, **options
        ).estimates

    alone = table(1)
    pd.testing.assert_frame_equal(table(2), alone, check_exact=True)
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
        distributed.get_task_stream(client) as stream,
    ):
        pd.testing.assert_frame_equal(table(-1), alone, check_exact=True)
    assert stream.data


def test_each_run_has_its_own_numbers_and_one_thread():
    def task(random):
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        return random.random(), {pool["num_threads"] for pool in pools}

    short = repeat(task, 3, seed=1, n_jobs=1, label="Counting")
    long = repeat(task, 40, seed=1, n_jobs=1, label="Counting")
    assert long[:3] == short
    assert len({number for number, _ in long}) == 40
    assert all(threads == {1} for _, threads in long)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"model": "f =~ y1 + y2 + Y3"}, "'Y3', and the population does not. Did you mean 'y3'"),
        ({"model": 3}, "model must be model syntax or a model"),
        ({"population": MODEL}, "one group"),
        ({"replications": 1}, "replications must be a whole number"),
        ({"replications": 10**9}, "replications must be a whole number"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"epsilom": 0.1}, "Did you mean 'epsilon'"),
        ({"epsilon": -1}, "epsilon must be"),
        ({"reference": 7}, "reference"),
        ({"cluster": "school"}, "written population is not available with a survey design"),
        ({"group": "country"}, "leave out group"),
        ({"ordered": True}, "y1, y2, y3, y4, y5, without thresholds"),
    ],
)
def test_bad_input(changed, message):
    with pytest.raises(sa.AlignError, match=message):
        sa.monte_carlo(**{"population": POPULATION, "model": MODEL, "n": 100} | changed)
