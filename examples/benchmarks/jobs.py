"""The jobs that users wait for, on simulated data. `size` multiplies the number of rows."""

import importlib
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import workloads
from workloads import Workload, confirmatory, items, population

import semopy_align as sa


@dataclass
class Job:
    """Only `timed` is timed. It takes what `before` returns, which is made anew for each run."""

    timed: Callable
    before: Callable = lambda: None
    workload: Workload | None = None


def whole_fit(workload):
    """The estimates, the alignment, standard errors and the invariance tests."""

    def timed(_):
        fit = workload.run()
        return fit.parameters, fit.factor_means, fit.invariance, fit.invariance_summary

    return Job(timed, workload=workload)


def after_fit(workload, step):
    return Job(step, workload.run)


def with_missing_values(data, names, share):
    missing = np.random.default_rng(0).random((len(data), len(names))) < share
    return data.assign(**data[names].mask(missing))


def personality(size):
    """2,800 people in five groups, five factors and 25 items. The model does not quite fit."""
    factors = {f"f{k + 1}": items(5 * k + 1, 5 * k + 5) for k in range(5)}
    text = population(factors, 5, thresholds=(-2, -1.2, -0.5, 0.4, 1.4))
    text += "".join(f"\nf{k + 1} =~ 0.3*y{(5 * k + 7) % 25}" for k in range(5))
    sizes = [round(n * size) for n in (1350, 250, 320, 430, 450)]
    data = sa.simulate(text, sizes, seed=0, parameterization="theta")
    data = with_missing_values(data, items(1, 25), 0.007)
    return Workload(confirmatory(factors), data, {"ordered": True})


def ladder(workload):
    model, data = workload.model, workload.data
    return Job(lambda _: str(sa.invariance_tests(model, data, group="group", **workload.options)))


def countries(size, **options):
    """35 countries of unequal sizes, with 44,755 rows and 10 items."""
    factors = {"f": items(1, 10)}
    text = population(factors, 35, thresholds=(-1.2, 0, 1.2)) + "\ny1 ~~ 0.3*y2; y9 ~~ 0.3*y10"
    shares = 1 / np.arange(1, 36) ** 1.4
    sizes = np.round((100 + shares / shares.sum() * 41_255) * size).astype(int).tolist()
    data = sa.simulate(text, sizes, seed=0, parameterization="theta")
    return Workload(confirmatory(factors), with_missing_values(data, items(1, 10), 0.005), options)


def report(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.report(Path(folder, "report.html"))


def monte_carlo(fit):
    """20 replications with the groups' own sizes."""
    return str(fit.monte_carlo(replications=20))


def monte_carlo_small(fit):
    """100 replications with 20 rows in each group."""
    return str(fit.monte_carlo(20))


def plausible_values(size):
    pisa = importlib.import_module("pisa")
    data = pisa.simulated(max(round(pisa.COUNTRIES * size), 2))
    return Job(lambda _: pisa.fit(data).factor_means)


def many_groups(size):
    workload = workloads.one_factor(5000, round(200 * size), 6)
    return Job(lambda _: str(workload.run()))


def beside_lavaan(name, size):
    return whole_fit(workloads.WORKLOADS[name](size))


JOBS = {
    **{name: partial(beside_lavaan, name) for name in workloads.WORKLOADS},
    "five-fit": lambda size: whole_fit(personality(size)),
    "five-print": lambda size: after_fit(personality(size), str),
    "five-ladder": lambda size: ladder(personality(size)),
    "report": lambda size: after_fit(countries(size), report),
    "report-ordered": lambda size: after_fit(countries(size, ordered=True), report),
    "monte-carlo": lambda size: after_fit(countries(size), monte_carlo),
    "monte-carlo-small": lambda size: after_fit(countries(size), monte_carlo_small),
    "monte-carlo-ordered": lambda size: after_fit(countries(size, ordered=True), monte_carlo),
    "plausible-values": plausible_values,
    "many-groups": many_groups,
}
