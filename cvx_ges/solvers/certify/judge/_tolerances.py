"""What counts as an answer. Each tolerance is a share of the terms of the sum that it tests."""

import math

from ...._checks import EPS
from ....backends._reply import OPTIMAL, USER_LIMIT

OPTIMAL_INACCURATE = "optimal_inaccurate"

FEASIBILITY = 1e-9  # of a constraint, at a point
STATIONARITY = 1e-10  # of the Lagrangian's slope in one variable
SLIGHT = 1e-5  # of that slope: up to here, the range that the rows imply may stand for a bound
RAY = 1e-12  # of either, along a ray: an error there grows without limit

# A ray must gain far more than its own errors could explain. At the rim of a curved cone, a
# direction that is e outside can seem sqrt(e) better.
RAY_GAIN = 1e-11
CURVED_RAY_GAIN = 1e-5

# Where the optimum's terms cancel to less than CANCELLED of their size, a relative gap loses its
# meaning. A value within ROUNDING of that size is zero, and so is its gap. Any other value has
# digits of its own, and only the last bits of the terms are forgiven.
CANCELLED = 1e-4
ROUNDING = 1e-12
_LAST_BITS = 8 * EPS


def relative_gap(value: float | None, bound: float, tol: float = 1.0, size: float = 0.0) -> float:
    """``abs(value - bound) / abs(value)``, with a floor only where terms of this size cancel."""
    if value is None or not math.isfinite(value - bound):
        return math.inf
    resolution = ROUNDING if abs(value) <= ROUNDING * size else _LAST_BITS
    divisor = max(abs(value), size * min(CANCELLED, resolution / tol))
    if not divisor:
        return 0.0 if value == bound else math.inf
    return abs(value - bound) / divisor


def status_of(gap: float, tol: float, out_of_time: bool) -> str:
    """The status of a feasible point."""
    if gap <= tol:
        return OPTIMAL
    return USER_LIMIT if out_of_time else OPTIMAL_INACCURATE
