"""An aligned fit with further columns of its data, related freely to its factors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement, product
from typing import Any

import numpy as np

from semopy_align.analyses.align import Units, aligned
from semopy_align.analyses.fit import solve
from semopy_align.analyses.solution import Solution
from semopy_align.data.columns import as_frame
from semopy_align.data.files.selection import Selection
from semopy_align.data.summary import DataSummary
from semopy_align.errors import (
    DataError,
    EstimationError,
    ModelError,
    captured,
    in_groups,
    listing,
    pass_on,
)
from semopy_align.estimation.estimation import Estimation
from semopy_align.estimation.fitter import Refittable
from semopy_align.invariance.analysis import InvarianceAnalysis
from semopy_align.support.options import ErrorOptions
from semopy_align.syntax.parser import Key, Term, identity
from semopy_align.syntax.spec import ModelSpec


@dataclass(frozen=True, eq=False)
class Extended:
    """`analysis` keeps the first fit's invariant sets. `added` are the parameters that relate the
    further columns to the rest, until a structural model says otherwise."""

    estimation: Refittable
    analysis: InvarianceAnalysis
    added: frozenset[Key] = frozenset()


def data_behind(solution: Solution, names: Sequence[str]) -> tuple[Any, list[str]]:
    """The fit's data, and the names of their columns; of a file, those most like `names`."""
    assert solution.data and solution.estimation
    spec = solution.estimation.spec
    data = solution.data.read(
        solution.estimation.options.needed_columns([*spec.observed, *spec.covariates, *names])
    )
    with captured():
        frame = as_frame(data[0] if isinstance(data, list) else data, Selection(names))
    return data, [str(name) for name in frame.columns]


def extended(solution: Solution, data: Any, text: ModelSpec, names: Sequence[str]) -> Extended:
    """Fit the configural model again with the columns `names`, in their roles in the `text`."""
    estimation, analysis, request = solution.estimation, solution.analysis, solution.request
    assert estimation and analysis and request
    spec, added = _with_columns(estimation, text, names)
    options = estimation.options
    if options.ordered is True:
        # That means all indicators, and the structural model may have new ones.
        new = [name for name in names if name in text.indicators]
        options = replace(options, ordered=(*estimation.spec.indicators, *new))
    request = replace(
        request,
        method=replace(request.method, spec=spec),
        estimation=options,
        errors=ErrorOptions(se="none", n_jobs=estimation.errors.n_jobs),
        alignment=None,
        adaptive=None,
    )
    try:
        with captured() as notes:
            configural = solve(request, data)
    except (DataError, EstimationError, ModelError) as error:
        raise type(error)(
            f"two_step() first fits the aligned model with {listing(names)} added, related freely "
            f"to the factors, and that failed. {error}"
        ) from error
    pass_on(x for x in notes if x not in solution.warnings)
    assert configural.estimation
    dataset, first = configural.estimation.data, analysis.alignment
    _require_same_measurement(estimation.data, dataset, names)
    # This alignment gives starting values and the reference's scale, but decides no equality.
    with captured():
        aligning = replace(first.options, reference=dataset.labels[first.reference])
        again = aligned(configural, Units.of(dataset), aligning).analysis
    assert again and analysis.invariant is not None
    old, layout = estimation.estimates.table.layout, again.estimates.table.layout
    invariant = np.zeros_like(again.alignment.compared)
    invariant[:, [layout.position(key) for key in old.keys]] = analysis.invariant
    return Extended(
        replace(configural.refittable, errors=estimation.errors),
        replace(again, invariant=invariant & again.alignment.compared),
        frozenset(map(identity, added)),
    )


def _with_columns(
    estimation: Estimation, text: ModelSpec, names: Sequence[str]
) -> tuple[ModelSpec, list[Key]]:
    """Covariates predict all structural variables, and outcomes covary with them all."""
    spec, place = estimation.spec, text.terms[0].place
    covariates = [name for name in names if name in text.covariates]
    outcomes = [name for name in names if name not in covariates]
    apart = {*(term.rhs for term in spec.with_op("=~")), *spec.modelled_covariates}
    structural = [name for name in spec.latent + spec.observed if name not in apart]
    predictors = [*spec.covariates, *spec.modelled_covariates, *covariates]
    paths = [*product(structural, covariates), *product(outcomes, predictors)]
    pairs = [*product(structural, outcomes), *combinations(outcomes, 2)]
    added: list[Key] = [(a, "~", b) for a, b in paths] + [(a, "~~", b) for a, b in pairs]

    # The new paths would change which covariances are free by default.
    keys = [key for key in spec.default_keys if key[1] == "~~" and key[0] != key[2]] + added
    modelled = spec.modelled_covariates
    if estimation.options.missing == "fiml.x":
        among = [*product(modelled, covariates), *combinations_with_replacement(covariates, 2)]
        keys += [(a, "~~", b) for a, b in among]
        modelled += tuple(covariates)
    wider = replace(spec, terms=(*spec.terms, *(Term(*key, place) for key in keys)))
    zeros = [
        Term(lhs, op, rhs, place, values=(0.0,))
        for lhs, op, rhs in wider.default_keys
        if op == "~~" and lhs != rhs
    ]
    return replace(wider, terms=(*wider.terms, *zeros), modelled_covariates=modelled), added


def _require_same_measurement(
    before: DataSummary, after: DataSummary, names: Sequence[str]
) -> None:
    lost = ""
    if groups := [label for label in before.labels if label not in after.labels]:
        lost = f"too few rows are left in {in_groups(groups)}"
    elif groups := [label for label in after.labels if label not in before.labels]:
        lost = f"the data also have {in_groups(groups)}"
    for item, answers in before.coding.categories.items():
        if after.coding.categories.get(item) != answers:
            lost = f"an answer to {item} no longer occurs"
    if lost:
        raise DataError(
            f"In the rows that can be used with {listing(names)}, {lost}. Align the model on "
            "those rows, and then call two_step()."
        )
