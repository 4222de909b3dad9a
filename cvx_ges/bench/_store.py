"""The rows of a comparison, and the CSV file from which it resumes."""

import csv
import io
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._files import replacing
from ._verdict import Row

SHOWN: dict[str, Any] = {
    **dict.fromkeys(["instance", "method", "status"], str),
    **dict.fromkeys(["seconds", "distance", "bound"], float),
    "n": int,
    **dict.fromkeys(["build_seconds", "best_seconds", "proof_seconds", "root_bound"], float),
    **dict.fromkeys(["nodes", "variables", "binaries", "rows", "nonzeros"], int),
    "violation": float,
    **dict.fromkeys(["message", "versions"], str),
}
_COLUMNS = {
    **SHOWN,
    **dict.fromkeys(["alpha", "time_limit"], float),
    **dict.fromkeys(["outcome", "history", "g_hash", "instance_hash", "method_hash"], str),
}
# A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads it.
_ESCAPED = ("=", "+", "-", "@", "'", " ")


def _completed(row: Row) -> Row:
    blank = {name: "" if kind is str else math.nan for name, kind in _COLUMNS.items()}
    return blank | {name: value for name, value in row.items() if value is not None}


def _cell(value: Any, kind: type) -> Any:
    if kind is str:
        return f"'{value}" if value.startswith(_ESCAPED) else value
    return "" if math.isnan(value) else kind(value)


def _value(cell: str, kind: type) -> Any:
    if kind is str:
        return cell.removeprefix("'")
    return kind(float(cell)) if cell else math.nan


def events(row: Row) -> Any:
    """Columns of seconds, distance and bound."""
    return np.array(json.loads(row["history"] or "[]"), float).reshape(-1, 3)


def as_table(rows: list[Row]) -> pd.DataFrame:
    table = pd.DataFrame([_completed(row) for row in rows], columns=list(SHOWN))
    return table.astype({"n": int})


def _parsed(data: bytes) -> list[Row]:
    lines = csv.reader(io.StringIO(data.decode("utf-8-sig"), newline=""), strict=True)
    if next(lines, None) != list(_COLUMNS):
        raise ValueError("it has other columns")
    rows = []
    for cells in filter(None, lines):
        if len(cells) != len(_COLUMNS) or len(cells[-1]) != len(cells[-2]):
            raise ValueError(f"line {lines.line_num} is not whole")
        pairs = zip(_COLUMNS.items(), cells, strict=True)
        rows.append({name: _value(cell, kind) for (name, kind), cell in pairs})
        events(rows[-1])
    return rows


class Store:
    """``hashes`` holds the fingerprints of this call's instances and methods, by kind and name."""

    def __init__(
        self, path: str | os.PathLike[str] | None, settings: Row, hashes: dict[str, dict[str, str]]
    ) -> None:
        if path is not None and not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be the name of a file, got {type(path).__name__}")
        self._path = None if path is None else Path(path).expanduser().absolute()
        if self._path is not None and self._path.suffix.lower() != ".csv":
            raise InputError(f"{path} must end in .csv")
        self._settings, self._hashes, self._seen = settings, hashes, b""
        self.rows: dict[tuple[str, str], Row] = {}

    def load(self) -> None:
        """Take in the file's rows, including any that another call has added meanwhile."""
        if self._path is None or not self._path.exists():
            return
        try:
            if (data := self._path.read_bytes()) == self._seen:
                return
            rows = _parsed(data) if data else []
        except OSError as error:
            raise InputError(f"cannot read {self._path}: {error.strerror}") from None
        except (ValueError, TypeError, OverflowError, csv.Error) as error:
            cause = "it is not text" if isinstance(error, UnicodeError) else error
            raise InputError(
                f"{self._path} is not a table of ges.bench.compare ({cause}); choose another path"
            ) from None
        for row in rows:
            if difference := self._difference(row):
                raise InputError(f"{self._path} was made with {difference}, or choose another path")
        self.rows |= {(row["instance"], row["method"]): row for row in rows}
        self._seen = data

    def _difference(self, row: Row) -> str | None:
        for name, value in self._settings.items():
            if row[name] != value:
                before = "another g" if name == "g_hash" else f"{name}={row[name]!r}"
                return f"{before}; use that"
        for kind, what in (("instance", "other data for"), ("method", "another definition of")):
            if self._hashes[kind].get(row[kind]) not in (None, row[f"{kind}_hash"]):
                return f"{what} the {kind} {row[kind]!r}; rename it, delete its rows"
        return None

    def add(self, row: Row) -> None:
        hashes = {f"{kind}_hash": known[row[kind]] for kind, known in self._hashes.items()}
        self.rows[row["instance"], row["method"]] = _completed(row | self._settings | hashes)

    def save(self) -> None:
        if self._path is None:
            return
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(_COLUMNS)
        for row in self.rows.values():
            writer.writerow(_cell(row[name], kind) for name, kind in _COLUMNS.items())
        if (data := text.getvalue().encode()) != self._seen:
            with replacing(self._path) as scratch:
                scratch.write_bytes(data)
            self._seen = data
