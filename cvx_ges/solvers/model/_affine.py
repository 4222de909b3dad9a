"""``F x + f`` as an operator, so that a user's large matrix is never copied or compiled."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices
from ...atoms._product import combined_rows

_SAMPLE_ROWS = 2000
_MEDIAN_ROWS = 64
_OUTLIER = 100  # times the median
_GATHER_ENTRIES = 1 << 22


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

    matrix: Array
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

    def rows(self, positions: Indices) -> Array:
        return self.matrix[positions] @ self._quick

    def column_sizes(self) -> Array:
        return abs(self.outer) @ typical_sizes(self.matrix)

    def magnitudes(self, positions: Indices, entries: Array) -> Array:
        """``combine_rows`` of absolute values."""
        step, total = (
            max(_GATHER_ENTRIES // self.matrix.shape[1], 1),
            np.zeros(self.matrix.shape[1]),
        )
        for i in range(0, positions.size, step):
            total += entries[i : i + step] @ np.abs(self.matrix[positions[i : i + step]])
        return abs(self.outer) @ total

    def combine_rows(self, positions: Indices, entries: Array) -> Array:
        return self.outer @ combined_rows(self.matrix, positions, entries)


def scaled_columns(matrix: sp.csr_array, scale: Array) -> sp.csr_array:
    entries = matrix.data * scale[matrix.indices]
    return sp.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


@dataclass(eq=False)
class Affine:
    columns: Indices  # the variables that it depends on; F has only these
    factors: list[Factor]
    sparse: sp.csr_array | None
    offset: Array

    @property
    def size(self) -> int:
        return self.offset.size

    @property
    def entries(self) -> int:
        """How many numbers a product with ``F`` reads."""
        dense = sum(factor.matrix.shape[1] for factor in self.factors) * self.size
        return dense + (0 if self.sparse is None else self.sparse.nnz)

    @cached_property
    def selects(self) -> bool:
        """Whether each entry follows a variable of its own, as in a norm of ``x - c``."""
        own = self.sparse
        if own is None or self.factors or not own.nnz == self.size == self.columns.size:
            return False
        return bool(np.all(np.diff(own.indptr) == 1) and np.unique(own.indices).size == own.nnz)

    @cached_property
    def _sparse_transposed(self) -> sp.csr_array | None:
        return None if self.sparse is None else self.sparse.T.tocsr()

    @cached_property
    def _sparse_sizes(self) -> sp.csr_array | None:
        own = self._sparse_transposed
        return own if own is None or own.data.min(initial=0) >= 0 else abs(own)

    @cached_property
    def typical(self) -> tuple[Array, float]:
        """The usual size of each column's entries, and of the offset's."""
        total = np.zeros(self.columns.size)
        for factor in self.factors:
            total += factor.column_sizes()
        if self.sparse is not None:
            total += (
                np.bincount(self.sparse.indices, np.abs(self.sparse.data), total.size) / self.size
            )
        return total, float(typical_sizes(self.offset[:, None])[0])

    def argument(self, x: Array) -> Array:
        used, z = x[self.columns], self.offset
        for factor in self.factors:
            z = z + factor.apply(used)
        return z if self.sparse is None else z + self.sparse @ used

    def combine_rows(self, positions: Indices, y: Array) -> Array:
        """``y @ F[positions]``."""
        total = np.zeros(self.columns.size)
        for factor in self.factors:
            total += factor.combine_rows(positions, y)
        if self._sparse_transposed is not None:
            full = np.zeros(self.size)
            full[positions] = y
            total += self._sparse_transposed @ full
        return total

    def rows(self, positions: Indices) -> Array:
        """``F[positions]``, as a dense copy."""
        parts = [factor.rows(positions) for factor in self.factors]
        parts += [] if self.sparse is None else [self.sparse[positions].toarray()]
        return sum(parts[1:], parts[0])

    def some_columns(self, places: Indices) -> Array:
        """``F[:, places]``, as a dense copy."""
        parts = [] if self.sparse is None else [self.sparse[:, places].toarray()]
        for factor in self.factors:
            inner = factor.inner[:, places]
            used = np.flatnonzero(np.diff(inner.indptr))
            parts.append(factor.matrix[:, used] @ inner[used].toarray())
        return sum(parts[1:], parts[0])

    def magnitudes(self, positions: Indices, y: Array) -> Array:
        """``abs(y) @ abs(F[positions])``: the size of what ``combine_rows`` adds up."""
        total = np.zeros(self.columns.size)
        for factor in self.factors:
            total += factor.magnitudes(positions, np.abs(y))
        if self._sparse_sizes is not None:
            total += self._sparse_sizes @ np.bincount(positions, np.abs(y), self.size)
        return total

    def as_rows(self, combinations: sp.csr_array, n: int) -> tuple[sp.csr_array, Array]:
        """``combinations @ (F x + f)`` as a matrix for all ``n`` variables, and a constant."""
        used = np.flatnonzero(np.diff(combinations.indptr))
        some = combinations[used]
        parts = [] if self.sparse is None else [some @ self.sparse]
        for factor in self.factors:
            # SciPy would copy a matrix that is stored by columns, so the rows are taken first.
            rows = np.unique(some.indices)
            parts.append(sp.csr_array(some[:, rows] @ factor.matrix[rows]) @ factor.inner)
        total = sum(parts[1:], parts[0])
        lengths = np.zeros(combinations.shape[0], dtype=np.intp)
        lengths[used] = np.diff(total.indptr)
        matrix = total.data, self.columns[total.indices], np.append(0, np.cumsum(lengths))
        return sp.csr_array(matrix, (lengths.size, n)), combinations @ self.offset

    def in_units(self, scale: Array, unit: float = 1.0) -> Self:
        """The same map of ``x / scale``, with its values divided by ``unit``."""
        own = scale[self.columns] / unit
        return replace(
            self,
            factors=[Factor(f.matrix, scaled_columns(f.inner, own)) for f in self.factors],
            sparse=None if self.sparse is None else scaled_columns(self.sparse, own),
            offset=self.offset / unit,
        )

    def on_rows(self, rows: Indices) -> Self:
        """Copies those rows."""
        return replace(
            self,
            factors=[Factor(f.matrix[rows], f.inner) for f in self.factors],
            sparse=None if self.sparse is None else self.sparse[rows],
            offset=self.offset[rows],
        )
