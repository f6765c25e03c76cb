"""Marginal ML with three factors, beside mirt: 4 simulated groups of 500, 9 four-category items.

Ours is the whole job; mirt's is `multipleGroup` without standard errors. The error is the largest
in a configural loading or threshold, against a much finer lattice. Times are CPU seconds on one
thread. With --runs 1, mirt has only its default accuracy, and is timed on two groups.

python examples/benchmarks/marginal_ml.py [--runs 5] [--no-lavaan]
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from measure import ONE_THREAD
from workloads import confirmatory, items, population

import semopy_align as sa
from semopy_align.estimation.marginal import lattice

FACTORS = {"f1": items(1, 3), "f2": items(4, 6), "f3": items(7, 9)}
MIRT_MODEL = "f1 = 1-3\nf2 = 4-6\nf3 = 7-9\nCOV = f1*f2*f3"
# Nodes for each factor, and the tolerance of the EM algorithm. The first are mirt's defaults.
MIRT_SETTINGS = [(15, 1e-4), (21, 1e-5)]
FINER = {
    "_STEP": tuple(0.75 * step for step in lattice._STEP),
    "_REACH": tuple(1.1 * reach for reach in lattice._REACH),
    "_NEGLIGIBLE": tuple(share / 1000 for share in lattice._NEGLIGIBLE),
}


def whole_job(data):
    """CPU seconds, and (groups, items, 4) the configural loadings and thresholds."""
    start = time.process_time()
    fit = sa.ASEM(confirmatory(FACTORS)).fit(data, group="group", ordered=True, estimator="MLR")
    _ = fit.parameters, fit.factor_means, fit.invariance, fit.fit_measures
    seconds, table = time.process_time() - start, fit.configural.parameters
    parts = (table.loc[table["op"] == op, "est"].to_numpy() for op in ("=~", "|"))
    return seconds, np.dstack([part.reshape(data["group"].nunique(), 9, -1) for part in parts])


def has_mirt():
    check = ["Rscript", "-e", "library(mirt); library(jsonlite)"]
    return shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode


def mirt(data, nodes, tolerance):
    with tempfile.TemporaryDirectory() as folder:
        rows, job = Path(folder, "data.csv"), Path(folder, "job.json")
        data.to_csv(rows, index=False)
        given = {"data": str(rows), "items": items(1, 9), "model": MIRT_MODEL}
        job.write_text(json.dumps(given | {"nodes": nodes, "tolerance": tolerance}))
        command = ["Rscript", Path(__file__).with_name("mirt_groups.R"), job]
        printed = subprocess.check_output(command, env=os.environ | ONE_THREAD)
    found = json.loads(printed)
    return found["seconds"], np.array(found["estimates"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--no-lavaan", action="store_true", help="leave out R")
    arguments = parser.parse_args()
    text = population(FACTORS, 4, thresholds=(-1.2, 0, 1.2))
    data = sa.simulate(text, 500, seed=0, parameterization="theta")
    with mock.patch.multiple(lattice, **FINER):
        exact = whole_job(data)[1]  # also pays for the imports
    runs = [whole_job(data) for _ in range(arguments.runs)]
    ours = statistics.median(seconds for seconds, _ in runs)
    print(f"{'':34}{'seconds':>8}{'ratio':>7}{'error':>8}")
    print(f"{'ours':34}{ours:8.2f}{'':7}{np.abs(runs[0][1] - exact).max():8.0e}", flush=True)
    if not arguments.no_lavaan and has_mirt():
        groups = 2 if arguments.runs == 1 else 4
        for nodes, tolerance in MIRT_SETTINGS[: 1 if arguments.runs == 1 else None]:
            seconds, estimates = mirt(data[data["group"] <= groups], nodes, tolerance)
            seconds, error = seconds * 4 / groups, np.abs(estimates - exact[:groups]).max()
            name = f"mirt, {nodes} nodes, tolerance {tolerance:.0e}"
            print(f"{name:34}{seconds:8.2f}{seconds / ours:7.1f}{error:8.0e}", flush=True)
