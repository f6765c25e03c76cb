"""What an Mplus input did to the fitted rows, so that new rows are not read in another way.

It travels in a frame's `attrs` to the fit. MISSING can be applied twice without harm. DEFINE
cannot, and a column's values do not tell whether it was applied, so such rows must carry the mark.
"""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import astuple, dataclass

import pandas as pd

from semopy_align.errors import DataError, listing

_MARK = "_mplus_preparation"


@dataclass(frozen=True)
class Preparation:
    """Names are compared without regard to letter case, as Mplus does.

    Attributes:
        missing: Columns, or None for all, each with the lowest and highest of a range of codes.
        changed, created: The columns of the file that DEFINE overwrites, and its new variables.
        checksum: Of DEFINE's statements, with the means and standard deviations that they use.
    """

    missing: tuple[tuple[tuple[str, ...] | None, float, float], ...]
    changed: tuple[str, ...]
    created: tuple[str, ...]
    checksum: int

    def mark(self, frame: pd.DataFrame) -> None:
        # As plain values, since pandas writes `attrs` to Parquet as JSON.
        frame.attrs = {**frame.attrs, _MARK: astuple(self)}

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Preparation | None:
        if _MARK not in frame.attrs:
            return None
        missing, changed, created, checksum = frame.attrs[_MARK]
        spans = tuple((names and tuple(names), low, high) for names, low, high in missing)
        return cls(spans, tuple(changed), tuple(created), checksum)

    def spans(self, name: Hashable) -> Iterator[tuple[float, float]]:
        """The ranges of a column's missing-value codes."""
        if not _among(name, self.changed + self.created):
            yield from ((x, y) for names, x, y in self.missing if not names or _among(name, names))

    def applied(self, frame: pd.DataFrame, needed: Collection[Hashable]) -> pd.DataFrame:
        """Without the codes of MISSING. Refuses rows whose `needed` columns may lack DEFINE."""
        if Preparation.of(frame) != self:
            unsure = [x for x in self.changed if _among(x, frame.columns)]
            unsure += [x for x in self.created if not _among(x, frame.columns)]
            if unsure := [x for x in unsure if _among(x, needed)]:
                raise DataError(
                    f"The Mplus input computes {listing(unsure)}, and these rows were not prepared "
                    "in the same way. Give run.prepare(data), where run is read_mplus() of that "
                    "input with its original data file."
                )
        frame = frame.copy(deep=False)
        for position, name in enumerate(frame.columns):
            if spans := list(self.spans(name)):
                column = frame.iloc[:, position]
                if column.dtype.kind in "iufO":
                    values = pd.to_numeric(column.astype(object), errors="coerce")
                    for low, high in spans:
                        if (is_code := values.between(low, high).to_numpy()).any():
                            frame.isetitem(position, column := column.mask(is_code))
        return frame


def _among(name: Hashable, names: Collection[Hashable]) -> bool:
    return str(name).casefold() in (str(x).casefold() for x in names)
