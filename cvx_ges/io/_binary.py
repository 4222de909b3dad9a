"""Parquet files, and what they share with workbooks: cells that have types of their own."""

import datetime
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from .. import _files
from .._errors import GESError, InputError
from .._extras import require
from .._files import refuse_past
from . import _model
from ._layout import new_column
from ._model import NATIVE, Table, shown


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """The libraries raise errors of any type on a damaged file."""
    try:
        yield
    except (GESError, MemoryError):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # Rust's
            raise
        raise InputError(f"it is not a readable {kind} ({shown(str(error))})") from error


def opened_archive(data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    refuse_past(sum(m.file_size for m in archive.infolist()), _files.MAX_BYTES, "bytes unpacked")
    return archive


def as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value.replace("\0", "").replace(NATIVE, "")
    if type(value) is float:  # by far the commonest
        return f"{NATIVE}{value}".removesuffix(".0")
    if isinstance(value, Number) and not isinstance(value, bool):
        return f"{NATIVE}{value}"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)


def parquet_table(data: bytes) -> Table:
    parquet = require("pyarrow.parquet", "files")
    with reading("Parquet file"):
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
        column.levels = tuple(map(str, parts))
        if isinstance(series.dtype, pd.PeriodDtype):
            column.times = pd.PeriodIndex(series).to_timestamp()
        elif series.dtype.kind == "M":
            column.times = pd.DatetimeIndex(series)
        elif series.dtype.kind in "iuf":
            column.values = series.to_numpy(dtype=float, na_value=np.nan)
        else:
            column.cells = list(map(as_text, series.astype(object).where(series.notna(), None)))
        columns.append(column)
    return Table(columns, range(1, len(frame) + 1), "row")
