"""Factor scores for new rows, with their standard errors."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from semopy_align.errors import OptionError, in_groups, note
from semopy_align.scoring.continuous import bartlett_scores, regression_scores
from semopy_align.scoring.ordered import has_correlated_residuals, ordered_scores, squared_errors
from semopy_align.scoring.rows import NewRows, data_sets, new_rows
from semopy_align.scoring.scale import Scale
from semopy_align.support.arrays import Array, chunks
from semopy_align.support.options import ScoreMethod
from semopy_align.support.progress import counted


def factor_scores(
    scale: Scale,
    data: Any,
    g: int | None = None,
    method: ScoreMethod = "regression",
    *,
    se: bool = False,
    outcomes: bool = True,
    count_items: bool = False,
) -> pd.DataFrame:
    """NaN for a row without a group, a covariate or any item. With `g`, all rows are group g's.

    Imputed data sets are pooled row by row, by Rubin's rules.
    """
    require_means(scale)
    each, variances, counts = [], [], []
    for frame in data_sets(scale, data):
        rows = new_rows(scale, frame, outcomes, g)
        scores, variance = _scores(scale, rows, method, se)
        each.append(scores)
        variances.append(variance)
        counts.append((~np.isnan(rows.y) & scale.is_indicator).sum(axis=1) * rows.usable)
    latent = scale.layout.latent
    tables = [rows.table(np.mean(each, axis=0), latent)]
    if se:
        between = np.var(each, axis=0, ddof=1) if len(each) > 1 else 0.0
        total = np.mean(variances, axis=0) + (1 + 1 / len(each)) * between
        tables.append(rows.table(np.sqrt(total), latent, "_se"))
    if count_items:
        tables.append(rows.table(np.min(counts, axis=0)[:, None], ["n_items"]))
    table = pd.concat(tables, axis=1)
    for name in table.columns[table.columns.duplicated()]:
        raise OptionError(f"The scores would have two columns named {name!r}. Rename the factor.")
    return table


def require_means(scale: Scale) -> None:
    if not scale.estimates.table.has_means:
        raise OptionError("Factor scores need the items' means: give SampleStatistics(mean=...).")


def note_improper(what: str, groups: Sequence[Hashable]) -> None:
    if groups:
        note(
            "not-available",
            f"The {what} of {in_groups(dict.fromkeys(groups))} are missing, because the solution "
            "is improper there: it implies no valid distribution for the answers.",
        )


def _scores(scale: Scale, new: NewRows, method: ScoreMethod, se: bool) -> tuple[Array, Array]:
    """The scores and their error variances, both (n, latent)."""
    layout, labels = scale.layout, scale.estimates.table.groups
    scores, variances = np.full((2, len(new.y), len(layout.latent)), np.nan)
    improper, without_errors = [], []
    for g, members in counted(list(new.by_group()), "Scoring the groups"):
        values = scale.estimates.values[g]
        try:
            parts = list(chunks(len(members), layout.modelled + len(layout.latent) ** 2))
            for part in counted(parts, "Batches of rows"):
                rows = members[part]
                # Each item's answers stay contiguous.
                y, x = new.y.T.take(rows, axis=1).T, new.x[rows]
                if layout.ordered.any():
                    scores[rows], variances[rows] = ordered_scores(scale, g, y, x)
                else:
                    score = bartlett_scores if method == "bartlett" else regression_scores
                    scores[rows], variances[rows] = score(layout, values, y, x)
                if se and has_correlated_residuals(scale, g):
                    variances[rows] = _with_correlated_residuals(scale, g, y, x, scores[rows])
        except np.linalg.LinAlgError:
            scores[members] = variances[members] = np.nan
            improper.append(labels[g])
        # A negative variance anywhere in the model can make a score's negative.
        rounding = 1e-8 * np.abs(values[layout.variance_of]).max()
        if (variances[members] < -rounding).any():
            variances[members] = np.nan
            without_errors.append(labels[g])
    note_improper("factor scores", improper)
    note_improper("scores' standard errors", without_errors * se)
    return scores, np.maximum(variances, 0.0)


def _with_correlated_residuals(scale: Scale, g: int, y: Array, x: Array, scores: Array) -> Array:
    """Residual correlations that are improper leave the scores, but no error variances."""
    try:
        return squared_errors(scale, g, y, x, scores)
    except np.linalg.LinAlgError:
        return np.full(scores.shape, -np.inf)
