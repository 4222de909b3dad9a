"""The sets that promise a chance of failure keep that promise."""

import itertools
import math
import pickle
from fractions import Fraction
from statistics import NormalDist

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import cvx_ges as ges
from cvx_ges import robust
from cvx_ges.portfolio import Uncertainty, optimize
from cvx_ges.robust._guarantee import budget_for


def omega(violation):
    hoeffding = math.sqrt(2 * math.log(1 / violation))
    return min(hoeffding, NormalDist().inv_cdf(1 - violation / 3.18))


def binomial_bound(budget, n):
    """As Bertsimas and Sim write it, in exact arithmetic."""
    nu = (Fraction(budget) + n) / 2
    whole = math.floor(nu)
    rest = sum(math.comb(n, heads) for heads in range(whole + 1, n + 1))
    return float(((1 - (nu - whole)) * math.comb(n, whole) + rest) / 2**n)


@pytest.mark.parametrize(("violation", "n"), [(0.01, 150), (0.3, 5), (0.01, 7), (1e-200, 1200)])
def test_the_budget_meets_the_binomial_bound_exactly(violation, n):
    assert binomial_bound(budget_for(violation, n), n) / violation == pytest.approx(1, rel=1e-9)


def test_the_budget_at_its_extremes():
    assert budget_for(0.01, 6) == 6
    assert budget_for(0.9, 4) == 0
    normal = 1 + 1e6 * NormalDist().inv_cdf(0.99)
    assert budget_for(0.01, 10**12) == pytest.approx(normal, abs=0.01)


@pytest.mark.parametrize("violation", [0.9, 0.3, 0.01])
def test_the_set_is_the_one_described(violation):
    y = np.random.default_rng(0).normal(size=12)
    u = cp.Variable(12)
    limits = [min(k, omega(violation) * math.sqrt(k)) for k in range(1, 13)]
    graded = [cp.sum_largest(cp.abs(u), k) <= limit for k, limit in enumerate(limits, 1)]
    expected = cp.Problem(cp.Maximize(y @ u), graded).solve("HIGHS")
    arguments = y, np.zeros(12), 1.0
    assert robust.worst_case(*arguments, violation=violation).value == pytest.approx(expected)
    u.value = robust.worst_coefficients(*arguments, violation=violation)
    assert y @ u.value == pytest.approx(expected)
    assert all(row.violation() < 1e-12 for row in graded)


@pytest.mark.parametrize("violation", [0.45, 0.2, 0.05, 0.01])
def test_the_guarantee_over_all_signs_of_short_rows(violation):
    n = 14
    signs = np.array(list(itertools.product([-1.0, 1.0], repeat=n)))
    even = np.tril(np.ones((n, n)))  # equal entries come closest to the bound
    rows = np.vstack([even, np.random.default_rng(0).lognormal(0, 0.5, (n, n)) * even])
    for size in ({"violation": violation}, {"budget": budget_for(violation, n)}):
        margins = robust.counterpart(np.ones(n), 0 * rows, 0, rows, **size).expr.value
        failing = np.mean(signs @ rows.T > margins + 1e-12, axis=0)
        assert violation / 10 < failing.max() <= violation


def test_an_optimised_plan_keeps_the_guarantee_in_simulation():
    rng = np.random.default_rng(1)
    A = rng.uniform(1, 2, (3, 80)) * (rng.random((3, 80)) < 0.9)
    deviation = sp.csr_array(0.2 * A)
    x = cp.Variable(80, bounds=[0, 1])
    protected = robust.counterpart(x, A, 60, deviation, violation=0.1)
    ges.solve(cp.Problem(cp.Maximize(rng.uniform(1, 2, 80) @ x), [protected]))
    errors = rng.choice([-1.0, 1.0], (20_000, 80))
    failing = np.mean(A @ x.value + errors @ (0.2 * A * x.value).T > 60, axis=0)
    assert 0.01 < failing.max() <= 0.1
    worst = robust.worst_coefficients(x, A, deviation, violation=0.1)
    assert (worst @ x.value).max() == pytest.approx(60)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"violation": 0}, "above 0 and below 1"),
        ({"violation": 5}, "above 0 and below 1"),
        ({"violation": cp.Parameter(value=0.1)}, "must be a number"),
        ({"violation": 0.1, "budget": 1}, "only one"),
        ({"violation": 0.1, "g": "power:2"}, "takes no g"),
        ({"violation": 0.1, "bounded_by": "norm"}, "no guarantee"),
        ({"violation": 0.1, "radius": 0.5}, "radius must stay 1"),
        ({"violation": 0.1, "radius": cp.Parameter(nonneg=True, value=1)}, "radius must stay 1"),
    ],
)
def test_what_would_void_the_guarantee_is_refused(options, cause):
    for function, arguments in (
        (robust.worst_case, ([1, 1], [0, 0], 1)),
        (robust.counterpart, ([1, 1], np.eye(2), 1, 1)),
        (robust.worst_coefficients, ([1, 1], np.eye(2), 1)),
        (Uncertainty, (1,)),
    ):
        with pytest.raises(ges.InputError, match=cause):
            function(*arguments, **options)


DOWN, UP = np.array([1.0, 2.0]), np.array([3.0, 5.0])


@pytest.mark.parametrize(
    "pair", [(DOWN, UP), [DOWN, UP], (pd.Series(DOWN), 0), [(1, 3), (2, 5)], (1, 3)]
)
def test_a_pair_of_deviations_is_not_taken_for_something_else(pair):
    for function, arguments in (
        (robust.worst_case, ([1, -2], [0, 0])),
        (robust.counterpart, ([1, -2], np.eye(2), 1)),
        (robust.worst_coefficients, ([1, -2], [0, 0])),
        (Uncertainty, ()),
    ):
        with pytest.raises(ges.InputError, match="below="):
            function(*arguments, pair, budget=2)


@pytest.mark.parametrize(
    ("deviation", "expected"), [([[1, 2], [3, 5]], 13), (np.array([DOWN, UP]), 13), ([1, 3], 7)]
)
def test_lists_and_arrays_of_two_keep_their_meaning(deviation, expected):
    assert robust.worst_case([1, -2], [0, 0], deviation, budget=2).value == expected


@pytest.mark.parametrize(
    ("size", "errors"), [({"budget": 2.5}, 2.5), ({"violation": 0.2}, omega(0.2) * math.sqrt(6))]
)
def test_a_portfolio_takes_a_budget_or_a_violation(size, errors):
    returns = np.random.default_rng(0).normal(0, 0.01, (40, 6))
    doubt = Uncertainty(0.03, **size)
    found = optimize(returns, objective="max_return", expected_returns=0.02, uncertainty=doubt)
    # Equal assets are held equally, so each error costs a sixth of its deviation.
    assert found.worst_return == pytest.approx(0.02 - 0.03 * errors / 6)


def test_an_uncertainty_pickled_without_the_newer_fields_opens():
    old = Uncertainty(0.01, 0.5)
    del vars(old)["budget"], vars(old)["violation"]
    assert pickle.loads(pickle.dumps(old)) == Uncertainty(0.01, 0.5)
