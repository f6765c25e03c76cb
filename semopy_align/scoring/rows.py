"""The data to score: plain rows, imputed data sets or a panel, read as the fitted data were."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semopy_align.data.columns import as_frame, as_numbers
from semopy_align.data.files.selection import Selection
from semopy_align.data.groups import crossed
from semopy_align.data.imputed import has_plain_columns, imputed_frames, with_plausible_values
from semopy_align.data.letter_case import respelled_for_fit
from semopy_align.data.new_rows import read_rows
from semopy_align.data.prepare import needed_frame
from semopy_align.data.recoding import by_group_and_item, shown
from semopy_align.data.same_people import require_same_rows
from semopy_align.data.sentinels import suspect_codes, usual_codes_among
from semopy_align.data.small_groups import is_left_out
from semopy_align.data.waves import find_unit, stack
from semopy_align.errors import DataError, OptionError, listing, note, suggestion
from semopy_align.scoring.normal import Normal
from semopy_align.scoring.scale import Scale
from semopy_align.support.arrays import Array
from semopy_align.support.labels import parts
from semopy_align.support.recode import answers_of, checked_recode, code_key

# SDs from every group's mean, beyond which a value such as 99 is suspect.
_FAR = 5
_ENOUGH_ROWS = 30


@dataclass(frozen=True, eq=False)
class NewRows:
    """One data set. The arrays of a wide panel hold all its rows for each of the `waves` in turn.

    Attributes:
        frame: The user's data.
        group: (n,) positions among the scale's groups; -1 for none.
        y, x: (n, observed) with NaN where missing, and (n, covariates + 1) ending in 1.
        person: (n,) numbers that a panel's rows of one person share; -1 without an id.
    """

    frame: pd.DataFrame
    group: Array
    y: Array
    x: Array
    person: Array
    waves: tuple[Hashable, ...] = ()

    @property
    def usable(self) -> Array:
        """(n,) the rows that have their group, all covariates, and some item."""
        has_items = ~np.isnan(self.y).all(axis=1)
        return np.asarray((self.group >= 0) & ~np.isnan(self.x).any(axis=1) & has_items)

    def by_group(self) -> Iterator[tuple[int, Array]]:
        """Each group that has usable rows, with their positions."""
        rows = np.flatnonzero(self.usable)
        rows = rows[np.argsort(self.group[rows], kind="stable")]
        groups, starts = np.unique(self.group[rows], return_index=True)
        return zip(groups.tolist(), np.split(rows, starts[1:]))

    def table(self, values: Array, names: Sequence[str], suffix: str = "") -> pd.DataFrame:
        """`values` (n, names) on the user's index; with a column for each wave if it is wide."""
        if self.waves:
            names = [f"{name}_{wave}" for wave in self.waves for name in names]
            values = np.hstack(np.split(values, len(self.waves)))
        return pd.DataFrame(values, self.frame.index, [name + suffix for name in names])


def data_sets(
    scale: Scale, data: Any, further: Sequence[str] = (), unstack: bool = False
) -> list[pd.DataFrame]:
    """Plain data as the only set; or those of a list, or one for each plausible value.

    Args:
        further: Columns to read from a file, beside those of the fit.
        unstack: Take stacked imputations apart.
    """
    options, variables = scale.options, scale.spec.observed + scale.spec.covariates
    needed = Selection([*scale.needed_columns, *further])
    given = data if isinstance(data, list | tuple) else [data]
    frames = [as_frame(x.to_frame().T if isinstance(x, pd.Series) else x, needed) for x in given]
    if not frames or any(not frame.index.equals(frames[0].index) for frame in frames):
        raise DataError(
            "Scores are averaged over imputed data sets, which must have the same index."
        )
    frames = [respelled_for_fit(frame, scale.spec, options) for frame in frames]
    if preparation := scale.coding.preparation:
        design = {*options.design_columns.values(), options.subpopulation}
        used = [*(x for x in scale.needed_columns if x not in design), *further]
        frames = [preparation.applied(frame, used) for frame in frames]
    require_same_rows(frames, variables, options)
    if options.plausible_values and has_plain_columns(frames[0], options):
        options = replace(options, plausible_values=None)
    is_stacked = options.imputation in frames[0] and frames[0][options.imputation].nunique() > 1
    if unstack and is_stacked and len(frames) == 1:
        return imputed_frames(frames[0], scale.spec, options)
    return with_plausible_values(frames, options) if options.plausible_values else frames


def new_rows(scale: Scale, frame: pd.DataFrame, outcomes: bool, g: int | None = None) -> NewRows:
    """An item without a column is missing in all rows. With `g`, all rows are group g's."""
    wanted = scale.estimates.table.asked & (outcomes | ~scale.is_outcome)
    sources = _sources(scale, frame)
    absent = [column for column in sources if column not in frame.columns]
    absent = [column for column in absent if column not in frame.index.names]
    filled = frame.assign(**dict.fromkeys(absent, np.nan))
    if scale.joint:
        long, units, person = _by_unit(scale, filled)
        _, group, y, x = read_rows(long, scale.coding, wanted, units, scale.layout.latent)
    else:
        _, group, y, x = read_rows(filled, scale.coding, wanted, g, scale.layout.latent)
        person = np.arange(len(y))
    is_used = wanted[np.unique(group[group >= 0])].any(axis=0)
    _note_absent(frame, [column for column, item in sources.items() if is_used[item]], absent)
    _note_codes(scale, group, y)
    return NewRows(frame, group, y, x, person, tuple(scale.options.waves or ()))


def _sources(scale: Scale, frame: pd.DataFrame) -> dict[str, int]:
    """The column of each observed variable, in a wide panel at each wave, and its position."""
    out: dict[str, int] = {}
    for item, name in enumerate(scale.layout.observed):
        each = [
            given.replace("{}", name) if isinstance(given, str) else given.get(name, name)
            for given in (scale.options.waves or {None: "{}"}).values()
        ]
        named = [column for column in each if column is not None]
        # An outcome need not have been recorded at every wave.
        if not scale.is_indicator[item]:
            named = [column for column in named if column in frame.columns] or named
        out |= dict.fromkeys(named, item)
    return out


def _note_absent(frame: pd.DataFrame, used: Sequence[str], absent: Sequence[str]) -> None:
    if not (lacking := [column for column in used if column in absent]):
        return
    hint = suggestion(lacking[0], [column for column in frame.columns if column not in used])
    if len(lacking) == len(used):
        raise DataError(f"The data have no column of the scale's items ({listing(used)}).{hint}")
    note(
        "absent-item",
        f"The scores are based on {len(used) - len(lacking)} of the scale's {len(used)} "
        f"variables, as the data have no column for {listing(lacking)}.{hint}",
        items=lacking,
    )


def _note_codes(scale: Scale, group: Array, y: Array) -> None:
    """Continuous items have no list of answers, so a code such as 99 would pass as one."""
    layout, found = scale.layout, {}
    if layout.ordered.all():
        return
    normals = [Normal.of_group(scale, g) for g in np.unique(group[group >= 0])]
    for v in np.flatnonzero(~layout.ordered) if normals else ():
        means = np.array([normal.slopes[v, 0] for normal in normals])
        reach = _FAR * np.sqrt([normal.size[v] for normal in normals])
        is_far = (y[:, v] < min(means - reach)) | (y[:, v] > max(means + reach))
        values = y[:, v] + scale.coding.centres.get(layout.observed[v], 0.0)
        codes = usual_codes_among(values[is_far])
        # With enough rows, a code must also stand apart from the tail of a skewed item.
        if codes and np.count_nonzero(~np.isnan(values)) >= _ENOUGH_ROWS:
            codes = sorted({*codes} & {*suspect_codes(values)})
        if codes:
            found[layout.observed[v]] = listing(map(shown, codes))
    if found:
        note(
            "missing-code",
            "Some values lie far from those that were fitted, and look like missing-value codes: "
            f"{listing(f'{name} ({codes})' for name, codes in found.items())}. They were scored as "
            "real values. If they are codes, replace them by NaN.",
            items=found,
        )


def _by_unit(scale: Scale, data: pd.DataFrame) -> tuple[pd.DataFrame, Array, Array]:
    """A panel with a row for each person at each wave, and each row's unit and person."""
    assert scale.joint
    coding = scale.coding
    options = replace(scale.options, sampling_weights=None, cluster=None, strata=None)
    if options.waves is not None:
        options = replace(options, id=None)
    stacked = stack(needed_frame(data, scale.spec, options), scale.spec, options)
    for name in scale.joint.waves.constant:
        rows, changing = stacked.holders(as_numbers(stacked.columns[name]))
        stacked = stacked if len(changing) else stacked.filled(name, rows)
    long = pd.DataFrame(stacked.columns)
    answered = long[list(coding.observed)].notna().any(axis=1).to_numpy()
    found, units = crossed([stacked.groups, stacked.waves]), np.full(len(long), -1)
    for at in np.unique(found.rows[answered & (found.rows >= 0)]):
        label = tuple(parts(found.labels[at]))
        if is_left_out(label, coding):
            continue
        try:
            units[found.rows == at] = find_unit(label, coding.labels, "", coding.group_codes)
        except OptionError:
            where = "" if options.group is None else f" of group {label[0]}"
            raise DataError(
                f"The data hold wave {label[1]}{where}, which was not fitted."
            ) from None
    return long, units, stacked.person


def recoded_scale(scale: Scale, recode: Any) -> Scale:
    """The scale for rows that are coded otherwise. Without groups, `recode` need name none."""
    if recode is None:
        return scale
    coding = scale.coding
    if len(coding.labels) == 1 and not _names_group(recode, coding.labels[0]):
        recode = {coding.labels[0]: recode}
    given = checked_recode("recode", recode)
    recodings = {item: dict(by_group) for item, by_group in coding.recodings.items()}
    full = by_group_and_item(given, scale.spec, coding.labels, coding.group_codes)
    for label, by_item in full.items():
        for item, codes in by_item.items():
            answers = {code_key(code): answers_of(named) for code, named in codes.items()}
            _refuse_several(item, answers)
            recodings.setdefault(item, {})[label] = answers
    return replace(scale, coding=replace(coding, recodings=recodings))


def _names_group(recode: Any, label: Hashable) -> bool:
    return isinstance(recode, Mapping) and isinstance(recode.get(label), Mapping)


def _refuse_several(item: str, answers: Mapping[Any, tuple[object, ...]]) -> None:
    for code, named in answers.items():
        if len(named) > 1:
            raise OptionError(
                f"recode lets the code {shown(code)} of {item} stand for several answers. Scoring "
                "takes one answer for each code. Fit such rows as a group, with add_groups()."
            )
