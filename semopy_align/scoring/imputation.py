"""The values that a group's estimates predict for the missing cells of new rows."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from semopy_align.data.new_rows import read_rows
from semopy_align.data.samples import Coding
from semopy_align.errors import DataError, OptionError, listing
from semopy_align.parameters.derived import total_moments
from semopy_align.parameters.table import ParameterTable
from semopy_align.scoring.scale import Scale
from semopy_align.support.arrays import Array

Scores = Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Imputer:
    """A missing value gets its expected value given the rest of its row.

    Ordered answers count through the factor scores. A missing one gets the category in which its
    expected latent response lies. `mean` and `cov` are those of all variables but the constant.
    """

    table: ParameterTable
    g: int
    values: Array
    mean: Array
    cov: Array
    coding: Coding
    chosen: Mapping[str, Array]
    scores: Scores

    @classmethod
    def of(cls, scale: Scale, g: int, scores: Scores) -> Imputer:
        layout, values, moments = scale.layout, scale.estimates.values[g], scale.covariates
        effects, cov = total_moments(layout, values, moments.cov[g])
        mean = effects[:-1, layout.modelled :] @ np.append(moments.mean[g], 1.0)
        chosen = {name: answers[g] for name, answers in scale.chosen.items()}
        return cls(
            scale.estimates.table, g, values, mean, cov[:-1, :-1], scale.coding, chosen, scores
        )

    def __call__(self, data: pd.DataFrame) -> pd.DataFrame:
        """The group's items and covariates. A variable without a column is missing in all rows."""
        table, layout = self.table, self.table.layout
        if not table.has_means:
            raise OptionError("Predictions need the items' means: give SampleStatistics(mean=...).")
        items = np.flatnonzero(table.asked[self.g])
        covariates = np.arange(layout.modelled, layout.constant)
        names = [layout.variables[v] for v in (*items, *covariates)]
        if not isinstance(data, pd.DataFrame) or not data.columns.isin(names).any():
            raise DataError(f"predict needs a DataFrame with some of the columns {listing(names)}.")
        if self.coding.preparation:
            data = self.coding.preparation.applied(data, names)
        frame = data.assign(**{name: np.nan for name in names if name not in data})
        index, _, y, x = read_rows(frame, self.coding, table.asked, self.g)
        factors = np.full((len(y), len(layout.latent)), np.nan)
        known = np.hstack([np.where(layout.ordered, np.nan, y), factors, x[:, :-1]])
        centres = np.array([self.coding.centres.get(name, 0.0) for name in layout.variables[:-1]])
        filled = self._expected(known)
        if layout.ordered.any():
            # Scores need all covariates.
            known[:, covariates] = filled[:, covariates]
            frame = frame.assign(**dict(zip(layout.covariates, (known + centres)[:, covariates].T)))
            known[:, len(layout.observed) : layout.modelled] = self.scores(frame)
            filled = self._expected(known)
        out = pd.DataFrame(filled + centres, index=index, columns=layout.variables[:-1])[names]
        for item in items[layout.ordered[items]]:
            out[layout.observed[item]] = self._answers(item, y[:, item], filled[:, item])
        return out

    def _expected(self, known: Array) -> Array:
        """Regression on what each row has, in standard units as the variances may be far apart."""
        sd = np.sqrt(np.abs(np.diag(self.cov)))
        sd[sd == 0] = 1.0
        correlation, filled = self.cov / np.outer(sd, sd), known.copy()
        patterns, which = np.unique(np.isnan(known), axis=0, return_inverse=True)
        for number, is_missing in enumerate(patterns):
            rows = np.flatnonzero(which.ravel() == number)
            slopes = (
                np.linalg.pinv(correlation[~is_missing][:, ~is_missing], 1e-12)
                @ correlation[~is_missing][:, is_missing]
            )
            standard = ((known[rows] - self.mean) / sd)[:, ~is_missing]
            filled[np.ix_(rows, is_missing)] = (
                self.mean[is_missing] + standard @ slopes * sd[is_missing]
            )
        return filled

    def _answers(self, item: int, given: Array, response: Array) -> list[Hashable]:
        layout = self.table.layout
        name = layout.observed[item]
        k = self.table.present[self.g] & layout.is_threshold_of(item)
        passed = (response[:, None] > self.values[k]).sum(axis=1)
        positions = np.where(np.isnan(given), np.flatnonzero(self.chosen[name])[passed], given)
        return [self.coding.categories[name][int(position)] for position in positions]
