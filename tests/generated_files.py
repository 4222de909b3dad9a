"""Generated quotes and tables for the tests of reading, and how to compare what is read."""

import numpy as np
import pandas as pd

from cvx_ges.io import read_returns

DAYS = pd.bdate_range("2023-01-02", periods=120, name="Date")
HOURS = pd.DatetimeIndex([d + pd.Timedelta(hours=h) for d in DAYS[:12] for h in range(9, 17)])
MONTHS = pd.date_range("2015-01-31", periods=96, freq="ME", name="Date")
OHLC, NAMES = ["open", "high", "low", "close"], ["AAA", "BBB", "CCC"]


def bars(seed, index=DAYS, level=50):
    """Quotes from a random walk of 40 steps a row, the first of them overnight."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(2e-5, 0.0016, (len(index), 40)) * np.append(3, np.ones(39))
    path = level * np.exp(steps.cumsum().reshape(-1, 40))
    quotes = np.transpose([path[:, 0], path.max(1), path.min(1), path[:, -1]]).round(3)
    return pd.DataFrame(quotes, index, OHLC).assign(volume=rng.integers(10**5, 10**6, len(index)))


def monthly(seed):
    return np.random.default_rng(seed).normal(0.008, 0.06, MONTHS.size).round(6)


def long(tables, names=NAMES, key="symbol"):
    return pd.concat(tables, keys=names, names=[key]).reset_index()


def read(table, **options):
    table.to_csv("t.csv", index=table.index.name is not None)
    return read_returns("t.csv", **options)


def assert_moves(found, prices, error=1e-9):
    assert_returns(found, [price.pct_change().iloc[1:] for price in prices], error)


def assert_returns(found, expected, error=1e-9):
    expected = np.column_stack(expected)
    np.testing.assert_allclose(found.to_numpy()[-len(expected) :], expected, rtol=0, atol=error)
