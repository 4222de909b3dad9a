"""Which column holds the dates, and what they are."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._checks import Array
from .._errors import InputError
from .._labels._spellings import Reading, spelled_dates, times_of_day
from .._options_text import either, option
from ._headings import Field, field_named, names_date, names_time
from ._table import Column, Table

_EPOCH_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_EPOCH_SECONDS = 1e8, 5e9  # from 1973 to 2128
_SERIAL_DAYS = 3000, 80_000  # of a spreadsheet, from 1908 to 2119
_YEARS = 1700, 2200


@dataclass
class Dates:
    """The index of a table's rows, in the file's order, and the columns that it came from."""

    index: pd.Index
    columns: list[Column]

    @property
    def are_known(self) -> bool:
        return bool(self.columns)


def _runs_one_way(dates: pd.Index) -> bool:
    distinct = dates.unique()
    return bool(distinct.is_monotonic_increasing or distinct.is_monotonic_decreasing)


def _no_date(table: Table, column: Column, row: int) -> InputError:
    return InputError(
        f"{table.cell(column, row)} is not a date like the others there; correct it, pass the "
        f"spelling as {option('date_format')}, or name another column with {option('date_column')}"
    )


def _without_zone(reading: Reading) -> pd.DatetimeIndex:
    """Local midnights are calendar days. Other times with a zone become UTC."""
    if reading.offsets is None or reading.local.is_normalized:
        return reading.local
    return reading.local - reading.offsets


def _from_text(table: Table, column: Column) -> pd.DatetimeIndex:
    """The one reading that fits all the cells."""
    readings = spelled_dates(column.text)
    dayfirst = table.options.dayfirst
    if dayfirst is not None and len(readings) > 1:
        readings = [readings[0 if dayfirst else 1]]
    fitting = [reading for reading in readings if not reading.local.hasnans]
    if not fitting:
        nearest = max(readings, key=lambda reading: reading.local.isna().argmax())
        raise _no_date(table, column, int(nearest.local.isna().argmax()))

    # Most dates with two-digit years could also begin with the year, but are then out of order.
    first, *others = fitting
    may_start_with_year = bool(others) and others[-1].order == "ymd"
    if may_start_with_year:
        is_ordered = [_runs_one_way(reading.local) for reading in fitting]
        others = others[:-1] if any(is_ordered) and not is_ordered[-1] else others
    for other in others:
        differs = first.local != other.local
        if differs.any():
            remedy = either("dayfirst", True, False)
            if may_start_with_year:
                remedy += f", or a format such as {option('date_format', '%y-%m-%d')}"
            raise InputError(
                f"{table.cell(column, int(differs.argmax()))} can be read in two ways, and no "
                f"other date says which part is the day; pass {remedy}"
            )
    # Jan-24 is a month only among months that go round, as days of one year would not.
    months = first.local.unique().month
    if re.fullmatch(r"\D+\d\d\s*", column.text[0]) and (len(months) <= 12 or 0 in np.diff(months)):
        raise InputError(
            f"{table.cell(column, 0)} may be a month or a day; if a month, pass its spelling, such "
            f"as {option('date_format', '%b-%y')}"
        )
    return _without_zone(first)


def _from_format(table: Table, column: Column, spelling: str) -> pd.DatetimeIndex:
    text = column.labels
    if spelling == "%Y.%m" and any(".0" in cell for cell in text):  # October is 2001.1
        text = [cell.ljust(7, "0") for cell in text]
    try:
        times = pd.to_datetime(text, format=spelling, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"{option('date_format', spelling)} is no strptime format") from error
    if times.hasnans:
        raise _no_date(table, column, int(times.isna().argmax()))
    return times.tz_localize(None)


def _from_numbers(values: Array, is_sure: bool) -> pd.DatetimeIndex | None:
    """NaT for those that do not fit. Small numbers are dates only if the caller ``is_sure``."""
    usual = np.median(values[np.isfinite(values)]) if np.isfinite(values).any() else 0.0
    if is_sure and _YEARS[0] < usual < _YEARS[1] and (values % 1 > 0).any():  # 2024.01
        values = np.round(100 * values, 6)
        usual *= 100
    for scale, first_day in ((10_000, 0), (100, 1), (1, 101)):  # YYYYMMDD, YYYYMM and YYYY
        if _YEARS[0] < usual / scale < _YEARS[1] and (is_sure or scale > 1):
            digits = np.where((values % 1 == 0) & (values < 1e9), values, 0).astype(np.int64)
            text = (digits * (10_000 // scale) + first_day).astype(str)
            return pd.to_datetime(text, format="%Y%m%d", errors="coerce")
    for per_second in _EPOCH_UNITS.values():
        if _EPOCH_SECONDS[0] < usual / per_second < _EPOCH_SECONDS[1]:
            return _since_1970(values * (1e6 / per_second))
    if is_sure and _SERIAL_DAYS[0] < usual < _SERIAL_DAYS[1]:
        return _since_1970(np.rint((values - 25_569) * 86_400) * 1e6)
    return None


def _since_1970(microseconds: Array) -> pd.DatetimeIndex:
    is_valid = np.abs(microseconds) < 1e6 * _EPOCH_SECONDS[1]
    whole = np.rint(np.where(is_valid, microseconds, 0)).astype(np.int64)
    return pd.DatetimeIndex(whole.astype("datetime64[us]")).where(is_valid)


def _dates_in(table: Table, column: Column, is_sure: bool) -> pd.DatetimeIndex | None:
    """Unless the caller ``is_sure``, None for a column that turns out to hold none."""
    if isinstance(column.stored, pd.DatetimeIndex):
        local = column.stored.tz_localize(None)
        offsets = None if column.stored.tz is None else local - column.stored.tz_convert(None)
        dates = _without_zone(Reading("", local, offsets))
    elif table.options.date_format:
        return _from_format(table, column, table.options.date_format)
    elif not column.holds_numbers:
        return _from_text(table, column) if is_sure else None
    else:
        values = column.stored
        if values is None:
            text = [label.replace(",", ".") for label in column.labels]
            values = np.asarray(pd.to_numeric(text, errors="coerce"), dtype=float)
        has_years = column.heading.casefold() == "year" or table.is_row_index(column)
        is_yearly = (
            has_years and _YEARS[0] < values[0] < _YEARS[1] and _runs_one_way(pd.Index(values))
        )
        with np.errstate(all="ignore"):
            dates = _from_numbers(values, is_sure or is_yearly)
        is_headed = is_sure or names_time(column.heading)
        if dates is None and is_sure:
            raise _no_date(table, column, 0)
        if dates is None or (dates[:3].hasnans and not is_sure):
            return None
        if not (is_headed or _runs_one_way(dates.dropna())):
            return None
    if dates.hasnans:
        raise _no_date(table, column, int(dates.isna().argmax()))
    return dates


def _times_of_day(table: Table, column: Column) -> pd.TimedeltaIndex:
    """With colons, or as 9, 930, 93000 or 93000000."""
    cells = column.labels
    if all(map(str.isdigit, set(cells))):
        longest = max(map(len, cells))
        width = next((width for width in (2, 4, 6, 9) if width >= longest), longest)
        digits = (cell.zfill(width).ljust(9, "0") for cell in cells)
        cells = [f"{d[:2]}:{d[2:4]}:{d[4:6]}.{d[6:]}" for d in digits]
    is_clock = re.compile(r"\d\d?:\d\d[\d:.,]*\s*([AaPp]\.?[Mm]\.?)?").fullmatch
    times = times_of_day([cell if is_clock(cell) else "?" for cell in cells])
    if times.hasnans:
        raise InputError(
            f"{table.cell(column, int(times.isna().argmax()))} is no time of day such as 9:30, "
            f"0930 or 093000; name their column with {option('time_column')}, or pass "
            f"{option('time_column', False)}"
        )
    return times


def _clock_column(table: Table, days: Column, dates: pd.DatetimeIndex) -> Column | None:
    if table.options.time_column is not None or not dates.is_normalized:
        stated = table.options.time_column
        return table.column(stated, "time_column") if stated else None
    for column in table.columns:
        is_next = abs(column.position - days.position) == 1 and column.stored is None
        if is_next and re.fullmatch(r"\s*\d\d?:\d\d[^-/]*", column.text[0]):
            return column
        is_headed = field_named(column.heading) is Field.TIME and column is not days
        if is_headed and not dates.is_unique:
            return column
    return None


def _refuse_side_by_side(table: Table, chosen: Column) -> None:
    """Another table begins where further dates stand between columns of numbers."""
    further = [column for column in table.columns[chosen.position + 1 :] if column.holds_dates]
    numeric = [column.position for column in table.numeric([chosen])] if further else []
    for column in further:
        is_between = numeric and numeric[0] < column.position < numeric[-1]
        is_twin = names_date(column.heading) or column.heading in ("", chosen.heading)
        is_apart = is_between and table.is_empty(table.columns[column.position - 1])
        is_another = is_between and (is_twin or is_apart)
        if is_another and list(column.text) != list(chosen.text):
            raise InputError(
                f"column {column.position + 1} has other dates, so tables may stand side by "
                f"side; choose one with {option('date_column')} and {option('columns')}"
            )


def dates_of(table: Table) -> Dates:
    """From the stated column, else one of dates, else numbers that are headed as times."""
    options = table.options
    roles = (options.time_column, options.asset_column, options.value_column)
    stated = {table.names.get(role) for role in roles if role}
    free = [column for column in table.columns if column.name not in stated]
    dated = [column for column in free if column.holds_dates]
    headed = [c for c in free if names_date(c.heading) and not table.is_empty(c)]
    if options.date_column is None:
        sure = [c for c in dated if c in headed] or dated or headed
        sure = sure or (free[:1] if options.date_format else [])
    else:
        sure = [table.column(options.date_column, "date_column")] if options.date_column else []
    possible = [c for c in free if names_time(c.heading) or not (c.heading or c.position)]
    if options.date_column is False or len(table.columns) == 1:
        possible = []

    for column in sure[:1] or possible:
        dates = _dates_in(table, column, is_sure=bool(sure))
        if dates is None:
            continue
        if options.columns is None and options.value_column is None:
            _refuse_side_by_side(table, column)
        clock = _clock_column(table, column, dates)
        if clock is not None:
            dates = dates + _times_of_day(table, clock)
        index = dates.as_unit("us").rename(column.heading or None)
        return Dates(index, [column] if clock is None else [column, clock])
    if options.time_column:
        raise InputError(f"times of day need dates; name their column with {option('date_column')}")
    return Dates(pd.RangeIndex(len(table.lines)), [])
