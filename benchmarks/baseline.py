"""Plain CVXPY, on the solver that its user would name and on a compiler that copes.

That is CVXPY's default, or its COO backend where the default would be slower or take gigabytes.
"""

from typing import Any

import cvxpy as cp

from cvx_ges.atoms._compilers import compiler_for


def solver_for(problem: cp.Problem) -> str:
    if not problem.is_mixed_integer():
        return cp.CLARABEL
    return cp.HIGHS if problem.is_lp() else cp.SCIP


def solve_plain(problem: cp.Problem, solver: str | None = None, **options: Any) -> float:
    solver = solver or solver_for(problem)
    return problem.solve(solver, canon_backend=compiler_for(problem), **options)
