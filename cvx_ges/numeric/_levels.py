"""Ascending weights as levels: a sum of ``drop * (the total of the largest entries of a mass)``."""

from typing import NamedTuple

import numpy as np

from .._checks import Array, Indices
from ..distortions._rounding import level_runs


class Levels(NamedTuple):
    """By rising mass. Entries below the last level have the ``base`` weight."""

    masses: Array
    drops: Array
    base: float = 0.0


def paired(positions: Indices) -> Indices:
    """Number each position within its run of consecutive ones."""
    index = np.arange(positions.size)
    starts = np.diff(positions, prepend=-2) > 1
    return index - np.maximum.accumulate(np.where(starts, index, 0))


def without_noise(weights: Array) -> Array:
    """A step of rounding noise would cost a whole piece, with coefficients that no solver sees."""
    unit = np.ldexp(1.0, np.frexp(np.abs(weights).sum())[1])
    return np.maximum.accumulate(level_runs(weights / unit) * unit)


def step_pieces(weights: Array) -> tuple[Array, Array]:
    """Masses and caps for ``weights - weights[0]``.

    Two adjacent steps are one sum of a fractional number of largest entries.
    """
    steps = np.diff(weights)
    where = np.flatnonzero(steps)
    piece = np.cumsum(paired(where) % 2 == 0) - 1
    masses = steps[where] * (weights.size - 1 - where)
    return np.bincount(piece, masses).astype(float), np.bincount(piece, steps[where]).astype(float)


def levels_of(weights: Array) -> Levels:
    weights = without_noise(weights)
    moments, drops = (part[::-1] for part in step_pieces(weights))
    return Levels(moments / drops, drops, float(weights[0]))
