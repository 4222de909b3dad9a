"""The generalized ES at the worst probabilities within a box."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array, Indices
from .._weights import tail_share
from ..distortions import Distortion
from ._functions import OrderedFunction
from ._sorting import ascending


@dataclass(eq=False)
class BoxRisk(OrderedFunction):
    """Each scenario gets its lower limit, and the rest goes to the largest losses first."""

    lower: Array
    upper: Array
    alpha: float
    distortion: Distortion

    def survival(self, order: Indices) -> Array:
        """The most probability that the first so many of these scenarios can have."""
        spare = 1 - self.lower.sum()
        return np.minimum(np.cumsum(self.upper[order]), np.cumsum(self.lower[order]) + spare)

    def subgradient(self, z: Array) -> tuple[Indices, Array]:
        order = ascending(z)[::-1]
        shares = tail_share(self.survival(order), self.alpha, self.distortion)
        shares[-1] = 1.0
        used = int(np.argmax(shares >= 1)) + 1
        return order[:used], np.diff(shares[:used], prepend=0.0)
