"""Marginal ML and MLR for ordered items: the two-parameter and the graded response model."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import compress
from typing import TYPE_CHECKING, cast

import numpy as np

from semopy_align.data.samples import Dataset
from semopy_align.errors import in_groups, listing, note
from semopy_align.estimation.marginal.cubature import FINEST, ROUGH, USUAL
from semopy_align.estimation.marginal.items import OrderedItems
from semopy_align.estimation.marginal.limited import (
    Measures,
    c2_tests,
    is_scaled,
    obstacle,
)
from semopy_align.estimation.marginal.objective import MarginalObjective
from semopy_align.estimation.shared.estimator import Estimator, Optimum
from semopy_align.estimation.shared.measures import information_criteria
from semopy_align.estimation.shared.ties import Ties
from semopy_align.parameters.layout import COVARIANCE
from semopy_align.parameters.table import ParameterTable
from semopy_align.support import features
from semopy_align.support.arrays import Array, diagonal, ratio
from semopy_align.support.caching import once
from semopy_align.support.combinations import check
from semopy_align.support.options import EstimationOptions
from semopy_align.syntax.parser import describe

if TYPE_CHECKING:
    from semopy_align.estimation.shared.engine import GroupModel

# In standard errors: how far a finer rule may move an estimate, to be trusted.
_LARGEST_MOVE = 0.15


class MarginalLikelihood(Estimator):
    level: int = USUAL
    _is_settled = False

    def __init__(self, dataset: Dataset, options: EstimationOptions) -> None:
        super().__init__(dataset, options)
        self.response, self.robust = options.used_link, options.traits.is_robust

    def at_level(self, level: int | None) -> MarginalLikelihood:
        other = copy.copy(self)
        other.level, other._is_settled = USUAL if level is None else level, True
        return other

    def rough(self, table: ParameterTable) -> MarginalLikelihood | None:
        """With several factors, a fraction of the nodes takes most of the steps."""
        predictors = OrderedItems(table, 0).predictors
        if self._is_settled or table.layout.is_latent(predictors).sum() < 2:
            return None
        return self.at_level(ROUGH)

    def finer(self, optimum: Optimum, before: Array) -> MarginalLikelihood | None:
        """A level's error is a fraction of how far it has moved the estimates of the one before."""
        objectives = cast("list[MarginalObjective]", optimum.objectives)
        is_adaptive = np.array([o.is_adaptive(x) for o, x in zip(objectives, optimum.x)])
        if self._is_settled or not is_adaptive.any():
            return None
        errors = np.sqrt(diagonal(optimum.inverse.within_groups()))
        moves = ratio(np.abs(optimum.values - before), errors).max(axis=1) * is_adaptive
        if moves.max() <= _LARGEST_MOVE:
            return None
        level = cast("MarginalLikelihood", optimum.estimator).level
        if level < FINEST:
            return self.at_level(level + 1)
        groups = list(compress(optimum.table.groups, moves > _LARGEST_MOVE))
        note(
            "rough-integration",
            f"The integration over the factors is not precise in {in_groups(groups)}. The two "
            "finest rules gave different estimates. Look for items with very high loadings, or "
            "use estimator='WLSMV'.",
            groups=groups,
        )
        return None

    def objective(self, model: GroupModel) -> MarginalObjective:
        table, layout = model.table, model.table.layout
        joins = layout.is_ordered(layout.row) | layout.is_ordered(layout.col)
        joins &= (layout.kind == COVARIANCE) & (layout.row != layout.col)
        if len(k := np.flatnonzero(joins & (table.free | (table.value != 0)).any(axis=0))):
            check(
                {f"estimator={self.options.estimator!r}", features.ORDERED_COVARIANCES},
                f"The model has {listing(describe(layout.keys[i]) for i in k)}.",
            )
        return MarginalObjective(model, self, self.level)

    def measures(self, optimum: Optimum) -> dict[str, float]:
        """There is no likelihood-ratio test: the table of all patterns is nearly empty."""
        count = optimum.table.count
        out = information_criteria(-optimum.value, count, self.dataset.sizes.sum())
        if self.robust:
            out["scaling.factor.h0"] = optimum.trace / count
        tests = _c2(optimum)
        return out | tests[0] if tests else out

    def group_measures(self, optimum: Optimum) -> list[dict[str, float]]:
        tests = _c2(optimum)
        return tests[1] if tests else super().group_measures(optimum)

    def untested(self, measures: Mapping[str, float]) -> str:
        if not math.isnan(measures.get("c2", math.nan)):
            return ""
        return obstacle(self.dataset) or "because some answers have a probability very near 0 or 1"


@once
def _c2(optimum: Optimum) -> tuple[Measures, list[Measures]] | None:
    dataset = optimum.estimator.dataset
    if not obstacle(dataset):
        objectives = cast("list[MarginalObjective]", optimum.objectives)
        scaled = is_scaled(dataset, optimum.estimator.options)
        with suppress(np.linalg.LinAlgError):
            groups = [objective.misfit(x, scaled) for objective, x in zip(objectives, optimum.x)]
            return c2_tests(Ties(optimum.table), groups, dataset)
    return None
