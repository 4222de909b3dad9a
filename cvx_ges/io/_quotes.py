"""Whether a table holds one asset's quotes, and if so, which column stands for the asset."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import Array
from .._errors import InputError
from ._accounts import accounts
from ._bars import bars_in
from ._fields import VALUES, Field, field_named, looks_like_a_ticker
from ._kinds import AS_SIMPLE
from ._model import WARNING, listed, shown

_MOST_COLUMNS, _MOST_ROWS = 24, 2000  # to search by numbers
_NEARLY_ALL = 0.97  # of rows: vendors' data have slips
_FEWEST_FOR_BARS, _FEWEST_ROWS, _SOME_ROWS = 3, 5, 250
_NEAR = 1.5  # of a day's move
# Log odds for bars. Of many assets some fit a range by chance, so these lean toward assets.
_POSSIBLE, _LIKELY, _CERTAIN = -6.0, 5.0, 9.0
_TICKERS = 7.0  # what headings such as AAPL take off them
_CLEAR_CLOSE = 4.0  # log odds against the next best
_SAME_RETURN, _MOST_DAYS = 0.1, 0.7  # of the usual move; an adjustment changes few days


class Choice(NamedTuple):
    column: str
    field: Field | None
    reason: str  # empty if the caller stated it
    ends: tuple[str, ...] = ()  # the low and high, if they are known only by their numbers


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


def _same_returns(x: Array, y: Array) -> bool:
    moves = np.diff(np.log(y))
    same = np.abs(np.diff(np.log(x)) - moves) <= _SAME_RETURN * np.abs(moves).mean()
    return bool(same.mean() > _MOST_DAYS)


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


def _by_numbers(frame: pd.DataFrame, notes: list[str]) -> Choice | None:
    array = frame.to_numpy()
    positive = (array > 0).mean(axis=0)
    are_prices = (positive > 0.5) & ((array < 0).mean(axis=0) < (1 - _NEARLY_ALL) * positive)
    if not 3 <= are_prices.sum() <= _MOST_COLUMNS:
        return None
    names, prices = list(frame.columns[are_prices]), array[:, are_prices]
    if len(prices := prices[(prices > 0).all(axis=1)]) < _FEWEST_FOR_BARS:
        return None
    against = _TICKERS * all(looks_like_a_ticker(name, names) for name in names)
    bars = sorted(bars_in(prices[-_MOST_ROWS:]), reverse=True)
    if not (bars := [bar for bar in bars if bar.odds - against > _POSSIBLE]):
        return None
    best, series = bars[0], dict(zip(names, prices.T, strict=True))
    inside = [names[j] for j in best.inside]
    proven = _by_account(frame, inside)
    rivals = [
        bar.odds
        for bar in bars
        if not {*bar.inside, *bar.ends} & {*best.inside, *best.ends}
        and not any(
            _same_returns(prices[:, j], prices[:, k]) for j in bar.inside for k in best.inside
        )
    ]
    if rivals and rivals[0] - against > _CERTAIN:
        raise InputError(
            "these are the quotes of several assets, and the headings do not tell whose each "
            "column is; name the closes with columns=[...]"
        )
    if not proven and (best.odds - against < _CERTAIN or rivals):
        notes.append(
            f"{WARNING}{len(prices)} rows do not show whether {listed(names)} are one asset's "
            "quotes or several assets; name the close with value_column=..., or the assets with "
            "columns=[...]."
        )
        if best.odds - against < _LIKELY:
            return None
    elif not proven and best.close_odds < _CLEAR_CLOSE:
        notes.append(
            f"{WARNING}took {shown(names[best.close])} for the close, but any of {listed(inside)} "
            "may be it; name it with value_column=..."
        )
    adjusted = _adjusted(series, close := proven or names[best.close])
    ends = tuple(names[j] for j in best.ends if names[j] != adjusted)
    return Choice(
        adjusted or close, Field.ADJUSTED if adjusted else Field.CLOSE, "its numbers", ends
    )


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
    frame: pd.DataFrame, kind: str | None, notes: list[str], is_one: bool = False
) -> Choice | None:
    """None unless the columns, on ascending dates, are fields of one asset, as ``is_one`` knows."""
    names = list(frame)
    fields = {n: field_named(n) for n in names if is_one or not looks_like_a_ticker(n, names)}
    if kind == "prices":
        fields = {n: Field.EVENT if own is Field.RETURN else own for n, own in fields.items()}
    if choice := _by_names(frame, fields, is_one or len(names) == 1) or _by_numbers(frame, notes):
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
    if len(recent) < _FEWEST_ROWS or recent.shape[1] < 3:
        return []
    if np.ptp(recent[0]) == 0 < np.ptp(recent[1:], axis=1).min():  # rebased
        return []
    order = np.argsort(recent.mean(axis=0))
    logs = np.log(recent[:, order])
    moves = np.abs(np.diff(logs, axis=0)).mean(axis=0)
    near = np.abs(np.diff(logs)).mean(axis=0) < _NEAR * np.fmin(moves[1:], moves[:-1])
    if not (near[1:] & near[:-1]).any() or 2 * near.sum() < near.size:
        return []
    return list(prices.columns[np.sort(order[np.append(near, False) | np.append(False, near)])])
