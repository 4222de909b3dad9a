"""A workbook's sheet as CSV text. calamine blanks errors, so those come from the XML."""

import csv
import datetime
import inspect
import io
import re
import zipfile
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from .._errors import InputError
from .._extras import require
from .._files import refuse_past
from .._options_text import option
from . import _table
from ._body import text_table
from ._cells import Cells, Kind, decimal_mark
from ._names import Names, listed, shown
from ._options import Options

_CELL = re.compile(rb"""<(?:\w+:)?c\s([^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>""", re.DOTALL)
_PLACE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^>]*)?>([^<]+)<")
_ERROR = re.compile(rb"""\bt=["']e["']""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_FORMAT = re.compile(rb"""(formatCode=)("[^"]*"|'[^']*')""")
_LITERAL = re.compile(rb"&quot;.*?&quot;|&#?\w+;|\[.*?\]|[\\_*].|(?i:^.general.$)")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**power for power, letter in enumerate(letters[::-1]))


def _sheet_xml(archive: zipfile.ZipFile, title: str) -> bytes:
    books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    if not books:
        raise InputError("it is an office document but no xlsx workbook; save it as xlsx or CSV")
    folder = books[0].removesuffix("workbook.xml")
    links = ElementTree.fromstring(archive.read(f"{folder}_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    sheets = ElementTree.fromstring(archive.read(books[0])).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.attrib["name"] == title)
    target = next(targets[link] for key, link in sheet.items() if key.endswith("}id"))
    return archive.read(target[1:] if target.startswith("/") else folder + target)


def _without_currency_formats(archive: zipfile.ZipFile, data: bytes) -> bytes:
    """calamine takes a bare letter of a format, such as the H of 0.00 CHF, for part of a date."""

    def mended(found: re.Match[bytes]) -> bytes:
        code = _LITERAL.sub(b"", found[2])
        is_number = re.search(rb"[0#]|general", re.sub(rb"(?i)s\.0+", b"s", code), re.I)
        return found[1] + b'"0"' if is_number and re.search(rb"(?i)[dmhysa]", code) else found[0]

    for name in archive.namelist():
        styles = archive.read(name) if name.endswith("styles.xml") else b""
        if _FORMAT.sub(mended, styles) != styles:
            stream = io.BytesIO()
            with zipfile.ZipFile(stream, "w") as copy:
                for other in archive.namelist():
                    own = _FORMAT.sub(mended, styles) if other == name else archive.read(other)
                    copy.writestr(other, own)
            return stream.getvalue()
    return data


def _rows(book: Any, title: str, xml: bytes) -> list[list[Any]]:
    """A sheet's cells, with the text of any errors in their places."""
    # One cell far from the rest would make calamine fill all the room between.
    columns = set(re.findall(rb"""\sr=["']([A-Z]+)\d""", xml))
    heights = re.findall(rb"""row\s[^>]*?\br=["'](\d+)["'][^>]*(?<!/)>""", xml)
    size = max(map(int, heights), default=0) * max(map(_column_number, columns), default=0)
    refuse_past(size, _table.MAX_CELLS, "cells")

    # From 0.12, calamine warns unless it is told whether to list the merged ranges.
    asks = "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters
    sheet = book.get_sheet_by_name(title, **({"load_merged_cells": False} if asks else {}))
    rows = sheet.to_python(skip_empty_area=False)
    is_plain = not (_ERROR.search(xml) or _FORMULA.search(xml))
    for attributes, content in () if is_plain else _CELL.findall(xml):
        value = _VALUE.search(content)
        is_unsaved = _FORMULA.search(content) and value is None and b"str" not in attributes
        if not (is_unsaved or _ERROR.search(attributes)):
            continue
        letters, digits = _PLACE.findall(attributes)[0]
        row = int(digits)
        column = _column_number(letters)
        if value is None:
            raise InputError(
                f"row {row}, column {column} has a formula with no saved result; "
                "open the workbook in a spreadsheet program and save it"
            )
        rows += [[] for _ in range(row - len(rows))]
        rows[row - 1] += [""] * (column - len(rows[row - 1]))
        rows[row - 1][column - 1] = value[1].decode(errors="replace")
    return rows


def _as_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return str(value).removesuffix(".0").replace(".", decimal)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    return re.sub(r"[\0\r\n]", " ", str(value))


def _table_of(rows: list[list[Any]], options: Options) -> _table.Table:
    """Numbers that are stored as text decide the decimal mark, and the others are given it."""
    texts = [(i, x) for i, row in enumerate(rows) for x in row if isinstance(x, str) and x]
    texts = [(i, text) for i, text in texts if i >= options.skip_lines]
    claims = Cells([text for _, text in texts]).marks()
    found = {claim: f"row {texts[k][0] + 1}: {shown(texts[k][1])}" for claim, k in claims.items()}
    decimal = options.decimal
    if decimal is None or options.is_shared:
        decimal = decimal_mark(found, decimal, is_point_usual=False)

    width = max(map(len, rows))
    cells = [[_as_text(x, decimal) for x in row] + [""] * (width - len(row)) for row in rows]
    margin = next(j for j in range(width) if any(row[j] for row in cells))
    text = io.StringIO()
    csv.writer(text, delimiter=";", lineterminator="\n").writerows(row[margin:] for row in cells)
    own = replace(options, delimiter=";", decimal=decimal, is_shared=False)
    return text_table(text.getvalue(), own, "row")


def _has_numbers(rows: list[list[Any]]) -> bool:
    return any(
        Cells([str(x).replace("\0", "") for x in row]).are(Kind.NUMBER).any() for row in rows
    )


def workbook_table(archive: zipfile.ZipFile, data: bytes, options: Options) -> _table.Table:
    """The sheet that is asked for, or else the first visible one with numbers."""
    calamine = require("python_calamine", "files")
    stream = io.BytesIO(_without_currency_formats(archive, data))
    book = calamine.CalamineWorkbook.from_filelike(stream)
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    wanted = [sheet.name for sheet in sheets if sheet.visible == calamine.SheetVisibleEnum.Visible]
    if options.sheet is not None:
        wanted = [Names(titles).require(options.sheet, "sheet")]
    for title in wanted:
        rows = _rows(book, title, _sheet_xml(archive, title))
        if _has_numbers(rows):
            table = _table_of(rows, options)
            if options.sheet is None and len(titles) > 1:
                choice = f"{option('sheet')} chooses from {listed(titles)}"
                table.notes.insert(0, f"Read sheet {shown(title)}; {choice}.")
            return table
    raise InputError("it has no rows of numbers")
