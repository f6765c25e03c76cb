"""The configural, metric, scalar and strict models, each tested against the one before."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from semopy_align.analyses.features import check_call
from semopy_align.analyses.nested import Compared, compared, in_model
from semopy_align.analyses.rotation import rotated
from semopy_align.analyses.solution import Solution, WithWarnings, estimation_settings
from semopy_align.errors import EstimationError, ModelError, Notice, captured, note
from semopy_align.estimation.door import fitter_for
from semopy_align.estimation.estimation import Estimation
from semopy_align.estimation.fitter import Fitter, Model, Refittable
from semopy_align.estimation.shared.translation import model_text
from semopy_align.invariance.origin import note_constrained_origin
from semopy_align.invariance.partial import (
    parameter_count,
    require_free_units,
)
from semopy_align.invariance.steps import constrained_steps
from semopy_align.parameters.constraints import CONFIGURAL, Constraints
from semopy_align.parameters.table import ParameterTable
from semopy_align.rotation.equalities import methods_under
from semopy_align.rotation.settings import SeparateSettings
from semopy_align.support import features
from semopy_align.support.calls import InvarianceCall
from semopy_align.support.options import ErrorOptions, EstimationOptions
from semopy_align.support.progress import counted
from semopy_align.syntax.rules import check_alignable, check_rotatable, without_markers
from semopy_align.syntax.spec import ModelSpec

_BINARY = (
    "The scalar model cannot be fitted. With binary items whose residual variances are free, only "
    "differences in the items' difficulties determine the factor variances. If the items are "
    "about equally difficult, or their order changes, the model may have no solution. Use the "
    "strict model, which holds the residual variances equal too."
)


@dataclass(frozen=True, eq=False)
class Ladder(WithWarnings):
    """`study` is the configural model's. A model that could not be fitted has no solution."""

    estimation: Refittable
    models: Mapping[str, Compared]
    solutions: Mapping[str, Solution]
    partial: tuple[str, ...]

    @property
    def settings(self) -> dict[str, object]:
        partial = {"group_partial": list(self.partial)} if self.partial else {}
        return estimation_settings(self.estimation) | partial


def ladder(call: InvarianceCall) -> Ladder:
    spec = ModelSpec.parse(model_text(call.model)).under(call.missing)
    partial = Constraints.of(None, call.group_partial, True)
    check_rotatable(spec)
    options = call.part(EstimationOptions, parameterization="theta")
    check_call({features.LADDER}, spec, call, call.data)
    fitter = fitter_for(call.data, spec, options, ErrorOptions())
    spec = spec.for_groups(fitter.data.labels, fitter.data.coding.group_codes)
    note_constrained_origin(fitter.data, fitter.options)
    table, estimation, first = _configural(spec, fitter, partial)
    models, solutions = {"configural": Compared(estimation.measures)}, {"configural": first}
    wider, last, exempt = estimation, first, partial.exempt(table.layout, spec)
    steps = list(constrained_steps(table, exempt, fitter.response == "theta"))
    for name, narrower in counted(steps, "Constrained models"):
        if call.steps is not None and name not in call.steps:
            continue
        current = wider
        try:
            if parameter_count(narrower, fitter.units) < wider.estimates.table.count:
                current, solution = _step(name, narrower, estimation, first, partial)
            elif name == "thresholds":
                continue
            else:
                solution = last
            models[name] = compared(wider, current, name)
        except EstimationError as error:
            reason = _BINARY if name == "scalar" and _has_free_binary_scales(narrower) else error
            note("failed-model", f"{reason} Later models are tested against the last one fitted.")
            models[name] = Compared({})
            continue
        wider, last, solutions[name] = current, solution, solution
    return Ladder(estimation, models, solutions, partial.partial)


def _has_free_binary_scales(table: ParameterTable) -> bool:
    """Are all indicators binary, with residual variances that some group estimates?"""
    layout = table.layout
    items = layout.row[layout.is_loading]
    are_binary = all(layout.is_threshold_of(item).sum() == 1 for item in items)
    return are_binary and bool(table.free[:, layout.variance_of[items]].any())


def _configural(
    spec: ModelSpec, fitter: Fitter, partial: Constraints
) -> tuple[ParameterTable, Refittable, Solution]:
    """Identified by the factors' variances, which assumes no item invariant; else as in lavaan."""

    def fitted(spec: ModelSpec, kind: Constraints) -> tuple[ParameterTable, Refittable, Solution]:
        table = fitter.table(spec, kind)
        require_free_units(table, fitter.response == "theta")
        with in_model("configural") as notes:
            fitter.require_enough_items(table)
            estimation = fitter.estimate(Model(spec, table, kind, ErrorOptions()))
            return table, estimation, _solution("configural", estimation, partial, notes)

    try:
        check_alignable(plain := without_markers(spec), fitter.data.coding.categories)
    except ModelError:
        return fitted(spec, Constraints())
    try:
        return fitted(plain, CONFIGURAL)
    except EstimationError:
        # Only with marker loadings can a factor's residual variance turn negative.
        with suppress(EstimationError, ModelError):
            return fitted(spec, Constraints())
        raise


def _step(
    name: str, table: ParameterTable, configural: Refittable, start: Solution, partial: Constraints
) -> tuple[Refittable, Solution]:
    with in_model(name) as notes:
        estimation = configural.related(table, start.estimates.values)
        return estimation, _solution(name, estimation, partial, notes)


def _solution(
    name: str, estimation: Estimation, partial: Constraints, warnings: list[Notice]
) -> Solution:
    """With `efa()` blocks rotated as `MultigroupSEM` does by default."""
    rotation, table = SeparateSettings(estimation.spec), estimation.estimates.table
    equal = () if name in ("configural", "thresholds") else ("loadings",)
    constraints = replace(partial, equal=equal, standardized=True)
    methods = methods_under(constraints, table, rotation, estimation.errors.seed)
    # Later steps start from the configural solution, and keep its signs.
    needs_signs = name == "configural" and estimation.constraints.standardized
    # The tests do not depend on the rotation, so its warnings stay with the solution.
    with captured() as rotating:
        solution = rotated(f"{name.capitalize()} model", estimation, methods, needs_signs)
    kept = (*warnings, *rotating)
    return replace(solution, rotation_settings=rotation.settings(), rotations=(), warnings=kept)
