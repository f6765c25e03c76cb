"""The path of a moderated fit: prepare, estimate, and align if no item is known to be invariant."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from semopy_align.alignment.items import oriented
from semopy_align.analyses.features import check_call
from semopy_align.analyses.moderated.align import align_moderators, configural_coordinates
from semopy_align.analyses.moderated.rows import facts_of, people_of, read
from semopy_align.analyses.moderated.solution import (
    ModeratedRequest,
    ModeratedSolution,
    SampleFacts,
)
from semopy_align.data.design import Design
from semopy_align.data.moderator_levels import level_checks
from semopy_align.data.moderators import ModeratedData
from semopy_align.errors import ModelError, note
from semopy_align.estimation.estimators import resolve
from semopy_align.estimation.moderated.checks import note_improper, refuse_uniform_answers
from semopy_align.estimation.moderated.inference import covariance_and_measures
from semopy_align.estimation.moderated.likelihood import POINTS, Likelihood
from semopy_align.estimation.moderated.search import Coordinates, Search, piloted, unmoderated
from semopy_align.estimation.shared.starts import starting_point
from semopy_align.parameters.build import build_table
from semopy_align.parameters.constraints import CONFIGURAL
from semopy_align.parameters.estimates import Estimates
from semopy_align.parameters.moderated import ModeratedEstimates, ModeratedTable
from semopy_align.parameters.moderated_effects import (
    estimable,
    kinds_of,
    named_parameters,
    plain_table,
    require_anchors,
)
from semopy_align.support import features
from semopy_align.support.arrays import Array
from semopy_align.support.calls import ModeratedFitCall
from semopy_align.support.options import AlignmentOptions, EstimationOptions
from semopy_align.support.options.moderators import ModeratorOptions
from semopy_align.syntax.parser import describe
from semopy_align.syntax.rules import check_alignable, without_markers
from semopy_align.syntax.spec import ModelSpec


def moderated_spec(text: str) -> ModelSpec:
    """A measurement model whose factors have mean 0 and variance 1 where all terms are 0."""
    spec = without_markers(ModelSpec.parse(text))
    spec.check_with({features.MNLFA})
    for term in spec.terms:
        if term.op == "~":
            raise term.place.error(
                "MNLFA fits a measurement model, without regressions. To let a column predict a "
                "factor, make it a moderator, as in effects={'f ~1': 'age'}."
            )
        if term.op == "=~" and term.rhs in spec.latent:
            raise term.place.error("MNLFA has no second-order factors. Let the factors correlate.")
        if term.op == "~~" and (term.lhs in spec.latent) != (term.rhs in spec.latent):
            raise term.place.error("in MNLFA, a factor can covary only with other factors.")
        if term.lhs not in spec.latent + spec.indicators or (
            term.op == "~~" and term.rhs not in spec.latent + spec.indicators
        ):
            raise term.place.error("in MNLFA, every observed variable must measure a factor.")
        usual = {(term.lhs, "~1", ""): 0, (term.lhs, "~~", term.lhs): 1}.get(term.key)
        if term.lhs in spec.latent and usual is not None and {*term.fixed_values} - {usual}:
            raise term.place.error(
                f"MNLFA fixes {describe(term.key)} to {usual} where all terms are 0."
            )
    for definition in spec.definitions:
        raise definition.place.error("MNLFA computes no defined parameters. Use vcov() for them.")
    return spec


def request_of(spec: ModelSpec, call: ModeratedFitCall) -> ModeratedRequest:
    """The classical form has the standard errors of ML by default, and the aligned form ASEM's."""
    check_call({features.MNLFA}, spec, call, call.data)
    moderation, alignment = call.part(ModeratorOptions), call.part(AlignmentOptions)
    if moderation.effects is None:
        check_alignable(spec)
    elif replace(alignment, reference=None, seed=0) != AlignmentOptions():
        note("no-effect", "The options of the alignment have no effect with effects=.")
    usual = "MLR" if moderation.effects is None or call.design else "ML"
    estimation = call.part(EstimationOptions, estimator=call.estimator or usual)
    spec = spec.orthogonal() if call.orthogonal else spec
    return ModeratedRequest(spec, moderation, estimation, alignment)


def solve(request: ModeratedRequest, data: Any) -> ModeratedSolution:
    rows, formulas = read(request, data), request.formulas
    request = replace(request, estimation=resolve(request.estimation, [rows.dataset]))
    people, shapes = people_of(rows), request.moderation.used_shapes
    plain = _plain(request, rows)

    names = rows.moderators.names
    free = np.zeros((len(plain.free), len(names)), dtype=bool)
    free[:, :1] = plain.free
    for key, formula in formulas.items():
        terms = np.isin(names, next(x.names for x in rows.moderators.bases if x.formula == formula))
        every = np.any(list(kinds_of(plain.plain).values()), axis=0)
        free |= np.outer(every if request.is_aligned else named_parameters(plain.plain, key), terms)
    table, seen = replace(plain, terms=names, free=free), ~np.isnan(people.y.T)
    table = replace(table, free=estimable(table, rows.design, seen))
    if not request.is_aligned:
        require_anchors(table, rows.design, seen)
    sample = facts_of(rows)
    _check_levels(request.spec, rows, sample)
    refuse_uniform_answers(table, people, sample.units)

    values, points = unmoderated(plain, people, starting_point(plain.plain, rows.dataset)[1][0])
    if not np.nan_to_num(plain.plain.value[0] * ~plain.free[:, 0])[plain.layout.is_loading].any():
        values = oriented(Estimates(values[None], None, plain.plain)).values[0]
    if shapes["loadings"] == "log":
        varies = table.layout.is_loading & table.free[:, 1:].any(axis=1)
        table = replace(table, signs=np.where(varies, np.where(values < 0, -1.0, 1.0), table.signs))
    likelihood, start = Likelihood(table, people, points), table.coefficients_of(values)
    if request.is_aligned:
        return _aligned(request, rows, sample, likelihood, start)
    return classical("Moderated factor analysis (MNLFA)", request, rows, sample, likelihood, start)


def _check_levels(spec: ModelSpec, rows: ModeratedData, sample: SampleFacts) -> None:
    """A doubt about a moderator's levels concerns every term that is made of it."""
    for variable in rows.moderators.variables:
        its_terms = rows.moderators.terms_of(variable.name)
        names = [units.name for units in sample.units if its_terms[units.terms].any()]
        for x in level_checks(rows, variable, spec):
            note(x.code, x, groups=names, items=x.items, first=x.level == "serious")


def _plain(request: ModeratedRequest, rows: ModeratedData) -> ModeratedTable:
    link, ordered = request.estimation.used_link, rows.dataset.coding.categories
    if ordered and len(request.spec.latent) > max(POINTS):
        raise ModelError(
            f"With ordered items, MNLFA takes at most {max(POINTS)} factors, and the model has "
            f"{len(request.spec.latent)}. Fit a few at a time, or treat the items as continuous."
        )
    table = build_table(request.spec, rows.dataset, CONFIGURAL, link if ordered else "theta")
    return plain_table(table, request.moderation.used_shapes["covariances"], link)


def classical(
    title: str,
    request: ModeratedRequest,
    rows: ModeratedData,
    sample: SampleFacts,
    likelihood: Likelihood,
    start: Array,
) -> ModeratedSolution:
    search = piloted(likelihood, start, Coordinates.plain(likelihood.table), Search.maximize)
    search.finish()
    covariance, measures, _ = _inference(request, rows, search)
    estimates = ModeratedEstimates(likelihood.table, search.coefficients, covariance)
    points = likelihood.points
    return ModeratedSolution(title, request, estimates, measures, sample, points, False, rows)


def _aligned(
    request: ModeratedRequest,
    rows: ModeratedData,
    sample: SampleFacts,
    likelihood: Likelihood,
    start: Array,
) -> ModeratedSolution:
    table = likelihood.table
    item_sd = np.where(table.layout.ordered, np.nan, sample.item_sd)
    align = partial(
        align_moderators, units=sample.units, options=request.alignment, item_sd=item_sd
    )
    search = piloted(likelihood, start, configural_coordinates(table, start), align)
    link = align(search)
    covariance, measures, information = _inference(request, rows, search)
    estimates = ModeratedEstimates(
        table, search.coefficients, link.covariance(search.coordinates, covariance, information)
    )
    title, points = "Aligned moderated factor analysis (MNLFA)", likelihood.points
    return ModeratedSolution(title, request, estimates, measures, sample, points, True, rows)


def _inference(
    request: ModeratedRequest, rows: ModeratedData, search: Search
) -> tuple[Array, dict[str, float], Array]:
    note_improper(search.likelihood.table, search.likelihood.people, search.coefficients)
    information, scores = search.curvature()
    moving, root = ~search.coordinates.is_held, None
    if request.estimation.traits.is_robust:
        root = Design(rows.dataset).root(0, scores[:, moving])
    bread = information[np.ix_(moving, moving)]
    if request.estimation.traits.first_order:
        bread = scores[:, moving].T @ scores[:, moving]
    return *covariance_and_measures(search.logl, bread, root, len(scores)), information
