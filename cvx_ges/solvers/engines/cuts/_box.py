"""A temporary box, for early masters that are unbounded although the problem is not."""

from dataclasses import replace

import numpy as np

from ...._checks import Array
from ...model._cuts import combined
from ...model._model import Model, Multipliers

_GROWTH = 10
_WIDE = 1e3  # an optimum this far out in scaled units is more likely a ray
_WIDEST = 1e10
_NEAR_SIDE = 1e-3  # of the radius: interior points never quite reach a side


class Box:
    def __init__(self, model: Model) -> None:
        self._whole = self.model = model
        self._radius = 1.0

    @property
    def is_set(self) -> bool:
        return self.model is not self._whole

    @property
    def is_wide(self) -> bool:
        return self._radius >= _WIDE

    def remove(self) -> None:
        self.model = self._whole

    def widen(self, centre: Array) -> bool:
        """Set a larger box than the last. False once that is no longer of use."""
        self._radius *= _GROWTH
        whole, reach = self._whole, self._radius + np.abs(centre)
        lower, upper = (
            np.maximum(whole.lower, centre - reach),
            np.minimum(whole.upper, centre + reach),
        )
        self.model = replace(whole, lower=lower, upper=upper)
        return self._radius <= _WIDEST

    def holds(self, multipliers: Multipliers, noise: float) -> bool:
        """A master that leans on the box says nothing about the problem outside it."""
        if not self.is_set:
            return False
        box, whole, (x, rows, cuts, weights) = self.model, self._whole, multipliers.in_use()
        slopes = whole.q + rows @ whole.A + combined(cuts, weights, x.size)[0]
        slopes += 0 if whole.P is None else whole.P @ x
        near = _NEAR_SIDE * self._radius
        low = (box.lower > whole.lower) & (x < box.lower + near) & (slopes > noise)
        high = (box.upper < whole.upper) & (x > box.upper - near) & (slopes < -noise)
        return bool((low | high).any())
