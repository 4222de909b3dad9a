"""A term for second-order stochastic dominance of the losses ``z = F x + f`` over a benchmark's:

    max(ES(z, level) - ES(benchmark, level) for all levels) <= x[theta]

Each linear piece of this function is ``y z - ES(benchmark, level)``. Other ordered functions have
no such constant, so the methods that rely on that are overridden here.
"""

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
        slopes, offset = self.typical
        benchmark_size = float(np.abs(np.diff(self.function.sums)).sum())  # its mean absolute loss
        return slopes, offset + benchmark_size

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        z = self.argument(x)
        positions, y, benchmark_es = self.function.piece(z)
        cut = self._cut(positions, y, owner)
        value = float(y @ z[positions]) - benchmark_es
        return value, cut._replace(limit=cut.limit + benchmark_es)

    def scaled(self, scale: Array) -> AffineTerm:
        function = self.function.times(1 / scale[self.theta])
        return replace(super().scaled(scale), function=function)

    def homogeneous(self) -> AffineTerm:
        return replace(super().homogeneous(), function=self.function.times(0.0))
