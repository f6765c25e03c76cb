"""Marginal ML with more than three factors, against mirt, the lattice and differences."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import semopy_align as sa
from semopy_align.estimation.marginal import cubature, integration, likelihood, tiers
from semopy_align.estimation.marginal.items import Prior
from semopy_align.estimation.marginal.links import LINKS
from tests.estimation.ordinal.simulated import FOLDER, frozen
from tests.estimation.ordinal.test_marginal import objective_and_point

MIRT, DATA = frozen("many_factors"), pd.read_csv(FOLDER / "many_factors.csv")
FEW = DATA[:120].assign(g=np.arange(120) % 2, x=lambda d: d.c15 + d.index % 5)
FEW = FEW.assign(z=(FEW.t12 + FEW.index % 7).mask(FEW.index % 9 == 0))


def model(prefix, primary, specific=()):
    """From lists of item numbers. The specific factors are uncorrelated with all others."""
    names = [f"g{k}" for k in range(len(primary))] + [f"s{k}" for k in range(len(specific))]
    lines = [
        f"{name} =~ " + " + ".join(f"{prefix}{j}" for j in numbers)
        for name, numbers in zip(names, [*primary, *specific])
    ]
    lines += [f"{a} ~~ 0*{b}" for a, b in itertools.combinations(names, 2) if b[0] == "s"]
    return "\n".join(lines)


def runs(count, length):
    return [range(k * length + 1, (k + 1) * length + 1) for k in range(count)]


BI = model("b", [range(1, 17)], runs(4, 4))
TWO = model("t", runs(2, 6), [(k, k + 1, k + 6, k + 7) for k in (1, 3, 5)])
FIVE = model("c", runs(5, 3))
SMALL_BI = model("b", [range(1, 11)], runs(3, 3))
FOUR = model("c", runs(4, 2))
SECOND = FOUR + "\nh =~ g0 + g1 + g2 + g3"


def fit(text, data=DATA, **options):
    return sa.MultigroupSEM(text).fit(data, ordered=True, estimator="ML", std_lv=True, **options)


@pytest.fixture(scope="module")
def bi():
    return fit(BI)


@pytest.fixture(scope="module")
def five():
    return fit(FIVE)


def beside_mirt(found, theirs):
    """Our estimates and standard errors of loadings, thresholds and correlations; and mirt's."""
    table, items = found.parameters.query("se > 0"), pd.DataFrame(theirs["items"]).set_index("_row")
    factors = list(dict.fromkeys(table.lhs[table.op == "=~"]))

    def in_mirt(lhs, op, rhs):
        if op == "=~":
            return items.loc[rhs, f"a{factors.index(lhs) + 1}"]
        if op == "|":
            return -items.loc[lhs, f"d{rhs[1:]}"]
        return theirs["cov"][factors.index(lhs)][factors.index(rhs)]

    return table.est, table.se, np.array(list(map(in_mirt, table.lhs, table.op, table.rhs)))


def test_a_bi_factor_model_with_missing_answers_is_mirts(bi):
    ours, _, theirs = beside_mirt(bi, MIRT["bi"])
    assert_allclose(ours, theirs, atol=0.003)
    assert bi.fit_measures["logl"] == pytest.approx(MIRT["bi"]["logl"], abs=0.005)
    assert 0.01 < bi.fit_measures["pvalue.c2"] < 0.99


def test_a_two_tier_model_is_mirts():
    found = fit(TWO)
    ours, errors, theirs = beside_mirt(found, MIRT["two"])
    assert_allclose((ours - theirs) / errors, 0, atol=0.02)
    assert found.fit_measures["logl"] == pytest.approx(MIRT["two"]["logl"], abs=0.05)


def test_five_factors_are_within_mirts_monte_carlo_error(five):
    ours, errors, _ = beside_mirt(five, MIRT["five"][0])
    theirs = np.array([beside_mirt(five, run)[2] / errors for run in MIRT["five"]])
    ours_from_theirs = np.sqrt(np.mean((theirs - (ours / errors).to_numpy()) ** 2))
    between_theirs = np.sqrt(2 * theirs.var(axis=0, ddof=1).mean())
    assert ours_from_theirs < between_theirs


def test_a_row_is_scored_alike_whatever_the_other_rows(five):
    scores = five.predict(DATA, se=True)
    assert_allclose(five.predict(DATA[::-7], se=True), scores[::-7], atol=2e-3)
    # By the law of total variance, the scores and their errors make up the factors' variance of 1.
    total = scores.iloc[:, :5].pow(2).mean().to_numpy() + scores.iloc[:, 5:].pow(2).mean()
    assert_allclose(total, 1, atol=0.005)


def test_modification_indices_of_cross_loadings_on_specific_factors(bi):
    best = bi.modification_indices().query("op == '=~'").nlargest(1, "mi").iloc[0]
    assert best.lhs[0] == "s"
    freed = fit(f"{BI}\n{best.lhs} =~ {best.rhs}")
    gain = 2 * (freed.fit_measures["logl"] - bi.fit_measures["logl"])
    assert best.mi == pytest.approx(gain, rel=0.35)


@pytest.mark.parametrize(
    ("text", "primary"),
    [
        (SMALL_BI, ["g0"]),
        (TWO, ["g0", "g1"]),
        (FOUR, ["g0", "g1", "g2", "g3"]),
        (SECOND, ["h"]),
        (f"h =~ g0 + g1 + g2 + g3\n{FOUR}\ng0 ~~ 0*g0", ["g0"]),
        (model("c", [], runs(4, 2)), []),
        (SMALL_BI + "\ng0 + s0 =~ z; g0 ~ x; b2 ~ x", ["g0"]),
    ],
)
def test_gradient_and_hessian(text, primary):
    objective, x = objective_and_point(text, FEW.replace({"g": {0: "a", 1: "b"}}), link="probit")
    gradient, hessian = objective.derivatives(x, True)
    found = objective.integrator.tiers(objective.model.values(x), np.array([], dtype=int))
    assert [
        objective.ordered.layout.variables[v] for v in found.variables[: found.primary]
    ] == primary
    move = np.random.default_rng(1).normal(size=len(x))
    ends = x + np.outer([1e-5, -1e-5], move)
    values, slopes = zip(*((objective.value(y), objective.derivatives(y, True)[0]) for y in ends))
    assert (values[0] - values[1]) / 2e-5 == pytest.approx(gradient @ move, abs=1e-5)
    assert_allclose((slopes[0] - slopes[1]) / 2e-5, hessian @ move, atol=2e-4)


@pytest.mark.parametrize(
    "text", [model("b", [range(1, 8)], runs(2, 3)), model("c", runs(3, 2)) + "\nh =~ g0 + g1 + g2"]
)
@pytest.mark.parametrize("steepness", [1.0, 3.0])
def test_dimension_reduction_gives_the_lattices_likelihood(text, steepness, monkeypatch):
    found = []
    for most in (3, 2):
        for module in (integration, tiers):
            monkeypatch.setattr(module, "MAX_LATTICE_FACTORS", most)
        objective, x = objective_and_point(text, FEW)
        x[:2] *= steepness
        found.append([objective.value(x), *objective.derivatives(x, True)[0]])
        assert objective.is_adaptive(x) == (most == 2)
    assert_allclose(*found, atol=5e-3)


@given(st.integers(4, 8), st.integers(0, 4), st.lists(st.integers(0, 3), max_size=7))
def test_spheres_have_the_normal_moments_up_to_their_degree(d, level, variables):
    nodes, logs = cubature._spheres(d, level)
    weights = np.exp(logs - np.square(nodes).sum(axis=0) / 2)
    assert weights @ nodes[variables[:3]].prod(axis=0) == pytest.approx(moment(variables[:3]))
    for degree in (5, 7):
        directions, shares = cubature._sphere(d, degree)
        chosen = variables[:degree]
        # A normal variable is a direction times a radius, whose moments are those of chi.
        radius = math.prod(range(d, d + len(chosen), 2))
        mean = np.average(directions[chosen].prod(axis=0), weights=shares)
        assert mean * radius == pytest.approx(moment(chosen), abs=1e-9)


def moment(variables):
    powers = np.bincount(variables).tolist() if variables else []
    return math.prod(0 if k % 2 else math.prod(range(1, k, 2)) for k in powers)


@given(st.floats(-500, 500), st.floats(0.01, 5))
def test_logistic_terms_stay_bounded_in_single_precision(lower, width):
    limits = np.array([[lower], [lower + width]])
    short, long = (LINKS["logit"].intervals(limits.astype(x)) for x in (np.float32, float))
    assert_allclose(short.slopes.sum(), long.slopes.sum(), atol=1e-3)
    assert short.probability > 0


@pytest.mark.parametrize("estimator", ["ML", "WLSMV"])
def test_a_negative_residual_variance_of_a_first_order_factor_still_gives_scores(estimator):
    text = model("c", runs(4, 3)) + "\nh =~ g0 + g1 + g2 + g3\ng0 ~~ -0.02*g0"
    with pytest.warns(sa.AlignWarning, match="negative variance of g0"):
        found = sa.MultigroupSEM(text).fit(DATA, ordered=True, estimator=estimator)
    assert found.predict(DATA).g0.corr(DATA.c1 + DATA.c2 + DATA.c3) > 0.8


def test_a_predictor_that_others_determine_is_refused_despite_rounding_error():
    cov = np.array([[1.0, 1.0], [1.0, 1.0 + 1e-15]])
    with pytest.raises(np.linalg.LinAlgError):
        Prior(np.zeros((2, 3)), cov, np.zeros((2, 1)), np.arange(2), np.arange(0))


def test_the_error_of_a_frequent_pattern_of_answers_averages_out(monkeypatch):
    """Most people have no symptom. The value must depend little on the random rotations."""
    symptoms = 1 * (DATA.filter(regex="^c") == DATA.c1.max())
    data = pd.concat([symptoms[:120], 0 * symptoms, 0 * symptoms], ignore_index=True)
    rotations, spreads = cubature.rotations, []
    for most in (cubature._MOST_COPIES, 1):
        monkeypatch.setattr(cubature, "_MOST_COPIES", most)
        values = []
        for k in range(6):
            # The spheres, which are cached, have other seeds than 0.
            monkeypatch.setattr(
                cubature, "rotations", lambda d, seed=0, k=k: rotations(d, seed or 10 + k)
            )
            objective, x = objective_and_point(FIVE, data.assign(g=data.index % 2))
            values.append(objective.value(x))
        spreads.append(np.std(values))
    assert spreads[0] < spreads[1] / 2


def test_rules_that_disagree_are_warned_about(monkeypatch):
    monkeypatch.setattr(likelihood, "_LARGEST_MOVE", 1e-6)
    monkeypatch.setattr(likelihood, "FINEST", cubature.USUAL)
    with pytest.warns(sa.AlignWarning, match="integration over the factors is not precise"):
        fit(model("c", runs(4, 3)))


def test_nine_factors_are_refused_unless_they_are_specific():
    nine = [(k, k + 1) for k in range(1, 19, 2)]
    data = DATA.filter(regex="[ct]").set_axis([f"y{j + 1}" for j in range(27)], axis=1)
    with pytest.raises(sa.AlignError, match="at most 8 factors.*needs 9.*WLSMV"):
        fit(model("y", nine), data)
    objective, x = objective_and_point(
        model("y", [range(1, 19)], nine), data.assign(g=data.index % 2)
    )
    assert np.isfinite(objective.value(x))
