"""Which terms are worth screening or sampling, and the working set of one term's scenarios.

A term ``sum(w[i] * z_(i))`` whose weights are zero but for the k largest entries of ``z`` depends,
near one point, only on those k scenarios (its tail) and on a few that are about to join them.
``_scenarios.py`` has the method that uses this.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array
from ..model._terms import AffineTerm, Term

# A working set is this many times the tail and the variables: more rows make each pass slower,
# and fewer make more passes.
_ROOM = 2
# It must be at most a third of the scenarios, or copying it out saves too little.
_LEAST_SHRINKAGE = 3
# In a matrix with fewer entries, a product with all scenarios is too cheap to be worth avoiding.
_FEWEST_ENTRIES = 500_000
# The memory that a working set may take: 512 MiB of doubles.
_MOST_COPIED_ENTRIES = 1 << 26
# Streamed data with at most this many rows for each column are loaded whole, since the sample
# that one pass over them keeps would be as large.
_ROWS_LOADED_WHOLE = 200

# A sample trades its own cost against the quality of its warm start. It has at least a hundredth
# of the scenarios, this many for each variable, and in its tail this many more than variables.
_SAMPLE_DIVISOR = 100
_SAMPLE_PER_COLUMN = 15
_SPARE_IN_SAMPLED_TAIL = 20
# A term that is not screened is still sampled from this many rows for each variable and this many
# entries. Below either, the sample's solve would cost more than the rounds that it saves.
_LONG_PER_COLUMN = 200
_MANY_ENTRIES = 2_000_000


def _working_size(term: AffineTerm) -> int:
    """The tail, and room for the scenarios that tie with its edge or move into it."""
    return min(_ROOM * (term.ranks.tail_size + term.columns.size), term.size)


def _has_short_tail(term: AffineTerm) -> bool:
    return _LEAST_SHRINKAGE * _working_size(term) <= term.size


def worth_screening(given: Term) -> bool:
    """Whether to solve on a working set of the term's scenarios."""
    term = given.ranked
    if term is None:
        return False
    if term.streamed:
        width = term.columns.size
        if term.size <= _ROWS_LOADED_WHOLE * width:
            return term.size * width <= _MOST_COPIED_ENTRIES
    else:
        width = sum(factor.matrix.shape[1] for factor in term.factors)
        is_large = term.size * width >= _FEWEST_ENTRIES
        can_be_sampled = term.size >= 2 * _SAMPLE_PER_COLUMN * width
        if not (is_large and can_be_sampled):
            return False
    fits_in_memory = _working_size(term) * width <= _MOST_COPIED_ENTRIES
    return _has_short_tail(term) and fits_in_memory


def worth_sampling(term: Term) -> bool:
    """Whether the optimum on a sample is a warm start that saves passes over all scenarios."""
    is_long = term.ranked is not None and term.size >= _LONG_PER_COLUMN * term.columns.size
    is_large = term.streamed or term.entries >= _MANY_ENTRIES
    return worth_screening(term) or (is_long and is_large)


def sampled(given: Term) -> Term:
    """The term on a random sample of at most half its scenarios, if that is worth while."""
    term = given.ranked
    if term is None or not worth_sampling(term):
        return given
    columns = term.columns.size
    for_its_tail = (columns + _SPARE_IN_SAMPLED_TAIL) * term.size // term.ranks.tail_size
    size = max(term.size // _SAMPLE_DIVISOR, _SAMPLE_PER_COLUMN * columns, for_its_tail)
    return term.sampled(min(size, term.size // 2))


def of_working_size(given: Term) -> Term:
    """A stand-in with the size of the term's working set. It is good only for forecasting work."""
    term = given.ranked
    if term is None or not worth_screening(term):
        return given
    in_memory = term.sampled(2) if term.streamed else term
    offset = np.broadcast_to(0.0, _working_size(term))
    return replace(in_memory, function=term.function, offset=offset)


class Tail:
    """The working set of one term: the scenarios that have been near its tail at some point."""

    def __init__(self, whole: AffineTerm) -> None:
        self.whole = whole
        self.term: AffineTerm | None = None  # on the working set, once there is one
        self._record: list[Any] = []  # of the scenarios so far, kept for ``near_tail``

    @property
    def size(self) -> int:
        return 0 if self.term is None else self.term.size

    @property
    def growth(self) -> float:
        """The size of the working set, as a multiple of what one point needs."""
        return self.size / _working_size(self.whole)

    def grow(self, x: Array) -> bool:
        """Add the tail at ``x``, so that the term is exact there. Returns whether any is new."""
        before = self.size
        if before < self.whole.size:
            room = _ROOM if _has_short_tail(self.whole) else self.whole.size
            enlarged = self.whole.near_tail(x, room, self._record)
            if enlarged is not None:
                self.term = enlarged
        return self.size > before
