"""The verdict names the worst groups, and every kind of result opens with it."""

import html

import numpy as np
import pandas as pd
import pytest

import semopy_align as sa
from semopy_align.analyses.verdict import items
from semopy_align.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")
LABELS = list("ABCDEF")


def draw(groups=6, rows=500, count=6, seed=0):
    """(groups, rows, items) invariant answers. The factor means rise by 0.2."""
    random = np.random.default_rng(seed)
    scores = 0.2 * np.arange(groups)[:, None, None] + random.standard_normal((groups, rows, 1))
    return 0.8 * scores + 0.6 * random.standard_normal((groups, rows, count))


def frame(answers):
    groups, rows, count = answers.shape
    data = pd.DataFrame(answers.reshape(-1, count), columns=[f"y{i + 1}" for i in range(count)])
    return data.assign(group=np.repeat(LABELS[:groups], rows))


def text(count=6):
    return "f =~ " + " + ".join(f"y{i + 1}" for i in range(count))


def fitted(answers, **options):
    return sa.ASEM(text(answers.shape[2])).fit(frame(answers), group="group", **options)


def with_second_factor(answers, size, count=3):
    """In place, for the first items."""
    answers[..., :count] += size * np.random.default_rng(1).normal(size=(*answers.shape[:-1], 1))


def opening(fit):
    """The summary's verdict, on one line."""
    return " ".join(str(fit).split("\nVerdict\n")[1].split("\n\n")[0].split())


def doubts(fit):
    found = fit.checks().query("level != 'note'")
    return set(zip(found["code"], found["group"]))


def ratings(fit):
    return fit.group_fit().set_index("group")["verdict"].to_dict()


@pytest.fixture(scope="module")
def sound():
    return fitted(draw(3, 300))


@pytest.fixture(scope="module")
def misfitting():
    answers = draw()
    with_second_factor(answers[4], 0.7)
    return answers


@pytest.fixture(scope="module")
def scattered():
    """All items of group F differ a little, each in its own way."""
    answers = draw(rows=3000)
    answers[5] += [-0.3, -0.18, -0.06, 0.06, 0.18, 0.3]
    return answers


def test_sound_groups_can_be_compared(sound):
    assert opening(sound).startswith("All 3 groups can be compared")
    assert not doubts(sound) and set(ratings(sound).values()) == {"comparable"}


def test_a_large_linking_error_names_its_group(scattered):
    fit = fitted(scattered)
    assert {group for code, group in doubts(fit) if code == "linking-error"} == {"F"}
    assert opening(fit).startswith("Take care with group F:")
    assert "The other 5 groups can be compared" in opening(fit)
    jackknife = fit.sensitivity().set_index("group").loc[LABELS]
    assert fit.group_fit()["linking_error"].tolist() == jackknife["linking_error"].tolist()
    assert jackknife.loc["F", "linking_error"] > jackknife.loc["F", "se"]


def refuse(fit, factor):
    raise sa.AlignError("No proper alignment.")


@pytest.mark.parametrize(
    ("name", "value"), [("sensitivity_of", refuse), ("_LARGEST_JACKKNIFE", 10)]
)
def test_the_verdict_does_not_reassure_without_the_jackknife(scattered, monkeypatch, name, value):
    monkeypatch.setattr(items, name, value)
    fit = fitted(scattered)
    assert fit.group_fit()["linking_error"].isna().all()
    assert ("linking-error", "F") in doubts(fit) and "were not computed" in opening(fit)


def test_a_group_with_12_of_20_parameters_flagged_is_not_comparable():
    answers = draw(rows=1500, count=10)
    answers[2, :, :6] *= [1.7, 0.5] * 3
    answers[2, :, :6] += [1.0, -1.0, -1.2, 0.8, 1.4, -1.4]
    fit = fitted(answers)
    assert fit.group_fit()["flagged_share"][2] == 12 / 20
    assert opening(fit).startswith("Do not compare group C:")
    assert "C (12 of all 20 flagged)" in opening(fit)
    assert ratings(fit) == dict.fromkeys(LABELS, "comparable") | {"C": "not comparable"}


def test_a_good_pooled_fit_does_not_hide_one_group(misfitting):
    fit = fitted(misfitting)
    assert fit.fit_measures["cfi.scaled"] > 0.97 and fit.group_fit()["cfi"][4] < 0.9
    assert ("group-fit", "E") in doubts(fit) and {group for _, group in doubts(fit)} == {"E"}
    assert opening(fit).startswith("Take care with group E: the model fits poorly there.")


def test_a_poor_configural_fit_is_a_caution_for_all():
    answers = draw(3)
    with_second_factor(answers, 0.9)
    fit = fitted(answers)
    assert fit.fit_measures["cfi.scaled"] < 0.87
    assert ("model-fit", None) in doubts(fit) and set(ratings(fit).values()) == {"caution"}
    assert "Alignment assumes that this model fits" in opening(fit)


def test_the_rmsea_alone_is_no_caution_with_two_degrees_of_freedom():
    answers = draw(3, 3000, count=4)
    with_second_factor(answers, 0.35, count=2)
    fit = fitted(answers)
    assert fit.fit_measures["rmsea.ci.lower.scaled"] > 0.08
    assert fit.group_fit().eval("df == 2 and pvalue < 0.001 and cfi > 0.95").all()
    assert not doubts(fit)


def test_the_rmsea_alone_is_no_caution_in_small_groups():
    fit = fitted(draw(rows=50))
    assert fit.group_fit()["rmsea"].max() > 0.1
    assert not {code for code, _ in doubts(fit)} & {"group-fit", "model-fit"}


def test_a_bad_reference_is_named_with_a_better_one(misfitting):
    said = opening(fitted(misfitting, reference="E"))
    assert "The reference, E, is in doubt" in said and "reference='A'" in said


def test_a_weakly_linked_reference_does_not_discredit_the_others(scattered):
    assert {group for _, group in doubts(fitted(scattered, reference="F"))} == {"F"}


def test_only_the_delta_parameterization_is_told_to_try_theta(scattered):
    assert "theta" not in opening(fitted(scattered))
    answers = np.digitize(scattered, [0, 1])
    for name in ("delta", "theta"):
        said = opening(fitted(answers, ordered=True, parameterization=name))
        assert "[linking-error]" in said and ("'theta'" in said) == (name == "delta")


def test_ranks_range_over_the_groups_that_do_not_differ():
    answers = draw(4)
    answers -= answers.mean(axis=1, keepdims=True)
    answers += np.array([0.0, 1.0, 1.01, 2.0])[:, None, None]
    means = fitted(answers).factor_means.set_index("group").sort_index()
    assert means["rank_low"].tolist() == [4, 2, 2, 1]
    assert means["rank_high"].tolist() == [4, 3, 3, 1]


def panel(_):
    answers = draw(2, 200)
    answers[1] = 0.6 * answers[0] + 0.8 * answers[1]
    data = frame(answers).assign(person=np.tile(np.arange(200), 2))
    return sa.ASEM(text()).fit(data, wave="group", id="person")


def imputed(_):
    sets = [frame(draw(3, 300)) for _ in range(3)]
    for seed, data in enumerate(sets):
        data.loc[::30, "y1"] += np.random.default_rng(seed).normal(0, 0.3, 30)
    return sa.ASEM(text()).fit(sets, group="group")


def rotated(_):
    answers = np.concatenate([draw(2, 300, 3), draw(2, 300, 3, seed=1)], axis=2)
    model = text().replace("f =~", 'efa("e")*f + efa("e")*h =~')
    return sa.MGFR(model).fit(frame(answers), group="group")


RESULTS = {
    "Bayes": (lambda _: fitted(draw(3, 300), estimator="Bayes"), "All 3 groups can"),
    "panel": (panel, "Both waves can"),
    "imputed": (imputed, "All 3 groups can"),
    "MGFR": (rotated, "This model is not aligned"),
    "two-step": (lambda fit: fit.two_step(), "All 3 groups can"),
    "configural": (lambda fit: fit.configural, "This model is not aligned"),
    "adaptive": (lambda fit: fit.adaptive(), "All 3 groups can"),
    "imported": (lambda fit: sa.align(fit.configural.parameters), "Take care with all 3 groups"),
    "no errors": (lambda _: fitted(draw(3, 300), se="none"), "Take care with all 3 groups"),
    "one group": (lambda _: sa.MultigroupSEM(text()).fit(frame(draw(1))), "The checks found no"),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_each_kind_of_result_has_a_verdict(kind, sound, tmp_path):
    make, start = RESULTS[kind]
    fit = make(sound)
    assert opening(fit).startswith(start)
    expected = "caution" if start.startswith("Take care") else "comparable"
    assert set(fit.group_fit()["verdict"]) == {expected}
    assert bool(doubts(fit)) == (expected == "caution")
    fit.export(tmp_path / "tables")
    assert set(pd.read_csv(tmp_path / "tables" / "group_fit.csv")["verdict"]) == {expected}


def test_the_report_the_workbook_and_the_command_line_open_alike(misfitting, tmp_path, capsys):
    pytest.importorskip("openpyxl")
    data, report, book = (tmp_path / name for name in ("data.csv", "report.html", "tables.xlsx"))
    frame(misfitting).to_csv(data, index=False)
    options = ["--group", "group", "--model", text(), "--report", str(report), "--out", str(book)]
    main(["fit", str(data), *options])
    first = "Take care with group E: the model fits poorly there."
    assert opening(capsys.readouterr().out).startswith(first)
    page = html.unescape(report.read_text(encoding="utf-8"))
    assert page.index(first) < page.index("Factor means")
    sheets = pd.read_excel(book, sheet_name=None, engine="openpyxl")
    assert list(sheets)[:3] == ["verdict", "group_fit", "checks"]
    assert sheets["verdict"]["verdict"][0] == first


def test_most_intercepts_are_not_outweighed_by_invariant_loadings():
    """Three of five intercepts are only 3 of 10 parameters, but they decide the mean."""
    shifts = "; ".join(f"y{j} ~ c(0, 0, 0, {x})*1" for j, x in ((1, 0.9), (2, -0.9), (3, 1.8)))
    data = sa.simulate(f"f =~ 1*y1 + 1*y2 + 1*y3 + 1*y4 + 1*y5; {shifts}", n=[1000] * 4, seed=1)
    fit = sa.ASEM("f =~ y1 + y2 + y3 + y4 + y5").fit(data, group="group")
    assert fit.checks().query("code == 'many-flagged'")["group"].tolist() == [4]
