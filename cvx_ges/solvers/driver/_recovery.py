"""What to do when a run has ended and the problem is not decided. The first step that applies wins.

| step | when | next plan |
| --- | --- | --- |
| ``find_a_point`` | a ray is known | an engine, without the objective |
| ``least_violation`` | a claim of infeasibility has failed its check | the elastic program |
| ``rescale`` | the answer shows that the units were poor | the same engine, in better ones |

If none applies, the run hands over to the plans that wait.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from ...backends._reply import INFEASIBLE, STALLED
from ..certify.judge._judge import Judge
from ..engines.ordering._engine import takes as is_nonconvex
from ..reductions._elastic import LeastViolation
from ..reductions._rescaling import refitted
from ._engines import for_least_violation, likeliest
from ._plan import Plan, Scaled
from ._run import Run

_MOST_RESCALINGS = 4  # of each plan; one can mend about eight digits


class Setback(NamedTuple):
    """A run that has ended without deciding the problem."""

    run: Run
    judge: Judge
    has_feasible_point: bool  # among its own claims
    earlier: list[Plan]  # all that have begun


def _again(run: Run, **changes: Any) -> Plan:
    return replace(run.plan, start=None, **changes)


def _for_feasibility(run: Run, engine: Plan, forecast: float) -> Plan:
    """Another engine on the same model, without its objective."""
    return _again(
        run,
        method=engine.method,
        engine=engine.engine,
        reductions=engine.reductions,
        forecast=forecast,
        wasted=0.0,
        finding="",
        has_head_start=False,
        wants_optimum=False,
    )


def find_a_point(setback: Setback) -> Plan | None:
    """A ray shows a problem to be unbounded only if there is a feasible point to start it from."""
    run = setback.run
    if setback.judge.ray is None or not run.plan.wants_optimum:
        return None
    run.goal.say("there is a ray, so any feasible point will do")
    model = run.scaled.model.without_objective()
    if is_nonconvex(model) or not model.has_idle_terms:
        return _again(run, wants_optimum=False, forecast=0.0)
    return _for_feasibility(run, likeliest(model), forecast=0.0)


def least_violation(setback: Setback) -> Plan | None:
    """Tried once for each scaled model, when no point is known and an engine has found none."""
    run = setback.run
    has_no_point = run.outcome.status == INFEASIBLE or (
        run.outcome.status == STALLED and run.outcome.x is None
    )
    if not has_no_point or setback.judge.point is not None or is_nonconvex(run.scaled.model):
        return None
    if run.outcome.status == STALLED and run.scaled.model.integer.size:
        return None  # its relaxation is feasible, or the tree would have said so
    on_this_model = (plan for plan in setback.earlier if plan.scaled is run.scaled)
    if any(LeastViolation in plan.reductions for plan in on_this_model):
        return None
    run.goal.say("looking for the least violation")
    forecast = min(run.plan.forecast, run.spent)
    return _for_feasibility(run, for_least_violation(run.scaled.model), forecast)


def rescale(setback: Setback) -> Plan | None:
    """Even an answer that fails its check shows the sizes of things."""
    run = setback.run
    plan, case, scaling = run.plan, run.scaled.case, run.scaled.scaling
    if scaling is None or plan.rescalings == _MOST_RESCALINGS or LeastViolation in plan.reductions:
        return None
    if run.scaled.model.is_curved and run.outcome.bound == -math.inf and plan.rescalings:
        return None  # its iterates may be following a ray, which only the lifted form can prove
    units = refitted(scaling, case.blocks, run.outcome, setback.has_feasible_point)
    if units is None:
        return None
    # Other engines prove a ray sooner, if they take the model.
    may_be_unbounded = run.outcome.bound == -math.inf and not run.scaled.model.is_curved
    run.goal.say("solving again in the units of that answer")
    return _again(
        run,
        scaled=Scaled(case, units),
        forecast=min(plan.forecast, run.spent),
        rescalings=plan.rescalings + 1,
        wasted=plan.wasted + run.spent,
        has_head_start=plan.has_head_start and not may_be_unbounded,
    )


def recovery(setback: Setback) -> Plan | None:
    """The plan to try next, if any. The baseline gets no second try."""
    if setback.run.plan.is_baseline:
        return None
    steps = [find_a_point, rescale, least_violation]
    if setback.run.outcome.status == INFEASIBLE:
        steps = [find_a_point, least_violation, rescale]
    return next(filter(None, (step(setback) for step in steps)), None)
