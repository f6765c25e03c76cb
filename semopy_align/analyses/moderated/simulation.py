"""Data drawn from a moderated fit, and how well the same fit recovers its own estimates."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from semopy_align.analyses.moderated.fit import solve
from semopy_align.analyses.moderated.nested import two_step
from semopy_align.analyses.moderated.solution import ModeratedSolution
from semopy_align.analyses.solution import WithWarnings
from semopy_align.errors import AlignError, DataError, EstimationError, captured, note
from semopy_align.parameters.moderated import ModeratedEstimates
from semopy_align.support.arrays import Array, chunks
from semopy_align.support.options import EstimationOptions, ReplicationOptions
from semopy_align.support.parallel import repeat, tally


def draw_answers(
    estimates: ModeratedEstimates, design: Array, random: np.random.Generator
) -> Array:
    """(people, items). An ordered item has the position of its category."""
    table, layout = estimates.table, estimates.table.layout
    if not table.is_proper(estimates.coefficients @ design).all():
        raise DataError(
            "At some of these values of the moderators, the model has a correlation beyond 1 or "
            "thresholds that are out of order. Keep to the range that was fitted."
        )
    size, items = layout.modelled, len(layout.observed)
    noise = random.standard_normal((design.shape[1], size))
    if table.link == "logit":
        shape = (len(noise), layout.ordered.sum())
        noise[:, np.flatnonzero(layout.ordered)] = random.logistic(0, np.sqrt(3) / np.pi, shape)
    out = np.empty((len(noise), items))
    for some in chunks(len(noise), size**2):
        values = table.ordinary(estimates.coefficients @ design[:, some]).T
        paths, covariances = layout.matrices(values)
        roots = np.linalg.cholesky(covariances[:, :size, :size])
        drawn = paths[:, :size, -1] + np.einsum("nab,nb->na", roots, noise[some])
        drawn = drawn[:, :items] + np.einsum(
            "njf,nf->nj", paths[:, :items, items:size], drawn[:, items:]
        )
        for item in np.flatnonzero(layout.ordered):
            drawn[:, item] = (drawn[:, [item]] > values[:, layout.thresholds_of(item)]).sum(axis=1)
        out[some] = drawn
    return out


def simulate(solution: ModeratedSolution, data: Any, random: np.random.Generator) -> pd.DataFrame:
    """The moderators of `data`, or of the fitted rows, with answers in the items' own codes."""
    moderators, coding = solution.sample.moderators, solution.sample.coding
    frame = solution.require_rows("simulate() without data").frame if data is None else data
    frame = moderators.read(frame)
    if lacking := int(frame.isna().any(axis=1).sum()):
        raise DataError(f"{lacking:,} rows lack a moderator, so no answers can be drawn for them.")
    drawn = draw_answers(solution.estimates, moderators.design(frame), random)
    items: dict[str, Any] = dict(zip(coding.observed, drawn.T))
    for name, categories in coding.categories.items():
        answers = pd.Categorical.from_codes(items[name].astype(int), categories, ordered=True)
        items[name] = answers if isinstance(categories[0], str) else np.asarray(answers)
    return frame.assign(**items)


@dataclass(frozen=True, eq=False)
class Recovery(WithWarnings):
    """A population, and the estimates of the replications that could be fitted."""

    truth: ModeratedEstimates
    found: tuple[ModeratedEstimates, ...]


def monte_carlo(solution: ModeratedSolution, plan: ReplicationOptions) -> Recovery:
    """The population of an aligned fit is its two-step model, whose other effects are 0."""
    rows = solution.require_rows("monte_carlo()").dataset.samples[0].require_rows()
    if rows.cluster is not None or rows.replicates:
        note(
            "not-available",
            "The simulated people are independent, so the study does not show how the clusters "
            "and strata affect the standard errors.",
        )
    with captured():
        population = two_step(solution) if solution.is_aligned else solution
    task = partial(_replication, solution, population)
    done = repeat(
        task,
        plan.replications,
        seed=plan.seed,
        n_jobs=plan.n_jobs,
        label="Replications",
    )
    failures = [x for x in done if isinstance(x, str)]
    if len(failures) > len(done) - 2:
        raise EstimationError(f"Fewer than two replications could be fitted. {tally(failures)}")
    if failures:
        note("failed-resamples", f"{len(failures)} of {len(done)} fits failed. {tally(failures)}")
    truth = population.estimates
    return Recovery(truth, tuple(x for x in done if not isinstance(x, str)))


def _replication(
    solution: ModeratedSolution, population: ModeratedSolution, random: np.random.Generator
) -> ModeratedEstimates | str:
    """Simulated rows keep the real ones' moderators, weights and missing values."""
    request, coding = solution.request, solution.sample.coding
    rows = solution.require_rows("monte_carlo()").dataset.samples[0].require_rows()
    data = simulate(population, None, random)
    data[list(coding.observed)] = data[list(coding.observed)].mask(np.isnan(rows.y))
    kept = {name: getattr(request.estimation, name) for name in ("estimator", "link", "center")}
    if (weights := request.estimation.sampling_weights) is not None:
        data[weights] = rows.weights
    options = EstimationOptions(**kept, ordered=tuple(coding.categories), sampling_weights=weights)
    try:
        with captured():
            found = solve(replace(request, estimation=options), data)
            found = two_step(found) if found.is_aligned and not solution.is_aligned else found
    except AlignError as error:
        return str(error)
    if found.estimates.table.layout.keys != solution.estimates.table.layout.keys:
        return "Nobody chose one of the answer categories."
    return found.estimates
