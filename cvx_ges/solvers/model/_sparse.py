"""Building sparse rows, without the overhead of SciPy's general functions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices

# ``y @ matrix`` skips the rows where y is zero only if that repays gathering the others: the matrix
# must have more non-zeros than this,
_MANY_ENTRIES = 10_000
# and fewer than one in this many entries of y may be non-zero.
_SPARSE_RATIO = 4


class Block(NamedTuple):
    """The arrays of a compressed sparse row matrix."""

    data: Array
    indices: Any
    indptr: Any

    @classmethod
    def of(cls, entries: Array, columns: Any) -> "Block":
        """From two dense arrays of one shape: each row's entries, and the columns of those."""
        height, length = entries.shape
        return cls(entries.ravel(), columns.ravel(), np.arange(height + 1) * length)


def left_product(y: Array, matrix: sp.csr_array, absolute: bool = False) -> Array:
    """``y @ matrix``, or ``y @ abs(matrix)`` if ``absolute``."""
    ends, entries, columns = matrix.indptr, matrix.data, matrix.indices
    used = np.flatnonzero(y) if entries.size > _MANY_ENTRIES else None
    if used is not None and _SPARSE_RATIO * used.size < y.size:
        owners, places = runs(ends[used], ends[used + 1])
        factors = y[used][owners]
        entries = entries[places]
        columns = columns[places]
    else:
        factors = np.repeat(y, np.diff(ends))
    if absolute:
        entries = np.abs(entries)
    return np.bincount(columns, factors * entries, matrix.shape[1]).astype(float, copy=False)


def joined(blocks: Sequence[sp.csr_array | Block]) -> Block:
    """The blocks' rows, one block below the other."""
    ends = [np.zeros(1, dtype=np.intp)]
    start = 0
    for block in blocks:
        ends.append(block.indptr[1:].astype(np.intp) + start)
        start += int(block.indptr[-1])
    entries = np.concatenate([block.data for block in blocks])
    columns = np.concatenate([block.indices for block in blocks])
    return Block(entries, columns, np.concatenate(ends))


def stacked(blocks: Sequence[sp.csr_array | Block], n: int) -> sp.csr_array:
    """``sp.vstack(blocks)``, as a matrix of ``n`` columns. A block may have fewer."""
    whole = joined(blocks)
    return sp.csr_array(tuple(whole), (whole.indptr.size - 1, n))


def runs(first: Indices, end: Indices) -> tuple[Indices, Indices]:
    """All pairs ``(i, k)`` with ``first[i] <= k < end[i]``, as two arrays."""
    counts = np.maximum(end - first, 0)
    owners = np.repeat(np.arange(first.size), counts)
    starts = np.cumsum(counts) - counts  # of each run, in the result
    return owners, np.arange(owners.size) - (starts - first)[owners]
