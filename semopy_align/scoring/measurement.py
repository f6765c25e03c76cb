"""A group's items as functions of independent standard normal variables z."""

import math
from dataclasses import dataclass, replace

import numpy as np

from semopy_align.estimation.marginal.items import OrderedItems
from semopy_align.estimation.marginal.links import LINKS, Link
from semopy_align.estimation.marginal.modes import CACHED, posterior_modes
from semopy_align.parameters.layout import Layout
from semopy_align.scoring.normal import Normal, precision_weighted
from semopy_align.scoring.scale import Scale
from semopy_align.support import stacks
from semopy_align.support.arrays import Array, chunks, components

_LINK_VARIANCE = {"probit": 1.0, "logit": math.pi**2 / 3}
# An item without residual variance is given this share of its variance.
_LEAST_ORDERED, _LEAST_CONTINUOUS = 1e-4, 1e-8


@dataclass(frozen=True, eq=False)
class Measurement:
    """Each variable is `slopes @ regressors + loadings @ z + residual`.

    The first z span the factors that were asked for. The others carry what else makes ordered
    items covary, such as further factors and correlated residuals. Given z, the ordered items are
    thus independent, of each other and of the continuous ones.

    Attributes:
        slopes, loadings: With a row for each observed and latent variable.
        leading: The number of those first z.
        ordered, continuous: The items, among the observed variables.
        units: (ordered,) the residuals in units of the link's distribution.
        residual_cov: Of the continuous items.
    """

    link: Link
    slopes: Array
    loadings: Array
    leading: int
    ordered: Array
    units: Array
    continuous: Array
    residual_cov: Array
    categories: OrderedItems
    cell_limits: Array

    @classmethod
    def of(
        cls,
        scale: Scale,
        g: int,
        values: Array,
        normal: Normal,
        factors: Array,
        items: Array,
        further: Array | None = None,
    ) -> Measurement:
        """`further` factors get their z next. Raises LinAlgError if the solution is improper."""
        layout, link = scale.layout, scale.options.used_link
        ordered, continuous = items[layout.ordered[items]], items[~layout.ordered[items]]
        unique = np.zeros(layout.modelled)
        unique[ordered] = _unique_variances(layout, values, ordered)
        first, rest = replace(normal, cov=normal.cov - np.diag(unique)).split(factors)
        others, rest = rest.split(ordered if further is None else np.append(further, ordered))
        least = _LEAST_CONTINUOUS * normal.size[continuous]
        residual_cov = rest.cov[np.ix_(continuous, continuous)] + np.diag(least)
        np.linalg.cholesky(residual_cov)
        variances = np.maximum(unique, _LEAST_ORDERED * normal.size)[ordered]
        categories = OrderedItems(scale.estimates.table, g)
        return cls(
            LINKS[link],
            normal.slopes,
            np.hstack([first, others]),
            first.shape[1],
            ordered,
            np.sqrt(variances / _LINK_VARIANCE[link]),
            continuous,
            residual_cov,
            categories,
            categories.cell_limits(values),
        )

    @property
    def steepness(self) -> Array:
        """(ordered, z) the loadings in units of the link."""
        return np.asarray(self.loadings[self.ordered] / self.units[:, None])


def _unique_variances(layout: Layout, values: Array, ordered: Array) -> Array:
    """The part of each item's residual variance that can be taken as independent of all else."""
    cov = layout.matrices(values)[1]
    variances = np.diag(cov)
    if (variances[ordered] < 0).any():
        raise np.linalg.LinAlgError
    cluster, shares = components((cov != 0) & np.outer(variances > 0, variances > 0)), []
    for item in ordered:
        linked = np.flatnonzero(cluster == cluster[item])
        sd = np.sqrt(variances[linked])
        is_alone = len(linked) == 1
        shares.append(
            1.0
            if is_alone
            else np.linalg.eigvalsh(cov[np.ix_(linked, linked)] / np.outer(sd, sd))[0]
        )
    if min(shares, default=0.0) < -1e-6:
        raise np.linalg.LinAlgError
    return np.asarray(variances[ordered] * np.maximum(shares, 0.0))


class Evidence:
    """What some rows say about z. `regressors` is (regressors, n), and z is always (z, n).

    Attributes:
        shift, precision: The continuous items' log-likelihood is shift'z - z' precision z / 2.
    """

    def __init__(self, measurement: Measurement, y: Array, regressors: Array) -> None:
        self.measurement, self.regressors = measurement, regressors
        items, categories = measurement.continuous, measurement.categories
        residuals = y[:, items] - (measurement.slopes[items] @ regressors).T
        self.shift, self.precision = precision_weighted(
            measurement.residual_cov, residuals, measurement.loadings[items]
        )
        self._cells = categories.cells(y)[np.isin(categories.items, measurement.ordered)]
        self._parts = list(chunks(len(y), len(self._cells), CACHED))

    def _limits(self, rows: slice) -> Array:
        model = self.measurement
        offsets = model.slopes[model.ordered] @ self.regressors[:, rows]
        limits = model.cell_limits.take(self._cells[:, rows], axis=1)
        return np.asarray((limits - offsets) / model.units[:, None])

    def log_probability(self, z: Array) -> Array:
        """(n,) of the ordered answers."""
        link, responses = self.measurement.link, self.measurement.steepness
        each = (link.intervals(self._limits(x) - responses @ z[:, x]) for x in self._parts)
        return np.concatenate([np.log(terms.probability).sum(axis=0) for terms in each])

    def modes(self, prior_means: Array, prior_precision: Array) -> tuple[Array, Array]:
        """The posterior modes, and the precision that the ordered answers add there."""
        precision = self.precision + prior_precision[:, :, None]
        root = stacks.cholesky(precision)
        shift = self.shift + prior_precision @ prior_means
        modes, added = stacks.backward(root, stacks.forward(root, shift)), np.zeros(root.shape)
        link, steepness = self.measurement.link, self.measurement.steepness
        for rows in self._parts if len(self._cells) else ():
            centres = modes[:, rows]
            modes[:, rows], added[:, :, rows] = posterior_modes(
                link, steepness, self._limits(rows), centres, precision[:, :, rows], centres
            )
        return modes, added
