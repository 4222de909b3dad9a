"""Finding the dense block of a sparse matrix, such as the scenarios' returns on the assets."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices

# The least number of entries in a row or column of the block. Fewer are as fast left sparse.
_FEWEST_ENTRIES = 12
# The least share of non-zeros in one. Below it, BLAS would spend its advantage on zeros.
_DENSE_SHARE = 0.15


class DenseBlock(NamedTuple):
    rows: Indices
    columns: Indices
    matrix: Array


NO_BLOCK = DenseBlock(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros((0, 0)))


def _running_totals(counts: Array) -> Indices:
    return np.append(0, np.cumsum(counts))


def split_dense_block(A: sp.csr_array) -> tuple[sp.csr_array, DenseBlock]:
    """``A`` without its dense block, and that block, which may be empty.

    Its columns are those that many long rows share, and its rows those with many such columns.
    """
    lengths = np.diff(A.indptr)
    is_long_row = lengths >= _FEWEST_ENTRIES
    long_rows_in_column = np.bincount(
        A.indices[np.repeat(is_long_row, lengths)], minlength=A.shape[1]
    )
    fewest_rows = max(_DENSE_SHARE * np.count_nonzero(is_long_row), _FEWEST_ENTRIES)
    is_dense_column = long_rows_in_column >= fewest_rows

    in_dense_column = is_dense_column[A.indices]  # for each entry
    dense_lengths = np.diff(_running_totals(in_dense_column)[A.indptr])
    fewest_columns = max(_DENSE_SHARE * is_dense_column.sum(), _FEWEST_ENTRIES)
    is_dense_row = dense_lengths >= fewest_columns
    in_block = in_dense_column & np.repeat(is_dense_row, lengths)

    rows = np.flatnonzero(is_dense_row)
    columns = np.flatnonzero(is_dense_column & is_dense_row.any())
    place_in_block = np.cumsum(is_dense_column) - 1
    block_columns = place_in_block[A.indices[in_block]]
    block_starts = _running_totals(dense_lengths[rows])
    block = sp.csr_array((A.data[in_block], block_columns, block_starts), (rows.size, columns.size))

    rest_starts = _running_totals(lengths - dense_lengths * is_dense_row)
    rest = sp.csr_array((A.data[~in_block], A.indices[~in_block], rest_starts), A.shape)
    return rest, DenseBlock(rows, columns, block.toarray())
