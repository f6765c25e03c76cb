"""What happens to the rows before the fit. Each step can be applied, or written as Python."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from semopy_align.errors import note
from semopy_align.mplus.expressions import Node, arithmetic, condition, literal
from semopy_align.mplus.names import Names
from semopy_align.mplus.text import Words
from semopy_align.syntax.tokens import Place

# These can make an infinite value of finite ones.
_UNBOUNDED = ("/", "**", "log", "log10", "exp")


class Step(Protocol):
    def apply(self, data: pd.DataFrame) -> pd.DataFrame:
        """The new rows; `data` itself may be changed."""

    def python(self) -> list[str]: ...


@dataclass(frozen=True)
class Missing:
    """Codes, each from a lowest to a highest value. Without `columns`, they hold for all."""

    columns: list[str] | None
    spans: list[tuple[float, float]]

    def apply(self, data: pd.DataFrame) -> pd.DataFrame:
        columns = self.columns or list(data.columns)
        for low, high in self.spans:
            selected = data[columns]
            data[columns] = selected.mask((selected >= low) & (selected <= high))
        return data

    def python(self) -> list[str]:
        target = f"data[{self.columns}]" if self.columns else "data"
        codes = [literal(low) for low, high in self.spans if low == high]
        return [f"{target} = {target}.replace({codes}, np.nan)"] * bool(codes) + [
            f"{target} = {target}.mask(lambda x: (x >= {literal(low)}) & (x <= {literal(high)}))"
            for low, high in self.spans
            if low < high
        ]


@dataclass(frozen=True)
class Select:
    condition: Node

    def apply(self, data: pd.DataFrame) -> pd.DataFrame:
        return data[self.condition.compute(data)].copy()

    def python(self) -> list[str]:
        return [f"data = data[{self.condition.python()}].copy()"]


@dataclass(frozen=True)
class Mark:
    """A new column that says where the condition holds."""

    name: str
    condition: Node

    @property
    def reads(self) -> list[str]:
        return self.condition.names

    def apply(self, data: pd.DataFrame) -> pd.DataFrame:
        data[self.name] = self.condition.compute(data)
        return data

    def python(self) -> list[str]:
        return [f"data[{self.name!r}] = {self.condition.python()}"]


@dataclass(frozen=True)
class Assign:
    name: str
    value: Node
    condition: Node | None = None
    is_new: bool = False

    @property
    def reads(self) -> list[str]:
        tested = self.condition.names + [self.name] * (not self.is_new) if self.condition else []
        return self.value.names + tested

    def apply(self, data: pd.DataFrame) -> pd.DataFrame:
        values = self.value.compute(data)
        if self.condition:
            old = np.nan if self.is_new else data[self.name].to_numpy()
            holds, fails = self.condition.compute(data), self.condition.negated().compute(data)
            if (~holds & ~fails & ~np.isnan(old)).any():
                note(
                    "mplus-difference",
                    f"DEFINE: where missing values leave an IF undecided, {self.name} keeps the "
                    "value that it had. If it is to be missing there, add a statement such as "
                    f"IF ({self.condition.names[0]} EQ _MISSING) THEN {self.name} = _MISSING;",
                )
            values = np.where(holds, values, old)
        data[self.name] = np.where(np.isinf(values), np.nan, values)
        return data

    def python(self) -> list[str]:
        target, value = f"data[{self.name!r}]", self.value.python()
        if self.condition:
            old = "np.nan" if self.is_new else target
            value = f"np.where({self.condition.python()}, {value}, {old})"
        unbounded = any(node.op in _UNBOUNDED for node in self.value.nodes())
        finite = f"{target} = {target}.replace([np.inf, -np.inf], np.nan)"
        return [f"{target} = {value}"] + [finite] * unbounded


@dataclass(frozen=True)
class Cut:
    name: str
    points: list[float]

    @property
    def reads(self) -> list[str]:
        return [self.name]

    def apply(self, data: pd.DataFrame) -> pd.DataFrame:
        data[self.name] = pd.cut(data[self.name], [-np.inf, *self.points, np.inf], labels=False)
        return data

    def python(self) -> list[str]:
        target, points = f"data[{self.name!r}]", ", ".join(str(literal(x)) for x in self.points)
        return [f"{target} = pd.cut({target}, [-np.inf, {points}, np.inf], labels=False)"]


@dataclass(frozen=True)
class Shift:
    """What `Centre` did to the fitted rows."""

    name: str
    mean: float
    sd: float

    @property
    def reads(self) -> list[str]:
        return [self.name]

    def apply(self, data: pd.DataFrame) -> pd.DataFrame:
        data[self.name] = (data[self.name] - self.mean) / self.sd
        return data

    def python(self) -> list[str]:
        target = f"data[{self.name!r}]"
        return [f"{target} = ({target} - {self.mean:.10g}) / {self.sd:.10g}"]


@dataclass(frozen=True)
class Centre:
    """Over all rows, with their weights. A variance has the divisor n."""

    name: str
    standardize: bool
    weight: str | None
    place: Place

    def apply(self, data: pd.DataFrame) -> pd.DataFrame:
        return self.found_in([data]).apply(data)

    def found_in(self, frames: Sequence[pd.DataFrame]) -> Shift:
        """On average over imputed data sets."""
        return Shift(self.name, *np.mean(list(map(self._mean_and_sd, frames)), axis=0).tolist())

    def _mean_and_sd(self, data: pd.DataFrame) -> tuple[float, float]:
        seen = data.dropna(subset=[self.name, self.weight or self.name])
        weights = seen[self.weight] if self.weight else np.ones(len(seen))
        if seen[self.name].nunique() < 2 or weights.sum() <= 0:
            raise self.place.error(f"{self.name} does not vary in the rows that are used.")
        mean = np.average(seen[self.name], weights=weights)
        variance = np.average((seen[self.name] - mean) ** 2, weights=weights)
        return mean, variance**0.5 if self.standardize else 1.0

    def python(self) -> list[str]:
        target, weight = f"data[{self.name!r}]", f"data[{self.weight!r}]"

        def mean(of: str) -> str:
            if self.weight:
                return f"({of} * {weight}).sum() / {weight}[{target}.notna()].sum()"
            return f"{of}.mean()"

        scaled = f"{target} = {target} / np.sqrt({mean(f'{target}.pow(2)')})"
        return [f"{target} = {target} - {mean(target)}"] + [scaled] * self.standardize


def read_missing(words: Words | None, names: Names) -> tuple[str | None, list[Step]]:
    """The option MISSING: its symbol, or the steps for its codes."""
    if words is None:
        return None, []
    if (symbol := "".join(words.rest().upper().split()).removeprefix("ALL").strip("()")) in (
        ".",
        "*",
        "BLANK",
    ):
        return symbol, []
    steps: list[Step] = []
    while not (steps and words.done):
        columns = names.read(words)
        words.expect("(")
        spans = [words.span()]
        while not words.accept(")"):
            words.accept(",")
            spans.append(words.span())
        steps.append(Missing(None if columns == names.all else columns, spans))
        words.accept(",")
    return None, steps


def assigned(statements: list[Words]) -> list[str]:
    """The names on the left of DEFINE's statements, read ahead."""
    before = [words.peek(ahead - 1) for words in statements if (ahead := words.until("="))]
    return [token.text for token in before if token.kind == "name"]


def read_define(
    statements: list[Words], columns: Names, used: Names, weight: str | None
) -> list[Step]:
    """`used` gives the order for the ranges of CENTER and STANDARDIZE."""
    known = Names(columns.all, "the variables so far", len(columns.all))
    steps: list[Step] = []
    for words in statements:
        if words.at("=", ahead=1) or words.at("IF"):
            steps.append(_assignment(words, known))
        else:
            verb = words.keyword(("CENTER", "STANDARDIZE", "CUT"), "DEFINE")
            names = (known if verb == "CUT" else used).read(words)
            if late := [x for x in (*names, weight) if x is not None and x not in known]:
                raise words.place.error(f"{late[0]} is defined only after this statement.")
            if verb == "CUT":
                points = _cut_points(words)
                steps += [Cut(name, points) for name in names]
            else:
                if verb == "CENTER":
                    words.expect("(")
                    words.keyword(["GRANDMEAN"], "CENTER")
                    words.expect(")")
                steps += [Centre(name, verb != "CENTER", weight, words.place) for name in names]
        words.finish()
    return steps


def _assignment(words: Words, known: Names) -> Assign:
    holds = None
    if words.skip("IF"):
        holds = condition(words, known)
        if not words.skip("THEN"):
            raise words.unexpected("THEN")
    name = words.name().text
    words.expect("=")
    value, is_new = arithmetic(words, known), name not in known
    return Assign(known.add(name), value, holds, is_new)


def _cut_points(words: Words) -> list[float]:
    words.expect("(")
    points = [words.number()]
    while not words.accept(")"):
        words.accept(",")
        place = words.peek().place
        points.append(words.number())
        if points[-1] <= points[-2]:
            raise place.error("the points of CUT must increase.")
    return points
