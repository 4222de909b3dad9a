"""Columns that record a change, a dividend or a split beside the close."""

import numpy as np
import pandas as pd
import pytest
from generated_files import (
    NAMES,
    OHLC,
    assert_moves,
    bars,
    long,
    read,
)

import cvx_ges as ges
from cvx_ges.io import read_returns

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("in_a_folder")]


def recorded(quotes, ratio, at, record):
    """The quotes as they traded round a split, and one vendor's record of it."""
    true, factor = quotes["close"].pct_change(), np.where(np.arange(len(quotes)) < at, 1.0, ratio)
    raw = quotes.assign(**quotes[OHLC].div(factor, axis=0).round(4))
    before = (raw["close"] / (1 + true)).round(4)
    records = {
        "pre_close": before,
        "change": (raw["close"] - before).round(4),
        "pct_chg": (100 * true).round(4),
        "Change %": true.map("{:.4%}".format, na_action="ignore"),
        "return": (100 * true).round(4),
        "adj_factor": factor,
        "cfacpr": ratio / factor,
        "Stock Splits": ratio * (np.arange(len(quotes)) == at) * (ratio != 1),
        "split_coefficient": np.where(np.arange(len(quotes)) == at, ratio, 1),
        "Adj Close": quotes["close"] / ratio,
    }
    return raw.assign(**{record: records[record]})


RECORDS = ["pre_close", "change", "pct_chg", "Change %", "return"]
RECORDS += ["adj_factor", "cfacpr", "Stock Splits", "split_coefficient"]


def saved(tables, layout):
    """The paths of files that hold these assets' quotes."""
    named = dict(zip(NAMES, tables, strict=True))
    by_ticker = pd.concat([table.add_prefix(f"{name}|") for name, table in named.items()], axis=1)
    files = {"files": named, "long": {"t": long(tables)}, "by ticker": {"t": by_ticker}}[layout]
    for name, table in files.items():
        table.to_csv(f"{name}.csv", index=layout != "long")
    return [f"{name}.csv" for name in files]


@pytest.mark.parametrize("layout", ["files", "long", "by ticker"])
@pytest.mark.parametrize("record", RECORDS)
def test_a_record_that_contradicts_the_close_is_refused(record, layout):
    clean = [bars(seed) for seed in range(3)]
    closes = [quotes["close"] for quotes in clean]
    tables = [recorded(quotes, 1, 50, record) for quotes in clean]
    assert_moves(read_returns(*saved(tables, layout)), closes)

    tables[1] = recorded(clean[1], 1.25, 50, record)
    paths = saved(tables, layout)
    cause = f"'BBB' on 2023-03-13, '{record}'.*value_column=\"close\""
    with pytest.raises(ges.InputError, match=cause):
        read_returns(*paths)
    assert_moves(read_returns(*paths, value_column="close"), [t["close"] for t in tables])
    assert_moves(read_returns(*paths, exclude="BBB"), closes[::2])


def test_an_adjusted_close_needs_no_record():
    table = recorded(bars(0), 2, 50, "Adj Close").assign(Dividends=np.arange(120) % 60 == 0)
    assert_moves(read(table.astype(float)), [bars(0)["close"]])


def test_a_stated_kind_chooses_the_column_of_that_kind():
    found = read(recorded(bars(0), 2, 50, "return"), kind="percent")
    assert_moves(found, [bars(0)["close"]], 1e-5)


def test_only_yfinances_close_is_known_to_hold_its_dividends():
    adjusted = bars(0).assign(Dividends=5.0 * (np.arange(120) == 50))
    with pytest.raises(ges.InputError, match="2023-03-13, 'Dividends'"):
        read(adjusted)
    yfinance = adjusted.assign(**{"Stock Splits": 4.0 * (np.arange(120) == 80)})
    assert_moves(read(yfinance), [adjusted["close"]])
    with pytest.raises(ges.InputError, match="'Dividends'"):
        read(yfinance.assign(close=yfinance["close"] - yfinance["Dividends"].cumsum()))


def test_a_split_that_is_not_recorded_gets_one_warning():
    table = recorded(bars(1), 2, 60, "change").drop(columns="change")
    with pytest.warns(ges.GESWarning, match="2023-03-27") as said:
        assert_moves(read(table), [table["close"]])
    assert len(said) == 1
