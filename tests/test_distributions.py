"""Worst cases over distributions, against adversaries that search; and dominance, by definition."""

from itertools import combinations, permutations

import cvxpy as cp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import linprog, minimize
from support import data_path, reference

import cvx_ges as ges

KINKED = ges.distortions.piecewise_linear([0, 0.7, 1], [0, 0.4, 1])
DISTORTIONS = {
    None: lambda u: u,
    "power:2": lambda u: u**2,
    KINKED: lambda u: np.interp(u, [0, 0.7, 1], [0, 0.4, 1]),
}


def choquet(losses, p, alpha, g):
    order = np.argsort(losses)
    shares = np.maximum(g(np.minimum(np.append(0, np.cumsum(p[order])), 1)) - alpha, 0)
    return np.diff(shares) @ losses[order] / (1 - alpha)


def sample(seed, rows=40, width=4):
    return np.random.default_rng(seed).standard_t(5, (rows, width)) / 100 + 0.001


@pytest.mark.parametrize("g", DISTORTIONS)
@pytest.mark.parametrize("norm", [1, 2, 3, np.inf])
def test_an_adversary_of_type_one_gets_as_far_and_no_further(g, norm):
    """It splits a sliver off a scenario and moves that, in the best direction that it can find."""
    rng, scenarios, radius = np.random.default_rng(0), sample(0, 6, 3), 0.01
    x, p = rng.normal(size=3), rng.dirichlet(np.ones(6))
    claimed = ges.robust.wasserstein(x, scenarios, radius, 0.6, g, norm=norm, probabilities=p).value
    moves = np.vstack([rng.normal(size=(20_000, 3)), np.eye(3), -np.eye(3), np.sign(x)])
    gain = (moves @ x / np.linalg.norm(moves, norm, axis=1)).max()
    found = []
    for i in range(6):
        for mass in p[i] * 10.0 ** -np.arange(7):
            losses = np.append(scenarios @ x, scenarios[i] @ x + gain * radius / mass)
            masses = np.append(p - mass * (np.arange(6) == i), mass)
            found.append(choquet(losses, masses, 0.6, DISTORTIONS[g]))
    assert claimed * (1 - 1e-3) <= max(found) <= claimed * (1 + 1e-8)


@pytest.mark.parametrize("g", DISTORTIONS)
@pytest.mark.parametrize("order", [1.5, 2, 4, np.inf])
def test_an_adversary_of_higher_type_that_moves_pieces(g, order):
    losses, radius, pieces = np.array([-1.0, 0.5, 2.0, 0.0]), 0.3, 25
    claimed = ges.robust.wasserstein([1.0], losses[:, None], radius, 0.36, g, order=order).value
    split = np.repeat(np.sort(losses), pieces)

    def harm(move):
        size = np.linalg.norm(move, order) / split.size ** (1 / order)
        return choquet(split + radius * move / size, np.full(100, 0.01), 0.36, DISTORTIONS[g])

    start = np.ones(100) if order == np.inf else np.linspace(0.1, 1, 100)
    found = -minimize(lambda move: -harm(move), start, method="L-BFGS-B").fun
    assert claimed * (1 - 1e-3) <= found <= claimed * (1 + 1e-9)


def test_the_spectrum_of_wang_and_of_a_callable():
    def added(g, order, alpha=0.0):
        return ges.robust.wasserstein([1.0], [[0.0]], 1.0, alpha, g, order=order).value

    assert added("wang:0.5", 2) == pytest.approx(np.exp(0.5**2 / 2), rel=1e-9)
    hazard = quad(lambda v: (0.8 * v**-0.2) ** 2, 0, 1)[0] ** 0.5
    assert added("proportional_hazard:1.25", 2) == pytest.approx(hazard, rel=1e-8)
    assert added(lambda u: u**3, 1, 0.5) == pytest.approx(6, rel=1e-8)
    assert added(lambda u: u**3, 2) == pytest.approx((9 / 5) ** 0.5, rel=1e-8)
    assert added(None, np.inf, 1.0) == 1
    for g, order, alpha in [("wang:0.5", 1, 0), ("proportional_hazard:2", 2, 0), (None, 2, 1)]:
        with pytest.raises(ges.InputError, match="infinite"):
            added(g, order, alpha)
    with pytest.raises(ges.DistortionError, match="slope"):
        added(lambda u: 1 - (1 - u) ** 0.5, 1)


def corners(lower, upper):
    """Every vertex of the box within the simplex."""
    for order in permutations(range(lower.size)):
        p = lower.copy()
        for i in order:
            p[i] += min(upper[i] - lower[i], 1 - p.sum())
        yield p


@pytest.mark.parametrize("g", DISTORTIONS)
@pytest.mark.parametrize("seed", range(4))
def test_a_box_is_as_bad_as_its_worst_corner(g, seed):
    rng, returns, w = np.random.default_rng(seed), sample(seed, 5, 3), cp.Variable(3, nonneg=True)
    p = rng.dirichlet(np.ones(5)) if seed else np.full(5, 0.2)
    lower, upper = (p * rng.uniform(*side, 5 if seed else 1) for side in ((0, 1), (1, 3)))
    risk = ges.robust.probability_box(-returns @ w, lower, upper, 0.3, g)
    problem = cp.Problem(cp.Minimize(risk), [cp.sum(w) == 1])

    def worst(weights):
        inside = [*corners(lower, upper), p]
        return max(choquet(-returns @ weights, q, 0.3, DISTORTIONS[g]) for q in inside)

    result = ges.solve(problem)
    assert result.status == "optimal" and result.value == pytest.approx(worst(w.value), rel=1e-9)
    assert result.bound <= min(map(worst, rng.dirichlet(np.ones(3), 20)))
    if g != "power:2":
        assert problem.solve(cp.HIGHS) == pytest.approx(result.value, rel=2e-6)


def test_a_box_of_a_wide_model_agrees_with_its_lp():
    returns, w = sample(1, 300, 80), cp.Variable(80, nonneg=True)
    p, t, price = np.random.default_rng(1).dirichlet(np.ones(300)), cp.Variable(), cp.Variable()
    hinges = cp.pos(-returns @ w - t)
    by_hand = t + (p / 2 @ hinges + price / 2 + p @ cp.pos(hinges - price)) / 0.6
    ours = ges.robust.probability_box(-returns @ w, p / 2, 1.5 * p, 0.4)
    expected = cp.Problem(cp.Minimize(by_hand), [cp.sum(w) == 1]).solve(cp.HIGHS)
    result = ges.solve(cp.Problem(cp.Minimize(ours), [cp.sum(w) == 1]))
    assert result.status == "optimal" and result.value == pytest.approx(expected, rel=2e-6)


def test_an_empty_box_is_refused():
    with pytest.raises(ges.InputError, match="no probabilities"):
        ges.robust.probability_box([1.0, 2.0], 0.1, 0.4, 0.5)


def by_shortfalls(returns, benchmark, p, own, upper):
    """The most mean return whose expected shortfall below each level is at most the benchmark's."""
    (n, k), m = returns.shape, benchmark.size
    rows = np.block(
        [
            [-np.tile(returns, (m, 1)), -np.eye(n * m)],
            [np.zeros((m, k)), np.kron(np.eye(m), p)],
        ]
    )
    limits = [*-np.repeat(benchmark, n), *(own @ np.maximum(b - benchmark, 0) for b in benchmark)]
    budget = [np.append(np.ones(k), np.zeros(n * m))]
    bounds = [(0, upper)] * k + [(0, None)] * (n * m)
    found = linprog(np.append(-p @ returns, np.zeros(n * m)), rows, limits, budget, [1], bounds)
    return -found.fun if found.success else -np.inf


@pytest.mark.parametrize("kind", ["equal", "probabilities", "another length", "on the edge"])
@pytest.mark.parametrize(("seed", "unit"), [(0, 1), (1, 1e6), (2, 1e-5), (3, 1)])
def test_dominance_agrees_with_its_definition(kind, seed, unit):
    returns, rng = sample(seed, 24, 5), np.random.default_rng(seed)
    benchmark, p = returns.mean(axis=1) - 2e-4, np.full(24, 1 / 24)
    own, given = p, None
    if kind == "probabilities":
        own = p = given = rng.dirichlet(np.ones(24))
    elif kind == "another length":
        benchmark, own = np.append(benchmark, [-0.02] * 7), np.full(31, 1 / 31)
    elif kind == "on the edge":  # nothing but the benchmark itself is as good
        benchmark = returns[:, returns.mean(axis=0).argmax()]
    expected = unit * by_shortfalls(returns, benchmark, p, own, 1)
    w = cp.Variable(5, nonneg=True)
    better = ges.dominates(unit * returns @ w, unit * benchmark, given)
    problem = cp.Problem(cp.Maximize(unit * p @ returns @ w), [cp.sum(w) == 1, better])
    result = ges.solve(problem)
    assert result.status == "optimal" and result.value == pytest.approx(expected, rel=2e-6)
    if unit == 1:
        assert problem.solve(cp.HIGHS) == pytest.approx(expected, rel=2e-6)


def test_dominance_can_be_infeasible_and_takes_concave_returns():
    returns, w = sample(5), cp.Variable(4, nonneg=True)
    rows = [cp.sum(w) == 1, ges.dominates(returns @ w, returns.max(axis=1))]
    assert ges.solve(cp.Problem(cp.Minimize(0), rows)).status == "infeasible"
    rows[1] = ges.dominates(cp.log(1 + returns @ w), np.log1p(returns.mean(axis=1)))
    problem = cp.Problem(cp.Maximize(w[0]), rows)
    assert ges.solve(problem).value == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-5)
    with pytest.raises(cp.DCPError):
        ges.solve(cp.Problem(cp.Minimize(0), [ges.dominates(cp.square(w), [0.0])]))


def test_dominance_with_few_assets_against_every_choice():
    returns, p = sample(6, 20, 4), np.full(20, 0.05)
    benchmark = returns.mean(axis=1) - 0.004
    pairs = (returns[:, list(at)] for at in combinations(range(4), 2))
    expected = max(by_shortfalls(own, benchmark, p, p, 1) for own in pairs)
    result = ges.portfolio.optimize(
        returns, objective="max_return", dominates=benchmark, max_assets=2
    )
    assert result.status == "optimal" and result.value == pytest.approx(expected, rel=2e-6)


def test_dominance_over_the_dax():
    returns, index = (
        np.loadtxt(data_path(f"dominance/dax_{name}.txt"), comments="%")
        for name in ("stocks", "index")
    )
    result = ges.portfolio.optimize(
        returns, objective="max_return", bounds=(0, 0.2), dominates=index
    )
    assert result.status == "optimal"
    assert result.value == pytest.approx(reference("more_portfolios")[6]["value"], rel=2e-6)
    assert np.all(np.sort(returns @ result.weights).cumsum() >= np.sort(index).cumsum() - 1e-9)
