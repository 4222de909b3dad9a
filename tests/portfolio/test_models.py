"""Parity, drawdowns, positions, ambiguity and resampling, against models written by hand."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from support import data_path, definition, reference, stock_returns

import cvx_ges as ges
from cvx_ges.portfolio import RiskCap, Wasserstein, gini, optimize, resample, risk_parity


def sample(seed=0, rows=200, width=5):
    rng = np.random.default_rng(seed)
    own = rng.standard_t(4, (rows, width)) * rng.uniform(0.004, 0.02, width)
    means = rng.uniform(0, 0.002, width)
    return own + 0.005 * rng.standard_t(4, (rows, 1)) + means


R = sample()
FRAME = pd.DataFrame(R, pd.date_range("2024-01-01", periods=200), list("ABCDE"))


def by_hand(objective, rows, solver=cp.HIGHS):
    options = {"mip_rel_gap": 1e-9, "mip_abs_gap": 0} if solver == cp.HIGHS else {}
    return pytest.approx(cp.Problem(objective, rows).solve(solver, **options), rel=3e-6)


@pytest.mark.parametrize("seed", range(6))
def test_parity_has_a_subgradient_with_those_contributions(seed):
    """Among the tails that attain the ES, an LP finds one that gives each asset its budget."""
    rng, returns = np.random.default_rng(seed), sample(seed) * 10.0 ** (seed - 3)
    budgets, p = rng.uniform(0.05, 1, 5), rng.dirichlet(np.ones(200)) if seed % 2 else None
    result = risk_parity(returns, 0.9, budgets=budgets, probabilities=p, check_prices=False)
    shares = budgets / budgets.sum()
    assert result.status == "optimal" and result.weights.sum() == pytest.approx(1)
    assert result.risk_contributions == pytest.approx(shares * result.risk, rel=1e-12)
    parts, caps = (
        -(returns * result.weights).T / result.risk,
        np.full(200, 0.005) if p is None else p,
    )
    slack = -np.ones((5, 1))
    found = linprog(
        np.append(np.zeros(200), 1),
        np.block([[parts, slack], [-parts, slack]]),
        np.append(shares, -shares),
        [np.append(np.ones(200), 0)],
        [1],
        [*((0, cap / 0.1) for cap in caps), (0, None)],
    )
    assert found.fun < 1e-6


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0.0, "g": "wang:1"},
        {"ordered_weights": gini},
        {"losses": "drawdown"},
        {"wasserstein": Wasserstein(0.001, 2, 2)},
    ],
)
def test_parity_minimises_risk_less_the_mean_logarithm(options):
    result, rng = risk_parity(R, **options), np.random.default_rng(0)

    def merit(w):
        fixed = optimize(R, bounds=(w, w), budget=None, **options)
        return np.log(fixed.risk) - np.log(w).mean()

    nearby = result.weights * np.exp(rng.normal(0, 0.01, (8, 5)))
    assert result.status == "optimal" and merit(result.weights) < min(map(merit, nearby))


def test_parity_checks_limits_and_refuses_what_has_no_meaning():
    some = risk_parity(FRAME, budgets={"A": 2, "B": 1, "C": 0, "D": 1, "E": 0}, max_assets=3)
    assert some.risk_contributions.tolist() == pytest.approx(
        some.risk * np.array([2, 1, 0, 1, 0]) / 4
    )
    with pytest.raises(ges.InfeasibleError, match=r"risk parity.*bounds"):
        risk_parity(R, bounds=(0, 0.21))
    with pytest.raises(ges.InputError, match="benchmark"):
        risk_parity(R, benchmark=R[:, 0])
    for riskless in (np.zeros(200), np.full(200, 1e-4), -R[:, 0]):
        with pytest.raises(ges.UnboundedError, match="zero or negative risk"):
            risk_parity(np.column_stack([R, riskless]))


def drawdown_rows(wealth):
    peak = cp.Variable(wealth.size, nonneg=True)
    return peak - wealth, [peak >= wealth, peak[1:] >= peak[:-1]]


@pytest.mark.parametrize("cost", [0, 2e-4])
def test_drawdown_as_objective_and_as_cap(cost):
    w, fee, benchmark = cp.Variable(5, nonneg=True), cp.Variable(), R.mean(axis=1) / 2
    depths, rows = drawdown_rows(cp.cumsum(R @ w - benchmark - fee))
    rows += [cp.sum(w) == 1, fee >= cost * cp.norm1(w - 0.2)]
    shared = {"benchmark": benchmark, "holdings": 0.2, "costs": cost}
    least = optimize(R, 0.9, losses="drawdown", **shared)
    assert least.risk == by_hand(cp.Minimize(cp.cvar(depths, 0.9)), rows)
    assert least.value == pytest.approx(least.risk)
    cap = RiskCap(1.2 * least.risk, 0.9, losses="drawdown")
    richest = optimize(R, objective="max_return", max_risk=cap, **shared)
    rows.append(cp.cvar(depths, 0.9) <= cap.limit)
    assert richest.value == by_hand(cp.Maximize(R.mean(axis=0) @ w - fee), rows)


def test_drawdown_with_a_distortion_and_its_refusals():
    result = optimize(FRAME, 0.5, "power:2", losses="drawdown")
    wealth = np.append(0, np.cumsum(R @ result.weights))
    depths = (np.maximum.accumulate(wealth) - wealth)[1:]
    assert result.risk == pytest.approx(definition(depths, 0.5, lambda u: u * u))
    for returns, more in ((FRAME[::-1], {}), (R, {"wasserstein": 0.01})):
        with pytest.raises(ges.InputError, match=r"ascend|one whole path"):
            optimize(returns, losses="drawdown", **more)


@pytest.mark.parametrize("lower", [0, -0.4])
def test_positions_against_every_choice_of_signs(lower):
    returns, sizes, best = sample(3, 60, 4) + np.array([0, 0, 0, -0.004]), [0.3, 0.25, 0.3, 0.2], []
    for signs in product((1, 0, -1)[: 3 if lower else 2], repeat=4):
        if np.count_nonzero(signs[:3]) <= 2:
            w = cp.Variable(4, bounds=[lower, 1])
            rows = [w[i] * s >= sizes[i] if s else w[i] == 0 for i, s in enumerate(signs)]
            aim = cp.Minimize(cp.cvar(-returns @ w, 0.8))
            best.append(cp.Problem(aim, [*rows, cp.sum(w) == 1]).solve(cp.HIGHS))
    groups = {"first": ([0, 1, 2], None, None, 2)}
    result = optimize(returns, 0.8, bounds=(lower, 1), min_position=sizes, groups=groups)
    assert result.status == "optimal" and result.risk == pytest.approx(min(best), rel=2e-6)


@pytest.mark.parametrize("seed", range(4))
def test_few_assets_against_every_choice(seed):
    """Large enough for the tree that leaves rows out."""
    returns, least = sample(seed, 800, 7), 0.3 * (seed % 2)
    result = optimize(returns, max_assets=3, min_position=least)
    choices = (list(at) for k in (1, 2, 3) for at in combinations(range(7), k))
    best = min(optimize(returns[:, at], bounds=(least, 1)).risk for at in choices)
    assert result.status == "optimal" and result.risk == pytest.approx(best, rel=2e-6)


def test_one_adversary_serves_the_whole_utility():
    w, ball = cp.Variable(5, nonneg=True), Wasserstein(0.002, order=2, norm=2)
    steepness = (0.9 + 0.1 * (1 + 0.5 / 0.1) ** 2) ** 0.5
    utility = R.mean(axis=0) @ w - 0.5 * cp.cvar(-R @ w, 0.9) - 0.002 * steepness * cp.norm(w)
    result = optimize(R, 0.9, objective="utility", risk_aversion=0.5, wasserstein=ball)
    assert result.value == by_hand(cp.Maximize(utility), [cp.sum(w) == 1], cp.CLARABEL)
    size = 0.002 * np.linalg.norm(result.weights)
    assert result.worst_return == pytest.approx(result.expected_return - size)
    assert result.risk == pytest.approx(definition(-R @ result.weights, 0.9) + size / 0.1**0.5)


def test_probabilities_that_may_double_halve_the_tail():
    result = optimize(R, 0.8, probability_bounds=(0, 2 / 200), min_return=-1)
    assert result.risk == pytest.approx(optimize(R, 0.9).risk, rel=2e-6)
    assert result.worst_return == pytest.approx(-definition(-R @ result.weights, 0.5))


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (1, {"losses": "drawdown"}),
        (2, {"wasserstein": 0.002}),
        (3, {"wasserstein": 0.002, "objective": "utility"}),
    ],
)
def test_reference_values(case, options):
    expected = reference("more_portfolios")[case]
    result = optimize(stock_returns().iloc[-expected["last_returns"] :], **options)
    assert result.status == "optimal" and abs(result.value) == pytest.approx(
        expected["value"], rel=2e-6
    )


def test_reference_parity():
    returns, x = stock_returns().to_numpy()[-1000:], cp.Variable(20)
    result = risk_parity(returns)
    assert result.risk == pytest.approx(reference("more_portfolios")[0]["risk"], rel=2e-5)
    # The objective is flat at its least, so another solver's weights are judged by their merit.
    cp.Problem(cp.Minimize(30 * cp.cvar(-returns @ x, 0.95) - cp.sum(cp.log(x)) / 20)).solve()
    ours, theirs = (
        np.log(definition(-returns @ w, 0.95)) - np.log(w).mean() for w in (result.weights, x.value)
    )
    assert ours <= theirs <= ours + 1e-6


def test_resampling_averages_separate_solves():
    means = pd.DataFrame(sample(9, 6) / 10, columns=list("EDCBA"))
    shared = {"objective": "utility", "risk_aversion": 0.1}
    result = resample(FRAME, 0.9, "power:2", draws=means, **shared)
    each = [
        optimize(FRAME, 0.9, "power:2", expected_returns=means.loc[i], **shared) for i in range(6)
    ]
    assert result.status == "optimal"
    assert result.weights.to_numpy() == pytest.approx(
        np.mean([p.weights for p in each], 0), abs=1e-3
    )
    lines = [
        ges.portfolio.frontier(FRAME, points=4, expected_returns=means.loc[i]) for i in range(6)
    ]
    whole = resample(FRAME, draws=means, points=4)
    assert whole.draws == pytest.approx(np.array([line.weights for line in lines]), abs=1e-5)
    assert whole.table["risk"][2] == pytest.approx(definition(-R @ whole.weights.loc[2], 0.95))


def test_bootstrap_draws_are_seeded_and_refusals_say_why():
    first, again, other = (resample(R, draws=8, seed=s, objective="max_ratio") for s in (1, 1, 2))
    assert first.weights.equals(again.weights) and not first.weights.equals(other.weights)
    with pytest.raises(ges.InputError, match="ignores the expected returns"):
        resample(R)
    with pytest.raises(ges.InputError, match="not convex"):
        resample(R, points=3, max_assets=2)


def test_fortitudos_published_frontier():
    returns = pd.read_csv(data_path("fortitudo/pnl_cash.csv")).to_numpy()
    hold = pd.read_csv(data_path("fortitudo/instruments0_cash.csv"))["hold"].to_numpy()
    means, published = (np.load(data_path(f"fortitudo/{name}0.npy")) for name in ("means", "res"))
    found = resample(returns, 0.9, draws=means - hold, points=9).weights
    assert pytest.approx(published, abs=2e-4) == found.to_numpy().T
