"""What a solve leaves in a CVXPY problem: values, duals, a status, and our own session."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution, failure_solution

from .._checks import Array, as_dense
from ._bridge import integer_entries


class _Kept:
    """What is kept with a problem between solves, and left out of its pickles and deep copies."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, ()


def keep(problem: cp.Problem, value: Any) -> None:
    problem._ges_kept = _Kept(value)


def take_kept(problem: cp.Problem) -> Any:
    return getattr(vars(problem).pop("_ges_kept", None), "value", None)


def _nearest_zero(variable: cp.Variable) -> Array:
    """CVXPY's own projection ignores or refuses a variable with several attributes."""
    sides = variable.bounds or (-np.inf, np.inf)
    low, high = (as_dense(s.value if isinstance(s, cp.Expression) else s) for s in sides)
    value = np.clip(np.zeros(variable.shape), low, high)
    return np.where(integer_entries(variable), np.sign(value) * np.ceil(np.abs(value)), value)


def store_values(problem: cp.Problem, solution: Any) -> None:
    for variable in problem.variables():
        # A variable that only multiplies zero can drop out of the compiled problem.
        if variable.id not in solution.primal_vars:
            solution.primal_vars[variable.id] = _nearest_zero(variable)
        variable.save_value(solution.primal_vars[variable.id])


def _store_duals(problem: cp.Problem, solution: Any) -> None:
    for constraint in problem.constraints:
        if constraint.id in solution.dual_vars:
            constraint.save_dual_value(solution.dual_vars[constraint.id])


def store_point(problem: cp.Problem, solution: Any, value: float) -> None:
    """Fill in variables and duals. CVXPY's own way would evaluate the objective again."""
    problem._clear_solution()
    store_values(problem, solution)
    _store_duals(problem, solution)
    problem._value, problem._solution = value, solution


def store_no_point(problem: cp.Problem, status: str, duals: dict[int, Any] | None = None) -> None:
    """Clear every value. Infeasible and unbounded problems get CVXPY's infinite value.

    As in CVXPY, the ``duals`` of an infeasible problem are its certificate.
    """
    problem._clear_solution()
    if status in cp.settings.INF_OR_UNB:
        solution = failure_solution(status)
        solution.dual_vars = duals or {}
        if isinstance(problem.objective, cp.Maximize):
            solution.opt_val = -solution.opt_val
        problem.unpack(solution)
        _store_duals(problem, solution)


def store_status(
    problem: cp.Problem, status: str, seconds: float, rounds: int, result: Any
) -> None:
    stats = {"solve_time": seconds, "num_iters": rounds, "solver_specific_stats": result}
    solution = problem.solution or Solution(status, None, {}, {}, {})
    solution.status, solution.opt_val, solution.attr = status, problem.value, stats
    problem._status, problem._solution = status, solution
    problem._solver_stats = SolverStats.from_dict(stats, "GES")
