"""``read_table``: its options, and the choice of reader."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, Literal

import pandas as pd

from .._checks import count
from .._errors import InputError
from . import _model
from ._assemble import Assembly
from ._binary import parquet_table
from ._bulk import bulk_table
from ._layout import table_of
from ._model import Options, shown
from ._sheet import Sheet
from ._text import DELIMITERS, ONE_COLUMN, as_utf8, find_delimiter, head_of, read_rows
from ._unpack import blamed_on, unpacked
from ._workbook import workbook_grid

BULK_BYTES = 50_000  # below this, reading row by row takes a few milliseconds

_OTHER_FORMATS = {
    (b"\xd0\xcf\x11\xe0",): "an old or password-protected Excel file; save it as xlsx or CSV",
    (b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"7z\xbc", b"Rar!"): "compressed; unpack it first",
    (b"%PDF",): "a PDF, not a table",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "a web page or XML, not a table",
    (b'{"', b"{\n", b"{\r", b"[{", b"[[", b"[\n"): "JSON or a printed array, not a table",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    date_column: str | Literal[False] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_lines: int = 0,
    missing_values: str | float | Sequence[str | float] = (),
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read the numbers of a CSV, TSV, xlsx or Parquet file, as it was exported or saved.

    The format and every option are found from the content. Where the content allows two
    readings, the error names the option that settles it. xlsx and Parquet need the ``files`` extra.

    Parameters
    ----------
    path : str or path
        A local file of at most 500 MB, which may be gzipped or the only one in a zip archive.
    columns : str or list of str, optional
        The columns to read, in any letter case. By default, all that hold numbers.
    date_column : str or False, optional
        The column of dates, or False to read none and keep the file's order.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    date_format : str, optional
        A ``strptime`` format, for dates in an unusual spelling.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    delimiter : str, optional
        One character. A space stands for any run of spaces and tabs.
    encoding : str, optional
        Needed for a legacy code page other than cp1252.
    header : bool, optional
        Whether the table starts with column names. Without them, columns are called
        ``column1``, ``column2`` and so on, by their place in the file.
    skip_lines : int
        Lines (or rows of a sheet) to pass over before looking for the table.
    missing_values : list of str or float
        Further marks for a missing value, such as ``"closed"`` or ``-99.99``.
    sheet : str, optional
        The sheet of a workbook. By default, the first visible one with numbers.

    Returns
    -------
    DataFrame
        Float columns with NaN where a value is missing, on ascending dates with no time zone, or
        on 0, 1, ... if the file has no dates. Cells with a percent sign are divided by 100.
        ``attrs["notes"]`` lists, in short sentences, all that was assumed or left out.

    Raises
    ------
    InputError
        If the file is unreadable, too large or ambiguous, if a cell in a column of numbers or
        dates is neither, or if a date occurs twice with other numbers. The message names the line.
    """
    options = checked_options(
        columns,
        date_column,
        dayfirst,
        date_format,
        decimal,
        delimiter,
        encoding,
        header,
        skip_lines,
        missing_values,
        sheet,
    )
    with blamed_on(path):
        members = unpacked(path)
        if len(members) > 1:
            raise InputError(
                f"it holds {len(members)} files; read_returns joins them, or unpack it"
            )
        found = read_sheet(members[0].data, options, lenient=False)
        frame = found.in_order()
    frame.attrs["notes"] = found.notes
    return frame


def checked_options(
    columns: str | Sequence[str] | None = None,
    date_column: str | Literal[False] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_lines: int = 0,
    missing_values: str | float | Sequence[str | float] = (),
    sheet: str | None = None,
) -> Options:
    options = Options(
        columns=None if columns is None else words(columns),
        date_column=False if date_column is False else _text(date_column, "date_column"),
        dayfirst=_choice(dayfirst, "dayfirst", True, False),
        date_format=_text(date_format, "date_format"),
        decimal=_choice(decimal, "decimal", ".", ","),
        delimiter=_text(delimiter, "delimiter"),
        encoding=_text(encoding, "encoding"),
        header=_choice(header, "header", True, False),
        skip_lines=min(count(skip_lines, "skip_lines", 0), _model.MAX_BYTES),
        missing_values=words(missing_values),
        sheet=_text(sheet, "sheet"),
    )
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
        raise InputError(f"delimiter must be one character, and no quote, got {delimiter!r}")
    if options.columns == ():
        raise InputError("columns is empty")
    return options


def _text(value: Any, name: str) -> str | None:
    if value is not None and not (isinstance(value, str) and value):
        raise InputError(f"{name} must be a non-empty string, got {value!r}")
    return value


def _choice(value: Any, name: str, *allowed: Any) -> Any:
    if value is not None and value not in allowed:
        raise InputError(f"{name} must be {' or '.join(map(repr, allowed))}, got {value!r}")
    return None if value is None else allowed[allowed.index(value)]


def words(values: Any) -> tuple[str, ...]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(str(value).strip() for value in (values if several else [values]))


def read_sheet(data: bytes, options: Options, lenient: bool) -> Sheet:
    notes: list[str] = []
    if data.startswith(b"PK\x03\x04"):
        table = table_of(workbook_grid(data, options, notes), options, notes)
        table.point_is_usual = False
        return Assembly(table, options, notes).sheet(lenient)
    if options.sheet is not None:
        raise InputError(f"it is no workbook, so it has no sheet {shown(options.sheet)}")
    if data.startswith(b"PAR1") and b"\0" in data[:1000]:
        return Assembly(parquet_table(data), options, notes).sheet(lenient)
    for starts, description in _OTHER_FORMATS.items():
        if data[:100].lstrip().startswith(starts):
            raise InputError(f"it is {description}")
    data = as_utf8(data, options.encoding, notes)
    if data[-2:].isspace():
        data = data.rstrip(b"\n")
    return _read_text(data, options, notes, lenient)


def _read_text(data: bytes, options: Options, notes: list[str], lenient: bool) -> Sheet:
    head = head_of(data, options.skip_lines)
    delimiter = find_delimiter(head, options)
    if delimiter != ONE_COLUMN:
        notes.append(f"Delimiter: {DELIMITERS.get(delimiter, repr(delimiter))}.")
    # Spreadsheets turn to these two where the comma is the decimal mark.
    point_is_usual = delimiter not in ";\t"

    if len(data) > BULK_BYTES:
        said = list(notes)
        with suppress(InputError):  # the reader below explains it, or copes with it
            if found := bulk_table(data, head, delimiter, options, said):
                table, decimal = found
                table.point_is_usual = point_is_usual
                assembly = Assembly(table, options, said)
                sheet = assembly.sheet(lenient)
                if assembly.decimal == decimal or (assembly.decimal is None and point_is_usual):
                    return sheet

    table = table_of(read_rows(data, delimiter, options.skip_lines), options, notes)
    table.point_is_usual = point_is_usual
    return Assembly(table, options, notes).sheet(lenient)
