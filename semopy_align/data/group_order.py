"""Where the order of the groups makes the same text another model than in lavaan."""

import json
import math
import re
from collections.abc import Sequence

from semopy_align.data.samples import Coding
from semopy_align.errors import listing, note
from semopy_align.syntax.parser import Term, describe
from semopy_align.syntax.spec import ModelSpec

# The comment that heads the syntax of a two-step model.
_STATED = re.compile(
    r'^\s*#.*?(?:group\.label =|order of the groups is) c\(((?:"(?:[^"\\]|\\.)*"(?:, )?)+)\)',
    re.MULTILINE,
)
_MOST_SHOWN = 3


def note_group_order(spec: ModelSpec, coding: Coding, appearing: Sequence[int]) -> None:
    """`appearing` holds the groups' positions in the order in which the data first have them."""
    labels = coding.labels
    if list(appearing) == sorted(appearing) or _states_order(spec.text, coding):
        return
    if spec.blocks_named(labels, coding.group_codes) and not spec.group_names[0].text.isdigit():
        return
    shown, spec = [], spec.for_groups(labels, coding.group_codes)
    for term, entries in _order_dependent(spec, appearing):
        given = listing(f"{entry} to {label}" for entry, label in zip(entries, labels))
        shown.append(f"{describe(term.key)} gives {given}")
    if shown:
        more = f"; and {len(shown) - _MOST_SHOWN} more" if len(shown) > _MOST_SHOWN else ""
        note(
            "group-order",
            f"c() takes the groups in the order {listing(labels)}, but lavaan would take them as "
            f"they first appear in the data: {listing(labels[g] for g in appearing)}. Here, "
            f"{'; '.join(shown[:_MOST_SHOWN])}{more}. If you did not intend this, reorder the "
            "entries. If you did, sort the data by group, so that the two orders agree.",
        )


def _states_order(text: str, coding: Coding) -> bool:
    codes = [coding.group_codes.get(label, label) for label in coding.labels]
    actual = [[str(name).casefold() for name in names] for names in (codes, coding.labels)]
    for entries in _STATED.findall(text):
        try:
            stated = json.loads(f"[{entries}]")
        except ValueError:
            continue
        if [name.casefold() for name in stated] in actual:
            return True
    return False


def _order_dependent(spec: ModelSpec, order: Sequence[int]) -> list[tuple[Term, list[str]]]:
    """The terms that mean something else if entry i goes to group `order[i]`, with the entries."""
    changed, found = _changed_labels(spec, order), []
    for term in spec.terms:
        values = ["NA" if x is None or math.isnan(x) else f"{x:.15g}" for x in term.values]
        if len(values) == len(order) and values != [values[g] for g in order]:
            found.append((term, values))
        elif len(term.labels) == len(order) and changed.intersection(term.labels):
            found.append((term, [label or "NA" for label in term.labels]))
    return found


def _changed_labels(spec: ModelSpec, order: Sequence[int]) -> set[str]:
    """The labels that would hold other parameters equal, or hand `:=` another parameter."""
    cells: dict[str, set[tuple[int, int]]] = {}
    for k, term in enumerate(spec.terms):
        labels = term.labels * len(order) if len(term.labels) == 1 else term.labels
        for g, label in enumerate(labels[: len(order)]):
            if label:
                cells.setdefault(spec.label_classes[label], set()).add((g, k))
    tied = {frozenset(label_cells) for label_cells in cells.values()}
    names = (token.text for item in spec.definitions for token in item.expression.names)
    used = {spec.label_classes.get(name) for name in names}
    used |= {spec.label_classes[name] for equation in spec.equations for name in equation.weights}
    changed = set()
    for head, labelled in cells.items():
        image = frozenset((order[g], k) for g, k in labelled)
        if image != labelled and (head in used or (len(labelled) > 1 and image not in tied)):
            changed.add(head)
    return {label for label, head in spec.label_classes.items() if head in changed}
