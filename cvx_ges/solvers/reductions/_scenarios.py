"""Screening: constraint generation over the scenarios of a term with a short tail.

Each such constraint ``rho(F x + f) <= theta`` is replaced by

    rho(F[W] x + f[W]) <= theta

with the same weights on the largest entries, for a working set W of scenarios. Leaving scenarios
out can only lower a term, so this is a relaxation, and its bound holds for the whole. It is exact
at any point whose tail lies in W. The method has three phases:

1. Solve roughly on a random sample of the scenarios, for a warm start.
2. Take a few rough steps within a box, a trust region, to find the tail near the optimum.
3. Solve on W, add the tail at the answer, and repeat until that adds nothing.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ..._checks import Array
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED
from ..model._model import Model
from ..model._outcome import Engine, Goal, Outcome, Rounds, Start, unseen
from ..model._trials import evaluate, offer
from ._reduction import Maker, WorkingSet, in_passes
from ._tails import Tail, of_working_size, sampled, worth_screening

# The relative gaps of phases 1 and 2. They need only show roughly where the tail is, and more
# digits would cost rounds without changing the working set much.
_SAMPLE_GAP = 1e-2
_LOCATING_GAP = 1e-3
# Scaled variables are near 1. A sample's point beyond this has diverged, and is no warm start.
_FARTHEST_GUESS = 1e6
# Each step of phase 2 costs a pass over all scenarios, and phase 3 mends what it leaves undone.
_MOST_BOX_STEPS = 3
# The first radius of the box, as a share of a typical variable. A larger box needs fewer steps,
# but lets the point go where the working set says little.
_FIRST_RADIUS = 0.5
# Added to that radius, so that a start at zero can move.
_LEAST_RADIUS = 1e-2
# A step shorter than this share of the radius was not stopped by the box.
_INSIDE_THE_BOX = 0.99
# A working set is a warm start for the next solve until it has grown to this many times what one
# point needs. Beyond that, it would slow each round by more than it saves in passes.
_MOST_INHERITED = 3


def screened_model(model: Model) -> Model:
    """A model of the size that an engine would be given, for forecasting its work."""
    return replace(model, terms=[of_working_size(term) for term in model.terms])


class Scenarios(WorkingSet):
    """The working sets of all terms that are worth screening."""

    def __init__(self, model: Model, goal: Goal) -> None:
        self._model = model
        self._goal = goal
        self._has_grown = False
        self.tails: dict[int, Tail] = {}  # by the term's number
        for j, term in enumerate(model.terms):
            if term.ranked is not None and worth_screening(term):
                self.tails[j] = Tail(term.ranked)

    def grow(self, x: Array) -> bool:
        """Add each term's tail at ``x``. Returns whether any scenario is new."""
        self._goal.budget.spend(sum(tail.whole.work for tail in self.tails.values()))
        grown = [tail.grow(x) for tail in self.tails.values()]
        return any(grown)

    def apply(self, model: Model) -> Model:
        terms = list(model.terms)
        for j, tail in self.tails.items():
            if tail.term is not None:
                terms[j] = tail.term
        return replace(model, terms=terms)

    def goal_for(self, goal: Goal) -> Goal:
        count = sum(tail.size for tail in self.tails.values())
        goal.say(f"working on {count:,} scenarios")
        return goal

    def carry(self, start: Start) -> Start:
        return start

    def invert(self, outcome: Outcome) -> Outcome:
        """The point's true value needs its own tail, so this also enlarges the working sets."""
        whole = replace(outcome, x=None, value=np.inf)
        if outcome.x is None:
            self._has_grown = False
            return whole
        self._has_grown = self.grow(outcome.x)
        trial = evaluate(self.apply(self._model), outcome.x, self._goal.budget)
        offer(self._model, trial, whole)
        whole.latest = outcome.x
        small = {j: tail for j, tail in self.tails.items() if tail.growth <= _MOST_INHERITED}
        whole.notes = outcome.notes | {Scenarios: small}
        return whole

    def bring_in(self, outcome: Outcome, goal: Goal) -> bool:
        return outcome.status == OPTIMAL and self._has_grown


class Screened:
    """An engine behind screening. If no term is worth that, it only gets a sample's warm start."""

    def __init__(self, model: Model, make: Maker) -> None:
        self._make = make

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        """The three phases. If they give no bound, the engine runs on all scenarios."""
        scenarios = Scenarios(model, goal)
        engine = self._make(model)

        def same_engine(_: Model) -> Engine:
            return engine  # it keeps its cuts, which stay valid as the working sets grow

        rough = replace(goal, tol=max(goal.tol, _LOCATING_GAP), verbose=False, needs_bound=False)
        if start is None:
            start = yield from self._on_a_sample(model, rough)
        if not scenarios.tails:
            return (yield from engine.run(model, goal, start))

        if start is not None:
            start = yield from _locate(scenarios, same_engine, model, rough, start)
            outcome = yield from in_passes(scenarios, same_engine, model, goal, start)
            if outcome.x is None and outcome.status not in (INFEASIBLE, UNBOUNDED):
                offer(model, evaluate(model, start.x, goal.budget), outcome)
            # The relaxation may be unbounded only because scenarios are missing.
            has_no_bound = outcome.status == STALLED and outcome.bound == -np.inf
            if outcome.status != UNBOUNDED and not has_no_bound:
                return outcome

        if model.streamed:  # then only cuts can take all scenarios, and the driver tries them next
            return Outcome("cuts")
        goal.say("going back to all scenarios")
        return (yield from self._make(model).run(model, goal, None))

    def _on_a_sample(
        self, model: Model, rough: Goal
    ) -> Generator[Outcome, Start | None, Start | None]:
        """Phase 1: a warm start from a sample of the scenarios, or None if it gives none."""
        sample = replace(model, terms=[sampled(term) for term in model.terms])
        rounds = self._make(sample).run(sample, replace(rough, tol=_SAMPLE_GAP))
        found = yield from unseen(rounds)
        # Sampling error alone can make a limit infeasible; the last iterate is still a fair guess.
        x = found.latest
        if x is None or np.abs(x).max() > _FARTHEST_GUESS:
            return None
        return Start(x)


def _locate(
    scenarios: Scenarios, make: Maker, model: Model, rough: Goal, start: Start
) -> Generator[Outcome, Start | None, Start]:
    """Phase 2: fill the working sets at a rough optimum, whose tail is nearly the final one.

    A working set says little far from where it was chosen, so each step stays in a box, which
    then doubles. Working sets that the warm start has for the same terms make this unnecessary.
    """
    earlier = start.notes.get(Scenarios, {})
    inherited = {j: tail for j, tail in earlier.items() if tail.whole is model.terms[j]}
    scenarios.tails |= inherited
    if len(inherited) == len(scenarios.tails):
        return start

    x = start.x
    radius = _first_radius(scenarios, model, x)
    scenarios.grow(x)
    for _ in range(_MOST_BOX_STEPS):
        lower = np.maximum(model.lower, x - radius)
        upper = np.minimum(model.upper, x + radius)
        boxed = replace(scenarios.apply(model), lower=lower, upper=upper)
        found = yield from unseen(make(boxed).run(boxed, rough, start))
        if found.latest is None or found.status == INFEASIBLE:
            radius = 2 * radius
            continue
        is_inside = np.all(np.abs(found.latest - x) < _INSIDE_THE_BOX * radius)
        x = found.latest
        radius = 2 * radius
        start = Start(x, notes=found.notes)
        scenarios.grow(x)
        if is_inside:
            break
    return start


def _first_radius(scenarios: Scenarios, model: Model, x: Array) -> Array:
    """Of the box around ``x``, for each variable; infinite for those that need no box."""
    columns = np.concatenate([model.terms[j].columns for j in scenarios.tails])
    boxed = np.setdiff1d(columns, model.thetas)
    boxed = boxed[model.lower[boxed] < 0]  # only a change of sign turns the tail over
    radius = np.full(x.size, np.inf)
    radius[boxed] = _FIRST_RADIUS * np.linalg.norm(x[boxed]) / max(boxed.size, 1) ** 0.5
    return radius + _LEAST_RADIUS
