"""Whether a table holds one asset's quotes, and if so, which column stands for the asset."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import Array
from .._errors import InputError
from ._accounts import accounts
from ._fields import ENOUGH_ROWS, VALUES, Field, field_named, looks_like_a_ticker
from ._kinds import AS_SIMPLE
from ._model import listed

_MOST_COLUMNS, _MOST_ROWS = 24, 2000  # to search by numbers
_NEARLY_ALL = 0.97  # of rows: vendors' data have slips
_MOSTLY, _FEWEST_ROWS, _ONE_LEVEL = 0.85, 5, 0.2
_OVERNIGHT, _NEAR = 0.7, 1.5  # of a day's move
_SOME_ROWS = 250
_WIDEST_RANGE = 8  # times a close's usual move: ranges of unrelated assets are far wider
_OUTER_PART = 0.3  # of the range: a close is often in this part at each end
_CLEARLY_NEARER = 0.8
_SAME_RETURN, _MOST_DAYS = 0.1, 0.7  # of the usual move; an adjustment changes few days


class Choice(NamedTuple):
    column: str
    field: Field | None
    reason: str  # empty if the caller stated it


def _by_names(frame: pd.DataFrame, fields: dict[str, Field | None], is_one: bool) -> Choice | None:
    known = set(fields.values()) - {None, Field.ID, Field.TIME}
    for field in VALUES:
        found = [name for name in fields if fields[name] is field]
        filled = [name for name in found if frame[name].notna().any()]
        if filled or (
            found and not any(frame[n].notna().any() for n in fields if fields[n] in VALUES)
        ):
            sure = field in (Field.ADJUSTED, Field.CLOSE) or len(known) > 1 or is_one
            return Choice((filled or found)[0], field, "its name") if sure else None
    return None


def _roams(x: Array, low: Array, high: Array) -> bool:
    """Whether a column moves all through a range."""
    wide = high > low
    places = (x - low)[wide] / (high - low)[wide]
    if places.size < ENOUGH_ROWS / 2 or np.mean((low <= x) & (x <= high)) < _NEARLY_ALL:
        return False
    lower, upper = np.quantile(places, (0.1, 0.9))
    return bool(lower < _OUTER_PART and upper > 1 - _OUTER_PART)


def _overnight(first: Array, last: Array) -> float:
    return float(np.abs(first[1:] - last[:-1]).mean())


def _follows(first: Array, last: Array) -> bool:
    """Whether one column starts from the other's value in the row before, as an open does."""
    moves = min(np.abs(first - last).mean(), np.abs(np.diff(last)).mean())
    return bool(_overnight(first, last) < _OVERNIGHT * moves)


def _within_a_range(series: dict[str, Array]) -> list[str]:
    """The most columns that lie between the same low and high, as an open and a close do."""
    found: list[list[str]] = []
    widest = {name: _WIDEST_RANGE * np.abs(np.diff(x)).mean() for name, x in series.items()}
    for (below, low), (above, high) in permutations(series.items(), 2):
        if np.mean(low <= high) < _NEARLY_ALL:
            continue
        others = {name: x for name, x in series.items() if name not in (below, above)}
        width = np.median(high - low)
        fit = {
            name: x
            for name, x in others.items()
            if width <= widest[name] and np.mean((low <= x) & (x <= high)) >= _MOSTLY
        }
        if not fit:
            continue
        inside = [name for name, x in fit.items() if _roams(x, low, high)]
        # In a few rows assets follow each other by chance, but they seldom all fit one range.
        alike = sum(abs(np.log(x[0] / low[0])) < _ONE_LEVEL for x in others.values())
        is_telling = low.size >= ENOUGH_ROWS or (alike == len(fit) and low[0] < high[0])
        if len(inside) < 2 and is_telling:
            pairs = (pair for pair in permutations(fit, 2) if _follows(fit[pair[0]], fit[pair[1]]))
            inside = list(next(pairs, inside))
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
    jumps = {(a, b): _overnight(series[a], series[b]) for a, b in permutations(inside, 2)}
    first, last = min(jumps, key=jumps.__getitem__)
    if not jumps[first, last] < _CLEARLY_NEARER * jumps[last, first]:
        raise InputError(
            f"these are one asset's quotes, but any of {listed(inside)} may be the close; "
            "name it with value_column=..."
        )
    return last


def _adjusted(series: dict[str, Array], close: str) -> str | None:
    """One that has the close's returns on most days, and that rises to meet it."""
    for name, x in series.items():
        ratio = x / series[close]
        if _same_returns(x, series[close]) and ratio[0] < 0.999 * ratio[-1] < 1:
            return name
    return None


def _by_account(frame: pd.DataFrame, prices: list[str]) -> str | None:
    """The price whose change or return another column gives."""
    first, signed = np.arange(len(frame)) == 0, list(frame.columns[(frame.to_numpy() < 0).any(0)])
    found = [
        (account.error, price)
        for price in (prices if signed else ())
        for account in accounts(frame[list({price, *signed})], price, first)
        if account.form != "factor"
    ]
    return min(found)[1] if found else None


def _by_numbers(frame: pd.DataFrame) -> Choice | None:
    array = frame.to_numpy()
    positive = (array > 0).mean(axis=0)
    are_prices = (positive > 0.5) & ((array < 0).mean(axis=0) < (1 - _NEARLY_ALL) * positive)
    usable = frame.loc[(array[:, are_prices] > 0).all(axis=1), are_prices]
    if not 3 <= usable.shape[1] <= _MOST_COLUMNS or len(usable) < _FEWEST_ROWS:
        return None
    series = {name: column.to_numpy()[-_MOST_ROWS:] for name, column in usable.items()}
    if not (inside := _within_a_range(series)):
        return None
    close = _by_account(frame, inside) or _close_among(series, inside)
    adjusted = _adjusted({name: column.to_numpy() for name, column in usable.items()}, close)
    return Choice(adjusted or close, Field.ADJUSTED if adjusted else Field.CLOSE, "its numbers")


def _of_kind(frame: pd.DataFrame, choice: Choice, kind: str | None) -> Choice:
    """If the caller says that these are returns, the price's own column of them is meant."""
    if kind in AS_SIMPLE and choice.field is not Field.RETURN:
        found = accounts(frame, choice.column, np.arange(len(frame)) == 0)
        if own := [
            a.column for a in sorted(found, key=lambda a: a.form != kind) if a.form in AS_SIMPLE
        ]:
            return Choice(own[0], Field.RETURN, "the stated kind")
    return choice


def standing_for_the_asset(
    frame: pd.DataFrame, kind: str | None, is_one: bool = False
) -> Choice | None:
    """None unless the columns, on ascending dates, are fields of one asset, as ``is_one`` knows."""
    names = list(frame)
    fields = {n: field_named(n) for n in names if is_one or not looks_like_a_ticker(n, names)}
    if kind == "prices":
        fields = {n: Field.EVENT if own is Field.RETURN else own for n, own in fields.items()}
    if choice := _by_names(frame, fields, is_one or len(names) == 1) or _by_numbers(frame):
        return _of_kind(frame, choice, kind)
    prices = [name for name in names if frame[name].min() > 0] if is_one or len(names) == 2 else []
    if len(prices) <= _MOST_COLUMNS and (price := _by_account(frame, prices)):
        return _of_kind(frame, Choice(price, Field.CLOSE, "the file's own returns"), kind)
    if {Field.HIGH, Field.LOW} <= set(fields.values()):
        raise InputError(
            f"these are one asset's quotes, but none of {listed(names)} is a close; "
            "name a column with value_column=..."
        )
    return None


def at_one_level(prices: pd.DataFrame) -> list[str]:
    """Three or more columns that stay within a day's move of each other, as assets do not."""
    recent = prices.to_numpy()[-_SOME_ROWS:]
    recent = recent[(recent > 0).all(axis=1)]
    if len(recent) < _FEWEST_ROWS or recent.shape[1] < 3 or np.ptp(recent[0]) == 0:  # or rebased
        return []
    order = np.argsort(recent.mean(axis=0))
    logs = np.log(recent[:, order])
    moves = np.abs(np.diff(logs, axis=0)).mean(axis=0)
    near = np.abs(np.diff(logs)).mean(axis=0) < _NEAR * np.fmin(moves[1:], moves[:-1])
    if not (near[1:] & near[:-1]).any() or 2 * near.sum() < near.size:
        return []
    return list(prices.columns[np.sort(order[np.append(near, False) | np.append(False, near)])])
