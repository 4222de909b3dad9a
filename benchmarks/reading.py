"""``read_table``, which is told nothing, against ``pandas.read_csv`` told each file's format."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cvx_ges as ges

from .harness import Row, check, duration, peak_bytes, timed, times

# style, rows, columns
CASES = [
    ("clean", 2_500, 6),
    ("clean", 50_000, 6),
    ("clean", 500_000, 6),
    ("clean", 500, 300),
    ("clean", 500, 3_000),
    ("semicolons, day first", 50_000, 6),
    ("quoted thousands", 50_000, 6),
    ("footer", 50_000, 6),
]


def _write(path: Path, style: str, table: pd.DataFrame) -> dict[str, Any]:
    """Save the table, and return what pandas must be told to read it."""
    if style == "semicolons, day first":
        options = {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y %H:%M"}
        table.to_csv(path, **options)
        return options
    if style == "quoted thousands":
        table.map("{:,.2f}".format).to_csv(path)
        return {"thousands": ","}
    table.to_csv(path)
    if style == "footer":
        with path.open("a") as file:
            file.write("\nSource: a vendor\n")
        return {"nrows": len(table)}
    return {}


def _row(path: Path, style: str, rows: int, columns: int) -> Row:
    table = pd.DataFrame(
        np.random.default_rng(0).uniform(100, 5000, (rows, columns)).round(2),
        index=pd.date_range("1990-01-01", periods=rows, freq="15min", name="Date"),
    ).add_prefix("asset")
    told = _write(path, style, table)
    read = partial(ges.io.read_table, path)
    seconds, result = timed(read)
    peer, expected = timed(lambda: pd.read_csv(path, index_col=0, parse_dates=True, **told))
    for frame in (result, expected):
        same = (frame.index == table.index).all() and np.allclose(frame, table, rtol=1e-15, atol=0)
        check(same, f"the {style} file was misread")
    return {
        "file": style,
        "rows x columns": f"{rows:,} x {columns}",
        "size": f"{path.stat().st_size / 1e6:.3g} MB",
        "read_table": duration(seconds),
        "pandas": duration(peer),
        "speed-up": times(peer / seconds),
        "peak memory": f"{peak_bytes(read) / 1e6:.3g} MB",
    }


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [_row(Path(folder) / "table.csv", *case) for case in CASES]
