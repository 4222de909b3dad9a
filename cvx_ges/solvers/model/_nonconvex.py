"""A term whose weights may fall. Only the ordering engine takes it, and its cuts are not valid."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..._checks import Array
from ...numeric._nonconvex import AnyWeights
from ._affine import Affine
from ._terms import AffineTerm

Range = tuple[Array, Array]


@dataclass(eq=False)
class NonconvexTerm(AffineTerm):
    """A curved argument is lifted, to variables that nothing holds down. So ``enclosure`` gives
    the range of its true value, in the user's units, from those of its affine ``leaves``."""

    function: AnyWeights
    leaves: list[Affine] = field(default_factory=list, kw_only=True)
    enclosure: Callable[[list[Range]], Range] | None = field(default=None, kw_only=True)
    unit: float = field(default=1.0, kw_only=True)

    @property
    def nonconvex(self) -> "NonconvexTerm":
        return self

    def true_argument(self, x: Array) -> Array:
        """Whatever the lifted variables are. Outside a domain, those have to do."""
        z = self.argument(x)
        if self.enclosure is None:
            return z
        true = self.enclosure([(affine.argument(x),) * 2 for affine in self.leaves])[1] / self.unit
        return np.where(np.isfinite(true), true, z)

    def scaled(self, scale: Array) -> AffineTerm:
        own = self.in_units(scale, scale[self.theta])
        leaves = [affine.in_units(scale) for affine in self.leaves]
        return replace(own, leaves=leaves, unit=self.unit * scale[self.theta])
