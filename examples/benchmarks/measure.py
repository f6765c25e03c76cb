"""CPU time and memory, on one thread."""

import multiprocessing
import os
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def least_seconds(job, runs):
    """The fastest run, as a shared machine only adds time. A first one pays for the imports."""
    times = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(runs + 1):
            start = time.process_time()
            job()
            times.append(time.process_time() - start)
    return min(times[1:])


def peak_megabytes():
    """Of the whole process with its imports and data, or of a process that it has started."""
    unit = 1 if sys.platform == "darwin" else 1024
    each = (resource.getrusage(x) for x in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return max(usage.ru_maxrss for usage in each) * unit / 1e6


def in_new_process(function, *arguments):
    """So that the peak of memory is the function's own."""
    os.environ.update(ONE_THREAD)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
