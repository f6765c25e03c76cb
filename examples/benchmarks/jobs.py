"""The jobs that users wait for, on simulated data. `size` multiplies the number of rows."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path

import moderated
import numpy as np
import peers
import pisa
import workloads
from workloads import Workload, confirmatory, items, population

import semopy_align as sa


@dataclass
class Job:
    """Only `timed` is timed. It takes what `before` returns, which is made anew for each run.

    `peer` takes the number of runs, and gives another program's name and seconds.
    """

    timed: Callable
    before: Callable = lambda: None
    peer: Callable | None = None


def warm_up():
    """The first calls pay for the imports."""
    for workload in (workloads.one_factor(3, 100, 4), workloads.likert(2, 200)):
        str(workload.run())


def whole_fit(workload, peer=None):
    """The estimates, the alignment, standard errors and the invariance tests."""

    def timed(_):
        fit = workload.run()
        return fit.parameters, fit.factor_means, fit.invariance, fit.invariance_summary

    return Job(timed, peer=peer or (workload.lavaan and partial(peers.lavaan, workload)))


def after_fit(workload, step):
    return Job(step, workload.run)


def with_missing_values(data, names, share):
    missing = np.random.default_rng(0).random((len(data), len(names))) < share
    return data.assign(**data[names].mask(missing))


def personality(size, exploratory=False):
    """2,800 people in five groups, five factors and 25 items, of which five load on two."""
    factors = {f"f{k + 1}": items(5 * k + 1, 5 * k + 5) for k in range(5)}
    text = population(factors, 5, thresholds=(-2, -1.2, -0.5, 0.4, 1.4))
    text += "".join(f"\nf{k + 1} =~ 0.3*y{(5 * k + 7) % 25}" for k in range(5))
    sizes = [round(n * size) for n in (1350, 250, 320, 430, 450)]
    data = sa.simulate(text, sizes, seed=0, parameterization="theta")
    data = with_missing_values(data, items(1, 25), 0.007)
    model = (workloads.exploratory if exploratory else confirmatory)(factors)
    return Workload(model, data, {"ordered": True}, {"ordered": True, "missing": "pairwise"})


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
    data = pisa.simulated(max(round(pisa.COUNTRIES * size), 2))
    return Job(lambda _: pisa.fit(data).factor_means)


def many_groups(size):
    workload = workloads.one_factor(5000, round(200 * size), 6)
    return Job(lambda _: str(workload.run()))


MARGINAL = {"ordered": True, "estimator": "MLR"}


def marginal(factors, rows, extra="", thresholds=(-1.5, 0, 1.5)):
    """Two groups under the graded response model, with loadings around 1.5."""
    lines = [
        f"{name} =~ {1.2 + j % 4 / 5}*{item}"
        for name, indicators in factors.items()
        for j, item in enumerate(indicators)
    ]
    cuts = " + ".join(f"{cut}*t{k + 1}" for k, cut in enumerate(thresholds))
    names = dict.fromkeys(y for indicators in factors.values() for y in indicators)
    lines += [f"{' + '.join(names)} | {cuts}", extra]
    return sa.simulate("\n".join(lines), [rows] * 2, seed=0, parameterization="theta", link="logit")


def runs_of(count, length):
    return {f"f{k + 1}": items(k * length + 1, (k + 1) * length) for k in range(count)}


def bi_factor(se, size):
    """We always give standard errors. `se` says whether mirt must, too."""
    factors = {"g": items(1, 25)} | runs_of(5, 5)
    apart = "\n".join(f"{a} ~~ 0*{b}" for a, b in combinations(factors, 2))
    data = marginal(factors, round(500 * size), apart)
    peer = partial(
        peers.mirt, data, model="g = 1-25", specific=[1 + j // 5 for j in range(25)], se=se
    )
    return whole_fit(Workload(f"{confirmatory(factors)}\n{apart}", data, MARGINAL), peer)


def correlated(count, length, size):
    factors = runs_of(count, length)
    together = "\n".join(f"{a} ~~ 0.4*{b}" for a, b in combinations(factors, 2))
    data = marginal(factors, round(500 * size), together)
    lines = [f"f{k + 1} = {k * length + 1}-{(k + 1) * length}" for k in range(count)]
    peer = partial(peers.mirt, data, model="\n".join([*lines, "COV = " + "*".join(factors)]))
    return whole_fit(Workload(confirmatory(factors), data, MARGINAL), peer)


def mixed(missing, size):
    """Two groups of 1,000; three factors; 20 continuous and 4 binary items."""
    factors = {f"f{k + 1}": items(1, 24)[k::3] for k in range(3)}
    data = sa.simulate(population(factors, 2), round(1000 * size), seed=0)
    data = data.assign(**(data[items(21, 24)] > 0).astype(int))
    data = with_missing_values(data, items(1, 24), missing)
    return whole_fit(Workload(confirmatory(factors), data, MARGINAL | {"ordered": items(21, 24)}))


def aligned_moderators(size):
    """5,000 people, 20 items with five categories, and four moderators."""
    model, moderators, y = moderated.simulated(round(5000 * size), 20)
    data = moderators.join(y.apply(np.digitize, bins=[-2, -0.6, 0.8, 2.2]))
    return Job(lambda _: str(model.fit(data, moderators=list(moderators), ordered=True)))


def classical_moderators(size):
    """500 people; the loadings, intercepts and residual variances of 4 items have 2 moderators."""
    model, moderators, y = moderated.simulated(round(500 * size), 4)
    data = moderators[["age", "sex"]].join(y)
    effects = dict.fromkeys(["loadings", "intercepts", "residual_variances"], "age + sex")
    return Job(
        lambda _: model.fit(data, effects=effects, center=False), peer=partial(peers.openmx, data)
    )


def scores(estimator, size):
    """100,000 rows of 20 items with five categories, with standard errors."""
    factors = {"f": items(1, 20)}
    data = marginal(factors, 5000, thresholds=(-2, -0.7, 0.7, 2))
    fit = Workload(
        confirmatory(factors), data[::10], {"ordered": True, "estimator": estimator}
    ).run()
    rows = data.sample(round(100_000 * size), replace=True, random_state=0)
    return Job(lambda _: fit.predict(rows, se=True))


FIRST_FIT = """
import numpy, pandas, semopy_align
y = numpy.random.default_rng(0).normal(size=(600, 5))
data = pandas.DataFrame(y[:, 1:] + y[:, :1], columns=list("abcd")).assign(g=numpy.arange(600) % 3)
semopy_align.ASEM("f =~ a + b + c + d").fit(data, group="g").factor_means
"""


def python_seconds(code):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-P", "-c", code], check=True)
    return time.perf_counter() - start


def first_fit(size):
    """A new process imports the package and fits three groups of 200."""

    def peer(runs):
        return "import semopy", statistics.median(map(python_seconds, ["import semopy"] * runs))

    return Job(lambda _: python_seconds(FIRST_FIT.replace("600", f"{600 * size:.0f}")), peer=peer)


def beside_lavaan(name, size):
    return whole_fit(workloads.WORKLOADS[name](size))


JOBS = {
    **{name: partial(beside_lavaan, name) for name in workloads.WORKLOADS},
    "five-fit": lambda size: whole_fit(personality(size)),
    "five-print": lambda size: after_fit(personality(size), str),
    "five-ladder": lambda size: ladder(personality(size)),
    "exploratory-fit": lambda size: whole_fit(personality(size, True)),
    "exploratory-print": lambda size: after_fit(personality(size, True), str),
    "exploratory-ladder": lambda size: ladder(personality(size, True)),
    "report": lambda size: after_fit(countries(size), report),
    "report-ordered": lambda size: after_fit(countries(size, ordered=True), report),
    "monte-carlo": lambda size: after_fit(countries(size), monte_carlo),
    "monte-carlo-small": lambda size: after_fit(countries(size), monte_carlo_small),
    "monte-carlo-ordered": lambda size: after_fit(countries(size, ordered=True), monte_carlo),
    "plausible-values": plausible_values,
    "many-groups": many_groups,
    "mixed": partial(mixed, 0.0),
    "mixed-missing": partial(mixed, 0.02),
    "bi-factor": partial(bi_factor, False),
    "bi-factor-errors": partial(bi_factor, True),
    "five-marginal": partial(correlated, 5, 5),
    "eight-marginal": partial(correlated, 8, 4),
    "moderated": aligned_moderators,
    "moderated-classical": classical_moderators,
    "scores-wlsmv": partial(scores, "WLSMV"),
    "scores-mlr": partial(scores, "MLR"),
    "first-fit": first_fit,
}
QUICK = ["ess", "likert", "panel", "five-fit", "report", "mixed", "bi-factor", "scores-wlsmv"]
