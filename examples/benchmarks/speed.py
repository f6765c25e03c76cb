"""The median wall time and the peak memory of each job, beside its peer.

python examples/benchmarks/speed.py [JOB ...] [--runs 5] [--sizes 1 10] [--before FOLDER]

Each job runs on one thread in a process of its own. It is repeated `--runs` times, or until it has
taken half a minute. With `--runs 1` and no names, only the quick jobs run. `--before` also times
the package in another checkout. Peers are timed at size 1.
"""

import argparse
import math
import multiprocessing
import os
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

from measure import ONE_THREAD, peak_megabytes

ENOUGH = 30  # seconds


def ours(name, size, runs, checkout=None):
    if checkout:
        sys.path.insert(0, checkout)
        os.environ["PYTHONPATH"] = checkout
    import jobs

    warnings.simplefilter("ignore")
    try:
        job, times = jobs.JOBS[name](size), []
        jobs.warm_up()
        while len(times) < runs and sum(times) < ENOUGH:
            state, start = job.before(), time.perf_counter()
            job.timed(state)
            times.append(time.perf_counter() - start)
    except jobs.sa.AlignError, AttributeError:  # an earlier version may lack the feature
        if not checkout:
            raise
        return math.nan, math.nan, 0
    return statistics.median(times), peak_megabytes(), len(times)


def peer(name, runs):
    import jobs

    warnings.simplefilter("ignore")
    job = jobs.JOBS[name](1)
    return job.peer(runs) if job.peer else ("", math.nan)


def apart(function, *arguments):
    """The processes come from one that has imported semopy, which saves seconds each."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["semopy"])
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *arguments).result()


if __name__ == "__main__":
    os.environ.update(ONE_THREAD)
    from jobs import JOBS, QUICK

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=", ".join(JOBS))
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--sizes", type=float, nargs="+", default=[1])
    parser.add_argument("--before", type=os.path.abspath)
    parser.add_argument("--no-lavaan", action="store_true", help="leave out all peers")
    given = parser.parse_args()
    print(f"{'job':22}{'size':>5}{'runs':>5}{'seconds':>9}{'MB':>7}")
    for name in given.jobs or (QUICK if given.runs == 1 else JOBS):
        for size in given.sizes:
            seconds, megabytes, runs = apart(ours, name, size, given.runs)
            line = f"{name:22}{size:5g}{runs:5}{seconds:9.3f}{megabytes:7.0f}"
            others = []
            if size == 1 and given.before:
                earlier, megabytes, _ = apart(ours, name, size, given.runs, given.before)
                others.append((f"before ({megabytes:.0f} MB)", earlier))
            if size == 1 and not given.no_lavaan:
                others.append(apart(peer, name, given.runs))
            for label, theirs in others:
                if not math.isnan(theirs):
                    line += f"   {label} {theirs:.3f} s, {theirs / seconds:.1f} times"
            print(line, flush=True)
