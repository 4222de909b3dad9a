"""Solving all the blocks for new right sides, each from the basis of its last solve.

The blocks are divided into *pieces*: runs of small blocks of one shape for the vectorised simplex
method, and groups of the others for HiGHS. The division depends on the data alone, and each basis
is kept here, so the answer is the same for any number of workers.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...._checks import Array
from ...model._work import Budget
from ._on_highs import CALL_WORK, OnHighs, solve_work
from ._program import Blocks, Piece
from ._simplex import ITERATION_WORK, InStep, pivot_work
from ._workers import Workers

# The most numbers in the bases of a vectorised piece: about what the processor's cache holds.
_STEP_ENTRIES = 400_000
# The most numbers in its dense matrices (160 MB), which limits the memory for wide blocks.
_MOST_DENSE_ENTRIES = 20_000_000
# The rows of a piece for HiGHS. More would slow each pivot, and fewer would not repay a call.
_HIGHS_ROWS = 500
# The pivots that a warm solve is expected to take, for each row. It serves only forecasts.
_PIVOTS_PER_ROW = 0.1
# A piece is solved ahead of the others, to lend its basis, only if one of so many next pieces has
# its shape. That solve is an extra one, and is not spread over the workers.
_LOOKAHEAD = 2


class _Range(NamedTuple):
    """The blocks of one piece."""

    first: int
    end: int
    is_in_step: bool  # whether the vectorised simplex method solves it, and not HiGHS


def _in_step_work(count: int, rows: int, columns: int) -> float:
    """The work of a warm solve of ``count`` blocks of this shape, by the vectorised method."""
    pivots = _PIVOTS_PER_ROW * rows
    # Starting and checking count as two pivots. The loop runs until the slowest block is done,
    # which is taken to need three times the mean.
    arithmetic = count * (2 + pivots) * pivot_work(rows, columns)
    overhead = ITERATION_WORK * (2 + 3 * pivots)
    return arithmetic + overhead


def _ranges(blocks: Blocks) -> Iterator[_Range]:
    """The pieces, in order. A run of one shape is vectorised where that is the less work."""
    heights = np.diff(blocks.row_ends)
    widths = np.diff(blocks.column_ends)
    height_changes = np.diff(heights, prepend=-1, append=-1) != 0
    width_changes = np.diff(widths, prepend=-1, append=-1) != 0
    edges = np.flatnonzero(height_changes | width_changes).tolist()
    done = 0
    for first, end in pairwise(edges):
        m = int(heights[first])
        n = int(widths[first])
        count = end - first
        # On HiGHS the run would share its calls with its neighbours.
        on_highs = solve_work(blocks.between(first, end), _PIVOTS_PER_ROW * m * count) - CALL_WORK
        if m > 0 and _in_step_work(count, m, n) < on_highs:
            yield from _on_highs(blocks, done, first)
            yield from _in_step(first, end, m, n)
            done = end
    yield from _on_highs(blocks, done, blocks.size)


def _in_step(first: int, end: int, m: int, n: int) -> Iterator[_Range]:
    """Divide blocks of ``m`` rows and ``n`` columns evenly into pieces that are small enough."""
    basis_entries = m * m + 3 * (m + n)
    matrix_entries = m * (m + n)
    most_blocks = min(_STEP_ENTRIES / basis_entries, _MOST_DENSE_ENTRIES / matrix_entries)
    pieces = int((end - first) // max(most_blocks, 1)) + 1
    edges = np.linspace(first, end, pieces + 1).astype(int).tolist()
    for start, stop in pairwise(edges):
        if start < stop:
            yield _Range(start, stop, is_in_step=True)


def _on_highs(blocks: Blocks, first: int, end: int) -> Iterator[_Range]:
    """Divide blocks into pieces of about ``_HIGHS_ROWS`` rows."""
    while first < end:
        reach = np.searchsorted(blocks.row_ends, blocks.row_ends[first] + _HIGHS_ROWS)
        stop = min(int(reach), end)
        yield _Range(first, stop, is_in_step=False)
        first = stop


def usual_work(blocks: Blocks) -> float:
    """The forecast work of one warm solve of all the blocks."""
    total = 0.0
    for first, end, is_in_step in _ranges(blocks):
        rows, columns = blocks.spans(first, end)
        height = rows.stop - rows.start
        width = columns.stop - columns.start
        count = end - first
        if is_in_step:
            total += _in_step_work(count, height // count, width // count)
        else:
            total += solve_work(blocks.between(first, end), _PIVOTS_PER_ROW * height)
    return total


def _shape_of(blocks: Blocks) -> tuple[bytes, bytes]:
    """A key that is equal for two pieces if a basis of one fits the other."""
    return np.diff(blocks.row_ends).tobytes(), np.diff(blocks.column_ends).tobytes()


class BlockSolver:
    """Solves the same blocks again and again. ``close`` releases its workers."""

    def __init__(self, blocks: Blocks, n_jobs: int | None = 1) -> None:
        self._pieces: list[Piece] = []
        self._rows: list[slice] = []  # of each piece
        self._shapes: list[tuple[bytes, bytes] | None] = []  # None for a vectorised piece
        for first, end, is_in_step in _ranges(blocks):
            part = blocks.between(first, end)
            rows, _ = blocks.spans(first, end)
            self._pieces.append(InStep(part) if is_in_step else OnHighs(part))
            self._rows.append(rows)
            self._shapes.append(None if is_in_step else _shape_of(part))
        self._bases: list[Any] = [None] * len(self._pieces)
        self._workers = Workers(self._pieces, n_jobs)

    def close(self) -> None:
        self._workers.close()

    def _lend_bases(self, sides: Array, budget: Budget) -> None:
        """Give each piece for HiGHS that has no basis the optimal one of a piece of its shape.

        That saves most of the pivots of a cold start.
        """
        basis_by_shape: dict[tuple[bytes, bytes], Any] = {}
        for k, shape in enumerate(self._shapes):
            if shape is None or self._bases[k] is not None:
                continue
            has_borrower = shape in self._shapes[k + 1 : k + 1 + _LOOKAHEAD]
            if shape not in basis_by_shape and has_borrower:
                solved = self._pieces[k].solve(sides[self._rows[k]], None, budget.deadline)
                basis_by_shape[shape] = solved.basis
                budget.spend(solved.work)
            self._bases[k] = basis_by_shape.get(shape)

    def solve(self, sides: Array, budget: Budget) -> tuple[Array | None, Array]:
        """The solutions and the duals; or None, and Farkas rays for some infeasible blocks."""
        self._lend_bases(sides, budget)
        tasks = [(sides[rows], basis) for rows, basis in zip(self._rows, self._bases, strict=True)]
        results = self._workers.solve(tasks, budget)
        self._bases = [result.basis for result in results]
        budget.spend(sum(result.work for result in results))
        solutions = [result.y for result in results if result.y is not None]
        if len(solutions) == len(results):
            return np.concatenate(solutions), np.concatenate([result.duals for result in results])
        # The duals of the feasible pieces are no part of the rays.
        rays = [result.duals * (result.y is None) for result in results]
        return None, np.concatenate(rays)
