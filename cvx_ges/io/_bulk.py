"""The quick way through a large, regular text file: its head gives the layout, pandas the rest."""

import csv
import io
import re
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from .._errors import InputError
from ._cells import Kind, number_form
from ._layout import find_layout
from ._model import Grid, Options, Table
from ._numbers import Cells, decimal_mark
from ._text import lines_of, split_rows

_LAST_LINES = 40  # a longer footer sends the file row by row
_USUAL_MARKS = ("", ".", "NA", "N/A", "#N/A", "NaN", "nan", "null")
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
    in_head, ends = (
        len(grid.rows),
        _with_last_lines(grid, data, delimiter, options.skip_lines + len(head)),
    )
    layout = find_layout(grid, options, notes)
    start, end, width = layout.body[0], layout.body[-1] + 1, len(layout.columns)
    rows = grid.rows[start:in_head]
    whole = len(layout.body) == end - start and (end > in_head or end == len(grid.rows))
    if not whole or len(rows) < 5 or len({len(row) for row in grid.rows[start:end]}) > 1:
        return None
    if end < len(grid.rows):  # a footer
        data = data[: ends[end - in_head - 1]]
    samples = [[row[j] for row in rows] for j in range(len(rows[0]))]
    columns = layout.columns
    cells = [Cells(sample, options.missing_values) for sample in samples]
    trial = Table(
        [replace(c, cells=samples[j]) for j, c in enumerate(columns)], grid.lines[start:in_head]
    )
    numeric = [pair for pair in zip(trial.columns, cells, strict=False) if pair[1].holds_numbers()]
    decimal = options.decimal or decimal_mark(trial, numeric) or "."
    floats = not options.date_format  # a format such as %d%m%Y needs its leading zeros
    marks = [_marks(c) if floats and _is_bare(c, decimal) else None for c in cells]

    skip = grid.lines[start] - 1
    offset = sum(map(len, islice(io.BytesIO(data), skip)))
    frame = _parse(data, offset, delimiter, decimal, marks)
    if frame is None or not _is_regular(frame, data, offset, skip, delimiter):
        return None
    for j in frame.columns[width:]:  # after a trailing delimiter
        if not _gaps(frame[j]).all():
            return None
    for j, column in enumerate(columns):
        if frame[j].dtype.kind == "f":
            column.values, column.sample = frame[j].to_numpy(), samples[j]
            column.reread = partial(_text_of, j, data, offset, delimiter, decimal)
        else:
            column.cells = frame[j].tolist()
    return Table(columns, range(skip + 1, skip + 1 + len(frame)), titles=layout.titles), decimal


def _with_last_lines(grid: Grid, data: bytes, delimiter: str, seen: int) -> list[int]:
    """Add them to the head's rows, so that a footer shows. Returns where each ends in the data."""
    total = data.count(b"\n") + (not data.endswith(b"\n"))
    count, edges = min(_LAST_LINES, total - seen), [len(data)]
    for _ in range(count):
        edges.insert(0, data.rfind(b"\n", 0, edges[0] - 1) + 1)
    last = split_rows(lines_of(data[edges[0] :], 0), delimiter, total - count)
    if len(last.rows) != count:
        raise InputError("a cell runs over several lines")
    grid.rows, grid.lines = grid.rows + last.rows, [*grid.lines, *last.lines]
    return edges[1:]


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


def _marks(cells: Cells) -> list[str]:
    """Few, as pandas is slow to prepare them. Any other mark sends the file row by row."""
    seen = [s for s, kind in zip(cells.shapes, cells.kinds, strict=True) if kind is Kind.MISSING]
    return [*_USUAL_MARKS, *seen]


def _parse(
    data: bytes,
    offset: int,
    delimiter: str,
    decimal: str,
    marks: list[list[str] | None],
    only: list[int] | None = None,
) -> pd.DataFrame | None:
    """Columns with ``marks`` for their gaps become floats, and the others stay text."""
    if decimal == delimiter or not delimiter.isascii():
        return None
    stream = io.BytesIO(data)
    stream.seek(offset)
    try:
        return pd.read_csv(
            stream,
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            usecols=only,
            dtype={j: float if gaps else object for j, gaps in enumerate(marks)},
            na_values={j: gaps for j, gaps in enumerate(marks) if gaps},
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


def _text_of(j: int, data: bytes, offset: int, delimiter: str, decimal: str) -> list[str]:
    frame = _parse(data, offset, delimiter, decimal, [None] * (j + 1), only=[j])
    return [] if frame is None else frame[j].tolist()
