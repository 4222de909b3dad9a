"""What the stages of reading hand to each other, and the limits on size."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from .._checks import Array
from .._errors import InputError

MAX_BYTES = 500_000_000  # of a file, and of an archive or a workbook once unpacked
MAX_CELLS = 50_000_000  # of a sheet or a Parquet file, which can be far larger than their bytes

# Starts the text of a cell that its file stores as a number, so that no locale applies to it.
NATIVE = "\x02"


@dataclass(frozen=True)
class Options:
    """The checked keywords of ``read_table``."""

    columns: tuple[str, ...] | None
    date_column: str | Literal[False] | None
    dayfirst: bool | None
    date_format: str | None
    decimal: str | None
    delimiter: str | None
    encoding: str | None
    header: bool | None
    skip_lines: int
    missing_values: tuple[str, ...]
    sheet: str | None


@dataclass
class Grid:
    """Rows of cells as the file has them, and the line on which each starts."""

    rows: list[tuple[str, ...]]  # tuples, which the garbage collector soon stops visiting
    lines: Sequence[int]
    word: str = "line"


@dataclass
class Column:
    """Cells as text, or values that are already parsed with a ``sample`` of their text."""

    name: str
    cells: list[str] = field(default_factory=list)
    values: Array | None = None
    times: pd.DatetimeIndex | None = None
    sample: list[str] = field(default_factory=list)
    named: bool = True
    unit: str = ""  # the currency or percent sign of its cells, once they are read
    levels: tuple[str, ...] = ()  # its heading in each row of the header


@dataclass
class Table:
    """The columns of a file's first table."""

    columns: list[Column]
    lines: Sequence[int]
    word: str = "line"
    titles: str = ""  # the text above the table
    point_is_usual: bool = True  # whether 1.234 is a fraction when nothing else tells

    def place(self, row: int) -> str:
        return f"{self.word} {self.lines[row]}"

    def cell(self, column: Column, row: int) -> str:
        """Where a cell is and what it holds, to begin a message with."""
        content = column.cells[row] if column.values is None else f"{column.values[row]:.15g}"
        return f"{self.place(row)}, column {shown(column.name)}: {shown(content)}"


def tidy(text: str) -> str:
    """On one line, without control characters or invisible marks."""
    return " ".join(re.sub("[\x00-\x08\x0e-\x1b\x7f\u200b-\u200f\ufeff]", "", text).split())


def shown(text: str) -> str:
    text = tidy(text)
    return repr(text if len(text) <= 40 else text[:40] + "...")


def listed(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(shown, names[:most])) + more


def refuse_past(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(f"it holds more than the limit of {limit:,} {unit}")
