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


class OrderedFunction(ABC):
    @abstractmethod
    def subgradient(self, z: Array) -> tuple[Indices, Array]:
        """A maximising ``y``, as positions and the entries there; the others are zero."""

    def value(self, z: Array) -> float:
        positions, entries = self.subgradient(z)
        return float(entries @ z[positions])

    def gradient(self, z: Array) -> Array:
        """The subgradient as a full vector."""
        positions, entries = self.subgradient(z)
        y = np.zeros(z.size)
        y[positions] = entries
        return y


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
