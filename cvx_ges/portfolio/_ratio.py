"""The best return-to-risk ratio, by Dinkelbach's method.

It maximises ``excess - level * risk`` and raises the level to the ratio found. Unlike a change
of variables, that works with any constraint. If that maximum is at most ``slack``, and no
eligible risk is below ``least``, then no ratio exceeds ``level + slack / least``.
"""

import math
from dataclasses import replace

import cvxpy as cp

from .._checks import number
from .._errors import UndefinedRatioError
from ..solvers._solve import Result
from ..solvers.judge._tolerances import relative_gap, status_of
from ._formulation import Formulation

_MOST_STEPS = 60
_NO_GAIN = "the ratio has no meaning: no allowed portfolio's expected return exceeds risk_free"


def _least_risk(model: Formulation, excess: cp.Expression) -> Result:
    result = model.attempt(cp.Minimize(model.risk), [excess >= 0], share=min(1e3, 1e-2 / model.tol))
    if result.status == cp.INFEASIBLE:
        if model.solve(cp.Minimize(0)).status == cp.OPTIMAL:
            raise UndefinedRatioError(_NO_GAIN)
        return replace(result, status=cp.USER_LIMIT, value=None)
    if result.status != cp.USER_LIMIT and result.bound <= 0.5 * abs(result.value or 0):
        raise UndefinedRatioError(
            "the ratio has no meaning: an allowed portfolio has zero or negative risk without "
            "earning less than risk_free. Drop the riskless asset, set min_return, or use "
            "objective='utility'"
        )
    return result


def maximise_ratio(model: Formulation) -> Result:
    """Leaves the best weights in the model's variable."""
    excess = model.reward - model.penalty - number(model.options.get("risk_free", 0), "risk_free")
    result = _least_risk(model, excess)
    if result.status == cp.USER_LIMIT:
        model.w.value = None
        return replace(result, value=None, bound=math.inf, gap=math.inf)
    least, weights = result.bound, model.w.value
    best, bound = max(float(excess.value / model.risk.value), 0.0), math.inf
    level, too_low = best, -1.0
    for _ in range(_MOST_STEPS):
        # The shift makes the optimum as large as the accuracy that the certificate needs.
        shift = level * least
        step = model.attempt(cp.Maximize(excess - level * model.risk + shift), share=0.25)
        if step.status == cp.UNBOUNDED:  # unlimited leverage pays at this level
            too_low = level
            level = (level + bound) / 2 if bound < math.inf else max(2 * level, 1e-3)
        else:
            if model.w.value is not None and excess.value > 0:
                ratio = float(excess.value / model.risk.value)
                best, weights = (ratio, model.w.value) if ratio > best else (best, weights)
            bound = min(bound, level + max(step.bound - shift, 0) / least)
            if bound <= 1e-12:
                raise UndefinedRatioError(_NO_GAIN)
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
