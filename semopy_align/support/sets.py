"""The same work on each imputed data set, with warnings and errors that name the set."""

import re
import threading
from collections.abc import Callable, Sequence

from joblib import Parallel, delayed

from semopy_align.errors import DataError, EstimationError, Notice, captured, listing, pass_on
from semopy_align.support.progress import stage, until

_DECIMAL = re.compile(r"-?\d+\.\d+(e[-+]\d+)?")


def in_sets(numbers: Sequence[int]) -> str:
    """From positions that start at 0."""
    return f"imputed data set{'s' * (len(numbers) > 1)} {listing(m + 1 for m in numbers)}"


def over_sets[Item, Found](
    work: Callable[[Item], Found],
    items: Sequence[Item],
    n_jobs: int = 1,
) -> list[Found]:
    """Warnings that differ only in their figures are given once. One item is plain data."""
    if len(items) == 1:
        return [work(items[0])]

    abandoned = threading.Event()

    def attempt(item: Item) -> tuple[Found | DataError | EstimationError, list[Notice]]:
        with captured() as notices, until(abandoned):
            try:
                return work(item), notices
            except (DataError, EstimationError) as error:
                return error, notices

    outcomes = map(attempt, items)
    if n_jobs != 1:
        # Threads, as the sets are large and share their arrays.
        threads = Parallel(n_jobs, require="sharedmem", return_as="generator")
        outcomes = threads(map(delayed(attempt), items))
    found: list[Found] = []
    notes: dict[str, tuple[Notice, list[int]]] = {}
    try:
        with stage("Imputed data sets", len(items)) as bar:
            for m, (outcome, set_notices) in enumerate(outcomes):
                for message in set_notices:
                    notes.setdefault(_DECIMAL.sub("", message), (message, []))[1].append(m)
                if isinstance(outcome, DataError | EstimationError):
                    raise type(outcome)(f"In {in_sets([m])}: {outcome}") from outcome
                found.append(outcome)
                bar.advance()
    finally:
        abandoned.set()
        for message, numbers in notes.values():
            some = sorted(set(numbers))
            pass_on(
                [message if len(some) == len(items) else message.after(f"In {in_sets(some)}: ")]
            )
    return found
