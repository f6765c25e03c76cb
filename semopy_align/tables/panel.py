"""Change between the waves of a panel, and the correlations across them."""

from itertools import combinations

import numpy as np
import pandas as pd

from semopy_align.analyses.solution import Solution
from semopy_align.data.waves import Waves
from semopy_align.parameters.blocks import BlockMatrix
from semopy_align.parameters.derived import total_moments
from semopy_align.parameters.estimates import Estimates, Quantities
from semopy_align.parameters.layout import COVARIANCE, PATH
from semopy_align.parameters.panel import change_difference_units, change_units, contrasts
from semopy_align.support.arrays import Array, ratio
from semopy_align.tables.estimates import inference, label_column


def has_change_differences(solution: Solution) -> bool:
    return bool(solution.joint and solution.comparison) and len(_waves(solution).groups) > 1


def _waves(solution: Solution) -> Waves:
    assert solution.estimation and solution.estimation.panel
    return solution.estimation.panel.joint.waves


def change_table(solution: Solution) -> pd.DataFrame:
    return _contrast_table(solution, change_units(_waves(solution)))


def change_difference_table(solution: Solution) -> pd.DataFrame:
    return _contrast_table(solution, change_difference_units(_waves(solution)))


def contrast_columns(waves: Waves, units: Array) -> dict[str, pd.Index]:
    """The columns that name changes, or differences between them."""
    groups = {"group": 0} if units.shape[1] == 2 else {"group1": 0, "group2": 2}
    return {
        **{
            name: label_column(waves.groups, waves.group[units[:, n]]) for name, n in groups.items()
        },
        **{f"wave{n + 1}": label_column(waves.labels, waves.wave[units[:, n]]) for n in (0, 1)},
    }


def _contrast_table(solution: Solution, units: Array) -> pd.DataFrame:
    assert solution.comparison
    layout, named, parts = (
        solution.estimates.table.layout,
        contrast_columns(_waves(solution), units),
        [],
    )
    for factor in layout.measured:
        found = contrasts(solution.comparison.means, factor, units)
        tested = inference(contrasts(solution.comparison.tested_means, factor, units))
        columns = inference(found) | {name: tested[name] for name in ("z", "pvalue")}
        tests = {name: column[:, 0] for name, column in columns.items()}
        parts.append(pd.DataFrame({"factor": layout.latent[factor], **named, **tests}))
    return pd.concat(parts, ignore_index=True)


def correlation_table(solution: Solution) -> pd.DataFrame:
    assert solution.joint and solution.estimation and solution.estimation.panel
    joint = solution.estimation.panel.joint
    waves, one, layout = joint.waves, joint.units.layout, joint.table.layout
    factors = range(len(one.observed), one.modelled)
    cells = [
        (s, a, t, b)
        for s, t in combinations(range(len(waves.labels)), 2)
        for a in factors
        for b in factors
    ]
    count = len(cells)
    place = {
        v: (s, a)
        for s, wave_variables in enumerate(joint.variables)
        for a, v in enumerate(wave_variables)
    }
    k = joint.between
    k = k[~(layout.is_latent(layout.row[k]) & layout.is_latent(layout.col[k]))]
    cells += [(*place[row], *place[col]) for row, col in zip(layout.row[k], layout.col[k])]
    s, a, t, b = np.array(cells).T
    is_total = np.arange(len(cells)) < count
    found = _correlations(solution.joint, joint.variables[s, a], joint.variables[t, b], is_total)

    has = np.zeros((len(waves.groups), len(waves.labels)), dtype=bool)
    has[waves.group, waves.wave] = True
    shown = np.hstack([(has[:, s] & has[:, t])[:, :count], joint.table.free[:, k]])
    groups, rows = np.nonzero(shown)
    names = np.array(one.variables, dtype=object)
    return pd.DataFrame(
        {
            "group": label_column(waves.groups, groups),
            "kind": np.where(is_total, "factor", "residual").astype(object)[rows],
            "lhs": names[a[rows]],
            "wave1": label_column(waves.labels, s[rows]),
            "rhs": names[b[rows]],
            "wave2": label_column(waves.labels, t[rows]),
            **{name: column[shown] for name, column in inference(found).items()},
        }
    )


def _correlations(joint: Estimates, first: Array, second: Array, is_total: Array) -> Quantities:
    """Of pairs of variables given the covariates, or else of their residuals."""
    layout = joint.table.layout
    pairs = (first, second), (first, first), (second, second)

    def moments(values: Array) -> list[Array]:
        total, residual = total_moments(layout, values, None)[1], layout.matrices(values)[1]
        return [np.where(is_total, total[..., a, b], residual[..., a, b]) for a, b in pairs]

    def function(values: Array) -> Array:
        cov, one, other = moments(values)
        return cov / np.sqrt(np.where((one > 0) & (other > 0), one * other, np.nan))

    def slopes(a: Array, b: Array) -> Array:
        """Of a covariance, (groups, pairs, parameters)."""
        effects, cov = total_moments(layout, joint.values, None)
        unit = np.eye(cov.shape[-1])
        by_a, by_b = (np.where(is_total[:, None], effects[:, v], unit[v]) for v in (a, b))
        out = np.zeros((len(cov), len(a), len(layout.keys)))
        k = layout.kind == PATH
        r, c = layout.row[k], layout.col[k]
        through = by_a[..., r] * cov[:, b][..., c] + by_b[..., r] * cov[:, a][..., c]
        out[..., k] = through * is_total[:, None]
        k = layout.kind == COVARIANCE
        r, c = layout.row[k], layout.col[k]
        out[..., k] = by_a[..., r] * by_b[..., c] + (r != c) * by_a[..., c] * by_b[..., r]
        return out

    def jacobian() -> BlockMatrix:
        _, one, other = (x[..., None] for x in moments(joint.values))
        by_cov, by_one, by_other = (slopes(a, b) for a, b in pairs)
        half = np.nan_to_num(function(joint.values))[..., None] / 2
        scaled = ratio(by_cov, np.sqrt(np.abs(one * other)))
        return BlockMatrix.diagonal(scaled - half * (ratio(by_one, one) + ratio(by_other, other)))

    return joint.mapped(function, jacobian)
