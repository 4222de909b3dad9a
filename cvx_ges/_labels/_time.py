"""The order of rows in time, and panels: several series, one above the other."""

from typing import Any

import numpy as np

from .._errors import InputError
from ._dates import as_dates, readings
from ._table import Labelled, some

_CLOCK = ("time", "timedelta", "timedelta64")  # what pandas infers for a level within the day
_DAY_NUMBERS = 18000101, 20991231


def _levels(rows: Any) -> list[Any]:
    return [rows.get_level_values(i) for i in range(rows.nlevels)]


def _readings(level: Any) -> list[Any] | None:
    """Numbers such as 20240131 stay numbers as labels, but are in order only as dates are."""
    if (
        level.dtype.kind in "iu"
        and _DAY_NUMBERS[0] <= level.min() <= level.max() <= _DAY_NUMBERS[1]
    ):
        return readings(level.astype(str)) or None
    return readings(level)


def _dated(rows: Any) -> int | None:
    """Of the levels that hold dates, the finest."""
    levels = _levels(rows)
    counts = {i: own.nunique() for i, own in enumerate(levels) if _readings(own) is not None}
    return max(counts, key=counts.__getitem__, default=None)


def panel_names(rows: Any) -> Any:
    """The series that each row belongs to, if a MultiIndex tells several apart, or None."""
    if rows is None or rows.nlevels == 1:
        return None
    levels, dated = _levels(rows), _dated(rows)
    if dated is None:  # then steps are numbers, and names are text
        naming = [i for i, own in enumerate(levels) if isinstance(own[0], str)]
    elif levels[dated].is_unique:
        return None
    else:
        naming = [i for i, own in enumerate(levels) if i != dated and not _is_clock(own)]
    if len(naming) in (0, len(levels)):
        return None
    names = rows.droplevel([i for i in range(len(levels)) if i not in naming])
    return names if len(names.unique()) > 1 else None


def _is_clock(level: Any) -> bool:
    return level.inferred_type in _CLOCK or str(level[0]).partition(":")[2][:2].isdigit()


def times_of(rows: Any, fault: str) -> Any:
    """An index that sorts as the rows' dates do, or None if they have none.

    ``fault`` opens the message for dates whose order cannot be known.
    """
    import pandas as pd

    if rows is None or (dated := 0 if rows.nlevels == 1 else _dated(rows)) is None:
        return None
    labels = rows.get_level_values(dated)
    if (found := _readings(labels)) is None:
        return None
    advice = "convert them with pandas.to_datetime, and give it the format"
    if not found:
        raise InputError(
            f"{fault}, but not all of its labels are dates of one format that is known; {advice}"
        )
    if found[0].hasnans:
        raise InputError(f"{fault}, but row {int(found[0].isna().argmax())} has no date")
    if any(not np.array_equal(found[0].argsort(), other.argsort()) for other in found[1:]):
        raise InputError(
            f"{fault}, but the order of dates such as {some(labels[:1])} depends on which part "
            f"is the day; {advice}"
        )
    clocks = [own for own in _levels(rows) if rows.nlevels > 1 and _is_clock(own)]
    clocks = [own for own in clocks if readings(own) is None]
    return pd.MultiIndex.from_arrays([found[0], *clocks]) if clocks else found[0]


def in_time_order(table: Labelled, name: str) -> Labelled:
    """Sorted by date if its rows are dates. Other labels must rise already."""
    values, rows, columns = table
    if rows is None or not len(rows):
        return table
    fault = f"the index of {name} must rise strictly"
    if (names := panel_names(rows)) is not None:
        raise InputError(
            f"{fault}, but it stacks several series ({some(names.unique())}); "
            "unstack them, to have one row for each date"
        )
    times = times_of(rows, fault)
    if (keys := rows if times is None else times).has_duplicates:
        raise InputError(
            f"{fault}, but it repeats {some(rows[keys.duplicated()].unique())}; "
            "drop the repeats, or pivot a long table to one row for each date"
        )
    if keys.is_monotonic_increasing:
        return Labelled(values, as_dates(rows), columns)
    if times is None:
        raise InputError(f"{fault}, or a window would hold later rows; sort it, or give it dates")
    order = times.argsort()
    return Labelled(values[order], as_dates(rows)[order], columns)
