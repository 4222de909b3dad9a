"""The best return-to-risk ratio, by Dinkelbach's method.

It maximises ``excess - level * risk`` and raises the level to the ratio found. Unlike a change
of variables, that works with any constraint. If that maximum is at most ``slack``, and no
eligible risk is below ``least``, then no ratio exceeds ``level + slack / least``.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp

from .._checks import Array, number
from .._errors import InputError, UndefinedRatioError
from ..solvers._solve import Result
from ..solvers.certify.judge._tolerances import relative_gap, status_of
from ._empty_book import NO_GAIN, RISKLESS, best_direction, may_be_empty
from ._formulation import Formulation

_MOST_STEPS = 60

Step = Callable[[float, float], Result]  # at a level and a shift
Found = tuple[float, Array | None]  # a ratio, and the weights that have it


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

    def step(level: float, offset: float) -> Result:
        price.value, shift.value = level, offset
        return model.attempt(priced, share=0.25)

    def solve() -> Result:
        may_run_out = model.seconds < math.inf and priced.is_mixed_integer()
        guess = _guess(model, excess, step) if may_run_out else (0.0, None)
        least = _least_risk(model, safest)
        if not _is_riskless(least):
            return _search(model, excess, least, step, guess)
        if not may_be_empty(model, excess, centre):
            raise UndefinedRatioError(RISKLESS)
        return best_direction(model, excess, centre)

    return solve


def _guess(model: Formulation, excess: cp.Expression, step_at: Step) -> Found:
    """The steps alone. The least risk is needed only for the bound, and could take all the time."""
    best, weights, gain = 0.0, None, 0.0
    for _ in range(_MOST_STEPS):
        step_at(best, gain)
        if model.w.value is None or not (risk := float(model.risk.value)) > 0:
            break
        if excess.value - best * risk <= model.tol * gain:
            break
        gain, weights = float(excess.value), model.w.value
        best = gain / risk
    return best, weights


def _search(
    model: Formulation, excess: cp.Expression, result: Result, step_at: Step, guess: Found
) -> Result:
    """``result`` is that of the least eligible risk."""
    if result.status == cp.USER_LIMIT:
        model.w.value = guess[1]
        return replace(result, value=guess[0] or None, bound=math.inf, gap=math.inf)
    least, bound = result.bound, math.inf
    safest = max(float(excess.value / model.risk.value), 0.0), model.w.value
    best, weights = max(safest, guess, key=lambda book: book[0])
    level, too_low = best, -1.0
    for _ in range(_MOST_STEPS):
        # The shift makes the optimum as large as the accuracy that the certificate needs.
        step = step_at(level, shift := level * least)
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
