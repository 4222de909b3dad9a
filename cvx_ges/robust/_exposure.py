"""How some rows depend on uncertain data: row ``i`` holds ``y_i(x) @ (d - nominal)``.

Each ``y_i`` is sparse, and each of its entries is linear in a few *factors*: the vectors that the
model multiplies the data by, such as its variables or the slopes of a rule.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._checks import Array, Indices, Mask
from .._errors import InputError


def spread(matrix: sp.csr_array, rows: Indices) -> tuple[Indices, Indices, Array]:
    """The non-zeros of these rows, one after the other: which of them, the column and the value."""
    picked = matrix[rows]
    return np.repeat(np.arange(rows.size), np.diff(picked.indptr)), picked.indices, picked.data


def solved_value(expression: cp.Expression) -> Array:
    value = expression.value
    if value is None:
        raise InputError("a variable or a Parameter has no value yet; solve the problem first")
    return np.ravel(value.toarray() if sp.issparse(value) else value, order="F")


@dataclass(frozen=True)
class Exposure:
    """``y[rows[k], entries[k]] = matrix[k] @ factors``, sorted by row and then by entry."""

    shape: tuple[int, int]  # of y
    rows: Indices
    entries: Indices
    matrix: sp.csr_array
    factors: Sequence[cp.Expression]  # vectors, which stand end to end

    @classmethod
    def summed(
        cls,
        shape: tuple[int, int],
        terms: tuple[Indices, Indices, Indices, Array],
        factors: Sequence[cp.Expression],
    ) -> "Exposure":
        """From terms that each have a row, an entry, a place among the factors and a value."""
        rows, entries, places, values = terms
        cells, cell = np.unique(rows.astype(np.int64) * shape[1] + entries, return_inverse=True)
        width = sum(factor.size for factor in factors)
        matrix = sp.csr_array((values, (cell, places)), (cells.size, width))
        matrix.eliminate_zeros()
        whole = cls(shape, *np.divmod(cells, shape[1]), matrix, factors)
        return whole.part(np.diff(matrix.indptr) > 0)

    @property
    def terms(self) -> tuple[Indices, Indices, Indices, Array]:
        cell, places, values = spread(self.matrix, np.arange(self.rows.size))
        return self.rows[cell], self.entries[cell], places, values

    @cached_property
    def lengths(self) -> Indices:
        return np.bincount(self.rows, minlength=self.shape[0])

    def part(self, kept: Mask) -> "Exposure":
        return replace(
            self, rows=self.rows[kept], entries=self.entries[kept], matrix=self.matrix[kept]
        )

    def __neg__(self) -> "Exposure":
        return replace(self, matrix=-self.matrix)

    def times(self, right: sp.csr_array) -> "Exposure":
        """``y @ right``."""
        rows, entries, places, values = self.terms
        term, columns, weights = spread(right, entries)
        terms = rows[term], columns, places[term], values[term] * weights
        return Exposure.summed((self.shape[0], right.shape[1]), terms, self.factors)

    def less(self, multipliers: cp.Variable, right: sp.csr_array) -> "Exposure":
        """``y - multipliers @ right``, for a matrix of variables with a row for each of ours."""
        count = self.shape[0]
        own = right.tocoo()
        rows = np.repeat(np.arange(count), own.nnz)
        places = self.matrix.shape[1] + rows + count * np.tile(own.row, count)
        added = rows, np.tile(own.col, count), places, -np.tile(own.data, count)
        terms: Any = tuple(map(np.concatenate, zip(self.terms, added, strict=True)))
        factors = [*self.factors, cp.vec(multipliers, order="F")]
        return Exposure.summed(self.shape, terms, factors)

    def distinct(self, up_to_sign: bool) -> tuple["Exposure", sp.csr_array]:
        """Each row that is not zero once, and the matrix that copies their values to all the rows.

        A lower and an upper limit on one quantity then share their protection.
        """
        matrix = self.matrix
        ends = np.append(0, np.cumsum(self.lengths))
        numbers: dict[tuple[bytes, ...], int] = {}
        rows = np.flatnonzero(self.lengths)
        owners = []
        for first, last in zip(ends[rows], ends[rows + 1], strict=True):
            starts = matrix.indptr[first : last + 1]
            values = matrix.data[starts[0] : starts[-1]]
            if up_to_sign and values[0] < 0:
                values = -values
            parts = (
                self.entries[first:last],
                starts - starts[0],
                matrix.indices[starts[0] : starts[-1]],
                values,
            )
            owners.append(numbers.setdefault(tuple(part.tobytes() for part in parts), len(numbers)))
        firsts = rows[np.unique(owners, return_index=True)[1]]
        kept = self.part(np.isin(self.rows, firsts))
        shape = firsts.size, self.shape[1]
        copies = sp.csr_array((np.ones(rows.size), (rows, owners)), (self.shape[0], firsts.size))
        return replace(kept, shape=shape, rows=np.searchsorted(firsts, kept.rows)), copies

    @cached_property
    def _ends(self) -> Indices:
        return np.cumsum([0, *(factor.size for factor in self.factors)])

    def _product(self, matrix: sp.csr_array, factors: Sequence[cp.Expression]) -> cp.Expression:
        """With only the factors that it uses, since CVXPY's rules take no notice of zeros."""
        used = np.unique(np.searchsorted(self._ends, matrix.indices, side="right") - 1)
        if not used.size:
            return cp.Constant(np.zeros(matrix.shape[0]))
        columns = np.concatenate([np.arange(*self._ends[j : j + 2]) for j in used.tolist()])
        stacked = cp.hstack([factors[j] for j in used]) if used.size > 1 else factors[used[0]]
        return matrix[:, columns] @ stacked

    def picked(self, picks: sp.csr_array | None = None) -> cp.Expression:
        """``picks`` times the non-zeros of ``y``; by default, they themselves."""
        return self._product(self.matrix if picks is None else picks @ self.matrix, self.factors)

    @cached_property
    def _sizes(self) -> list[cp.Expression]:
        return [factor if factor.is_nonneg() else cp.abs(factor) for factor in self.factors]

    def picked_sizes(self, picks: sp.csr_array) -> cp.Expression:
        """The same of ``abs(y)``, if the rows are ``simple``."""
        return self._product(picks @ abs(self.matrix), self._sizes)

    def simple(self) -> Mask:
        """The rows whose sizes come cheaply: each entry is a multiple of one entry of a factor,
        which has a known sign or whose absolute value serves several rows."""
        matrix = self.matrix
        is_nonneg = np.repeat([f.is_nonneg() for f in self.factors], np.diff(self._ends))
        is_single = np.diff(matrix.indptr) == 1
        places = matrix.indices[matrix.indptr[:-1]]
        is_shared = np.bincount(places[is_single], minlength=matrix.shape[1]) > 1
        is_cheap = is_single & (is_nonneg | is_shared)[places]
        return np.bincount(self.rows[~is_cheap], minlength=self.shape[0]) == 0

    def value(self) -> sp.csr_array:
        """``y`` at the present values of the variables."""
        values = np.zeros(self.matrix.shape[1])
        is_used = np.bincount(self.matrix.indices, minlength=values.size) > 0
        for factor, (start, end) in zip(self.factors, pairwise(self._ends), strict=True):
            if is_used[start:end].any():
                values[start:end] = solved_value(factor)
        return sp.csr_array((self.matrix @ values, (self.rows, self.entries)), self.shape)
