"""Vendors' layouts and codes, with generated numbers."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from generated_files import (
    DAYS,
    MONTHS,
    NAMES,
    OHLC,
    assert_moves,
    assert_returns,
    bars,
    long,
    monthly,
    read,
)

import cvx_ges as ges
from cvx_ges.io import read_returns, read_table

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("in_a_folder")]


@pytest.mark.parametrize("code", ["C", ".B", -66])
@pytest.mark.parametrize("with_returns", [True, False])
def test_crsp(code, with_returns):
    prices = [bars(j)["close"] for j in range(3)]
    firms = [
        pd.DataFrame({"PRC": p, "SICCD": 3500, "RET": [code, *p.pct_change()[1:]]}) for p in prices
    ]
    firms[0].loc[DAYS[40], "PRC"] *= -1
    firms[1].loc[DAYS[80] :, "PRC"] /= 2 if with_returns else 1
    table = long(firms, [90001, 90002, 90003], "PERMNO")
    assert_moves(read(table if with_returns else table.drop(columns="RET")), prices)


def test_a_damaged_column_is_not_passed_over_in_silence():
    table = bars(0).assign(**{"Adj Close": bars(0)["close"].astype(object)})
    table.iloc[7, -1] = "oops"
    with pytest.warns(ges.GESWarning, match="'Adj Close'.*oops"):
        assert_moves(read(table), [table["close"]])


@pytest.mark.parametrize("size", ["Shares Outstanding", "Total Net Assets", "AUM (USD)"])
def test_a_funds_size_is_no_asset(size):
    value = bars(0)["close"]
    assert_moves(
        read(pd.DataFrame({"NAV per Share": value, size: 1e6 * bars(1)["close"]})), [value]
    )


def test_csmar_indexes():
    tables = [bars(j)[OHLC].assign(ret=bars(j)["close"].pct_change().round(6)) for j in (0, 2, 4)]
    headings = ["Opnindex", "Hiindex", "Loindex", "Clsindex", "Retindex"]
    table = long([t.set_axis(headings, axis=1) for t in tables], [1, 2, 3], "Indexcd")
    assert_moves(read(table), [t["close"] for t in tables])


@pytest.mark.parametrize(
    "own",
    [
        lambda r: {"ret": r},
        lambda r: {"own": r},
        lambda r: {"prccm": (80 * np.cumprod(1 + r)).round(4), "trt1m": (100 * r).round(4)},
        lambda r: {"hinta": (80 * np.cumprod(1 + r)).round(6), "tuotto": (100 * r).round(4)},
    ],
)
def test_merged_panels(own):
    shared = {"fyear": MONTHS.year, "fyend": 12, "vwretd": monthly(8), "sprtrn": monthly(9)}
    firms = [
        pd.DataFrame({"LPERMNO": 90001 + j, "sic": 3500 + j, **shared, **own(monthly(j))}, MONTHS)
        for j in range(3)
    ]
    assert_returns(read(long(firms, key="tic")), [monthly(j)[1:] for j in range(3)], 1e-6)


@pytest.mark.parametrize("codes", [(1, -1), (0, 1), (1, 2, 3)])
def test_a_label_is_no_asset(codes):
    table = pd.DataFrame({name: monthly(j) for j, name in enumerate(NAMES)}, MONTHS)
    assert list(read(table.assign(Regime=np.resize(np.repeat(codes, 7), 96)))) == NAMES


@pytest.mark.parametrize("order", [1, -1])
def test_codes_keep_their_leading_zeros_in_a_large_file(order):
    codes = ["000001", "000063", "002001", *(f"60000{j}" for j in range(7))][::order]
    assert list(read(long([bars(j) for j in range(10)], codes, "code"))) == codes
    assert list(read_table("t.csv", asset_column="code", value_column="close")) == codes


def test_one_days_prices_of_many_firms_are_no_history():
    firms = pd.concat([bars(j, DAYS[:1], 5 * 3 ** (j % 7)) for j in range(30)], ignore_index=True)
    named = firms.sort_values("close").assign(SC_NAME=[f"FIRM {j} LTD" for j in range(30)])
    for table, cause in ((firms, "jumps too much"), (named, "no history")):
        with pytest.raises(ges.InputError, match=cause):
            read(table)


@pytest.mark.parametrize("period", ["D", "W"])
def test_a_file_for_each_day_or_week(period):
    tables = [bars(j, DAYS[:15]).assign(ISIN=f"INE00{j}A", SERIES="EQ") for j in range(3)]
    table = long(tables)
    with zipfile.ZipFile("t.zip", "w") as archive:
        for day, rows in table.groupby(table["Date"].dt.to_period(period)):
            archive.writestr(f"{day.start_time:%d%b}.csv", rows.to_csv(index=False))
    found = read_returns("t.zip")
    assert list(found) == NAMES
    assert_moves(found, [t["close"] for t in tables])


def test_only_the_chosen_assets_repeats_matter():
    table = long(tables := [bars(j) for j in range(3)])
    table = pd.concat([table, table.iloc[[300]].assign(volume=7)])
    for choice in ({"columns": ["AAA", "BBB"]}, {"exclude": "ccc"}):
        assert_moves(read(table, **choice), [t["close"] for t in tables[:2]])
    with pytest.raises(ges.InputError, match=r"CCC.*exclude="):
        read(table)


@pytest.mark.parametrize("options", [{}, {"date_format": "%Y.%m"}])
def test_months_as_decimals(options):
    months = pd.date_range("2001-01-01", periods=48, freq="MS")
    table = pd.DataFrame({"Date": (months.year + months.month / 100).round(2), "P": 1.5})
    table.to_csv("t.csv", index=False)
    assert list(read_table("t.csv", **options).index) == list(months)


def test_a_log_return_below_minus_one_suggests_log():
    logs = pd.DataFrame({name: monthly(j) for j, name in enumerate(NAMES)}, MONTHS)
    logs.iloc[70, 2] = -1.25
    with pytest.raises(ges.InputError, match='kind="log"'):
        read(logs)
    assert_returns(read(logs, kind="log"), np.expm1(logs).to_numpy().T.tolist())


def workbook(number_format, second_day=DAYS[1]):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["Date", "a"], [DAYS[0], 101.5], [second_day, 102.5], [DAYS[2], 103.5]):
        book.active.append(row)
    for day, value in book.active["A2:B4"]:
        day.number_format, value.number_format = "yyyy-mm-dd hh:mm:ss.000", number_format
    book.save("t.xlsx")
    return "t.xlsx"


@pytest.mark.parametrize("style", ["0.00 CHF", "#,##0.00 USD;-#,##0.00 USD", "DKK 0", '0.0 "days"'])
def test_a_currency_format_is_no_date(style):
    table = read_table(workbook(style))
    assert table["a"].tolist() == [101.5, 102.5, 103.5] and list(table.index) == list(DAYS[:3])


def test_a_librarys_panic_is_our_error():
    with pytest.raises(ges.InputError, match=r"t\.xlsx: "):
        read_table(workbook("0", -1e300))
