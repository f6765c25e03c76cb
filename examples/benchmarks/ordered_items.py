"""CPU time of fits to simulated ordered items, and the error of the lattice.

The error is the change when the lattice's step shrinks by a quarter and its reach grows.
Run with OPENBLAS_NUM_THREADS=1; add --long for the slow designs.
"""

import sys
import time
from unittest import mock

import numpy as np

import semopy_align as sa
from semopy_align.estimation.marginal import lattice

FINER = {
    "_STEP": tuple(0.75 * step for step in lattice._STEP),
    "_REACH": tuple(1.1 * reach for reach in lattice._REACH),
    "_NEGLIGIBLE": tuple(share / 100 for share in lattice._NEGLIGIBLE),
    "_MOST_NODES": 500_000,
}
# estimator, link, groups, factors, items of each, loading
QUICK = [("WLSMV", "probit", 20, 1, 12, 1), ("MLR", "logit", 20, 1, 12, 1.7)]
LONG = [
    ("MLR", "probit", 2, 1, 60, 3),
    ("MLR", "logit", 2, 2, 6, 1.7),
    ("MLR", "logit", 2, 3, 5, 1.7),
]


def run(estimator, link, groups, factors, items, loading):
    names = [[f"y{f}_{j}" for j in range(items)] for f in range(factors)]
    model = [f"f{f} =~ {' + '.join(own)}" for f, own in enumerate(names)]
    population = [f"f{f} ~~ 0.5*f{h}" for f in range(factors) for h in range(f)]
    for f, own in enumerate(names):
        for name, middle in zip(own, np.linspace(-0.7, 0.7, items)):
            cuts = " + ".join(f"{loading * (middle + k - 2):.2f}*t{k}" for k in (1, 2, 3))
            population += [f"f{f} =~ {loading}*{name}", f"{name} | {cuts}"]
    data = sa.simulate(
        "\n".join(population), n=[1000] * groups, seed=0, parameterization="theta", link=link
    )

    def fit():
        options = {"group": "group", "ordered": True, "estimator": estimator, "link": link}
        return sa.ASEM("\n".join(model)).fit(data, **options).configural

    start = time.process_time()
    usual = fit()
    line = f"{time.process_time() - start:.1f} s"
    if estimator == "MLR":
        with mock.patch.multiple(lattice, **FINER):
            finer = fit()
        logl = abs(usual.fit_measures["logl"] - finer.fit_measures["logl"])
        est, se = (usual.parameters[["est", "se"]] - finer.parameters[["est", "se"]]).abs().max()
        line += f", change of logl {logl:.0e}, estimates {est:.0e}, errors {se:.0e}"
    return line


if __name__ == "__main__":
    run("WLSMV", "probit", 2, 1, 4, 1)  # pays for the imports
    for design in QUICK + LONG * ("--long" in sys.argv):
        print(*design, "->", run(*design), flush=True)
