"""Integer variables keep the unit 1, so scaling must not take their real limits for idle ones."""

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges
from cvx_ges.solvers.reductions import _scale_factors


def counts(n):
    return cp.Variable(n, integer=True, nonneg=True)


def bounds(size, rng, es):
    x = cp.Variable(2, integer=True)
    return cp.Maximize(x[0] - 2 * x[1]), [x <= 1.5 * size, x >= -2 * size]


def packing(size, rng, es):
    x = counts(5)
    return cp.Maximize(rng.uniform(1, 2, 5) @ x), [rng.uniform(1, 2, (3, 5)) @ x <= 20 * size]


def covering(size, rng, es):
    x = counts(5)
    rows = [rng.uniform(1, 2, (3, 5)) @ x >= 10 * size, x <= 3 * size]
    return cp.Minimize(rng.uniform(1, 2, 5) @ x), rows


def capacity_for_a_flow(size, rng, es):
    x, flow = counts(4), cp.Variable(4, nonneg=True)
    profit = rng.uniform(2, 3, 4) @ flow - rng.uniform(1, 2, 4) @ x
    return cp.Maximize(profit), [flow <= 1.3 * x, cp.sum(flow) <= 7.7 * size, x <= 2 * size]


def shares_and_cash(size, rng, es):
    """In the unit of the cash, the price of a share would be too small for HiGHS to keep."""
    x, cash, prices = counts(4), cp.Variable(nonneg=True), rng.uniform(5, 60, 4)
    income = (prices * rng.uniform(0.02, 0.05, 4)) @ x + 0.01 * cash
    return cp.Maximize(income), [prices @ x + cash == 150 * size, x <= 2 * size]


def a_limit_on_risk(size, rng, es):
    x, gains = counts(3), rng.normal(0.3, 1, (40, 3))
    return cp.Maximize(gains.mean(axis=0) @ x), [es(-gains @ x, 0.9) <= 10 * size]


def long_and_short(size, rng, es):
    x, gains = cp.Variable(3, integer=True), rng.normal(0.3, 1, (40, 3))
    return cp.Minimize(es(-gains @ x, 0.9) - 9 * gains.mean(axis=0) @ x), [cp.abs(x) <= 4 * size]


MODELS = [
    bounds, packing, covering, capacity_for_a_flow, shares_and_cash, a_limit_on_risk,
    long_and_short,
]  # fmt: skip


def problem(model, size, es):
    return cp.Problem(*model(size, np.random.default_rng(0), es))


def assert_solved(model, size):
    # Each model is homogeneous in its size, and at 1e7 rounding costs far less than the tolerance.
    reference = min(size, 1e7)
    best = problem(model, reference, cp.cvar).solve("HIGHS", mip_rel_gap=1e-7) * size / reference
    result = ges.solve(problem(model, size, ges.risk), time_limit=30)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=2e-6))


@pytest.mark.parametrize("size", [1e5, 1e7, 1e9])
@pytest.mark.parametrize("model", MODELS)
def test_the_optimum_is_proved(model, size):
    assert_solved(model, size)


@pytest.mark.parametrize("model", [bounds, packing, capacity_for_a_flow, long_and_short])
def test_rescaling_brings_back_the_limits_that_a_poor_guess_drops(model, monkeypatch):
    def small(model, blocks, bold=False):
        return _scale_factors._guess_with_small_integers(model, blocks, bold)

    monkeypatch.setattr(_scale_factors, "_guess", small)
    assert_solved(model, 1e7)


def test_a_far_limit_on_small_integers_is_harmless():
    x = counts(3)
    rows = [np.array([3, 5, 7]) @ x <= 20, x <= 1e15]
    result = ges.solve(cp.Problem(cp.Maximize(np.array([4, 7, 10]) @ x), rows))
    assert (result.status, result.value) == ("optimal", 28)


def test_infeasible_and_unbounded_models_get_their_verdicts():
    x = counts(2)
    total = cp.Maximize(cp.sum(x))
    assert ges.solve(cp.Problem(total, [x <= 2e8, cp.sum(x) >= 5e8])).status == "infeasible"
    assert ges.solve(cp.Problem(total, [x[0] <= 2e8])).status == "unbounded"
