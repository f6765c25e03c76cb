"""Repeat a random task, with the same results in one process, in several or on a cluster."""

import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from functools import cached_property, partial

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
from joblib.parallel import LokyBackend, get_active_backend
from threadpoolctl import ThreadpoolController

from semopy_align.support.progress import silence, stage

type Task[Result] = Callable[[np.random.Generator], Result]

# A task is sent once for each batch, with its data.
_LARGEST_BATCH = 25
# NumPy's and semopy's warning filters belong to the process, so a worker's threads take turns.
_TURN = threading.Lock()
_INSIDE: ContextVar[bool] = ContextVar("inside a repeated task", default=False)


class _OneBlasThread:
    """Our matrices are too small to share out: more threads are slower, and change the last digits.

    The limit belongs to the process, so the last of several threads to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


def repeat[Result](
    task: Task[Result], count: int, *, seed: int, n_jobs: int, label: str
) -> list[Result]:
    """The results of `count` runs, in order. Run i has a generator made from `seed` and i alone."""
    seeded = partial(_seeded, task, seed)
    return numbered(seeded, count, n_jobs=n_jobs, label=label)


def numbered[Result](
    task: Callable[[int], Result], count: int, *, n_jobs: int, label: str
) -> list[Result]:
    """The results of the task for 0, 1, ..., in order."""
    if _INSIDE.get():
        return [task(i) for i in range(count)]
    workers = max(effective_n_jobs(n_jobs), 1)
    size = min(max(count // (16 * workers), 1), _LARGEST_BATCH) if workers > 1 else 1
    batches = [range(start, min(start + size, count)) for start in range(0, count, size)]
    # The backend "multiprocessing" returns all its results at once, so it gets them in rounds to
    # show progress. Nor can it send a closure by itself.
    backend = get_active_backend()[0]
    streams = backend.supports_return_generator
    step = max(len(batches), 1) if streams else 4 * workers
    sent = task if streams else wrap_non_picklable_objects(task, keep_wrapper=False)
    # These workers wait for further tasks, even after this process was killed.
    watch = {"initializer": _end_with, "initargs": (os.getpid(),)}
    results: list[Result] = []
    with (
        stage(label, count) as bar,
        Parallel(
            n_jobs=n_jobs,
            return_as="generator" if streams else "list",
            batch_size=1,
            **(watch if isinstance(backend, LokyBackend) else {}),
        ) as parallel,
    ):
        for first in range(0, len(batches), step):
            this_round = batches[first : first + step]
            for batch in parallel(delayed(_run_batch)(sent, runs) for runs in this_round):
                results += batch
                bar.advance(len(batch))
    return results


def _end_with(parent: int) -> None:
    """Have a worker process end once its parent has."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # On Windows a process keeps its parent's id, and may be started through a launcher.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _seeded[Result](task: Task[Result], seed: int, i: int) -> Result:
    return task(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(i,))))


def _run_batch[Result](task: Callable[[int], Result], runs: range) -> list[Result]:
    with _TURN, one_blas_thread, silence():
        token = _INSIDE.set(True)
        try:
            return [task(i) for i in runs]
        finally:
            _INSIDE.reset(token)


def tally(reasons: Iterable[str], most: int = 3) -> str:
    """The commonest reasons with their counts, as sentences."""
    counts = Counter(reason.rstrip(".") for reason in reasons).most_common()
    parts = [f"{reason} ({count}x)." for reason, count in counts[:most]]
    if rest := sum(count for _, count in counts[most:]):
        parts.append(f"Other reasons ({rest}x).")
    return " ".join(parts)
