"""C2 against mirt, and against sums over all patterns of answers."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, null_space
from scipy.special import ndtr

import semopy_align as sa
from semopy_align.estimation.marginal import limited
from semopy_align.estimation.marginal.answers import Answers
from semopy_align.estimation.marginal.links import LINKS
from semopy_align.estimation.marginal.margins import Margins
from semopy_align.parameters.pooling import d2
from tests.estimation.ordinal.simulated import frozen, items

MIRT, DATA = frozen("mirt"), items()
EVEN = DATA.groupby("g").head(300)
FOUR, SIX = "f =~ y1 + y2 + y3 + y4", "f =~ y1 + y2 + y3 + y4 + y5 + y6"
SCALAR = {"group_equal": ["loadings", "thresholds"]}
CASES = {
    "one": (SIX, {}),
    "binary": (SIX.replace("y", "b"), {}),
    "two": ("f =~ y1 + y2 + y3; h =~ y3 + b4 + y5 + y6; f ~~ 0*h", {"std_lv": True}),
    "equal": ("f =~ NA*y1 + y2 + y3 + y4; f ~~ c(1, 1)*f; f ~ c(0, 0)*1", SCALAR),
}


def fit(model=FOUR, data=DATA, kind=sa.MultigroupSEM, **options):
    return kind(model).fit(data, **{"group": "g", "ordered": True, "estimator": "ML", **options})


@pytest.mark.parametrize("case", CASES)
def test_c2_and_its_indices_are_mirts(case):
    data = EVEN if case == "equal" else DATA
    ours, theirs = fit(CASES[case][0], data, **CASES[case][1]).fit_measures, MIRT[case]
    assert ours["logl"] == pytest.approx(theirs["logl"], abs=1e-4)
    assert ours["c2"] == pytest.approx(theirs["M2"], abs=1e-3)
    assert ours["df.c2"] == theirs["df"]
    assert ours["pvalue.c2"] == pytest.approx(theirs["p"], abs=1e-5)
    # mirt's RMSEA has no factor for the number of groups, and its estimate divides by N - 1.
    rmsea = np.sqrt([2 - 2 / len(data), 2, 2]) * np.array(
        [theirs[f"RMSEA{x}"] for x in ("", "_5", "_95")]
    )
    names = [f"rmsea{x}.c2" for x in ("", ".ci.lower", ".ci.upper")]
    np.testing.assert_allclose(ours[names], rmsea, atol=1e-5)
    srmr = np.average([theirs["SRMSR.a"], theirs["SRMSR.b"]], weights=data.groupby("g").size())
    wanted = [theirs["CFI"], theirs["TLI"], srmr]
    np.testing.assert_allclose(ours[["cfi.c2", "tli.c2", "srmr.c2"]], wanted, atol=2e-5)


@pytest.mark.parametrize("incomplete", [[], ["y1", "b4", "y5"]])
def test_equalities_and_correlated_factors_by_brute_force(incomplete):
    """Group b was not asked y2, and nobody in group a chose the top category of y1."""
    factor_of = {"y1": "f", "y2": "f", "b3": "f", "b4": "h", "y5": "h"}
    data = items(incomplete)
    data = data.assign(y2=data.y2.mask(data.g == "b"), y1=data.y1.clip(0, 2 + (data.g == "b")))
    with pytest.warns(sa.AlignWarning):
        found = fit("f =~ b3 + y1 + y2; h =~ b4 + y5", data, link="probit", **SCALAR)
    table = found.parameters.assign(key=lambda t: t.lhs + t.op + t.rhs)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    grid, weights = np.array(list(itertools.product(nodes, nodes))), np.outer(weights, weights)

    def distribution(p, names):
        """All patterns' probabilities."""
        root = np.linalg.cholesky([[p["f~~f"], p["f~~h"]], [p["f~~h"], p["h~~h"]]])
        factors = dict(zip("fh", (grid @ root.T + [p["f~1"], p["h~1"]]).T))
        joint = weights.reshape(1, -1) / weights.sum()
        for name in names:
            cuts = np.array([-np.inf, *(x for k, x in p.items() if f"{name}|" in k), np.inf])
            response = p[f"{factor_of[name]}=~{name}"] * factors[factor_of[name]]
            own = np.diff(ndtr(cuts[:, None] - response), axis=0)
            joint = (joint[:, None] * own).reshape(-1, len(grid))
        return joint.sum(axis=1)

    def margins(y, tops, centres):
        """NaN where an answer is missing."""
        shares = [(y[:, j] == c) + 0 * y[:, j] for j, top in enumerate(tops) for c in range(top)]
        return np.array([*shares, *(a * b for a, b in itertools.combinations((y - centres).T, 2))])

    residuals, covs, slopes = [], [], {}
    for g, rows in data.groupby("g"):
        y, own = rows[list(factor_of)].dropna(axis=1, how="all"), table[table.group == g]
        p, tops = dict(zip(own.key, own.est)), y.max().to_numpy(int)
        of_patterns = margins(np.array(list(np.ndindex(*tops + 1))), tops, y.mean().to_numpy())
        shares = distribution(p, y)
        mean = of_patterns @ shares
        of_rows = margins(y.to_numpy(float), tops, y.mean().to_numpy())
        residuals.append(np.nanmean(of_rows, axis=1) - mean)
        parts = np.isfinite(of_rows) / np.isfinite(of_rows).sum(axis=1, keepdims=True)
        cov = of_patterns * shares @ of_patterns.T - np.outer(mean, mean)
        covs.append(cov * (parts @ parts.T))
        for key, op in zip(own.key[own.se > 0], own.op[own.se > 0]):
            moved = distribution(p | {key: p[key] + 1e-7}, y) - shares
            slopes.setdefault(key if op in ("=~", "|") else key + g, {})[g] = of_patterns @ moved
    zeros = dict(zip("ab", map(np.zeros_like, residuals)))
    jacobian = np.array([np.concatenate(list((zeros | own).values())) for own in slopes.values()])
    rest = null_space(jacobian)
    left = np.concatenate(residuals) @ rest
    c2 = left @ np.linalg.solve(rest.T @ block_diag(*covs) @ rest, left)
    assert found.fit_measures["df.c2"] == len(left)
    assert found.fit_measures["c2"] == pytest.approx(c2, abs=2e-3)


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        ("f =~ y1 + y2 + z4", {"ordered": ["y1", "y2"]}, "continuous items"),
        (SIX, {}, "more than 25 thresholds and pairs"),
    ],
)
def test_the_summary_says_why_there_is_no_test(model, options, reason, monkeypatch):
    monkeypatch.setattr(limited, "MAX_TESTED_MARGINS", 25)
    found = fit(model, estimator="MLR", **options)
    assert not found.fit_measures.index.str.contains(r"\bc2|chisq").any()
    text = " ".join(str(found).split())
    assert reason in text.partition("(C2) is not available")[2][:80]


@given(st.integers(0, 10_000), st.sampled_from(["logit", "probit"]))
def test_margins_with_covariates_by_quadrature_and_differences(seed, link):
    random, n = np.random.default_rng(seed), 40
    cells = np.vstack([random.permutation(n) % 4 + 4 * j for j in range(3)])
    cell_cuts = np.hstack([[[-1, k, k + 1, -1], [k, k + 1, -1, -1]] for k in (0, 2, 4)])
    x, counts = np.vstack([random.normal(size=n), np.ones(n)]), random.uniform(1, 2, n)

    def margins_at(p):
        limits = np.where(cell_cuts < 0, [[-1e30], [1e30]], p[cell_cuts])
        paths = np.hsplit(p[6:].reshape(3, 4), 2)
        owners = np.arange(12) // 4
        return Margins(
            Answers(LINKS[link], cells, owners, limits, cell_cuts, *paths, x, 0 * x), counts
        )

    p = np.r_[np.tile([-0.5, 0.7], 3), random.uniform(-1.5, 1.5, 12)]
    margins, move = margins_at(p), random.normal(size=18)
    totals, jacobian, _ = margins.implied()
    ahead, behind = (margins_at(p + step * move).implied()[0] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(jacobian @ move, (ahead - behind) / 2e-6, atol=2e-4)

    grid = np.indices((41, 41)).reshape(2, -1) * 0.3 - 6
    weights = np.exp(-np.square(grid).sum(axis=0) / 2) * 0.09 / (2 * np.pi)
    a = margins.answers
    responses = (a.loadings @ grid)[:, None] + (a.direct @ x)[:, :, None]
    ranks = sum(LINKS[link].cdf(responses - cut) for cut in (-0.5, 0.7))
    scores = (ranks - margins.centre[:, None, None]) / margins.sd[:, None, None]
    scores = [*(scores * margins.seen[:3, :, None]), margins.scores[3, :, None]]
    pairs = [counts @ (one * other) @ weights for one, other in itertools.combinations(scores, 2)]
    np.testing.assert_allclose(totals[6:], pairs, atol=1e-4)


def test_copies_within_clusters_add_no_evidence():
    """Each row twice doubles the plain statistic, and the scaling must undo that."""
    data = DATA.assign(person=DATA.index)
    options = {"estimator": "MLR", "cluster": "person", **SCALAR}
    once, twice = (fit(SIX, x, **options).fit_measures for x in (data, pd.concat([data, data])))
    assert twice["c2.scaling.factor"] == pytest.approx(2 * once["c2.scaling.factor"], rel=1e-5)
    names = ["c2", "pvalue.c2", "cfi.c2"]
    np.testing.assert_allclose(twice[names], once[names], rtol=1e-4)
    assert once["c2.scaling.factor"] == pytest.approx(1, abs=0.15)


def test_covariates_add_the_degrees_of_freedom_that_wlsmv_has():
    model, data = f"{FOUR}; f ~ x1 + x2; y2 ~ x1", items(["y1", "y3"])
    found = fit(model, data)
    ours = found.fit_measures
    assert "C2 (scaled)" in str(found)
    assert ours["df.c2"] == fit(model, data, estimator="WLSMV").fit_measures["df"]
    moved = fit(model, data.assign(x1=2000 + 10 * data.x1)).fit_measures
    assert moved["c2"] == pytest.approx(ours["c2"], rel=1e-4)


def test_listwise_deletion_has_the_test_of_the_complete_rows():
    data = items(["y1", "y2"])
    listwise, complete = fit(data=data, missing="listwise"), fit(data=data.dropna())
    assert listwise.fit_measures["c2"] == pytest.approx(complete.fit_measures["c2"])


def test_imputed_sets_are_pooled_by_d2():
    sets = [DATA.assign(y1=DATA.y1.mask(DATA.index % 9 == m, 1)) for m in range(3)]
    pooled, each = fit(data=sets).fit_measures, [fit(data=x).fit_measures["c2"] for x in sets]
    test = d2(each, 4)
    np.testing.assert_allclose(pooled[["c2", "pvalue.c2"]], [test.chisq, test.pvalue], rtol=1e-5)
    assert pooled["rmsea.c2"] == pytest.approx(np.sqrt(2 * (pooled["c2"] - 4) / (4 * 700)))


def test_three_items_leave_nothing_to_test():
    found = fit("f =~ y1 + y2 + y3")
    assert found.fit_measures["df.c2"] == 0
    assert np.isnan(found.fit_measures["pvalue.c2"])
    assert "No degrees of freedom" in str(found)


def test_misfit_shows_in_the_summary_and_the_report(tmp_path):
    found = fit(SIX, kind=sa.ASEM, starts=2)
    assert "Limited-information test C2 171.140, df 18, p < 0.001" in str(found)
    found.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "fits poorly (CFI 0.848" in page
    assert "Cai, L." in page


def test_nested_models_are_compared_by_their_likelihoods():
    table = sa.invariance_tests(FOUR, DATA, group="g", ordered=True, estimator="ML").table
    assert table["chisq"].isna().all()
    np.testing.assert_allclose(table["chisq_diff"][1:], -2 * table["logl"].diff()[1:])
