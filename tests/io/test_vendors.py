"""Vendors' layouts and codes, with generated numbers."""

import zipfile

import pandas as pd
import pytest
from generated_files import (
    DAYS,
    NAMES,
    assert_moves,
    bars,
    long,
    read,
)

import cvx_ges as ges
from cvx_ges.io import read_returns, read_table

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("in_a_folder")]


def test_a_damaged_column_is_not_passed_over_in_silence():
    table = bars(0).assign(**{"Adj Close": bars(0)["close"].astype(object)})
    table.iloc[7, -1] = "oops"
    with pytest.raises(ges.InputError, match=r"'Adj Close'.*oops"):
        read(table)
    assert_moves(read(table, value_column="close"), [table["close"]])


@pytest.mark.parametrize("size", ["Shares Outstanding", "Total Net Assets", "AUM (USD)"])
def test_a_funds_size_is_no_asset(size):
    value = bars(0)["close"]
    assert_moves(
        read(pd.DataFrame({"NAV per Share": value, size: 1e6 * bars(1)["close"]})), [value]
    )


@pytest.mark.parametrize("order", [1, -1])
def test_codes_keep_their_leading_zeros_in_a_large_file(order):
    codes = ["000001", "000063", "002001", *(f"60000{j}" for j in range(7))][::order]
    assert list(read(long([bars(j) for j in range(10)], codes, "code"))) == codes
    assert list(read_table("t.csv", asset_column="code", value_column="close")) == codes


def test_one_days_prices_of_many_firms_are_no_history():
    firms = pd.concat([bars(j, DAYS[:1], 5 * 3 ** (j % 7)) for j in range(30)], ignore_index=True)
    named = firms.sort_values("close").assign(SC_NAME=[f"FIRM {j} LTD" for j in range(30)])
    with pytest.raises(ges.InputError, match="no series"):
        read(named)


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
    table = pd.concat([table, table.iloc[[300]].assign(close=7)])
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


def test_crsp_is_read_by_stating_its_codes():
    prices = [bars(j)["close"] for j in range(3)]
    firms = [pd.DataFrame({"PRC": -p, "RET": ["C", *p.pct_change()[1:]]}) for p in prices]
    table = long(firms, [90001, 90002, 90003], "PERMNO")
    with pytest.raises(ges.InputError, match="missing_values="):
        read(table)
    assert_moves(read(table, value_column="RET", missing_values="C"), prices)
