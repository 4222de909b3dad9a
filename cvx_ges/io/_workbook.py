"""Workbooks, read by calamine. It gives errors as empty cells, so those are found in the XML."""

import inspect
import io
import re
import zipfile
from typing import Any
from xml.etree import ElementTree

from .._errors import InputError
from .._extras import require
from .._files import refuse_past
from . import _model
from ._binary import as_text, opened_archive, reading
from ._cells import VALUES, kinds_of
from ._model import Grid, Options, listed, shown

_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^>]*)?>([^<]+)<")
_ERROR = re.compile(rb"""\st=["']e["']""")
_UNSAVED = re.compile(
    rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f(?:\s[^>]*)?/>)\s*(?:<(?:\w+:)?v\s*/>|<(?:\w+:)?v></(?:\w+:)?v>)?\s*</"
)
_PLACE = re.compile(rb"""\sr=["']([A-Z]+)(\d+)""")
_FORMAT = re.compile(rb"""(formatCode=)("[^"]*"|'[^']*')""")
_LITERAL = re.compile(rb"&quot;.*?&quot;|&#?\w+;|\[.*?\]|[\\_*].|(?i:^.general.$)")
_LONGEST_CELL = 40_000  # bytes; a formula has at most 8,192 characters


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**power for power, letter in enumerate(letters[::-1]))


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The member that holds each sheet."""
    books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    if not books:
        raise InputError("it is an office document but no xlsx workbook; save it as xlsx or CSV")
    folder = books[0].removesuffix("workbook.xml")
    links = ElementTree.fromstring(archive.read(f"{folder}_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read(books[0])).iterfind(".//{*}sheet"):
        target = next(targets[link] for key, link in sheet.items() if key.endswith("}id"))
        parts[sheet.attrib["name"]] = target[1:] if target.startswith("/") else folder + target
    return parts


def _cell_at(xml: bytes, offset: int) -> tuple[bytes, int, int]:
    """The text from the start of the cell around ``offset``, and its row and column."""
    start = max(
        xml.rfind(mark, max(offset - _LONGEST_CELL, 0), offset + 3) for mark in (b"<c ", b":c ")
    )
    text = xml[start : offset + 200]
    if (place := _PLACE.search(text.partition(b">")[0])) is None:
        raise InputError("it has a cell with an error, or a formula with no saved result")
    return text, int(place[2]), _column_number(place[1])


def _rows(book: Any, title: str, xml: bytes) -> list[list[str]]:
    # One cell far from the rest would make calamine fill all the room between.
    columns = set(re.findall(rb"""\sr=["']([A-Z]+)\d""", xml))
    heights = re.findall(rb"""row\s[^>]*?\br=["'](\d+)["'][^>]*(?<!/)>""", xml)
    size = max(map(int, heights), default=0) * max(map(_column_number, columns), default=0)
    refuse_past(size, _model.MAX_CELLS, "cells")
    for found in _UNSAVED.finditer(xml) if b"f>" in xml or b"f " in xml else ():
        text, row, column = _cell_at(xml, found.start())
        if not re.search(rb"""\st=["']str""", text.partition(b">")[0]):  # else its result is ""
            raise InputError(
                f"row {row}, column {column} has a formula with no saved result; "
                "open the workbook in a spreadsheet program and save it"
            )
    # From 0.12, calamine warns unless it is told whether to list the merged ranges.
    asks = "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters
    sheet = book.get_sheet_by_name(title, **({"load_merged_cells": False} if asks else {}))
    cells = sheet.to_python(skip_empty_area=False)
    rows = [list(map(as_text, row)) for row in cells]
    for found in _ERROR.finditer(xml):
        text, row, column = _cell_at(xml, found.start())
        value = _VALUE.search(xml, found.end(), found.end() + _LONGEST_CELL)
        rows += [[] for _ in range(row - len(rows))]
        rows[row - 1] += [""] * (column - len(rows[row - 1]))
        rows[row - 1][column - 1] = value[1].decode(errors="replace") if value else "#VALUE!"
    return rows


def _without_currency_formats(archive: zipfile.ZipFile, data: bytes) -> bytes:
    """calamine takes a bare letter of a format, such as the H of 0.00 CHF, for part of a date."""

    def mended(found: re.Match[bytes]) -> bytes:
        code = _LITERAL.sub(b"", found[2])
        is_number = re.search(rb"[0#]|general", re.sub(rb"(?i)s\.0+", b"s", code), re.I)
        return found[1] + b'"0"' if is_number and re.search(rb"(?i)[dmhysa]", code) else found[0]

    for name in (name for name in archive.namelist() if name.endswith("styles.xml")):
        if (styles := _FORMAT.sub(mended, old := archive.read(name))) != old:
            with zipfile.ZipFile(stream := io.BytesIO(), "w") as copy:
                for other in archive.namelist():
                    copy.writestr(other, styles if other == name else archive.read(other))
            return stream.getvalue()
    return data


def workbook_grid(data: bytes, options: Options, notes: list[str]) -> Grid:
    """The sheet asked for, or else the first visible one with numbers."""
    with reading("xlsx workbook"):
        archive = opened_archive(data)
        parts, calamine = _sheet_parts(archive), require("python_calamine", "files")
        data = _without_currency_formats(archive, data)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        titles = [sheet.name for sheet in sheets]
        if options.sheet is None:
            wanted = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
        elif not (wanted := [t for t in titles if t.casefold() == options.sheet.casefold()]):
            raise InputError(f'sheet="{options.sheet}" is not one of {listed(titles)}')
        for title in wanted:
            rows = _rows(book, title, archive.read(parts[title]))[options.skip_lines :]
            if any(kind in VALUES for row in rows for kind in kinds_of(row)):
                break
        else:
            raise InputError("it has no rows of numbers")
    if others := [other for other in titles if other != title]:
        notes.append(f"Read sheet {shown(title)}; sheet=... chooses from {listed(others)}.")
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    filled = [j for j in range(width) if any(row[j] for row in rows)]
    padded = [tuple(row[filled[0] : filled[-1] + 1]) for row in rows]
    return Grid(padded, range(options.skip_lines + 1, options.skip_lines + len(rows) + 1), "row")
