"""Binary, ordered and mixed items through the public interface.

The comparisons with lavaan are in estimation/ordinal/.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr

import semopy_align as sa
from tests import populations
from tests.estimation.ordinal.simulated import items
from tests.populations import KEY

FOUR = "f =~ y1 + y2 + y3 + y4"
FIVE = FOUR + " + y5"
ESTIMATORS = ["WLSMV", "MLR"]
pytestmark = pytest.mark.filterwarnings("ignore:The best:semopy_align.AlignWarning")


def fitted(data, model=FOUR, **options):
    return sa.ASEM(model).fit(data, **{"group": "g", "ordered": True, "starts": 5, **options})


def beside_mplus(fit, folder):
    """Mplus's table, and our rows and verdicts in its order."""
    mplus = pd.read_csv(folder / "mplus_parameters.csv").fillna({"rhs": ""})
    ours = mplus[KEY].merge(fit.parameters, how="left")
    return mplus, ours.merge(fit.invariance.drop(columns="est"), how="left")


def estimate(fit, group, lhs, op, rhs=""):
    return fit.parameters.set_index(KEY).sort_index().loc[(group, lhs, op, rhs), "est"]


def test_timss_with_a_survey_design(reference):
    folder = reference / "timss-belonging"
    design = {"sampling_weights": "weight", "cluster": "school", "strata": "stratum", "nest": True}
    data, model = pd.read_csv(folder / "data.csv"), sa.ASEM("f =~ i01 + i02 + i03 + i05")
    fit = model.fit(data, group="country", ordered=True, reference=11, **design)
    mplus, ours = beside_mplus(fit, folder)
    assert_allclose(ours[["est", "se"]], mplus[["est", "se"]], atol=0.001)
    assert ours["invariant"].dropna().tolist() == mplus["invariant"].dropna().tolist()
    assert fit.diagnostics.groups["n"].tolist() == [4042, 3190]
    printed = {"chisq": 31.785, "df": 4, "baseline.chisq": 14948.929, "baseline.df": 12}
    for name, value in (printed | {"rmsea": 0.044, "cfi": 0.998, "tli": 0.994}).items():
        assert fit.fit_measures[f"{name}.scaled"] == pytest.approx(value, abs=5e-4, rel=1e-6)


def test_behavior_problems_by_mlr(reference):
    folder = reference / "behavior-problems"
    data = pd.read_csv(folder / "data.csv")
    model = sa.ASEM("headstrong =~ bpi8 + bpi10 + bpi11; hyperactive =~ bpi12 + bpi14 + bpi16")
    with pytest.warns(sa.AlignWarning, match="poorly identified"):
        fit = model.fit(data, group="subgroup", ordered=True, estimator="MLR", alignment="free")
    mplus, ours = beside_mplus(fit, folder)
    assert_allclose(ours[["est", "se"]], mplus[["est", "se"]], atol=0.002)
    assert ours["invariant"].dropna().tolist() == mplus["invariant"].dropna().tolist()
    assert fit.fit_measures["logl"] == pytest.approx(-60464.3, abs=0.05)
    for factor, scores in fit.predict(data).items():
        assert scores.corr(data[f"mplus_{factor}"]) > 0.99999
        assert_allclose(scores, data[f"mplus_{factor}"], atol=0.005)


def test_unequal_numbers_of_categories(reference):
    table = pd.read_csv(reference / "unequal-categories" / "configural.csv")
    fit = sa.align(table, n={1: 644, 2: 75}, reference=2)
    assert estimate(fit, 1, "f", "~1") == pytest.approx(0.769, abs=0.002)
    assert estimate(fit, 1, "f", "~~", "f") == pytest.approx(0.682, abs=0.002)


@pytest.mark.parametrize(
    ("true", "other", "loadings", "variance"),
    [
        ("theta", "delta", [0.6, 0.8, 1, 1.2, 1.4], 1.8),
        ("delta", "theta", [0.4, 0.5, 0.6, 0.7, 0.8], 0.5),
    ],
)
def test_invariance_depends_on_the_parameterization(true, other, loadings, variance):
    """Section 3.1 of Asparouhov and Muthén (2022), with more rows, so that any seed shows it."""
    lines = [f"f =~ {loading}*y{j}; y{j} | 0*t1" for j, loading in enumerate(loadings, 1)]
    population = "\n".join([*lines, f"f ~~ c(1, {variance})*f"])
    data = sa.simulate(population, n=60_000, seed=1, parameterization=true)
    right, wrong = (fitted(data, FIVE, group="group", parameterization=p) for p in (true, other))
    assert right.invariance["invariant"].all()
    assert estimate(right, 2, "f", "~~", "f") == pytest.approx(variance, rel=0.05)
    flagged = wrong.invariance.query("not invariant")
    assert set(flagged["op"]) == {"=~"} and "y5" in set(flagged["rhs"])
    assert right.fit_measures["chisq.scaled"] == pytest.approx(wrong.fit_measures["chisq.scaled"])


def ordered_sample(truth, n, cuts, seed=0):
    """Rows, and the truth with thresholds for intercepts. `cuts` are (group, item) -> values."""
    data, truth = populations.sample(truth, n, seed), truth.set_index(KEY)["est"].to_dict()
    for (group, item), values in cuts.items():
        rows = data["group"] == group
        data.loc[rows, item] = np.digitize(data.loc[rows, item], values)
        intercept = truth.pop((group, item, "~1", ""))
        truth |= {(group, item, "|", f"t{k}"): t - intercept for k, t in enumerate(values, 1)}
    return data, pd.DataFrame([(*key, est) for key, est in truth.items()], columns=[*KEY, "est"])


def test_a_large_sample_from_figure_8_gives_back_the_true_values():
    truth = populations.table(
        3,
        """f =~ y1 y2 y3: 1; f =~ y4 y5: 1 .6 1; y1 y2 y3 y4 y5 ~~: 1; y1 y2 y3 y4 y5 ~1: 0
           f ~ x: .7 .4 .7; y1 ~ x: .4 0 .4; y2 ~~ y3: 0 .3 .3; f ~1: 0 .4 -.3; f ~~: 1 .8 1.2""",
    )
    cuts = {(g, f"y{j}"): [-1, 1] for g in (1, 2, 3) for j in range(1, 6)} | {(2, "y1"): [0, 1.5]}
    data, truth = ordered_sample(truth, 20_000, cuts)
    model = FIVE + "; f ~ x; y1 ~ c(NA, 0, NA)*x; y2 ~~ c(0, NA, NA)*y3"
    fit = fitted(data, model, group="group", parameterization="theta", epsilon=0.0001)
    ours = truth[KEY].merge(fit.parameters, how="left")
    assert_allclose(ours["est"], truth["est"], atol=0.07)
    assert (abs(ours["est"] - truth["est"]) <= 4 * ours["se"] + 1e-9).all()
    assert fit.fit_measures["pvalue.scaled"] > 0.001
    flagged = fit.invariance.query("not invariant")[KEY].to_numpy().tolist()
    assert flagged == [
        [2, "f", "=~", "y4"],
        [2, "f", "=~", "y5"],
        [2, "y1", "|", "t1"],
        [2, "y1", "|", "t2"],
    ]


@pytest.mark.parametrize(
    ("kind", "estimator"),
    [(kind, "WLSMV") for kind in populations.KINDS]
    + [(kind, "ML") for kind in ("one factor", "distal outcome", "an item that a group lacks")],
)
@pytest.mark.filterwarnings("ignore:y1 has no values")
def test_every_kind_of_model(kind, estimator):
    """The factors' parameters are recovered. Items with residual variance 1 are theta's metric."""
    model, truth = populations.KINDS[kind]
    residual = truth[(truth["op"] == "~~") & truth["lhs"].str.fullmatch(r"[yzw]\d")]
    cuts = {}
    for row in residual[residual["lhs"] == residual["rhs"]].itertuples():
        centre = truth.query("lhs == @row.lhs and op == '~1'")["est"].median()
        cuts[row.group, row.lhs] = [centre - 0.6, centre + 0.6]
    data, truth = ordered_sample(truth, 4000, cuts)
    options = {"estimator": estimator, "parameterization": "theta", "link": "probit"}
    fit = fitted(data, model, group="group", epsilon=0.0001, **options)
    truth = truth[(truth["op"] != "=~") & ~truth["lhs"].isin(residual["lhs"])]
    ours = truth[KEY].merge(fit.parameters, how="left")
    assert (abs(ours["est"] - truth["est"].to_numpy()) <= 4 * ours["se"] + 1e-9).all()
    assert ours["se"].median() < 0.1
    assert fit.predict(data[::500]).notna().all(axis=None)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_coding_of_categories_does_not_matter(estimator):
    data, model = items(["y2"]), "f =~ b1 + y2 + y3"
    words = ["never", "rarely", "at times", "often", "always"]
    recoded = data.assign(
        b1=pd.Categorical(data.b1 == 1, ordered=True),
        y2=pd.Categorical(10 * data.y2 + 10, ordered=True),
        y3=pd.Categorical.from_codes(data.y3, words, ordered=True),
    )
    plain = fitted(data, model, estimator=estimator)
    other = fitted(recoded, model, estimator=estimator, ordered=None)
    pd.testing.assert_frame_equal(plain.parameters, other.parameters)
    pd.testing.assert_frame_equal(plain.predict(data), other.predict(recoded))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_reversed_items_leave_the_factor_as_it_was(estimator):
    data = items()
    plain = fitted(data, estimator=estimator)
    other = fitted(data.assign(y2=-data.y2, y4=-data.y4), estimator=estimator)
    assert_allclose(other.factor_means[["est", "se"]], plain.factor_means[["est", "se"]], atol=1e-5)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("empty", "into", "kept"),
    [(0, 1, ["t2", "t3", "t4"]), (2, 3, ["t1", "t4"]), (4, 3, ["t1", "t2", "t3"])],
)
def test_an_empty_category_in_one_group(estimator, empty, into, kept):
    whole = pd.concat([items().query("g == 'a'").assign(g=g) for g in "abc"], ignore_index=True)
    data = whole.assign(y3=whole.y3.mask((whole.g == "b") & (whole.y3 == empty), into))
    with pytest.warns(sa.AlignWarning, match=f"y3 has an empty category.*{empty} in group b"):
        fit = fitted(data, estimator=estimator)
    thresholds = fit.invariance.query("lhs == 'y3'").pivot(
        index="rhs", columns="group", values="est"
    )
    assert thresholds["b"].dropna().index.tolist() == kept
    assert_allclose(thresholds["b"][kept], thresholds["a"][kept], atol=0.2)
    assert_allclose(fit.factor_means["est"], 0, atol=0.02)
    scores = fit.predict(whole)["f"].to_numpy().reshape(3, -1)
    assert np.corrcoef(scores)[0, 1] > 0.97


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_group_without_any_of_the_ordered_items(estimator):
    data = items()
    with pytest.warns(sa.AlignWarning, match="y2 has no values in group b"):
        fit = fitted(
            data.assign(y2=data.y2.mask(data.g == "b")),
            "f =~ z1 + z2 + z3 + z4 + y2",
            ordered="y2",
            estimator=estimator,
        )
    assert estimate(fit, "b", "f", "~1") == pytest.approx(0.4, abs=0.25)
    assert fit.predict(data).notna().all(axis=None)


@pytest.mark.filterwarnings("ignore:The solution is improper")
def test_sparse_tables_are_warned_of_by_name():
    data = items()
    in_b = data.g == "b"
    with pytest.warns(sa.AlignWarning, match="group b, the 2 x 2 table of b2 with b3 has an empty"):
        fitted(data.assign(b2=data.b2.mask(in_b & (data.b3 == 0), 0)), "f =~ b1 + b2 + b3 + b4")
    with pytest.warns(sa.AlignWarning) as caught:
        fitted(data.assign(b3=data.b3.mask(in_b, data.y3 > 1).astype(int)), FOUR + " + b3")
    text = " ".join(str(warning.message) for warning in caught)
    assert "groups a, b, the correlation of y3 with b3 is nearly perfect" in text
    assert "groups a, b, the matrix of pairwise (polychoric) correlations is not positive" in text


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("f =~ y1 + y2 + z1", {}, r"'z1' has \d+ distinct values.*at most 20 categories"),
        (FOUR + "; y1 ~~ y2", {"estimator": "MLR"}, "residual covariances.*WLSMV.*y1 ~~ y2"),
        ("f =~ y1 + y2", {"estimator": "ML"}, "not identified.*f =~ y1, f =~ y2"),
        ("f =~ y1 + y2", {}, "not identified.*f =~ y1, f =~ y2"),
        (FOUR, {"missing": "fiml"}, "FIML needs estimator='MLR'"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(sa.AlignError, match=message):
        fitted(items(), model, **options)


def test_ml_says_that_it_cannot_fit_a_phantom_factor():
    model = sa.MultigroupSEM("r =~ 1*y1; r ~~ 0*r; f =~ r + y2 + y3 + y4")
    with pytest.raises(sa.AlignError, match="phantom factor.*WLSMV"):
        model.fit(items(), group="g", ordered=True, estimator="ML")


def test_ml_names_the_boundary_that_it_runs_into():
    data = items()
    data.loc[data.g == "b", "b3"] = (data.y1 + data.y2 > 2).astype(int)
    with pytest.raises(sa.AlignError, match="group b.*an infinite loading of b3"):
        fitted(data, "f =~ y1 + y2 + b3", estimator="ML")
    with pytest.raises(sa.AlignError, match="a perfect correlation of f, h"):
        fitted(data[300:500], "f =~ y1 + y4; h =~ y3 + y5", estimator="ML")
    with pytest.raises(sa.AlignError, match="a perfect correlation of z1, f"):
        fitted(items()[300:500], "f =~ b1 + b3 + z1", ordered=["b1", "b3"], estimator="ML")


def test_ml_names_a_perfect_correlation_at_which_the_search_stalls():
    random = np.random.default_rng(1)
    factors = random.normal(size=(200, 3))[:, [0, 0, 1, 2]].repeat(3, axis=1)
    factors += random.normal(size=(200, 1))
    residuals = random.logistic(size=(200, 12))
    residuals[:, 3:6] += 0.3 * residuals[:, :3]
    data = pd.DataFrame(np.digitize(1.2 * factors + residuals, [-1, 1])).add_prefix("y")
    text = "; ".join(f"f{k} =~ {' + '.join(data.columns[3 * k : 3 * k + 3])}" for k in range(4))
    with pytest.raises(sa.AlignError, match="a perfect correlation of f0, f1"):
        sa.MultigroupSEM(text).fit(data, ordered=True, estimator="MLR", std_lv=True)


def test_ml_recovers_from_a_start_with_a_correlation_above_one():
    random = np.random.default_rng(0)
    factors = random.normal(size=(300, 2)).repeat(3, axis=1) + random.normal(size=(300, 1))
    data = pd.DataFrame(np.digitize(factors + random.logistic(size=(300, 6)), [-1, 1]))

    def estimates(start):
        model = sa.MultigroupSEM(f"f =~ y0 + y1 + y2; h =~ y3 + y4 + y5; f ~~ start({start})*h")
        fit = model.fit(data.add_prefix("y"), ordered=True, estimator="ML", std_lv=True)
        return fit.parameters["est"]

    assert_allclose(estimates(1.2), estimates(0.3), atol=1e-4)


def test_an_improper_group_gets_no_scores():
    data = items()
    data.loc[data.g == "b", "b3"] = (data.y1 + data.y2 > 2).astype(int)
    with pytest.warns(sa.AlignWarning):
        fit = fitted(data, "f =~ y1 + y2 + b3")
    with pytest.warns(sa.AlignWarning, match="scores of group b are missing"):
        assert fit.predict(data)["f"].isna().equals(data.g == "b")
    missing = fit.irt_parameters().query("est != est")
    assert missing[["group", "item", "parameter"]].to_numpy().tolist() == [
        ["b", "b3", "discrimination"]
    ]


@pytest.mark.parametrize("equal", [None, ["loadings", "thresholds", "intercepts"]])
def test_ml_takes_a_year_as_a_covariate_and_items_in_any_unit(equal):
    data, model = items(), sa.MultigroupSEM("f =~ y1 + y2 + z4; f ~ x1")
    options = {"group": "g", "ordered": ["y1", "y2"], "estimator": "MLR", "group_equal": equal}
    usual, moved = (
        model.fit(rows, **options).parameters.query("op == '~' or rhs == 'y2'")
        for rows in (data, data.assign(x1=data.x1 + 2000, z4=data.z4 * 1e6))
    )
    assert_allclose(moved[["est", "se"]], usual[["est", "se"]], rtol=1e-4)


def test_mlr_counts_copies_within_a_cluster_once():
    data = items(["y1", "y2"]).reset_index()
    single = fitted(data, estimator="MLR", cluster="index").parameters
    copied = fitted(pd.concat([data] * 2), estimator="MLR", cluster="index").parameters
    pd.testing.assert_frame_equal(single, copied, rtol=1e-4)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_scalar_invariance_by_ml_recovers_mean_and_variance(link):
    population = """f =~ 1*y1 + 1.5*y2 + 2*y3 + 1*y4; f ~ c(0, 0.8)*1; f ~~ c(1, 2)*f
                    y1 + y2 + y3 + y4 | -1*t1 + 1*t2"""
    data = sa.simulate(population, n=5000, seed=2, link=link, parameterization="theta")
    options = {"estimator": "ML", "link": link, "group_equal": ["loadings", "thresholds"]}
    fit = sa.MultigroupSEM(FOUR).fit(data, group="group", ordered=True, std_lv=True, **options)
    assert fit.fit_measures["npar"] == 14
    assert estimate(fit, 2, "f", "~1") == pytest.approx(0.8, abs=0.08)
    assert estimate(fit, 2, "f", "~~", "f") == pytest.approx(2, abs=0.25)


def test_exploratory_factors_agree_between_ml_and_wlsmv():
    model = sa.AESEM("efa('a')*f + efa('a')*h =~ y1 + y2 + y3 + y4 + y5 + y6")
    options = {"group": "g", "ordered": True, "parameterization": "theta", "link": "probit"}
    ml, wls = (model.fit(items(), estimator=e, **options).parameters for e in ("MLR", "WLSMV"))
    assert ml[KEY].equals(wls[KEY])
    assert (abs(ml["est"] - wls["est"]) <= 0.6 * ml["se"] + 1e-6).all()


def test_the_irt_form_does_not_depend_on_the_parameterization():
    fits = (fitted(items(), parameterization=p).configural for p in ("delta", "theta"))
    pd.testing.assert_frame_equal(*(fit.irt_parameters() for fit in fits), atol=1e-5)


@pytest.mark.parametrize(("estimator", "cdf"), [("WLSMV", ndtr), ("ML", expit)])
def test_the_irt_form_gives_back_the_shares_of_answers(estimator, cdf):
    population = """f =~ 1*y1 + 1.5*y2 + 2*y3 + 1*y4; f ~ c(0, 0.5)*1; f ~~ c(1, 2)*f
                    y1 + y2 + y3 + y4 | -2*t1 + 0*t2 + 1*t3 + 3*t4"""
    link = "logit" if estimator == "ML" else "probit"
    data = sa.simulate(
        population, n={"a": 3000, "b": 3000}, seed=3, link=link, parameterization="theta"
    )
    fit = fitted(data, group="group", estimator=estimator)
    table = fit.irt_parameters().query("group == 'b' and item == 'y3'")
    assert table["parameter"].tolist() == ["discrimination"] + ["difficulty"] * 4
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    factor = estimate(fit, "b", "f", "~1") + np.sqrt(estimate(fit, "b", "f", "~~", "f")) * nodes
    a, *b = table["est"]
    shares = cdf(a * (factor - np.c_[b])) @ weights / weights.sum()
    assert_allclose(shares, [(data.y3[3000:] > c).mean() for c in range(1, 5)], atol=0.01)


def test_irt_errors_agree_with_defined_parameters():
    model = "f =~ c(a, b)*y1 + y2 + y3; y1 | c(s, t)*t1; d := t / b"
    fit = sa.MultigroupSEM(model).fit(items(), group="g", ordered=True, estimator="ML", std_lv=True)
    ours = fit.irt_parameters().query("group == 'b' and item == 'y1' and threshold == 't1'")
    assert_allclose(ours[["est", "se"]], fit.parameters.query("op == ':='")[["est", "se"]])


def test_the_irt_form_needs_ordered_items_with_one_factor():
    with pytest.raises(sa.AlignError, match="is for ordered items"):
        fitted(items(), ordered=None).irt_parameters()
    fit = fitted(items(), "f =~ y1 + y2 + y3; h =~ y3 + y4 + y5 + y6")
    with pytest.warns(sa.AlignWarning, match="y3.*no difficulties"):
        table = fit.irt_parameters().query("group == 'a' and item == 'y3'")
    assert table["factor"].tolist() == ["f", "h"]
