"""Every layout of the same generated prices must give the same returns."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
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
FOREIGN = ["Avaus", "Ylin", "Alin", "Päätös", "Oikaistu", "Vaihto"]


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
    "unknown language": PANEL.rename(columns=dict(zip(QUOTES["AAA"], FOREIGN, strict=True))),
    "long by ticker": LONG.set_index("Date"),
    "long by date": LONG.sort_values("Date", kind="stable").set_index("Date"),
    "long returns": RETURNS.melt(var_name="sym", value_name="ret", ignore_index=False),
    "calendar columns": PRICES.assign(Vuosi=DAYS.year, Viikko=DAYS.isocalendar().week),
    "a volume and an id": PRICES.assign(Kauppa=QUOTES["AAA"]["Volume"], Rivi=range(7, 127)),
    "returns": RETURNS,
    "gross returns": 1 + RETURNS,
    "percent": 100 * RETURNS,
    "percent signs": RETURNS.map(lambda x: f"{100 * x:.12f}%"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_and_kinds(layout):
    found = read(LAYOUTS[layout])
    same(found)
    assert found.attrs["frequency"] == "daily" and "Assumed" in said(found)
    assert "Ignored" not in said(found)


def test_headings_survive_blank_rows_remarks_and_another_order(tmp_path):
    lines = PANEL.swaplevel(axis=1).to_csv().splitlines()
    for changed in (
        [*lines[:2], "", *lines[2:]],
        [line + ",checked" for line in lines],
        [",".join([*line.split(",")[1:], line.split(",")[0]]) for line in lines],
    ):
        (tmp_path / "t.csv").write_text("\n".join(changed))
        same(read_returns("t.csv"))


def test_several_assets_quotes_are_never_taken_for_one():
    with pytest.raises(ges.InputError, match="several assets"):
        read(PANEL.set_axis([f"c{j}" for j in range(PANEL.shape[1])], axis=1))


def test_a_ticker_in_two_spellings_is_one_asset():
    table = LONG.copy()
    table.loc[40, "Ticker"] = "aaa"
    same(read(table, index=False))


def test_numeric_ids():
    ids = dict(zip(NAMES, ["10107", "14593", "93436"], strict=True))
    table = LONG.assign(Ticker=LONG["Ticker"].map(ids)).rename(columns={"Ticker": "permno"})
    same(read(table, index=False), RETURNS.rename(columns=ids))


@pytest.mark.parametrize("seed", range(12))
def test_the_close_is_found_by_its_numbers_in_any_order(seed):
    table = quotes(seed + 10).set_axis(FOREIGN, axis=1).drop(columns="Oikaistu")
    found = read(table[np.random.default_rng(seed).permutation(table.columns)])
    assert found["t"].to_numpy() == pytest.approx(table["Päätös"].pct_change()[1:].to_numpy())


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


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        (RETURNS.cumsum() - 0.02, 'kind="returns"'),
        (np.log1p(RETURNS).add_prefix("log return "), 'kind="log"'),
        (RETURNS.assign(CCC=PRICES["CCC"]), "looks like prices"),
        (100 * (1 + RETURNS), "gross returns in percent"),
    ],
)
def test_doubt_stops_the_reading(table, advice):
    with pytest.raises(ges.InputError, match=advice):
        read(table)


def test_log_returns_on_request():
    same(read(np.log1p(RETURNS), kind="log"))


@pytest.mark.parametrize("kind", [None, "percent"])
def test_codes_are_missing_values(kind):
    table, expected = 100 * RETURNS, RETURNS.copy()
    table.iloc[:5, 1], expected.iloc[:5, 1] = -99.99, np.nan
    same(found := read(table, kind=kind), expected)
    assert "-99.99" in said(found)


def test_no_return_spans_a_gap():
    table, expected = PRICES.copy(), RETURNS.copy()
    table.iloc[30, 0], expected.iloc[29:31, 0] = np.nan, np.nan
    same(read(table.drop(DAYS[70:90])), expected.drop(DAYS[70:91]))


def test_time_cannot_be_turned_round():
    with pytest.raises(ges.InputError, match="do not ascend"):
        read(PRICES[::-1], date_column=False)


def test_a_repeated_row_counts_once_and_a_conflict_is_refused():
    same(read(pd.concat([PRICES, PRICES.iloc[[9]]])))
    with pytest.raises(ges.InputError, match="2023-01-13") as error:
        read(pd.concat([PRICES, 2 * PRICES.iloc[[9]]]))
    assert "date_column" not in str(error.value)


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
