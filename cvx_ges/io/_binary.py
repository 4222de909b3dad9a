"""Workbooks and Parquet files, whose cells have types of their own."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from .._errors import GESError, InputError
from .._extras import require
from . import _model
from ._cells import VALUES, kinds_of
from ._layout import new_column
from ._model import NATIVE, Grid, Options, Table, listed, refuse_past, shown


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """The libraries raise errors of any type on a damaged file, and warn of styles they drop."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            yield
    except (GESError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"it is not a readable {kind} ({shown(str(error))})") from error


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value.replace("\0", "").replace(NATIVE, "")
    if isinstance(value, Number) and not isinstance(value, bool):
        return f"{NATIVE}{value}"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)


def workbook_grid(data: bytes, options: Options, notes: list[str]) -> Grid:
    """The sheet asked for, or else the first visible one with numbers."""
    with _reading("xlsx workbook"):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if not any(member.filename.endswith("workbook.xml") for member in members):
            raise InputError("it is an archive but no xlsx workbook; unpack it, or save it as xlsx")
        refuse_past(sum(member.file_size for member in members), _model.MAX_BYTES, "bytes unpacked")
        openpyxl = require("openpyxl", "files")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        titles = [sheet.title for sheet in book.worksheets]
        if options.sheet is None:
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        else:
            sheets = [s for s in book.worksheets if s.title.casefold() == options.sheet.casefold()]
            if not sheets:
                raise InputError(f'sheet="{options.sheet}" is not one of {listed(titles)}')
        for sheet in sheets:
            cells = _sheet_cells(sheet)
            if any(_is_formula(value) for row in cells for value in row):
                results = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
                _fill_results(cells, results[sheet.title])
            rows = [list(map(_as_text, row)) for row in cells[options.skip_lines :]]
            if any(kind in VALUES for row in rows for kind in kinds_of(row)):
                break
        else:
            raise InputError("it has no rows of numbers")
    others = [title for title in titles if title != sheet.title]
    if others:
        notes.append(f"Read sheet {shown(sheet.title)}; sheet=... chooses from {listed(others)}.")
    filled = [j for row in rows for j, cell in enumerate(row) if cell]
    left, right = min(filled), max(filled) + 1
    refuse_past(len(rows) * (right - left), _model.MAX_CELLS, "cells")
    padded = [(*row, *[""] * (right - len(row)))[left:right] for row in rows]
    return Grid(padded, range(options.skip_lines + 1, options.skip_lines + len(rows) + 1), "row")


def _sheet_cells(sheet: Any) -> list[list[Any]]:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table
    rows, size = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(list(row))
        size += len(row) + 1
        refuse_past(size, _model.MAX_CELLS, "cells")
    return rows


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else "Formula" in type(value).__name__


def _fill_results(cells: list[list[Any]], sheet: Any) -> None:
    sheet.reset_dimensions()
    for i, (row, results) in enumerate(zip(cells, sheet.iter_rows(), strict=False)):
        for j, (value, result) in enumerate(zip(row, results, strict=False)):
            if _is_formula(value) and result.value is None and result.data_type == "n":
                raise InputError(
                    f"row {i + 1}, column {j + 1} has a formula with no saved result; "
                    "open the workbook in a spreadsheet program and save it"
                )
            row[j] = result.value


def parquet_table(data: bytes) -> Table:
    parquet = require("pyarrow.parquet", "files")
    with _reading("Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        refuse_past(file.metadata.num_rows * file.metadata.num_columns, _model.MAX_CELLS, "cells")
        frame = file.read().to_pandas(date_as_object=False)
    if frame.empty:
        raise InputError("it has no rows of numbers")
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    # An unnamed index of whole numbers only counts rows.
    stored = [(x.name, x.to_series()) for x in levels if x.name or x.dtype.kind not in "iu"]
    columns = []
    for position, (label, series) in enumerate([*stored, *frame.items()]):
        parts = label if isinstance(label, tuple) else (label,)
        column = new_column(" ".join(str(part) for part in parts if part is not None), position)
        if isinstance(series.dtype, pd.PeriodDtype):
            column.times = pd.PeriodIndex(series).to_timestamp()
        elif series.dtype.kind == "M":
            column.times = pd.DatetimeIndex(series)
        elif series.dtype.kind in "iuf":
            column.values = series.to_numpy(dtype=float, na_value=np.nan)
        else:
            column.cells = list(map(_as_text, series.astype(object).where(series.notna(), None)))
        columns.append(column)
    return Table(columns, range(1, len(frame) + 1), "row")
