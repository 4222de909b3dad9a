"""What the stages of one run share: the master, the margins and the best point so far."""

from collections.abc import Sequence

import numpy as np

from ...._checks import Array
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Start
from ...model._settings import TRIAL_FEASIBILITY
from ...model._trials import Trial, evaluate, offer
from ...subsolvers._master import Answer, Master
from ._margins import Margins


class Search:
    def __init__(self, master: Master, model: Model, goal: Goal, outcome: Outcome) -> None:
        self.master, self.model, self.goal, self.outcome = master, model, goal, outcome
        self.margins = Margins(model, master)
        self.best: Trial | None = None  # by its merit: it meets the rows, if not every cap

    def evaluate(self, x: Array, rooms: Sequence[int | None] = ()) -> Trial:
        return evaluate(self.model, x, self.goal.budget, rooms)

    def take(self, news: Start) -> Array:
        """Add another engine's cuts. Returns its point, or ours if that misses the rows."""
        for cut in news.cuts:
            self.master.add(cut)
        if self.best is not None and self.model.violation(news.x) > TRIAL_FEASIBILITY:
            return self.best.x
        return news.x

    def keep(self, trial: Trial) -> bool:
        """Whether it is the new best point."""
        offer(self.model, trial, self.outcome)
        inside = trial.value < np.inf and trial.excess.max(initial=0) < np.inf  # of every domain
        merit = self.margins.merit
        if inside and (self.best is None or merit(trial) < merit(self.best)):
            self.best = trial
        return self.best is trial

    def level(self, answer: Answer) -> float:
        """The bound that a master's answer gives, once its margins are taken out."""
        assert answer.multipliers is not None
        return answer.bound - self.margins.cost(answer.multipliers)

    @property
    def is_done(self) -> bool:
        return self.outcome.closed(self.goal) or self.outcome.bound >= self.goal.cutoff
