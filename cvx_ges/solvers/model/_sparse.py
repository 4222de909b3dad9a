"""Building sparse rows, without the overhead of SciPy's general functions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices

_MANY_ENTRIES = 10_000  # from which it pays to skip the rows that have no multiplier


class Block(NamedTuple):
    """The arrays of a compressed sparse row matrix."""

    data: Array
    indices: Any
    indptr: Any

    @classmethod
    def of(cls, entries: Array, columns: Any) -> "Block":
        """Rows of equal length."""
        height, length = entries.shape
        return cls(entries.ravel(), columns.ravel(), np.arange(height + 1) * length)


def left_product(y: Array, matrix: sp.csr_array, absolute: bool = False) -> Array:
    """``y @ matrix``, or with the sizes of its entries."""
    ends, entries, columns = matrix.indptr, matrix.data, matrix.indices
    if entries.size > _MANY_ENTRIES and 4 * (used := np.flatnonzero(y)).size < y.size:
        owners, places = runs(ends[used], ends[used + 1])
        factors, entries, columns = y[used][owners], entries[places], columns[places]
    else:
        factors = np.repeat(y, np.diff(ends))
    products = factors * (np.abs(entries) if absolute else entries)
    return np.bincount(columns, products, matrix.shape[1]).astype(float, copy=False)


def joined(blocks: Sequence[sp.csr_array | Block]) -> Block:
    """One below the other."""
    ends, start = [np.zeros(1, dtype=np.intp)], 0
    for block in blocks:
        ends.append(block.indptr[1:].astype(np.intp) + start)
        start += int(block.indptr[-1])
    entries, columns = [block.data for block in blocks], [block.indices for block in blocks]
    return Block(*map(np.concatenate, (entries, columns, ends)))


def stacked(blocks: Sequence[sp.csr_array | Block], n: int) -> sp.csr_array:
    """The same, as a matrix of ``n`` columns."""
    whole = joined(blocks)
    return sp.csr_array(tuple(whole), (whole.indptr.size - 1, n))


def runs(first: Indices, end: Indices) -> tuple[Indices, Indices]:
    """All pairs ``(i, k)`` with ``first[i] <= k < end[i]``."""
    counts = np.maximum(end - first, 0)
    owners = np.repeat(np.arange(first.size), counts)
    return owners, np.arange(owners.size) - (np.cumsum(counts) - counts - first)[owners]
