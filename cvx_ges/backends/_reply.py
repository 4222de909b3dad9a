"""What a solver says, in words common to all. None of it has been checked."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array

# The first four are spelt as CVXPY's statuses are.
OPTIMAL = "optimal"
INFEASIBLE = "infeasible"
UNBOUNDED = "unbounded"  # or infeasible: solvers cannot always tell
USER_LIMIT = "user_limit"
STALLED = "stalled"  # it can do no more; another solver may


@dataclass
class Reply:
    status: str
    x: Array | None = None
    duals: Array | None = None  # positive on upper limits of rows; a Farkas ray if infeasible
    bound: float = -np.inf
    error: float = 0.0  # the simplex method's worst primal or dual infeasibility
    nodes: int = 0
    iterations: int = 0
    factor_entries: int = 0  # of an interior-point method's factor, which each iteration computes
    cause: str = ""  # the solver's own word for why it stalled
