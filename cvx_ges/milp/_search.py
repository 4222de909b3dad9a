"""Good points without a proof: alternate between sorting the residual and an LP for that order."""

from collections.abc import Callable, Iterator

import numpy as np

from .._checks import Array
from ..solvers.model._work import Budget
from ._backends import linear_solver
from ._descent import Iterate, LocalSearch
from ._program import Builder, balanced
from ._region import Region, add_distances

NOISE = 1e-12
LEAST_GAIN = 1e-9  # of the distance


class Search(LocalSearch):
    """Its iterates are the entries' ranks. ``shortest`` is the best feasible step so far.

    ``on_gain`` is told the distance of each new one.
    """

    def __init__(
        self, steps: Region, weights: Array, budget: Budget, on_gain: Callable[[float], None]
    ) -> None:
        super().__init__(budget, lambda distance: LEAST_GAIN * distance)
        self._steps, self._weights, self._on_gain = steps, weights, on_gain
        self.shortest: Array | None = None
        self._best = Iterate(np.zeros(0), np.inf)
        self._tried: set[bytes] = set()

    def best_value(self) -> float:
        return self._best.value

    def step(self, x: Array, at: Array) -> Iterate | None:
        """A step at least as short as any whose sizes ascend in this order, if the order is new.

        The rising part of the weights prices an ascending envelope of the sizes, and the falling
        part the sizes themselves. Both overestimate once the order is left, so it is not imposed.
        """
        steps, weights, n, order = self._steps, self._weights, at.size, np.argsort(at)
        if order.tobytes() in self._tried:
            return None
        self._tried.add(order.tobytes())
        rising = np.cumsum(np.maximum(np.diff(weights, prepend=weights[0]), 0.0))
        builder = Builder()
        columns = steps.add_to(builder)
        y = builder.variables("y", n, cost=n * (weights - rising))
        envelope = builder.variables("envelope", n, cost=n * rising)
        add_distances(builder, columns[order], y, 0.0)
        builder.rows(n, (1, envelope), (-1, y), lower=0)
        builder.rows(n - 1, (1, envelope[1:]), (-1, envelope[:-1]), lower=0)
        program, units = balanced(builder.program(), np.maximum(-steps.lower, steps.upper))
        reply = linear_solver(program).solve()
        if reply.x is None or reply.duals is None:
            return None
        step = reply.x[columns]
        step = np.where(np.abs(step) < NOISE, 0.0, step * units[columns])
        # Among ties, the entry that the constraints value most goes on top, where it can grow.
        m = steps.row_upper.size
        prices = np.abs(reply.duals[:m] @ program.matrix[:m])[columns] / units[columns]
        sizes = np.abs(step)
        ranks = np.argsort(np.lexsort((prices, sizes.round(9)))).astype(float)
        found = Iterate(ranks, float(weights @ np.sort(sizes)))
        if found.value < self._best.value:
            self.shortest, self._best = step, found
            self._on_gain(found.value)
        return found

    def disturbed(self, count: int) -> Iterator[Array]:
        """The best order with a few entries moved. Those deep among the zeros are not worth it."""
        rng = np.random.default_rng(0)
        for _ in range(count):
            if self.shortest is None:
                return
            order = np.argsort(self._best.x).tolist()
            first = max(len(order) - 2 * int(np.count_nonzero(self.shortest)) - 1, 0)
            for source, target in rng.integers(first, len(order), size=(rng.integers(1, 4), 2)):
                order.insert(target, order.pop(source))
            yield np.argsort(order).astype(float)
