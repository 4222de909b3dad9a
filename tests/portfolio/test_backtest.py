"""Backtests, against accounts kept in money, one period at a time."""

import numpy as np
import pandas as pd
import pytest
from support import definition

import cvx_ges as ges
from cvx_ges.portfolio import optimize, walk_forward

RNG = np.random.default_rng(0)
RETURNS = pd.DataFrame(
    RNG.standard_t(4, (160, 4)) * [0.01, 0.02, 0.008, 0.005] + 5e-4,
    pd.bdate_range("2020-01-01", periods=160),
    ["old", "wild", "new", "gone"],
)
LISTED = RETURNS.copy()
LISTED.iloc[:45, 2] = LISTED.iloc[107:, 3] = np.nan


def test_assets_list_late_and_are_delisted():
    walk = walk_forward(LISTED, 0.8, train=40, test=20, delisting_return=-0.3, bounds=(0.05, 1))
    for start, weights in zip(range(40, 160, 20), walk.weights.to_numpy(), strict=True):
        window = LISTED.iloc[start - 40 : start].dropna(axis=1)
        expected = optimize(window, 0.8, bounds=(0.05, 1)).weights
        assert weights == pytest.approx(expected.reindex(LISTED.columns, fill_value=0), abs=1e-6)
    earned = LISTED.iloc[107].fillna(-0.3) @ walk.weights.iloc[3]
    assert walk.returns.iloc[67] == pytest.approx(earned) and walk.weights.iloc[3]["gone"] > 0.3
    assert walk.equal.weights.iloc[0].tolist() == pytest.approx([1 / 3, 1 / 3, 0, 1 / 3])


@pytest.mark.parametrize("end", [70, 100, 107, 110])
@pytest.mark.parametrize("expanding", [False, True])
def test_the_future_changes_nothing(end, expanding):
    options = {"train": 40, "test": 10, "drift": True, "costs": 0.002, "expanding": expanding}
    whole, part = (walk_forward(table, 0.8, **options) for table in (LISTED, LISTED.iloc[:end]))
    assert part.returns.to_numpy() == pytest.approx(whole.returns.iloc[: end - 40].to_numpy())


def test_drift_costs_and_turnover_in_money():
    walk = walk_forward(LISTED, 0.8, train=40, test=20, drift=True, costs=0.01, max_turnover=0.1)
    positions, cash, wealth, turnover = np.zeros(4), 1.0, [], []
    for date, row in LISTED.iloc[40:].iterrows():
        if date in walk.weights.index:
            total = cash + positions.sum()
            trades = total * walk.weights.loc[date].to_numpy() - positions
            turnover.append(np.abs(trades).sum() / total)
            positions, cash = positions + trades, cash - trades.sum() - 0.01 * np.abs(trades).sum()
        cash += positions[row.isna()].sum()
        positions = positions * (1 + row.fillna(-1).to_numpy())
        wealth.append(cash + positions.sum())
    assert (1 + walk.returns).cumprod().tolist() == pytest.approx(wealth)
    assert walk.table["turnover"].tolist() == pytest.approx(turnover)
    assert turnover[0] == pytest.approx(1) and max(turnover[1:4]) <= 0.1 + 1e-8 < turnover[4]
    own, peaks = walk.summary.loc["strategy"], np.maximum.accumulate([1, *wealth])[1:]
    assert own["total_return"] == pytest.approx(wealth[-1] - 1)
    assert own["max_drawdown"] == pytest.approx((1 - wealth / peaks).max())
    assert own["es"] == pytest.approx(definition(-walk.returns, 0.95))
    assert own["annual_volatility"] == pytest.approx(walk.returns.std() * 261**0.5, rel=0.02)


@pytest.mark.parametrize("choice", ["hold", "equal", "cash"])
def test_a_window_without_an_optimum(choice):
    returns = RETURNS + np.where(np.arange(160) // 40 == 1, -0.03, 0.01)[:, None]
    options = {"train": 40, "test": 40, "min_return": 0}
    with pytest.raises(ges.InfeasibleError, match="on_failure"):
        walk_forward(returns, **options)
    walk = walk_forward(returns, on_failure=choice, **options)
    assert walk.table["status"].tolist() == ["optimal", "infeasible", "optimal"]
    instead = {"hold": walk.weights.iloc[0], "equal": [0.25] * 4, "cash": [0] * 4}[choice]
    assert walk.weights.iloc[1].tolist() == list(instead)


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "risk_parity"},
        {"losses": "drawdown"},
        {"wasserstein": 0.001},
        {"probability_bounds": (0.01, 0.05)},
        {"objective": "max_return", "dominates": RETURNS.mean(axis=1) - 0.002},
    ],
)
def test_each_window_is_the_model_of_its_own_rows(options):
    walk = walk_forward(RETURNS, 0.8, train=40, test=40, **options)
    own = {k: v.iloc[80:120] if isinstance(v, pd.Series) else v for k, v in options.items()}
    expected = optimize(RETURNS.iloc[80:120], 0.8, **own)
    assert walk.table["risk"].iloc[2] == pytest.approx(expected.risk, rel=1e-5)


def test_gaps_prices_and_ruin_are_refused():
    gap = LISTED.copy()
    gap.iloc[70, 0] = np.nan
    prices = LISTED.assign(new=100 + LISTED["new"].cumsum())
    for table, message in ((gap, "NaN"), (prices, "looks like prices")):
        with pytest.raises(ges.InputError, match=message):
            walk_forward(table, train=40, test=20)
    with pytest.raises(ges.InputError, match="wiped out"):
        walk_forward(RETURNS, train=40, test=20, drift=True, budget=200, bounds=(0, None))
