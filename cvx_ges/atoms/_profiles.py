"""An atom's weights: fixed, or drawn from ``g`` anew as the level or the order changes."""

from dataclasses import dataclass, field

import numpy as np

from .. import _weights
from .._checks import Array
from .._errors import NotConvexError
from ..distortions import Distortion

_CONVEXITY_CELLS = 1 << 16


@dataclass(eq=False)
class Fixed:
    values: Array
    origin: str | None = None  # the level and g that they were drawn from, if any

    def weights(self, alpha: float | None = None) -> Array:
        return self.values

    def __str__(self) -> str:
        return self.origin or np.array2string(self.values, precision=4, threshold=8, separator=", ")


@dataclass(eq=False)
class Distorted:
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

    def require_convex(self, alpha: float) -> None:
        g = self.distortion
        if self.probabilities is None:
            self.weights(alpha)
        elif not g._known_convex and not self._convex_tail(alpha):
            raise NotConvexError(
                f"with unequal probabilities the risk is convex only if max(g - alpha, 0) is, and "
                f"for g = {g} at alpha = {alpha:g} it is not. ges.numeric.risk evaluates it; only "
                "the MILP (ges.project with method='milp') minimises non-convex weights"
            )

    def _convex_tail(self, alpha: float) -> bool:
        return _weights.is_convex(_weights.weights(_CONVEXITY_CELLS, alpha, self.distortion))

    def __str__(self) -> str:
        text = str(self.distortion) + ("" if self.scaled else ", scaled=False")
        return text if self.probabilities is None else f"{text}, probabilities"
