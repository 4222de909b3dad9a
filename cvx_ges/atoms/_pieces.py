"""Coefficients of the O(n)-per-piece reformulations.

An ordered sum is a sum of pieces ``min over t of mass * t + caps @ pos(x - t)``. A dual norm
is at most ``t`` when ``sum(pos(abs(y) - slope * t)) <= height * t`` for each of its lines.
"""

import numpy as np

from .._checks import Array
from ..distortions import Distortion
from ..numeric._levels import paired
from ._profiles import Distorted


def step_lines(weights: Array) -> tuple[Array, Array]:
    """Slopes and heights of lines whose minimum, at whole k, is the sum of the last k weights."""
    slopes, counts = np.unique(weights, return_counts=True)
    above = np.cumsum(counts[:0:-1])[::-1]
    heights = np.append(np.cumsum((np.diff(slopes) * above)[::-1])[::-1], 0.0)
    # A weight that occurs once spans only two whole k, and its neighbours cover both.
    single = np.flatnonzero(counts[1:-1] == 1) + 1
    idle = single[paired(single) % 2 == 0]
    return np.delete(slopes, idle), np.delete(heights, idle)


def _survival_pieces(g: Distortion) -> tuple[Array, Array, Array]:
    """The knots of a piecewise-linear ``h``, its values there, and its slopes between them."""
    knots = 1 - np.asarray(g._knots())[::-1]
    values = g._h(knots)
    return knots, values, np.diff(values) / np.diff(knots)


def _factor(profile: Distorted, alpha: float) -> float:
    return 1.0 if profile.scaled else profile.size * (1 - alpha)


def level_drops(g: Distortion, alpha: float) -> tuple[Array, Array]:
    """For each piece of ``g`` in the tail, its mass and its cap for a probability of 1."""
    knots, values, slopes = _survival_pieces(g)
    used = max(int(np.sum(values[:-1] < (1 - alpha) * (1 - 1e-14))), 1)
    ends = knots[1 : used + 1].copy()
    ends[-1] = knots[used - 1] + (1 - alpha - values[used - 1]) / slopes[used - 1]
    drops = np.maximum(-np.diff(slopes[:used], append=0.0), 0) / (1 - alpha)
    return drops * ends, drops


def level_pieces(profile: Distorted, alpha: float) -> tuple[Array, Array]:
    """Masses, and caps by entry, for a piecewise-linear ``g``. Their shapes ignore ``alpha``."""
    profile.require_convex(alpha)
    p = profile.probabilities
    p = np.full(profile.size, 1 / profile.size) if p is None else p
    count = _survival_pieces(profile.distortion)[2].size
    masses, caps = np.zeros(count), np.zeros((count, p.size))
    if alpha == 1:
        masses[0], caps[0] = 1.0, p > 0
    else:
        used, drops = level_drops(profile.distortion, alpha)
        masses[: used.size], caps[: used.size] = used, np.minimum(drops[:, None] * p, used[:, None])
    return masses * _factor(profile, alpha), caps * _factor(profile, alpha)


def level_lines(profile: Distorted, alpha: float) -> tuple[Array, Array]:
    """``step_lines`` for a convex piecewise-linear ``g``. Their shapes ignore ``alpha``."""
    knots, values, slopes = _survival_pieces(profile.distortion)
    lines = np.stack([slopes / profile.size, np.maximum(values[:-1] - slopes * knots[:-1], 0)])
    # The total weight is 1, so capping a coefficient there changes nothing at whole k.
    lines = np.ones_like(lines) if alpha == 1 else np.minimum(lines / (1 - alpha), 1.0)
    factor = _factor(profile, alpha)
    return np.append(lines[0], 0.0) * factor, np.append(lines[1], 1.0) * factor
