"""Solving a symmetric system with a fixed pattern, by block elimination down to a dense core.

The unknowns are the nodes of the matrix's graph. A stage eliminates nodes of which no two are
adjacent, so their block ``D`` is diagonal, and one sparse product gives the Schur complement:

    [[D, B], [B', C]]   ->   C - B' D^-1 B

A hinge touches one row and one total, so thousands go in one stage. After a few stages only a core
is left, of about the user's own variables, for a dense LU factorisation with partial pivoting.

A dense block ``F`` stays out of the sparse matrix. In its place are *product nodes*, which stand
for the entries of ``F x`` and are never eliminated. If the stages leave ``[[K, C], [C', G]]`` on
the core and those nodes, the core's matrix is

    K + C F + (C F)' + F' G F

So ``F`` enters by one matrix product, where a general sparse solver takes it one row at a time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices, Mask
from ...model import _work
from ...model._dense import lu_solver
from ._dense_block import DenseBlock
from ._fill import sparse_flops

# A larger core is ruled out, for its memory: one copy of this takes 128 MB.
_LARGEST_CORE = 4000
# At a core this small, a further stage would cost more than it saves.
_SMALL_CORE = 120
# Stages choose their pivots without regard to size, so each one may lose digits.
_MOST_STAGES = 8
# A stage must take this share of the remaining nodes to be worth its pass over the matrix.
_LEAST_SHARE = 0.05
# A node with more neighbours is left to the core, since its fill is the square of their number.
_HIGHEST_DEGREE = 150
# If the degree at this quantile of the candidates
_LOW_QUANTILE = 0.25
# is at most this, those nodes cause almost no fill, and get a stage of their own.
_FEW_NEIGHBOURS = 2
# More rounds find a few more independent nodes, for a pass over the edges each.
_INDEPENDENCE_ROUNDS = 3
# Stands in for zero in a divisor.
_TINY = 1e-300


class _Stage(NamedTuple):
    """The factors of one stage, in the symbols of the module's docstring."""

    inverse: Array  # the diagonal of D^-1
    multipliers: sp.csr_array  # D^-1 B
    transposed: sp.csr_array  # B' D^-1


def _independent_set(graph: sp.csr_array, candidates: Mask, degrees: Indices) -> Mask:
    """Candidates of which no two are adjacent, with a preference for low degrees (Luby, 1986)."""
    at = np.flatnonzero(candidates)
    edges = graph[at][:, at].tocoo()
    off_diagonal = edges.row != edges.col
    nodes = edges.row[off_diagonal]
    neighbours = edges.col[off_diagonal]
    rank = degrees[at] + np.random.default_rng(0).random(at.size)  # ties are broken at random
    undecided = np.ones(at.size, dtype=bool)
    chosen = np.zeros(candidates.size, dtype=bool)
    for _ in range(_INDEPENDENCE_ROUNDS):
        # A node wins if it ranks before all its undecided neighbours, which then drop out.
        is_beaten = undecided[neighbours] & (rank[neighbours] < rank[nodes])
        winners = undecided.copy()
        winners[nodes[is_beaten]] = False
        chosen[at[winners]] = True
        undecided &= ~winners
        undecided[nodes[winners[neighbours]]] = False
    return chosen


def _next_stage(graph: sp.csr_array, allowed: Mask, degrees: Indices) -> Mask:
    """Which of the ``allowed`` nodes to eliminate next.

    The lowest degrees go first, so that no later stage has to carry their fill along.
    """
    usable = allowed & (degrees <= _HIGHEST_DEGREE)
    if not usable.any():
        return usable
    low, median = np.quantile(degrees[usable], [_LOW_QUANTILE, 0.5], method="lower")
    highest = 2 * low if low <= _FEW_NEIGHBOURS else 3 * median
    return _independent_set(graph, usable & (degrees <= highest), degrees)


class Elimination:
    """The order of the stages, its forecast work, and the numerical factorisation."""

    order: Indices  # of the nodes: stage by stage, then the core, and then the product nodes
    core: int  # the number of its nodes
    work: float  # of the linear algebra of one iteration
    clarabel_work: float  # of one iteration of Clarabel
    flops: float  # of a general sparse factorisation
    least_flops: float  # the same, without the core's fill
    ordering_work = 0.0  # still to come, in the first factorisation

    def __init__(
        self, pattern: sp.csr_array, has_pivot: Mask, in_core: Mask, block: DenseBlock
    ) -> None:
        """Choose the stages from the ``pattern`` alone, whose last nodes are the product nodes.

        A node can be eliminated once it ``has_pivot``, a diagonal entry that is more than the
        regularisation, unless it must stay ``in_core``.
        """
        ones = np.ones(pattern.nnz, np.float32)
        graph = sp.csr_array((ones, pattern.indices, pattern.indptr), pattern.shape)
        nodes = np.arange(graph.shape[0])  # those that remain
        product_nodes = block.rows.size
        stages: list[Indices] = []
        stage_entries = 0.0
        stage_flops = 0.0
        while nodes.size - product_nodes > _SMALL_CORE and len(stages) < _MOST_STAGES:
            degrees = np.diff(graph.indptr)
            chosen = _next_stage(graph, has_pivot & ~in_core, degrees)
            if chosen.sum() < _LEAST_SHARE * (nodes.size - product_nodes):
                break
            stages.append(nodes[chosen])
            stage_entries += graph.nnz
            stage_flops += np.sum(degrees[chosen] ** 2.0)

            # The pattern of the Schur complement. Its fill gives the neighbours a pivot.
            links = graph[chosen][:, ~chosen]
            graph = graph[~chosen][:, ~chosen] + links.T.tocsr() @ links
            graph.data[:] = 1
            nodes = nodes[~chosen]
            in_core = in_core[~chosen]
            has_pivot = has_pivot[~chosen] | (graph.diagonal() > 0)

        self.order = np.concatenate([*stages, nodes])
        self.core = nodes.size - product_nodes
        self._stage_sizes = [stage.size for stage in stages]
        self._F = block.matrix
        self._F_columns = np.searchsorted(nodes, block.columns)  # their places in the core

        block_flops = block.matrix.size * block.columns.size
        entries = stage_entries + graph.nnz
        passes = 6 * _work.STEP * len(stages) + 2 * _work.SORTED_ENTRY * entries
        sparse_work = 2 * _work.SPARSE_FLOP * stage_flops
        dense_work = _work.DENSE_FLOP * (block_flops + self.core**3 / 2)
        self.work = passes + (sparse_work + dense_work)
        if self.core > _LARGEST_CORE:
            self.work = np.inf
        # A sparse factorisation passes over the zeros of the block.
        lengths = np.count_nonzero(block.matrix, axis=1).astype(float)
        self.least_flops = lengths @ lengths + stage_flops
        self.flops = self.least_flops + sparse_flops(graph)
        self.clarabel_work = _work.interior_step(pattern.nnz + 2 * lengths.sum(), 0, self.flops)

    @property
    def is_irregular(self) -> bool:
        """Whether it takes so many stages that their pivots may lose too many digits."""
        return len(self._stage_sizes) == _MOST_STAGES

    def factor(self, matrix: sp.csr_array, diagonal: Array) -> Callable[[Array], Array]:
        """A solver for ``matrix + diag(diagonal)``, which are both in ``order``.

        So are its right sides and solutions, but without the product nodes.
        """
        stages = []
        for size in self._stage_sizes:
            top = matrix[:size]
            inverse = 1 / (top.diagonal() + diagonal[:size])
            links = top[:, size:]
            scaled = links.data * np.repeat(inverse, np.diff(links.indptr))
            multipliers = sp.csr_array((scaled, links.indices, links.indptr), links.shape)
            transposed = multipliers.T.tocsr()
            stages.append(_Stage(inverse, multipliers, transposed))
            matrix = matrix[size:, size:] - transposed @ links
            diagonal = diagonal[size:]

        # The core's entries span thirty digits, so it is equilibrated for the pivoting.
        system = self._core_matrix(matrix, diagonal)
        scale = 1 / np.sqrt(np.maximum(np.abs(system).max(axis=1), _TINY))
        system *= scale
        system *= scale[:, None]
        solve_core = lu_solver(system)

        def solve(rhs: Array) -> Array:
            v = np.append(rhs, np.zeros(len(self._F)))
            start = 0
            for stage in stages:  # forward substitution
                end = start + stage.inverse.size
                v[end:] -= stage.transposed @ v[start:end]
                v[start:end] *= stage.inverse
                start = end

            core = v[start : rhs.size]  # both are views
            products = v[rhs.size :]
            core[self._F_columns] += products @ self._F
            core[:] = scale * solve_core(scale * core)
            products[:] = self._F @ core[self._F_columns]

            for stage in reversed(stages):  # back substitution
                end = start
                start = end - stage.inverse.size
                v[start:end] -= stage.multipliers @ v[end:]
            return v[: rhs.size]

        return solve

    def _core_matrix(self, matrix: sp.csr_array, diagonal: Array) -> Array:
        """``K + C F + (C F)' + F' G F``, from what the stages have left."""
        core, F, at = self.core, self._F, self._F_columns
        system = matrix[:core, :core].toarray()
        system[np.diag_indices(core)] += diagonal[:core]
        if not F.size:
            return system
        CF = matrix[:core, core:] @ F
        system[:, at] += CF
        system[at] += CF.T
        G = matrix[core:, core:]
        weights = G.diagonal()
        is_diagonal = np.count_nonzero(weights) == G.nnz
        if is_diagonal and weights.min() >= 0:
            scaled = F * np.sqrt(weights)[:, None]
            system[np.ix_(at, at)] += scaled.T @ scaled  # half the work of a general product
        else:
            system[np.ix_(at, at)] += F.T @ (G @ F)
        return system
