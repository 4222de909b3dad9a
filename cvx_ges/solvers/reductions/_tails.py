"""Which terms are worth screening, and the scenarios of one that are held."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array
from ..model._terms import AffineTerm, Term

_FEWEST_ENTRIES = 500_000
_SAMPLE_PER_COLUMN = 15
_MOST_COPIED_ENTRIES = 1 << 26
_LONG_PER_COLUMN, _MANY_ENTRIES = 200, 2_000_000
_ROOM = 2  # times the tail
_HELD_ANYWAY = 200  # rows for each column: a trip's sample would be as large


def _kept(term: AffineTerm) -> int:
    """The tail, and room for the scenarios that tie with its edge or move into it."""
    return min(_ROOM * (term.ranks.tail_size + term.columns.size), term.size)


def worth_screening(given: Term) -> bool:
    if (term := given.ranked) is None:
        return False
    width = term.columns.size if term.streamed else sum(f.matrix.shape[1] for f in term.factors)
    if term.streamed and term.size <= _HELD_ANYWAY * width:
        return term.size * width <= _MOST_COPIED_ENTRIES
    large = term.size * width >= _FEWEST_ENTRIES and term.size >= 2 * _SAMPLE_PER_COLUMN * width
    short = 3 * _kept(term) <= term.size and _kept(term) * width <= _MOST_COPIED_ENTRIES
    return short and (large or term.streamed)


def worth_sampling(term: Term) -> bool:
    """Whether the optimum on a sample is a start that saves trips through the whole."""
    is_long = bool(term.ranked) and term.size >= _LONG_PER_COLUMN * term.columns.size
    is_large = term.streamed or term.entries >= _MANY_ENTRIES
    return worth_screening(term) or (is_long and is_large)


def sampled(given: Term) -> Term:
    if (term := given.ranked) is None or not worth_sampling(term):
        return given
    columns = term.columns.size
    enough_tail = (columns + 20) * term.size // term.ranks.tail_size
    size = max(term.size // 100, _SAMPLE_PER_COLUMN * columns, enough_tail)
    return term.sampled(min(size, term.size // 2))


def of_kept_size(given: Term) -> Term:
    """Good only for forecasting work."""
    if (term := given.ranked) is None or not worth_screening(term):
        return given
    own = term.sampled(2) if term.streamed else term
    return replace(own, function=term.function, offset=np.broadcast_to(0.0, _kept(term)))


class Tail:
    """The scenarios of one term that have been near its tail."""

    def __init__(self, whole: AffineTerm) -> None:
        self.whole, self._record = whole, list[Any]()
        self.term: AffineTerm | None = None

    @property
    def excess(self) -> float:
        """How many times the rows of one point's tail are held."""
        return 0.0 if self.term is None else self.term.size / _kept(self.whole)

    def grow(self, x: Array) -> bool:
        """Hold the tail at ``x``, so that the term is exact there. Whether rows were added."""
        whole, before = self.whole, 0 if self.term is None else self.term.size
        if before < whole.size:
            room = _ROOM if 3 * _kept(whole) <= whole.size else whole.size
            self.term = whole.near_tail(x, room, self._record) or self.term
        return self.term is not None and self.term.size > before
