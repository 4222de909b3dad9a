"""Ordered sums with any weights: value at risk, trimmed means, inverse-S weights.

They go wherever a convex atom could: minimised, or bounded above. The model then needs a search
among orders, so its arguments must be bounded. Weights that never fall give the convex atom itself.
"""

from . import _lowering  # noqa: F401
from ._api import norm, owa, risk, value_at_risk

__all__ = ["norm", "owa", "risk", "value_at_risk"]
