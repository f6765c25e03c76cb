"""From unrotated estimates to rotated ones, with their uncertainty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from semopy_align.errors import EstimationError, in_groups, listing, note
from semopy_align.parameters.blocks import BlockMatrix
from semopy_align.parameters.estimates import Draws, Estimates
from semopy_align.parameters.table import ParameterTable
from semopy_align.parameters.transform import Transform
from semopy_align.rotation.joint import JointRotation
from semopy_align.rotation.matching import note_poor_matches
from semopy_align.rotation.search import count_best
from semopy_align.rotation.separate import Rotation, SeparateRotation, SharedRotation
from semopy_align.support.arrays import Array, chunks
from semopy_align.support.limits import MAX_STARTS
from semopy_align.support.options import ErrorOptions
from semopy_align.support.parallel import numbered, tally

Method = SeparateRotation | SharedRotation | JointRotation
# Fewer failed draws than this hardly move a 95% interval.
_MOST_MERGED = 0.01


@dataclass(frozen=True, eq=False)
class Block:
    """Where an `efa()` block stands in a table.

    Attributes:
        factors, items: Positions among the variables, in the order of the model syntax.
        loadings: (items, factors) positions among the parameters.
    """

    table: ParameterTable
    factors: Array
    items: Array
    loadings: Array

    @classmethod
    def all_of(cls, table: ParameterTable) -> list[Block]:
        layout, blocks = table.layout, []
        positions = layout.loadings(np.arange(len(layout.keys)))
        for factors in table.blocks:
            items = layout.row[layout.is_loading & (layout.col == factors[0])]
            loadings = positions[items[:, None], factors - len(layout.observed)]
            blocks.append(cls(table, factors, items, loadings))
        return blocks

    @property
    def names(self) -> list[str]:
        return [self.table.layout.variables[factor] for factor in self.factors]

    @property
    def present(self) -> Array:
        """(groups, items)"""
        return self.table.asked[:, self.items]

    @classmethod
    def cells(cls, table: ParameterTable) -> Array:
        """(groups, parameters): the loadings of all blocks."""
        cells = np.zeros_like(table.present)
        for block in cls.all_of(table):
            cells[:, block.loadings] = block.present[..., None]
        return cells

    def inputs(self, values: Array) -> tuple[Array, Array]:
        """The loadings, and the items' SDs from this block and their residuals, as in lavaan."""
        layout, loadings = self.table.layout, values[:, self.loadings]
        variance = np.square(loadings).sum(axis=2) + values[:, layout.variance_of[self.items]]
        variance = np.where(self.present, variance, 1.0)
        for g, item in np.argwhere(variance <= 0):
            raise EstimationError(
                f"{layout.observed[self.items[item]]} has no variance to rotate in group "
                f"{self.table.groups[g]}, as its residual variance is negative (a Heywood case). "
                "Simplify the model, or leave the item or the group out."
            )
        return loadings, np.sqrt(variance)

    def inputs_by_values(self, values: Array) -> BlockMatrix:
        loadings, sd = self.inputs(values)
        count, each = self.loadings.size, np.arange(len(self.items))
        out = np.zeros((len(values), count + len(each), values.shape[1]))
        out[:, np.arange(count), self.loadings.ravel()] = 1.0
        out[:, count + each[:, None], self.loadings] = loadings / sd[..., None]
        out[:, count + each, self.table.layout.variance_of[self.items]] = 0.5 / sd
        return BlockMatrix.diagonal(out * self.table.present[:, None])

    def transform(self, matrices: Array) -> Transform:
        size = len(self.factors)
        rows, cols = self.factors.repeat(size), np.tile(self.factors, size)
        return Transform(self.table, rows, cols, matrices.reshape(*matrices.shape[:-2], -1))

    def derivative(self, method: Method, values: Array, matrices: Array) -> BlockMatrix:
        """Of the transform's entries by the values."""
        return method.jacobian(*self.inputs(values), matrices) @ self.inputs_by_values(values)


def rotate(
    estimates: Estimates,
    methods: Sequence[Method],
    errors: ErrorOptions,
    blocks: Sequence[Block] = (),
) -> tuple[Estimates, list[Rotation]]:
    """Rotate each block by its method. The table stays that of the unrotated model."""
    rotations = []
    for block, method in zip(blocks or Block.all_of(estimates.table), methods):
        values, uncertainty, groups = estimates.values, estimates.uncertainty, block.table.groups
        rotation = method.solve(*block.inputs(values), groups)
        note_poor_matches(rotation.congruence, groups, block.names)
        _note_lone_starts(block, method, rotation)
        transform = block.transform(rotation.matrices)
        if isinstance(uncertainty, Draws) and uncertainty.posterior:
            assert isinstance(method, SeparateRotation)
            draws = _followed_draws(block, method, rotation, uncertainty.values)
            estimates = estimates.replaced(uncertainty.of(draws, transform.apply(values)))
        elif isinstance(uncertainty, Draws):
            task = partial(_rotated_draw, block, method, rotation.common)
            draws = _rotated_draws(task, uncertainty.values, errors)
            estimates = estimates.replaced(uncertainty.of(draws, transform.apply(values)))
        else:
            derivative = partial(block.derivative, method, values, rotation.matrices)
            estimates = transform.of(estimates, derivative)
        rotations.append(rotation)
    return estimates, rotations


def _followed_draws(
    block: Block, method: SeparateRotation, rotation: Rotation, draws: Array
) -> Array:
    """Posterior draws are too many for a search of their own, and a chain can lose none."""
    out, merged = np.empty(draws.shape), np.zeros(len(block.table.groups))
    for part in chunks(len(draws), 50 * draws[0].size):
        loadings, sd = map(np.array, zip(*map(block.inputs, draws[part])))
        matrices, failed = method.follow(loadings, sd, rotation)
        out[part] = block.transform(matrices).apply(draws[part])
        merged += failed.sum(axis=0) / len(draws)
    if groups := list(compress(block.table.groups, merged > _MOST_MERGED)):
        note(
            "failed-resamples",
            f"The rotation merged two factors in up to {merged.max():.0%} of the posterior draws "
            f"in {in_groups(groups)}, so the intervals there are not reliable. Use fewer factors "
            "or an orthogonal rotation.",
            groups=groups,
        )
    return out


def _rotated_draw(block: Block, method: Method, like: Array, values: Array) -> Array | str:
    """The draw's own best rotation in the order and signs of `like`, or why it has none."""
    try:
        rotation = method.solve(*block.inputs(values), block.table.groups, like)
    except EstimationError as error:
        return str(error).partition(". ")[0]
    return block.transform(rotation.matrices).apply(values)


def _rotated_draws(
    task: Callable[[Array], Array | str], draws: Array, errors: ErrorOptions
) -> Array:
    kept, causes = [], []
    for outcome in numbered(
        lambda i: task(draws[i]), len(draws), n_jobs=errors.n_jobs, label="Rotation"
    ):
        if isinstance(outcome, str):
            causes.append(outcome)
        else:
            kept.append(outcome)
    kind = "replicates" if errors.se == "replicate" else "bootstrap resamples"
    failed = f"{len(causes)} of {len(draws)} {kind} could not be rotated"
    if len(kept) < max(len(causes), 2):
        raise EstimationError(f"{failed}. {tally(causes)} Use se='delta' or another criterion.")
    if causes:
        note(
            "failed-resamples",
            f"{failed}. Standard errors are based on the others, and may be too small. "
            f"{tally(causes)}",
        )
    return np.array(kept)


def _note_lone_starts(block: Block, method: Method, rotation: Rotation) -> None:
    lone = np.flatnonzero(count_best(rotation.values) == 1)
    if len(lone) and len(block.factors) > 1:
        problems, starts = rotation.values.shape
        where = f" in {in_groups(block.table.groups[g] for g in lone)}" if problems > 1 else ""
        option = "starts" if isinstance(method, JointRotation) else "rotation_starts"
        note(
            "local-optimum",
            f"The best rotation of {listing(block.names)}{where} was reached by only one of "
            f"{starts} starts, so a better one may exist. Try more starts, such as "
            f"{option}={min(max(10 * starts, 30), MAX_STARTS)}.",
            groups=[block.table.groups[g] for g in lone if problems > 1],
        )
