"""Fits of ordered and mixed items against lavaan's, frozen by tests/reference/ordinal/fits.R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import semopy_align as sa
from tests.estimation.ordinal.simulated import frozen, items
from tests.populations import KEY

CASES = frozen("fits")
MARGINAL = CASES.pop("marginal")


@pytest.mark.parametrize("name", CASES)
def test_least_squares(name):
    case = CASES[name]
    data, options = items(case["gaps"]), case["options"]
    if "group_equal" in options:
        fit = sa.MultigroupSEM(case["model"]).fit(data, group="g", **options)
    else:
        fit = sa.ASEM(case["model"]).fit(data, group="g", starts=3, **options).configural
    lavaan = pd.DataFrame(case["parameters"])
    lavaan["group"] = lavaan["group"].map({1: "a", 2: "b"})
    ours = lavaan[KEY].merge(fit.parameters, how="left")
    assert_allclose(ours["est"], lavaan["est"], atol=1e-4)
    # lavaan spreads its divisor n - 1 over all groups.
    assert_allclose(ours["se"], lavaan["se"], rtol=5e-4)
    measures = case["measures"]
    assert fit.fit_measures[list(measures)].to_dict() == pytest.approx(measures, rel=1e-4, abs=1e-5)
    if "scores" in case:
        assert_allclose(fit.predict(data[data.g == "b"][:8]), case["scores"], atol=2e-4)


def test_scores_with_a_direct_effect_are_posterior_modes():
    data = items().query("x1 > -1")
    fit = sa.ASEM("f =~ b1 + b2 + b3; f ~ x1; b2 ~ x2").fit(data, group="g", ordered=True)
    table, rows = fit.parameters.query("group == 'b'"), data.query("g == 'b' and x2 == 1")[:8]
    p = dict(zip(table.lhs + table.op + table.rhs, table.est))
    f = np.linspace(-4, 4, 8001)[:, None]
    height = norm.logpdf(f, p["f~1"] + p["f~x1"] * rows.x1.to_numpy(), np.sqrt(p["f~~f"]))
    for b in ("b1", "b2", "b3"):
        z = (p[f"f=~{b}"] * f + p.get(f"{b}~x2", 0) - p[f"{b}|t1"]) / np.sqrt(p[f"{b}~~{b}"])
        height += norm.logcdf(z * (2 * rows[b].to_numpy() - 1))
    assert_allclose(fit.predict(rows), f[height.argmax(axis=0)], atol=1e-3)


def test_marginal_ml_with_the_probit_link():
    data = items().query("g == 'a'")
    twice = pd.concat([data, data.assign(g="b")])
    model = sa.MultigroupSEM(MARGINAL["model"])
    fit = model.fit(twice, group="g", ordered=True, estimator="ML", link="probit", std_lv=True)
    lavaan = pd.DataFrame(MARGINAL["parameters"]).assign(group="a")
    assert_allclose(lavaan[KEY].merge(fit.parameters, how="left")["est"], lavaan["est"], atol=1e-4)
    assert fit.fit_measures["logl"] / 2 == pytest.approx(MARGINAL["logl"], abs=1e-3)
