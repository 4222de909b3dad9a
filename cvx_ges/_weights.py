"""Ordered weights: from a distortion and a level, or checked as a user gives them."""

from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike

from ._checks import EPS, Array, count, finite_vector, level
from ._errors import InputError, NotConvexError
from .distortions import Distortion, resolve
from .distortions._base import DistortionLike
from .distortions._rounding import ascending_within_noise


def weights(n: int, alpha: float, g: DistortionLike = None, scaled: bool = True) -> Array:
    """The weights of the generalized ES, for the smallest entry first.

    ``w[i] = G((i + 1) / n) - G(i / n)`` with ``G(u) = max(g(u) - alpha, 0) / (1 - alpha)``. They
    sum to 1, or to ``n (1 - alpha)`` if not ``scaled``. At ``alpha = 1`` the last has it all.

    Examples
    --------
    >>> weights(5, 0.0, "power:2").round(2)
    array([0.04, 0.12, 0.2 , 0.28, 0.36])
    """
    n, alpha, distortion = count(n, "n"), level(alpha), resolve(g)
    result = np.zeros(n)
    if alpha == 1:
        result[-1] = 1.0
    else:
        tail = _tail_masses(n, alpha, distortion)
        result[n - tail.size :] = tail / tail.sum()
    return result if scaled else result * (n * (1 - alpha))


def _tail_masses(n: int, alpha: float, g: Distortion) -> Array:
    """The increments of ``max(g - alpha, 0)``, from the first cell that has any."""

    def excess(edge: int) -> float:
        if alpha < 0.5:
            return float(g._g(np.array([edge / n]))[0]) - alpha
        return (1 - alpha) - float(g._h(np.array([(n - edge) / n]))[0])

    # alpha = 0.9 means 9/10: a sliver that only its binary rounding leaves is no weight.
    slack = min(2 * EPS * alpha, 1e-6 * (1 - alpha))
    start = bisect_left(range(1, n), True, key=lambda edge: excess(edge) > slack)
    masses = g._increments(n, start)
    first = excess(start + 1)
    if masses.size > 1 and abs(first - masses[1]) <= slack:
        masses[0] = masses[1]
    elif alpha > 0 and (masses.size == 1 or first < masses[0] - slack):
        masses[0] = first
    if g._known_convex:
        return np.maximum.accumulate(masses)
    ascending = ascending_within_noise(masses, 1.0)
    return masses if ascending is None else ascending


def is_convex(weights: ArrayLike) -> bool:
    """Whether the ordered sum with these weights is convex: they never fall, rounding aside."""
    vector = finite_vector(weights, "weights")
    return ascending_within_noise(vector, float(np.abs(vector).sum())) is not None


def convex_weights(weights: Array, source: str = "the weights") -> Array:
    """``weights`` free of rounding dips, or an error that shows the largest real one."""
    ascending = ascending_within_noise(weights, float(np.abs(weights).sum()))
    if ascending is None:
        i = int(np.diff(weights).argmin())
        raise NotConvexError(
            f"{source} decrease, from {float(weights[i])!r} at index {i} to "
            f"{float(weights[i + 1])!r}, so the ordered sum is not convex. Weights go with entries "
            "sorted in ascending order and must never decrease. ges.numeric evaluates any weights, "
            "and the atoms of ges.nonconvex and the MILP of ges.project minimise them exactly"
        )
    return ascending


def norm_weights(weights: ArrayLike, size: int) -> Array:
    """Weights for absolute values: finite, non-negative, one for each entry."""
    vector = finite_vector(weights, "weights", size)
    if vector.min() < 0:
        raise InputError(
            f"weights has a negative entry at index {int(vector.argmin())}; a norm needs "
            "non-negative weights (owa takes signed ones)"
        )
    return vector


def require_nonzero(weights: Array) -> None:
    if not weights.any():
        raise InputError(
            "the weights are all zero (as the non-scaled ones are at alpha = 1): no dual norm"
        )


def tail_share(survival: Array, alpha: float, g: Distortion) -> Array:
    """``1 - G(1 - v)``: the weight that the worst outcomes of total probability ``v`` carry."""
    if alpha == 1:
        return (survival > 0).astype(float)
    return np.minimum(g._h(np.minimum(survival, 1.0)) / (1 - alpha), 1.0)
