"""The grid and the Hessian of low rank, against plain sums over all pairs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import semopy_align as sa
from semopy_align.alignment import responses
from semopy_align.alignment.loss import Component, PairLoss
from semopy_align.alignment.problems import require_smooth_enough
from semopy_align.alignment.sums import FINE, ROUGH, _by_pairs, _exactly, pair_sums, roughly_against
from semopy_align.support.options import AlignmentOptions

pytestmark = pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")

LOSSES = {
    "sqrt": lambda d: (d * d + 0.01) ** 0.25,
    "abs": lambda d: (d * d + 0.01) ** 0.5,
    "square": lambda d: d * d,
    "l0": lambda d: d * d / (d * d + 0.01),
}


@settings(max_examples=12, deadline=None)
@given(
    seed=st.integers(0, 10_000),
    name=st.sampled_from(list(LOSSES)),
    outlier=st.sampled_from([0, 15, 300]),
)
def test_sums_on_a_grid(seed, name, outlier):
    random, f = np.random.default_rng(seed), LOSSES[name]
    values = random.normal(random.normal(size=(1, 3, 1)), 0.2, (1, 3, 180))
    values[0, 0, 0] += outlier
    weight = random.uniform(0.5, 2, (3, 180)) * (random.random((3, 180)) > 0.1)
    pairs = weight[:, :, None] * weight[:, None] * (1 - np.eye(180))
    differences = values[0, :, :, None] - values[0, :, None]
    total = (pairs * f(differences)).sum() / 2
    pull = (pairs * f(differences + 1e-20j).imag * 1e20).sum(axis=2)
    loss = PairLoss(Component(name, 0.01), weight)
    for nodes, of_value, of_pull in ((None, 1e-12, 1e-12), (FINE, 1e-8, 1e-5), (ROUGH, 1e-3, 0.05)):
        sums = pair_sums(loss, values, nodes)
        assert_allclose(sums.value, total, rtol=of_value)
        assert_allclose(sums.pull[0], pull, atol=of_pull * np.abs(pull).max())
    moved = (pairs * f(differences + 0.3)).sum(axis=2)
    found = roughly_against(loss, values[0, ..., None] + 0.3, values[0])
    assert_allclose(found[..., 0], moved, rtol=1e-3)


@pytest.mark.parametrize("name", LOSSES)
def test_crowded_values_have_the_sums_of_all_pairs(name):
    random = np.random.default_rng(0)
    values, weight = random.standard_t(2, (2, 600)) * [[0.1], [30]], random.uniform(0, 2, (2, 600))
    component = Component(name, 0.01)
    for found, expected in zip(*(f(component, values, weight) for f in (_exactly, _by_pairs))):
        assert_allclose(found, expected, rtol=1e-10, atol=1e-10 * np.abs(expected).max())


def test_factored_covariances_give_the_verdicts_of_whole_ones(monkeypatch):
    table = estimates(40)
    vcov = {g: np.diag(rows["se"] ** 2) for g, rows in table.groupby("group")}

    def results():
        fit = sa.align(table, vcov=vcov, starts=4)
        return str(fit), fit.factor_means["significantly_below"].tolist(), fit.checks().to_dict()

    whole = results()
    monkeypatch.setattr("semopy_align.parameters.across._FEW_GROUPS", 0)
    assert results() == whole


def test_a_loss_too_sharp_for_the_groups_is_refused_before_they_are_fitted(monkeypatch):
    monkeypatch.setattr("semopy_align.alignment.problems.MAX_COVARIANCE_CELLS", 100)
    monkeypatch.setattr("semopy_align.estimation.optimizer.fit_table", None)
    data = sa.simulate("f =~ 1*y1 + 1*y2 + 1*y3", [50] * 3, seed=0)
    with pytest.raises(sa.AlignError, match=r"Use epsilon=0\.0001 or more"):
        sa.ASEM("f =~ y1 + y2 + y3").fit(data, group="group", epsilon=1e-6)


def test_a_loss_that_a_low_rank_can_stand_for_is_not_refused_early():
    # With 4,500 groups of 1,000 rows and six items, the rank is about 1,100 at this epsilon.
    options = AlignmentOptions(epsilon=5e-5)
    assert require_smooth_enough(4500, 6, 1, options) is None


def estimates(groups, factors=1):
    """Simulated, with unequal errors; two factors share an item, and some groups lack one."""
    random, items = np.random.default_rng(0), 3 * factors + 1
    mean, sd = random.normal(0, 0.5, (groups, factors)), random.uniform(0.8, 1.2, (groups, factors))
    off = random.choice([-0.4, 0, 0.4], (2, groups, items), p=[0.1, 0.8, 0.1])
    se, rows = random.uniform(0.03, 0.09, groups), []
    for g, i in np.ndindex(groups, items):
        if i == 0 and g % 7 == 3:
            continue
        own = [f for f in range(factors) if 3 * f <= i <= 3 * f + 3]
        loading = (1 + off[0, g, i]) / len(own)
        rows += [(g, f"f{f}", "=~", f"y{i}", loading * sd[g, f], se[g]) for f in own]
        rows.append((g, f"y{i}", "~1", "", off[1, g, i] + loading * mean[g, own].sum(), se[g]))
    table = pd.DataFrame(rows, columns=["group", "lhs", "op", "rhs", "est", "se"])
    return table.assign(est=table["est"] + table["se"] * random.normal(size=len(table)))


@pytest.mark.parametrize(("factors", "alignment"), [(1, "fixed"), (1, "free"), (2, "fixed")])
def test_errors_of_low_rank_are_those_of_the_whole_hessian(factors, alignment, monkeypatch):
    table = estimates(responses.MANY_GROUPS, factors)
    vcov = {g: np.diag(own["se"] ** 2) for g, own in table.groupby("group")}
    options = {"vcov": vcov, "alignment": alignment, "reference": 5, "starts": 4}
    low = sa.align(table, **options)._solution.estimates
    monkeypatch.setattr(responses, "MANY_GROUPS", np.inf)
    whole = sa.align(table, **options)._solution.estimates
    ranks = [own.uncertainty.coupling.left.shape[2] for own in (low, whole)]
    assert ranks[0] < 0.7 * ranks[1]
    assert_allclose(low.errors, whole.errors, atol=2e-6, rtol=0)
    assert ((low.errors == 0) == (whole.errors == 0)).all()
    for k in range(0, low.values.shape[1], 3):
        assert_allclose(low.across(k), whole.across(k), atol=2e-7, rtol=0)


@pytest.mark.parametrize("groups", [30, 130, 310])
def test_the_means_are_at_the_minimum_of_the_plain_loss(groups):
    random = np.random.default_rng(groups)
    off = random.choice([0, 0.5], (groups, 4), p=[0.8, 0.2]) + random.normal(0, 0.07, (groups, 4))
    intercepts = off + random.normal(0, 0.5, (groups, 1))
    means = sa.align_matrices(np.ones((groups, 4)), intercepts).factor_means
    found = means.sort_values("group")["est"].to_numpy()[1:]

    def loss(free):
        values = intercepts - np.append(0, free)[:, None]
        d = values[:, None] - values
        t = d * d + 0.01
        return (t**0.25).sum() / 2, -(0.5 * d * t**-0.75).sum(axis=(1, 2))[1:]

    best = minimize(loss, found, jac=True, method="L-BFGS-B", options={"gtol": 1e-9, "ftol": 0})
    assert_allclose(found, best.x, atol=1e-7)
    assert np.abs(loss(found)[1]).max() < 1e-7 * groups
