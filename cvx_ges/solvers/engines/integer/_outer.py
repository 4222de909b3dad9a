"""Integer variables, by outer approximation (Duran and Grossmann, 1986).

A mixed-integer master over the cuts gives the bound and proposes the integers. With those
fixed, the continuous engine gives a feasible point, and the cuts that rule the proposal out.
Without terms the master is the whole problem, and one round is enough.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Protocol

import numpy as np

from ....backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT
from ...certify.polish._candidates import checked_bound
from ...model._cuts import Cut
from ...model._model import Model
from ...model._outcome import Engine, Goal, Outcome, Rounds, Start, finished
from ...model._trials import evaluate, offer
from ...model._work import STEP
from ...subsolvers._mixed import MixedMaster, takes
from ._branching import Tree
from ._completion import Completion

_MOST_REPEATS = 20
_SUBPROBLEM_SHARE = 0.25  # of the tolerance
_MASTER_SHARE = 0.95  # of the time: the rest is for completing its last proposal
# A MILP solver works long at its root, so first our own tree gets a little of that work.
_ROOTS, _START_UP = 1.5, {True: 100 * STEP, False: 3000 * STEP}  # by whether the model is linear
# A solver's tree prunes by absolute tolerances, so it is not believed about a smaller objective.
_LEAST_TRUSTED_SIZE = 1e-2


class CutSource(Engine, Protocol):
    def recent_cuts(self) -> list[Cut]: ...


class OuterApproximation:
    def __init__(
        self, model: Model, make: Callable[[Model], CutSource], searched: bool = False
    ) -> None:
        """If the start has been ``searched`` for, the master only has to prove it."""
        self._continuous, self._searched = make(model), searched
        self._cuts: dict[int, Cut] = {}
        self._checked = -np.inf  # the best bound that rests on no solver's tree

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        outcome = Outcome("cuts" if model.terms else "exact", by_tree=True)
        status = (yield from self._loop(model, goal, outcome, start)) if takes(model) else STALLED
        size = max(outcome.size, abs(outcome.value - model.constant))
        if 0 < size < _LEAST_TRUSTED_SIZE and status != INFEASIBLE:
            outcome.bound = self._checked
        return outcome.finish(goal, status)

    def _learn(self, cuts: list[Cut]) -> None:
        self._cuts.update((id(cut), cut) for cut in cuts)

    def _loop(
        self, model: Model, goal: Goal, outcome: Outcome, start: Start | None
    ) -> Generator[Outcome, Start | None, str]:
        part = replace(goal, tol=_SUBPROBLEM_SHARE * goal.tol, verbose=False)
        before, root = goal.budget.spent, finished(self._continuous.run(model, part))
        outcome.bound = checked_bound(model, root, part)
        outcome.latest, outcome.ray = root.latest, root.ray
        if not np.isfinite(outcome.bound):  # and a tree on such a relaxation is not to be trusted
            return (
                INFEASIBLE if outcome.bound > 0 else UNBOUNDED if root.ray is not None else STALLED
            )
        completion, repeats, tight = Completion(self._continuous, model, outcome), 0, False
        completion.try_start(start, part)
        if not self._searched:
            work = _ROOTS * (goal.budget.spent - before) + _START_UP[model.is_linear]
            brief = replace(goal, budget=goal.budget.part(work), verbose=False)
            if (
                status := finished(Tree(self._continuous, model, brief, completion).search())
            ) != STALLED:
                return status
            self._checked = outcome.bound
            if outcome.within(goal):
                return OPTIMAL
        while not goal.is_over and repeats <= _MOST_REPEATS:
            outcome.rounds += 1
            self._learn(self._continuous.recent_cuts())
            master = MixedMaster(model, part, tight, outcome.x if self._searched else None)
            for cut in self._cuts.values():
                master.add(cut)
            answer = master.solve(model, goal.budget.part(share_of_time=_MASTER_SHARE))
            if answer.status == INFEASIBLE and outcome.x is None:
                return INFEASIBLE
            outcome.bound = max(outcome.bound, answer.bound)
            if answer.x is None:
                return USER_LIMIT if answer.status == USER_LIMIT else STALLED
            proposal = answer.x[model.integer] = np.round(answer.x[model.integer]) + 0.0
            trial = evaluate(model, answer.x, goal.budget)
            self._learn(trial.cuts)
            repeats += proposal.tobytes() in completion.tried
            completion.complete(proposal, part)
            if outcome.x is None or goal.is_over or not outcome.within(goal):
                offer(model, trial, outcome)
            outcome.log(goal)
            exhausted = not model.terms and (tight or not model.is_linear)
            if outcome.within(goal) or answer.status == USER_LIMIT or exhausted:
                return answer.status
            tight = tight or repeats > 0 or not model.terms
            completion.try_start((yield outcome), part)
        return STALLED
