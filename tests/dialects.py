"""Random tables, and the ways in which people save them. Nothing here uses the reader."""

import csv
import io

import numpy as np
import pandas as pd

NAMES = ["AAPL", "Société Générale", "MAX", "Total", "NA", "3M Co", "A, Inc.", "x;y", "LOW", "é"]
DATES = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m.%d.%Y", "%m/%d/%y"),
    *("%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%d %B %Y", "%Y-%m-%d %H:%M:%S", "%m/%d/%Y %I:%M %p"),
    *("%Y-%m-%dT%H:%M:%SZ", "%a, %d %b %Y"),
]
TITLES = ["Daily prices", "Prices, in dollars", "Exported 2024-03-01", "# made by a script"]
FOOTERS = ["Source: a vendor", "Source: a vendor, 2024", "# end"]


def random_table(rng):
    rows = int(rng.choice([2, 3, 8, 40, 300]))
    names = list(rng.choice(NAMES, rng.integers(1, 5), replace=False))
    values = rng.normal(rng.choice([0, 3]), 1, (rows, len(names))) * 10.0 ** rng.integers(0, 6)
    values = values.round(rng.integers(0, 5))
    if len(names) > 1 and rows > 3:
        values[1:, 1:][rng.random((rows - 1, len(names) - 1)) < 0.1] = np.nan
    if rng.random() < 0.25:
        # Alone, a name with a comma above numbers with one is a true file of two columns.
        names = names if len(names) > 1 else [names[0].replace(",", "")]
        return pd.DataFrame(values, columns=names)
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=int(rng.integers(9000)))
    days = pd.date_range(start, periods=rows, freq=rng.choice(["B", "W", "MS", "ME"]), name="Date")
    return pd.DataFrame(values, days.as_unit("us"), names)


def saved(table, rng):
    """The file's bytes, and the options that state its dialect."""
    delimiter = str(rng.choice([",", ";", "\t", "|"]))
    decimal = str(rng.choice([".", ","])) if delimiter in ";\t" else "."
    thousands = str(rng.choice(["", "", ".,"[decimal == "."], " ", "'"]))
    missing = str(rng.choice(["", "NA", "#N/A", "null", "."]))

    def number(value):
        if np.isnan(value):
            return missing
        text = f"{value:,.4f}".rstrip("0").rstrip(".")
        return text.translate(str.maketrans({".": decimal, ",": thousands}))

    rows = [list(map(number, row)) for row in table.to_numpy()]
    header = list(table.columns)
    options = {"decimal": decimal, "delimiter": delimiter}
    if table.index.name:
        options["date_format"] = str(rng.choice(DATES))
        dates = table.index.strftime(options["date_format"])
        at = int(rng.choice([0, 0, len(header)]))
        rows = [[*row[:at], date, *row[at:]] for date, row in zip(dates, rows, strict=True)]
        rows = rows[:: rng.choice([1, -1])]
        header.insert(at, str(rng.choice(["Date", "DATE", "date"])))
    rows.insert(0, header)

    def padded(text):
        return [text] + [""] * (len(header) - 1) * int(rng.integers(2))

    if rng.random() < 0.3:
        rows.insert(int(rng.integers(1, len(rows) + 1)), padded(""))
    if rng.random() < 0.3:
        rows = [padded(str(rng.choice(TITLES))), *[[]] * int(rng.integers(2)), *rows]
    if rng.random() < 0.3:
        rows += [*[[]] * int(rng.integers(2)), padded(str(rng.choice(FOOTERS)))]
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if rng.random() < 0.2 else csv.QUOTE_MINIMAL
    ending = str(rng.choice(["\n", "\r\n"]))
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(rows)
    encoding = str(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return text.getvalue().encode(encoding), options


def mutated(data, rng):
    """With a few bytes or lines changed, dropped, repeated or put in."""
    junk = [b'"', b",", b";", b"\n", b"\t", b" ", b"-", b".", b"e", b"9" * 30, b"\0", b"\xff", b"#"]
    junk += [b"%", b":", b"nan", b"inf", b"1e999", b"Date", b"Close", b"Ticker", b"0", b"/", b"T"]
    for _ in range(rng.integers(1, 5)):
        at = int(rng.integers(min(len(data), rng.choice([60, 10**6])) + 1))
        end = at + int(rng.choice([0, 0, 1, 3, 20, len(data)]))
        piece = junk[rng.integers(len(junk))] if rng.random() < 0.7 else 2 * data[at:end]
        data = data[:at] + piece * int(rng.integers(3)) + data[end:]
    return data
