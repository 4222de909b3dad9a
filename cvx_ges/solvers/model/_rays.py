"""Looking for a ray: a direction in which the objective falls for ever.

    minimise  q d   subject to  d in the recession cone of the model,  -1 <= d <= 1

A feasible model is unbounded if this has a negative optimum.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._checks import Array
from ._model import Model
from ._outcome import Goal, Outcome

_ROUGH = 1e-2  # the gap: any falling direction will do, and it need not be the steepest


def falling_directions(
    model: Model, solve: Callable[[Model, Goal], Outcome], goal: Goal
) -> list[Array]:
    """The best and the last direction that an engine finds, if they fall. Neither is checked."""
    if model.is_curved:
        return []
    cone = model.recession()
    reach = np.ones(model.q.size)
    reach[model.thetas] = np.inf
    boxed = replace(cone, lower=np.maximum(cone.lower, -reach), upper=np.minimum(cone.upper, reach))
    found = solve(boxed, replace(goal, tol=_ROUGH, verbose=False, cutoff=0.0))
    return [d for d in (found.x, found.latest) if d is not None and model.q @ d < 0]
