"""Evaluating the recourse functions ``Q_s(x)``, the blocks' optimal costs at a first stage ``x``.

``Exact`` solves every block. ``Estimate`` gives lower bounds from stored duals, for far less work.
Where a block is infeasible, both answer with a feasibility cut instead.
"""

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

# Responses that are cached: as many points as a round of cuts asks for. Each holds all the duals.
_RECENT = 3
# Blocks of each family that are solved at every point, until all have been solved once. More give
# a better first estimate, at the price of a dearer evaluation.
_SAMPLE = 4


class Response(NamedTuple):
    """The second stage's answer to one first stage."""

    x: Array  # the linking variables
    y: Array | None  # the blocks' solutions; None for an estimate
    costs: Array  # Q_s(x) for each block; for an estimate, a lower bound on it
    duals: Array  # of all the blocks' rows, which prove those costs


class Costs(ABC):
    """The recourse functions, behind a cache and the feasibility cuts that are known."""

    def __init__(self, split: Split, feasibility_cuts: FeasibilityCuts, budget: Budget) -> None:
        self.split = split
        self.feasibility_cuts = feasibility_cuts
        self.budget = budget
        self._recent: deque[Response] = deque(maxlen=_RECENT)

    def at(self, x: Array) -> Response | FeasibilityCut:
        """The response to the linking variables ``x``, or a cut that they violate."""
        for response in self._recent:
            if np.array_equal(response.x, x):
                return response
        violated = self.feasibility_cuts.deepest(x)
        if violated is not None:
            return violated
        answer = self._evaluate(x)
        if isinstance(answer, Response):
            self._recent.append(answer)
        return answer

    @abstractmethod
    def _evaluate(self, x: Array) -> Response | FeasibilityCut:
        """As ``at``, for a new point that meets the known feasibility cuts."""


class Exact(Costs):
    """The true costs, from a solve of every block."""

    def __init__(self, split: Split, solver: BlockSolver, budget: Budget) -> None:
        super().__init__(split, FeasibilityCuts(split), budget)
        self._solver = solver

    def _evaluate(self, x: Array) -> Response | FeasibilityCut:
        split = self.split
        y, duals = self._solver.solve(split.sides - split.technology @ x, self.budget)
        if y is None:
            return self.feasibility_cuts.add(x, duals)
        costs = np.add.reduceat(split.blocks.cost * y, split.blocks.column_ends[:-1])
        return Response(x.copy(), y, costs, duals)


class Estimate(Costs):
    """Lower bounds on the costs, from the pool of duals.

    Until ``learn`` has solved all the blocks, a sample of each family is solved at every point, and
    supplies the pool.
    """

    def __init__(self, exact: Exact) -> None:
        split = exact.split
        super().__init__(split, exact.feasibility_cuts, exact.budget)
        self._exact = exact
        self._pool = Pool(split)
        self._learnt_at: Array | None = None

        self._is_sampled = np.zeros(split.blocks.size, dtype=bool)
        for members in split.families:
            stride = (members.size + _SAMPLE - 1) // _SAMPLE
            self._is_sampled[members[::stride]] = True
        self._sample_rows = np.flatnonzero(self._is_sampled[split.of_rows])
        self._sample_sides = split.sides[self._sample_rows]
        self._sample_technology = split.technology[self._sample_rows]
        self._sample_solver: BlockSolver | None = None
        if self._is_sampled.any():
            self._sample_solver = BlockSolver(split.blocks.some(self._is_sampled))

    def learn(self, x: Array) -> bool:
        """Solve all the blocks at ``x``. Returns whether that has improved the estimate."""
        if self._learnt_at is not None and np.array_equal(x, self._learnt_at):
            return False  # rounding could seem an improvement here, again and again
        self._learnt_at = x.copy()
        self._recent.clear()
        cuts_before = len(self.feasibility_cuts)
        answer = self._exact.at(x)
        if isinstance(answer, FeasibilityCut):
            return len(self.feasibility_cuts) > cuts_before
        self._sample_solver = None
        return self._pool.add(x, answer.costs, answer.duals)

    def _evaluate(self, x: Array) -> Response | FeasibilityCut:
        if not self._pool.covers_all:
            answer = self._exact.at(x)
            if isinstance(answer, FeasibilityCut):
                return answer
            self._pool.add(x, answer.costs, answer.duals)
        if self._sample_solver is not None:
            sides = self._sample_sides - self._sample_technology @ x
            y, sample_duals = self._sample_solver.solve(sides, self.budget)
            duals = np.zeros(self.split.rows.size)
            duals[self._sample_rows] = sample_duals
            if y is None:
                return self.feasibility_cuts.add(x, duals)
            self._pool.share(duals, self._is_sampled.astype(float))
        self.budget.spend(self._pool.work)
        costs, duals = self._pool.at(x)
        return Response(x.copy(), None, costs, duals)
