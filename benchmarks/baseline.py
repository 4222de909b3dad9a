"""Plain CVXPY, on the solver that its user would name and on a compiler that copes."""

from typing import Any

import cvxpy as cp


def solver_for(problem: cp.Problem) -> str:
    if not problem.is_mixed_integer():
        return cp.CLARABEL
    return cp.HIGHS if problem.is_lp() else cp.SCIP


def compiler_for(problem: cp.Problem) -> str:
    """CVXPY 1.10's default can take gigabytes on matrix expressions, and these two do not.

    CPP is up to 2.5 times as fast as COO, but lacks some atoms and is slow with large Parameters.
    """
    entries = sum(parameter.size for parameter in problem.parameters())
    has_large_parameters = entries >= cp.settings.DPP_PARAM_THRESHOLD
    return "CPP" if problem._supports_cpp() and not has_large_parameters else "COO"


def solve_plain(problem: cp.Problem, solver: str | None = None, **options: Any) -> float:
    solver = solver or solver_for(problem)
    return problem.solve(solver, canon_backend=compiler_for(problem), **options)
