"""Independent linear programs, the *blocks*, stored as one that is block diagonal.

For a right side ``r``, each block is

    minimise    cost @ y
    subject to  matrix @ y <= r,  with equality in the rows that ``is_equal`` marks
                lower <= y <= upper

Duals ``z`` belong to the Lagrangian ``cost @ y + z @ (matrix @ y - r)``, so those of inequalities
are not negative. A Farkas ray ``z`` has the same signs, and ``z @ (matrix @ y - r) > 0`` for every
``y`` within the bounds.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices, Mask

# The primal feasibility tolerance. It cannot be tighter, since the master problem meets a
# feasibility cut only about this well, and would be sent the same cut again and again.
FORGIVEN = 1e-9
# A sum that is smaller than this share of its terms is what rounding has left of a zero.
CANCELLED = 1e-12


class Blocks(NamedTuple):
    """The data of the blocks, without their right sides."""

    matrix: sp.csr_array
    is_equal: Mask
    cost: Array
    lower: Array
    upper: Array
    row_ends: Indices  # block k has the rows from row_ends[k] up to row_ends[k + 1]
    column_ends: Indices  # likewise

    @property
    def size(self) -> int:
        """The number of blocks."""
        return self.row_ends.size - 1

    def spans(self, first: int, end: int) -> tuple[slice, slice]:
        """The rows and the columns of the blocks from ``first`` up to ``end``."""
        rows = slice(self.row_ends[first], self.row_ends[end])
        columns = slice(self.column_ends[first], self.column_ends[end])
        return rows, columns

    def between(self, first: int, end: int) -> "Blocks":
        """The blocks from ``first`` up to ``end``."""
        rows, columns = self.spans(first, end)
        # These rows have no entries in other columns, so SciPy's search of them is not needed.
        ends = self.matrix.indptr[rows.start : rows.stop + 1]
        nonzeros = slice(ends[0], ends[-1])
        indices = self.matrix.indices[nonzeros] - columns.start
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        return Blocks(
            matrix=sp.csr_array((self.matrix.data[nonzeros], indices, ends - ends[0]), shape),
            is_equal=self.is_equal[rows],
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            row_ends=self.row_ends[first : end + 1] - rows.start,
            column_ends=self.column_ends[first : end + 1] - columns.start,
        )

    def some(self, chosen: Mask) -> "Blocks":
        """The blocks that ``chosen`` marks."""
        rows = chosen[owners(self.row_ends)]
        columns = chosen[owners(self.column_ends)]
        return Blocks(
            matrix=self.matrix[rows][:, columns],
            is_equal=self.is_equal[rows],
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            row_ends=ends_of(np.diff(self.row_ends)[chosen]),
            column_ends=ends_of(np.diff(self.column_ends)[chosen]),
        )


def ends_of(lengths: Indices) -> Indices:
    """The boundaries of consecutive runs of these lengths, beginning with 0."""
    return np.append(0, lengths.cumsum())


def owners(ends: Indices) -> Indices:
    """For runs with these boundaries, the run that each item is in: say, the block of each row."""
    return np.repeat(np.arange(ends.size - 1), np.diff(ends))


class Solved(NamedTuple):
    """The optimal solutions and duals of some blocks.

    If a block is infeasible, ``y`` is None, and ``duals`` holds a Farkas ray for one or more such
    blocks and zeros elsewhere.
    """

    y: Array | None
    duals: Array
    basis: Any  # the warm start for the next solve
    work: float


class Piece(Protocol):
    """Some of the blocks, with a method that solves them."""

    def solve(self, sides: Array, basis: Any, deadline: float) -> Solved:
        """Solve for these right sides, from the ``basis`` of an earlier solve or from None.

        A piece keeps nothing between calls, so the answer is the same wherever it runs.
        """
