"""The error of adaptive integration in marginal ML, on simulated data of 600 rows.

It is how far one Newton step with a much finer rule would move an estimate, in standard errors.
Each figure is the largest over the parameters and the replications.
"""

import argparse
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from workloads import confirmatory, items

import semopy_align as sa
from semopy_align.estimation.marginal.cubature import FINEST

ROWS = 600
# Primary factors, specific factors, items, categories, loading, link.
DESIGNS = {
    "5 factors, 25 items": (5, 0, 25, 5, 1.5, "logit"),
    "8 factors, 32 items": (8, 0, 32, 4, 1.5, "logit"),
    "5 factors, 20 steep binary items": (5, 0, 20, 2, 2.2, "logit"),
    "4 factors, 16 steep probit items": (4, 0, 16, 3, 1.6, "probit"),
    "bi-factor, 20 items": (1, 4, 20, 4, 1.5, "logit"),
    "bi-factor, 20 steep binary items": (1, 4, 20, 2, 2.2, "logit"),
    "two-tier, 20 items": (2, 4, 20, 4, 1.5, "logit"),
}


def fitted(primary, specific, count, categories, loading, link, seed):
    random, names = np.random.default_rng(seed), np.array(items(1, count))
    factors = random.multivariate_normal(np.zeros(primary), 0.4 + 0.6 * np.eye(primary), ROWS)
    factors = np.hstack([factors, 0.8 * random.normal(size=(ROWS, specific))])
    owners = [np.arange(count) * primary // count == k for k in range(primary)]
    owners += [np.arange(count) % specific == k for k in range(specific)]
    y = factors @ (owners * random.uniform(0.8, 1.2, count) * loading)
    y += random.logistic(size=y.shape) if link == "logit" else random.normal(size=y.shape)
    y = y / y.std(axis=0) + random.normal(0, 0.4, count)
    data = pd.DataFrame(np.digitize(y, np.linspace(-2, 2, categories + 1)[1:-1]), columns=names)
    lines = [confirmatory({f"f{k}": names[own] for k, own in enumerate(owners)})]
    lines += [f"f{a} ~~ 0*f{b}" for a, b in combinations(range(len(owners)), 2) if b >= primary]
    options = {"ordered": True, "estimator": "ML", "link": link, "std_lv": True}
    return sa.MultigroupSEM("\n".join(lines)).fit(data, **options)


def errors(fit):
    """Of an estimate, of a standard error relative to its size, and of the log-likelihood."""
    (optimum,) = fit._solution.estimation.optima
    (usual,), (x,) = optimum.objectives, optimum.x
    finer = optimum.estimator.at_level(min(optimum.estimator.level + 2, FINEST)).objective(
        usual.model
    )
    gradient, hessian = finer.derivatives(x, True)
    se, exact = (np.sqrt(np.diag(np.linalg.inv(h))) for h in (usual.information(x), hessian))
    move = np.linalg.solve(hessian, gradient) / exact
    warned = "rough-integration" in set(fit.checks()["code"])
    return (
        np.abs(move).max(),
        np.abs(se / exact - 1).max(),
        abs(finer.value(x) - optimum.value),
        warned,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=5)
    parser.add_argument("--cases", type=int, default=len(DESIGNS), help="the first designs")
    given = parser.parse_args()
    warnings.simplefilter("ignore", sa.AlignWarning)
    print(f"{'':36}{'estimate':>9}{'its SE':>9}{'logl':>9}{'warned':>8}{'failed':>8}")
    for name, design in list(DESIGNS.items())[: given.cases]:
        found = []
        for seed in range(given.replications):
            try:
                found.append(errors(fitted(*design, seed)))
            except sa.AlignError as error:
                print(f"  {error}")
        move, se, logl, _ = np.max(found, axis=0)
        counts = f"{sum(x[3] for x in found):8}{given.replications - len(found):8}"
        print(f"{name:36}{move:9.3f}{se:9.1%}{logl:9.3f}{counts}", flush=True)
