"""Other programs on the same data. Each gives its name and its seconds, or NaN if it is absent."""

import json
import math
import shutil
import subprocess
import tempfile
from pathlib import Path


def in_r(script, package, data, **job):
    """The script gets a file with the job, and prints its seconds."""
    check = ["Rscript", "-e", f"library({package}); library(jsonlite)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        return math.nan
    with tempfile.TemporaryDirectory() as folder:
        rows, path = Path(folder, "data.csv"), Path(folder, "job.json")
        data.to_csv(rows, index=False)
        path.write_text(json.dumps(job | {"data": str(rows)}))
        return float(subprocess.check_output(["Rscript", Path(__file__).with_name(script), path]))


def lavaan(workload, runs):
    """The configural fits alone. Beyond 60 groups, or those that the workload names, the time is
    scaled up."""
    groups = workload.data["group"].nunique()
    timed = workload.lavaan_groups or min(groups, 60)
    data, runs = workload.data.query(f"group <= {timed}"), 1 if workload.lavaan_groups else runs
    job = {"model": workload.model, "options": workload.lavaan, "runs": min(runs, 3)}
    return "lavaan", in_r("lavaan_loop.R", "lavaan", data, **job) * groups / timed


def mirt(data, runs, **job):
    """The configural fits alone, once, with mirt's defaults. These give no standard errors."""
    return "mirt", in_r("mirt_groups.R", "mirt", data, **job)


def openmx(data, runs):
    return "OpenMx", in_r("openmx_moderators.R", "OpenMx", data)
