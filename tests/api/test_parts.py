"""A result has the parts that apply to it, and a follow-up keeps what its source had."""

import pickle
import pydoc
import sys
from dataclasses import FrozenInstanceError, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import semopy_align as sa
from semopy_align.api.parts import PARTS, part, result_of
from semopy_align.api.results import Fit
from semopy_align.tables.collection import TABLES, Table

pytestmark = pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")
ONE = "f =~ x4 + x5 + x6"
BLOCK = 'efa("b")*f + efa("b")*h =~ x1 + x2 + x3 + x4 + x5 + x6'
WAVES = {1: {}, 2: {"x4": "x1", "x5": "x2", "x6": "x3"}}


@pytest.fixture(scope="module")
def results(holzinger):
    given = {"data": holzinger, "group": "school"}
    out = {
        "fit": sa.ASEM(ONE).fit(**given),
        "bayes": sa.ASEM(ONE).fit(**given, estimator="Bayes", chains=1, draws=20, warmup=50),
        "panel": sa.ASEM(ONE).fit(**given, waves=WAVES),
        "mgfr": sa.MGFR(BLOCK).fit(**given, starts=3),
    }
    out["imported"] = sa.align(out["fit"].configural.parameters)
    for name in ("fit", "bayes", "panel"):
        out[f"{name} adaptive"] = out[name].adaptive(sweeps=20)
    return out | {"mgfr aligned": out["mgfr"].align(), "panel two-step": out["panel"].two_step()}


def members(result):
    return {name for name in dir(result) if not name.startswith("_")}


@pytest.mark.parametrize("source", ["fit", "bayes", "panel"])
def test_adaptive_keeps_what_its_source_had(results, source):
    fit, adapted = results[source], results[f"{source} adaptive"]
    assert members(adapted) == members(fit) | {"spread", "differences"}
    assert isinstance(adapted, type(fit))
    assert type(adapted.configural) is type(fit.configural)


def test_adaptive_after_bayes(results):
    fit, adapted = results["bayes"], results["bayes adaptive"]
    pd.testing.assert_frame_equal(adapted.convergence, fit.convergence)
    assert type(adapted.configural).__name__ == "Posterior"
    pd.testing.assert_frame_equal(adapted.configural.convergence, fit.configural.convergence)
    # With two groups, the probability of the first rank is that of a positive difference.
    means = adapted.factor_means
    z = (means["est"].iloc[0] - means["est"].iloc[1]) / means["se"].max()
    assert adapted.rank_probabilities.iloc[0, 0] == pytest.approx(norm.cdf(z), abs=0.015)


def test_draws_after_adaptive_are_those_of_the_fit(results):
    pytest.importorskip("arviz")
    draws = [results[name].to_arviz().posterior["f ~ 1"] for name in ("bayes", "bayes adaptive")]
    np.testing.assert_array_equal(*draws)


def test_alignment_keeps_the_tests_of_a_joint_rotation(results):
    rotated, aligned = results["mgfr"], results["mgfr aligned"]
    assert members(rotated) - members(aligned) == {"align"}
    assert aligned.criterion == aligned.configural.criterion == rotated.criterion
    pd.testing.assert_frame_equal(aligned.loading_tests, rotated.loading_tests)


def test_follow_ups_of_a_panel_are_panels(results):
    assert {"changes", "wave_correlations", "syntax"} <= members(results["panel two-step"])
    configural = results["panel adaptive"].configural
    assert members(configural) == members(results["fit"].configural) | {"wave_correlations"}


def test_help_shows_only_what_applies(results):
    text = pydoc.render_doc(results["bayes adaptive"], renderer=pydoc.plaintext)
    assert "convergence" in text and "spread" in text and "wave_correlations" not in text
    assert not {"predict", "configural", "convergence"} & members(results["imported"])


def test_results_are_frozen_and_can_be_pickled(results):
    for result in results.values():
        copy = pickle.loads(pickle.dumps(result))
        assert type(copy) is type(result)
        pd.testing.assert_frame_equal(copy.parameters, result.parameters)
        with pytest.raises(FrozenInstanceError):
            result.anything = 1


def test_a_combination_needs_no_class(results):
    panel, mixing = results["panel adaptive"]._solution, results["bayes"]._solution.mixing
    assert {"convergence", "changes", "spread"} <= members(result_of(replace(panel, mixing=mixing)))
    rotated = replace(results["mgfr"]._solution, joint=panel.joint)
    assert {"loading_tests", "wave_correlations"} <= members(result_of(rotated))


def test_a_new_part_is_one_class_and_changes_no_name(results):
    @part(lambda fit: fit.analysis)
    class Counted(Fit):
        def count(self):
            return len(self.parameters)

    try:
        again = {name: result_of(x._solution) for name, x in results.items()}
    finally:
        del PARTS[Counted]
    assert again["fit"].count() == len(results["fit"].parameters)
    assert {name for name, x in again.items() if not hasattr(x, "count")} == {
        *("imported", "mgfr", "panel two-step")
    }
    assert all(type(again[name]).__name__ == type(x).__name__ for name, x in results.items())


def test_a_new_table_is_one_entry(results, monkeypatch, tmp_path):
    table = Table(lambda fit: pd.DataFrame({"x": [1]}), lambda fit: fit.rotations, "A new table")
    monkeypatch.setitem(TABLES, "new", table)
    assert (results["mgfr"].export(tmp_path / "a") / "new.csv").exists()
    assert not (results["imported"].export(tmp_path / "b") / "new.csv").exists()
    assert "A new table" in results["mgfr"].report(tmp_path / "a.html").read_text(encoding="utf-8")


def files_called(action):
    """The package's files in which `action` calls a function."""
    called, before = set(), sys.getprofile()
    sys.setprofile(lambda frame, *_: called.add(frame.f_code.co_filename))
    try:
        action()
    finally:
        sys.setprofile(before)
    return {Path(x).name for x in called if Path(sa.__file__).parent in Path(x).parents}


def test_printing_computes_nothing_twice(results, holzinger):
    ladder = sa.invariance_tests(ONE, holzinger, group="school")
    study = results["fit"].monte_carlo(replications=2)
    formatting = {"text.py", "p_values.py", "caching.py", "errors.py", "labels.py", "progress.py"}
    assert files_called(ladder.summary) - formatting
    for result in [*results.values(), ladder, study]:
        first = str(result)
        assert files_called(result.__repr__) | files_called(result._repr_html_) <= formatting
        assert str(result) == first
