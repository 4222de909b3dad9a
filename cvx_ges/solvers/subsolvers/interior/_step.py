"""A step of the interior-point method: its direction, and how far the cones let it go."""

from typing import NamedTuple

import numpy as np

from ...._checks import Array, Indices
from ._symmetric import Orthant, SecondOrder

Scalings = list[tuple[Indices, Orthant | SecondOrder]]  # each with its rows

# A step goes this share of the way to the boundary. More gains faster, and is worse centred.
_TO_THE_BOUNDARY = 0.99
# The weights that are tried for a corrector, in turn. Each costs a ratio test.
_CORRECTOR_WEIGHTS = (1.0, 0.5, 0.25, 0.1)
# The two sides of a step, as indices.
_PRIMAL = 0
_DUAL = 1


class Iterate(NamedTuple):
    """The variables, the slacks and the duals; or a direction for them."""

    x: Array
    s: Array
    z: Array

    @property
    def gap(self) -> float:
        """The complementarity gap, which is the duality gap if the iterate is feasible."""
        return float(self.s @ self.z)

    @property
    def size(self) -> float:
        return float(max(np.abs(self.x).max(), np.abs(self.z).max()))


def moved(at: Iterate, direction: Iterate, lengths: Array) -> Iterate:
    """The iterate after a step with these primal and dual lengths."""
    primal, dual = lengths
    return Iterate(
        x=at.x + primal * direction.x,
        s=at.s + primal * direction.s,
        z=at.z + dual * direction.z,
    )


def _plus(parts: list[Array], weight: float, others: list[Array]) -> list[Array]:
    return [u + weight * v for u, v in zip(parts, others, strict=True)]


class Step:
    direction: Iterate
    scaled: list[list[Array]]  # ``W^-1 ds`` and ``W dz``, each in a part for each scaling
    lengths: Array  # the primal and the dual one, at most 1

    def __init__(self, direction: Iterate, scalings: Scalings, is_linear: bool) -> None:
        """Only in a linear program can the primal and the dual side have different lengths."""
        self.direction = direction
        self._scalings = scalings
        self._same_length = [[_PRIMAL], [_DUAL]] if is_linear else [[_PRIMAL, _DUAL]]
        self.scaled = self._scale(direction)
        self.lengths = np.zeros(2)
        for sides in self._same_length:
            self.lengths[sides] = min(self._length(self.scaled[side]) for side in sides)

    def _scale(self, direction: Iterate) -> list[list[Array]]:
        primal = [W.inverse_times(direction.s[rows]) for rows, W in self._scalings]
        dual = [W.times(direction.z[rows]) for rows, W in self._scalings]
        return [primal, dual]

    def _length(self, parts: list[Array]) -> float:
        """The ratio test for one side's scaled direction."""
        longest = min(W.longest_step(v) for (_, W), v in zip(self._scalings, parts, strict=True))
        return min(_TO_THE_BOUNDARY * longest, 1.0)

    def correct(self, corrector: Iterate) -> float:
        """Add as much of a corrector as makes the step longest. Returns the relative gain.

        In full, a corrector often blocks the step that a part of it frees (Colombo and Gondzio,
        2008). It must leave the residuals alone.
        """
        scaled = self._scale(corrector)
        weights = np.zeros(2)
        before = self.lengths.sum()
        for sides in self._same_length:
            if self.lengths[sides[0]] >= 1:
                continue
            for weight in _CORRECTOR_WEIGHTS:
                trials = (_plus(self.scaled[side], weight, scaled[side]) for side in sides)
                length = min(map(self._length, trials))
                if length > self.lengths[sides[0]]:
                    weights[sides] = weight
                    self.lengths[sides] = length
                elif weights[sides[0]]:  # the length has passed its peak
                    break
        self.scaled = [
            _plus(self.scaled[side], weights[side], scaled[side]) for side in (_PRIMAL, _DUAL)
        ]
        self.direction = moved(self.direction, corrector, weights)
        return float(self.lengths.sum() / before - 1)
