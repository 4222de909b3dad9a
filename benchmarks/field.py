"""Models in the styles of public code: as written, with ``ges.risk``, and with graded weights."""

import inspect
import warnings
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import Any, NamedTuple

import cvxpy as cp

import cvx_ges as ges

from .field_models import MODELS, OPTIMA
from .harness import Row, check, side_by_side, timed, times, verdict, within

PATIENCE = 3  # times the target, after which a solve is stopped
IF_PLAIN_FAILS = 10  # seconds
AGREED = 1e-5
PORTFOLIOS = ("least_cvar_aux", "least_cvar_pos", "turnover_mean_cvar", "fund_rebalance")


class Timed(NamedTuple):
    row: Row
    seconds: float


def graded(losses: cp.Expression, alpha: float, axis: int | None = None) -> cp.Expression:
    """Weights that rise over all the ranks, with the same mean rank as ES at ``alpha``."""
    return ges.risk(losses, 0, f"power:{(1 + alpha) / (1 - alpha)}", axis=axis)


def plain(build: Callable[..., cp.Problem], *risk: Any) -> float | None:
    problem = build(*risk)
    try:
        return problem.solve("HIGHS" if problem.is_mixed_integer() else "CLARABEL")
    except cp.SolverError:
        return None


def marked(row: Row, result: Any) -> Row:
    """A result without a proof shows its gap, and meets no target."""
    if result.status == "optimal":
        return row
    return row | {
        "cvx_ges": f"{row['cvx_ges']}, gap {result.gap:.0e}",
        "target": verdict("proof", False),
    }


def uncertain(
    case: str,
    build: Callable[[], cp.Problem],
    theirs: float | None,
    factor: float,
    extra: float,
    optimum: float | None = None,
) -> Timed:
    limit = IF_PLAIN_FAILS if theirs is None else factor * theirs + extra
    seconds, result = timed(lambda: ges.solve(build(), time_limit=PATIENCE * limit + 1), repeats=2)
    if optimum is not None and result.status == "optimal":
        check(abs(result.value - optimum) <= AGREED * abs(optimum), f"{case}: the optimum")
    if theirs is None:
        row = within(case, seconds, "plain", limit, 1, 0) | {
            "its time": "fails",
            "speed-up": "plain fails",
        }
    else:
        row = within(case, seconds, "plain" if factor < 2 else "plain, ES", theirs, factor, extra)
    return Timed(marked(row, result), seconds)


def _compiled(build: Callable[..., cp.Problem]) -> None:
    build().get_problem_data(cp.CLARABEL)


def _row(name: str, build: Callable[..., cp.Problem], speed_ups: list[float]) -> Row:
    seconds, value = timed(partial(plain, build), repeats=2)
    theirs = None if value is None else seconds
    written = uncertain(f"{name}, as written", build, theirs, 1.5, 0.05, OPTIMA[name])
    speed_ups += [theirs / written.seconds] if theirs else []
    rows = {"as written": written.row, "with `ges.risk`": None, "graded": None}
    if "risk" in inspect.signature(build).parameters:
        seconds, value = timed(partial(plain, build, cp.cvar), repeats=2)
        theirs = None if value is None else seconds
        atom = uncertain(f"{name}, ES", partial(build, ges.risk), theirs, 1.5, 0.05, OPTIMA[name])
        rows["with `ges.risk`"] = atom.row
        rows["graded"] = uncertain(f"{name}, graded", partial(build, graded), theirs, 8, 1).row
        if name in PORTFOLIOS:
            met = (
                written.seconds <= 2 * atom.seconds + timed(partial(_compiled, build), repeats=2)[0]
            )
            written.row["target"] += "; " + verdict("2x ges.risk + compiling", met)
    return side_by_side(name, build, rows)


def run() -> list[Row]:
    speed_ups: list[float] = []
    with warnings.catch_warnings(action="ignore"):
        rows = [_row(name, build, speed_ups) for name, build in MODELS.items()]
    mean = geometric_mean(speed_ups)
    last = {
        "model": "geometric mean",
        "as written": times(mean),
        "target": verdict("2x", mean >= 2),
    }
    return [*rows, dict.fromkeys(rows[0], "") | last]
