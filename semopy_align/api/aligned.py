"""The results of an alignment."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from semopy_align.analyses.adaptive import Adaptive, adaptive
from semopy_align.analyses.effect_sizes import effect_sizes
from semopy_align.analyses.fit import configural
from semopy_align.analyses.rows import with_data
from semopy_align.analyses.second_order import second_order
from semopy_align.analyses.sensitivity import sensitivity
from semopy_align.analyses.solution import run
from semopy_align.api.families import WithFamilies
from semopy_align.api.nested import TwoStepFit, two_step_fit
from semopy_align.api.parts import part, result_of
from semopy_align.api.regression import WithComparableMeans
from semopy_align.api.results import Fit
from semopy_align.invariance.analysis import InvarianceAnalysis, overall_r_squared
from semopy_align.support import features
from semopy_align.support.declaration import method_of
from semopy_align.support.options import AdaptiveOptions
from semopy_align.tables import invariance as tables
from semopy_align.tables.adaptive import difference_table, spread_table
from semopy_align.tables.effects import effect_size_table, sensitivity_table
from semopy_align.tables.means import ranking_table
lazy from semopy_align.display.plots import invariance as invariance_plots
lazy from semopy_align.display.plots import items as item_plots
lazy from semopy_align.display.plots import means as mean_plots
lazy from semopy_align.display.plots.sensitivity import plot_sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@part(lambda solution: solution.analysis)
class Aligned(WithFamilies, WithComparableMeans):
    """Aligned estimates, with the comparison of means and the invariance analysis."""

    @property
    def _analysis(self) -> InvarianceAnalysis:
        assert self._solution.analysis
        return self._solution.analysis

    @property
    def factor_means(self) -> pd.DataFrame:
        """The factor means of the groups, with the highest mean first.

        The columns are `factor group est se rank significantly_below est_std se_std`.

        `significantly_below` lists the groups whose mean is lower at the 5% level, and
        `rank_low` to `rank_high` are the ranks that those tests allow. `est` is in the
        reference group's residual standard deviations. `est_std` is the difference from that group
        in its total standard deviations. With covariates, these are the means where all covariates
        are 0. Bayes adds the credible limits `ci_lower ci_upper`.
        """
        return ranking_table(self._analysis.comparison)

    @property
    def invariance(self) -> pd.DataFrame:
        """Whether each loading, intercept and threshold is invariant in each group.

        The columns are `group lhs op rhs est invariant`. Without standard errors, `invariant` is
        missing.
        """
        return tables.invariance_table(self._solution)

    @property
    def invariance_summary(self) -> pd.DataFrame:
        """A summary of the invariance analysis, with one row for each parameter.

        The columns are `lhs op rhs average r2 contribution noninvariant`. `average` is the mean
        over the invariant groups, weighted by their sizes. `r2` is the share of the parameter's
        variation that factor means and variances explain. `contribution` is its part of the
        alignment loss. `noninvariant` lists the groups in which it is not invariant.
        """
        return tables.invariance_summary(self._analysis)

    @property
    def noninvariant_share(self) -> float:
        """The share of the rows of `invariance` that are not invariant."""
        return self._analysis.noninvariant_share

    @property
    def overall_r2(self) -> pd.Series:
        """The overall R-squared of the `loadings` and of the `intercepts`, as R's sirt gives it.

        Thresholds count as intercepts. The squares are taken about 0, so values near 1 are usual.
        """
        return pd.Series(overall_r_squared(self._analysis.alignment), name="overall_r2")

    def effect_sizes(self) -> pd.DataFrame:
        """The effect size of each item's non-invariance, against the reference group.

        The columns are `group item dmacs dmacs_signed`. `dmacs` is the root mean square difference
        between the two groups' expected answers, over this group's factor distribution, in their
        pooled standard deviation. `dmacs_signed` is the mean difference, reference minus group: it
        is positive if this group answers lower at the same factor values.
        """
        return effect_size_table(run(effect_sizes, self._analysis, self._solution.estimation))

    def sensitivity(self) -> pd.DataFrame:
        """How much the factor means depend on single items.

        The columns are `factor group est se linking_error item shift`. Each item is left out of the
        alignment loss in turn; the groups are not fitted again. `linking_error` is the jackknife
        standard error over the items. Leaving out `item` moves the mean most, to `est + shift`.
        """
        return sensitivity_table(run(sensitivity, self._solution))

    @property
    def loss(self) -> float:
        """The alignment loss at its minimum."""
        return float(self._analysis.alignment.losses[0])

    def loss_contributions(self, by: Literal["item", "group"] = "item") -> pd.Series:
        """The loss split by item or by group. A group takes half the loss of each of its pairs."""
        return tables.loss_contributions(self._analysis.alignment, by)

    @method_of(AdaptiveOptions)
    def adaptive(self, options: AdaptiveOptions) -> AdaptiveAligned:
        """Align again, with standard errors that allow for items that are not exactly invariant.

        The method estimates how much the items differ between groups, and weights them accordingly.
        Every standard error includes the uncertainty of the alignment itself. The reference group's
        means are 0.
        """
        return result_of(run(adaptive, self._solution, options))

    def second_order(self) -> Aligned:
        """Align the second-order factors, with the aligned first-order factors as their items.

        The result has their `factor_means`, their variances in `parameters`, and the `invariance`
        of the first-order factors' loadings and intercepts. Its standard errors include both
        alignments. In this fit's own tables, a second-order factor stays standardized.
        """
        return result_of(run(second_order, self._solution))

    def plot_means(self, factor: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot one factor's ranked means with 95% intervals. The default is the first factor."""
        return mean_plots.plot_means(self._analysis, factor, ax)

    def plot_sensitivity(self, factor: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot one factor's ranked means, and how they move when each item is left out."""
        return plot_sensitivity(run(sensitivity, self._solution), factor, ax)

    def plot_invariance(self, factor: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot a map of non-invariant parameters, groups by items, by default for all factors."""
        self._solution.require(features.INVARIANCE_MAP)
        return invariance_plots.plot_invariance(self._analysis, factor, ax)

    def plot_alignment(
        self,
        factor: str | None = None,
        *,
        parameters: Literal["intercepts", "thresholds", "loadings"] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot parameters before and after alignment. The default is intercepts, or thresholds."""
        return invariance_plots.plot_alignment(self._analysis, factor, parameters, ax)

    def plot_losses(self, *, ax: Axes | None = None) -> Axes:
        """Plot the alignment loss that each starting point reached, from best to worst."""
        return invariance_plots.plot_losses(self._analysis, ax)


@part()
class AlignedFit(Aligned, Fit):
    """A model fitted in each group, then aligned."""

    @cached_property
    def configural(self) -> Fit:
        """The solution before alignment: factor (residual) variances 1 and intercepts 0."""
        return result_of(configural(self._solution))

    def two_step(self, model: str | None = None, *, data: Any = None) -> TwoStepFit:
        """Fit the model in which the invariant parameters are held equal, and the others are free.

        The result has its lavaan `syntax`, and a `comparison` with the aligned and scalar models.

        Args:
            model: A structural model, which replaces the free means and covariances of the
                factors that it relates. In a panel, these are named as `f_1960`. Except in a
                panel, it may also name columns of the data that the aligned model lacked.
            data: For a loaded fit, the data that were fitted.
        """
        return two_step_fit(with_data(self._solution, data), model)

    def plot_scalar_means(self, factor: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot one factor's aligned means against those of the scalar model.

        This fits the scalar model. Both means are differences from the reference group, in its
        standard deviations.
        """
        return mean_plots.plot_scalar_means(self._analysis, self._solution.scalar_means, factor, ax)

    def plot_item(
        self,
        item: str | None = None,
        *,
        factor: str | None = None,
        groups: Hashable | Iterable[Hashable] = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot an item's expected answer along its factor, with one curve for each group.

        Args:
            item: By default the item whose parameters differ most between groups.
            factor: By default the factor with the item's largest loading. Other predictors are at
                0.
            groups: Up to six groups to label. By default, all groups are labelled if there are few,
                and otherwise the four most extreme.
        """
        return item_plots.plot_item(self._analysis, self._estimation, item, factor, groups, ax)


@part(lambda solution: isinstance(solution, Adaptive))
class AdaptiveAligned(Aligned):
    """The result of `adaptive()`. Its loss is that of the usual alignment, where it started."""

    _solution: Adaptive

    @property
    def spread(self) -> pd.DataFrame:
        """How much the loadings, and the intercepts or thresholds, differ between groups.

        `sd` is the root mean square of their true differences from the common values, in item
        standard deviations. `share` is the expected share of differences that are larger than
        `matters`.
        """
        return spread_table(self._solution.adapted)

    @property
    def differences(self) -> pd.DataFrame:
        """How far each loading, intercept and threshold is from its common value.

        The columns are `group lhs op rhs difference probability`. `difference` is the posterior
        mean of the distance from the common value, in item standard deviations. `probability` is
        the posterior probability that the distance is larger than `matters`.
        """
        return difference_table(self._solution.adapted)
