"""Models in the styles of public code: as written, with ``ges.risk``, and with graded weights."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp

import cvx_ges as ges

from .field_models import MODELS, OPTIMA
from .harness import Row, check, timed, verdict, within

PATIENCE = 3  # times the target, after which a solve is stopped
IF_PLAIN_FAILS = 10  # seconds
AGREED = 1e-5


def graded(losses: cp.Expression, alpha: float) -> cp.Expression:
    """Weights that rise over all the ranks, with the same mean rank as ES at ``alpha``."""
    return ges.risk(losses, 0, f"power:{(1 + alpha) / (1 - alpha)}")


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
    return row | {"case": f"{row['case']}, gap {result.gap:.0e}", "target": verdict("proof", False)}


def uncertain(
    case: str,
    build: Callable[[], cp.Problem],
    theirs: float | None,
    factor: float,
    extra: float,
    optimum: float | None = None,
) -> Row:
    limit = IF_PLAIN_FAILS if theirs is None else factor * theirs + extra
    seconds, result = timed(lambda: ges.solve(build(), time_limit=PATIENCE * limit + 1), repeats=2)
    if optimum is not None and result.status == "optimal":
        check(abs(result.value - optimum) <= AGREED * abs(optimum), f"{case}: the optimum")
    if theirs is None:
        row = within(case, seconds, "plain", limit, 1, 0) | {"its time": "fails", "ratio": ""}
    else:
        row = within(case, seconds, "plain" if factor < 2 else "plain, ES", theirs, factor, extra)
    return marked(row, result)


def _rows(name: str, build: Callable[..., cp.Problem]) -> Iterator[Row]:
    seconds, value = timed(partial(plain, build), repeats=2)
    theirs = None if value is None else seconds
    yield uncertain(f"{name}, as written", build, theirs, 1.5, 0.05, OPTIMA[name])
    if "risk" in inspect.signature(build).parameters:
        seconds, value = timed(partial(plain, build, cp.cvar), repeats=2)
        theirs = None if value is None else seconds
        yield uncertain(f"{name}, ES", partial(build, ges.risk), theirs, 1.5, 0.05, OPTIMA[name])
        yield uncertain(f"{name}, graded", partial(build, graded), theirs, 8, 1)


def run() -> list[Row]:
    with warnings.catch_warnings(action="ignore"):
        return [row for name, build in MODELS.items() for row in _rows(name, build)]
