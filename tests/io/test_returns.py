"""Every layout of the same generated prices must give the same returns."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from generated_files import bars
from pandas.testing import assert_frame_equal
from support import data_path

import cvx_ges as ges
from cvx_ges import _files
from cvx_ges.io import read_returns

DAYS = pd.bdate_range("2023-01-02", periods=120, name="Date", unit="us")
NAMES = ["AAA", "LOW", "CCC"]


def quotes(seed):
    """Open, high, low, close, adjusted close and volume, from a walk within each day."""
    rng = np.random.default_rng(seed)
    path = 50 * np.exp(np.cumsum(rng.normal(0, 0.003, (DAYS.size, 30)))).reshape(DAYS.size, 30)
    dividends = np.where(np.arange(DAYS.size) < 60, 0.97, 1.0)
    fields = [path[:, 0], path.max(1), path.min(1), path[:, -1], path[:, -1] * dividends]
    table = pd.DataFrame(np.transpose(fields), DAYS, ["Open", "High", "Low", "Close", "Adj Close"])
    return table.assign(Volume=rng.integers(10**5, 10**6, DAYS.size))


QUOTES = {name: quotes(seed) for seed, name in enumerate(NAMES)}
PRICES = pd.DataFrame({name: table["Adj Close"] for name, table in QUOTES.items()})
RETURNS = PRICES.pct_change().iloc[1:]
PANEL = pd.concat(QUOTES, axis=1)
LONG = pd.concat(QUOTES, names=["Ticker"]).reset_index()


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(table, index=True, **options):
    table.to_csv("t.csv", index=index)
    return read_returns("t.csv", **options)


def same(found, expected=RETURNS):
    assert_frame_equal(found, expected, check_freq=False, check_names=False, rtol=1e-9)


def said(found):
    return " ".join(found.attrs["notes"])


LAYOUTS = {
    "wide": PRICES,
    "newest first": PRICES[::-1],
    "ticker over field": PANEL,
    "field over ticker": PANEL.swaplevel(axis=1),
    "joined headings": PANEL.set_axis([f"{a}_{b}" for a, b in PANEL], axis=1),
    "long by ticker": LONG.set_index("Date"),
    "long by date": LONG.sort_values("Date", kind="stable").set_index("Date"),
    "long returns": RETURNS.melt(var_name="sym", value_name="ret", ignore_index=False),
    "calendar columns": PRICES.assign(Year=DAYS.year, Week=DAYS.isocalendar().week),
    "a volume and an id": PRICES.assign(Volume=QUOTES["AAA"]["Volume"], id=range(7, 127)),
    "returns": RETURNS,
    "percent signs": RETURNS.map(lambda x: f"{100 * x:.12f}%"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_and_kinds(layout):
    found = read(LAYOUTS[layout])
    same(found)
    assert found.attrs["frequency"] == "daily"


def test_headings_survive_blank_rows_remarks_and_another_order(tmp_path):
    lines = PANEL.swaplevel(axis=1).to_csv().splitlines()
    for changed in (
        [*lines[:2], "", *lines[2:]],
        [line + ",checked" for line in lines],
        [",".join([*line.split(",")[1:], line.split(",")[0]]) for line in lines],
    ):
        (tmp_path / "t.csv").write_text("\n".join(changed))
        same(read_returns("t.csv"))


def test_a_ticker_in_two_spellings_is_one_asset():
    table = LONG.copy()
    table.loc[40, "Ticker"] = "aaa"
    same(read(table, index=False))


def test_numeric_ids():
    ids = dict(zip(NAMES, ["10107", "14593", "93436"], strict=True))
    table = LONG.assign(Ticker=LONG["Ticker"].map(ids)).rename(columns={"Ticker": "permno"})
    same(read(table, index=False), RETURNS.rename(columns=ids))


def test_a_field_can_be_asked_for():
    same(read(PANEL, columns="open"), PANEL.xs("Open", axis=1, level=1).pct_change().iloc[1:])


def test_a_file_for_each_asset_plain_or_packed(tmp_path):
    with zipfile.ZipFile("all.zip", "w") as archive:
        archive.writestr("README.txt", "Prices")
        for name, table in QUOTES.items():
            archive.writestr(f"quotes/{name}.csv", table.to_csv())
            table.to_csv(f"{name}.csv")
            (tmp_path / f"{name}.csv.gz").write_bytes(gzip.compress(table.to_csv().encode()))
    same(read_returns("all.zip"))
    for suffix in (".csv", ".csv.gz"):
        same(read_returns(*(name + suffix for name in NAMES)))


def test_the_unpacked_size_counts(tmp_path, monkeypatch):
    text = "a,b\n" + "1.5,2.5\n" * 10_000
    (tmp_path / "t.gz").write_bytes(gzip.compress(text.encode()))
    with zipfile.ZipFile("t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", text)
    monkeypatch.setattr(_files, "MAX_BYTES", 5000)
    for name in ("t.gz", "t.zip"):
        with pytest.raises(ges.InputError, match="unpacked"):
            read_returns(name)


def test_time_cannot_be_turned_round():
    with pytest.raises(ges.InputError, match="do not ascend"):
        read(PRICES[::-1], date_column=False)


def test_a_repeated_row_counts_once_and_a_conflict_is_refused():
    same(read(pd.concat([PRICES, PRICES.iloc[[9]]])))
    with pytest.raises(ges.InputError, match="2023-01-13"):
        read(pd.concat([PRICES, 2 * PRICES.iloc[[9]]]))


def test_windows_and_exclusions():
    table = PRICES.assign(OLD=PRICES["AAA"][:"2023-02"])
    found = read(table, start="2023-04", end="2023-05", exclude="low")
    same(found, RETURNS.loc["2023-04":"2023-05", ["AAA", "CCC"]])
    assert "Left out 'OLD'" in said(found)
    with pytest.raises(ges.InputError, match="ZZZ"):
        read(table, exclude="ZZZ")


def test_files_of_different_frequency_are_not_joined():
    PRICES[["AAA"]].to_csv("a.csv")
    PRICES[["CCC"]].iloc[::5].to_csv("c.csv")
    with pytest.raises(ges.InputError, match="frequency"):
        read_returns("a.csv", "c.csv")


def test_an_error_cell_of_a_workbook_is_named():
    table = PRICES.astype(object)
    table.iloc[100, 2] = "#DIV/0!"
    table.to_excel("t.xlsx")
    with pytest.raises(ges.InputError, match=r"row 102.*#DIV/0!"):
        read_returns("t.xlsx")
    same(read_returns("t.xlsx", exclude="CCC"), RETURNS[["AAA", "LOW"]])


@pytest.mark.parametrize(
    "name", ["coinmarketcap_btc", "investing_en_btc", "yahoo_old_btc", "yfinance_multiheader_btc"]
)
def test_vendors_files_give_the_returns_of_their_closes(name):
    expected = json.loads(data_path("vendor/expected.json").read_text())[f"{name}.csv"]
    returns = read_returns(data_path(f"vendor/{name}.csv"))
    assert returns.shape == (expected["valid_rows"] - 1, 1)
    assert (1 + returns).prod().item() == pytest.approx(
        expected["latest"]["value"] / expected["earliest"]["value"]
    )


@pytest.mark.parametrize(
    ("table", "kind", "expected"),
    [
        (100 * RETURNS, "percent", RETURNS),
        (1 + RETURNS, "gross", RETURNS),
        (0.6 + 10 * RETURNS, "percent", 0.006 + RETURNS / 10),
        (np.log1p(RETURNS).add_suffix(" (log)"), "log", RETURNS.add_suffix(" (log)")),
        (np.log1p(RETURNS).add_suffix("_logret"), "log", RETURNS),
        (PRICES / 100, "prices", RETURNS),
    ],
)
def test_a_kind_in_doubt_is_refused_and_can_be_stated(table, kind, expected):
    with pytest.raises(ges.InputError, match=f'kind="{kind}"'):
        read(table)
    same(read(table, kind=kind), expected)


def test_a_heading_in_percent_is_honoured():
    same(read((100 * RETURNS).add_suffix(" (%)")), RETURNS.add_suffix(" (%)"))


def test_prices_beside_returns_are_refused():
    with pytest.raises(ges.InputError, match="'CCC' may hold prices"):
        read(RETURNS.assign(CCC=PRICES["CCC"]))


def test_a_code_is_a_number_until_it_is_named():
    table = 100 * RETURNS
    table.iloc[5, 1] = -99.99
    with pytest.warns(ges.GESWarning, match="'LOW' moves by -100.0% on 2023-01-10"):
        same(read(table, kind="percent"), table / 100)
    same(read(table, kind="percent", missing_values=-99.99), RETURNS.mask(table == -99.99))


@pytest.mark.parametrize("seed", range(20))
def test_no_move_is_lost_at_a_gap(seed):
    rng = np.random.default_rng(seed)
    is_missing = rng.random(PRICES.shape) < 0.05
    is_missing[[0, -1]] = False
    table = PRICES.mask(is_missing).drop(DAYS[70:90])
    for skip_gaps in (False, True):
        found = read(table, skip_gaps=skip_gaps)
        assert (1 + found).prod().tolist() == pytest.approx(PRICES.iloc[-1] / PRICES.iloc[0])
    same(found, table.dropna().pct_change().iloc[1:])
    same(read(table, skip_gaps=True, start="2023-03"), found["2023-03":])


def test_tickers_may_be_spelled_like_fields():
    names = ["NAV", "LOW", "OPEN", "VOL", "DAY", "MAX", "NA", *(f"T{j}" for j in range(8))]
    table = pd.DataFrame({name: quotes(j)["Close"] for j, name in enumerate(names)})
    same(read(table), table.pct_change().iloc[1:])
    table = table.drop(columns="NAV").rename(columns=str.lower)
    same(read(table), table.pct_change().iloc[1:])


def test_a_close_among_unknown_columns_is_refused():
    table = PRICES.rename(columns={"AAA": "Close"})
    with pytest.raises(ges.InputError, match=r"value_column=.*asset_column=False"):
        read(table)
    same(read(table, value_column="close"), RETURNS[["AAA"]].set_axis(["t"], axis=1))
    same(read(table, asset_column=False), RETURNS.rename(columns={"AAA": "Close"}))


@pytest.mark.parametrize("heading", ["Probability of scenario", "PROB", "p"])
def test_probabilities_are_no_asset(heading):
    table = RETURNS.reset_index(drop=True).rename_axis("scenario")
    stated = {"probability_column": "p"} if heading == "p" else {}
    same(read(table.assign(**{heading: 1 / len(table)}), **stated), table)


def test_a_column_that_adds_up_to_one_is_refused():
    table = RETURNS.reset_index(drop=True).assign(w=1 / len(RETURNS))
    with pytest.raises(ges.InputError, match='probability_column="w" or probability_column=False'):
        read(table)
    same(read(table, probability_column=False), table)


@pytest.mark.parametrize("swapped", [False, True])
def test_an_asset_may_list_after_the_top_of_the_file(swapped):
    days = pd.bdate_range("2020-01-01", periods=400, name="Date", unit="us")
    tables = {name: bars(j, days) for j, name in enumerate(NAMES)}
    tables["LOW"] = tables["LOW"].iloc[300:]
    panel = pd.concat(tables, axis=1).iloc[:, :-1]
    panel.iloc[:9] = np.nan
    closes = panel.xs("close", axis=1, level=1).iloc[9:]
    expected = closes.pct_change(fill_method=None).iloc[1:]
    same(read(panel.swaplevel(axis=1) if swapped else panel), expected)
