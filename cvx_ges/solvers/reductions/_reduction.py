"""The interface of a reduction, and the two ways in which an engine runs behind one.

A reduction maps a model M to a model M' that is easier to solve (presolve), and maps the points,
rays and multipliers of M' back to M (postsolve). ``through`` runs an engine once on M'.

A working set is a reduction that guesses which part of M matters. ``in_passes`` is the loop that
constraint generation and column generation share:

    repeat:  solve M restricted to the working set W
             stop if the answer holds for M; else add to W what the answer shows to be missing
"""

import math
from collections.abc import Callable
from typing import Protocol

from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT
from ..model._model import Model
from ..model._outcome import Engine, Goal, Outcome, Rounds, Start, until_a_claim

Maker = Callable[[Model], Engine]


class Reduction(Protocol):
    """A transformation of a model. It keeps what postsolve needs from its last ``apply``."""

    def apply(self, model: Model) -> Model:
        """Presolve: the reduced model."""

    def invert(self, outcome: Outcome) -> Outcome:
        """Postsolve: the points, ray, multipliers and cuts as those of the original model."""

    def carry(self, start: Start) -> Start:
        """A warm start for the original model, as one for the reduced model."""


class Chain(Reduction):
    """Several reductions, each applied to the result of the one before."""

    def __init__(self, *steps: Reduction) -> None:
        self.steps = steps

    def apply(self, model: Model) -> Model:
        for step in self.steps:
            model = step.apply(model)
        return model

    def invert(self, outcome: Outcome) -> Outcome:
        for step in reversed(self.steps):
            outcome = step.invert(outcome)
        return outcome

    def carry(self, start: Start) -> Start:
        for step in self.steps:
            start = step.carry(start)
        return start


def _carried(reduction: Reduction, start: Start | None) -> Start | None:
    return None if start is None else reduction.carry(start)


def through(reduction: Reduction, rounds: Rounds, before: Outcome | None = None) -> Rounds:
    """Run an engine on a reduced model, and report its progress in the original variables.

    Postsolving multipliers can be expensive, so each round yields only the latest point and the
    gap. The engine's first claim is returned as it gave it, for the caller to postsolve.
    Rounds are counted on from those of ``before``.
    """
    rounds = until_a_claim(rounds)
    warm_start: Start | None = None
    try:
        while True:
            reduced = rounds.send(_carried(reduction, warm_start))
            progress = reduction.invert(Outcome(reduced.method, latest=reduced.point))
            progress.error = min(reduced.error, reduced.gap)
            progress.next_round = reduced.next_round
            progress.rounds = reduced.rounds
            if before is not None:
                progress.rounds += before.rounds
            warm_start = yield progress
    except StopIteration as end:
        return end.value


class WorkingSet(Reduction, Protocol):
    """A reduction that leaves out what does not seem to matter, and can be enlarged."""

    def goal_for(self, goal: Goal) -> Goal:
        """What the next pass must reach."""
        return goal

    def bring_in(self, outcome: Outcome, goal: Goal) -> bool:
        """Update the set from a pass's postsolved outcome. Returns whether to make another pass."""


def in_passes(
    chosen: WorkingSet, make: Maker, model: Model, goal: Goal, start: Start | None
) -> Rounds:
    """Solve on the working set and enlarge it, until the outcome holds for the whole model."""
    best = Outcome("")
    rounds = None
    while True:
        if rounds is None:
            restricted = chosen.apply(model)
            engine = make(restricted)
            rounds = engine.run(restricted, chosen.goal_for(goal), _carried(chosen, start))
        reduced = yield from through(chosen, rounds, best)
        found = chosen.invert(reduced)
        best.merge(found)
        best.log(goal)
        is_finished = best.within(goal) or goal.is_over
        if not is_finished and chosen.bring_in(found, goal):
            rounds = None
            if found.point is not None:
                start = Start(found.point, notes=found.notes)
        elif reduced.is_provisional and reduced.ray is None and not goal.is_over:
            yield best.provisional(OPTIMAL if is_finished else STALLED)
            best.bound = -math.inf  # it has failed its check, and the same pass goes on
        else:
            if not is_finished and found.status in (INFEASIBLE, UNBOUNDED):
                best.multipliers, best.origin = found.multipliers, found.origin
                return best.finish(goal, found.status)
            return best.finish(goal, USER_LIMIT if found.status == USER_LIMIT else STALLED)
