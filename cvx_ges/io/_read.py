"""``read_table``: its options, and the choice of reader."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any, Literal

import pandas as pd

from .. import _files
from .._checks import count
from .._errors import InputError
from ._assemble import Assembly
from ._binary import parquet_table
from ._bulk import bulk_table
from ._layout import table_of
from ._long import by_asset, ids_of, widened
from ._model import Options, find, listed, shown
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
    time_column: str | Literal[False] | None = None,
    asset_column: str | Literal[False] | None = None,
    value_column: str | None = None,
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
    time_column : str or False, optional
        The column of times of day, such as 9:30, 0930 or 093000; or False for none.
    asset_column : str or False, optional
        In a long table, the column that names each row's asset. The result then has a column for
        each asset, and ``columns`` chooses among those.
    value_column : str, optional
        The one column of numbers to read.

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
    given = locals()
    options = checked_options(**{field.name: given[field.name] for field in fields(Options)})
    with blamed_on(path):
        found = only_sheet(path, options)
        frame = _made_wide(found, options) if asset_column else found.in_order()
    frame.attrs["notes"] = found.notes
    return frame


def only_sheet(path: str | os.PathLike[str], options: Options) -> Sheet:
    if len(members := unpacked(path)) > 1:
        raise InputError(f"it holds {len(members)} files; read_returns joins them, or unpack it")
    if options.value_column and options.columns and not options.asset_column:
        raise InputError("pass value_column=... or columns=[...], but not both")
    if options.value_column or options.asset_column:
        options = replace(
            options, columns=(options.value_column,) if options.value_column else None
        )
    return read_sheet(members[0].data, options, lenient=False)


def _made_wide(sheet: Sheet, options: Options) -> pd.DataFrame:
    if sheet.numbers.shape[1] > 1:
        raise InputError(f"name one of {listed(list(sheet.numbers))} with value_column=...")
    ids = ids_of(sheet, sheet.table.column(str(options.asset_column)).name)
    names = list(ids.unique())
    if unknown := [word for word in options.columns or () if not find(names, word)]:
        raise InputError(f"columns=[...] names {listed(unknown)}, no asset of {listed(names, 30)}")
    names = [name for word in options.columns or () for name in find(names, word)] or names
    frame, assets = by_asset(sheet, ids, lambda _: names)
    return widened(frame.iloc[:, 0].to_numpy(), frame.index, assets)[names]


def checked_options(**given: Any) -> Options:
    """From keywords of ``read_table``."""
    options, changes = Options(**given), dict[str, Any]()
    for name in ("date_column", "time_column", "asset_column"):
        if given.get(name) is not False:
            _text(given.get(name), name)
    for name in ("value_column", "date_format", "delimiter", "encoding", "sheet"):
        _text(given.get(name), name)
    for name, *allowed in (
        ("dayfirst", True, False),
        ("decimal", ".", ","),
        ("header", True, False),
    ):
        changes[name] = _choice(given.get(name), name, *allowed)
    options = replace(
        options,
        columns=None if options.columns is None else words(options.columns),
        skip_lines=min(count(options.skip_lines, "skip_lines", 0), _files.MAX_BYTES),
        missing_values=words(options.missing_values),
        **changes,
    )
    delimiter = options.delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
        raise InputError(f"delimiter must be one character, and no quote, got {delimiter!r}")
    if options.columns == ():
        raise InputError("columns is empty")
    return options


def _text(value: Any, name: str) -> None:
    if value is not None and not (isinstance(value, str) and value):
        raise InputError(f"{name} must be a non-empty string, got {value!r}")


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
