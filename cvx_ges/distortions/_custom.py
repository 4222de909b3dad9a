"""A user's callable as a distortion."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array, real_array
from .._errors import DistortionError
from ._base import Distortion
from ._rounding import NOISE, level_runs

CHECK_CELLS = 1024
_END_TOLERANCE = 1e-12
_STEP, _SLOPE_TOLERANCE = 1e-6, 1e-7


class Custom(Distortion):
    """Checked on a fixed grid at once, and again on each grid that weights are drawn from."""

    def __init__(self, function: Callable[[Any], Any], symbol: str = "g") -> None:
        self._function = function
        self._symbol = symbol
        self._name = getattr(function, "__name__", type(function).__name__)
        for end, value in zip((0, 1), self._call(np.array([0.0, 1.0])), strict=True):
            if abs(value - end) > _END_TOLERANCE:
                raise self._refusal(f"{symbol}({end}) is {value:.12g}, not {end}")
        self._increments(CHECK_CELLS, 0)

    def _refusal(self, cause: str) -> DistortionError:
        return DistortionError(f"{self._symbol} is not a distortion: {cause}")

    def _call(self, u: Array) -> Array:
        with np.errstate(all="ignore"):
            try:
                values = real_array(self._function(u.copy()), "its result").reshape(u.shape)
            except Exception:  # written for scalars, as with math.sqrt or an if
                values = np.array([self._call_once(point) for point in u.tolist()])
        bad = ~np.isfinite(values)
        if bad.any():
            raise self._refusal(f"{self._symbol}({u[bad][0]:g}) is {values[bad][0]}, not finite")
        return values

    def _call_once(self, point: float) -> float:
        try:
            return real_array(self._function(point), "its result").item()
        except Exception as error:
            raise self._refusal(f"{self._symbol}({point:g}) failed: {error}") from error

    def _g(self, u: Array) -> Array:
        return np.where((u == 0) | (u == 1), u, self._call(u))

    def _h(self, v: Array) -> Array:
        return 1 - self._g(1 - v)

    def _increments(self, n: int, start: int) -> Array:
        # The ends stay as the callable gives them: forcing 1 would fake a last jump or dip.
        values = self._call(np.arange(n + 1) / n)
        falls = np.maximum.accumulate(values) - values > NOISE
        if falls.any():
            raise self._refusal(f"it decreases near {falls.argmax() / n:.6g}")
        return np.maximum(level_runs(np.diff(values[start:])), 0)

    def _slope(self, u: Array, v: Array) -> Array:
        """By differences of second order, if two steps agree at the end where it is asked for."""

        def difference(at: Array, size: float) -> Array:
            step = np.where(at < 0.5, size, -size)
            return (4 * self._call(at + step) - 3 * self._call(at) - self._call(at + 2 * step)) / (
                2 * step
            )

        end = np.round(u[[np.argmin(np.minimum(u, v))]])
        fine, rough = (difference(end, size * _STEP)[0] for size in (1, 4))
        if abs(fine - rough) > _SLOPE_TOLERANCE * max(abs(fine), 1):
            raise DistortionError(
                f"the slope of {self._symbol} at {end[0]:g} is infinite, or too hard to find from "
                "its values; use one of ges.distortions, which know theirs"
            )
        return np.maximum(difference(u, _STEP), 0)


class Reflected(Distortion):
    """``g(u) = 1 - h(1 - u)`` for a distortion ``h``."""

    def __init__(self, survival: Distortion) -> None:
        self._survival = survival
        self._name = f"from_concave({survival})"

    def _g(self, u: Array) -> Array:
        return self._survival._h(u)

    def _h(self, v: Array) -> Array:
        return self._survival._g(v)

    def _increments(self, n: int, start: int) -> Array:
        return self._survival._increments(n, 0)[::-1][start:].copy()

    def _slope(self, u: Array, v: Array) -> Array:
        return self._survival._slope(v, u)

    def _knots(self) -> Array | None:
        knots = self._survival._knots()
        return None if knots is None else 1 - knots[::-1]
