"""What the stages of one run share: the master with its cuts, the margins and the best point."""

from collections.abc import Sequence

import numpy as np

from ...._checks import Array
from ...model._margins import Margins
from ...model._model import Model, Multipliers
from ...model._outcome import Goal, Outcome, Start
from ...model._settings import TRIAL_FEASIBILITY
from ...model._trials import Trial, evaluate, offer
from ...subsolvers._master import Answer, Master

# The share of the allowed gap that the margins may cost. They are only fitted to within a factor
# of two, and the cuts need the rest.
MARGIN_SHARE = 0.25
# A penalty above a cap's price is exact. Prices swing from round to round, so it falls slowly.
_PENALTY = 2
_PENALTY_DECAY = 0.9


class Bundle:
    """The state of one run of the cuts engine.

    The incumbent, which is feasible, is in ``outcome``. ``best`` is the stability centre: the point
    of least merit, which meets the rows but may exceed the limit on a term.
    """

    def __init__(self, master: Master, model: Model, goal: Goal, outcome: Outcome) -> None:
        self.master = master
        self.model = model
        self.goal = goal
        self.outcome = outcome
        self.best: Trial | None = None
        self.prices = np.where(model.summands, model.q[model.thetas], 1.0)  # of the terms
        self._penalties = np.zeros(len(model.terms))
        self.margins = Margins(model)
        self.margins.start()
        self.pass_on_margins()

    def pass_on_margins(self) -> None:
        if self.margins.are_needed and self.master.margins is not self.margins.values:
            self.master.tighten(self.margins.values)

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

    def merit(self, trial: Trial) -> float:
        """The objective, plus an exact penalty for being outside the margins."""
        if not self.margins.are_needed:
            return trial.value
        outside = np.maximum(trial.excess + self.margins.values, 0)
        return float(trial.value + self._penalties @ outside)

    def keep(self, trial: Trial) -> bool:
        """Offer a trial as the incumbent and as ``best``. Returns whether it is now ``best``."""
        offer(self.model, trial, self.outcome)
        is_in_domain = trial.value < np.inf and trial.excess.max(initial=0) < np.inf
        if is_in_domain and (self.best is None or self.merit(trial) < self.merit(self.best)):
            self.best = trial
        return self.best is trial

    def note_prices(self, multipliers: Multipliers) -> None:
        """A term's price is the total weight of its cuts."""
        if self.margins.are_needed:
            owners = np.array([cut.owner for cut in multipliers.cuts], dtype=np.intp)
            self.prices = np.bincount(owners, multipliers.weights, self.prices.size).astype(float)
            self._penalties = np.maximum(_PENALTY * self.prices, _PENALTY_DECAY * self._penalties)

    def level(self, answer: Answer) -> float:
        """The lower bound that a master's answer gives, once its margins are taken out."""
        assert answer.multipliers is not None
        self.note_prices(answer.multipliers)
        return answer.bound - float(self.prices @ self.margins.values)

    @property
    def is_done(self) -> bool:
        """Whether the gap is closed or the cutoff reached. Asking counts as a round near zero."""
        return self.outcome.closed(self.goal) or self.outcome.bound >= self.goal.cutoff
