"""The ordered functions as solvers see them.

Each is a support function, ``value(z) = max(y @ z for y in Y)``. So every subgradient ``y``
gives a cut ``y @ z`` that is valid everywhere. Nothing here checks its input.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import EPS, Array, Indices
from .._weights import tail_share
from ..distortions import Distortion
from ._levels import Levels, levels_of
from ._sorting import ascending, largest

_SUMMING_NOISE = 1e-13  # of a long sum's terms
_PASSES, _SECTIONS = 3, 32  # of the search for where a tail ends
_DEEPER = 1.5  # times the entries that a tail of average probabilities has


class Ranking(NamedTuple):
    """The entries that carry weight and some of the next, the largest first."""

    positions: Indices
    keys: Array  # what they are ranked by
    weights: Array
    masses: Array | None = None  # their probabilities; None where each counts as 1
    signs: Array | None = None  # of the entries, where the keys are their sizes

    @property
    def value(self) -> float:
        return float(self.weights @ self.keys)

    @property
    def subgradient(self) -> tuple[Indices, Array]:
        return self.positions, self.weights if self.signs is None else self.weights * self.signs


class SortedStep(NamedTuple):
    """A proximal step by isotonic regression on these weights; ``is_dual`` takes its residual."""

    weights: Array
    is_dual: bool


class OrderedFunction(ABC):
    """Beyond its subgradients, a function says what it offers; None means that it does not."""

    absolute = False  # whether it reads only the entries' sizes

    @property
    def ranks(self) -> "RankedSum | None":
        return None

    @property
    def proximal(self) -> SortedStep | None:
        return None

    def steps(self, size: int) -> float:
        """About how many hinges each entry has in its exact LP; infinite without that form."""
        return np.inf

    def gain(self, size: int) -> float:
        """What it makes of entries of size 1."""
        return float(np.abs(self.subgradient(np.ones(size))[1]).sum())

    @abstractmethod
    def subgradient(self, z: Array) -> tuple[Indices, Array]:
        """A maximising ``y``, as positions and the entries there; the others are zero."""

    def admissible(self, y: Array) -> Array:
        """A member of ``Y`` like ``y``. Where relaxations need it, that is ``y`` if it is one."""
        return self.gradient(y)

    def value(self, z: Array) -> float:
        positions, entries = self.subgradient(z)
        return float(entries @ z[positions])

    def gradient(self, z: Array) -> Array:
        """The subgradient as a full vector."""
        positions, entries = self.subgradient(z)
        y = np.zeros(z.size)
        y[positions] = entries
        return y


def _within(y: Array, capacity: Array) -> Array:
    """``y`` with running sums of at most ``capacity``, and its total: any excess moves on."""
    excess = np.cumsum(y) - capacity
    if max(excess.max(), -excess[-1]) <= _SUMMING_NOISE * np.abs(y).sum():
        return y
    return y - np.diff(np.maximum(excess, 0), prepend=0.0)


def _shrunk(y: Array, gauge: float) -> Array:
    return y / gauge if gauge > 1 + _SUMMING_NOISE else y


def _steps(weights: Array) -> int:
    return int(np.count_nonzero(np.diff(weights) > EPS * np.abs(weights).sum()))


class RankedSum(OrderedFunction):
    """A sum in which an entry's weight depends only on the mass of the entries above it."""

    @property
    def ranks(self) -> "RankedSum":
        return self

    @property
    @abstractmethod
    def masses(self) -> Array | None:
        """The entries' probabilities; None where each counts as 1."""

    @property
    @abstractmethod
    def tail_size(self) -> int:
        """About how many entries carry weight."""

    @property
    @abstractmethod
    def tail_end(self) -> float:
        """The mass of the entries that have more than the least weight."""

    @property
    @abstractmethod
    def levels(self) -> Levels | None:
        """None where they depend on the order, as they do for a smooth g with probabilities."""

    @abstractmethod
    def shares(self, masses: Array) -> Array:
        """The weight of the largest entries of this mass."""

    def values(self, rows: Array) -> Array:
        """For each row of a matrix."""
        return np.array([self.value(z) for z in rows])

    @abstractmethod
    def rank(self, z: Array, room: int) -> Ranking:
        """With ``room`` entries after the tail, if there are as many."""

    @abstractmethod
    def restricted(self, size: int, masses: Array | None) -> "RankedSum":
        """For so many of the entries, of these masses. They must be enough to fill the tail."""

    @abstractmethod
    def coarsened(self, size: int) -> "RankedSum":
        """For a sample of equally likely entries."""


class SortedSum(RankedSum):
    """``weights @ sort(z)``, or of ``abs(z)``, for ascending weights."""

    def __init__(self, weights: Array, absolute: bool) -> None:
        self.weights = weights
        self.absolute = absolute
        self.tail = weights[min(int(np.argmax(weights != 0)), weights.size - 1) :]

    @property
    def masses(self) -> None:
        return None

    @property
    def tail_size(self) -> int:
        return self.tail.size

    @property
    def tail_end(self) -> float:
        return float(self.levels.masses[-1]) if self.levels.masses.size else 0.0

    @cached_property
    def levels(self) -> Levels:
        return levels_of(self.weights[-self.tail.size - 1 :])

    @property
    def proximal(self) -> SortedStep:
        return SortedStep(self.weights, is_dual=False)

    def steps(self, size: int) -> float:
        return _steps(self.weights[-self.tail.size - 1 :]) / 2  # a hinge serves two

    def gain(self, size: int) -> float:
        return float(np.abs(self.tail).sum())

    def restricted(self, size: int, masses: Array | None) -> "SortedSum":
        return SortedSum(self.weights[-size:], self.absolute)

    def coarsened(self, size: int) -> "SortedSum":
        shares = self.shares(np.linspace(0, self.weights.size, size + 1))
        return SortedSum(np.maximum.accumulate(np.diff(shares)[::-1]), self.absolute)

    def keys(self, z: Array) -> Array:
        """What the entries are ranked by."""
        return np.abs(z) if self.absolute else z

    def subgradient(self, z: Array) -> tuple[Indices, Array]:
        positions = largest(self.keys(z), self.tail.size)
        return positions, (self.tail * np.sign(z[positions]) if self.absolute else self.tail)

    def value(self, z: Array) -> float:
        keys, below = self.keys(z), z.size - self.tail.size
        top = np.partition(keys, below)[below:] if 2 * below > z.size else keys
        return float(self.tail @ np.sort(top)[-self.tail.size :])

    def values(self, rows: Array) -> Array:
        return np.sort(self.keys(rows), axis=1)[:, -self.tail.size :] @ self.tail

    def shares(self, masses: Array) -> Array:
        totals = np.append(0.0, np.cumsum(self.tail[::-1]))
        return np.interp(masses, np.arange(totals.size), totals)

    def rank(self, z: Array, room: int) -> Ranking:
        keys, count = self.keys(z), min(self.tail.size + room, z.size)
        at = largest(keys, count)[::-1]
        signs = np.where(z[at] < 0, -1.0, 1.0) if self.absolute else None
        return Ranking(at, keys[at], self.weights[: -count - 1 : -1], signs=signs)

    def admissible(self, y: Array) -> Array:
        if self.absolute:
            return _shrunk(y, DualNorm(self.weights).value(y)) if self.weights.any() else 0 * y
        # Y is the hull of the weights' rearrangements: the k largest sum to no more than theirs.
        shares = np.abs(y) if y.any() else np.ones(y.size)
        y = y + (self.weights.sum() - y.sum()) * shares / shares.sum()
        order = ascending(y)[::-1]
        y[order] = _within(y[order], np.cumsum(self.weights[::-1]))
        return y


class DualNorm(OrderedFunction):
    """The dual of the absolute ``SortedSum`` with the same weights."""

    absolute = True

    def __init__(self, weights: Array) -> None:
        self.weights = weights
        self._capacity = np.cumsum(weights[::-1])

    @property
    def proximal(self) -> SortedStep:
        return SortedStep(self.weights, is_dual=True)

    def steps(self, size: int) -> float:
        return _steps(self.weights) / 2

    def subgradient(self, z: Array) -> tuple[Indices, Array]:
        sizes = np.abs(z)
        order = ascending(sizes)[::-1]
        k = int(np.argmax(np.cumsum(sizes[order]) / self._capacity))
        positions = order[: k + 1]
        return positions, np.sign(z[positions]) / self._capacity[k]

    def admissible(self, y: Array) -> Array:
        return _shrunk(y, SortedSum(self.weights, absolute=True).value(y))


@dataclass(eq=False)
class WeightedRisk(RankedSum):
    """The generalized ES of scenarios with unequal probabilities."""

    probabilities: Array
    alpha: float
    distortion: Distortion

    @property
    def masses(self) -> Array:
        return self.probabilities

    @property
    def tail_size(self) -> int:
        return int(self.tail_mass * self.probabilities.size) + 1

    @cached_property
    def tail_end(self) -> float:
        from scipy.optimize import brentq

        p, alpha, g = self.probabilities, self.alpha, self.distortion
        if alpha in (0, 1):
            return float(p[p > 0].min()) if alpha else 1.0
        return brentq(lambda v: g._h(np.array([v]))[0] - (1 - alpha), 0, 1, xtol=1e-300)

    @cached_property
    def levels(self) -> Levels | None:
        if (knots := self.distortion._knots()) is None and self.alpha < 1:
            return None
        masses = 1 - np.asarray(knots)[::-1] if self.alpha < 1 else np.zeros(1)
        masses = np.append(masses[masses < self.tail_end], self.tail_end)
        slopes = np.diff(self.shares(masses)) / np.diff(masses)
        inner = masses[1:] < 1
        drops = -np.diff(slopes, append=0.0 if inner[-1] else slopes[-1])
        return Levels(masses[1:][inner], drops[inner], 0.0 if inner[-1] else float(slopes[-1]))

    def steps(self, size: int) -> float:
        return steps_of(self.distortion, size)

    def gain(self, size: int) -> float:
        return 1.0

    def restricted(self, size: int, masses: Array | None) -> "WeightedRisk":
        assert masses is not None
        return WeightedRisk(masses, self.alpha, self.distortion)

    def coarsened(self, size: int) -> "WeightedRisk":
        return self.restricted(size, np.full(size, 1 / size))

    @cached_property
    def tail_mass(self) -> float:
        """The probability of the outcomes that carry weight, from above."""
        low, high = 0.0, 1.0
        for _ in range(_PASSES):
            masses = np.linspace(low, high, _SECTIONS + 1)
            full = int(np.argmax(np.append(self.shares(masses[1:-1]), 1) >= 1))
            low, high = masses[full : full + 2]
        return float(high)

    @cached_property
    def _tail_share(self) -> float:
        return self.tail_mass / self.probabilities.sum()  # which is below 1 once restricted

    @cached_property
    def _possible(self) -> Indices | None:
        return None if self.probabilities.all() else np.flatnonzero(self.probabilities)

    def shares(self, masses: Array) -> Array:
        return tail_share(masses, self.alpha, self.distortion)

    def rank(self, z: Array, room: int) -> Ranking:
        possible = self._possible
        keys = z if possible is None else z[possible]
        count = int(_DEEPER * self._tail_share * keys.size) + 2 * room + 1
        while True:
            at = largest(keys, min(count, keys.size))[::-1]
            at = at if possible is None else possible[at]
            # Cumulating from the worst loss down keeps tiny tail probabilities accurate.
            masses = self.probabilities[at]
            survival = np.cumsum(masses)
            tail = int(np.searchsorted(survival, self.tail_mass * (1 + _SUMMING_NOISE))) + 1
            if tail + room <= at.size or at.size == keys.size:
                break
            count *= 2
        shares = np.ones(min(tail + room, at.size) + 1)
        shares[0], shares[1 : min(tail, at.size)] = 0, self.shares(survival[:-1][: tail - 1])
        at = at[: shares.size - 1]
        return Ranking(at, z[at], shares[1:] - shares[:-1], masses[: at.size])

    def subgradient(self, z: Array) -> tuple[Indices, Array]:
        return self.rank(z, 0).subgradient

    def admissible(self, y: Array) -> Array:
        # No set of scenarios may carry more than its share. The densest are the ones to test.
        p, result = self.probabilities, np.zeros(y.size)
        y = np.where(p > 0, np.maximum(y, 0), 0.0)
        y, order = y / y.sum() if y.any() else p, np.flatnonzero(p)
        order = order[ascending(y[order] / p[order])[::-1]]
        capacity = tail_share(np.cumsum(p[order]), self.alpha, self.distortion)
        capacity[-1] = 1.0
        result[order] = _within(y[order], capacity)
        return result


def steps_of(g: Distortion, size: int) -> float:
    """For entries of unequal probabilities. A smooth g has a step at about every other one."""
    return size / 2 if (knots := g._knots()) is None else knots.size - 1
