"""Distortion functions: increasing maps of [0, 1] onto itself.

Every object here is the paper's ``g``, which acts on the distribution function and is risk
averse when convex. Actuaries write the concave ``h(v) = 1 - g(1 - v)`` on the survival function;
``wang``, ``dual_power``, ``proportional_hazard``, ``tversky_kahneman``, ``prelec`` and
``from_concave`` take their spelling.
"""

from ._base import Distortion
from ._build import (
    dual_power,
    exponential,
    from_concave,
    identity,
    mixture,
    piecewise_linear,
    power,
    prelec,
    proportional_hazard,
    quantile_range,
    resolve,
    tversky_kahneman,
    wang,
)

__all__ = [
    "Distortion",
    "dual_power",
    "exponential",
    "from_concave",
    "identity",
    "mixture",
    "piecewise_linear",
    "power",
    "prelec",
    "proportional_hazard",
    "quantile_range",
    "resolve",
    "tversky_kahneman",
    "wang",
]
