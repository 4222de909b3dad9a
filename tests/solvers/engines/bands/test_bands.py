"""The general engine where it needs several rounds, against cuts, which relax nothing alike."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cvx_ges as ges
from cvx_ges.numeric._functions import DualNorm, SortedSum, WeightedRisk
from cvx_ges.solvers.subsolvers.interior._method import Interior

N = 700
KINKED = ges.distortions.piecewise_linear([0, 0.5, 0.8, 1], [0, 0.2, 0.5, 1])
ATOMS = {
    "risk": lambda z, p: ges.risk(z, 0.3, "power:2"),
    "no tail": lambda z, p: ges.risk(z, 0, "wang:1"),
    "gini": lambda z, p: ges.owa(z, ges.portfolio.gini(N)),
    "norm": lambda z, p: ges.norm(z, 0.5, "power:3"),
    "dual norm": lambda z, p: ges.dual_norm(z, 0, "power:2") / N,
    "dual norm with a tail": lambda z, p: ges.dual_norm(z, 0.6, "wang:1") / N,
    "probabilities": lambda z, p: ges.risk(z, 0.6, "power:2", p),
    "probabilities, no tail": lambda z, p: ges.risk(z, 0, "wang:0.5", p),
    "probabilities and kinks": lambda z, p: ges.risk(z, 0.1, KINKED, p),
    "the worst case": lambda z, p: ges.risk(z, 1, None, p),
}


@pytest.mark.parametrize("role", ["objective", "cap", "too tight", "unbounded"])
@pytest.mark.parametrize("name", ATOMS)
def test_bands_agree_with_cuts(name, role):
    rng, x = np.random.default_rng(len(name)), cp.Variable(5)
    p = rng.dirichlet(np.ones(N)) * (rng.random(N) > 0.1)
    atom = ATOMS[name](rng.standard_t(5, (N, 5)) @ x + rng.normal(size=N), p / p.sum())
    problem = cp.Problem(cp.Minimize(atom), [cp.sum(x) == 1])
    expected = ges.solve(problem, tol=1e-9, engine="cuts")
    if role != "objective":
        cap = (1.2 if role == "cap" else 0.999) * expected.value
        rows = [cp.sum(x) == 1, atom <= cap]
        parts = (
            (cp.Minimize(atom - 50 * x[0]), [])
            if role == "unbounded"
            else (cp.Maximize(x[0]), rows)
        )
        problem = cp.Problem(*parts)
        expected = ges.solve(problem, tol=1e-9, engine="cuts")
    result = ges.solve(problem, engine="bands")
    assert (result.status, result.method) == (expected.status, "bands")
    assert result.value == pytest.approx(expected.value, rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_any_vector_is_made_a_subgradient_and_a_subgradient_is_left_alone(seed):
    rng = np.random.default_rng(seed)
    weights, p = np.sort(rng.random(9)), rng.dirichlet(np.ones(9))
    for function in (
        SortedSum(weights - 0.4, absolute=False),
        SortedSum(weights, absolute=True),
        DualNorm(weights),
        WeightedRisk(p, 0.3, ges.distortions.power(2)),
    ):
        points = rng.normal(size=(300, 9))
        y = function.admissible(3 * rng.normal(size=9))
        points = [*points, y, np.ones(9), -np.ones(9), *np.eye(9)]
        assert all(y @ z <= function.value(z) + 1e-12 for z in points)
        mixed = (function.gradient(points[0]) + function.gradient(points[1])) / 2
        assert function.admissible(mixed) == pytest.approx(mixed, abs=1e-14)


def test_an_optimum_of_zero_is_not_refined_for_ever():
    rng, beta = np.random.default_rng(1), cp.Variable(10)
    X = rng.normal(size=(600, 10))
    margins = cp.multiply(np.sign(X @ rng.normal(size=10)), X @ beta)
    problem = cp.Problem(cp.Minimize(ges.risk(cp.pos(1 - margins), 0.5, "power:2")))
    result = ges.solve(problem, engine="bands")
    assert result.status == "optimal" and result.rounds <= 3 and margins.value.min() >= 1 - 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_new_rows_are_centred_where_the_path_stands(seed, monkeypatch):
    """The reference is the optimality condition of the barrier problem: no dual residual."""
    residuals, solve = [], Interior.solve

    def spy(method, q, b, gap, budget, start=None, *rest, **options):
        if start is not None:
            dual = method._state(start, q, b, gap, 0.0).dual
            residuals.append(np.abs(dual) @ np.abs(start.x) / abs(q @ start.x))
        return solve(method, q, b, gap, budget, start, *rest, **options)

    monkeypatch.setattr(Interior, "solve", spy)
    losses = np.random.default_rng(seed).standard_t(4, (800, 20)) / 100
    w = cp.Variable(20, nonneg=True)
    cost = ges.risk(losses @ w, 0.9, "power:2") + 0.02 * cp.sum(cp.abs(w - 0.05) ** 1.5)
    result = ges.solve(cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1]), engine="bands")
    assert (result.status, result.method) == ("optimal", "bands")
    assert max(residuals[1:]) < 0.1  # the first new levels move much weight


@pytest.mark.parametrize("seed", range(2))
def test_buying_and_selling_at_one_price_do_not_run_away(seed):
    """Their sum has no cost and no limit, so the model has no central path of its own."""
    rng, days = np.random.default_rng(seed), 300
    spot, need = rng.lognormal(0, 0.1, days), rng.uniform(1, 3, days)
    ahead, buy, sell = cp.Variable(), cp.Variable(days, nonneg=True), cp.Variable(days, nonneg=True)
    paid = ahead + cp.multiply(spot, buy - sell) - need
    hedge = cp.Problem(cp.Minimize(ges.risk(paid, 0, "power:39")), [ahead + buy - sell == need])
    result = ges.solve(hedge, engine="bands")
    weights = np.diff(np.linspace(0, 1, days + 1) ** 39)
    least = minimize_scalar(lambda x: weights @ np.sort((spot - 1) * (need - x)), tol=1e-12).fun
    assert (result.status, result.value) == ("optimal", pytest.approx(least, rel=1e-6))
    assert sell.value.max() < 100 * need.max()
