"""The constraints on weights, each under a name, and the search for those in conflict."""

import warnings
from collections.abc import Iterator, Mapping
from time import perf_counter
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from .._checks import Array, count, number
from .._errors import GESWarning, InfeasibleError, InputError, SolverError
from ..solvers._solve import Result, solve
from ._options import Options
from ._scenarios import Scenarios

_SECONDS_TO_EXPLAIN, _SECONDS_FOR_ONE_TRIAL = 10.0, 3.0


class Limit(NamedTuple):
    name: str
    constraints: list[Any]
    best: Any = None  # an objective whose optimum shows how near the limit can be approached


def at_most(name: str, expression: Any, limit: Any) -> Limit:
    limit = number(limit, name)
    return Limit(f"{name} of {limit:g}", [expression <= limit], cp.Minimize(expression))


def _pair(value: Any, what: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError(f"{what} must be a pair (lower, upper), got {value!r}")
    return -np.inf if value[0] is None else value[0], np.inf if value[1] is None else value[1]


def _by_sides(bounds: Any, data: Scenarios) -> Any:
    """A pair for each asset, in any container, as a mapping by name."""
    if isinstance(bounds, pd.Series) and bounds.dtype == object:
        return dict(zip(bounds.index, bounds, strict=True))
    if isinstance(bounds, pd.DataFrame) and bounds.shape[1] == 2:
        data.positions(bounds.index, "bounds")
        return dict(zip(bounds.index, map(tuple, bounds.to_numpy()), strict=True))
    plain = tuple | list | np.ndarray
    if not isinstance(bounds, plain) or not np.iterable(bounds):
        return bounds
    if len(bounds) != data.width or not all(
        isinstance(b, plain) and np.iterable(b) and len(b) == 2 for b in bounds
    ):
        return tuple(bounds)
    if data.width != 2:
        return dict(zip(data.assets, map(tuple, bounds), strict=True))
    if bounds[0][1] != bounds[1][0]:
        warnings.warn(
            "with two assets, bounds is read as (lower bounds, upper bounds), not as a pair for "
            "each asset; write {asset: (lower, upper)} to leave no doubt",
            GESWarning,
            stacklevel=2,
        )
    return tuple(bounds)


def read_bounds(bounds: Any, data: Scenarios) -> tuple[Array, Array]:
    bounds = _by_sides(bounds, data)
    if isinstance(bounds, Mapping):
        pairs = {name: _pair(pair, f"bounds[{name!r}]") for name, pair in bounds.items()}
        bounds = [{name: pair[side] for name, pair in pairs.items()} for side in (0, 1)]
    low, high = _pair((None, None) if bounds is None else bounds, "bounds")
    lower, upper = data.by_asset(low, "bounds", 0.0), data.by_asset(high, "bounds", 1.0)
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if crossed.any():
        raise InfeasibleError(
            f"infeasible: the lower bound exceeds the upper for {data.assets[crossed].tolist()}"
        )
    return lower, upper


def _between(name: str, expression: Any, limits: Any) -> Iterator[Limit]:
    low, high = (
        side if side in (-np.inf, np.inf) else number(side, name) for side in _pair(limits, name)
    )
    if low == high:
        yield Limit(f"{name} of {low:g}", [expression == low])
        return
    if low > -np.inf:
        yield Limit(f"{name} of at least {low:g}", [expression >= low], cp.Maximize(expression))
    if high < np.inf:
        yield Limit(f"{name} of at most {high:g}", [expression <= high], cp.Minimize(expression))


def _cardinality(w: cp.Variable, lower: Array, upper: Array, options: Options) -> Limit:
    most = count(options.get("max_assets"), "max_assets")
    reach = options.get("max_leverage") or np.inf
    low, high = np.maximum(lower, -reach), np.minimum(upper, reach)
    budget = options.get("budget", 1.0)
    if np.all(lower >= 0) and isinstance(budget, int | float):
        high = np.minimum(high, budget)
    if not np.isfinite([low, high]).all():
        raise InputError("max_assets needs finite bounds, or max_leverage")
    held = cp.Variable(w.size, boolean=True)
    rows = [w >= cp.multiply(low, held), w <= cp.multiply(high, held), cp.sum(held) <= most]
    return Limit(f"max_assets of {most}", rows)


def _own(w: cp.Variable, hook: Any) -> Limit:
    rows = hook(w) if callable(hook) else None
    rows = list(rows) if isinstance(rows, list | tuple) else [rows]
    if not all(isinstance(row, cp.Constraint) for row in rows):
        raise InputError("constraints must be a function from the weights to CVXPY constraints")
    return Limit("your own constraints", rows)


def weight_limits(
    w: cp.Variable, data: Scenarios, bounds: Any, options: Options
) -> Iterator[Limit]:
    lower, upper = read_bounds(bounds, data)
    totals = f"lower ones sum to {lower.sum():g}, upper ones to {upper.sum():g}"
    sides = ([w >= lower] * int(lower.max() > -np.inf)) + ([w <= upper] * int(upper.min() < np.inf))
    yield Limit(f"the bounds ({totals})", sides)
    if (budget := options.get("budget", 1.0)) is not None:
        limits = budget if isinstance(budget, tuple | list) else (number(budget, "budget"),) * 2
        yield from _between("the budget", cp.sum(w), limits)
    for name, group in (options.get("groups") or {}).items():
        if not isinstance(group, tuple | list) or len(group) != 3:
            raise InputError(f"groups[{name!r}] must be (assets, lower, upper)")
        members = np.zeros(w.size)
        members[data.positions(group[0], f"the group {name!r}")] = 1
        yield from _between(f"the {name!r} group's weight", members @ w, group[1:])
    if (leverage := options.get("max_leverage")) is not None:
        yield at_most("max_leverage", cp.norm1(w), leverage)
    if (short := options.get("max_short")) is not None:
        yield at_most("max_short", cp.sum(cp.neg(w)), short)
    if options.get("max_assets") is not None:
        yield _cardinality(w, lower, upper, options)
    if options.get("constraints") is not None:
        yield _own(w, options["constraints"])


def rows_of(limits: list[Limit]) -> list[Any]:
    return [row for limit in limits for row in limit.constraints]


def _solved_by(deadline: float, objective: Any, limits: list[Limit]) -> Result | None:
    seconds = min(deadline - perf_counter(), _SECONDS_FOR_ONE_TRIAL)
    try:
        return (
            solve(cp.Problem(objective, rows_of(limits)), time_limit=seconds)
            if seconds > 0
            else None
        )
    except SolverError:  # the explanation is then less sharp, but still true
        return None


def conflict(limits: list[Limit], seconds: float) -> InfeasibleError:
    """Name limits that cannot hold together, by dropping each one that is not needed for that."""
    deadline, needed = perf_counter() + min(seconds, _SECONDS_TO_EXPLAIN), list(limits)
    for limit in reversed(limits):
        others = [other for other in needed if other is not limit]
        result = _solved_by(deadline, cp.Minimize(0), others)
        if result is not None and result.status == cp.INFEASIBLE:
            needed = others
    message = "infeasible: no portfolio meets " + " together with ".join(x.name for x in needed)
    last = needed[-1]
    if last.best is not None:
        others = [limit for limit in limits if limit is not last]
        nearest = _solved_by(deadline, last.best, others)
        if nearest is not None and nearest.status == cp.OPTIMAL:
            message += f"; the nearest that can be had is {nearest.value:.6g}"
    return InfeasibleError(message)
