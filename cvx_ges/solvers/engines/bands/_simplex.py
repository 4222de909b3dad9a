"""The exact rows of a linear model on the simplex method, which stays warm from solve to solve.

When only right sides and bounds change, the last basis is still dual feasible, and a few pivots
from the next optimum. That repays a first solve that an interior-point method would do faster.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....backends._reply import OPTIMAL, STALLED, USER_LIMIT
from ...model import _work
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Rounds, Start
from ...model._trials import evaluate, offer
from ...subsolvers._linear import LinearMaster
from ._levels import Levels
from ._relaxed import Relaxed

_PIVOTS_PER_ROW = 1.5  # from a cold start
_ROUND = 500 * _work.STEP  # between chances for a rival


def first_work(model: Model) -> float:
    """A forecast for the solve without a basis; infinite for a model that it does not take."""
    terms = [term.ranked for term in model.terms if term.ranked and not term.streamed]
    if not model.is_linear or model.integer.size or len(terms) < len(model.terms):
        return math.inf
    hinges = sum((t.function.steps(t.size) + t.function.absolute) * t.size for t in terms)
    rows = model.b.size + round(hinges)
    return _PIVOTS_PER_ROW * rows * _work.pivot(rows, model.entries + 3 * round(hinges))


@dataclass(eq=False)
class _Loaded:
    model: Model
    relaxed: Relaxed
    master: LinearMaster

    @classmethod
    def of(cls, model: Model, last: "_Loaded | None") -> "_Loaded":
        """Other weights often give rows of the same shape, for which the last basis is a start."""
        if last is not None and last.holds(model):
            return last
        rows = [Levels(term, np.finfo(float).max).rows() for term in model.affine_terms]
        relaxed = Relaxed(model, rows, np.zeros(len(rows)), folds=True)
        return cls(model, relaxed, LinearMaster(relaxed.model, like=last.master if last else None))

    def holds(self, model: Model) -> bool:
        own = self.model
        return own.A is model.A and own.terms == model.terms and np.array_equal(own.q, model.q)

    def program(self, model: Model) -> Model:
        """With the limits of this model, whose variables and rows come first."""
        first = self.relaxed.model
        b, lower, upper = first.b.copy(), first.lower.copy(), first.upper.copy()
        b[: model.b.size], own = model.b, np.setdiff1d(np.arange(model.q.size), self.relaxed.folded)
        lower[own], upper[own] = model.lower[own], model.upper[own]
        return replace(first, b=b, lower=lower, upper=upper)


class WarmSimplex:
    def __init__(self, model: Model, allowance: float) -> None:
        """It gives up after so much work. What it keeps travels in the notes."""
        self._allowance = allowance

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        outcome = Outcome("simplex")
        loaded = _Loaded.of(model, start.notes.get(WarmSimplex) if start else None)
        program = loaded.program(model)
        while (
            answer := loaded.master.solve(program, goal.budget.part(_ROUND))
        ).status == USER_LIMIT:
            if goal.is_over:
                return outcome.finish(goal, USER_LIMIT)
            if goal.budget.spent > self._allowance:
                break
            outcome.rounds += 1
            yield outcome
        if answer.status != OPTIMAL or answer.x is None or answer.multipliers is None:
            return outcome.finish(goal, STALLED)  # the others can prove why
        outcome.rounds, outcome.latest = outcome.rounds + 1, loaded.relaxed.point(answer.x)
        offer(model, evaluate(model, outcome.latest, goal.budget), outcome)
        outcome.raise_bound(answer.bound, loaded.relaxed.condensed(answer.multipliers))
        outcome.notes[WarmSimplex] = loaded
        return outcome.finish(goal)
