"""Replicate weights, against R's survey on simulated schools that hold both groups."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import semopy_align as sa
from semopy_align.cli import main
from semopy_align.data.prepare import prepare
from semopy_align.errors import DataError, OptionError
from semopy_align.support.options import EstimationOptions
from semopy_align.syntax.spec import ModelSpec

FOLDER = Path(__file__).parents[1] / "reference" / "replicates"
SURVEY = json.loads((FOLDER / "survey.json").read_text())
MODEL = "f =~ y1 + y2 + y3 + y4"
FAY = {"sampling_weights": "w", "replicate_weights": "r*", "replicate_method": "fay"}
ZONES = {"sampling_weights": "w", "jackknife_zone": "zone", "jackknife_indicator": "half"}
SCALAR = {"group": "sex", "group_equal": ["loadings", "intercepts"]}


def schools(method="fay"):
    data = pd.read_csv(FOLDER / "schools.csv")
    data["school"] = 2 * data["zone"] - data["half"] - 1
    weights = np.array(SURVEY["factors"][method])[data["school"]] * data[["w"]].to_numpy()
    ordered = {f"u{j}": np.digitize(data[f"y{j}"], [0, 0.8]) for j in range(1, 5)}
    return data.assign(**ordered).join(pd.DataFrame(weights).add_prefix("r"))


def aligned(data, model=MODEL, **options):
    return sa.ASEM(model).fit(data, **{"group": "sex", "starts": 2, **FAY, **options})


def beside(fit, reference):
    both = pd.DataFrame(reference).merge(fit.parameters, on=["group", "lhs", "op", "rhs"])
    assert len(both) == len(reference["se"])
    np.testing.assert_allclose(both["est_y"], both["est_x"], atol=1e-3)
    return both["se_y"], both["se_x"]


@pytest.mark.filterwarnings(r"ignore:.*effective replicates in groups 1 \(8\)")
@pytest.mark.filterwarnings("error:.*replicate.*(vary|factors)")
@pytest.mark.parametrize("method", SURVEY["scalar"])
def test_errors_match_survey(method):
    options = SCALAR | FAY | {"replicate_method": method}
    model, data, reference = sa.MultigroupSEM(MODEL), schools(method), SURVEY["scalar"][method]
    linear, refitted = (model.fit(data, **options, se=se) for se in ("delta", "replicate"))
    ours, theirs = beside(linear, reference)
    # Half samples of 30 schools leave first order behind: one loading, in both groups, is past 5%.
    gaps = np.sort(np.abs(ours / theirs - 1))
    assert gaps[-3 if method in ("brr", "bootstrap") else -1] < 0.05 and gaps[-1] < 0.055
    np.testing.assert_allclose(*beside(refitted, reference), atol=1e-4)


def test_ordered_items_match_survey():
    model = sa.MultigroupSEM(MODEL.replace("y", "u"))
    options = FAY | {"group": "sex", "ordered": True, "estimator": "ULSMV"}
    refitted = model.fit(schools(), **options, se="replicate")
    np.testing.assert_allclose(*beside(refitted, SURVEY["ordinal"]), atol=1e-3)
    ours, theirs = beside(model.fit(schools(), **options), SURVEY["ordinal"])
    assert np.median(np.abs(ours / theirs - 1)) < 0.05


@pytest.mark.parametrize("model", [MODEL, MODEL.replace("y", "u")])
@pytest.mark.parametrize("nest", [False, True])
def test_balanced_replicates_give_the_tests_of_their_clusters_and_strata(model, nest):
    data, shared = schools(), {"ordered": "u" in model, "nest": nest}
    # Zones whose schools weigh the same leave each replicate's total as it is.
    ratio = data["w"] / data.groupby(["school", "sex"])["w"].transform("sum")
    weights = ["w", *data.filter(regex=r"^r\d")]
    data[weights] = data[weights].mul(ratio / data["w"], axis=0)
    ours = aligned(data, model, **shared)
    plain = {"replicate_weights": None, "replicate_method": None}
    theirs = aligned(data, model, **shared, **plain, cluster="school", strata="zone")
    for a, b in ((ours, theirs), (ours.two_step(), theirs.two_step())):
        np.testing.assert_allclose(a.parameters["se"], b.parameters["se"], atol=1e-6)
        assert a.fit_measures["chisq.scaled"] == pytest.approx(b.fit_measures["chisq.scaled"], 1e-4)
    np.testing.assert_allclose(ours.group_tests()["chisq"], theirs.group_tests()["chisq"], 1e-4)


@pytest.mark.parametrize("method", ["jk2", "jk2-full"])
def test_zones_give_the_weights_that_they_stand_for(method):
    data = schools(method)
    built = aligned(data, **ZONES, replicate_weights=None, replicate_method=method)
    read = aligned(data, replicate_method=method)
    np.testing.assert_allclose(built.parameters["se"], read.parameters["se"], atol=1e-6)


@pytest.mark.filterwarnings("error:.*replicate.*vary")
def test_jk2_with_two_replicates_a_zone_halves_the_constant(tmp_path):
    data = schools("jk2-full")
    fit, named = (aligned(data, replicate_method=method) for method in ("jk2", "jk2-full"))
    pd.testing.assert_frame_equal(fit.parameters, named.parameters)
    assert "two replicates per zone" in fit.report(tmp_path / "r.html").read_text()


def test_replicates_that_are_left_out_or_odd_in_one_group_are_named():
    with pytest.warns(sa.AlignWarning, match="all replicates are named"):
        some = [f"r{r}" for r in range(12)]
        aligned(schools("jk2"), replicate_method="jk2", replicate_weights=some)
    data = schools().assign(third=lambda x: x.index % 3)
    for name in data.filter(regex=r"^r\d"):
        data[name] = data[name].where(data["third"] > 0, (data[name] + data["w"]) / 2)
    with pytest.warns(sa.AlignWarning, match="weights in group 0 vary 0.2"):
        aligned(data, group="third", nest=True)


def test_refits_are_aligned_and_have_normal_intervals(tmp_path):
    data = schools()
    # Refits hold the items' scales in the loss, which separate fits would not.
    fit = aligned(data, se="replicate", scaling="none")
    plain = {"group": "sex", "starts": 2, "se": "none", "scaling": "none"}
    table = fit.parameters
    each = [sa.ASEM(MODEL).fit(data, sampling_weights=f"r{r}", **plain) for r in range(16)]
    squares = sum((own.parameters["est"] - table["est"]) ** 2 for own in each)
    np.testing.assert_allclose(table["se"], np.sqrt(squares / (16 * 0.5**2)), atol=1e-4)
    np.testing.assert_allclose(table["ci_upper"] - table["est"], 1.959964 * table["se"], atol=1e-6)
    assert fit.settings.items() >= (FAY | {"fay": 0.5, "se": "replicate"}).items()
    assert "16 replicate weights" in fit.report(tmp_path / "r.html").read_text()


@pytest.mark.parametrize("form", ["wide", "long"])
def test_a_panel_keeps_the_covariance_of_its_waves(form):
    data = schools()
    noise = np.random.default_rng(0).normal(0, 0.7, (len(data), 4))
    items = [f"y{j}" for j in range(1, 5)]
    later = data[items] + noise + 0.2
    if form == "wide":
        data, panel = data.join(later.add_suffix("b")), {"waves": {1: {}, 2: "{}b"}}
    else:
        data = pd.concat([data.assign(t=1), data.assign(t=2, **later)]).reset_index()
        data, panel = data.sample(frac=1, random_state=0), {"wave": "t", "id": "index"}
    fit = sa.ASEM(MODEL).fit
    theirs = fit(data, **panel, starts=2, sampling_weights="w", cluster="school", strata="zone")
    for ours in (FAY, ZONES | {"replicate_method": "jk2-full"}):
        errors = fit(data, **panel, starts=2, **ours).factor_means["se"]
        np.testing.assert_allclose(errors, theirs.factor_means["se"], rtol=0.05)
    if form == "wide":
        errors = fit(data, **panel, starts=2, **FAY, se="replicate").configural.parameters["se"]
        np.testing.assert_allclose(errors, theirs.configural.parameters["se"], rtol=0.05)


@settings(max_examples=5)
@given(st.floats(1e-3, 1e3), st.integers(0, 99))
def test_the_scale_of_the_full_weight_and_the_order_of_rows_do_not_matter(scale, seed):
    data = schools()
    changed = data.assign(w=data["w"] * scale * data["sex"]).sample(frac=1, random_state=seed)
    spec, options = ModelSpec.parse(MODEL), EstimationOptions(group="sex", **FAY)
    rows = (prepare(own, spec, options).samples[1].rows for own in (data, changed))
    roots = [x.replicates.root(x.y * x.weights[:, None]) for x in rows]
    np.testing.assert_allclose(*roots, atol=1e-4)


def test_factors_are_multiplied_by_the_full_weight():
    data = schools()
    factors = data.assign(**data.filter(regex=r"^r\d").div(data["w"], axis=0))
    with pytest.warns(sa.AlignWarning, match="taken as replicate factors"):
        fit = aligned(factors)
    np.testing.assert_allclose(fit.parameters["se"], aligned(data).parameters["se"], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"replicate_method": "brr"},
            "0.5 times what they should be. Their variation matches .fay",
        ),
        ({"group": "pair"}, "fewer than 10 effective replicates"),
        ({"group": "sixth"}, "Wald tests over all 6 groups.*nest=True"),
        (
            {
                "group": "sixth",
                "model": "f =~ u1 + u2 + u3 + u4\nu1 ~~ 0*u2\nf ~ half",
                "ordered": True,
            },
            "reject too rarely",
        ),
    ],
)
def test_warnings(options, message):
    data = schools()
    data = data.assign(pair=data["zone"] > 7, sixth=data.index % 6)
    with pytest.warns(sa.AlignWarning) as given:
        aligned(data, **options)
    assert any(re.search(message, str(warning.message)) for warning in given)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicate_method": None}, "PISA and TALIS use 'fay'"),
        ({"replicate_weights": None}, "needs replicate_weights"),
        ({"replicate_weights": "rep*"}, "matches no column"),
        ({"replicate_weights": "r1"}, "only the column"),
        ({"replicate_weights": ["r*", "r1"]}, "r1 more than once"),
        ({"replicate_weights": ["r*", "w"]}, "includes the full weight"),
        ({"replicate_method": "brr", "fay": 0.5}, "needs replicate_method='fay'"),
        ({"sampling_weights": None}, "do not vary about equal weights"),
        ({"cluster": "school"}, "cluster= is not available"),
        ({"estimator": "Bayes"}, "with a survey design"),
        ({"se": "bootstrap"}, "se='replicate'"),
        ({"se": "replicate", "nest": True}, "nest=True"),
        ({"se": "replicate", "replicate_weights": None, "replicate_method": None}, "needs"),
        (ZONES, "not both"),
        (ZONES | {"replicate_weights": None}, "jackknife_zone needs"),
        (
            ZONES
            | {"replicate_weights": None, "replicate_method": "jk2", "jackknife_indicator": "sex"},
            "not 0 or 1",
        ),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(sa.AlignError, match=message):
        aligned(schools(), **options)


@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "no value"), (-1, "negative"), (np.inf, "infinite")]
)
def test_bad_weights_are_named(value, message):
    data = schools()
    data.loc[0, "r3"] = value
    with pytest.raises(DataError, match=f"'r3'.*{message}.* 1 row of group 1"):
        aligned(data)


def test_a_group_must_be_in_every_replicate_and_vary_in_some():
    data = schools()
    with pytest.raises(DataError, match="Replicate 1 gives zero weight to every row of group 2"):
        aligned(data.assign(r0=data["r0"] * (data["sex"] == 1)))
    with pytest.raises(DataError, match="No replicate differs"):
        aligned(data.assign(r0=data["w"], r1=data["w"]), replicate_weights=["r0", "r1"])


@pytest.mark.parametrize("se", ["delta", "replicate"])
def test_plausible_values_pool_the_replicate_variances(se):
    # The pattern of the replicates fits the variable's name too.
    data, model = schools(), sa.MultigroupSEM(MODEL + "\nf ~ read")
    options = FAY | {"group": "sex", "se": se}
    random = np.random.default_rng(0)
    data = data.assign(**{f"pv{m}": data["y1"] + random.normal(0, 3, len(data)) for m in (1, 2)})
    pooled = model.fit(data, **options, plausible_values={"read": "pv*"}).parameters
    options["replicate_weights"] = "r[0-9]*"
    a, b = (model.fit(data.assign(read=data[x]), **options).parameters for x in ("pv1", "pv2"))
    total = (a["se"] ** 2 + b["se"] ** 2) / 2 + 1.5 * (a["est"] - b["est"]) ** 2 / 2
    np.testing.assert_allclose(pooled["se"], np.sqrt(total), atol=1e-5)


def test_monte_carlo_is_refused():
    with pytest.raises(OptionError, match="replicate weights"):
        aligned(schools()).monte_carlo(replications=2)


def test_command_line(tmp_path):
    schools().to_csv(data := tmp_path / "data.csv", index=False)
    flags = "--group sex --sampling-weights w --replicate-weights r* --replicate-method fay"
    out = tmp_path / "out.csv"
    assert not main(["fit", str(data), "--model", MODEL, *flags.split(), "--out", str(out)])
    errors = aligned(schools()).parameters["se"]
    np.testing.assert_allclose(pd.read_csv(out)["se"], errors, atol=1e-5)


@pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")
def test_replicates_that_move_the_loadings_far_are_noted():
    def is_noted(method, **options):
        fit = aligned(schools(method)[::7], replicate_method=method, **options)
        return "replicate-refits" in set(fit.checks()["code"])

    assert is_noted("brr") and not is_noted("fay")
    assert not is_noted("brr", se="replicate")
