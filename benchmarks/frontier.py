"""A 50-point frontier, against solving some of its points one by one."""

from functools import partial
from typing import Any

import numpy as np

import cvx_ges as ges

from .data import market, stocks
from .harness import Row, certified, check, duration, timed


def _row(case: str, returns: np.ndarray, **measure: Any) -> Row:
    seconds, frontier = timed(partial(ges.portfolio.frontier, returns, points=50, **measure))
    singles = []
    for point, target in list(zip(frontier.portfolios, frontier.table["target"], strict=True))[::7]:
        single, result = timed(
            partial(ges.portfolio.optimize, returns, min_return=target, **measure)
        )
        check(abs(certified(point).risk / certified(result).risk - 1) <= 2e-6, "the same risk")
        singles.append(single)
    check(set(frontier.table["status"]) == {"optimal"}, "every point is certified")
    return {
        "case": case,
        "frontier": duration(seconds),
        "each point": duration(seconds / 50),
        "single solve": duration(np.mean(singles)),
    }


def run() -> list[Row]:
    square = {"alpha": 0.95, "g": "power:2"}
    return [
        _row("u^2 at 0.95, 1,000 days x 20", stocks()[-1000:], **square),
        _row("u^2 at 0.95, 8,312 days x 20", stocks(), **square),
        _row("ES at 0.95, 8,312 days x 20", stocks(), alpha=0.95),
        _row("Gini, 2,000 days x 20", stocks()[-2000:], ordered_weights=ges.portfolio.gini),
        _row("u^2 at 0.95, 2,500 x 200, generated", market(2500, 200), **square),
    ]
