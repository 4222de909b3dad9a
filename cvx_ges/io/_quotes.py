"""Whether a table holds one asset's quotes, and if so, which column stands for the asset."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import Array
from .._errors import InputError
from ._fields import ENOUGH_ROWS, VALUES, Field, field_named, looks_like_a_ticker
from ._model import listed

_MOST_COLUMNS, _MOST_ROWS = 24, 2000  # to search by numbers
_NEARLY_ALL = 0.97  # of rows: vendors' data have slips
_WIDEST_RANGE = 8  # times a close's usual move: ranges of unrelated assets are far wider
_OUTER_PART = 0.3  # of the range: a close is often in this part at each end
_CLEARLY_NEARER = 0.8
_SAME_RETURN, _MOST_DAYS = 0.1, 0.7  # of the usual move; an adjustment changes few days


class Choice(NamedTuple):
    column: str
    field: Field
    reason: str


def _by_names(frame: pd.DataFrame) -> Choice | None:
    names = list(frame.columns)
    fields = {name: field_named(name) for name in names if not looks_like_a_ticker(name, names)}
    known = set(fields.values()) - {None, Field.ID}
    for field in VALUES:
        found = [name for name in fields if fields[name] is field]
        filled = [name for name in found if frame[name].notna().any()]
        if filled or (
            found and not any(frame[n].notna().any() for n in fields if fields[n] in VALUES)
        ):
            sure = field in (Field.ADJUSTED, Field.CLOSE) or len(known) > 1 or len(names) == 1
            return Choice((filled or found)[0], field, "its name") if sure else None
    return None


def _is_between(x: Array, low: Array, high: Array) -> bool:
    if np.mean((low <= x) & (x <= high)) < _NEARLY_ALL:
        return False
    wide = high > low
    places = (x - low)[wide] / (high - low)[wide]
    if places.size < ENOUGH_ROWS / 2 or places.max() == places.min():
        return False
    roams = np.quantile(places, 0.1) < _OUTER_PART and np.quantile(places, 0.9) > 1 - _OUTER_PART
    return bool(roams and np.median(high - low) <= _WIDEST_RANGE * np.abs(np.diff(x)).mean())


def _within_a_range(series: dict[str, Array]) -> list[str]:
    """The most columns that lie between the same low and high, and move all through that range."""
    found: list[list[str]] = []
    for low, high in permutations(series, 2):
        if np.mean(series[low] <= series[high]) >= _NEARLY_ALL:
            others = [name for name in series if name not in (low, high)]
            inside = [
                name for name in others if _is_between(series[name], series[low], series[high])
            ]
            found += [inside] * bool(inside)
    best = max(found, key=len, default=[])
    for other in found:
        if not set(other) & set(best) and not any(
            _same_returns(series[a], series[b]) for a in other for b in best
        ):
            raise InputError(
                "these are the quotes of several assets, and the headings do not tell whose each "
                "column is; name the closes with columns=[...]"
            )
    return best


def _same_returns(x: Array, y: Array) -> bool:
    moves = np.diff(np.log(y))
    same = np.abs(np.diff(np.log(x)) - moves) <= _SAME_RETURN * np.abs(moves).mean()
    return bool(same.mean() > _MOST_DAYS)


def _close_among(series: dict[str, Array], inside: list[str]) -> str:
    """Each open is near the close before it, while a close has a day's move from the last open."""
    if len(inside) == 1:
        return inside[0]
    jumps = {
        (first, last): np.abs(series[first][1:] - series[last][:-1]).mean()
        for first, last in permutations(inside, 2)
    }
    first, last = min(jumps, key=jumps.__getitem__)
    if not jumps[first, last] < _CLEARLY_NEARER * jumps[last, first]:
        raise InputError(
            f"these are one asset's quotes, but any of {listed(inside)} may be the close; "
            "name it with columns=[...]"
        )
    return last


def _adjusted(series: dict[str, Array], close: str) -> str | None:
    """One that has the close's returns on most days, and that rises to meet it."""
    for name, x in series.items():
        ratio = x / series[close]
        if _same_returns(x, series[close]) and ratio[0] < 0.999 * ratio[-1] < 1:
            return name
    return None


def _by_numbers(frame: pd.DataFrame) -> Choice | None:
    usable = frame.loc[:, ((frame > 0).mean() > 0.5)]
    usable = usable[(usable > 0).all(axis=1)]
    if not 3 <= usable.shape[1] <= _MOST_COLUMNS or len(usable) < ENOUGH_ROWS / 2:
        return None
    series = {name: column.to_numpy()[-_MOST_ROWS:] for name, column in usable.items()}
    if not (inside := _within_a_range(series)):
        return None
    close = _close_among(series, inside)
    adjusted = _adjusted({name: column.to_numpy() for name, column in usable.items()}, close)
    return Choice(adjusted or close, Field.ADJUSTED if adjusted else Field.CLOSE, "its numbers")


def standing_for_the_asset(frame: pd.DataFrame) -> Choice | None:
    """None unless the columns, on ascending dates, are fields of one asset."""
    if choice := _by_names(frame) or _by_numbers(frame):
        return choice
    fields = {field_named(name) for name in frame if not looks_like_a_ticker(name, list(frame))}
    if {Field.HIGH, Field.LOW} <= fields:
        raise InputError(
            f"these are one asset's quotes, but none of {listed(list(frame))} is a close; "
            "name a column with columns=[...]"
        )
    return None
