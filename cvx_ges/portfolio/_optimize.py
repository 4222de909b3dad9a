"""``ges.portfolio.optimize``."""

from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

import cvxpy as cp

from .._checks import number
from .._errors import InputError
from ..distortions._base import DistortionLike
from ..solvers._solve import Result
from ._formulation import Formulation
from ._options import Options
from ._ratio import ratio_solver
from ._result import Portfolio

_OBJECTIVES = ("min_risk", "max_return", "utility", "max_ratio")


def optimize(
    returns: Any,
    alpha: float = 0.95,
    g: DistortionLike = None,
    objective: str = "min_risk",
    bounds: Any = (0, 1),
    probabilities: Any = None,
    **options: Unpack[Options],
) -> Portfolio:
    """The best portfolio under the generalized ES of its losses.

    Whatever is given by asset can be one number, a sequence, or a mapping or Series by name.

    Parameters
    ----------
    returns : DataFrame, array, memmap, or Dask array or frame, of shape (scenarios, assets)
    objective
        "min_risk"; "max_return", usually with ``max_risk``; "utility", which is return less
        ``risk_aversion`` (1) times risk; or "max_ratio", of return above ``risk_free`` (0) to risk.
    bounds
        ``(lower, upper)``, each by asset or None; or ``{asset: (lower, upper)}``. Assets that a
        mapping leaves out keep (0, 1).
    probabilities
        One for each scenario. They weight the expected return too.
    ordered_weights
        Replaces ``alpha`` and ``g``: ascending weights, or a function from the number of
        scenarios to them, such as ``gini``.
    benchmark
        Risk is measured against it: its return in each scenario, or a mapping of its weights.
    max_risk
        A limit on the risk, a ``RiskCap`` on another measure, or a list of these.
    expected_returns, uncertainty, min_return
        By asset, in place of the scenarios' mean; an ``Uncertainty`` that puts the worst case
        into the objective and ``min_return``; and the least acceptable return.
    budget
        The sum of the weights: a number (1), a pair ``(lower, upper)``, or None.
    max_leverage, max_short, max_assets
        Limits on the sum of absolute weights, the sum of short ones, and the number held.
    groups
        ``{name: (assets, lower, upper)}`` limits the total weight of each group.
    holdings, max_turnover, costs
        Current weights; a limit on the sum of absolute trades; and the cost of trading one unit,
        by asset, which is taken from the return of every scenario.
    penalty
        A ``Penalty`` on the weights, added to the risk for "min_risk", else taken from the return.
    constraints
        A function from the CVXPY weights variable to a constraint or a list of them.
    check_prices
        False accepts returns that look like prices.
    tol, time_limit, verbose
        As in ``ges.solve``.

    Raises
    ------
    InfeasibleError
        Naming the constraints that conflict.
    UnboundedError, UndefinedRatioError
        If the objective has no optimum.

    Examples
    --------
    >>> optimize([[0.02, -0.01], [-0.02, 0.03]], alpha=0.5).weights.round(4)
    array([0.5, 0.5])
    """
    model = formulated(returns, alpha, g, objective, bounds, probabilities, options)
    return model.portfolio(solver(model, objective)())


def formulated(
    returns: Any,
    alpha: float,
    g: DistortionLike,
    objective: str,
    bounds: Any,
    probabilities: Any,
    options: Options,
    moving: bool = False,
) -> Formulation:
    if objective not in _OBJECTIVES:
        raise InputError(f"objective must be one of {', '.join(_OBJECTIVES)}; got {objective!r}")
    for option, owner in (("risk_aversion", "utility"), ("risk_free", "max_ratio")):
        if option in options and objective != owner:
            raise InputError(f"{option} has no effect unless objective={owner!r}")
    return Formulation(returns, alpha, g, bounds, probabilities, options, moving)


def solver(model: Formulation, objective: str) -> Callable[[], Result]:
    """A call solves for the model's present data, and starts from the call before."""
    if objective == "max_ratio":
        return ratio_solver(model)
    gain = model.reward - model.penalty
    if objective == "utility":
        gain -= number(model.options.get("risk_aversion", 1.0), "risk_aversion", 0.0) * model.risk
    aim = cp.Minimize(model.risk + model.penalty) if objective == "min_risk" else cp.Maximize(gain)
    return partial(model.solve, model.problem(aim))
