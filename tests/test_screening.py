"""A huge move gets one warning, and ordinary data get none."""

import warnings

import numpy as np
import pandas as pd
import pytest

import cvx_ges as ges
from cvx_ges._screening import huge_move

DAYS = pd.bdate_range("2020-01-01", periods=500)
NOISE = 0.01 * np.random.default_rng(0).standard_t(4, (DAYS.size, 4))


@pytest.mark.parametrize("move", [-0.99, -0.49, 0.98, 9])
def test_a_huge_move_is_named_with_its_date(move):
    returns = NOISE.copy()
    returns[:40, 3] = np.nan
    returns[300, 3] = move
    assert f"'D' moves by {move:+.1%} on {DAYS[300]:%Y-%m-%d}," in huge_move(returns, "ABCD", DAYS)


def test_percent_is_doubted_but_scenarios_and_money_are_not():
    assert "percent" in huge_move(100 * NOISE, None, DAYS)
    assert huge_move(100 * NOISE, None, range(500)) is None
    assert huge_move(1e5 * NOISE, None, DAYS) is None
    assert huge_move(NOISE, None, DAYS) is None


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
