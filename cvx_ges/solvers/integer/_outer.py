"""Integer variables, by outer approximation.

A mixed-integer master over the cuts gives the bound and proposes the integers. With those
fixed, the continuous engine gives a feasible point, and the cuts that rule the proposal out.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from ..._checks import Array
from ..core._model import FEASIBILITY, Model
from ..core._outcome import STALLED, Goal, Outcome
from ..core._terms import Cut
from ..core._trials import evaluate, offer
from ..cuts._engine import CuttingPlanes
from ..masters._masters import HighsMaster, Master

_MOST_REPEATS = 20


class OuterApproximation:
    def __init__(self, model: Model) -> None:
        self._continuous = CuttingPlanes(model)
        self._cuts: dict[int, Cut] = {}

    def run(self, model: Model, goal: Goal, start: Array | None = None) -> Outcome:
        outcome = Outcome("cuts" if model.terms else "exact")
        return outcome.finish(model, goal, self._loop(model, goal, outcome))

    def _master(self, model: Model, gap: float) -> Master:
        if model.is_linear:
            master: Master = HighsMaster(model, gap)
        else:
            from ..masters._scip import ScipMaster

            master = ScipMaster(model, gap)
        for cut in self._cuts.values():
            master.add(cut)
        return master

    def _relax(self, model: Model, goal: Goal) -> Outcome:
        """Solve without integrality, and keep the cuts that were lately in use."""
        engine = self._continuous
        result = engine.run(model, replace(goal, tol=goal.tol / 4, verbose=False))
        for i, cut in enumerate(engine.master.cuts):
            if i >= engine.idle.size or engine.idle[i] <= 2:
                self._cuts[id(cut)] = cut
        return result

    def _loop(self, model: Model, goal: Goal, outcome: Outcome) -> str:
        if np.any(model.lower > model.upper):
            return cp.INFEASIBLE
        if model.terms:
            root = self._relax(model, goal)
            if root.status != cp.OPTIMAL:
                return STALLED if root.status == cp.UNBOUNDED else root.status
            outcome.raise_bound(root.bound, None)
        tried, repeats = set(), 0
        while goal.seconds > 0 and repeats <= (_MOST_REPEATS if model.terms else 0):
            outcome.rounds += 1
            master = self._master(model, goal.tol / 4)
            answer = master.solve(model.lower, model.upper, 0.95 * goal.seconds)
            if answer.status == cp.UNBOUNDED and not model.terms:
                found = master.solve(model.lower, model.upper, goal.seconds, any_point=True)
                return found.status if found.x is None else cp.UNBOUNDED
            if answer.status == cp.INFEASIBLE and outcome.x is None:
                return cp.INFEASIBLE
            outcome.raise_bound(answer.bound, None)
            if answer.x is None:
                return cp.USER_LIMIT if answer.status == cp.USER_LIMIT else STALLED
            proposal = answer.x[model.integer] = np.round(answer.x[model.integer]) + 0.0
            trial = evaluate(model, answer.x)
            self._cuts.update((id(cut), cut) for cut in trial.cuts)
            if proposal.tobytes() in tried:
                repeats += 1
            else:
                tried.add(proposal.tobytes())
                self._complete(model, goal, proposal, outcome)
            if model.is_linear:
                offer(model, trial, outcome)
            outcome.log(model, goal)
            if outcome.gap(model) <= goal.tol or answer.status == cp.USER_LIMIT:
                return answer.status
            repeats += not model.terms
        return STALLED

    def _complete(self, model: Model, goal: Goal, proposal: Array, outcome: Outcome) -> None:
        best = self._relax(model.with_integers_between(proposal, proposal), goal)
        if best.x is not None and model.violation(best.x) <= FEASIBILITY:
            outcome.offer(best.x, best.value)
