"""One group's model as a `semopy.Model`. Every use of semopy's internals is in this file."""

import copy
import logging
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from semopy_align.errors import ModelError
from semopy_align.estimation.shared.counterpart import Squares, Wishart
from semopy_align.estimation.shared.implied import Cells, Implied
from semopy_align.parameters.layout import COVARIANCE, PATH, SCALE, THRESHOLD, Layout
from semopy_align.parameters.table import ParameterTable
from semopy_align.support.arrays import Array, chunks


@contextmanager
def _root_logger_kept() -> Iterator[None]:
    """semopy calls `logging.info` and the like, which set up the root logger if it has no handler.

    The user's own `logging.basicConfig` would then do nothing. So it has one for the time being.
    """
    root, handler = logging.getLogger(), logging.StreamHandler()
    if not root.handlers:
        root.addHandler(handler)
    try:
        yield
    finally:
        root.removeHandler(handler)


# They take two thirds of the time of semopy's import, and a fit needs none of them.
_DEFERRED = ("scipy.stats", "sklearn", "statsmodels", "sympy")


@contextmanager
def _heavy_imports_deferred() -> Iterator[None]:
    """semopy's imports of these libraries become lazy: each happens when semopy first uses it.

    No other import is put off meanwhile. A program that sets its own rules for this keeps them.
    """
    if sys.get_lazy_imports() != "normal" or sys.get_lazy_imports_filter():
        yield
        return

    def is_deferred(importer: str | None, imported: str, names: object) -> bool:
        return (importer or "").startswith("semopy.") and imported.startswith(_DEFERRED)

    sys.set_lazy_imports_filter(is_deferred)
    sys.set_lazy_imports("all")
    try:
        yield
    finally:
        sys.set_lazy_imports("normal")
        sys.set_lazy_imports_filter(None)


with warnings.catch_warnings(), _root_logger_kept(), _heavy_imports_deferred():
    warnings.simplefilter("ignore", DeprecationWarning)  # it imports scipy.stats.mvn
    import semopy
    from semopy.solver import SolverResult


# semopy's parsed model: operator -> left side -> right side -> a label or a fixed value.
Effects = dict[str, dict[str, dict[str, str | float]]]


class _OwnRules(semopy.Model):
    """semopy writes bound methods into dicts of the class; each model here has its own."""

    def __init__(self, description: tuple[Effects, dict], **options: object) -> None:
        self.dict_effects: dict[str, Callable] = {}
        self.dict_operations: dict[str, Callable] = {}
        super().__init__(description, **options)


_BETA, _PSI, _GAMMA, _TAU = 0, 2, 4, 5


class _Shape:
    """Where the parameters stand in semopy's matrices, for groups whose models are alike.

    Attributes:
        all_ranges, free_ranges: For each matrix, its cells and the parameters that they hold.
    """

    def __init__(self, layout: Layout, free: bytes, asked: bytes) -> None:
        self.free = k = np.flatnonzero(np.frombuffer(free, dtype=bool))
        kind, col = layout.kind, layout.col
        is_path, is_covariance = kind[k] == PATH, kind[k] == COVARIANCE
        items = np.flatnonzero(np.frombuffer(asked, dtype=bool))
        columns = col[k] * (is_path | is_covariance)
        self.cells = Cells(items, layout.row[k], columns, is_path, is_covariance)
        self.observed = [layout.observed[item] for item in items]
        self.tau_columns = col[kind == THRESHOLD].max(initial=0) + 2
        outer = (kind == PATH) & (col >= layout.modelled)
        matrix = np.select([outer, kind == PATH, kind == COVARIANCE], [_GAMMA, _BETA, _PSI], _TAU)
        places = np.array(
            [matrix, layout.row, np.where(kind == SCALE, -1, col - outer * layout.modelled)]
        )
        self.all_ranges, self.free_ranges = _ranges(*places), _ranges(*places[:, k])


_shape = lru_cache(maxsize=8)(_Shape)


def _ranges(matrix: Array, row: Array, col: Array) -> list[tuple]:
    """In the form of semopy's `param_ranges`."""
    out = []
    for matrix_index in range(_TAU + 1):
        which = np.flatnonzero(matrix == matrix_index)
        rows, cols = row[which], col[which]
        if matrix_index == _PSI:
            which, rows, cols = np.hstack([[which, rows, cols], [which, cols, rows]])
        out.append(((rows, cols) if len(which) else (), which))
    return out


class GroupModel(_OwnRules):
    """Adds covariates and intercepts (gamma), thresholds and scale factors (tau) to semopy.

    All modelled variables are inner ones, so beta and psi are the RAM matrices, and lambda picks
    the items that the group was asked. A vector `x` holds the group's free parameters, in the
    order of the layout and without regard to ties.
    """

    param_ranges: list[tuple]
    matrices_names = ("beta", "lambda", "psi", "theta", "gamma", "tau")

    def __init__(self, table: ParameterTable, g: int, start: Array) -> None:
        self.table, self.g = table, g
        self._shape = _shape(table.layout, table.free[g].tobytes(), table.asked[g].tobytes())
        self.free, self.cells = self._shape.free, self._shape.cells
        self._start = np.where(table.free[g], start, table.value[g])
        self._key: bytes | None = None
        self._sigma: tuple[Array, tuple[Array, Array]] | None = None
        self._implied: Implied | None = None
        super().__init__(({}, {}))
        self.prepare_params()

    def classify_variables(self, effects: Effects, operations: dict) -> None:
        layout = self.table.layout
        self.vars = {"inner": [*layout.observed, *layout.latent], "observed": self._shape.observed}

    def post_classification(self, effects: Effects) -> None:
        self.setup_matrices()

    def build_gamma(self) -> tuple[Array, tuple[Sequence, Sequence]]:
        layout = self.table.layout
        names = self.vars["inner"], layout.variables[layout.modelled :]
        return np.zeros((len(names[0]), len(names[1]))), names

    def build_tau(self) -> tuple[Array, tuple[Sequence, Sequence]]:
        layout, columns = self.table.layout, self._shape.tau_columns
        return np.zeros((len(layout.observed), columns)), (layout.observed, range(columns))

    start_gamma = start_tau = None  # semopy looks for rules, but every start is given

    def create_parameters(self, effects: Effects) -> None:
        """The values go straight into the matrices; an object for each costs more than the fit."""
        self.param_ranges = self._shape.all_ranges
        super().update_matrices(self._start)

    def prepare_params(self) -> None:
        """As semopy's, without its dense matrices for each parameter, which `evaluate` makes."""
        self.param_vals, self.param_ranges = self._start[self.free], self._shape.free_ranges
        self.identity_c = np.eye(len(self.mx_beta))

    def update_matrices(self, params: Array) -> None:
        if (key := params.tobytes()) != self._key:
            super().update_matrices(params)
            self._key, self._sigma, self._implied = key, None, None

    def calc_sigma(self) -> tuple[Array, tuple[Array, Array]]:
        """semopy's, computed once for each point."""
        if self._sigma is None:
            self._sigma = super().calc_sigma()
        return self._sigma

    def implied(self, x: Array) -> Implied:
        """Raises LinAlgError where a loop of paths has no equilibrium."""
        self.update_matrices(x)
        if self._implied is None:
            cov, (_, total) = self.calc_sigma()
            self._implied = Implied(self.cells, cov, total, self.mx_psi, self.mx_gamma)
        return self._implied

    def values(self, x: Array) -> Array:
        """The values of all parameters of the layout; derived ones are still 0."""
        values = self._start.copy()
        values[self.free] = x
        return values

    def evaluate(
        self, x: Array, discrepancy: Wishart | Squares, directions: Array
    ) -> tuple[float, Array]:
        """From semopy's own methods: the value, and its slope along each row of `directions`."""
        # Not through `load_cov`, which would replace a singular matrix by another.
        if isinstance(discrepancy, Wishart):
            self.mx_cov, self.cov_logdet = discrepancy
            value, gradient = self.get_objective("MLW")
        else:
            self.inds_triu_sigma, self.mx_vech_s, self.mx_w_inv = discrepancy
            value, gradient = self.get_objective("WLS")
        self.param_vals, slopes = x, np.empty(len(directions))
        # semopy needs several dense matrices for each direction, so it gets a part at a time.
        for part in chunks(len(directions), 3 * self.mx_beta.size):
            self.mx_diffs = [self._changes(direction) for direction in directions[part]]
            slopes[part] = gradient(x)[: len(self.mx_diffs)]
        self.mx_diffs = []
        return float(value(x)), slopes

    def _changes(self, direction: Array) -> tuple[Array | None, ...]:
        """The derivatives of beta, lambda, psi and theta along a direction."""
        beta, psi = np.zeros((2, *self.mx_beta.shape))
        for change, matrix in ((beta, _BETA), (psi, _PSI)):
            cells, parameters = self.param_ranges[matrix]
            if cells:
                change[cells] = direction[parameters]
        return beta, None, psi, None


class Described(NamedTuple):
    """A user's `semopy.Model`: its text, and whether each parameter that it made is free."""

    text: str
    paths: dict[tuple[str, str], bool]
    covariances: dict[tuple[str, str], bool]


def described(model: object) -> Described | None:
    """None if it is no model of semopy's."""
    if not isinstance(model, semopy.Model):
        return None
    if type(model) not in (semopy.Model, semopy.ModelMeans) or model.baseline:
        raise ModelError(
            f"This {type(model).__name__} has no counterpart here. Give a semopy.Model or a "
            "semopy.ModelMeans; for dependent rows, use cluster=."
        )
    if not getattr(model, "intercepts", True):
        raise ModelError(
            "intercepts=False has no counterpart here. Give model syntax with 'y ~ 0*1'."
        )
    out = Described(model.description, {}, {})
    matrices = {
        "beta": out.paths,
        "lambda": out.paths,
        "psi": out.covariances,
        "theta": out.covariances,
    }
    for parameter in model.parameters.values():
        for place, (name, found) in product(parameter.locations, matrices.items()):
            if place.matrix is getattr(model, f"mx_{name}"):
                (rows, cols), (i, j) = getattr(model, f"names_{name}"), place.indices
                found[rows[i], cols[j]] = parameter.active
    return out


class Answers(NamedTuple):
    """What a result gives for `inspect`, `predict_factors` and `predict` of one group."""

    listed: pd.DataFrame
    scores: Callable[[pd.DataFrame], pd.DataFrame]
    completed: Callable[[pd.DataFrame], pd.DataFrame]


class FittedModel(_OwnRules):
    """A group's final estimates in semopy's usual matrices, for use with semopy's tools."""

    intercepts = False
    # The methods in which semopy logs.
    fit = _root_logger_kept()(semopy.Model.fit)
    load = _root_logger_kept()(semopy.Model.load)
    load_cov = _root_logger_kept()(semopy.Model.load_cov)
    calc_fim = _root_logger_kept()(semopy.Model.calc_fim)

    @_root_logger_kept()
    def __init__(
        self, description: tuple[Effects, dict], baseline: bool = False, intercepts: bool = False
    ) -> None:
        # semopy adds its defaults to the effects, and builds its baseline from `description`.
        super().__init__(copy.deepcopy(description), baseline=baseline)
        self.description = description

    @classmethod
    def of(
        cls,
        table: ParameterTable,
        g: int,
        values: Array,
        cov: pd.DataFrame,
        n: int,
        answers: Answers,
    ) -> FittedModel:
        """`cov` is the sample's. The `answers` hold until semopy fits the model anew."""
        layout = table.layout
        kept = np.flatnonzero(table.present[g] & np.isin(layout.ops, ("=~", "~", "~~")))
        effects: Effects = defaultdict(partial(defaultdict, dict))
        for k in kept:
            lhs, op, rhs = layout.keys[k]
            effects[op][lhs][rhs] = f"p{k}" if table.free[g, k] else float(values[k])
        # semopy would let exogenous variables covary unless told otherwise.
        explained = set(layout.row[kept][layout.kind[kept] == PATH])
        exogenous = [name for v, name in enumerate(layout.variables[:-1]) if v not in explained]
        exogenous = [name for name in exogenous if name in cov or name in layout.latent]
        for a, b in combinations(exogenous, 2):
            if a not in layout.covariates and layout.find((a, "~~", b)) is None:
                effects["~~"][a][b] = 0.0
        model = cls((effects, defaultdict(list)))
        for k in kept[table.free[g, kept]]:
            model.parameters[f"p{k}"].start = float(values[k])
        names = model.vars["observed"]
        model.load_cov(cov.loc[names, names].to_numpy(copy=True))
        model.n_samples = n
        model.load_starting_values()
        model.prepare_params()
        fun = model.obj_mlw(model.param_vals)
        model.last_result = SolverResult(fun, True, 0, model.param_vals, "", "Newton", "MLW")
        model._ours, model._answers = model.last_result, answers
        return model

    def finalize_variable_classification(self, effects: Effects) -> None:
        """A variable that covaries with an inner one must be inner too, and so must exist."""
        pairs = [{a, b} for a, others in effects["~~"].items() for b in others]
        for kind in ("exogenous", "observed", "all"):
            self.vars[kind] = self.vars[kind] | (set().union(*pairs) - self.vars["all"])
        outputs = self.vars["output"]
        while mixed := [pair for pair in pairs if pair & outputs and pair - outputs]:
            outputs -= mixed[0]
        super().finalize_variable_classification(effects)

    def effect_measurement(self, items: dict[str, dict[str, str | float]]) -> None:
        """As regressions: semopy would fix each factor's first loading to 1."""
        turned: dict[str, dict[str, str | float]] = defaultdict(dict)
        for factor, indicators in items.items():
            for indicator, modifier in indicators.items():
                turned[indicator][factor] = modifier
        self.effect_regression(turned)

    def _unchanged(self) -> bool:
        return hasattr(self, "_ours") and self._ours is self.last_result

    def inspect(
        self,
        mode: str = "list",
        what: str = "est",
        information: str | None = "expected",
        std_est: bool | str = False,
        se_robust: bool = False,
    ) -> pd.DataFrame | dict[str, pd.DataFrame]:
        """With our standard errors; semopy's own would ignore the alignment and the design."""
        if mode != "list" or not self._unchanged():
            return super().inspect(mode, what, information, std_est, se_robust)
        listed = self._answers.listed.copy()
        if std_est == "lv":
            listed["Est. Std"] = self._inner_standardized(listed)
        # semopy's mark of a parameter without a test, which `semplot` looks for.
        for name in ("z-value", "p-value"):
            if listed[name].isna().any():
                listed[name] = listed[name].astype(object).where(listed[name].notna(), "-")
        return listed if std_est else listed.drop(columns="Est. Std")

    def _inner_standardized(self, listed: pd.DataFrame) -> pd.Series:
        """The estimates with all but semopy's output variables at variance 1."""
        total = self.calc_sigma()[1][1]
        sd = dict(zip(self.vars["inner"], np.diag(total @ self.mx_psi @ total.T) ** 0.5))
        left, right = (listed[side].map(sd).fillna(1.0) for side in ("lval", "rval"))
        return listed["Estimate"] / left * right.where(listed["op"] == "~", 1 / right)

    def predict(self, x: pd.DataFrame, intercepts: bool = False) -> pd.DataFrame:
        """The observed variables with missing values filled in, using the estimated means."""
        if not self._unchanged():
            return super().predict(x, intercepts)
        return self._answers.completed(x)[self.vars["observed"]]

    def predict_factors(self, x: pd.DataFrame, center: bool = False) -> pd.DataFrame:
        """On the scale of the estimates; semopy's own would ignore the means."""
        if not self._unchanged():
            return super().predict_factors(x, center)
        scores = self._answers.scores(x)
        return scores - scores.mean() if center else scores
