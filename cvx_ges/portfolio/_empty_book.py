"""The best ratio where holding nothing is allowed, as with ``budget=0``, or holding the benchmark.

Risk and return then both vanish at that centre, and moving towards it never lowers the ratio. So no
book has a ratio above ``level`` just when the most of ``excess - level * risk`` is zero.
"""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np

from .._checks import Array
from .._errors import UndefinedRatioError
from ..solvers._solve import Result
from ..solvers.certify.judge._tolerances import relative_gap, status_of
from ._formulation import Formulation

NO_GAIN = (
    "the ratio has no meaning: no allowed portfolio's expected return exceeds risk_free, or for "
    "the information ratio the benchmark's"
)
RISKLESS = (
    "the ratio has no meaning: an allowed portfolio has zero or negative risk without earning "
    "less than risk_free. Drop the riskless asset, set min_return, or use objective='utility'. A "
    "benchmark that can be held must be given by its weights"
)
_MOST_STEPS = 60
_ZERO = 1e-9  # of the best book's excess return
_SHARE = 1e-4  # of the tolerance, so that a step can show that


def may_be_empty(model: Formulation, excess: cp.Expression, centre: Array) -> bool:
    if model.attempt(model.problem(cp.Minimize(0), [model.w == centre])).status != cp.OPTIMAL:
        return False
    return bool(excess.value == 0 and model.risk.value == 0)


def best_direction(model: Formulation, excess: cp.Expression, centre: Array) -> Result:
    """Leaves the largest book that was found with the best ratio in the model's variable."""
    price, shift = cp.Parameter(nonneg=True, value=0.0), cp.Parameter(value=0.0)
    aim = cp.Maximize(excess - price * model.risk + shift)
    step = model.attempt(problem := model.problem(aim))
    if step.status == cp.UNBOUNDED:  # nothing sets the book's size, so it gets a gross weight of 1
        step = model.attempt(problem := model.problem(aim, [cp.norm1(model.w - centre) <= 1]))
    best, bound, weights = 0.0, math.inf, None
    for _ in range(_MOST_STEPS):
        if weights is not None and step.bound - shift.value <= _ZERO * shift.value:
            bound = float(price.value)
            break
        if model.w.value is None or (weights is not None and excess.value <= _ZERO * shift.value):
            break
        gain, risk = float(excess.value), float(model.risk.value)
        if gain <= 0 and step.status == cp.OPTIMAL:
            raise UndefinedRatioError(NO_GAIN)
        if gain > 0 and risk <= _ZERO * gain:
            raise UndefinedRatioError(RISKLESS)
        if not gain > best * risk:
            break
        best, weights = gain / risk, np.array(model.w.value)
        price.value, shift.value = best * (1 + model.tol / 2), gain
        step = model.attempt(problem, min(_SHARE, _ZERO / (4 * model.tol)))
    model.w.value, gap = weights, relative_gap(best or None, bound)
    status = status_of(gap, model.tol, model.seconds == 0 or step.status == cp.USER_LIMIT)
    return replace(step, status=status, value=best or None, bound=bound, gap=gap)
