"""Dense factorisations that use the threads of NumPy's BLAS, and never those of SciPy's.

The wheels of NumPy and SciPy each ship an OpenBLAS with a pool of threads, which spin for a while
after each call. A loop that uses both makes the pools fight for the cores, and is slower than on
one thread. The solver's products are NumPy's, so its factorisations must be too.

NumPy has no triangular solve, and does not return LU factors. So this module, and no other, calls
``scipy.linalg``, but only where OpenBLAS stays on the calling thread: for a triangular solve with
one right side (``dtrsv``), and on small matrices.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack, lstsq

from ..._checks import Array, Indices

Solver = Callable[[Array], Array]  # from one right side to its solution

# Sizes up to which OpenBLAS uses one thread. They decide only the speed, and never a result's
# accuracy. Version 0.3.30 starts threads in dgetrf at about twice the first.
_MOST_LU_ENTRIES = 9999
_MOST_QR_ENTRIES = 8192  # beyond it, the rank-one updates within dgelsy are threaded
_LARGEST_INVERSE = 64  # the order of a triangular matrix in dtrtri


def cholesky_solver(matrix: Array) -> Solver:
    """A solver for a symmetric matrix. Raises LinAlgError unless that is positive definite."""
    # The transposes give LAPACK the column-major order that it needs, without reordering.
    upper = np.linalg.cholesky(matrix.T).T

    def solve(rhs: Array) -> Array:
        return blas.dtrsv(upper, blas.dtrsv(upper, rhs, trans=1), overwrite_x=True)

    return solve


def lu_solver(matrix: Array) -> Solver:
    """A solver for a square matrix, by LU factorisation with partial pivoting.

    It may overwrite the matrix. Raises LinAlgError if a pivot is exactly zero.
    """
    factors = np.ascontiguousarray(matrix)
    order = np.arange(len(factors))
    with np.errstate(all="ignore"):  # as in LAPACK, an overflow shows in the solution
        _factor_columns(factors, order, 0, len(factors))
    transposed = factors.T  # column-major, with U' below the diagonal and L' above it

    def solve(rhs: Array) -> Array:
        v = blas.dtrsv(transposed, rhs[order], trans=1, diag=1, overwrite_x=True)
        return blas.dtrsv(transposed, v, lower=1, trans=1, overwrite_x=True)

    return solve


def least_squares(matrix: Array, rhs: Array, cutoff: float) -> Array:
    """The shortest ``v`` that minimises ``|matrix @ v - rhs|``.

    Directions that are weaker than ``cutoff`` times the strongest count as singular.
    """
    if matrix.size <= _MOST_QR_ENTRIES:  # a pivoted QR factorisation is faster than NumPy's SVD
        return lstsq(matrix, rhs, cond=cutoff, lapack_driver="gelsy")[0]
    return np.asarray(np.linalg.lstsq(matrix, rhs, rcond=cutoff)[0], dtype=float)


def _factor_columns(A: Array, order: Indices, start: int, stop: int) -> None:
    """Overwrite ``A[start:, start:stop]`` with its LU factors, by recursion (Toledo, 1997).

    Pivoting swaps whole rows of ``A``, and the same entries of ``order``. Nearly all the work is in
    the products that give the Schur complements.
    """
    width = stop - start
    if (len(A) - start) * width <= _MOST_LU_ENTRIES or width == 1:
        _factor_panel(A, order, start, stop)
        return
    middle = start + width // 2
    left = slice(start, middle)
    right = slice(middle, stop)
    _factor_columns(A, order, start, middle)
    _substitute_forward(A[left, left], A[left, right])
    A[middle:, right] -= A[middle:, left] @ A[left, right]
    _factor_columns(A, order, middle, stop)


def _factor_panel(A: Array, order: Indices, start: int, stop: int) -> None:
    """The same as ``_factor_columns``, in one call of LAPACK."""
    panel, swaps, zero_pivot = lapack.dgetrf(A[start:, start:stop])
    if zero_pivot:
        raise np.linalg.LinAlgError("the matrix is singular")
    # LAPACK lists its swaps one after another. They are composed here, so that a row moves once.
    source_of: dict[int, int] = {}
    for row, other in enumerate((start + swaps).tolist(), start):
        if row != other:
            source = source_of.get(other, other)
            source_of[other] = source_of.get(row, row)
            source_of[row] = source
    targets = np.fromiter(source_of.keys(), np.intp)
    sources = np.fromiter(source_of.values(), np.intp)
    A[targets] = A[sources]
    order[targets] = order[sources]
    A[start:, start:stop] = panel


def _substitute_forward(L: Array, B: Array) -> None:
    """Overwrite ``B`` with ``L^-1 B``. ``L`` is read below its diagonal, which counts as ones.

    Small diagonal blocks are inverted, so that products do the work. Pivoting has kept their
    entries within 1, so in practice they are well conditioned.
    """
    size = len(L)
    if size <= _LARGEST_INVERSE:
        inverse = lapack.dtrtri(L, lower=1, unitdiag=1)[0]
        B += np.tril(inverse, -1) @ B
        return
    half = size // 2
    _substitute_forward(L[:half, :half], B[:half])
    B[half:] -= L[half:, :half] @ B[:half]
    _substitute_forward(L[half:, half:], B[half:])
