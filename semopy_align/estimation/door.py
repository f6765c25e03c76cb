"""Reading the data, and choosing the parts that will estimate every model of them."""

from collections.abc import Sequence
from typing import Any

from semopy_align.data.samples import Dataset
from semopy_align.data.sets import prepare_panel_sets, prepare_sets
from semopy_align.errors import note
from semopy_align.estimation.bayes.options import Sampling
from semopy_align.estimation.estimators import resolve
from semopy_align.estimation.fitter import Fitter
from semopy_align.estimation.optimizer import Optimizer
from semopy_align.estimation.panel import PanelFitter
from semopy_align.support.options import ErrorOptions, EstimationOptions
from semopy_align.syntax.spec import ModelSpec
lazy from semopy_align.estimation.bayes.posterior import Sampler


def fitter_for(
    data: Any,
    spec: ModelSpec,
    options: EstimationOptions,
    errors: ErrorOptions,
    sampling: Sampling | None = None,
    one_group: bool = False,
) -> Fitter:
    """With `one_group`, the data need no grouping column."""

    def fitter(sets: Sequence[Dataset], resolved: EstimationOptions) -> Fitter:
        if options.complete_df and len(sets) == 1:
            note("no-effect", "complete_df has no effect without imputed data.")
        if sampling:
            return Sampler(sets, resolved, sampling)
        return Optimizer(sets, resolved, errors.n_jobs)

    if not options.is_panel:
        sets = prepare_sets(data, spec, options, one_group)
        return fitter(sets, resolve(options, sets))
    panels = prepare_panel_sets(data, spec, options)
    units = [panel.units for panel in panels]
    options = resolve(options, units)
    return PanelFitter(units, options, panels[0], fitter([x.people for x in panels], options))
