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
from ._binary import parquet_table, workbook_grid
from ._bulk import bulk_table
from ._layout import table_of
from ._model import Options, refuse_past, shown
from ._text import DELIMITERS, ONE_COLUMN, as_utf8, find_delimiter, head_of, read_rows

BULK_BYTES = 50_000  # below this, reading row by row takes a few milliseconds

_OTHER_FORMATS = {
    (b"\xd0\xcf\x11\xe0",): "an old or password-protected Excel file; save it as xlsx or CSV",
    (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh9"): "compressed; unpack it first",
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
        A local file of at most 500 MB.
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
        dates is neither, or if a date occurs twice. The message names the line.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, got {type(path).__name__}")
    options = Options(
        columns=None if columns is None else _words(columns),
        date_column=False if date_column is False else _text(date_column, "date_column"),
        dayfirst=_choice(dayfirst, "dayfirst", True, False),
        date_format=_text(date_format, "date_format"),
        decimal=_choice(decimal, "decimal", ".", ","),
        delimiter=_text(delimiter, "delimiter"),
        encoding=_text(encoding, "encoding"),
        header=_choice(header, "header", True, False),
        skip_lines=min(count(skip_lines, "skip_lines", 0), _model.MAX_BYTES),
        missing_values=_words(missing_values),
        sheet=_text(sheet, "sheet"),
    )
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
        raise InputError(f"delimiter must be one character, and no quote, got {delimiter!r}")
    if options.columns == ():
        raise InputError("columns is empty")
    notes: list[str] = []
    try:
        frame = _read(_load(path), options, notes)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__
    frame.attrs["notes"] = notes
    return frame


def _text(value: Any, name: str) -> str | None:
    if value is not None and not (isinstance(value, str) and value):
        raise InputError(f"{name} must be a non-empty string, got {value!r}")
    return value


def _choice(value: Any, name: str, *allowed: Any) -> Any:
    if value is not None and value not in allowed:
        raise InputError(f"{name} must be {' or '.join(map(repr, allowed))}, got {value!r}")
    return None if value is None else allowed[allowed.index(value)]


def _words(values: Any) -> tuple[str, ...]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(str(value).strip() for value in (values if several else [values]))


def _load(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            refuse_past(size, _model.MAX_BYTES, "bytes")
            data = file.read(size or _model.MAX_BYTES + 1)  # a pipe has no size
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from error
    refuse_past(len(data), _model.MAX_BYTES, "bytes")
    return data


def _read(data: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    if data.startswith(b"PK\x03\x04"):
        table = table_of(workbook_grid(data, options, notes), options, notes)
        table.point_is_usual = False
        return Assembly(table, options, notes).frame()
    if options.sheet is not None:
        raise InputError(f"it is no workbook, so it has no sheet {shown(options.sheet)}")
    if data.startswith(b"PAR1") and b"\0" in data[:1000]:
        return Assembly(parquet_table(data), options, notes).frame()
    for starts, description in _OTHER_FORMATS.items():
        if data[:100].lstrip().startswith(starts):
            raise InputError(f"it is {description}")
    data = as_utf8(data, options.encoding, notes)
    if data[-2:].isspace():
        data = data.rstrip(b"\n")
    return _read_text(data, options, notes)


def _read_text(data: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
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
                frame = assembly.frame()
                if assembly.decimal == decimal or (assembly.decimal is None and point_is_usual):
                    notes[:] = said
                    return frame

    table = table_of(read_rows(data, delimiter, options.skip_lines), options, notes)
    table.point_is_usual = point_is_usual
    return Assembly(table, options, notes).frame()
