"""What the relaxations of all the ordered functions share: ranks, bands and rows.

A relaxation replaces the constraint ``function(z) <= x[theta]``, where ``z = F x + f``, by linear
rows in ``z`` and in new variables, which every point that meets the constraint can meet too.

The *keys* are what the entries are ranked by: ``z``, or ``abs(z)`` for a norm. A *hinge* is a
variable for ``pos(key - threshold)``. A threshold's *band* is the entries that have a hinge there.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices, Mask
from ....numeric._sorting import ascending
from ...model._terms import AffineTerm

# Keys within this share of the median size are tied: a solver's order among them means nothing.
_TIED = 1e-7
# With at most so many non-zeros in a row, repeating the row costs no more than a variable for it.
_SHORT_ROW = 2
# With more variables than this for each entry, the entries in a band are too few to hold them, and
# the relaxation's optimum would drift.
_MANY_VARIABLES_PER_ENTRY = 1 / 4


class Rows(NamedTuple):
    """``argument @ z + own @ v + theta * x[theta] <= 0``, for new variables ``v >= lower``."""

    argument: sp.csr_array
    own: sp.csr_array
    theta: Array
    lower: Array
    centre: Array  # values of ``v`` that are on the central path, if that was asked for
    has_epigraph: Mask  # whether each entry has an epigraph variable, which is at least its key


class Seen(NamedTuple):
    """One term at a solution of a relaxation, or at a point from elsewhere."""

    z: Array
    level: float = -np.inf  # the relaxation's value of the term
    weights: Array | None = None  # that the multipliers put on the keys
    mu: float = 0.0  # the barrier parameter over the term's price; zero off the central path
    has_epigraph: Mask | bool = True  # as in the relaxation's ``Rows``


def uses_epigraph_variables(term: AffineTerm) -> bool:
    """Whether an entry that is needed often gets a variable, so that its row stands only once."""
    return term.function.absolute or term.entries > _SHORT_ROW * term.size


class _Triplets:
    """The non-zeros of a sparse matrix, gathered in parts."""

    def __init__(self) -> None:
        self._parts: list[tuple[Array, ...]] = []

    def add(self, rows: Indices | int, columns: Indices, values: Array | float) -> None:
        """The arguments are broadcast against each other."""
        self._parts.append(np.broadcast_arrays(rows, columns, values))

    def arrays(self) -> tuple[Indices, Indices, Array]:
        """The rows, the columns and the values."""
        rows, columns, values = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        return rows, columns, values

    def matrix(self, shape: tuple[int, int]) -> sp.csr_array:
        rows, columns, values = self.arrays()
        return sp.csr_array((values, (rows, columns)), shape, dtype=float)


class RowBuilder:
    """Gathers rows that are linear in the keys, and turns them into ``Rows`` in the argument."""

    def __init__(self, term: AffineTerm, absolute: bool) -> None:
        self._term = term
        self._absolute = absolute
        self._of_keys = _Triplets()
        self._of_variables = _Triplets()
        self._theta: list[Array] = []
        self._lower: list[Array] = []
        self._centre: list[Array] = []
        self._height = 0
        self._width = 0

    def variables(self, count: int, lower: float, centre: Array | float = 0.0) -> Indices:
        """Add variables, and return their numbers."""
        self._centre.append(np.broadcast_to(centre, count))
        self._lower.append(np.full(count, lower))
        self._width += count
        return np.arange(self._width - count, self._width)

    def rows(self, theta: Array) -> Indices:
        """Add rows with these coefficients of the term's variable, and return their numbers."""
        self._theta.append(theta)
        self._height += theta.size
        return np.arange(self._height - theta.size, self._height)

    def add_keys(self, rows: Indices | int, entries: Indices, values: Array | float) -> None:
        """Set the coefficients of these entries' keys in these rows."""
        self._of_keys.add(rows, entries, values)

    def add_variables(self, rows: Indices | int, variables: Indices, values: Array | float) -> None:
        """Set the coefficients of these new variables in these rows."""
        self._of_variables.add(rows, variables, values)

    def finish(self, keys: Array, repeated: Mask | bool = False) -> Rows:
        """Absolute values and ``repeated`` entries get epigraph variables, centred at ``keys``."""
        size = self._term.size
        rows, entries, values = self._of_keys.arrays()
        has_epigraph = np.zeros(size, dtype=bool)
        if self._absolute:
            has_epigraph[entries[values != 0]] = True
        else:
            has_epigraph |= repeated
        chosen = np.flatnonzero(has_epigraph)
        epigraph = np.zeros(size, dtype=np.intp)  # each chosen entry's variable
        epigraph[chosen] = self.variables(chosen.size, -np.inf, keys[chosen])

        # A variable that may exceed its key can stand for it only with a positive coefficient.
        is_replaced = has_epigraph[entries] & (values > 0)
        self.add_variables(rows[is_replaced], epigraph[entries[is_replaced]], values[is_replaced])
        is_direct = ~is_replaced & (values != 0)
        of_argument = _Triplets()
        of_argument.add(rows[is_direct], entries[is_direct], values[is_direct])

        # sign * z <= the epigraph variable
        signs = (1.0, -1.0) if self._absolute else (1.0,)
        for sign in signs:
            epigraph_rows = self.rows(np.zeros(chosen.size))
            self.add_variables(epigraph_rows, epigraph[chosen], -1.0)
            of_argument.add(epigraph_rows, chosen, sign)
        return Rows(
            argument=of_argument.matrix((self._height, size)),
            own=self._of_variables.matrix((self._height, self._width)),
            theta=np.concatenate(self._theta),
            lower=np.concatenate(self._lower),
            centre=np.concatenate(self._centre),
            has_epigraph=has_epigraph,
        )


class Relaxation(ABC):
    """A function below a term's, which is refined where the iterates fall.

    An entry's *place* is the mass of the entries above it: their number, or their probability. The
    bands are chosen from the range of places in which each entry has been seen.
    """

    def __init__(self, term: AffineTerm, absolute: bool, masses: Array, affordable: float) -> None:
        """``affordable`` is the number of hinges that would not slow a solve down much."""
        self.term = term
        self.absolute = absolute
        self.masses = masses
        self.affordable = affordable
        self.keys = np.zeros(term.size)  # at the latest point
        self.order = np.arange(term.size)  # of those, the largest first
        self.located = False  # whether any places have been recorded
        self.least_place = np.zeros(term.size)
        self.most_place = np.full(term.size, np.inf)
        self.is_exact = False
        # Whether the lowest band reaches down to the last entry.
        self.keeps_all = term.columns.size > _MANY_VARIABLES_PER_ENTRY * term.size

    def observe(self, z: Array) -> None:
        """Rank the entries at a new point."""
        self.keys = np.abs(z) if self.absolute else z
        self.order = ascending(self.keys)[::-1]

    def record_places(self, forget: bool, ties: bool = True) -> None:
        """Widen each entry's range of places to hold its present one, or ``forget`` the old range.

        With ``ties``, tied entries share the range of their whole group.
        """
        sorted_keys = self.keys[self.order]
        ends = np.cumsum(self.masses[self.order])
        least_gap = _TIED * np.median(np.abs(sorted_keys)) if ties else -1
        ends_a_group = -np.diff(sorted_keys) > least_gap
        groups = np.append(0, np.cumsum(ends_a_group))  # of each rank
        group_ends = ends[np.append(np.flatnonzero(ends_a_group), -1)]
        group_starts = np.append(0, group_ends)

        least = np.empty(ends.size)
        least[self.order] = group_starts[groups]
        most = np.empty(ends.size)
        most[self.order] = group_ends[groups]
        if self.located and not forget:
            least = np.minimum(least, self.least_place)
            most = np.maximum(most, self.most_place)
        self.least_place, self.most_place = least, most
        self.located = True

    @abstractmethod
    def rows(self) -> Rows:
        """The relaxation as it now stands."""

    @property
    @abstractmethod
    def layout(self) -> object:
        """A summary of the rows, which tells whether ``refine`` has changed them."""

    @abstractmethod
    def refine(self, seen: Seen, allowed: float, keeps_bands: bool) -> float:
        """Refine until the error at this point is at most ``allowed``. Returns the error before.

        With ``keeps_bands``, the bands may only widen.
        """
