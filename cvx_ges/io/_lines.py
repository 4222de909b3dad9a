"""The lines of a text file, and their cells. pandas does all the parsing."""

import io
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Indices
from .._errors import InputError
from .._files import refuse_past
from .._options_text import either, option
from . import _table
from ._cells import Cells, Kind
from ._names import shown
from ._options import Options

_DELIMITERS = "\t;|, "  # of equally good ones, the first is taken
_ONE_COLUMN = "\x1f"  # a delimiter that no line holds
_FILLERS = b'\t;|, "'
# The top of a file is enough lines to show its layout, and few even if they are long.
_TOP_LINES = 12, 200
_TOP_CHARACTERS = 50_000
_OPENS_A_QUOTE = re.compile(r'(?:^|[\t;|, ])"(?:[^"]|"")*$')
# Before 3.1, pandas rounds long numbers correctly only on request.
_IS_EXACT = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) >= (3, 1)
_PRECISION = {} if _IS_EXACT else {"float_precision": "round_trip"}


def _join_quoted(lines: list[str], skipped: int) -> None:
    """A quoted cell may run over several lines. It moves to the first, and they become empty."""
    start = None
    for i, line in enumerate(lines):
        if line.count('"') % 2 == 0:
            continue
        if start is None:
            start = i if _OPENS_A_QUOTE.search(line) else None
        elif re.match(r'(?:[^"]|"")*"(?:$|[\t;|, ])', line):
            lines[start : i + 1] = [" ".join(lines[start : i + 1])] + [""] * (i - start)
            start = None
        else:
            break
    if start is not None:
        raise InputError(f"line {skipped + start + 1} has a quote that is not closed")


class Lines:
    """Those that are not empty, each with its number in the file.

    They stay in one block of bytes: a string for each would take longer than all the parsing.
    """

    _data: bytes
    _starts: Indices  # of each line, in those bytes
    _ends: Indices

    def __init__(self, text: str, options: Options) -> None:
        """Finds the lines, the delimiter, and how many cells each line has."""
        text = text.removesuffix("\x1a")
        if options.skip_lines or '"' in text:
            lines = text.split("\n")[options.skip_lines :]
            _join_quoted(lines, options.skip_lines)
            text = "\n".join(lines)
        self._index(text)
        # A spreadsheet saves an empty row as its delimiters.
        firsts = np.frombuffer(self._data, np.uint8)[self._starts]
        doubtful = np.flatnonzero(np.isin(firsts, list(_FILLERS + b"\n")))
        is_filled = np.ones(firsts.size, dtype=bool)
        is_filled[doubtful] = [bool(line.strip(_FILLERS.decode())) for line in self.text(doubtful)]
        filled = np.flatnonzero(is_filled)
        if not filled.size:
            raise InputError("it is empty")

        self.numbers = filled + options.skip_lines + 1
        lengths = np.cumsum((self._ends - self._starts)[filled[: _TOP_LINES[1]]])
        top = max(int(np.searchsorted(lengths, _TOP_CHARACTERS)), _TOP_LINES[0])
        self.top = min(top, filled.size)
        self.delimiter = options.delimiter or _delimiter(self.text(filled[: self.top]), options)
        if self.delimiter == " ":
            self._index("\n".join(_prepared(text.split("\n"), " ")))
        self._starts = self._starts[filled]
        self._ends = self._ends[filled]
        if '"' in text:
            self.widths = _widths(self.text(slice(None)), self.delimiter)
        else:
            marks = np.flatnonzero(np.frombuffer(self._data, np.uint8) == ord(self.delimiter))
            self.widths = marks.searchsorted(self._ends) - marks.searchsorted(self._starts) + 1

    def _index(self, text: str) -> None:
        self._data = (text + "\n").encode(errors="replace")
        self._ends = np.flatnonzero(np.frombuffer(self._data, np.uint8) == ord("\n"))
        self._starts = np.append(0, self._ends[:-1] + 1)

    def __len__(self) -> int:
        return self.numbers.size

    def _block(self, at: Any) -> bytes:
        """Those lines, each with its end. Neighbours are copied together."""
        starts = self._starts[at]
        ends = self._ends[at] + 1
        breaks = np.flatnonzero(starts[1:] != ends[:-1])
        runs = zip([*starts[:1], *starts[breaks + 1]], [*ends[breaks], *ends[-1:]], strict=True)
        return b"".join(self._data[start:end] for start, end in runs)

    def text(self, at: Any) -> Any:
        return np.array(self._block(at).decode().split("\n")[:-1], dtype=object)

    def rows(self, at: Any) -> list[list[str]]:
        return _rows(self.text(at), self.delimiter)

    def follows_a_blank(self, i: int) -> bool:
        return bool(i > 0 and self.numbers[i] > self.numbers[i - 1] + 1)

    def parsed(self, at: Indices, columns: Sequence[int], **how: Any) -> pd.DataFrame:
        """A row for each of those lines."""
        width = max(columns) + 1
        # pandas pads short lines, so one long line could make a small file fill the memory.
        refuse_past(at.size * width, max(_table.MAX_CELLS, len(self._data)), "cells")
        ruler = self.delimiter.join(map(str, range(width))) + "\n"  # so that no line is too short
        data = ruler.encode() + self._block(at)
        frame = _parsed(data, at.size, sep=self.delimiter, usecols=columns, **how)
        return frame.set_axis(list(columns), axis=1)


def _prepared(lines: Any, delimiter: str) -> Any:
    """A space stands for any run of spaces and tabs."""
    if delimiter != " ":
        return lines
    return np.array([" ".join(line.split()) for line in lines], dtype=object)


def _widths(lines: Any, delimiter: str) -> Indices:
    """How many cells each line has. pandas would pad a short one in silence."""
    mark = re.escape(delimiter)
    quoted = re.compile(rf'(?<![^{mark}]) *"(?:[^"]|"")*"')
    counts = [(quoted.sub("", x) if '"' in x else x).count(delimiter) for x in lines]
    return np.array(counts, dtype=np.intp) + 1


def _parsed(data: bytes, rows: int, **how: Any) -> pd.DataFrame:
    has_spaced_quotes = b' "' in data and " " not in (how["sep"], how.get("lineterminator"))
    # A column that is numbers only in part is read again, as text.
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        frame = pd.read_csv(
            io.BytesIO(data),
            index_col=False,
            skipinitialspace=has_spaced_quotes,
            skip_blank_lines=False,
            keep_default_na=False,
            **_PRECISION,
            **how,
        )
    if len(frame) != rows:
        raise InputError("it has a quote that is not closed")
    return frame


def _rows(lines: Any, delimiter: str) -> list[list[str]]:
    """pandas is slow to make many columns, so each cell is given to it as a line."""
    if not len(lines):
        return []
    ends = np.cumsum(_widths(lines, delimiter))
    data = delimiter.join(["cells", *lines, ""]).encode()
    frame = _parsed(
        data, ends[-1], sep="\x1e", lineterminator=delimiter, dtype=object, na_filter=False
    )
    cells = frame["cells"].tolist()
    return [cells[start:end] for start, end in zip([0, *ends[:-1]], ends, strict=True)]


def _digits_explained(lines: Any, delimiter: str) -> int:
    """How many digits stand in numbers or dates, on the lines that the delimiter splits."""
    lines = [line for line in _prepared(lines, delimiter) if delimiter in line]
    try:
        cells = [cell for row in _rows(lines, delimiter) for cell in row]
    except (InputError, pd.errors.ParserError):  # its quotes do not pair up
        return 0
    values = np.array(cells, dtype=object)[Cells(cells).are(Kind.NUMBER, Kind.DATE)]
    return len(re.sub(r"\D", "", "".join(values)))


def _delimiter(lines: Any, options: Options) -> str:
    """The one that makes the most of the text into numbers and dates."""
    text = "".join(lines)
    scores = {mark: _digits_explained(lines, mark) for mark in _DELIMITERS if mark in text}
    best = max(scores, key=scores.__getitem__, default=_ONE_COLUMN)
    # Spaces and commas stand inside numbers, dates and titles too, unlike the other delimiters.
    rare = [mark for mark in scores if _DELIMITERS.index(mark) < _DELIMITERS.index(best)]
    most_lines = (mark for mark in rare if 2 * sum(mark in line for line in lines) > len(lines))
    best = next((mark for mark in most_lines if 2 * scores[mark] > scores[best]), best)
    is_number = Cells([line.strip('"') for line in lines]).are(Kind.NUMBER, Kind.DATE)
    if not scores.get(best):
        return _ONE_COLUMN if is_number.any() or best == " " else best
    with_digits = sum(re.search(r"\d", line) is not None for line in lines)
    if best not in ", " or 2 * is_number.sum() < with_digits:
        return best

    # Most lines, such as 1,5 or 1 234, are one number or are several. A header tells which.
    numbers = lines[is_number]
    above = [line for line in lines[: is_number.argmax()] if not line.startswith("#")]
    widths = _widths(_prepared(numbers, best), best)
    header_widths = _widths(_prepared(above[-1:], best), best)
    if (header_widths != widths.max()).any() or widths.max() == 1:
        return _ONE_COLUMN
    if best == " " and is_number[is_number.argmax() :].all():
        raise InputError(
            f"{shown(numbers[widths.argmax()])} may be one value or several; pass "
            f"{option('delimiter', ' ')} for several, or {option('delimiter', ';')} for one"
        )
    if above or best == " ":
        return best
    if options.decimal == ",":
        return _ONE_COLUMN
    has_a_leading_zero = any(re.search(r",0\d|%", line) for line in numbers)
    has_thousands = all(re.search(r"\d,\d\d\d(?!\d)", line) for line in numbers)
    if widths.min() == widths.max() and not (has_a_leading_zero or has_thousands):
        return best
    if options.decimal:
        return _ONE_COLUMN
    raise InputError(
        f"{shown(numbers[widths.argmax()])} may be one number or several; pass "
        f"{option('delimiter', ',')} for several, or {either('decimal', ',', '.')} for one"
    )
