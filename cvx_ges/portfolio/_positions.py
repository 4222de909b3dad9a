"""Limits on which assets are held at all. They share one set of binary variables."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from .._checks import Array, Indices, count
from .._errors import InputError
from ._book import Book


class Positions:
    def __init__(self, book: Book, lower: Array, upper: Array) -> None:
        self._book, self._bounds = book, (lower, upper)
        size = book.options.get("min_position")
        self.least = book.data.finite_by_asset(0 if size is None else size, "min_position")
        if self.least.min() < 0:
            raise InputError("min_position must not be negative; it is a size, long or short")

    def _range(self) -> tuple[Array, Array]:
        """The bounds, and what the leverage and the budget make of them."""
        (lower, upper), options = self._bounds, self._book.options
        reach = options.get("max_leverage") or np.inf
        low, high = np.maximum(lower, -reach), np.minimum(upper, reach)
        if options.get("max_short") is not None:
            low = np.maximum(low, -float(options["max_short"] or 0))
        values = self._book.market_values
        if (budget := options.get("budget", 1.0)) is not None and values.min() >= 0:
            least, most = budget if isinstance(budget, tuple | list) else (budget, budget)
            at, own = np.flatnonzero(values), values[values > 0]
            if most is not None and np.isfinite(low[at]).all():
                high[at] = np.minimum(high[at], low[at] + np.maximum(most - own @ low[at], 0) / own)
            if least is not None and np.isfinite(high[at]).all():
                low[at] = np.maximum(
                    low[at], high[at] - np.maximum(own @ high[at] - least, 0) / own
                )
        if not np.isfinite([low, high]).all():
            raise InputError(
                "max_assets, min_position or a group's count needs finite bounds, or max_leverage"
            )
        return low, high

    @cached_property
    def _switches(self) -> tuple[cp.Expression, list[Any]]:
        """Whether each asset is held, and the rows that tie that to its weight."""
        (low, high), w, least = self._range(), self._book.w, self.least
        long = cp.Variable(w.size, boolean=True)
        if not least.any():
            return long, [w >= cp.multiply(low, long), w <= cp.multiply(high, long)]
        if low.min() >= 0:
            return long, [w >= cp.multiply(least, long), w <= cp.multiply(high, long)]
        short = cp.Variable(w.size, boolean=True)
        return long + short, [
            w >= cp.multiply(least, long) + cp.multiply(np.minimum(low, 0), short),
            w <= cp.multiply(np.maximum(high, 0), long) - cp.multiply(least, short),
            long + short <= 1,
        ]

    @property
    def rows(self) -> list[Any]:
        return self._switches[1]

    def at_most(self, most: Any, name: str, among: Indices | slice = slice(None)) -> list[Any]:
        least = 1 if isinstance(among, slice) else 0
        return [*self.rows, cp.sum(self._switches[0][among]) <= count(most, name, least)]
