"""The arguments of each public call, put together from the groups of options."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal

from semopy_align.errors import OptionError
from semopy_align.support import options as opt
from semopy_align.support.declaration import Options, between, declared, option, undotted, whole
from semopy_align.support.estimators import Estimator
from semopy_align.support.limits import MAX_STARTS
from semopy_align.support.options.moderators import ModeratorOptions

Data = Annotated[
    Any,
    "A pandas or Polars data frame, the path of a data file, or `SampleStatistics`. A list of "
    "data frames or paths is treated as imputed data sets.",
]
SIZES = option(
    None,
    "The sample size of each group, by label or in order. By default, all groups have the same "
    "weight.",
)


@dataclass(frozen=True)
class ModelCall(Options):
    model: Annotated[
        Any,
        "The model in lavaan's or semopy's syntax, such as 'f =~ y1 + y2 + y3', or a "
        "`semopy.Model`.",
    ]

    @classmethod
    def refuse(cls, given: Iterable[str], where: str) -> None:
        unknown = [name for name in given if name not in cls.names()]
        of_fit = {*ConstrainedFitCall.names(), *AlignedFitCall.names()}
        if unknown and unknown[0] in of_fit and not issubclass(cls, opt.EstimationOptions):
            raise OptionError(f"{where} has no option {unknown[0]!r}. It is an option of fit().")
        super().refuse(unknown, where)


@dataclass(frozen=True)
class SeparateCall(opt.SeparateOptions, ModelCall):
    pass


@dataclass(frozen=True)
class JointCall(opt.JointOptions, ModelCall):
    pass


@dataclass(frozen=True)
class _DataCall(Options):
    data: Data


@dataclass(frozen=True, kw_only=True)
class FitCall(opt.ErrorOptions, opt.EstimationOptions, _DataCall):
    topic = opt.EstimationOptions.topic
    orthogonal: bool = option(
        False, "Fix the factors' covariances to 0, unless the model syntax specifies them."
    )
    obj: Literal["MLW", "ML", "FIML", "ULS", "GLS", "WLS", "DWLS"] | None = option(
        None, "semopy's name for the estimator, in place of `estimator`."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.se == "replicate" and self.replicate_method is None:
            raise OptionError("se='replicate' needs replicate_weights or jackknife_zone.")
        for name, value in _meant(self.obj, vars(self)).items():
            self.settle(name, value)


def _meant(obj: str | None, given: Mapping[str, Any]) -> dict[str, str]:
    """The options that semopy's name of an objective stands for."""
    if obj is None:
        return {}
    meant = {"estimator": "ML" if "ML" in obj else obj}
    if obj == "FIML" and given.get("missing") != "fiml.x":
        meant["missing"] = "fiml"
    for name, value in meant.items():
        if str(given.get(name) or value).casefold() != value.casefold():
            raise OptionError(f"obj={obj!r} means {name}={value!r}. Give only one.")
    return meant


def in_own_words(options: dict[str, Any]) -> dict[str, Any]:
    """Options of `fit`, with our names in place of lavaan's and semopy's."""
    options = undotted(options)
    obj: Any = declared(FitCall)["obj"].checked(options.pop("obj", None))
    return options | _meant(obj, options)


@dataclass(frozen=True)
class AlignedFitCall(opt.BayesOptions, opt.AlignmentOptions, FitCall):
    pass


@dataclass(frozen=True)
class ConstrainedFitCall(opt.ConstraintOptions, FitCall):
    pass


@dataclass(frozen=True, kw_only=True)
class ModeratedFitCall(ModeratorOptions, opt.AlignmentOptions, FitCall):
    center: bool = option(
        True,
        "Centre each numeric moderator at its mean. One with only two values is centred at the "
        "lower value.",
    )
    estimator: Estimator | None = option(
        None,
        "ML, or MLR for robust standard errors. By default MLR with `moderators` or a survey "
        "design, and otherwise ML.",
    )
    reference: Any = option(
        None,
        "The reference level of a categorical moderator, by default its first; for several, as in "
        "{'study': 'B', 'sex': 'm'}.",
        word="LEVEL...",
    )


@dataclass(frozen=True, kw_only=True)
class RotatedFitCall(FitCall):
    topic = opt.JointOptions.topic
    starts: int = option(
        30, "The number of starting points for the rotation.", whole(1, MAX_STARTS)
    )

    @classmethod
    def refuse(cls, given: Iterable[str], where: str) -> None:
        for name in given:
            if name in opt.AlignmentOptions.names() and name not in cls.names():
                raise OptionError(f"{where} does not align. Give {name}= to the result's align().")
        super().refuse(given, where)


@dataclass(frozen=True, kw_only=True)
class InvarianceCall(opt.EstimationOptions, _DataCall, ModelCall):
    topic = "Tests"
    parameterization: opt.Parameterization = option(
        "theta",
        "Both parameterizations give the same tests. The models are fitted in the theta "
        "parameterization, because only theta can hold residual variances equal.",
    )
    group_partial: str | Iterable[str] | None = opt.PARTIAL
    steps: opt.Step | Iterable[opt.Step] | None = opt.STEPS
    progress: bool | None = opt.PROGRESS


@dataclass(frozen=True, kw_only=True)
class FactorRatioCall(opt.EstimationOptions, _DataCall, ModelCall):
    topic = "Tests"
    alpha: float | None = option(
        None,
        "The significance level of each test. By default, 0.01 divided by the number of possible "
        "tests.",
        between(0, 1),
    )
    progress: bool | None = opt.PROGRESS


@dataclass(frozen=True)
class TableCall(opt.AlignmentOptions):
    topic = "Args"
    table: Annotated[
        Any,
        "A table with the columns `group lhs op rhs est` in lavaan's notation, with at least the "
        "loadings and the intercepts or thresholds. Factor variances and means are 1 and 0 unless "
        "it has rows for them. A loading or path that is exactly 0 counts as fixed.",
    ]
    n: Mapping[Any, float] | Iterable[float] | float | None = SIZES
    _: KW_ONLY
    vcov: Any = option(
        None,
        "The estimates' covariance matrix, which standard errors and the invariance analysis "
        "need. Give a matrix in the order of the table's rows, or a dict with such a matrix for "
        "each group, or a DataFrame with the names that lavaan's `vcov()` gives.",
    )
    progress: bool | None = opt.PROGRESS


@dataclass(frozen=True)
class MatricesCall(opt.AlignmentOptions):
    loadings: Annotated[
        Any,
        "Configural loadings, for factor variances of 1; NaN where a group lacks the item. A "
        "DataFrame names the groups and items. Otherwise they are 1, 2, ... and y1, y2, ...",
    ]
    intercepts: Annotated[
        Any,
        "Configural intercepts in the same form, for factor means of 0. Two DataFrames are "
        "matched by their labels.",
    ]
    n: Mapping[Any, float] | Iterable[float] | float | None = SIZES
    _: KW_ONLY
    progress: bool | None = opt.PROGRESS
