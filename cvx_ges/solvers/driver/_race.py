"""The one loop that decides who runs next.

Whoever has the least work spent plus forecast runs for a round. Nobody is dropped who has not
ended, so a poor forecast costs a share of the winner's work, and never the answer.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, TypeVar

from ..._errors import SolverError
from ..model._model import Model
from ..model._outcome import Goal, Outcome, Rounds, Start
from ..model._work import STEP, Budget
from ..reductions._reduction import Maker
from ._forecast import Forecast

# A rival must promise this share of the work, less what nobody would notice, to take over.
_LEAD, _UNNOTICED = 0.8, 400 * STEP
_ASKED_FOR, _ASKED_WORK = 10, 20_000 * STEP  # the head start of an engine that the user names


class Route(NamedTuple):
    method: str
    make: Maker
    forecast: float = 0.0
    fallback: "Route | None" = None  # worth a try only once this one has failed
    is_asked_for: bool = False
    recognised: str = ""  # the structure that it rests on


class Runner:
    """An engine on a model, which can be run a round at a time."""

    def __init__(self, route: Route, model: Model, goal: Goal) -> None:
        self.route, self.model = route, model
        self.goal = replace(goal, budget=goal.budget.part())
        self.outcome, self.has_ended = Outcome(route.method), False
        self._forecast = Forecast(route.forecast, goal.tol)
        self._rounds: Rounds | None = None

    @property
    def has_begun(self) -> bool:
        return self._rounds is not None

    @property
    def spent(self) -> float:
        return self.goal.budget.spent

    @property
    def forecast(self) -> float:
        if self.route.is_asked_for:
            return max(self.spent - _ASKED_WORK, 0) / _ASKED_FOR - 1
        return self._forecast.total

    @property
    def rest(self) -> float:
        """The work still to come. A head start says nothing of that."""
        return self.forecast if self.route.is_asked_for else self.forecast - self.spent

    def advance(self, news: Start | None) -> None:
        try:
            if self._rounds is None:
                self._rounds = self.route.make(self.model).run(self.model, self.goal, news)
                news = None
            self.outcome = self._rounds.send(news)
            self._forecast.note(self.spent, self.outcome)
        except StopIteration as end:
            self.outcome, self.has_ended = end.value, True
        except SolverError as error:  # such as numbers that a subsolver refuses
            self.goal.say(str(error))
            self.has_ended = True


R = TypeVar("R", bound=Runner)


@dataclass(eq=False)
class Later(Generic[R]):
    """Entrants that are dear to prepare, and may never be needed."""

    forecast: float
    prepare: "Callable[[], list[R | Later[R]]]"

    @property
    def rest(self) -> float:
        return self.forecast


def _overtakes(rival: R | Later[R], running: R) -> bool:
    """Work that is spent is no reason to leave an engine that is about to finish."""
    is_cheaper = rival.forecast < _LEAD * running.forecast - _UNNOTICED
    return is_cheaper and rival.rest < _LEAD * running.rest


class Referee(Protocol[R]):
    @property
    def is_settled(self) -> bool: ...

    def news_for(self, runner: R) -> Start | None:
        """What the others have found, for one that begins or resumes."""

    def hear(self, runner: R, field: list[R | Later[R]]) -> None:
        """From one that pauses or has ended. It may change who is in the ``field``."""


def race(field: list[R | Later[R]], referee: Referee[R], budget: Budget) -> None:
    """Of equal forecasts, the first in the field goes first."""
    running: R | None = None
    while field and not referee.is_settled and (running or not budget.is_over):
        best, news = min(field, key=lambda entrant: entrant.forecast), None
        if running and not budget.is_over and _overtakes(best, running):
            referee.hear(running, field)
            running = None
            continue
        if running is None:
            if isinstance(best, Later):
                place = field.index(best)
                field[place : place + 1] = best.prepare()
                continue
            running, news = best, referee.news_for(best)
        running.advance(news)
        if running.has_ended:
            field.remove(running)
            referee.hear(running, field)
            running = None
