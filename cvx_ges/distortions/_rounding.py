"""Telling rounding noise in differences from real change.

Noise in a difference of two values is cancelled by the next difference, while a real change
adds up. So each test here looks at cumulated sums, where the noise stays at a few ulps.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from .._checks import EPS, Array, Indices

NOISE = 8 * EPS


def _pooled(steps: Array, starts: Indices) -> tuple[Array, Array]:
    """Steps replaced by their block's mean, and how far that moves each block's running sum."""
    sizes = np.diff(starts, append=steps.size)
    first = np.repeat(steps[starts], sizes)
    means = first + np.repeat(np.add.reduceat(steps - first, starts) / sizes, sizes)
    return means, np.maximum.reduceat(np.abs(np.cumsum(steps - means)), starts)


def level_runs(steps: Array) -> Array:
    """Make equal the stretches of ``steps`` that differ by noise alone."""
    starts = np.flatnonzero(np.abs(np.diff(steps, prepend=np.inf)) > NOISE)
    means, drift = _pooled(steps, starts)
    return np.where(np.repeat(drift <= NOISE, np.diff(starts, append=steps.size)), means, steps)


def ascending_within_noise(steps: Array, total: float) -> Array | None:
    """``steps`` without the decreases that noise explains, or None if one is real."""
    if np.all(steps[1:] >= steps[:-1]):
        return steps
    means, drift = _pooled(steps, isotonic_regression(steps).blocks[:-1])
    return np.maximum.accumulate(means) if drift.max() <= NOISE * total else None
