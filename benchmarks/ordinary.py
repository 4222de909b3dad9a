"""Ordinary models of every kind, each against what its author would do without cvx_ges."""

import warnings
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean

import cvxpy as cp

import cvx_ges as ges

from .field import graded, plain, uncertain
from .harness import Row, certified, check, side_by_side, timed, times, verdict, within
from .user_models import MODELS


def solved(build: Callable[..., cp.Problem], g: str | None, *size: int) -> ges.Result:
    return certified(ges.solve(build(lambda z, alpha: ges.risk(z, alpha, g), *size)))


def _row(name: str, build: Callable[..., cp.Problem], speed_ups: list[float]) -> Row:
    theirs, value = timed(partial(plain, build, cp.cvar), repeats=2)
    seconds, result = timed(partial(solved, build, None), repeats=2)
    agreed = 1e-4 if build(cp.cvar).is_mixed_integer() else 1e-5  # the plain solvers' own gaps
    check(abs(result.value / value - 1) <= agreed, f"{name}: the same optimum")
    squared = timed(partial(solved, build, "power:2"), repeats=2)[0]
    speed_ups.append(theirs / seconds)
    rows = {
        "ES": within(name, seconds, "plain", theirs, 1.5, 0.05),
        "u^2": within(name, squared, "plain", theirs, 5, 0.5),
        "graded": uncertain(name, partial(build, graded), theirs, 8, 1).row,
    }
    return side_by_side(name, build, rows)


def run() -> list[Row]:
    speed_ups: list[float] = []
    with warnings.catch_warnings(action="ignore"):
        rows = [_row(name, build, speed_ups) for name, build in MODELS.items()]
    mean = geometric_mean(speed_ups)
    last = {"model": "geometric mean", "ES": times(mean), "target": verdict("4x", mean >= 4)}
    return [*rows, dict.fromkeys(rows[0], "") | last]
