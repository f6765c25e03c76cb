"""Repeated tasks give the same results under each of joblib's backends."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import joblib
import pytest
from pandas.testing import assert_frame_equal

import semopy_align as sa
from semopy_align.support.parallel import repeat
from tests.multigroup import ONE, form

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_multiprocessing_runs_a_closure_in_order(n_jobs):
    def run(n_jobs):
        return repeat(lambda rng: rng.random(), 70, seed=1, n_jobs=n_jobs, label="")

    wanted = run(1)
    with joblib.parallel_config(backend="multiprocessing"):
        assert run(n_jobs) == wanted


@pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")
def test_multiprocessing_gives_the_same_bootstrap_and_monte_carlo():
    def run(n_jobs):
        model, options = sa.ASEM(ONE), {"group": "group", "starts": 2}
        resampled = model.fit(form(), se="bootstrap", bootstrap=20, n_jobs=n_jobs, **options)
        study = model.fit(form(), **options).monte_carlo(replications=4, n_jobs=n_jobs)
        return resampled.parameters, study.parameters

    wanted = run(1)
    with joblib.parallel_config(backend="multiprocessing"):
        for found, table in zip(run(2), wanted):
            assert_frame_equal(found, table, check_exact=True)


@pytest.mark.skipif(os.name != "posix", reason="signals")
def test_workers_end_with_a_parent_that_is_terminated():
    code = """
import time
from semopy_align.support.parallel import numbered
def task(_):
    print("working", flush=True)
    time.sleep(600)
numbered(task, 2, n_jobs=2, label="")
"""
    command = [sys.executable, "-c", code]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as parent:
        try:
            assert parent.stdout.readline().startswith(b"working")
            parent.terminate()
            # The pipe stays open for as long as any worker lives.
            parent.communicate(timeout=60)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(parent.pid, signal.SIGKILL)
    assert parent.returncode == -signal.SIGTERM
