"""An atom's weights: fixed, a Parameter's, or drawn from ``g`` as the level or order changes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _weights
from .._checks import Array, finite_vector
from .._errors import NotConvexError
from ..distortions import Distortion
from ..numeric._functions import SortedSum, WeightedRisk

_CONVEXITY_CELLS = 1 << 16


class _Ranked:
    """Keeps its latest function, so that a sequence of solves finds that one's levels only once."""

    _function: SortedSum | WeightedRisk | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_function"}

    def sorted_sum(self, weights: Array, absolute: bool) -> SortedSum:
        own = self._function
        if not (isinstance(own, SortedSum) and own.weights is weights and own.absolute == absolute):
            own = self._function = SortedSum(weights, absolute)
        return own


@dataclass(eq=False)
class Fixed(_Ranked):
    values: Array
    origin: str | None = None  # the level and g that they were drawn from, if any

    def weights(self, alpha: float | None = None) -> Array:
        return self.values

    def __str__(self) -> str:
        return self.origin or np.array2string(self.values, precision=4, threshold=8, separator=", ")


@dataclass(eq=False)
class Supplied(_Ranked):
    """Weights that an argument of the atom holds, checked each time they are read."""

    size: int
    signed: bool  # whether the atom takes negative weights
    nonneg: bool = False  # as declared, which still counts once a constant takes their place
    nonpos: bool = False

    def weights(self, values: Any) -> Array:
        vector = finite_vector(values, "weights", self.size)
        # A Parameter's value may miss its declared sign by rounding.
        vector = np.clip(vector, 0 if self.nonneg else -np.inf, 0 if self.nonpos else np.inf)
        return _weights.convex_weights(
            vector if self.signed else _weights.norm_weights(vector, self.size)
        )

    def __str__(self) -> str:
        return ""


@dataclass(eq=False)
class Distorted(_Ranked):
    size: int
    distortion: Distortion
    scaled: bool = True
    probabilities: Array | None = None  # None where they are equal
    _latest: tuple[float, Array] | None = field(default=None, repr=False)

    def weights(self, alpha: float) -> Array:
        """Convex weights for equally likely entries."""
        if self._latest is None or self._latest[0] != alpha:
            values = _weights.weights(self.size, alpha, self.distortion, self.scaled)
            source = f"the weights of g = {self.distortion} at alpha = {alpha:g}"
            self._latest = alpha, _weights.convex_weights(values, source)
        return self._latest[1]

    def weighted_risk(self, alpha: float) -> WeightedRisk:
        assert self.probabilities is not None
        own = self._function
        if not (isinstance(own, WeightedRisk) and own.alpha == alpha):
            self.require_convex(alpha)
            own = self._function = WeightedRisk(self.probabilities, alpha, self.distortion)
        return own

    def require_convex(self, alpha: float) -> None:
        g = self.distortion
        if self.probabilities is None:
            self.weights(alpha)
        elif not g._known_convex and not self._convex_tail(alpha):
            raise NotConvexError(
                f"with unequal probabilities the risk is convex only if max(g - alpha, 0) is, and "
                f"for g = {g} at alpha = {alpha:g} it is not. ges.numeric.risk evaluates it; "
                "ges.nonconvex minimises any g for equal probabilities, and value at risk for any"
            )

    def _convex_tail(self, alpha: float) -> bool:
        return _weights.is_convex(_weights.weights(_CONVEXITY_CELLS, alpha, self.distortion))

    def __str__(self) -> str:
        text = str(self.distortion) + ("" if self.scaled else ", scaled=False")
        return text if self.probabilities is None else f"{text}, probabilities"


Profile = Fixed | Supplied | Distorted
