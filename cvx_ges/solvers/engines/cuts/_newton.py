"""Newton-like steps, which take the cut engine to the optimum in a few evaluations.

Each trial point minimises ``max(cuts) + (x - best) H (x - best) / 2`` over the feasible set: a
proximal bundle step (Kiwiel, 1990) in the metric of the terms' estimated Hessians. Once what is
left to gain lies within the near ties, those are written as exact hinges, and one program gives
the optimum and its bound. Where ties are too slight to matter, the plain master gives the bound.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ....backends._reply import OPTIMAL
from ...model._model import Model
from ...model._outcome import Outcome, Start
from ...model._settings import TRIAL_FEASIBILITY
from ...model._terms import Term
from ...model._trials import Trial, moved_to
from ...subsolvers._dual import DualSolver
from ...subsolvers._proximal import Proximal
from ._around import sampled_share
from ._curvature import Curvature, blur
from ._exactly import Finisher
from ._search import Search

_MOST_VARIABLES, _MOST_ENTRIES = 600, 1_000_000  # of the dense quadratic program
_RENEW_AFTER = 1e-3  # a relative gain: after a smaller one the Hessian is still good
_LEARN_ABOVE = 1e-7  # a relative gain: a shorter secant shows only the kinks
_PROGRESS, _PATIENCE = 0.5, 8  # the expected gain must fall by this within so many steps
_PAUSE = 3  # steps to take after the hinges have led to a worse point
_WILD, _SHORTER = 10, 0.3  # a step to so many times the best value is cut to this share
_LEAST_GAIN = 1e-7  # of the allowed gap
_WITHIN_REACH = 0.03  # of the allowed gap: a gain so small that cuts around the point close it


def takes(model: Model) -> bool:
    n = model.q.size
    return bool(model.terms) and n <= _MOST_VARIABLES and n * model.b.size <= _MOST_ENTRIES


def _shortfalls(trial: Trial) -> Array:
    """By how much each cut lies below its term, as a streamed one's does. No step gains that."""
    return trial.levels - [c.entries[:-1] @ trial.x[c.columns[:-1]] - c.limit for c in trial.cuts]


class Memory(NamedTuple):
    """What one run leaves for the next."""

    hessians: Sequence[Array | None]
    centre: Trial | None  # good only for the very same terms
    terms: list[Term]
    solver: DualSolver | None


class Newton:
    def __init__(self, search: Search, start: Start | None) -> None:
        self.search, self.model = search, (model := search.model)
        last: Memory = (start and start.notes.get(Newton)) or Memory((), None, [], None)
        self.curvature = Curvature(model, last.hessians, search.goal.budget)
        self._proximal, self._finisher = (
            Proximal(model, search.master),
            Finisher(search, last.solver),
        )
        self.gain = np.inf  # what the last step expected
        x = np.clip(0.0 if start is None else start.x, model.lower, model.upper)
        known = last.centre and last.terms == model.terms and moved_to(model, last.centre, x)
        self._centre = self._added(known) if known else self._evaluate(x)
        if start is not None and model.violation(self._centre.x) <= TRIAL_FEASIBILITY:
            search.keep(self._centre)
        self.curvature.renew(self._centre, only_unknown=True)

    @property
    def memory(self) -> Memory:
        return Memory(
            self.curvature.hessians, self._centre, self.model.terms, self._finisher.solver
        )

    def run(self) -> Generator[Outcome, Start | None, bool]:
        """Whether the run is done. If not, the cuts and the best point are left for the rest."""
        search, goal, outcome = self.search, self.search.goal, self.search.outcome
        least, improved, steps, paused_until, next_bound = np.inf, 0, 0, 0, 1.0
        # Without exact hinges the steps must do more, above all if the plain master is dear.
        patience = _PATIENCE + (0 if self._finisher.applies else _PATIENCE)
        patience += 0 if self._finisher.applies or self.model.is_linear else self.model.width // 2
        while not goal.is_over and (steps := steps + 1) <= improved + patience:
            if (x := self._propose()) is None:
                return False
            gain, allowed = self.gain, goal.allowed_gap(self.model.objective(x))
            if self.curvature.measure(self._centre, is_last_chance=gain <= allowed):
                least, self.gain = np.inf, np.inf
                continue
            if gain < _PROGRESS * least:
                least, improved = gain, steps
            if gain <= allowed and not goal.needs_bound:
                outcome.latest = self._centre.x
                return True
            left = min(gain, outcome.value - outcome.bound)
            is_slow = steps > improved + patience // 2 and gain > allowed * _WITHIN_REACH
            if steps > paused_until and self._finisher.plan(
                self._centre, x, max(left, allowed), is_slow
            ):
                least, improved, paused_until = np.inf, steps, steps + _PAUSE * (not self._finish())
            elif gain <= next_bound * allowed and outcome.value <= self._centre.value + allowed:
                self._bound()  # but only once a point within the caps is as good as the centre
                # Cheap cuts have their share of the curvature, and so of the reach.
                near = share if (share := sampled_share(self._centre)) < 1 else _WITHIN_REACH
                if (done := search.is_done) or gain <= near * allowed:
                    return done
                next_bound = near
                self._step(x)
            else:
                self._step(x)
            outcome.log(goal)
            if search.is_done:
                return True
            outcome.error = self.gain / allowed * goal.tol
            if (news := (yield outcome)) is not None:
                self._step(search.take(news))
        return False

    def _propose(self) -> Array | None:
        """The next trial point. Also sets what it is expected to gain."""
        search, margins, best = self.search, self.search.margins, self.search.best
        H, goal = self.curvature.metric(margins.prices), search.goal
        value = self._centre.value
        most = max(abs(value), 1.0) if value < np.inf and self.model.is_curved else 1.0
        guess = min(max(self.gain, _LEAST_GAIN * goal.allowed_gap(value)), most)
        answer = self._proximal.solve(H, self._centre, guess, goal.budget)
        if answer.status != OPTIMAL or answer.x is None or answer.multipliers is None:
            return None
        margins.cost(answer.multipliers)
        x = search.outcome.latest = answer.x
        level = self.model.objective(x)
        if best is not None:  # a point outside a cap can have less merit than the optimum
            self.gain = max(
                margins.merit(best) - level - float(margins.prices @ _shortfalls(best)),
                float((x - best.x) @ H @ (x - best.x)),
            )
        if margins.aim(goal.allowed_gap(level)):
            self.gain = max(self.gain, 2 * goal.allowed_gap(level))
        return x

    def _evaluate(self, x: Array) -> Trial:
        rooms = [
            max(2 * blur(term.ranked), self._finisher.room(term)) if term.ranked else None
            for term in self.model.terms
        ]
        self.search.outcome.rounds += 1
        trial, best = self.search.evaluate(x, rooms), self.search.best
        # Far up an exponential, a cut and a secant would swamp all that has been learnt.
        if self.model.is_smooth and best and _WILD * max(abs(best.value), 1) < trial.value < np.inf:
            return self._evaluate(best.x + _SHORTER * (trial.x - best.x))
        return self._added(trial)

    def _added(self, trial: Trial) -> Trial:
        for cut in trial.cuts:
            self.search.master.add(cut)
        return trial

    def _step(self, x: Array) -> None:
        trial, gain = self._evaluate(x), self.gain / (abs(self._centre.value) or 1.0)
        if not gain <= _LEARN_ABOVE:
            self.curvature.learn(self._centre, trial)
        if self.search.keep(trial):
            self._centre = trial
            self.curvature.renew(trial, only_unknown=gain <= _RENEW_AFTER)

    def _bound(self) -> None:
        """From the plain master, if that has one."""
        search = self.search
        answer = search.master.solve(self.model, search.goal.budget)
        if answer.status == OPTIMAL and answer.multipliers is not None:
            search.outcome.raise_bound(search.level(answer), answer.multipliers)

    def _finish(self) -> bool:
        """Solve the model with the near ties exact. Whether that gave a better point."""
        search, answer = self.search, self._finisher.solve(self._centre)
        if answer.x is None or answer.multipliers is None:
            return False
        search.outcome.raise_bound(search.level(answer), answer.multipliers)
        if search.keep(trial := self._evaluate(answer.x)):
            self._centre = trial
        return self._centre is trial
