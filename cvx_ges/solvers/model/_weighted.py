"""Where the weights of a risk with unequal probabilities step."""

import numpy as np
from scipy.optimize import brentq

from ..._checks import Array
from ...numeric._functions import WeightedRisk


def kinks_of(function: WeightedRisk) -> Array:
    """The masses at which the weights are known to step. The last is where they end."""
    p, alpha, g = function.probabilities, function.alpha, function.distortion
    if alpha == 1:
        return p[p > 0].min(keepdims=True)
    end = 1.0
    if alpha > 0:
        end = brentq(lambda v: g._h(np.array([v]))[0] - (1 - alpha), 0, 1, xtol=1e-300)
    knots = np.zeros(0) if g._knots() is None else 1 - np.asarray(g._knots())[::-1]
    return np.append(knots[(knots > 0) & (knots < end)], end)
