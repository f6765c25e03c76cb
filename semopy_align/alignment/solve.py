"""From configural estimates to aligned ones, with their uncertainty."""

import numpy as np

from semopy_align.alignment import doubts
from semopy_align.alignment.aligner import Aligner, Alignment
from semopy_align.alignment.descent import descend_properly
from semopy_align.alignment.reference import note_far_reference
from semopy_align.alignment.search import search
from semopy_align.alignment.sums import group_shares
from semopy_align.errors import note
from semopy_align.parameters.coupling import CoupledMatrix
from semopy_align.parameters.estimates import Draws, Estimates
from semopy_align.support.arrays import Array, chunks
from semopy_align.support.limits import MAX_STARTS

# The points and losses of finished searches, by the factors and parameters of their problem.
Searched = dict[tuple[bytes, bytes], tuple[Array, Array]]


def solve(aligner: Aligner, reference: int | None, searched: Searched | None = None) -> Alignment:
    """With no `reference`, take the group whose means are nearest 0 in a free alignment.

    Alignments of the same values with different items left out share their `searched` problems.
    """
    configural, options, values = aligner.configural, aligner.options, aligner.configural.values
    if reference is None:
        reference = aligner.nearest_zero()
    fixed = reference if options.alignment == "fixed" else None
    unknowns = np.zeros((2, len(aligner.factors), len(values)))
    losses, contributions = np.zeros(options.starts), np.zeros(values.shape)
    parts = aligner.parts(values[None], fixed)
    searches, known = [], {} if searched is None else searched
    for problem, kind, factors, k in parts:
        if (key := (factors.tobytes(), k.tobytes())) not in known:
            known[key] = search(problem, options.starts, options.seed)
        points, search_losses = known[key]
        unknowns[kind, factors] = best = points[0]
        searches.append(doubts.Search(problem, aligner.names(factors), points, search_losses))
        losses = losses[: len(search_losses)] + search_losses[: len(losses)]
        contributions[:, k] = group_shares(problem.loss, problem.compared(best[None])[0][0]).T
    doubts.check_proper(searches, configural.table.groups)
    if searched is None:
        doubts.note_rivals(searches, configural.table.groups)
    if fixed is not None and searched is None:
        note_far_reference(aligner, unknowns, fixed)
    transform = aligner.transform(unknowns, reference)
    uncertainty = configural.uncertainty
    if isinstance(uncertainty, Draws):
        draws = _follow(aligner, uncertainty.values, unknowns, reference, fixed)
        estimates = configural.replaced(uncertainty.of(draws, transform.apply(values)))
    else:
        estimates = by_delta_method(aligner, unknowns, reference)
        if uncertainty is not None and options.loss != "square":
            noise = (configural.errors * np.abs(aligner.unit))[aligner.compared]
            doubts.note_sharp_loss(options.epsilon, noise)
    sd, mean = np.split(transform.entries, 2, axis=1)
    alignment = Alignment(
        configural,
        estimates,
        aligner.sizes,
        options,
        reference,
        aligner.factors,
        mean,
        sd,
        aligner.compared,
        contributions,
        losses,
        aligner,
        unknowns,
    )
    if alignment.times_best == 1 and options.loss != "square":
        note(
            "local-optimum",
            f"The best alignment loss was reached by only one of {options.starts} starts, so "
            "a better one may exist. Try more starts, such as "
            f"starts={min(max(10 * options.starts, 30), MAX_STARTS)}.",
        )
    return aligner.stated(alignment)


def searches_of(alignment: Alignment) -> Searched:
    """Its minima, for `solve` to reuse. Their losses are not kept, and are given as 0."""
    parts = alignment.aligner.parts(alignment.aligner.configural.values[None], None)
    return {
        (factors.tobytes(), k.tobytes()): (alignment.unknowns[None, kind, factors], np.zeros(1))
        for _, kind, factors, k in parts
    }


def by_delta_method(aligner: Aligner, unknowns: Array, reference: int) -> Estimates:
    """The aligned estimates at a minimum, with any covariance of the configural ones."""

    def derivative() -> CoupledMatrix:
        fixed = reference if aligner.options.alignment == "fixed" else None
        parts = aligner.parts(aligner.configural.values[None], fixed)
        return aligner.derivative(parts, unknowns, reference)

    return aligner.transform(unknowns, reference).of(aligner.configural, derivative)


def _follow(
    aligner: Aligner, draws: Array, unknowns: Array, reference: int, fixed: int | None
) -> Array:
    """Align each draw (draws, groups, parameters), starting from the solution."""
    out, proper = np.empty(draws.shape), np.ones(len(draws), dtype=bool)
    for some in chunks(len(draws), 50 * draws[0].size):
        found = np.tile(unknowns, (some.stop - some.start, 1, 1, 1))
        for problem, kind, factors, _ in aligner.parts(draws[some], fixed):
            points, _, held = descend_properly(problem, found[:, kind, factors], merge=False)
            found[:, kind, factors] = points
            proper[some] &= held
        out[some] = aligner.transform(found, reference).apply(draws[some])
    doubts.note_improper_draws(proper, aligner.options.loss)
    return out
