"""The factor-ratio test of Cheung and Rensvold (1999)."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from semopy_align.errors import EstimationError, captured, listing, note
from semopy_align.estimation.fitter import Model, Refittable
from semopy_align.estimation.inference.differences import UNTESTED, Difference
from semopy_align.estimation.pooled import pooled_difference
from semopy_align.invariance.partial import fixed_units, hold_equal, outside_reference
from semopy_align.parameters.constraints import Constraints
from semopy_align.parameters.table import ParameterTable
from semopy_align.parameters.transform import Transform
from semopy_align.support.arrays import Array, ratio
from semopy_align.support.progress import stage
from semopy_align.syntax.parser import Term
from semopy_align.syntax.spec import ModelSpec

# Test 0 has a parameter for each pair of items, and a square matrix of these for each group.
_MOST_NUMBERS = 20_000_000


@dataclass(frozen=True)
class ModelTest:
    """One of tests 0 to 3. `measures` is empty if the model could not be fitted."""

    number: int
    factor: str | None
    measures: Mapping[str, float]
    difference: Difference = UNTESTED


@dataclass(frozen=True)
class Ratios:
    """Test 4 of one factor, by (referent, argument)."""

    items: tuple[str, ...]
    tests: Mapping[tuple[str, str], Difference]

    def invariant_sets(self, alpha: float) -> list[tuple[str, ...]]:
        """Every maximal set of two or more items in which all pairs pass, the largest first."""
        partners: list[set[int]] = [set() for _ in self.items]
        for pair, test in self.tests.items():
            if test.pvalue >= alpha:
                first, second = map(self.items.index, pair)
                partners[first].add(second)
                partners[second].add(first)
        found = [sorted(members) for members in _cliques(partners, [], set(range(len(partners))))]
        found.sort(key=lambda members: (-len(members), members))
        return [tuple(self.items[i] for i in members) for members in found if len(members) > 1]


def _cliques(
    partners: Sequence[set[int]], members: list[int], open_: set[int], done: Collection[int] = ()
) -> Iterator[list[int]]:
    """Bron and Kerbosch's search: the maximal cliques that add some of `open_` to `members`."""
    done = set(done)
    if not open_ | done:
        yield members
        return
    pivot = max(open_ | done, key=lambda item: len(partners[item] & open_))
    for item in open_ - partners[pivot]:
        yield from _cliques(
            partners, [*members, item], open_ & partners[item], done & partners[item]
        )
        open_ = open_ - {item}
        done.add(item)


def possible_tests(ratios: Mapping[str, Ratios]) -> int:
    """As the paper's note 4 counts them. A model of one factor has no test 3."""
    by_factor = len(ratios) if len(ratios) > 1 else 0
    return 2 + by_factor + sum(len(factor_ratios.tests) for factor_ratios in ratios.values())


def run_tests(estimation: Refittable) -> tuple[list[ModelTest], dict[str, Ratios]]:
    """Tests 0 to 3, and test 4 of each factor, against the configural `estimation`."""
    configural = estimation.estimates
    table, layout = configural.table, configural.table.layout
    units = outside_reference(fixed_units(table)) & layout.is_latent(layout.row)
    k = np.flatnonzero(layout.is_loading & table.comparable.any(axis=0))
    loadings = {layout.variables[f]: k[layout.col[k] == f] for f in np.unique(layout.col[k])}

    on_bound: list[str] = []

    def test(equal: Array, name: str) -> tuple[Refittable | None, Difference]:
        narrower = hold_equal(table, np.isin(np.arange(len(layout.keys)), equal), units)
        if narrower.count == table.count:
            return estimation, Difference(0.0, 0)
        try:
            # Only the test is reported, so warnings about the estimates would mislead.
            with captured():
                held = estimation.related(narrower, _matched(table, configural.values, equal))
            if (held.details.active & ~estimation.details.active).any():
                on_bound.append(name)
            return held, pooled_difference(estimation.optima, held.optima, name)
        except EstimationError as error:
            note("not-available", f"There is no test of {name}. {error}")
            return None, UNTESTED

    def model_test(number: int, factor: str | None, equal: Array) -> ModelTest:
        held, found = test(equal, f"equal loadings of {factor or 'all factors'}")
        return ModelTest(number, factor, held.measures if held else {}, found)

    overall = [
        ModelTest(0, None, _equal_covariances(estimation)),
        ModelTest(1, None, estimation.measures),
        model_test(2, None, k),
        *(
            model_test(3, factor, positions)
            for factor, positions in loadings.items()
            if len(loadings) > 1
        ),
    ]
    ratios = {}
    count = sum(len(positions) * (len(positions) - 1) // 2 for positions in loadings.values())
    with stage("Factor ratios", count) as bar:
        for factor, on_factor in loadings.items():
            items, tests = {layout.keys[i][2]: i for i in on_factor}, {}
            for first, second in combinations(items, 2):
                name = f"the ratio of {first} and {second} on {factor}"
                found = test(np.array([items[first], items[second]]), name)[1]
                if found.df == 0:
                    note(
                        "not-available",
                        f"There is no test of {name}, as no two groups have both items.",
                    )
                tests[first, second] = found
                bar.advance()
            ratios[factor] = Ratios(tuple(items), tests)
    if on_bound:
        note(
            "unreliable-test",
            "bounds='pos.var' holds a further variance at 0 in the test of "
            f"{listing(on_bound, 4)}, so the p-value there is approximate.",
        )
    return overall, ratios


def _matched(table: ParameterTable, values: Array, equal: Array) -> Array:
    """A start: the configural values, on the scales where the `equal` loadings agree best.

    A scale may be negative, since two loadings that are both reversed in a group keep their ratio.
    """
    factors, scales = np.unique(table.layout.col[equal]), []
    for factor in factors:
        k = equal[table.layout.col[equal] == factor]
        common = np.linalg.svd(values[:, k], full_matrices=False)[2][0]
        scale = ratio(values[:, k] @ common, table.comparable[:, k] @ common**2, 1.0)
        scale = ratio(scale, scale[0], 1.0)
        scales.append(np.copysign(np.clip(np.abs(scale), 0.05, 20), scale))
    return Transform(table, factors, factors, np.transpose(scales)).apply(values)


def _equal_covariances(estimation: Refittable) -> Mapping[str, float]:
    """Test 0: the observed variables' covariances, given the covariates, are equal."""
    spec, fitter = estimation.spec, estimation.fitter
    if fitter.response in ("logit", "probit"):
        return {}
    keys = [(first, "~~", second) for first, second in combinations(spec.observed, 2)]
    keys += [(name, "~", covariate) for name in spec.observed for covariate in spec.covariates]
    whole = estimation.whole.estimates.table
    items, covariates = len(whole.layout.observed), len(spec.covariates)
    if len(whole.groups) * (comb(items, 2) + items * covariates) ** 2 > _MOST_NUMBERS:
        note(
            "not-available", "Test 0 is left out: with so many items it would take too much memory."
        )
        return {}
    free = ModelSpec(spec.text, tuple(Term(*key, spec.terms[0].place) for key in keys), (), ())
    equal = Constraints(equal=("residuals", "residual.covariances"))
    try:
        with captured():
            model = Model(free, fitter.table(free, equal), equal, estimation.errors)
            return fitter.estimate(model).measures
    except EstimationError as error:
        note("not-available", f"Test 0, of equal covariances, is left out. {error}")
        return {}
