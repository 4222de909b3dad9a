"""The simplex method with warm starts, for a sequence of linear models.

    minimise q @ x  subject to  A x <= b,  lower <= x <= upper,  and the terms' exact rows

When only ``b`` and the bounds change, the last basis is still dual feasible, and a few pivots of
the dual simplex method from the next optimum. That repays a first solve that an interior-point
method would do faster.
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

# From a cold start, by the rule of thumb that the pivots are a small multiple of the rows.
_PIVOTS_PER_ROW = 1.5
# The work between pauses, at which another engine can take over. Less interrupts HiGHS more often.
_ROUND = 500 * _work.STEP
# A hinge's row holds its key, its threshold and itself.
_ENTRIES_PER_HINGE = 3


def first_work(model: Model) -> float:
    """A forecast for the solve without a basis; infinite for a model that it does not take."""
    if not model.is_linear or model.integer.size:
        return math.inf
    hinges = 0.0
    for term in model.terms:
        if not term.ranked or term.streamed:
            return math.inf
        per_entry = term.function.steps(term.size)
        if term.function.absolute:
            per_entry += 1
        hinges += per_entry * term.size
    rows = model.b.size + round(hinges)
    entries = model.entries + _ENTRIES_PER_HINGE * round(hinges)
    return _PIVOTS_PER_ROW * rows * _work.pivot(rows, entries)


@dataclass(eq=False)
class _Loaded:
    """A model's exact LP, as HiGHS holds it with its basis."""

    model: Model
    relaxed: Relaxed
    master: LinearMaster

    @classmethod
    def of(cls, model: Model, last: "_Loaded | None") -> "_Loaded":
        """The ``last`` one if it serves, and else a new one.

        Other weights often give rows of the same shape, so that starts from the last basis.
        """
        if last is not None and last.serves(model):
            return last
        unlimited = np.finfo(float).max  # with every hinge affordable, the rows are exact
        rows = [Levels(term, unlimited).rows() for term in model.affine_terms]
        relaxed = Relaxed(model, rows, np.zeros(len(rows)), folds=True)
        master = LinearMaster(relaxed.model, like=last.master if last else None)
        return cls(model, relaxed, master)

    def serves(self, model: Model) -> bool:
        """Whether this model has the same matrix, terms and costs."""
        own = self.model
        return own.A is model.A and own.terms == model.terms and np.array_equal(own.q, model.q)

    def program(self, model: Model) -> Model:
        """The LP with the right sides and bounds of this model, whose rows and variables lead."""
        loaded = self.relaxed.model
        b = loaded.b.copy()
        b[: model.b.size] = model.b
        unfolded = np.setdiff1d(np.arange(model.q.size), self.relaxed.folded)
        lower = loaded.lower.copy()
        lower[unfolded] = model.lower[unfolded]
        upper = loaded.upper.copy()
        upper[unfolded] = model.upper[unfolded]
        return replace(loaded, b=b, lower=lower, upper=upper)


class WarmSimplex:
    """The engine. The loaded LP goes from one solve to the next in the outcome's notes."""

    def __init__(self, model: Model, allowance: float) -> None:
        """It gives up after this ``allowance`` of work."""
        self._allowance = allowance

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        """Pivot, with a pause after each round of work, until the LP is solved."""
        outcome = Outcome("simplex")
        loaded = _Loaded.of(model, start.notes.get(WarmSimplex) if start else None)
        program = loaded.program(model)
        while True:
            answer = loaded.master.solve(program, goal.budget.part(_ROUND))
            if answer.status != USER_LIMIT:
                break
            if goal.is_over:
                return outcome.finish(goal, USER_LIMIT)
            if goal.budget.spent > self._allowance:
                return outcome.finish(goal, STALLED)
            outcome.rounds += 1
            yield outcome
        if answer.status != OPTIMAL or answer.x is None or answer.multipliers is None:
            return outcome.finish(goal, STALLED)  # the other engines can prove why

        outcome.rounds += 1
        outcome.latest = loaded.relaxed.point(answer.x)
        offer(model, evaluate(model, outcome.latest, goal.budget), outcome)
        outcome.raise_bound(answer.bound, loaded.relaxed.condensed(answer.multipliers))
        outcome.notes[WarmSimplex] = loaded
        return outcome.finish(goal)
