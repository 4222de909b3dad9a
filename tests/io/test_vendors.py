"""Vendors' layouts with generated numbers: stated roles, the file's own returns, and the checks."""

import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import cvx_ges as ges
from cvx_ges.io import read_returns, read_table

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2023-01-02", periods=120, name="Date")
HOURS = pd.DatetimeIndex([d + pd.Timedelta(hours=h) for d in DAYS[:12] for h in range(9, 17)])
MONTHS = pd.date_range("2015-01-31", periods=96, freq="ME", name="Date")
OHLC, NAMES = ["open", "high", "low", "close"], ["AAA", "BBB", "CCC"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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


@pytest.mark.parametrize("spelling", ["%H%M%S", "%H%M", "%H", "%H:%M", "%H%M%S000"])
@pytest.mark.parametrize("names", [NAMES[:1], NAMES])
def test_times_of_day_in_a_column_of_their_own(spelling, names):
    tables = [bars(j, HOURS) for j in range(len(names))]
    keys = {"<DATE>": HOURS.strftime("%Y%m%d"), "<PER>": 60, "<TIME>": HOURS.strftime(spelling)}
    table = long([pd.DataFrame(keys, HOURS).join(t) for t in tables], names, "<TICKER>")
    found = read(table.drop(columns="level_1"))
    assert_moves(found, [t["close"] for t in tables])
    assert list(found) == names and list(found.index) == list(HOURS[1:])


def test_a_missing_first_value_does_not_make_assets_of_the_times():
    table = bars(0, HOURS).assign(Date=HOURS.date, Time=HOURS.strftime("%H%M%S"))
    table.iloc[0, 0] = np.nan
    table.to_csv("t.csv", index=False, na_rep="NaN")
    assert_moves(read_returns("t.csv"), [table["close"]])


def test_times_of_day_without_a_header():
    keys = pd.DataFrame({"d": HOURS.strftime("%Y%m%d"), "t": HOURS.strftime("%H%M%S")}, HOURS)
    keys.join(bars(0, HOURS)).to_csv("t.csv", header=False, index=False)
    assert list(read_returns("t.csv").index) == list(HOURS[1:])


def test_hours_under_any_heading_are_told_from_assets_by_the_prices():
    hours = pd.date_range("2023-01-02 01:00", periods=120, freq="h")
    keys = {"Päivä": DAYS[:5].repeat(24), "Klo": np.tile(np.arange(1, 25), 5)}
    found = read(pd.DataFrame({**keys, "Hinta": bars(0)["close"].to_numpy()}))
    assert list(found.index) == list(hours[1:])
    firms = [bars(j, level=20 * (j + 1))[["close"]] for j in range(3)]
    assert list(read(long(firms, [1300, 1400, 1500], "Klo"))) == ["1300", "1400", "1500"]
    futures = [bars(0)[["close"]] + 0.05 * j + 0.03 * bars(j)[["close"]] / 50 for j in range(3)]
    with pytest.warns(ges.GESWarning, match="nearly"):
        assert list(read(long(futures, [1, 2, 3], "month"))) == ["1", "2", "3"]


def test_returns_that_do_not_match_the_prices_get_a_warning():
    with pytest.warns(ges.GESWarning, match="'Return' does not match"):
        read(bars(0).assign(Return=bars(0)["close"].pct_change().shift(-1)))


def test_stated_roles_need_no_headings():
    tables = [bars(j, HOURS) for j in range(3)]
    keys = pd.DataFrame({"a": HOURS.strftime("%Y%m%d"), "b": HOURS.strftime("%H%M")}, HOURS)
    table = long([keys.assign(d=t["close"], e=t["open"]) for t in tables], ["01", "02", "03"], "c")
    roles = {"date_column": "a", "time_column": "b", "asset_column": "c", "value_column": "d"}
    found = read(table.drop(columns="level_1"), kind="prices", **roles)
    assert_moves(found, [t["close"] for t in tables])
    prices = read_table("t.csv", columns=["03", "01"], **roles)
    assert list(prices) == ["03", "01"] and list(prices.index) == list(HOURS)
    assert prices["03"].tolist() == tables[2]["close"].tolist()
    for role in roles:
        for reader in (read_table, read_returns):
            with pytest.raises(ges.InputError, match=f"t.csv: {role}="):
                reader("t.csv", **{**roles, role: "absent"})
    with pytest.raises(ges.InputError, match="not all times of day"):
        read_table("t.csv", **{**roles, "time_column": "e"})


def test_a_role_can_be_denied():
    table = bars(0).assign(name=np.resize(["Mon", "Tue"], 120), time="16:00")
    found = read(table[["time", "name", "close"]], asset_column=False, time_column=False)
    assert_moves(found, [table["close"]])
    assert list(found.index) == list(DAYS[1:])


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
