"""Outer approximation (Duran and Grossmann, 1986).

    minimise f(x)  subject to  x in C,  term_j(x) <= x[theta_j],  x[i] integer for i in I

The master is this problem with cuts in place of the terms, and goes to a mixed-integer solver. It
gives a lower bound, and proposes integers. With those fixed, the continuous engine gives a feasible
point, and the cuts that rule the proposal out. Without terms the master is the whole problem, and
as a rule one round is enough.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...._checks import Array
from ....backends._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT
from ...certify._subproblems import proved_bound, subproblem_rounds
from ...model._cuts import Cut
from ...model._model import Model
from ...model._outcome import Engine, Goal, Outcome, Rounds, Start, finished
from ...model._trials import evaluate, offer
from ...model._work import STEP
from ...subsolvers._mixed import MixedMaster, takes
from ._branching import Tree
from ._completion import Completion, rounded
from ._tightening import entry_limits, solves_needed

# In exact arithmetic no integers are proposed twice before the gap closes. Tolerances can cause a
# few repeats, which new cuts may end; this many mean that the method has stalled.
_MOST_REPEATS = 20
# The share of the tolerance for the master and for each subproblem, whose gaps add up.
_SUBPROBLEM_SHARE = 0.25
_WHOLE_SHARE = 0.9
# The work of the master's first tree, in root relaxations, if another form of the problem waits for
# its turn. More delays that form, and less throws away trees that were about to end.
_ROOTS_BEFORE_A_RIVAL = 300
# Each restart allows this many times the work, so all the abandoned trees together cost at most a
# third of the last allowance.
_RESTART_GROWTH = 4
# The master's share of the time that is left. The rest is for completing its last proposal.
_MASTER_SHARE = 0.95
# A mixed-integer solver works long at its root, so our own tree gets a little of that work first:
# so many root relaxations, plus the solver's start-up. More is wasted on the hard models.
_OWN_TREE_ROOTS = 2.5
_LINEAR_START_UP = 100 * STEP
_NONLINEAR_START_UP = 3000 * STEP  # only SCIP takes these, and is far slower to start
# A solver's tree prunes by absolute tolerances, so its bound on a smaller objective is not used.
_LEAST_TRUSTED_SIZE = 1e-2


class CutSource(Engine, Protocol):
    """A continuous engine that shares its cuts."""

    def recent_cuts(self) -> list[Cut]: ...


class OuterApproximation:
    """The engine. ``make`` builds the continuous engine that solves the subproblems.

    If a local search has ``searched`` for the warm start, the master only has to prove it optimal.
    A solver's tree cannot be paused. So if this engine ``has_rival``, another form of the problem,
    the tree is stopped now and then, and restarted.
    """

    def __init__(
        self,
        model: Model,
        make: Callable[[Model], CutSource],
        searched: bool = False,
        has_rival: bool = False,
    ) -> None:
        self._make = make
        self._continuous = make(model)
        self._searched = searched
        # Without a rival, a tree is restarted once it has cost as much as bound tightening would.
        self._roots_before_restart = _ROOTS_BEFORE_A_RIVAL if has_rival else solves_needed(model)
        self._cuts: dict[int, Cut] = {}  # by identity, so that each is kept once
        self._checked_bound = -np.inf  # the best that rests on no solver's tree

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        outcome = Outcome("cuts" if model.terms else "exact", by_tree=True)
        status = STALLED
        if takes(model):
            status = yield from self._solve(model, goal, outcome, start)
        size = max(outcome.size, abs(outcome.value - model.constant))
        if 0 < size < _LEAST_TRUSTED_SIZE and status != INFEASIBLE:
            outcome.bound = self._checked_bound
        return outcome.finish(goal, status)

    def _solve(
        self, model: Model, goal: Goal, outcome: Outcome, start: Start | None
    ) -> Generator[Outcome, Start | None, str]:
        """The root relaxation, a short try of our own tree, and then the rounds of the master."""
        subgoal = _subproblem_goal(goal)
        spent_before = goal.budget.spent
        root = yield from subproblem_rounds(self._continuous, model, subgoal)
        outcome.bound = proved_bound(model, root, subgoal)
        root_work = goal.budget.spent - spent_before
        outcome.latest, outcome.ray = root.latest, root.ray
        if outcome.bound == np.inf:
            return INFEASIBLE
        if not np.isfinite(outcome.bound):  # a tree on such a relaxation is not to be trusted
            return STALLED if root.ray is None else UNBOUNDED

        completion = Completion(self._continuous, model, outcome)
        completion.try_start(start, subgoal)
        if self._searched:
            allowance = np.inf
        else:
            status = self._try_own_tree(model, goal, completion, root_work)
            if status != STALLED:
                return status
            self._checked_bound = outcome.bound
            if outcome.within(goal):
                return OPTIMAL
            allowance = root_work * self._roots_before_restart
        return (yield from self._iterate(model, goal, completion, root.cuts, allowance))

    def _try_own_tree(
        self, model: Model, goal: Goal, completion: Completion, root_work: float
    ) -> str:
        """Branch and bound for a little work, which is enough for an easy model."""
        start_up = _LINEAR_START_UP if model.is_linear else _NONLINEAR_START_UP
        budget = goal.budget.part(_OWN_TREE_ROOTS * root_work + start_up)
        brief_goal = replace(goal, budget=budget, verbose=False)
        return finished(Tree(self._continuous, model, brief_goal, completion).search())

    def _iterate(
        self,
        model: Model,
        goal: Goal,
        completion: Completion,
        root_cuts: list[Cut],
        allowance: float,
    ) -> Generator[Outcome, Start | None, str]:
        """Solve the master and the subproblem in turn, yielding after each round.

        A master that uses up its ``allowance`` of work is restarted with more, and with the limits
        that bound tightening gives.
        """
        outcome = completion.outcome
        subgoal = _subproblem_goal(goal)
        # Without terms, the master's own gap is all that there is.
        master_goal = subgoal if model.terms else replace(subgoal, tol=_WHOLE_SHARE * goal.tol)
        repeats = 0
        is_tight = False  # whether HiGHS gets tighter feasibility tolerances than its own
        limits: list[Cut] = []
        while not goal.is_over and repeats <= _MOST_REPEATS:
            outcome.rounds += 1
            self._keep_cuts(self._continuous.recent_cuts())
            master = MixedMaster(model, master_goal, is_tight, outcome.x, self._searched)
            for cut in (*self._cuts.values(), *limits):
                master.add(cut)
            master_budget = goal.budget.part(allowance, _MASTER_SHARE)
            answer = master.solve(model, master_budget)
            is_cut_short = answer.status == USER_LIMIT
            will_restart = is_cut_short and master_budget.spent >= allowance
            if answer.status == INFEASIBLE and outcome.x is None:
                return INFEASIBLE

            outcome.bound = max(outcome.bound, answer.bound)
            if answer.x is not None:
                is_repeat = self._try_proposal(model, answer.x, completion, goal)
                if is_repeat and not will_restart:
                    repeats += 1
            elif not will_restart:
                return USER_LIMIT if is_cut_short else STALLED
            outcome.log(goal)
            if outcome.within(goal):
                return answer.status

            # Without terms there are no new cuts, so only tighter tolerances can change the master.
            can_change = bool(model.terms) or (model.is_linear and not is_tight)
            if will_restart:
                allowance = _RESTART_GROWTH * allowance
                outcome.next_round = allowance
                if outcome.x is not None and model.terms:
                    limits = list(entry_limits(model, outcome, root_cuts, self._make, subgoal))
            elif is_cut_short or not can_change:
                return answer.status
            elif repeats > 0 or not model.terms:
                is_tight = True
            start = yield outcome
            completion.try_start(start, subgoal)
        return STALLED

    def _keep_cuts(self, cuts: list[Cut]) -> None:
        self._cuts.update((id(cut), cut) for cut in cuts)

    def _try_proposal(self, model: Model, x: Array, completion: Completion, goal: Goal) -> bool:
        """Take cuts at the master's point, and complete it. Returns whether it is a repeat."""
        outcome = completion.outcome
        integers = rounded(x[model.integer])
        x[model.integer] = integers
        trial = evaluate(model, x, goal.budget)
        self._keep_cuts(trial.cuts)
        is_repeat = completion.has_tried(integers)
        completion.complete(integers, _subproblem_goal(goal))
        # The master's own point is less accurate than a completion, so it is the second choice.
        if outcome.x is None or goal.is_over or not outcome.within(goal):
            offer(model, trial, outcome)
        return is_repeat


def _subproblem_goal(goal: Goal) -> Goal:
    return replace(goal, tol=_SUBPROBLEM_SHARE * goal.tol, verbose=False)
