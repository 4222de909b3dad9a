"""Second-order stochastic dominance, as a convex function that is at most zero where it holds."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array, Indices
from ._functions import OrderedFunction
from ._sorting import ascending


@dataclass(eq=False)
class Excess(OrderedFunction):
    """The most by which the losses' ES exceeds a benchmark's, over all levels.

    The benchmark's worst outcomes of probability ``masses`` have the expected total ``sums``.
    Unlike the other ordered functions, this one's pieces have a constant.
    """

    probabilities: Array
    masses: Array
    sums: Array

    @classmethod
    def over(cls, losses: Array, own: Array, probabilities: Array) -> "Excess":
        """For a benchmark of these losses, which have their ``own`` probabilities."""
        order = ascending(losses)[::-1]
        order = order[own[order] > 0]
        masses, sums = (np.append(0.0, np.cumsum(x[order])) for x in (own, own * losses))
        return cls(probabilities, masses, sums)

    def times(self, factor: float) -> "Excess":
        return replace(self, sums=factor * self.sums)

    def piece(self, z: Array) -> tuple[Indices, Array, float]:
        """The tail that is furthest behind: its positions, their weights and the benchmark's ES."""
        order = ascending(z)[::-1]
        order = order[self.probabilities[order] > 0]
        p = self.probabilities[order]
        # The benchmark's sums are concave, so only the losses' own breakpoints can be worst.
        limits = np.interp(masses := np.cumsum(p), self.masses, self.sums) / masses
        k = int(np.argmax(np.cumsum(p * z[order]) / masses - limits))
        return order[: k + 1], p[: k + 1] / masses[k], float(limits[k])

    def subgradient(self, z: Array) -> tuple[Indices, Array]:
        return self.piece(z)[:2]

    def value(self, z: Array) -> float:
        positions, y, limit = self.piece(z)
        return float(y @ z[positions]) - limit
