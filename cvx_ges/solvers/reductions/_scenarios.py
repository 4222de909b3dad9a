"""Solving on the scenarios near the tail only.

Leaving scenarios out can only lower a term, so the smaller problem's bound holds for the whole.
Its point is checked on all scenarios, and those that turn out to matter are added.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ..._checks import Array
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED
from ..model._model import Model
from ..model._outcome import Goal, Outcome, Rounds, Start, unseen
from ..model._trials import evaluate, offer
from ._reduction import Maker, WorkingSet, in_passes
from ._tails import Tail, of_kept_size, sampled, worth_screening

_MOST_BOX_STEPS = 3
_SAMPLE_GAP, _LOCATING_GAP = 1e-2, 1e-3  # enough to see roughly where the tail is
_FARTHEST_GUESS = 1e6
_FIRST_REACH, _LEAST_REACH = 0.5, 1e-2  # of the box: a share of a typical entry, and in units
_MOST_HELD = 3  # times the first working set: one that has grown beyond this is not handed on
_OFF_THE_SIDE = 0.99


def screened_model(model: Model) -> Model:
    """A model of the size that an engine would be given, for forecasting its work."""
    return replace(model, terms=[of_kept_size(term) for term in model.terms])


class Scenarios(WorkingSet):
    def __init__(self, model: Model, goal: Goal) -> None:
        self._model, self._goal, self._has_grown = model, goal, False
        terms = enumerate(model.terms)
        self.tails = {j: Tail(t.ranked) for j, t in terms if t.ranked and worth_screening(t)}

    def grow(self, x: Array) -> bool:
        self._goal.budget.spend(sum(tail.whole.work for tail in self.tails.values()))
        grown = [tail.grow(x) for tail in self.tails.values()]
        return any(grown)

    def apply(self, model: Model) -> Model:
        held = {j: tail.term for j, tail in self.tails.items()}
        return replace(model, terms=[held.get(j) or term for j, term in enumerate(model.terms)])

    def goal_for(self, goal: Goal) -> Goal:
        held = sum(tail.term.size for tail in self.tails.values() if tail.term)
        goal.say(f"working on {held:,} scenarios")
        return goal

    def carry(self, start: Start) -> Start:
        return start

    def invert(self, outcome: Outcome) -> Outcome:
        """A point's true value needs its own tail, which is held from then on."""
        whole = replace(outcome, x=None, value=np.inf)
        self._has_grown = outcome.x is not None and self.grow(outcome.x)
        if outcome.x is not None:
            trial = evaluate(self.apply(self._model), outcome.x, self._goal.budget)
            offer(self._model, trial, whole)
            lean = {j: tail for j, tail in self.tails.items() if tail.excess <= _MOST_HELD}
            whole.latest, whole.notes = outcome.x, outcome.notes | {Scenarios: lean}
        return whole

    def bring_in(self, outcome: Outcome, goal: Goal) -> bool:
        return outcome.status == OPTIMAL and self._has_grown


class Screened:
    """An engine on the held scenarios, from the optimum on a sample of them all."""

    def __init__(self, model: Model, make: Maker) -> None:
        self._make = make

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        held, engine = Scenarios(model, goal), self._make(model)
        rough = replace(goal, tol=max(goal.tol, _LOCATING_GAP), verbose=False, needs_bound=False)
        start = start or (yield from self._on_a_sample(model, rough))
        if start is not None and held.tails:
            start = yield from _locate(held, lambda _: engine, model, rough, start)
            outcome = yield from in_passes(held, lambda _: engine, model, goal, start)
            if outcome.x is None and outcome.status not in (INFEASIBLE, UNBOUNDED):
                offer(model, evaluate(model, start.x, goal.budget), outcome)
            # It may be unbounded only for want of scenarios.
            is_lost = outcome.status == STALLED and outcome.bound == -np.inf
            if outcome.status != UNBOUNDED and not is_lost:
                return outcome
        if held.tails and model.streamed:  # then only cuts will do, which the driver tries next
            return Outcome("cuts")
        if held.tails:
            goal.say("going back to all scenarios")
            engine, start = self._make(model), None
        return (yield from engine.run(model, goal, start))

    def _on_a_sample(
        self, model: Model, rough: Goal
    ) -> Generator[Outcome, Start | None, Start | None]:
        sample = replace(model, terms=[sampled(term) for term in model.terms])
        found = yield from unseen(self._make(sample).run(sample, replace(rough, tol=_SAMPLE_GAP)))
        # Sampling error alone can put a cap out of reach; the last iterate is still a fair guess.
        x = found.latest
        return None if x is None or np.abs(x).max() > _FARTHEST_GUESS else Start(x)


def _locate(
    held: Scenarios, make: Maker, model: Model, rough: Goal, start: Start
) -> Generator[Outcome, Start | None, Start]:
    """Find the tail at a rough optimum, which is nearly the final one.

    The kept scenarios say little far from where they were chosen, so each step stays in a box.
    """
    earlier = start.notes.get(Scenarios, {})
    known = {j: tail for j, tail in earlier.items() if tail.whole is model.terms[j]}
    held.tails |= known
    if len(known) == len(held.tails):
        return start
    x, columns = start.x, np.concatenate([model.terms[j].columns for j in held.tails])
    boxed = np.setdiff1d(columns, model.thetas)
    boxed = boxed[model.lower[boxed] < 0]  # only a change of sign turns the tail over
    reach = np.full(x.size, np.inf)
    reach[boxed] = _FIRST_REACH * np.linalg.norm(x[boxed]) / max(boxed.size, 1) ** 0.5
    reach += _LEAST_REACH
    held.grow(x)
    for _ in range(_MOST_BOX_STEPS):
        lower, upper = np.maximum(model.lower, x - reach), np.minimum(model.upper, x + reach)
        part = replace(held.apply(model), lower=lower, upper=upper)
        found = yield from unseen(make(part).run(part, rough, start))
        if (point := found.latest) is None or found.status == INFEASIBLE:
            reach *= 2
            continue
        inside = np.all(np.abs(point - x) < _OFF_THE_SIDE * reach)
        x, reach, start = point, 2 * reach, Start(point, notes=found.notes)
        held.grow(x)
        if inside:
            break
    return start
