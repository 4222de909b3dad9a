"""The distance and the bound against time."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from .._checks import Array

Entry = tuple[float, float, float]


class History:
    """What a search or a solver claims as it runs counts only as far as it is later confirmed."""

    def __init__(self, began: float) -> None:
        self._began = began
        self._claims: list[Entry] = []
        self._entries: list[Entry] = []

    def claim(self, distance: float = np.inf, bound: float = 0.0) -> None:
        self._claims.append((perf_counter() - self._began, distance, bound))

    def confirm(self, distance: float, bound: float) -> None:
        """These have been checked, and no claim so far may beat them."""
        self.claim(distance, bound)
        claims, self._claims = self._claims, []
        self._entries += [(at, max(d, distance), min(b, bound)) for at, d, b in claims]

    def gains(self, factor: float, last_bound: float) -> tuple[Entry, ...]:
        """An entry for each better distance or bound, both multiplied by ``factor``."""
        seconds, distances, bounds = np.array(sorted(self._entries)).T
        distances = factor * np.minimum.accumulate(distances)
        # A later point can undercut an earlier bound by the solver's tolerance.
        bounds = factor * np.minimum(np.maximum.accumulate(bounds), last_bound)
        is_gain = np.r_[True, (np.diff(distances) < 0) | (np.diff(bounds) > 0)]
        columns = (part[is_gain].tolist() for part in (seconds, distances, bounds))
        return tuple(zip(*columns, strict=True))


class Watch:
    """Follows one call of a solver. ``root_bound`` is in the solver's units."""

    def __init__(
        self,
        history: History,
        distance_of: Callable[[Array], float],
        in_data_units: Callable[[float], float],
    ) -> None:
        self._history, self._distance_of, self._in_data_units = history, distance_of, in_data_units
        self._bound = self.root_bound = -np.inf
        self.has_branched = False

    def on_point(self, x: Array) -> None:
        self._history.claim(distance=self._distance_of(x))

    def on_bound(self, bound: float, has_branched: bool = False) -> None:
        if bound > self._bound:
            self._bound = bound
            self._history.claim(bound=self._in_data_units(bound))
        self.has_branched |= has_branched
        if not self.has_branched:
            self.root_bound = self._bound
