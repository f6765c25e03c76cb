"""The one path of every `fit`: estimate, rotate, align, analyse."""

from dataclasses import replace
from typing import Any

from semopy_align.alignment.items import require_linked
from semopy_align.analyses.adaptive import Adaptive, adaptive
from semopy_align.analyses.align import Units, aligned, check_alignment
from semopy_align.analyses.request import Request
from semopy_align.analyses.rotation import rotated
from semopy_align.analyses.solution import Solution
from semopy_align.data.source import source_of
from semopy_align.data.summary import DataSummary
from semopy_align.errors import OptionError
from semopy_align.estimation.bayes.mixing import Mixing, checked_mixing
from semopy_align.estimation.door import fitter_for
from semopy_align.estimation.estimation import Estimation
from semopy_align.estimation.estimators import note_idle_options
from semopy_align.estimation.fitter import Model
from semopy_align.estimation.inference.replicates import note_far_replicates
from semopy_align.estimation.search.fixed_metric import note_other_metric
from semopy_align.invariance.origin import note_constrained_origin
from semopy_align.parameters.derived import note_undefined
from semopy_align.parameters.table import ParameterTable
from semopy_align.rotation.blocks import Block, Method
from semopy_align.rotation.doubts import note_sharp_agreement, note_units
from semopy_align.rotation.equalities import methods_under
from semopy_align.rotation.joint import require_rotatable
from semopy_align.rotation.settings import JointSettings
from semopy_align.support import features
from semopy_align.support.options import EstimationOptions

_TITLES = {
    "ASEM": "Aligned model (ASEM)",
    "AESEM": "Aligned exploratory model (AESEM)",
    "MGFR": "Multigroup factor rotation (MGFR)",
    "MultigroupSEM": "Multigroup model",
}


def solve(request: Request, data: Any) -> Solution:
    errors, source = request.errors, source_of(data)
    one_group = request.method.name == "MultigroupSEM"
    fitter = fitter_for(data, request.spec, request.estimation, errors, request.sampling, one_group)
    summary, options = fitter.data, fitter.options
    request = request.for_data(summary.coding)
    if request.alignment:
        check_alignment(request.spec, request.alignment, summary)
    table = fitter.table(request.spec, request.constraints)
    if len(summary.labels) == 1:
        table = _of_one_group(table, request, summary, options)
    # Before the fit, so that constraints which a rotation would break are refused at once.
    methods = _rotation_methods(request, table)
    fitter.require_enough_items(table)
    if request.alignment:
        require_linked(table)
    note_other_metric(table, fitter.units, fitter.response)
    note_idle_options(options, summary.coding)
    if {"intercepts", "thresholds"} & set(request.constraints.equal):
        note_constrained_origin(summary, options)
    estimation = fitter.estimate(Model(request.spec, table, request.constraints, errors))
    if errors.se == "delta" and (replicates := fitter.whole.sets[0].replicates):
        note_far_replicates(estimation.estimates, replicates[0])
    solution = _rotated(request, estimation, methods)
    solution = replace(solution, data=source)
    if request.alignment:
        solution = aligned(solution, Units.of(summary), request.alignment)
    note_undefined(solution.estimates)
    if request.sampling:
        can_pool = request.sampling.prior != "bsem" and solution.allows(features.BSEM)
        mixing = checked_mixing(request.sampling, solution.estimates, solution.joint, can_pool)
        solution = replace(solution, mixing=mixing)
    return adaptive(solution, request.adaptive) if request.adaptive else solution


def configural(solution: Solution) -> Solution:
    """An aligned solution as it was before the alignment."""
    solution = solution.usual if isinstance(solution, Adaptive) else solution
    assert solution.analysis
    estimates = solution.analysis.alignment.configural
    mixing = solution.mixing and Mixing.of(estimates, solution.mixing.sampling)
    before = replace(solution, title="Configural model", estimates=estimates, mixing=mixing)
    return replace(before, request=None, analysis=None)


def _of_one_group(
    table: ParameterTable, request: Request, data: DataSummary, options: EstimationOptions
) -> ParameterTable:
    """As in lavaan, one group has a mean structure only if something calls for it."""
    if request.constraints.equal:
        raise OptionError("group_equal compares groups. Name them, as in group='country'.")
    needs_means = (
        options.cluster is not None or table.layout.ordered.any() or request.spec.with_op("~1")
    )
    is_plain = request.estimation.is_listwise and not options.traits.needs_means
    return replace(table, hides_means=is_plain and data.has_rows and not needs_means)


def _rotation_methods(request: Request, table: ParameterTable) -> list[Method]:
    rotation, seed = request.method.rotation, request.errors.seed
    if not isinstance(rotation, JointSettings):
        return methods_under(request.constraints, table, rotation, seed)
    blocks = Block.all_of(table)
    for block in blocks:
        require_rotatable(len(table.groups), len(block.items), len(block.factors))
    return [
        rotation.method(number, table.groups, block.present, request.starts, seed)
        for number, block in enumerate(blocks)
    ]


def _rotated(request: Request, estimation: Estimation, methods: list[Method]) -> Solution:
    rotation, errors = request.method.rotation, request.errors
    title, settings = _TITLES[request.method.name], rotation.settings()
    if is_joint := isinstance(rotation, JointSettings):
        note_units(estimation.estimates)
        note_sharp_agreement(rotation, errors)
        settings |= {"starts": request.starts, "seed": errors.seed}
    title = title if len(estimation.data.labels) > 1 else "Single-group model"
    solution = rotated(title, estimation, methods, request.constraints.standardized)
    joint = solution.rotations if is_joint else ()
    return replace(solution, request=request, rotation_settings=settings, rotations=joint)
