"""A file's own record of its returns, and the check of the result."""

import re

import numpy as np
import pandas as pd
import pytest
from generated_files import (
    DAYS,
    MONTHS,
    NAMES,
    OHLC,
    assert_moves,
    bars,
    long,
    monthly,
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
        "edellinen": before,
        "change": (raw["close"] - before).round(4),
        "pct_chg": (100 * true).round(4),
        "Change %": true.map("{:.4%}".format, na_action="ignore"),
        "muutos": true.round(6),
        "logmove": np.log1p(true).round(6),
        "return": (100 * true).round(4),
        "adj_factor": factor,
        "cfacpr": ratio / factor,
        "Stock Splits": ratio * (np.arange(len(quotes)) == at),
        "split_coefficient": np.where(np.arange(len(quotes)) == at, ratio, 1),
        "Adj Close": quotes["close"] / ratio,
        "close_qfq": quotes["close"] / ratio,
    }
    return raw.assign(**{record: records[record]})


RECORDS = ["pre_close", "edellinen", "change", "pct_chg", "Change %", "muutos", "logmove", "return"]
RECORDS += ["adj_factor", "cfacpr", "Stock Splits", "split_coefficient", "Adj Close", "close_qfq"]


@pytest.mark.parametrize("layout", ["files", "long", "by ticker"])
@pytest.mark.parametrize("record", RECORDS)
def test_neither_a_recorded_split_nor_the_order_matters(record, layout):
    rng = np.random.default_rng([RECORDS.index(record), len(layout)])
    clean = [bars(seed) for seed in rng.integers(1000, size=3)]
    ratios = rng.choice([1.5, 2, 3, 10, 0.2], 3)
    tables = [
        recorded(quotes, ratio, rng.integers(1, DAYS.size), record)
        for quotes, ratio in zip(clean, ratios, strict=True)
    ]
    files = {
        "files": {n: table.reset_index() for n, table in zip(NAMES, tables, strict=True)},
        "long": {"t": long(tables)},
        "by ticker": {
            "t": pd.concat(
                [t.add_prefix(f"{n}|") for n, t in zip(NAMES, tables, strict=True)], axis=1
            ).reset_index()
        },
    }[layout]
    for name, table in files.items():
        rows, columns = map(rng.permutation, table.shape)
        table.iloc[rows, columns].to_csv(f"{name}.csv", index=False)
    found = read_returns(*(f"{name}.csv" for name in files))
    assert_moves(found[NAMES], [quotes["close"] for quotes in clean], 5e-5)


def test_a_dividend_in_the_previous_close_counts_and_is_noted():
    table = recorded(bars(0), 1.02, 50, "pre_close")
    assert_moves(found := read(table), [bars(0)["close"]], 1e-5)
    assert re.search("'pre_close' parts.*2023-03-13", " ".join(found.attrs["notes"]))


@pytest.mark.parametrize("stated", [{"value_column": "close"}, {"columns": "close"}])
def test_a_stated_column_is_taken_as_it_is_with_a_warning(stated):
    table = recorded(bars(0), 1.25, 50, "pct_chg")
    with pytest.warns(ges.GESWarning, match="'pct_chg' parts.*2023-03-13"):
        assert_moves(read(table, **stated), [table["close"]])


@pytest.mark.parametrize(("record", "kind"), [("return", "prices"), ("pct_chg", "percent")])
def test_a_stated_kind_chooses_the_column_of_that_kind(record, kind):
    found = read(recorded(bars(0), 2, 50, record), kind=kind)
    assert_moves(found, [bars(0)["close"]], 1e-5)
    assert found.attrs["kind"] == kind


def test_the_move_of_an_absent_row_is_not_lost():
    table = recorded(bars(0), 1, 0, "pct_chg").drop(DAYS[51])
    with pytest.warns(ges.GESWarning, match="2023-03-15"):
        assert_moves(read(table), [table["close"]])


def test_a_change_that_missed_the_split_does_not_spoil_adjusted_prices():
    table = bars(0).assign(change=100 * recorded(bars(0), 2, 50, "change")["close"].pct_change())
    with pytest.warns(ges.GESWarning, match="2023-03-13"):
        assert_moves(read(table), [table["close"]])


@pytest.mark.parametrize("headings", [OHLC, list("abcd")])
def test_an_open_is_no_previous_close(headings):
    """A currency opens where it closed, but for Mondays; and its change is from the open."""
    table = bars(0)[OHLC]
    table["open"] = table["open"].where(DAYS.day_of_week == 0, table["close"].shift())
    table = table.assign(high=table.max(axis=1), low=table.min(axis=1))
    change = 100 * (table["close"] / table["open"] - 1)
    assert_moves(read(table.set_axis(headings, axis=1).assign(e=change)), [table["close"]])


def test_a_split_that_is_not_recorded_gets_a_warning():
    table = recorded(bars(1), 1000, 60, "change").drop(columns="change")
    with pytest.warns(ges.GESWarning, match="2023-03-27.*1,000-for-1 split.*value_column"):
        assert_moves(read(table), [table["close"]])


def test_copies_and_percent_get_a_warning():
    returns = pd.DataFrame({name: monthly(j) for j, name in enumerate(NAMES)}, MONTHS)
    with pytest.warns(ges.GESWarning, match="'AAA' and 'DDD'.*exclude="):
        read(returns.assign(DDD=returns["AAA"].round(4)))
    with pytest.warns(ges.GESWarning, match='kind="percent"'):
        read(100 * returns, kind="returns")


def test_returns_that_do_not_match_the_prices_get_a_warning():
    with pytest.warns(ges.GESWarning, match="'Return' does not match"):
        read(bars(0).assign(Return=bars(0)["close"].pct_change().shift(-1)))
