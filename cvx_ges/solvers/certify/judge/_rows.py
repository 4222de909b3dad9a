"""Points and rays against a model's rows, each row measured by its own terms."""

import numpy as np

from ...._checks import Array
from ...model._model import Model
from ._tolerances import CURVED_RAY_GAIN, FEASIBILITY, RAY, RAY_GAIN


def meets_rows(model: Model, x: Array, tolerance: float = FEASIBILITY) -> bool:
    if not np.all((model.lower <= x) & (x <= model.upper)):
        return False
    rows = model.linearised(x, tolerance)
    excess, terms = rows.shortfall(x)
    return bool(np.all(np.where(rows.equal, np.abs(excess), excess) <= tolerance * terms))


def is_ray(model: Model, direction: Array) -> bool:
    """Whether every feasible point stays so along ``direction`` while the objective falls."""
    gain = CURVED_RAY_GAIN if model.cones else RAY_GAIN
    falls = model.q @ direction < -gain * (np.abs(model.q) @ np.abs(direction))
    return bool(falls) and not model.is_curved and meets_rows(model.recession(), direction, RAY)
