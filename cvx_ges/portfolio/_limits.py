"""The constraints on weights, each under a name."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from .._checks import Array, Indices, number
from .._errors import InfeasibleError, InputError
from .._labels import bound_sides, is_mapping
from ..atoms._dominance import dominates
from ._book import Book
from ._exposures import exposures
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


class Bounds(NamedTuple):
    lower: Array
    upper: Array


def read_bounds(bounds: Any, data: Scenarios) -> Bounds:
    low, high = bounds if isinstance(bounds, Bounds) else bound_sides(bounds, data.width, "asset")
    lower, upper = data.by_asset(low, "bounds", 0.0), data.by_asset(high, "bounds", 1.0)
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if crossed.any():
        raise InfeasibleError(
            f"infeasible: the lower bound exceeds the upper for {data.assets[crossed].tolist()}"
        )
    return Bounds(lower, upper)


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


def _members(data: Scenarios, given: Any, what: str) -> tuple[Array, Indices]:
    """What a unit of each asset adds to a group, and the assets that are in it."""
    values = list(given.values()) if is_mapping(given) else given
    has_labels = is_mapping(given) or isinstance(given, pd.Series)
    if has_labels and np.asarray(values).dtype.kind in ("biuf" if is_mapping(given) else "bf"):
        loadings = data.finite_by_asset(given, what)
        return loadings, np.flatnonzero(loadings)
    at = data.positions(given, what)
    return np.bincount(at, minlength=data.width).astype(float), at


def _groups(book: Book, positions: Positions) -> Iterator[Limit]:
    for name, group in (book.options.get("groups") or {}).items():
        if not isinstance(group, tuple | list) or len(group) not in (3, 4):
            raise InputError(
                f"groups[{name!r}] must be (assets, lower, upper), with the most to hold as a "
                "fourth part if there is such a limit"
            )
        members, at = _members(book.data, group[0], f"the group {name!r}")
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


def book_limits(book: Book, bounds: Any) -> Iterator[Limit]:
    w, options = book.w, book.options
    lower, upper = read_bounds(bounds, book.data)
    positions = Positions(book, lower, upper)
    totals = f"lower ones sum to {lower.sum():g}, upper ones to {upper.sum():g}"
    sides = ([w >= lower] * int(lower.max() > -np.inf)) + ([w <= upper] * int(upper.min() < np.inf))
    yield Limit(f"the bounds ({totals})", sides)
    if (budget := options.get("budget", 1.0)) is not None:
        limits = budget if isinstance(budget, tuple | list) else (number(budget, "budget"),) * 2
        yield from _between("the budget", book.market_values @ w, limits)
    yield from _groups(book, positions)
    if options.get("exposures") is not None:
        for own in exposures(book.data, options["exposures"], options.get("benchmark")):
            yield from _between(own.name, own.loadings @ w - own.offset, own.limits)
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
