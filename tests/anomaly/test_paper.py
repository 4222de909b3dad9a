"""The paper's results on Bitcoin and the VIX."""

import pandas as pd
import pytest
from support import data_path, reference

import cvx_ges as ges


def prices(name):
    return pd.read_csv(data_path(name), index_col=0, parse_dates=True)


def flagged(result):
    return list(result.index[result.flag].strftime("%Y-%m-%d"))


def test_bitcoin():
    returns = prices("btc_usd_daily.csv")["close"].pct_change().iloc[1:]
    with pytest.warns(ges.GESWarning, match="rolling maximum"):
        square = ges.anomaly.detect(returns, 0.95, "power:2")
    results = {
        "ges_linear": ges.anomaly.detect(returns, 0.95).loc["2020":],
        "ges_square": square.loc["2020":],
        "modified_z": ges.anomaly.modified_z(returns).loc["2020":],
    }
    for name, result in results.items():
        assert flagged(result) == reference("bitcoin_flags_2020_2024")[name]
    table = ges.anomaly.overlap(results)
    assert table.to_numpy().tolist() == [[69, 58, 56], [58, 58, 51], [56, 51, 110]]
    assert round(ges.anomaly.overlap(results, percent=True).iloc[1, 0], 2) == 84.06


def test_vix():
    result = ges.anomaly.detect(prices("vix_daily.csv")["high"], 0.95, "power:2", lookback=252)
    dates = flagged(result.loc["2018":])
    assert len(dates) == 32
    assert set(dates) >= {
        *("2018-02-02", "2020-02-24", "2021-12-03", "2022-01-24", "2022-02-24"),
        *("2022-03-07", "2022-03-08", "2024-08-02", "2024-08-05", "2024-08-06"),
    }
