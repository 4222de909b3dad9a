"""HiGHS, with its return codes checked: it raises nothing itself."""

import threading
from copy import copy
from dataclasses import replace
from time import perf_counter
from typing import Any

import highspy
import numpy as np

from .._checks import Array, Indices
from .._errors import SolverError
from ._linear import LinearProgram
from ._reply import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED, USER_LIMIT, Observer, Reply
from ._waiting import QUICK_ENTRIES, attended

_Status = highspy.HighsModelStatus
_STATUSES = {
    _Status.kOptimal: OPTIMAL,
    _Status.kObjectiveBound: OPTIMAL,  # as far as was asked: its duals prove that bound
    _Status.kInfeasible: INFEASIBLE,
    _Status.kUnbounded: UNBOUNDED,
    _Status.kUnboundedOrInfeasible: UNBOUNDED,
    _Status.kTimeLimit: USER_LIMIT,
    _Status.kInterrupt: USER_LIMIT,
    _Status.kIterationLimit: USER_LIMIT,
    _Status.kSolutionLimit: USER_LIMIT,  # of nodes
}
_LOWER, _BASIC, _UPPER, _ZERO = range(4)
_BASIS_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(4)], dtype=object)
_FORMATS = {"csr": int(highspy.MatrixFormat.kRowwise), "csc": int(highspy.MatrixFormat.kColwise)}
_DEFAULTS = {
    "output_flag": False,
    "small_matrix_value": 1e-12,  # entries below this are dropped, and it can be no lower
    "mip_abs_gap": 0.0,
    "mip_heuristic_run_feasibility_jump": False,  # it overruns the time limit
}
AS_IT_IS: dict[str, Any] = {"presolve": "off", "simplex_scale_strategy": 0}
# For a model with a good start, whose bound branching proves sooner than cuts and heuristics do.
BRANCH_ONLY = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_pool_soft_limit": 1,
}


def _require_ok(code: highspy.HighsStatus, what: str) -> None:
    if code == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}")


def _int32(indices: Any) -> Any:
    return np.asarray(indices, dtype=np.int32)


class Highs:
    """A loaded program, which stays warm as it is changed.

    Leave the option ``threads`` alone: a process may ask for only one count.
    """

    def __init__(self, program: LinearProgram, constant: float = 0.0, **options: Any) -> None:
        self._highs = highspy.Highs()
        self._is_interior = False
        self.set_options(**_DEFAULTS | options)
        rows = program.matrix.copy()
        rows.sum_duplicates()
        self.load(replace(program, matrix=rows), constant)

    def load(self, program: LinearProgram, constant: float = 0.0) -> None:
        """In place of the last one, which costs less than a new object. No entry may repeat."""
        rows = program.matrix
        vectors = program.cost, program.lower, program.upper, program.row_lower, program.row_upper
        if np.isnan(np.concatenate(vectors)).any() or np.isnan(rows.data).any():
            raise SolverError("the model holds a NaN")  # HiGHS would call it optimal
        code = self._highs.passModel(
            *rows.shape[::-1],
            rows.nnz,
            _FORMATS[rows.format],
            int(highspy.ObjSense.kMinimize),
            constant,
            *vectors,
            _int32(rows.indptr),
            _int32(rows.indices),
            rows.data,
            _int32(program.integer),
        )
        _require_ok(code, "the model; its coefficients may be too large")
        self._mixed = bool(program.integer.any())
        self._columns = _int32(np.arange(rows.shape[1]))

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            _require_ok(self._highs.setOptionValue(name, value), f"the option {name}={value!r}")

    def add_row(self, columns: Indices, entries: Array, limit: float) -> None:
        code = self._highs.addRow(-np.inf, limit, columns.size, _int32(columns), entries)
        _require_ok(code, "a row; its coefficients may be too large")

    def delete_rows(self, rows: Indices) -> None:
        self._highs.deleteRows(rows.size, _int32(rows))

    def set_upper_limits(self, rows: Indices, limits: Array, is_equal: Any = False) -> None:
        """For rows that have no lower limit, or the same one."""
        self._highs.changeRowsBounds(
            rows.size, _int32(rows), np.where(is_equal, limits, -np.inf), limits
        )

    def take_basis(self, other: "Highs") -> None:
        """If it has as many rows and columns."""
        if (other.size[0], other._columns.size) == (self.size[0], self._columns.size):
            self._highs.setBasis(other._highs.getBasis())

    def basis(self, x: Array, program: LinearProgram) -> Any:
        """That of the optimum ``x``, as a code for each column and row, which can be pickled."""
        codes = np.where(
            x == program.upper, _UPPER, np.where(program.lower > -np.inf, _LOWER, _ZERO)
        )
        codes = np.append(codes, np.full(program.row_upper.size, _UPPER)).astype(np.int8)
        basic = self._highs.getBasicVariables()[1]
        codes[np.where(basic < 0, x.size - 1 - basic, basic)] = _BASIC
        return codes

    def set_basis(self, codes: Any) -> None:
        basis, statuses, n = (
            highspy.HighsBasis(),
            _BASIS_STATUSES[codes].tolist(),
            self._columns.size,
        )
        basis.col_status, basis.row_status = statuses[:n], statuses[n:]
        basis.valid, basis.alien = True, False
        _require_ok(self._highs.setBasis(basis), "a basis")

    def set_bounds(self, lower: Array, upper: Array) -> None:
        self._highs.changeColsBounds(lower.size, self._columns, lower, upper)

    def set_cost(self, cost: Array) -> None:
        self._highs.changeColsCost(cost.size, self._columns, cost)

    def start_from(self, x: Array) -> None:
        self._highs.setSolution(x.size, self._columns, x)

    def report_to(self, observer: Observer) -> None:
        """During every later solve of a mixed-integer program."""

        def point(event: Any) -> None:
            observer.on_point(np.array(event.data_out.mip_solution)[observer.columns])

        def bound(event: Any) -> None:
            observer.on_bound(event.data_out.mip_dual_bound, event.data_out.mip_node_count > 0)

        self._highs.cbMipImprovingSolution.subscribe(point)
        self._highs.cbMipInterrupt.subscribe(bound)

    @property
    def size(self) -> tuple[int, int]:
        """Its rows and its entries."""
        return self._highs.getNumRow(), self._highs.getNumNz()

    @property
    def variables(self) -> int:
        """Its columns, and a slack for each row."""
        return self._highs.getNumCol() + self._highs.getNumRow()

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    def solve(self, deadline: float = np.inf) -> Reply:
        """After the deadline, HiGHS may still be running: do not use it again."""
        highs, seconds = self._highs, deadline - perf_counter()
        if seconds <= 0:
            return Reply(USER_LIMIT)
        # For an LP the clock runs on from one call to the next. For a MIP it starts again.
        self.set_options(time_limit=seconds + (0.0 if self._mixed else highs.getRunTime()))
        if self._mixed or highs.getNumNz() > QUICK_ENTRIES:
            return self._solve_attended(deadline)
        return self._run()

    def solve_presolved(self, deadline: float) -> Reply:
        """A first solve of an LP, which gives up if its presolved and scaled form has no optimum.

        HiGHS would go on with the original. From that basis a hundred pivots can take seconds, so
        a limit on their number does not help. As with IPX, only presolve gives a ray.
        """
        whole = self._highs
        self.set_options(time_limit=max(deadline - perf_counter(), 0) + whole.getRunTime())
        whole.presolve()
        if whole.getModelPresolveStatus() != highspy.HighsPresolveStatus.kReduced:
            return self.solve(deadline)

        presolved = copy(self)
        presolved._highs = highspy.Highs()
        presolved._highs.passOptions(whole.getOptions())
        presolved.set_options(presolve="off", simplex_unscaled_solution_strategy=0)
        _require_ok(presolved._highs.passModel(whole.getPresolvedLp()), "its presolved model")
        first = presolved.solve(deadline)
        if first.status != OPTIMAL:
            return Reply(first.status, iterations=first.iterations)

        whole.postsolve(presolved._highs.getSolution(), presolved._highs.getBasis())
        reply = self.solve(deadline)
        reply.iterations += first.iterations
        return reply

    def solve_by_interior(self, deadline: float, most_iterations: int) -> Reply:
        """By IPX and its crossover, which leaves a basis for the simplex method.

        It gives a ray only where presolve finds the contradiction; else that takes a whole solve.
        """
        self.set_options(solver="ipm", ipm_iteration_limit=most_iterations)
        self._is_interior = True
        reply = self.solve(deadline)
        if reply.status != USER_LIMIT:
            self.set_options(solver="choose")
            self._is_interior = False
        return reply

    def _solve_attended(self, deadline: float) -> Reply:
        highs, stop, so_far = self._highs, threading.Event(), Reply(USER_LIMIT)

        def poll(event: Any) -> None:
            event.interrupt(stop.is_set())

        def keep(event: Any) -> None:
            so_far.x = np.array(event.data_out.mip_solution)

        def cancel() -> None:
            stop.set()
            highs.setOptionValue(
                "time_limit", 0.0
            )  # a callback for each pivot would double its time

        listeners = [
            (highs.cbMipInterrupt, poll),
            (highs.cbMipImprovingSolution, keep),
        ] * self._mixed

        def run() -> Reply:
            for source, listener in listeners:
                source.subscribe(listener)
            reply = self._run()
            for source, listener in listeners:
                source.unsubscribe(listener)
            return reply

        return attended(run, cancel, deadline) or so_far

    def _run(self) -> Reply:
        highs = self._highs
        highs.run()
        status = highs.getModelStatus()
        reply, info = Reply(_STATUSES.get(status, STALLED)), highs.getInfo()
        reply.iterations = max(info.simplex_iteration_count, 0)
        if self._is_interior:
            reply.iterations = max(info.ipm_iteration_count, 0)
        if reply.status == STALLED:
            reply.cause = highs.modelStatusToString(status)
        if self._mixed:
            reply.nodes = max(info.mip_node_count, 0)
            if reply.status in (OPTIMAL, USER_LIMIT):
                reply.bound = info.mip_dual_bound
            if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
                reply.x = np.array(highs.getSolution().col_value)
        elif reply.status == INFEASIBLE and not (self._is_interior and reply.iterations):
            _, found, ray = highs.getDualRay()
            reply.duals = -np.array(ray) if found else None
        elif reply.status == OPTIMAL or (reply.status == STALLED and info.valid):
            solution = highs.getSolution()
            if solution.value_valid and solution.dual_valid:
                reply.x, reply.duals = np.array(solution.col_value), -np.array(solution.row_dual)
            if reply.status == OPTIMAL:
                doubt = info.max_dual_infeasibility
                reply.error = max(doubt, info.max_primal_infeasibility)
                doubt *= 1 + np.abs(np.array(solution.col_value)).sum() if doubt else 0
                reply.bound = info.objective_function_value - doubt
        return reply
