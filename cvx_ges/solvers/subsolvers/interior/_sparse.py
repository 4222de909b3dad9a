"""Solving a symmetric quasi-definite system with a fixed pattern, by a sparse factorisation."""

from collections.abc import Callable

import numpy as np
import qdldl
import scipy.linalg as la
import scipy.sparse as sp

from ...._checks import Array
from ...model import _work


class SparseFactor:
    """For programs without a dense block. It offers what an ``Elimination`` does."""

    is_irregular = False

    def __init__(self, pattern: sp.csr_array) -> None:
        size, entries = pattern.shape[0], pattern.tocoo()
        self.order, self.work = np.arange(size), 0.0
        self._lower = np.flatnonzero(entries.col < entries.row)
        # The lower triangle by rows is the upper one by columns. Each ends with its diagonal.
        ends = np.cumsum(np.bincount(entries.row[self._lower], minlength=size) + 1)
        self._on_diagonal, indices = np.zeros(ends[-1], dtype=bool), np.empty(ends[-1], np.int64)
        self._on_diagonal[ends - 1] = True
        indices[self._on_diagonal], indices[~self._on_diagonal] = (
            self.order,
            entries.col[self._lower],
        )
        self._upper = sp.csc_matrix((np.zeros(ends[-1]), indices, np.append(0, ends)), (size, size))
        self._solver: qdldl.Solver | None = None

    def factor(self, matrix: sp.csr_array, diagonal: Array) -> Callable[[Array], Array]:
        upper = self._upper
        upper.data[self._on_diagonal], upper.data[~self._on_diagonal] = (
            diagonal,
            matrix.data[self._lower],
        )
        if self._solver is not None:
            self._solver.update(upper, upper=True)
            return self._solver.solve
        try:
            self._solver = qdldl.Solver(upper, upper=True)
        except (RuntimeError, ValueError) as error:
            raise la.LinAlgError("a pivot of the Newton system has rounded to zero") from error
        counts = np.diff(self._solver.factors()[0].indptr).astype(float)
        self.work = _work.sparse_factor(diagonal.size + counts.sum(), counts @ counts)
        return self._solver.solve
