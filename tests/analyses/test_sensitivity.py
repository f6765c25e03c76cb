"""Leaving items out of the loss, against aligning a table that lacks them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import semopy_align as sa
from semopy_align.analyses.sensitivity import _realigned_means, sensitivity, sensitivity_of
from tests.populations import KINDS, statistics

pytestmark = pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")
KEY = ["factor", "group"]


def means(fit):
    return fit.factor_means.set_index(KEY)["est"]


@pytest.mark.parametrize(
    ("kind", "factor", "items", "loss"),
    [
        ("one factor", "f", "y1 y2 y3 y4 y5", "sqrt"),
        ("an item that a group lacks", "f", "y1 y2 y3 y4 y5", "square"),
        ("regression among factors", "h", "z1 z2 z3 z4", "square"),
        ("cross-loadings", "f1", "y1 y2 y3 z1 z2 z3 w1 w2 w3", "square"),
    ],
)
def test_against_tables_without_the_item(kind, factor, items, loss):
    table = KINDS[kind][1]
    noise = np.random.default_rng(0).normal(0, 0.05, len(table))
    table = table.assign(est=table["est"] + noise * table["op"].isin(["=~", "~1"]))
    options = {"n": [200, 300, 500], "reference": 2, "starts": 2, "loss": loss}
    fit = sa.align(table, **options)
    without = {
        item: means(sa.align(table.query("lhs != @item and rhs != @item"), **options))
        for item in items.split()
    }
    found = fit.sensitivity().set_index(KEY).loc[factor]
    shifts = pd.DataFrame(without).sub(means(fit), axis=0).loc[factor].loc[found.index]
    count, spread = len(without), shifts.sub(shifts.mean(axis=1), axis=0)
    jackknife = np.sqrt((count - 1) / count * (spread**2).sum(axis=1))
    assert_allclose(found["linking_error"], jackknife, atol=1e-6)
    assert found["item"].isna().tolist() == (found.index == 2).tolist()
    for group, row in found.drop(2).iterrows():
        assert row["item"] == shifts.loc[group].abs().idxmax()
        assert row["shift"] == pytest.approx(shifts.loc[group, row["item"]], abs=1e-6)


def test_one_factor_needs_only_its_own_items():
    table = KINDS["regression among factors"][1]
    noise = np.random.default_rng(0).normal(0, 0.1, len(table))
    table = table.assign(est=table["est"] + noise * table["op"].isin(["=~", "~1"]))
    first, second = (sa.align(table, n=[200, 300, 500], starts=4)._solution for _ in range(2))
    whole = sensitivity(first)
    for factor in (0, 1):
        part = sensitivity_of(second, factor)
        assert not len(part.of(1 - factor)[0])
        assert_allclose(part.of(factor)[1], whole.of(factor)[1], atol=1e-12)


def test_26_countries(reference):
    table = pd.read_csv(reference / "ess-26-countries" / "configural.csv")
    found = sa.align(table, reference=22).sensitivity()
    assert found["shift"].abs().max() == pytest.approx(0.66, abs=0.005)


@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_invariant_items_have_no_linking_error(seed):
    random = np.random.default_rng(seed)
    loadings, mean, sd = random.uniform(0.5, 1, 4), [0, *random.normal(size=2)], [1, 0.8, 1.3]
    fit = sa.align_matrices(np.outer(sd, loadings), np.outer(mean, loadings), starts=1)
    assert_allclose(fit.sensitivity()[["linking_error", "shift"]], 0, atol=1e-6)


def test_items_that_link_the_groups_are_named_once():
    table = KINDS["one factor"][1]
    lacking = table["lhs"].isin(["y3", "y4", "y5"]) | table["rhs"].isin(["y3", "y4", "y5"])
    fit = sa.align(table[~lacking | (table["group"] != 3)], loss="square", starts=1)
    with pytest.warns(sa.AlignWarning, match="y1, y2 cannot be left out.*group 3") as given:
        found = fit.sensitivity()
    assert len(given) == 1
    assert set(found["item"].dropna()) <= {"y3", "y4", "y5"}


def test_a_joint_rotation_keeps_its_scales():
    text = 'efa("b")*f1 + efa("b")*f2 =~ y1 + y2 + y3 + z1 + z2 + z3 + w1'
    truth = KINDS["cross-loadings"][1]
    truth = truth[~truth["lhs"].isin(["w2", "w3"]) & ~truth["rhs"].isin(["w2", "w3"])]
    fit = sa.MGFR(text).fit(statistics(truth), se="none", starts=3).align(loss="square", starts=1)
    whole = _realigned_means(fit._solution, fit._analysis.estimates.table.comparable, {})
    assert_allclose(whole, fit._analysis.means.values, atol=1e-8)
    ax = fit.plot_sensitivity("f2")
    found = fit.factor_means.query("factor == 'f2'")
    assert_allclose(ax.collections[1].get_offsets()[:, 0], found["est"])
    assert len(ax.get_legend().get_texts()) == 8
