"""Norms of the spectrum ``G'``, the weight that each quantile of the losses has."""

import numpy as np
from scipy.optimize import brentq

from ._base import Distortion

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANELS = 4096  # equal ones; more are halved towards the worst outcome, where a slope may blow up
_HALVINGS = 990
_UNSETTLED = 1e-10  # of the integral: as much in the last panel means that it has no limit


def spectrum_norm(
    g: Distortion, alpha: float, q: float, factor: float = 1.0, shift: float = 0.0
) -> float:
    """The L^q norm of ``shift + factor * G'``, for a convex ``G``. It may be infinite."""
    if q == 1 or factor == 0:
        return shift + factor
    if alpha == 1:
        return np.inf
    with np.errstate(all="ignore"):
        if q == np.inf:
            return shift + factor * float(g._slope(np.ones(1), np.zeros(1))[0]) / (1 - alpha)
        tail = brentq(lambda v: g.h(v) - (1 - alpha), 0, 1, xtol=1e-300) if alpha else 1.0
        knots = np.zeros(0) if (own := g._knots()) is None else 1 - own
        edges = np.linspace(0, tail, _PANELS + 1)[1:]
        near = edges[0] * 0.5 ** np.arange(1, _HALVINGS), tail - edges[0] * 0.5 ** np.arange(1, 40)
        edges = np.unique(np.concatenate([edges, *near, knots[(knots > 0) & (knots < tail)]]))
        halves = np.diff(edges)[:, None] / 2
        v = (edges[:-1, None] + halves * (1 + _NODES)).ravel()
        heights = shift + factor * g._slope(1 - v, v).reshape(halves.size, -1) / (1 - alpha)
        logs = q * np.log(heights) + np.log(halves * _WEIGHTS)  # whose powers would overflow
        top = logs.max()
        panels = np.exp(logs - top).sum(axis=1)
        if not panels[0] <= _UNSETTLED * panels.sum():
            return np.inf
        total = np.logaddexp(top + np.log(panels.sum()), q * np.log(shift) + np.log(1 - tail))
    return float(np.exp(total / q))
