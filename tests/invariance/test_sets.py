import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.stats import norm

from semopy_align.invariance.sets import invariant_sets
from semopy_align.parameters.across import Factors, Matrices

APART = norm.isf(0.0005)


def invariant_set(values, cov, sizes):
    return invariant_sets(values[None], Matrices(cov[None]), sizes)[0]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        # With two groups only p < 0.001 counts: a difference of 3.29 * sqrt(2) = 4.65.
        ([0, 4.6], [1, 1]),
        ([0, 4.7], [0, 0]),
        ([0, 0.5, 9], [1, 1, 0]),
        ([0, 10, 20], [0, 0, 0]),
        # Not linked at p > 0.01, but admitted against the average.
        ([0, 0, 0, 3.7], [1, 1, 1, 1]),
        # Linked through a chain, but dropped against the average.
        ([0, 0, 0, 0, 3, 6], [1, 1, 1, 1, 1, 0]),
    ],
)
def test_sets_with_unit_errors(values, expected):
    count = len(values)
    found = invariant_set(np.array(values, float), np.eye(count), np.ones(count))
    assert found.tolist() == list(map(bool, expected))


def test_values_that_are_equal_by_construction_are_invariant():
    assert invariant_set(np.array([1, 1 + 1e-12, 1]), np.full((3, 3), 0.01), np.ones(3)).all()


@given(seed=st.integers(0, 10_000), count=st.integers(2, 12))
def test_the_order_of_the_groups_does_not_matter(seed, count):
    random = np.random.default_rng(seed)
    values, order = random.normal(0, 4, count), random.permutation(count)
    variances, sizes = random.uniform(0.5, 2, count), np.ones(count)
    first = invariant_set(values, np.diag(variances), sizes)
    assert (invariant_set(values[order], np.diag(variances[order]), sizes) == first[order]).all()


def by_the_paper(values, cov, sizes):
    """Every pair and every average is tested afresh."""

    def z(contrasts):
        variances = np.einsum("...i,ij,...j->...", contrasts, cov, contrasts)
        return np.abs(contrasts @ values) / np.sqrt(np.maximum(variances, 1e-20))

    unit, seen = np.eye(len(values)), []
    part = connected_components(z(unit[:, None] - unit) < norm.isf(0.005))[1]
    members = part == max(set(part), key=lambda p: ((part == p).sum(), sizes[part == p].sum()))
    while members.tolist() not in seen:
        seen.append(members.tolist())
        while (far := z(unit - sizes * members / (sizes @ members)))[members].max() > APART:
            members[np.argmax(far * members)] = False
        settled, members = members, far <= APART
    return settled if settled.sum() > 1 else settled & False


@given(seed=st.integers(0, 10_000), count=st.integers(8, 40))
def test_the_short_cuts_change_no_set(seed, count):
    random = np.random.default_rng(seed)
    errors, shared = random.lognormal(0, 0.6, count), random.normal(0, 0.5, (count, 2))
    values = errors * random.normal(size=count) + random.choice([0, 0, 0, 5, -12], count)
    cov, sizes = np.diag(errors**2) + shared @ shared.T, random.uniform(1, 3, count)
    expected = by_the_paper(values, cov, sizes)
    # Between the last two members, the tie is broken by precision.
    assume(expected.sum() > 2)
    assert (invariant_set(values, cov, sizes) == expected).all()
    factored = Factors(errors[None] ** 2, shared[None], shared[None] / 2)
    assert (invariant_sets(values[None], factored, sizes) == expected).all()


@given(seed=st.integers(0, 10_000), count=st.integers(2, 20))
def test_parameters_get_the_same_sets_together_as_alone(seed, count):
    random = np.random.default_rng(seed)
    apart, shared = random.lognormal(0, 1, (6, count)), random.normal(0, 0.5, (6, count, 2))
    values, sizes = random.normal(0, 4, (6, count)), random.uniform(1, 3, count)
    cov = apart[:, None] * np.eye(count) + shared @ shared.mT
    alone = [invariant_set(*one, sizes) for one in zip(values, cov)]
    for together in (Matrices(cov), Factors(apart, shared, shared / 2)):
        assert (invariant_sets(values, together, sizes) == alone).all()
