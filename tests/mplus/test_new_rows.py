"""A fit from an input reads new rows as the input read its own, or refuses them."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import semopy_align as sa
from tests.mplus.inputs import ITEMS, read, rows

pytestmark = pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")
CLEAN = rows().assign(y1=lambda x: x["y1"].mask(x.index % 7 == 0))
CLEAN["y2"] = CLEAN["y2"].mask(CLEAN.index % 9 == 0)
RAW = CLEAN.fillna({"y1": -99, "y2": 97.5})
GROUPS = "GROUPING = g (1 = a 2 = b); MISSING = ALL (-99) y2 (90-99);"
OLD = RAW["g"] < 3


def aligned(folder, more="", use="y1-y4"):
    analysis = "ALIGNMENT = FIXED; ESTIMATOR = MLR; ASTARTS = 2;"
    model = f"f BY {use};"
    run = read(folder, model, GROUPS + more, analysis, use, RAW)
    return run, sa.load(run.fit().save(folder / "fit.json"))


def test_missing_codes_hold_for_new_rows(tmp_path):
    run, fit = aligned(tmp_path)
    expected = fit.predict(run.data, count_items=True)
    assert set(expected["n_items"]) == {2, 3, 4}
    assert_frame_equal(fit.predict(RAW[OLD], count_items=True), expected)
    assert_frame_equal(fit.predict(RAW[OLD].rename(columns=str.upper), count_items=True), expected)
    assert_frame_equal(*(fit.plausible_values(x, 1)[0] for x in (RAW[OLD], run.data)))
    named = RAW[OLD].replace({"g": {1: "a", 2: "b"}})
    assert_frame_equal(*(fit.reliability(data=x) for x in (named, run.data)))
    with pytest.raises(sa.AlignError, match=r"not the data.*read_mplus\(...\).data"):
        fit.reliability(data=RAW)
    semopy = fit.to_semopy("a", data=run.data)
    assert_frame_equal(*(semopy.predict(x[ITEMS[:4]]) for x in (RAW, CLEAN)))
    longer, wanted = (fit.add_groups(x[~OLD]) for x in (RAW, CLEAN))
    assert_frame_equal(longer.parameters, wanted.parameters)
    assert_frame_equal(longer.predict(RAW), wanted.predict(CLEAN))
    with pytest.raises(sa.AlignError, match="already has the label"):
        fit.add_groups(RAW[RAW["g"] == 1])


def test_define_is_applied_by_prepare_with_the_fitted_means(tmp_path):
    define = "\nDEFINE: y1 = 2*y1; z = y5 + y6; IF (x1 GT 2) THEN z = 0; STANDARDIZE y2;"
    run, fit = aligned(tmp_path, define, "y1 y2 y3 z")
    for call in (fit.predict, fit.add_groups, lambda x: fit.reliability(data=x)):
        with pytest.raises(sa.AlignError, match=r"computes y1, y2, z.*run\.prepare"):
            call(RAW[OLD])
    before, few = RAW.copy(), RAW[OLD].index[:20]
    ready = run.prepare(RAW.loc[few])
    assert_frame_equal(RAW, before)
    assert_frame_equal(fit.predict(ready), fit.predict(run.data).loc[few])
    assert_frame_equal(run.prepare(ready), ready)
    np.testing.assert_allclose(run.prepare(RAW)["y1"], 2 * CLEAN["y1"])
    assert len(fit.add_groups(run.prepare(RAW[~OLD])).factor_means) == 3
    with pytest.raises(sa.AlignError, match="no column 'x1'"):
        run.prepare(RAW.drop(columns="x1"))
    # These rows were standardized by their own mean.
    RAW[OLD][20:].to_csv(tmp_path / "other.dat", sep=" ", header=False, index=False)
    with pytest.raises(sa.AlignError, match="not prepared in the same way"):
        fit.predict(sa.read_mplus(tmp_path / "run.inp", data=tmp_path / "other.dat").data)


def test_recode_cannot_take_a_missing_code_for_an_answer(tmp_path):
    data = rows().assign(**{f"u{j}": rows()[f"u{j}"] + 1 for j in range(1, 5)})
    variable = "GROUPING = g (1 2); MISSING = u1-u4 (0); CATEGORICAL = u1-u4;"
    fit = read(tmp_path, "f BY u1-u4;", variable, "ALIGNMENT = FIXED;", "u1-u4", data).fit()
    with pytest.raises(sa.AlignError, match="MISSING in the Mplus input"):
        fit.add_groups(rows()[~OLD], recode={3: {0: 1, 1: 2, 2: 3}})
