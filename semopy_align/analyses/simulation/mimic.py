"""Data like those of a fit: its estimates as the population, drawn on the rows that it had."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from semopy_align.analyses.simulation.population import Population, group_column
from semopy_align.data.samples import Dataset, Rows
from semopy_align.support.arrays import Array, ratio, sum_by

# The columns of the drawn data. No variable of a model can have a backtick in its name.
COLUMNS = {x: f"`{x}`" for x in ("group", "wave", "id", "sampling_weights", "cluster", "strata")}
_MOST_BETWEEN = 0.95


@dataclass(frozen=True, eq=False)
class Mimic:
    """New answers for rows that keep their covariates, survey design and missing values.

    Attributes:
        mixing: For each group, the matrices that turn a cluster's and a row's standard normal
            numbers into the noise of `Population.items`; None without clusters.
    """

    population: Population
    dataset: Dataset
    sizes: Sequence[int]
    mixing: list[tuple[Array, Array]] | None

    @classmethod
    def of(
        cls, population: Population, dataset: Dataset, sizes: Sequence[int], clustered: bool
    ) -> Mimic:
        groups = range(len(sizes))
        mixing = [_mixing(population, dataset, g) for g in groups] if clustered else None
        return cls(population, dataset, sizes, mixing)

    def __call__(self, random: np.random.Generator) -> pd.DataFrame:
        population, samples = self.population, self.dataset.samples
        if not self.dataset.has_rows:
            return population.sample(self.sizes, random, COLUMNS["group"])
        parts = [sample.require_rows() for sample in samples]
        indices, cluster = _chosen_rows(parts, self.sizes, random)
        noise = random.standard_normal((len(cluster), population.layout.modelled))
        shared = random.standard_normal((cluster.max() + 1, noise.shape[1]))
        ends, y = np.cumsum(self.sizes), []
        for g, (rows, index) in enumerate(zip(parts, indices)):
            span = slice(ends[g] - len(index), ends[g])
            residuals = noise[span]
            if self.mixing is not None:
                residuals = (
                    shared[cluster[span]] @ self.mixing[g][0] + residuals @ self.mixing[g][1]
                )
            y.append(population.items(g, rows.x[index, :-1], residuals))
            if not samples[g].complete:
                row, item = np.nonzero(np.isnan(rows.y)[index])
                y[-1][row, np.flatnonzero(samples[g].asked)[item]] = np.nan

        def kept(name: str) -> Array:
            return np.concatenate([getattr(rows, name)[i] for rows, i in zip(parts, indices)])

        columns = {
            "group": group_column(population.groups, self.sizes),
            "sampling_weights": kept("weights"),
            "cluster": cluster,
            "strata": 0 if parts[0].stratum is None else kept("stratum"),
        }
        frame = population.frame(np.vstack(y), kept("x")[:, :-1])
        return frame.assign(**{COLUMNS[name]: values for name, values in columns.items()})


def _chosen_rows(
    parts: list[Rows], sizes: Sequence[int], random: np.random.Generator
) -> tuple[list[Array], Array]:
    """Each group's rows, and the clusters of all.

    Whole clusters are taken in a random order until the group is full. Once all are used, they
    come again as new clusters.
    """
    ends = np.cumsum([len(rows.y) for rows in parts])
    ids = [
        np.arange(end - len(rows.y), end) if rows.cluster is None else rows.cluster
        for rows, end in zip(parts, ends)
    ]
    count = 1 + max(int(cluster_ids.max()) for cluster_ids in ids)
    turn = random.permutation(count)
    indices, clusters = [], []
    for row_clusters, n in zip(ids, sizes):
        rounds, place = np.divmod(np.arange(n), len(row_clusters))
        indices.append(np.argsort(turn[row_clusters], kind="stable")[place])
        clusters.append(row_clusters[indices[-1]] + count * rounds)
    return indices, np.unique(np.concatenate(clusters), return_inverse=True)[1]


def _mixing(population: Population, dataset: Dataset, g: int) -> tuple[Array, Array]:
    """Split the noise so that rows of one cluster are as alike as in the data."""
    sample = dataset.samples[g]
    rows = sample.require_rows()
    slopes, effects = (matrix[sample.asked] for matrix in population.reduced_form(g))
    sd = np.linalg.norm(effects, axis=1)
    items = np.flatnonzero(sample.asked).tolist()
    residuals = np.column_stack(
        [
            _residuals(population, g, item, y, rows.x @ item_slopes, spread)
            for item, y, item_slopes, spread in zip(items, rows.y.T, slopes, sd)
        ]
    )
    back = np.linalg.pinv(effects / sd[:, None])
    shares, axes = np.linalg.eigh(back @ _between_clusters(residuals, rows) @ back.T)
    shares = np.clip(shares, 0.0, _MOST_BETWEEN)
    return axes * np.sqrt(shares) @ axes.T, axes * np.sqrt(1 - shares) @ axes.T


def _residuals(
    population: Population, g: int, item: int, y: Array, mean: Array, sd: float
) -> Array:
    """Scores whose products estimate the correlation of two rows' (latent) responses."""
    layout = population.layout
    if not layout.ordered[item]:
        return (y - mean) / sd
    k = layout.thresholds_of(item, population.present[g])
    cuts = np.concatenate([[-np.inf], population.values[g, k], [np.inf]])
    category = np.searchsorted(layout.col[k], np.nan_to_num(y))
    lower, upper = (cuts[category] - mean) / sd, (cuts[category + 1] - mean) / sd
    densities = (np.exp(-(lower**2) / 2) - np.exp(-(upper**2) / 2)) / np.sqrt(2 * np.pi)
    expected = ratio(densities, ndtr(upper) - ndtr(lower)) + 0 * y
    # Coarse categories shrink a small correlation by the variance of these expectations.
    return expected / np.nanmean(expected**2)


def _between_clusters(residuals: Array, rows: Rows) -> Array:
    """(items, items): the mean product over pairs of rows in a cluster, less that in a stratum."""
    seen = ~np.isnan(residuals) * rows.weights[:, None]
    weighted = np.nan_to_num(residuals) * seen

    def products(ids: Array | None) -> Array:
        ids = np.zeros(len(seen)) if ids is None else ids
        index = np.unique(ids, return_inverse=True)[1]
        totals = (sum_by(index, values, int(index.max()) + 1) for values in (weighted, seen))
        return np.array([total.T @ total for total in totals])

    row, cluster, stratum = map(products, (np.arange(len(seen)), rows.cluster, rows.stratum))
    inside, across = cluster - row, stratum - cluster
    for pairs in (inside, across):
        pairs[1] *= pairs[1] > 1e-9 * stratum[1]
    return (ratio(*inside) - ratio(*across)) * (inside[1] > 0)
