"""The quick way through a large, regular text file: its head gives the layout, pandas the rest."""

import csv
import io
import re
from dataclasses import replace
from itertools import islice, product

import numpy as np
import pandas as pd

from .._errors import InputError
from ._cells import MISSING_MARKS, Kind, number_form
from ._layout import find_layout, new_column
from ._model import Column, Options, Table
from ._numbers import Cells, decimal_mark
from ._survey import SUMMARY
from ._text import lines_of, split_rows

_SPELLINGS = (str.lower, str.upper, str.title)
_MARKS = sorted({"NaN", *(spell(mark) for spell, mark in product(_SPELLINGS, MISSING_MARKS))})
# Before 3.1, pandas rounds long numbers correctly only on request.
_EXACT_BY_DEFAULT = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) >= (3, 1)
_PRECISION = {} if _EXACT_BY_DEFAULT else {"float_precision": "round_trip"}


def bulk_table(
    data: bytes, head: list[str], delimiter: str, options: Options, notes: list[str]
) -> tuple[Table, str] | None:
    """The table and the decimal mark that it was read with, or None on any irregularity.

    The caller then reads row by row, which gives the same table or says what is wrong.
    """
    grid = split_rows(head, delimiter, options.skip_lines)
    layout = find_layout(grid, options, notes)
    start, width = layout.body[0], len(layout.names)
    rows = grid.rows[start:]
    if len(layout.body) != len(rows) or len(rows) < 5 or len({len(row) for row in rows}) > 1:
        return None
    samples = [[row[j] for row in rows] for j in range(len(rows[0]))]
    columns = [new_column(name, j) for j, name in enumerate(layout.names)]
    cells = [Cells(sample, options.missing_values) for sample in samples]
    trial = Table([replace(c, cells=samples[j]) for j, c in enumerate(columns)], grid.lines[start:])
    numeric = [pair for pair in zip(trial.columns, cells, strict=False) if pair[1].holds_numbers()]
    decimal = options.decimal or decimal_mark(trial, numeric) or "."
    parsed = [_is_bare(sample, decimal) and not options.date_format for sample in cells]

    skip = grid.lines[start] - 1
    offset = sum(map(len, islice(io.BytesIO(data), skip)))
    frame = _parse(data, offset, delimiter, decimal, parsed)
    if frame is None or not _is_regular(frame, data, offset, skip, delimiter):
        return None
    for j in frame.columns[width:]:  # after a trailing delimiter
        if not _gaps(frame[j]).all():
            return None
    for j, column in enumerate(columns):
        _fill(column, frame[j], samples[j])
    if any(SUMMARY.fullmatch(column.cells[-1].strip()) for column in columns if column.cells):
        return None
    return Table(columns, range(skip + 1, skip + 1 + len(frame))), decimal


def _is_bare(cells: Cells, decimal: str) -> bool:
    if not cells.count(Kind.NUMBER):
        return False
    forms = [
        number_form(shape)
        for shape, kind in zip(cells.shapes, cells.kinds, strict=True)
        if kind not in (Kind.BLANK, Kind.MISSING)
    ]
    thousands = "," if decimal == "." else "."
    return all(form and form.bare for form in forms) and thousands not in "".join(cells.shapes)


def _parse(
    data: bytes, offset: int, delimiter: str, decimal: str, parsed: list[bool]
) -> pd.DataFrame | None:
    if decimal == delimiter or not delimiter.isascii():
        return None
    stream = io.BytesIO(data)
    stream.seek(offset)
    try:
        return pd.read_csv(
            stream,
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            dtype={j: float if bare else object for j, bare in enumerate(parsed)},
            na_values={j: _MARKS for j, bare in enumerate(parsed) if bare},
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            decimal=decimal,
            **_PRECISION,
        )
    except ValueError:
        return None


def _gaps(column: pd.Series) -> np.ndarray:
    values = column.to_numpy()
    return np.isnan(values) if values.dtype.kind == "f" else (values == "") | pd.isna(values)


def _is_regular(frame: pd.DataFrame, data: bytes, offset: int, skip: int, delimiter: str) -> bool:
    """Whether every line is one whole row. pandas pads short rows without a word."""
    lines = data.count(b"\n", offset) + (not data.endswith(b"\n"))
    if lines != len(frame) or (data.find(b"#", offset) > 0 and data.find(b"\n#", offset) > 0):
        return False
    gaps = _gaps(frame.iloc[:, -1])
    if not gaps.any():
        return True
    if delimiter == " " or np.all([_gaps(c[gaps]) for _, c in frame.items()], axis=0).any():
        return False
    if data.find(b'"', offset) < 0:
        return data.count(delimiter.encode(), offset) == lines * (frame.shape[1] - 1)
    try:
        reader = csv.reader(lines_of(data, skip), delimiter=delimiter, skipinitialspace=True)
        return set(map(len, reader)) == {frame.shape[1]}
    except csv.Error as error:
        raise InputError(str(error)) from error


def _fill(column: Column, parsed: pd.Series, sample: list[str]) -> None:
    if parsed.dtype.kind == "f":
        column.values, column.sample = parsed.to_numpy(), sample
    else:
        column.cells = parsed.tolist()
