"""A term whose matrix stays on disk or on a cluster. Each evaluation is one trip through it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices
from ...atoms._product import Rows, Streamed
from ...numeric._functions import OrderedFunction, SortedSum
from ._affine import Factor, scaled_columns
from ._cuts import Cut
from ._terms import AffineTerm, View


@dataclass(eq=False)
class StreamedTerm(AffineTerm):
    """Its argument is ``matrix @ (inner @ x + shift)``, known only for rows that are held."""

    matrix: Streamed
    inner: sp.csr_array
    shift: Array

    @property
    def streamed(self) -> bool:
        return True

    @classmethod
    def of(
        cls,
        matrix: Streamed,
        inner: sp.csr_array,
        shift: Array,
        function: OrderedFunction,
        theta: int,
    ) -> "StreamedTerm":
        columns = np.unique(inner.indices).astype(np.intp)
        none = np.broadcast_to(0.0, matrix.shape[0])
        return cls(columns, [], None, none, function, theta, matrix, inner[:, columns], shift)

    @property
    def entries(self) -> int:
        return self.size * self.matrix.shape[1]

    @cached_property
    def typical(self) -> tuple[Array, float]:
        sizes = self.matrix.column_sizes
        return sizes @ abs(self.inner), float(sizes @ np.abs(self.shift))

    def vector(self, x: Array) -> Array:
        return self.inner @ x[self.columns] + self.shift

    def held(self, rows: Rows, function: OrderedFunction | None = None) -> AffineTerm:
        """The term on some rows in memory; with its own weights, that can only lower it."""
        function = function or self.ranks.restricted(len(rows.matrix), rows.probabilities)
        factors, offset = [Factor(rows.matrix, self.inner)], rows.matrix @ self.shift
        return AffineTerm(self.columns, factors, None, offset, function, self.theta)

    def rows(self, positions: Indices) -> Array:
        """Like ones, from the sample."""
        sample = self.matrix.sample.matrix
        return sample[positions * len(sample) // self.size] @ self.inner

    def sampled(self, size: int) -> AffineTerm:
        rows, p = self.matrix.sample
        p = p / p.sum() if p is not None and p.any() else None
        return self.held(Rows(rows, None), self.function)._sampled(max(min(size, len(rows)), 1), p)

    def near_tail(self, x: Array, room: int, record: list[Any]) -> AffineTerm:
        return self.held(self.matrix.near_tail(self.vector(x), self.function, room, record))

    def view(self, x: Array, owner: int, room: int) -> tuple[float, Cut, View]:
        value, gradient, sample, ranking, share = self.matrix.survey(self.vector(x), self.function)
        entries = np.append(gradient @ self.inner, -1.0)
        cut = Cut(owner, self._cut_columns, entries, -float(gradient @ self.shift))
        weights = SortedSum(ranking.weights[::-1], absolute=False)
        return value, cut, View(self.held(Rows(sample, None), weights), ranking, share)

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        return self.view(x, owner, 0)[:2]

    def cut_terms(self, x: Array) -> Array:
        return self.sizes[0]

    def scaled(self, scale: Array) -> "StreamedTerm":
        unit = scale[self.theta]
        inner = scaled_columns(self.inner, scale[self.columns] / unit)
        return replace(self, inner=inner, shift=self.shift / unit)

    def homogeneous(self) -> "StreamedTerm":
        return replace(self, shift=0 * self.shift)
