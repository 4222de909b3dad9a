"""What every reduction offers, and the two ways in which an engine runs behind one."""

from collections.abc import Callable
from typing import Protocol

from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED
from ..model._model import Model
from ..model._outcome import Engine, Goal, Outcome, Rounds, Start

Maker = Callable[[Model], Engine]


class Reduction(Protocol):
    """A rewriting of a model. It keeps what it needs for the way back from its last ``apply``."""

    def apply(self, model: Model) -> Model: ...

    def invert(self, outcome: Outcome) -> Outcome:
        """The points, ray, multipliers and cuts as those of the model that ``apply`` was given."""

    def carry(self, start: Start) -> Start:
        """The other way: what is known of that model, as a start for the new one."""


class Chain(Reduction):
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


def through(reduction: Reduction, rounds: Rounds, before: Outcome | None = None) -> Rounds:
    """An engine's rounds on a reduced model, seen from outside. The last outcome is not inverted.

    Inverting evidence can be dear, so until then only the latest point and the progress come out.
    """
    news: Start | None = None
    try:
        while True:
            inner = rounds.send(news and reduction.carry(news))
            seen = reduction.invert(Outcome(inner.method, latest=inner.point))
            seen.error, seen.next_round = min(inner.error, inner.gap), inner.next_round
            seen.rounds = inner.rounds + (0 if before is None else before.rounds)
            news = yield seen
    except StopIteration as end:
        return end.value


class WorkingSet(Reduction, Protocol):
    """Leaves out what does not seem to matter, and says when more is needed."""

    def goal_for(self, goal: Goal) -> Goal:
        """What the next pass must reach."""
        return goal

    def bring_in(self, outcome: Outcome, goal: Goal) -> bool:
        """After the pass that gave this inverted outcome. False if nothing is missing."""


def in_passes(
    chosen: WorkingSet, make: Maker, model: Model, goal: Goal, start: Start | None
) -> Rounds:
    """Solve on the working set and bring more in, until the outcome holds for the whole model."""
    outcome = Outcome("")
    while True:
        part = chosen.apply(model)
        rounds = make(part).run(part, chosen.goal_for(goal), start and chosen.carry(start))
        found = chosen.invert((yield from through(chosen, rounds, outcome)))
        outcome.merge(found)
        outcome.log(goal)
        if outcome.within(goal) or goal.is_over:
            return outcome.finish(goal)
        if not chosen.bring_in(found, goal):
            if found.status in (INFEASIBLE, UNBOUNDED):
                outcome.multipliers = found.multipliers
            return outcome.finish(goal, STALLED if found.status == OPTIMAL else found.status)
        start = start if found.point is None else Start(found.point, notes=found.notes)
