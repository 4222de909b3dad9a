"""The second stage's optimal costs as functions of the first, and the terms that read them.

A block's duals give a plane below its cost. A term's subgradient is not negative, so it adds those
planes up to one cut, for any weights. A first stage that leaves a block infeasible is outside the
terms' domain, and the block's ray gives a cut that removes it (Van Slyke and Wets, 1969).
"""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ...model import _work
from ...model._cuts import Cut
from ...model._outcome import Goal
from ...model._terms import CurvedTerm, Tangent
from ...subsolvers.blocks._program import owners
from ...subsolvers.blocks._solver import BlockSolver
from ._feasibility import FeasibilityCut, FeasibilityCuts
from ._pool import Pool
from ._split import Split

_RECENT = 3  # solutions that are kept, as many as a round of cuts asks for
SAMPLE = 4  # blocks of each family


class Response(NamedTuple):
    """Of the second stage to one first stage. Without ``y``, the costs may be too low."""

    x: Array  # the linking variables
    y: Array | None
    costs: Array
    duals: Array


class Recourse:
    """The blocks' optimal costs."""

    def __init__(self, split: Split, goal: Goal) -> None:
        self.split, self.budget = split, goal.budget
        self.solver, self.limits = BlockSolver(split.blocks, goal.n_jobs), FeasibilityCuts(split)
        self.of_rows, self._of_columns = map(owners, split.blocks[-2:])
        self._recent: deque[Response] = deque(maxlen=_RECENT)
        self.passes = 0

    def at(self, x: Array) -> Response | FeasibilityCut:
        if known := next((own for own in self._recent if np.array_equal(own.x, x)), None):
            return known
        if isinstance(found := self.limits.deepest(x) or self._solved(x), Response):
            self._recent.append(found)
        return found

    def _solved(self, x: Array) -> Response | FeasibilityCut:
        split, self.passes = self.split, self.passes + 1
        y, duals = self.solver.solve(split.sides - split.technology @ x, self.budget)
        if y is None:
            return self.limits.add(x, duals)
        costs = np.bincount(self._of_columns, split.blocks.cost * y, split.blocks.size)
        return Response(x.copy(), y, costs, duals)

    def slopes(self, rows: Array) -> Array:
        """Of ``rows @ (technology @ x)``."""
        self.budget.spend(3 * _work.SPARSE_ENTRY * (rows.size + self.split.technology.nnz))
        return self.split.linked @ rows


class Estimate(Recourse):
    """Costs from the pool. Until all the blocks have been solved once, a sample of them feeds it."""

    def __init__(self, exact: Recourse) -> None:
        self.__dict__ |= exact.__dict__
        split, self._recent = exact.split, deque(maxlen=_RECENT)
        self._pool, self._is_sampled = Pool(split), np.zeros(split.blocks.size)
        for members in split.families:
            self._is_sampled[members[:: -(-members.size // SAMPLE)]] = 1
        self._rows = np.flatnonzero(self._is_sampled[self.of_rows])
        self._sample: BlockSolver | None = BlockSolver(split.blocks.some(self._is_sampled > 0), 1)
        self._sides, self._technology = split.sides[self._rows], split.technology[self._rows]

    def learn(self, found: Response) -> bool:
        """Whether a cost was too low there."""
        self._recent.clear()
        self._sample = None
        return self._pool.add(found.x, found.costs, found.duals)

    def _solved(self, x: Array) -> Response | FeasibilityCut:
        self.passes += 1
        if self._sample is not None:
            duals = np.zeros(self.of_rows.size)
            y, duals[self._rows] = self._sample.solve(self._sides - self._technology @ x, self.budget)
            if y is None:
                return self.limits.add(x, duals)
            self._pool.share(duals, self._is_sampled)
        self.budget.spend(self._pool.work)
        return Response(x.copy(), None, *self._pool.at(x))


@dataclass(eq=False)
class Loaded:
    """The curve ``own + loads @ costs(x)``, of the inputs ``own`` and ``x``."""

    recourse: Recourse
    loads: sp.csr_array

    def rows(self, found: Response, y: Array) -> Array:
        """The multipliers of the second stage's rows that go with a subgradient."""
        return (y @ self.loads)[self.recourse.of_rows] * found.duals

    def __call__(self, inputs: list[Array]) -> Tangent:
        own, x = inputs
        if isinstance(found := self.recourse.at(x), FeasibilityCut):
            return Tangent(own, lambda y: [y, found.slopes], False)
        return Tangent(
            own + self.loads @ found.costs, lambda y: [y, self.recourse.slopes(self.rows(found, y))], True
        )


@dataclass(eq=False)
class RecourseTerm(CurvedTerm):
    """Its cuts keep as their trace the subgradient, and the multipliers of the blocks' rows."""

    curve: Loaded

    def linearise(self, x: Array, owner: int) -> tuple[float, Cut]:
        (own, link), recourse = self.maps, self.curve.recourse
        columns, every = np.append(self.columns, self.theta), np.arange(link.size)
        if isinstance(found := recourse.at(link.argument(x)), FeasibilityCut):
            entries = np.append(link.combine_rows(every, found.slopes), 0.0)
            trace = (every[:0], np.zeros(0)), (found.rows, found.ray)
            return np.inf, Cut(owner, columns, entries, found.limit, trace=trace)
        z = own.argument(x) + self.curve.loads @ found.costs
        positions, weights = self.function.subgradient(z)
        value, y = float(weights @ z[positions]), np.zeros(z.size)
        y[positions] = weights
        rows = self.curve.rows(found, y)
        slopes = own.combine_rows(positions, weights) + link.combine_rows(every, recourse.slopes(rows))
        used = np.flatnonzero(rows).astype(np.int32)
        limit = float(slopes @ x[self.columns]) - value
        trace = (positions, weights), (used, rows[used])
        return value, Cut(owner, columns, np.append(slopes, -1.0), limit, trace=trace)
