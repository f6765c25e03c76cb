"""Mplus's input files."""

import copy
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from semopy_align.analyses.fit import solve
from semopy_align.analyses.ladder import ladder
from semopy_align.analyses.request import FIT_CALLS, Method, Request
from semopy_align.analyses.solution import run
from semopy_align.api.nested import InvarianceTests
from semopy_align.api.parts import result_of
from semopy_align.errors import ModelError, OptionError, collected_warnings
from semopy_align.mplus.new_rows import prepared
from semopy_align.mplus.script import write_script
from semopy_align.mplus.translation import Translation, translate
from semopy_align.support.calls import InvarianceCall, SeparateCall
from semopy_align.support.progress import Watched, shows_progress
from semopy_align.syntax.spec import ModelSpec


@dataclass(frozen=True, eq=False, repr=False)
class MplusInput(Watched):
    """An Mplus input file, translated. `fit()` runs it, and `script` is the same as Python."""

    _translation: Translation

    @property
    def method(self) -> str:
        """What runs the analysis: "ASEM", "AESEM", "MultigroupSEM" or "invariance_tests"."""
        return self._translation.kind

    @property
    def model(self) -> str:
        """The model in lavaan's syntax, with Mplus's defaults written out where they differ."""
        return self._translation.written.text

    @property
    def options(self) -> dict[str, Any]:
        """The keywords of the model's `fit`, or of `invariance_tests`."""
        return copy.deepcopy(self._translation.options)

    @property
    def rotation(self) -> dict[str, Any]:
        """The keywords of the model's class, if it has exploratory factors."""
        return copy.deepcopy(self._translation.rotation)

    @property
    def data(self) -> Any:
        """The rows after MISSING, USEOBSERVATIONS and DEFINE.

        A DataFrame; a list of them for imputed data; `SampleStatistics` for summary data.
        """
        return copy.deepcopy(self._translation.variables.data)

    @property
    def files(self) -> list[Path]:
        """The input file, and the data files that were read."""
        return [self._translation.path, *self._translation.variables.source.files]

    @property
    def ignored(self) -> list[str]:
        """The commands and options that were left out, as they do not change the solution."""
        return list(self._translation.ignored)

    @property
    def script(self) -> str:
        """A Python program that runs the same analysis."""
        return write_script(self._translation)

    def prepare(self, data: Any) -> pd.DataFrame:
        """New rows after MISSING and DEFINE, for the fit's `predict` or `add_groups`.

        `data` has the columns of NAMES. CENTER and STANDARDIZE use the means and standard
        deviations of the input's own data. No row is dropped, not even by USEOBSERVATIONS.
        """
        variables = self._translation.variables
        with collected_warnings():
            return prepared(data, variables.row_steps, variables.columns)

    def fit(self, **options: Any) -> Any:
        """Run the analysis. Keywords, such as `n_jobs=2`, override those in `options`."""
        translation, chosen = self._translation, self.options | options
        data = translation.variables.data
        if translation.kind == "invariance_tests":
            InvarianceCall.refuse(options, "invariance_tests")
            tests = run(ladder, InvarianceCall(self.model, data, **chosen))
            return InvarianceTests(replace(tests, warnings=translation.warnings + tests.warnings))
        FIT_CALLS[translation.kind].refuse(options, f"{translation.kind}.fit")
        method = Method.of(translation.kind, SeparateCall(self.model, **self.rotation))
        solution = run(solve, Request.of(method, FIT_CALLS[translation.kind](data, **chosen)), data)
        return result_of(replace(solution, warnings=translation.warnings + solution.warnings))

    def __repr__(self) -> str:
        ignored = f"; ignored: {', '.join(self.ignored)}" if self.ignored else ""
        return f"<MplusInput {self._translation.path.name}: {self.method}{ignored}>"


@shows_progress
def read_mplus(path: str | PathLike[str], *, data: str | PathLike[str] | None = None) -> MplusInput:
    """Read an Mplus input file and its data. No option that affects the results is ignored.

    Args:
        path: The input file.
        data: The data file, in place of the one that FILE names.
    """
    for name, given in ("path", path), ("data", data or ""):
        if not isinstance(given, str | PathLike):
            raise OptionError(f"{name} must be the path of a file, not a {type(given).__name__}.")
    if "\n" in str(path) or "\0" in f"{path}{data}":
        raise OptionError("path must be the path of an input file, not its text.")
    with collected_warnings():
        translation = translate(
            Path(path).expanduser(), None if data is None else Path(data).expanduser()
        )
    _check(translation)
    return MplusInput(translation)


def _check(translation: Translation) -> None:
    """What the model's class would refuse is refused now, at its line of the input."""
    try:
        if translation.kind == "invariance_tests":
            ModelSpec.parse(translation.written.text)
        else:
            call = SeparateCall(translation.written.text, **translation.rotation)  # type: ignore[arg-type]
            Method.of(translation.kind, call)
    except ModelError as error:
        raise translation.written.located(error) from None
