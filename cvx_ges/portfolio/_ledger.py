"""The accounts of a backtest: which assets exist, what a book earns, and what it pays to trade."""

import numpy as np
import scipy.sparse as sp

from .._checks import Array, Mask
from .._errors import InputError
from .._labels import Labelled


class Listings:
    """An asset is listed from its first return to its last."""

    def __init__(self, table: Labelled) -> None:
        values = table.values
        self.rows, self.width = values.shape
        self.first, self.end = np.zeros(self.width, dtype=np.intp), np.full(self.width, self.rows)
        self.filled = table  # with 0 where an asset is not listed; a gap in between stays
        if not sp.issparse(values) and (missing := np.isnan(values)).any():
            self.first = np.where(missing.all(axis=0), self.rows, missing.argmin(axis=0))
            self.end = self.rows - missing[::-1].argmin(axis=0)
            rows = np.arange(self.rows)[:, None]
            unlisted = (rows < self.first) | (rows >= self.end)
            self.filled = table._replace(values=np.where(unlisted, 0.0, values))

    def eligible(self, start: int, train: int) -> Mask:
        """Those with a return in each of the ``train`` rows before ``start``."""
        return (self.first <= start - train) & (self.end >= start)


class Ledger:
    """One strategy's record. ``held`` is its weights, ``freed`` cash from delistings."""

    def __init__(
        self,
        listings: Listings,
        held: Array,
        costs: Array,
        drift: bool,
        delisting_return: float,
    ) -> None:
        self._listings, self._costs, self._drift = listings, costs, drift
        self._delisting_return = delisting_return
        self.held, self.freed = held, 0.0
        self.earned: list[Array] = []
        self.weights: list[Array] = []
        self.turnover: list[float] = []

    def hold(self, weights: Array, start: int, stop: int) -> None:
        """Trade to these weights before row ``start``, and keep them up to ``stop``."""
        listings, traded = self._listings, np.abs(weights - self.held)
        returns = listings.filled.values[start:stop]
        returns = returns.toarray() if sp.issparse(returns) else returns.copy()
        gone = (listings.end >= start) & (listings.end < start + len(returns))
        returns[listings.end[gone] - start, gone] = self._delisting_return
        fee, held = traded @ self._costs, weights
        if self._drift:
            values = weights * np.cumprod(1 + returns, axis=0)
            wealth = 1 - fee + (values - weights).sum(axis=1)
            if wealth.min() <= 0:
                row = start + int(np.argmax(wealth <= 0))
                label = row if listings.filled.rows is None else listings.filled.rows[row]
                raise InputError(f"the book is wiped out at {label}, so it has no further returns")
            earned, held = wealth / np.append(1.0, wealth[:-1]) - 1, values[-1] / wealth[-1]
        else:
            earned = returns @ weights
            earned[0] -= fee
        self.held, self.freed = np.where(gone, 0.0, held), float(np.abs(held[gone]).sum())
        self.earned.append(earned)
        self.weights.append(weights)
        self.turnover.append(float(traded.sum()))
