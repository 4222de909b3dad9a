"""Columns of text or of numbers into dates."""

import re

import numpy as np
import pandas as pd

from .._checks import Array, Mask
from .._errors import InputError
from .._labels._spellings import DAY, PIVOT, Parts, Whole, date_form, days_of, parts_of
from ._fields import names_date, names_time
from ._model import NATIVE, Column, Options, Table
from ._numbers import Cells

EPOCH_UNITS = {"seconds": 1e6, "milliseconds": 1e3, "microseconds": 1.0, "nanoseconds": 1e-3}
SERIAL_OF_1970 = 25_569


def _times(microseconds: Whole) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(microseconds.astype("datetime64[us]"))


def _runs_one_way(values: Array | Whole) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def without_zone(local: Whole, offset: Whole, notes: list[str]) -> pd.DatetimeIndex:
    """Local midnights are calendar days. Other times with a zone become UTC."""
    if not offset.any():
        return _times(local)
    if not (local % DAY).any():
        notes.append("Dropped the time zone, as every time is a local midnight.")
        return _times(local)
    notes.append("Converted the times to UTC.")
    return _times(local - offset)


def stored_dates(table: Table, times: pd.DatetimeIndex, notes: list[str]) -> pd.DatetimeIndex:
    """Dates that the file stores as such."""
    if times.hasnans:
        raise InputError(f"{table.place(int(times.isna().argmax()))} has no date")
    times = times.as_unit("us")
    local = times.tz_localize(None).asi8
    return without_zone(local, local - times.asi8, notes)


def formatted_dates(
    table: Table, column: Column, date_format: str, notes: list[str]
) -> pd.DatetimeIndex:
    """Dates in the caller's strptime format."""
    text = [cell.strip().lstrip(NATIVE) for cell in column.spelt()]
    if date_format == "%Y.%m" and any(".0" in cell for cell in text):  # October is 2001.1
        text = [cell.ljust(7, "0") for cell in text]
    try:
        times = pd.to_datetime(text, format=date_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f'date_format="{date_format}" is no strptime format: {error}') from error
    if times.hasnans:
        cell = table.cell(column, int(times.isna().argmax()))
        raise InputError(f'{cell} does not match date_format="{date_format}"')
    if "%z" in date_format.lower():
        notes.append("Converted the times to UTC.")
    return times.tz_localize(None).as_unit("us")


def spelled_dates(
    table: Table, column: Column, cells: Cells, options: Options, notes: list[str]
) -> pd.DatetimeIndex:
    """Dates in any of the known spellings, with one order of day and month for all."""
    forms = []
    for code, shape in enumerate(cells.shapes):
        form = date_form(shape)
        if form is None:
            raise InputError(
                f"{table.cell(column, cells.first_row(code))} is not a date; correct it, or pass "
                "the column's spelling as date_format=..."
            )
        forms.append(form)
    parts = parts_of(cells.text, cells.codes, forms)
    if "dayless" in parts and not parts["dayless"].all():
        cell = table.cell(column, int(parts["dayless"].argmax()))
        raise InputError(f"{cell} has no day, unlike other dates there")
    if "first" in parts:
        dotted = all(form.groupdict().get("mark") == "." for form in forms)
        _settle_order(table, column, parts, options.dayfirst, dotted, notes)
    if "short" in parts:
        notes.append(f"Read two-digit years as {1900 + PIVOT} to {1999 + PIVOT}.")
    days, exists = days_of(parts["year"], parts["month"], parts["day"])
    if "invalid" in parts:
        exists &= parts["invalid"] == 0
    if not exists.all():
        order = f" with dayfirst={options.dayfirst}" if options.dayfirst is not None else ""
        raise InputError(f"{table.cell(column, int(exists.argmin()))} is no real date{order}")
    if "first" in parts and not parts["unordered"].all() and not _runs_one_way(days):
        # A spreadsheet in another locale converts the dates it can, swapped, and leaves the rest.
        raise InputError(
            f"{table.cell(column, int(parts['unordered'].argmax()))} is spelled unlike other "
            "dates there, and they are out of order: some may have day and month swapped"
        )
    if "offset" in parts and not parts["zoned"].all():
        cell = table.cell(column, int(parts["zoned"].argmin()))
        raise InputError(f"{cell} has no time zone, unlike other dates there")
    local = days * DAY + parts.get("clock", 0)
    return without_zone(local, parts.get("offset", np.zeros(1, np.int64)), notes)


def _settle_order(
    table: Table,
    column: Column,
    parts: Parts,
    dayfirst: bool | None,
    dotted: bool,
    notes: list[str],
) -> None:
    """Fill in day and month for dates such as 01/02/2024."""
    rows = np.flatnonzero(parts["unordered"])
    first, second, year = parts["first"][rows], parts["next"][rows], parts["year"][rows]

    def example(where: Mask) -> str:
        return table.cell(column, int(rows[where.argmax()]))

    if dayfirst is None:
        # Consecutive days such as 24-01-15, 24-01-16 would otherwise be read as years apart.
        year_may_lead = "short" in parts and np.ptp(first) <= np.ptp(year)
        if year_may_lead and days_of(first + 2000, second, year % 100)[1].all():
            raise InputError(
                f"{example(first >= 0)} may start or end with its year; pass dayfirst=True or "
                'dayfirst=False if the year is last, or a format such as date_format="%y-%m-%d"'
            )
        if first.max() > 12 and second.max() > 12:
            raise InputError(
                f"{example(first > 12)} has the day first, but {example(second > 12)} the month"
            )
        if max(first.max(), second.max()) <= 12 and not dotted and (first != second).any():
            raise InputError(
                f"{example(first != second)} may have the day or the month first, and no other "
                "date settles it; pass dayfirst=True or dayfirst=False"
            )
        dayfirst = bool(second.max() <= 12)
    parts["day"][rows], parts["month"][rows] = (first, second) if dayfirst else (second, first)
    notes.append(f"Read the dates with the {'day' if dayfirst else 'month'} first.")


def numeric_dates(values: Array, name: str, sure: bool) -> tuple[pd.DatetimeIndex, str] | None:
    """Numbers as dates and what kind they are, or None if they do not look like dates.

    Unless the caller is ``sure`` or the heading says so, only numbers that run one way qualify.
    """
    if not np.isfinite(values).all():
        return None
    sure = sure or names_date(name)
    steps = np.diff(values)
    steady = _runs_one_way(values) and steps.any()
    if not (sure or steady or names_time(name)):
        return None
    low, high = values.min(), values.max()
    if sure and low > 1700 and high < 2200 and (values == values.round(2)).all() and low % 1:
        months = numeric_dates(np.rint(100 * values), name, sure)
        return months and (months[0], "YYYY.MM")
    if (values == np.floor(values)).all():
        yearly = sure or (name.casefold() == "year" and steady and steps.all())
        for kind, shift in {"YYYYMMDD": 1, "YYYYMM": 100, "years": 10_000}.items():
            if low * shift >= 1700_0000 and high * shift < 2200_0000 and (yearly or shift < 10_000):
                digits = values.astype(np.int64) * shift + {1: 0, 100: 1, 10_000: 101}[shift]
                days, exists = days_of(digits // 10_000, digits // 100 % 100, digits % 100)
                return (_times(days * DAY), kind) if exists.all() else None
    for unit, microseconds in EPOCH_UNITS.items():
        # From 1973 on if the heading speaks of time; with no heading, from 2001 to 2033.
        earliest, latest = (1e14, 5e15) if sure or names_time(name) else (1e15, 2e15)
        start = -latest if sure or names_time(name) else earliest
        if start <= low * microseconds and earliest <= high * microseconds < latest:
            return _times(np.rint(values * microseconds).astype(np.int64)), f"epoch {unit} (UTC)"
    if sure and low >= 3000 and high < 80_000:
        seconds = np.rint((values - SERIAL_OF_1970) * 86_400).astype(np.int64)
        return _times(seconds * 1_000_000), "spreadsheet serial days"
    return None
