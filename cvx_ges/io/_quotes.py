"""Which of an asset's quotes stands for it, and whether its other columns bear that out."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from .._checks import Array, Mask
from .._errors import InputError
from .._options_text import option
from ._headings import PRICES, VALUES, Field, field_named
from ._names import listed, place, shown

_RECORDS = (Field.CHANGE, Field.RETURN, Field.DIVIDEND, Field.SPLIT, Field.FACTOR)
# Vendors round a change, and may compute it from prices with more digits than they give.
_CHANGE_ROUNDING = 1e-3
_MOST_DECIMALS = 8
_STANDARD_ERRORS = 4  # by which the prices must show that they are not adjusted

Quotes = Callable[[str], pd.DataFrame]  # for a field's heading, its numbers by date and asset


def chosen_field(headings: Sequence[str], kind: str | None, as_traded: bool) -> str | None:
    """None if no heading names a price or a return."""
    order = list(VALUES)
    if as_traded:  # an order is filled at the close, however later dividends adjust it
        order = [Field.CLOSE, Field.LAST, Field.ADJUSTED]
    elif kind not in (None, "prices", "levels"):
        order = [Field.RETURN, *PRICES]
    for field in order:
        found = [heading for heading in headings if field_named(heading) is field]
        if len(found) > 1:
            raise InputError(f"any of {listed(found)} may be meant; pass {option('value_column')}")
        if found:
            return found[0]
    return None


def _last_digit(values: Array) -> float:
    known = values[np.isfinite(values)]
    decimals = (d for d in range(_MOST_DECIMALS) if np.array_equal(known, known.round(d)))
    return 10.0 ** -next(decimals, _MOST_DECIMALS)


def _contradicted_change(prices: Array, own: Array) -> Mask:
    """Where the column parts from the prices, in the sense in which it fits them best."""
    before = np.vstack([np.nan * prices[:1], prices[:-1]])
    senses = [own, own / 100, np.expm1(own), own / before, prices / own - 1]
    allowed = _CHANGE_ROUNDING + 2 * _last_digit(prices) / np.minimum(prices, before)
    misses = [np.abs(prices / before - 1 - moves) > allowed for moves in senses]
    return min(misses, key=np.count_nonzero)


def _event_moves(field: Field, prices: Array, own: Array) -> Array:
    """The moves that the events would cause in a price that is not adjusted for them."""
    if field is Field.DIVIDEND:
        moves = -own[1:] / prices[:-1]
    elif field is Field.SPLIT:
        moves = 1 / own[1:] - 1
    else:
        moves = own[:-1] / own[1:] - 1
    return np.vstack([0 * prices[:1], np.where(np.isfinite(moves), moves, 0.0)])


def _shows_events(prices: Array, events: Array) -> Mask:
    """For each asset, whether its moves follow the events: by their regression coefficient."""
    moves = np.nan_to_num(prices[1:] / prices[:-1] - 1)
    events = np.nan_to_num(events[1:])
    squares = np.sum(events**2, axis=0)
    slope = np.sum(events * moves, axis=0) / squares
    error = np.std(moves - slope * events, axis=0) / np.sqrt(squares)
    return slope > np.maximum(0.5, _STANDARD_ERRORS * error)


def check_close(close: str, headings: Sequence[str], quotes: Quotes) -> None:
    """A close gives the returns only if no column says that it leaves something out."""
    frame = quotes(close)
    prices = frame.to_numpy()
    # yfinance gives these two columns beside a close that is adjusted for both.
    is_yfinance = {"dividends", "stock splits"} <= {heading.casefold() for heading in headings}
    for heading in headings:
        field = field_named(heading)
        if len(prices) < 2 or field not in _RECORDS:
            continue
        own = quotes(heading).reindex_like(frame).to_numpy()
        with np.errstate(all="ignore"):
            if field in (Field.CHANGE, Field.RETURN):
                is_odd = _contradicted_change(prices, own)
                cause = "disagrees with the move of"
            else:
                events = _event_moves(field, prices, own)
                is_odd = np.abs(events) > 0
                if is_yfinance:
                    is_odd &= _shows_events(prices, events)
                cause = "records a payment or a split that may be missing from"
        if is_odd.any():
            i, j = np.argwhere(is_odd)[0]
            raise InputError(
                f"for {shown(frame.columns[j])} {place(frame.index[i])}, {shown(heading)} {cause} "
                f"{shown(close)}; use adjusted prices, or take one column as it is, as with "
                f"{option('value_column', close)}"
            )
