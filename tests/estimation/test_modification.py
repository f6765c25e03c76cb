"""Modification indices against lavaan's (reference/multigroup/models.R), and against refits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import semopy_align as sa
from semopy_align.estimation.inference import modification
from tests.multigroup import ITEMS, ONE, TWO, arguments, by_key, form, frozen, lavaan_rows

CASES = {name: case for name, case in frozen("models").items() if "indices" in case}
EFA = 'efa("b")*f + efa("b")*g =~ ' + "+".join(ITEMS)


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_lavaan(name):
    case = CASES[name]
    ours = by_key(sa.MultigroupSEM(case["model"]).fit(**arguments(case)).modification_indices())
    lavaan = lavaan_rows(case["indices"], ["mi", "epc", "sepc.all"])
    assert_allclose(ours.loc[lavaan.index, lavaan.columns], lavaan, rtol=3e-4, atol=1e-4)
    assert set(ours.loc[lavaan.index, "constraint"]) == {"fixed"}
    if "releases" in case:
        lavaan = lavaan_rows(case["releases"], ["mi", "epc"])
        assert_allclose(ours.loc[lavaan.index, lavaan.columns], lavaan, rtol=3e-4, atol=1e-4)
        assert set(ours.loc[lavaan.index, "constraint"]) == {"equal"}


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ("plain", {"estimator": "ML"}),
        ("four", {"ordered": True, "parameterization": "theta"}),
        ("four", {"ordered": True, "estimator": "ML"}),
    ],
)
def test_predicts_the_refit_without_an_equality(data, options):
    tight, loose = (
        sa.MultigroupSEM(f"g =~ y6 + {labels}*y5 + a*y7 + b*y8").fit(
            form(data), group="group", **options
        )
        for labels in ("c(c, c, c)", "c(c, d, c)")
    )
    key = "b g =~ y5"
    found = by_key(tight.modification_indices()).loc[key]
    gain = 2 * (tight._estimation.optima[0].value - loose._estimation.optima[0].value)
    change = by_key(loose.parameters).loc[key, "est"] - by_key(tight.parameters).loc[key, "est"]
    assert [found["mi"], found["epc"]] == pytest.approx([gain, change], rel=0.25)


def test_aligned_fits_give_changes_on_the_aligned_scale():
    fit = sa.ASEM(f"{TWO}; f ~ x").fit(form(), group="group")
    aligned = by_key(fit.modification_indices())
    configural = by_key(fit.configural.modification_indices()).loc[aligned.index]
    names = ["mi", "mi.scaled", "sepc.all"]
    assert_allclose(aligned[names], configural[names], atol=1e-5)
    sd = by_key(fit.parameters).loc["c f ~~ f", "est"] ** 0.5
    assert abs(sd - 1) > 0.1
    key = "c f =~ y5"
    assert aligned.loc[key, "epc"] == pytest.approx(configural.loc[key, "epc"] / sd, rel=1e-5)


@pytest.mark.parametrize("equal", [None, ["loadings", "intercepts"]])
def test_rotation_does_not_change_the_indices_of_residuals(equal):
    fit = sa.MultigroupSEM(EFA).fit(form(), group="group", group_equal=equal)
    # The same model, with the loadings of y1 and y6 fixed in place of a rotation.
    plain = "f =~ y1+y2+y3+y4+y5+y7+y8; g =~ y6+y2+y3+y4+y5+y7+y8"
    other = sa.MultigroupSEM(plain).fit(form(), group="group", group_equal=equal)
    ours = by_key(fit.modification_indices())
    assert len(ours) == 3 * (2 * 28 + (8 if equal else 0))
    names = ["mi", "mi.scaled", "epc"]
    theirs = by_key(other.modification_indices()).loc[ours.index, names]
    assert_allclose(ours[names], theirs, rtol=1e-3, atol=1e-4)


def test_aesem_and_mgfr_agree():
    first, second = (
        by_key(model(EFA).fit(form(), group="group").modification_indices())
        for model in (sa.AESEM, sa.MGFR)
    )
    assert_allclose(first["mi"], second.loc[first.index, "mi"], atol=1e-4)


@pytest.mark.parametrize("nest", [True, False])
def test_scaled_index_is_the_score_test_with_the_sandwich(nest):
    data = form().assign(school=lambda rows: rows.index % 40)
    options = {"cluster": "school", "nest": nest, "sampling_weights": "w"}
    fit = sa.MultigroupSEM(ONE).fit(data, group="group", group_equal="loadings", **options)
    fitted, table = fit._estimation.optima[0], fit._estimation.optima[0].table
    count, freed = table.count, table.layout.position(("f", "=~", "y3"))
    information, gradient, roots = np.zeros((count + 1, count + 1)), np.zeros(count + 1), []
    for g, (objective, x) in enumerate(zip(fitted.objectives, fitted.x)):
        free = objective.model.free
        spread = np.column_stack(
            [table.numbers[g, free, None] == np.arange(count), (free == freed) & (g == 1)]
        )
        information += spread.T @ objective.expected_information(x) @ spread
        gradient += objective.derivatives(x, False)[0] @ spread
        roots.append(objective.score_root(x) @ spread)
    step = np.linalg.inv(information)[-1]
    wanted = (step @ gradient) ** 2 / np.sum(
        ((np.vstack(roots) if nest else sum(roots)) @ step) ** 2
    )
    found = by_key(fit.modification_indices()).loc["b f =~ y3"]
    assert found["mi.scaled"] == pytest.approx(wanted, rel=1e-5)


def test_copied_rows_in_one_cluster_add_no_evidence():
    data = form("four").assign(person=lambda rows: rows.index)
    once, twice = (
        by_key(
            sa.ASEM(ONE)
            .fit(x, group="group", ordered=True, cluster="person")
            .modification_indices()
        )
        for x in (data, pd.concat([data, data]))
    )
    assert_allclose(twice.loc[once.index, "mi.scaled"], once["mi.scaled"], rtol=1e-4)


def test_batches_change_nothing(monkeypatch):
    fit = sa.MultigroupSEM(TWO).fit(form("gaps"), group="group", group_equal="loadings")
    whole = by_key(fit.modification_indices()).sort_index()
    monkeypatch.setattr(modification, "_AT_ONCE", 7)
    pd.testing.assert_frame_equal(by_key(fit.modification_indices()).sort_index(), whole)


def test_marginal_likelihood_lists_only_what_it_can_fit():
    fit = sa.MultigroupSEM(TWO).fit(form("binary"), group="group", ordered=True, estimator="ML")
    found = fit.modification_indices()
    assert len(found) == 3 * 8
    assert set(found["op"]) == {"=~"}


def test_nothing_to_free_in_a_saturated_group_or_of_an_item_that_it_lacks():
    data = form()
    data.loc[data["group"] == "a", "y4"] = np.nan
    with pytest.warns(sa.AlignWarning, match="y4 has no values"):
        found = sa.ASEM(ONE).fit(data, group="group").modification_indices()
    assert found["group"].value_counts().to_dict() == {"b": 6, "c": 6}
    assert sa.ASEM("f =~ y1+y2+y3").fit(form(), group="group").modification_indices().empty
