"""A group's ordered items: their categories, and what their responses depend on."""

from collections.abc import Iterator

import numpy as np

from semopy_align.estimation.marginal.answers import Answers
from semopy_align.estimation.marginal.links import Link
from semopy_align.estimation.shared.probabilities import FAR
from semopy_align.parameters.layout import PATH, THRESHOLD
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array
from semopy_align.support.limits import MAX_CATEGORIES

# The share of a variance that rounding error can leave to a predictor which others determine.
_ROUNDING = 1e-12


class OrderedItems:
    """Each item has a cell for every interval between its thresholds, then one for no answer.

    Attributes:
        items: The ordered items that the group was asked, among the layout's variables.
        continuous: Likewise its other items.
        thresholds: Their parameters, by item and then ascending.
        predictors: The factors and continuous items that have paths to them.
    """

    def __init__(self, table: ParameterTable, g: int) -> None:
        layout = self.layout = table.layout
        self.items = np.flatnonzero(table.asked[g] & layout.ordered)
        self.continuous = np.flatnonzero(table.asked[g] & ~layout.ordered)
        k = np.flatnonzero(table.present[g] & (layout.kind == THRESHOLD))
        self.thresholds = k[np.lexsort((layout.col[k], layout.row[k]))]
        paths = (layout.kind == PATH) & np.isin(layout.row, self.items)
        paths &= (table.free[g] | (table.value[g] != 0)) & (layout.col < layout.modelled)
        self.predictors = np.unique(layout.col[paths])
        self._by_item = [np.flatnonzero(layout.row[self.thresholds] == item) for item in self.items]
        self._cell_items = np.repeat(
            np.arange(len(self.items)), [len(k) + 2 for k in self._by_item]
        )
        ends = [[[-1, *k, -1], [*k, -1, -1]] for k in self._by_item]
        self._cell_cuts = np.hstack([np.empty((2, 0), dtype=int), *ends])

    def cells(self, y: Array) -> Array:
        """(items, n) from answers (n, observed).

        A category that the group never chose counts with the next higher one, or the highest.
        """
        out = np.empty((len(self.items), len(y)), dtype=int)
        for j, (item, item_thresholds) in enumerate(zip(self.items, self._by_item)):
            boundaries = self.layout.col[self.thresholds[item_thresholds]]
            codes = np.append(
                np.searchsorted(boundaries, range(MAX_CATEGORIES)), len(boundaries) + 1
            )
            codes += np.searchsorted(self._cell_items, j)
            out[j] = codes[np.fmin(y[:, item], MAX_CATEGORIES).astype(int)]
        return out

    def cell_limits(self, values: Array) -> Array:
        """(2, cells). Raises LinAlgError if thresholds are out of order."""
        limits = np.append(values[self.thresholds], 0.0)[self._cell_cuts]
        limits = np.where(self._cell_cuts < 0, [[-FAR], [FAR]], limits)
        if not (limits[0] < limits[1]).all():
            raise np.linalg.LinAlgError
        return limits

    def patterns(self, y: Array, x: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Rows that have the same continuous items, those items, and (x and those items, rows)."""
        seen = ~np.isnan(y[:, self.continuous])
        if seen.all():
            kinds, kind = seen[:1], np.zeros(len(y), dtype=int)
        else:
            kinds, kind = np.unique(seen, axis=0, return_inverse=True)
        for k, has in enumerate(kinds):
            rows, given = np.flatnonzero(kind.ravel() == k), self.continuous[has]
            yield rows, given, np.hstack([x[rows], y[rows[:, None], given]]).T

    def answers(
        self, link: Link, values: Array, prior: Prior, cells: Array, regressors: Array
    ) -> Answers:
        paths = prior.paths[self.items]
        loadings = paths[:, prior.unknown] @ prior.root
        paths[:, prior.unknown] = 0.0
        centres = np.linalg.solve(prior.root, prior.means[prior.unknown]) @ regressors
        direct = paths @ prior.means
        return self.answers_for(link, values, cells, loadings, direct, regressors, centres)

    def answers_for(self, link: Link, values: Array, cells: Array, *terms: Array) -> Answers:
        """`terms` are the loadings, direct effects, regressors and centres of `Answers`."""
        limits = self.cell_limits(values)
        return Answers(link, cells, self._cell_items, limits, self._cell_cuts, *terms)


class Prior:
    """All variables' normal distribution given the covariates x and some continuous items.

    Raises LinAlgError unless those items and the `unknown` predictors have a proper covariance.

    Attributes:
        means: (variables, regressors), where the regressors are x and then the given items.
        root: The Cholesky factor of the unknown predictors' covariance.
        precision: The inverse covariance of the given items, padded with zeros.
        rest: I - cov @ precision, which removes from a variable what the given items predict.
        pulls: (variables, regressors) the precision times the given items' residuals.
        whitening: (unknown, variables) takes the variables to uncorrelated unknown predictors.
    """

    def __init__(
        self, paths: Array, cov: Array, slopes: Array, unknown: Array, given: Array
    ) -> None:
        self.paths, self.unknown = paths, unknown
        unit = np.eye(len(cov))
        half = np.linalg.solve(np.linalg.cholesky(cov[given[:, None], given]), unit[given])
        self.precision = half.T @ half
        self.rest = unit - cov @ self.precision
        self.pulls = self.precision @ np.hstack([-slopes, unit[:, given]])
        self.means = cov @ self.pulls
        self.means[:, : slopes.shape[1]] += slopes
        self.root = np.linalg.cholesky(self.rest[self.unknown] @ cov[:, self.unknown])
        if (np.diag(self.root) ** 2 < _ROUNDING * np.diag(cov)[unknown]).any():
            raise np.linalg.LinAlgError
        self.whitening = np.linalg.solve(self.root, self.rest[self.unknown])
