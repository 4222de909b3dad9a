"""Whether columns of prices are one asset's bars or several assets, by the odds of the two.

An asset goes on from its own last price. All of a bar goes on from the last close, and its high and
low enclose the rest. The reading that leaves less to explain is the likelier, and the odds grow
with the rows, so a short table shows its own doubt. Odds are given as logarithms.
"""

import math
from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from .._checks import Array

_MOSTLY, _SLIP = 0.8, 3.0  # of rows in which a quote is in its range; the odds against each other
_WIDEST_RANGE = 20  # times the usual move: a wider one is not worth weighing
_PRIOR_ROWS, _PRIOR_SQUARES = 4, 0.4  # a few rows cannot prove that a residual is always small
_REBASED = 15.0  # the odds that a lone row of equal prices is a base, and no flat bar


class Bar(NamedTuple):
    odds: float  # against several assets
    close: int
    inside: list[int]  # all the columns within its range
    ends: tuple[int, int]  # its low and high
    close_odds: float  # against the next best close


def _surprise(residuals: Array, variance: float, centred: slice = slice(0)) -> float:
    """Minus the log-likelihood, for normal rows whose covariance has an inverse-Wishart prior."""
    rows, width = residuals.shape
    means = np.zeros(width)
    means[centred] = residuals[:, centred].mean(axis=0)
    rest = residuals - means
    spread = np.linalg.slogdet(rest.T @ rest + _PRIOR_SQUARES * variance * np.eye(width))[1]
    return float((rows + _PRIOR_ROWS) / 2 * spread + means[centred].size * math.log(rows + 1))


def _odds(low: Array, high: Array, body: Array) -> float:
    """``body`` holds the close, after the open if there is one."""
    quotes = np.column_stack([body, high, low])
    moves, is_flat = np.diff(quotes, axis=0), high == low
    squares = (moves**2).mean(axis=1)
    variance = float(np.median(squares[squares > 0]))  # which neither a split nor a typo moves
    # The columns may wander, as prices do, or each scatter round a level of its own.
    apart = min(_surprise(moves, variance), _surprise(quotes[1:], variance, slice(None)))
    shadows = np.column_stack([high - body.max(axis=1), body.min(axis=1) - low])[1:]
    residuals = np.column_stack([body[1:] - body[:-1, -1:], shadows])
    # Shadows are never negative, which confines their normal density to one quadrant.
    upper, lower = shadows.T
    alike = upper @ lower / (math.sqrt((upper @ upper) * (lower @ lower)) or 1)
    quadrant = 1 / 4 + math.asin(np.clip(alike, 0, 1)) / (2 * math.pi)
    signs = -math.log(quadrant) * (~is_flat[1:]).sum() - _SLIP * (shadows < 0).sum()
    together = _surprise(residuals, variance) - signs
    if body.shape[1] > 1:  # shadows may be long, but then only an open tells bars from a ladder
        together = min(together, _surprise(residuals, variance, slice(2, None)))
    return float(apart - together - _REBASED * (is_flat.sum() == 1))


def _open_and_close(logs: Array, inside: list[int]) -> tuple[list[int], float]:
    """Each open is near the close before it, while a close has a day's move from the last open."""
    if len(inside) == 1:
        return inside, math.inf
    jumps = {(a, b): np.abs(logs[1:, a] - logs[:-1, b]).mean() for a, b in permutations(inside, 2)}
    first, last = min(jumps, key=jumps.__getitem__)
    differs = (logs != logs[:, [last]]).any(axis=0)
    if not (others := [jump for (_, close), jump in jumps.items() if differs[close]]):
        return [last], math.inf
    with np.errstate(all="ignore"):
        odds = (len(logs) - 1) * np.log(min(others) / jumps[first, last])
    return [first, last], float(np.nan_to_num(odds))


def bars_in(prices: Array) -> Iterator[Bar]:
    """One for each low and high that enclose other columns."""
    logs = np.log(prices)
    moves = np.abs(np.diff(logs, axis=0)).mean(axis=0)
    for below, above in permutations(range(logs.shape[1]), 2):
        low, high = logs[:, below], logs[:, above]
        if not 0 < np.mean(high - low) <= _WIDEST_RANGE * max(moves[below], moves[above]):
            continue
        fits = ((low <= logs.T) & (high >= logs.T)).mean(axis=1) >= _MOSTLY
        if inside := [j for j in np.flatnonzero(fits).tolist() if j not in (below, above)]:
            body, close_odds = _open_and_close(logs, inside)
            choices = math.comb(logs.shape[1], len(body) + 2)  # of which one may fit by chance
            odds = _odds(low, high, logs[:, body]) - math.log(choices)
            yield Bar(odds, body[-1], inside, (below, above), close_odds)
