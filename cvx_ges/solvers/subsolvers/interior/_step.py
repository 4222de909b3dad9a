"""A step of the interior-point method: its direction, and how far the cones let it go."""

from typing import NamedTuple

import numpy as np

from ...._checks import Array, Indices
from ._symmetric import Orthant, SecondOrder

Scalings = list[tuple[Indices, Orthant | SecondOrder]]  # each with its rows

_TO_THE_BOUNDARY = 0.99
_WEIGHTS = 1.0, 0.5, 0.25, 0.1  # of a corrector
_PRIMAL, _DUAL = 0, 1


class Iterate(NamedTuple):
    x: Array
    s: Array
    z: Array

    @property
    def gap(self) -> float:
        return float(self.s @ self.z)

    @property
    def size(self) -> float:
        return float(max(np.abs(self.x).max(), np.abs(self.z).max()))


def _plus(parts: list[Array], weight: float, others: list[Array]) -> list[Array]:
    return [u + weight * v for u, v in zip(parts, others, strict=True)]


class Step:
    def __init__(self, direction: Iterate, scalings: Scalings, is_linear: bool) -> None:
        """Only in a linear program can the primal and the dual side go their own ways."""
        self.direction, self._scalings = direction, scalings
        self._groups = [[_PRIMAL], [_DUAL]] if is_linear else [[_PRIMAL, _DUAL]]
        self.scaled, self.lengths = self._scale(direction), np.zeros(2)  # both by side
        for sides in self._groups:
            self.lengths[sides] = min(self._length(self.scaled[side]) for side in sides)

    def _scale(self, d: Iterate) -> list[list[Array]]:
        return [
            [W.under(d.s[rows]) for rows, W in self._scalings],
            [W.times(d.z[rows]) for rows, W in self._scalings],
        ]

    def _length(self, parts: list[Array]) -> float:
        most = min(W.longest_step(v) for (_, W), v in zip(self._scalings, parts, strict=True))
        return min(_TO_THE_BOUNDARY * most, 1.0)

    def correct(self, corrector: Iterate) -> float:
        """Add as much of it as makes the step longest. Returns the share of length gained.

        In full, a corrector often blocks the step that a part of it frees (Colombo and Gondzio,
        2008). It must leave the residuals alone.
        """
        scaled, weights, before = self._scale(corrector), np.zeros(2), self.lengths.sum()
        for sides in self._groups:
            for weight in _WEIGHTS if self.lengths[sides[0]] < 1 else ():
                length = min(self._length(_plus(self.scaled[k], weight, scaled[k])) for k in sides)
                if length > self.lengths[sides[0]]:
                    weights[sides], self.lengths[sides] = weight, length
                elif weights[sides[0]]:  # the best is behind us
                    break
        self.scaled = list(map(_plus, self.scaled, weights, scaled))
        self.direction = moved(self.direction, corrector, weights)
        return float(self.lengths.sum() / before - 1)


def moved(at: Iterate, direction: Iterate, lengths: Array) -> Iterate:
    primal, dual = lengths
    return Iterate(
        at.x + primal * direction.x, at.s + primal * direction.s, at.z + dual * direction.z
    )
