"""The search for the limits that cannot hold together."""

from time import perf_counter
from typing import Any

import cvxpy as cp

from .._errors import InfeasibleError, InputError, SolverError
from ..solvers._solve import Result, solved
from ._limits import Limit, rows_of

_TOL = 1e-6
_WORK_TO_EXPLAIN = 2e10  # shared evenly among the trials; some twenty seconds in all


def conflict(limits: list[Limit], seconds: float) -> InfeasibleError:
    """Name limits that cannot hold together, by dropping each one that is not needed for that."""
    deadline, needed = perf_counter() + seconds, list(limits)

    def trial(objective: Any, kept: list[Limit]) -> Result | None:
        if (left := deadline - perf_counter()) <= 0:
            return None
        problem, work = cp.Problem(objective, rows_of(kept)), _WORK_TO_EXPLAIN / (len(limits) + 1)
        try:
            return solved(problem, _TOL, left, work_limit=work)
        # Without its bounds, a non-convex measure is refused. The explanation is then less sharp.
        except (SolverError, InputError):
            return None

    for limit in reversed(limits):
        others = [other for other in needed if other is not limit]
        result = trial(cp.Minimize(0), others)
        if result is not None and result.status == cp.INFEASIBLE:
            needed = others
    message = "infeasible: no portfolio meets " + " together with ".join(x.name for x in needed)
    last = needed[-1]
    if last.best is not None:
        others = [limit for limit in limits if limit is not last]
        nearest = trial(last.best, others)
        if nearest is not None and nearest.status == cp.OPTIMAL:
            message += f"; the nearest that can be had is {nearest.value:.6g}"
    return InfeasibleError(message)
