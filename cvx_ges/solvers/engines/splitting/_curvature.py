"""The Newton system of the splitting engine, ``H d = rhs``, where

    H = diag(diagonal) + S + U' diag(a) U + G' diag(b) G

``S`` is the sum of the *squares*: ``P``, and the products of short rows. ``U`` has a sparse row for
each *pool* of tied entries, and ``G`` holds the *long* rows, which are usually dense and few.

A small or full ``H`` is formed and factorised by Cholesky's method. Otherwise the Woodbury identity
adds ``G`` to the rest, whose inverse comes from a formula if it is only a diagonal and disjoint
pools, and else from a sparse factor. Where that factor would fill in, the system is solved by
preconditioned conjugate gradients.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg, splu

from ...._checks import Array, Indices, Mask, as_dense
from ...._errors import SolverError
from ...model import _work
from ...model._dense import Solver, cholesky_solver

Matrix = Any  # dense, or a csr_array

# Beyond this share of non-zero entries, dense products are faster.
DENSE_SHARE = 0.1
# Beyond this share, a sparse factor would be dense anyway.
_FILLED_SHARE = 0.05
# Up to this order, a dense factor costs less than the overhead of using the structure.
_SMALL_ORDER = 150
# The Woodbury identity saves work only if the order is over so many times the long rows' number.
_LOW_RANK = 1.5
# Limits on memory, of about 1 GB each.
_LARGEST_DENSE_ORDER = 12_000
_MOST_DENSE_ENTRIES = 1 << 27
# Beyond these flops for a sparse factor, conjugate gradients are expected to be cheaper.
_MOST_FACTOR_FLOPS = 3e7
# They stop at this relative residual, or after so many iterations. An inexact step still descends,
# which is all that the line search needs, but Newton's method then takes more steps.
_STEP_ACCURACY = 1e-2
_MOST_ITERATIONS = 300
# So many long rows are made dense at once for a sparse factor, which bounds the memory.
_ROWS_AT_ONCE = 64


class _Pools(NamedTuple):
    rows: sp.csr_array  # over all the variables
    weight: float


class _LongRows(NamedTuple):
    rows: Matrix
    columns: Indices | None  # the variables that they are over, ascending; None for all
    weight: float


class _Inverse(NamedTuple):
    """What the Woodbury identity needs of a matrix ``B``."""

    times: Solver  # from v to B^-1 v
    gram: Callable[[Matrix], Array]  # from G to G B^-1 G'


def compact(matrix: sp.csr_array) -> Matrix:
    """The matrix in dense storage if that makes products faster, and else as it is."""
    rows, columns = matrix.shape
    return matrix.toarray() if matrix.nnz > DENSE_SHARE * rows * columns else matrix


class Curvature:
    """A sum of terms ``weight * rows' rows``, which are kept apart by their structure.

    Each ``add_`` method takes rows over some ``columns``, or over all variables if that is None.
    """

    def __init__(self, n: int, P: Matrix | None) -> None:
        self.n = n
        self.work = 0.0  # of its solves
        self.diagonal = np.zeros(n)
        self._squares: list[Matrix] = []
        self._pools: list[_Pools] = []
        self._long: list[_LongRows] = []
        if sp.issparse(P):
            self._add_square(P)
        elif P is not None:
            self._squares.append(P)

    def add_short(self, rows: sp.csr_array, columns: Indices | None, weight: float) -> None:
        """Add sparse rows whose product with themselves stays sparse."""
        rows = self._widened(rows, columns)
        if np.diff(rows.indptr).max(initial=0) <= 1:
            self.diagonal += weight * np.bincount(rows.indices, rows.data**2, self.n)
        else:
            self._add_square(weight * (rows.T @ rows))

    def add_pools(self, rows: sp.csr_array, columns: Indices, weight: float) -> None:
        """Add sparse rows, perhaps long, that seldom share a column."""
        if rows.shape[0]:
            self._pools.append(_Pools(self._widened(rows, columns), weight))

    def add_long(self, rows: Matrix, columns: Indices | None, weight: float) -> None:
        """Add rows as an update of low rank."""
        if 0 not in rows.shape:
            self._long.append(_LongRows(rows, columns, weight))

    def within(self, kept: Mask) -> "Curvature":
        """The principal submatrix of the ``kept`` variables."""
        at = np.flatnonzero(kept)
        new_index = np.cumsum(kept) - 1
        part = Curvature(at.size, None)
        part.diagonal = self.diagonal[kept]
        part._squares = [square[at][:, at] for square in self._squares]
        for rows, weight in self._pools:
            rows = rows[:, at]
            part._pools.append(_Pools(rows[np.diff(rows.indptr) > 0], weight))
        for rows, columns, weight in self._long:
            if columns is None:
                part.add_long(rows[:, at], None, weight)
            else:
                own = np.flatnonzero(kept[columns])
                part.add_long(rows[:, own], new_index[columns[own]], weight)
        return part

    def solve(self, rhs: Array) -> Array:
        """``H^-1 rhs``. Raises SolverError if the system is singular, or too large."""
        n, rank = self.n, self._rank
        is_full = any(
            not sp.issparse(square) or square.nnz > _FILLED_SHARE * n * n
            for square in self._squares
        )
        is_dense = is_full or n <= max(_LOW_RANK * rank, _SMALL_ORDER)
        # A dense matrix of this order is formed, from products of this length, and factorised.
        order = n if is_dense else rank
        length = rank if is_dense else 0
        if order > _LARGEST_DENSE_ORDER:
            raise SolverError("the Newton system is too large")
        self.work += _work.DENSE_FLOP * order**2 * (length + order / 3)
        try:
            if is_dense:
                return _dense_solver(self._dense_matrix())(rhs)
            return self._solve_by_structure(rhs)
        except (np.linalg.LinAlgError, RuntimeError) as error:  # SuperLU raises the second
            raise SolverError("the Newton system is singular") from error

    @property
    def _rank(self) -> int:
        """The number of long rows."""
        return sum(long.rows.shape[0] for long in self._long)

    def _widened(self, rows: Matrix, columns: Indices | None) -> Matrix:
        """The rows over all the variables."""
        if columns is None:
            return rows
        shape = (rows.shape[0], self.n)
        if sp.issparse(rows):
            return sp.csr_array((rows.data, columns[rows.indices], rows.indptr), shape)
        wide = np.zeros(shape)
        wide[:, columns] = rows
        return wide

    def _add_square(self, square: Matrix) -> None:
        diagonal = square.diagonal()
        if np.count_nonzero(diagonal) == square.nnz:
            self.diagonal += diagonal
        else:
            self._squares.append(square)

    def _dense_matrix(self) -> Array:
        H = np.diag(self.diagonal)
        for square in self._squares:
            H += as_dense(square)
        for rows, weight in self._pools:
            H += weight * as_dense(rows.T @ rows)
        for rows, columns, weight in self._long:
            if rows.shape[0] == 1:  # NumPy's symmetric product is slow for a single row
                row = as_dense(rows)
                gram = np.outer(row, row)
            else:
                gram = as_dense(rows.T @ rows)
            gram *= weight
            H[_submatrix(columns)] += gram
        return H

    def _solve_by_structure(self, rhs: Array) -> Array:
        """Solve without forming ``H``."""
        pools = [pool.rows for pool in self._pools]
        if len(pools) == 1:
            U = pools[0]
        else:
            U = sp.vstack([sp.csr_array((0, self.n)), *pools], format="csr")
        weights = _row_weights(self._pools)
        are_disjoint = np.bincount(U.indices).max(initial=0) <= 1
        if are_disjoint and not self._squares:
            return self._woodbury(_disjoint_inverse(self.diagonal, U, weights))(rhs)

        # The pools stand in a border, where their long rows cause no fill. The Schur complement of
        # that border is corner + U' diag(weights) U.
        corner = sum(self._squares, sp.diags_array(self.diagonal))
        bordered = sp.block_array([[corner, U.T], [U, sp.diags_array(-1 / weights)]], format="csc")
        entries, rank = bordered.nnz, self._rank
        self.work += _work.set_up(entries)
        flops = _factor_flops(bordered)
        if flops <= _MOST_FACTOR_FLOPS:
            self.work += _work.sparse_factor(entries, flops) + rank * _work.SORTED_ENTRY * entries
            return self._woodbury(_bordered_inverse(bordered, self.n))(rhs)

        sparse_work = 3 * _work.STEP + _work.SORTED_ENTRY * entries
        iteration_work = sparse_work + _work.DENSE_ENTRY * rank * (self.n + rank)

        def times_H(v: Array) -> Array:
            self.work += iteration_work
            result = corner @ v + (weights * (U @ v)) @ U
            for rows, columns, weight in self._long:
                where: Any = slice(None) if columns is None else columns
                result[where] += weight * ((rows @ v[where]) @ rows)
            return result

        # The preconditioner keeps only the squares' diagonal, and the pools if they are disjoint.
        kept = slice(None) if are_disjoint else slice(0)
        approximate = self._woodbury(_disjoint_inverse(corner.diagonal(), U[kept], weights[kept]))
        H = LinearOperator((self.n, self.n), times_H, dtype=float)
        M = LinearOperator((self.n, self.n), approximate, dtype=float)
        return cg(H, rhs, rtol=_STEP_ACCURACY, maxiter=_MOST_ITERATIONS, M=M)[0]

    def _woodbury(self, inverse: _Inverse) -> Solver:
        """A solver for ``B`` plus the long rows, from the ``inverse`` of ``B``.

        ``(B + G' diag(b) G)^-1 = B^-1 - B^-1 G' C^-1 G B^-1``, with ``C = G B^-1 G' + diag(1/b)``.
        """
        if not self._long:
            return inverse.times
        parts = [self._widened(long.rows, long.columns) for long in self._long]
        if all(map(sp.issparse, parts)) or self._rank * self.n > _MOST_DENSE_ENTRIES:
            G = sp.vstack([sp.csr_array(part) for part in parts], format="csr")
        elif len(parts) > 1:
            G = np.vstack([as_dense(part) for part in parts])
        else:
            G = parts[0]
        solve_C = _dense_solver(inverse.gram(G) + np.diag(1 / _row_weights(self._long)))

        def solve(v: Array) -> Array:
            step = inverse.times(v)
            return step - inverse.times(solve_C(G @ step) @ G)

        return solve


def _row_weights(groups: list[_Pools] | list[_LongRows]) -> Array:
    """Each group's weight, repeated for its rows."""
    weights = np.array([group.weight for group in groups], dtype=float)
    counts = np.array([group.rows.shape[0] for group in groups], dtype=np.intp)
    return np.repeat(weights, counts)


def _submatrix(columns: Indices | None) -> Any:
    """The index of a principal submatrix. It is made of slices, which are faster, if it can be."""
    if columns is None:
        return slice(None)
    if columns[-1] - columns[0] < columns.size:
        span = slice(columns[0], columns[-1] + 1)
        return span, span
    return np.ix_(columns, columns)


def _factor_flops(matrix: sp.csc_array) -> float:
    """An estimate, from the reverse Cuthill-McKee envelope with the few crowded rows put last."""
    n = matrix.shape[0]
    dense_flops = n**3 / 3
    if dense_flops <= _MOST_FACTOR_FLOPS:
        return dense_flops
    thin = np.flatnonzero(np.diff(matrix.indptr) <= 10 * np.sqrt(n))  # AMD's rule for dense rows
    rest = sp.csr_array(matrix[thin][:, thin])
    place = np.argsort(reverse_cuthill_mckee(rest, symmetric_mode=True))
    widths = place - np.minimum.reduceat(place[rest.indices], rest.indptr[:-1])
    crowded = float(n - thin.size)
    return float(np.sum((widths + crowded) ** 2))


def _bordered_inverse(bordered: sp.csc_array, n: int) -> _Inverse:
    """The leading ``n`` by ``n`` block of the matrix's inverse, by a sparse LU factor."""
    factor = splu(bordered, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    border = np.zeros(bordered.shape[0] - n)

    def times(v: Array) -> Array:
        return factor.solve(np.concatenate([v, border]))[:n]

    def gram(G: Matrix) -> Array:
        parts = []
        for start in range(0, G.shape[0], _ROWS_AT_ONCE):
            rows = as_dense(G[start : start + _ROWS_AT_ONCE])
            # One at a time: for several, SuperLU would start SciPy's threads (see model/_dense.py).
            solved = np.array([times(row) for row in rows])
            parts.append(G @ solved.T)
        return np.hstack(parts)

    return _Inverse(times, gram)


def _disjoint_inverse(diagonal: Array, U: sp.csr_array, weights: Array) -> _Inverse:
    """The inverse of ``D + U' diag(weights) U``, where no two rows of ``U`` share a column.

    The Sherman-Morrison formula then holds for each row by itself. With ``V = U D^-1``, the inverse
    is ``D^-1 - V' diag(gains) V``, where ``1 / gain = 1 / weight + u @ v`` for each pair of rows.
    """
    V = sp.csr_array((U.data / diagonal[U.indices], U.indices, U.indptr), U.shape)
    if U.nnz:
        gains = 1 / (1 / weights + np.add.reduceat(U.data * V.data, U.indptr[:-1]))
    else:
        gains = np.zeros(weights.size)

    def times(v: Array) -> Array:
        return v / diagonal - (gains * (V @ v)) @ V

    def gram(G: Matrix) -> Array:
        scaled = G * diagonal**-0.5
        pooled = V @ G.T
        return as_dense(scaled @ scaled.T) - as_dense(pooled.T @ (pooled * gains[:, None]))

    return _Inverse(times, gram)


def _dense_solver(H: Array) -> Solver:
    """A solver for a symmetric matrix: by Cholesky's method, or by LU if it is not definite."""
    try:
        return cholesky_solver(H)
    except np.linalg.LinAlgError:  # rows of negative weight, or rounding
        return partial(np.linalg.solve, H)
