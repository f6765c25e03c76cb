"""The configural fit of one site, which it shares in place of its rows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semopy_align.alignment.items import oriented
from semopy_align.analyses.features import check_apart
from semopy_align.analyses.linking.reading import (
    without_absent,
)
from semopy_align.analyses.request import Method
from semopy_align.analyses.solution import Solution
from semopy_align.data import columns
from semopy_align.data.files.selection import Selection
from semopy_align.data.letter_case import respelled_for_fit
from semopy_align.data.prepare import prepare
from semopy_align.errors import listing
from semopy_align.estimation.estimation import Estimation
from semopy_align.estimation.estimators import note_idle_options, resolve
from semopy_align.estimation.fitter import Model
from semopy_align.estimation.joining import joined
from semopy_align.estimation.optimizer import Optimizer
from semopy_align.parameters.constraints import CONFIGURAL
from semopy_align.support import features as f
from semopy_align.support.combinations import check
from semopy_align.support.linking import SiteCall
from semopy_align.support.options import ErrorOptions, EstimationOptions
from semopy_align.syntax.rules import check_alignable
from semopy_align.syntax.spec import ModelSpec

# The column of the groups, for scoring, unless all sites' data have the same one.
SITE_COLUMN = "site"


@dataclass(frozen=True, eq=False, kw_only=True)
class Site(Solution):
    """`model` is the whole model, also where the site lacks some of its items."""

    name: Hashable
    model: ModelSpec

    @property
    def fitted(self) -> Estimation:
        assert self.estimation
        return self.estimation


def fit_site(method: Method, call: SiteCall) -> Site:
    check({f.FIT_SITE} | f.of_options(call))
    check_apart(f.FIT_SITE, method.spec, call.data)
    model = (method.spec.orthogonal() if call.orthogonal else method.spec).under(call.missing)
    options, errors = call.part(EstimationOptions), call.part(ErrorOptions)
    needed = options.needed_columns(model.observed + model.covariates)
    frame = respelled_for_fit(columns.as_frame(call.data, Selection(needed)), model, options)
    if options.group is None:
        options = replace(options, group=_column_of(call.name, frame, needed))
        frame = frame.assign(**{str(options.group): [call.name] * len(frame)})
    spec = without_absent(model, frame, options)
    if isinstance(options.ordered, tuple):
        absent = {*model.observed} - {*spec.observed}
        options = replace(options, ordered=tuple(x for x in options.ordered if x not in absent))
    dataset = prepare(frame, spec, options, fewest_groups=1)
    fitter = Optimizer([dataset], resolve(options, [dataset]), errors.n_jobs)
    check({f.FIT_SITE} | f.of_options(fitter.options))
    check_alignable(spec, dataset.coding.categories)
    note_idle_options(fitter.options, dataset.coding)
    table = fitter.table(spec, CONFIGURAL)
    fitter.require_enough_items(table)
    found = fitter.estimate(Model(spec, table, CONFIGURAL, errors))
    estimates = oriented(found.estimates)
    places = np.arange(len(table.layout.keys))
    name = listing(dataset.labels) if call.name is None else call.name
    return Site(
        f"Configural model of the site {name}",
        estimates,
        joined([found], [places], spec, found.data, found.options, estimates),
        name=name,
        model=model,
    )


def _column_of(name: Hashable, frame: pd.DataFrame, used: Sequence[Hashable]) -> str:
    """An unused column that holds the site's name in every row, or else a new one."""
    for column, values in frame.items() if len(frame) else ():
        is_unused = isinstance(column, str) and column not in used
        if is_unused and str(values.iloc[0]) == str(name) and values.nunique(dropna=False) == 1:
            return str(column)
    return SITE_COLUMN + "_name" * (SITE_COLUMN in used)
