"""The commands DATA, VARIABLE and DEFINE, carried out: the data and each variable's role."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from semopy_align.data.statistics import SampleStatistics
from semopy_align.data.value_labels import remember_codes
from semopy_align.errors import ModelError, note
from semopy_align.mplus.expressions import condition
from semopy_align.mplus.groups import Groups, Labelling, read_groups
from semopy_align.mplus.names import Names, declared
from semopy_align.mplus.new_rows import RowStep, preparation_of
from semopy_align.mplus.settings import Remarks, Settings
from semopy_align.mplus.source import FILE_GROUP, Source, read_source
from semopy_align.mplus.steps import (
    Assign,
    Centre,
    Cut,
    Mark,
    Missing,
    Select,
    Step,
    assigned,
    read_define,
    read_missing,
)
from semopy_align.mplus.text import Command, Words, statements_of, unrolled
from semopy_align.support.arrays import Array
from semopy_align.support.limits import MAX_CATEGORIES, MAX_OBSERVED

_DESIGN = {"WEIGHT": "sampling_weights", "CLUSTER": "cluster", "STRATIFICATION": "strata"}
_NEED_ROWS = ["USEOBSERVATIONS", "SUBPOPULATION", "CATEGORICAL", "GROUPING", "CLASSES"]
_NEED_ROWS += ["REPWEIGHTS", *_DESIGN]
# No name in Mplus has a space.
_MEMBER = "in subpopulation"


@dataclass(frozen=True, eq=False)
class Variables:
    """The data as they are fitted.

    Attributes:
        columns: The NAMES.
        used: The variables of the analysis, in the order that ranges in MODEL follow.
        thresholds: Their number, for each categorical variable.
        options: Those options of `fit` that name columns or drop rows.
        row_steps: What `steps` come to for new rows.
    """

    settings: Settings
    source: Source
    steps: tuple[Step, ...]
    frames: tuple[pd.DataFrame, ...]
    columns: list[str]
    used: Names
    thresholds: dict[str, int]
    groups: Groups | None
    options: dict[str, object]
    row_steps: tuple[RowStep, ...] = ()

    @property
    def count(self) -> int:
        return self.groups.count if self.groups else 1

    @property
    def has_means(self) -> bool:
        return not (self.source.statistics and self.source.statistics.mean is None)

    @property
    def data(self) -> pd.DataFrame | list[pd.DataFrame] | SampleStatistics:
        if self.source.statistics:
            return self.source.statistics
        return list(self.frames) if self.source.is_imputed else self.frames[0]


def read_variables(
    commands: Sequence[Command], folder: Path, given: Path | None, remarks: Remarks
) -> Variables:
    data, settings = (Settings(name, commands, remarks) for name in ("DATA", "VARIABLE"))
    if not (words := settings.words("NAMES")):
        raise ModelError("The input has no NAMES. List the data's columns under VARIABLE.")
    columns = declared(words)
    define = unrolled(statements_of(x for x in commands if x.name == "DEFINE"))
    where = "the NAMES and the variables of DEFINE"
    names = Names([*columns.all, *assigned(define)], where, len(columns.all))
    symbol, steps = read_missing(settings.words("MISSING"), columns)
    if words := settings.words("USEOBSERVATIONS"):
        steps.append(Select(condition(words, columns)))
        words.finish()
    if words := settings.words("SUBPOPULATION"):
        steps.append(Mark(_MEMBER, condition(words, columns)))
        words.finish()
    groups = read_groups(settings, names)
    design = {_DESIGN[x]: names.find(token) for x in _DESIGN if (token := settings.name(x))}
    replicates = names.read_all(settings.words("REPWEIGHTS"))
    roles = {*design.values(), *replicates, *([groups.column] if groups else [])}
    for option in ("IDVARIABLE", "AUXILIARY"):
        if (words := settings.words(option)) and (ahead := words.until("(")) is not None:
            raise words.peek(ahead).place.error(f"{option} with a setting is not supported.")
        if idle := names.read_all(words):
            roles.update(idle)
            remarks.ignored.append(option)
    listed = _listed(settings, columns, names)
    used = Names((name for name in listed if name not in roles), "the USEVARIABLES")
    if len(used.all) > MAX_OBSERVED:
        raise settings.error(
            "USEVARIABLES" if "USEVARIABLES" in settings else "NAMES",
            f"the analysis has {len(used.all)} variables; the limit is {MAX_OBSERVED}.",
        )
    ordered, sets = _categorical(settings.words("CATEGORICAL"), used)
    centred = Names([*listed, *names.all], names.where)
    changes = read_define(define, columns, centred, design.get("sampling_weights"))
    options: dict[str, object] = {}
    if data.keyword("LISTWISE", ("ON", "OFF")) == "ON":
        options["missing"] = "listwise"
    settings.finish()

    source = read_source(data, columns.all, symbol, folder, given)
    data.finish()
    if source.statistics:
        needing = [settings.places[x] for x in _NEED_ROWS if x in settings]
        for place in [*needing, *(words.place for words in define)]:
            raise place.error("this needs the raw data, not summary statistics.")
        values = tuple(range(1, len(source.statistics.n) + 1))
        groups = Groups("group", data.places["TYPE"], len(values), values) if values[1:] else None
        return Variables(settings, source, (), (), columns.all, used, {}, groups, {})
    if source.labels:
        if groups:
            raise groups.place.error("the groups are given already, by a FILE for each.")
        values = tuple(range(1, len(source.labels) + 1))
        groups = Groups(FILE_GROUP, data.places["FILE"], len(values), values, source.labels)
    frames, steps, groups, row_steps = _prepared(source.frames, steps, changes, groups)
    for frame in frames:
        if row_steps:
            preparation_of(row_steps, columns.all).mark(frame)
        if groups and groups.names and groups.column != FILE_GROUP:
            remember_codes(frame, groups.column, dict(zip(groups.names, groups.values)))
    if _MEMBER in frames[0] and any(isinstance(step, Centre) for step in changes):
        note(
            "mplus-difference",
            "CENTER and STANDARDIZE use the rows outside the subpopulation too. Check in Mplus's "
            "sample statistics that it did the same.",
        )
    if groups:
        options["group"] = groups.column
        cluster = design.get("cluster")
        # Mplus takes an id that occurs in two groups for one cluster.
        if cluster and (frames[0].groupby(cluster)[groups.column].nunique() > 1).any():
            options["nest"] = False
    options |= {"ordered": ordered} if ordered else {}
    options |= design | ({"replicate_weights": replicates} if replicates else {})
    analysed = frames
    if _MEMBER in frames[0]:
        options["subpopulation"] = _MEMBER
        analysed = tuple(frame[frame[_MEMBER]] for frame in frames)
    weight = design.get("sampling_weights")
    if weight and (analysed[0][weight] == 0).any():
        options["count_zero_weights"] = True
    thresholds = {name: _thresholds(analysed, name, settings) for name in ordered}
    for recoded in sets:
        if len({frozenset(_answers(analysed, name)) for name in recoded}) > 1:
            raise settings.error(
                "CATEGORICAL", "(*) is supported only for variables with the same categories."
            )
    if groups and groups.classes and "sampling_weights" in design:
        _note_weights(frames[0], groups.column, design["sampling_weights"])
    return Variables(
        settings,
        source,
        tuple(steps),
        frames,
        columns.all,
        used,
        thresholds,
        groups,
        options,
        tuple(row_steps),
    )


def _listed(settings: Settings, columns: Names, names: Names) -> list[str]:
    """In USEVARIABLES, ALL stands for the NAMES only."""
    if not (words := settings.words("USEVARIABLES")):
        return columns.all
    if "all" not in names and words.skip("ALL"):
        return columns.all + ([] if words.done else names.read_all(words))
    return names.read_all(words)


def _prepared(
    frames: Sequence[pd.DataFrame], first: list[Step], changes: list[Step], groups: Groups | None
) -> tuple[tuple[pd.DataFrame, ...], list[Step], Groups | None, list[RowStep]]:
    """Rows of no group leave as soon as the groups are defined, so that no centre counts them."""
    row_steps: list[RowStep] = []

    def applied(steps: Sequence[Step], frames: Sequence[pd.DataFrame]) -> tuple[pd.DataFrame, ...]:
        for step in steps:
            if isinstance(step, Centre):
                row_steps.append(step.found_in(frames))
            elif isinstance(step, Missing | Assign | Cut | Mark):
                row_steps.append(step)
            frames = [step.apply(frame) for frame in frames]
        return tuple(frames)

    if groups is None:
        return applied(first + changes, frames), first + changes, None, row_steps
    defining = [
        k
        for k, step in enumerate(changes, 1)
        if isinstance(step, Assign | Cut | Centre) and step.name == groups.column
    ]
    at = max(defining, default=0)
    before, after = first + changes[:at], changes[at:]
    frames = applied(before, frames)
    groups = groups.found_in(frames[0])
    if not all(frame[groups.column].isin(groups.values).all() for frame in frames):
        after.insert(0, groups)
    if groups.names or list(groups.values) != sorted(groups.values):
        after.append(Labelling(groups))
    if groups.classes is None and any(isinstance(step, Centre) for step in changes):
        note(
            "mplus-difference",
            "CENTER and STANDARDIZE use the rows of all groups together. Check in Mplus's sample "
            "statistics that it did so too.",
        )
    return applied(after, frames), before + after, groups, row_steps


def _note_weights(data: pd.DataFrame, group: str, weight: str) -> None:
    means = data.groupby(group, observed=True)[weight].mean()
    if means.max() > 1.2 * means.min() > 0:
        note(
            "mplus-difference",
            f"The mean of {weight} is {means.max() / means.min():.1f} times as large in one class "
            "as in another. Here the size of a class is its number of rows, but in Mplus's "
            "mixture models it is the sum of its weights, so estimates may differ. To compare, "
            "give Mplus weights with mean 1 in each class.",
        )


def _categorical(words: Words | None, used: Names) -> tuple[list[str], list[list[str]]]:
    """The variables, and the sets of them that (*) gives the same categories."""
    ordered: list[str] = []
    sets = []
    while words and not (ordered and words.done):
        ordered += (listed := used.read(words))
        if words.accept("("):
            if not (words.accept("*") and words.accept(")")):
                raise words.peek().place.error("of CATEGORICAL's settings, only (*) is supported.")
            sets.append(listed)
        words.accept("|")
    return list(dict.fromkeys(ordered)), sets


def _answers(frames: Sequence[pd.DataFrame], name: str) -> Array:
    return pd.concat([frame[name] for frame in frames]).dropna().unique()


def _thresholds(frames: Sequence[pd.DataFrame], name: str, settings: Settings) -> int:
    answers = _answers(frames, name)
    if not 2 <= len(answers) <= MAX_CATEGORIES or (answers % 1).any():
        raise settings.error(
            "CATEGORICAL",
            f"a categorical variable has 2 to {MAX_CATEGORIES} different whole numbers, but {name} "
            f"has {len(answers)} values{', with fractions' * bool((answers % 1).any())}.",
        )
    return len(answers) - 1
