"""estimator="Bayes": the configural model as draws from its posterior."""

from dataclasses import dataclass, replace

import numpy as np

from semopy_align.data.samples import Dataset
from semopy_align.errors import AlignError, OptionError, captured
from semopy_align.estimation.bayes.information import require_identified
from semopy_align.estimation.bayes.options import Sampling
from semopy_align.estimation.bayes.sampler import Chains, sample
from semopy_align.estimation.bayes.support import check_table
from semopy_align.estimation.estimation import KnownDetails
from semopy_align.estimation.estimators import make_estimator, resolve
from semopy_align.estimation.fitter import Fitter, Model, Refittable
from semopy_align.estimation.optimizer import Optimizer
from semopy_align.estimation.search.fitting import fit_table, require_linked
from semopy_align.estimation.shared.estimator import Estimator
from semopy_align.estimation.shared.starts import starting_point
from semopy_align.parameters.estimates import Draws, Estimates
from semopy_align.parameters.pooling import d2
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array, ratio
from semopy_align.support.limits import MAX_KEPT_NUMBERS
from semopy_align.support.options import EstimationOptions
from semopy_align.support.progress import stage


@dataclass(frozen=True, eq=False)
class Sampler(Fitter):
    """The draws of imputed data sets are mixed, one set after the other."""

    sampling: Sampling

    def estimate(self, model: Model, start: Array | None = None) -> Refittable:
        table = model.table
        if start is None and table.blocks:
            table, start = starting_point(table, self.units)
        chains = self._sampled(replace(model, table=table), start)
        draws = Draws(chains.values.reshape(-1, *chains.table.free.shape), posterior=True)
        df = _degrees_of_freedom(self.units, table)
        excess = _pooled_excess(chains.observed - chains.replicated, df)
        # A posterior has no mass on a bound.
        at_bound = np.zeros_like(chains.table.free)
        return Refittable(
            model.spec,
            self.data,
            self.options,
            model.errors,
            model.constraints,
            Estimates(np.median(draws.values, axis=0), draws, chains.table),
            _measures(excess) | {"npar": chains.table.count},
            [[] for _ in table.groups],
            KnownDetails(_group_measures(excess, df, self.units.sizes), at_bound),
            fitter=self,
        )

    @property
    def optimizing(self) -> Fitter:
        """The default estimator, on the same probit scale."""
        options = replace(self.options, estimator=None, missing=None, parameterization="theta")
        return Optimizer(self.sets, resolve(options, self.sets))

    def _sampled(self, model: Model, start: Array | None) -> Chains:
        table, dataset, bayes = model.table, self.units, self.sampling
        check_table(table)
        require_identified(table)
        if not dataset.has_all_pairs:
            point = starting_point(table, dataset) if start is None else (table, start)
            require_linked(_quickest(dataset, self.options), *point)
        self._require_room(table)
        if bayes.prior == "configural":
            start = _fitted_start(dataset, table, self.options, start)
        sweeps = len(self.sets) * (bayes.warmup + bayes.draws)
        with stage("Sampling", sweeps) as bar:
            return sample(
                self.sets,
                table,
                chains=bayes.chains,
                draws=bayes.draws,
                warmup=bayes.warmup,
                seed=model.errors.seed,
                difference_variance=bayes.prior_variance,
                correlation_variance=bayes.residual_prior_variance,
                start=start,
                unrotated=bool(model.spec.blocks),
                advance=bar.advance,
            )

    def _require_room(self, table: ParameterTable) -> None:
        bayes, sets = self.sampling, len(self.sets)
        count, items = len(table.layout.keys), len(table.layout.observed)
        if bayes.residual_prior_variance is not None:
            count += items * (items - 1) // 2
        most = MAX_KEPT_NUMBERS // (sets * bayes.chains * len(table.groups) * count)
        if bayes.draws > most:
            each = f" for each of {sets} data sets" * (sets > 1)
            raise OptionError(
                f"draws={bayes.draws} in {bayes.chains} chains{each} would take too much memory "
                f"for this model; the maximum is {most}."
            )


def _quickest(dataset: Dataset, options: EstimationOptions) -> Estimator:
    """The quickest estimator in the same metric."""
    options = replace(
        options,
        estimator="DWLS" if dataset.coding.categories else "ML",
        parameterization="theta",
        missing=None,
    )
    with captured():
        return make_estimator(dataset, options)


def _fitted_start(
    dataset: Dataset, table: ParameterTable, options: EstimationOptions, start: Array | None
) -> Array | None:
    """Small groups may have no optimum."""
    try:
        with captured():
            return fit_table(_quickest(dataset, options), table, start).values
    except AlignError:
        return start


def _degrees_of_freedom(dataset: Dataset, table: ParameterTable) -> Array:
    items, ordered = dataset.asked.sum(axis=1), dataset.asked @ (1 * dataset.coding.ordered)
    # The thresholds of an ordered item stand in for the mean and variance of its response.
    moments = items * (items + 3) / 2 + items * len(dataset.coding.covariates) - 2 * ordered
    return moments - (table.free & (table.layout.ops != "|")).sum(axis=1)


def _pooled_excess(excess: Array, df: Array) -> Array:
    """(draws, groups) observed less replicated chi-squares, from (sets, chains, draws, groups).

    Imputed values add misfit of their own. A set's mean excess estimates its chi-square less the
    degrees of freedom, so each set is moved to the value that the rule D2 pools from these.
    """
    if len(excess) > 1:
        chisq = excess.mean(axis=(1, 2)) + df
        pooled = np.array([d2(x, group_df).chisq for x, group_df in zip(chisq.T, df)])
        excess = excess + (pooled - chisq)[:, None, None]
    return excess.reshape(-1, len(df))


def _measures(excess: Array) -> dict[str, float]:
    total = excess.sum(axis=1)
    lower, upper = np.quantile(total, [0.025, 0.975])
    return {
        "ppp": float(np.mean(total < 0)),
        "chisq.diff.ci.lower": float(lower),
        "chisq.diff.ci.upper": float(upper),
    }


def _group_measures(excess: Array, df: Array, sizes: Array) -> list[dict[str, float]]:
    """The mean excess of the chi-square estimates its noncentrality, which gives an RMSEA."""
    noncentrality = np.maximum([excess.mean(axis=0), np.quantile(excess, 0.05, axis=0)], 0.0)
    rmsea, lower = np.sqrt(ratio(noncentrality, np.maximum(df, 0) * sizes))
    rows = zip(df, (excess < 0).mean(axis=0), rmsea, lower)
    return [dict(zip(("df", "pvalue", "rmsea", "rmsea.ci.lower"), row)) for row in rows]
