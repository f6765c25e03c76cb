"""semopy's own tools on the model that `to_semopy` gives."""

import pickle
import subprocess
import sys
from functools import cache
from unittest.mock import MagicMock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import semopy_align as sa
from tests.multigroup import ITEMS, ONE, TWO, form

pytestmark = pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")
MODELS = {
    "covariates": (f"{TWO}; f ~ x; g ~ f; z ~ g; y1 ~ x", "plain", {}),
    "second_order": ("f =~ y1+y2+y3; g =~ y6+y7+y8; s =~ f+g+z", "plain", {}),
    "ordered": (f"{ONE}; f ~ x", "four", {"ordered": ITEMS[:4]}),
    "mixed": (TWO, "mixed", {"ordered": ITEMS[:4]}),
}


@cache
def fitted(name):
    model, shape, options = MODELS[name]
    data = form(shape)
    return sa.ASEM(model).fit(data, group="group", **options), data[data["group"] == "b"]


@pytest.mark.parametrize("name", MODELS)
def test_the_tools_work_after_pickling(name):
    fit, rows = fitted(name)
    model = pickle.loads(pickle.dumps(fit.to_semopy("b")))
    assert_allclose(model.predict_factors(rows), fit.predict(rows))
    assert_allclose(model.inspect()["Estimate"], fit.parameters.query("group == 'b'")["est"])
    assert model.inspect("mx")["Lambda"].shape[0] == len(model.vars["observed"])
    filled = model.predict(rows.drop(columns="y2"))
    others = [name for name in model.vars["observed"] if name != "y2"]
    assert_allclose(filled[others], rows[others])
    assert filled["y2"].corr(rows["y2"]) > 0.2
    if name in ("ordered", "mixed"):
        assert set(filled["y2"]) <= set(rows["y2"])
    assert model.predict(rows[["y1"]]).notna().all(axis=None)


@pytest.mark.parametrize(("target", "center"), [("y1", False), ("y1", True), ("x", True)])
def test_predictions_of_a_saturated_model_are_least_squares(target, center):
    data = form().assign(x=lambda data: 100 + 10 * data["x"], y1=lambda data: 5 + data["y1"])
    fit = sa.ASEM("f =~ y1 + y2 + y3; y1 + y2 + y3 ~ x").fit(data, group="group", center=center)
    rows = data.loc[data["group"] == "c", ["y1", "y2", "y3", "x"]]
    given = rows.assign(**{target: 1.0})
    wanted = given @ np.linalg.lstsq(given, rows[target], rcond=None)[0]
    found = fit.to_semopy("c").predict(rows.assign(**{target: np.nan}))
    assert_allclose(found[target], wanted, atol=1e-4)


def test_centred_predictors_come_back_as_they_were_given():
    data = form().assign(z=lambda data: data["z"] + 3)
    fit = sa.ASEM(f"{ONE}; f ~ z; z ~~ z").fit(data, group="group", center=True)
    assert_allclose(fit.to_semopy("a").predict(data.drop(columns="y1"))["z"], data["z"])


def test_an_ordered_prediction_is_the_category_of_the_expected_response():
    fit, rows = fitted("ordered")
    rows = rows.assign(y1=np.nan)
    own = fit.parameters.query("group == 'b'")
    loading = own.query("op == '=~' and rhs == 'y1'")["est"].item()
    wanted = np.digitize(
        loading * fit.predict(rows)["f"], own.query("op == '|' and lhs == 'y1'")["est"]
    )
    assert fit.to_semopy("b").predict(rows)["y1"].tolist() == wanted.tolist()


def test_predict_refuses_rows_without_any_variable():
    with pytest.raises(sa.AlignError, match="some of the columns y1"):
        fitted("ordered")[0].to_semopy("b").predict(pd.DataFrame({"Y1": [1]}))


@pytest.mark.parametrize("std_est", [True, "lv"])
def test_standardized_estimates_are_those_of_semopy(std_est):
    model = fitted("second_order")[0].to_semopy("b")
    theirs = sys.modules["semopy"].Model.inspect(model, information=None, std_est=std_est)
    both = model.inspect(std_est=std_est).merge(theirs, on=["lval", "op", "rval"])
    assert len(both) == len(theirs)
    assert_allclose(both["Est. Std_x"], both["Est. Std_y"].astype(float), atol=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_semplot_draws_each_path(name, monkeypatch):
    fit = fitted(name)[0]
    model, plot = fit.to_semopy("a"), sys.modules["semopy.plot"]
    monkeypatch.setattr(plot, "graphviz", MagicMock(), raising=False)
    monkeypatch.setattr(plot, "__GRAPHVIZ", True)
    edges = plot.semplot(model, "model.svg").edge.call_args_list
    paths = fit.inspect().query("group == 'a' and op == '~' and rval != '1'")
    assert [edge.args for edge in edges] == list(zip(paths["rval"], paths["lval"]))
    assert not any("nan" in edge.kwargs["label"] for edge in edges)


def test_the_root_logger_is_left_alone():
    script = """
import logging, numpy, semopy_align as sa
data = sa.simulate("f =~ .8*y1 + .8*y2 + .8*y3; z ~ .5*f; f ~ c(0, 1)*1", 100, seed=1)
model = sa.ASEM("f =~ y1 + y2 + y3; z ~~ f").fit(data, group="group").to_semopy(1)
model.load_cov(numpy.ones((4, 4)))
print(logging.root.handlers, logging.root.level)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "[] 30"
    assert "not PD" in done.stderr


def test_a_fit_loads_none_of_semopys_heavy_libraries_and_its_tools_still_work():
    script = """
import sys
import semopy_align as sa
data = sa.simulate("f =~ 1*y1 + 1*y2 + 1*y3 + 1*y4; f ~ c(0, 1)*1", 200, seed=0)
sa.ASEM("f =~ y1 + y2 + y3 + y4").fit(data, group="group")
print({"sklearn", "statsmodels", "sympy", "scipy.stats"} & set(sys.modules))
print(sys.get_lazy_imports(), sys.get_lazy_imports_filter())
import semopy
model = semopy.Model("f =~ y1 + y2 + y3 + y4")
model.fit(data)
constraint = semopy.constraints.parse_constraint("a * b = 2", ["a", "b"])
print(float(constraint["fun"]([2.0, 3.0])), int(semopy.calc_stats(model)["DoF"].iloc[0]))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines() == ["set()", "normal None", "4.0 2"]
