"""The problems that configural estimates pose, and the transform that a solution gives."""

from dataclasses import dataclass

import numpy as np

from semopy_align.alignment.items import item_scales, require_linked
from semopy_align.alignment.loss import Component, PairLoss
from semopy_align.alignment.problems import Location, Scale
from semopy_align.alignment.responses import response
from semopy_align.alignment.search import same_loss, search
from semopy_align.errors import EstimationError, in_groups, listing
from semopy_align.parameters.coupling import CoupledMatrix
from semopy_align.parameters.estimates import Estimates
from semopy_align.parameters.layout import PATH, THRESHOLD
from semopy_align.parameters.patches import Patches
from semopy_align.parameters.transform import Transform
from semopy_align.support.arrays import Array, components, transposed
from semopy_align.support.options import AlignmentOptions

# A problem, where its unknowns stand (s or b, and the factors), and its parameters.
Part = tuple[Scale | Location, int, Array, Array]


@dataclass(frozen=True, eq=False)
class Alignment:
    """An aligned solution. The aligned factor is `mean + sd * configural factor`.

    Attributes:
        factors: The aligned ones, as positions among the layout's latent variables.
        mean, sd: (groups, factors)
        compared: (groups, parameters) the values that enter the loss.
        contributions: (groups, parameters) their shares of it.
        losses: The loss that each start ended at, sorted, without those that went astray.
        aligner: The problems that were solved.
        unknowns: Their solution, in the aligner's own form.
    """

    configural: Estimates
    estimates: Estimates
    sizes: Array
    options: AlignmentOptions
    reference: int
    factors: Array
    mean: Array
    sd: Array
    compared: Array
    contributions: Array
    losses: Array
    aligner: Aligner
    unknowns: Array

    @property
    def times_best(self) -> int:
        return int(same_loss(self.losses, self.losses[0]).sum())


class Aligner:
    """The problems of one alignment. Its unknowns are s and b, (points, 2, factors, groups).

    Args:
        configural: With factor (residual) variances 1, intercepts 0 and matching signs.
        pooled_sd: (observed,) for `scaling="sd"`; by default the model's own.
    """

    def __init__(
        self,
        configural: Estimates,
        sizes: Array,
        options: AlignmentOptions,
        pooled_sd: Array | None = None,
    ) -> None:
        self.configural, self.sizes, self.options = configural, sizes, options
        table, layout = configural.table, configural.table.layout
        items, self.pooled_sd = len(layout.observed), pooled_sd
        self.factors = layout.measured
        self.compared = table.comparable & (layout.is_loading | layout.is_location)
        self.compared &= self.compared.sum(axis=0) > 1
        used = self.compared.any(axis=0)
        self._loadings = [
            np.flatnonzero(used & layout.is_loading & (layout.col == items + factor))
            for factor in self.factors
        ]
        # (observed, factors): the path by which a factor's shift reaches an item, or -1.
        paths = np.full((items, len(layout.latent)), -1)
        k = np.flatnonzero(
            (layout.kind == PATH) & (layout.row < items) & table.comparable.any(axis=0)
        )
        k = k[layout.is_latent(layout.col[k])]
        paths[layout.row[k], layout.col[k] - items] = k
        self._paths = paths[:, self.factors]
        located = np.flatnonzero(used & layout.is_location)
        require_linked(table)
        reach = self._paths[layout.row[located]] >= 0
        part = components(reach.T.astype(int) @ reach > 0)
        self._sets = [
            (np.flatnonzero(part == first), located[reach[:, part == first].any(axis=1)])
            for first in np.unique(part)
            if table.has_means
        ]

        self.scales = self._item_scales()
        item_scale = self.scales[np.minimum(layout.row, items - 1)]
        self.unit = np.where(layout.kind == THRESHOLD, -1.0, 1.0) / item_scale
        root, mean_weight = np.sqrt(sizes), self._mean_weight()
        # As in Mplus, an ordered item's loading counts once for each of its thresholds.
        times = np.maximum(np.bincount(layout.row[located], minlength=layout.modelled), 1)
        times = np.where(layout.is_loading, times[layout.row], 1)
        self._weight = (self.compared * root[:, None] * np.sqrt(times / mean_weight)).T
        self._require_separable()

    def _item_scales(self) -> Array:
        return item_scales(self.configural, self.options.scaling, self.pooled_sd)

    def _mean_weight(self) -> float:
        """Of sqrt(n_g * n_h), over the pairs of groups."""
        sizes = self.sizes
        return (np.sqrt(sizes).sum() ** 2 - sizes.sum()) / (len(sizes) * (len(sizes) - 1))

    @property
    def rescaled(self) -> Array:
        """The factors whose scales the alignment sets."""
        return self.factors

    def of(self, configural: Estimates) -> Aligner:
        """The same alignment of other estimates."""
        return type(self)(configural, self.sizes, self.options, self.pooled_sd)

    def _require_separable(self) -> None:
        table = self.configural.table
        for (factors, _), problem in zip(self._sets, self._locations(self.configural.values[None])):
            design = (problem.loadings[0] * (problem.loss.weight > 0)[..., None]).swapaxes(0, 1)
            roots = np.linalg.eigvalsh(transposed(design) @ design)
            if len(flat := np.flatnonzero(roots[:, 0] <= 1e-12 * roots[:, -1])):
                names = listing(self.names(factors))
                raise EstimationError(
                    f"The means of {names} are not identified in "
                    f"{in_groups(table.groups[g] for g in flat)}: the loadings there are zero, or "
                    "proportional between these factors. Check the items there, or leave those "
                    "groups out."
                )

    def _scaled(self, values: Array, k: Array) -> tuple[PairLoss, Array]:
        loss = PairLoss(Component(self.options.loss, self.options.epsilon), self._weight[k])
        given = transposed(values[..., k] * self.unit[k])
        return loss, given * (loss.weight > 0)

    def _scales(self, values: Array) -> list[Scale]:
        return [Scale(*self._scaled(values, k)) for k in self._loadings]

    def _locations(self, values: Array, fixed: int | None = None) -> list[Location]:
        problems = []
        for factors, k in self._sets:
            loss, given = self._scaled(values, k)
            has = loss.weight > 0
            # Centred, so that an item with a distant origin costs no precision.
            given -= has * (given.sum(axis=2, keepdims=True) / has.sum(axis=1, keepdims=True))
            paths = self._paths[self.configural.table.layout.row[k]][:, factors]
            loadings = values[..., paths] * (paths >= 0) * self.unit[paths]
            problems.append(Location(loss, given, loadings.swapaxes(1, 2), fixed))
        return problems

    def parts(self, values: Array, fixed: int | None) -> list[Part]:
        scales = zip(self._scales(values), np.arange(len(self.factors))[:, None], self._loadings)
        locations = zip(self._locations(values, fixed), self._sets)
        return [
            *((problem, 0, factor, k) for problem, factor, k in scales),
            *((problem, 1, factors, k) for problem, (factors, k) in locations),
        ]

    def stated(self, alignment: Alignment) -> Alignment:
        """The solution as it is handed on."""
        return alignment

    def names(self, factors: Array) -> list[str]:
        """Of some of the aligned factors."""
        return [self.configural.table.layout.latent[f] for f in self.factors[factors]]

    def nearest_zero(self) -> int:
        """The group whose means are nearest 0 in a free alignment."""
        distance = np.zeros(len(self.sizes))
        for problem in self._locations(self.configural.values[None]):
            best = search(problem, self.options.starts, self.options.seed)[0][0]
            distance += np.square(best / problem.common_shift()).sum(axis=0)
        # Of groups that differ by rounding alone, the first.
        return int(np.argmax(distance <= distance.min() * (1 + 1e-6) + 1e-12))

    def transform(self, unknowns: Array, reference: int) -> Transform:
        """Its entries are the factors' standard deviations, then their means."""
        layout = self.configural.table.layout
        s, b = transposed(unknowns[..., 0, :, :]), transposed(unknowns[..., 1, :, :])
        sd = np.exp(s - s[..., reference, None, :])
        rows = self.factors + len(layout.observed)
        cols = np.concatenate([rows, np.full(len(rows), layout.constant)])
        entries = np.concatenate([sd, sd * b], axis=-1)
        return Transform(self.configural.table, np.tile(rows, 2), cols, entries)

    def derivative(self, parts: list[Part], unknowns: Array, reference: int) -> CoupledMatrix:
        """Of the transform's entries by all configural values, with the item scales held."""
        (groups, count), factors = self.configural.values.shape, len(self.factors)
        blocks, lefts, rights, inputs = np.zeros((groups, 2 * factors, count)), [], [], []
        for part in parts:
            problem, kind, part_factors, _ = part
            point, at = unknowns[kind, part_factors], kind * factors + part_factors
            found = response(problem, point)
            found = found.against(reference) if problem.balanced else found
            inputs.append(found.mixing @ self._inputs(part, point, found.pull))
            blocks[:, at] = found.blocks @ inputs[-1]
            lefts.append(np.zeros((groups, 2 * factors, found.left.shape[2])))
            lefts[-1][:, at] = found.left
            rights.append(found.right)
            held = sum(patch.values.size for right in rights for patch in right.parts)
            problem.require_room(held + 3 * sum(left.size for left in lefts))
        left, right = np.concatenate(lefts, axis=2), Patches.diagonal(rights)
        sd, f = np.exp(unknowns[0] - unknowns[0, :, reference, None]).T, np.arange(factors)
        effects = np.zeros((groups, 2 * factors, 2 * factors))
        effects[:, f, f] = effects[:, factors + f, factors + f] = sd
        effects[:, factors + f, f] = sd * unknowns[1].T
        return CoupledMatrix(effects @ blocks, effects, left, right, np.concatenate(inputs, axis=1))

    def _inputs(self, part: Part, part_unknowns: Array, pull: Array) -> Array:
        """(groups, inputs, parameters): how a group's values move the inputs of a `response`."""
        problem, _, factors, k = part
        out = np.zeros((part_unknowns.shape[1], len(k) + len(factors), len(self.unit)))
        out[:, np.arange(len(k)), k] = 1.0
        if isinstance(problem, Scale):
            out[:, -1, k] = -pull.T
            return out * np.exp(-part_unknowns).T[..., None] * self.unit
        paths = self._paths[self.configural.table.layout.row[k]][:, factors]
        for row, f in zip(*np.nonzero(paths >= 0)):
            out[:, row, paths[row, f]] -= part_unknowns[f]
            out[:, len(k) + f, paths[row, f]] -= pull[row]
        return out * self.unit
