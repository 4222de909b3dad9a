"""Kelley's cutting-plane method (1960), for terms with many entries and few variables.

    minimise  objective(x)   subject to  the rows and cones,  term_j(x) <= x[theta_j]

The master replaces each term by the cuts ``y @ (F x + f) <= x[theta]`` found so far, so its optimum
is a bound. The next cut is taken at ``pull * best + (1 - pull) * master's point``, which damps the
zigzag (the in-out rule of Ben-Ameur and Neto, 2007).

Newton steps go first, and as a rule finish. This is the loop for whatever they leave.
"""

from collections.abc import Generator

import numpy as np

from ...._checks import Array
from ...._errors import SolverError
from ....backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT
from ...model._cuts import Cut
from ...model._model import Model
from ...model._outcome import Goal, Outcome, Rounds, Start, finished
from ...model._rays import falling_directions
from ...model._settings import TRIAL_FEASIBILITY
from ...model._work import STEP
from ...subsolvers._conic import ConicMaster
from ...subsolvers._linear import LinearMaster
from ...subsolvers._master import Answer, Master
from . import _newton
from ._around import Around
from ._box import Box
from ._bundle import MARGIN_SHARE, Bundle

# The in-out step, from the best point towards the master's, as a share of the way. A short one
# gives deep cuts near the best point, and a long one explores.
_FIRST_STEP = 0.2
_LONGER = 1.4  # its change after a better point,
_SHORTER = 0.6  # and after none
_STEP_RANGE = 0.1, 0.9

# The run stalls unless the gap falls by this factor within so many rounds. Kelley's method needs
# rounds in proportion to its variables; more patience only delays the hand-over.
_PROGRESS = 0.9
_PATIENCE = 200
_PATIENCE_PER_VARIABLE = 10
_IMPATIENCE = 10  # divides that if a cut has huge entries, as other units may do far better
_AROUND_PATIENCE = 10  # and one for each variable, before cuts around Newton's point are given up

_CUTS_OFF = 1e-13  # a cut that misses the master's point by less is within a solver's rounding
_ROUGH = 1e-2  # a gap that is enough to see that the optimum lies outside the box

# Smaller masters are faster, so a cut is dropped after so many rounds without a multiplier.
_IDLE_ROUNDS = 12
_IDLE_WEIGHT = 1e-7  # of the largest: an interior-point method's zero
_FEWEST_TO_DROP = 10  # dropping costs the simplex method its factorisation
_RECENT_ROUNDS = 2  # cuts that were idle no longer are handed to whoever runs next


class CuttingPlanes:
    """The engine. Its master stays warm from run to run, as a tree's nodes need."""

    def __init__(self, model: Model, idle: int = 0, newton: bool = True) -> None:
        """A cut is kept for at least ``idle`` rounds without a multiplier."""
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
                yield from run.claim_rays()
                status = STALLED
        except SolverError as error:
            goal.say(f"{outcome.method} gives up: {error}")
            status = STALLED
        if self.newton and status == OPTIMAL and outcome.multipliers is not None:
            # Newton's steps leave many cuts that the master has never priced.
            outcome.cuts = outcome.multipliers.in_use().cuts
        else:
            outcome.cuts = self.recent_cuts()
        return outcome.finish(goal, status)


class _Run(Bundle):
    def __init__(self, engine: CuttingPlanes, model: Model, goal: Goal, outcome: Outcome) -> None:
        super().__init__(engine.master, model, goal, outcome)
        self.engine = engine
        self.box = Box(model)
        self.around: Around | None = None  # once Newton's steps have converged
        self.has_sought_ray = False
        self.dropped_at = -np.inf  # the bound when cuts were last dropped
        self.pull = 1 - _FIRST_STEP
        self.repeats = 0  # of the master's point, in a row

    def loop(self, start: Start | None) -> Generator[Outcome, Start | None, str]:
        for cut in start.cuts if start else ():
            self.master.add(cut)
        if self.goal.is_over:
            return USER_LIMIT
        if self.engine.newton:
            yield from self._newton_steps(start)
        elif start is not None or not self.master.cuts:
            self._begin_at(start)
        return (yield from self._kelley())

    def _newton_steps(self, start: Start | None) -> Generator[Outcome, Start | None, None]:
        """If they seem to finish, that is claimed. Else, or if it fails, prepare for plain cuts."""
        outcome = self.outcome
        newton = _newton.Newton(self, start)
        is_done = yield from newton.run()
        outcome.notes[_newton.Newton] = newton.memory
        if is_done:
            proof = outcome.multipliers
            cuts = self.engine.recent_cuts() if proof is None else proof.in_use().cuts
            outcome.log(self.goal)
            yield outcome.provisional(OPTIMAL if outcome.within(self.goal) else STALLED, cuts=cuts)
            # One aggregated cut may have too few multipliers to restore dual feasibility.
            outcome.bound = -np.inf

        if outcome.x is None:
            self.margins.start()
            self.pass_on_margins()
        elif self.best is not None:
            allowed = self.goal.allowed_gap(outcome.value)
            if newton.gain <= allowed:
                self.master.sharpen()
                self.around = Around(self.best, newton.curvature.metric(self.prices), allowed)
        if self.around is None:
            outcome.error = np.inf

    def _kelley(self) -> Generator[Outcome, Start | None, str]:
        """Solve the master and cut its point off, until the gap closes or stops falling."""
        model, goal, outcome = self.model, self.goal, self.outcome
        narrowest = np.inf
        last_progress = outcome.rounds
        previous = np.zeros(0)
        while not goal.is_over:
            outcome.rounds += 1
            goal.budget.spend(2 * STEP)
            answer = self._solve_master()
            if answer.status != OPTIMAL or answer.x is None or answer.multipliers is None:
                return self._end_with(answer)
            x = outcome.latest = answer.x
            level = self.level(answer)
            leans_on_box = self.box.holds(answer.multipliers, self.master.noise)
            if not leans_on_box:
                outcome.raise_bound(level, answer.multipliers)
                if outcome.closed(goal) or level >= goal.cutoff:
                    return OPTIMAL
            self._drop_idle(answer.multipliers.weights, level)
            is_cut_off = self._cut_off(x, np.array_equal(x, previous))
            previous = x
            outcome.log(goal)
            if outcome.closed(goal):
                return OPTIMAL

            gap = np.inf if self.best is None else self.merit(self.best) - level
            if gap < _PROGRESS * narrowest:
                narrowest, last_progress = gap, outcome.rounds
            if outcome.rounds > last_progress + _AROUND_PATIENCE + model.width:
                self.around = None  # Newton's steps had stalled, and not converged
            affordable = MARGIN_SHARE * goal.tol * abs(level)
            has_new_margins = self.margins.narrow(self.prices, affordable, gap)
            self.pass_on_margins()
            is_solved_in_box = not is_cut_off or (gap <= _ROUGH * abs(level) and not self.around)
            if leans_on_box and is_solved_in_box:
                if self.box.is_wide:
                    yield from self.claim_rays()
                self.box.remove()
                narrowest = np.inf
            elif not (is_cut_off or has_new_margins):
                return STALLED
            if outcome.rounds > last_progress + self._patience():
                return STALLED

            outcome.error = abs(gap) / goal.allowed_gap(level) * goal.tol
            start = yield outcome
            if start is not None:
                self._begin_at(Start(self.take(start)))
        return USER_LIMIT

    def _patience(self) -> float:
        rounds = _PATIENCE + _PATIENCE_PER_VARIABLE * (self.model.width + len(self.model.terms))
        has_outlier = min(self.master.shrinks, default=1) < 1
        return rounds / _IMPATIENCE if has_outlier else rounds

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
            is_hopeless = answer.status == STALLED and (box.is_set or not model.terms)
            may_have_a_point = answer.status != INFEASIBLE or box.is_set
            if may_have_a_point and not is_hopeless:
                answer = master.solve(model, budget, any_point=True)
                if answer.status == OPTIMAL and answer.x is not None:
                    if not model.terms:
                        return Answer(UNBOUNDED, answer.x)
                    centre = answer.x if box.is_set or self.best is None else self.best.x
                    if not box.widen(centre):
                        return Answer(STALLED)
                    continue
            if answer.status == USER_LIMIT or not self.margins.loosen():
                return answer
            self.pass_on_margins()

    def _removes(self, cut: Cut, x: Array) -> bool:
        excess = cut.entries @ x[cut.columns] - cut.limit + self.margins.values[cut.owner]
        return bool(excess > _CUTS_OFF)

    def _cut_off(self, x: Array, is_repeat: bool) -> bool:
        """Add cuts until one removes the master's point. False if none does.

        If the master repeats its point, the last cut was within its tolerance.
        """
        before = self.best
        points = [x]
        if before is not None and not is_repeat:
            points.insert(0, x + self.pull * (before.x - x))
        if self.around is not None and not is_repeat:
            cheap = [cut for cut in self.around.cheap_cuts(x) if self._removes(cut, x)]
            for cut in cheap:
                self.master.add(cut)
            if cheap:
                return True
            points.insert(0, self.around.point(x))
        is_removed = any(self._cut_at(point, x) for point in points)

        step = (1 - self.pull) * (_LONGER if self.best is not before else _SHORTER)
        self.pull = 1 - min(max(step, _STEP_RANGE[0]), _STEP_RANGE[1])
        self.repeats = self.repeats + 1 if is_repeat else 0
        return is_removed and self.repeats < 2

    def _cut_at(self, point: Array, x: Array) -> bool:
        """Add the useful cuts at ``point``. Returns whether one of them removes ``x``."""
        trial = self.evaluate(point)
        self.keep(trial)
        removes = [self._removes(cut, x) for cut in trial.cuts]
        for j, cut in enumerate(trial.cuts):
            if removes[j] or self.model.summands[j] or trial.excess[j] > 0:
                self.master.add(cut)
        return any(removes)

    def _drop_idle(self, weights: Array, level: float) -> None:
        engine = self.engine
        idle = np.zeros(weights.size)
        idle[: engine.idle.size] = engine.idle + 1
        shares = weights / self.master.shrinks
        idle[shares > _IDLE_WEIGHT * shares.max(initial=0)] = 0
        stale = np.flatnonzero(idle > engine.idle_limit)
        # Dropping only after the bound has risen rules out cycling.
        has_risen = level > self.dropped_at + _CUTS_OFF
        if has_risen and stale.size > max(_FEWEST_TO_DROP, idle.size // 4):
            self.master.drop(stale)
            idle = np.delete(idle, stale)
            self.dropped_at = level
        engine.idle = idle

    def claim_rays(self) -> Generator[Outcome, Start | None, None]:
        """Once in a run. It goes on only if none of them passes its check."""
        if not self.has_sought_ray:
            self.has_sought_ray = True
            for ray in falling_directions(self.model, _without_rays, self.goal):
                yield self.outcome.provisional(UNBOUNDED, ray=ray, cuts=self.engine.recent_cuts())


def _without_rays(model: Model, goal: Goal) -> Outcome:
    run = _Run(CuttingPlanes(model, newton=False), model, goal, Outcome(""))
    run.has_sought_ray = True
    finished(run.loop(None))
    return run.outcome
