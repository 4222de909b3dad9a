"""One asset's quotes or several assets, where no heading tells."""

import warnings

import numpy as np
import pandas as pd
import pytest
from generated_files import DAYS, assert_moves, bars, read

from cvx_ges.io import read_returns

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("in_a_folder")]


ONE_ASSET = {
    "wide ranges": lambda q: q.assign(high=q["high"] + 0.5, low=q["low"] - 0.5),
    "closes above the high": lambda q: q.assign(
        high=q["high"].mask(np.arange(120) % 20 == 0, q[["open", "close"]].min(axis=1) - 0.01)
    ),
    "nine days": lambda q: q.iloc[:9],
}


@pytest.mark.parametrize("case", ONE_ASSET)
def test_one_assets_quotes_without_a_header(case):
    (table := ONE_ASSET[case](bars(1))).to_csv("t.csv", header=False)
    assert_moves(read_returns("t.csv"), [table["close"]])


def test_unrelated_assets_are_never_one_assets_quotes():
    for seed in range(30):
        steps = np.random.default_rng(seed).normal(0, 0.01, (DAYS.size, 6))
        table = pd.DataFrame(100 * np.exp(steps.cumsum(0) - steps[0]), DAYS).add_prefix("s")
        assert read(table.iloc[: (6, 9, 60)[seed % 3]]).shape[1] == 6


def read_with_doubts(table):
    """Without a header; the returns, and whether a warning named the flag that settles them."""
    table.to_csv("t.csv", header=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = read_returns("t.csv", kind="prices")
    return found, any("value_column=" in str(warning.message) for warning in caught)


def test_a_few_bars_are_read_rightly_or_with_a_warning():
    doubted = 0
    for seed in range(40):
        table = bars(seed, DAYS[: 5 + seed % 5])
        found, has_doubt = read_with_doubts(table)
        if has_doubt:
            doubted, found = doubted + 1, read_returns("t.csv", value_column="column5")
        assert_moves(found, [table["close"]])
    assert 0 < doubted < 20


@pytest.mark.parametrize("has_its_base", [True, False])
def test_a_few_rows_of_rebased_assets_stay_assets(has_its_base):
    for seed in range(30):
        steps = np.random.default_rng(seed).normal(0, 0.01, (12 + seed % 14, 3 + seed % 6))
        prices = 100 * np.exp(steps.cumsum(0) - has_its_base * steps[0])
        found, has_doubt = read_with_doubts(pd.DataFrame(prices, DAYS[: len(steps)]))
        assert found.shape[1] == steps.shape[1] and not (has_doubt and has_its_base)


def test_levels_that_keep_their_order_are_no_bar():
    levels = np.random.default_rng(0).normal([100, 103, 106], 1, (DAYS.size, 3))
    assert read_with_doubts(pd.DataFrame(levels, DAYS))[0].shape[1] == 3
