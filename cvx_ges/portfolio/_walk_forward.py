"""Out-of-sample evaluation: fit on the past, hold for a while, repeat."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from .._checks import Array, count, finite_vector
from .._errors import GESError, InputError, SolverError
from ..distortions._base import DistortionLike
from ._optimize import optimize
from ._result import Portfolio
from ._scenarios import Scenarios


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
    """

    returns: pd.Series
    weights: pd.DataFrame
    table: pd.DataFrame


def _fit(past: pd.DataFrame, label: Any, arguments: dict[str, Any]) -> Portfolio:
    try:
        portfolio = optimize(past, **arguments)
        if portfolio.weights is None:
            raise SolverError("time_limit ran out before any portfolio was found")
    except GESError as error:
        raise type(error)(f"in the window before {label}: {error}") from error
    return portfolio


def _in_turn(jobs: Iterator[tuple[Any, ...]], holdings: Array) -> Iterator[Portfolio]:
    for past, label, arguments in jobs:
        portfolio = _fit(past, label, {**arguments, "holdings": holdings})
        holdings = portfolio.weights
        yield portfolio


def walk_forward(
    returns: Any,
    alpha: float = 0.95,
    g: DistortionLike = None,
    *,
    train: int,
    test: int,
    expanding: bool = False,
    n_jobs: int | None = None,
    progress: bool = False,
    **options: Any,
) -> WalkForward:
    """Optimise on ``train`` rows, keep those weights for the next ``test`` rows, and move on.

    No window sees a row that it is judged on. ``expanding`` keeps all earlier rows. The other
    arguments are those of ``optimize``. With ``costs`` or ``max_turnover`` each window trades
    from the weights before it, so windows run in turn whatever ``n_jobs`` says. A cost is paid
    once, in the first period, and the optimiser sees it spread over ``test`` periods.
    """
    train, test = count(train, "train"), count(test, "test")
    data = Scenarios(
        returns if isinstance(returns, pd.DataFrame) else np.asarray(returns),
        options.pop("check_prices", True),
    )
    frame = pd.DataFrame(data.matrix, data.index, data.assets, copy=False)
    if not (frame.index.is_monotonic_increasing and frame.index.is_unique):
        raise InputError("the index of returns must rise strictly, or windows would see the future")
    if train >= data.rows:
        raise InputError(f"train={train} leaves none of the {data.rows} rows to test on")
    held, costs = (
        data.finite_by_asset(0 if options.get(name) is None else options[name], name)
        for name in ("holdings", "costs")
    )
    shared = {**options, "alpha": alpha, "g": g, "check_prices": False}
    if costs.any():
        shared["costs"] = costs / test
    series = options.get("benchmark")
    if data.names_assets(series):
        series = None
    elif series is not None:
        series = finite_vector(data.by_row(series, "benchmark"), "benchmark", data.rows)

    def job(start: Any) -> tuple[Any, ...]:
        past = slice(0 if expanding else start - train, start)
        sliced = {} if series is None else {"benchmark": series[past]}
        return frame.iloc[past], frame.index[start], {**shared, **sliced}

    starts = np.arange(train, data.rows, test)
    if options.get("costs") is not None or options.get("max_turnover") is not None:
        fitted = _in_turn(map(job, starts), held)
    else:
        fitted = Parallel(n_jobs, return_as="generator")(delayed(_fit)(*job(i)) for i in starts)
    portfolios = list(tqdm(fitted, "walk forward", starts.size, disable=not progress))

    weights = np.array([p.weights for p in portfolios])
    trades = np.abs(np.diff(weights, axis=0, prepend=held[None]))
    periods = zip(starts, weights, strict=True)
    earned = np.concatenate([frame.iloc[i : i + test].to_numpy() @ w for i, w in periods])
    earned[starts - train] -= trades @ costs
    fields = ("risk", "expected_return", "gap", "status")
    table = {name: [getattr(p, name) for p in portfolios] for name in fields}
    return WalkForward(
        pd.Series(earned, frame.index[train:], name="return"),
        pd.DataFrame(weights, frame.index[starts], data.assets),
        pd.DataFrame({**table, "turnover": trades.sum(axis=1)}, frame.index[starts]),
    )
