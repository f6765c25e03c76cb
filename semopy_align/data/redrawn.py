"""Data sets that differ only in their plausible values, whose other columns are checked once."""

from dataclasses import replace

import numpy as np
import pandas as pd

from semopy_align.data import columns
from semopy_align.data.checks import check_sample
from semopy_align.data.samples import Dataset, Sample
from semopy_align.data.sentinels import suspect_codes
from semopy_align.errors import DataError
from semopy_align.support.arrays import Array
from semopy_align.support.options import EstimationOptions
from semopy_align.syntax.spec import ModelSpec

type Draw = dict[str, Array]


def plain_draw(frame: pd.DataFrame, spec: ModelSpec, options: EstimationOptions) -> Draw | None:
    """The variables that hold plausible values or their products.

    None unless they are ordinary numbers, on which nothing else in the preparation depends.
    """
    if options.subpopulation is not None or spec.omitted:
        return None
    variables, drawn = spec.observed + spec.covariates, {*(options.plausible_values or ())}
    codes, draw = columns.missing_codes(options.missing_values, frame, variables), {}
    for name in (name for name in variables if drawn & {name, *name.split(":")}):
        column = columns.get_column(frame, name, codes.get(name, ()))
        if name in spec.indicators or column.dtype.kind != "f":
            return None
        draw[name] = values = columns.as_numbers(column)
        if np.isinf(values).any() or suspect_codes(values):
            return None
    return draw


def redrawn(dataset: Dataset, before: Draw, draw: Draw) -> Dataset | None:
    """The data with another draw; None if that needs a preparation of its own."""
    coding, samples = dataset.coding, []
    for name, values in draw.items():
        if name in coding.categories or (np.isnan(values) != np.isnan(before[name])).any():
            return None
    assert dataset.kept is not None
    starts = np.cumsum([sample.n for sample in dataset.samples])[:-1]
    for sample, kept in zip(dataset.samples, np.split(dataset.kept, starts)):
        rows = sample.require_rows()
        items = [name for name, asked in zip(coding.observed, sample.asked) if asked]
        y = _with_draw(rows.y, items, draw, kept)
        x = _with_draw(rows.x, list(coding.covariates), draw, kept)
        samples.append(Sample(sample.label, sample.n, sample.asked, rows=replace(rows, y=y, x=x)))
        try:
            check_sample(samples[-1], coding)
        except DataError:
            return None
    return replace(dataset, samples=tuple(samples))


def _with_draw(values: Array, names: list[str], draw: Draw, kept: Array) -> Array:
    if changed := draw.keys() & names:
        values = values.copy(order="F")
        for name in changed:
            values[:, names.index(name)] = draw[name][kept]
    return values
