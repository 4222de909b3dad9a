"""Solving a symmetric quasi-definite system with a fixed pattern, by a sparse factorisation."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ....backends._qdldl import LDL
from ...model import _work


class SparseFactor:
    """For programs without a dense block. It offers what an ``Elimination`` does."""

    is_irregular = False

    def __init__(self, pattern: sp.csr_array) -> None:
        size, entries = pattern.shape[0], pattern.tocoo()
        self.order, self.work = np.arange(size), 0.0
        # The lower triangle by rows is the upper one by columns.
        self._lower = np.flatnonzero(entries.col < entries.row)
        self._ldl = LDL(size, entries.col[self._lower], entries.row[self._lower])

    def factor(self, matrix: sp.csr_array, diagonal: Array) -> Callable[[Array], Array]:
        solve = self._ldl.factor(matrix.data[self._lower], diagonal)
        self.work = _work.sparse_factor(self._ldl.entries, self._ldl.flops)
        return solve
