"""Putting an engine's claims before the judge, with repairs for those that are turned down."""

from itertools import chain, islice
from typing import Any

import numpy as np

from ..._checks import Array
from ...backends._reply import INFEASIBLE, OPTIMAL
from ..certify.judge._judge import Judge
from ..certify.polish import _candidates as repair
from ..model._model import Multipliers
from ..model._outcome import Goal, Outcome
from ._attempt import Attempt, Posed

_WORTH_REPAIRING = 1e-4  # a gap or a violation: beyond this, the fault is not one of rounding


class _Hearing:
    """Takes evidence from an engine's model back to the one that the user wrote."""

    def __init__(self, judge: Judge, posed: Posed, method: str) -> None:
        self._judge, self._posed, self._method = judge, posed, method
        self._case = posed.case.written

    def _written(self, status: str = OPTIMAL, **evidence: Any) -> Outcome:
        scaled = Outcome(self._method, status, **evidence)
        return self._posed.case.as_written(self._posed.reductions.invert(scaled))

    def point(self, x: Array) -> bool:
        point = self._written(x=x).x
        return point is not None and self._judge.hear_point(self._case, point, self._method)

    def final_point(self, x: Array) -> None:
        self.point(x)
        self._judge.hear_zero()

    def ray(self, direction: Array) -> None:
        if (ray := self._written(ray=direction).ray) is not None:
            self._judge.hear_ray(self._case, ray)

    def bound(self, given: Multipliers) -> None:
        if (multipliers := self._written(multipliers=given).multipliers) is not None:
            self._judge.hear_bound(self._case, multipliers)

    def infeasibility(self, given: Multipliers | None, goal: Goal) -> None:
        if self._judge.hear_infeasible(self._case, None) or given is None:
            return
        mended = repair.multipliers(self._posed.model.without_objective(), given, goal.budget)
        for own in chain([given], mended):
            multipliers = self._written(INFEASIBLE, multipliers=own).multipliers
            if self._judge.hear_infeasible(self._case, multipliers):
                return


def submit(judge: Judge, attempt: Attempt, found: Outcome) -> bool:
    """``found`` is its outcome in the units of the form. Returns whether a point was accepted."""
    goal, outcome, has_ended = attempt.goal, attempt.claims, attempt.has_ended
    model, hear = attempt.posed.model, _Hearing(judge, attempt.posed, outcome.method)
    if found.by_tree:
        judge.hear_tree(found.bound, found.size + abs(attempt.posed.case.model.constant))
    elif found.status == INFEASIBLE:
        hear.infeasibility(outcome.multipliers, goal)
    if outcome.ray is not None:
        hear.ray(outcome.ray)
    if outcome.status == INFEASIBLE:
        return False

    x, given = outcome.point, None if outcome.by_tree else outcome.multipliers
    accepted, points = False, iter(list[Array]())
    is_final = has_ended or outcome.error <= _WORTH_REPAIRING
    if given is not None:
        hear.bound(given)
    if x is not None:
        x = np.clip(x, model.lower, model.upper)
        x[model.integer] = np.round(x[model.integer])
        # Tiny entries are the commoner fault, so the point's repairs come before the bound's.
        points, is_iterate = repair.points(model, x, goal.budget), outcome.x is None
        may_repair = not is_iterate or (is_final and not goal.is_over)
        # Beside a pole, the judge's tolerance spans much. So a mere iterate is repaired first.
        tries = chain(islice(points, int(is_iterate)), [x], points) if may_repair else [x]
        accepted = any(map(hear.point, tries))

    def worth_polishing() -> bool:
        value = outcome.value
        reach = max(_WORTH_REPAIRING * max(abs(value), 1), 2 * goal.allowed_gap(value))
        near = is_final if outcome.x is None else value - outcome.bound <= reach
        return near and not judge.decided and not goal.is_over

    if accepted and worth_polishing() and judge.hear_zero():
        for point in islice(points, 1):  # a large penalty magnifies what rounding leaves of zero
            hear.point(point)
    if (
        judge.point is None
        and outcome.x is None
        and given is not None
        and has_ended
        and not goal.is_over
    ):
        hear.infeasibility(given, goal)  # its duals may be running away
    repairs = [
        map(hear.bound, repair.multipliers(model, given, goal.budget) if given else ()),
        map(hear.final_point, points if accepted else ()),
    ]
    # Repairs grow dearer as they go, so they begin on the side that has lost more of its claim.
    if judge.point is not None and judge.point.value - found.value > found.bound - judge.bound:
        repairs.reverse()
    for side in repairs:
        for _ in side if worth_polishing() else ():
            if judge.decided:
                break
    return accepted
