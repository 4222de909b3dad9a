"""What the stages of reading hand to each other, and the limits on size."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from .._checks import Array
from .._errors import InputError

MAX_CELLS = 50_000_000  # of a sheet or a Parquet file, which can be far larger than their bytes

WARNING = "Warning: "  # starts a note of doubt

# Starts the text of a cell that its file stores as a number, so that no locale applies to it.
NATIVE = "\x02"


@dataclass(frozen=True)
class Options:
    """The checked keywords of ``read_table``."""

    columns: tuple[str, ...] | None = None
    date_column: str | Literal[False] | None = None
    time_column: str | Literal[False] | None = None
    asset_column: str | Literal[False] | None = None
    value_column: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: int = 0
    missing_values: tuple[str, ...] = ()
    sheet: str | None = None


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
    has_codes: bool = False  # whether letters stand for its missing values
    reread: Callable[[], list[str]] | None = None  # the text of parsed values

    def floats(self) -> Array:
        """A rough reading, before the decimal mark is known; NaN for what is no plain number."""
        if self.values is not None:
            return self.values
        text = [cell.lstrip(NATIVE).replace(",", ".") for cell in self.spelt()]
        return pd.to_numeric(np.array(text, dtype=object), errors="coerce").astype(float)

    def spelt(self) -> list[str]:
        """The cells as text, since a code or a time of day may start with zeros."""
        if self.values is None:
            return self.cells if self.times is None else list(self.times.astype(str))
        digits = max((len(cell.strip()) for cell in self.sample), default=0)
        if self.reread and not (self.values >= 10.0 ** (min(digits, 20) - 1)).all():
            return self.reread()
        codes, distinct = pd.factorize(self.values)
        texts = [*(f"{value:.15g}" for value in distinct), ""]
        return [texts[code] for code in codes.tolist()]


@dataclass
class Table:
    """The columns of a file's first table."""

    columns: list[Column]
    lines: Sequence[int | str]
    word: str = "line"
    titles: str = ""  # the text above the table
    point_is_usual: bool = True  # whether 1.234 is a fraction when nothing else tells

    def position(self, name: str, option: str) -> int:
        names = [column.name for column in self.columns]
        if len(found := find(names, name.strip())) != 1:
            problem = "more than one column" if found else "no column"
            raise InputError(f"{option}=... names {shown(name)}, {problem} of {listed(names, 30)}")
        return names.index(found[0])

    def column(self, name: str, option: str = "asset_column") -> Column:
        return self.columns[self.position(name, option)]

    def place(self, row: int) -> str:
        return f"{self.word} {self.lines[row]}"

    def cell(self, column: Column, row: int) -> str:
        """Where a cell is and what it holds, to begin a message with."""
        content = column.cells[row] if column.values is None else f"{column.values[row]:.15g}"
        return f"{self.place(row)}, column {shown(column.name)}: {shown(content)}"


def find(names: Sequence[str], wanted: str) -> list[str]:
    """In any letter case, unless the exact one is there."""
    return [n for n in names if n == wanted] or [
        n for n in names if n.casefold() == wanted.casefold()
    ]


def tidy(text: str) -> str:
    """On one line, without control characters or invisible marks."""
    return " ".join(re.sub("[\x00-\x08\x0e-\x1b\x7f\u200b-\u200f\ufeff]", "", text).split())


def shown(text: str) -> str:
    text = tidy(text)
    return repr(text if len(text) <= 40 else text[:40] + "...")


def listed(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(shown, names[:most])) + more
