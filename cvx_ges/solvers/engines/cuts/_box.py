"""A temporary box, for early masters that are unbounded although the problem is not.

    abs(x - centre) <= radius + abs(centre)

is added to the master, as in the boxstep method (Marsten, Hogan and Blankenship, 1975). The
master's optimum is then a bound only if no side of the box has a multiplier.
"""

from dataclasses import replace

import numpy as np

from ...._checks import Array
from ...model._cuts import combined
from ...model._model import Model, Multipliers

# The radius grows by this factor. Faster reaches a distant optimum in fewer boxes, but takes more
# cuts at points that are far beyond it.
_GROWTH = 10
# Scaled variables are near 1, so an optimum this far out is more likely a ray.
_WIDE = 1e3
# In a larger box, rounding would swamp the subsolvers' tolerances.
_WIDEST = 1e10
# A point within this share of the radius is on a side, which interior points never quite reach.
_NEAR_SIDE = 1e-3


class Box:
    """``model`` is the given one, within the box while that is set."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._unboxed = model
        self._radius = 1.0

    @property
    def is_set(self) -> bool:
        return self.model is not self._unboxed

    @property
    def is_wide(self) -> bool:
        return self._radius >= _WIDE

    def remove(self) -> None:
        self.model = self._unboxed

    def widen(self, centre: Array) -> bool:
        """Set a larger box than the last. Returns False once that is too large to be of use."""
        self._radius *= _GROWTH
        reach = self._radius + np.abs(centre)
        lower = np.maximum(self._unboxed.lower, centre - reach)
        upper = np.minimum(self._unboxed.upper, centre + reach)
        self.model = replace(self._unboxed, lower=lower, upper=upper)
        return self._radius <= _WIDEST

    def holds(self, multipliers: Multipliers, noise: float) -> bool:
        """Whether a side of the box is active, with a reduced cost above ``noise``.

        Such a master says nothing about the problem outside the box.
        """
        if not self.is_set:
            return False
        boxed, unboxed = self.model, self._unboxed
        x, row_duals, cuts, weights = multipliers.in_use()
        from_cuts, _ = combined(cuts, weights, x.size)
        reduced_costs = unboxed.q + row_duals @ unboxed.A + from_cuts
        if unboxed.P is not None:
            reduced_costs += unboxed.P @ x

        near = _NEAR_SIDE * self._radius
        at_lower_side = (boxed.lower > unboxed.lower) & (x < boxed.lower + near)
        at_upper_side = (boxed.upper < unboxed.upper) & (x > boxed.upper - near)
        presses_down = at_lower_side & (reduced_costs > noise)
        presses_up = at_upper_side & (reduced_costs < -noise)
        return bool((presses_down | presses_up).any())
