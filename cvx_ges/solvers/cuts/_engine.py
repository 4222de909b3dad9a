"""Stabilised cutting planes, for terms with many entries and few variables.

The master replaces each term by the cuts ``y @ (F x + f) <= theta`` found so far, so its optimum
is a bound (Kelley, 1960). The next cut is taken at ``pull * best + (1 - pull) * master's point``,
which damps the zigzag (the in-out rule of Ben-Ameur and Neto, 2007). Terms inside constraints are
tightened by a margin worth a fraction of the gap, so that iterates become truly feasible.
"""

import numpy as np

from ..._checks import Array
from ..._errors import SolverError
from ...backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT
from ..core._model import Model
from ..core._outcome import Goal, Outcome, Start
from ..core._settings import TRIAL_FEASIBILITY
from ..core._terms import CurvedTerm, Cut
from ..core._trials import Trial, evaluate, offer
from ..masters._conic import ConicMaster
from ..masters._linear import LinearMaster
from ..masters._master import Answer, Master
from ..repair._candidates import steepest_ray
from ._box import Box
from ._margins import Margins

_FIRST_PULL = 0.8
_LONGER, _SHORTER = 1.4, 0.6  # the step's change after a better point, and after none
_STEP_RANGE = 0.1, 0.9
_PROGRESS = 0.9  # the gap must fall by this factor...
_PATIENCE, _PATIENCE_PER_VARIABLE = 200, 10  # ...within so many rounds
_IMPATIENCE = 10
_CUTS_OFF = 1e-13  # a cut must miss the master's point by this much to change anything
_ROUGH = 1e-2  # a gap that is enough to see where the optimum lies
_IDLE_ROUNDS = 12  # a cut without a multiplier for longer is dropped: smaller masters are faster
_RECENT_ROUNDS = 2
_IDLE_WEIGHT = 1e-7  # of the largest
_FEWEST_TO_DROP = 10  # dropping costs the simplex its factorisation


def cost(model: Model) -> float:
    """Rough seconds. Rounds grow with the square of a term's variables, and so do its cuts.

    Smooth losses are the exception: a few cuts show their shape, however many variables they have.
    """
    width, terms = model.width, model.terms
    smooth = all(isinstance(term, CurvedTerm) and term.rounded for term in terms)
    rounds = 40 + width / 2 if smooth else 20 + 2 * width + width**2 / 20
    oracle = sum(1e-4 + 7e-10 * term.entries + 1e-8 * (term.size + term.work) for term in terms)
    held = sum(
        term.columns.size * min(term.columns.size, rounds / 6 if smooth else rounds)
        for term in terms
    )
    entries = model.entries + held
    return rounds * (oracle + (2e-4 + 2e-7 * entries if model.is_linear else 1e-3 + 3e-6 * entries))


class CuttingPlanes:
    def __init__(self, model: Model, idle: int = 0) -> None:
        self.master: Master = (LinearMaster if model.is_linear else ConicMaster)(model)
        self.idle_limit = max(idle, _IDLE_ROUNDS + model.width // 4)
        self.idle = np.zeros(0)  # for each cut, the rounds since it last had a multiplier

    def recent_cuts(self) -> list[Cut]:
        cuts, idle = self.master.cuts, self.idle
        return [cut for i, cut in enumerate(cuts) if i >= idle.size or idle[i] <= _RECENT_ROUNDS]

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Outcome:
        outcome = Outcome("cuts" if model.terms else "exact")
        if np.any(model.lower > model.upper):
            return outcome.finish(goal, INFEASIBLE)
        try:
            run = _Run(self, model, goal, outcome)
            status = run.loop(start)
            if status in (STALLED, UNBOUNDED) and outcome.bound == -np.inf:
                status = UNBOUNDED if run.finds_ray() else STALLED
        except SolverError as error:
            goal.say(f"{outcome.method} gives up: {error}")
            status = STALLED
        outcome.cuts = self.recent_cuts()
        return outcome.finish(goal, status)


class _Run:
    def __init__(self, engine: CuttingPlanes, model: Model, goal: Goal, outcome: Outcome) -> None:
        self.engine, self.master = engine, engine.master
        self.model, self.goal, self.outcome = model, goal, outcome
        self.margins, self.box = Margins(model, self.master), Box(model)
        self.best: Trial | None = None
        self.sought_ray = False
        self.dropped_at = -np.inf
        self.pull, self.stuck = _FIRST_PULL, 0

    def loop(self, start: Start | None) -> str:
        model, goal, outcome = self.model, self.goal, self.outcome
        if goal.seconds > 0 and (start is not None or not self.master.cuts):
            self._begin_at(start)
        narrowest, improved, previous = np.inf, 0, np.zeros(0)
        patience = _PATIENCE + _PATIENCE_PER_VARIABLE * (model.width + len(model.terms))
        while goal.seconds > 0:
            outcome.rounds += 1
            answer = self._solve_master()
            if answer.status != OPTIMAL or answer.x is None or answer.multipliers is None:
                return self._end_with(answer)
            x = outcome.latest = answer.x
            level = answer.bound - self.margins.cost(answer.multipliers)
            held = self.box.holds(answer.multipliers)
            if not held:
                outcome.raise_bound(level, answer.multipliers)
                if outcome.closed(goal) or level >= goal.cutoff:
                    return OPTIMAL
            self._drop_idle(answer.multipliers.weights, level)
            removed = self._cut_off(x, np.array_equal(x, previous))
            previous = x
            outcome.log(goal)
            if outcome.closed(goal):
                return OPTIMAL
            gap = np.inf if self.best is None else self.margins.merit(self.best) - level
            if gap < _PROGRESS * narrowest:
                narrowest, improved = gap, outcome.rounds
            loosened = self.margins.fit(gap, goal.tol * abs(level))
            if held and (not removed or gap <= _ROUGH * abs(level)):
                if self.box.is_wide and self.finds_ray():
                    return UNBOUNDED
                self.box.remove()
                narrowest = np.inf
            elif not (removed or loosened):
                return STALLED
            outlier = min(self.master.shrinks, default=1) < 1  # other units may do far better
            if outcome.rounds > improved + patience / (_IMPATIENCE if outlier else 1):
                return STALLED
        return USER_LIMIT

    def _begin_at(self, start: Start | None) -> None:
        trial = evaluate(self.model, np.zeros(self.model.q.size) if start is None else start.x)
        for cut in (*trial.cuts, *(start.cuts if start else ())):
            self.master.add(cut)
        if start is not None and self.model.violation(trial.x) <= TRIAL_FEASIBILITY:
            self._keep(trial)

    def _end_with(self, answer: Answer) -> str:
        """Keep whatever a failed master has, for the judge and for better units."""
        outcome = self.outcome
        if answer.status == INFEASIBLE or outcome.multipliers is None:
            outcome.multipliers = answer.multipliers
        if outcome.latest is None:
            outcome.latest = answer.x
        return STALLED if answer.status == OPTIMAL else answer.status

    def _solve_master(self) -> Answer:
        """Recover from an unbounded master by a box, and from an empty one by smaller margins."""
        model, master, box, deadline = self.model, self.master, self.box, self.goal.deadline
        while True:
            answer = master.solve(box.model, deadline)
            if answer.status in (OPTIMAL, USER_LIMIT):
                return answer
            if answer.status == STALLED and (box.is_set or not model.terms):
                if self.margins.loosen():
                    continue
                return answer
            if answer.status != INFEASIBLE or box.is_set:
                found = master.solve(model, deadline, any_point=True)
                if found.status == OPTIMAL and found.x is not None:
                    if not model.terms:
                        return Answer(UNBOUNDED, found.x)
                    if not box.widen(found.x if box.is_set or not self.best else self.best.x):
                        return Answer(STALLED)
                    continue
                answer = found
            if answer.status == USER_LIMIT or not self.margins.loosen():
                return answer

    def _keep(self, trial: Trial) -> None:
        offer(self.model, trial, self.outcome)
        inside = trial.value < np.inf and trial.excess.max(initial=0) < np.inf  # of every domain
        if inside and (
            self.best is None or self.margins.merit(trial) < self.margins.merit(self.best)
        ):
            self.best = trial

    def _cut_off(self, x: Array, repeated: bool) -> bool:
        """Add cuts until one removes the master's point. False if none does.

        If the master has ``repeated`` itself, the last cut was within its tolerance.
        """
        before, margins, removed = self.best, self.master.margins, False
        points = [x] if before is None or repeated else [x + self.pull * (before.x - x), x]
        for point in points:
            trial = evaluate(self.model, point)
            self._keep(trial)
            for j, cut in enumerate(trial.cuts):
                removes = cut.entries @ x[cut.columns] - cut.limit + margins[j] > _CUTS_OFF
                if removes or self.model.summands[j] or trial.excess[j] > 0:
                    self.master.add(cut)
                removed |= bool(removes)
            if removed:
                break
        step = (1 - self.pull) * (_LONGER if self.best is not before else _SHORTER)
        self.pull = 1 - min(max(step, _STEP_RANGE[0]), _STEP_RANGE[1])
        self.stuck = self.stuck + 1 if repeated else 0
        return removed and self.stuck < 2

    def _drop_idle(self, weights: Array, level: float) -> None:
        engine, idle = self.engine, np.zeros(weights.size)
        idle[: engine.idle.size] = engine.idle + 1
        shares = weights / self.master.shrinks
        idle[shares > _IDLE_WEIGHT * shares.max(initial=0)] = 0
        stale = np.flatnonzero(idle > engine.idle_limit)
        # Dropping only after the bound has risen rules out cycling.
        if (
            stale.size > max(_FEWEST_TO_DROP, idle.size // 4)
            and level > self.dropped_at + _CUTS_OFF
        ):
            self.master.drop(stale)
            idle, self.dropped_at = np.delete(idle, stale), level
        engine.idle = idle

    def finds_ray(self) -> bool:
        if not self.sought_ray:
            self.sought_ray = True
            self.outcome.ray = steepest_ray(self.model, _bounded_run, self.goal)
        return self.outcome.ray is not None


def _bounded_run(model: Model, goal: Goal) -> Outcome:
    run = _Run(CuttingPlanes(model), model, goal, Outcome(""))
    run.sought_ray = True
    run.loop(None)
    return run.outcome
