"""The scenarios that are held of one term: those that have been near its tail."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array
from ...atoms._product import Rows
from ...numeric._functions import SortedSum, WeightedRisk, coarsened, restricted
from ...numeric._sorting import largest
from ..model._streamed import StreamedTerm
from ..model._terms import AnyTerm, Term

_FEWEST_ENTRIES = 500_000
_SAMPLE_PER_COLUMN = 15
_MOST_COPIED_ENTRIES = 1 << 26
_LONG_PER_COLUMN, _MANY_ENTRIES = 200, 2_000_000
_ROOM = 2  # times the tail
_HELD_ANYWAY = 200  # rows for each column: a trip's sample would be as large


def _kept(term: Term) -> int:
    """The tail, and room for the scenarios that tie with its edge or move into it."""
    return min(_ROOM * (term.tail + term.columns.size), term.size)


def worth_screening(term: AnyTerm) -> bool:
    if not isinstance(term, Term) or not term.is_ranked:
        return False
    width = term.columns.size if term.streamed else sum(f.matrix.shape[1] for f in term.factors)
    if term.streamed and term.size <= _HELD_ANYWAY * width:
        return term.size * width <= _MOST_COPIED_ENTRIES
    large = term.size * width >= _FEWEST_ENTRIES and term.size >= 2 * _SAMPLE_PER_COLUMN * width
    short = 3 * _kept(term) <= term.size and _kept(term) * width <= _MOST_COPIED_ENTRIES
    return short and (large or term.streamed)


def worth_sampling(term: AnyTerm) -> bool:
    """Whether the optimum on a sample is a start that saves trips through the whole."""
    is_long = (
        isinstance(term, Term)
        and term.is_ranked
        and term.size >= _LONG_PER_COLUMN * term.columns.size
    )
    return worth_screening(term) or (is_long and (term.streamed or term.entries >= _MANY_ENTRIES))


def of_kept_size(term: Term) -> Term:
    """Good only for estimating costs."""
    own = term.held(term.matrix.sample) if isinstance(term, StreamedTerm) else term
    return replace(own, offset=np.broadcast_to(0.0, _kept(term)))


class Tail:
    def __init__(self, whole: Term) -> None:
        self.whole = whole
        self._rows = np.zeros(0, dtype=np.intp)
        self._floors: list[Any] = []  # of a streamed term, whose rows have no numbers
        self.term: Term | None = None

    @property
    def excess(self) -> float:
        """How many times the rows of one point's tail are held."""
        return 0.0 if self.term is None else self.term.size / _kept(self.whole)

    def sampled(self) -> Term:
        """A stand-in on a random sample. It is no bound, and serves only to find the tail."""
        term, function, columns = self.whole, self.whole.function, self.whole.columns.size
        enough_tail = (columns + 20) * term.size // term.tail
        size = min(max(term.size // 100, _SAMPLE_PER_COLUMN * columns, enough_tail), term.size // 2)
        p = function.probabilities if isinstance(function, WeightedRisk) else None
        if isinstance(term, StreamedTerm):
            p = term.matrix.sample.probabilities
            p = p / p.sum() if p is not None and p.any() else None
            term = term.held(Rows(term.matrix.sample.matrix, None), function)
            size = max(min(size, term.size), 1)
        rows = np.sort(np.random.default_rng(0).choice(term.size, size, p is not None, p))
        return replace(term.on_rows(rows), function=coarsened(function, size))

    def grow(self, x: Array) -> bool:
        """Hold the tail at ``x``, so that the term is exact there. Whether rows were added."""
        whole, function, before = self.whole, self.whole.function, self.term
        if isinstance(whole, StreamedTerm):
            if before is not None and before.size == whole.size:
                return False
            room = _ROOM if 3 * _kept(whole) <= whole.size else whole.size
            self.term = whole.held(
                whole.matrix.near_tail(whole.vector(x), function, room, self._floors)
            )
            return before is None or self.term.size > before.size
        z, p = whole.argument(x), getattr(function, "probabilities", None)
        if isinstance(function, WeightedRisk):
            tail = function.rank(z, 0).positions.size
            near = function.rank(z, (_ROOM - 1) * tail + _ROOM * whole.columns.size).positions
        else:
            assert isinstance(function, SortedSum)
            near = largest(function.keys(z), _kept(whole))
        is_new = np.zeros(whole.size, dtype=bool)
        is_new[near], is_new[self._rows] = True, False
        if not is_new.any():
            return False
        self._rows = rows = np.concatenate([self._rows, np.flatnonzero(is_new)])
        own = restricted(function, rows.size, None if p is None else p[rows])
        self.term = replace(whole.on_rows(rows), function=own)
        return True
