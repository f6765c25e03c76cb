"""Groups whose files have other codes than the scale's are read, and later scored, in their way."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import semopy_align as sa
from tests.cohorts import ITEMS, MODEL, cohort, cohorts

pytestmark = pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")
OLD, NEW = cohorts("AB", n=150, ordered=True), cohort("D", 150, ordered=True)
WORDS = ["never", "rarely", "often", "always"]
FROM_ZERO = {"D": {0: 1, 1: 2, 2: 3, 3: 4}}
REVERSED = {"D": {1: 4, 2: 3, 3: 2, 4: 1}}


def aligned(data, **options):
    return sa.ASEM(MODEL).fit(data, group="cohort", starts=2, **options)


def coded(frame, answers):
    return frame.assign(**{x: frame[x].map(dict(enumerate(answers, 1))) for x in ITEMS})


def with_missing(frame, code):
    return frame.assign(y1=frame["y1"].mask(frame.index % 9 == 0, code))


def labelled(frame, words=WORDS):
    """As read from an SPSS file, in which the cohorts are numbered from 1."""
    codes, labels = pd.factorize(frame["cohort"])
    frame = frame.assign(cohort=codes + 1)
    frame.attrs["value_labels"] = {x: dict(enumerate(words, 1)) for x in ITEMS}
    frame.attrs["value_labels"]["cohort"] = dict(enumerate(labels, 1))
    return frame


@pytest.fixture(scope="module")
def from_file():
    return aligned(labelled(OLD))


def test_a_missing_code_of_some_groups_is_an_answer_in_others(tmp_path):
    old, new = with_missing(OLD, 0), with_missing(coded(NEW, range(4)), 4)
    scale = aligned(old, missing_values=[0])
    longer = scale.add_groups(new, missing_values=[4], recode=FROM_ZERO)
    longer = sa.load(longer.save(tmp_path / "scale.json"))
    plain = with_missing(NEW, 0)
    expected = scale.add_groups(plain).predict(pd.concat([old, plain]), count_items=True)
    assert_frame_equal(longer.predict(pd.concat([old, new]), count_items=True), expected)
    again = longer.add_groups(plain.assign(cohort="E"))
    assert_frame_equal(again.predict(pd.concat([old, new]), count_items=True), expected)


@pytest.mark.parametrize("words", [["nie", "selten", "oft", "immer"], WORDS[::-1]])
def test_each_group_keeps_its_worded_answers(words):
    old, new = coded(OLD, WORDS), coded(NEW, words)
    longer = aligned(old, answers=WORDS).add_groups(new, answers=words)
    assert_frame_equal(longer.predict(pd.concat([old, new])), longer.predict(pd.concat([OLD, NEW])))


def test_a_value_label_names_the_group_whatever_its_code(from_file):
    with pytest.raises(sa.AlignError, match="holds 'D'.*add_groups"):
        from_file.predict(labelled(NEW))
    assert_frame_equal(from_file.predict(labelled(OLD[::-1])), from_file.predict(OLD[::-1]))
    longer = from_file.add_groups(labelled(NEW))
    assert_frame_equal(longer.predict(labelled(NEW)), longer.predict(NEW))
    with pytest.raises(sa.AlignError, match="holds 1,"):
        longer.predict(NEW.assign(cohort=1))


def test_value_labels_show_that_all_codes_are_reversed(from_file, tmp_path):
    scale = sa.load(from_file.save(tmp_path / "scale.json"))
    new = labelled(coded(NEW, [4, 3, 2, 1]), WORDS[::-1])
    checks = scale.add_groups(new).checks().query("code == 'answer-coding'")
    assert checks[["level", "group"]].to_numpy().tolist() == [["serious", "D"]]
    mended = scale.add_groups(new, recode=REVERSED)
    assert "answer-coding" not in mended.checks()["code"].tolist()
    assert_frame_equal(mended.factor_means, scale.add_groups(labelled(NEW)).factor_means)
    with pytest.warns(sa.AlignWarning, match="'never' is 4 in these data, but 1 on the scale"):
        scale.predict(labelled(coded(OLD, [4, 3, 2, 1]), WORDS[::-1]))
    sites = [sa.ASEM(MODEL).fit_site(x, name=y) for x, y in ((labelled(OLD), "A"), (new, "D"))]
    with pytest.raises(sa.AlignError, match="'never' is 1 at site A, but 4 at D"):
        sa.align(sites)


def test_clusters_and_strata_carry_over_each_by_itself():
    old, new = (x.assign(region=x["school"].str[-1].astype(int) % 3) for x in (OLD, NEW))
    scale = aligned(old, cluster="school", strata="region")
    renamed = scale.add_groups(new.rename(columns={"school": "class"}), cluster="class")
    assert_frame_equal(renamed.parameters, scale.add_groups(new).parameters)
    expected = scale.add_groups(new.assign(region=0)).parameters
    assert_frame_equal(scale.add_groups(new.drop(columns="region")).parameters, expected)


def graded(bank, mean, seed):
    random = np.random.default_rng(seed)
    factor = random.normal(mean, 1, (400, 1))
    response = factor + random.logistic(size=(400, len(bank))) / bank["a"].to_numpy()
    answers = (response[..., None] > bank.filter(like="b").to_numpy()).sum(axis=2) + 1
    return pd.DataFrame(answers, columns=bank["item"])


@pytest.mark.parametrize("mean", [-0.5, 0, 1.5])
def test_a_group_that_reversed_all_items_of_a_bank(mean):
    middle = np.array([0.0, 0.5, 1.0, 1.6])
    bank = pd.DataFrame({"item": list("wxyz"), "a": [1.5, 2.5, 2, 3], "b1": middle - 0.8})
    bank = bank.assign(b2=middle, b3=middle + 0.6)
    data = pd.concat([graded(bank, mean, 1).assign(g="A"), (5 - graded(bank, 0, 2)).assign(g="B")])
    alone = sa.read_bank(bank).add_groups(data.query("g == 'B'"), group="g", method="fixed")
    assert alone.checks().query("code == 'answer-coding'")["group"].unique().tolist() == ["B"]
    alone = sa.read_bank(bank).add_groups(data.query("g == 'A'"), group="g", method="fixed")
    assert "answer-coding" not in set(alone.checks()["code"])


def test_a_new_group_that_reversed_all_items():
    def uneven(frame):
        cuts = {x: np.add([-0.8, 0, 0.8], 1.2 - 0.5 * j) for j, x in enumerate(ITEMS)}
        return frame.assign(**{x: np.digitize(frame[x], cuts[x]) + 1 for x in ITEMS})

    scale, new = aligned(uneven(cohorts("AB"))), uneven(cohort("D"))
    assert "answer-coding" not in set(scale.add_groups(new).checks()["code"])
    checks = scale.add_groups(coded(new, [4, 3, 2, 1])).checks().query("code == 'answer-coding'")
    assert set(checks["group"]) == {"D"} and "reversed" in checks["message"].iloc[0]


def test_new_groups_keep_the_subpopulation_and_the_nesting_of_clusters():
    def design(label):
        frame = cohort(label, 200)
        rows = np.arange(len(frame))
        return frame.assign(sex=rows % 2, school=rows // 10, inside=rows % 50 > 9)

    old, new = pd.concat(map(design, "AB")), pd.concat(map(design, "CD"))
    options = {"cluster": "school", "nest_by": "cohort", "subpopulation": "inside", "starts": 2}
    scale, apart = (sa.ASEM(MODEL).fit(x, group=["cohort", "sex"], **options) for x in (old, new))
    longer = scale.add_groups(new)
    assert longer.diagnostics.groups["n"].tolist() == [80] * 8
    ours, wanted = (x.configural.vcov("y1 ~ 1").to_numpy()[-4:, -4:] for x in (longer, apart))
    np.testing.assert_allclose(ours, wanted, atol=1e-9)
    assert wanted[0, 1] != 0 and wanted[0, 2] == 0
