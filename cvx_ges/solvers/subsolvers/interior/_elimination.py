"""Solving a symmetric quasi-definite system with a fixed pattern, by stages of diagonal pivots.

A hinge touches one row and one total, so thousands can be eliminated at once by a sparse product.
After a few such stages only a core is left, of about the user's own variables, for a dense
factorisation. A dense block ``F`` of the rows is hidden behind nodes that stand for ``F x``, and
enters the core as one matrix product. General sparse solvers do that one row at a time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ...._checks import Array, Indices, Mask
from ...model import _work
from ._fill import sparse_flops

_LARGEST_CORE = 4000
_SMALL_CORE = 120  # a further stage would cost more than it saves
_MOST_STAGES = 8
_HIGHEST_DEGREE = 150
_LEAST_SHARE = 0.05  # of the remaining nodes, for a stage to be worth its pass over the matrix
_INDEPENDENCE_ROUNDS = 3
_LOW_DEGREES, _FEW_NEIGHBOURS = 0.25, 2
_FEWEST_DENSE = 12  # rows or columns of a dense block
_DENSE_SHARE = 0.15


class DenseBlock(NamedTuple):
    rows: Indices
    columns: Indices
    matrix: Array


NO_BLOCK = DenseBlock(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros((0, 0)))


def dense_block(A: sp.csr_array) -> tuple[sp.csr_array, DenseBlock]:
    """``A`` without its dense block, and that block."""
    lengths = np.diff(A.indptr)
    long = np.repeat(lengths >= _FEWEST_DENSE, lengths)
    counts = np.bincount(A.indices[long], minlength=A.shape[1])
    heavy = counts >= max(_DENSE_SHARE * np.count_nonzero(lengths >= _FEWEST_DENSE), _FEWEST_DENSE)
    inside = heavy[A.indices]
    filled = np.diff(np.append(0, np.cumsum(inside))[A.indptr])
    dense = filled >= max(_DENSE_SHARE * heavy.sum(), _FEWEST_DENSE)
    inside &= np.repeat(dense, lengths)
    rows, columns = np.flatnonzero(dense), np.flatnonzero(heavy & dense.any())
    block = (
        A.data[inside],
        (np.cumsum(heavy) - 1)[A.indices[inside]],
        np.append(0, np.cumsum(filled[rows])),
    )
    rest = A.data[~inside], A.indices[~inside], np.append(0, np.cumsum(lengths - filled * dense))
    matrix = sp.csr_array(block, (rows.size, columns.size)).toarray()
    return sp.csr_array(rest, A.shape), DenseBlock(rows, columns, matrix)


def _independent(graph: sp.csr_array, candidates: Mask, degrees: Indices) -> Mask:
    """Candidates of low degree, no two of them adjacent (Luby, 1986)."""
    at = np.flatnonzero(candidates)
    edges = graph[at][:, at].tocoo()
    rows, columns = edges.row[edges.row != edges.col], edges.col[edges.row != edges.col]
    rank = degrees[at] + np.random.default_rng(0).random(at.size)
    undecided, chosen = np.ones(at.size, dtype=bool), np.zeros(candidates.size, dtype=bool)
    for _ in range(_INDEPENDENCE_ROUNDS):
        winners = undecided.copy()
        winners[rows[undecided[columns] & (rank[columns] < rank[rows])]] = False
        chosen[at[winners]] = True
        undecided &= ~winners
        undecided[rows[winners[columns]]] = False
    return chosen


class Elimination:
    """The order of the stages. The last nodes of the matrix stand for the block's rows."""

    def __init__(self, pattern: sp.csr_array, pivots: Mask, kept: Mask, block: DenseBlock) -> None:
        """``pivots`` marks the nodes that start with a diagonal, and ``kept`` the core's."""
        graph = sp.csr_array(
            (np.ones(pattern.nnz, np.float32), pattern.indices, pattern.indptr), pattern.shape
        )
        nodes, hidden = np.arange(graph.shape[0]), block.rows.size
        stages: list[Indices] = []
        entries = flops = 0.0
        while nodes.size - hidden > _SMALL_CORE and len(stages) < _MOST_STAGES:
            degrees = np.diff(graph.indptr)
            usable = pivots & ~kept & (degrees <= _HIGHEST_DEGREE)
            if not usable.any():
                break
            # The lowest degrees go first, so that no later stage has to carry their fill along.
            low, middle = np.quantile(degrees[usable], [_LOW_DEGREES, 0.5], method="lower")
            most = 2 * low if low <= _FEW_NEIGHBOURS else 3 * middle
            chosen = _independent(graph, usable & (degrees <= most), degrees)
            if chosen.sum() < _LEAST_SHARE * (nodes.size - hidden):
                break
            entries, flops = entries + graph.nnz, flops + np.sum(degrees[chosen] ** 2.0)
            stages.append(nodes[chosen])
            links = graph[chosen][:, ~chosen]
            graph = graph[~chosen][:, ~chosen] + links.T.tocsr() @ links
            graph.data[:] = 1
            nodes, kept, pivots = (
                nodes[~chosen],
                kept[~chosen],
                pivots[~chosen] | (graph.diagonal() > 0),
            )
        self._sizes, self.core = [stage.size for stage in stages], nodes.size - hidden
        self.order = np.concatenate([*stages, nodes])
        self._matrix, self._columns = block.matrix, np.searchsorted(nodes, block.columns)
        products = block.matrix.size * block.columns.size
        # Of one iteration, here and in Clarabel.
        self.work = 6 * _work.STEP * len(stages) + 2 * _work.SORTED_ENTRY * (entries + graph.nnz)
        self.work += 2 * _work.SPARSE_FLOP * flops + _work.DENSE_FLOP * (
            products + self.core**3 / 2
        )
        self.work += np.inf if self.core > _LARGEST_CORE else 0
        self.least_flops = products + flops  # of a sparse factorisation, without the core's fill
        self.flops = self.least_flops + sparse_flops(graph)
        self.clarabel_work = _work.interior_step(pattern.nnz + 2 * block.matrix.size, 0, self.flops)

    @property
    def is_irregular(self) -> bool:
        """Whether it takes so many stages that these pivots may lose too many digits."""
        return len(self._sizes) == _MOST_STAGES

    def factor(self, matrix: sp.csr_array, diagonal: Array) -> Callable[[Array], Array]:
        """A solver for ``matrix + diag(diagonal)``, all in ``order`` and without the last nodes."""
        stages = []
        for size in self._sizes:
            top = matrix[:size]
            inverse, links = 1 / (top.diagonal() + diagonal[:size]), top[:, size:]
            shares = sp.csr_array(
                (
                    links.data * np.repeat(inverse, np.diff(links.indptr)),
                    links.indices,
                    links.indptr,
                ),
                links.shape,
            )
            across = shares.T.tocsr()
            matrix, diagonal = matrix[size:, size:] - across @ links, diagonal[size:]
            stages.append((inverse, shares, across))
        core, F, at = self.core, self._matrix, self._columns
        system = matrix[:core, :core].toarray()
        system[np.diag_indices(core)] += diagonal[:core]
        if F.size:
            cross, inner = matrix[:core, core:] @ F, matrix[core:, core:]
            system[:, at] += cross
            system[at] += cross.T
            weights = inner.diagonal()
            if np.count_nonzero(weights) == inner.nnz and weights.min() >= 0:
                scaled = F * np.sqrt(weights)[:, None]
                system[np.ix_(at, at)] += scaled.T @ scaled  # half the work of a general product
            else:
                system[np.ix_(at, at)] += F.T @ (inner @ F)
        # Its entries span thirty digits, and pivoting is to see past that.
        scale = 1 / np.sqrt(np.maximum(np.abs(system).max(axis=1), 1e-300))
        factors, swaps, singular = la.lapack.dgetrf((system * scale * scale[:, None]).T, True)
        if singular:
            raise la.LinAlgError("the Newton system is singular")

        def solve(rhs: Array) -> Array:
            v, start = np.append(rhs, np.zeros(len(F))), 0
            for inverse, _, across in stages:
                own = v[start : (start := start + inverse.size)]
                v[start:] -= across @ own
                own *= inverse
            rest = v[start : start + core]
            rest[at] += v[start + core :] @ F
            rest[:] = scale * la.lapack.dgetrs(factors, swaps, scale * rest)[0]
            v[start + core :] = F @ rest[at]
            for inverse, shares, _ in reversed(stages):
                v[start - inverse.size : start] -= shares @ v[start:]
                start -= inverse.size
            return v[: rhs.size]

        return solve
