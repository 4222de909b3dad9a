"""Values, proximal steps and projections on plain arrays. Values work for every ``g``."""

from ._prox import project_ball, prox
from ._values import dual_norm, is_convex, norm, owa, owl_dual_norm, owl_norm, risk

__all__ = [
    "dual_norm",
    "is_convex",
    "norm",
    "owa",
    "owl_dual_norm",
    "owl_norm",
    "project_ball",
    "prox",
    "risk",
]
