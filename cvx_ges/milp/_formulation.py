"""The variables and rows of every variant of the model, in whatever units the data come in."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array, Indices
from ._detail import Detail, falls
from ._limits import Limits
from ._ordering import Ordering
from ._program import Builder, Products, Program
from ._region import Region, add_distances
from ._variant import BILINEAR, DISAGGREGATED, Variant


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
    variant: Variant
    floor: float = 0.0

    def _limit(self, own: Array) -> Array:
        shared = np.full(own.size, self.limits.big_m)
        return np.maximum(own if self.variant.own_limits else shared, self.floor)

    @property
    def _entries(self) -> Array:
        return self._limit(self.limits.entries)

    @property
    def _ranks(self) -> Array:
        return self._limit(self.limits.ranks)

    def program(self, exact: bool = True) -> Program:
        """The model; unless ``exact``, its relaxation without ``U``."""
        builder, variant, ordering = Builder(), self.variant, self._ordering(exact)
        y, s = self._add_common(builder)
        if exact and variant.has_permutation:
            self._add_link(builder, y, s, self._add_permutation(builder))
        elif exact:
            ordering.add_blocks(builder, y, s, 1.0, np.arange(float(y.size))[::-1])
        if variant.top_sums:
            ordering.add_top_sums(builder, y, s)
        if variant.layers and falls(self.weights):
            ordering.add_layers(builder, y, s)
        return builder.program()

    def _add_common(self, builder: Builder) -> tuple[Indices, Indices]:
        n, region = self.point.size, self.region
        if self.variant.own_limits:
            lower = np.maximum(region.lower, self.point + self.limits.lower)
            upper = np.minimum(region.upper, self.point + self.limits.upper)
            region = replace(region, lower=np.minimum(lower, upper), upper=upper)
        x = region.add_to(builder)
        y = builder.variables("y", n, upper=self._entries)
        s = builder.variables("s", n, upper=self._ranks)
        z = builder.variables("z", n, cost=self.tail_costs)
        t = builder.variables("t", (), upper=self._ranks[-1], cost=1.0)
        add_distances(builder, x, y, self.point)
        builder.rows(n, (1, z), (-1, s), (1, t), lower=0)
        builder.rows(n - 1, (1, s[1:]), (-1, s[:-1]), lower=0)
        return y, s

    def _add_permutation(self, builder: Builder) -> Indices:
        """The matrix that gives entry k the rank i: ``U``, or its differences if cumulative."""
        n = self.point.size
        permutation = U = builder.variables("U", (n, n), upper=1.0, integer=True)
        if self.variant.cumulative:
            # Declared whole: left to infer that from U, SCIP's presolve lets both be fractional.
            permutation = builder.variables("P", (n, n), upper=1.0, integer=True)
            builder.rows((), (1, U[-1]), upper=0)
            terms = (1, U[:-1]), (-1, U[1:]), (-1, permutation[1:])
            builder.rows((n - 1, n), *terms, lower=0, upper=0)
        for lines in (permutation, permutation.T):
            builder.rows(n, (1, lines), lower=1, upper=1)
        return permutation

    def _add_link(self, builder: Builder, y: Indices, s: Indices, permutation: Indices) -> None:
        """Add ``s = permutation @ y``."""
        shape, entries, ranks = permutation.shape, self._entries, self._ranks[:, None]
        if self.variant.link == BILINEAR:
            builder.products = Products(s, permutation, y)
        elif self.variant.link == DISAGGREGATED:
            Q = builder.variables("Q", shape)
            builder.rows(shape, (1, Q), (-np.minimum(entries, ranks), permutation), upper=0)
            for lines, sums in ((Q, s), (Q.T, y)):
                builder.rows(y.size, (1, lines), (-1, sums), lower=0, upper=0)
        else:
            for sign, big_m in ((1, entries), (-1, ranks)):
                terms = (sign, y), (-sign, s[:, None]), (big_m, permutation)
                builder.rows(shape, *terms, upper=big_m)

    def _ordering(self, exact: bool) -> Ordering:
        return Ordering.by_rank(self.weights, self._entries, self._ranks, self.detail, exact)

    def solution(self, program: Program, x: Array) -> Array:
        """The values of all the program's variables at the point ``x``."""
        y = np.abs(x - self.point)
        order = np.argsort(y, kind="stable")
        s, ranks, rank_of = y[order], np.arange(y.size)[:, None], np.argsort(order)
        t, permutation = s[np.flatnonzero(self.weights)[0]], rank_of == ranks
        own = {"x": x, "z": np.maximum(s - t, 0.0), "t": t, "P": permutation, "Q": permutation * y}
        own["U"] = rank_of > ranks if self.variant.cumulative else permutation
        return program._filled(self._ordering(True).values(y, s) | own)
