"""Plausible values of one frame, against the same data as a list of frames."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from semopy_align.data import sets
from semopy_align.errors import DataError, captured
from semopy_align.support.options import EstimationOptions
from semopy_align.syntax.spec import ModelSpec

DRAWS = ["pv1", "pv2", "pv3"]
COVARIATE = "f =~ y1 + y2 + y3; f ~ x"


def frame():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(120, 7)), columns=["y1", "y2", "y3", "z", *DRAWS])
    data.loc[5, DRAWS] = np.nan
    data.loc[7, "y1"] = 999.0
    return data.assign(g=random.choice(["a", "b"], 120))


def prepared(data, model, **options):
    with captured() as notices, patch.object(sets, "prepare", wraps=sets.prepare) as calls:
        options = EstimationOptions(group="g", **options)
        return sets.prepare_sets(data, ModelSpec.parse(model), options), notices, calls.call_count


def assert_as_a_list(data, model, preparations, **options):
    found, notices, count = prepared(data, model, plausible_values={"x": DRAWS}, **options)
    wanted, wanted_notices, _ = prepared([data.assign(x=data[x]) for x in DRAWS], model, **options)
    assert (notices, count) == (wanted_notices, preparations)
    for ours, theirs in zip(found, wanted, strict=True):
        assert ours.coding == theirs.coding
        for first, second in zip(ours.samples, theirs.samples, strict=True):
            assert_array_equal(first.rows.y, second.rows.y)
            assert_array_equal(first.rows.x, second.rows.x)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("paths", ["f ~ x", "f ~ z + x + x:z", "x ~ f + z"])
def test_the_other_columns_are_prepared_once(paths, center):
    assert_as_a_list(frame(), f"f =~ y1 + y2 + y3; {paths}", 1, center=center)


@pytest.mark.parametrize(("draw", "preparations"), [("pv1", 3), ("pv2", 2)])
def test_a_code_in_one_draw_is_still_noticed(draw, preparations):
    data = frame()
    data.loc[9, draw] = 9997.0
    assert_as_a_list(data, COVARIATE, preparations)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data["pv2"].mask(data.index == 9), "usable rows of imputed data sets 1"),
        (lambda data: data["pv2"] * 0, "data set 2: Column 'x' is constant in groups"),
        (lambda data: data["pv2"] * 0 + data["y2"], "data set 2: Columns 'y2' and 'x' are dupl"),
    ],
)
def test_a_later_draw_is_refused_as_the_first_would_be(change, message):
    with pytest.raises(DataError, match=message):
        prepared(frame().assign(pv2=change), COVARIATE, plausible_values={"x": DRAWS})
