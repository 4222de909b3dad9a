"""The affine map ``z = F x[columns] + f``, as an operator.

    F = sum(factor.matrix @ factor.inner for factor in factors) + sparse

Each ``factor.matrix`` is a large dense matrix of the user's, such as a table of scenarios. ``F`` is
never multiplied out, so that matrix is neither copied nor sent through CVXPY's compiler.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices
from ...atoms._product import combined_rows

# Rows that are read to estimate a column's size. Scale factors need only its order of magnitude.
_SAMPLE_ROWS = 2000
# Rows of that sample from which the median is taken. They are fewer, since they must be sorted.
_MEDIAN_ROWS = 64
# Entries count for at most this many medians, so that one outlier cannot set a column's scale.
_OUTLIER = 100
# Entries of the user's matrix that are copied at a time (32 MB): memory against NumPy's overhead.
_GATHER_ENTRIES = 1 << 22
# A sparse matrix with at most this many cells is kept dense too, as SciPy's overhead would be
# most of the time of a product.
_SMALL_CELLS = 10_000


def _evenly_spaced_rows(matrix: Array, most: int) -> Array:
    stride = (len(matrix) + most - 1) // most
    return matrix[::stride]


def typical_sizes(matrix: Array) -> Array:
    """The mean absolute entry of each column, from a sample in which outliers are capped."""
    sample = np.abs(_evenly_spaced_rows(matrix, _SAMPLE_ROWS))
    ordered = np.sort(_evenly_spaced_rows(sample, _MEDIAN_ROWS), axis=0)
    # The median of each column's non-zeros, which the sort has put last.
    nonzeros = np.count_nonzero(ordered, axis=0)
    middle = len(ordered) - 1 - nonzeros // 2
    medians = ordered[middle, np.arange(ordered.shape[1])]
    caps = np.where(nonzeros > 0, _OUTLIER * medians, np.inf)
    return np.minimum(sample, caps).mean(axis=0)


@dataclass(eq=False)
class Factor:
    """``matrix @ inner``: the user's own matrix, never copied, after a small sparse map."""

    matrix: Array
    inner: sp.csr_array

    @cached_property
    def _quick(self) -> Any:
        """``inner``, in whichever format multiplies faster."""
        if np.prod(self.inner.shape) <= _SMALL_CELLS:
            return self.inner.toarray()
        return self.inner

    @cached_property
    def outer(self) -> Any:
        """The transpose of ``inner``."""
        return self._quick.T

    def apply(self, x: Array) -> Array:
        """``matrix @ inner @ x``."""
        return self.matrix @ (self._quick @ x)

    def rows(self, positions: Indices) -> Array:
        """``matrix[positions] @ inner``."""
        return self.matrix[positions] @ self._quick

    def column_sizes(self) -> Array:
        """The typical size of an entry in each column of the product."""
        return abs(self.outer) @ typical_sizes(self.matrix)

    def magnitudes(self, positions: Indices, entries: Array) -> Array:
        """``entries @ abs(matrix[positions]) @ abs(inner)``."""
        width = self.matrix.shape[1]
        step = max(_GATHER_ENTRIES // width, 1)
        total = np.zeros(width)
        for start in range(0, positions.size, step):
            chunk = slice(start, start + step)
            total += entries[chunk] @ np.abs(self.matrix[positions[chunk]])
        return abs(self.outer) @ total

    def combine_rows(self, positions: Indices, entries: Array) -> Array:
        """``entries @ matrix[positions] @ inner``."""
        return self.outer @ combined_rows(self.matrix, positions, entries)


def scaled_columns(matrix: sp.csr_array, scale: Array) -> sp.csr_array:
    """``matrix @ diag(scale)``. It shares its index arrays with ``matrix``."""
    entries = matrix.data * scale[matrix.indices]
    return sp.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def _sum_of(parts: list[Any]) -> Any:
    """Unlike ``sum``, it does not copy the first part by adding it to zero."""
    return sum(parts[1:], parts[0])


@dataclass(eq=False)
class Affine:
    """``F x[columns] + offset``, where ``F`` is the sum of ``factors`` and ``sparse``."""

    columns: Indices  # the variables that it depends on; F has only these
    factors: list[Factor]
    sparse: sp.csr_array | None
    offset: Array

    @property
    def size(self) -> int:
        """The number of rows of ``F``."""
        return self.offset.size

    @property
    def entries(self) -> int:
        """How many numbers a product with ``F`` reads."""
        dense = sum(factor.matrix.shape[1] for factor in self.factors) * self.size
        return dense + (0 if self.sparse is None else self.sparse.nnz)

    @cached_property
    def selects(self) -> bool:
        """Whether ``F`` is a scaled permutation, as in a norm of ``x - c``."""
        sparse = self.sparse
        if sparse is None or self.factors:
            return False
        if not sparse.nnz == self.size == self.columns.size:
            return False
        has_one_in_each_row = np.all(np.diff(sparse.indptr) == 1)
        return bool(has_one_in_each_row and np.unique(sparse.indices).size == sparse.nnz)

    @cached_property
    def _sparse_transposed(self) -> sp.csr_array | None:
        return None if self.sparse is None else self.sparse.T.tocsr()

    @cached_property
    def _sparse_sizes(self) -> sp.csr_array | None:
        """``abs(sparse.T)``, which needs no copy if no entry is negative."""
        transposed = self._sparse_transposed
        if transposed is None or transposed.data.min(initial=0) >= 0:
            return transposed
        return abs(transposed)

    @cached_property
    def typical(self) -> tuple[Array, float]:
        """The typical size of an entry in each column of ``F``, and of one of the offset."""
        total = np.zeros(self.columns.size)
        for factor in self.factors:
            total += factor.column_sizes()
        if self.sparse is not None:
            column_sums = np.bincount(self.sparse.indices, np.abs(self.sparse.data), total.size)
            total += column_sums / self.size
        offset_size = float(typical_sizes(self.offset[:, None])[0])
        return total, offset_size

    def argument(self, x: Array) -> Array:
        """``F x[columns] + offset``."""
        used = x[self.columns]
        z = self.offset
        for factor in self.factors:
            z = z + factor.apply(used)
        if self.sparse is not None:
            z = z + self.sparse @ used
        return z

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
        if self.sparse is not None:
            parts.append(self.sparse[positions].toarray())
        return _sum_of(parts)

    def some_columns(self, places: Indices) -> Array:
        """``F[:, places]``, as a dense copy."""
        parts = []
        if self.sparse is not None:
            parts.append(self.sparse[:, places].toarray())
        for factor in self.factors:
            inner = factor.inner[:, places]
            used = np.flatnonzero(np.diff(inner.indptr))
            parts.append(factor.matrix[:, used] @ inner[used].toarray())
        return _sum_of(parts)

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
        filled = np.flatnonzero(np.diff(combinations.indptr))
        weights = combinations[filled]
        parts = []
        if self.sparse is not None:
            parts.append(weights @ self.sparse)
        for factor in self.factors:
            # SciPy would copy a matrix that is stored by columns, so the rows are taken first.
            rows = np.unique(weights.indices)
            product = sp.csr_array(weights[:, rows] @ factor.matrix[rows])
            parts.append(product @ factor.inner)
        total = _sum_of(parts)

        # Put the empty rows back, and number the columns as the model does.
        lengths = np.zeros(combinations.shape[0], dtype=np.intp)
        lengths[filled] = np.diff(total.indptr)
        ends = np.append(0, np.cumsum(lengths))
        matrix = sp.csr_array((total.data, self.columns[total.indices], ends), (lengths.size, n))
        return matrix, combinations @ self.offset

    def in_units(self, scale: Array, unit: float = 1.0) -> Self:
        """The same map of ``x / scale``, with its values divided by ``unit``."""
        column_scale = scale[self.columns] / unit
        return replace(
            self,
            factors=[Factor(f.matrix, scaled_columns(f.inner, column_scale)) for f in self.factors],
            sparse=None if self.sparse is None else scaled_columns(self.sparse, column_scale),
            offset=self.offset / unit,
        )

    def on_rows(self, rows: Indices) -> Self:
        """The map to just these entries. It copies their rows of the user's matrices."""
        return replace(
            self,
            factors=[Factor(f.matrix[rows], f.inner) for f in self.factors],
            sparse=None if self.sparse is None else self.sparse[rows],
            offset=self.offset[rows],
        )
