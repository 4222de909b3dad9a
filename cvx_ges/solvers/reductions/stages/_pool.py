"""A lower model of every block's cost, from the dual solutions found so far.

Duals stay feasible when a block's sides change, and are feasible too for every block with the same
matrix and costs. So a few solves give planes below the costs of thousands of scenarios.
"""

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ...model import _work
from ...subsolvers.blocks._program import CANCELLED
from ._families import rounded
from ._split import Split

_SCORES, _FEWEST_VERTICES = 400_000, 32  # for one family: one for each block and vertex


class Family:
    """Its vertices, each with a score for each of its blocks."""

    def __init__(self, split: Split, members: Indices) -> None:
        blocks, self.members = split.blocks, members
        self._one = blocks.between(int(members[0]), int(members[0]) + 1)
        m, n = self._one.matrix.shape
        self.rows = blocks.row_ends[members, None] + np.arange(m)
        columns = blocks.column_ends[members, None] + np.arange(n)
        # Where all the blocks agree, a vertex has one product for them all.
        bounds = (
            np.nan_to_num(v[columns], posinf=0, neginf=0) for v in (blocks.lower, blocks.upper)
        )
        data = np.hstack([-split.sides[self.rows], *bounds])
        self._differs = (data != data[0]).any(axis=0)
        self._usual, self._data = data[0] * ~self._differs, data[:, self._differs]
        mixed = (split.technology @ np.random.default_rng(0).random(split.linking.size))[self.rows]
        self._varies = np.flatnonzero((mixed != mixed[0]).any(axis=0))
        self._mixer = 1 + np.random.default_rng(0).random(m)
        self._most = max(_SCORES // members.size, _FEWEST_VERTICES)
        self.vertices, self._scores = np.zeros((0, m)), np.zeros((members.size, 0))
        self._names, self._last_used, self._clock = np.zeros(0), np.zeros(0), 0

    @property
    def work(self) -> float:
        scores = self._scores.size * (_work.SPARSE_ENTRY + _work.DENSE_FLOP * self._varies.size)
        return _work.STEP / 2 + scores + _work.DENSE_ENTRY * self.vertices.size

    def add(self, duals: Array) -> None:
        """A row for each vertex, the most wanted first. Those longest out of use make room."""
        names = rounded(duals @ self._mixer)
        new = np.sort(np.unique(names, return_index=True)[1])
        if not (new := new[~np.isin(names[new], self._names)][: self._most // 2]).size:
            return
        slopes = self._one.cost + duals[new] @ self._one.matrix
        slopes *= np.abs(slopes) > CANCELLED * np.abs(duals[new]).max(axis=1, initial=1.0)[:, None]
        factors = np.hstack([duals[new], np.maximum(slopes, 0), np.minimum(slopes, 0)])
        scores = self._data @ factors[:, self._differs].T + factors @ self._usual
        kept: Indices | slice = slice(None)
        if self._names.size + new.size > self._most:
            kept = np.sort(
                np.argsort(-self._last_used, kind="stable")[: self._most * 3 // 4 - new.size]
            )
        self.vertices = np.vstack([self.vertices[kept], duals[new]])
        self._scores = np.hstack([self._scores[:, kept], scores])
        self._names = np.append(self._names[kept], names[new])
        self._last_used = np.append(self._last_used[kept], np.full(new.size, self._clock))

    def best(self, taken: Array) -> tuple[Array, Indices]:
        """Each block's highest plane and its vertex, for what the first stage has ``taken``."""
        usual, varies = taken[self.rows[0]], self._varies
        scores = self._scores + self.vertices @ usual
        if varies.size:
            scores += (taken[self.rows[:, varies]] - usual[varies]) @ self.vertices[:, varies].T
        chosen, self._clock = scores.argmax(axis=1), self._clock + 1
        self._last_used[chosen] = self._clock
        return scores[np.arange(chosen.size), chosen], chosen


class Pool:
    """Besides the shared vertices, each block keeps its own from every solve of them all."""

    def __init__(self, split: Split) -> None:
        self._split, self._families = split, [Family(split, members) for members in split.families]
        self._of_rows, count = split.of_rows, split.blocks.size
        self._own: list[Array] = []
        self._planes, self._heights = sp.csr_array((0, split.linking.size)), np.zeros((0, count))

    @property
    def work(self) -> float:
        own = _work.SPARSE_ENTRY * (self._planes.nnz + 3 * self._heights.size + self._of_rows.size)
        return own + sum(family.work for family in self._families)

    @property
    def covers_all(self) -> bool:
        """Whether each block has a plane, or a family from which to get one."""
        return (
            bool(self._own) or sum(f.members.size for f in self._families) == self._heights.shape[1]
        )

    def share(self, duals: Array, wanted: Array) -> None:
        """Of the blocks that are ``wanted`` by more than zero."""
        for family in self._families:
            own = wanted[family.members]
            order = np.argsort(-own, kind="stable")[: np.count_nonzero(own > 0)]
            family.add(duals[family.rows[order]])

    def add(self, x: Array, costs: Array, duals: Array) -> bool:
        """The optimal costs and duals of all the blocks at ``x``. Whether any is news."""
        split, places = self._split, np.arange(duals.size)
        self.share(duals, gains := costs - self.at(x)[0] - CANCELLED * np.abs(costs).max())
        planes = sp.csr_array((duals, places, split.blocks.row_ends)) @ split.technology
        self._planes = sp.vstack([self._planes, planes], format="csr")
        self._heights = np.vstack([self._heights, costs - planes @ x])
        self._own.append(duals)
        return bool(gains.max() > 0)

    def at(self, x: Array) -> tuple[Array, Array]:
        """The lower costs, and the duals that prove them."""
        costs, duals = np.full(self._heights.shape[1], -np.inf), np.zeros(self._of_rows.size)
        if self._own:
            heights = self._heights + (self._planes @ x).reshape(self._heights.shape)
            costs, chosen = heights.max(axis=0), heights.argmax(axis=0)[self._of_rows]
            for k, own in enumerate(self._own):
                np.copyto(duals, own, where=chosen == k)
        taken = self._split.technology @ x
        for family in self._families:
            if len(family.vertices):
                heights, chosen = family.best(taken)
                higher = np.flatnonzero(heights > costs[family.members])
                costs[family.members[higher]] = heights[higher]
                duals[family.rows[higher]] = family.vertices[chosen[higher]]
        return costs, duals
