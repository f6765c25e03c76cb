"""Align the units of a solution: groups, fitted here or elsewhere."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from semopy_align.alignment.aligner import Aligner
from semopy_align.alignment.intercepts import InterceptAligner
from semopy_align.alignment.problems import require_smooth_enough
from semopy_align.alignment.solve import solve
from semopy_align.analyses.solution import Solution
from semopy_align.data.small_groups import refuse_left_out
from semopy_align.data.summary import DataSummary
from semopy_align.data.waves import find_unit
from semopy_align.errors import DataError, copied, note
from semopy_align.estimation.estimation import Estimation
from semopy_align.invariance.analysis import analyse, in_total_units, note_poor_identification
from semopy_align.invariance.origin import note_aligned_origin
from semopy_align.support.arrays import Array
from semopy_align.support.options import AlignmentOptions
from semopy_align.syntax.parser import describe
from semopy_align.syntax.spec import ModelSpec


@dataclass(frozen=True, eq=False)
class Units:
    """All that an alignment knows of its units beside their estimates.

    Attributes:
        codes: Those behind labels that came from a file's value labels.
        pooled_sd: (observed,)
        covariate_cov: (units, covariates, covariates)
    """

    labels: tuple[Hashable, ...]
    sizes: Array
    codes: Mapping[Hashable, Hashable] = field(default_factory=dict)
    pooled_sd: Array | None = None
    covariate_cov: Array | None = None

    @classmethod
    def of(cls, data: DataSummary) -> Units:
        moments, codes = data.covariate_moments, data.coding.group_codes
        return cls(data.labels, data.sizes, codes, data.pooled_sd, moments.cov)

    def reference(self, options: AlignmentOptions) -> int | None:
        """Its position; None for "auto", unless a unit has that label."""
        wanted = options.reference
        if wanted is None:
            return 0
        if isinstance(wanted, str) and wanted.casefold() == "auto" and wanted not in self.labels:
            return None
        return find_unit(wanted, self.labels, "reference", self.codes)


def aligned(solution: Solution, units: Units, options: AlignmentOptions) -> Solution:
    """The solution's factors have matching signs, and variance 1 unless rotated jointly."""
    kind = InterceptAligner if solution.rotations else Aligner
    aligner = kind(solution.estimates, units.sizes, options, units.pooled_sd)
    with copied() as doubts:
        alignment = solve(aligner, units.reference(options))
    if solution.estimation:
        note_aligned_origin(solution.estimation, alignment)
    analysis = analyse(alignment, in_total_units(aligner, alignment), units.covariate_cov)
    with copied() as more:
        if options.alignment == "free":
            note_poor_identification(analysis)
    if solution.rotations:
        # The names starts and seed now belong to the alignment.
        settings = {
            f"rotation_{name}" if name in options.names() else name: value
            for name, value in solution.rotation_settings.items()
        }
        title = f"{solution.title} with aligned intercepts"
        solution = replace(solution, title=title, rotation_settings=settings)
        solution = replace(solution, rotations=(), earlier_rotations=solution.rotations)
    request = solution.request and replace(solution.request, alignment=options)
    solution = replace(solution, estimates=alignment.estimates, request=request)
    return replace(solution, analysis=analysis, doubts=(*doubts, *more))


def align_rotated(
    solution: Solution, estimation: Estimation, options: AlignmentOptions
) -> Solution:
    check_alignment(estimation.spec, options, estimation.data)
    return aligned(solution, Units.of(estimation.data), options)


def check_alignment(spec: ModelSpec, options: AlignmentOptions, data: DataSummary) -> None:
    """What can be refused or warned of before the groups are fitted."""
    refuse_left_out("reference", options.reference, data.coding)
    reference = Units.of(data).reference(options)
    require_smooth_enough(len(data.labels), len(spec.indicators), len(spec.latent), options)
    if not data.has_means:
        raise DataError("Alignment needs the items' means: give SampleStatistics(mean=...).")
    # The syntax may fix a factor's mean or variance in some groups, as in `f ~ c(NA, 0, NA)*1`.
    for term in spec.terms:
        is_mean = term.op == "~1"
        if term.lhs in spec.latent and (is_mean or term.lhs == term.rhs):
            fixed = [g for g, x in enumerate(term.values) if x is not None and not np.isnan(x)]
            kept = [] if is_mean and options.alignment == "free" else [reference]
            if 0 < len(fixed) < len(term.values) and fixed != kept:
                note(
                    "no-effect",
                    f"The model fixes {describe(term.key)} in some groups, but alignment "
                    "estimates it. Choose the group with mean 0 and variance 1 with reference=.",
                )
