"""The best point with given integers, which is how every integer engine finds its points."""

from dataclasses import replace

import numpy as np

from ...._checks import Array
from ...certify.judge._size import optimum_size
from ...certify.judge._tolerances import relative_gap
from ...certify.polish._candidates import best_proof
from ...model._model import Model
from ...model._outcome import Engine, Goal, Outcome, Start, finished


class Completion:
    def __init__(self, engine: Engine, model: Model, outcome: Outcome) -> None:
        self._engine, self._model, self.outcome = engine, model, outcome
        self.tried: set[bytes] = set()

    def try_start(self, start: Start | None, goal: Goal) -> None:
        if start is not None:
            model, at = self._model, self._model.integer
            self.complete(
                np.clip(np.round(start.x[at]), model.lower[at], model.upper[at]) + 0.0, goal
            )

    def complete(self, whole: Array, goal: Goal) -> None:
        """Keep the point if it is the best so far, with the size of its objective's terms."""
        if whole.tobytes() in self.tried:
            return
        self.tried.add(whole.tobytes())
        model, best = self._model.with_integers_between(whole, whole), self.outcome
        result = finished(self._engine.run(model, replace(goal, cutoff=best.value, verbose=False)))
        if goal.is_over:  # cut short, so it may be worth another try
            self.tried.remove(whole.tobytes())
        if best.x is None and result.latest is not None:
            best.latest, best.multipliers = result.latest, result.multipliers
        if result.x is not None and result.value < best.value:
            best.offer(result.x, result.value)
            best.multipliers, best.size = result.multipliers, _size(model, result, goal)


def _size(model: Model, result: Outcome, goal: Goal) -> float:
    """Zero unless the multipliers prove the point optimal for its integers."""
    if result.x is None or result.multipliers is None:
        return 0.0
    enough = result.value - goal.allowed_gap(result.value)
    proof = best_proof(model, result.multipliers, enough, goal.budget)
    size = optimum_size(model, proof, result.x)
    return size if relative_gap(result.value, proof.bound, goal.tol, size) <= goal.tol else 0.0
