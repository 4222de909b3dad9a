"""What a solver says, in words common to all. None of it has been checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array, Indices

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
    ray: Array | None = None  # behind a claim of unboundedness, if the solver gives one


class Observer(NamedTuple):
    """Told of a branch-and-bound search as it runs, on the solver's thread."""

    columns: Indices
    on_point: Callable[[Array], None]  # ``v[columns]`` of each better solution
    on_bound: Callable[[float, bool], None]  # the bound, and whether the search has branched
