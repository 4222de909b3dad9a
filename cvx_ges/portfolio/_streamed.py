"""Scenario matrices that stay where they are: on disk, or on a Dask cluster."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks import Array, Indices
from .._extras import require
from ..atoms._product import Streamed

_BLOCK_ENTRIES = 1 << 21


def _times(block: Any, x: Array) -> Array:
    return np.asarray(block, dtype=float) @ x


def _absolute_times(block: Any, x: Array) -> Array:
    return np.abs(np.asarray(block, dtype=float)) @ x


def _combine(block: Any, rows: Indices, entries: Array) -> Array:
    if 4 * rows.size < len(block):
        return entries @ np.asarray(block[rows], dtype=float)
    y = np.zeros(len(block))
    y[rows] = entries
    return y @ np.asarray(block, dtype=float)


def _summary(block: Any) -> Array:
    """For each column: sum, sum of sizes, least, greatest, and the first row that is not finite."""
    values = np.asarray(block, dtype=float)
    bad = ~np.isfinite(values)
    first = np.where(bad.any(axis=0), bad.argmax(axis=0), np.inf)
    with np.errstate(invalid="ignore"):
        return np.array([values.sum(0), np.abs(values).sum(0), values.min(0), values.max(0), first])


class RowBlocks(Streamed):
    """A matrix in blocks of rows. Only vectors pass between the blocks and the caller."""

    def __init__(self, blocks: Sequence[Any], heights: Sequence[int], width: int) -> None:
        self._blocks = [block for block, height in zip(blocks, heights, strict=True) if height]
        self._edges = np.cumsum([0, *(height for height in heights if height)])
        self.shape = (int(self._edges[-1]), width)
        parts = np.array(self._each(_summary, [(block,) for block in self._blocks]))
        with np.errstate(invalid="ignore"):
            self.means, self.column_sizes = parts[:, :2].sum(axis=0) / self.shape[0]
        self.least, self.greatest = parts[:, 2].min(axis=0), parts[:, 3].max(axis=0)
        self.first_bad_rows = (parts[:, 4] + self._edges[:-1, None]).min(axis=0)

    def _each(self, function: Callable[..., Array], calls: list[tuple[Any, ...]]) -> list[Array]:
        return [function(*arguments) for arguments in calls]

    def __matmul__(self, x: Array) -> Array:
        return np.concatenate(self._each(_times, [(block, x) for block in self._blocks]))

    def absolute_times(self, x: Array) -> Array:
        return np.concatenate(self._each(_absolute_times, [(block, x) for block in self._blocks]))

    def combine_rows(self, positions: Indices, entries: Array) -> Array:
        order = np.argsort(positions)
        positions, entries = positions[order], entries[order]
        cuts = np.searchsorted(positions, self._edges)
        calls = [
            (block, positions[i:j] - edge, entries[i:j])
            for block, edge, i, j in zip(self._blocks, self._edges, cuts, cuts[1:], strict=False)
            if j > i
        ]
        return np.sum(self._each(_combine, calls), axis=0)


def on_disk(matrix: Any) -> RowBlocks:
    step = max(_BLOCK_ENTRIES // matrix.shape[1], 1)
    blocks = [matrix[i : i + step] for i in range(0, len(matrix), step)]
    return RowBlocks(blocks, [len(block) for block in blocks], matrix.shape[1])


class _DaskBlocks(RowBlocks):
    def _each(self, function: Callable[..., Array], calls: list[tuple[Any, ...]]) -> list[Array]:
        dask = require("dask", "dask")
        return list(dask.compute(*(dask.delayed(function)(*arguments) for arguments in calls)))


def on_dask(array: Any) -> RowBlocks:
    """For a Dask array whose chunk sizes are known."""
    rows = array.rechunk({1: -1})
    return _DaskBlocks(rows.to_delayed().ravel().tolist(), rows.chunks[0], rows.shape[1])
