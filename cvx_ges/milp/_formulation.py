"""The variables and rows of the two models, in whatever units the data come in."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array, Indices
from ._detail import Detail, falls
from ._limits import Limits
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
        if exact:
            # U[i, k] lets y[k] exceed s[i]. Unlike a permutation it need not break ties, and a
            # relaxed solution rounds to it. A rank without weight needs no rows.
            U = builder.variables("U", (n, n), upper=1.0, integer=True)
            used = np.flatnonzero(self.weights)
            terms = (1, y), (-1, s[used, None]), (-self._entries, U[used])
            builder.rows((used.size, n), *terms, upper=0)
            builder.rows(n, (1, U), upper=np.arange(n)[::-1])
        self._add_top_sums(builder, y, s)
        if falls(self.weights):
            self._add_layers(builder, y, s)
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

    def _add_top_sums(self, builder: Builder, y: Indices, s: Indices) -> None:
        """Where the weights rise, the top of ``s`` sums to at least as many largest ``y``."""
        n, rises = y.size, self.detail.top_sums
        builder.rows((), (1, s), (-1, y), lower=0)
        cutoff = builder.variables("cutoff", rises.size)
        excess = builder.variables("excess", (rises.size, n))
        builder.rows(excess.shape, (1, excess), (1, cutoff[:, None]), (-1, y), lower=0)
        top = np.arange(n) >= rises[:, None]
        builder.rows(rises.size, (top, s[None]), (-1, excess), (rises - n, cutoff), lower=0)

    @property
    def _edges(self) -> Array:
        return self.detail.edges(self._ranks[-1])

    def _layers(self, values: Array) -> Array:
        """How much of each value lies between each level and the next."""
        return np.clip(values[:, None] - self._edges[:-1], 0.0, np.diff(self._edges))

    def _add_layers(self, builder: Builder, y: Indices, s: Indices) -> None:
        """Cut ``y`` and ``s`` at the levels: sorting moves nothing from one layer to another.

        This stops a relaxed solution from piling small entries into the cheap top ranks.
        """
        n, widths = y.size, np.diff(self._edges)
        room = self._layers(self._entries)
        y_layers = builder.variables("y_layers", room.shape, upper=room)
        s_layers = builder.variables("s_layers", room.shape, upper=self._layers(self._ranks))
        for whole, layers in ((y, y_layers), (s, s_layers)):
            builder.rows(n, (1, layers), (-1, whole), lower=0, upper=0)
        builder.rows(widths.size, (1, s_layers.T), (-1, y_layers.T), lower=0, upper=0)
        # A layer of y opens only when the one below is full.
        room = room[:, 1:]
        above = builder.variables("above", room.shape, upper=room > 0, integer=True)
        builder.rows(room.shape, (1, y_layers[:, :-1]), (-widths[:-1], above), lower=0)
        builder.rows(room.shape, (1, y_layers[:, 1:]), (-room, above), upper=0)

    def solution(self, program: Program, x: Array, paper: bool) -> Array:
        """The values of all the program's variables at the point ``x``."""
        y = np.abs(x - self.point)
        order = np.argsort(y, kind="stable")
        s, ranks, rank_of = y[order], np.arange(y.size)[:, None], np.argsort(order)
        t = s[np.flatnonzero(self.weights)[0]]
        cutoff = s[self.detail.top_sums]
        by_block = {
            "x": x,
            "y": y,
            "s": s,
            "z": np.maximum(s - t, 0.0),
            "t": t,
            "U": rank_of == ranks if paper else rank_of > ranks,
            "cutoff": cutoff,
            "excess": np.maximum(y - cutoff[:, None], 0.0),
            "y_layers": self._layers(y),
            "s_layers": self._layers(s),
            "above": y[:, None] > self._edges[1:-1],
        }
        values = np.zeros(program.cost.size)
        for name, columns in program.blocks.items():
            values[columns] = by_block[name]
        return np.clip(values, program.lower, program.upper)
