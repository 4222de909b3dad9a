"""Smooth families. Each knows its slope, which keeps increments accurate on fine grids."""

from abc import abstractmethod

import numpy as np
from scipy.special import ndtr, ndtri

from .._checks import Array
from ._base import Distortion

_GAUSS_NODES = (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3))
# A difference this much smaller than its terms has lost three digits. There g barely bends
# within a cell, so two-point quadrature of the slope is exact to rounding.
_CANCELLATION = 1e-3
_TINY = 1e-300


class Smooth(Distortion):
    def __init__(self, name: str, parameter: float, convex: bool) -> None:
        self._name = name
        self._parameter = parameter
        self._known_convex = convex

    def _increments(self, n: int, start: int) -> Array:
        edges = np.arange(start, n + 1, dtype=float)
        below, above = self._g(edges / n), self._h((n - edges) / n)
        steps = np.where(below[1:] <= 0.5, np.diff(below), -np.diff(above))
        lossy = steps < _CANCELLATION * np.minimum(below[:-1], above[1:])
        cells = edges[:-1][lossy]
        left, right = (self._slope((cells + t) / n, (n - cells - t) / n) for t in _GAUSS_NODES)
        steps[lossy] = (left + right) / (2 * n)
        return steps


def _complement_power(v: Array, exponent: float) -> Array:
    """``1 - (1 - v) ** exponent``."""
    with np.errstate(divide="ignore"):
        return -np.expm1(exponent * np.log1p(-v))


class Power(Smooth):
    def _g(self, u: Array) -> Array:
        return u**self._parameter

    def _h(self, v: Array) -> Array:
        return _complement_power(v, self._parameter)

    def _slope(self, u: Array, v: Array) -> Array:
        return self._parameter * u ** (self._parameter - 1)


class SurvivalPower(Smooth):
    def _g(self, u: Array) -> Array:
        return _complement_power(u, self._parameter)

    def _h(self, v: Array) -> Array:
        return v**self._parameter

    def _slope(self, u: Array, v: Array) -> Array:
        return self._parameter * v ** (self._parameter - 1)


class Wang(Smooth):
    def _g(self, u: Array) -> Array:
        return ndtr(ndtri(u) - self._parameter)

    def _h(self, v: Array) -> Array:
        return ndtr(ndtri(v) + self._parameter)

    def _slope(self, u: Array, v: Array) -> Array:
        quantile = np.copysign(ndtri(np.minimum(u, v)), u - v)
        return np.exp(self._parameter * (quantile - self._parameter / 2))


class Behavioural(Smooth):
    """``h`` weights the probability of a loss at least as large. Each gives its logarithm."""

    @abstractmethod
    def _log_weight(self, log_u: Array, log_v: Array) -> Array: ...

    @abstractmethod
    def _log_slope(self, u: Array, v: Array, log_u: Array, log_v: Array) -> Array: ...

    def _g(self, u: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -np.expm1(self._log_weight(np.log(u), np.log1p(-u))) + 0.0

    def _h(self, v: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.exp(self._log_weight(np.log1p(-v), np.log(v)))

    def _slope(self, u: Array, v: Array) -> Array:
        u, v = np.maximum(u, _TINY), np.maximum(v, _TINY)
        with np.errstate(divide="ignore"):
            logs = [np.where(a < 0.5, np.log(a), np.log1p(-b)) for a, b in ((u, v), (v, u))]
        return np.exp(self._log_weight(*logs)) * self._log_slope(u, v, *logs)


class TverskyKahneman(Behavioural):
    def _log_weight(self, log_u: Array, log_v: Array) -> Array:
        gamma = self._parameter
        return gamma * log_v - np.logaddexp(gamma * log_u, gamma * log_v) / gamma

    def _log_slope(self, u: Array, v: Array, log_u: Array, log_v: Array) -> Array:
        gamma = self._parameter
        return gamma / v - (v ** (gamma - 1) - u ** (gamma - 1)) / (v**gamma + u**gamma)


class Prelec(Behavioural):
    def __init__(self, name: str, curvature: float, elevation: float) -> None:
        super().__init__(name, curvature, convex=False)
        self._elevation = elevation

    def _log_weight(self, log_u: Array, log_v: Array) -> Array:
        return -self._elevation * (-log_v) ** self._parameter

    def _log_slope(self, u: Array, v: Array, log_u: Array, log_v: Array) -> Array:
        return self._elevation * self._parameter * (-log_v) ** (self._parameter - 1) / v


def _exponential(u: Array, rate: float) -> Array:
    """``expm1(rate u) / expm1(rate)``, without overflow at large rates."""
    ratio = np.expm1(-abs(rate) * u) / np.expm1(-abs(rate))
    return ratio * np.exp(rate * (u - 1)) if rate > 0 else ratio


class Exponential(Smooth):
    def _g(self, u: Array) -> Array:
        return _exponential(u, self._parameter)

    def _h(self, v: Array) -> Array:
        return _exponential(v, -self._parameter)

    def _slope(self, u: Array, v: Array) -> Array:
        rate = abs(self._parameter)
        return rate * np.exp(-rate * (v if self._parameter > 0 else u)) / -np.expm1(-rate)
