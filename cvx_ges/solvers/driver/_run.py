"""A plan in progress, and the rule that says which plan runs next.

The plan with the least forecast of its total work runs for a round. A plan that is overtaken only
pauses, so a poor forecast costs a share of the winner's work, and never the answer.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from ..model._outcome import Goal, Outcome, Rounds, Start
from ..model._settings import ENGINE_SHARE
from ..model._work import STEP
from ._forecast import Forecast
from ._plan import Plan

# A rival takes over if it promises this share of the work. Nearer to 1, engines would alternate.
_LEAD = 0.8
# It must also save this much, about 40 ms, which covers the cost of checking at the pause.
_UNNOTICED = 400 * STEP
# An engine that has spent so many times a rival's forecast hands over, however near its end seems.
_OVERDUE = 3
# An engine that the user names runs alone for this work, about two seconds. After that its work
# counts for a tenth, so that the others still get their turn if it is stuck.
_HEAD_START = 20_000 * STEP
_HEAD_START_SHARE = 0.1


class Run:
    """An engine on its plan's model, which is advanced a round at a time."""

    def __init__(self, plan: Plan, goal: Goal) -> None:
        assert plan.scaled is not None
        self.plan = plan
        self.scaled = plan.scaled
        self.goal = replace(
            goal,
            tol=ENGINE_SHARE * goal.tol,
            budget=goal.budget.part(),
            unit=goal.unit * plan.scaled.objective_unit,
            solver=goal.solver or plan.solver,
        )
        self.outcome = Outcome(plan.method)
        self.has_ended = False
        self.forecast = Forecast(plan.forecast, self.goal.tol)
        self._rounds: Rounds | None = None

    @property
    def spent(self) -> float:
        return self.goal.budget.spent

    def advance(self, start: Start | None) -> None:
        """Run one round. ``start`` is what others have found since its last one."""
        try:
            if self._rounds is None:
                model = self.scaled.model
                if not self.plan.wants_optimum:
                    model = model.without_objective()
                self._rounds = self.plan.maker(model).run(model, self.goal, start)
                start = None
            outcome = self._rounds.send(start)
            self.forecast.note(self.spent, outcome)
        except StopIteration as end:
            outcome = end.value
            self.has_ended = True
        if not self.plan.wants_optimum and outcome.bound < math.inf:
            # That bound is on another objective.
            outcome = replace(outcome, bound=-math.inf, multipliers=None, origin=None)
        self.outcome = outcome

    def stop(self) -> None:
        """End it now, which also frees any workers that its engine holds."""
        self.has_ended = True
        if self._rounds is not None:
            self._rounds.close()


def total_work(plan: Plan, run: Run | None) -> float:
    """The forecast by which plans are compared. Retries count, so they cannot go on unrivalled."""
    if plan.has_head_start:
        spent = 0.0 if run is None else run.spent
        return _HEAD_START_SHARE * max(spent - _HEAD_START, 0) - 1
    return plan.wasted + (plan.forecast if run is None else run.forecast.total)


def _work_to_come(plan: Plan, run: Run | None) -> float:
    if plan.has_head_start:  # which says nothing of that
        return total_work(plan, run)
    return total_work(plan, run) - plan.wasted - (0.0 if run is None else run.spent)


def next_plan(plans: list[Plan], runs: Mapping[Plan, Run], running: Run | None) -> Plan:
    """Of equal forecasts, the first in the list goes first."""
    best = min(plans, key=lambda plan: total_work(plan, runs.get(plan)))
    if running is None:
        return best
    rival = best, runs.get(best)
    own = running.plan, running
    is_cheaper = total_work(*rival) < _LEAD * total_work(*own) - _UNNOTICED
    # Work that is spent is no reason to leave an engine that is about to finish. But one whose gap
    # falls ever more slowly always seems to be, so that excuse has a limit.
    ends_sooner = _work_to_come(*rival) < _LEAD * _work_to_come(*own)
    is_overdue = running.spent > _OVERDUE * total_work(*rival)
    return best if is_cheaper and (ends_sooner or is_overdue) else running.plan
