"""Which factors must be integrated together, and which one at a time.

In a bi-factor or two-tier model, the specific factors are independent given the primary ones, and
no item loads on two of them (Gibbons and Hedeker, 1992; Cai, 2010). A second-order factor can be
a primary one, although it has no items.
"""

from dataclasses import dataclass

import numpy as np

from semopy_align.estimation.marginal.items import OrderedItems
from semopy_align.parameters.derived import total_moments
from semopy_align.support.arrays import Array
from semopy_align.support.limits import MAX_LATTICE_FACTORS

_ROUNDING = 1e-10
# Of a correlation matrix. A residual variance of 1% of a factor's variance gives about this.
_LEAST_EIGENVALUE = 0.005


@dataclass(frozen=True, eq=False)
class Tiers:
    """`variables` are those to integrate over, of which the first `primary` go together."""

    variables: Array
    primary: int

    @property
    def dimensions(self) -> int:
        return min(self.primary + 1, len(self.variables))


def find_tiers(ordered: OrderedItems, used: Array, given: Array, second_order: bool) -> Tiers:
    """`used` marks the parameters that are not 0, and `given` are continuous items.

    Only with `second_order` can a factor without ordered items be a primary one.
    """
    layout, unknown = ordered.layout, np.setdiff1d(ordered.predictors, given)
    plain = Tiers(unknown, len(unknown))
    if len(unknown) <= MAX_LATTICE_FACTORS:
        return plain
    # At arbitrary values, only the model's structure makes a partial covariance vanish.
    paths, residual = layout.matrices(used * np.random.default_rng(0).uniform(0.5, 1, len(used)))
    paths, residual = (x[: layout.modelled, : layout.modelled] for x in (paths, residual))
    loads = paths[ordered.items] != 0
    effects = np.linalg.inv(np.eye(len(paths)) - paths / (1 + paths.sum(axis=1, keepdims=True)))
    residual = np.diag(np.diag(residual) * (1 + residual.sum(axis=1))) + residual
    cov = effects @ residual @ effects.T
    for variable in given:
        cov = _given(cov, variable)
    share_item = loads.T.astype(float) @ loads > 0

    def links(cov: Array, primary: list[int]) -> int:
        pairs = np.ix_(*[np.setdiff1d(unknown, primary)] * 2)
        return int(np.triu(share_item[pairs] | (np.abs(cov[pairs]) > _ROUNDING), 1).sum())

    primary: list[int] = []
    factors = np.arange(len(layout.observed), layout.modelled)
    candidates = (np.union1d(unknown, factors) if second_order else unknown).tolist()
    while links(cov, primary):
        if len(primary) + 2 >= len(unknown):
            return plain
        left = [v for v in candidates if cov[v, v] > _ROUNDING]
        if not left:
            return plain
        primary.append(min(left, key=lambda v: links(_given(cov, v), [*primary, v])))
        cov = _given(cov, primary[-1])
    variables = np.concatenate([sorted(primary), np.setdiff1d(unknown, primary)])
    return Tiers(variables.astype(int), len(primary))


def is_degenerate(tiers: Tiers, ordered: OrderedItems, values: Array, given: Array) -> bool:
    """Does a second-order factor leave a residual variance near 0 or below it?

    The first-order factors can then still have a proper distribution without it.
    """
    if np.isin(tiers.variables, ordered.predictors).all():
        return False
    cov = total_moments(ordered.layout, values, None)[1]
    for variable in given:
        cov = _given(cov, variable)
    cov = cov[np.ix_(tiers.variables, tiers.variables)]
    return bool(np.linalg.eigvalsh(cov - _LEAST_EIGENVALUE * np.diag(np.diag(cov)))[0] <= 0)


def _given(cov: Array, variable: int) -> Array:
    return np.asarray(
        cov - np.outer(cov[variable], cov[variable]) / max(cov[variable, variable], _ROUNDING)
    )
