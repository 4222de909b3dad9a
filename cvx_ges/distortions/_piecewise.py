"""Distortions put together from parts: linear pieces, or other distortions."""

from collections.abc import Sequence

import numpy as np

from .._checks import EPS, Array
from ._base import Distortion


class PiecewiseLinear(Distortion):
    def __init__(self, name: str, knots: Array, values: Array) -> None:
        self._name = name
        # A knot on the line through its neighbours would split one slope into two by rounding.
        kept = [0]
        for i in range(1, len(knots) - 1):
            ends = [kept[-1], i + 1]
            if abs(np.interp(knots[i], knots[ends], values[ends]) - values[i]) > 2 * EPS:
                kept.append(i)
        self._points, self._values = knots[[*kept, -1]], values[[*kept, -1]]
        self._slopes = np.diff(self._values) / np.diff(self._points)
        self._known_convex = bool(np.all(np.diff(self._slopes) >= 0))

    def _g(self, u: Array) -> Array:
        return np.interp(u, self._points, self._values)

    def _h(self, v: Array) -> Array:
        return np.interp(v, 1 - self._points[::-1], 1 - self._values[::-1])

    def _increments(self, n: int, start: int) -> Array:
        edges = self._points * n
        whole = np.round(edges)
        snap = (np.abs(edges - whole) <= 2 * EPS * edges) & (whole < n)
        edges = np.where(snap, whole, edges)
        pieces = np.searchsorted(edges, np.arange(start, n), side="right") - 1
        steps = self._slopes[pieces] / n
        for cell in np.unique(np.floor(edges[(edges % 1 > 0) & (edges > start)])):
            steps[int(cell) - start] = self._slopes @ np.diff(np.clip(edges - cell, 0, 1)) / n
        return steps

    def _slope(self, u: Array, v: Array) -> Array:
        return self._slopes[np.searchsorted(self._points[1:-1], u)]

    def _knots(self) -> Array:
        return self._points


class Mixture(Distortion):
    def __init__(self, parts: Sequence[Distortion], shares: Array) -> None:
        self._terms = list(zip(shares.tolist(), parts, strict=True))
        self._name = "mixture(" + " + ".join(f"{s:g} * {g}" for s, g in self._terms) + ")"
        self._known_convex = all(part._known_convex for part in parts)

    def _g(self, u: Array) -> Array:
        return np.sum([share * part._g(u) for share, part in self._terms], axis=0)

    def _h(self, v: Array) -> Array:
        return np.sum([share * part._h(v) for share, part in self._terms], axis=0)

    def _increments(self, n: int, start: int) -> Array:
        return np.sum([share * part._increments(n, start) for share, part in self._terms], axis=0)

    def _slope(self, u: Array, v: Array) -> Array:
        return np.sum([share * part._slope(u, v) for share, part in self._terms if share], axis=0)

    def _knots(self) -> Array | None:
        known = [knots for _, part in self._terms if (knots := part._knots()) is not None]
        return np.unique(np.concatenate(known)) if len(known) == len(self._terms) else None
