"""Clarabel: minimise ``x P x / 2 + q x`` with ``b - A x`` in a product of cones."""

import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from time import perf_counter
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from .._checks import Array
from ._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT, Reply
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


class _ManyPowers(NamedTuple):
    exponents: Sequence[float]


def power(exponents: Sequence[float]) -> Any:
    """The cone ``prod(heads ** exponents) >= abs(last)``."""
    if len(exponents) == 2:
        return clarabel.PowerConeT(exponents[0])
    return _ManyPowers(exponents)


def _rows_of(cone: Any) -> int:
    if isinstance(cone, _ManyPowers):
        return len(cone.exponents) + 1
    if isinstance(cone, semidefinite):
        return cone.dim * (cone.dim + 1) // 2
    return 3 if isinstance(cone, exponential | clarabel.PowerConeT) else cone.dim


def _in_pairs(cones: list[Any], height: int) -> tuple[list[Any], sparse.csr_array]:
    """Power cones of many heads as trees of those with two, which Clarabel solves without a panic.

    Two heads at a time are replaced by a new variable below their mean. The matrix picks each new
    row from the ``height`` old ones, which the new variables follow.
    """
    written, picks, start, fresh = [], list[int](), 0, height
    for cone in cones:
        rows = range(start, start := start + _rows_of(cone))
        if not isinstance(cone, _ManyPowers):
            written.append(cone)
            picks += rows
            continue
        heads = deque(zip(rows, cone.exponents, strict=False))
        while len(heads) > 1:
            (left, a), (right, b) = heads.popleft(), heads.popleft()
            mean, fresh = (fresh, fresh + 1) if heads else (rows[-1], fresh)
            written.append(clarabel.PowerConeT(a / (a + b)))
            picks += [left, right, mean]
            heads.append((mean, a + b))
    return written, sparse.eye_array(fresh, format="csr")[picks]


def factor_entries(P: sparse.csc_array, A: sparse.csc_array, cones: list[Any]) -> float:
    """The size of the factor that each iteration would compute, from Clarabel's own ordering."""
    if any(isinstance(cone, _ManyPowers | semidefinite) for cone in cones):
        return np.inf  # their set-up is no small part of a solve
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.equilibrate_enable = settings.presolve_enable = False
    settings.direct_solve_method = "qdldl"
    rows, columns = A.shape
    solver = clarabel.DefaultSolver(P, np.zeros(columns), A, np.zeros(rows), cones, settings)
    return float(solver.get_info().linsolver.nnzL)


def solve(
    P: sparse.csc_array,
    q: Array,
    A: sparse.csc_array,
    b: Array,
    cones: list[Any],
    deadline: float,
    options: Mapping[str, Any],
    is_enough: Callable[[float, float, float, float], bool] | None = None,
) -> Reply:
    """``P`` is the upper triangle. A stalled reply has the last iterate, which is often good.

    ``is_enough`` may end it sooner. It gets each iterate's objective, gap and two residuals.
    """
    if any(isinstance(cone, _ManyPowers) for cone in cones):
        cones, picks = _in_pairs(cones, b.size)
        added = np.zeros(picks.shape[1] - b.size)
        P = sparse.block_diag([P, sparse.csc_array((added.size, added.size))], format="csc")
        A = sparse.csc_array(picks @ sparse.block_diag([A, -sparse.eye_array(added.size)]))
        A.sort_indices()
        extended = np.append(q, added), A, picks @ np.append(b, added)
        reply = solve(P, *extended, cones, deadline, options, is_enough)
        reply.x = None if reply.x is None else reply.x[: q.size]
        reply.duals = None if reply.duals is None else (reply.duals @ picks)[: b.size]
        return reply
    settings, stop = clarabel.DefaultSettings(), threading.Event()
    seconds = deadline - perf_counter()
    if seconds <= 0:
        return Reply(USER_LIMIT)
    for name, value in {"verbose": False, "time_limit": seconds, **options}.items():
        setattr(settings, name, value)
    quick = A.nnz + P.nnz <= QUICK_ENTRIES and semidefinite not in map(type, cones)

    def ends(info: Any) -> bool:
        state = info.cost_primal, info.gap_abs, info.res_primal, info.res_dual
        is_done = is_enough is not None and is_enough(*state)
        return is_done or stop.is_set()

    def run() -> Reply:
        try:
            solver = clarabel.DefaultSolver(P, q, A, b, cones, settings)
            if is_enough is not None or not quick:
                solver.set_termination_callback(ends)
            result = solver.solve()
        except BaseException as error:  # a Rust panic is no Exception, and cannot be imported
            if type(error).__name__ != "PanicException":
                raise
            return Reply(STALLED, cause=f"Clarabel panicked: {error}")
        word, x, duals = str(result.status), np.array(result.x), np.array(result.z)
        # A time-out near the optimum is reported as AlmostSolved, so the clock decides.
        status = _STATUSES.get(word, STALLED if perf_counter() < deadline else USER_LIMIT)
        if not (np.isfinite(x).all() and np.isfinite(duals).all()):
            reply = Reply(STALLED if status == OPTIMAL else status, cause=word)
        elif status == UNBOUNDED:
            reply = Reply(status, cause=word, ray=x)
        else:
            reply = Reply(status, None if status == INFEASIBLE else x, duals, cause=word)
        reply.iterations, reply.factor_entries = result.iterations, solver.get_info().linsolver.nnzL
        return reply

    return run() if quick else attended(run, stop.set, deadline) or Reply(USER_LIMIT)
