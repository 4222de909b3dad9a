"""The Newton matrix of the splitting engine: diagonal, sparse and low-rank parts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg, splu

from ...._checks import Array, Indices, as_dense
from ...._errors import SolverError
from ...model import _work

Matrix = Any  # dense, or a csr_array
Solver = Callable[[Array], Array]
Gram = Callable[[Matrix], Array]

DENSE_SHARE = 0.1  # of non-zero entries, beyond which dense products are faster
_FILLED_SHARE = 0.05  # beyond which a sparse factor would be dense anyway
_SMALL_ORDER = 150  # up to here a dense factor costs less than any cleverness
_STEP_ACCURACY = 1e-2
_LARGEST_DENSE_ORDER = 12_000
_MOST_DENSE_ENTRIES = 1 << 27
_MOST_FACTOR_FLOPS = 3e7
_MOST_ITERATIONS = 300


def compact(matrix: sp.csr_array) -> Matrix:
    """Dense storage where it makes products faster."""
    return (
        matrix.toarray() if matrix.nnz > DENSE_SHARE * matrix.shape[0] * matrix.shape[1] else matrix
    )


class Curvature:
    """A sum of terms ``weight * rows.T @ rows``, kept apart by their structure."""

    def __init__(self, n: int, P: Matrix | None) -> None:
        self.n, self.work = n, 0.0  # of its solves
        self.diagonal = np.zeros(n)
        self._squares: list[Matrix] = []
        self._pools: list[tuple[sp.csr_array, float]] = []
        self._long: list[tuple[Matrix, Indices | None, float]] = []
        if sp.issparse(P):
            self._add_square(P)
        elif P is not None:
            self._squares.append(P)

    def _widened(self, rows: Matrix, columns: Indices | None) -> Matrix:
        if columns is None:
            return rows
        if sp.issparse(rows):
            return sp.csr_array(
                (rows.data, columns[rows.indices], rows.indptr), (rows.shape[0], self.n)
            )
        wide = np.zeros((rows.shape[0], self.n))
        wide[:, columns] = rows
        return wide

    def _add_square(self, square: Matrix) -> None:
        diagonal = square.diagonal()
        if np.count_nonzero(diagonal) == square.nnz:
            self.diagonal += diagonal
        else:
            self._squares.append(square)

    def add_short(self, rows: sp.csr_array, columns: Indices | None, weight: float) -> None:
        """Sparse rows whose products with themselves stay sparse."""
        rows = self._widened(rows, columns)
        if np.diff(rows.indptr).max(initial=0) <= 1:
            self.diagonal += weight * np.bincount(rows.indices, rows.data**2, self.n)
        else:
            self._add_square(weight * (rows.T @ rows))

    def add_pools(self, rows: sp.csr_array, columns: Indices, weight: float) -> None:
        """Sparse rows, perhaps long, that seldom share a column."""
        if rows.shape[0]:
            self._pools.append((self._widened(rows, columns), weight))

    def add_long(self, rows: Matrix, columns: Indices | None, weight: float) -> None:
        if 0 not in rows.shape:
            self._long.append((rows, columns, weight))

    def within(self, kept: Any) -> "Curvature":
        """The matrix for the variables of a mask alone."""
        part = Curvature(int(kept.sum()), None)
        place, at = np.cumsum(kept) - 1, np.flatnonzero(kept)
        part.diagonal = self.diagonal[kept]
        part._squares = [square[at][:, at] for square in self._squares]
        for rows, weight in self._pools:
            rows = rows[:, at]
            part._pools.append((rows[np.diff(rows.indptr) > 0], weight))
        for rows, columns, weight in self._long:
            if columns is None:
                part.add_long(rows[:, at], None, weight)
            else:
                own = np.flatnonzero(kept[columns])
                part.add_long(rows[:, own], place[columns[own]], weight)
        return part

    def solve(self, rhs: Array) -> Array:
        n, rank = self.n, sum(rows.shape[0] for rows, _, _ in self._long)
        filled = any(not sp.issparse(s) or s.nnz > _FILLED_SHARE * n * n for s in self._squares)
        whole = filled or n <= max(1.5 * rank, _SMALL_ORDER)
        order, other = (n, rank) if whole else (rank, 0)
        if order > _LARGEST_DENSE_ORDER:
            raise SolverError("the Newton system is too large")
        self.work += _work.DENSE_FLOP * order**2 * (other + order / 3)
        try:
            return self._solve_whole(rhs) if whole else self._solve_low_rank(rhs, rank)
        except (la.LinAlgError, RuntimeError) as error:
            raise SolverError("the Newton system is singular") from error

    def _solve_whole(self, rhs: Array) -> Array:
        H = np.diag(self.diagonal)
        for square in self._squares:
            H += as_dense(square)
        for rows, weight in self._pools:
            H += weight * as_dense(rows.T @ rows)
        for rows, columns, weight in self._long:
            where: Any = slice(None)
            if columns is not None and columns[-1] - columns[0] < columns.size:
                where = (slice(columns[0], columns[-1] + 1),) * 2
            elif columns is not None:
                where = np.ix_(columns, columns)
            # NumPy's symmetric product is slow for a single row.
            gram = (
                np.outer(as_dense(rows), as_dense(rows))
                if rows.shape[0] == 1
                else as_dense(rows.T @ rows)
            )
            gram *= weight
            H[where] += gram
        return _dense_solver(H)(rhs)

    def _solve_low_rank(self, rhs: Array, rank: int) -> Array:
        pools = [rows for rows, _ in self._pools]
        U = pools[0] if len(pools) == 1 else sp.vstack([sp.csr_array((0, self.n)), *pools], "csr")
        weights = np.concatenate([[], *(np.full(rows.shape[0], w) for rows, w in self._pools)])
        disjoint = np.bincount(U.indices).max(initial=0) <= 1
        if disjoint and not self._squares:
            return self._woodbury(rank, *_disjoint(self.diagonal, U, weights))(rhs)
        corner = sum(self._squares, sp.diags_array(self.diagonal))
        bordered = sp.block_array([[corner, U.T], [U, sp.diags_array(-1 / weights)]], format="csc")
        self.work += _work.set_up(bordered.nnz)
        if (flops := _factor_flops(bordered)) <= _MOST_FACTOR_FLOPS:
            self.work += (
                _work.sparse_factor(bordered.nnz, flops) + rank * _work.SORTED_ENTRY * bordered.nnz
            )
            return self._woodbury(rank, *_factored(bordered, self.n))(rhs)

        # A factor would fill in. An inexact step still descends, which is all the search needs.
        def times(v: Array) -> Array:
            self.work += (
                3 * _work.STEP
                + _work.SORTED_ENTRY * bordered.nnz
                + _work.DENSE_ENTRY * rank * (self.n + rank)
            )
            result = corner @ v + (weights * (U @ v)) @ U
            for rows, columns, weight in self._long:
                where: Any = slice(None) if columns is None else columns
                result[where] += weight * ((rows @ v[where]) @ rows)
            return result

        kept = slice(None if disjoint else 0)
        rough = self._woodbury(rank, *_disjoint(corner.diagonal(), U[kept], weights[kept]))
        H, M = (LinearOperator((self.n, self.n), f, dtype=float) for f in (times, rough))
        return cg(H, rhs, rtol=_STEP_ACCURACY, maxiter=_MOST_ITERATIONS, M=M)[0]

    def _woodbury(self, rank: int, inverse: Solver, gram: Gram) -> Solver:
        """Add the long rows ``G`` to a matrix ``B``, given ``B^-1 v`` and ``G B^-1 G.T``."""
        if not rank:
            return inverse
        parts = [self._widened(rows, columns) for rows, columns, _ in self._long]
        if all(map(sp.issparse, parts)) or rank * self.n > _MOST_DENSE_ENTRIES:
            G = sp.vstack([sp.csr_array(part) for part in parts], format="csr")
        else:
            G = np.vstack([as_dense(part) for part in parts]) if len(parts) > 1 else parts[0]
        weights = np.concatenate([np.full(rows.shape[0], w) for rows, _, w in self._long])
        small = _dense_solver(gram(G) + np.diag(1 / weights))

        def solve(v: Array) -> Array:
            step = inverse(v)
            return step - inverse(small(G @ step) @ G)

        return solve


def _factor_flops(matrix: sp.csc_array) -> float:
    """An estimate, from the band that is left when the few crowded rows are put last."""
    n, counts = matrix.shape[0], np.diff(matrix.indptr)
    if n**3 / 3 <= _MOST_FACTOR_FLOPS:
        return n**3 / 3
    sparse = np.flatnonzero(counts <= 10 * np.sqrt(n))
    rest = sp.csr_array(matrix[sparse][:, sparse])
    place = np.argsort(reverse_cuthill_mckee(rest, symmetric_mode=True))
    widths = place - np.minimum.reduceat(place[rest.indices], rest.indptr[:-1])
    return float(np.sum((widths + float(n - sparse.size)) ** 2))


def _factored(bordered: sp.csc_array, n: int) -> tuple[Solver, Gram]:
    """The pools stand in a border, where their long rows cause no fill."""
    factor = splu(bordered, diag_pivot_thresh=0.0, options={"SymmetricMode": True})

    def inverse(v: Array) -> Array:
        border = np.zeros((bordered.shape[0] - n, *v.shape[1:]))
        return factor.solve(np.concatenate([v, border]))[:n]

    def gram(G: Matrix) -> Array:
        starts = range(0, G.shape[0], 64)
        return np.hstack([G @ inverse(as_dense(G[i : i + 64]).T) for i in starts])

    return inverse, gram


def _disjoint(diagonal: Array, U: sp.csr_array, weights: Array) -> tuple[Solver, Gram]:
    """Pools that share no column are independent rank-one updates of the diagonal."""
    V = sp.csr_array((U.data / diagonal[U.indices], U.indices, U.indptr), U.shape)
    gains = 1 / (
        1 / weights + np.add.reduceat(U.data * V.data, U.indptr[:-1]) if U.nnz else weights
    )

    def inverse(v: Array) -> Array:
        return v / diagonal - (gains * (V @ v)) @ V

    def gram(G: Matrix) -> Array:
        half, pooled = G * diagonal**-0.5, V @ G.T
        return as_dense(half @ half.T) - as_dense(pooled.T @ (pooled * gains[:, None]))

    return inverse, gram


def _dense_solver(H: Array) -> Solver:
    try:
        factor = la.cho_factor(H.T, lower=True, check_finite=False)
    except la.LinAlgError:  # rows of negative weight, or rounding
        return partial(np.linalg.solve, H)
    return partial(la.cho_solve, factor, check_finite=False)
