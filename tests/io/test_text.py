"""Text files as people save them must give the table of the clean file, or a clear error."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import cvx_ges as ges

NAN = np.nan
CLEAN = "Date,Open,Close\n2024-01-12,1234.5,-0.25\n2024-01-15,987.25,3\n2024-02-01,1000,4.5\n"
HEAD, BODY = CLEAN.split("\n", 1)
ROWS = BODY.splitlines()
DATES = ["2024-01-12", "2024-01-15", "2024-02-01"]
VALUES = [[1234.5, -0.25], [987.25, 3], [1000, 4.5]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ges.io.read_table(path, **options)

    return read


def notes(frame):
    return " ".join(frame.attrs["notes"])


def lines(*parts):
    return "\n".join(parts) + "\n"


def dated(*dates, name="Date"):
    return lines(f"{name},x", *(f'"{date}",{i}.5' for i, date in enumerate(dates)))


def column(*cells):
    return lines("Date,x", *(f'2024-01-{i + 10},"{cell}"' for i, cell in enumerate(cells)))


SAME_TABLE = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": ("Société €\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "decimal comma": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234").replace("1000", "1.000"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "sep line": "sep=;\n" + EUROPEAN,
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in rows": HEAD + "\n" + BODY.replace("\n", ",\n"),
    "title": "Prices, daily, in dollars\n\n" + CLEAN,
    "padded title": "Prices,,\n" + CLEAN,
    "date as title": "2024-03-01\n" + CLEAN,
    "metadata": "Rows,3,\nVersion,2,\nMade,2024-03-01,\n" + CLEAN,
    "date range": "From,2024-01-12,To,2024-02-01\n\n" + CLEAN,
    "comments": lines("# made 2024", HEAD, ROWS[0], "# holiday", *ROWS[1:]),
    "footer": CLEAN + "\nSource: a vendor, 2024\n",
    "row count": CLEAN + "Rows,3\n",
    "totals": CLEAN + "Total,3221.75,7.25\n",
    "units": lines(HEAD, ",(USD),(EUR)", *ROWS),
    "units of dashes": lines(HEAD, ",-,-", *ROWS),
    "stray byte": "Société ".encode() + b"\xff\n" + CLEAN.encode(),
    "groups": ",Prices,\n" + CLEAN,
    "yfinance": lines("Price,Open,Close", "Ticker,A,A", "Date,,", *ROWS),
    "numeric ticker": lines("Price,Open,Close", "Ticker,7203,7203", "Date,,", *ROWS),
    "newest first": lines(HEAD, *ROWS[::-1]),
    "shuffled": lines(HEAD, ROWS[1], ROWS[0], ROWS[2]),
    "empty rows": lines(HEAD, "", ROWS[0], ",,", "  ", *ROWS[1:], ",,"),
    "repeated header": lines(HEAD, ROWS[0], HEAD, *ROWS[1:]),
    "text column": lines("Name," + HEAD, *('"A, Inc.",' + r for r in ROWS)),
    "row numbers": lines("," + HEAD, *(f"{i},{r}" for i, r in enumerate(ROWS))),
    "second table": CLEAN + "\nAnnual\nDate,a,b\n2023-01-01,1,2\n",
    "second table of years": CLEAN + "\nYear,a,b\n2022,1,2\n2023,1,2\n",
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_same_table(read, name):
    frame = read(SAME_TABLE[name])
    assert list(frame.columns) == ["Open", "Close"]
    assert frame.index.name == "Date"
    assert list(frame.index) == list(pd.to_datetime(DATES))
    assert_array_equal(frame.to_numpy(), np.array(VALUES), strict=True)
    assert bool(notes(frame)) == name.startswith(("second table", "totals"))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,234.50", "-$2.00", "($3.00)", "$-4"], [1234.5, -2, -3, -4]),
        (["1.234,5 €", "-2 €"], [1234.5, -2]),
        (["USD 5.5", "USD 6"], [5.5, 6]),
        (["0.07%", "-1.5 %", "0", "(2%)"], [0.0007, -0.015, 0, -0.02]),
        (["74.85K", "1.1M", "2B", "7"], [74850, 1.1e6, 2e9, 7]),
        (["1'234.5", "12,34,567.5"], [1234.5, 1234567.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1.234", "2,5"], [1234, 2.5]),
        (["\u22121.5", "2.5-", "+3", ".5", "1E-3", "\uff11\uff12"], [-1.5, -2.5, 3, 0.5, 1e-3, 12]),
        (["null", "1", ".", "N/A", "", "-", "#N/A", "NaN"], [NAN, 1, *[NAN] * 6]),
        (["0.00012345678901234567", "1e-320"], [0.00012345678901234567, 1e-320]),
    ],
)
def test_numbers(read, cells, values):
    assert_array_equal(read(column(*cells))["x"], values)


@pytest.mark.parametrize(
    "dates",
    [
        ("2024/1/15", "2024/2/1"),
        ("15/01/2024", "01/02/2024"),
        ("1/15/2024", "2/1/2024"),
        ("15.01.2024", "01.02.2024"),
        ("1/15/24", "2/1/24"),
        ("15-Jan-24", "1-Feb-24"),
        ("15JAN2024", "01FEB2024"),
        ("Jan 15, 2024", "February 1st, 2024"),
        ("Mon, 15 Jan 2024", "Thursday, February 1, 2024"),
        ("15 janv. 2024", "1 févr. 2024"),
        ("2024年1月15日", "2024年2月1日"),
        ("20240115", "20240201"),
        ("1705276800", "1706745600"),
        ("1705276800000", "1706745600000"),
        ("1705276800000000000", "1706745600000000000"),
        ("45306", "45323"),
        ("2024-01-15T00:00:00.000Z", "2024-02-01T00:00:00Z"),
        ("2024-01-15 00:00:00+09:00", "2024-02-01 00:00:00+08:00"),
        ("2024-01-15T01:30+01:30", "2024-01-31T19:00-0500"),
        ("1/15/2024 12:00:00 AM", "2/1/2024 12:00 am"),
    ],
)
def test_date_spellings(read, dates):
    assert list(read(dated(*dates)).index) == list(pd.to_datetime(DATES[1:]))


@pytest.mark.parametrize(
    "dates",
    [
        ("202401", "202404"),
        ("2024-01", "2024-04"),
        ("Jan 2024", "Apr 2024"),
        ("2024Q1", "2024Q2"),
        ("2024M01", "2024M04"),
        ("2024.01", "2024.04"),
    ],
)
def test_periods_start_on_their_first_day(read, dates):
    assert list(read(dated(*dates)).index) == list(pd.to_datetime(["2024-01-01", "2024-04-01"]))


@pytest.mark.parametrize(
    "content",
    [
        "Date,Time,x\n2024-01-15,9:30,1\n2024-01-15,1:00:00.25 PM,2\n",
        "Date,Time,x\n20240115,09:30,1\n20240115,13:00:00.25,2\n",
        "2024-01-15 09:30:00,1\n2024-01-15 13:00:00.25,2\n",
        "1705311000000,1\n1705323600250,2\n",
        "x,open_time\n1,1705311000\n2,1705323600.25\n",
    ],
)
def test_times_of_day(read, content):
    frame = read(content)
    assert list(frame.index) == [
        pd.Timestamp("2024-01-15 09:30"),
        pd.Timestamp("2024-01-15 13:00:00.25"),
    ]
    assert frame.to_numpy().tolist() == [[1], [2]]


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        ("1,2\n3,4\n", ["column1", "column2"], [[1, 2], [3, 4]]),
        ("10,20\n30,40\n", ["column1", "column2"], [[10, 20], [30, 40]]),
        ("1,2,3", ["column1", "column2", "column3"], [[1, 2, 3]]),
        ("1,2", ["column1", "column2"], [[1, 2]]),
        ("7", ["column1"], [[7]]),
        ("3\n1.5\n-2e-1\n", ["column1"], [[3], [1.5], [-0.2]]),
        ("b\n3\nNaN\n1\n", ["b"], [[3], [NAN], [1]]),
        ("b,\n3.5,\n1,\n", ["b"], [[3.5], [1]]),
        ("The right side\nb\n3\n1\n", ["b"], [[3], [1]]),
        ("sep=,\nb\n3\n1\n", ["b"], [[3], [1]]),
        ("my point\n3\n1\n", ["my point"], [[3], [1]]),
        ("b\n1,5\n2\n", ["b"], [[1.5], [2]]),
        ("a,b\n1,5\n2,25\n", ["a", "b"], [[1, 5], [2, 25]]),
        ("a,b\n1,5\n", ["a", "b"], [[1, 5]]),
        ("a,b\n,5\n1,2\n3,4\n,6\n", ["a", "b"], [[NAN, 5], [1, 2], [3, 4], [NAN, 6]]),
        (",5.5\n1,2\n3,4\n", ["column1", "column2"], [[NAN, 5.5], [1, 2], [3, 4]]),
        ("1,5;2\n3;4,5\n", ["column1", "column2"], [[1.5, 2], [3, 4.5]]),
        ("# a b\n1.5e0 2e0\n3e0 4e0\n", ["column1", "column2"], [[1.5, 2], [3, 4]]),
        ("# a,b\n1.5,2\n3,4\n", ["a", "b"], [[1.5, 2], [3, 4]]),
        (",0,1\n0,5,6\n1,7,8\n", ["0", "1"], [[5, 6], [7, 8]]),
        (",0\n0,5.5\n1,7\n", ["0"], [[5.5], [7]]),
        ("name,w\nA,0.25\nB,0.75\nTotal,1\n", ["w"], [[0.25], [0.75], [1]]),
        ("name,w\nA,0.25\nB,0.75\nMAX,1\nC,2\n", ["w"], [[0.25], [0.75], [1], [2]]),
        ("t,x\n0,5\n1,6\n", ["t", "x"], [[0, 5], [1, 6]]),
        ("cap,x\n1705276800,5\n1706745600,6\n", ["cap", "x"], [[1705276800, 5], [1706745600, 6]]),
        ("1M,3M\n0.5,0.75\n1,2\n", ["1M", "3M"], [[0.5, 0.75], [1, 2]]),
    ],
)
def test_files_without_dates(read, content, names, values):
    frame = read(content)
    assert list(frame.columns) == names
    assert_array_equal(frame.to_numpy(), values)
    assert list(frame.index) == list(range(len(values)))


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("", ["column2", "column3"]),
        ("Date,7203,6758\n", ["7203", "6758"]),
        ("Date,0.5,1.5\n", ["0.5", "1.5"]),
        ("Rows,3,\nDate,1,2\n", ["1", "2"]),
        (",7203,6758\n", ["7203", "6758"]),
        ("Date,1M,3M\n", ["1M", "3M"]),
        ("Price,Close,Close\nTicker,A,B\nDate,,\n", ["A", "B"]),
    ],
)
def test_names(read, header, names):
    frame = read(header + BODY)
    assert list(frame.columns) == names
    assert frame.to_numpy().tolist() == VALUES


@pytest.mark.parametrize("top", ["Price,Close,Close,Open,Open", ",Close,,Open,"])
def test_header_rows_are_joined_where_none_suffices(read, top):
    frame = read(lines(top, "Ticker,A,B,A,B", "Date,,,,", "2024-01-15,1,2,3,4"))
    assert list(frame.columns) == ["Close A", "Close B", "Open A", "Open B"]
    assert frame.index.name == "Date"


def test_late_starting_series_keeps_its_early_rows(read):
    frame = read("Date,a,b\n2024-01-12,,\n2024-01-13,1,\n2024-01-14,2,3\n2024-01-15,4,5\n")
    assert_array_equal(frame.to_numpy(), [[NAN, NAN], [1, NAN], [2, 3], [4, 5]])


@pytest.mark.parametrize(
    ("content", "option", "settings", "first"),
    [
        (column("1,234", "2,345"), 'decimal=","', {"decimal": ","}, 1.234),
        (column("1,234", "2,345"), 'decimal="."', {"decimal": "."}, 1234),
        ("a;b\n1.234;5\n2.345;6\n", 'decimal=","', {"decimal": ","}, 1234),
        ("a\n1.234\n56\n", 'decimal=","', {"decimal": ","}, 1234),
        ("1,234\n2,345\n", 'delimiter=","', {"delimiter": ","}, 1),
        ("1,234\n2,345\n", 'decimal="."', {"decimal": "."}, 1234),
        ("1,05\n2,5\n", 'decimal=","', {"decimal": ","}, 1.05),
        ("1,5\n2\n", 'decimal=","', {"decimal": ","}, 1.5),
        (dated("01/02/2024", "02/01/2024"), "dayfirst=True", {"dayfirst": True}, 1.5),
        (dated("01/02/2024", "02/01/2024"), "dayfirst=False", {"dayfirst": False}, 0.5),
        (dated("01.02.2024", "01.01.2024"), "dayfirst=False", {"dayfirst": False}, 1.5),
        (dated("15.01.24", "01.02.24"), "dayfirst=True", {"dayfirst": True}, 0.5),
        (CLEAN.encode("utf-16-be"), "encoding=", {"encoding": "utf-16-be"}, 1234.5),
        ("7203,6758\n0.5,0.25\n", "header=True", {"header": True}, 0.5),
        (dated("24-01-16", "24-01-15"), "date_format=", {"date_format": "%y-%m-%d"}, 1.5),
        (dated("Feb-24", "Jan-24"), "date_format=", {"date_format": "%b-%y"}, 1.5),
        (dated("7", "8"), "date_format=", {"date_column": False}, 7),
        ("0,1,2\n3.5,4,5\n", "header=True", {"header": True}, 3.5),
        ("0,1,2\n3.5,4,5\n", "header=False", {"header": False}, 0),
        ("name,2020,2021\nA,3.5,4\n", "header=True", {"header": True}, 3.5),
        (column("1", "shut", "2"), "missing_values=", {"missing_values": "shut"}, 1),
        ("a,b\n1,2\n3,x\n4,5\n", "columns=", {"columns": "A"}, 1),
        (
            "Date,a,,Day,b\n2024-01-15,1,,2024-01-16,2\n",
            "date_column=",
            {"date_column": "day", "columns": ["b"]},
            2,
        ),
    ],
)
def test_the_error_names_the_option_that_settles_it(read, content, option, settings, first):
    with pytest.raises(ges.InputError, match=option):
        read(content)
    assert read(content, **settings).iloc[0, 0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1234.5", "ca. 1234.5"), "line 2.*'ca. 1234.5'"),
        (CLEAN.replace("987.25", "98x7"), "line 3.*'98x7'"),
        (CLEAN.replace("4.5\n", "#DIV/0!\n"), "line 4.*#DIV/0!"),
        (CLEAN.replace("987.25", "inf"), "line 3.*finite"),
        (CLEAN.replace("987.25", "1e999"), "line 3.*finite"),
        (CLEAN.replace("987.25", "1_000"), "line 3.*1_000"),
        (CLEAN.replace("987.25", "2024-01-01"), "line 3.*not a number"),
        (CLEAN.replace("987.25", "1,987.25"), "line 3 has 4 cell"),
        (CLEAN.replace("\n", ",\n").replace("987.25", "1,987.25"), "line 3 has 5 cell"),
        (CLEAN.replace("987.25,", ""), "line 3 has 2 cell"),
        (CLEAN.replace("987.25", '"987.25'), "line 3.*quote"),
        (CLEAN + "2024-02-0", "line 5"),
        (CLEAN + "\nBBB\n" + CLEAN, "line 6"),
        (lines(HEAD, ROWS[0], "", "see,the,note", *ROWS[1:]), "line 4"),
        (CLEAN + "2024-02-05;1;2", "line 5"),
        *(
            (CLEAN.replace(date, bad), f"line {line}")
            for line, date in enumerate(DATES, 2)
            for bad in ("soon", "", "2024-02-30", "2024-01", "45306")
        ),
        (CLEAN.replace("01-15", "01-12"), "line 2 and line 3 have the same date, 2024-01-12"),
        (CLEAN.replace("Open", "Close"), "2 columns are named 'Close'"),
        (lines(HEAD, ROWS[0], "market closed", *ROWS[1:]), "line 3.*market closed"),
        (dated("13/01/2024", "01/14/2024"), "line 3.*not a date like"),
        (dated("2024-11-01", "2024-12-01", "13/01/2024", "14/01/2024"), "line 4.*not a date like"),
        (dated("2024-01-15 10:00+01:00", "2024-01-15 11:00"), "line 3.*not a date like"),
        (dated("2024-01-15 25:00"), "line 2.*not a date"),
        (dated("20240115", "20240116", "20240117", "20240132"), "line 5.*not a date"),
        (dated("202401", "202402", "202403", "202413", name=""), "line 5.*not a date"),
        (column("1.5", "2,5"), "line 2.*point.*line 3.*comma"),
        (column("1.5%", "2.5"), "line 3.*lacks the '%'"),
        (column("$1.5", "€2.5"), "line 3.*lacks"),
        (column("x", "x", "x", "x", "x", "2"), "line 2.*'x'"),
        ("1,abc,3\n4,5,6\n7,8,9\n", "line 1.*abc"),
        ("abc,2.5,3\n4,5,6\n7,8,9\n", "line 1.*abc"),
        ("abc,2,3\n4,5,6\n7,8,9\n", "line 1"),
        ("1,2\nabc,def\n3,4\n", "line 2.*abc"),
        ("1,2\n3,4\nabc,def\n", "line 3.*abc"),
        ("1,2\n3,4\nabc,5\n", "line 3.*abc"),
        ("1,2,3\n4,5\n6,7,8\n", "line 2 has 2 cell"),
        ("1.5\n4,5,6\n6,7,8\n", "line 1 has 1 cell"),
        ("1\n2\nabc\n4\n", "line 3.*abc"),
        ("1\n2\nabc\n", "line 3.*abc"),
        ("b\nabout 0.5\n2\n", "line 2.*about 0.5"),
        ("#DIV/0!\n1\n2\n", "line 1.*DIV"),
        ("name,w\nA,0.5x\nB,1\nC,2\n", "line 2.*0.5x"),
        ("1.2.3x\n2\n3\n", "line 1"),
        ("", "empty"),
        (HEAD, "no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (b"\x1f\x8b\x08", "compressed"),
        ("<!DOCTYPE html><p>404</p>", "web page"),
    ],
)
def test_damage_is_refused_with_its_place(read, content, message):
    with pytest.raises(ges.InputError, match=f"table.csv: .*{message}"):
        read(content)


def test_numeric_missing_marks_are_numbers_until_they_are_named(read):
    content = column("-99.990", "1.5")
    assert read(content)["x"].tolist() == [-99.99, 1.5]
    assert_array_equal(read(content, missing_values=[-99.99])["x"], [NAN, 1.5])


def test_choosing_columns_does_not_change_their_reading(read):
    content = 'a,b\n"1.234","0,5"\n"2.345","1,25"\n'
    assert read(content, columns="a")["a"].tolist() == read(content)["a"].tolist() == [1234, 2345]


def test_code_page_can_be_named(read):
    content = CLEAN.replace("Close", "Цена").encode("cp1251")
    assert list(read(content, encoding="cp1251").columns) == ["Open", "Цена"]


def test_skip_lines_reaches_the_next_table(read):
    frame = read(SAME_TABLE["second table of years"], skip_lines=5)
    assert list(frame.index.year) == [2022, 2023]


@pytest.mark.parametrize(
    "options",
    [
        {"decimal": ";"},
        {"dayfirst": "yes"},
        {"delimiter": "::"},
        {"encoding": "no such"},
        {"skip_lines": -1},
        {"columns": []},
        {"columns": ["High"]},
        {"date_column": "When"},
        {"date_format": "%Q"},
        {"sheet": "Prices"},
    ],
)
def test_bad_options_are_named(read, options):
    with pytest.raises(ges.InputError, match=next(iter(options))):
        read(CLEAN, **options)


def test_unreadable_paths(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(ges.InputError, match="cannot read"):
            ges.io.read_table(path)


def test_size_limit(tmp_path):
    path = tmp_path / "huge.csv"
    with path.open("wb") as file:
        file.truncate(500_000_001)  # sparse
    with pytest.raises(ges.InputError, match="limit of 500,000,000 bytes"):
        ges.io.read_table(path)
