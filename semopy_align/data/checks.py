"""Columns that leave a group's model without a solution."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf

from semopy_align.data.samples import Coding, Sample
from semopy_align.errors import DataError, in_groups, listing
from semopy_align.support.arrays import Array, ratio

_COLLINEAR = 1e-10


def refuse_constant(name: str, labels: Sequence[Hashable], coding: Coding) -> None:
    """`labels` are the groups in which the column is constant, if any."""
    if labels:
        those = "that group" if len(labels) == 1 else "those groups"
        can_lack = name in coding.observed and len(coding.labels) > 1
        advice = f" To fit {those} without it, set the column to missing there." * can_lack
        raise DataError(f"Column {name!r} is constant in {in_groups(labels)}.{advice}")


def check_sample(sample: Sample, coding: Coding) -> None:
    """Refuse constant, duplicated and linearly dependent columns."""
    if _clearly_regular(sample):
        return
    rows, where = sample.require_rows(), in_groups([sample.label])
    items = [name for name, asked in zip(coding.observed, sample.asked) if asked]
    names = np.array(items + list(coding.covariates), dtype=object)
    columns = np.vstack([rows.y.T, rows.x.T[:-1]])
    for name in names[np.fmax.reduce(columns, axis=1) == np.fmin.reduce(columns, axis=1)]:
        refuse_constant(name, [sample.label], coding)

    if sample.complete:
        cov = sample.moments.cov
        squared = cov**2 / np.outer(np.diag(cov), np.diag(cov))
    else:
        squared = _pairwise_squared_correlations(columns.T - sample.moments.mean)
    for a, b in zip(*np.nonzero(np.triu(squared > 1 - _COLLINEAR, 1))):
        raise DataError(
            f"Columns {names[a]!r} and {names[b]!r} are duplicates in {where}: "
            "they correlate perfectly. Drop one from the model."
        )

    numeric = np.array([name not in coding.categories for name in names])
    if sample.complete:
        cov = sample.moments.cov[np.ix_(numeric, numeric)]
    else:
        full = columns[numeric][:, ~np.isnan(columns[numeric]).any(axis=0)]
        if full.shape[1] < 10 * len(full) or len(full) < 3:
            return
        cov = np.cov(full)
    sd = np.sqrt(np.diag(cov))
    if len(sd) > 2 and sd.all():
        values, vectors = np.linalg.eigh(cov / np.outer(sd, sd))
        if values[0] < _COLLINEAR:
            involved = names[numeric][np.abs(vectors[:, 0]) > 1e-4]
            raise DataError(
                f"Columns {listing(involved)} are linearly dependent in {where}: one can be "
                "computed from the others. Drop one from the model."
            )


def _clearly_regular(sample: Sample) -> bool:
    """A quick look that passes nearly all data. What is regular in complete rows is so in all."""
    (share, part), whole = sample.complete_part, sample.moments
    variance = whole.cov.diagonal()
    # A constant's variance is the rounding error of its mean.
    varies = (variance > 1e-20 * whole.mean**2).all()
    return bool(varies) and not dpotrf(share * part.cov - np.diag(1e-6 * variance))[1]


def _pairwise_squared_correlations(centred: Array) -> Array:
    """Each over the rows that have both values; 0 where these are too few to tell."""
    seen = (~np.isnan(centred)).astype(float)
    filled = np.nan_to_num(centred)
    count = seen.T @ seen
    mean = ratio(filled.T @ seen, count)
    variance = ratio((filled**2).T @ seen, count) - mean**2
    covariance = ratio(filled.T @ filled, count) - mean * mean.T
    varies = variance > 1e-8 * np.diag(variance)[:, None]
    return ratio(covariance**2, variance * variance.T * (varies & varies.T & (count >= 10)))
