"""``ges.portfolio.optimize`` and ``risk_parity``."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, Unpack

import cvxpy as cp

from .._checks import number
from .._errors import InputError
from ..distortions._base import DistortionLike
from ._formulation import Formulation
from ._options import Options
from ._parity import parity_solver
from ._ratio import ratio_solver
from ._result import Portfolio

_OBJECTIVES = ("min_risk", "max_return", "utility", "max_ratio", "information_ratio", "risk_parity")
_OWNERS = {"risk_aversion": "utility", "risk_free": "max_ratio", "budgets": "risk_parity"}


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
        ``risk_aversion`` (1) times risk; "max_ratio", of return above ``risk_free`` (0) to risk;
        "information_ratio", of return to risk, both against the ``benchmark``;
        or "risk_parity", with the ``budgets`` of ``risk_parity``.
    bounds
        ``(lower, upper)``, each by asset or None; or ``{asset: (lower, upper)}``. Assets that a
        mapping leaves out keep (0, 1).
    probabilities
        One for each scenario. They weight the expected return too.
    ordered_weights
        Replaces ``alpha`` and ``g``: ascending weights, or a function from the number of
        scenarios to them, such as ``gini``.
    measure, nonconvex
        "value_at_risk" or "volatility" replaces the generalized ES. ``nonconvex=True`` allows any
        ``g`` or ``ordered_weights``. That and value at risk need a search, so set a ``time_limit``.
    losses
        "period": each row's loss. "drawdown": how far the sum of the returns is below its peak.
    wasserstein, probability_bounds
        Take risk and return at their worst: within a radius of the scenarios, or a ``Wasserstein``
        ball; or over all probabilities within ``(lower, upper)``, each a number or by scenario.
    dominates
        A benchmark, as below, that the returns must dominate in second order.
    benchmark
        Risk is measured against it: its return in each scenario, or a mapping of its weights.
    max_risk
        A limit on the risk, a ``RiskCap`` on another measure, or a list of these.
    max_volatility
        A limit on the standard deviation of the returns in one period, whatever the benchmark.
    expected_returns, uncertainty, min_return
        By asset, in place of the scenarios' mean; an ``Uncertainty`` that puts the worst case
        into the objective and ``min_return``; and the least acceptable return.
    budget
        The sum of the weights: a number (1), a pair ``(lower, upper)``, or None.
    market_values
        By asset: what a unit of weight takes from the budget. It is 1, but 0 for a future.
    max_leverage, max_short, max_assets
        Limits on the sum of absolute weights, the sum of short ones, and the number held.
    min_position
        By asset: each weight is zero, or at least this in size.
    groups
        ``{name: (assets, lower, upper)}`` limits the total weight of each group, and a fourth
        part the number held in it. Assets given as ``{asset: loading}`` count by that factor.
    exposures
        ``{name: (loadings, lower, upper)}`` limits ``loadings @ weights``. The loadings are by
        asset, or a table of several factors, whose limits may then be by factor. A fourth part
        makes it the difference from a benchmark: its weights, or True for those of ``benchmark``.
    holdings, max_turnover, costs
        Current weights; a limit on the sum of absolute trades; and the cost of trading one unit,
        by asset, which is taken from the return of every scenario.
    buy_costs, sell_costs
        In place of ``costs``, where the two differ.
    penalty
        A ``Penalty`` on the weights, added to the risk for "min_risk", else taken from the return.
    constraints
        A function from the CVXPY weights variable to a constraint or a list of them.
    check_prices
        False accepts returns that look like prices, and does not warn of splits, copies, labels
        or percent in them.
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
    return solver(model, objective)()


def risk_parity(
    returns: Any, alpha: float = 0.95, g: DistortionLike = None, budgets: Any = None, **options: Any
) -> Portfolio:
    """The long portfolio whose contributions to the risk are in proportion to ``budgets``.

    The other arguments are those of ``optimize``. There is just one such portfolio, so limits are
    checked, and raise ``InfeasibleError`` if it breaks them.

    Parameters
    ----------
    budgets
        By asset, in any unit; equal if left out. An asset with none is not held.

    Examples
    --------
    >>> risk_parity([[0.01, 0.03], [-0.01, -0.03]], alpha=0.5).weights.round(4)
    array([0.75, 0.25])
    """
    options.setdefault("bounds", (0, None))
    return optimize(returns, alpha, g, "risk_parity", budgets=budgets, **options)


def formulated(
    returns: Any,
    alpha: float,
    g: DistortionLike,
    objective: str,
    bounds: Any,
    probabilities: Any,
    options: Options,
    moving: Collection[str] = (),
) -> Formulation:
    if objective not in _OBJECTIVES:
        raise InputError(f"objective must be one of {', '.join(_OBJECTIVES)}; got {objective!r}")
    for option, owner in _OWNERS.items():
        if option in options and objective != owner:
            raise InputError(f"{option} has no effect unless objective={owner!r}")
    return Formulation(returns, alpha, g, bounds, probabilities, options, moving)


def solver(model: Formulation, objective: str) -> Callable[[], Portfolio]:
    """A call solves for the model's present data, and starts from the call before."""
    if objective == "risk_parity":
        return parity_solver(model)
    if objective in ("max_ratio", "information_ratio"):
        solve = ratio_solver(model, is_active=objective == "information_ratio")
    elif objective == "min_risk":
        solve = partial(model.solve, model.problem(cp.Minimize(model.risk + model.penalty)))
    else:
        gain = model.reward - model.penalty
        if objective == "utility":
            gain = model.utility(number(model.options.get("risk_aversion", 1), "risk_aversion", 0))
        solve = partial(model.solve, model.problem(cp.Maximize(gain)))
    return lambda: model.portfolio(solve())
