"""What the summary and the report say of a panel."""

import numpy as np
import pandas as pd

from semopy_align.analyses.solution import Solution
from semopy_align.display.text import Section, number
from semopy_align.errors import listing
from semopy_align.estimation.estimation import Panel
from semopy_align.support.arrays import Array
from semopy_align.support.labels import parts
lazy from semopy_align.tables.collection import tables_of

_MOST_ROWS = 40
_SHOWN = {
    "changes": ("Change between waves", "est is the mean at wave2 minus the mean at wave1."),
    "change_differences": (
        "Differences in change",
        "est is group1's change minus group2's change.",
    ),
    "wave_correlations": ("Factor correlations across waves", ""),
}


def people_by_wave(panel: Panel, sizes: Array) -> str:
    waves = panel.joint.waves
    counts = np.bincount(waves.wave, sizes, len(waves.labels))
    return listing((f"{n:,.0f} at {wave}" for wave, n in zip(waves.labels, counts)), 20)


def extent(panel: Panel) -> str:
    """Such as '3 waves of 1,200 people in 2 groups by sex'."""
    waves, people = panel.joint.waves, panel.whole.data
    text = f"{len(waves.labels)} waves of {people.sizes.sum():,.0f} people"
    if people.coding.group is None:
        return text
    by = " and ".join(map(str, parts(people.coding.group)))
    return f"{text} in {len(waves.groups)} groups by {by}"


def panel_sections(solution: Solution) -> list[Section]:
    sections = []
    for name, whole in tables_of(solution, _SHOWN).items():
        title, remark = _SHOWN[name]
        table = whole.drop(columns=["z", "ci_lower", "ci_upper"])
        if name == "wave_correlations":
            table = table[table["kind"] == "factor"].drop(columns=["kind", "pvalue"])
        count = len(table)
        if count > _MOST_ROWS:
            table = _first_to_last(solution, table)
        if len(table) > _MOST_ROWS:
            table = table.loc[(table["est"] / table["se"].fillna(1)).abs().nlargest(10).index]
            remark += " These are the clearest changes from the first wave to the last."
        if len(table) < count:
            remark += f" All {count:,} are in .{name}."
        if "group" in table and whole["group"].nunique() == 1:
            table = table.drop(columns="group")
        shown: list[str | pd.DataFrame] = [table.dropna(axis=1, how="all")]
        sections.append(Section(title, shown + [remark.strip()] * bool(remark)))
    return sections


def _first_to_last(solution: Solution, table: pd.DataFrame) -> pd.DataFrame:
    """The widest span of waves that each group, or pair of groups, has."""
    assert solution.estimation and solution.estimation.panel
    order = {label: at for at, label in enumerate(solution.estimation.panel.joint.waves.labels)}
    span = pd.Series(
        [order[t] - order[s] for s, t in zip(table["wave1"], table["wave2"])], table.index
    )
    keys = [table[name] for name in ("group", "group1", "group2") if name in table]
    return table[span == span.groupby(keys, sort=False).transform("max")]


def change_finding(solution: Solution, changes: pd.DataFrame) -> str:
    """In words, from one factor's rows of the table of changes."""
    rows = _first_to_last(solution, changes)
    tested = rows["se"].notna().all()
    if len(rows) == 1:
        row = rows.iloc[0]
        limits = f" (95% interval {number(row['ci_lower'], 2)} to {number(row['ci_upper'], 2)})"
        return (
            f"from wave {row['wave1']} to wave {row['wave2']}, the mean changed by "
            f"{number(row['est'], 2)}{limits * bool(tested)}."
        )
    low, high = (
        f"{number(rows['est'][at], 2)} ({rows['group'][at]})"
        for at in (rows["est"].idxmin(), rows["est"].idxmax())
    )
    text = f"from the first wave to the last, the changes run from {low} to {high}."
    if not tested:
        return text
    clear = rows["est"][rows["pvalue"] < 0.05]
    return (
        f"{text} At the 5% level, the mean rose in {(clear > 0).sum()} and fell in "
        f"{(clear < 0).sum()} of the {len(rows)} groups."
    )
