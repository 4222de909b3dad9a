"""From a table to a sheet: which column holds the dates, and which hold numbers."""

import re
from collections import Counter
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd

from .._checks import Array
from .._errors import InputError
from .._labels import is_stored_index
from ._cells import Kind
from ._clock import clock_among, clock_cells
from ._dates import formatted_dates, numeric_dates, spelled_dates, stored_dates
from ._fields import Field, field_named, names_date, names_time
from ._kinds import CODES
from ._model import NATIVE, WARNING, Column, Options, Table, listed, shown
from ._numbers import MARK_NAMES, Cells, decimal_mark, numeric_marks, parse_numbers
from ._sheet import Sheet

_LETTER_CODE = re.compile(r"\.?[A-Z]|\.[a-z]")  # why CRSP or SAS has no return
IGNORED_WORDS = "Ignored the non-numeric"


class Assembly:
    """Columns are known by their position in the table."""

    def __init__(self, table: Table, options: Options, notes: list[str]) -> None:
        self.table, self.options, self.notes = table, options, notes
        self.columns = table.columns
        self.cells = cache(self._cells)
        self.decimal: str | None = None
        self._used: set[int] = set()

    def _cells(self, j: int) -> Cells:
        column = self.columns[j]
        cells = Cells(column.cells or column.sample or [""], self.options.missing_values)
        has_words = cells.count(Kind.TEXT) and field_named(column.name) is Field.RETURN
        words = map(str.strip, set(cells.text) if has_words else ())
        if codes := sorted(filter(_LETTER_CODE.fullmatch, words)):
            self.notes.append(f"Read {listed(codes)} in {shown(column.name)} as missing.")
            column.has_codes = True
            return Cells(column.cells, (*self.options.missing_values, *codes))
        return cells

    def sheet(self, lenient: bool) -> Sheet:
        """If ``lenient``, a bad cell is an error only for whoever wants its column."""
        if self.options.asset_column:
            self._used.add(self.table.position(self.options.asset_column, "asset_column"))
        index, broken = self._index(), dict[str, InputError]()
        numbers = self._numbers(self._chosen(index is None), broken if lenient else None)
        if index is None and self.options.time_column:
            raise InputError("times of day need dates; name their column with date_column=...")
        if index is None:
            self.notes.append("Found no date column; the rows are in file order.")
        rest = (
            c for j, c in enumerate(self.columns) if j not in self._used and c.name not in numbers
        )
        words = {c.name: c for c in rest if c.cells}
        return Sheet(pd.DataFrame(numbers, index=index), words, broken, self.table, self.notes)

    def _holds_dates(self, j: int) -> bool:
        column = self.columns[j]
        if column.times is not None or column.values is not None:
            return column.times is not None
        cells = self.cells(j)
        return cells.count(Kind.DATE) > 0 and (
            cells.count(Kind.DATE) >= cells.count(Kind.NUMBER, Kind.TEXT)
        )

    def _holds_numbers(self, j: int) -> bool:
        column = self.columns[j]
        return column.times is None and (column.values is not None or self.cells(j).holds_numbers())

    def _is_empty(self, j: int) -> bool:
        column = self.columns[j]
        return bool(column.cells) and self.cells(j).count(Kind.BLANK) == len(column.cells)

    def _index(self) -> pd.DatetimeIndex | None:
        asked = self.options.date_column
        if asked is False:
            return None
        if time := self.options.time_column:
            self._used.add(self.table.position(time, "time_column"))
        everything = [j for j in range(len(self.columns)) if j not in self._used]
        dated = [j for j in everything if self._holds_dates(j)]
        headed = [j for j in everything if names_date(self.columns[j].name)]
        if asked is not None:
            candidates, sure = [self.table.position(asked, "date_column")], True
        elif dated or headed or self.options.date_format:
            filled = [j for j in headed if not self._is_empty(j)]
            candidates = [j for j in dated if j in headed] or dated or filled or headed or [0]
            sure = True
        else:
            candidates, sure = [j for j in everything if self._may_count_time(j)], False
        for j in candidates:
            said: list[str] = []
            index = self._dates(j, sure, said)
            if index is not None:
                self._used.add(j)
                column, index = self.columns[j], self._with_clock(j, index, said)
                self.notes += [f"Dates: column {shown(column.name)}.", *said]
                if self.options.columns is self.options.value_column is None:
                    self._refuse_side_by_side(j, dated)
                return index.rename(column.name if column.named else None)
        return None

    def _may_count_time(self, j: int) -> bool:
        column = self.columns[j]
        hinted = names_time(column.name) if column.named else j == 0
        return hinted and len(self.columns) > 1

    def _refuse_side_by_side(self, chosen: int, dated: list[int]) -> None:
        for j in dated:
            column, main = self.columns[j], self.columns[chosen]
            apart = j > 0 and not self.columns[j - 1].named and self._is_empty(j - 1)
            twin = names_date(column.name) or column.name == main.name or not column.named
            follows = j > chosen and any(map(self._holds_numbers, range(chosen + 1, j)))
            leads = any(map(self._holds_numbers, range(j + 1, len(self.columns))))
            if (apart or twin) and follows and leads and column.cells != main.cells:
                doubt = (
                    f"column {j + 1} has other dates, so tables may stand side by side; "
                    "choose one with date_column=... and columns=[...]"
                )
                if not self.options.date_column:
                    raise InputError(doubt)
                self.notes.append(f"{WARNING}{doubt}.")

    def _dates(self, j: int, sure: bool, notes: list[str]) -> pd.DatetimeIndex | None:
        column = self.columns[j]
        if column.times is not None:
            return stored_dates(self.table, column.times, notes)
        if self.options.date_format:
            return formatted_dates(self.table, column, self.options.date_format, notes)
        if self._holds_numbers(j) and not self._is_empty(j):
            return self._counted_dates(j, sure, notes)
        if not sure:
            return None
        return spelled_dates(self.table, column, self.cells(j), self.options, notes)

    def _counted_dates(self, j: int, sure: bool, notes: list[str]) -> pd.DatetimeIndex | None:
        column = self.columns[j]
        values, name = column.floats(), column.name if column.named else ""
        if j == 0 and self._has_blank_corner() and values.max() < 2200:
            name = "year"
        found = numeric_dates(values, name, sure)
        if found is None:
            bad = _odd_one_out(values, name, sure)
            if bad is None and not sure:
                return None
            raise InputError(
                f"{self.table.cell(column, bad or 0)} is not a date; correct it, pass the "
                "column's spelling as date_format=..., or name another with date_column=..."
            )
        index, kind = found
        notes.append(f"Read the dates as {kind}.")
        return index

    def _clock(self, j: int, index: pd.DatetimeIndex) -> Column | None:
        """The column of times of day, if the dates have none themselves."""
        if (asked := self.options.time_column) is not None:
            return self.table.column(asked, "time_column") if asked else None
        if any(":" in shape for shape in self.cells(j).shapes) or not index.is_normalized:
            return None
        rest = {k: column for k, column in enumerate(self.columns) if k not in self._used}
        for column in (rest[k] for k in (j + 1, j - 1) if k in rest):
            if column.cells and ":" in column.cells[0] and clock_cells(column):
                return column
        asset = self.options.asset_column
        return clock_among(list(rest.values()), index, self.table.column(asset) if asset else None)

    def _with_clock(self, j: int, index: pd.DatetimeIndex, notes: list[str]) -> pd.DatetimeIndex:
        if (clock := self._clock(j, index)) is None:
            return index
        if (times := clock_cells(clock)) is None:
            raise InputError(
                f"time_column=... names {shown(clock.name)}, whose cells are not all times of day "
                "such as 9:30, 0930 or 093000"
            )
        self._used |= {k for k, column in enumerate(self.columns) if column is clock}
        notes.append(f"Times of day: column {shown(clock.name)}.")
        days = np.datetime_as_string(index.to_numpy(), "D").tolist()
        cells = [f"{day} {time}" for day, time in zip(days, times, strict=True)]
        dated = Column(self.columns[j].name, cells)
        return spelled_dates(self.table, dated, Cells(cells), self.options, notes)

    def _chosen(self, undated: bool) -> list[int]:
        """The columns to read as numbers."""
        rest = [j for j in range(len(self.columns)) if j not in self._used]
        if self.options.columns is not None:
            option = "value_column" if self.options.value_column else "columns"
            chosen = list(
                dict.fromkeys(self.table.position(x, option) for x in self.options.columns)
            )
            for j in chosen:
                if j in self._used or self.columns[j].times is not None:
                    raise InputError(
                        f"column {shown(self.columns[j].name)} holds dates, times or assets"
                    )
            return chosen
        empty = [j for j in rest if self._is_empty(j)]
        words = [j for j in rest if not self._holds_numbers(j)]
        counter = [0] if 0 in rest and 0 not in words and self._counts_rows() else []
        if undated and not any(column.named for column in self.columns):
            self._refuse_words_inside(words)
        for note, dropped in (
            ("Ignored the empty", empty),
            (IGNORED_WORDS, words),
            ("Ignored the row-number", counter),
        ):
            if names := [self.columns[j].name for j in dropped]:
                self.notes.append(f"{note} column(s) {listed(names)}.")
        ignored = {*empty, *words, *counter}
        chosen = [j for j in rest if j not in ignored]
        if not chosen:
            raise InputError(f"none of {listed([c.name for c in self.columns])} holds numbers")
        for name, times in Counter(self.columns[j].name for j in chosen).items():
            if times > 1:
                raise InputError(f"{times} columns are named {shown(name)}; rename them")
        return chosen

    def _refuse_words_inside(self, words: list[int]) -> None:
        """In a bare matrix, a column of near-numbers such as 1.2.3 is damage and no label."""
        for j in words:
            cells = self.columns[j].cells
            if cells and re.match(r"\s*[-+]?\d+[.,]\d", cells[0]) and not self._holds_dates(j):
                raise InputError(f"{self.table.cell(self.columns[j], 0)} is not a number")

    def _has_blank_corner(self) -> bool:
        return not self.columns[0].named and any(column.named for column in self.columns)

    def _counts_rows(self) -> bool:
        """Whether the first column is the index that pandas, Dask and R write without a name."""
        first = self.columns[0]
        if not (
            first.name == "Unnamed: 0" or is_stored_index(first.name) or self._has_blank_corner()
        ):
            return False
        if first.values is not None:
            return bool((first.values == np.floor(first.values)).all())
        return all(re.fullmatch(rf"\s*{NATIVE}?9+\s*", shape) for shape in self.cells(0).shapes)

    def _decimal_mark(self, chosen: list[tuple[Column, Cells]]) -> str | None:
        """Columns that were not asked for are evidence too, unless they contradict each other."""
        if self.options.columns is not None:
            numeric = set(filter(self._holds_numbers, range(len(self.columns)))) - self._used
            with suppress(InputError):
                return decimal_mark(self.table, [(self.columns[j], self.cells(j)) for j in numeric])
        return decimal_mark(self.table, chosen)

    def _numbers(self, chosen: list[int], broken: dict[str, InputError] | None) -> dict[str, Array]:
        texts = [(self.columns[j], self.cells(j)) for j in chosen]
        self.decimal = self.options.decimal or self._decimal_mark(texts)
        if self.decimal:
            self.notes.append(f"Decimal mark: {MARK_NAMES[self.decimal]}.")
        marks = numeric_marks(self.options.missing_values)
        numbers: dict[str, Array] = {}
        remarks: dict[str, list[str]] = {}
        for column, cells in texts:
            try:
                values, unit = self._values(column, cells, marks)
            except InputError as error:
                if broken is None:
                    raise
                broken[column.name], numbers[column.name] = (
                    error,
                    np.full(len(self.table.lines), np.nan),
                )
                continue
            column.unit = unit
            numbers[column.name] = values
            for remark in _remarks(column, cells, values, unit, as_they_are=broken is None):
                remarks.setdefault(remark, []).append(column.name)
        self.notes += [remark.replace("{}", listed(names)) for remark, names in remarks.items()]
        return numbers

    def _values(self, column: Column, cells: Cells, marks: list[float]) -> tuple[Array, str]:
        values, unit = column.values, ""
        if values is None:
            values, unit = parse_numbers(self.table, column, cells, self.decimal or ".")
        if marks:
            values = np.where(np.isin(values, marks), np.nan, values)
        if np.isinf(values).any():
            cell = self.table.cell(column, int(np.isinf(values).argmax()))
            raise InputError(f"{cell} is not a finite number")
        return values, unit


def _remarks(
    column: Column, cells: Cells, values: Array, unit: str, as_they_are: bool
) -> list[str]:
    """Sentences about one column, with a slot for the names of all that share them."""
    remarks = []
    if "%" in unit:
        remarks.append("Divided the percentages in {} by 100.")
    elif unit:
        remarks.append(f"Dropped the currency sign {shown(unit)} in {{}}.")
    if as_they_are and "%" in column.name and "%" not in unit:
        remarks.append("Did not divide {} by 100, as the cells have no percent sign.")
    if any(re.search(r"9 ?([kKMBT]|bn)\b", shape) for shape in cells.shapes):
        remarks.append("Multiplied out the suffixes K, M, B and T in {}.")
    if as_they_are and np.isnan(values).any():
        remarks.append("Missing values in {} are NaN.")
    if as_they_are and (lowest := np.fmin.reduce(values)) in CODES:
        remarks.append(
            f'Kept {lowest:g} in {{}} as a number; missing_values=["{lowest:g}"] makes it NaN.'
        )
    return remarks


def _odd_one_out(values: Array, name: str, sure: bool) -> int | None:
    """The row at which numbers that begin as dates stop being dates."""
    low, high = min(3, values.size), values.size
    if numeric_dates(values[:low], name, sure) is None:
        return int(np.isnan(values).argmax()) if sure else None
    while high - low > 1:
        middle = (low + high) // 2
        fits = numeric_dates(values[:middle], name, sure) is not None
        low, high = (middle, high) if fits else (low, middle)
    return low if sure or name.casefold() != "year" else None
