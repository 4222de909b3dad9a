"""The check of a table of returns must find each slip, and say nothing of ordinary data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import data_path

import cvx_ges as ges
from cvx_ges._screening import doubts

DAYS = pd.bdate_range("2020-01-01", periods=500)


def noise(seed=0, width=8, freedom=4):
    return 0.01 * np.random.default_rng(seed).standard_t(freedom, (DAYS.size, width))


def said(returns):
    return doubts(returns, [f"A{j}" for j in range(returns.shape[1])], DAYS)


@pytest.mark.parametrize(
    ("ratio", "words"),
    [
        *[(1.5, "3-for-2"), (2, "2-for-1"), (7, "7-for-1"), (1000, "1,000-for-1")],
        *[(0.5, "1-for-2"), (0.25, "1-for-4"), (0.1, "1-for-10")],
    ],
)
def test_a_split_is_named_with_its_date(ratio, words):
    returns = noise()
    returns[:40, 3], returns[300, 3] = np.nan, 1.0001 / ratio - 1
    (sentence,) = said(returns)
    assert all(part in sentence for part in ("'A3'", f"on {DAYS[300]:%Y-%m-%d},", words))
    assert "column 3" in doubts(returns, None, None)[0]


@pytest.mark.parametrize("move", [-0.42, -0.58, 1.4])
def test_a_jump_far_from_any_ratio_is_no_split(move):
    returns = noise()
    returns[300, 3] = move
    assert said(returns) == []


@pytest.mark.parametrize("width", [8, 300, 1000])
def test_near_copies(width):
    returns = noise(width=width)
    returns[:, 6] = returns[:, 2].round(6)
    assert said(returns) == ["'A2' and 'A6' have nearly the same returns"]


@pytest.mark.parametrize("codes", [(-1, 1), (0, 1), (1, 2, 3)])
def test_a_label(codes):
    returns = noise()
    returns[:, 1] = np.resize(np.repeat(codes, 30), DAYS.size)
    (sentence,) = said(returns)
    assert "'A1' takes only the values" in sentence


@pytest.mark.parametrize("columns", [slice(None), 4])
def test_percent_on_dates(columns):
    returns = noise()
    returns[:, columns] *= 100
    (sentence,) = said(returns)
    assert "percent" in sentence
    assert doubts(returns, None, None) == []


def test_ordinary_data_raise_no_doubt():
    rng = np.random.default_rng(0)
    defaults = rng.random((DAYS.size, 8)) < 0.004
    tables = [noise(seed, 20, freedom) for seed in range(20) for freedom in (3, 4)]
    tables += [
        np.column_stack([noise(), np.full((DAYS.size, 2), 1e-4), np.zeros((DAYS.size, 2))]),
        np.zeros((DAYS.size, 3)),
        np.full((DAYS.size, 3), np.nan),
        np.where(defaults, -0.5, 0.002),
        np.column_stack([noise(), np.where(defaults, -0.5, 0.002), -1.0 * defaults]),
        1.0 * defaults,
        1e5 * noise(),
        noise().round(2),
        noise(width=1) + 0.3 * noise(1),
    ]
    assert [said(table) for table in tables] == [[]] * len(tables)


@pytest.mark.parametrize("name", ["sp500_prices.csv", "btc_usd_daily.csv"])
def test_real_prices_raise_no_doubt(name):
    prices = pd.read_csv(data_path(name), index_col=0, parse_dates=True)
    returns = prices.pct_change().iloc[1:]
    for start in range(0, len(returns), 250):
        for part in (returns.iloc[start:], returns.iloc[start : start + 250]):
            assert doubts(part.to_numpy(), part.columns, part.index) == []


@pytest.mark.parametrize(
    "call",
    [
        lambda table, **own: ges.portfolio.optimize(table, 0.9, **own),
        lambda table, **own: ges.portfolio.walk_forward(table, 0.9, train=150, test=25, **own),
        lambda table, **own: ges.portfolio.Optimizer(0.9, options=own).fit(table),
    ],
)
def test_a_table_from_python_is_screened_once(call):
    days = pd.bdate_range("2020-01-01", periods=200)
    table = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (200, 3)), days, list("ABC"))
    table.iloc[120, 1] = -0.75
    with pytest.warns(ges.GESWarning, match="'B' moves by -75.0% on 2020-06-17") as said:
        call(table)
    assert len(said) == 1
    with warnings.catch_warnings(action="error"):
        call(table, check_prices=False)
