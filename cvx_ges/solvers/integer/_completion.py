"""The best point with given integers, which is how every integer engine finds its points."""

from dataclasses import replace

from ..._checks import Array
from ..core._model import Model
from ..core._outcome import Engine, Goal, Outcome
from ..judge._bounds import dual_bound


class Completion:
    def __init__(self, engine: Engine, model: Model, outcome: Outcome) -> None:
        self._engine, self._model, self._outcome = engine, model, outcome
        self.tried: set[bytes] = set()

    def complete(self, whole: Array, goal: Goal) -> None:
        """Keep the point if it is the best so far, with the size of its objective's terms."""
        if whole.tobytes() in self.tried:
            return
        self.tried.add(whole.tobytes())
        model, best = self._model.with_integers_between(whole, whole), self._outcome
        result = self._engine.run(model, replace(goal, cutoff=best.value, verbose=False))
        if best.x is None and result.latest is not None:
            best.latest, best.multipliers = result.latest, result.multipliers
        if result.x is not None and result.value < best.value:
            best.offer(result.x, result.value)
            best.multipliers = result.multipliers
            if result.multipliers is not None:
                best.size = dual_bound(model, result.multipliers).size(result.x)
