"""What the relaxations of all the ordered functions share: ranks, bands and rows."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices, Mask
from ....numeric._sorting import ascending
from ...model._terms import AffineTerm

_TIED = 1e-7  # of the usual entry: a solver's order among closer ones means nothing
_SHORT_ROWS = 2  # entries a row: an argument this sparse is repeated rather than named


class Rows(NamedTuple):
    """``argument @ z + own @ v + theta * x[theta] <= 0``, for new variables ``v >= lower``."""

    argument: sp.csr_array
    own: sp.csr_array
    theta: Array
    lower: Array
    centre: Array  # values of ``v`` that are on the central path, if that was asked for
    is_named: Mask  # whether each entry has a variable above it


class Seen(NamedTuple):
    """One term at a solution of a relaxation, or at a point from elsewhere."""

    z: Array
    level: float = -np.inf  # what the relaxation made of it
    weights: Array | None = None  # that the multipliers put on the keys
    mu: float = 0.0  # of the central path, for a price of 1
    is_named: Any = True  # whether a variable stood above each entry


def names_entries(term: AffineTerm) -> bool:
    """Whether an entry gets a variable above it, so that its row stands only once."""
    return term.function.absolute or term.entries > _SHORT_ROWS * term.size


class Builder:
    """Rows in the keys, which are the argument's entries or their sizes, and in new variables."""

    def __init__(self, term: AffineTerm, absolute: bool) -> None:
        self._term, self._absolute = term, absolute
        self._keys: list[tuple[Any, ...]] = []
        self._own: list[tuple[Any, ...]] = []
        self._theta: list[Array] = []
        self._lower: list[Array] = []
        self._centre: list[Array] = []
        self._height = self._width = 0

    def variables(self, count: int, lower: float, centre: Array | float = 0.0) -> Indices:
        self._centre.append(np.broadcast_to(centre, count))
        self._lower.append(np.full(count, lower))
        self._width += count
        return np.arange(self._width - count, self._width)

    def rows(self, theta: Array) -> Indices:
        self._theta.append(theta)
        self._height += theta.size
        return np.arange(self._height - theta.size, self._height)

    def add_keys(self, rows: Indices | int, entries: Indices, values: Array | float) -> None:
        self._keys.append(np.broadcast_arrays(values, rows, entries))

    def add_own(self, rows: Indices | int, variables: Indices, values: Array | float) -> None:
        self._own.append(np.broadcast_arrays(values, rows, variables))

    def finish(self, keys: Array, repeated: Mask | bool = False) -> Rows:
        """An entry's size, or a ``repeated`` entry, gets a variable that bounds it."""
        term = self._term
        values, rows, entries = (np.concatenate(part) for part in zip(*self._keys, strict=True))
        named = np.zeros(term.size, dtype=bool)
        if self._absolute:
            named[entries[values != 0]] = True
        else:
            named |= repeated
        at = np.flatnonzero(named)
        bounds = np.zeros(term.size, dtype=np.intp)
        bounds[at] = self.variables(at.size, -np.inf, keys[at])
        through = named[entries] & (values > 0)
        self.add_own(rows[through], bounds[entries[through]], values[through])
        direct = ~through & (values != 0)
        parts: list[tuple[Any, ...]] = [(values[direct], rows[direct], entries[direct])]
        for sign in (1.0, -1.0) if self._absolute else (1.0,):
            own = self.rows(np.zeros(at.size))
            self.add_own(own, bounds[at], -1.0)
            parts.append((np.full(at.size, sign), own, at))
        return Rows(
            _matrix(parts, (self._height, term.size)),
            _matrix(self._own, (self._height, self._width)),
            np.concatenate(self._theta),
            np.concatenate(self._lower),
            np.concatenate(self._centre),
            named,
        )


def _matrix(parts: list[tuple[Any, ...]], shape: tuple[int, int]) -> sp.csr_array:
    values, rows, columns = (np.concatenate(part) for part in zip(*parts, strict=True))
    return sp.csr_array((values, (rows, columns)), shape, dtype=float)


class Relaxation(ABC):
    """A function below a term's, which is refined where the points fall.

    An entry's place is the mass of the entries above it: their number, or their probability.
    """

    def __init__(self, term: AffineTerm, absolute: bool, masses: Array, affordable: float) -> None:
        """``affordable`` is the number of hinges that would not slow a solve down much."""
        self.term, self.absolute, self.masses, self.affordable = term, absolute, masses, affordable
        self.highest, self.lowest = np.zeros(term.size), np.full(term.size, np.inf)
        self.keys, self.order = np.zeros(term.size), np.arange(term.size)
        self.keeps_all = term.columns.size > term.size / 4  # unweighted variables would drift
        self.located = self.is_exact = False

    def observe(self, z: Array) -> None:
        self.keys = np.abs(z) if self.absolute else z
        self.order = ascending(self.keys)[::-1]

    def note_places(self, forget: bool, ties: bool = True) -> None:
        """Widen each entry's range of places to hold its present one, or start the range anew."""
        ordered, ends = self.keys[self.order], np.cumsum(self.masses[self.order])
        apart = -np.diff(ordered) > (_TIED * np.median(np.abs(ordered)) if ties else -1)
        group, last = np.append(0, np.cumsum(apart)), np.append(np.flatnonzero(apart), -1)
        highest, lowest = np.empty(ends.size), np.empty(ends.size)
        highest[self.order], lowest[self.order] = np.append(0, ends[last])[group], ends[last][group]
        if self.located and not forget:
            highest, lowest = np.minimum(highest, self.highest), np.maximum(lowest, self.lowest)
        self.highest, self.lowest, self.located = highest, lowest, True

    @abstractmethod
    def rows(self) -> Rows: ...

    @property
    @abstractmethod
    def layout(self) -> object:
        """Equal for equal rows."""

    @abstractmethod
    def refine(self, seen: Seen, allowed: float, keeps_bands: bool) -> float:
        """Improve it there, until it errs by at most ``allowed``. Returns what it erred."""
