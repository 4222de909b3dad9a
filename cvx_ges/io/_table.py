"""A file's table as columns, whose cells become numbers only when they are asked for."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, Indices
from .._errors import InputError
from .._labels import is_stored_index
from .._options_text import option
from ._cells import Cells, Kind, decimal_mark
from ._names import Names, shown, tidy
from ._options import Options

MAX_CELLS = 50_000_000  # a sheet or a Parquet file can hold far more cells than bytes


@dataclass(eq=False)
class Column:
    position: int
    heading: str
    spell: Callable[[], Sequence[str]]  # its cells as the file has them
    stored: Any = None  # its numbers or its dates, if they need no parsing
    levels: tuple[str, ...] = ()  # its heading in each row of the header
    missing: Sequence[str] = ()
    unit: str = ""  # the currency or percent sign of its cells, once they are read

    @property
    def name(self) -> str:
        return self.heading or f"column{self.position + 1}"

    @cached_property
    def text(self) -> Sequence[str]:
        return self.spell()

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.text, self.missing)

    @cached_property
    def labels(self) -> list[str]:
        codes, distinct = pd.factorize(np.asarray(self.text, dtype=object))
        return np.array(list(map(tidy, distinct)), dtype=object)[codes].tolist()

    @cached_property
    def holds_dates(self) -> bool:
        if self.stored is not None:
            return isinstance(self.stored, pd.DatetimeIndex)
        some = Cells(self.text[:: len(self.text) // 50 + 1])
        return bool(some.are(Kind.DATE).sum() >= max(some.are(Kind.NUMBER, Kind.TEXT).sum(), 1))

    @cached_property
    def holds_numbers(self) -> bool:
        """Bad cells and all. Among words, a name such as 3M or 7203 does not make it so."""
        if self.stored is not None or self.holds_dates:
            return not self.holds_dates
        numbers = self.cells.are(Kind.NUMBER).sum()
        words = set(np.asarray(self.text, dtype=object)[self.cells.are(Kind.TEXT, Kind.DATE)])
        has_fractions = any(re.match(r"\W*\d+[.,]\d+(?![.,\d])", x) for x in self.cells.shapes)
        return not words or numbers >= len(words) or has_fractions

    @property
    def holds_whole_numbers(self) -> bool:
        if self.stored is None:
            return all(shape.strip().isdigit() for shape in self.cells.shapes)
        return not self.holds_dates and bool(np.all(self.stored == np.floor(self.stored)))


@dataclass
class Table:
    columns: list[Column]
    lines: Indices  # of its rows, in the file
    options: Options
    word: str = "line"
    titles: str = ""  # the text above it
    known_decimal: str | None = None
    is_point_usual: bool = True  # whether 1.234 is a fraction when nothing else tells
    notes: list[str] = field(default_factory=list)

    @property
    def has_header(self) -> bool:
        return any(column.heading for column in self.columns)

    @cached_property
    def _by_name(self) -> dict[str, list[Column]]:
        found: dict[str, list[Column]] = {}
        for column in self.columns:
            found.setdefault(column.name, []).append(column)
        return found

    @cached_property
    def names(self) -> Names:
        return Names(self._by_name)

    def column(self, word: str, keyword: str) -> Column:
        """The one that the option ``keyword`` names."""
        return self.only(self._by_name[self.names.require(word, keyword)][0])

    def only(self, column: Column) -> Column:
        twins = self._by_name[column.name]
        if len(twins) > 1:
            raise InputError(f"{len(twins)} columns are named {shown(column.name)}; rename them")
        return column

    def place(self, row: int) -> str:
        return f"{self.word} {self.lines[row]}"

    def cell(self, column: Column, row: int) -> str:
        """Where a cell is and what it holds, to begin a message with."""
        return f"{self.place(row)}, column {shown(column.name)}: {shown(column.text[row])}"

    @cached_property
    def decimal(self) -> str:
        """All the columns of numbers are evidence, whichever are wanted."""
        options = self.options
        known = self.known_decimal or (None if options.is_shared else options.decimal)
        if known is not None:
            return known
        found: dict[str, str] = {}
        for column in self.columns:
            if column.stored is None and column.holds_numbers:
                for claim, row in column.cells.marks().items():
                    found.setdefault(claim, self.cell(column, row))
        return decimal_mark(found, options.decimal, self.is_point_usual)

    def numbers(self, column: Column) -> Array:
        if isinstance(column.stored, pd.DatetimeIndex):
            raise InputError(f"column {shown(column.name)} holds dates, and no numbers")
        values = column.stored
        if values is None:
            values, column.unit = column.cells.numbers(self.decimal, partial(self.cell, column))
        for mark in column.missing:
            with suppress(ValueError):  # so that -999 also stands for -999.00
                values = np.where(values == float(mark), np.nan, values)
        if np.isinf(values).any():
            where = self.cell(column, int(np.isinf(values).argmax()))
            raise InputError(
                f"{where} is not a finite number; correct it, or list it in "
                f"{option('missing_values')}"
            )
        return values

    def is_empty(self, column: Column) -> bool:
        if column.stored is not None and not pd.isna(column.stored).all():
            return False
        if column.stored is None and column.holds_dates:
            return False
        return not column.cells.are(Kind.NUMBER, Kind.DATE, Kind.TEXT).any()

    def is_row_index(self, column: Column) -> bool:
        """Whether it is the index that pandas, Dask and R write without a name."""
        is_corner = column.position == 0 and not column.heading and self.has_header
        is_index = is_corner or column.name == "Unnamed: 0" or is_stored_index(column.name)
        return is_index and column.holds_whole_numbers

    def numeric(self, besides: Sequence[Column | None] = ()) -> list[Column]:
        """The columns of numbers, but for empty ones and the index."""
        others = (column for column in self.columns if column not in besides)
        found = (column for column in others if column.holds_numbers)
        return [c for c in found if not (self.is_empty(c) or self.is_row_index(c))]


def stored_table(frame: pd.DataFrame, options: Options) -> Table:
    """For Parquet and JSON, whose cells have types of their own."""
    if frame.empty:
        raise InputError("it has no rows of numbers")
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    # An unnamed index of whole numbers only counts rows.
    indexes = [(x.name, x.to_series()) for x in levels if x.name or x.dtype.kind not in "iu"]
    columns = []
    for position, (label, series) in enumerate([*indexes, *frame.items()]):
        parts = label if isinstance(label, tuple) else (label,)
        headings = tuple(tidy(str(part)) for part in parts if part not in (None, ""))
        stored = None
        if isinstance(series.dtype, pd.PeriodDtype):
            stored = pd.PeriodIndex(series).to_timestamp()
        elif series.dtype.kind == "M":
            stored = pd.DatetimeIndex(series)
        elif series.dtype.kind in "iuf":
            stored = series.to_numpy(dtype=float, na_value=np.nan)
        spell = partial(_spelled, series)
        name = " ".join(headings)
        columns.append(Column(position, name, spell, stored, headings, options.missing_values))
    return Table(columns, np.arange(len(frame)) + 1, options, "row")


def _spelled(series: pd.Series) -> list[str]:
    cells = series.astype(object).where(series.notna(), "")
    return [str(cell).replace("\0", "") for cell in cells]
