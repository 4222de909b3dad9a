"""A piecewise linear lower model of each recourse function, from the dual solutions found so far.

By weak duality, any dual feasible ``z`` of a block gives a plane below its cost, at every ``x``:

    Q_s(x) >= z (T_s x - h_s) + min { (c + z W) y : lower_s <= y <= upper_s }

Whether ``z`` is dual feasible depends only on ``W``, on ``c`` and on which bounds are finite. So it
serves every block of a family, and a few solves give planes for thousands of scenarios. Each block
then takes the highest of its planes: the argmax procedure of Higle and Sen's stochastic
decomposition (1991).
"""

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ...model import _work
from ...subsolvers.blocks._program import CANCELLED
from ._families import rounded
from ._split import Split

# The most planes of a family, one for each block and dual vertex. Every estimate reads them all, so
# more make it dearer, and fewer make it looser.
_MOST_PLANES = 400_000
# A family may keep at least so many vertices, however many blocks it has.
_FEWEST_VERTICES = 32


class Family:
    """The dual vertices that a family's blocks share, and each block's plane for each vertex."""

    def __init__(self, split: Split, members: Indices) -> None:
        """Separate the data that the blocks ``members`` share from those that are random."""
        blocks = split.blocks
        leader = int(members[0])
        self.members = members
        self._leader = blocks.between(leader, leader + 1)
        m, n = self._leader.matrix.shape
        self.rows = blocks.row_ends[members, None] + np.arange(m)  # of each member
        columns = blocks.column_ends[members, None] + np.arange(n)

        # A plane's intercept is linear in the block's (-h, lower, upper). The entries on which all
        # the members agree are multiplied only once.
        lower = np.nan_to_num(blocks.lower[columns], posinf=0, neginf=0)
        upper = np.nan_to_num(blocks.upper[columns], posinf=0, neginf=0)
        data = np.hstack([-split.sides[self.rows], lower, upper])
        self._is_random = (data != data[0]).any(axis=0)
        self._common_data = data[0] * ~self._is_random
        self._random_data = data[:, self._is_random]

        # Likewise for the rows of T, which are compared by their products with a random vector.
        direction = np.random.default_rng(0).random(split.linking.size)
        products = (split.technology @ direction)[self.rows]
        self._random_rows = np.flatnonzero((products != products[0]).any(axis=0))

        self._capacity = max(_MOST_PLANES // members.size, _FEWEST_VERTICES)
        self.vertices = np.zeros((0, m))
        self._intercepts = np.zeros((members.size, 0))  # for each member and vertex
        self._hash_weights = 1 + np.random.default_rng(0).random(m)
        self._hashes = np.zeros(0)  # of each vertex
        self._evaluations = 0
        self._last_used = np.zeros(0)  # for each vertex, the last evaluation that chose it

    @property
    def work(self) -> float:
        """The work of one call of ``best``."""
        each_plane = _work.SPARSE_ENTRY + _work.DENSE_FLOP * self._random_rows.size
        planes = self._intercepts.size * each_plane
        return _work.STEP / 2 + planes + _work.DENSE_ENTRY * self.vertices.size

    def add(self, duals: Array) -> None:
        """Add the new ones among these vertices, which come as rows, the most wanted first.

        They may fill half the capacity. The least recently used vertices make room for them.
        """
        hashes = rounded(duals @ self._hash_weights)
        _, first_of_each = np.unique(hashes, return_index=True)
        distinct = np.sort(first_of_each)
        is_known = np.isin(hashes[distinct], self._hashes)
        new = distinct[~is_known][: self._capacity // 2]
        if not new.size:
            return
        vertices = duals[new]
        intercepts = self._intercepts_of(vertices)

        kept: Indices | slice = slice(None)
        if self._hashes.size + new.size > self._capacity:
            # A quarter is left free, so that the next calls need not evict again.
            room = self._capacity * 3 // 4 - new.size
            most_recent_first = np.argsort(-self._last_used, kind="stable")
            kept = np.sort(most_recent_first[:room])
        self.vertices = np.vstack([self.vertices[kept], vertices])
        self._intercepts = np.hstack([self._intercepts[:, kept], intercepts])
        self._hashes = np.append(self._hashes[kept], hashes[new])
        self._last_used = np.append(self._last_used[kept], np.full(new.size, self._evaluations))

    def _intercepts_of(self, vertices: Array) -> Array:
        """``-z h + min (c + z W) y``, for each member and each of these vertices ``z``."""
        reduced = self._leader.cost + vertices @ self._leader.matrix
        noise = CANCELLED * np.abs(vertices).max(axis=1, initial=1.0)
        reduced *= np.abs(reduced) > noise[:, None]
        # A positive reduced cost takes the lower bound, and a negative one the upper.
        factors = np.hstack([vertices, np.maximum(reduced, 0), np.minimum(reduced, 0)])
        return self._random_data @ factors[:, self._is_random].T + factors @ self._common_data

    def best(self, activity: Array) -> tuple[Array, Indices]:
        """Each member's highest plane and the number of its vertex, where ``activity = T x``."""
        common = activity[self.rows[0]]
        heights = self._intercepts + self.vertices @ common
        random = self._random_rows
        if random.size:
            deviations = activity[self.rows[:, random]] - common[random]
            heights += deviations @ self.vertices[:, random].T
        chosen = heights.argmax(axis=1)
        self._evaluations += 1
        self._last_used[chosen] = self._evaluations
        return heights[np.arange(chosen.size), chosen], chosen


class Pool:
    """The lower model of all the blocks.

    Besides its family's vertices, each block keeps its own plane from every *pass*, a solve of all
    the blocks. Those are never dropped, so the model stays exact at the points of the passes.
    """

    def __init__(self, split: Split) -> None:
        self._split = split
        self._families = [Family(split, members) for members in split.families]
        self._duals: list[Array] = []  # of each pass
        self._slopes = sp.csr_array((0, split.linking.size))  # a row for each pass and block
        self._intercepts = np.zeros((0, split.blocks.size))  # by pass and block

    @property
    def work(self) -> float:
        """The work of one call of ``at``."""
        entries = self._slopes.nnz + 3 * self._intercepts.size + self._split.rows.size
        return _work.SPARSE_ENTRY * entries + sum(family.work for family in self._families)

    @property
    def covers_all(self) -> bool:
        """Whether each block has a plane, or a family from which to get one."""
        in_families = sum(family.members.size for family in self._families)
        return bool(self._duals) or in_families == self._split.blocks.size

    def share(self, duals: Array, priorities: Array) -> None:
        """Offer each family the duals of its blocks whose priority is positive, highest first."""
        for family in self._families:
            own = priorities[family.members]
            order = np.argsort(-own, kind="stable")
            wanted = order[: np.count_nonzero(own > 0)]
            family.add(duals[family.rows[wanted]])

    def add(self, x: Array, costs: Array, duals: Array) -> bool:
        """Add a pass: the optimal costs and duals at ``x``. Returns whether an estimate rises."""
        estimates, _ = self.at(x)
        gains = costs - estimates - CANCELLED * np.abs(costs).max()
        self.share(duals, gains)
        by_block = sp.csr_array((duals, np.arange(duals.size), self._split.blocks.row_ends))
        slopes = by_block @ self._split.technology
        self._slopes = sp.vstack([self._slopes, slopes], format="csr")
        self._intercepts = np.vstack([self._intercepts, costs - slopes @ x])
        self._duals.append(duals)
        return bool(gains.max() > 0)

    def at(self, x: Array) -> tuple[Array, Array]:
        """The lower estimate of each block's cost, and the duals that prove those."""
        split = self._split
        costs = np.full(split.blocks.size, -np.inf)
        duals = np.zeros(split.rows.size)
        if self._duals:
            heights = self._intercepts + (self._slopes @ x).reshape(self._intercepts.shape)
            costs = heights.max(axis=0)
            best_pass = heights.argmax(axis=0)[split.of_rows]
            for k, pass_duals in enumerate(self._duals):
                np.copyto(duals, pass_duals, where=best_pass == k)
        activity = split.technology @ x
        for family in self._families:
            if len(family.vertices):
                heights, chosen = family.best(activity)
                higher = np.flatnonzero(heights > costs[family.members])
                costs[family.members[higher]] = heights[higher]
                duals[family.rows[higher]] = family.vertices[chosen[higher]]
        return costs, duals
