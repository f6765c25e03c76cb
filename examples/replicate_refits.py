"""When do linearized replicate standard errors differ from refitted ones, and which are right?

Simulated: three groups, each of 30 schools in 15 zones, with the 16 replicates of Fay's method or
of balanced repeated replication. The true standard deviations come from ten times as many samples.
`warned` is the share of fits with the warning `replicate-refits`.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

import semopy_align as sa

MODEL = sa.ASEM("f =~ y1 + y2 + y3 + y4")
HALVES = np.repeat(hadamard(16)[1:], 2, axis=0) * np.tile([1, -1], 15)[:, None]
SPREAD = {"brr": 1.0, "fay": 0.5}


def sample(size, random):
    group, school = np.repeat([0, 1, 2], size), np.tile(np.arange(size) % 30, 3)
    factor = 0.3 * group + 0.4 * random.normal(size=(3, 30))[group, school]
    factor += random.normal(size=3 * size)
    items = factor[:, None] * [0.8, 0.7, 0.6, 0.5] + 0.6 * random.normal(size=(3 * size, 4))
    return pd.DataFrame(items, columns=["y1", "y2", "y3", "y4"]).assign(group=group, school=school)


def aligned(data, **options):
    return MODEL.fit(data, group="group", starts=2, progress=False, **options)


def standard_errors(data, method):
    """(2, parameters): linearized and refitted; and whether the first fit warned."""
    weights = pd.DataFrame(1 + SPREAD[method] * HALVES[data["school"]]).add_prefix("r")
    design = {"replicate_weights": "r*", "replicate_method": method}
    fits = [aligned(data.join(weights), **design, se=se) for se in ("delta", "replicate")]
    return [fit.parameters["se"] for fit in fits], "replicate-refits" in set(fits[0].checks().code)


def study(size, replications, random):
    fits = (aligned(sample(size, random), se="none") for _ in range(10 * replications))
    sd = np.std([fit.parameters["est"] for fit in fits], axis=0, ddof=1)
    is_free = sd > 1e-8
    for method in SPREAD:
        each = [standard_errors(sample(size, random), method) for _ in range(replications)]
        found, warned = map(np.array, zip(*each))
        linearized, refitted = found[..., is_free].swapaxes(0, 1)
        differences = np.abs(linearized / refitted - 1)
        yield {
            "rows a group": size,
            "method": method,
            "median difference": np.median(differences),
            "largest in a fit": np.median(differences.max(axis=1)),
            "fits above 15%": np.mean(differences.max(axis=1) > 0.15),
            "warned": warned.mean(),
            "linearized / true": np.mean(linearized / sd[is_free]),
            "refitted / true": np.mean(refitted / sd[is_free]),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=15)
    count, generator = parser.parse_args().replications, np.random.default_rng(1)
    warnings.simplefilter("ignore", sa.AlignWarning)
    rows = [row for size in (150, 400, 1500) for row in study(size, count, generator)]
    print(pd.DataFrame(rows).round(3).to_string(index=False))
