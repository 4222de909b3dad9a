"""Times of day that stand in a column of their own."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._checks import Indices
from .._labels._spellings import CLOCK
from ._cells import Kind, kinds_of, shapes_of
from ._fields import Field, field_named, is_whole, tells_rows_apart, words_of
from ._model import NATIVE, Column

_WIDTHS = (2, 4, 6, 9)  # of hours alone, and with minutes, seconds and milliseconds
_SMOOTHER = 0.85  # a price's step to the next time of day, over that to the next day


def clock_cells(column: Column) -> list[str] | None:
    """Times of day with colons, also from 9, 930, 93000 or 93000000; None if they are none."""
    if column.values is not None and not is_whole(column.values):
        return None
    cells = [cell.strip().lstrip(NATIVE) for cell in column.spelt()]
    distinct = list(set(cells))
    if all(re.fullmatch(CLOCK, shape.replace("0", "9")) for shape in set(shapes_of(distinct))):
        return cells
    width = next((width for width in _WIDTHS if width >= max(map(len, distinct))), 0)
    digits = {cell: cell.zfill(width).ljust(9, "0") for cell in distinct if cell}
    pattern = re.compile(r"([01]\d|2[0-3])[0-5]\d[0-5]\d{4}|240{7}", re.ASCII)
    if len(digits) < len(distinct) or not all(map(pattern.fullmatch, digits.values())):
        return None
    spelt = {cell: f"{d[:2]}:{d[2:4]}:{d[4:6]}.{d[6:]}" for cell, d in digits.items()}
    return [spelt[cell] for cell in cells]


def _codes(column: Column) -> Indices:
    cells = np.array(column.spelt(), dtype=object) if column.values is None else column.values
    return pd.factorize(cells)[0]


def _may_name_assets(column: Column) -> bool:
    some = column.cells[:: len(column.cells) // 5 + 1]
    are_words = set(kinds_of(some)) == {Kind.TEXT} and ":" not in some[0][:3]
    return are_words or field_named(column.name) is Field.ID


def _continues(column: Column, dates: Indices, times: Indices) -> bool:
    """A price goes on from one time of day to the next, but not from one asset to the next."""
    values = column.floats()
    if not (values > 0).all() or is_whole(values):
        return False
    order = np.lexsort((times, dates))
    steps, is_new = np.abs(np.diff(values[order])), np.diff(dates[order]) > 0
    daily = np.median(np.abs(np.diff(values[np.lexsort((dates, times))])))
    within = np.median(steps[~is_new])
    return bool(
        is_new.any() and within and max(within, np.median(steps[is_new])) < _SMOOTHER * daily
    )


def clock_among(columns: Sequence[Column], index: pd.Index, asset: Column | None) -> Column | None:
    """The times that tell the rows of a date apart, where no column of assets does."""
    if index.is_unique or tells_rows_apart(dates := pd.factorize(index, sort=True)[0]):
        return None
    ids = [asset] if asset else filter(_may_name_assets, columns)
    if any(tells_rows_apart(dates * dates.size + _codes(column)) for column in ids):
        return None
    for column in columns:
        if field_named(column.name) is not Field.ID and (cells := clock_cells(column)):
            times = pd.factorize(np.array(cells, dtype=object), sort=True)[0]
            varies = pd.unique(dates * dates.size + times).size > 1.5 * (dates.max() + 1)
            is_headed = field_named(column.name) is Field.TIME or "time" in words_of(column.name)
            if varies and (is_headed or any(_continues(c, dates, times) for c in columns)):
                return column
    return None
