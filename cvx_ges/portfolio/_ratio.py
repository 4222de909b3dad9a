"""The best return-to-risk ratio, by Dinkelbach's method.

It maximises ``excess - level * risk`` and raises the level to the ratio found. Unlike a change
of variables, that works with any constraint. If that maximum is at most ``slack``, and no
eligible risk is below ``least``, then no ratio exceeds ``level + slack / least``.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp

from .._checks import number
from .._errors import InputError, UndefinedRatioError
from ..solvers._solve import Result
from ..solvers.certify.judge._tolerances import relative_gap, status_of
from ._empty_book import NO_GAIN, RISKLESS, best_direction, may_be_empty
from ._formulation import Formulation

_MOST_STEPS = 60


def _least_risk(model: Formulation, problem: cp.Problem) -> Result:
    result = model.attempt(problem, share=min(1e3, 1e-2 / model.tol))
    if result.status == cp.INFEASIBLE:
        if model.solve(model.problem(cp.Minimize(0))).status == cp.OPTIMAL:
            raise UndefinedRatioError(NO_GAIN)
        return replace(result, status=cp.USER_LIMIT, value=None)
    return result


def _is_riskless(least: Result) -> bool:
    return least.status != cp.USER_LIMIT and least.bound <= 0.5 * abs(least.value or 0)


def ratio_solver(model: Formulation, is_active: bool = False) -> Callable[[], Result]:
    """Each call leaves the best weights, for the model's present data, in its variable."""
    excess = model.reward - model.penalty - number(model.options.get("risk_free", 0), "risk_free")
    if is_active:
        if not model.book.has_benchmark:
            raise InputError("the information ratio is against a benchmark, and none was given")
        excess = model.active_reward() - model.penalty
    centre = model.book.benchmark_weights * is_active
    price, shift = cp.Parameter(nonneg=True), cp.Parameter()
    safest = model.problem(cp.Minimize(model.risk), [excess >= 0])
    priced = model.problem(cp.Maximize(excess - price * model.risk + shift))

    def step(level: float, least: float) -> Result:
        # The shift makes the optimum as large as the accuracy that the certificate needs.
        price.value, shift.value = level, level * least
        return model.attempt(priced, share=0.25)

    def solve() -> Result:
        least = _least_risk(model, safest)
        if not _is_riskless(least):
            return _search(model, excess, least, step)
        if not may_be_empty(model, excess, centre):
            raise UndefinedRatioError(RISKLESS)
        return best_direction(model, excess, centre)

    return solve


def _search(
    model: Formulation,
    excess: cp.Expression,
    result: Result,
    step_at: Callable[[float, float], Result],
) -> Result:
    """``result`` is that of the least eligible risk."""
    if result.status == cp.USER_LIMIT:
        model.w.value = None
        return replace(result, value=None, bound=math.inf, gap=math.inf)
    least, weights = result.bound, model.w.value
    best, bound = max(float(excess.value / model.risk.value), 0.0), math.inf
    level, too_low = best, -1.0
    for _ in range(_MOST_STEPS):
        step, shift = step_at(level, least), level * least
        if step.status == cp.UNBOUNDED:  # unlimited leverage pays at this level
            too_low = level
            level = (level + bound) / 2 if bound < math.inf else max(2 * level, 1e-3)
        else:
            if model.w.value is not None and excess.value > 0:
                ratio = float(excess.value / model.risk.value)
                best, weights = (ratio, model.w.value) if ratio > best else (best, weights)
            bound = min(bound, level + max(step.bound - shift, 0) / least)
            if bound <= 1e-12:
                raise UndefinedRatioError(NO_GAIN)
            if bound - best <= model.tol * best or step.status == cp.USER_LIMIT:
                break
            level = best if best > too_low else (too_low + bound) / 2
        if best < too_low and bound - too_low <= model.tol * too_low:
            raise UndefinedRatioError(
                "the ratio has no maximum: it rises with leverage; set bounds or max_leverage"
            )
    model.w.value = weights
    gap = relative_gap(best, max(bound, best)) if best > 0 else math.inf
    status = status_of(gap, model.tol, model.seconds == 0 or step.status == cp.USER_LIMIT)
    return replace(result, status=status, value=best, bound=max(bound, best), gap=gap)
