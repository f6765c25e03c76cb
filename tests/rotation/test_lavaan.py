"""Rotated estimates and errors against lavaan's, frozen by reference/rotation/lavaan.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import semopy_align as sa
from tests.rotation.cases import clusters
from tests.rotation.pipelines import SCORES

FROZEN = json.loads((Path(__file__).parents[1] / "reference/rotation/lavaan.json").read_text())
ITEMS = [f"x{i}" for i in range(1, 10)]
# lavaan's single group, twice.
TWICE = pd.concat([SCORES.assign(copy=1), SCORES.assign(copy=2)], ignore_index=True)
ANSWERS = TWICE.assign(
    **{item: np.digitize(TWICE[item], cuts) for item, cuts in zip(ITEMS, zip(*FROZEN["cuts"]))}
)
OPTIONS = {
    "geomin_orthogonal": {"orthogonal": True, "geomin_epsilon": 0.1},
    "geomin_raw": {"standardized": False, "geomin_epsilon": 0.01},
    "quartimin_kaiser": {"kaiser": True},
    "oblimin": {"oblimin_gamma": 0.3},
    "quartimax": {"orthogonal": True},
    "cf": {"cf_kappa": 0.3},
    "target": {"target": np.where(clusters(9, 3), np.nan, 0)},
    "bi-geomin": {"orthogonal": True, "geomin_epsilon": 0.01},
    "bi-quartimin": {"orthogonal": True},
}


def assert_as_lavaan(fit, theirs, swapped=False):
    ours = fit.parameters
    if swapped:
        ours[["lhs", "rhs"]] = ours[["lhs", "rhs"]].replace({"f2": "f3", "f3": "f2"})
        is_backward = (ours["lhs"] == "f3") & (ours["rhs"] == "f2")
        ours.loc[is_backward, ["lhs", "rhs"]] = ["f2", "f3"]
    number = pd.factorize(ours["group"])[0] + 1
    ours.index = [number, (ours["lhs"] + " " + ours["op"] + " " + ours["rhs"]).str.strip()]
    theirs = pd.DataFrame({x: theirs[x] for x in ("group", "key", "est", "se", "corrected")})
    theirs = theirs.set_index(["group", "key"])
    ours = ours.loc[theirs.index]
    assert_allclose(ours["est"], theirs["est"], atol=1e-4)
    assert_allclose(ours["se"], theirs["corrected"], atol=1e-4)
    # The R script says why lavaan's own errors are off in the other cases.
    if fit.settings["orthogonal"] or not fit.settings["standardized"]:
        assert_allclose(ours["se"], theirs["se"], atol=1e-4)


@pytest.mark.filterwarnings("ignore:The best rotation")
@pytest.mark.parametrize("estimator", ["ML", "WLSMV"])
@pytest.mark.parametrize("name", FROZEN["ML"])
def test_each_rotation(name, estimator):
    theirs = FROZEN[estimator][name]
    model = sa.MultigroupSEM(theirs["model"], rotation=name.split("_")[0], **OPTIONS.get(name, {}))
    data, ordered = (TWICE, None) if estimator == "ML" else (ANSWERS, True)
    # lavaan has these specific factors in the other order, which is arbitrary.
    swapped = name == "bi-quartimin" or (name, estimator) == ("bi-geomin", "ML")
    fit = model.fit(data, group="copy", estimator=estimator, ordered=ordered)
    assert_as_lavaan(fit, theirs, swapped)


@pytest.mark.filterwarnings("ignore:The covariate ageyr")
@pytest.mark.parametrize("name", ["covariates", "beside_a_factor"])
def test_the_configural_solution_of_aesem(name):
    theirs = FROZEN["models"][name]
    model = sa.AESEM(theirs["model"])
    assert_as_lavaan(model.fit(TWICE, group="copy", estimator="ML").configural, theirs)


@pytest.mark.parametrize(
    ("name", "options", "equal"),
    [
        ("configural", {"rotation": "quartimin"}, []),
        ("metric", {}, ["loadings"]),
        ("scalar", {}, ["loadings", "intercepts"]),
        ("scalar_raw", {"standardized": False}, ["loadings", "intercepts"]),
    ],
)
def test_two_schools(name, options, equal):
    theirs = FROZEN["models"][name]
    model = sa.MultigroupSEM(theirs["model"], **options)
    fit = model.fit(SCORES, group="school", estimator="ML", group_equal=equal)
    assert fit.fit_measures[["chisq", "df"]].to_dict() == pytest.approx(
        theirs["measures"], abs=1e-3
    )
    assert_as_lavaan(fit, theirs)
