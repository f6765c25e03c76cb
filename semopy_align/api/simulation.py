"""Simulated data, and Monte Carlo studies of a written population."""

from typing import Any

import numpy as np
import pandas as pd

from semopy_align.analyses.monte_carlo import of_population
from semopy_align.analyses.simulation.panel import (
    Autocorrelation,
    PanelPopulation,
    Schedule,
    WaveLabels,
)
from semopy_align.analyses.simulation.written import Sizes, read_population
from semopy_align.analyses.solution import run
from semopy_align.api.models import Model, method_in
from semopy_align.api.monte_carlo import MonteCarlo
from semopy_align.errors import collected_warnings
from semopy_align.support import options as opt
from semopy_align.support.declaration import whole_number
from semopy_align.support.options import ReplicationOptions
from semopy_align.support.progress import shows_progress


@shows_progress
def simulate(
    population: str,
    n: Sizes,
    *,
    seed: int | np.random.Generator | None = None,
    parameterization: opt.Parameterization = "delta",
    link: opt.Link = "probit",
    waves: WaveLabels | None = None,
    autocorrelation: Autocorrelation | None = None,
    dropout: float = 0.0,
) -> pd.DataFrame:
    """Draw multigroup data, with a `group` column, from a model with known values.

    Parameters that are not written get the values of lavaan's `simulateData`: loadings and
    (residual) variances are 1; intercepts, means, covariances and regressions are 0. Factors,
    residuals and covariates are normal. An item with thresholds is ordered, and coded 1, 2 and so
    on.

    Args:
        population: The model in lavaan's syntax, with values as in `0.8*y1`, `start(0.8)*y1` or, by
            group, `c(1, 0.7)*y3`.
        n: The number of rows in each group: one number for as many groups as `c()` has entries, a
            list, or a dict by label in the order of `c()`. Without labels, the groups are 1, 2 and
            so on.
        seed: The same seed gives the same data. By default each call gives new data.
        parameterization: For an ordered item whose residual variance is not written. "delta"
            gives its latent response variance 1, given the covariates, and "theta" gives its
            residual variance 1.
        link: "logit" gives ordered items logistic residuals, by default standard ones.
        waves: For a panel, the number of waves or their labels. `c()` then has an entry for each
            group at each wave, `n` counts people, and the data are long, with `id` and `wave`.
        autocorrelation: Each factor's correlation with itself at the next wave; or a dict by
            variable, which can also name items (for their residuals) and covariates.
        dropout: The probability that a person drops out permanently after a wave, whatever their
            answers.
    """
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = whole_number("seed", seed, 0)
    schedule = Schedule.of(waves, autocorrelation, dropout)
    labels = schedule.labels if schedule else ()
    with collected_warnings():
        source, sizes = read_population(population, n, parameterization, link, labels)
    drawn = PanelPopulation.of(source, schedule) if schedule else source
    return drawn.sample(sizes, np.random.default_rng(seed))


@shows_progress
def monte_carlo(
    population: str,
    model: str | Model,
    n: Sizes,
    *,
    replications: int = ReplicationOptions.replications,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
    waves: WaveLabels | None = None,
    autocorrelation: Autocorrelation | None = None,
    dropout: float = 0.0,
    **options: Any,
) -> MonteCarlo:
    """Fit a model to many simulated data sets, and compare the estimates with the true values.

    True values are put on the model's scale, and its factors in the population's order and signs.

    Args:
        population: The model in lavaan's syntax with values, as for `simulate`. An ordered item
            whose residual variance is not written gets the one that the estimator assumes.
        model: A model such as `MGFR(...)`, or model syntax for `ASEM` (`AESEM` if it has `efa()`).
        n: The number of rows in each group, as for `simulate`.
        replications: The number of data sets.
        seed: The same seed gives the same result, whatever `n_jobs` is.
        n_jobs: The number of processes; -1 for all cores, or all of a joblib backend's workers.
        progress: Show a progress bar; by default at a terminal or in a notebook.
        waves: For a panel, as for `simulate`.
        autocorrelation: As for `simulate`.
        dropout: As for `simulate`.
        **options: Options for the model's `fit`. Items with thresholds are ordered unless `ordered`
            is given. With `adaptive=True`, each fit is followed by `adaptive()`.
    """
    plan = ReplicationOptions(replications, seed, n_jobs, progress)
    schedule = Schedule.of(waves, autocorrelation, dropout)
    return MonteCarlo(run(of_population, population, method_in(model), n, schedule, plan, options))
