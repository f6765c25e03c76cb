"""The checked data that estimators receive."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from semopy_align.data.preparation import Preparation
from semopy_align.support.answers import Scale
from semopy_align.support.arrays import Array
from semopy_align.support.recode import Recoding

# A variable's missing-value codes, and its worded answers.
type Reading = tuple[tuple[object, ...], Scale | None]


@dataclass(frozen=True)
class Moments:
    """Means and covariances (divisor n) of a group's items, then its covariates."""

    mean: Array
    cov: Array


@dataclass(frozen=True, eq=False)
class Replicates:
    """One group's replicate weights. Replicate r has `weights * (1 + changes[r]) * scale[r]`.

    Attributes:
        changes: (replicates, n); sparse if built from jackknife zones.
        scale: (replicates,) gives each the group's n as its sum, like the full weights.
        constant: A variance is this times the sum of squares about the full sample's estimate.
        products: (replicates, replicates) of their differences from the full weights.
        sample, samples: Which of how many independent samples the group belongs to.
    """

    changes: Array | sparse.csr_array
    scale: Array
    constant: float
    products: Array
    sample: int = 0
    samples: int = 1

    @property
    def count(self) -> int:
        return len(self.scale)

    @property
    def degrees(self) -> float:
        """The effective replicates: those that repeat others or change few rows count for less."""
        return self.degrees_of(self.products)

    @staticmethod
    def degrees_of(products: Array) -> float:
        """Satterthwaite's degrees of freedom for the variance of a mean of independent rows."""
        return float(np.trace(products) ** 2 / np.vdot(products, products))

    def same_as(self, other: Replicates) -> bool:
        if self.changes.shape != other.changes.shape or (self.scale != other.scale).any():
            return False
        return not (self.changes != other.changes).sum()

    def factors(self, r: int) -> Array:
        """(n,): replicate r's weights over the full ones, up to their scale."""
        row = self.changes[[r]]
        return 1.0 + (row if isinstance(row, np.ndarray) else row.toarray())[0].astype(float)

    def root(self, weighted: Array) -> Array:
        """(replicates, k): how each moves the total of `weighted` (n, k), times sqrt(constant).

        Each independent sample has rows of its own, which are 0 for the groups of the others.
        """
        moves = self.scale[:, None] * (self.changes @ weighted)
        moves = (moves + np.outer(self.scale - 1, weighted.sum(axis=0))) * np.sqrt(self.constant)
        before, after = self.sample, self.samples - self.sample - 1
        return np.pad(moves, ((before * self.count, after * self.count), (0, 0)))


@dataclass(frozen=True)
class Rows:
    """One group's rows.

    Attributes:
        y: (n, asked items); NaN where missing. Ordered items hold the category's position.
        x: (n, covariates + 1), ending in a column of ones.
        weights: (n,), with mean 1.
        cluster, stratum: (n,) codes that are unique over all groups, or None.
        empty_clusters: The stratum of each cluster that has no row in the subpopulation. If
            clusters span the groups, all groups have the same ones.
    """

    y: Array
    x: Array
    weights: Array
    cluster: Array | None = None
    stratum: Array | None = None
    replicates: Replicates | None = None
    empty_clusters: Array | None = None


@dataclass(frozen=True)
class Sample:
    """One group, as rows or as given moments. `asked` marks the model's items that it has."""

    label: Hashable
    n: int
    asked: Array
    given: Moments | None = None
    rows: Rows | None = None

    def require_rows(self) -> Rows:
        assert self.rows is not None, "options that need rows are refused for summary statistics"
        return self.rows

    def less(self, y: Array, x: Array) -> Sample:
        """With `y` subtracted from the model's items, and `x` from its covariates."""
        if self.given is not None:
            mean = self.given.mean - np.append(y[self.asked], x)
            return replace(self, given=replace(self.given, mean=mean))
        rows = self.require_rows()
        rows = replace(rows, y=rows.y - y[self.asked], x=rows.x - np.append(x, 0.0))
        return replace(self, rows=rows)

    @cached_property
    def complete(self) -> bool:
        return self.rows is None or not np.isnan(self.rows.y).any()

    @cached_property
    def incomplete(self) -> Array:
        """The positions of the rows that have a missing value."""
        return np.flatnonzero([] if self.complete else np.isnan(self.require_rows().y).any(axis=1))

    @cached_property
    def together(self) -> Array:
        """(asked items, asked items): does any row have both?"""
        if self.complete or len(self.incomplete) < self.n:
            return np.ones((np.count_nonzero(self.asked),) * 2, dtype=bool)
        seen = (~np.isnan(self.require_rows().y)).astype(np.float32)
        return seen.T @ seen > 0

    @cached_property
    def complete_part(self) -> tuple[float, Moments]:
        """The complete rows' share of the weights, and their moments."""
        if self.given is not None:
            return 1.0, self.given
        rows = self.require_rows()
        values, weights, total = np.concatenate([rows.y.T, rows.x.T[:-1]]), rows.weights, self.n
        if not self.complete:
            weights = weights.copy()
            weights[self.incomplete] = values[:, self.incomplete] = 0.0
            total = weights.sum()
        mean = values @ weights / (total or 1)
        values -= mean[:, None]
        return total / self.n, Moments(mean, (values * weights) @ values.T / (total or 1))

    @cached_property
    def moments(self) -> Moments:
        """Weighted moments; pairwise where values are missing, and then only a first guess."""
        share, part = self.complete_part
        if self.complete:
            return part
        rows, index = self.require_rows(), self.incomplete
        values = np.concatenate([rows.y[index], rows.x[index, :-1]], axis=1)
        seen, weights = ~np.isnan(values), rows.weights[index] / self.n
        together = share + (seen.T * weights) @ seen
        mean = (share * part.mean + weights @ np.where(seen, values, 0.0)) / together.diagonal()
        centred, off = np.where(seen, values - mean, 0.0), part.mean - mean
        products = share * (part.cov + off[:, None] * off) + (centred.T * weights) @ centred
        return Moments(mean, products / np.maximum(together, 1e-300))


@dataclass(frozen=True)
class Coding:
    """How the user's columns became numbers, so that new rows can be read alike."""

    # A column, a Combination of columns, or None for data without groups.
    group: Hashable
    labels: tuple[Hashable, ...]
    observed: tuple[str, ...]
    covariates: tuple[str, ...]
    categories: Mapping[str, tuple[object, ...]] = field(default_factory=dict)
    missing_values: Mapping[Hashable, tuple[object, ...]] = field(default_factory=dict)
    # The codes behind labels that came from a file's value labels.
    group_codes: Mapping[Hashable, Hashable] = field(default_factory=dict)
    # The scales of the columns that may hold words, and the questions' wording from a file.
    answers: Mapping[Hashable, Scale] = field(default_factory=dict)
    wording: Mapping[str, str] = field(default_factory=dict)
    # What center=True subtracted from each covariate.
    centres: Mapping[str, float] = field(default_factory=dict)
    # Those of `observed` that are there only for missing="fiml.x".
    modelled_covariates: tuple[str, ...] = ()
    # What recode= does to each item. If a code stands for several answers, `merged` has the
    # category under which each group's answers are stored, as (groups, categories).
    recodings: Mapping[str, Recoding] = field(default_factory=dict)
    merged: Mapping[str, Array] = field(default_factory=dict, compare=False)
    # The groups that were smaller than min_group_size.
    left_out: tuple[Hashable, ...] = ()
    # The summary's lines on how the columns were read.
    remarks: tuple[str, ...] = field(default=(), compare=False)
    # For each item that a file held as numbers, the value labels of the answers that were given.
    value_labels: Mapping[str, Mapping[float, str]] = field(default_factory=dict, compare=False)
    # By group and variable, where groups that were fitted apart differ from `reading_of` the rest.
    readings: Mapping[Hashable, Mapping[str, Reading]] = field(default_factory=dict)
    # What an Mplus input did to the rows before the fit.
    preparation: Preparation | None = None

    def reading_of(self, name: str, label: Hashable = None) -> Reading:
        usual = tuple(self.missing_values.get(name, ())), self.answers.get(name)
        return self.readings.get(label, {}).get(name, usual)

    @property
    def ordered(self) -> Array:
        return np.array([name in self.categories for name in self.observed])


@dataclass(frozen=True)
class Dataset:
    """One data set. `spanning` says that some cluster or replicate has rows in several groups.

    `kept` holds the samples' rows in turn, as positions in the frame that they were read from.
    """

    samples: tuple[Sample, ...]
    coding: Coding
    dropped: Mapping[str, int] = field(default_factory=dict)
    spanning: bool = False
    has_means: bool = True
    kept: Array | None = field(default=None, compare=False)
    # The items whose codes seem to have another range in some groups.
    miscoded: frozenset[str] = frozenset()

    @property
    def labels(self) -> tuple[Hashable, ...]:
        return self.coding.labels

    @property
    def sizes(self) -> Array:
        return np.array([sample.n for sample in self.samples], dtype=float)

    @property
    def has_rows(self) -> bool:
        return self.samples[0].rows is not None

    @property
    def complete(self) -> bool:
        return all(sample.complete for sample in self.samples)

    @property
    def has_all_pairs(self) -> bool:
        """Whether, in each group, any two of its items were answered together."""
        return all(sample.together.all() for sample in self.samples)

    @property
    def replicates(self) -> list[Replicates]:
        """Those of each group; none without replicate weights."""
        return [x.rows.replicates for x in self.samples if x.rows and x.rows.replicates]

    @cached_property
    def asked(self) -> Array:
        """(groups, observed)"""
        return np.array([sample.asked for sample in self.samples])

    @cached_property
    def chosen(self) -> dict[str, Array]:
        """For each ordered item, (groups, categories): did anyone choose the category?"""
        out = {}
        for name, categories in self.coding.categories.items():
            item = self.coding.observed.index(name)
            out[name] = np.zeros((len(self.samples), len(categories)), dtype=bool)
            for g, sample in enumerate(self.samples):
                if sample.asked[item]:
                    codes = sample.require_rows().y[:, sample.asked[:item].sum()]
                    out[name][g, codes[~np.isnan(codes)].astype(int)] = True
        return out

    @cached_property
    def covered(self) -> dict[str, Array]:
        """As `chosen`, but a code that stands for several categories counts for each of them."""
        return self.chosen | {
            name: np.take_along_axis(self.chosen[name], stored, axis=1)
            for name, stored in self.coding.merged.items()
        }

    @cached_property
    def covariate_moments(self) -> Moments:
        """Means (groups, covariates) and covariances (groups, covariates, covariates)."""
        parts = [(sample.moments, int(sample.asked.sum())) for sample in self.samples]
        return Moments(
            np.array([moments.mean[p:] for moments, p in parts]),
            np.array([moments.cov[p:, p:] for moments, p in parts]),
        )
