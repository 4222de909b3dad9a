"""The rows of a text file's table, among comments, footers and further tables."""

import re
from functools import partial

import numpy as np

from .._checks import Indices
from .._errors import InputError
from .._options_text import option
from ._cells import MISSING_MARKS, Cells, Kind
from ._header import Top, is_comment, kinds_of, used
from ._headings import is_summary, names_time
from ._lines import Lines
from ._names import shown
from ._options import Options
from ._table import Column, Table

_NO_MARK = "\x01"  # as the decimal mark, it leaves all but whole numbers as text
_MISSING = {"", *(case(x) for x in MISSING_MARKS for case in (str.lower, str.upper)), "NaN"}
_DAMAGED = re.compile(r"\s*[-+(]?\.?\d|#[A-Z/0]+[!?]")  # a cell that was meant as a value


def _spelled(lines: Lines, rows: Indices, j: int) -> list[str]:
    return lines.parsed(rows, [j], dtype=object, na_filter=False)[j].tolist()


def _columns(lines: Lines, top: Top, rows: Indices, decimal: str, options: Options) -> list[Column]:
    """pandas reads the columns that hold plain numbers throughout. The others stay text."""
    numeric = set(top.numeric)
    frame = lines.parsed(
        rows,
        range(top.width),
        decimal=decimal,
        dtype={str(j): str for j in range(top.width) if j not in numeric},
        na_values=_MISSING,
    )
    columns = []
    for (j, cells), (name, levels) in zip(frame.items(), top.headings(), strict=True):
        column = Column(j, name, partial(_spelled, lines, rows, j), None, levels)
        column.missing = options.missing_values
        if cells.dtype.kind in "iuf":
            column.stored = cells.to_numpy(dtype=float)
        elif j not in numeric and not cells.hasnans:  # NA may be a ticker
            column.spell = cells.to_numpy
        columns.append(column)
    return columns


class _Body:
    """Decides on the rows that are out of the ordinary, which are few."""

    def __init__(self, lines: Lines, top: Top, options: Options) -> None:
        self._lines = lines
        self._top = top
        self._options = options
        self.notes: list[str] = []

    def _fits(self, row: list[str]) -> bool:
        return used(row) <= self._top.width <= len(row)

    def _is_footer(self, i: int, row: list[str], kinds: list[Kind]) -> bool:
        """For a row with nothing but footers below it."""
        top = self._top
        first = next(cell for cell in [*row, "-"] if cell.strip())
        is_apart = self._lines.follows_a_blank(i) or ":" in first
        if is_comment(row) and not (self._fits(row) and Kind.NUMBER in kinds):
            return True
        if _DAMAGED.match(first) or Kind.TEXT not in kinds:
            return False
        if top.date is not None:
            if self._fits(row) and kinds[top.date] is Kind.DATE:
                return False
            return is_apart or is_summary(first) or not self._fits(row) or Kind.NUMBER not in kinds
        if Kind.NUMBER in kinds or Kind.MISSING in kinds:
            return is_apart and not self._fits(row)
        is_a_sentence = " " in first.strip() and used(row) == 1 < top.width
        return is_apart or is_a_sentence or not self._fits(row)

    def end(self) -> int:
        """Where the footer begins."""
        size = len(self._lines)
        start = max(size - self._lines.top, self._top.start)
        rows = self._lines.rows(slice(start, size))
        end = size
        for row, kinds in zip(rows[::-1], kinds_of(rows, self._options)[::-1], strict=True):
            if not self._is_footer(end - 1, row, kinds):
                break
            end -= 1
            if Kind.NUMBER in kinds and self._fits(row):
                self.notes.append(f"Left out {self._top.place(end)}, {shown(row[0])}.")
        return end

    def data_among(self, rows: Indices, odd: Indices) -> Indices:
        """The ``odd`` rows have no number, or another width than most."""
        top = self._top
        headers = [top.rows[i] for i in top.headers]
        cells = self._lines.rows(odd)
        skipped = []
        for i, row, kinds in zip(odd, cells, kinds_of(cells, self._options), strict=True):
            is_remark = is_comment(row) and not (self._fits(row) and Kind.NUMBER in kinds)
            if is_remark or row in headers:
                skipped.append(i)
            elif self._begins_a_table(i):
                skip = option("skip_lines", self._lines.numbers[i] - 1)
                self.notes.append(f"Read only the first table; {skip} reads the next.")
                rows = rows[rows < i]
                break
            elif not self._fits(row):
                raise InputError(
                    f"{top.place(i)} has {len(row)} cell(s) where most have {top.full_width}: "
                    f"{shown(self._lines.text([i])[0])}; correct it, or pass {option('delimiter')}"
                )
        return rows[~np.isin(rows, skipped)]

    def _begins_a_table(self, i: int) -> bool:
        """After a blank line come a header, perhaps under titles, and then numbers."""
        top = self._top
        has_dates = top.date is not None or re.fullmatch(r"\d{4,8}", top.rows[top.start][0].strip())
        if not (has_dates and self._lines.follows_a_blank(i) and i > top.start):
            return False
        rows = self._lines.rows(slice(i, i + self._lines.top))
        kinds = kinds_of(rows, self._options)
        first = next((k for k, own in enumerate(kinds) if {Kind.NUMBER, Kind.DATE} & set(own)), 0)
        header = rows[first - 1]
        if not (first and len(header) > 1 and (names_time(header[0]) or not header[0].strip())):
            return False
        # Under the same header and with the same kind of dates, it would be more of this table.
        is_alike = len(rows[first][0].strip()) == len(top.rows[top.start][0].strip())
        return not (is_alike and header in [top.rows[k] for k in top.headers])


def text_table(text: str, options: Options, word: str = "line") -> Table:
    """Parses all that lies between the header and the footer, and then drops what is no data."""
    lines = Lines(text, options)
    top = Top(lines, options, word)
    body = _Body(lines, top, options)
    rows = np.arange(top.start, body.end())
    if not rows.size:
        raise InputError("it has no rows of numbers")

    # As a rule the first rows prove the decimal mark, and any cell that differs is then an error.
    proved = [mark for mark in Cells(top.sample).marks() if mark in (".", ",")]
    decimal = proved[0] if len(proved) == 1 else None
    if options.decimal and not options.is_shared:
        decimal = options.decimal
    parse = partial(_columns, lines, top, decimal=decimal or _NO_MARK, options=options)
    columns = parse(rows)

    has_number = np.zeros(rows.size, dtype=bool)
    for column in (columns[j] for j in top.numeric if j < top.width):
        if not has_number.all():
            stored = column.stored
            has_number |= column.cells.are(Kind.NUMBER) if stored is None else ~np.isnan(stored)
    data = body.data_among(rows, rows[~has_number | (lines.widths[rows] != top.full_width)])
    if not data.size:
        raise InputError("it has no rows of numbers")
    return Table(
        columns if data.size == rows.size else parse(data),
        lines.numbers[data],
        options,
        word,
        titles=" ".join(cell for row in top.titles for cell in row),
        known_decimal=decimal,
        is_point_usual=lines.delimiter in ",| ",  # the others go with a decimal comma as well
        notes=body.notes,
    )
