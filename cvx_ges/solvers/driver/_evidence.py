"""Putting an engine's claims before the judge, with repairs for those that are turned down."""

from itertools import chain, islice

import numpy as np

from ..._checks import Array
from ...backends._reply import INFEASIBLE
from ..certify.judge._judge import Judge
from ..certify.polish import _candidates as repair
from ..frontends._case import Case
from ..model._outcome import Goal, Outcome
from ..reductions._scaling import Scaling
from ._attempt import Attempt

_WORTH_REPAIRING = 1e-4  # a gap or a violation: beyond this, the fault is not one of rounding


def submit(judge: Judge, attempt: Attempt, found: Outcome) -> bool:
    """``found`` is its outcome in the units of the form. Returns whether a point was accepted."""
    case, scaled, goal = attempt.posed.case, attempt.posed.scaling, attempt.goal
    outcome, has_ended = attempt.claims, attempt.has_ended
    if found.by_tree:
        judge.hear_tree(found.bound, found.size + abs(case.model.constant))
    elif found.status == INFEASIBLE:
        _submit_infeasibility(judge, case, scaled, outcome, goal)
    if found.ray is not None:
        judge.hear_ray(case, found.ray)
    if outcome.status == INFEASIBLE:
        return False

    model, x, given = scaled.model, outcome.point, None if outcome.by_tree else outcome.multipliers
    accepted, points = False, iter(list[Array]())
    if given is not None and found.multipliers is not None:
        judge.hear_bound(case, found.multipliers)
    if x is not None:
        x = np.clip(x, model.lower, model.upper)
        x[model.integer] = np.round(x[model.integer])
        # Tiny entries are the commoner fault, so the point's repairs come before the bound's.
        points, is_iterate = repair.points(model, x, goal.budget), outcome.x is None
        is_final = has_ended or outcome.error <= _WORTH_REPAIRING
        may_repair = not is_iterate or (is_final and not goal.is_over)
        # Beside a pole, the judge's tolerance spans much. So a mere iterate is repaired first.
        tries = chain(islice(points, int(is_iterate)), [x], points) if may_repair else [x]
        accepted = any(judge.hear_point(case, scaled.point(p), outcome.method) for p in tries)

    def worth_polishing() -> bool:
        reach = _WORTH_REPAIRING * max(abs(outcome.value), 1)
        near = (outcome.x is None and has_ended) or outcome.value - outcome.bound <= max(
            reach, 2 * goal.allowed_gap(outcome.value)
        )
        return near and not judge.decided and not goal.is_over

    if accepted and worth_polishing() and judge.hear_zero():
        for point in islice(points, 1):  # a large penalty magnifies what rounding leaves of zero
            judge.hear_point(case, scaled.point(point), outcome.method)
    if (
        judge.point is None
        and outcome.x is None
        and given is not None
        and has_ended
        and not goal.is_over
    ):
        _submit_infeasibility(judge, case, scaled, outcome, goal)  # its duals may be running away
    if given is not None and worth_polishing():
        for mended in repair.multipliers(model, given, goal.budget):
            judge.hear_bound(case, scaled.multipliers(mended))
            if judge.decided:
                break
    if accepted and worth_polishing():
        for point in points:
            judge.hear_point(case, scaled.point(point), outcome.method)
            judge.hear_zero()
            if judge.decided:
                break
    return accepted


def _submit_infeasibility(
    judge: Judge, case: Case, scaled: Scaling, outcome: Outcome, goal: Goal
) -> None:
    given = outcome.multipliers
    if not judge.hear_infeasible(case, None) and given is not None:
        mended = repair.multipliers(scaled.model.without_objective(), given, goal.budget)
        any(judge.hear_infeasible(case, scaled.multipliers(m)) for m in chain([given], mended))
