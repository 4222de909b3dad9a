"""Workbooks, Parquet files, and real vendors' exports."""

import datetime
import decimal
import json
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import data_path

import cvx_ges as ges
from cvx_ges.io import _table

TABLE = pd.DataFrame(
    {"Open": [1.234, 2.345], "Close": [-1e-7, np.nan]},
    index=pd.DatetimeIndex(["2024-01-02", "2024-01-03"], name="Date").as_unit("us"),
)
ROWS = [
    ["Date", "Open", "Close"],
    [datetime.datetime(2024, 1, 2), 1.234, -1e-7],
    [datetime.date(2024, 1, 3), 2.345],
]


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path / "t.xlsx")
    return path / "t.xlsx"


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [[None, "Prices"], [], *([None, *row] for row in ROWS), [], [None, "Source: a vendor"]],
        [ROWS[0], ["2024-01-02", 1.234, "-0,0000001"], ["3 Jan 2024", "2,345", "#N/A"]],
        [ROWS[0], [45293, *ROWS[1][1:]], [45294, 2.345]],
    ],
)
def test_workbook(tmp_path, rows):
    assert_frame_equal(ges.io.read_table(workbook(tmp_path, a=rows)), TABLE, check_exact=True)


def test_sheets(tmp_path):
    path = workbook(tmp_path, About=[["Made by us"]], Prices=ROWS, Other=[[1, 2]])
    assert "Read sheet 'Prices'" in ges.io.read_table(path).attrs["notes"][0]
    assert ges.io.read_table(path, sheet="other").to_numpy().tolist() == [[1, 2]]
    with pytest.raises(ges.InputError, match="'About', 'Prices', 'Other'"):
        ges.io.read_table(path, sheet="absent")


@pytest.mark.parametrize(
    ("cell", "message"), [("=1+1", "no saved result"), (True, "'True'"), ("1.234", "decimal=")]
)
def test_doubtful_cells_of_a_workbook(tmp_path, cell, message):
    path = workbook(tmp_path, a=[*ROWS, [datetime.date(2024, 1, 4), cell, 1]])
    with pytest.raises(ges.InputError, match=f"row 4.*{message}"):
        ges.io.read_table(path)


def test_formulas_give_their_saved_results(tmp_path):
    path = workbook(tmp_path, a=[["x"], [1], ["=1+1"]])
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(tmp_path / "u.xlsx", "w") as target:
        for name in source.namelist():
            text = source.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            target.writestr(name, text.replace(b"<v></v>", b"<v>2</v>"))
    assert ges.io.read_table(tmp_path / "u.xlsx")["x"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "stored",
    [
        TABLE,
        TABLE[::-1].reset_index().assign(name="A"),
        TABLE.tz_localize("Asia/Tokyo"),
        TABLE.to_period("D"),
        TABLE.astype("Float64"),
        TABLE.reset_index().assign(Date=TABLE.index.date),
        TABLE.reset_index().assign(Date=["2 Jan 2024", "3 Jan 2024"]),
        TABLE.assign(Open=[decimal.Decimal("1.234"), decimal.Decimal("2.345")]),
    ],
)
def test_parquet(tmp_path, stored):
    pytest.importorskip("pyarrow")
    stored.to_parquet(tmp_path / "t.parquet")
    result = ges.io.read_table(tmp_path / "t.parquet")
    assert_frame_equal(result, TABLE, check_exact=True, check_freq=False)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_limits_and_truncation(tmp_path, monkeypatch, suffix):
    pytest.importorskip({"xlsx": "openpyxl", "parquet": "pyarrow"}[suffix])
    path = tmp_path / f"t.{suffix}"
    (TABLE.to_excel if suffix == "xlsx" else TABLE.to_parquet)(path)
    monkeypatch.setattr(_table, "MAX_CELLS", 5)
    with pytest.raises(ges.InputError, match="limit of 5 cells"):
        ges.io.read_table(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ges.InputError, match="not a readable"):
        ges.io.read_table(path)


def test_csv_needs_no_extra_and_no_cvxpy(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n" + "1.5,2\n" * 20_000)
    script = (
        "import sys; sys.modules.update(pyarrow=None, openpyxl=None, cvxpy=None, sklearn=None)\n"
        "import cvx_ges as ges\n"
        "print(ges.anomaly.detect(ges.io.read_table('t.csv'), 0.5).shape)"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert run.stdout.strip() == b"(20000, 8)", run.stderr


def test_vendor_exports():
    for name, expected in json.loads(data_path("vendor/expected.json").read_text()).items():
        series = ges.io.read_table(data_path(f"vendor/{name}"))[expected["price_column"]]
        assert series.count() == expected["valid_rows"], name
        assert series.isna().sum() == expected["missing_rows"], name
        assert series.index.is_monotonic_increasing, name
        for row, end in ((0, "earliest"), (-1, "latest")):
            assert series.index[row] == pd.Timestamp(expected[end]["date"]), name
            assert series.iloc[row] == expected[end]["value"], name


def test_an_index_that_dask_stored_is_no_column_of_numbers(tmp_path):
    pytest.importorskip("pyarrow")
    rows = pd.Index([0, 1, 0, 1], name="__null_dask_index__")
    pd.DataFrame({"a": [1.5, 2.5, 3.5, 4.5]}, rows).to_parquet(tmp_path / "t.parquet")
    assert ges.io.read_table(tmp_path / "t.parquet").to_dict("list") == {"a": [1.5, 2.5, 3.5, 4.5]}
