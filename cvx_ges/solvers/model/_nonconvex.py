"""The term ``weights @ sort(argument(x)) <= x[theta]``, for weights that need not be increasing.

It is not convex, so its cuts are not valid, and only the ordering engine takes it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..._checks import Array
from ...numeric._nonconvex import AnyWeights
from ._affine import Affine
from ._terms import AffineTerm

Range = tuple[Array, Array]  # a lower and an upper limit for each entry


@dataclass(eq=False)
class NonconvexTerm(AffineTerm):
    """An ordered sum with any weights.

    A curved argument is replaced by epigraph variables, which need not be tight here. So the term
    also keeps the expression itself: ``enclosure`` maps ranges of its affine subexpressions, the
    ``leaves``, to a range of its value. That is in the user's units, of which ``unit`` make one of
    the term's.
    """

    function: AnyWeights
    leaves: list[Affine] = field(default_factory=list, kw_only=True)
    enclosure: Callable[[list[Range]], Range] | None = field(default=None, kw_only=True)
    unit: float = field(default=1.0, kw_only=True)

    @property
    def nonconvex(self) -> "NonconvexTerm":
        return self

    def true_argument(self, x: Array) -> Array:
        """The argument from the user's expression; outside its domain, from the epigraph."""
        lifted = self.argument(x)
        if self.enclosure is None:
            return lifted
        values = [leaf.argument(x) for leaf in self.leaves]
        _, upper = self.enclosure([(value, value) for value in values])
        exact = upper / self.unit
        return np.where(np.isfinite(exact), exact, lifted)

    def scaled(self, scale: Array) -> AffineTerm:
        term = self.in_units(scale, scale[self.theta])
        leaves = [leaf.in_units(scale) for leaf in self.leaves]
        return replace(term, leaves=leaves, unit=self.unit * scale[self.theta])
