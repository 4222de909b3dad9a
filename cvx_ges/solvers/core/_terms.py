"""One atom as the engines see it: ``function(F x + f) <= x[theta]``, with ``F`` an operator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices
from ...atoms._product import Streamed
from ...numeric._functions import OrderedFunction

_SAMPLE_ROWS = 2000
_MEDIAN_ROWS = 64
_OUTLIER = 100  # times the median
_GATHER_ENTRIES = 1 << 22


class Cut(NamedTuple):
    """``entries @ x[columns] <= limit``, from the term numbered ``owner``."""

    owner: int
    columns: Indices
    entries: Array
    limit: float
    sizes: Array | None = None  # what each entry is the sum of, if that is known to cancel


def cut_rows(cuts: Sequence[Cut], n: int) -> sp.csr_array:
    if not cuts:
        return sp.csr_array((0, n))
    ends = np.cumsum([0] + [cut.columns.size for cut in cuts])
    entries = np.concatenate([cut.entries for cut in cuts])
    return sp.csr_array((entries, np.concatenate([c.columns for c in cuts]), ends), (len(cuts), n))


def combined(cuts: Sequence[Cut], weights: Array, n: int) -> tuple[Array, Array]:
    """The weighted sum of the cuts' entries, and the size of its terms."""
    total, terms = np.zeros(n), np.zeros(n)
    for cut, weight in zip(cuts, weights, strict=True):
        total[cut.columns] += weight * cut.entries
        terms[cut.columns] += weight * (np.abs(cut.entries) if cut.sizes is None else cut.sizes)
    return total, terms


def typical_sizes(matrix: Array) -> Array:
    """The mean absolute entry of each column, from a sample, with outliers cut down."""
    sample = np.abs(matrix[:: -(-len(matrix) // _SAMPLE_ROWS)])
    few = np.sort(sample[:: -(-len(sample) // _MEDIAN_ROWS)], axis=0)
    counts = np.count_nonzero(few, axis=0)
    medians = few[len(few) - 1 - counts // 2, np.arange(few.shape[1])]  # of those that are not 0
    return np.minimum(sample, np.where(counts > 0, _OUTLIER * medians, np.inf)).mean(axis=0)


@dataclass(eq=False)
class Factor:
    """``matrix @ inner``: the user's own matrix, never copied, after a small sparse map."""

    matrix: Array | Streamed
    inner: sp.csr_array

    @cached_property
    def _quick(self) -> Any:
        """Small sparse products are all overhead."""
        return self.inner.toarray() if np.prod(self.inner.shape) <= 10_000 else self.inner

    @cached_property
    def outer(self) -> Any:
        return self._quick.T

    def apply(self, x: Array) -> Array:
        return self.matrix @ (self._quick @ x)

    def column_sizes(self) -> Array:
        if isinstance(self.matrix, Streamed):
            return abs(self.outer) @ self.matrix.column_sizes
        return abs(self.outer) @ typical_sizes(self.matrix)

    def magnitudes(self, positions: Indices, entries: Array) -> Array:
        """``combine_rows`` of absolute values. A streamed matrix's rows count as typical ones."""
        if isinstance(self.matrix, Streamed):
            return entries.sum() * self.column_sizes()
        step, total = (
            max(_GATHER_ENTRIES // self.matrix.shape[1], 1),
            np.zeros(self.matrix.shape[1]),
        )
        for i in range(0, positions.size, step):
            total += entries[i : i + step] @ np.abs(self.matrix[positions[i : i + step]])
        return abs(self.outer) @ total

    def combine_rows(self, positions: Indices, entries: Array) -> Array:
        rows, columns = self.matrix.shape
        if isinstance(self.matrix, Streamed):
            return self.outer @ self.matrix.combine_rows(positions, entries)
        if 4 * positions.size < rows and positions.size * columns < _GATHER_ENTRIES:
            return self.outer @ (entries @ self.matrix[positions])
        y = np.zeros(rows)
        y[positions] = entries
        return self.outer @ (y @ self.matrix)


@dataclass(eq=False)
class Term:
    function: OrderedFunction
    theta: int
    columns: Indices  # the variables that the argument depends on; F has only these
    factors: list[Factor]
    sparse: sp.csr_array | None
    offset: Array

    @property
    def size(self) -> int:
        return self.offset.size

    @property
    def streamed(self) -> bool:
        return any(isinstance(factor.matrix, Streamed) for factor in self.factors)

    @cached_property
    def _sparse_transposed(self) -> sp.csr_array | None:
        return None if self.sparse is None else self.sparse.T.tocsr()

    @cached_property
    def _cut_columns(self) -> Indices:
        return np.append(self.columns, self.theta)

    @cached_property
    def sizes(self) -> tuple[Array, float]:
        """Roughly what a unit of each variable, and the offset, add to the function's value."""
        total = np.zeros(self.columns.size)
        for factor in self.factors:
            total += factor.column_sizes()
        if self.sparse is not None:
            total += abs(self.sparse).sum(axis=0) / self.size
        gain = float(np.abs(self.function.subgradient(np.ones(self.size))[1]).sum())
        return gain * total, gain * float(typical_sizes(self.offset[:, None])[0])

    def argument(self, x: Array) -> Array:
        used, z = x[self.columns], self.offset
        for factor in self.factors:
            z = z + factor.apply(used)
        return z if self.sparse is None else z + self.sparse @ used

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        """The value at ``x``, and the cut that is tight there."""
        z = self.argument(x)
        positions, y = self.function.subgradient(z)
        return float(y @ z[positions]), self._cut(positions, y, owner)

    def cut_from(self, y: Array, owner: int) -> Cut:
        """The cut of an approximate subgradient, which is first made an exact one."""
        y = self.function.admissible(y)
        positions = np.flatnonzero(y)
        sizes = np.append(self.magnitudes(positions, y[positions]), 1.0)
        return self._cut(positions, y[positions], owner)._replace(sizes=sizes)

    def _cut(self, positions: Indices, y: Array, owner: int) -> Cut:
        entries = np.zeros(self.columns.size + 1)
        entries[-1] = -1.0
        for factor in self.factors:
            entries[:-1] += factor.combine_rows(positions, y)
        if self._sparse_transposed is not None:
            full = np.zeros(self.size)
            full[positions] = y
            entries[:-1] += self._sparse_transposed @ full
        return Cut(owner, self._cut_columns, entries, -float(y @ self.offset[positions]))

    def magnitudes(self, positions: Indices, y: Array) -> Array:
        """``abs(y) @ abs(F)``: the size of what each entry of a cut is the sum of."""
        total = np.zeros(self.columns.size)
        for factor in self.factors:
            total += factor.magnitudes(positions, np.abs(y))
        return total if self.sparse is None else total + np.abs(y) @ abs(self.sparse[positions])

    def scaled(self, scale: Array) -> "Term":
        """The same term in the variables ``x / scale``."""
        D = sp.diags_array(scale[self.columns] / scale[self.theta])
        return replace(
            self,
            factors=[Factor(factor.matrix, factor.inner @ D) for factor in self.factors],
            sparse=None if self.sparse is None else self.sparse @ D,
            offset=self.offset / scale[self.theta],
        )

    def on_rows(self, rows: Indices, function: OrderedFunction) -> "Term":
        """``function`` of some entries of the argument. Copies those rows; not for streamed."""
        return replace(
            self,
            function=function,
            factors=[Factor(f.matrix[rows], f.inner) for f in self.factors],  # type: ignore[index]
            sparse=None if self.sparse is None else self.sparse[rows],
            offset=self.offset[rows],
        )
