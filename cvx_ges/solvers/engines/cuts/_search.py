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
    """The state of one run of the cuts engine.

    The incumbent, which is feasible, is in ``outcome``. ``best`` is the stability centre: the point
    of least merit, which meets the rows but may exceed the limit on a term.
    """

    def __init__(self, master: Master, model: Model, goal: Goal, outcome: Outcome) -> None:
        self.master = master
        self.model = model
        self.goal = goal
        self.outcome = outcome
        self.margins = Margins(model, master)
        self.best: Trial | None = None

    def evaluate(self, x: Array, rooms: Sequence[int | None] = ()) -> Trial:
        """The terms' values and cuts at ``x``, and the ranks of those that are given a room."""
        return evaluate(self.model, x, self.goal.budget, rooms)

    def take(self, start: Start) -> Array:
        """Add a warm start's cuts. Returns its point, or our best if that violates the rows."""
        for cut in start.cuts:
            self.master.add(cut)
        if self.best is not None and self.model.violation(start.x) > TRIAL_FEASIBILITY:
            return self.best.x
        return start.x

    def keep(self, trial: Trial) -> bool:
        """Offer a trial as the incumbent and as ``best``. Returns whether it is now ``best``."""
        offer(self.model, trial, self.outcome)
        is_in_domain = trial.value < np.inf and trial.excess.max(initial=0) < np.inf
        merit = self.margins.merit
        if is_in_domain and (self.best is None or merit(trial) < merit(self.best)):
            self.best = trial
        return self.best is trial

    def level(self, answer: Answer) -> float:
        """The lower bound that a master's answer gives, once its margins are taken out."""
        assert answer.multipliers is not None
        return answer.bound - self.margins.cost(answer.multipliers)

    @property
    def is_done(self) -> bool:
        """Whether the gap is closed or the cutoff reached. Asking counts as a round near zero."""
        return self.outcome.closed(self.goal) or self.outcome.bound >= self.goal.cutoff
