"""Relative sizes of the variables: those that make the terms of each row alike.

This is Curtis and Reid's scaling (1972), least squares in logarithms, with rows that disagree
weighed down, so that an outlier or a stray tiny coefficient is outvoted. The entries of a CVXPY
variable, a block, share one size unless the rows clearly say otherwise.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from ..._checks import Array, Indices

_ALIKE = np.log(100)  # terms or sizes within this of each other tell of no difference in units
_REWEIGHTINGS = 8
_BLOCK_VOTE = 0.5  # against 1 for a row: enough to break a tie in favour of the user's units
_HINT_VOTE = 0.3
_MOST_DENSE_ENTRIES = 200_000
_MOST_ITERATIONS = 100
_LONG_ROW, _ENOUGH_ENTRIES, _ENOUGH_PER_COLUMN = 20, 100_000, 10
_RIDGE = 1e-9  # each connected group has one free size


class _Entries(NamedTuple):
    rows: Indices
    columns: Indices
    logs: Array
    votes: Array

    def misfits(self, sizes: Array, votes: Array) -> Array:
        """How far each term is from its row's mean."""
        terms = self.logs + sizes[self.columns]
        totals = np.maximum(np.bincount(self.rows, votes), _RIDGE)
        return terms - (np.bincount(self.rows, votes * terms) / totals)[self.rows]


def _least_squares(entries: _Entries, votes: Array, start: Array) -> Array:
    n, (rows, columns, _, _) = start.size, entries
    totals = np.maximum(np.bincount(rows, votes), _RIDGE)
    diagonal = np.bincount(columns, votes, n) * (1 + _RIDGE) + _RIDGE
    pull = -np.bincount(columns, votes * entries.misfits(start, votes), n)
    shares = votes / np.sqrt(totals)[rows]
    if n * max(n, totals.size) <= _MOST_DENSE_ENTRIES:
        table = np.zeros((totals.size, n))
        table[rows, columns] = shares
        return start + np.linalg.solve(np.diag(diagonal) - table.T @ table, pull)
    table = sp.csr_array((shares, (rows, columns)), (totals.size, n))
    laplacian = LinearOperator((n, n), lambda v: diagonal * v - (table @ v) @ table, dtype=float)
    step = cg(laplacian, pull, rtol=1e-4, maxiter=_MOST_ITERATIONS, M=sp.diags_array(1 / diagonal))
    return start + step[0]


def _robust_fit(entries: _Entries, sizes: Array, votes: Array) -> tuple[Array, Array]:
    """The sizes, and the votes that are left, starting from the given ones."""
    for done in range(_REWEIGHTINGS if votes.size else 0):
        previous, sizes = sizes, _least_squares(entries, votes, sizes)
        misfits = np.abs(entries.misfits(sizes, votes))
        if misfits.max() <= _ALIKE or (done > 1 and np.abs(sizes - previous).max() < 0.1):
            break
        # First towards the least absolute misfit, then towards ignoring what is far off.
        votes = entries.votes / np.maximum(2 * misfits / _ALIKE, 1) ** (1 + done / 3)
    return sizes, votes


def medians(values: Array, labels: Indices, count: int) -> Array:
    """For each label, its lower median; NaN where it has no value."""
    counts = np.bincount(labels, minlength=count)
    ordered = np.append(values[np.lexsort((values, labels))], np.nan)
    return ordered[np.where(counts > 0, np.cumsum(counts) - 1 - counts // 2, -1)]


def _votes_within_blocks(hints: list[Array], blocks: Indices, first_row: int) -> list[_Entries]:
    """For each block a row of ones, and a row of each hint's entries."""
    parts, count = [], blocks[-1] + 1
    for k, hint in enumerate([np.ones(blocks.size), *hints]):
        at = np.flatnonzero((hint > 0) & (hint < np.inf))
        votes = np.full(at.size, _HINT_VOTE if k else _BLOCK_VOTE)
        parts.append(_Entries(first_row + k * count + blocks[at], at, np.log(hint[at]), votes))
    return parts


def relative_sizes(
    table: sp.csr_array, blocks: Indices, hints: list[Array]
) -> tuple[Array, Indices]:
    """A size for each column, and the groups within which they are comparable.

    ``table`` holds absolute coefficients. Each hint has one for each column, and is compared only
    within a block.
    """
    table.sort_indices()
    count, columns = blocks[-1] + 1, table.indices
    rows = np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))
    # A block's run of entries in a row counts as one term, their sum.
    starts = np.flatnonzero(np.diff(rows * count + blocks[columns], prepend=-1))
    lengths = np.diff(starts, append=columns.size)
    sums = np.add.reduceat(table.data, starts) if starts.size else np.zeros(0)
    runs = _Entries(rows[starts], blocks[columns[starts]], np.log(sums), np.ones(starts.size))
    sizes, votes = _robust_fit(runs, np.zeros(count), runs.votes)
    sizes = sizes[blocks]
    together = np.flatnonzero(np.diff(runs.rows) == 0)
    edges = runs.columns[together], runs.columns[together + 1]
    links = sp.csr_array((np.ones(together.size), edges), (count, count))
    groups = connected_components(links, directed=False)[1][blocks]

    # Of many long rows, a sample shows as much.
    long = np.diff(table.indptr) > _LONG_ROW
    stride = table.nnz // max(_ENOUGH_ENTRIES, _ENOUGH_PER_COLUMN * blocks.size) + 1
    heard = (~long | (np.cumsum(long) % stride == 0))[runs.rows]
    at, lengths = np.repeat(heard, lengths), lengths[heard]
    votes = np.repeat(np.where(lengths > 1, votes[heard], 1.0), lengths)
    logs = np.log(table.data[at] * np.repeat(lengths, lengths))
    entries = _Entries(rows[at], columns[at], logs, np.ones(logs.size))
    parts = [entries, *_votes_within_blocks(hints, blocks, table.shape[0])]
    left = [votes, *(part.votes for part in parts[1:])]  # a run that was outvoted starts so
    pulls, totals = np.zeros((2, blocks.size))
    for part, own in zip(parts, left, strict=True):
        pulls += np.bincount(part.columns, own * part.misfits(sizes, own), blocks.size)
        totals += np.bincount(part.columns, own, blocks.size)
    pulls *= np.bincount(blocks)[blocks] > 1  # a block of one has its own size already
    if np.any(np.abs(pulls) > _ALIKE / 2 * totals):
        entries, votes = (
            _Entries(*map(np.concatenate, zip(*parts, strict=True))),
            np.concatenate(left),
        )
        sizes = _robust_fit(entries, sizes, votes)[0]
        usual = medians(sizes, blocks, count)[blocks]
        sizes = np.where(np.abs(sizes - usual) <= _ALIKE / 2, usual, sizes)
    return np.exp(sizes - medians(sizes, groups, groups.max() + 1)[groups]), groups
