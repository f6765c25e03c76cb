"""Input just past each limit of the manual, under a cap on memory and time. Data are noise.

    python examples/benchmarks/limits.py

Each case must be refused, with the expected message, within the CPU time shown. Drawing its data
is not counted. The caps need Linux.
"""

import gzip
import resource
import signal
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import semopy_align as sa

MORE_BYTES, CPU_SECONDS = 1_000_000_000, 10


def noise(groups, rows, items):
    values = np.random.default_rng(0).normal(size=(groups * rows, items))
    return pd.DataFrame(values).add_prefix("y").assign(group=np.arange(len(values)) % groups)


def items(count, first=0):
    return " + ".join(f"y{i}" for i in range(first, first + count))


def fit(text, data, model=sa.ASEM, **options):
    return lambda: model(text).fit(data, **{"group": "group"} | options)


def one_factor(groups, rows, count, **options):
    return fit(f"f =~ {items(count)}", noise(groups, rows, count), **options)


def factors(count, groups, rows):
    return fit("\n".join(f"f{i} =~ {items(3)}" for i in range(count)), noise(groups, rows, 3))


def long_panel():
    data = noise(21, 30, 10).assign(id=np.arange(630) // 21)
    return fit(f"f =~ {items(10)}", data, group=None, wave="group", id="id")


def nine_integrals():
    data = noise(20, 200, 27)
    data = (data > 0).astype(int).assign(group=data["group"])
    text = "\n".join(f"f{i} =~ {items(3, 3 * i)}" for i in range(9))
    return fit(text, data, ordered=True, estimator="MLR")


def joint_rotation():
    block = " + ".join(f"efa('a')*f{i}" for i in range(3))
    return fit(f"{block} =~ {items(15)}", noise(300, 40, 15), sa.MGFR)


def zones():
    data = noise(2, 2000, 3).assign(id=range(4000), half=np.arange(4000) // 2 % 2)
    design = {"jackknife_zone": "id", "jackknife_indicator": "half", "replicate_method": "jk2"}
    return fit(f"f =~ {items(3)}", data, **design)


def replicate_columns():
    data = noise(2, 20, 3).join(pd.DataFrame(np.ones((40, 1001))).add_prefix("r"))
    return fit(f"f =~ {items(3)}", data, replicate_weights="r*", replicate_method="brr")


def many_replications():
    population = "f =~ .8*y0 + .8*y1 + .8*y2"
    return partial(sa.monte_carlo, population, sa.ASEM(f"f =~ {items(3)}"), [100] * 2, **MANY)


def large_vcov():
    data = sa.simulate("f =~ " + items(40).replace("y", "0.8*y"), [60] * 90, seed=1)
    return sa.MultigroupSEM(f"f =~ {items(40)}").fit(data, group="group", estimator="ML").vcov


def in_file(name, content, read):
    folder = tempfile.TemporaryDirectory()
    (Path(folder.name) / name).write_bytes(content)
    return lambda: read(Path(folder.name) / name)


MANY = {"replications": 10**8}
THREE = f"f =~ {items(3)}"
# By limit: a part of the message, and a function that prepares the call.
CASES = {
    "groups": ("limit is 5,000", partial(one_factor, 5001, 5, 3)),
    "rows in a group": ("an id column", partial(one_factor, 1500, 1, 3)),
    "observed variables": ("limit is 200", partial(one_factor, 2, 300, 201)),
    "items of a panel": ("limit is 200", long_panel),
    "factors": ("limit is 50", partial(factors, 51, 2, 5)),
    "factors under marginal ML": ("at most 8 factors", nine_integrals),
    "categories": ("at most 20 categories", partial(one_factor, 2, 5000, 3, ordered=True)),
    "parameters of all groups": ("too large", partial(factors, 50, 100, 10)),
    "MGFR": ("too many to rotate", joint_rotation),
    "jackknife zones": ("limit is 1,000", zones),
    "replicate weights": ("limit is 1,000", replicate_columns),
    "resamples": (
        "too much memory",
        partial(one_factor, 300, 50, 9, se="bootstrap", bootstrap=10**5),
    ),
    "draws": ("too much memory", partial(one_factor, 300, 50, 9, estimator="Bayes", draws=10**5)),
    "replications": ("replications must be", many_replications),
    "simulated rows": ("limit is 50,000,000", lambda: partial(sa.simulate, THREE, [10**8] * 2)),
    "starts": ("to 10,000", partial(one_factor, 2, 50, 3, starts=10_001)),
    "rows of vcov()": ("limit is 10,000", large_vcov),
    "model text": ("limit is 1,000,000", lambda: partial(sa.ASEM, THREE + " " * 10**6)),
    "nested brackets": ("nested", lambda: partial(sa.ASEM, f"{THREE}; b := {'(' * 51}1{')' * 51}")),
    "Mplus input": ("1,000,000", partial(in_file, "a.inp", b" " * (10**6 + 1), sa.read_mplus)),
    "compressed file": (
        "unpacks to more than",
        lambda: in_file("a.csv.gz", gzip.compress(bytes(10**7)) * 1000, sa.read_data),
    ),
}


def refusal(call):
    """The message, and the CPU seconds until it came."""
    start = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
    try:
        call()
        said = "NOT REFUSED"
    except (sa.AlignError, MemoryError, TimeoutError) as error:
        said = f"{type(error).__name__}: {error}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return said, time.process_time() - start


def out_of_time(*_):
    raise TimeoutError


def main():
    warnings.simplefilter("ignore", sa.AlignWarning)
    sa.ASEM(THREE).fit(sa.simulate("f =~ 1*y0 + 1*y1 + 1*y2", [200] * 2, seed=1), group="group")
    signal.signal(signal.SIGPROF, out_of_time)
    if sys.platform == "linux":  # beyond what the imports of that first fit took
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + MORE_BYTES, used + MORE_BYTES))
    failed = False
    for name, (expected, prepare) in CASES.items():
        said, seconds = refusal(prepare())
        failed |= expected not in said
        print(f"{name:26} {seconds:5.2f} s  {'refused' if expected in said else said}", flush=True)
    sys.exit(failed)


if __name__ == "__main__":
    main()
