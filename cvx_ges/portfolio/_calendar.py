"""When a backtest rebalances, and the rows that it trains on: by counts, or by the calendar."""

from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from .._checks import Indices, count
from .._errors import InputError

_WORDS = {"W": "week weekly", "ME": "M month monthly", "QE": "Q quarter quarterly"}
_WORDS["YE"] = "Y A year yearly annual"
_ALIASES = {word.lower(): alias for alias, words in _WORDS.items() for word in words.split()}
_DAY = pd.Timedelta(days=1)
_PERIODS_AVERAGED = 12
# An offset is told by the dates that it steps to: so many, from a first of January.
_SAMPLE_START = pd.Timestamp("2001-01-01")
_SAMPLE_STEPS = 32


class Schedule(NamedTuple):
    firsts: Indices  # of the rows that each window trains on
    starts: Indices  # the first row after each, from which its weights are held
    held: float  # for about so many rows


def _offset(value: Any, name: str) -> Any:
    """None for a count of rows."""
    if not isinstance(value, str | timedelta | np.timedelta64 | offsets.BaseOffset):
        return None
    own = value
    if isinstance(value, str):
        unit = value.lstrip("0123456789 ")
        alias = _ALIASES.get(unit.lower()) or _ALIASES.get(
            unit.removesuffix("s") if unit[2:] else ""
        )
        own = value.removesuffix(unit).strip() + (alias or unit)
    try:
        if isinstance(own, np.timedelta64):
            own = pd.Timedelta(own)
        if (found := to_offset(own)) is not None and found.n > 0:
            return found
    except ValueError:
        pass
    raise InputError(
        f"{name} must be a number of rows, or a period such as 'ME', 'QE' or '3YE'; got {value!r}"
    )


def _sample(offset: Any) -> pd.DatetimeIndex:
    return pd.date_range(_SAMPLE_START, periods=_SAMPLE_STEPS, freq=offset.base)


def _as_span(offset: Any) -> Any:
    """'3YS' goes back three years, and not to the start of a year."""
    if isinstance(offset, offsets.Week):
        return pd.DateOffset(weeks=offset.n)
    dates = _sample(offset)
    months = np.unique(np.diff(12 * dates.year + dates.month))
    is_in_whole_months = months.size == 1 and months[0] > 0
    return pd.DateOffset(months=offset.n * int(months[0])) if is_in_whole_months else offset


def _ends_periods(offset: Any) -> bool:
    """As a weekday ends a week, or a day late in a month ends that month, quarter or year."""
    days = _sample(offset).day
    return isinstance(offset, offsets.Week) or bool(days.min() > 7 and days.max() > 21)


def _dates(index: Any, name: str) -> pd.DatetimeIndex:
    index = (
        index.to_timestamp(how="end").normalize() if isinstance(index, pd.PeriodIndex) else index
    )
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(f"{name} is a span of time, so the returns need dates for their rows")
    dates = index.tz_localize(None)
    if dates.unit != "ns":  # the edges of periods must fit in its resolution
        dates = dates.as_unit("us")
    days = dates.normalize()
    return days if days.is_unique else dates  # daily closes are dated alike, whatever their hour


def _edges(dates: pd.DatetimeIndex, offset: Any) -> pd.DatetimeIndex:
    """The moments at which periods begin. One that ends on a day includes all of that day."""
    anchors = pd.date_range(dates[0].normalize(), dates[-1], freq=offset)
    return anchors + _DAY if _ends_periods(offset) else anchors


def _reaches_back(dates: pd.DatetimeIndex, since: Any, start: int) -> bool:
    """The data may begin later by one of their own gaps, such as a weekend."""
    return start > 1 and dates[0] - since <= np.diff(dates[:start]).max()


def schedule(index: pd.Index, train: Any, test: Any) -> Schedule:
    span, period, rows = _offset(train, "train"), _offset(test, "test"), index.size
    if span is None and period is None:
        starts = np.arange(count(train, "train"), rows, count(test, "test"))
        if not starts.size:
            raise InputError(f"train={train} leaves none of the {rows} rows to test on")
        return Schedule(starts - train, starts, test)
    dates = _dates(index, "train" if period is None else "test")
    if period is None:
        is_daily = dates[: rows // 2 + 1].is_normalized
        starts, edges = (
            np.arange(1, rows),
            dates[:-1] + (_DAY if is_daily else pd.Timedelta(1, "us")),
        )
    else:
        edges = _edges(dates, period)
        starts, kept = np.unique(dates.searchsorted(edges), return_index=True)
        starts, edges = starts[starts < rows], edges[kept[starts < rows]]
    if span is None:
        firsts = starts - count(train, "train")
        ready = (k for k, first in enumerate(firsts) if first >= 0)
    else:
        firsts = dates.searchsorted(since := edges - _as_span(span))
        ready = (k for k, start in enumerate(starts) if _reaches_back(dates, since[k], start))
    if (k := next(ready, None)) is None:
        raise InputError(
            f"train={train!r} and test={test!r} leave none of the {rows} rows to test on, from "
            f"{dates[0].date()} to {dates[-1].date()}"
        )
    chosen = slice(k, None, count(test, "test") if period is None else 1)
    if np.any(firsts[chosen] >= starts[chosen]):
        raise InputError(f"train={train!r} is so short that some window has no rows")
    held = test
    if period is not None:  # from the first window alone, so that later dates have no say
        length = (edges[k] + (_PERIODS_AVERAGED + 1) * period) - (edges[k] + period)
        held = max(starts[k] * (length / _PERIODS_AVERAGED) / (edges[k] - dates[0]), 1.0)
    return Schedule(firsts[chosen], starts[chosen], held)
