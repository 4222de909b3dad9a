"""Time and memory of each engine at its usual size and at ten times that."""

import warnings
from collections.abc import Callable
from functools import partial

import cvx_ges as ges

from .data import market
from .harness import Row, certified, duration, peak_bytes, timed
from .minimum_risk import long_only

Call = Callable[[], object]


def _portfolio(alpha: float, assets: int, scenarios: int) -> Call:
    return partial(ges.portfolio.optimize, market(scenarios, assets), alpha, "power:2")


def _projection(n: int) -> Call:
    return partial(ges.project, *ges.paper_instance(n), 0.2, "power:2")


def _exact(scenarios: int) -> Call:
    returns = market(scenarios, 20)
    return lambda: ges.solve(long_only(returns, partial(ges.risk, alpha=0.95)), engine="exact")


CASES = {
    "cuts: scenarios, u^2 at 0.95, 50 assets": (partial(_portfolio, 0.95, 50), 100_000),
    "cuts: scenarios, u^2 at 0, 20 assets": (partial(_portfolio, 0, 20), 100_000),
    "splitting: entries of a projection": (_projection, 10_000),
    "cuts: scenarios, 200 assets": (partial(_portfolio, 0.95, 200), 10_000),
    "cuts: assets, 2,500 scenarios": (lambda assets: _portfolio(0.95, assets, 2500), 200),
    "exact: scenarios, ES at 0.95, 20 assets": (_exact, 8000),
}


def run() -> list[Row]:
    rows = []
    for case, (make, size) in CASES.items():
        measured = []
        for call in (make(size), make(10 * size)):
            with warnings.catch_warnings(action="ignore", category=ges.GESWarning):
                seconds, result = timed(call)
                certified(result)
                measured.append((seconds, peak_bytes(call) / 1e6))
        (time, memory), (later, more) = measured
        rows.append(
            {
                "what grows": case,
                "from": f"{size:,}",
                "time": f"{duration(time)} to {duration(later)} ({later / time:.1f}x)",
                "working memory": f"{memory:.0f} to {more:.0f} MB ({more / memory:.1f}x)",
            }
        )
    return rows
