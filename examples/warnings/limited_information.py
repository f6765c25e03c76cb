"""How often C2 rejects at 5% with missing answers, survey designs and covariates.

Two simulated groups of 500 answer six items with four categories. The model is true in all
conditions but the last two.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import semopy_align as sa

ITEMS, ROWS = [f"y{j + 1}" for j in range(6)], 1000
MODEL = "f =~ " + " + ".join(ITEMS)
EQUAL = {"group_equal": ["loadings", "thresholds"]}


def simulated(random, clustered=0.0, slope=0.0, direct=0.0, doublet=0.0):
    """Each of 50 schools has people from both groups."""
    group, school = np.arange(ROWS) % 2, np.arange(ROWS) // 20
    x1, x2 = random.normal(size=ROWS), 1.0 * (random.random(ROWS) < 0.3)
    factor = 0.3 * group + slope * (x1 + x2) + random.normal(size=ROWS)
    residuals = random.logistic(size=(6, ROWS))
    if clustered:
        # Whole schools share some residuals, which leaves each person's distribution as it was.
        shared = random.random((6, ROWS)) < clustered
        residuals = np.where(shared, random.logistic(size=(6, 50))[:, school], residuals)
    y = np.linspace(1.2, 2.2, 6)[:, None] * factor + residuals
    y[0] += direct * x1
    y[:2] += doublet * random.normal(size=ROWS)
    data = pd.DataFrame(np.digitize(y.T, [-1.5, 0, 1.5]), columns=ITEMS, dtype=float)
    return data.assign(group=group, school=school, x1=x1, x2=x2)


def without(data, missing):
    return data.assign(**data[ITEMS].mask(missing))


def by_chance(random):
    return without(simulated(random), random.random((ROWS, 6)) < 0.2)


def booklets(random):
    return without(simulated(random), np.arange(ROWS)[:, None] % 3 == np.arange(6) // 2)


def after_low_answers(random):
    data = simulated(random)
    skips = (data[["y1"]].to_numpy() < 2) & (random.random((ROWS, 6)) < 0.3)
    return without(data, skips & (np.arange(6) > 0))


def informative_weights(random):
    data = pd.concat([simulated(random), simulated(random)])
    chance = np.where(data["y1"] + data["y2"] > 3, 0.8, 0.3)
    return data.assign(weight=1 / chance)[random.random(len(data)) < chance]


SCHOOLS, COVARIATES = {"cluster": "school", "nest": False}, MODEL + "\nf ~ x1 + x2"
CONDITIONS = {
    "20% missing completely at random": (by_chance, MODEL, {}),
    "three booklets, equal items": (booklets, MODEL, EQUAL),
    "informative weights": (informative_weights, MODEL, {"sampling_weights": "weight"}),
    "50 clusters, equal items": (lambda r: simulated(r, clustered=0.4), MODEL, SCHOOLS | EQUAL),
    "two covariates": (lambda r: simulated(r, slope=0.7), COVARIATES, {}),
    "missing after a low answer": (after_low_answers, MODEL, {}),
    "an omitted direct effect": (lambda r: simulated(r, slope=0.7, direct=0.5), COVARIATES, {}),
    "a doublet, 50 clusters": (lambda r: simulated(r, 0.4, doublet=1.2), MODEL, SCHOOLS),
}


def replication(draw, model, options, seed):
    data = draw(np.random.default_rng(seed))
    fit = sa.MultigroupSEM(model).fit(data, group="group", ordered=True, estimator="MLR", **options)
    measures, warned = fit.fit_measures, fit.checks()["code"].isin(["model-fit", "group-fit"]).any()
    return measures["pvalue.c2"] < 0.05, measures["c2"] / measures["df.c2"], warned


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    seeds = range(parser.parse_args().replications)
    warnings.simplefilter("ignore", sa.AlignWarning)
    print(f"{'':36}{'rejects':>8}{'C2 / df':>9}{'warning':>9}")
    for name, condition in CONDITIONS.items():
        rejects, ratio, warned = np.mean([replication(*condition, seed) for seed in seeds], axis=0)
        print(f"{name:36}{rejects:8.3f}{ratio:9.2f}{warned:9.3f}", flush=True)
