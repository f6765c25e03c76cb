"""Does long work show its progress, and does Ctrl-C stop it cleanly? For Linux and macOS.

    python examples/benchmarks/interrupts.py [--cases 2] [--only bayes ladder]

Each job runs on simulated data in a child process at a pseudo-terminal, and is repeated until
Ctrl-C is typed there. The columns are:

    shown     seconds until the line of progress appeared; nan if one run is too quick for it
    stopped   seconds from Ctrl-C until the call raised KeyboardInterrupt
    deaf      the longest stretch of CPU seconds, until then, in which Ctrl-C would have had to wait
    workers   worker processes that were still alive a second later, while the child lived on
    clean     no traceback was printed, and the folder holds only the older file, unchanged
"""

import argparse
import os
import pty
import select
import signal
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from functools import partial
from pathlib import Path

import jobs
import numpy as np
import pandas as pd
import workloads

import semopy_align as sa
from semopy_align.cli import main as command_line

OLDER = b"an older file"
ROW = "{:17}{:>6}{:>9}{:>6}{:>9}{:>7}  {}"


def fit(workload, **options):
    model = sa.ASEM(workload.model)
    return partial(model.fit, workload.data, group="group", **workload.options | options)


def follow_up(workload, name, *arguments, copies=0, **options):
    rows = [pd.concat([workload.data] * copies)] if copies else []
    return partial(getattr(workload.run(), name), *rows, *arguments, **options)


def with_workers(work):
    """Workers take seconds to start, and then wait for further tasks."""
    fit(FEW(), se="bootstrap", bootstrap=40, n_jobs=2)()
    return work


def moderated(_):
    data = workloads.likert(4, 5000)
    rows = data.data.assign(age=np.random.default_rng(0).normal(size=len(data.data)))
    return partial(sa.MNLFA(data.model).fit, rows, moderators="age + C(group)", ordered=True)


def imputed(_):
    data = jobs.personality(4)
    sets = [data.data.fillna(k % 3 + 1) for k in range(10)]
    return partial(sa.ASEM(data.model).fit, sets, group="group", ordered=True, n_jobs=2)


def ladder(_):
    data = jobs.personality(1)
    return partial(sa.invariance_tests, data.model, data.data, group="group", ordered=True)


def shell(old):
    data = workloads.likert(10, 500)
    words = ["--model", data.model, "--group", "group", "--ordered", "--se", "bootstrap"]
    data.data.to_csv(source := old.parents[1] / "data.csv", index=False)

    def run():
        if command_line(["fit", str(source), *words, "--report", f"{old}.html"]) == 130:
            raise KeyboardInterrupt

    return run


# Each takes the older file's name without its suffix, and returns the call to interrupt.
FEW = partial(workloads.one_factor, 10, 500, 6)
CASES = {
    "bootstrap": lambda _: fit(FEW(), se="bootstrap", bootstrap=100_000),
    "bayes": lambda _: fit(FEW(), estimator="Bayes", draws=20_000),
    "two-workers": lambda _: with_workers(fit(FEW(), se="bootstrap", bootstrap=100_000, n_jobs=2)),
    "idle-workers": lambda _: with_workers(fit(FEW(), estimator="Bayes", draws=20_000, n_jobs=2)),
    "starting-workers": lambda _: follow_up(FEW(), "monte_carlo", replications=10_000, n_jobs=2),
    "imputed": imputed,
    "many-groups": lambda _: fit(workloads.one_factor(3000, 100, 6)),
    "starts": lambda _: fit(workloads.one_factor(100, 100, 10), starts=1000, epsilon=1e-4),
    "marginal-ml": lambda _: fit(workloads.likert(4, 20_000), estimator="ML"),
    "moderators": moderated,
    "ladder": ladder,
    "adaptive": lambda _: follow_up(workloads.one_factor(100, 200, 10), "adaptive"),
    "sensitivity": lambda _: follow_up(workloads.one_factor(300, 100, 20), "sensitivity"),
    "scores": lambda _: follow_up(workloads.likert(5), "predict", copies=200),
    "plausible-values": lambda _: follow_up(workloads.likert(5), "plausible_values", copies=20),
    "report": lambda old: follow_up(jobs.countries(0.3), "report", f"{old}.html"),
    "export": lambda old: follow_up(workloads.one_factor(150, 100, 10), "export", f"{old}.xlsx"),
    "save": lambda old: follow_up(workloads.one_factor(500, 100, 10), "save", f"{old}.json"),
    "command-line": shell,
}


def child(case, old):
    """Says START and STOP at the terminal, and then lives on as a notebook's kernel would."""
    warnings.simplefilter("ignore", sa.AlignWarning)
    work, ticks = CASES[case](old), [time.process_time()]
    # Python handles this signal just where it would handle Ctrl-C.
    signal.signal(signal.SIGPROF, lambda *_: ticks.append(time.process_time()))
    signal.setitimer(signal.ITIMER_PROF, 0.02, 0.02)
    try:
        print("START", flush=True)
        while True:
            work()
            for path in old.parent.glob("old.*"):
                path.write_bytes(OLDER)
    except KeyboardInterrupt:
        signal.setitimer(signal.ITIMER_PROF, 0)
        print(f"STOP {np.diff(ticks).max(initial=0):.2f} END", flush=True)
    time.sleep(60)


class Terminal:
    def __init__(self, descriptor):
        self.descriptor, self.text = descriptor, ""

    def wait_for(self, word, seconds):
        """How long it took for the word to appear; NaN if it did not."""
        start = time.monotonic()
        while word not in self.text:
            left = start + seconds - time.monotonic()
            if left <= 0 or not select.select([self.descriptor], [], [], left)[0]:
                return np.nan
            try:
                self.text += os.read(self.descriptor, 4096).decode(errors="replace")
            except OSError:
                raise SystemExit(f"The child process has ended:\n{self.text}") from None
        return time.monotonic() - start


def workers_of(parent):
    listed = subprocess.check_output(["ps", "-Aww", "-o", "ppid=,args="], text=True).splitlines()
    return sum(line.split()[0] == str(parent) and "LokyProcess" in line for line in listed)


def trial(case, folder, seconds):
    (old := folder / "results" / "old").parent.mkdir()
    files = {old.with_suffix(x): OLDER for x in (".html", ".xlsx", ".json")}
    for path in files:
        path.write_bytes(OLDER)
    pid, descriptor = pty.fork()
    if not pid:
        try:
            # Whatever they were in the parent, which may write to a pipe.
            sys.stdout = sys.stderr = open(2, "w", encoding="utf-8")  # noqa: SIM115
            signal.signal(signal.SIGINT, signal.default_int_handler)
            child(case, old)
        except BaseException:
            traceback.print_exc()
            sys.stderr.flush()
        os._exit(1)
    try:
        terminal = Terminal(descriptor)
        terminal.wait_for("START", 600)
        terminal.text = terminal.text.partition("START")[2]
        shown = terminal.wait_for("[00:", seconds)
        terminal.wait_for("STOP", seconds - np.nan_to_num(shown, nan=seconds))
        line = terminal.text.rstrip().rpartition("\r")[2]
        os.write(descriptor, b"\x03")
        stopped = terminal.wait_for("END", 60)
        terminal.wait_for("Traceback", 1)
        is_kept = {path: path.read_bytes() for path in old.parent.iterdir()} == files
        is_clean = is_kept and "Traceback" not in terminal.text
        deaf = float((terminal.text.partition("STOP")[2] or "nan").split()[0])
        return shown, stopped, deaf, workers_of(pid), is_clean, line * ("[00:" in line)
    finally:
        os.killpg(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        os.close(descriptor)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=len(CASES), help="the first so many")
    parser.add_argument("--only", nargs="+", choices=CASES)
    parser.add_argument("--seconds", type=float, default=3, help="until Ctrl-C")
    given = parser.parse_args()
    print(ROW.format("", "shown", "stopped", "deaf", "workers", "clean", "last line"), flush=True)
    for case in given.only or list(CASES)[: given.cases]:
        with tempfile.TemporaryDirectory() as folder:
            found = trial(case, Path(folder), given.seconds)
        print(
            ROW.format(case, *(f"{x:.2f}" if isinstance(x, float) else str(x) for x in found)),
            flush=True,
        )


if __name__ == "__main__":
    main()
