"""The line of progress: who sees it, what it says, and that it leaves nothing behind."""

import copy
import io
import itertools
import pickle
import sys
import threading

import pytest

import semopy_align as sa
from semopy_align.support import progress
from semopy_align.support.parallel import numbered
from semopy_align.support.progress import Watched, counted, stage, watched
from semopy_align.support.sets import over_sets
from tests.multigroup import ONE, form


class Pipe(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def flush(self):
        with self.changed:
            self.changed.notify_all()

    def shows(self, text):
        with self.changed:
            return self.changed.wait_for(lambda: text in self.getvalue(), timeout=60)


class Terminal(Pipe):
    def isatty(self):
        return True


class Notebook(Pipe):
    pub_thread = None


@pytest.fixture
def stderr(monkeypatch):
    def use(stream):
        monkeypatch.setattr(progress, "_DELAY", 0.0)
        monkeypatch.setattr(progress, "_INTERVAL", 0.005)
        monkeypatch.setattr(sys, "stderr", stream)
        return stream

    return use


def is_watched():
    return isinstance(progress._LINE.get(), progress._Line)


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_nested_stages_share_one_line_which_is_cleared(stderr, kind):
    stream = stderr(kind())
    with watched("Fitting"):
        assert stream.shows("Fitting [")
        for model in counted(range(4), "Models"):
            with watched("An inner call"), stage("Step") as steps:
                steps.advance(7)
                assert model != 2 or stream.shows("| 2/4 [")
                assert stream.shows(", Step 7]")
    *lines, blank, end = stream.getvalue().split("\r")
    assert not end and blank.isspace() and len(blank) == max(map(len, lines))
    assert "\n" not in stream.getvalue() and "inner" not in stream.getvalue()


@pytest.mark.parametrize(
    ("kind", "wanted", "shown"),
    [(Pipe, None, False), (Terminal, False, False), (Notebook, False, False), (Pipe, True, True)],
)
def test_who_sees_it(stderr, kind, wanted, shown):
    stream = stderr(kind())
    with watched("Fitting", wanted), watched("An inner call", True), stage("Groups", 3):
        assert is_watched() == shown
    assert ("Groups" in stream.getvalue()) == bool(stream.getvalue()) == shown


def test_ctrl_c_clears_the_line_and_ends_its_thread(stderr):
    stream = stderr(Terminal())
    with pytest.raises(KeyboardInterrupt), watched("Fitting"):
        for _ in counted(range(3), "Groups"):
            assert stream.shows("Groups")
            raise KeyboardInterrupt
    for thread in threading.enumerate():
        if thread.name == "progress":
            thread.join(60)
            assert not thread.is_alive()
    assert stream.getvalue().endswith(" \r") and not is_watched()


def test_ctrl_c_ends_the_threads_that_work_on_imputed_sets():
    begun, ended = threading.Event(), threading.Event()

    def work(number):
        if not number:
            begun.wait(60)
            raise KeyboardInterrupt
        try:
            for _ in counted(itertools.count(), "Without end"):
                begun.set()
        finally:
            ended.set()

    with pytest.raises(KeyboardInterrupt):
        over_sets(work, [0, 1], n_jobs=2)
    assert ended.wait(60)


def test_repeated_tasks_show_one_bar(stderr):
    stream = stderr(Pipe())
    with watched("Fitting", True):
        assert numbered(lambda _: is_watched(), 3, n_jobs=1, label="Counting") == [False] * 3
    assert "Counting" in stream.getvalue()


def test_follow_ups_are_watched_unless_their_fit_was_silent(stderr):
    class Found(Watched):
        def fit(self, *, progress=None):
            return Found()

        @property
        def table(self):
            return is_watched()

    stderr(Terminal())
    assert Found().fit().table
    assert not Found().fit(progress=False).table
    assert not Found().fit(progress=False).fit().table


@pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")
def test_a_silent_fit_stays_silent(stderr, tmp_path):
    stream = stderr(Terminal())
    fit = sa.ASEM(ONE).fit(form(), group="group", starts=2, progress=False)
    fit.summary(), fit.two_step().summary(), fit.predict(form()), fit.save(tmp_path / "fit.json")
    assert not stream.getvalue()
    for other in (fit.configural, copy.deepcopy(fit), pickle.loads(pickle.dumps(fit))):
        assert other._is_silent
    ladder = sa.invariance_tests(ONE, form(), group="group", progress=False)
    assert ladder.fits["metric"]._is_silent
