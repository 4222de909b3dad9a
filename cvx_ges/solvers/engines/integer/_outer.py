"""Integer variables, by outer approximation (Duran and Grossmann, 1986).

A mixed-integer master over the cuts gives the bound and proposes the integers. With those
fixed, the continuous engine gives a feasible point, and the cuts that rule the proposal out.
Without terms the master is the whole problem, and one round is enough.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...._checks import Array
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
from ._tightening import entry_limits, solves_needed

_MOST_REPEATS = 20
_SUBPROBLEM_SHARE = 0.25  # of the tolerance
_ROOTS_BEFORE_A_RIVAL = 300
_LONGER = 4  # times the work of the last tree, for one that begins again
_MASTER_SHARE = 0.95  # of the time: the rest is for completing its last proposal
# A MILP solver works long at its root, so first our own tree gets a little of that work.
_ROOTS, _START_UP = 1.5, {True: 100 * STEP, False: 3000 * STEP}  # by whether the model is linear
# A solver's tree prunes by absolute tolerances, so it is not believed about a smaller objective.
_LEAST_TRUSTED_SIZE = 1e-2


class CutSource(Engine, Protocol):
    def recent_cuts(self) -> list[Cut]: ...


class OuterApproximation:
    def __init__(
        self,
        model: Model,
        make: Callable[[Model], CutSource],
        searched: bool = False,
        has_rival: bool = False,
    ) -> None:
        """If the start has been ``searched`` for, the master only has to prove it. A solver's tree
        cannot be paused, so if this ``has_rival``, it is stopped now and then and begun again."""
        self._make, self._continuous, self._searched = make, make(model), searched
        self._roots = _ROOTS_BEFORE_A_RIVAL if has_rival else solves_needed(model)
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
        outcome.bound, root_work = checked_bound(model, root, part), goal.budget.spent - before
        outcome.latest, outcome.ray = root.latest, root.ray
        if not np.isfinite(outcome.bound):  # and a tree on such a relaxation is not to be trusted
            return (
                INFEASIBLE if outcome.bound > 0 else UNBOUNDED if root.ray is not None else STALLED
            )
        completion, repeats, tight = Completion(self._continuous, model, outcome), 0, False
        completion.try_start(start, part)
        if not self._searched:
            work = _ROOTS * root_work + _START_UP[model.is_linear]
            brief = replace(goal, budget=goal.budget.part(work), verbose=False)
            if (
                status := finished(Tree(self._continuous, model, brief, completion).search())
            ) != STALLED:
                return status
            self._checked = outcome.bound
            if outcome.within(goal):
                return OPTIMAL
        # A tree that takes more work than tightening would is begun again with tighter limits.
        allowance = np.inf if self._searched else root_work * self._roots
        limits: list[Cut] = []
        while not goal.is_over and repeats <= _MOST_REPEATS:
            outcome.rounds += 1
            self._learn(self._continuous.recent_cuts())
            master = MixedMaster(model, part, tight, outcome.x, self._searched)
            for cut in (*self._cuts.values(), *limits):
                master.add(cut)
            share = goal.budget.part(allowance, _MASTER_SHARE)
            answer = master.solve(model, share)
            restarts = answer.status == USER_LIMIT and share.spent >= allowance
            if answer.status == INFEASIBLE and outcome.x is None:
                return INFEASIBLE
            outcome.bound = max(outcome.bound, answer.bound)
            if answer.x is not None:
                repeats += self._complete(model, answer.x, completion, goal, part) and not restarts
            elif not restarts:
                return USER_LIMIT if answer.status == USER_LIMIT else STALLED
            outcome.log(goal)
            if outcome.within(goal):
                return answer.status
            if restarts:
                outcome.next_round = allowance = _LONGER * allowance
                if outcome.x is not None and model.terms:
                    limits = list(entry_limits(model, outcome, root.cuts, self._make, part))
            elif answer.status == USER_LIMIT or not (
                model.terms or (model.is_linear and not tight)
            ):
                return answer.status
            else:
                tight = tight or repeats > 0 or not model.terms
            completion.try_start((yield outcome), part)
        return STALLED

    def _complete(
        self, model: Model, x: Array, completion: Completion, goal: Goal, part: Goal
    ) -> bool:
        """Learn from the master's point. Whether its integers have been proposed before."""
        proposal = x[model.integer] = np.round(x[model.integer]) + 0.0
        trial, outcome = evaluate(model, x, goal.budget), completion.outcome
        self._learn(trial.cuts)
        is_repeat = proposal.tobytes() in completion.tried
        completion.complete(proposal, part)
        if outcome.x is None or goal.is_over or not outcome.within(goal):
            offer(model, trial, outcome)
        return is_repeat
