"""One line that shows the progress of a public call, at a terminal or in a notebook.

Public calls are `watched`. Code at any depth then names its work with `stage` or `counted`, and
takes no argument for it. The line has a bar for the outermost stage that is counted, and names the
innermost one. A thread draws it, so its clock also runs while no stage advances.
"""

import inspect
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, cast

import numpy as np

_DELAY, _INTERVAL = 1.0, 0.2  # seconds
_LABELS = {
    "fit": "Fitting",
    "fit_site": "Fitting",
    "summary": "Checking the results",
    "__repr__": "Checking the results",
    "_repr_html_": "Checking the results",
    "report": "Writing the report",
    "export": "Writing the tables",
    "save": "Saving",
    "predict": "Scoring",
    "plausible_values": "Drawing plausible values",
    "invariance_tests": "Testing invariance",
    "align": "Aligning",
    "load": "Loading",
}


@dataclass(eq=False)
class Stage:
    """A part of the work. Without a `total`, any steps are counted but there is no bar."""

    label: str
    total: int | None = None
    done: int = 0
    start: float = field(default_factory=time.monotonic)

    def advance(self, steps: int = 1) -> None:
        self.done += steps

    def __str__(self) -> str:
        if self.total:
            return f"{self.label} {self.done}/{self.total}"
        return f"{self.label} {self.done}" if self.done else self.label


class _Line:
    """With `at_once`, each bar is drawn as it begins. Otherwise quick work shows nothing."""

    def __init__(self, label: str, at_once: bool) -> None:
        self.stages, self._at_once, self._seen = [Stage(label)], at_once, set[str]()
        self._stream, self._width = sys.stderr, 0
        self._lock, self._ended = threading.Lock(), threading.Event()

    def begin(self, stage: Stage) -> None:
        self.stages.append(stage)
        if self._at_once and stage.total is not None and stage.label not in self._seen:
            self._seen.add(stage.label)
            self._draw()

    def keep_drawing(self) -> None:
        wait = _INTERVAL if self._at_once else _DELAY
        while not self._ended.wait(wait):
            self._draw()
            wait = _INTERVAL

    def end(self) -> None:
        self._ended.set()
        with self._lock:
            if self._width:
                self._write(f"\r{' ' * self._width}\r")

    def _draw(self) -> None:
        text = _text(self.stages.copy(), self._columns() - 1)
        with self._lock:
            if not self._ended.is_set():
                self._width = max(self._width, len(text))
                self._write(f"\r{text.ljust(self._width)}")

    def _columns(self) -> int:
        with suppress(OSError, ValueError, AttributeError):
            return min(os.get_terminal_size(self._stream.fileno()).columns or 80, 100)
        return 80

    def _write(self, text: str) -> None:
        # A terminal that was closed must not cost the result.
        with suppress(OSError, ValueError):
            self._stream.write(text)
            self._stream.flush()


def _text(stages: list[Stage], width: int) -> str:
    from tqdm import tqdm

    bar = next((x for x in stages if (x.total or 0) > 1), stages[0])
    detail = "" if stages[-1] is bar else str(stages[-1])
    seconds = time.monotonic() - bar.start
    form = "{desc} [{elapsed}{postfix}]"
    if bar.total:
        form = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}{postfix}]"
    return tqdm.format_meter(
        bar.done, bar.total, seconds, width, bar.label, True, bar_format=form, postfix=detail
    )


# False inside work that is to show nothing; None outside all public calls.
_LINE: ContextVar[_Line | bool | None] = ContextVar("progress", default=None)
_ABANDONED: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


@contextmanager
def _under(line: _Line | bool) -> Iterator[None]:
    token = _LINE.set(line)
    try:
        yield
    finally:
        _LINE.reset(token)


def silence() -> AbstractContextManager[None]:
    """Nothing inside shows progress."""
    return _under(False)


@contextmanager
def watched(label: str, progress: bool | None = None) -> Iterator[None]:
    """Show the progress of what is inside. Of nested calls, the outermost decides."""
    if _LINE.get() is not None:
        yield
    elif sys.stderr is None or not (_has_viewer() if progress is None else progress):
        with silence():
            yield
    else:
        line = _Line(label, at_once=bool(progress))
        try:
            threading.Thread(target=line.keep_drawing, name="progress", daemon=True).start()
            with _under(line):
                yield
        finally:
            line.end()


def _has_viewer() -> bool:
    with suppress(ValueError, AttributeError):  # a stream that is closed, or only writes
        return hasattr(sys.stderr, "pub_thread") or sys.stderr.isatty()  # the first is Jupyter's
    return False


@contextmanager
def stage(label: str, total: int | None = None) -> Iterator[Stage]:
    """Name the work inside. Call `advance()` on the stage after each of its `total` steps."""
    line, begun = _LINE.get(), Stage(label, total)
    if not isinstance(line, _Line):
        yield begun
        return
    line.begin(begun)
    try:
        yield begun
    finally:
        line.stages.remove(begun)


def counted[Item](items: Iterable[Item], label: str) -> Iterator[Item]:
    """The items of a loop, as a stage. If they have a length, the stage has a bar."""
    abandoned = _ABANDONED.get()
    with stage(label, len(items) if isinstance(items, Sized) else None) as loop:
        for item in items:
            if abandoned and abandoned.is_set():
                raise KeyboardInterrupt
            yield item
            loop.advance()


def iterations(most: int, label: str) -> Iterator[int]:
    """As `range`, for a search that usually ends long before `most`, and so has no bar."""
    return counted(iter(range(most)), label)


@contextmanager
def until(abandoned: threading.Event) -> Iterator[None]:
    """Ctrl-C reaches the main thread only. In another, counted loops end once the event is set."""
    token = _ABANDONED.set(abandoned)
    try:
        yield
    finally:
        _ABANDONED.reset(token)


def shows_progress[Function: Callable[..., Any]](function: Function) -> Function:
    """Watch a public call, as its `progress=` says. A result inherits `progress=False`."""
    label = _LABELS.get(function.__name__, f"Working on {function.__name__}()")

    @wraps(function)
    def door(*args: Any, **given: Any) -> Any:
        # Any other value is refused by the call itself.
        wanted = given.get("progress")
        progress = bool(wanted) if isinstance(wanted, int | np.bool_) else None
        if progress is None and args and isinstance(args[0], Watched) and args[0]._is_silent:
            progress = False
        with watched(label, progress):
            result = function(*args, **given)
        if progress is False:
            for part in result.values() if isinstance(result, dict) else [result]:
                if isinstance(part, Watched):
                    vars(part)["_is_silent"] = True
        return result

    return cast(Function, door)


class Watched:
    """All public methods and properties of a subclass show progress, as any may start work."""

    _is_silent = False

    def __init_subclass__(cls) -> None:
        for name, member in list(vars(cls).items()):
            if name.startswith("_") and name not in _LABELS:
                continue
            if isinstance(member, property) and member.fget:
                setattr(cls, name, member.getter(shows_progress(member.fget)))
            elif isinstance(member, cached_property):
                member.func = shows_progress(member.func)
            elif inspect.isfunction(member):
                setattr(cls, name, shows_progress(member))
