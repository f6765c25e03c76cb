"""Value labels, which travel in a frame's `attrs` from the file to the fit."""

from collections import Counter
from collections.abc import Container, Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from semopy_align.errors import OptionError, listing, note, suggestion
from semopy_align.support.answers import key

# Beside the public "value_labels". pd.concat keeps attrs only if they are equal in all frames, so
# this should not depend on a file's rows.
_CODES = "_label_codes"

type ByItem = Mapping[str, Mapping[float, str]]


def apply_labels(data: pd.DataFrame, columns: Iterable[Hashable]) -> None:
    """Replace these columns' codes by their labels, in place."""
    stored = data.attrs["value_labels"]
    for column in dict.fromkeys(columns):
        if column not in data.columns:
            raise OptionError(
                f"labels= names {column!r}, which is not a column.{suggestion(column, data)}"
            )
        if isinstance(data[column].dtype, pd.CategoricalDtype):
            continue
        if column not in stored:
            others = f"These have them: {listing(stored)}." if stored else "No column has them."
            raise OptionError(f"Column {column!r} has no value labels. {others}")
        known = stored.pop(column)
        positions, codes = pd.factorize(data[column], sort=True)
        shown = [str(code).removesuffix(".0") for code in codes]
        texts = [known.get(code, text) for code, text in zip(codes, shown)]
        # Codes that share a label must not merge.
        counts = Counter(texts)
        texts = [
            f"{text} ({code})" if counts[text] > 1 else text for text, code in zip(texts, shown)
        ]
        data[column] = pd.Categorical.from_codes(
            positions, pd.Index(texts), ordered=pd.api.types.is_numeric_dtype(data[column])
        )
        behind = {label: code for code, label in known.items()}
        behind |= {text: code for text, code in zip(texts, codes.tolist()) if code in known}
        remember_codes(data, column, behind)


def remember_codes(data: pd.DataFrame, column: Hashable, codes: Mapping[Any, Any]) -> None:
    """For `codes_behind`."""
    data.attrs.setdefault(_CODES, {})[column] = dict(codes)


def under_names(attrs: Mapping[Hashable, Any], names: Mapping[Any, str]) -> dict[Hashable, Any]:
    """A frame's `attrs` for when its columns get new `names`."""
    return {
        kind: {names.get(column, column): labels for column, labels in value.items()}
        if kind in ("value_labels", "variable_labels", _CODES)
        else value
        for kind, value in attrs.items()
    }


def codes_behind(frame: pd.DataFrame, column: Hashable) -> dict[Hashable, Hashable]:
    """The file's code for each label that `apply_labels` put in its place."""
    return frame.attrs.get(_CODES, {}).get(column, {})


def group_labels(
    frame: pd.DataFrame, group: Hashable, found: list[Hashable]
) -> tuple[list[Hashable], dict[Hashable, Hashable]]:
    """The groups' value labels, if these tell them apart, and the code behind each."""
    known = frame.attrs.get("value_labels", {}).get(group, {})
    labels = [known.get(code, code) for code in found]
    if labels == found or len(set(labels)) < len(found):
        return found, codes_behind(frame, group)
    return labels, dict(zip(labels, found))


def of_answers(frame: pd.DataFrame, items: Mapping[str, pd.Series]) -> ByItem:
    """For each item that has value labels, those of the codes in its column."""
    stored, found = frame.attrs.get("value_labels", {}), {}
    for name in filter(stored.__contains__, items):
        given = set(items[name].dropna().unique().tolist())
        found[name] = {code: label for code, label in stored[name].items() if code in given}
    return found


def other_codes(first: ByItem, second: ByItem) -> dict[str, tuple[str, str, str]]:
    """For each item whose labels have moved: one label, with its first and its second code."""
    moved: dict[str, tuple[str, str, str]] = {}
    for name in filter(second.__contains__, first):
        for code, label in first[name].items():
            codes = [x for x, text in second[name].items() if key(text) == key(label)]
            if codes and code not in codes:
                old, new = (str(x).removesuffix(".0") for x in (code, codes[0]))
                moved.setdefault(name, (label, old, new))
    return moved


def note_other_labels(fitted: ByItem, frame: pd.DataFrame, recoded: Container[str]) -> None:
    """If a file gives the labels of the fitted answers to other codes."""
    plain = {name: labels for name, labels in fitted.items() if name not in recoded}
    if moved := other_codes(plain, frame.attrs.get("value_labels", {})):
        label, old, new = next(iter(moved.values()))
        note(
            "answer-coding",
            f"The value labels show that the answers to {listing(moved)} are coded differently: "
            f"{label!r} is {new} in these data, but {old} on the scale. The codes were used as "
            "they are. Say with recode= which answer each code stands for.",
            items=moved,
            first=True,
        )
