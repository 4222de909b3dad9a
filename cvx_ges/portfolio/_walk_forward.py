"""Out-of-sample evaluation: fit on the past, hold for a while, repeat."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

from .._checks import Array, count
from .._errors import GESError, InputError, SolverError
from .._labels import axes_of, labelled
from ..distortions._base import DistortionLike
from ._optimize import formulated, solver
from ._result import Portfolio
from ._scenarios import Scenarios

_BATCHES_PER_WORKER = 4  # each compiles once; more of them even out the work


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


class _Window(NamedTuple):
    past: slice
    label: Any  # of the first period after it


def _in_turn(
    data: Scenarios,
    series: Array | None,
    windows: list[_Window],
    arguments: dict[str, Any],
    trades: bool,
) -> Iterator[Portfolio]:
    """Windows of one length share a model, and each starts from the last one's solution."""
    options: Any = dict(arguments)
    alpha, g, objective = (
        options.pop("alpha"),
        options.pop("g"),
        options.pop("objective", "min_risk"),
    )
    bounds, p = options.pop("bounds", (0, 1)), options.pop("probabilities", None)
    model, holdings = None, None
    # A function of the user's may give other constraints each time.
    moving = options.get("constraints") is None and isinstance(data.matrix, np.ndarray)
    moving &= axes_of(p, "probabilities")[0] is None
    for past, label in windows:
        benchmark = None if series is None else series[past]
        try:
            if moving and model is not None and model.data.rows == past.stop - past.start:
                model.move_to(data.matrix[past], benchmark, holdings)
            else:
                new = {"benchmark": benchmark, "holdings": holdings}
                options |= {name: value for name, value in new.items() if value is not None}
                model = formulated(
                    data.window(past), alpha, g, objective, bounds, p, options, moving
                )
                solve = solver(model, objective)
            portfolio = model.portfolio(solve())
            if portfolio.weights is None:
                raise SolverError("time_limit ran out before any portfolio was found")
        except GESError as error:
            raise type(error)(f"in the window before {label}: {error}") from error
        holdings = np.asarray(portfolio.weights) if trades else None
        yield portfolio


def _batch(
    data: Scenarios, series: Array | None, windows: list[_Window], arguments: dict[str, Any]
) -> list[Portfolio]:
    return list(_in_turn(data, series, windows, arguments, trades=False))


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
    data = Scenarios(labelled(returns, "returns"), options.pop("check_prices", True))
    index = pd.RangeIndex(data.rows) if data.index is None else data.index
    if not (index.is_monotonic_increasing and index.is_unique):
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
        series = data.benchmark(series)

    starts = np.arange(train, data.rows, test)
    windows = [_Window(slice(0 if expanding else i - train, i), index[i]) for i in starts]
    trades = options.get("costs") is not None or options.get("max_turnover") is not None
    fitted: Iterable[Portfolio]
    if trades or (workers := effective_n_jobs(n_jobs)) == 1:
        fitted = _in_turn(
            data, series, windows, shared | {"holdings": held} if trades else shared, trades
        )
    else:
        size = -(-len(windows) // (_BATCHES_PER_WORKER * workers))
        batches = (windows[i : i + size] for i in range(0, len(windows), size))
        jobs = (delayed(_batch)(data, series, batch, shared) for batch in batches)
        fitted = chain.from_iterable(Parallel(n_jobs, return_as="generator")(jobs))
    portfolios = list(tqdm(fitted, "walk forward", starts.size, disable=not progress))

    weights = np.array([p.weights for p in portfolios])
    traded = np.abs(np.diff(weights, axis=0, prepend=held[None]))
    periods = zip(starts, weights, strict=True)
    earned = np.concatenate([data.matrix[i : i + test] @ w for i, w in periods])
    earned[starts - train] -= traded @ costs
    fields = ("risk", "expected_return", "gap", "status")
    table = {name: [getattr(p, name) for p in portfolios] for name in fields}
    return WalkForward(
        pd.Series(earned, index[train:], name="return"),
        pd.DataFrame(weights, index[starts], data.assets),
        pd.DataFrame({**table, "turnover": traded.sum(axis=1)}, index[starts]),
    )
