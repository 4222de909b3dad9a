"""Margins, which keep iterates inside the terms that stand in constraints (the *caps*).

Cuts and relaxations approach a cap from outside, and no polish can mend the last miss: at a kink
of many ties, a step onto one cut crosses another. So engines solve with

    term_j(x) + margin_j <= x[theta_j]

which raises the optimum by about ``prices @ margins``, where the prices are the caps' multipliers.
"""

import numpy as np

from ..._checks import Array
from ._model import Model

# In scaled units. A wider margin finds a feasible point sooner, and is likelier to leave none.
_FIRST = 1e-3  # before any prices are known
WIDEST = 1e-4  # for a cap whose price is next to nothing
_LEAST_WITH_ROOM = 1e-9  # if even this leaves no point, the caps are taken to have no interior
_LEAST = 1e-14  # anything less is rounding
_LOOSER = 100  # how far margins shrink when they leave no point: a few tries reach any size
_MOST_SHRINKING = 50  # at a time, so that the incumbent stays a good centre
_CLOSE_ENOUGH = 2  # a change of margins disturbs a warm solver, so it waits for this factor


class Margins:
    """``values`` is replaced, and never changed in place. Methods say whether it has been."""

    def __init__(self, model: Model) -> None:
        self._is_cap = ~model.summands
        sizes = self._is_cap * np.array([term.size for term in model.terms])
        self._shares = sizes / max(sizes.sum(), 1)  # of the cost: a longer term is less exact
        self._has_room = True
        self.values = np.zeros(len(model.terms))

    @property
    def are_needed(self) -> bool:
        return bool(self._is_cap.any())

    def start(self, width: float = _FIRST) -> None:
        self.values = np.where(self._is_cap, width, 0.0)

    def _costing(self, cost: float, prices: Array) -> Array:
        return cost * self._shares / np.maximum(prices, _LEAST)

    def aim(self, prices: Array, affordable: float) -> bool:
        """Make them as wide as they can be at this cost to the objective."""
        wanted = np.minimum(self._costing(affordable, prices), WIDEST * self._has_room)
        is_close = (self.values <= _CLOSE_ENOUGH * wanted) & (wanted <= _CLOSE_ENOUGH * self.values)
        if not is_close.all():
            self.values = wanted
        return not is_close.all()

    def narrow(self, prices: Array, affordable: float, gap: float) -> bool:
        """Take a step towards that cost, once the margins are most of the ``gap``."""
        cost = float(prices @ self.values)
        if cost <= _CLOSE_ENOUGH * affordable or gap > _CLOSE_ENOUGH * cost:
            return False
        wanted = self._costing(max(affordable, cost / _MOST_SHRINKING), prices)
        wanted = np.minimum(self.values, wanted)
        self.values = np.where(wanted > _LEAST, wanted, 0.0)
        return True

    def loosen(self) -> bool:
        """Shrink margins that seem to leave no feasible point."""
        before = self.values
        self.values = np.where(before > _LEAST_WITH_ROOM, before / _LOOSER, 0.0)
        return bool(before.any())

    def give_up(self) -> bool:
        """Do without them for good, where another try would cost a whole solve."""
        before = self.values
        self.values = np.zeros(before.size)
        self._has_room = self._has_room and not before.any()
        return bool(before.any())
