"""Stabilised cutting planes, for terms with many entries and few variables.

The master's optimum is the bound. Cuts are taken between its point and the best one so far,
which damps the zigzag of plain cutting planes. Terms inside constraints are tightened by a
margin worth a fraction of the gap, so that iterates become truly feasible.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from ..._checks import Array
from ..._errors import SolverError
from ..core._model import FEASIBILITY, Model
from ..core._outcome import STALLED, Goal, Outcome
from ..core._trials import Trial, evaluate, offer
from ..masters._masters import Answer, ClarabelMaster, HighsMaster, Master

_PULL = 0.8  # the best point's share in the point that is cut, to begin with
_FIRST_MARGIN = 1e-3
_WIDEST_BOX = 1e10


class CuttingPlanes:
    def __init__(
        self, model: Model, master: Master | None = None, most_rounds: float = np.inf
    ) -> None:
        self.master = master or (HighsMaster if model.is_linear else ClarabelMaster)(model)
        self.most_rounds = most_rounds
        self.idle_limit = 12 + model.width // 4
        self.idle = np.zeros(0)  # for each cut, the rounds since it last had a multiplier

    def run(self, model: Model, goal: Goal, start: Array | None = None) -> Outcome:
        outcome = Outcome("cuts" if model.terms else "exact")
        if np.any(model.lower > model.upper):
            return outcome.finish(model, goal, cp.INFEASIBLE)
        try:
            run = _Run(self, model, goal, outcome)
            status = run.loop(start)
            if status == STALLED and outcome.bound == -np.inf and run.unbounded():
                status = cp.UNBOUNDED
        except SolverError:
            status = STALLED
        return outcome.finish(model, goal, status)


class _Run:
    def __init__(self, engine: CuttingPlanes, model: Model, goal: Goal, outcome: Outcome) -> None:
        self.engine, self.master = engine, engine.master
        self.model, self.goal, self.outcome = model, goal, outcome
        self.best: Trial | None = None
        self.penalties = np.zeros(len(model.terms))
        self.constrained = not model.priced.all()
        # Early masters can be unbounded when the problem is not; a box holds them meanwhile.
        self.radius = 1.0
        self.box: tuple[Array, Array] | None = None
        self.recession_checked = False
        self.dropped_at = -np.inf
        self.pull, self.stuck = _PULL, 0

    def loop(self, start: Array | None) -> str:
        model, goal, outcome = self.model, self.goal, self.outcome
        if self.constrained:
            self.master.tighten(np.where(model.priced, 0.0, _FIRST_MARGIN))
        if goal.seconds > 0 and (start is not None or not self.master.cuts):
            trial = evaluate(model, np.zeros(model.q.size) if start is None else start)
            for cut in trial.cuts:
                self.master.add(cut)
            if start is not None and not model.cones and model.violation(trial.x) <= FEASIBILITY:
                self._keep(trial)
        narrowest, improved, previous = np.inf, 0, np.zeros(0)
        while goal.seconds > 0:
            outcome.rounds += 1
            answer = self._solve_master()
            if answer.status != cp.OPTIMAL or answer.x is None:
                return answer.status
            x = outcome.latest = answer.x
            prices = self._prices(answer)
            level = answer.bound - float(prices @ self.master.margins)
            held = self._held_by_box(answer)
            if not held:
                outcome.raise_bound(level, answer.duals)
                if outcome.closed(model, goal.tol) or level >= goal.cutoff:
                    return cp.OPTIMAL
            self._drop_idle(answer, level)
            removed = self._cut_off(x, np.array_equal(x, previous))
            previous = x
            outcome.log(model, goal)
            if outcome.closed(model, goal.tol):
                return cp.OPTIMAL
            assert self.best is not None
            gap = self._merit(self.best) - level
            if gap < 0.9 * narrowest:
                narrowest, improved = gap, outcome.rounds
            loosened = self._fit_margins(prices, gap, level)
            if held and (not removed or gap <= 1e-2 * abs(level)):
                if self.radius >= 1e3 and self.unbounded():
                    return cp.UNBOUNDED
                self.box, narrowest = None, np.inf
            elif not (removed or loosened):
                return STALLED
            patience = 200 + 10 * (model.width + len(model.terms))
            if outcome.rounds > min(improved + patience, self.engine.most_rounds):
                return STALLED
        return cp.USER_LIMIT

    def _solve_master(self) -> Answer:
        model, master = self.model, self.master
        while True:
            answer = master.solve(*(self.box or (model.lower, model.upper)), self.goal.seconds)
            if answer.status in (cp.OPTIMAL, cp.USER_LIMIT):
                return answer
            if answer.status == STALLED and (self.box or not model.terms) and not self._loosen():
                return answer
            if answer.status != cp.INFEASIBLE or self.box:
                found = master.solve(model.lower, model.upper, self.goal.seconds, any_point=True)
                if found.x is not None:
                    if not model.terms:
                        return answer
                    if not self._widen(found.x if self.box or not self.best else self.best.x):
                        return Answer(STALLED)
                    continue
                answer = found
            if answer.status == cp.USER_LIMIT or not self._loosen():
                return answer

    def _loosen(self) -> bool:
        """Shrink margins that leave no room. False if there were none."""
        margins = self.master.margins
        if margins.any():
            self.master.tighten(np.where(margins > 1e-9, margins / 100, 0.0))
        return bool(margins.any())

    def _widen(self, centre: Array) -> bool:
        self.radius *= 10
        lower, upper = self.model.lower, self.model.upper
        reach = self.radius + np.abs(centre)
        self.box = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
        return self.radius <= _WIDEST_BOX

    def _held_by_box(self, answer: Answer) -> bool:
        """A master that leans on the box says nothing about the problem outside it."""
        if self.box is None or answer.duals is None:
            return False
        push = answer.duals.bounds
        artificial = np.where(
            push < 0, self.box[0] > self.model.lower, self.box[1] < self.model.upper
        )
        return bool(np.abs(push[artificial]).max(initial=0) > 1e-11 * self.model.least_unit)

    def _prices(self, answer: Answer) -> Array:
        if not self.constrained:
            return self.penalties
        owners = np.array([cut.owner for cut in self.master.cuts], dtype=np.intp)
        prices = np.bincount(owners, answer.cut_duals, len(self.model.terms)).astype(float)
        self.penalties = np.maximum(2 * prices, 0.9 * self.penalties)
        return prices

    def _merit(self, trial: Trial) -> float:
        if not self.constrained:
            return trial.value
        return float(
            trial.value + self.penalties @ np.maximum(trial.excess + self.master.margins, 0)
        )

    def _fit_margins(self, prices: Array, gap: float, level: float) -> bool:
        """Shrink the margins once they are most of the gap: by then a feasible point is known."""
        margins = self.master.margins
        cost, needed = prices @ margins, 0.25 * self.goal.tol * abs(level)
        if cost <= 2 * needed or gap > 2 * cost:
            return False
        shares = max(needed, cost / 50) / np.maximum(prices * np.count_nonzero(margins), 1e-300)
        fitted = np.minimum(margins, shares)
        self.master.tighten(np.where(fitted > 1e-14, fitted, 0.0))
        return True

    def _keep(self, trial: Trial) -> None:
        offer(self.model, trial, self.outcome)
        if self.best is None or self._merit(trial) < self._merit(self.best):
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
                removes = cut.entries @ x[cut.columns] - cut.limit + margins[j] > 1e-13
                if removes or self.model.priced[j] or trial.excess[j] > 0:
                    self.master.add(cut)
                removed |= bool(removes)
            if removed:
                break
        # Longer steps while they keep paying, shorter ones when they do not.
        stride = (1 - self.pull) * (1.4 if self.best is not before else 0.6)
        self.pull = 1 - min(max(stride, 0.1), 0.9)
        self.stuck = self.stuck + 1 if repeated else 0
        return removed and self.stuck < 2

    def _drop_idle(self, answer: Answer, level: float) -> None:
        engine, duals = self.engine, answer.cut_duals
        idle = np.zeros(duals.size)
        idle[: engine.idle.size] = engine.idle + 1
        idle[duals > 1e-7 * duals.max(initial=0)] = 0
        stale = np.flatnonzero(idle > engine.idle_limit)
        # Dropping only after the bound has risen rules out cycling.
        if stale.size > max(10, idle.size // 4) and level > self.dropped_at + 1e-12:
            self.master.drop(stale)
            idle, self.dropped_at = np.delete(idle, stale), level
        engine.idle = idle

    def unbounded(self) -> bool:
        """Whether a feasible point and a direction of endless descent both exist."""
        if self.recession_checked:
            return False
        self.recession_checked = True
        model, quiet = self.model, replace(self.goal, tol=1e-2, verbose=False, cutoff=np.inf)
        directions = model.recession()
        descent = _probe(directions, quiet).value
        # Near the rim of a curved cone, a point within e of it can seem sqrt(e) better.
        if descent > (-1e-3 if model.cones else -1e-7) * model.least_unit:
            return False
        points = replace(model, P=None, q=np.zeros(model.q.size))
        return self.outcome.x is not None or _probe(points, quiet).x is not None


def _probe(model: Model, goal: Goal) -> Outcome:
    """Solve a helper model that is known to be bounded."""
    outcome = Outcome("")
    run = _Run(CuttingPlanes(model), model, goal, outcome)
    run.recession_checked = True
    run.loop(None)
    return outcome
