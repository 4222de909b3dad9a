"""Out-of-sample evaluation: fit on the past, hold for a while, repeat."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from .. import numeric
from .._batches import in_batches
from .._checks import Array, Mask, finite_vector, number
from .._errors import InputError
from .._labels import Labelled, as_vector, in_time_order, labelled
from ..distortions._base import DistortionLike
from ._calendar import Schedule, schedule
from ._fees import has_fees, read_fees
from ._ledger import Ledger, Listings, max_drawdown
from ._limits import read_bounds
from ._options import own_benchmarks
from ._scenarios import Scenarios
from ._slips import warn_of_slips
from ._windows import Fitter, Window

_ON_FAILURE = ("raise", "hold", "equal", "cash")
_SUMMARY_LEVEL = 0.95
_DAYS_A_YEAR = 365.25


def _statistics(returns: pd.Series, turnover: pd.Series) -> dict[str, float]:
    wealth, index = np.cumprod(np.append(1.0, 1 + returns.to_numpy())), returns.index
    row = {
        "total_return": wealth[-1] - 1,
        "mean_return": returns.mean(),
        "volatility": returns.std(),
        "es": numeric.risk(-returns.to_numpy(), _SUMMARY_LEVEL),
        "max_drawdown": max_drawdown(returns.to_numpy()),
        "turnover": turnover.iloc[1:].mean(),
    }
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(index, pd.DatetimeIndex) and len(index) > 1:
        a_year = (len(index) - 1) * pd.Timedelta(days=_DAYS_A_YEAR) / (index[-1] - index[0])
        with np.errstate(over="ignore"):
            row["annual_return"] = max(wealth[-1], 0.0) ** (a_year / len(index)) - 1
        row["annual_volatility"] = row["volatility"] * a_year**0.5
    return row


@dataclass(frozen=True, eq=False)
class WalkForward:
    """The record of a walk forward.

    Attributes
    ----------
    returns : Series
        The return of each period after the first window, net of trading costs.
    weights : DataFrame
        A row for each rebalancing, labelled with the first period that it applies to.
    table : DataFrame
        For each rebalancing: in-sample risk and expected_return, gap, status and turnover.
    equal : WalkForward
        The same for equal weights in the eligible assets, at the same dates and costs.
    """

    returns: pd.Series
    weights: pd.DataFrame
    table: pd.DataFrame
    equal: "WalkForward | None" = None

    @property
    def summary(self) -> pd.DataFrame:
        """A row for the strategy and one for equal weights.

        The mean return, volatility and ES at 0.95 are per period, and with dates the first two
        are given by year too. The drawdown is of compounded wealth. The turnover is the mean of
        the rebalancings after the first.
        """
        walks = {"strategy": self} | ({"equal weights": self.equal} if self.equal else {})
        rows = {name: _statistics(w.returns, w.table["turnover"]) for name, w in walks.items()}
        return pd.DataFrame.from_dict(rows, orient="index")


def _windows(listings: Listings, index: Any, when: Schedule, expanding: bool) -> list[Window]:
    windows = []
    for first, start in zip(when.firsts.tolist(), when.starts.tolist(), strict=True):
        eligible = listings.eligible(first, start)
        first = int(listings.first[eligible].max(initial=0)) if expanding else first
        windows.append(Window(slice(first, start), index[start], eligible))
    return windows


def _even(eligible: Mask, market_values: Array) -> Array:
    """Equal weights in the assets that cost something, with all the wealth in them."""
    is_held = eligible & (market_values > 0)
    return is_held / (market_values[is_held].sum() or 1.0)


def walk_forward(
    returns: Any,
    alpha: float = 0.95,
    g: DistortionLike = None,
    *,
    train: Any,
    test: Any,
    expanding: bool = False,
    drift: bool = False,
    on_failure: str = "raise",
    delisting_return: float = 0.0,
    n_jobs: int | None = None,
    progress: bool = False,
    **options: Any,
) -> WalkForward:
    """Optimise on ``train`` rows, keep those weights for the next ``test`` rows, and move on.

    No window sees a row that it is judged on. The other arguments are those of ``optimize``. With
    ``costs`` or ``max_turnover`` each window trades from the weights before it, so windows run in
    turn whatever ``n_jobs`` says. A cost is paid once, in the first period, and the optimiser sees
    it spread over ``test`` periods. ``max_turnover`` does not limit a purchase from cash.

    Parameters
    ----------
    returns
        NaN before an asset lists and after it is delisted. It can be bought once it has a return
        in each row of the training window.
    train, test
        Numbers of rows, or pandas' offsets. ``test="ME"``, ``"QE"`` or ``"YE"`` rebalances at the
        close of the last trading day of each month, quarter or year, and ``train="3YS"`` takes the
        three years up to that day.
    expanding
        Keep all the earlier rows that those assets share.
    drift
        Let weights move with prices between rebalancings, not be restored each period for free.
    on_failure
        For a window without an optimum: "raise", or "hold" the present weights, go to "equal"
        ones, or go to "cash". The table's status then gives the cause.
    delisting_return
        What a position earns in the period after its last return, before it turns into cash.
    """
    if on_failure not in _ON_FAILURE:
        raise InputError(f"on_failure must be one of {', '.join(_ON_FAILURE)}; got {on_failure!r}")
    unsorted = labelled(returns, "returns")
    table = in_time_order(unsorted, "returns")
    listings = Listings(table) if table.values.ndim == 2 and table.values.size else None
    data = Scenarios(listings.filled if listings else table, options.pop("check_prices", True))
    assert listings is not None  # or that has refused the table
    index = pd.RangeIndex(data.rows) if data.index is None else data.index
    when = schedule(index, train, test)
    if data.checks_prices and listings.filled is not table:
        for j in np.flatnonzero(listings.end - listings.first >= when.starts[0] - when.firsts[0]):
            data.check_not_prices(j, table.values[listings.first[j] : listings.end[j], j])
    windows, fees = _windows(listings, index, when, expanding), read_fees(data, options)
    holdings, market_values = (
        options.get("holdings"),
        data.market_values(options.get("market_values")),
    )
    held = data.finite_by_asset(0 if holdings is None else holdings, "holdings")
    warn_of_slips(data, alpha, options)
    shared = {**options, "alpha": alpha, "g": g, "check_prices": False}
    shared["bounds"] = read_bounds(options.get("bounds", (0, 1)), data)
    if fees.any():  # parity leaves no choice that a cost could sway
        is_swayed = options.get("objective") != "risk_parity"
        buy, sell = (side / when.held if is_swayed else None for side in fees)
        shared |= {"costs": None, "buy_costs": buy, "sell_costs": sell}
    series, books = {}, {}
    rivals: dict[Any, Any] = {name: options.get(name) for name in ("benchmark", "dominates")}
    for key, given in (rivals | own_benchmarks(options)).items():
        name = str(key) if key in rivals else "benchmark"
        if data.names_assets(given):
            books[key] = data.finite_by_asset(given, name)
        elif given is not None:
            values, dates, _ = as_vector(given, name)  # without dates, it is in the rows' order
            if dates is None and unsorted.rows is not None:
                values, dates = finite_vector(values, name, data.rows), unsorted.rows
            series[key] = data.benchmark(Labelled(values, dates))
    terms = held, fees, drift, number(delisting_return, "delisting_return", -1.0)
    own, equal = Ledger(listings, *terms), Ledger(listings, *terms)
    trades = has_fees(options) or options.get("max_turnover") is not None
    fitter = Fitter(data, series, books, shared, on_failure == "raise")
    if trades:
        fitted = fitter.in_turn(windows, own)
    else:
        least = 1 if expanding else fitter.least_batch(windows[0])
        fitted = in_batches(fitter.in_turn, windows, n_jobs, least)

    rows = []
    steps = tqdm(fitted, "walk forward", len(windows), disable=not progress)
    stops = [*when.starts[1:].tolist(), data.rows]
    for found, (past, _, eligible), stop in zip(steps, windows, stops, strict=True):
        even = _even(eligible, market_values)
        instead = {"equal": even, "cash": 0 * even}.get(on_failure)
        own.keep(instead if found.weights is None else found.weights, past.stop, stop)
        equal.keep(even, past.stop, stop)
        rows.append(found[1:])
    dates = index[when.starts]

    def record(ledger: Ledger, facts: pd.DataFrame, rival: WalkForward | None) -> WalkForward:
        earned = pd.Series(np.concatenate(ledger.earned), index[when.starts[0] :], name="return")
        weights = pd.DataFrame(ledger.weights, dates, data.assets)
        return WalkForward(earned, weights, facts.assign(turnover=ledger.turnover), rival)

    facts = pd.DataFrame(rows, dates, ["risk", "expected_return", "gap", "status"])
    return record(own, facts, record(equal, pd.DataFrame(index=dates), None))
