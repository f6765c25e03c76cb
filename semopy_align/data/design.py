"""Clusters and strata: their codes, and the variance of a total that they imply."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from semopy_align.data.samples import Dataset
from semopy_align.errors import DataError, OptionError, in_groups, note
from semopy_align.support.arrays import Array, sum_by
from semopy_align.support.labels import parts
from semopy_align.support.options import EstimationOptions


def _crossed(first: Array, second: Array) -> Array:
    """Codes 0, 1, ... for the combinations of two codes."""
    return np.unique(first.astype(np.int64) * (second.max() + 1) + second, return_inverse=True)[1]


def independent_samples(labels: Sequence[Hashable], options: EstimationOptions) -> Array:
    """(groups,) numbers 0, 1, ... for the values of the column `nest_by`; all 0 without one."""
    if options.nest_by is None:
        return np.zeros(len(labels), dtype=int)
    names = parts(options.group)
    if options.nest_by not in names or len(names) < 2:
        raise OptionError(
            f"nest_by={options.nest_by!r} must be one of several group columns, as in "
            "group=['country', 'sex'], nest_by='country'. With one group column, use nest=True."
        )
    values = [parts(label)[names.index(options.nest_by)] for label in labels]
    numbers = {value: number for number, value in enumerate(dict.fromkeys(values))}
    return np.array([numbers[value] for value in values])


def design_codes(
    group: Array, ids: Mapping[str, Array], labels: Sequence[Hashable], options: EstimationOptions
) -> tuple[Array | None, Array | None, bool]:
    """Cluster and stratum codes that are unique over all rows, and whether clusters span groups."""
    if not ids:
        return None, None, False
    if options.nest_by is not None:
        sample = independent_samples(labels, options)[group]
        ids = {"strata": sample} | {kind: _crossed(sample, codes) for kind, codes in ids.items()}
    # Strata without clusters sample single rows.
    cluster = _crossed(np.zeros_like(group), ids.get("cluster", np.arange(len(group))))
    within_groups = _crossed(group, cluster)
    shared = within_groups.max() > cluster.max()
    if shared and options.nest is None and options.nest_by is None:
        raise OptionError(
            f"Some ids of the cluster column {options.cluster!r} occur in several groups. Pass "
            "nest=True if the ids restart in each group, or nest=False if they are the same "
            "clusters (such as schools with both girls and boys)."
        )
    spanning = bool(shared and not options.nest)
    stratum = ids.get("strata", np.zeros_like(group))
    if not spanning:
        cluster, stratum = within_groups, _crossed(group, stratum)
    within_strata = _crossed(stratum, cluster)
    if within_strata.max() > cluster.max():
        note(
            "cluster-ids",
            f"Some ids of {options.cluster!r} occur in several strata of {options.strata!r}. "
            "They count as different clusters.",
        )
    first_rows = np.unique(_crossed(group, within_strata), return_index=True)[1]
    single = np.flatnonzero(np.bincount(group[first_rows], minlength=len(labels)) < 2)
    if len(single):
        raise DataError(
            f"The cluster column {options.cluster!r} has only one cluster in "
            f"{in_groups(labels[g] for g in single.tolist())}; standard errors need at least two."
        )
    return within_strata, stratum if "strata" in ids else None, spanning


class Design:
    """Turns the rows' scores into a root Z of the variance of their weighted total, Z'Z.

    With clusters that span groups, Z has a row for every cluster of the whole sample, so that
    Z_g'Z_h is the covariance between groups g and h. With replicate weights, it has a row for each.
    """

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self._strata_of_all: Array | None = None
        if dataset.spanning and not dataset.replicates:
            rows = [sample.require_rows() for sample in dataset.samples]
            count = 1 + max(int(part.cluster.max()) for part in rows if part.cluster is not None)
            self._strata_of_all = np.zeros(count, dtype=int)
            for part in rows:
                self._strata_of_all[part.cluster] = 0 if part.stratum is None else part.stratum

    def root(self, g: int, scores: Array) -> Array:
        """(clusters or rows, k) from group g's unweighted scores (n, k)."""
        rows = self._dataset.samples[g].require_rows()
        weighted = scores if (rows.weights == 1).all() else scores * rows.weights[:, None]
        if rows.replicates:
            return rows.replicates.root(weighted)
        if rows.cluster is None:
            return weighted
        if self._strata_of_all is not None:
            index, stratum = rows.cluster, self._strata_of_all
        else:
            _, first, index = np.unique(rows.cluster, return_index=True, return_inverse=True)
            stratum = np.zeros_like(first) if rows.stratum is None else rows.stratum[first]
        if rows.empty_clusters is not None:
            stratum = np.append(stratum, rows.empty_clusters)
        totals = sum_by(index, weighted, len(stratum))
        _, stratum, counts = np.unique(stratum, return_inverse=True, return_counts=True)
        if rows.stratum is not None:
            centres = sum_by(stratum, totals, len(counts)) / counts[:, None]
            # A stratum's only cluster has no spread of its own.
            centres[counts == 1] = totals.mean(axis=0)
            totals = totals - centres[stratum]
        return totals * np.sqrt(counts / np.maximum(counts - 1, 1))[stratum, None]
