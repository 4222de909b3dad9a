"""How often a series is observed, and where its dates leave a gap."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import Mask

_FREQUENCIES = [
    (0.9, "intraday"),
    (4, "daily"),
    (10, "weekly"),
    (20, "fortnightly"),
    (45, "monthly"),
]
_FREQUENCIES += [(135, "quarterly"), (270, "half-yearly"), (np.inf, "yearly")]
_LONGEST_CLOSURE = 11  # days without trading, as over Lunar New Year
_SKIPPED = 1.6  # times the usual step
_MOST_GAPS = 0.2  # of the steps; with more, the dates are just irregular


def _steps(index: Any) -> Any:
    return np.diff(index.to_numpy()) / np.timedelta64(1, "D")


def step_in_days(index: Any) -> float | None:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return None
    middle = (len(index) - 2) // 2
    return float(np.partition(_steps(index), middle)[middle])


def frequency(index: Any) -> str | None:
    days = step_in_days(index)
    return None if days is None else next(name for most, name in _FREQUENCIES if days < most)


def after_gaps(index: Any) -> Mask:
    """Whether rows are absent before each one. Nights, weekends and holidays are no gaps."""
    found = np.zeros(len(index), dtype=bool)
    if (days := step_in_days(index)) is None:
        return found
    steps, longest = _steps(index), _SKIPPED * days
    name = frequency(index)
    if name == "intraday" or (name == "daily" and index.day_of_week.nunique() < 7):
        longest = _LONGEST_CLOSURE
    if np.mean(steps > longest) > _MOST_GAPS:
        longest = max(_LONGEST_CLOSURE, 5 * days)
    found[1:] = steps > longest
    return found


def skips_a_row(index: Any, first: Mask) -> Mask:
    """Whether a row may be absent before each one, or else a holiday. ``first`` starts an asset."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.zeros(len(index), dtype=bool)
    steps = np.append(0, _steps(index))
    usual = np.median(steps[~first])
    weekend = (index.day_of_week == 0) & (np.rint(steps) == 3) & (round(usual) == 1)
    return (steps > _SKIPPED * usual) & ~weekend


def on_shared_weekdays(values: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Without weekends if some assets never trade then, so that Monday's returns are alike."""
    if frequency(values.index) != "daily":
        return values
    weekday = values.index.day_of_week
    traded = values.notna().groupby(weekday).any()
    long = values.columns[values.count() > 2 * len(traded)]
    closed = [day for day in traded.index if day >= 4 and not traded.loc[day, long].all()]
    if not 0 < len(closed) <= 2:
        return values
    names = " and ".join(("Fridays", "Saturdays", "Sundays")[day - 4] for day in closed)
    notes.append(f"Left out {names}, on which not all assets are quoted.")
    return values[~weekday.isin(closed)]
