"""The polyhedron in units that suit a solver, and a feasible point near a given one.

Solvers' tolerances are absolute. So each problem is posed in steps from a point, in units of
about the step's length, and each row is scaled to a largest entry near 1.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._checks import Array, Indices
from .._errors import InfeasibleError, SolverError
from ..backends._reply import INFEASIBLE, OPTIMAL, Reply
from ..projection._polyhedron import ROUNDING, LinearSystem
from ..solvers.model._work import Budget
from ._backends import linear_solver
from ._program import Builder, row_scales

REFINEMENTS = 6


def power_of_two(value: float) -> float:
    """The largest one up to ``value``: scaling by it adds no rounding error."""
    return math.ldexp(0.5, math.frexp(value)[1])


@dataclass(frozen=True, eq=False)
class Region:
    """The points with ``row_lower <= matrix @ x <= row_upper`` and ``lower <= x <= upper``."""

    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, polyhedron: LinearSystem) -> "Region":
        parts = [sparse.csr_array(rows) for rows in (polyhedron.A, polyhedron.A_eq)]
        matrix = sparse.vstack(parts, format="csr")
        matrix.eliminate_zeros()
        row_lower = np.r_[np.full(polyhedron.b.size, -np.inf), polyhedron.b_eq]
        row_upper = np.r_[polyhedron.b, polyhedron.b_eq]
        return cls(matrix, row_lower, row_upper, polyhedron.lower, polyhedron.upper)

    def steps_from(self, centre: Array) -> "Region":
        """The values of ``x - centre``, with balanced rows."""
        scale = row_scales(self.matrix)
        activity = self.matrix @ centre
        return Region(
            sparse.csr_array(self.matrix.multiply(scale[:, None])),
            (self.row_lower - activity) * scale,
            (self.row_upper - activity) * scale,
            self.lower - centre,
            self.upper - centre,
        )

    def in_units(self, unit: float) -> "Region":
        sides = self.row_lower, self.row_upper, self.lower, self.upper
        return Region(self.matrix, *(side / unit for side in sides))

    def including(self, x: Array) -> "Region":
        """With the rows widened to hold ``x``, which rounding may have left just outside."""
        activity = self.matrix @ x
        noise = ROUNDING * (abs(self.matrix) @ np.abs(x))
        return replace(
            self,
            row_lower=np.where(activity + noise < self.row_lower, activity, self.row_lower),
            row_upper=np.where(activity - noise > self.row_upper, activity, self.row_upper),
        )

    def add_to(self, builder: Builder) -> Indices:
        """Add the block ``x`` and its rows."""
        x = builder.variables("x", self.lower.size, self.lower, self.upper)
        builder.matrix_rows(self.matrix, x, self.row_lower, self.row_upper)
        return x


def add_distances(builder: Builder, x: Indices, y: Indices, point: Array | float) -> None:
    """Add ``y >= abs(x - point)``."""
    builder.rows(y.size, (1, y), (-1, x), lower=-point)
    builder.rows(y.size, (1, y), (1, x), lower=point)


def feasible_near(x: Array, polyhedron: LinearSystem) -> Array:
    """A point of the polyhedron, to rounding, at the least L1 distance from ``x``.

    Each pass works in units of the violation that is left, and so gains about nine digits.
    """
    region = Region.of(polyhedron)
    for _ in range(REFINEMENTS):
        x = np.clip(x, region.lower, region.upper)
        if polyhedron.contains(x):
            return x
        steps = region.steps_from(x)
        reply = _shortest(steps)
        if reply.status == INFEASIBLE:  # redundant rows may disagree by rounding alone
            noise = ROUNDING / 2 * (abs(steps.matrix) @ np.abs(x))
            low, high = steps.row_lower - noise, steps.row_upper + noise
            reply = _shortest(replace(steps, row_lower=low, row_upper=high))
        if reply.status == INFEASIBLE and _proved_empty(region, reply.duals):
            raise InfeasibleError("the polyhedron is empty: its constraints are infeasible")
        if (step := reply.x) is None:
            cause = reply.cause or "its proof of that fails the check"
            raise SolverError(f"HiGHS could not tell whether the polyhedron is empty: {cause}")
        # What cancellation leaves of an entry is a zero.
        x = np.where(np.abs(x + step) <= ROUNDING * np.abs(x), 0.0, x + step)
    raise SolverError("no point meets the constraints to rounding: they are too ill-conditioned")


def _shortest(steps: Region) -> Reply:
    """The step of least L1 norm, and the duals of the region's rows."""
    unit = power_of_two(max(steps.row_lower.max(), -steps.row_upper.min()))
    builder = Builder()
    x = steps.in_units(unit).add_to(builder)
    add_distances(builder, x, builder.variables("y", x.size, cost=1.0), 0.0)
    reply = linear_solver(builder.program()).solve()
    step = unit * reply.x[x] if reply.status == OPTIMAL and reply.x is not None else None
    duals = None if reply.duals is None else reply.duals[: steps.row_upper.size]
    return replace(reply, x=step, duals=duals)


def _proved_empty(region: Region, ray: Array | None) -> bool:
    """Whether the judge accepts a Farkas ray of the region's balanced rows."""
    from ..solvers.certify._subproblems import is_proved_infeasible
    from ..solvers.model._model import Model, Multipliers  # these load CVXPY
    from ..solvers.model._outcome import Outcome

    if ray is None:
        return False
    equal, origin = region.row_lower == region.row_upper, np.zeros(region.lower.size)
    order, balanced = np.argsort(~equal, kind="stable"), region.steps_from(origin)
    model = Model(
        q=origin,
        A=balanced.matrix[order],
        b=balanced.row_upper[order],
        equalities=int(equal.sum()),
        lower=region.lower,
        upper=region.upper,
    )
    claim = Outcome("", multipliers=Multipliers(origin, ray[order], [], np.zeros(0)))
    return is_proved_infeasible(model, claim, Budget())
