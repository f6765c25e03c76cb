"""The levels of a moderator get the checks of data that groups get."""

import numpy as np
import pytest

import semopy_align as sa
from tests.moderated_data import ITEMS, answers, cut, people

pytestmark = pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")
MODEL, USED = sa.MNLFA("f =~ y1 + y2 + y3 + y4"), ITEMS[:4]
FRAME = people(900)
IN_C = FRAME["study"] == "C"
SOUND = cut(
    answers(FRAME, 0.3 * IN_C, intercepts={"y1": -1.0, "y2": 0.9, "y3": -0.5}),
    thresholds=(-0.6, 0.2, 1.0),
)
SOUND = SOUND.assign(year=SOUND["study"].map({"A": 2010, "B": 2015, "C": 2020}))


def changed(change, items=USED):
    return SOUND.assign(**{x: SOUND[x].mask(IN_C, change(SOUND[x])) for x in items})


def warned(data, formula="age + study", **options):
    fit = MODEL.fit(data, effects={"means": formula}, **options)
    return fit, {row.code: row for row in fit.checks().itertuples()}


def test_sound_answers_raise_no_doubt():
    assert not warned(SOUND, "age + sex + study")[1]
    assert not warned(SOUND.assign(y2=3 - SOUND["y2"]))[1]


@pytest.mark.parametrize(
    ("formula", "level", "options"),
    [
        ("study", "study = C", {"ordered": True}),
        ("C(year)", "year = 2020", {}),
        ("year", "year = 2020", {}),
    ],
)
def test_another_range_of_codes(formula, level, options):
    check = warned(changed(lambda x: x - 1), formula, **options)[1]["answer-coding"]
    assert check.level == "serious" and f"from -1 to 2 in level {level}" in check.message
    assert "recode=" not in check.message


def test_the_verdict_names_the_moderator():
    with pytest.warns(sa.AlignWarning, match="coded differently"):
        fit = MODEL.fit(changed(lambda x: x - 1), moderators="age + study", starts=2)
    assert "Do not interpret the effects of study:" in " ".join(fit.summary().split())


@pytest.mark.parametrize(
    ("data", "code", "words"),
    [
        (changed(lambda x: 3 - x), "answer-coding", "reversed in level study = C"),
        (changed(lambda x: 3 - x, ["y4"]), "opposite-loading", "y4 loads in the opposite"),
        (changed(lambda x: np.nan, ["y4"]), "absent-item", "y4 has no values in level study = C"),
        (changed(lambda x: x.where(x.index < 60), ["y4"]), "few-answers", "y4 has few answers"),
        (SOUND.replace({"study": {"C": "a "}}), "similar-labels", "different levels"),
        (changed(lambda x: x.mask(x.index % 9 == 0, 99), ["y4"]), "missing-code", "y4 (99)"),
    ],
)
def test_other_faults_of_one_level(data, code, words):
    assert words in warned(data)[1][code].message
