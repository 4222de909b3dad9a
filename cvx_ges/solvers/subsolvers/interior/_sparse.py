"""Solving a symmetric quasi-definite system with a fixed pattern, by a sparse ``L D L'`` factor.

Such a matrix has that factor in any order of the pivots (Vanderbei, 1995), so QDLDL chooses the
order once, for little fill, and never pivots.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ....backends._qdldl import LDL
from ...model import _work


class SparseFactor:
    """For programs without a dense block. It has the interface of an ``Elimination``."""

    is_irregular = False

    def __init__(self, pattern: sp.csr_array) -> None:
        size = pattern.shape[0]
        self.order = np.arange(size)
        self.work = 0.0  # known after the first factorisation
        entries = pattern.tocoo()
        # The lower triangle by rows is the upper one by columns.
        self._lower = np.flatnonzero(entries.col < entries.row)
        self._ldl = LDL(size, entries.col[self._lower], entries.row[self._lower])
        self.ordering_work = _work.ORDERING_STEP * self._ldl.ordering_steps

    def factor(self, matrix: sp.csr_array, diagonal: Array) -> Callable[[Array], Array]:
        """A solver for ``matrix + diag(diagonal)``, where ``matrix`` has the fixed pattern."""
        solve = self._ldl.factor(matrix.data[self._lower], diagonal)
        self.work = _work.sparse_factor(self._ldl.entries, self._ldl.flops)
        return solve
