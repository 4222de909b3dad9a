"""The local search over orders, for the projection and for models with non-convex terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..solvers.model._work import Budget

_MOST_STEPS = 200  # of one descent
_LESS_EXCESS = 1e-3  # the relative gain that counts while constraints are violated
_WORTHWHILE = 1e-4  # a relative gain that earns more restarts


class Iterate(NamedTuple):
    x: Array  # what the next order is read from
    value: float
    excess: float = 0.0  # over the constraints


class LocalSearch(ABC):
    def __init__(
        self, budget: Budget, least_gain: Callable[[float], float], momentum: float = 0.0
    ) -> None:
        """With ``momentum``, each order is read that share of the last step further on."""
        self.budget, self._least_gain, self._momentum = budget, least_gain, momentum

    @abstractmethod
    def step(self, x: Array, at: Array) -> Iterate | None:
        """From ``x``, solve for the order read ``at``, and keep the point if it is the best yet."""

    @abstractmethod
    def best_value(self) -> float: ...

    def descend(self, x: Array) -> None:
        """Until nothing is gained. The first step is tried whatever the budget."""
        best, last, ahead = Iterate(x, np.inf, np.inf), x, 0.0
        for _ in range(_MOST_STEPS):
            if (found := self.step(best.x, best.x + ahead * (best.x - last))) is None:
                return
            is_lower = not found.excess and found.value < best.value - self._least_gain(found.value)
            if is_lower or found.excess < (1 - _LESS_EXCESS) * best.excess:
                best, last, ahead = found, best.x, self._momentum
            elif ahead:
                ahead = 0.0
            else:
                return
            if self.budget.is_over:
                return

    def restart(self, starts: Iterator[Array], patience: int) -> None:
        """Descend from each start, until so many in a row gain nothing."""
        idle = 0
        while idle < patience and not self.budget.is_over:
            before = self.best_value()  # drawing a start may itself find a better point
            if (x := next(starts, None)) is None:
                return
            self.descend(x)
            value = self.best_value()
            idle = 0 if value < before - _WORTHWHILE * abs(value) else idle + 1
