"""A term for dominance, whose function has a constant in each piece."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._checks import Array
from ...numeric._dominance import Excess
from ._cuts import Cut
from ._terms import AffineTerm


@dataclass(eq=False)
class DominanceTerm(AffineTerm):
    function: Excess

    @cached_property
    def sizes(self) -> tuple[Array, float]:
        (slopes, offset), excess = self.typical, self.function
        return slopes, offset + float(np.abs(np.diff(excess.sums)).sum())

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        positions, y, limit = self.function.piece(z := self.argument(x))
        cut = self._cut(positions, y, owner)
        return float(y @ z[positions]) - limit, cut._replace(limit=cut.limit + limit)

    def scaled(self, scale: Array) -> AffineTerm:
        return replace(super().scaled(scale), function=self.function.times(1 / scale[self.theta]))

    def homogeneous(self) -> AffineTerm:
        return replace(super().homogeneous(), function=self.function.times(0.0))
