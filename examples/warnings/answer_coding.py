"""How often the warning `answer-coding` is given, on simulated data. No model is fitted.

    python examples/warnings/answer_coding.py --replications 200

Each replication draws a design: 2 to 40 groups of 200 to 2,000, 4 to 8 items that are symmetric or
skewed, ordered or taken as continuous, and groups that differ in mean, variance and in a fifth of
their items' parameters. `warned` is the share with the warning. `exact` is the share in which it
names the miscoded groups and no others; of two groups, it must name both. `as levels` is
the share with this warning or `opposite-loading` if the groups are levels of a moderator in MNLFA.
"""

import argparse

import numpy as np
import pandas as pd

from semopy_align.data.moderator_levels import level_checks
from semopy_align.data.moderators import prepare_moderated
from semopy_align.data.prepare import prepare
from semopy_align.errors import DataError, captured
from semopy_align.support.formulas import Formula
from semopy_align.support.options import EstimationOptions
from semopy_align.syntax.spec import ModelSpec

# What differs from four answers, coded 1 to 4 in all groups. `codes` are the miscoded groups'.
CASES = {
    "sound, 2 answers": {"answers": 2},
    "sound, 4 answers": {},
    "sound, 7 answers": {"answers": 7},
    "sound, 11 answers": {"answers": 11},
    "sound, continuous": {"answers": 0},
    "sound, a mean 2 SD away": {"far": 2},
    "sound, groups of 30 to 100": {"sizes": (30, 100)},
    "sound, 4 scales of similar items": {"scales": 4, "spread": 0.15},
    "0 to 3": {"codes": [0, 1, 2, 3]},
    "0 to 3, one item": {"codes": [0, 1, 2, 3], "items": 1},
    "0 to 3, a third of the groups": {"codes": [0, 1, 2, 3], "share": 1 / 3},
    "yes/no as 0/1": {"codes": [0, 1, 1, 1]},
    "yes/no as 1/2": {"codes": [1, 2, 2, 2]},
    "yes/no as 1/2, cut in the middle": {"codes": [1, 1, 2, 2]},
    "yes/no as 0/1, one item": {"codes": [0, 1, 1, 1], "items": 1},
    "yes/no as 1/2, one item": {"codes": [1, 2, 2, 2], "items": 1},
    "10 to 40": {"codes": [10, 20, 30, 40]},
    "1 to 5 beside 1 to 7": {"answers": 7, "codes": range(1, 6)},
    "1 to 7 beside 1 to 5": {"answers": 5, "codes": range(1, 8)},
    "1 to 5 beside 1 to 7, one item": {"answers": 7, "codes": range(1, 6), "items": 1},
    "0 to 10 beside 1 to 5": {"answers": 5, "codes": range(11)},
    "reversed": {"codes": [4, 3, 2, 1]},
    "reversed, 2 answers": {"answers": 2, "codes": [2, 1]},
    "reversed, groups of 30 to 100": {"codes": [4, 3, 2, 1], "sizes": (30, 100)},
    "reversed, 4 scales of similar items": {"codes": [4, 3, 2, 1], "scales": 4, "spread": 0.15},
}


def draw(
    random,
    answers=4,
    codes=(),
    items=None,
    share=0.0,
    far=0.0,
    sizes=(200, 2000),
    scales=1,
    spread=0.5,
):
    """The data, and the miscoded groups. `spread` is that of the items' difficulties."""
    groups, count = random.choice([2, 5, 10, 20, 40]), scales * random.integers(4, 9)
    wrong = set(range(max(1, int(share * groups)))) if codes else set()
    loadings = random.uniform(0.55, 0.85, count)
    centres = random.choice([-0.8, 0, 0.8]) + random.uniform(-spread, spread, count)
    uneven, frames = random.uniform(0.75, 1.3, count) ** (2 * spread), []

    def cut(response, item, length):
        steps = np.linspace(0, 1, length + 1)[1:-1] ** uneven[item]
        return np.digitize(response, centres[item] + 4 * (steps - 0.5))

    for g in range(groups):
        n = int(np.exp(random.uniform(*np.log(sizes))))
        mean = random.choice([-far, far]) if far and g == 0 else random.normal(0, 0.4, scales)
        factor = random.normal(mean, random.uniform(0.7, 1.3), (n, scales)).repeat(
            count // scales, axis=1
        )
        bias, change = random.normal(0, [[0.4], [0.15]], (2, count)) * (random.random(count) < 0.2)
        y = factor * (loadings + change) + bias + random.normal(0, 1 - loadings**2 / 2, (n, count))
        for j in range(count if answers else 0):
            if g in wrong and j < (items or count):
                y[:, j] = np.take(codes, cut(y[:, j], j, len(codes)))
            else:
                y[:, j] = cut(y[:, j], j, answers) + 1
        frames.append(np.column_stack([y, np.full(n, g)]))
    names = [f"y{j + 1}" for j in range(count)]
    return pd.DataFrame(np.vstack(frames), columns=[*names, "g"]), wrong


def replicate(case: dict, seed: list[int]) -> dict[str, bool]:
    data, wrong = draw(np.random.default_rng(seed), **case)
    scales = np.reshape(data.columns[:-1], (case.get("scales", 1), -1))
    spec = ModelSpec.parse("\n".join(f"f{k} =~ {' + '.join(x)}" for k, x in enumerate(scales)))
    ordered = bool(seed[-1] % 2 and case.get("answers", 4))
    with captured() as notes:
        try:
            prepare(data, spec, EstimationOptions(group="g", ordered=ordered))
        except DataError:  # An item is constant in a group.
            return {}
    named = {g for notice in notes if notice.code == "answer-coding" for g in notice.groups}
    with captured():
        options = EstimationOptions(ordered=ordered)
        moderated = prepare_moderated(data, spec, [Formula.parse("C(g)")], options)
    codes = {x.code for x in level_checks(moderated, moderated.moderators.variables[0], spec)}
    return {
        "as levels": bool(codes & {"answer-coding", "opposite-loading"}),
        "warned": bool(named),
        "exact": named == ({0, 1} if data["g"].max() == 1 and wrong else wrong),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    seeds, rows = range(parser.parse_args().replications), []
    for at, (name, case) in enumerate(CASES.items()):
        found = pd.DataFrame(
            [replicate(case, [at, seed]) for seed in seeds],
            columns=["warned", "exact", "as levels"],
            dtype=float,
        )
        rows.append({"case": name, "data sets": found["warned"].count()} | dict(found.mean()))
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
