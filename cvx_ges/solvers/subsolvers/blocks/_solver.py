"""All the blocks: cut into pieces that do not depend on the workers, each with its basis."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...._checks import Array
from ...model import _work
from ...model._work import Budget
from ._on_highs import OnHighs, solve_work
from ._program import Blocks, Piece
from ._simplex import InStep, pivot_work
from ._workers import Workers

_STEP_ENTRIES = 400_000  # of the bases that pivot together: about what the processor's cache holds
_MOST_DENSE_ENTRIES = 20_000_000  # of their matrices
_HIGHS_ROWS = 500  # more would slow each pivot, and fewer would not repay a call
_PIVOTS_PER_ROW = 0.1  # in a usual warm solve


class _Range(NamedTuple):
    first: int
    end: int
    is_in_step: bool


def _in_step_work(count: int, rows: int, columns: int) -> float:
    pivots = _PIVOTS_PER_ROW * rows
    return count * (2 + pivots) * pivot_work(rows, columns) + 3 * _work.STEP * (2 + 3 * pivots)


def _ranges(blocks: Blocks) -> Iterator[_Range]:
    """Runs of one shape pivot in step where that is the less work."""
    heights, widths = np.diff(blocks.row_ends), np.diff(blocks.column_ends)
    edges = np.flatnonzero(
        np.diff(heights, prepend=-1, append=-1) | np.diff(widths, prepend=-1, append=-1)
    )
    done = 0
    for first, end in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        m, n, count = int(heights[first]), int(widths[first]), end - first
        on_highs = solve_work(blocks.between(first, end), _PIVOTS_PER_ROW * m * count)
        if m and _in_step_work(count, m, n) < on_highs - 5 * _work.STEP:
            yield from _on_highs(blocks, done, first)
            most = min(_STEP_ENTRIES / (m * m + 3 * (m + n)), _MOST_DENSE_ENTRIES / (m * (m + n)))
            cuts = (
                np.linspace(first, done := end, int(count // max(most, 1)) + 2).astype(int).tolist()
            )
            yield from (_Range(a, b, True) for a, b in pairwise(cuts) if a < b)
    yield from _on_highs(blocks, done, blocks.size)


def _on_highs(blocks: Blocks, first: int, end: int) -> Iterator[_Range]:
    while first < end:
        reach = np.searchsorted(blocks.row_ends, blocks.row_ends[first] + _HIGHS_ROWS)
        yield _Range(first, first := min(int(reach), end), False)


def usual_work(blocks: Blocks) -> float:
    """Of one warm solve of them all."""
    total = 0.0
    for first, end, is_in_step in _ranges(blocks):
        m, n = (span.stop - span.start for span in blocks.spans(first, end))
        if is_in_step:
            total += _in_step_work(end - first, m // (end - first), n // (end - first))
        else:
            total += solve_work(blocks.between(first, end), _PIVOTS_PER_ROW * m)
    return total


class BlockSolver:
    def __init__(self, blocks: Blocks, n_jobs: int | None = 1) -> None:
        ranges = list(_ranges(blocks))
        self._spans = [blocks.spans(first, end) for first, end, _ in ranges]
        pieces: list[Piece] = [
            (InStep if is_in_step else OnHighs)(blocks.between(first, end))
            for first, end, is_in_step in ranges
        ]
        self._workers = Workers(pieces, n_jobs)
        self._pieces, self._bases = pieces, list[Any]([None] * len(pieces))
        self._kinds = [
            None
            if is_in_step
            else tuple(np.diff(ends[first : end + 1]).tobytes() for ends in blocks[-2:])
            for first, end, is_in_step in ranges
        ]

    def close(self) -> None:
        self._workers.close()

    def _lend_bases(self, sides: Array, budget: Budget) -> None:
        """A like piece's optimal basis saves HiGHS most of the pivots of a cold start."""
        known: dict[Any, Any] = {None: None}
        for k, (kind, (rows, _)) in enumerate(zip(self._kinds, self._spans, strict=True)):
            if self._bases[k] is None and kind not in known and kind in self._kinds[k + 1 : k + 3]:
                found = self._pieces[k].solve(sides[rows], None, budget.deadline)
                known[kind] = found.basis
                budget.spend(found.work)
            if self._bases[k] is None:
                self._bases[k] = known.get(kind)

    def solve(self, sides: Array, budget: Budget) -> tuple[Array | None, Array]:
        """The solutions and the duals; or None, and rays for some of the infeasible blocks."""
        self._lend_bases(sides, budget)
        tasks = [
            (sides[rows], basis) for (rows, _), basis in zip(self._spans, self._bases, strict=True)
        ]
        found = self._workers.solve(tasks, budget)
        self._bases = [own.basis for own in found]
        budget.spend(sum(own.work for own in found))
        solutions = [own.y for own in found if own.y is not None]
        if len(solutions) == len(found):
            return np.concatenate(solutions), np.concatenate([own.duals for own in found])
        return None, np.concatenate([own.duals * (own.y is None) for own in found])
