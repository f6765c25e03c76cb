"""semopy's own objective and gradient confirm each minimum, and refuse a wrong one."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
import semopy

import semopy_align as sa
from semopy_align.errors import EstimationError
from semopy_align.estimation.search import fitting
from semopy_align.estimation.shared.implied import Directions
from semopy_align.estimation.shared.normal import _Normal

pytestmark = pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")

POPULATION = """f =~ .8*y1 + .7*y2 + .9*y3 + .6*y4; y1 ~~ .3*y2; f ~ .3*x
                f ~ c(0, .3, -.2)*1; y3 ~ c(0, .4, 0)*1"""
MODEL = "f =~ y1 + y2 + y3 + y4; f ~ x"
ITEMS = ["y1", "y2", "y3", "y4"]
SCALAR = {"group_equal": ["loadings", "intercepts"]}
CASES = {
    "ML": (MODEL, {"estimator": "ML"}),
    "MLM": (MODEL, {"estimator": "MLM"}),
    "FIML": (MODEL, {}),
    "GLS": (MODEL, {"estimator": "GLS"}),
    "ULS": (MODEL, {"estimator": "ULS"}),
    "WLS": (MODEL, {"estimator": "WLS", **SCALAR}),
    "delta": (MODEL, {"ordered": ITEMS}),
    "theta": (MODEL, {"ordered": ITEMS[:2], "parameterization": "theta"}),
    "ties": (MODEL, SCALAR),
    "bound": (MODEL + "; y1 ~~ c(a, b, c)*y1; BOUND(0, 0.2) a", {}),
    "equation": ("f =~ y1 + c(a, b, c)*y2 + y3 + y4; a + b == 3", {}),
}


def fit(case, unit=1.0):
    model, options = CASES[case]
    data = sa.simulate(POPULATION, 400, seed=0)
    for item in options.get("ordered", []):
        data[item] = np.digitize(data[item], [-0.5, 0.5])
    if case == "FIML":
        data[ITEMS] = data[ITEMS].mask(np.random.default_rng(0).random((len(data), 4)) < 0.2)
    data["y4"] *= unit
    return sa.MultigroupSEM(model).fit(data, group="group", **options)


@pytest.mark.parametrize("case", CASES)
def test_a_wrong_answer_is_refused_and_the_right_one_is_not(case):
    with patch.object(fitting, "confirm", wraps=fitting.confirm) as confirm:
        fit(case)
    ties, objectives, ends, box = confirm.call_args.args
    for number in ties.numbers[1]:
        wrong = [x + 0.02 * (numbers == number) for x, numbers in zip(ends, ties.numbers)]
        with pytest.raises(EstimationError, match="gradient is not zero"):
            fitting.confirm(ties, objectives, wrong, box)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_search_that_stops_early_is_refused_in_any_units(unit):
    assert np.isfinite(fit("FIML", unit).fit_measures["chisq"])
    search = fitting.minimize_dense

    def stop_early(value, derivatives, start, *others):
        found = search(value, derivatives, start, *others)
        return replace(found, x=0.9 * found.x + 0.1 * start)

    with (
        patch.object(fitting, "minimize_dense", stop_early),
        patch("semopy_align.estimation.shared.stacks._FEWEST_GROUPS", 9),
        pytest.raises(EstimationError, match="semopy does not confirm"),
    ):
        fit("FIML", unit)


def test_a_fault_in_our_gradient_is_found():
    gradient = Directions.gradient

    def faulty(self, by_cov, by_slopes):
        return gradient(self, by_cov + 0.2 * np.eye(4), by_slopes)

    with (
        patch.object(Directions, "gradient", faulty),
        patch("semopy_align.estimation.shared.solver._descends", lambda *_: np.True_),
        pytest.raises(EstimationError, match="gradient is not zero"),
    ):
        fit("ties")


def test_a_fault_in_our_likelihood_is_found():
    compare = _Normal._compare

    with (
        patch.object(_Normal, "_compare", lambda *given: compare(*given) + 1.0),
        pytest.raises(EstimationError, match="another value"),
    ):
        fit("ML")


@pytest.mark.parametrize(("case", "name"), [("ML", "mlw"), ("delta", "wls")])
def test_the_methods_are_those_of_semopy(case, name):
    for objective in fit(case)._estimation.optima[0].objectives:
        value, gradient = objective.model.get_objective(name.upper())
        assert value.__func__ is getattr(semopy.Model, f"obj_{name}")
        assert gradient.__func__ is getattr(semopy.Model, f"grad_{name}")
