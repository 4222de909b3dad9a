"""QDLDL, for symmetric quasi-definite systems of a fixed pattern.

Its ordering takes time quadratic in a node's degree, so on thousands of hinges that share a
threshold it costs a hundred factorisations. Such nodes have at most three neighbours and cause no
fill, so they are eliminated here first, in bulk.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
import qdldl
import scipy.sparse as sp

from .._checks import Array, Indices, Mask

_NO_FILL = 3  # neighbours: joining them adds no more edges than the node takes away
_WORTH_A_STAGE = 3000  # nodes, which repay the interpreter's overhead
_DENSE_NODE = 10  # AMD puts a node last if it has so many times sqrt(n) neighbours


def _leaves(size: int, first: Indices, second: Indices) -> Mask | None:
    """Nodes of the least degree that is common, no two of them adjacent."""
    degrees = np.bincount(first, minlength=size) + np.bincount(second, minlength=size)
    for most in range(1, _NO_FILL + 1):
        chosen = degrees <= most
        both = np.flatnonzero(chosen[first] & chosen[second])
        i, j = first[both], second[both]
        chosen[np.where(degrees[i] > degrees[j], i, j)] = False
        if max(_WORTH_A_STAGE, size // 8) <= np.count_nonzero(chosen) < size:
            return chosen
    return None


class _Stage:
    """Eliminates some leaves. An edge is a pair ``first < second``, and they go by ``second``."""

    def __init__(self, chosen: Mask, first: Indices, second: Indices) -> None:
        self.leaves, self.rest = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        places = np.where(chosen, np.cumsum(chosen), np.cumsum(~chosen)) - 1
        is_link = chosen[first] | chosen[second]
        links, self._kept = np.flatnonzero(is_link), np.flatnonzero(~is_link)
        leaf = np.where(chosen[first], first, second)[links]
        order = np.argsort(leaf, kind="stable")
        self._links, self._leaf = links[order], places[leaf[order]]
        self._other = places[((first + second)[links] - leaf)[order]]
        self._ends = np.append(0, np.cumsum(np.bincount(self._leaf, minlength=self.leaves.size)))
        degrees, starts = np.diff(self._ends), self._ends[:-1]
        pairs = [starts[degrees > b, None] + (a, b) for a, b in combinations(range(_NO_FILL), 2)]
        self._pairs = np.concatenate(pairs).T.copy()
        i, j = (
            np.append(places[side[self._kept]], self._other[at])
            for side, at in zip((first, second), self._pairs, strict=True)
        )
        keys = np.maximum(i, j).astype(np.int64) * self.rest.size + np.minimum(i, j)
        keys, self._slots = np.unique(keys, return_inverse=True)
        self.second, self.first = np.divmod(keys, self.rest.size)

    def reduced(self, edges: Array, diagonal: Array) -> tuple[Array, Array, sp.csr_array]:
        """The Schur complement's edges and diagonal, and each link divided by its pivot."""
        links, (a, b) = edges[self._links], self._pairs
        shares = links / diagonal[self.leaves][self._leaf]
        parts = np.append(edges[self._kept], -shares[a] * links[b])
        edges = np.bincount(self._slots, parts).astype(float, copy=False)
        diagonal = diagonal[self.rest] - np.bincount(self._other, shares * links, self.rest.size)
        shape = self.leaves.size, self.rest.size
        return edges, diagonal, sp.csr_array((shares, self._other, self._ends), shape)


class LDL:
    def __init__(self, size: int, first: Indices, second: Indices) -> None:
        """The entries above the diagonal are at ``(first, second)``, in the order of columns."""
        self._stages: list[_Stage] = []
        self.entries, self.flops = float(size), 0.0  # of the factor; complete once there is one
        while (chosen := _leaves(size, first, second)) is not None:
            self._stages.append(stage := _Stage(chosen, first, second))
            self.entries += first.size - stage.first.size
            size, first, second = stage.rest.size, stage.first, stage.second
        ends = np.cumsum(np.bincount(second, minlength=size) + 1)  # each ends with its diagonal
        self._on_diagonal, indices = np.zeros(ends[-1], dtype=bool), np.empty(ends[-1], np.int64)
        self._on_diagonal[ends - 1] = True
        indices[self._on_diagonal], indices[~self._on_diagonal] = np.arange(size), first
        self._upper = sp.csc_matrix((np.zeros(ends[-1]), indices, np.append(0, ends)), (size, size))
        self._solver: qdldl.Solver | None = None

    @property
    def ordering_steps(self) -> float:
        """Of the ordering, which the first factorisation makes and nothing can interrupt."""
        upper = self._upper
        degrees = np.diff(upper.indptr) + np.bincount(upper.indices, minlength=upper.shape[0])
        ordered = degrees[degrees <= _DENSE_NODE * degrees.size**0.5].astype(float)
        return float(ordered @ ordered)

    def _core_solver(self, edges: Array, diagonal: Array) -> Callable[[Array], Array]:
        upper = self._upper
        upper.data[self._on_diagonal], upper.data[~self._on_diagonal] = diagonal, edges
        if self._solver is not None:
            self._solver.update(upper, upper=True)
            return self._solver.solve
        try:
            self._solver = qdldl.Solver(upper, upper=True)
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError("a pivot has rounded to zero") from error
        counts = np.diff(self._solver.factors()[0].indptr).astype(float)
        self.entries, self.flops = self.entries + counts.sum(), float(counts @ counts)
        return self._solver.solve

    def factor(self, edges: Array, diagonal: Array) -> Callable[[Array], Array]:
        """A solver, which is good until the next call."""
        steps = []
        for stage in self._stages:
            pivots = diagonal[stage.leaves]
            edges, diagonal, shares = stage.reduced(edges, diagonal)
            steps.append((stage.leaves, stage.rest, pivots, shares, shares.T))
        core = self._core_solver(edges, diagonal)

        def solve(v: Array) -> Array:
            taken = []
            for leaves, rest, _, _, across in steps:
                taken.append(v[leaves])
                v = v[rest] - across @ taken[-1]
            v = core(v)
            for leaves, rest, pivots, shares, _ in reversed(steps):
                whole = np.empty(leaves.size + rest.size)
                whole[leaves], whole[rest] = taken.pop() / pivots - shares @ v, v
                v = whole
            return v

        return solve
