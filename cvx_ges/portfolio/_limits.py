"""The constraints on weights, each under a name."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from .._checks import Array, Mask, number
from .._errors import GESWarning, InfeasibleError, InputError
from ..atoms._dominance import dominates
from ._book import Book
from ._positions import Positions
from ._scenarios import Scenarios


class Limit(NamedTuple):
    name: str
    constraints: list[Any]
    best: Any = None  # an objective whose optimum shows how near the limit can be approached


def at_most(name: str, expression: Any, limit: Any, rows: Sequence[Any] = ()) -> Limit:
    limit = number(limit, name)
    return Limit(f"{name} of {limit:g}", [expression <= limit, *rows], cp.Minimize(expression))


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


def _groups(book: Book, positions: Positions) -> Iterator[Limit]:
    for name, group in (book.options.get("groups") or {}).items():
        if not isinstance(group, tuple | list) or len(group) not in (3, 4):
            raise InputError(
                f"groups[{name!r}] must be (assets, lower, upper), with the most to hold as a "
                "fourth part if there is such a limit"
            )
        members, at = np.zeros(book.w.size), book.data.positions(group[0], f"the group {name!r}")
        members[at] = 1
        yield from _between(f"the {name!r} group's weight", members @ book.w, group[1:3])
        if len(group) > 3 and group[3] is not None and at.size:
            rows = positions.at_most(group[3], f"the count of the group {name!r}", at)
            yield Limit(f"at most {group[3]} held of the {name!r} group", rows)


def _dominance(book: Book, rival: Any) -> Limit:
    book.require_in_memory("dominates")
    data = book.data
    if data.names_assets(rival):
        series = data.matrix @ data.finite_by_asset(rival, "dominates")
    else:
        series = data.benchmark(rival)
    row = dominates(book.times(book.w) - book.cost, series, book.probabilities)
    return Limit("dominance over the benchmark", [row])


def _own(w: cp.Variable, hook: Any) -> Limit:
    rows = hook(w) if callable(hook) else None
    rows = list(rows) if isinstance(rows, list | tuple) else [rows]
    if not all(isinstance(row, cp.Constraint) for row in rows):
        raise InputError("constraints must be a function from the weights to CVXPY constraints")
    return Limit("your own constraints", rows)


def book_limits(book: Book, bounds: Any, absent: Mask) -> Iterator[Limit]:
    w, options = book.w, book.options
    lower, upper = (np.where(absent, 0.0, side) for side in read_bounds(bounds, book.data))
    positions = Positions(book, lower, upper)
    totals = f"lower ones sum to {lower.sum():g}, upper ones to {upper.sum():g}"
    sides = ([w >= lower] * int(lower.max() > -np.inf)) + ([w <= upper] * int(upper.min() < np.inf))
    yield Limit(f"the bounds ({totals})", sides)
    if (budget := options.get("budget", 1.0)) is not None:
        limits = budget if isinstance(budget, tuple | list) else (number(budget, "budget"),) * 2
        yield from _between("the budget", cp.sum(w), limits)
    yield from _groups(book, positions)
    if (leverage := options.get("max_leverage")) is not None:
        yield at_most("max_leverage", cp.norm1(w), leverage)
    if (short := options.get("max_short")) is not None:
        yield at_most("max_short", cp.sum(cp.neg(w)), short)
    if positions.least.any():
        yield Limit("min_position", positions.rows)
    if (most := options.get("max_assets")) is not None:
        yield Limit(f"max_assets of {most}", positions.at_most(most, "max_assets"))
    if options.get("constraints") is not None:
        yield _own(w, options["constraints"])
    if (turnover := options.get("max_turnover")) is not None:
        row = (traded := cp.sum(book.trades)) <= book.most_turnover()
        yield Limit(f"max_turnover of {turnover:g}", [row], cp.Minimize(traded))
    if options.get("dominates") is not None:
        yield _dominance(book, options["dominates"])


def rows_of(limits: list[Limit]) -> list[Any]:
    """Each once, though several limits may need it."""
    return list({id(row): row for limit in limits for row in limit.constraints}.values())
