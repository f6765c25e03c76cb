"""The marginal likelihood against brute force, and its derivatives against differences."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp, ndtr
from scipy.stats import norm

import semopy_align as sa
from semopy_align.data.prepare import prepare
from semopy_align.estimation.estimators import make_estimator
from semopy_align.estimation.marginal import lattice
from semopy_align.estimation.shared.engine import GroupModel
from semopy_align.estimation.shared.starts import starting_point
from semopy_align.parameters.build import build_table
from semopy_align.parameters.constraints import Constraints
from semopy_align.support.options import EstimationOptions
from semopy_align.syntax.spec import ModelSpec
from tests.estimation.ordinal.simulated import items

CDF = {"logit": expit, "probit": ndtr}


def objective_and_point(model, data, equal=(), **options):
    """Group b's objective near its start. Names that start with z are continuous."""
    spec = ModelSpec.parse(model)
    ordered = [name for name in spec.observed if name[0] != "z"]
    options = {"group": "g", "estimator": "MLR", "ordered": ordered, **options}
    options = EstimationOptions(**options)
    estimator = make_estimator(prepare(data, spec, options), options)
    constraints = Constraints(equal=equal, std_lv=not equal)
    table = build_table(spec, estimator.dataset, constraints, estimator.response)
    table, start = starting_point(table, estimator.dataset)
    x = start[1, table.free[1]]
    x += np.random.default_rng(0).uniform(0.02, 0.1, len(x))
    return estimator.objective(GroupModel(table, 1, start[1])), x


def category(link, cuts, answers, response):
    """(rows, nodes) probabilities of answers 0, 1, ...; 1 where missing."""
    cuts, codes = np.r_[-np.inf, cuts, np.inf], np.nan_to_num(answers).astype(int)[:, None]
    lower, upper = cuts[codes] - response, cuts[codes + 1] - response
    cdf = CDF[link]
    inside = np.where(lower > 0, cdf(-lower) - cdf(-upper), cdf(upper) - cdf(lower))
    return np.where(np.isnan(answers)[:, None], 1.0, np.maximum(inside, 1e-300))


@pytest.mark.parametrize(
    ("model", "equal", "link"),
    [
        ("f =~ y1 + y2 + z1 + b3; f ~ x1; y2 ~ x2", ("loadings", "thresholds"), "logit"),
        ("f =~ y1 + b2 + z1; h =~ b4 + z2 + b2; h ~ f + x1; z1 ~~ z2; b4 ~ x1", (), "probit"),
        # The mediator z3 is integrated over where it is missing.
        ("f =~ b1 + b2 + z1; z3 ~ f + x2; b5 ~ z3", (), "logit"),
        ("f =~ z1 + z2 + z3; b5 ~ x1", (), "probit"),
    ],
)
def test_gradient_and_hessian(model, equal, link):
    data = items(["z1", "z3", "b2", "y1"])[370:430].assign(w=lambda d: 1 + d.index % 3)
    objective, x = objective_and_point(model, data, equal, link=link, sampling_weights="w")
    gradient, hessian = objective.derivatives(x, True)
    assert_allclose(objective.score_root(x).sum(axis=0), -gradient, atol=1e-9)
    for move in np.random.default_rng(1).normal(size=(4, len(x))):
        values, slopes = zip(
            *(
                (objective.value(y), objective.derivatives(y, True)[0])
                for y in x + np.outer([1e-4, -1e-4], move)
            )
        )
        assert (values[0] - values[1]) / 2e-4 == pytest.approx(gradient @ move, abs=2e-3)
        assert_allclose((slopes[0] - slopes[1]) / 2e-4, hessian @ move, atol=5e-3)


@pytest.mark.parametrize("link", CDF)
def test_likelihood_errors_and_scores_of_mixed_items_by_brute_force(link):
    data = items(["y2", "z4", "b3"])[250:550]
    model = sa.ASEM("f =~ y2 + b1 + b3 + z4; f ~ x1; y2 ~ x2")
    options = {"group": "g", "ordered": ["y2", "b1", "b3"], "link": link, "starts": 3}
    fit = model.fit(data, estimator="MLR", **options)
    grid = np.linspace(-7, 7, 71)

    def rows(p, d):
        """Each row's log-likelihood and posterior mean, under aligned parameters."""
        f = p["f~1"] + p["f~x1"] * d[["x1"]].to_numpy() + np.sqrt(p["f~~f"]) * grid
        response = p["f=~y2"] * f + p["y2~x2"] * d[["x2"]].to_numpy()
        joint = category(link, [p["y2|t1"], p["y2|t2"]], d.y2.to_numpy(), response)
        for b in ("b1", "b3"):
            joint *= category(link, [p[f"{b}|t1"]], d[b].to_numpy(float), p[f"f=~{b}"] * f)
        z = norm.pdf(d[["z4"]].to_numpy(), p["z4~1"] + p["f=~z4"] * f, np.sqrt(p["z4~~z4"]))
        joint *= np.nan_to_num(z, nan=1.0) * norm.pdf(grid) * 0.2
        return np.log(joint.sum(axis=1)), (joint * f).sum(axis=1) / joint.sum(axis=1)

    def named(table, g):
        own = table[table.group == g]
        return own.set_index(own.lhs + own.op + own.rhs)

    found = [rows(named(fit.parameters, g).est, d) for g, d in data.groupby("g")]
    logl, means = np.hstack(found)
    assert fit.fit_measures["logl"] == pytest.approx(logl.sum(), abs=1e-5)
    assert_allclose(fit.predict(data)["f"], means, atol=1e-5)

    # MLR's sandwich is ML's covariance around the outer product of the rows' scores.
    table, own = named(fit.configural.parameters, "b"), data[data.g == "b"]
    free = table.index[table.se > 0]
    moves = [1e-5 * (table.index == name) for name in free]
    scores = np.array([rows(table.est + m, own)[0] - rows(table.est - m, own)[0] for m in moves])
    assert_allclose(scores.sum(axis=1) / 2e-5, 0, atol=1e-3)
    plain = model.fit(data, estimator="ML", **options).configural
    keys = ["".join(key) for key in plain._solution.estimates.table.layout.keys]
    k = np.array([keys.index(name) for name in free])
    half = plain._solution.estimates.uncertainty.between(np.ones_like(k), k) @ scores / 2e-5
    assert_allclose(table.se[free], np.linalg.norm(half, axis=1), rtol=1e-4)


@given(st.integers(0, 10_000), st.sampled_from(list(CDF)), st.sampled_from([3, 10, 60]))
def test_long_scales_with_high_loadings_are_integrated_accurately(seed, link, count):
    rng = np.random.default_rng(seed)
    loadings = rng.uniform(0.5, 4 if link == "probit" else 7, count)
    cuts = loadings[:, None] * (rng.normal(0, 0.5, (count, 1)) + np.array([-0.7, 0.7]))
    response = np.outer(np.linspace(-3, 3, 20), loadings) + rng.normal(size=(20, count))
    y = (response[:, :, None] > cuts).sum(axis=2)
    y[0], y[1], y[-1] = 0, 1, 2
    names = [f"y{j}" for j in range(count)]
    data = pd.DataFrame(np.tile(y, (8, 1)), columns=names).assign(g=np.repeat([0, 1], 80))
    data.iloc[[2, 82], :-1] = rng.integers(0, 3, count)  # a careless respondent
    data.iloc[[3, 83], :-1] = rng.integers(0, 3, count)
    text = [f"f =~ {a:.17f}*{name}" for a, name in zip(loadings, names)]
    text += [f"{name} | {a:.17f}*t1 + {b:.17f}*t2" for (a, b), name in zip(cuts, names)]
    with pytest.MonkeyPatch.context() as patch:
        # Items this sharp can be duplicates in so few rows.
        patch.setattr("semopy_align.data.from_frame.check_sample", lambda *_: None)
        objective, x = objective_and_point("\n".join(text), data, link=link)
    grid, own = np.linspace(-9, 9, 1201), data[80:].value_counts().reset_index()
    joint = norm.logpdf(grid) + np.log(0.015)
    for name, loading, limits in zip(names, loadings, cuts):
        joint = joint + np.log(category(link, limits, own[name].to_numpy(float), loading * grid))
    assert objective.value(x) == pytest.approx(-own["count"] @ logsumexp(joint, axis=1), abs=1e-4)


@pytest.mark.parametrize("link", CDF)
def test_three_unrelated_factors_multiply(link):
    lines = ["f =~ 3*y1 + 2*b2", "h =~ 0.5*y3 + 1*b4", "k =~ 1.5*y5 + 2.5*y6"]
    apart = [objective_and_point(line, items(), link=link) for line in lines]
    model = "\n".join([*lines, "f ~~ 0*h + 0*k; h ~~ 0*k"])
    together, _ = objective_and_point(model, items(), link=link)
    value = together.value(np.concatenate([x for _, x in apart]))
    assert value == pytest.approx(sum(objective.value(x) for objective, x in apart), abs=2e-3)


@pytest.mark.parametrize("link", CDF)
def test_sums_over_cells_are_those_over_rows(link, monkeypatch):
    data = items(["y1", "b4"]).assign(w=lambda d: 1 + d.index % 3)
    model, equal = "f =~ y1 + y2 + b3; h =~ b4 + y5 + y2", ("loadings", "thresholds")
    found = []
    for most, other in ((600, "_by_rows"), (0, "_by_cells")):
        with monkeypatch.context() as patch:
            patch.setattr(lattice, "_MOST_CELLS", most)
            patch.delattr(lattice.LatticeIntegral, other)
            objective, x = objective_and_point(model, data, equal, link=link, sampling_weights="w")
            found.append(np.vstack([objective.information(x), objective.score_root(x)]))
    assert_allclose(*found, atol=1e-9)


def test_a_far_covariate_needs_no_more_nodes():
    data = items()
    data.loc[500, "x1"] = 1e7
    objective, x = objective_and_point("f =~ y1 + y2 + y3; f ~ x1", data)
    assert np.isfinite(objective.value(x))


def test_loadings_beyond_the_lattice_are_refused(monkeypatch):
    monkeypatch.setattr(lattice, "_MOST_NODES", 12)
    with pytest.raises(sa.AlignError, match="too high to integrate over.*WLSMV"):
        sa.ASEM("f =~ y1 + y2 + y3").fit(items(), group="g", ordered=True, estimator="ML")
