"""A file's own account of its returns: a change, a previous close, a return or a split factor.

Rows are sorted by asset and date, and ``first`` marks each asset's first.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import Array, Mask
from ._fields import ENOUGH_ROWS, VALUES, Field, field_named
from ._kinds import AS_SIMPLE
from ._model import WARNING, shown
from ._sheet import place
from ._timing import skips_a_row

_SAMPLE, _FEWEST = 300, 4  # rows in which the price moves
_AGREES = 0.1  # of the usual move, on half of those rows
_ROUNDING, _NEGLIGIBLE = 8, 5e-4  # times the usual difference; a difference in a return
_LARGE = 6  # times the usual move
_LEAST_SPLIT = 0.09  # the logarithm of one new share for ten
_NO_ACCOUNTS = (Field.OPEN, Field.HIGH, Field.LOW, Field.BID_OR_ASK, Field.VOLUME, Field.ID)
_FACTOR = re.compile(r"split|factor|cfacpr|ajex|因子", re.I)
_ADJUSTED = re.compile(r"adj|[qh]fq|复权", re.I)


class Account(NamedTuple):
    error: float  # the usual difference from the price's returns
    column: str
    form: str  # a kind of returns, or "change", "previous", "adjusted" or "factor"
    returns: Array


def _returns(prices: Array, first: Mask) -> Array:
    prices = np.where(prices > 0, prices, np.nan)
    return np.where(first, np.nan, prices / np.roll(prices, 1) - 1)


def _read_as(form: str, own: Array, prices: Array) -> Array:
    if form in ("change", "previous"):
        return prices / (own if form == "previous" else prices - own) - 1
    return AS_SIMPLE[form](own)


def _without_splits(factors: Array, ours: Array) -> Array:
    """A factor may be the day's or cumulative, and either way up. It must explain a jump."""
    moves, before = np.log1p(ours), np.roll(factors, 1)
    left = moves
    for ratio in (factors, factors / before):
        step = np.where(factors != before, np.abs(np.log(ratio)), 0)
        rest = moves - np.sign(moves) * step
        explains = (step > _LEAST_SPLIT) & (np.abs(rest) < np.fmin(np.abs(moves) / 2, np.abs(left)))
        left = np.where(explains, rest, left)
    return np.expm1(left)


@np.errstate(all="ignore")
def accounts(frame: pd.DataFrame, price: str, first: Mask) -> list[Account]:
    """The columns that tell the returns of ``price`` over again, known by their numbers."""
    names = [name for name in frame if name != price and field_named(name) not in _NO_ACCOUNTS]
    if not names:
        return []
    prices = frame[price].to_numpy()
    ours = _returns(prices, first)
    moving = np.flatnonzero(np.abs(ours) > 0)
    rows, found = moving[:: moving.size // _SAMPLE + 1], []
    for name in names if rows.size >= _FEWEST else ():
        own, most = frame[name].to_numpy(), _AGREES * float(np.median(np.abs(ours[rows])))
        if _FACTOR.search(name):
            found.append(Account(most, name, "factor", _without_splits(own, ours)))
            continue
        forms = [*AS_SIMPLE, "change", "previous"]
        tried = [_read_as(form, own[rows], prices[rows]) for form in forms]
        if _ADJUSTED.search(name):  # by name, since a market value moves with the price too
            forms, tried = [*forms, "adjusted"], [*tried, _returns(own, first)[rows]]
        errors = np.sort(np.abs(tried - ours[rows]))[:, rows.size // 2]
        errors[forms.index("log")] *= 2  # rounding can hide the difference from simple returns
        if (errors <= most).any():
            form = forms[best := int(np.nanargmin(errors))]
            told = _returns(own, first) if form == "adjusted" else _read_as(form, own, prices)
            found.append(Account(float(errors[best]), name, form, told))
    return found


def proven_kind(
    frame: pd.DataFrame, name: str, assets: pd.Categorical, notes: list[str]
) -> tuple[str, str] | None:
    """What kind of returns a column holds, and why, if prices stand beside it."""
    first = np.diff(assets.codes, prepend=-1) != 0
    prices = [n for n in frame if field_named(n) not in (Field.RETURN, *_NO_ACCOUNTS) and n != name]
    for price in prices:
        for account in accounts(frame[[price, name]], price, first):
            if account.form in AS_SIMPLE:
                return account.form, f"they match the moves of {shown(price)}"
    closes = [n for n in prices if field_named(n) in VALUES]
    if closes and frame[[closes[0], name]].count().min() >= ENOUGH_ROWS:
        notes.append(
            f"{WARNING}{shown(name)} does not match the moves of {shown(closes[0])} on most dates; "
            "value_column=... names the column to take."
        )
    return None


def _starts_at_the_open(frame: pd.DataFrame, price: str, account: Account, ours: Array) -> bool:
    """Where trading never stops, the open is the previous close on all but a few days."""
    if field_named(account.column) is Field.PREVIOUS or account.form in ("factor", "adjusted"):
        return False
    opens = [name for name in frame if field_named(name) is Field.OPEN]
    if not opens:  # in another language: a quote that never leaves the day's range
        quotes = frame.loc[:, (frame.div(frame[price], axis=0) - 1).abs().median() < 0.1]
        for name in quotes.columns.drop(price, errors="ignore"):
            own, others = quotes[name], quotes.drop(columns=name)
            outside = (own > others.max(axis=1)) | (own < others.min(axis=1))
            opens += [name] * bool(outside.mean() < 0.01 and field_named(name) is None)

    def misses(returns: Array) -> int:
        return int((np.abs(account.returns - returns) > _NEGLIGIBLE).sum())

    return any(misses((frame[price] / frame[name] - 1).to_numpy()) < misses(ours) for name in opens)


def _tick(prices: Array) -> float:
    known = prices[prices > 0]
    return next((10.0**-d for d in range(7) if (known.round(d) == known).all()), 0.0)


@np.errstate(all="ignore")
def checked_prices(
    frame: pd.DataFrame,
    price: str,
    assets: pd.Categorical,
    amend: bool,
    notes: list[str],
    ends: tuple[str, ...] = (),
) -> Array:
    """The prices, with earlier ones rescaled wherever the file's own return is the better one.

    ``ends`` are a low and a high, which in a short trend may pass for the previous close.
    """
    prices, first = frame[price].to_numpy(), np.diff(assets.codes, prepend=-1) != 0
    if not (found := [own for own in accounts(frame, price, first) if own.column not in ends]):
        return prices
    ours = _returns(prices, first)
    moves = np.log1p(ours)
    large = _LARGE * np.median(np.abs(moves[np.abs(moves) > 0]))

    def jumps_left(account: Account) -> tuple[int, float]:
        told = np.where(np.isfinite(account.returns), account.returns, ours)
        return int((np.abs(np.log1p(told)) > large).sum()), account.error

    account = min(found, key=jumps_left)
    own = np.log1p(account.returns)
    gaps = np.where(np.isfinite(own), moves - own, np.nan)
    slack = _NEGLIGIBLE + (account.form != "factor") * _ROUNDING * account.error
    parted = np.abs(gaps) > slack + 2 * _tick(prices) / np.fmin(prices, np.roll(prices, 1))
    ratios = np.exp(np.abs(gaps))
    is_split = (ratios > 1.5) & (np.abs(ratios / np.rint(ratios) - 1) < 0.01)
    if not parted.any():
        return prices
    if _starts_at_the_open(frame, price, account, ours):
        parted &= is_split & (account.form != "previous")
    # A large difference is a split or a slip, and the calmer side is right. A small one is a
    # dividend, unless a row is absent or the vendor writes 0 for what it does not know.
    taken = (
        amend
        & parted
        & np.where(
            np.abs(gaps) > large,
            (np.abs(own) < np.abs(moves)) & ((own != 0) | is_split),
            (own != 0) & ~skips_a_row(frame.index, first),
        )
    )
    for rows, opening, closing in (
        (taken, "Took the file's own return where", "value_column=... takes a column as it is"),
        (parted & ~taken, f"{WARNING}kept the prices, though", "value_column=... names another"),
    ):
        if rows.any():
            i = int(np.where(rows, np.abs(gaps), 0).argmax())
            notes.append(
                f"{opening} {shown(account.column)} parts from {shown(price)} in {rows.sum()} "
                f"row(s), most of all for {shown(assets[i])} {place(frame.index[i])}: "
                f"{account.returns[i]:+.2%} against {ours[i]:+.2%}; {closing}."
            )
    total = np.cumsum(np.where(taken, gaps, 0))
    later = total[np.roll(first, -1)][np.cumsum(first) - 1] - total
    return np.where(prices > 0, prices * np.exp(later), prices)
