"""Keeping iterates inside the terms that stand in constraints, which cuts approach from outside."""

import numpy as np

from ..core._model import Model, Multipliers
from ..core._trials import Trial
from ..masters._master import Master

_FIRST = 1e-3
_LOOSER = 100  # how far margins shrink when they leave no room
_LEAST_WITH_ROOM = 1e-9
_LEAST = 1e-14
_SHARE_OF_GAP = 0.25
_MOST_SHRINKING = 50  # at a time: the feasible point found so far must stay a good centre
_PENALTY, _PENALTY_DECAY = 2, 0.9  # times the price; a penalty above the price is exact


class Margins:
    def __init__(self, model: Model, master: Master) -> None:
        self._master, self._needed = master, not model.summands.all()
        self._prices = self._penalties = np.zeros(len(model.terms))
        if self._needed:
            master.tighten(np.where(model.summands, 0.0, _FIRST))

    def cost(self, multipliers: Multipliers) -> float:
        """What the margins add to the master's optimum. Also notes the terms' prices."""
        if not self._needed:
            return 0.0
        owners = np.array([cut.owner for cut in multipliers.cuts], dtype=np.intp)
        self._prices = np.bincount(owners, multipliers.weights, self._prices.size).astype(float)
        self._penalties = np.maximum(_PENALTY * self._prices, _PENALTY_DECAY * self._penalties)
        return float(self._prices @ self._master.margins)

    def merit(self, trial: Trial) -> float:
        """The objective, plus a penalty for being outside the margins."""
        if not self._needed:
            return trial.value
        return float(
            trial.value + self._penalties @ np.maximum(trial.excess + self._master.margins, 0)
        )

    def loosen(self) -> bool:
        """Shrink margins that leave no room. False if there were none."""
        margins = self._master.margins
        if margins.any():
            self._master.tighten(np.where(margins > _LEAST_WITH_ROOM, margins / _LOOSER, 0.0))
        return bool(margins.any())

    def fit(self, gap: float, allowed_gap: float) -> bool:
        """Shrink the margins once they are most of the gap: by then a feasible point is known."""
        margins, prices = self._master.margins, self._prices
        cost, affordable = float(prices @ margins), _SHARE_OF_GAP * allowed_gap
        if cost <= 2 * affordable or gap > 2 * cost:
            return False
        each = max(affordable, cost / _MOST_SHRINKING) / np.count_nonzero(margins)
        fitted = np.minimum(margins, each / np.maximum(prices, _LEAST))
        self._master.tighten(np.where(fitted > _LEAST, fitted, 0.0))
        return True
