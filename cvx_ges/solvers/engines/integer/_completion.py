"""The subproblem with fixed integers, from which every integer engine gets its incumbents.

    minimise f(x)  subject to  x in C,  x[I] = given integers

It is continuous and convex. Its solution *completes* the integers to a feasible point.
"""

from dataclasses import replace

import numpy as np

from ...._checks import Array
from ...certify._subproblems import best_proof, solve_subproblem
from ...certify.judge._size import optimum_size
from ...certify.judge._tolerances import relative_gap
from ...model._model import Model
from ...model._outcome import Engine, Goal, Outcome, Start


def rounded(values: Array) -> Array:
    """The nearest integers. Adding 0 turns -0 into 0, so that equal integers have equal bytes."""
    return np.round(values) + 0.0


class Completion:
    """Solves the subproblem once for each choice of integers. ``outcome`` holds the incumbent."""

    def __init__(self, engine: Engine, model: Model, outcome: Outcome) -> None:
        self._engine = engine
        self._model = model
        self.outcome = outcome
        self._tried: set[bytes] = set()

    def has_tried(self, integers: Array) -> bool:
        return integers.tobytes() in self._tried

    def try_start(self, start: Start | None, goal: Goal) -> None:
        """Complete the integers that are nearest to a warm start's, within their bounds."""
        if start is None:
            return
        model, integer = self._model, self._model.integer
        integers = np.clip(np.round(start.x[integer]), model.lower[integer], model.upper[integer])
        self.complete(integers + 0.0, goal)  # without -0, as in ``rounded``

    def complete(self, integers: Array, goal: Goal) -> None:
        """Solve with these integers fixed. A better point becomes the incumbent."""
        if self.has_tried(integers):
            return
        best = self.outcome
        fixed = self._model.with_integers_between(integers, integers)
        quiet_goal = replace(goal, cutoff=best.value, verbose=False)
        result = solve_subproblem(self._engine, fixed, quiet_goal)
        if not goal.is_over:  # a solve that was cut short may be worth another try
            self._tried.add(integers.tobytes())

        if best.x is None and result.latest is not None:
            best.latest, best.multipliers = result.latest, result.multipliers
        if result.x is not None and result.value < best.value:
            best.offer(result.x, result.value)
            best.multipliers = result.multipliers
            best.size = _proved_size(fixed, result, goal)


def _proved_size(model: Model, result: Outcome, goal: Goal) -> float:
    """The size of the terms that add up to the optimum, by which a gap near zero is measured.

    It is zero unless the multipliers prove the point optimal for its integers.
    """
    if result.x is None or result.multipliers is None:
        return 0.0
    sufficient_bound = result.value - goal.allowed_gap(result.value)
    proof = best_proof(model, result, sufficient_bound, goal.budget)
    size = optimum_size(model, proof, result.x)
    gap = relative_gap(result.value, proof.bound, goal.tol, size)
    return size if gap <= goal.tol else 0.0
