"""The blocks' optimal costs at a first stage: exactly, or from below by the pool."""

from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ...model._work import Budget
from ...subsolvers.blocks._solver import BlockSolver
from ._feasibility import FeasibilityCut, FeasibilityCuts
from ._pool import Pool
from ._split import Split

_RECENT = 3  # answers that are kept, as many as a round of cuts asks for
_SAMPLE = 4  # blocks of each family


class Response(NamedTuple):
    """Of the second stage to one first stage. Without ``y``, the costs may be too low."""

    x: Array  # the linking variables
    y: Array | None
    costs: Array
    duals: Array


class Costs(ABC):
    def __init__(self, split: Split, limits: FeasibilityCuts, budget: Budget) -> None:
        self.split, self.limits, self.budget = split, limits, budget
        self._recent: deque[Response] = deque(maxlen=_RECENT)

    def at(self, x: Array) -> Response | FeasibilityCut:
        if known := next((own for own in self._recent if np.array_equal(own.x, x)), None):
            return known
        if isinstance(found := self.limits.deepest(x) or self._solved(x), Response):
            self._recent.append(found)
        return found

    @abstractmethod
    def _solved(self, x: Array) -> Response | FeasibilityCut: ...


class Exact(Costs):
    def __init__(self, split: Split, solver: BlockSolver, budget: Budget) -> None:
        super().__init__(split, FeasibilityCuts(split), budget)
        self._solver = solver

    def _solved(self, x: Array) -> Response | FeasibilityCut:
        split = self.split
        y, duals = self._solver.solve(split.sides - split.technology @ x, self.budget)
        if y is None:
            return self.limits.add(x, duals)
        costs = np.add.reduceat(split.blocks.cost * y, split.blocks.column_ends[:-1])
        return Response(x.copy(), y, costs, duals)


class Estimate(Costs):
    """Until it has learnt from all the blocks, a sample of each family feeds the pool."""

    def __init__(self, exact: Exact) -> None:
        super().__init__(split := exact.split, exact.limits, exact.budget)
        self._exact, self._pool = exact, Pool(split)
        self._is_sampled = chosen = np.zeros(split.blocks.size, dtype=bool)
        for members in split.families:
            chosen[members[:: -(-members.size // _SAMPLE)]] = True
        self._rows = np.flatnonzero(chosen[split.of_rows])
        self._sample = BlockSolver(split.blocks.some(chosen)) if chosen.any() else None
        self._sides, self._technology = split.sides[self._rows], split.technology[self._rows]
        self._learnt_at: Array | None = None

    def learn(self, x: Array) -> bool:
        """Solve all the blocks there. Whether the estimate was too low."""
        if self._learnt_at is not None and np.array_equal(x, self._learnt_at):
            return False  # or only by rounding, which would never end
        known, self._learnt_at = len(self.limits), x.copy()
        self._recent.clear()
        if not isinstance(found := self._exact.at(x), Response):
            return len(self.limits) > known
        self._sample = None
        return self._pool.add(x, found.costs, found.duals)

    def _solved(self, x: Array) -> Response | FeasibilityCut:
        if not self._pool.covers_all:
            if not isinstance(found := self._exact.at(x), Response):
                return found
            self._pool.add(x, found.costs, found.duals)
        if self._sample is not None:
            duals, sides = np.zeros(self.split.rows.size), self._sides - self._technology @ x
            y, duals[self._rows] = self._sample.solve(sides, self.budget)
            if y is None:
                return self.limits.add(x, duals)
            self._pool.share(duals, 1.0 * self._is_sampled)
        self.budget.spend(self._pool.work)
        return Response(x.copy(), None, *self._pool.at(x))
