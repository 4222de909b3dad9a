"""The variables and rows of the two models, in whatever units the data come in."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array, Indices
from ._detail import Detail, falls
from ._limits import Limits
from ._ordering import Ordering
from ._program import Builder, Program
from ._region import Region, add_distances


@dataclass(frozen=True, eq=False)
class Formulation:
    """One projection problem, ready to be written as a program.

    ``tail_costs`` are the paper's ``c / (1 - alpha)``. No limit on ``y`` or ``s`` is put below
    ``floor``, where a solver would take it for zero.
    """

    point: Array
    region: Region
    weights: Array
    tail_costs: Array
    limits: Limits
    detail: Detail
    floor: float = 0.0

    @property
    def _entries(self) -> Array:
        return np.maximum(self.limits.entries, self.floor)

    @property
    def _ranks(self) -> Array:
        return np.maximum(self.limits.ranks, self.floor)

    def paper(self) -> Program:
        """The paper's model, with ``s = U @ y`` as two big-M rows for each binary."""
        builder, n, big_m = Builder(), self.point.size, self._ranks[-1]
        y, s = self._add_common(builder, self.region, big_m, big_m)
        U = builder.variables("U", (n, n), upper=1.0, integer=True)
        for lines in (U, U.T):
            builder.rows(n, (1, lines), lower=1, upper=1)
        for sign in (1, -1):
            builder.rows((n, n), (sign, y), (-sign, s[:, None]), (big_m, U), upper=big_m)
        return builder.program()

    def strengthened(self, exact: bool = True) -> Program:
        """The stronger model; unless ``exact``, its relaxation without ``U``."""
        builder, n, limits = Builder(), self.point.size, self.limits
        lower = np.maximum(self.region.lower, self.point + limits.lower)
        upper = np.minimum(self.region.upper, self.point + limits.upper)
        region = replace(self.region, lower=np.minimum(lower, upper), upper=upper)
        y, s = self._add_common(builder, region, self._entries, self._ranks)
        ordering = self._ordering(exact)
        if exact:
            ordering.add_blocks(builder, y, s, 1.0, np.arange(float(n))[::-1])
        ordering.add_top_sums(builder, y, s)
        if falls(self.weights):
            ordering.add_layers(builder, y, s)
        return builder.program()

    def _add_common(
        self, builder: Builder, region: Region, entries: Array | float, ranks: Array | float
    ) -> tuple[Indices, Indices]:
        n = self.point.size
        x = region.add_to(builder)
        y = builder.variables("y", n, upper=entries)
        s = builder.variables("s", n, upper=ranks)
        z = builder.variables("z", n, cost=self.tail_costs)
        t = builder.variables("t", (), upper=self._ranks[-1], cost=1.0)
        add_distances(builder, x, y, self.point)
        builder.rows(n, (1, z), (-1, s), (1, t), lower=0)
        builder.rows(n - 1, (1, s[1:]), (-1, s[:-1]), lower=0)
        return y, s

    def _ordering(self, exact: bool) -> Ordering:
        return Ordering.by_rank(self.weights, self._entries, self._ranks, self.detail, exact)

    def solution(self, program: Program, x: Array, paper: bool) -> Array:
        """The values of all the program's variables at the point ``x``."""
        y = np.abs(x - self.point)
        order = np.argsort(y, kind="stable")
        s, ranks, rank_of = y[order], np.arange(y.size)[:, None], np.argsort(order)
        t = s[np.flatnonzero(self.weights)[0]]
        own = {"x": x, "z": np.maximum(s - t, 0.0), "t": t}
        own["U"] = rank_of == ranks if paper else rank_of > ranks
        return program._filled(self._ordering(True).values(y, s) | own)
