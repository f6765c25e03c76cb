"""The models that users write."""

import pandas as pd

from semopy_align.analyses.fit import solve
from semopy_align.analyses.linking.site import fit_site
from semopy_align.analyses.request import Method, Request
from semopy_align.analyses.solution import Solution, run
from semopy_align.api.aligned import AlignedFit
from semopy_align.api.parts import result_of
from semopy_align.api.results import Fit
from semopy_align.api.rotated import RotatedFit
from semopy_align.errors import OptionError
from semopy_align.estimation.shared.translation import model_text
from semopy_align.support import calls
from semopy_align.support.declaration import method_of
from semopy_align.support.linking import SiteCall
from semopy_align.support.progress import Watched
from semopy_align.syntax.spec import ModelSpec


class Model(Watched):
    """A parsed model that remembers its latest fit."""

    _method: Method
    _latest: Solution | None = None

    def _solve(self, call: calls.FitCall) -> Solution:
        self._latest = run(solve, Request.of(self._method, call), call.data)
        return self._latest

    def inspect(self, *, std_est: bool = False) -> pd.DataFrame:
        """The latest fit in the columns of semopy's `inspect`, and `group`."""
        if self._latest is None:
            raise OptionError("There is nothing to inspect yet: call fit() first.")
        return result_of(self._latest).inspect(std_est=std_est)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._method.spec.text!r})"

    def __getstate__(self) -> dict[str, object]:
        """A copy for another process need not carry the data of the latest fit."""
        return self.__dict__ | {"_latest": None}


class AlignedModel(Model):
    @method_of(calls.AlignedFitCall)
    def fit(self, call: calls.AlignedFitCall) -> AlignedFit:
        """Fit the model in each group, align the groups and test the parameters for invariance."""
        return result_of(self._solve(call))


class ASEM(AlignedModel):
    """Aligned factor analysis and structural equation models.

    All loadings and intercepts are free in every group, and alignment sets the factors' scales.
    """

    @method_of(calls.ModelCall)
    def __init__(self, call: calls.ModelCall) -> None:
        self._method = Method.of("ASEM", call)

    @method_of(SiteCall)
    def fit_site(self, call: SiteCall) -> Fit:
        """Fit the configural model at one site, whose rows cannot be shared.

        Send the file that the result's `save` writes. `semopy_align.align` takes a list of such
        files, and gives the results of one fit to all sites' rows. All sites must use the same
        model and options.
        """
        return result_of(run(fit_site, self._method, call))


class AESEM(AlignedModel):
    """Aligned exploratory SEM: rotate each group, match the factors, then align.

    The model has at least one block, such as `efa("b")*f1 + efa("b")*f2 =~ y1 + y2 + y3 + y4 + y5`.
    """

    @method_of(calls.SeparateCall)
    def __init__(self, call: calls.SeparateCall) -> None:
        self._method = Method.of("AESEM", call)


class MGFR(Model):
    """Multigroup factor rotation (De Roover and Vermunt, 2019) of a model's `efa()` blocks.

    All groups are rotated at once, to minimize `weight * agreement + (1 - weight) * simple
    structure` of the raw loadings. Each factor's variances average 1 over the groups.
    """

    @method_of(calls.JointCall)
    def __init__(self, call: calls.JointCall) -> None:
        self._method = Method.of("MGFR", call)

    @method_of(calls.RotatedFitCall)
    def fit(self, call: calls.RotatedFitCall) -> RotatedFit:
        """Fit each group, then rotate them all."""
        return result_of(self._solve(call))


class MultigroupSEM(Model):
    """An ordinary multigroup model, identified and constrained as by lavaan's `sem()`.

    A single label holds a parameter equal in all groups. Each group's `efa()` blocks are rotated
    separately; with equal loadings, all groups take the first group's rotation.
    """

    @method_of(calls.SeparateCall)
    def __init__(self, call: calls.SeparateCall) -> None:
        self._method = Method.of("MultigroupSEM", call)

    @method_of(calls.ConstrainedFitCall)
    def fit(self, call: calls.ConstrainedFitCall) -> Fit:
        """Fit all groups together; without `group`, the data as one group."""
        return result_of(self._solve(call))


def method_in(model: str | Model) -> Method:
    """Model syntax stands for `ASEM`, or for `AESEM` if it has `efa()`."""
    if isinstance(model := model_text(model), str):
        model = AESEM(model) if ModelSpec.parse(model).blocks else ASEM(model)
    elif not isinstance(model, Model):
        raise OptionError(
            "model must be model syntax or a model such as ASEM(...), not "
            f"{type(model).__name__}. To simulate from a result, call its own monte_carlo()."
        )
    return model._method
