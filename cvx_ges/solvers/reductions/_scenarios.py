"""Solving on the scenarios near the tail only.

Leaving scenarios out can only lower a term, so the smaller problem's bound holds for the whole.
Its point is checked on all scenarios, and those that turn out to matter are added.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._checks import Array
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED
from ..model._model import Model
from ..model._outcome import Engine, Goal, Outcome, Start
from ..model._terms import Term
from ..model._trials import evaluate, offer
from ._tails import Tail, of_kept_size, worth_sampling, worth_screening

_MOST_BOX_STEPS = 3
_SAMPLE_GAP, _LOCATING_GAP = 1e-2, 1e-3  # enough to see roughly where the tail is
_FARTHEST_GUESS = 1e6
_FIRST_REACH, _LEAST_REACH = 0.5, 1e-2  # of the box: a share of a typical entry, and in units
_MOST_HELD = 3  # times the first working set: one that has grown beyond this is not handed on
_OFF_THE_SIDE = 0.99


def screened_model(model: Model) -> Model:
    """A model of the size that an engine would be given, for estimating its cost."""
    return replace(
        model,
        terms=[
            of_kept_size(t) if isinstance(t, Term) and worth_screening(t) else t
            for t in model.terms
        ],
    )


class Screened:
    def __init__(self, model: Model, make: Callable[[Model], Engine]) -> None:
        self._make, self._engine = make, make(model)
        self._tails = {
            j: Tail(t)
            for j, t in enumerate(model.terms)
            if isinstance(t, Term) and worth_screening(t)
        }

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Outcome:
        rough = replace(goal, tol=max(goal.tol, _LOCATING_GAP), verbose=False, needs_bound=False)
        if (start := start or self._on_a_sample(model, rough)) is not None and self._tails:
            outcome = self._screen(model, goal, self._locate(model, rough, start))
            # It may be unbounded only for want of scenarios.
            if outcome.status != UNBOUNDED and (
                outcome.status != STALLED or outcome.bound > -np.inf
            ):
                return outcome
        if self._tails and model.streamed:  # then only cuts will do, which the driver tries next
            return Outcome("cuts")
        if self._tails:
            goal.say("going back to all scenarios")
            self._engine, start = self._make(model), None
        return self._engine.run(model, goal, start)

    def _grow(self, x: Array) -> bool:
        grown = [tail.grow(x) for tail in self._tails.values()]
        return any(grown)

    def _held(self, model: Model) -> Model:
        held = {j: tail.term for j, tail in self._tails.items()}
        return replace(model, terms=[held.get(j) or term for j, term in enumerate(model.terms)])

    def _on_a_sample(self, model: Model, rough: Goal) -> Start | None:
        terms = [
            Tail(t).sampled() if isinstance(t, Term) and worth_sampling(t) else t
            for t in model.terms
        ]
        sample = replace(model, terms=terms)
        found = self._make(sample).run(sample, replace(rough, tol=_SAMPLE_GAP))
        # Sampling error alone can put a cap out of reach; the last iterate is still a fair guess.
        x = found.latest
        return None if x is None or np.abs(x).max() > _FARTHEST_GUESS else Start(x)

    def _locate(self, model: Model, rough: Goal, start: Start) -> Start:
        """Find the tail at a rough optimum, which is nearly the final one.

        The kept scenarios say little far from where they were chosen, so each step stays in a box.
        """
        earlier = start.notes.get(Screened, {})
        known = {j: tail for j, tail in earlier.items() if tail.whole is model.terms[j]}
        self._tails |= known
        if len(known) == len(self._tails):
            return start
        x, columns = start.x, np.concatenate([model.terms[j].columns for j in self._tails])
        boxed = np.setdiff1d(columns, model.thetas)
        boxed = boxed[model.lower[boxed] < 0]  # only a change of sign turns the tail over
        reach = np.full(x.size, np.inf)
        reach[boxed] = _FIRST_REACH * np.linalg.norm(x[boxed]) / max(boxed.size, 1) ** 0.5
        reach += _LEAST_REACH
        self._grow(x)
        for _ in range(_MOST_BOX_STEPS):
            lower, upper = np.maximum(model.lower, x - reach), np.minimum(model.upper, x + reach)
            found = self._engine.run(
                replace(self._held(model), lower=lower, upper=upper), rough, start
            )
            if (point := found.latest) is None or found.status == INFEASIBLE:
                reach *= 2
                continue
            inside = np.all(np.abs(point - x) < _OFF_THE_SIDE * reach)
            x, reach, start = point, 2 * reach, Start(point, notes=found.notes)
            self._grow(x)
            if inside:
                break
        return start

    def _screen(self, model: Model, goal: Goal, start: Start) -> Outcome:
        outcome = Outcome("")
        while True:
            held = self._held(model)
            goal.say(f"working on {sum(held.terms[j].size for j in self._tails):,} scenarios")
            part = self._engine.run(held, goal, start)
            outcome.method, outcome.latest, outcome.cuts = part.method, part.latest, part.cuts
            outcome.rounds += part.rounds
            if part.status in (INFEASIBLE, UNBOUNDED):
                outcome.multipliers = part.multipliers
                return outcome.finish(goal, part.status)
            outcome.raise_bound(part.bound, part.multipliers)
            if part.x is None:
                offer(model, evaluate(model, start.x), outcome)
                return outcome.finish(goal, part.status)
            grown, start = self._grow(part.x), Start(part.x, notes=part.notes)
            offer(model, evaluate(self._held(model), part.x), outcome)
            lean = {j: tail for j, tail in self._tails.items() if tail.excess <= _MOST_HELD}
            outcome.notes = part.notes | {Screened: lean}
            if part.status != OPTIMAL or outcome.within(goal):
                return outcome.finish(goal, part.status)
            if not grown:
                return outcome.finish(goal, STALLED)
