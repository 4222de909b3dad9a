"""The distance and the bound against time."""

from time import perf_counter

import numpy as np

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
