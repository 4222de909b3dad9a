"""Refusing a problem that cannot be solved as it stands, with the cause."""

from typing import Any

import cvxpy as cp
import numpy as np

from ..._checks import require_finite
from ..._errors import InputError
from ...atoms import _bridge
from ..core._terms import Term


def check_problem(problem: cp.Problem) -> None:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"ges.solve takes a cvxpy.Problem, got {type(problem).__name__}")
    for parameter in problem.parameters():
        if parameter.value is None:
            raise InputError(f"the Parameter {parameter.name()} has no value")
        if parameter.ndim > 1:
            require_finite(parameter.value, f"the Parameter {parameter.name()}")
    if not problem.is_dcp():
        problem.get_problem_data(cp.CLARABEL)  # raises CVXPY's own explanation


def check_data(problem: cp.Problem, program: _bridge.ConeProgram, terms: list[Term]) -> None:
    """Infinite limits on inequalities mean no limit; any other non-finite number is refused."""
    limits = program.b.copy()
    inequalities = limits[program.equalities :][: program.inequalities]
    inequalities[inequalities == np.inf] = 0
    data: list[Any] = [limits, program.q, program.constant, program.A.data]
    data += [] if program.P is None else [program.P.data]
    with np.errstate(invalid="ignore"):
        data += [size for term in terms for size in term.sizes]
    if not all(np.isfinite(part).all() for part in data):
        for leaf in (*problem.parameters(), *problem.constants()):
            require_finite(leaf.value, f"a constant of shape {leaf.shape} in the problem")
        raise InputError("a constant expression in the problem evaluates to NaN or infinity")
