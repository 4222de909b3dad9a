"""Backtests by the calendar, and with a desk's options, against fits by hand."""

import numpy as np
import pandas as pd
import pytest

import cvx_ges as ges
from cvx_ges.portfolio import RiskCap, optimize, walk_forward
from cvx_ges.portfolio._calendar import schedule

DAYS = pd.bdate_range("2020-01-02", "2022-08-17").drop(pd.to_datetime(["2021-05-31", "2021-12-31"]))
RETURNS = pd.DataFrame(
    np.random.default_rng(0).standard_t(4, (DAYS.size, 3)) * [0.004, 0.008, 0.012] + 3e-4,
    DAYS,
    list("abc"),
)


@pytest.mark.parametrize(
    ("test", "unit"), [("ME", "M"), ("QE", "Q"), ("YE", "Y"), ("quarterly", "Q"), ("MS", "M")]
)
def test_each_window_is_the_year_up_to_a_last_trading_day(test, unit):
    walk = walk_forward(RETURNS, 0.9, train="1YS", test=test)
    periods = [own for key, own in RETURNS.groupby(DAYS.to_period(unit)) if key.year > 2020]
    assert walk.weights.index.tolist() == [own.index[0] for own in periods]
    for own, weights in list(zip(periods, walk.weights.to_numpy(), strict=True))[::5]:
        begins = own.index[0].replace(day=1)
        past = RETURNS[(begins.replace(year=begins.year - 1) <= DAYS) & (begins > DAYS)]
        assert weights == pytest.approx(optimize(past, 0.9).weights, abs=1e-5)
        assert walk.returns[own.index].to_numpy() == pytest.approx(own @ weights)


@pytest.mark.parametrize("train", ["12ME", "4QS", "1Y", "12 months", pd.DateOffset(years=1)])
def test_spellings_of_a_span(train):
    assert np.array_equal(schedule(DAYS, train, "ME")[:2], schedule(DAYS, "1YS", "ME")[:2])


def test_counts_and_spans_can_be_mixed():
    by_rows = schedule(DAYS, 30, "QE")
    assert DAYS[by_rows.starts[0]] == pd.Timestamp("2020-04-01")
    assert np.all(by_rows.starts - by_rows.firsts == 30) and by_rows.held == pytest.approx(
        65, abs=1.5
    )
    by_span = schedule(DAYS, pd.Timedelta(days=28), 10)
    assert np.all(np.diff(by_span.starts) == 10) and set((by_span.starts - by_span.firsts)[1:]) == {
        19,
        20,
    }


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2015-01-31", periods=60, freq="ME"),
        pd.date_range("2015-01-01", periods=60, freq="MS", tz="Asia/Tokyo"),
        pd.period_range("2015-01", periods=60, freq="M"),
    ],
)
def test_monthly_rows(index):
    when = schedule(index, "3YS", "QE")
    assert when.starts.tolist() == list(range(36, 60, 3)) and np.all(
        when.starts - when.firsts == 36
    )


def test_hours_of_the_last_day_belong_to_its_month():
    hours = pd.date_range("2024-01-20", "2024-02-03", freq="6h")
    assert hours[schedule(hours, "7D", "ME").starts].tolist() == [pd.Timestamp("2024-02-01")]


def test_later_rows_and_workers_change_nothing():
    options = {"train": "6ME", "test": "QE", "buy_costs": 0.002, "drift": True}
    whole, part = (walk_forward(RETURNS[:end], 0.9, **options) for end in (None, 400))
    assert whole.returns[: len(part.returns)].equals(part.returns)


@pytest.mark.parametrize(
    ("data", "train", "test", "words"),
    [
        (RETURNS.to_numpy(), 50, "ME", "need dates"),
        (RETURNS, "5Y", "ME", "none of the 683 rows.*2020-01-02 to 2022-08-17"),
        (RETURNS, 50, "fortnight", "a period such as"),
        (RETURNS, "1D", "ME", "has no rows"),
    ],
)
def test_refusals(data, train, test, words):
    with pytest.raises(ges.InputError, match=words):
        walk_forward(data, train=train, test=test)


def test_a_book_of_cash_assets_and_a_future_pays_each_side_its_fee():
    buy, sell, values = np.array([1, 2, 0.5]) / 1e3, np.array([3, 0, 1]) / 1e3, np.array([1, 1, 0])
    options = {"buy_costs": buy, "sell_costs": sell, "market_values": values, "bounds": (-0.5, 1)}
    walk = walk_forward(RETURNS[:300], 0.8, train=60, test="ME", drift=True, **options)
    assert (
        walk.weights.to_numpy() @ values == pytest.approx(1) and walk.equal.weights["c"].max() == 0
    )
    cash, positions, wealth = 1.0, np.zeros(3), [1.0]
    for day, moves in RETURNS.loc[walk.returns.index].iterrows():
        if day in walk.weights.index:
            trades = wealth[-1] * walk.weights.loc[day].to_numpy() - positions
            cash -= values @ trades + buy @ trades.clip(0) - sell @ trades.clip(None, 0)
            positions += trades
        cash += (1 - values) @ (positions * moves)  # a future is settled each day
        positions *= 1 + moves.to_numpy()
        wealth.append(cash + values @ positions)
    assert (1 + walk.returns).cumprod().to_numpy() == pytest.approx(wealth[1:])


BOOK, BETA = {"a": 0.3, "b": 0.3, "c": 0.4}, pd.Series({"c": 1.5, "b": 1.0, "a": 0.4})


@pytest.mark.parametrize("objective", ["max_return", "max_ratio"])
def test_each_window_caps_its_own_volatility(objective):
    data, options = (
        RETURNS[:260].add([0, 1e-3, 4e-3]),
        {"objective": objective, "max_volatility": 0.007},
    )
    walk = walk_forward(data, 0.9, train=100, test=40, **options)
    for k, weights in enumerate(walk.weights.to_numpy()):
        assert weights == pytest.approx(
            optimize(data[40 * k :][:100], 0.9, **options).weights, abs=2e-3
        )


@pytest.mark.parametrize("is_book", [True, False])
def test_tracking_error_and_active_beta_count_an_asset_that_cannot_be_bought_yet(is_book):
    listed = RETURNS[:260].assign(a=RETURNS["a"][50:260])
    series = listed.fillna(0) @ pd.Series(BOOK)
    cap = RiskCap(0.004, measure="volatility", benchmark=BOOK if is_book else series)
    options = {"max_risk": cap, "exposures": {"beta": (BETA, None, 0.15, BOOK)}}
    walk = walk_forward(listed, 0.9, train=100, test=80, objective="max_return", **options)
    assert walk.weights["a"].iloc[0] == 0 and walk.table["status"].eq("optimal").all()
    for k, (_, weights) in enumerate(walk.weights.iterrows()):
        error = np.std((listed.fillna(0) @ weights - series)[80 * k :][:100]) / 0.004
        beta = BETA @ (weights - pd.Series(BOOK)) / 0.15
        assert max(error, beta) == pytest.approx(1, abs=1e-5)


def rebalancings(index, train, test):
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (len(index), 2)), index)
    return ges.portfolio.walk_forward(returns, train=train, test=test).weights.index


TWO_YEARS = pd.bdate_range("2021-01-04", periods=420)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_times_of_any_resolution(unit):
    hours = pd.date_range("2021-01-04", periods=200, freq="h").as_unit(unit)
    assert list(rebalancings(hours, "4D", 48)) == list(hours[96::48])


@pytest.mark.parametrize(
    ("train", "same"),
    [
        (np.timedelta64(180, "D"), "180D"),
        ("2BQE", "6MS"),
        (pd.DateOffset(months=6), "6MS"),
        *([("1HYS", "6MS")] if hasattr(pd.offsets, "HalfYearBegin") else []),
    ],
)
def test_spellings_of_one_span(train, same):
    assert list(rebalancings(TWO_YEARS, train, "QE")) == list(rebalancings(TWO_YEARS, same, "QE"))


def test_the_hour_of_a_daily_close_changes_nothing():
    found = rebalancings(TWO_YEARS + pd.Timedelta(hours=16), "1YS", "QE")
    assert list(found.strftime("%F")) == ["2022-01-03", "2022-04-01", "2022-07-01"]
