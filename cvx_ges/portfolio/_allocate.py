"""Whole shares or lots for an amount of cash, as near some weights as they can be.

Each asset starts at the last whole lot below its target. It may take one more, which is a knapsack
problem, or give up some to pay for another asset's.
"""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from .._checks import EPS, Array, number, seconds
from .._errors import InfeasibleError, InputError, SolverError
from .._labels import Labelled, as_given, as_vector
from ..backends._highs import Highs
from ..backends._linear import LinearProgram
from ..backends._reply import USER_LIMIT
from ..solvers.certify.judge._tolerances import relative_gap, status_of
from ._fees import Fees, read_fees
from ._scenarios import Scenarios

_ROUNDED_SUM = 1.01  # weights that were rounded may add up to this
_ROUNDED_WEIGHT = 1e-4  # and one of them may be this far from zero
_MOST_NODES = 2000  # about a second for 500 assets
_FEASIBILITY = 1e-9  # of HiGHS's rows, in units of a usual lot
_LAST_BITS = 8 * EPS


@dataclass(frozen=True, eq=False)
class Allocation:
    """Whole shares, and the trades that lead to them.

    Attributes
    ----------
    shares : Series by asset, or ndarray if nothing had labels
        What is held afterwards; negative for a short position.
    cash : float
        What is left, after any fees. It is never negative.
    trades : DataFrame
        A row for each asset that is traded, sales first: action, shares, price, value and fee.
    weights : Series or ndarray
        The positions' values, as shares of the wealth before the trades.
    distance, bound, gap : float
        The sum of the absolute differences from the wanted weights, a value that no allocation is
        below, and their relative difference.
    status : str
        "optimal" if ``gap <= tol``. Else "user_limit": the search was cut short.
    time : float
    """

    shares: Any
    cash: float
    trades: pd.DataFrame
    weights: Any
    distance: float
    bound: float
    gap: float
    status: str
    time: float


class _Desk(NamedTuple):
    """All by asset, and in money. The unknowns are the numbers of lots to buy."""

    lots: Array
    missing: Array  # from each target
    least: Array  # of the lots: no position may pass zero on its way from its target
    market_values: Array
    fees: Fees
    cash: float

    def spent(self, count: Array) -> Array:
        return self.market_values * self.lots * count + self.fees.on(self.lots * count)

    def left(self, count: Array) -> float:
        """Zero if it is short only by the rounding of this sum."""
        left = self.cash - (spent := self.spent(count)).sum()
        return 0.0 if 0 > left >= -_LAST_BITS * np.abs(spent).sum() else float(left)

    def misses(self, count: Array) -> Array:
        return np.abs(self.lots * count - self.missing)


def _nearest(desk: _Desk, tol: float, deadline: float, nodes: int) -> tuple[Array, float]:
    """The numbers of lots, and a bound on their distance."""
    below = np.maximum(np.floor(desk.missing / desk.lots), desk.least)
    one = np.ones(below.size)
    if desk.left(best := below + (desk.misses(below + 1) < desk.misses(below))) >= 0:
        return best, float(desk.misses(best).sum())
    # The fee changes where buying turns into selling, so a move has a part on each side of that.
    moves = [  # each with its direction, where it begins, and its most lots
        (1, below, one),
        (1, below + 1, np.maximum(-below - 1, 0) * (desk.spent(-one) > 0)),
        (-1, below, np.maximum(below - np.maximum(desk.least, 0), 0)),
        (-1, np.minimum(below, 0), np.maximum(np.minimum(below, 0) - desk.least, 0)),
    ]
    unit = float(np.median(desk.lots))
    costs, spends = (
        np.concatenate([f(start + step) - f(start) for step, start, _ in moves]) / unit
        for f in (desk.misses, desk.spent)
    )
    most = np.concatenate([own for *_, own in moves]) * ((costs < 0) | (spends < 0))
    room, bound = (desk.cash - desk.spent(below).sum()) / unit, None
    # HiGHS may pass a limit by its tolerance. The second try keeps that much back.
    for reserve in (0.0, 2 * _FEASIBILITY * (1 + np.abs(spends).sum())):
        row = sp.csr_array(spends[None]), np.array([-np.inf]), np.array([room - reserve])
        highs = Highs(
            LinearProgram(costs, *row, np.zeros(most.size), most, most > 0),
            float(desk.misses(below).sum()) / unit,
            mip_rel_gap=tol / 2,
            mip_max_nodes=nodes,
            presolve="off",  # on one row it finds nothing, and can take seconds
            mip_feasibility_tolerance=_FEASIBILITY,
        )
        reply = highs.solve(deadline)
        bound = max(reply.bound * unit, float(desk.misses(best).sum())) if bound is None else bound
        if reply.x is None and reply.status != USER_LIMIT:
            raise InfeasibleError("infeasible: no sale raises the cash that is needed")
        taken = np.zeros(most.size) if reply.x is None else np.round(reply.x)
        found = below + np.array([step for step, *_ in moves]) @ taken.reshape(len(moves), -1)
        if desk.left(found) >= 0:
            return found, bound
    raise SolverError("the search ended before it found shares that the cash pays for")


def _market(prices: Any, weights: Any) -> tuple[Scenarios, Array]:
    values, names, _ = as_vector(as_given(prices, "prices", masks=False), "prices")
    if np.ndim(values) != 1:
        raise InputError("prices must be one for each asset; of a history, take the last row")
    names = as_vector(weights, "weights").rows if names is None else names
    if names is not None and len(names) != len(values):
        raise InputError(f"prices has {len(values)} entries, and weights has {len(names)}")
    return Scenarios(Labelled(np.zeros((1, len(values))), None, names), False), values


def _trades(data: Scenarios, shares: Array, prices: Array, fees: Fees) -> pd.DataFrame:
    columns = {"action": np.where(shares > 0, "buy", "sell"), "shares": np.abs(shares)}
    columns |= {"price": prices, "value": np.abs(shares) * prices, "fee": fees.on(shares * prices)}
    order = np.concatenate([np.flatnonzero(shares < 0), np.flatnonzero(shares > 0)])
    return (
        pd.DataFrame(columns, data.assets)
        .iloc[order]
        .rename_axis("asset" if data.assets.nlevels == 1 else data.assets.names)
    )


def _whole(shares: Array) -> Any:
    return shares.astype(np.int64) if np.all(shares == np.round(shares)) else shares


def allocate(
    weights: Any,
    prices: Any,
    cash: float,
    lots: Any = 1,
    *,
    holdings: Any = None,
    costs: Any = None,
    buy_costs: Any = None,
    sell_costs: Any = None,
    market_values: Any = 1.0,
    tol: float = 1e-6,
    time_limit: float | None = None,
) -> Allocation:
    """Whole shares with the least sum of absolute differences from the weights, never overspent.

    The weights are shares of the wealth, which is ``cash`` plus the value of the ``holdings``. A
    negative one is a short sale, whose proceeds can be spent, unless it is only rounding:
    under both a basis point and half a lot.

    Parameters
    ----------
    weights, prices
        By asset. An asset that the weights leave out is sold.
    lots
        By asset: each trade is a whole multiple of so many shares.
    holdings
        The numbers of shares that are held now.
    costs, buy_costs, sell_costs
        Fees as a fraction of each trade, which are paid from the cash.
    market_values
        As in ``optimize``: 0 for a future, whose price is then its notional value.
    tol, time_limit
        The gap to prove, and the seconds to search. Without a limit, the search stops after a
        fixed amount of work: about a second's for 500 assets.

    Examples
    --------
    >>> found = allocate([0.5, 0.5], prices=[30, 70], cash=1000)
    >>> found.shares, found.cash
    (array([17,  7]), 0.0)
    """
    began, (data, quoted) = time.perf_counter(), _market(prices, weights)
    wanted = data.finite_by_asset(weights, "weights")
    held = data.finite_by_asset(0 if holdings is None else holdings, "holdings")
    sizes = data.finite_by_asset(lots, "lots", 1.0)
    values = data.market_values(market_values)
    tol = number(tol, "tol", 1e-12, 1.0)
    is_used = (wanted != 0) | (held != 0)
    if (is_bad := is_used & ~((quoted > 0) & (quoted < np.inf))).any():
        raise InputError(
            f"prices must be positive, and those of {data.assets[is_bad].tolist()} are not"
        )
    if sizes.min() <= 0 or values.min() < 0:
        raise InputError("lots must be positive, and market_values not negative")
    if (total := values @ wanted) > _ROUNDED_SUM:
        raise InputError(
            f"the weights add up to {total:g}, and nothing is borrowed; they are fractions"
        )
    quoted, cash = np.where(is_used, quoted, 1.0), number(cash, "cash")
    if (wealth := cash + float((values * quoted) @ held)) <= 0:
        raise InputError(
            f"the cash and the holdings are worth {wealth:g}, so nothing can be allocated"
        )
    fees = read_fees(data, {"costs": costs, "buy_costs": buy_costs, "sell_costs": sell_costs})
    # A solver's -1e-11 is no leave to sell short, but in a large book a small weight is many lots.
    is_short = (wanted < -_ROUNDED_WEIGHT) | (wealth * wanted < -sizes * quoted / 2)
    to_zero = np.ceil(-held / sizes * (1 + np.sign(held) * _LAST_BITS))
    least = np.where(is_short, -np.inf, to_zero)
    desk = _Desk(sizes * quoted, wealth * wanted - held * quoted, least, values, fees, cash)
    nodes = _MOST_NODES if time_limit is None else 2**31 - 1
    count, bound = _nearest(desk, tol, began + seconds(time_limit), nodes)
    shares, distance = held + sizes * count + 0.0, float(desk.misses(count).sum())
    gap = relative_gap(distance, bound := min(bound, distance), tol, wealth)
    return Allocation(
        data.label(_whole(shares), "shares"),
        desk.left(count),
        _trades(data, _whole(sizes * count), quoted, fees),
        data.label(shares * quoted / wealth, "weight"),
        distance / wealth,
        bound / wealth,
        gap,
        status_of(gap, tol, out_of_time=True),
        time.perf_counter() - began,
    )
