"""Risk parity: the one long portfolio whose contributions to the risk are in given proportions.

At the least ``risk(x) - budgets @ log(x)``, some subgradient ``m`` of the risk has ``m * x`` equal
to the budgets (Bruder and Roncalli, 2012). The weights are taken as ``budgets / m``, so that this
holds exactly; the gap is then the share of their risk that ``m`` leaves unexplained.
"""

from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np

from .._checks import Array
from .._errors import InputError, UnboundedError
from ..solvers.certify.judge._tolerances import FEASIBILITY, relative_gap, status_of
from ._conflicts import conflict
from ._formulation import Formulation
from ._limits import Limit, rows_of
from ._result import Portfolio

_SHARES = 1, 1e-3, 1e-5  # of the tolerance: the multiplier may be less exact than the objective
_ROUGH = 1e-2  # a gap that shows a sign
_RISKLESS = (
    "there is no risk parity: some long portfolio has zero or negative risk, as cash has. "
    "Give such assets a budget of 0, or raise alpha"
)


def _refuse_options(model: Formulation) -> None:
    book = model.book
    causes = {"a benchmark": book.has_benchmark, "costs": book.fees.any()}
    causes["a penalty"] = model.options.get("penalty") is not None
    for name, applies in causes.items():
        if applies:
            raise InputError(
                f"risk parity cannot take {name}: contributions add up only for a risk of the "
                "returns alone, which grows in proportion to the weights"
            )
    if not model.measure.is_convex:
        raise InputError(
            "risk parity needs a convex measure; for others there may be many, or none"
        )
    budget = model.options.get("budget", 1.0)
    if not (np.isscalar(budget) and np.real(budget) > 0):
        raise InputError("risk parity is long only, so budget must be a positive number")


def _budgets(model: Formulation) -> Array:
    given = model.options.get("budgets")
    shares = model.data.finite_by_asset(1 if given is None else given, "budgets", None)
    if shares.min() < 0 or not shares.any():
        raise InputError("budgets must not be negative, nor all zero")
    return shares / shares.sum()


def _require_limits(model: Formulation, weights: Array) -> None:
    """There is no other candidate, so the limits can only be checked."""
    model.w.value = weights
    rows = rows_of(model.limits)
    if all(set(row.variables()) <= {model.w} and row.value(FEASIBILITY) for row in rows):
        return
    fixed = Limit("risk parity, which leaves no choice", [model.w == weights])
    status = model.attempt(model.problem(cp.Minimize(0), fixed.constraints)).status
    if status == cp.INFEASIBLE:
        raise conflict([fixed, *model.limits], model.seconds)
    model.w.value = weights if status == cp.OPTIMAL else None


def parity_solver(model: Formulation) -> Callable[[], Portfolio]:
    _refuse_options(model)
    budgets, w, total = _budgets(model), model.w, model.options.get("budget", 1.0)
    if (values := model.book.market_values[budgets > 0]).min() < 0 or not values.any():
        raise InputError("risk parity is scaled to the budget, so it needs positive market_values")
    held, x = np.flatnonzero(budgets), cp.Variable(np.count_nonzero(budgets))
    link = x == (w if held.size == w.size else w[held])
    rows = [link] if held.size == w.size else [link, w[budgets == 0] == 0]
    # In this unit of risk the weights sum to about 1.
    unit = abs(model.measure.value(budgets)) or 1.0
    problem = cp.Problem(cp.Minimize(model.risk / unit - budgets[held] @ cp.log(x)), rows)
    safest = cp.Problem(cp.Minimize(model.risk), [*rows, x >= 0, cp.sum(x) == 1])

    def require_risk() -> None:
        """Without it the logarithms would grow for ever. A positive subgradient spares a solve."""
        if model.measure.contributions(budgets)[held].min() <= 0:
            least = model.attempt(safest, min(_ROUGH / model.tol, 1e3))
            if least.bound <= 0 and least.status != cp.USER_LIMIT:
                raise UnboundedError(_RISKLESS)

    def solve() -> Portfolio:
        require_risk()
        for share in _SHARES:
            result = model.attempt(problem, share, duals=True)
            if w.value is None:
                return model.portfolio(result)
            slopes, weights = link.dual_value, np.maximum(w.value, 0)
            is_priced = slopes is not None and np.isfinite(result.bound) and np.min(slopes) > 0
            weights[held] = budgets[held] / slopes if is_priced else weights[held]
            weights *= total / (model.book.market_values @ weights)
            risk = model.measure.value(weights)
            bound = min(unit * float(weights[held] @ slopes), risk) if is_priced else -np.inf
            if (gap := relative_gap(risk, bound)) <= model.tol or model.seconds == 0:
                break
        _require_limits(model, weights)
        status = status_of(gap if w.value is not None else np.inf, model.tol, model.seconds == 0)
        result = replace(result, status=status, value=risk, bound=bound, gap=gap)
        return model.portfolio(result, budgets if status == cp.OPTIMAL else None)

    return solve
