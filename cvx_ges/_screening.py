"""One check of a table of returns, whatever its source, for slips that give no error.

A few rows spread over the table name the suspects, and only those are examined further.
"""

from collections.abc import Iterator, Sequence
from enum import Enum
from functools import lru_cache
from typing import Any

import numpy as np

from ._checks import Array, Indices

_FEWEST_ROWS = 20  # for a column's behaviour to tell anything
_GLANCE_ROWS, _GLANCE_CELLS, _CLOSER_ROWS = 64, 16_000, 256
_MOST_SUSPECTS, _MOST_TOLD = 16, 3
_GOLDEN = (5**0.5 - 1) / 2

_SMALL_TABLE, _LATEST_CELLS = 250_000, 40_000  # cells that are searched for jumps
_LOSS, _GAIN = -0.25, 0.8  # smaller moves are no splits
_NEARBY, _MOST_SPLITS, _MOST_PEERS = 250, 3, 50  # rows each way; splits in them; columns beside
_TAIL, _TAIL_INDEX = 12, 3.5  # the largest moves, to which a power law is fitted; its usual index
_QUIETEST = 0.003  # the least usual move that a split's own day is allowed
_ROUND = 0.05  # of the logarithm: a move so near a whole ratio may be another split
_SPLIT_SIZE = 12  # times the usual move; less is never worth weighing
_SPLIT_ODDS = 60  # against the table's own tail having such a move
# Against a 2-for-1 split. A price that doubles has more often had a bid than a 1-for-2 split.
_THREE_FOR_TWO, _ONE_FOR_TWO = 0.3, 0.04

_ALL_PAIRS = 100  # columns; of more, each is compared with its neighbour in a sketch
_COPY = 0.05  # of the standard deviation
_LARGEST_CODE = 9
_PERCENT = 0.15, 20.0  # the mean size of a return in percent, from a bond's day to a coin's month


class Doubt(Enum):
    SPLIT = 0
    COPY = 1
    LABEL = 2
    PERCENT = 3


def doubts(returns: Array, names: Sequence[Any] | None, rows: Sequence[Any] | None) -> list[str]:
    """Sentences on what looks wrong in returns with a column for each asset. NaN is allowed.

    Percent is suspected only if ``rows`` are dates: scenarios of that size may be in any unit.
    """
    return [sentence for _, sentence in findings(returns, names, rows)]


def findings(
    returns: Array,
    names: Sequence[Any] | None,
    rows: Sequence[Any] | None,
    every_row: bool = False,
) -> list[tuple[Doubt, str]]:
    """Each doubt with its kind. Unless ``every_row``, jumps are sought in the latest rows only."""
    if returns.ndim != 2 or len(returns) < _FEWEST_ROWS or not returns.size:
        return []

    def name(j: int) -> str:
        return f"column {j}" if names is None else repr(str(names[j]))

    def place(i: int) -> str:
        return f"in row {i}" if rows is None else _place(rows[i])

    height, width = returns.shape
    found = []
    with np.errstate(all="ignore"):
        if (count := min(_GLANCE_CELLS // width, _GLANCE_ROWS)) >= _FEWEST_ROWS:
            glance = returns[_spread(height, count)]
        else:  # scattered rows of a wide table are slow to gather
            glance = np.ascontiguousarray(returns[-_FEWEST_ROWS:])
        tied = 8 * (glance[1:] == glance[:-1]).sum(axis=0) >= len(glance)
        known = np.isfinite(glance)
        if not known.all():
            glance = np.where(known, glance, 0.0)
        sizes = np.abs(glance).sum(axis=0) / known.sum(axis=0)

        is_whole = every_row or returns.size <= _SMALL_TABLE
        start = 0 if is_whole else height - max(_LATEST_CELLS // width, 1)
        for i, j, ratio in _splits(returns, start, sizes)[:_MOST_TOLD]:
            move = f"{name(j)} moves by {returns[i, j]:+.1%} {place(i)}"
            found.append((Doubt.SPLIT, f"{move}, as in a {ratio} split that was not adjusted for"))
        for j, k in _copies(returns, glance, tied)[:_MOST_TOLD]:
            found.append((Doubt.COPY, f"{name(j)} and {name(k)} have nearly the same returns"))
        for j, values in _labels(returns, glance, tied)[:_MOST_TOLD]:
            spelt = ", ".join(f"{value:g}" for value in values)
            found.append(
                (Doubt.LABEL, f"{name(j)} takes only the values {spelt}, as a label would")
            )
        if rows is not None and (loss := _percent(returns, sizes, tied)) and _is_date(rows[0]):
            i, j = loss
            what = f"{name(j)} has a return of {returns[i, j]:.4g} {place(i)}, a loss of over 100%"
            found.append((Doubt.PERCENT, f"{what}; these may be in percent, and not fractions"))
    return found


def _is_date(label: Any) -> bool:
    return hasattr(label, "year") or isinstance(label, np.datetime64)


def _place(label: Any) -> str:
    if isinstance(label, np.datetime64):
        label = label.astype("datetime64[s]").item()
    return f"on {str(label).removesuffix(' 00:00:00')}" if _is_date(label) else f"in row {label}"


@lru_cache(maxsize=64)
def _spread(height: int, count: int) -> Indices:
    """Rows at uneven steps, which no weekly or yearly pattern can hide between."""
    if height <= count:
        return np.arange(height)
    return np.unique((np.arange(count) * _GOLDEN % 1 * height).astype(np.intp))


def _closer(returns: Array, columns: Any) -> Array:
    return returns[_spread(len(returns), _CLOSER_ROWS)[:, None], columns]


def _nearest_split(moves: Array) -> tuple[Array, Array]:
    """The ratio of shares, 1.5 or a whole one, and the move that would remain beside it."""
    jumps = np.abs(np.log1p(moves))
    factors = np.exp(jumps)
    ratios = np.where((moves < 0) & (factors < 3**0.5), 1.5, np.maximum(np.rint(factors), 2))
    return ratios, np.abs(jumps - np.log(ratios))


def _without_splits(moves: Array) -> Array:
    large = (moves < _LOSS) | (moves > _GAIN)
    ratios, rests = _nearest_split(moves[large])
    large[large] = rests <= _ROUND * np.log(ratios)
    return np.where(large, np.nan, moves)


def _tail_density(near: Array, size: float) -> float:
    """How many moves of this size to expect, for each unit of its logarithm, by a power law.

    Sizes are in each column's usual moves. Columns that seldom change have no say.
    """
    sizes, known = np.abs(near), np.isfinite(near)
    sizes[~known] = 0.0
    moves = 2 * np.count_nonzero(near[1:] == near[:-1], axis=0) <= len(near)
    sizes = sizes * np.where(moves & sizes.any(axis=0), known.sum(axis=0) / sizes.sum(axis=0), 0)
    top = np.sort(np.partition(sizes, -_TAIL - 1, axis=None)[-_TAIL - 1 :])
    least, *largest = top[top > 0]
    # Hill's estimate, half and half with the usual index, as so few moves say little.
    index = 2 / (np.log(np.divide(largest, least)).mean() + 1 / _TAIL_INDEX)
    return float(_TAIL * index * (least / size) ** index)


def _split_odds(returns: Array, i: int, j: int, ratio: float, rest: float) -> float:
    """Of a split with an ordinary day's move, against a move from the tail of the rows nearby."""
    top, move = max(i - _NEARBY, 0), returns[i, j]
    column = returns[top : i + _NEARBY, j]
    own = _without_splits(np.delete(column, i - top))
    own = own[np.isfinite(own)]
    if (
        own.size < _FEWEST_ROWS - _MOST_SPLITS
        or np.isfinite(column).sum() - own.size > _MOST_SPLITS
    ):
        return 0.0
    if 2 * np.count_nonzero(own[1:] == own[:-1]) >= own.size - 1:  # coupons, and a default
        return 0.0
    if abs(move) < _SPLIT_SIZE * (usual := np.abs(own).mean()):
        return 0.0
    left = max(min(j - _MOST_PEERS // 2, returns.shape[1] - _MOST_PEERS), 0)
    near = _without_splits(returns[top : i + _NEARBY, left : left + _MOST_PEERS])
    near[i - top, j - left] = np.nan
    natural = _tail_density(near, abs(move) / usual) * (1 + move) / abs(move)
    natural *= (returns.size / near.size) ** 0.5  # a larger table has more of both kinds
    day = max(usual, _QUIETEST)
    prior = _THREE_FOR_TWO if ratio < 2 else _ONE_FOR_TWO if ratio == 2 and move > 0 else 2 / ratio
    return float(prior * np.exp(-rest / day) / (2 * day) / natural)


def _splits(returns: Array, start: int, sizes: Array) -> list[tuple[int, int, str]]:
    """Prices that are divided or multiplied by a simple ratio, among far smaller moves."""
    recent = returns[start:]
    if np.fmin.reduce(recent, axis=None) > _LOSS and np.fmax.reduce(recent, axis=None) < _GAIN:
        return []
    if 2 * np.count_nonzero(sizes > -_LOSS) > sizes.size > 2:  # these are no fractions
        return []
    large = (recent < _LOSS) | (recent > _GAIN)
    if 20 * np.count_nonzero(large) > max(large.size, 20 * _MOST_SPLITS):
        return []
    at, columns = np.divmod(np.flatnonzero(large), recent.shape[1])
    moves = recent[at, columns]
    ratios, rests = _nearest_split(moves)
    found = []
    suspects = np.flatnonzero(rests <= 3 * _ROUND * np.log(ratios))
    for k in suspects[np.argsort(-ratios[suspects], kind="stable")][:_MOST_SUSPECTS]:
        i, j, ratio = start + int(at[k]), int(columns[k]), ratios[k]
        if _split_odds(returns, i, j, ratio, rests[k]) > _SPLIT_ODDS:
            times = f"{round(ratio, -int(np.log10(ratio / 3))) if ratio > 30 else ratio:,.0f}"
            name = f"{times}-for-1" if moves[k] < 0 else f"1-for-{times}"
            found.append((i, j, "3-for-2" if ratio < 2 else name))
    return found


def _pairs(glance: Array, tied: Any) -> Iterator[tuple[int, int]]:
    """Columns that are near each other at a glance."""
    width = glance.shape[1]
    if width <= _ALL_PAIRS:
        products = glance.T @ glance
        squares = products.diagonal()
        apart = squares[:, None] + squares - 2 * products
        first, second = np.nonzero(apart < (2 * _COPY) ** 2 * squares)
        first, second = first[first < second], second[first < second]
    else:
        sketch = np.cos(np.outer((1.0, 2.0, 3.0, 4.0), np.arange(len(glance)) ** 2)) @ glance
        order = np.argsort(sketch[0])
        sketch = sketch[:, order]
        near = np.abs(np.diff(sketch)).sum(axis=0) < _COPY / 2 * np.abs(sketch[:, 1:]).sum(axis=0)
        first, second = np.sort([order[:-1][near], order[1:][near]], axis=0)
    moving = ~(tied[first] | tied[second])
    return zip(*(side[moving][:_MOST_SUSPECTS].tolist() for side in (first, second)), strict=True)


def _copies(returns: Array, glance: Array, tied: Any) -> list[tuple[int, int]]:
    found = []
    for pair in _pairs(glance, tied):
        both = _closer(returns, pair)
        x, y = both[np.isfinite(both).all(axis=1)].T
        if x.size >= _FEWEST_ROWS and np.abs(x - y).mean() < _COPY * np.abs(x - x.mean()).mean():
            found.append(pair)
            if len(found) == _MOST_TOLD:
                break
    return found


def are_codes(distinct: Array) -> bool:
    """Whether a column's sorted, distinct values are two or three small codes, such as 1 and -1."""
    is_code = (2 * distinct == np.rint(2 * distinct)) & (np.abs(distinct) <= _LARGEST_CODE)
    return bool(distinct.size in (2, 3) and is_code.all() and distinct[-1] >= 1)


def _labels(returns: Array, glance: Array, tied: Any) -> list[tuple[int, Array]]:
    """Columns of codes. Where most columns are so, they are payoffs."""
    suspects = np.flatnonzero(tied)
    if not 0 < 2 * suspects.size <= tied.size:
        return []
    own = glance[:, suspects]
    suspects = suspects[(2 * own == np.rint(2 * own)).all(axis=0)][:_MOST_SUSPECTS]
    found = []
    for j, column in zip(suspects.tolist(), _closer(returns, suspects).T, strict=True):
        values = np.unique(column[np.isfinite(column)])
        if are_codes(values):
            found.append((j, values))
    return found


def _percent(returns: Array, sizes: Array, tied: Any) -> tuple[int, int] | None:
    """A loss of over 100% that is no rarity in its column, and none that percent could not be."""
    suspects = np.flatnonzero((sizes > _PERCENT[0]) & ~tied)
    if not suspects.size or sizes[suspects].max() > _PERCENT[1]:
        return None
    closer = _closer(returns, suspects[:_MOST_SUSPECTS])
    losses = closer < -1
    if np.count_nonzero(losses) < 2 or (closer < -100).any():
        return None
    i, k = np.unravel_index(losses.argmax(), losses.shape)
    return int(_spread(len(returns), _CLOSER_ROWS)[i]), int(suspects[k])
