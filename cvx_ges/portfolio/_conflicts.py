"""The search for the limits that cannot hold together."""

from time import perf_counter
from typing import Any

import cvxpy as cp

from .._errors import InfeasibleError, SolverError
from ..solvers._solve import Result, solve
from ._limits import Limit, rows_of

_SECONDS_TO_EXPLAIN, _SECONDS_FOR_ONE_TRIAL = 10.0, 3.0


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
