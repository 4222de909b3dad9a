"""The Newton system ``[[P, A'], [A, -W W]]``, laid out for elimination.

A small cone's rows are divided by ``W``, since ``W W`` itself would lose its least eigenvalue to
rounding. A large cone's ``W W`` is its diagonal part, plus a node for its part of rank one.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ._elimination import NO_BLOCK, DenseBlock, Elimination, dense_block
from ._sparse import SparseFactor
from ._symmetric import SecondOrder

Solver = Callable[[Array, Array], tuple[Array, Array]]

_SMALL_CONE = 6
_REGULARISATION = 1e-11  # keeps every pivot from zero; refinement takes it out again
_ANY_ORDER = (
    3e-8  # pivots in any order are stable if the two regularisations multiply to its square
)
_LEAST_TERM = 1e-3  # of the usual one, for a row whose variables all vanish
_MOST_REFINEMENTS = 4
_REFINED = 1e-12  # of the right-hand side, or of 1
_CONVERGING = 0.25


def _usual(v: Array) -> float:
    """A size that neither a few huge entries nor many tiny ones decide."""
    return float(np.sqrt(np.abs(v)).mean() ** 2) or 1.0


class _SmallCones:
    """Their rows divided by ``W``: each row then has the entries of all its cone's rows."""

    def __init__(self, A: sp.csr_array, rows: Indices, sizes: Indices) -> None:
        self.places = np.flatnonzero(np.repeat(sizes <= _SMALL_CONE, sizes))  # among all the cones'
        self.rows, entries = rows[self.places], A[rows[self.places]].tocoo()
        self._from = self.places[entries.row]
        counts, heads = (np.repeat(v, sizes)[self._from] for v in (sizes, np.cumsum(sizes) - sizes))
        self._to = np.repeat(heads - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        self._from, self._entries = np.repeat(self._from, counts), np.repeat(entries.data, counts)
        keys = rows[self._to] * A.shape[1] + np.repeat(entries.col, counts)
        keys, self._slots = np.unique(keys, return_inverse=True)
        self.pattern = np.divmod(keys, A.shape[1])

    def divided(self, cone: SecondOrder) -> Array:
        products = cone.inverse_entries(self._to, self._from) * self._entries
        return np.bincount(self._slots, products).astype(float)


class Newton:
    def __init__(
        self,
        P: sp.csr_array,
        A: sp.csr_array,
        equal: Indices,
        cones: Indices,
        sizes: Indices,
        is_sparse: bool = False,
    ) -> None:
        """``equal`` and ``cones`` list the rows of equalities and of second-order cones."""
        self._P, self._curvature, self._n = P, P.diagonal(), A.shape[1]
        self._sparse, self._block = rest, block = (A, NO_BLOCK) if is_sparse else dense_block(A)
        self._transposed, self._cones = rest.T.tocsr(), cones
        self._absolute, self.shape, self._is_sparse = abs(rest), A.shape, is_sparse
        (m, n), large = A.shape, sizes > _SMALL_CONE
        # Of a dense block, the longer side is hidden behind products, and the other is in the core.
        in_small = np.isin(block.rows, cones[np.repeat(~large, sizes)]).any()
        is_wide = block.rows.size < block.columns.size and not in_small
        nodes = DenseBlock(block.columns, n + block.rows, block.matrix.T) if is_wide else block
        self._hidden = hidden = nodes.rows.size
        self._large, self._extra = np.flatnonzero(np.repeat(large, sizes)), int(large.sum())
        self._size = size = n + m + self._extra

        # The nodes are the variables, the rows, the large cones, and the dense block's products.
        tall, wide = (np.arange(hidden * (is_wide == side)) for side in (False, True))
        products = sp.csr_array((np.ones(tall.size), (nodes.rows[tall], tall)), (m, hidden))
        rows = sp.hstack([rest, sp.csr_array((m, size - n)), products], format="csr")
        self._small = small = _SmallCones(rows, cones, sizes)
        entries, square = rows.tocoo(), sp.triu(P, 1).tocoo()
        plain = np.bincount(small.rows, minlength=m)[entries.row] == 0
        self._fixed = np.concatenate([entries.data[plain], square.data, np.ones(wide.size)])
        owners = n + m + np.repeat(np.arange(self._extra), sizes[large])
        first = [
            n + entries.row[plain],
            square.row,
            nodes.rows[wide],
            n + small.pattern[0],
            n + cones[self._large],
        ]
        second = [entries.col[plain], square.col, size + wide, small.pattern[1], owners]
        both, total = (
            (np.concatenate(first + second), np.concatenate(second + first)),
            size + hidden,
        )
        pattern = sp.csr_array(
            (np.tile(np.arange(1.0, both[0].size // 2 + 1), 2), both), (total, total)
        )

        pivots, kept = np.arange(total) >= n, np.arange(total) >= n + m
        pivots[:n], pivots[n + equal] = self._curvature > 0, False
        kept[0] = kept[nodes.columns] = kept[n + cones[(np.cumsum(sizes) - sizes)[large]]] = True
        self.elimination: Elimination | SparseFactor = (
            SparseFactor(pattern) if is_sparse else Elimination(pattern, pivots, kept, nodes)
        )
        order = self.elimination.order
        self._pattern, self._order = (
            pattern if is_sparse else pattern[order][:, order],
            order[:size],
        )
        self._sources = self._pattern.data.astype(np.intp) - 1
        self._owners = np.repeat(np.arange(n), np.diff(pattern.indptr[: n + 1]))

    def times(self, x: Array) -> Array:
        """``A x``."""
        result, block = self._sparse @ x, self._block
        result[block.rows] += block.matrix @ x[block.columns]
        return result

    def transposed_times(self, z: Array) -> Array:
        result, block = self._transposed @ z, self._block
        result[block.columns] += z[block.rows] @ block.matrix
        return result

    def _rough_solver(
        self, squares: Array, cone: SecondOrder | None, x: Array, z: Array
    ) -> Callable[[Array], Array]:
        n, small, values, diagonal = self._n, self._small, [self._fixed], squares + _REGULARISATION
        if cone is not None:
            diagonal[self._cones], diagonal[small.rows] = -(cone.eta**2) * cone.J, 1.0
            values += [small.divided(cone), (2**0.5 * cone.eta * cone.w)[self._large]]
        pattern = self._pattern
        entries = np.concatenate(values)[self._sources]
        matrix = sp.csr_array((entries, pattern.indices, pattern.indptr), pattern.shape)
        least: Array | float = _REGULARISATION
        if self._is_sparse:  # each variable needs only as much as its stiffest rows do
            terms = self._absolute @ (np.abs(x) + _LEAST_TERM * _usual(x))
            floors = _ANY_ORDER * terms / (np.abs(z) + _usual(z)) + _REGULARISATION**2
            diagonal = np.where(
                diagonal > 0, np.maximum(diagonal - _REGULARISATION, floors), diagonal
            )
            give = np.concatenate([np.zeros(n), 1 / np.abs(diagonal), np.zeros(self._extra)])
            own = slice(pattern.indptr[n])  # the variables' entries, with small cones divided
            stiffness = np.bincount(self._owners, entries[own] ** 2 * give[pattern.indices[own]], n)
            least = _ANY_ORDER**2 * (stiffness + _usual(z) / _usual(x))
        ends = np.append(np.ones(self._extra), np.zeros(self._hidden))
        diagonal = np.concatenate([self._curvature + least, -diagonal, ends])
        inverse = self.elimination.factor(matrix, diagonal[self.elimination.order])

        def divide(v: Array) -> Array:
            if cone is not None and small.rows.size:
                v[n + small.rows] = cone.under(v[n + self._cones])[small.places]
            return v

        def solve(rhs: Array) -> Array:
            result = np.empty(self._size)
            result[self._order] = inverse(
                divide(np.append(rhs, np.zeros(self._extra)))[self._order]
            )
            return divide(result)[: rhs.size]

        return solve

    def factor(self, squares: Array, cone: SecondOrder | None, x: Array, z: Array) -> Solver:
        """``squares`` is ``W W`` outside the cones, at the iterate ``x, z``."""
        n, roughly = self._n, self._rough_solver(squares, cone, x, z)

        def left_over(rhs: Array, v: Array) -> Array:
            x, z = v[:n], v[n:]
            scaled = squares * z
            if cone is not None:
                scaled[self._cones] = cone.times(cone.times(z[self._cones]))
            return rhs - np.append(self._P @ x + self.transposed_times(z), self.times(x) - scaled)

        def solve(first: Array, second: Array) -> tuple[Array, Array]:
            rhs = np.append(first, second)
            left = left_over(rhs, v := roughly(rhs))
            for _ in range(_MOST_REFINEMENTS):
                if (error := np.abs(left).max()) <= _REFINED * max(np.abs(rhs).max(), 1):
                    break
                following = left_over(rhs, better := v + roughly(left))
                if np.abs(following).max() < error:
                    v, left = better, following
                if np.abs(following).max() > _CONVERGING * error:
                    break
            return v[:n], v[n:]

        return solve
