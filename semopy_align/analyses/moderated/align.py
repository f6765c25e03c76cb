"""Alignment on moderators: each term's units go to the aligner that groups go to.

The model is identified by holding two numbers for each factor and term, first at 0. The alignment
then says how they must change, and the model is fitted again until it agrees with its own
alignment. The refits allow for the product of a factor's mean and a changing loading, which a
single fit would leave out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest

import numpy as np

from semopy_align.alignment.aligner import Aligner, Alignment, Part
from semopy_align.alignment.descent import descend_properly, finished
from semopy_align.alignment.items import note_doubtful_direction
from semopy_align.alignment.solve import Searched, solve
from semopy_align.data.moderator_units import TermUnits
from semopy_align.errors import Notice, captured, listing, note, pass_on
from semopy_align.estimation.moderated.search import Coordinates, Search
from semopy_align.parameters.estimates import Estimates
from semopy_align.parameters.moderated import ModeratedTable
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array
from semopy_align.support.options import AlignmentOptions
from semopy_align.support.progress import iterations

# The largest change of a factor effect, for one standard deviation of its term.
_SETTLED, _SAME_MINIMUM, _NOTICEABLE = 2e-5, 1e-3, 1e-2
_MOST_ROUNDS, _MOST_SEARCHES = 12, 3
# Newton's method takes over from plain repetition while this share of a change comes back.
_MOST_FEEDBACK = 0.7


def configural_coordinates(table: ModeratedTable, start: Array) -> Coordinates:
    """For each factor and term, the effect on its mean is held, and the average on its loadings.

    To hold the effect on its variance instead would let the loadings change alike to mimic a
    curved mean, and the alignment would take that for a change of the variance. The average takes
    the variance's place among the coordinates, in the same unit.
    """
    layout, values = table.layout, table.ordinary(start[:, :1])[:, 0]
    number = (np.cumsum(table.free) - 1).reshape(table.free.shape)
    inverse = np.eye(table.free.sum())
    for variance in table.of_factors[0]:
        for term in np.flatnonzero(table.free[variance]):
            k = np.flatnonzero(layout.is_loading & (layout.col == layout.row[variance]))
            k = k[table.free[k, term]]
            precision = values[k] ** 2 / values[layout.variance_of[layout.row[k]]]
            weights = precision / np.where(table.signs[k], 1.0, values[k]) / precision.sum()
            held, pivot = number[variance, term], number[k[precision.argmax()], term]
            inverse[pivot] = inverse[held]
            inverse[held] = 0.0
            inverse[held, number[k, term]] = -2 * weights
    return Coordinates(np.linalg.inv(inverse), np.isin(np.nonzero(table.free)[0], table.of_factors))


@dataclass(frozen=True, eq=False)
class Discrepancy:
    """The factors' effects by the alignment of some coefficients, less those among them.

    Attributes:
        values: (factors' variances and means, terms) in the order of the parameters.
        jacobian: (free factor effects, free coefficients)
    """

    values: Array
    jacobian: Array
    alignments: tuple[Alignment, ...]

    def following(self, coordinates: Coordinates, information: Array) -> Array:
        """(free coefficients, held coordinates): how the estimates move with what is held."""
        basis, held = coordinates.basis, coordinates.is_held
        moves = np.linalg.solve(information[np.ix_(~held, ~held)], information[np.ix_(~held, held)])
        return np.asarray(basis[:, held] - basis[:, ~held] @ moves)

    def covariance(self, coordinates: Coordinates, given_held: Array, information: Array) -> Array:
        """That of the free coefficients, from that of the coordinates that are not held.

        By the delta method, where the held ones follow so that the discrepancy stays 0.
        """
        follow = self.following(coordinates, information)
        moving = coordinates.basis[:, ~coordinates.is_held]
        total = moving - follow @ np.linalg.solve(self.jacobian @ follow, self.jacobian @ moving)
        return np.asarray(total @ given_held @ total.T)


def align_moderators(
    search: Search, units: Sequence[TermUnits], options: AlignmentOptions, item_sd: Array
) -> Discrepancy:
    """Leaves the search at the aligned solution.

    A minimum of the loss is followed until the effects settle. Then the loss is searched again.
    """
    table, spread = search.likelihood.table, search.likelihood.people.design.std(axis=1)
    align = partial(discrepancy, table, units, options, item_sd)

    def distances(found: Discrepancy) -> Array:
        return np.asarray(np.abs(found.values * spread).max(axis=0))

    search.maximize()
    with captured():
        found = align(search.coefficients)
    for _ in range(_MOST_SEARCHES):
        for _ in iterations(_MOST_ROUNDS, "Alignment round"):
            is_at_maximum = search.shift(_step(found, search))
            with captured():
                found = align(search.coefficients, found.alignments)
            if is_at_maximum and distances(found).max() < _SETTLED:
                break
        search.finish()
        with captured() as doubts:
            found = align(search.coefficients)
        if distances(found).max() < _SAME_MINIMUM:
            break
    # The advice of this one is a free alignment, which moderators do not have.
    pass_on(doubt for doubt in doubts if doubt.code != "reference-pull")
    note_doubtful_direction(found.alignments[0].estimates)
    if swinging := [x.name for x in units if distances(found)[x.terms].max() > _NOTICEABLE]:
        note(
            "rival-alignment",
            f"The alignment alternates between solutions whose effects of {listing(swinging)} on "
            f"the factors differ by about {distances(found).max():.2f}. The data can hardly "
            "distinguish these solutions, and the standard errors do not include this uncertainty.",
            groups=swinging,
        )
    return found


def _step(found: Discrepancy, search: Search) -> Array:
    """The change of the held coordinates after which the discrepancy should be 0."""
    change = found.values[:, 1:].ravel()
    slopes = -found.jacobian @ found.following(search.coordinates, search.information)
    if np.abs(np.linalg.eigvals(slopes) - 1).max() > _MOST_FEEDBACK:
        return change * _MOST_FEEDBACK
    return np.linalg.solve(slopes, change)


def discrepancy(
    table: ModeratedTable,
    units: Sequence[TermUnits],
    options: AlignmentOptions,
    item_sd: Array,
    coefficients: Array,
    earlier: Sequence[Alignment] = (),
) -> Discrepancy:
    """With `earlier` alignments, their minima are followed and no others are looked for."""
    variances, means = table.of_factors
    out, jacobian = coefficients.copy(), np.zeros((*coefficients.shape, table.free.sum()))
    alignments, unit_of_means = [], np.zeros((len(table.terms), len(table.terms)))
    for term, start in zip_longest(units, earlier):
        values, slopes = table.differentiated(table.configural, coefficients, term.points)
        aligner = Aligner(
            Estimates(values, None, _groups(table, term)), term.sizes, options, item_sd
        )
        parts = aligner.parts(values[None], term.reference)
        with captured() as doubts:
            alignment = solve(aligner, term.reference, _followed(parts, start) if start else None)
        pass_on(Notice(x.code, x, [term.name], x.items) for x in doubts)
        derivative = aligner.derivative(parts, _unknowns(alignment), term.reference)
        by_sd, by_mean = np.split(derivative.apply(slopes), 2, axis=1)
        alignments.append(alignment)
        offsets = (term.points - term.points[:, [term.reference]])[term.terms]
        regression = np.linalg.pinv(offsets / np.abs(offsets).max(axis=1, keepdims=True))
        regression /= np.abs(offsets).max(axis=1)
        cells = np.ix_(variances, term.terms)
        out[cells] = 2 * np.log(alignment.sd).T @ regression
        jacobian[cells] = np.einsum("ufp,ut->ftp", 2 * by_sd / alignment.sd[..., None], regression)
        cells = np.ix_(means, term.terms)
        out[cells] = alignment.mean.T @ regression
        jacobian[cells] = np.einsum("ufp,ut->ftp", by_mean, regression)
        unit_of_means[:, term.terms] = term.points[:, [term.reference]] / 2
    # Each term's means are in the factors' standard deviations at its reference unit.
    sd = np.exp(out[variances] @ unit_of_means)
    out[means] *= sd
    by_log_sd = np.einsum("fsp,st->ftp", jacobian[variances], unit_of_means)
    jacobian[means] = jacobian[means] * sd[..., None] + out[means][..., None] * by_log_sd
    is_held = np.isin(np.nonzero(table.free)[0], table.of_factors)
    slopes = (jacobian[table.free] - np.eye(len(is_held)))[is_held]
    return Discrepancy(
        (out - coefficients)[np.sort(table.of_factors, None)], slopes, tuple(alignments)
    )


def _groups(table: ModeratedTable, units: TermUnits) -> ParameterTable:
    """An item is compared only between the units at which it was answered."""
    answered = np.ones((len(units.labels), table.layout.modelled), dtype=bool)
    answered[:, : units.answered.shape[1]] = units.answered
    groups = table.repeated(units.labels)
    return replace(groups, comparable=groups.comparable & answered[:, table.layout.row])


def _unknowns(alignment: Alignment) -> Array:
    """(2, factors, units), as the aligner has them."""
    log_sd = np.log(alignment.sd.T)
    return np.array(
        [log_sd - log_sd.mean(axis=1, keepdims=True), alignment.mean.T / np.exp(log_sd)]
    )


def _followed(parts: Sequence[Part], earlier: Alignment) -> Searched:
    unknowns, found = _unknowns(earlier), {}
    for problem, kind, factors, k in parts:
        (point,), (loss,), _ = descend_properly(problem, unknowns[None, kind, factors])
        point, loss = finished(problem, point, loss)
        found[factors.tobytes(), k.tobytes()] = point[None], np.array([loss])
    return found
