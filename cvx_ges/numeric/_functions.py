"""The ordered functions as solvers see them.

Each is a support function, ``value(z) = max(y @ z for y in Y)``. So every subgradient ``y``
gives a cut ``y @ z`` that is valid everywhere. Nothing here checks its input.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._checks import Array, Indices
from .._weights import tail_share
from ..distortions import Distortion
from ._sorting import ascending, largest

_SUMMING_NOISE = 1e-13  # of a long sum's terms


class OrderedFunction(ABC):
    @abstractmethod
    def subgradient(self, z: Array) -> tuple[Indices, Array]:
        """A maximising ``y``, as positions and the entries there; the others are zero."""

    @abstractmethod
    def admissible(self, y: Array) -> Array:
        """A member of ``Y`` near ``y``, which is ``y`` itself if that is one."""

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


class SortedSum(OrderedFunction):
    """``weights @ sort(z)``, or of ``abs(z)``, for ascending weights."""

    def __init__(self, weights: Array, absolute: bool) -> None:
        self.weights = weights
        self.absolute = absolute
        self.tail = weights[min(int(np.argmax(weights != 0)), weights.size - 1) :]

    def keys(self, z: Array) -> Array:
        """What the entries are ranked by."""
        return np.abs(z) if self.absolute else z

    def subgradient(self, z: Array) -> tuple[Indices, Array]:
        positions = largest(self.keys(z), self.tail.size)
        return positions, (self.tail * np.sign(z[positions]) if self.absolute else self.tail)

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

    def __init__(self, weights: Array) -> None:
        self.weights = weights
        self._capacity = np.cumsum(weights[::-1])

    def subgradient(self, z: Array) -> tuple[Indices, Array]:
        sizes = np.abs(z)
        order = ascending(sizes)[::-1]
        k = int(np.argmax(np.cumsum(sizes[order]) / self._capacity))
        positions = order[: k + 1]
        return positions, np.sign(z[positions]) / self._capacity[k]

    def admissible(self, y: Array) -> Array:
        return _shrunk(y, SortedSum(self.weights, absolute=True).value(y))


@dataclass(eq=False)
class WeightedRisk(OrderedFunction):
    """The generalized ES of scenarios with unequal probabilities."""

    probabilities: Array
    alpha: float
    distortion: Distortion

    def subgradient(self, z: Array) -> tuple[Indices, Array]:
        # Cumulating from the worst loss down keeps tiny tail probabilities accurate.
        order = ascending(z)[::-1]
        order = order[self.probabilities[order] > 0]
        survival = np.cumsum(self.probabilities[order])
        survival[-1] = 1.0
        shares = tail_share(survival, self.alpha, self.distortion)
        shares[-1] = 1.0
        size = int(np.argmax(shares >= 1)) + 1
        return order[:size], np.diff(shares[:size], prepend=0.0)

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
