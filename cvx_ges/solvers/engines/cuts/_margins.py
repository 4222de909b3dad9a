"""Keeping iterates inside the terms that stand in constraints, which cuts approach from outside."""

import numpy as np

from ...model._model import Model, Multipliers
from ...model._trials import Trial
from ...subsolvers._master import Master

_FIRST = 1e-3
_WIDEST_AIMED = 1e-5
_LOOSER = 100  # how far margins shrink when they leave no room
_LEAST_WITH_ROOM = 1e-9
_LEAST = 1e-14
_SHARE_OF_GAP = 0.25
_MOST_SHRINKING = 50  # at a time: the feasible point found so far must stay a good centre
_PENALTY, _PENALTY_DECAY = 2, 0.9  # times the price; a penalty above the price is exact


class Margins:
    def __init__(self, model: Model, master: Master) -> None:
        self._master, self._needed = master, not model.summands.all()
        self._summands = model.summands
        self.prices = np.where(model.summands, model.q[model.thetas], 1.0)
        self._penalties = np.zeros(len(model.terms))
        self.reset()

    def cost(self, multipliers: Multipliers) -> float:
        """What the margins add to the master's optimum. Also notes the terms' prices."""
        if not self._needed:
            return 0.0
        owners = np.array([cut.owner for cut in multipliers.cuts], dtype=np.intp)
        self.prices = np.bincount(owners, multipliers.weights, self.prices.size).astype(float)
        self._penalties = np.maximum(_PENALTY * self.prices, _PENALTY_DECAY * self._penalties)
        return float(self.prices @ self._master.margins)

    def merit(self, trial: Trial) -> float:
        """The objective, plus a penalty for being outside the margins."""
        if not self._needed:
            return trial.value
        return float(
            trial.value + self._penalties @ np.maximum(trial.excess + self._master.margins, 0)
        )

    def aim(self, allowed_gap: float) -> bool:
        """Set the margins to what the gap can afford. Whether they were much wider."""
        if not self._needed:
            return False
        each = _SHARE_OF_GAP * allowed_gap / np.count_nonzero(~self._summands)
        fitted = np.minimum(each / np.maximum(self.prices, _LEAST), _WIDEST_AIMED) * ~self._summands
        margins = self._master.margins
        if ((margins > 2 * fitted) | (margins < fitted / 2)).any():
            self._master.tighten(fitted)
        return bool((margins > 2 * fitted).any())

    def reset(self) -> None:
        if self._needed:
            self._master.tighten(np.where(self._summands, 0.0, _FIRST))

    def loosen(self) -> bool:
        """Shrink margins that leave no room. False if there were none."""
        margins = self._master.margins
        if margins.any():
            self._master.tighten(np.where(margins > _LEAST_WITH_ROOM, margins / _LOOSER, 0.0))
        return bool(margins.any())

    def fit(self, gap: float, allowed_gap: float) -> bool:
        """Shrink the margins once they are most of the gap: by then a feasible point is known."""
        margins, prices = self._master.margins, self.prices
        cost, affordable = float(prices @ margins), _SHARE_OF_GAP * allowed_gap
        if cost <= 2 * affordable or gap > 2 * cost:
            return False
        each = max(affordable, cost / _MOST_SHRINKING) / np.count_nonzero(margins)
        fitted = np.minimum(margins, each / np.maximum(prices, _LEAST))
        self._master.tighten(np.where(fitted > _LEAST, fitted, 0.0))
        return True
