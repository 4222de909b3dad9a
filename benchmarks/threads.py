"""Large models on the threads that the libraries choose, as users run them, against one thread.

The libraries read their number of threads once, so each time is taken in a process of its own:
`python -m benchmarks.threads NUMBER` prints that case's.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import cvxpy as cp

import cvx_ges as ges

from . import field_models, planning_models, user_models
from .field import graded
from .harness import ROOT, THREAD_COUNTS, Row, certified, check, duration, timed, verdict

MOST = 1.1  # times the time on one thread

CASES: dict[str, Callable[[], cp.Problem]] = {
    "`long_short`, 5,000 x 400": partial(user_models.long_short, ges.risk, 5000, 400),
    "`long_short`, graded": partial(user_models.long_short, graded),
    "`tracking_error`": partial(user_models.tracking_error, ges.risk),
    "`market_impact`": partial(user_models.market_impact, ges.risk),
    "`quantile_regression`": partial(user_models.quantile_regression, ges.risk),
    "`credit`": partial(user_models.credit, ges.risk),
    "`two_stage`": partial(user_models.two_stage, ges.risk),
    "`capped_linear`": field_models.capped_linear,
    "`capped_quadratic`": field_models.capped_quadratic,
    "`demand_charge`": field_models.demand_charge,
    "`option_hedge`": partial(planning_models.option_hedge, ges.risk),
    "`smooth_image`, graded": partial(planning_models.smooth_image, graded),
}


class Timing(NamedTuple):
    seconds: float
    value: float
    method: str


def _timed_here(number: int) -> Timing:
    build = list(CASES.values())[number]
    ges.solve(user_models.long_short(ges.risk, 200, 50))  # loads what a solve imports
    seconds, result = timed(lambda: certified(ges.solve(build())))
    return Timing(seconds, result.value, result.method)


def _timed_apart(number: int, counts: dict[str, str]) -> Timing:
    unset = {name: value for name, value in os.environ.items() if name not in THREAD_COUNTS}
    command = [sys.executable, "-m", "benchmarks.threads", str(number)]
    return Timing(*json.loads(subprocess.check_output(command, cwd=ROOT, env=unset | counts)))


def _row(number: int, case: str) -> Row:
    one = _timed_apart(number, dict.fromkeys(THREAD_COUNTS, "1"))
    default = _timed_apart(number, {})
    check(abs(default.value / one.value - 1) <= 2e-6, f"{case}: the same optimum")
    return {
        "model": case,
        "engine": default.method,
        "one thread": duration(one.seconds),
        "default threads": duration(default.seconds),
        "ratio of times": f"{default.seconds / one.seconds:.2f}",
        "target": verdict(f"{MOST:g}x", default.seconds <= MOST * one.seconds),
    }


def run() -> list[Row]:
    return [_row(number, case) for number, case in enumerate(CASES)]


if __name__ == "__main__":
    print(json.dumps(_timed_here(int(sys.argv[1]))))
