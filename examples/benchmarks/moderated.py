"""Simulated data with moderators, for the benchmark."""

import numpy as np
import pandas as pd

import semopy_align as sa


def simulated(people, items):
    """The model, the moderators, and the items' responses, of which each fifth is non-invariant."""
    random = np.random.default_rng(0)
    x = random.normal(size=(people, 4)) + 0.6 * random.normal(size=(people, 1))
    x[:, 1::2] = x[:, 1::2] > 0
    factor = x @ [0.3, 0.4, -0.2, 0] + np.exp(x @ [0.1, -0.1, 0, 0]) * random.normal(size=people)
    shifts = 0.3 * (np.arange(items) % 5 == np.arange(4)[:, None])
    y = factor[:, None] * np.linspace(1.2, 2, items) + x @ shifts
    y += random.logistic(size=y.shape)
    y = pd.DataFrame(y, columns=[f"y{j + 1}" for j in range(items)])
    moderators = pd.DataFrame(x, columns=["age", "sex", "income", "urban"])
    return sa.MNLFA("f =~ " + " + ".join(y)), moderators, y
