"""C2 (Cai and Monroe, 2014): a test of fit on each item's shares and each pair's mean product.

The table of all patterns of answers is nearly empty, but these margins are well filled. With
binary items, C2 is Maydeu-Olivares and Joe's M2. With covariates or a survey design, the margins'
covariance is only roughly that of the model, so the statistic is scaled and shifted.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from semopy_align.data.samples import Dataset
from semopy_align.estimation.marginal.answers import Answers
from semopy_align.estimation.marginal.margin_covariance import margin_covariance
from semopy_align.estimation.marginal.margins import Margins
from semopy_align.estimation.shared.measures import ChiSquare, fit_indices, group_measures
from semopy_align.estimation.shared.ties import Ties
from semopy_align.parameters.pooling import d2
from semopy_align.support.arrays import Array
from semopy_align.support.limits import MAX_TESTED_MARGINS
from semopy_align.support.options import EstimationOptions

type Measures = dict[str, float]


def obstacle(dataset: Dataset) -> str:
    """Why these data have no C2, to follow 'not available'."""
    coding = dataset.coding
    if set(coding.observed) != set(coding.categories):
        return "with continuous items; WLSMV has a test"
    each = [len(coding.categories[name]) - 1 + len(coding.covariates) for name in coding.observed]
    if (
        max(asked @ each + math.comb(asked.sum(), 2) for asked in dataset.asked)
        > MAX_TESTED_MARGINS
    ):
        return f"with more than {MAX_TESTED_MARGINS:,} thresholds and pairs of items in a group"
    return ""


def is_scaled(dataset: Dataset, options: EstimationOptions) -> bool:
    return bool(options.design_columns or dataset.replicates or dataset.coding.covariates)


@dataclass(frozen=True, eq=False)
class Misfit:
    """One group's residual margins and their derivatives, in units of their sampling error.

    Attributes:
        jacobian: (margins, coefficients), by the coefficients of `Derivatives`.
        root: (clusters or rows, margins) of the residuals' covariance; None if that is the unit.
        baseline: C2 of unrelated variables, which is the sum of n times their squared correlations.
        srmr: The root mean square of the residual correlations of the items' scores.
    """

    residuals: Array
    jacobian: Array
    root: Array | None
    pairs: int
    baseline: float
    srmr: float


def misfit(answers: Answers, counts: Array, design: Callable[[Array], Array] | None) -> Misfit:
    """For distinct rows. Raises LinAlgError if some margin is certain.

    `design` turns those rows' terms into a root of the covariance of their total.
    """
    margins = Margins(answers, counts)
    totals, overlap = margins.totals(), margins.overlap()
    implied, jacobian, expected = margins.implied()
    factor = cholesky(margin_covariance(margins) * overlap, lower=True, check_finite=False)

    def white(columns: Array) -> Array:
        return np.asarray(solve_triangular(factor, columns, lower=True, check_finite=False))

    root = white(design(margins.row_residuals(expected)).T).T if design else None
    sizes = np.diag(overlap)
    observed, fitted = (margins.correlations(x, sizes) for x in (totals, implied))
    left = (observed - fitted)[margins.second < len(margins.member)]
    return Misfit(
        white(totals - implied),
        white(jacobian),
        root,
        len(observed),
        float(sizes[len(margins.item) :] @ observed**2),
        math.sqrt(left @ left / max(len(left), 1)),
    )


def c2_tests(
    ties: Ties, groups: Sequence[Misfit], dataset: Dataset
) -> tuple[Measures, list[Measures]] | None:
    """What no move of the parameters can explain, in all groups and in each.

    The Jacobians are by each group's free parameters.
    """
    hessians = [group.jacobian.T @ group.jacobian for group in groups]
    step = ties.solve(hessians, [group.jacobian.T @ group.residuals for group in groups], 0.0)
    if step is None or (inverse := ties.inverse(hessians)) is None:
        return None
    left = [x.residuals - x.jacobian @ move for x, move in zip(groups, ties.spread(step))]
    tests = [
        ChiSquare(float(r @ r), len(r) - count)
        for r, count in zip(left, ties.leverages(inverse, hessians))
    ]
    df = sum(map(len, left)) - ties.table.count
    whole = ChiSquare(sum(test.value for test in tests) if df else 0.0, df)
    if groups[0].root is None:
        tests, whole = [_unscaled(test) for test in tests], _unscaled(whole)
    else:
        blocks = _unexplained_roots(ties, groups, hessians)
        tests = [_scaled(test, [block]) for test, block in zip(tests, blocks)]
        if dataset.spanning:
            apart, shared = zip(*blocks)
            blocks = [(np.hstack(apart), np.sum(shared, axis=0))]
        whole = _scaled(whole, blocks)

    baseline = _baseline(whole, groups)
    out = _named(fit_indices(whole.scaled, df, baseline.value, baseline.df, dataset.sizes))
    out["srmr.c2"] = float(np.average([group.srmr for group in groups], weights=dataset.sizes))
    if groups[0].root is not None:
        out["c2.scaling.factor"] = whole.scaling
    return out, [
        group_measures(ChiSquare(test.scaled, test.df), _baseline(test, [x]), n, False, x.srmr)
        for test, x, n in zip(tests, groups, dataset.sizes)
    ]


def _unscaled(test: ChiSquare) -> ChiSquare:
    return ChiSquare(test.value, test.df, 1.0)


def _baseline(test: ChiSquare, groups: Sequence[Misfit]) -> ChiSquare:
    """Scaled as the model's test is, so that the CFI compares their misfit on one scale."""
    value, df = sum(x.baseline for x in groups), sum(x.pairs for x in groups)
    shift = test.shift * df / test.df if test.df else 0.0
    return ChiSquare(value / test.scaling + shift, df)


def _unexplained_roots(
    ties: Ties, groups: Sequence[Misfit], hessians: Sequence[Array]
) -> list[tuple[Array, Array]]:
    """Each root less what the group's own parameters explain, and what shared ones explain."""
    reduced = ties.reduce(hessians)
    assert reduced is not None, "these Hessians have been inverted"
    whitening = np.linalg.inv(np.linalg.cholesky(reduced.core)).T
    out = []
    for group, inverse, response in zip(groups, reduced.inverses, reduced.responses):
        pulls = group.root @ group.jacobian
        out.append((group.root - pulls @ inverse @ group.jacobian.T, pulls @ response @ whitening))
    return out


def _scaled(test: ChiSquare, blocks: Sequence[tuple[Array, Array]]) -> ChiSquare:
    """With the mean and variance of a chi-square. The blocks are independent samples.

    The statistic is a sum over all pairs of clusters. Those of a cluster with itself give its
    mean, and only the others its variance, which would else be far too high for many margins.
    """
    if not test.df > 0:
        return _unscaled(test)
    mean = squares = 0.0
    for apart, shared in blocks:
        lengths = np.square(apart).sum(axis=1) - np.square(shared).sum(axis=1)
        products = apart.T @ apart if len(apart) > apart.shape[1] else apart @ apart.T
        mean += lengths.sum()
        squares += np.square(products).sum() - 2 * np.square(apart.T @ shared).sum()
        squares -= lengths @ lengths
    squares += np.square(sum(shared.T @ shared for _, shared in blocks)).sum()
    scaling = max(math.sqrt(max(squares, 0.0) / test.df), mean / test.df)
    return ChiSquare(test.value, test.df, scaling, test.df - mean / scaling)


def pooled_c2(values: Mapping[str, Sequence[float]], sizes: Array) -> dict[str, float]:
    """From each measure's values in the imputed data sets, by the rule D2."""
    df, base_df = (int(np.nanmax(values[name])) for name in ("df.c2", "baseline.df.c2"))
    test, base = d2(values["c2"], df), d2(values["baseline.c2"], base_df)
    found = fit_indices(test.chisq, df, base.chisq, base_df, sizes)
    return _named(found | {"pvalue": test.pvalue, "df2": test.df2, "ariv": test.increase})


def _named(measures: Mapping[str, float]) -> dict[str, float]:
    """No name has 'chisq', since differences of C2 are no tests of nested models."""
    return {
        name.replace("chisq", "c2") if "chisq" in name else f"{name}.c2": value
        for name, value in measures.items()
    }
