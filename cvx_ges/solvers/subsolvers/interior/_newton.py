"""The Newton (KKT) system of the interior-point method, for a Nesterov-Todd scaling ``W``:

    [ P    A'  ] [dx]   [first ]
    [ A  -W^2  ] [dz] = [second]

It is factorised with static regularisation, which iterative refinement then takes out again.
``W^2`` is dense on a second-order cone, so the matrix that is factorised differs in two ways.

- A small cone's rows are multiplied by ``W^-1``, which leaves ``-I``. ``W^2`` itself would lose its
  least eigenvalue to rounding.
- A large cone has ``-W^2 = eta^2 J - 2 eta^2 w w'``. The first part is diagonal, and the second is
  the Schur complement of one more unknown, with a pivot of 1 and the column ``sqrt(2) eta w``.

The unknowns are the *nodes* of the matrix's graph. In order, they are the variables, the rows, one
for each large cone, and the product nodes of ``_elimination`` that stand for a dense block.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ._dense_block import NO_BLOCK, DenseBlock, split_dense_block
from ._elimination import Elimination
from ._sparse import SparseFactor
from ._symmetric import SecondOrder

Solver = Callable[[Array, Array], tuple[Array, Array]]  # from ``first, second`` to ``dx, dz``

# The most rows of a small cone. Multiplying by W^-1 gives each of them the entries of all.
_SMALL_CONE = 6
# Keeps every pivot from zero. More would need more refinement.
_REGULARISATION = 1e-11
# Pivots in any order are stable if the regularisations of a variable and a row multiply to the
# square of this, which is a few times the machine epsilon.
_ANY_ORDER = 3e-8
# A variable counts for at least this share of the usual size, in a row whose variables all vanish.
_LEAST_TERM = 1e-3
# Iterative refinement takes at most this many more solves.
_MOST_REFINEMENTS = 4
# It ends at a residual of this share of the right side, or of 1,
_REFINED = 1e-12
# or once a solve leaves more than this share of the residual, since the next would gain little.
_SLOW_REFINEMENT = 0.25


def _usual_size(v: Array) -> float:
    """A size that neither a few huge entries nor many tiny ones decide."""
    return float(np.sqrt(np.abs(v)).mean() ** 2) or 1.0


def _symmetric_pattern(parts: list[tuple[Indices, Indices]], size: int) -> sp.csr_array:
    """The matrix with an entry at each of these ``(rows, columns)``, and at its mirror image.

    Both hold the entry's number, from 1, so that its value can be found after any reordering.
    """
    rows = np.concatenate([part[0] for part in parts])
    columns = np.concatenate([part[1] for part in parts])
    numbers = np.arange(1.0, rows.size + 1)
    places = (np.append(rows, columns), np.append(columns, rows))
    return sp.csr_array((np.tile(numbers, 2), places), (size, size))


class _SmallCones:
    """The pattern and the entries of ``W^-1 A``, on the rows of the small cones."""

    def __init__(self, A: sp.csr_array, cone_rows: Indices, sizes: Indices) -> None:
        """A *place* is a position in ``cone_rows``, the rows of all the cones."""
        self.places = np.flatnonzero(np.repeat(sizes <= _SMALL_CONE, sizes))
        self.rows = cone_rows[self.places]
        entries = A[self.rows].tocoo()

        # Entry A[j, k] adds W^-1[i, j] * A[j, k] to entry (i, k), for each i in the cone of j.
        places = self.places[entries.row]
        copies = np.repeat(sizes, sizes)[places]
        heads = np.repeat(np.cumsum(sizes) - sizes, sizes)[places]
        first_copies = np.cumsum(copies) - copies
        self._i = np.repeat(heads - first_copies, copies) + np.arange(copies.sum())
        self._j = np.repeat(places, copies)
        self._entries = np.repeat(entries.data, copies)

        # Products for the same (i, k) share a slot, in which they are added up.
        keys = cone_rows[self._i] * A.shape[1] + np.repeat(entries.col, copies)
        distinct_keys, self._slots = np.unique(keys, return_inverse=True)
        self.pattern = np.divmod(distinct_keys, A.shape[1])  # the slots' rows and columns

    def scaled_entries(self, cone: SecondOrder) -> Array:
        """The entries of ``W^-1 A``, in the order of ``pattern``."""
        products = cone.inverse_entries(self._i, self._j) * self._entries
        return np.bincount(self._slots, products).astype(float)


class Newton:
    """The system's pattern, which is analysed once, and its factorisation at each iterate."""

    elimination: Elimination | SparseFactor

    def __init__(
        self,
        P: sp.csr_array,
        A: sp.csr_array,
        equal: Indices,
        cones: Indices,
        sizes: Indices,
        is_sparse: bool = False,
    ) -> None:
        """``equal`` and ``cones`` list the rows of equalities and of second-order cones.

        The cones have these ``sizes``. If ``is_sparse``, the factor has no dense core.
        """
        m, n = A.shape
        self.shape = A.shape
        self._P = P
        self._P_diagonal = P.diagonal()
        self._is_sparse = is_sparse
        self._rest, self._block = (A, NO_BLOCK) if is_sparse else split_dense_block(A)
        self._rest_transposed = self._rest.T.tocsr()
        self._rest_absolute = abs(self._rest)

        is_large = sizes > _SMALL_CONE
        self._cone_rows = cones
        self._large_places = np.flatnonzero(np.repeat(is_large, sizes))  # in ``cones``
        self._large_count = int(is_large.sum())
        self._size = n + m + self._large_count  # the nodes, without the product nodes

        # The dense block's shorter side stays in the core, and its longer side gets the product
        # nodes. But rows of small cones always get them, since W^-1 has to mix those rows.
        block = self._block
        in_small_cone = np.isin(block.rows, cones[np.repeat(~is_large, sizes)]).any()
        is_wide = block.rows.size < block.columns.size and not in_small_cone
        if is_wide:
            block = DenseBlock(block.columns, n + block.rows, block.matrix.T)
        self._product_count = block.rows.size
        pattern = self._lay_out(sizes, is_wide)

        if is_sparse:
            self.elimination = SparseFactor(pattern)
            self._pattern = pattern
        else:
            nodes = np.arange(pattern.shape[0])
            has_pivot = nodes >= n
            has_pivot[:n] = self._P_diagonal > 0
            has_pivot[n + equal] = False
            in_core = nodes >= n + m
            in_core[0] = True  # so that the core is never empty
            in_core[block.columns] = True
            # The pivot of a large cone's head has the wrong sign, so it needs the core's pivoting.
            heads = cones[np.cumsum(sizes) - sizes]
            in_core[n + heads[is_large]] = True
            self.elimination = Elimination(pattern, has_pivot, in_core, block)
            self._pattern = pattern[self.elimination.order][:, self.elimination.order]
        self._order = self.elimination.order[: self._size]
        self._sources = self._pattern.data.astype(np.intp) - 1  # each entry's place among values
        # For each entry in the first n rows of the pattern, its row.
        self._variables = np.repeat(np.arange(n), np.diff(pattern.indptr[: n + 1]))

    def _lay_out(self, sizes: Indices, is_wide: bool) -> sp.csr_array:
        """The pattern off the diagonal. It also sets ``_small`` and ``_constant_values``.

        The entries are numbered in the order of their values: the constant ones, those of the
        small cones, and those of the large cones.
        """
        m, n = self.shape
        none = np.zeros(0, dtype=np.intp)
        # A product node is linked, by an entry of 1, to a column of a wide block or else to a row.
        linked_columns = self._block.columns if is_wide else none
        linked_rows = none if is_wide else self._block.rows

        # The rows of A over all the nodes, with the links in place of the dense block.
        link_places = (linked_rows, np.arange(linked_rows.size))
        links = sp.csr_array((np.ones(linked_rows.size), link_places), (m, self._product_count))
        rows = sp.hstack([self._rest, sp.csr_array((m, self._size - n)), links], format="csr")
        self._small = _SmallCones(rows, self._cone_rows, sizes)

        entries = rows.tocoo()
        in_small_cone = np.zeros(m, dtype=bool)
        in_small_cone[self._small.rows] = True
        is_constant = ~in_small_cone[entries.row]
        upper_P = sp.triu(self._P, 1).tocoo()
        self._constant_values = np.concatenate(
            [entries.data[is_constant], upper_P.data, np.ones(linked_columns.size)]
        )
        small_rows, small_columns = self._small.pattern
        large_nodes = n + m + np.repeat(np.arange(self._large_count), sizes[sizes > _SMALL_CONE])
        parts = [
            (n + entries.row[is_constant], entries.col[is_constant]),
            (upper_P.row, upper_P.col),
            (linked_columns, self._size + np.arange(linked_columns.size)),
            (n + small_rows, small_columns),
            (n + self._cone_rows[self._large_places], large_nodes),
        ]
        return _symmetric_pattern(parts, self._size + self._product_count)

    def times(self, x: Array) -> Array:
        """``A x``."""
        block = self._block
        result = self._rest @ x
        result[block.rows] += block.matrix @ x[block.columns]
        return result

    def transposed_times(self, z: Array) -> Array:
        """``A' z``."""
        block = self._block
        result = self._rest_transposed @ z
        result[block.columns] += z[block.rows] @ block.matrix
        return result

    def factor(self, squares: Array, cone: SecondOrder | None, x: Array, z: Array) -> Solver:
        """A solver with iterative refinement, at the iterate ``x, z``.

        ``squares`` is the diagonal of ``W^2`` on the inequalities, and zero on the other rows.
        ``cone`` is the scaling of the second-order cones, if there are any.
        """
        n = self.shape[1]
        solve_regularised = self._regularised_solver(squares, cone, x, z)

        def residual_of(v: Array, rhs: Array) -> Array:
            dx = v[:n]
            dz = v[n:]
            scaled = squares * dz  # W^2 dz
            if cone is not None:
                scaled[self._cone_rows] = cone.times(cone.times(dz[self._cone_rows]))
            first = self._P @ dx + self.transposed_times(dz)
            second = self.times(dx) - scaled
            return rhs - np.append(first, second)

        def solve(first: Array, second: Array) -> tuple[Array, Array]:
            rhs = np.append(first, second)
            tolerance = _REFINED * max(np.abs(rhs).max(), 1)
            v = solve_regularised(rhs)
            residual = residual_of(v, rhs)
            for _ in range(_MOST_REFINEMENTS):
                error = np.abs(residual).max()
                if error <= tolerance:
                    break
                refined = v + solve_regularised(residual)
                refined_residual = residual_of(refined, rhs)
                refined_error = np.abs(refined_residual).max()
                if refined_error < error:
                    v, residual = refined, refined_residual
                if refined_error > _SLOW_REFINEMENT * error:
                    break
            return v[:n], v[n:]

        return solve

    def _regularised_solver(
        self, squares: Array, cone: SecondOrder | None, x: Array, z: Array
    ) -> Callable[[Array], Array]:
        """Fill in the pattern and factorise it. The solver's vectors are ``dx`` and then ``dz``."""
        n = self.shape[1]
        small = self._small
        values = [self._constant_values]
        row_pivots = squares + _REGULARISATION  # the matrix has their negatives
        if cone is not None:
            row_pivots[self._cone_rows] = -(cone.eta**2) * cone.J
            row_pivots[small.rows] = 1.0
            values.append(small.scaled_entries(cone))
            values.append((2**0.5 * cone.eta * cone.w)[self._large_places])
        pattern = self._pattern
        entries = np.concatenate(values)[self._sources]
        matrix = sp.csr_array((entries, pattern.indices, pattern.indptr), pattern.shape)

        regularisation: Array | float = _REGULARISATION  # of the variables
        if self._is_sparse:
            regularisation, row_pivots = self._stable_in_any_order(entries, row_pivots, x, z)
        diagonal = np.concatenate(
            [
                self._P_diagonal + regularisation,
                -row_pivots,
                np.ones(self._large_count),
                np.zeros(self._product_count),
            ]
        )
        solve_in_order = self.elimination.factor(matrix, diagonal[self.elimination.order])

        def scale_small_cones(v: Array) -> None:
            if cone is not None and small.rows.size:
                v[n + small.rows] = cone.inverse_times(v[n + self._cone_rows])[small.places]

        def solve(rhs: Array) -> Array:
            extended = np.append(rhs, np.zeros(self._large_count))
            scale_small_cones(extended)
            result = np.empty(self._size)
            result[self._order] = solve_in_order(extended[self._order])
            scale_small_cones(result)
            return result[: rhs.size]

        return solve

    def _stable_in_any_order(
        self, entries: Array, row_pivots: Array, x: Array, z: Array
    ) -> tuple[Array, Array]:
        """The variables' regularisation and the rows' pivots, for a factor that cannot pivot.

        A row's pivot gets a floor in its own units: the size of its terms over that of its dual.
        A variable then needs only ``_ANY_ORDER^2`` times the curvature that its rows give it,
        ``sum_i A_ij^2 / pivot_i``.
        """
        n = self.shape[1]
        terms = self._rest_absolute @ (np.abs(x) + _LEAST_TERM * _usual_size(x))
        floors = _ANY_ORDER * terms / (np.abs(z) + _usual_size(z)) + _REGULARISATION**2
        floored = np.maximum(row_pivots - _REGULARISATION, floors)
        row_pivots = np.where(row_pivots > 0, floored, row_pivots)

        weights = np.concatenate([np.zeros(n), 1 / np.abs(row_pivots), np.zeros(self._large_count)])
        count = self._variables.size
        products = entries[:count] ** 2 * weights[self._pattern.indices[:count]]
        curvature = np.bincount(self._variables, products, n)
        least_curvature = _usual_size(z) / _usual_size(x)
        return _ANY_ORDER**2 * (curvature + least_curvature), row_pivots
