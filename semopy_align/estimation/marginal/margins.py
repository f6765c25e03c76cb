"""The margins that C2 tests, and what the model implies for them.

They are the share above each threshold, then the mean product of each pair of scores. An item's
score counts the thresholds below the answer. A covariate also has a score, which is paired with
each item. A row counts for the margins whose items it answered.
"""

import numpy as np

from semopy_align.estimation.marginal.answers import Answers
from semopy_align.estimation.marginal.hermite import hermite
from semopy_align.support.arrays import Array, chunks, ratio, transposed

_MOST_TERMS = 200


class Margins:
    """Of distinct rows that have the weights `counts`.

    Attributes:
        item, cuts: (thresholds,) the item and the value of each.
        member: (items, thresholds)
        scores: (items + covariates, n), standardized; 0 where an answer is missing.
        seen: The same shape, 1 where there is an answer.
        first, second: (pairs,) of the scores that some row has together. The first is an item.
    """

    def __init__(self, answers: Answers, counts: Array) -> None:
        self.answers, self.counts = answers, counts
        bounded = answers.cell_cuts[1] >= 0
        self.item, self.cuts = answers.cell_items[bounded], answers.cell_limits[1, bounded]
        self.member = 1.0 * (self.item == np.arange(len(answers.cells))[:, None])
        seen = (answers.cell_cuts >= 0).any(axis=0)[answers.cells]
        self._above = (answers.cells[self.item] > bounded.nonzero()[0][:, None]) & seen[self.item]
        ranks, total = self.member @ self._above, seen @ counts
        self.centre = ranks @ counts / total
        ranks = (ranks - self.centre[:, None]) * seen
        self.sd = np.sqrt(ranks**2 @ counts / total)
        covariates = _uncorrelated(answers.regressors[:-1], counts)
        self.scores = np.vstack([ranks / self.sd[:, None], covariates])
        self.seen = np.vstack([seen, np.ones_like(covariates)])
        together = np.triu((self.seen * counts) @ self.seen.T > 0, 1)
        self.first, self.second = np.nonzero(together[: len(seen)])
        self.size = len(self.item) + len(self.first)

        # Rows with the same covariates and the same missing answers have the same expectations.
        keys = np.ascontiguousarray(np.vstack([seen, answers.regressors]).T)
        _, self._examples, self._kind = np.unique(
            keys.view(f"V{keys.strides[0]}")[:, 0], return_index=True, return_inverse=True
        )
        self._kind_counts = np.bincount(self._kind, counts)

    def _of(self, single: Array, scores: Array) -> Array:
        return np.vstack([single, scores[self.first] * scores[self.second]])

    def totals(self) -> Array:
        products = (self.scores * self.counts) @ self.scores.T
        return np.concatenate([self._above @ self.counts, products[self.first, self.second]])

    def overlap(self) -> Array:
        """(margins, margins) the weight of the rows that count for both."""
        seen, kind = np.unique(self.seen[:, self._examples], axis=1, return_inverse=True)
        has = self._of(seen[self.item], seen)
        return np.asarray((has * np.bincount(kind.ravel(), self._kind_counts)) @ has.T)

    def row_residuals(self, expected: Array) -> Array:
        """(n, margins) less their means. `expected` is as `implied` gives it."""
        has = self._of(self.seen[self.item], self.seen)
        residuals = self._of(self._above, self.scores) - expected[:, self._kind]
        has *= (residuals @ self.counts / (has @ self.counts))[:, None]
        return np.asarray((residuals - has).T)

    def implied(self) -> tuple[Array, Array, Array]:
        """The totals, their derivatives by the coefficients of `Derivatives`, and (margins, kinds
        of rows) what one row is expected to add.

        An item's expected score is a series in its own linear predictor. The product of two
        such series has an exact mean, whatever the number of factors.
        """
        a, items, width = self.answers, len(self.member), len(self.scores)
        loadings = np.pad(a.loadings, ((0, width - items), (0, 0)))
        spread = np.linalg.norm(loadings, axis=1)
        rule = hermite(int(min(12 + 12 * a.link.sharpness * spread.max() ** 2, _MOST_TERMS)))
        correlations = ratio(loadings[:items] @ loadings.T, np.outer(spread[:items], spread))
        powers = correlations.clip(-1, 1) ** np.arange(len(rule.nodes))[:, None, None]
        to_scores = self.member / self.sd[:, None]

        def series(values: Array) -> Array:
            return np.asarray(np.tensordot(rule.to_series, values, 1))

        def paired(left: Array, right: Array, owners: Array | slice = slice(None)) -> Array:
            """Sums over the rows of the mean products of all `left` and all `right` series."""
            sums = left @ transposed(right)
            return np.asarray((sums * powers[:, owners, : sums.shape[2]]).sum(axis=0))

        cuts, factors = len(self.item), a.loadings.shape[1]
        expected = np.empty((self.size, len(self._examples)))
        single = np.zeros((cuts, factors + len(a.regressors)))
        by_cuts, by_paths = np.zeros((cuts, width)), np.zeros((items, width, single.shape[1]))
        for part in chunks(len(self._examples), cuts * len(rule.nodes), budget=100_000):
            rows, counts = self._examples[part], self._kind_counts[part]
            seen, regressors = self.seen[:items, rows], a.regressors[:, rows]
            excess = a.offsets(rows)[self.item] - self.cuts[:, None]
            excess = excess + np.outer(rule.nodes, spread[self.item])[:, :, None]
            above = a.link.cdf(excess) * seen[self.item]
            density = a.link.density(excess) * seen[self.item]
            bend = density * a.link.bend(excess) * counts
            scores = np.zeros((len(rule.nodes), width, len(rows)))
            scores[:, :items] = series(to_scores @ above - (self.centre / self.sd)[:, None] * seen)
            scores[0, items:] = self.scores[items:, rows]
            expected[:cuts, part] = np.tensordot(rule.weights, above, 1)
            for j in range(items):
                pairs = np.flatnonzero(self.first == j)
                others = self.second[pairs]
                expected[cuts + pairs, part] = np.einsum(
                    "nk,nki,ni->ki", powers[:, j, others], scores[:, others], scores[:, j]
                )

            density = series(density)
            slopes = to_scores @ density
            by_cuts -= paired(density * counts, scores, self.item)
            for r, regressor in enumerate(regressors * counts, factors):
                single[:, r] += density[0] @ regressor
                by_paths[:, :, r] += paired(slopes * regressor, scores)
            # Stein's lemma turns a product with a factor into a further derivative.
            single[:, :factors] += (rule.weights @ bend.sum(axis=2))[:, None] * loadings[self.item]
            bends = paired(series(to_scores @ bend), scores)
            by_paths[:, :, :factors] += bends[:, :, None] * a.loadings[:, None]
            both = paired(slopes * counts, slopes)
            by_paths[:, :items, :factors] += both[:, :, None] * a.loadings
        by_cuts /= self.sd[self.item, None]
        return expected @ self._kind_counts, self._jacobian(single, by_cuts, by_paths), expected

    def _jacobian(self, single: Array, by_cuts: Array, by_paths: Array) -> Array:
        """From the derivatives of each share, and of each item's products with all scores."""
        cuts, items = len(self.item), len(self.member)
        thresholds = np.zeros((self.size, cuts))
        paths = np.zeros((self.size, items, single.shape[1]))
        # The last regressor is the constant, which works against the threshold.
        thresholds[range(cuts), range(cuts)] = -single[:, -1]
        paths[range(cuts), self.item] = single
        for one, other in ((self.first, self.second), (self.second, self.first)):
            thresholds[cuts:] += (one[:, None] == self.item) * by_cuts[:, other].T
            pairs = np.flatnonzero(one < items)
            paths[cuts + pairs, one[pairs]] = by_paths[one[pairs], other[pairs]]
        return np.hstack([thresholds, paths.reshape(self.size, -1)])

    def correlations(self, totals: Array, counts: Array) -> Array:
        """(pairs,) of the scores, from the margins' totals and the weights of their rows."""
        means, cuts = totals / counts, len(self.item)
        odd = 2 * (np.arange(cuts) - np.searchsorted(self.item, self.item)) + 1
        ranks, covariates = self.member @ means[:cuts], len(self.scores) - len(self.member)
        sd = np.sqrt(self.member @ (odd * means[:cuts]) - ranks**2) / self.sd
        sd = np.append(sd, np.ones(covariates))
        centre = np.append((ranks - self.centre) / self.sd, np.zeros(covariates))
        covariances = means[cuts:] - centre[self.first] * centre[self.second]
        return np.asarray(covariances / (sd[self.first] * sd[self.second]))


def _uncorrelated(covariates: Array, counts: Array) -> Array:
    """Combinations of the covariates with means 0 and unit covariance."""
    shares, varying = counts / counts.sum(), covariates[np.ptp(covariates, axis=1) > 0]
    centred = varying - (varying @ shares)[:, None]
    centred /= np.sqrt(centred**2 @ shares)[:, None]
    roots, vectors = np.linalg.eigh((centred * shares) @ centred.T)
    kept = roots > 1e-10
    return np.asarray((vectors[:, kept] / np.sqrt(roots[kept])).T @ centred)
