"""The shortest solution of a sparse system that may be singular, or not quite consistent.

    minimise  norm(v)   among the v that minimise  norm(M v - wanted)

A small system is solved by a dense SVD, one with long rows by LSMR, and the rest by a sparse factor
of the damped augmented system  [d I, M'; M, -d I].
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr

from ...._checks import Array
from ....backends._qdldl import LDL
from ...model import _work
from ...model._dense import least_squares
from ...model._work import Budget

MOST_DENSE_FLOPS = 2e7
_RANK = 1e-13  # directions weaker than this are left alone
_DAMPING = 1e-7  # any less, and a factor with pivots in any order is not stable
_LONG_ROW = 30  # entries on average: then a factor costs more than iterations do
_ITERATIONS = 100  # of LSMR; by then a factor would have been cheaper
_REFINEMENTS = 12  # each recovers one direction that the damping has hidden
_SOLVED = 1e-6  # of the right side


def least_norm(matrix: sp.csr_array, wanted: Array, budget: Budget) -> Array:
    """The shortest ``v`` that brings ``matrix @ v`` nearest to ``wanted``."""
    rows, columns = matrix.shape
    if float(rows) * columns * min(rows, columns) <= MOST_DENSE_FLOPS / 10:
        return least_squares(matrix.toarray(), wanted, _RANK)
    v = np.zeros(columns)
    if matrix.nnz > _LONG_ROW * min(rows, columns):
        v, _, steps, left = lsmr(matrix, wanted, atol=_RANK, btol=_SOLVED, maxiter=_ITERATIONS)[:4]
        budget.spend(steps * (_work.STEP + _work.SPARSE_ENTRY * matrix.nnz))
        if left <= 2 * _SOLVED * np.linalg.norm(wanted):
            return v
    with suppress(np.linalg.LinAlgError):  # a pivot that has rounded to zero
        v = v + _by_factoring(matrix, wanted - matrix @ v, budget)
    return v


def _by_factoring(matrix: sp.csr_array, wanted: Array, budget: Budget) -> Array:
    """The damped system's factor preconditions conjugate residuals, which undo the damping."""
    rows, columns = matrix.shape
    matrix.sum_duplicates()
    entries = matrix.tocoo()
    diagonal = np.repeat([_DAMPING, -_DAMPING], [columns, rows])
    factor = LDL(rows + columns, entries.col, columns + entries.row)
    solve = factor.factor(entries.data, diagonal)
    budget.spend(_work.set_up(matrix.nnz) + _work.sparse_factor(factor.entries, factor.flops))

    v = np.zeros(columns)
    left = wanted  # the residual
    directions: list[tuple[Array, Array]] = []  # steps, and their orthonormal images
    for _ in range(_REFINEMENTS):
        step = solve(np.append(np.zeros(columns), left))[:columns]
        change = matrix @ step
        for earlier, its_change in directions:
            share = change @ its_change
            step = step - share * earlier
            change = change - share * its_change
        length = np.linalg.norm(change)
        if not length > _RANK * np.linalg.norm(step):
            break
        directions.append((step / length, change / length))
        share = left @ change / length**2
        v = v + share * step
        left = left - share * change
        if np.linalg.norm(left) <= _SOLVED * np.linalg.norm(wanted):
            break
    return v
