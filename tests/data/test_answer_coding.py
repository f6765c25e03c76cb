"""The warning `answer-coding`, and its remedy with every estimator and follow-up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import semopy_align as sa
from semopy_align.cli import main
from semopy_align.data.prepare import prepare
from semopy_align.errors import captured
from semopy_align.support.options import EstimationOptions
from semopy_align.syntax.spec import ModelSpec

pytestmark = pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")

ITEMS = ["y1", "y2", "y3", "y4"]
TEXT = "f =~ y1 + y2 + y3 + y4"
MODEL = sa.ASEM(TEXT)
SHIFT = {0: 1, 1: 2, 2: 3, 3: 4}


def answers(groups="ABCDE", n=400, mean=0.3, seed=1):
    """Answers of 1 to 4, to items that differ in difficulty. Only B's mean is not 0."""
    random, g = np.random.default_rng(seed), np.repeat(list(groups), n)
    factor = random.normal(mean * (g == "B"))[:, None]
    response = factor + random.normal([0.6, 0, -0.5, 0.2], 0.8, (len(g), 4))
    return pd.DataFrame(np.digitize(response, [-0.8, 0.2, 1.1]) + 1, columns=ITEMS).assign(g=g)


def coded(data, codes, groups="B", items=ITEMS):
    rows = data["g"].isin(list(groups))
    return data.assign(**{x: data[x].mask(rows, np.take(codes, data[x] - 1)) for x in items})


def check(data, text=TEXT, group="g", **options):
    with captured() as notes:
        prepare(data, ModelSpec.parse(text), EstimationOptions(group=group, **options))
    return [(x.groups, x.items) for x in notes if x.code == "answer-coding"]


def notices(fit):
    return {notice.code: notice for notice in fit._solution.warnings}


DATA = answers()


@pytest.mark.parametrize(
    ("codes", "recode", "ordered"),
    [
        ([0, 1, 2, 3], SHIFT, False),
        ([0, 1, 2, 3], SHIFT, True),
        ([1, 2, 2, 2], {1: 1, 2: [2, 3, 4]}, True),
    ],
)
def test_the_warning_names_the_remedy_which_gives_the_true_mean(codes, recode, ordered):
    data = coded(answers("ABC", 4000), codes)
    found = notices(MODEL.fit(data, group="g", ordered=ordered))
    warning = found["answer-coding"]
    assert (warning.level, warning.groups) == ("serious", ("B",))
    assert f"from {codes[0]} to {codes[-1]} in group B, and from 1 to 4 elsewhere" in warning
    assert "recode=" in warning
    assert "empty-category" not in found
    fit = MODEL.fit(data, group="g", ordered=ordered, recode={"B": recode})
    assert fit.factor_means.set_index("group").loc["B", "est"] == pytest.approx(0.3, abs=0.06)
    assert not notices(fit).keys() & {"answer-coding", "empty-category"}


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("groups", ["B", "BD"])
@pytest.mark.parametrize("items", [ITEMS, ["y2"]])
@pytest.mark.parametrize("codes", [[0, 1, 2, 3], [0, 1, 1, 1], [1, 2, 2, 2], [10, 20, 30, 40]])
def test_other_codes_are_found(codes, items, groups, ordered):
    found = check(coded(DATA, codes, groups, items), ordered=ordered)
    assert found == [(tuple(groups), tuple(items))]


@pytest.mark.parametrize("codes", [[0, 1, 2, 3], [1, 1, 2, 2], [4, 3, 2, 1]])
def test_both_of_two_groups_are_named(codes):
    assert check(coded(answers("AB"), codes)) == [(("A", "B"), tuple(ITEMS))]


def test_a_reversed_scale_is_found_where_items_differ_in_difficulty():
    assert check(coded(DATA, [4, 3, 2, 1])) == [(("B",), tuple(ITEMS))]


def short_scales(seed):
    """Four scales of four items. Those of one scale differ little in difficulty."""
    random, g = np.random.default_rng(seed), np.repeat(list("ABC"), 500)
    factors = 0.6 * random.normal(size=(len(g), 1)) + 0.8 * random.normal(size=(len(g), 4))
    response = 1.7 * factors.repeat(4, axis=1) + random.logistic(size=(len(g), 16))
    names = [f"y{j}" for j in range(16)]
    codes = np.digitize(response - np.linspace(-1.5, 0.5, 16), [-1.5, 0, 1.5]) + 1
    text = "\n".join(f"f{k} =~ {' + '.join(names[4 * k : 4 * k + 4])}" for k in range(4))
    return pd.DataFrame(codes, columns=names).assign(g=g), text, names


@pytest.mark.parametrize("seed", range(5))
def test_short_scales_together_show_that_a_group_is_reversed(seed):
    data, text, names = short_scales(seed)
    assert not check(data, text)
    ((groups, _),) = check(coded(data, [4, 3, 2, 1], items=names), text)
    assert groups == ("B",)


def test_only_the_reversed_one_of_two_scales_is_named():
    others = answers(seed=2)[ITEMS].add_prefix("z")
    text = f"{TEXT}; h =~ {' + '.join(others)}"
    assert check(coded(DATA, [4, 3, 2, 1]).join(others), text) == [(("B",), tuple(ITEMS))]


def test_a_group_that_agrees_less_with_all_items_of_a_balanced_scale_is_not_reversed():
    random, g = np.random.default_rng(0), np.repeat(list("ABCDE"), 1500)
    response = random.normal(size=(len(g), 1)) * np.tile([0.7, -0.7], 4)
    response += np.where(g == "B", -0.3, 0.3)[:, None] + random.normal(0, 0.7, response.shape)
    data = pd.DataFrame(np.digitize(response, [-1.2, -0.4, 0.4, 1.2]) + 1).add_prefix("y")
    assert not check(data.assign(g=g), f"f =~ {' + '.join(data)}")


@given(st.integers(0, 999), st.sampled_from(ITEMS), st.floats(-2, 2))
def test_one_noninvariant_item_is_no_reversed_scale(seed, item, shift):
    data = answers(seed=seed)
    data[item] = data[item].mask(data["g"] == "B", answers(mean=shift, seed=seed)[item])
    assert all(items == (item,) for _, items in check(data))


def test_the_warning_is_given_when_the_coding_stops_the_fit():
    with (
        pytest.warns(sa.AlignWarning, match="from 0 to 1 in group B.*recode="),
        pytest.raises(sa.AlignError, match="no threshold in common.*recode="),
    ):
        MODEL.fit(coded(DATA, [0, 1, 1, 1]), group="g", ordered=True)


def test_a_measurement_in_another_unit():
    data = DATA.assign(y1=DATA["y1"] + np.random.default_rng(2).normal(size=len(DATA)))
    is_b = data["g"] == "B"
    assert not check(data.assign(y1=data["y1"].mask(is_b, 2 * data["y1"] + 3)))
    assert check(data.assign(y1=data["y1"].mask(is_b, 10 * data["y1"]))) == [(("B",), ("y1",))]


@given(st.integers(0, 999), st.floats(-2.5, 2.5), st.sampled_from([60, 300, 2000]))
def test_a_far_mean_or_a_small_group_is_no_other_coding(seed, mean, n):
    assert not check(answers(n=n, mean=mean, seed=seed))


def test_a_missing_code_or_one_empty_category_has_its_own_warning():
    data = DATA.copy()
    data.loc[400:420, ITEMS] = 99
    assert not check(data)
    found = notices(MODEL.fit(coded(DATA, [1, 2, 3, 3], items=["y1"]), group="g", ordered=True))
    assert "empty-category" in found
    assert "answer-coding" not in found


def test_a_wave_of_a_panel():
    data = coded(answers("ABC"), [0, 1, 2, 3]).assign(id=[*range(400)] * 3)
    found = notices(MODEL.fit(data, wave="g", id="id", ordered=True))
    assert "from 0 to 3 in wave B" in found["answer-coding"]
    assert "empty-category" not in found


@pytest.mark.parametrize(
    ("folder", "group", "items"),
    [
        ("ess-universalism", "country", "^i"),
        ("timss-belonging", "country", "^i0"),
        ("behavior-problems", "subgroup", "^bpi"),
        ("two-studies", "STUDY", "^BIN"),
        ("type-d", "Male", "^Si|^Na"),
    ],
)
def test_real_data_give_no_warning(reference, folder, group, items):
    data = pd.read_csv(reference / folder / "data.csv")
    text = "f =~ " + " + ".join(data.filter(regex=items))
    assert not check(data, text, group)
    assert not check(data, text, group, ordered=True)


@pytest.mark.parametrize("group", ["school", "sex"])
def test_test_scores_give_no_warning(holzinger, group):
    assert not check(holzinger, "f =~ " + " + ".join(f"x{j}" for j in range(1, 10)), group)


TRUE = answers("ABC", 200)
MESSY = pd.concat([coded(TRUE, [0, 1, 2, 3]), answers("Z", 9)], ignore_index=True)
REMEDY = {"recode": {"B": SHIFT}, "min_group_size": 50}


@pytest.mark.parametrize(
    "options",
    [
        *({"estimator": x} for x in ("ML", "MLR", "MLM", "MLMV", "GLS")),
        *({"estimator": x, "ordered": True} for x in ("WLSMV", "ULSMV", "WLS", "ML")),
        {"estimator": "Bayes", "chains": 2, "draws": 50, "warmup": 50},
        {"se": "bootstrap", "bootstrap": 3},
    ],
)
def test_both_options_with_every_estimator(options):
    fit = MODEL.fit(MESSY, group="g", **REMEDY, **options)
    pd.testing.assert_frame_equal(fit.parameters, MODEL.fit(TRUE, group="g", **options).parameters)


def test_both_options_with_the_follow_ups():
    fit, true = MODEL.fit(MESSY, group="g", **REMEDY), MODEL.fit(TRUE, group="g")
    new = answers("BC", 3, seed=2)
    for one, other in [
        (fit.predict(coded(new, [0, 1, 2, 3])), true.predict(new)),
        (fit.two_step().parameters, true.two_step().parameters),
        (fit.monte_carlo(replications=2).parameters, true.monte_carlo(replications=2).parameters),
        (
            sa.invariance_tests(TEXT, MESSY, group="g", **REMEDY).table,
            sa.invariance_tests(TEXT, TRUE, group="g").table,
        ),
    ]:
        pd.testing.assert_frame_equal(one, other)


def test_both_options_with_imputed_sets():
    true = [answers("ABC", 200, seed=m) for m in (1, 2)]
    sets = [pd.concat([coded(x, [0, 1, 2, 3]), MESSY[600:]], ignore_index=True) for x in true]
    found = notices(MODEL.fit(sets, group="g", min_group_size=50))
    assert found["answer-coding"].groups == ("B",)
    fit = MODEL.fit(sets, group="g", **REMEDY)
    pd.testing.assert_frame_equal(fit.parameters, MODEL.fit(true, group="g").parameters)


def test_both_options_on_the_command_line_and_in_the_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    MESSY.to_csv("data.csv", index=False)
    words = ["fit", "data.csv", "--model", TEXT, "--group", "g", "--min-group-size", "50"]
    assert main(words) == 0
    assert "--recode" in "".join(capsys.readouterr())
    files = ["--out", "tables.xlsx", "--report", "report.html"]
    assert main([*words, "--recode", "B:0=1,1=2,2=3,3=4", *files]) == 0
    means = pd.read_excel("tables.xlsx", "factor_means", engine="openpyxl")["est"]
    np.testing.assert_allclose(means, MODEL.fit(TRUE, group="g").factor_means["est"])
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "recode" in report
    assert "min_group_size" in report
