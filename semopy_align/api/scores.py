"""Scoring: what a result can say about new rows, and about its scale's precision."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semopy_align.analyses.scales import has_scale, scale_of
from semopy_align.analyses.solution import Solution
from semopy_align.api.parts import part
from semopy_align.errors import OptionError, collected_warnings
from semopy_align.scoring.scale import Scale
from semopy_align.support import features as f
from semopy_align.support.arrays import Array
from semopy_align.support.declaration import as_names, choice, flag, whole_number
from semopy_align.support.options import ScoreMethod
from semopy_align.support.parallel import one_blas_thread
from semopy_align.support.progress import Watched
lazy from semopy_align.display.plots.information import plot_information
lazy from semopy_align.scoring.plausible import plausible_values
lazy from semopy_align.scoring.rows import recoded_scale
lazy from semopy_align.scoring.scores import factor_scores
lazy from semopy_align.tables.scores import crosswalk_table, information_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@part(has_scale)
class Scoring(Watched):
    """A scale that scores people."""

    _solution: Solution

    @contextmanager
    def _scale_for(self, *follow_ups: str) -> Iterator[Scale]:
        """Inside, each warning is given once."""
        has_factors = self._solution.estimates.table.layout.latent
        self._solution.require(*follow_ups, *f.present((f.NO_FACTOR, not has_factors)))
        with collected_warnings(), one_blas_thread:
            yield scale_of(self._solution)

    def predict(
        self,
        data: Any,
        method: ScoreMethod = "regression",
        *,
        se: bool = False,
        outcomes: bool = True,
        count_items: bool = False,
        recode: Mapping[Any, Any] | None = None,
    ) -> pd.DataFrame:
        """Factor scores on the scale of `parameters`, with the index of `data`.

        A score is based on all the model's variables that its row has, including distal outcomes.
        It is NaN if the row has none, or lacks its group or a covariate. Weights and clusters act
        through the estimates. Over a list of imputed data sets, or over plausible values, the
        scores are pooled. For a regression on the factors, use `plausible_values`.

        An answer that nobody in the row's group gave counts with the next higher one, or else
        with the highest.

        A panel takes data in the form that was fitted, and scores each wave from its own items.
        Wide data get a column for each factor and wave, such as `f_2020`.

        Args:
            method: "regression" gives expected values, which shrink toward the group's mean.
                "bartlett", for continuous items, gives unbiased ones.
            se: Add the columns `<factor>_se`. They treat the scale's parameters as known.
            outcomes: Use the distal outcomes (`y ~ f` or `y ~~ f`) too. Set it to False if the
                scores are to predict those outcomes.
            count_items: Add `n_items`, the number of items that each row was scored on.
            recode: For rows that are coded differently from the fitted ones, the answer that each
                code stands for, as in {"B": {0: 1, 1: 2, 9: None}}. Without groups: {0: 1, 1: 2}.
        """
        method = choice("method", method, ScoreMethod)
        with self._scale_for(f.PREDICT, f"method={method!r}") as scale:
            return factor_scores(
                recoded_scale(scale, recode),
                data,
                method=method,
                se=flag("se", se),
                outcomes=flag("outcomes", outcomes),
                count_items=flag("count_items", count_items),
            )

    def plausible_values(
        self,
        data: Any,
        draws: int = 20,
        *,
        seed: int = 0,
        given: str | Iterable[str] | None = None,
        outcomes: bool = True,
        recode: Mapping[Any, Any] | None = None,
    ) -> list[pd.DataFrame]:
        """Random draws of each row's factors: a list with one data frame for each draw.

        Each data frame has a column for each factor. Run your analysis on each draw, and pool the
        results by Rubin's rules. The draws include the uncertainty of the scale's parameters, if
        those have standard errors. Imputed data sets are used in turn: with 5 data sets, draws 0,
        5, 10 and so on belong to the first. `outcomes` and `recode` are as in `predict`, and so are
        the rows that get NaN. In a panel, a person's waves are drawn together.

        Args:
            given: The other columns of your analysis. Slopes on a column that is left out are
                biased toward 0. Text and Categoricals are categories. The factors' regression on
                them is estimated from `data`, within each group and with the fit's weights and
                clusters. `[]` estimates only the means and covariances. By default the factors keep
                their fitted distribution, which suits the fitted population, or a few rows.
        """
        draws, seed = whole_number("draws", draws, 1, 100_000), whole_number("seed", seed, 0)
        with self._scale_for(f.PLAUSIBLE) as scale:
            scale, names = recoded_scale(scale, recode), _names("given", given)
            joint, outcomes = self._solution.joint, flag("outcomes", outcomes)
            return plausible_values(scale, joint, data, draws, seed, names, outcomes)

    def information(self, levels: float | Iterable[float] | None = None) -> pd.DataFrame:
        """The test information of each factor's items.

        The columns are `factor group level information se`. `se` is 1 / sqrt(information), the
        standard error of a score that uses no prior. Cross-loadings, correlated residuals and
        direct effects of covariates count as noise.

        Args:
            levels: Values of the factor. By default a grid to 4 standard deviations beyond the
                groups' means.
        """
        with self._scale_for(f.INFORMATION) as scale:
            return information_table(scale, None if levels is None else _levels(levels))

    def plot_information(
        self,
        factor: str | None = None,
        *,
        groups: Hashable | Iterable[Hashable] = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot each group's test information along a factor, by default the first factor.

        Args:
            groups: Up to six groups that get a colour. By default, all groups get one if there are
                few, and otherwise the four most unusual.
        """
        with self._scale_for(f.INFORMATION) as scale:
            return plot_information(scale, factor, groups, ax)

    def crosswalk(self, items: Iterable[str] | None = None) -> pd.DataFrame:
        """The factor score that each sum score stands for.

        The columns are `factor group sum_score est se n_items`. `est` and `se` are the factor's
        mean and standard deviation among the group's people with that sum. The sum is of the
        factor's own items, all answered, in the codes of the common scale; answer labels count 1,
        2, 3 and so on. Continuous items get a grid of sums, 4 standard deviations on either side of
        their mean.

        Args:
            items: The items of a short form. By default, all items that the group was asked.
        """
        with self._scale_for(f.CROSSWALK) as scale:
            return crosswalk_table(scale, _names("items", items))


def _names(option: str, given: Any) -> tuple[str, ...] | None:
    names = as_names(given)
    if hasattr(given, "columns") or not all(isinstance(name, str) for name in names):
        raise OptionError(f"{option} must be a list of column names.")
    return None if given is None else names


def _levels(given: Any) -> Array:
    try:
        levels = np.array(as_names(given), dtype=float)
    except TypeError, ValueError:
        levels = np.zeros(0)
    if levels.ndim != 1 or not len(levels) or not np.isfinite(levels).all():
        raise OptionError("levels must be a list of finite numbers, such as [-1, 0, 1].")
    return levels
