"""Estimates with their uncertainty, and the estimation that they came from."""

from dataclasses import fields, replace
from typing import Any

from semopy_align.data.code_evidence import Table
from semopy_align.data.preparation import Preparation
from semopy_align.data.samples import Coding, Moments
from semopy_align.data.summary import DataSummary, ReplicateDesign
from semopy_align.data.waves import Waves
from semopy_align.estimation.bayes.mixing import Mixing
from semopy_align.estimation.estimation import Estimation, KnownDetails, Panel
from semopy_align.estimation.fitter import Refittable
from semopy_align.estimation.same_data import Saved, fingerprint
from semopy_align.parameters.coupling import Coupling
from semopy_align.parameters.estimates import Covariance, Draws, Estimates, Quantities, Replicated
from semopy_align.parameters.panel import Joint
from semopy_align.parameters.patches import Patches
from semopy_align.storage.records import BY_TYPE, Fields, record
from semopy_align.support.arrays import Array


def with_errors[Kind: Quantities](quantities: Kind, errors: Array) -> Kind:
    """The standard errors are the saved ones, and are not computed again."""
    vars(quantities)["errors"] = errors
    return quantities


def without_uncertainty[Kind: Quantities](quantities: Kind) -> Kind:
    """The values and standard errors alone, for a covariance that follows from other parts."""
    return with_errors(replace(quantities, uncertainty=None), quantities.errors)


def with_uncertainty_of[Kind: Quantities](saved: Kind, derived: Quantities) -> Kind:
    return with_errors(replace(saved, uncertainty=derived.uncertainty), saved.errors)


def _quantities(kind: Any, given: Fields) -> Quantities:
    errors = given.pop("standard_errors")
    return with_errors(kind(**given), errors)


def _without_rows(estimation: Refittable) -> Fields:
    known = {x.name: getattr(estimation.details, x.name) for x in fields(KnownDetails)}
    kept = {x.name: getattr(estimation, x.name) for x in fields(Estimation)}
    kept["details"] = KnownDetails(**known)
    return BY_TYPE[Saved].write(Saved(**kept, fingerprint=fingerprint(estimation.fitter)))


for _name, _kind in {"quantities": Quantities, "estimates": Estimates}.items():
    record(
        _name,
        _kind,
        extra=["standard_errors"],
        write=lambda found: {"standard_errors": found.errors},
        read=_quantities,
    )
record("covariance", Covariance)
record(
    "coupling",
    Coupling,
    write=lambda found: {"right": found.right.whole()},
    read=lambda kind, given: kind(**given | {"right": Patches.of(given["right"])}),
)
record("draws", Draws)
record("replicates", Replicated)
record("convergence", Mixing)

record("data_summary", DataSummary)
record("mplus_preparation", Preparation)
record("coding", Coding)
record("answer_counts", Table)
record("moments", Moments)
record("replicate_design", ReplicateDesign)
record("waves", Waves)
record("joint_model", Joint)
record("panel", Panel)
record("details", KnownDetails)
record("estimation", Saved)
BY_TYPE[Refittable] = replace(BY_TYPE[Saved], write=_without_rows)
