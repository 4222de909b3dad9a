"""Clarabel: minimise ``x P x / 2 + q x`` with ``b - A x`` in a product of cones."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from time import perf_counter
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from .._checks import Array
from ._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT, Reply
from ._silence import without_notices
from ._waiting import QUICK_ENTRIES, attended

zero = clarabel.ZeroConeT
nonnegative = clarabel.NonnegativeConeT
second_order = clarabel.SecondOrderConeT
semidefinite = clarabel.PSDTriangleConeT
exponential = clarabel.ExponentialConeT

_STATUSES = {
    "Solved": OPTIMAL,
    "PrimalInfeasible": INFEASIBLE,
    "AlmostPrimalInfeasible": INFEASIBLE,
    "DualInfeasible": UNBOUNDED,
    "AlmostDualInfeasible": UNBOUNDED,
}
_FRAGILE_CONES = (clarabel.GenPowerConeT, clarabel.PowerConeT, semidefinite, exponential)


def power(exponents: Sequence[float]) -> Any:
    """The cone ``prod(heads ** exponents) >= abs(last)``."""
    if len(exponents) == 2:
        return clarabel.PowerConeT(exponents[0])
    return clarabel.GenPowerConeT(list(exponents), 1)


def solve(
    P: sparse.csc_array,
    q: Array,
    A: sparse.csc_array,
    b: Array,
    cones: list[Any],
    deadline: float,
    options: Mapping[str, Any],
) -> Reply:
    """``P`` is the upper triangle. A stalled reply has the last iterate, which is often good."""
    settings, stop = clarabel.DefaultSettings(), threading.Event()
    seconds = deadline - perf_counter()
    if seconds <= 0:
        return Reply(USER_LIMIT)
    for name, value in {"verbose": False, "time_limit": seconds, **options}.items():
        setattr(settings, name, value)
    kinds = set(map(type, cones))
    quick = A.nnz + P.nnz <= QUICK_ENTRIES and semidefinite not in kinds

    def run() -> Reply:
        try:
            solver = clarabel.DefaultSolver(P, q, A, b, cones, settings)
            if not quick:
                solver.set_termination_callback(lambda _: stop.is_set())
            result = solver.solve()
        except BaseException as error:  # a Rust panic is no Exception, and cannot be imported
            if type(error).__name__ != "PanicException":
                raise
            return Reply(STALLED, cause=f"Clarabel panicked: {error}")
        word, x, duals = str(result.status), np.array(result.x), np.array(result.z)
        # A time-out near the optimum is reported as AlmostSolved, so the clock decides.
        status = _STATUSES.get(word, STALLED if perf_counter() < deadline else USER_LIMIT)
        if status == UNBOUNDED or not (np.isfinite(x).all() and np.isfinite(duals).all()):
            reply = Reply(STALLED if status == OPTIMAL else status, cause=word)
        else:
            reply = Reply(status, None if status == INFEASIBLE else x, duals, cause=word)
        reply.iterations, reply.factor_entries = result.iterations, solver.get_info().linsolver.nnzL
        return reply

    with nullcontext() if kinds.isdisjoint(_FRAGILE_CONES) else without_notices():
        return run() if quick else attended(run, stop.set, deadline) or Reply(USER_LIMIT)
