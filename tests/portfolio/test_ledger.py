"""Backtests against a book of shares, and the things that must not change them."""

import json
from unittest import mock

import cvxpy as cp
import joblib
import numpy as np
import pandas as pd
import pytest

import cvx_ges as ges
from cvx_ges.cli import main
from cvx_ges.portfolio import Penalty, Uncertainty, _windows, optimize, walk_forward

TRAIN, TEST = 30, 7


def market(seed, days=90, assets="abcde"):
    """Returns in which one asset lists late and one is delisted."""
    rng = np.random.default_rng(seed)
    values = rng.standard_t(4, (days, len(assets))) * rng.uniform(0.005, 0.02, len(assets))
    values[: rng.integers(1, 40), 0] = values[rng.integers(35, days) :, 1] = np.nan
    return pd.DataFrame(values + 5e-4, pd.bdate_range("2022-01-03", periods=days), list(assets))


def by_shares(returns, weights, traded_on, drift, fee, last_return):
    """Wealth after each period. A delisted share is paid out in cash."""
    price, shares, cash, wealth = np.ones(returns.shape[1]), np.zeros(returns.shape[1]), 1.0, []
    is_over = returns.bfill().isna().to_numpy()
    for t, (date, row) in enumerate(returns.iloc[TRAIN:].iterrows(), TRAIN):
        aim = weights.loc[:date].iloc[-1].to_numpy() * ~is_over[t - 1]
        if not drift and wealth:  # the free restoring, to the weights that were in force
            restored = weights.loc[: returns.index[t - 1]].iloc[-1].to_numpy() * ~is_over[t - 1]
            shares, cash = restored * wealth[-1] / price, wealth[-1] * (1 - restored.sum())
        if date in traded_on:
            bought = aim * (cash + shares @ price) / price - shares
            shares, cash = shares + bought, cash - bought @ price - fee * np.abs(bought) @ price
        price = price * (1 + np.where(is_over[t], last_return, row.fillna(0)))
        cash, shares = cash + (shares * price) @ is_over[t], shares * ~is_over[t]
        price[is_over[t]] = 1.0
        wealth.append(cash + shares @ price)
    return wealth


@pytest.mark.parametrize("drift", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_wealth_is_that_of_a_book_of_shares(seed, drift):
    returns, on_failure = market(seed), ["hold", "equal", "cash"][seed % 3]
    returns.iloc[40] -= 0.2  # no window that sees this can meet the cap
    options = {"bounds": (-0.3, 0.8), "max_risk": 0.04, "costs": 0.003, "on_failure": on_failure}
    walk = walk_forward(
        returns, 0.9, train=TRAIN, test=TEST, drift=drift, delisting_return=-0.4, **options
    )
    is_optimal = walk.table["status"] == "optimal"
    assert is_optimal.any() and not is_optimal.all()
    dates = walk.table.index[is_optimal | (on_failure != "hold")]
    for own, traded_on in ((walk, dates), (walk.equal, walk.table.index)):
        expected = by_shares(returns, own.weights, traded_on, drift, 0.003, -0.4)
        assert (1 + own.returns).cumprod().tolist() == pytest.approx(expected, rel=1e-10)


OPTIONS = {
    "plain": {},
    "uncertainty": {"objective": "max_return", "uncertainty": Uncertainty(2e-3, 0.6, scaled=False)},
    "penalty": {"penalty": Penalty(0.02, 0.5, "power:2")},
    "trading": {"costs": 0.002, "max_turnover": 0.3, "drift": True, "on_failure": "hold"},
    "named": {
        "bounds": {"c": (0.1, 0.2)},
        "groups": {"g": (["a", "d"], 0.1, 0.5)},
        "on_failure": "cash",
    },
    "benchmark": {"benchmark": {"a": 0.5, "c": 0.5}, "bounds": (0, 0.45)},
    "parity": {"objective": "risk_parity", "expanding": True},
}


@pytest.mark.parametrize(("seed", "name"), list(enumerate(OPTIONS)))
def test_neither_the_future_nor_the_order_matters(seed, name):
    def walk(table):
        return walk_forward(table, 0.8, train=TRAIN, test=TEST, **OPTIONS[name])

    returns, cut, rng = market(seed, 72), 58, np.random.default_rng(seed)
    first, later = walk(returns), returns.copy()
    later.iloc[cut:] *= -3
    later.iloc[cut + 2 :, 4] = np.nan
    later = later.join(market(99, 72, "vwxyz").iloc[cut:, 2:])
    changed = walk(later)
    assert changed.weights.iloc[:5, :5].equals(first.weights.iloc[:5])
    assert changed.returns.iloc[: cut - TRAIN].tolist() == pytest.approx(
        first.returns.iloc[: cut - TRAIN].tolist(), abs=1e-15
    )
    shuffled = walk(returns.iloc[rng.permutation(72), rng.permutation(5)])
    assert shuffled.returns.tolist() == pytest.approx(first.returns.tolist(), abs=2e-5)


def test_options_by_position_are_for_all_the_assets():
    returns, ordered = market(0), np.linspace(0.1, 0.5, 5)
    returns.iloc[:35, 0] = np.nan
    walk = walk_forward(
        returns.iloc[:37],
        0.8,
        train=TRAIN,
        test=TEST,
        bounds=[(0, 1), (0.3, 1), (0, 1), (0, 1), (0, 1)],
        constraints=lambda w: w[4] == 0.25,
        penalty=Penalty(0.01, ordered_weights=ordered),
    )
    w, window = cp.Variable(5, nonneg=True), returns.iloc[:TRAIN].fillna(0).to_numpy()
    cost = cp.cvar(-window @ w, 0.8) + 0.01 * cp.dotsort(w, ordered)
    cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1, w[0] == 0, w[1] >= 0.3, w[4] == 0.25]).solve()
    assert walk.weights.iloc[0].tolist() == pytest.approx(w.value.tolist(), abs=1e-4)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_the_workers_do_not_matter(backend, monkeypatch):
    """Twins leave the optimum free, and the table is large enough for joblib to map it."""
    monkeypatch.setattr("cvx_ges.portfolio._windows._BATCH_CELLS", 5 * 60 * 40)  # two batches
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (3400, 40)))
    returns[1] = returns[0]
    options = {"train": 60, "test": 420, "check_prices": False}
    with joblib.parallel_config(backend=backend):
        spread = walk_forward(returns, 0.9, n_jobs=2, **options)
    assert spread.weights.equals(walk_forward(returns, 0.9, **options).weights)


@pytest.mark.parametrize(("options", "compiled"), [({}, 1), ({"max_assets": 2}, 2)])
def test_quick_windows_share_one_model_and_slow_ones_spread(options, compiled, monkeypatch):
    spy = mock.Mock(wraps=_windows.formulated)
    monkeypatch.setattr(_windows, "formulated", spy)
    returns = np.random.default_rng(0).normal(0, 0.01, (50, 3))
    assert len(walk_forward(returns, 0.8, train=20, test=5, **options).weights) == 6
    assert spy.call_count == compiled


def test_text_dates_are_put_in_order():
    returns = market(1).set_axis(pd.bdate_range("2021-11-01", periods=90))
    text = returns.set_axis(returns.index.strftime("%m/%d/%Y")).sort_index()
    given, expected = (walk_forward(t, 0.8, train=TRAIN, test=30).returns for t in (text, returns))
    assert given.tolist() == expected.tolist()


@pytest.mark.parametrize("kind", [np.asarray, pd.Series])
def test_a_benchmark_follows_its_rows_into_order(kind):
    returns = market(1).iloc[:, 2:]
    options = {"train": TRAIN, "test": 30, "bounds": (0, 0.5)}
    expected, given = (
        walk_forward(table, benchmark=kind(table["c"]), **options).returns
        for table in (returns, returns[::-1])
    )
    assert given.equals(expected)


def test_a_delisted_assets_cash_outlasts_a_failed_window():
    returns = pd.DataFrame(0.001 + 0.01 * np.random.default_rng(0).normal(size=(100, 3)))
    returns.iloc[25:, 2], returns.iloc[22] = np.nan, -0.3
    limits = {"bounds": (0, 0.6), "max_risk": 0.05, "max_turnover": 0.1, "on_failure": "hold"}
    walk = walk_forward(returns, 0.9, train=20, test=10, **limits)
    assert list(walk.table["status"]) == ["optimal", *["infeasible"] * 2, *["optimal"] * 5]


@pytest.mark.parametrize("drift", [False, True])
def test_a_book_that_is_wiped_out_has_no_further_returns(drift):
    returns = market(0).iloc[:50, 2:4]
    returns.iloc[35], returns.iloc[42] = [-0.6, 0], [-0.7, 0]
    with pytest.raises(ges.InputError, match=f"wiped out at {returns.index[35]}"):
        walk_forward(returns, train=TRAIN, test=10, drift=drift, bounds=([3, -2], [3, -2]))


def test_a_value_at_risk_cap_out_of_reach_is_infeasible():
    returns = market(0).iloc[:40, 2:]
    returns.iloc[::5] = -0.02 - returns.iloc[::5].abs()
    options = {"objective": "max_return", "measure": "value_at_risk", "max_risk": 0.01}
    with pytest.raises(ges.InfeasibleError, match="max_risk"):
        optimize(returns, 0.9, **options)
    walk = walk_forward(returns, 0.9, train=TRAIN, test=10, on_failure="cash", **options)
    assert list(walk.table["status"]) == ["infeasible"]


@pytest.fixture
def backtest(tmp_path, capsys):
    def run(table, flags):
        table.rename_axis("date").to_csv(tmp_path / "table.csv")
        code = main(["backtest", str(tmp_path / "table.csv"), "--json", *flags.split()])
        printed = capsys.readouterr()
        return printed.err if code else json.loads(printed.out)

    return run


@pytest.mark.parametrize("gap", ["one asset", "all rows", "before a delisting"])
def test_a_fall_across_a_gap_is_kept(gap, backtest):
    days = pd.bdate_range("2022-01-03", periods=81)
    prices = pd.DataFrame(100 + np.random.default_rng(0).normal(size=(81, 2)), days, ["a", "b"])
    prices.iloc[45:] /= 2
    if gap == "all rows":
        prices = prices.drop(days[40:60])
    else:
        prices.iloc[44:47, 0] = np.nan
    if gap == "before a delisting":
        prices.iloc[46:, 1] = np.nan
    truth = (prices.ffill().iloc[-1] / prices.iloc[30]).mean() - 1
    report = backtest(
        prices, "--kind prices --train 30 --test 60 --max-weight 0.5 --drift --skip-gaps"
    )
    assert report["rows"][0] == {
        "statistic": "total_return",
        "strategy": pytest.approx(truth),
        "equal_weights": pytest.approx(truth),
    }


def test_a_report_echoes_its_options(backtest):
    flags = "--kind returns --train 40 --test 25 --costs 0.002 --max-turnover 0.4 --max-weight 0.6"
    report = backtest(market(0), flags)
    echoed = {"costs": 0.002, "max_turnover": 0.4, "max_weight": 0.6, "drift": False}
    assert report | echoed == report and "no cost" not in " ".join(report["notes"])


@pytest.mark.parametrize("months", [240, 270])
def test_daily_defaults_on_monthly_data(months, backtest):
    returns = (
        market(0, months).iloc[:, 2:].set_axis(pd.date_range("2000", periods=months, freq="ME"))
    )
    said = backtest(returns, "--kind returns")
    assert "these are monthly" in (said if months < 250 else " ".join(said["notes"]))
    assert "monthly;" not in " ".join(backtest(returns, "--train 200 --test 12")["notes"])


@pytest.mark.parametrize(
    ("flags", "word"), [("--costs 0.1", "basis points"), ("--alpha 0.05", "alpha=0.95")]
)
def test_a_slip_is_a_note(flags, word, backtest):
    report = backtest(market(0), f"--kind returns --train 60 {flags}")
    assert word in " ".join(report["notes"]).replace("--alpha ", "alpha=")
