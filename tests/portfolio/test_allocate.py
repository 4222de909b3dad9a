"""Whole shares, against trying every combination."""

from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvx_ges as ges
from cvx_ges.portfolio import _allocate, allocate


def drawn(seed):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(3)) * rng.choice([1, 1, 1, 0, -0.4], 3)
    values = rng.choice([1.0, 1, 1, 0], 3) if seed % 3 == 0 else np.ones(3)
    weights /= max(values @ weights, 0.6)
    options = {"holdings": rng.integers(-1, 4, 3) * (seed % 2), "market_values": values}
    if seed % 4 < 2:
        options |= {"buy_costs": rng.uniform(0, 0.05, 3), "sell_costs": rng.uniform(0, 0.05, 3)}
    return (
        weights,
        rng.uniform(15, 60, 3),
        float(rng.uniform(170, 250)),
        rng.integers(1, 3, 3),
        options,
    )


@pytest.mark.parametrize("seed", range(60))
def test_against_brute_force(seed):
    weights, prices, cash, lots, options = drawn(seed)
    held, values = options["holdings"], options["market_values"]
    wealth = cash + (values * prices) @ held
    trades = np.array(list(product(range(-14, 19), repeat=3))) * lots
    found = allocate(weights, prices, cash, lots, **options)
    trades = np.vstack([trades, found.shares - held])
    bought = trades * prices
    fees = np.maximum(bought, 0) @ options.get("buy_costs", np.zeros(3))
    fees += np.maximum(-bought, 0) @ options.get("sell_costs", np.zeros(3))
    left, shares = cash - bought @ values - fees, held + trades
    distances = np.abs(shares * prices / wealth - weights).sum(axis=1)
    is_allowed = (left >= 0) & np.all((shares >= 0) | (weights < 0), axis=1)
    assert is_allowed[-1] and not np.any(trades[-1] % lots) and found.status == "optimal"
    assert found.distance == pytest.approx(distances[-1]) and found.cash == pytest.approx(left[-1])
    assert found.bound - 1e-12 <= distances[is_allowed].min() >= found.distance * (1 - 1e-6)
    assert found.trades["fee"].sum() == pytest.approx(fees[-1])


def many(count=60):
    rng = np.random.default_rng(1)
    prices = rng.lognormal(4, 1, count).round(2)
    values = (rng.integers(0, 9, count) + rng.uniform(0.4, 1, count)) * prices
    return values / values.sum(), prices, values.sum()


def test_against_a_milp_in_plain_cvxpy():
    weights, prices, cash = many(20)
    shares = cp.Variable(20, integer=True)
    distance = cp.norm1(cp.multiply(prices, shares) - cash * weights)
    best = cp.Problem(cp.Minimize(distance), [shares >= 0, prices @ shares <= cash])
    value = best.solve("HIGHS", mip_rel_gap=1e-8) / cash
    assert allocate(weights, prices, cash).distance == pytest.approx(value, rel=1e-6)


def test_a_search_that_is_cut_short_says_how_near_it_came(monkeypatch):
    best = allocate(*many())
    for found in (
        allocate(*many(), time_limit=1e-9),
        allocate(*many(), tol=1e-12, time_limit=1e-9),
    ):
        assert found.status == "user_limit" and found.cash >= 0
        assert found.bound <= best.distance < found.distance and found.gap > 0
    monkeypatch.setattr(_allocate, "_MOST_NODES", 1)
    assert allocate(*many(200)).bound <= allocate(*many(200), time_limit=60).distance


def test_labels_and_the_list_of_trades():
    prices = pd.Series({"idle": np.nan, "old": 20.0, "b": 50.0, "a": 10.0})
    found = allocate({"a": 0.5, "b": 0.5}, prices, 900, {"a": 10}, holdings={"old": 5, "b": 2})
    assert found.shares.to_dict() == {"idle": 0, "old": 0, "b": 11, "a": 50}
    assert found.trades.reset_index()[["asset", "action", "shares", "value"]].values.tolist() == [
        ["old", "sell", 5, 100],
        ["b", "buy", 9, 450],
        ["a", "buy", 50, 500],
    ]
    assert found.cash == 50


def test_cash_that_just_suffices_and_a_withdrawal():
    assert allocate([1], [0.1], 0.3).shares.tolist() == [3]
    assert allocate([1], [100], 299.9999999).shares.tolist() == [2]
    assert allocate([0.5, 0.5], [10, 10], -45, holdings=[10, 0]).shares.sum() == 5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([60, 40], [1, 2], 100), "add up to 100"),
        (([0.5, 0.5], [1, 0], 100), r"positive, and those of \[1\]"),
        (([0.5, 0.5], [[1, 2], [1, 2]], 100), "take the last row"),
        (({"c": 1}, {"a": 1}, 100), "unknown assets"),
        (([0.5, 0.5], [1, 2], 0), "worth 0"),
        (([0.5, 0.5], [1, 2], 100, 0), "lots must be positive"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(ges.InputError, match=words):
        allocate(*arguments)


def test_fees_that_no_sale_can_cover():
    with pytest.raises(ges.InfeasibleError, match="no sale raises"):
        allocate([1], [10], -95, holdings=[10], costs=0.1)
