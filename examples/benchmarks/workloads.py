"""The simulated studies that the benchmarks time."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import semopy_align as sa


@dataclass
class Workload:
    model: str
    data: pd.DataFrame
    options: dict = field(default_factory=dict)
    # The arguments that give the same fit in lavaan, and on how many groups to time it.
    lavaan: dict | None = None
    lavaan_groups: int | None = None

    def run(self):
        model = sa.AESEM(self.model) if "efa(" in self.model else sa.ASEM(self.model)
        return model.fit(self.data, group="group", **self.options)


def by_group(values):
    return "c(" + ", ".join(f"{value:.3f}" for value in values) + ")"


def population(factors, groups, seed=0, share=0.2, thresholds=()):
    """Factors with their items; `share` of the loadings and intercepts are non-invariant."""
    random = np.random.default_rng(seed)

    def shifts(low, high):
        signs = random.choice([-1, 0, 1], groups, p=[share / 2, 1 - share, share / 2])
        return signs * random.uniform(low, high, groups)

    lines = []
    for factor, items in factors.items():
        lines.append(f"{factor} ~ {by_group(random.normal(0, 0.5, groups))}*1")
        lines.append(f"{factor} ~~ {by_group(random.uniform(0.7, 1.4, groups))}*{factor}")
        for item in items:
            lines.append(f"{factor} =~ {by_group(1 + shifts(0.2, 0.5))}*{item}; {item} ~~ 1*{item}")
            moved = shifts(0.2, 0.6)
            cuts = [f"{by_group(cut - moved)}*t{k + 1}" for k, cut in enumerate(thresholds)]
            lines.append(
                f"{item} | {' + '.join(cuts)}" if cuts else f"{item} ~ {by_group(moved)}*1"
            )
    names = list(factors)
    lines += [f"{a} ~~ 0.3*{b}" for i, a in enumerate(names) for b in names[:i]]
    return "\n".join(lines)


def items(first, last):
    return [f"y{i}" for i in range(first, last + 1)]


def confirmatory(factors):
    return "\n".join(f"{factor} =~ {' + '.join(names)}" for factor, names in factors.items())


def exploratory(factors):
    names = [item for indicators in factors.values() for item in indicators]
    return " + ".join(f'efa("b")*{factor}' for factor in factors) + " =~ " + " + ".join(names)


def one_factor(groups, rows, count, estimator="MLR"):
    factors = {"f": items(1, count)}
    data = sa.simulate(population(factors, groups), rows, seed=0)
    options = {"estimator": estimator}
    return Workload(confirmatory(factors), data, options, options)


def likert(groups=20, rows=1000):
    factors = {"f1": items(1, 6), "f2": items(7, 12)}
    text = population(factors, groups, thresholds=(-1.2, 0, 1.2))
    options = {"estimator": "WLSMV", "ordered": True}
    return Workload(confirmatory(factors), sa.simulate(text, rows, seed=0), options, options)


def pisa(groups=30, rows=8328):
    """Shaped like the PISA example of Asparouhov and Muthén (2022)."""
    factors = {"f1": items(1, 5), "f2": items(6, 10), "f3": items(11, 14), "f4": items(15, 22)}
    text = population(factors, groups) + "\nf1 + f2 + f3 + f4 ~ 0.3*x1 + 0.1*x2 + -0.2*x3"
    data, random = sa.simulate(text, rows, seed=0), np.random.default_rng(0)
    names = items(1, 22)
    data[names] = data[names].mask(random.random((len(data), 22)) < 0.02)
    data = data.assign(weight=random.lognormal(0, 0.4, len(data)), school=data.index // 24)
    model = exploratory(factors) + "\nf1 + f2 + f3 + f4 ~ x1 + x2 + x3"
    # lavaan 0.7-2 stops with an error on these missing values if it is given the weights too.
    lavaan = {"estimator": "MLR", "missing": "fiml", "cluster": "school"}
    return Workload(model, data, lavaan | {"sampling_weights": "weight"}, lavaan, lavaan_groups=2)


def panel(groups=10, people=2000, waves=5):
    """A tenth of the people leave after each wave."""
    factors = {"f": items(1, 8)}
    lag = {"f": 0.7} | dict.fromkeys(factors["f"], 0.2)
    text = population(factors, groups * waves)
    data = sa.simulate(text, people, seed=0, waves=waves, autocorrelation=lag, dropout=0.1)
    return Workload(confirmatory(factors), data, {"wave": "wave", "id": "id"})


# `size` multiplies the number of rows in each group.
WORKLOADS = {
    "ess": lambda size=1: one_factor(26, round(1919 * size), 4),
    "sixty": lambda size=1: one_factor(60, round(1000 * size), 5, "ML"),
    "likert": lambda size=1: likert(rows=round(1000 * size)),
    "pisa": lambda size=1: pisa(rows=round(8328 * size)),
    "hundred": lambda size=1: one_factor(100, round(200 * size), 6),
    "thousand": lambda size=1: one_factor(1000, round(200 * size), 6),
    "panel": lambda size=1: panel(people=round(2000 * size)),
}
