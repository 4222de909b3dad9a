"""Scenario matrices that stay where they are: on disk, or on a Dask cluster.

A subgradient needs each row's rank among all, which no block knows. So the blocks add up their
rows in narrow buckets of the loss, and each bucket gets the mean weight of its ranks. That is a
valid cut, from one trip, and it falls short by only the square of the buckets' width.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from itertools import islice
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

from .._batches import computed
from .._checks import Array
from .._extras import require
from ..atoms._product import Rows, Streamed, Survey
from ..numeric._functions import OrderedFunction, RankedSum, Ranking
from . import _trips
from ._trips import Buckets, Listed, Sides, Totals, joined

_BLOCK_ENTRIES = 1 << 21
_MERGED_AT_ONCE = 3
_MEMORY_SHARE, _USUAL_MEMORY = 1 / 8, 1 << 33  # the engines may need a few copies
_SAMPLE_ROWS, _SAMPLE_SHARE, _SAMPLE_PER_COLUMN = 20_000, 0.1, 100
_SURVEY_ROOM = 1.4  # times the tail
_DEVIATIONS = 4  # of a count in the sample, so that a second trip is rare
_FINENESS = 256.0, 2.0**20  # the first and the most
_SHORTFALL = 0.05  # of the tolerance: what the buckets may cost a cut


def fits_in_memory(matrix: Any) -> bool:
    memory = _USUAL_MEMORY
    with suppress(AttributeError, OSError, ValueError):  # each is known on some systems only
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return bool(8 * matrix.size <= _MEMORY_SHARE * memory)


class RowBlocks(Streamed):
    def __init__(self, blocks: Sequence[Any], heights: Sequence[int], width: int) -> None:
        self._blocks = [block for block, height in zip(blocks, heights, strict=True) if height]
        self._edges = np.cumsum([0, *(height for height in heights if height)])
        self.shape = (int(self._edges[-1]), width)
        self._stride = self._stride_for(self.shape[0])
        columns, samples, prints = zip(
            *self._results(self._call(_trips.summary, b, self._stride) for b in self._blocks),
            strict=True,
        )
        parts = np.array(columns)
        with np.errstate(invalid="ignore"):
            self.means, self.column_sizes = parts[:, :2].sum(axis=0) / self.shape[0]
        self.least, self.greatest = parts[:, 2].min(axis=0), parts[:, 3].max(axis=0)
        self.first_bad_rows = (parts[:, 4] + self._edges[:-1, None]).min(axis=0)
        self.sample = Rows(np.concatenate(samples), None)
        self._sides = list(map(Sides, np.diff(self._edges).tolist(), prints))
        self._tol, self._fineness = 1e-6, _FINENESS[0]

    def _stride_for(self, rows: float) -> int:
        wanted = max(min(_SAMPLE_ROWS, _SAMPLE_SHARE * rows), _SAMPLE_PER_COLUMN * self.shape[1])
        return max(int(rows / wanted), 1)

    def beside(self, benchmark: Array | None, p: Array | None, tol: float) -> "RowBlocks":
        """With a benchmark as one more column, probabilities, and cuts that are good to ``tol``."""
        other = copy(self)
        split = [
            [None] * len(self._blocks) if side is None else np.split(side, self._edges[1:-1])
            for side in (benchmark, p)
        ]
        other._sides = [
            Sides(*own[:2], *more) for own, *more in zip(self._sides, *split, strict=True)
        ]
        sampled = [
            joined([None if s is None else s[:: self._stride] for s in side]) for side in split
        ]
        other.sample, other._tol = Rows(self.sample.matrix, sampled[1]), tol
        if benchmark is not None:
            other.shape = self.shape[0], self.shape[1] + 1
            other.column_sizes = np.append(self.column_sizes, np.abs(benchmark).mean())
            other.sample = Rows(np.column_stack([self.sample.matrix, sampled[0]]), sampled[1])
        return other

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The result, or a promise of it."""
        return function(*arguments)

    def _results(self, promises: Iterable[Any]) -> list[Any]:
        return list(promises)

    def _promises(self, function: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
        for pair in zip(self._blocks, self._sides, strict=True):
            yield self._call(function, *pair, *arguments)

    def _trip(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self._results(self._promises(function, *arguments))

    def _tally(self, *arguments: Any) -> tuple[Listed, Totals]:
        """The blocks' totals are merged in a tree, where they lie."""
        lists = []

        def totals() -> Iterator[Any]:
            for tally in self._promises(_trips.tally, *arguments):
                lists.append(self._call(getitem, tally, 0))
                yield self._call(getitem, tally, 1)

        found, count = totals(), len(self._blocks)
        while count > 1:
            found, count = self._in_groups(found), -(-count // _MERGED_AT_ONCE)
        whole, *parts = self._results([*found, *lists])
        return Listed(*map(joined, zip(*parts, strict=True))), whole

    def _in_groups(self, tallies: Iterator[Any]) -> Iterator[Any]:
        while group := list(islice(tallies, _MERGED_AT_ONCE)):
            yield self._call(_trips.merged, *group)

    def __matmul__(self, v: Array) -> Array:
        return np.concatenate(self._trip(_trips.times, v))

    def expectation(self) -> Array:
        return np.sum(self._trip(_trips.expectation), axis=0)

    def triangles(self) -> list[Array]:
        return self._trip(_trips.triangle_of)

    def _floor(self, v: Array, function: RankedSum, room: float) -> tuple[float, float]:
        """Where the tail with its room should begin, and about how many rows lie above that."""
        (rows, p), height = self.sample, self.shape[0]
        z = rows @ v
        order = np.argsort(-z)
        if function.masses is not None and p is not None:
            count = float(np.searchsorted(np.cumsum(p[order]), function.tail_end * p.sum()))
        else:
            count = function.tail_size * z.size / height
        rank = int(room * (count + 1) + _DEVIATIONS * (count**0.5 + 1) + 4 * v.size / self._stride)
        if rank >= z.size:
            return -np.inf, height
        # Rounding must not part the rows that tie with that one.
        floor = z[order[rank]] - 1e-12 * self.column_sizes @ np.abs(v)
        return float(floor), np.count_nonzero(z >= floor) * height / z.size

    def near_tail(
        self, v: Array, function: OrderedFunction, room: float, floors: list[Any]
    ) -> Rows:
        assert isinstance(function, RankedSum)
        while True:
            floor = self._floor(v, function, room)[0]
            found = self._trip(_trips.above, *map(np.array, zip(*floors, (v, floor), strict=True)))
            rows, p, reached = map(joined, zip(*found, strict=True))
            if floor == -np.inf or _covers(
                function, reached.sum(), None if p is None else p[reached]
            ):
                floors.append((v, floor))
                return Rows(rows, p)
            room *= 4

    def survey(self, v: Array, function: OrderedFunction) -> Survey:
        assert isinstance(function, RankedSum)
        low, centre, high = np.quantile(self.sample.matrix @ v, [0.16, 0.5, 0.84])
        scale, room = (high - low) / 2 or self.column_sizes @ np.abs(v) or 1.0, _SURVEY_ROOM
        while True:
            floor, count = self._floor(v, function, room)
            plan, stride = (
                Buckets(floor, centre, float(scale), self._fineness),
                self._stride_for(count),
            )
            whole, totals = self._tally(v, plan, stride)
            if floor == -np.inf or _covers(function, whole.entries.size, whole.masses):
                break
            room *= 4
        survey = _concluded(whole, totals, function, v, 1 / stride)
        shortfall = float(survey.value - survey.gradient @ v) / (_SHORTFALL * self._tol)
        if shortfall > abs(survey.value) > 0:
            finer = 1.5 * (shortfall / abs(survey.value)) ** 0.5
            self._fineness = min(self._fineness * finer, _FINENESS[1])
        return survey


def _covers(function: RankedSum, count: int, probabilities: Array | None) -> bool:
    if function.masses is not None and probabilities is not None:
        return bool(probabilities.sum() > function.tail_end)
    return count >= function.tail_size


def _concluded(
    whole: Listed, totals: Totals, function: RankedSum, v: Array, share: float
) -> Survey:
    value = function.restricted(whole.entries.size, whole.masses).value(whole.entries)
    buckets, masses = totals.buckets, totals.masses
    weights = np.diff(function.shares(np.cumsum(masses[::-1])), prepend=0.0)[::-1]
    densities = weights / np.where(masses > 0, masses, 1.0)
    keys = whole.sample @ v
    order = np.lexsort((-keys, -whole.sample_buckets))
    order = order[whole.sample_masses[order] > 0]
    own, own_buckets = (
        whole.sample_masses[order],
        np.searchsorted(buckets, whole.sample_buckets[order]),
    )
    ranking = Ranking(order, keys[order], own * densities[own_buckets], own)
    return Survey(value, densities @ totals.sums, whole.sample, ranking, share)


def on_disk(matrix: Any) -> RowBlocks:
    step = max(_BLOCK_ENTRIES // matrix.shape[1], 1)
    blocks = [matrix[i : i + step] for i in range(0, len(matrix), step)]
    return RowBlocks(blocks, [len(block) for block in blocks], matrix.shape[1])


class _DaskBlocks(RowBlocks):
    def __init__(
        self, blocks: Sequence[Any], heights: Sequence[int], width: int, deadline: float
    ) -> None:
        self._deadline = deadline
        super().__init__(blocks, heights, width)

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return require("dask", "dask").delayed(function)(*arguments)

    def _results(self, promises: Iterable[Any]) -> list[Any]:
        return computed(promises, self._deadline)


def on_dask(array: Any, deadline: float = np.inf) -> RowBlocks:
    """For a Dask array whose chunk sizes are known.

    Past the ``deadline``, its trips do not wait for a busy cluster.
    """
    rows = array.rechunk({1: -1})
    blocks = rows.to_delayed().ravel().tolist()
    return _DaskBlocks(blocks, rows.chunks[0], rows.shape[1], deadline)


def with_known_chunks(array: Any, deadline: float) -> Any:
    """Dask's ``compute_chunk_sizes`` for a matrix, with a deadline, and not in place."""
    import dask
    import dask.array as da

    grid = array.to_delayed()
    shape_of = dask.delayed(np.shape)
    shapes = computed(map(shape_of, [*grid[:, 0], *grid[0]]), deadline)
    heights = tuple(height for height, _ in shapes[: len(grid)])
    widths = tuple(width for _, width in shapes[len(grid) :])
    return da.Array(array.dask, array.name, (heights, widths), meta=array)
