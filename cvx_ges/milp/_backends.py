"""The two solvers, behind one signature. Deadlines are readings of ``time.perf_counter``."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, NamedTuple

import highspy
import numpy as np

from .._checks import Array, Indices
from .._errors import InputError
from ..backends import _highs
from ._program import Outcome, Program


class Settings(NamedTuple):
    """``gap`` is relative; ``feasibility`` is absolute, for rows and integrality alike.

    A ``relaxation`` is a model without ``U``. It comes with a good start, and branching proves
    its bound sooner than cuts and heuristics do. ``complete`` extends an ``x`` to a solution.
    """

    deadline: float
    gap: float
    feasibility: float
    verbose: bool
    relaxation: bool = False
    complete: Callable[[Array], Array] | None = None


Backend = Callable[[Program, Array | None, Settings], Outcome]

_OUT_OF_TIME = Outcome(None, -np.inf, 0, "limit")
_BRANCH_ONLY = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_pool_soft_limit": 1,
}


def _load(program: Program, **options: object) -> highspy.Highs:
    highs = _highs.new_highs(small_matrix_value=1e-12, **options)
    rows = program.matrix, program.row_lower, program.row_upper
    _highs.load(highs, program.cost, *rows, program.lower, program.upper, program.integer)
    return highs


def linear_solver(program: Program) -> highspy.Highs:
    """HiGHS, ready for one of the small LPs around the MILP."""
    return _load(
        program,
        presolve="off",  # so that an empty polyhedron is told from an unbounded one
        primal_feasibility_tolerance=1e-9,
        dual_feasibility_tolerance=1e-9,
    )


@contextmanager
def _interruptible(highs: highspy.Highs) -> Iterator[None]:
    """Let Ctrl-C end a search. HiGHS would swallow the error, so it is raised afterwards."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed: list[int] = []
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(bool(pressed)))
    signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt


def solve_with_highs(program: Program, start: Array | None, settings: Settings) -> Outcome:
    highs = _load(
        program,
        output_flag=settings.verbose,
        mip_rel_gap=settings.gap,
        mip_abs_gap=0.0,
        mip_feasibility_tolerance=settings.feasibility,
        parallel="off",
        # With convex weights, this rounds the first relaxed solution to an optimum.
        mip_heuristic_run_zi_round=True,
        mip_heuristic_run_feasibility_jump=False,  # it overruns the time limit
    )
    if settings.relaxation:
        _highs.set_options(highs, **_BRANCH_ONLY)
    if start is not None:
        highs.setSolution(start.size, np.arange(start.size, dtype=np.int32), start)
    if perf_counter() >= settings.deadline:
        return _OUT_OF_TIME
    with _interruptible(highs):
        status = _highs.run(highs, settings.deadline - perf_counter())
    stops = {_highs.Status.kOptimal: "finished", _highs.Status.kTimeLimit: "limit"}
    info = highs.getInfo()
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    bound = info.mip_dual_bound if status in stops else -np.inf
    if not program.integer.any():
        bound = info.objective_function_value if status == _highs.Status.kOptimal else -np.inf
    return Outcome(
        np.array(highs.getSolution().col_value) if found else None,
        bound,
        max(info.mip_node_count, 0),
        stops.get(status, highs.modelStatusToString(status)),
    )


def _scip_solution(scip: Any, variables: list[Any], values: Array) -> Any:
    solution = scip.createOrigSol()
    for j in np.flatnonzero(values):
        scip.setSolVal(solution, variables[j], values[j])
    return solution


def _round_at_root(
    scip: Any, variables: list[Any], x: Indices, complete: Callable[[Array], Array]
) -> None:
    """Have SCIP round its root relaxation by sorting. HiGHS's own rounding finds that point."""
    import pyscipopt

    class Sorting(pyscipopt.Heur):
        def heurexec(self, heurtiming: int, nodeinfeasible: bool) -> dict[str, int]:
            found = False
            if self.model.getLPSolstat() == pyscipopt.SCIP_LPSOLSTAT.OPTIMAL:
                values = complete(np.array([self.model.getSolVal(None, variables[j]) for j in x]))
                found = self.model.trySol(_scip_solution(self.model, variables, values), False)
            results = pyscipopt.SCIP_RESULT
            return {"result": results.FOUNDSOL if found else results.DIDNOTFIND}

    timing = pyscipopt.SCIP_HEURTIMING.DURINGLPLOOP | pyscipopt.SCIP_HEURTIMING.AFTERLPNODE
    scip.includeHeur(Sorting(), "sorting", "sorts the residual", "S", freq=0, timingmask=timing)


def solve_with_scip(program: Program, start: Array | None, settings: Settings) -> Outcome:
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput(not settings.verbose)
    scip.setParams({"limits/gap": settings.gap, "numerics/feastol": settings.feasibility})
    if settings.relaxation:
        scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
    # Passing a large model takes seconds, which count.
    variables = []
    columns = program.cost, program.lower, program.upper, program.integer
    for cost, lower, upper, integer in zip(*(part.tolist() for part in columns), strict=True):
        if perf_counter() >= settings.deadline:
            return _OUT_OF_TIME
        variables.append(scip.addVar(vtype="B" if integer else "C", lb=lower, ub=upper, obj=cost))
    terms = [pyscipopt.scip.Term(variable) for variable in variables]
    matrix = program.matrix
    for i, sides in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        if perf_counter() >= settings.deadline:
            return _OUT_OF_TIME
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        entries = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
        row = pyscipopt.Expr({terms[j]: value for j, value in entries})
        scip.addCons(pyscipopt.ExprCons(row, *(v if np.isfinite(v) else None for v in sides)))
    if start is not None:
        scip.addSol(_scip_solution(scip, variables, start))
    elif settings.complete is not None:
        _round_at_root(scip, variables, program.blocks["x"], settings.complete)
    scip.setParam("limits/time", np.clip(settings.deadline - perf_counter(), 0, scip.infinity()))
    try:
        scip.optimize()
    except Exception as error:  # PySCIPOpt has no narrower class for numerical trouble
        return Outcome(None, -np.inf, 0, str(error))
    status = scip.getStatus()
    if status == "userinterrupt":  # SCIP catches Ctrl-C for itself
        raise KeyboardInterrupt
    stops = {"optimal": "finished", "gaplimit": "finished", "timelimit": "limit"}
    best = scip.getBestSol() if scip.getNSols() else None
    return Outcome(
        None if best is None else np.array([scip.getSolVal(best, v) for v in variables]),
        scip.getDualbound() if status in stops else -np.inf,
        scip.getNTotalNodes(),
        stops.get(status, status),
    )


BACKENDS: dict[str, Backend] = {"highs": solve_with_highs, "scip": solve_with_scip}


def solver_name(solver: object) -> str:
    name = "highs" if solver is None else str(solver).lower()
    if name not in BACKENDS:
        raise InputError(f"the MILP's solver must be 'highs' or 'scip', got {solver!r}")
    return name
