"""Cutting planes, for terms with many entries and few variables.

Newton steps go first, and as a rule finish. This is the loop for whatever they leave.

The master replaces each term by the cuts ``y @ (F x + f) <= theta`` found so far, so its optimum
is a bound (Kelley, 1960). The next cut is taken at ``pull * best + (1 - pull) * master's point``,
which damps the zigzag (the in-out rule of Ben-Ameur and Neto, 2007). Terms inside constraints are
tightened by a margin worth a fraction of the gap, so that iterates become truly feasible.
"""

from collections.abc import Generator

import numpy as np

from ...._checks import Array
from ...._errors import SolverError
from ....backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT
from ...certify.polish._candidates import best_proof, steepest_ray
from ...model._cuts import Cut
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Rounds, Start, finished
from ...model._settings import TRIAL_FEASIBILITY
from ...model._work import STEP
from ...subsolvers._conic import ConicMaster
from ...subsolvers._linear import LinearMaster
from ...subsolvers._master import Answer, Master
from . import _newton
from ._around import Around
from ._box import Box
from ._search import Search

_FIRST_PULL = 0.8
_LONGER, _SHORTER = 1.4, 0.6  # the step's change after a better point, and after none
_STEP_RANGE = 0.1, 0.9
_PROGRESS = 0.9  # the gap must fall by this factor...
_PATIENCE, _PATIENCE_PER_VARIABLE = 200, 10  # ...within so many rounds
_IMPATIENCE = 10
_AROUND_PATIENCE = 10  # and one more for each variable
_CUTS_OFF = 1e-13  # a cut must miss the master's point by this much to change anything
_ROUGH = 1e-2  # a gap that is enough to see where the optimum lies
_IDLE_ROUNDS = 12  # a cut without a multiplier for longer is dropped: smaller masters are faster
_RECENT_ROUNDS = 2
_IDLE_WEIGHT = 1e-7  # of the largest
_FEWEST_TO_DROP = 10  # dropping costs the simplex its factorisation


class CuttingPlanes:
    def __init__(self, model: Model, idle: int = 0, newton: bool = True) -> None:
        self.newton = newton and _newton.takes(model)
        self.master: Master = (LinearMaster if model.is_linear else ConicMaster)(model)
        self.idle_limit = max(idle, _IDLE_ROUNDS + model.width // 4)
        self.idle = np.zeros(0)  # for each cut, the rounds since it last had a multiplier

    def recent_cuts(self) -> list[Cut]:
        cuts, idle = self.master.cuts, self.idle
        return [cut for i, cut in enumerate(cuts) if i >= idle.size or idle[i] <= _RECENT_ROUNDS]

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        outcome = Outcome("cuts" if model.terms else "exact")
        if np.any(model.lower > model.upper):
            return outcome.finish(goal, INFEASIBLE)
        try:
            run = _Run(self, model, goal, outcome)
            status = yield from run.loop(start)
            if status in (STALLED, UNBOUNDED) and outcome.bound == -np.inf:
                status = UNBOUNDED if run.finds_ray() else STALLED
        except SolverError as error:
            goal.say(f"{outcome.method} gives up: {error}")
            status = STALLED
        # Newton's steps leave many cuts that the master has never priced.
        proof = outcome.multipliers if self.newton and status == OPTIMAL else None
        outcome.cuts = self.recent_cuts() if proof is None else proof.in_use().cuts
        return outcome.finish(goal, status)


class _Run(Search):
    def __init__(self, engine: CuttingPlanes, model: Model, goal: Goal, outcome: Outcome) -> None:
        super().__init__(engine.master, model, goal, outcome)
        self.engine, self.box = engine, Box(model)
        self.around: Around | None = None  # once Newton's steps have converged
        self.sought_ray = False
        self.dropped_at = -np.inf
        self.pull, self.stuck = _FIRST_PULL, 0

    def loop(self, start: Start | None) -> Generator[Outcome, Start | None, str]:
        model, goal, outcome = self.model, self.goal, self.outcome
        for cut in start.cuts if start else ():
            self.master.add(cut)
        if not goal.is_over and self.engine.newton:
            if (yield from self._descend(start)):
                return OPTIMAL
            outcome.error = np.inf if self.around is None else outcome.error
        elif not goal.is_over and (start is not None or not self.master.cuts):
            self._begin_at(start)
        narrowest, improved, previous = np.inf, outcome.rounds, np.zeros(0)
        patience = _PATIENCE + _PATIENCE_PER_VARIABLE * (model.width + len(model.terms))
        while not goal.is_over:
            outcome.rounds += 1
            goal.budget.spend(2 * STEP)
            answer = self._solve_master()
            if answer.status != OPTIMAL or answer.x is None or answer.multipliers is None:
                return self._end_with(answer)
            x = outcome.latest = answer.x
            level = self.level(answer)
            held = self.box.holds(answer.multipliers, self.master.noise)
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
            if outcome.rounds > improved + _AROUND_PATIENCE + model.width:
                self.around = None  # the steps had stalled, and not converged
            loosened = self.margins.fit(gap, goal.tol * abs(level))
            if held and (not removed or (gap <= _ROUGH * abs(level) and not self.around)):
                if self.box.is_wide and self.finds_ray():
                    return UNBOUNDED
                self.box.remove()
                narrowest = np.inf
            elif not (removed or loosened):
                return STALLED
            outlier = min(self.master.shrinks, default=1) < 1  # other units may do far better
            if outcome.rounds > improved + patience / (_IMPATIENCE if outlier else 1):
                return STALLED
            outcome.error = abs(gap) / goal.allowed_gap(level) * goal.tol
            if (news := (yield outcome)) is not None:
                self._begin_at(Start(self.take(news)))
        return USER_LIMIT

    def _descend(self, start: Start | None) -> Generator[Outcome, Start | None, bool]:
        newton = _newton.Newton(self, start)
        closed = (yield from newton.run()) and self._holds_up()
        self.outcome.notes[_newton.Newton] = newton.memory
        if self.outcome.x is None:
            self.margins.reset()
        elif not closed and self.best is not None:
            allowed = self.goal.allowed_gap(self.outcome.value)
            if newton.gain <= allowed:
                self.master.sharpen()
                self.around = Around(
                    self.best, newton.curvature.metric(self.margins.prices), allowed
                )
        return closed

    def _holds_up(self) -> bool:
        """One cut from exact ties leaves a polish no room. If it fails, plain cuts go on."""
        outcome, goal = self.outcome, self.goal
        if outcome.multipliers is None or not goal.needs_bound:
            return True
        proof = best_proof(self.model, outcome.multipliers, -np.finfo(float).max, goal.budget)
        if proof.bound == -np.inf:
            outcome.bound = -np.inf
        return proof.bound > -np.inf

    def _begin_at(self, start: Start | None) -> None:
        trial = self.evaluate(np.zeros(self.model.q.size) if start is None else start.x)
        for cut in trial.cuts:
            self.master.add(cut)
        if start is not None and self.model.violation(trial.x) <= TRIAL_FEASIBILITY:
            self.keep(trial)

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
        model, master, box, budget = self.model, self.master, self.box, self.goal.budget
        while True:
            answer = master.solve(box.model, budget)
            if answer.status in (OPTIMAL, USER_LIMIT):
                return answer
            if answer.status == STALLED and (box.is_set or not model.terms):
                if self.margins.loosen():
                    continue
                return answer
            if answer.status != INFEASIBLE or box.is_set:
                found = master.solve(model, budget, any_point=True)
                if found.status == OPTIMAL and found.x is not None:
                    if not model.terms:
                        return Answer(UNBOUNDED, found.x)
                    if not box.widen(found.x if box.is_set or not self.best else self.best.x):
                        return Answer(STALLED)
                    continue
                answer = found
            if answer.status == USER_LIMIT or not self.margins.loosen():
                return answer

    def _removes(self, cut: Cut, x: Array) -> bool:
        excess = cut.entries @ x[cut.columns] - cut.limit + self.master.margins[cut.owner]
        return bool(excess > _CUTS_OFF)

    def _cut_off(self, x: Array, repeated: bool) -> bool:
        """Add cuts until one removes the master's point. False if none does.

        If the master has ``repeated`` itself, the last cut was within its tolerance.
        """
        before, removed = self.best, False
        points = [x] if before is None or repeated else [x + self.pull * (before.x - x), x]
        if self.around is not None and not repeated:
            if cheap := [cut for cut in self.around.cheap_cuts(x) if self._removes(cut, x)]:
                for cut in cheap:
                    self.master.add(cut)
                return True
            points.insert(0, self.around.point(x))
        for point in points:
            trial = self.evaluate(point)
            self.keep(trial)
            for j, cut in enumerate(trial.cuts):
                removes = self._removes(cut, x)
                if removes or self.model.summands[j] or trial.excess[j] > 0:
                    self.master.add(cut)
                removed |= removes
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
    run = _Run(CuttingPlanes(model, newton=False), model, goal, Outcome(""))
    run.sought_ray = True
    finished(run.loop(None))
    return run.outcome
