"""Independent linear programs, stored as one that is block diagonal."""

from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices, Mask

# A block that misses a row by less counts as feasible: a master cannot get nearer to a cut.
FORGIVEN = 1e-9
CANCELLED = 1e-12  # of a sum's terms: what rounding can leave of zero


class Blocks(NamedTuple):
    """Minimise ``cost @ y`` within the bounds, with ``matrix @ y`` at most, or equal to, a side."""

    matrix: sp.csr_array
    is_equal: Mask
    cost: Array
    lower: Array
    upper: Array
    row_ends: Indices  # from 0, so with one more entry than there are blocks
    column_ends: Indices

    @property
    def size(self) -> int:
        return self.row_ends.size - 1

    def spans(self, first: int, end: int) -> tuple[slice, slice]:
        """The rows and the columns of these blocks."""
        rows, columns = (slice(*ends[[first, end]]) for ends in (self.row_ends, self.column_ends))
        return rows, columns

    def between(self, first: int, end: int) -> "Blocks":
        (rows, columns), whole = self.spans(first, end), self.matrix
        ends = whole.indptr[rows.start : rows.stop + 1]
        entries = slice(ends[0], ends[-1])
        matrix = sp.csr_array(
            (whole.data[entries], whole.indices[entries] - columns.start, ends - ends[0]),
            (rows.stop - rows.start, columns.stop - columns.start),
        )
        data = self.is_equal[rows], self.cost[columns], self.lower[columns], self.upper[columns]
        row_ends, column_ends = (own[first : end + 1] - own[first] for own in self[-2:])
        return Blocks(matrix, *data, row_ends, column_ends)

    def some(self, chosen: Mask) -> "Blocks":
        rows, columns = (chosen[owners(ends)] for ends in (self.row_ends, self.column_ends))
        data = self.is_equal[rows], self.cost[columns], self.lower[columns], self.upper[columns]
        row_ends, column_ends = (np.append(0, np.diff(own)[chosen].cumsum()) for own in self[-2:])
        return Blocks(self.matrix[rows][:, columns], *data, row_ends, column_ends)


def owners(ends: Indices) -> Indices:
    """The block of each row, or of each column."""
    return np.repeat(np.arange(ends.size - 1), np.diff(ends))


class Solved(NamedTuple):
    """If a block is infeasible, ``duals`` holds a ray for one or more such, and zeros elsewhere."""

    y: Array | None  # None in that case
    duals: Array
    basis: Any  # for the next solve
    work: float


class Piece(Protocol):
    """Some of the blocks, with a method for them."""

    def solve(self, sides: Array, basis: Any, deadline: float) -> Solved:
        """It keeps nothing between calls, so the answer is the same wherever it runs."""
