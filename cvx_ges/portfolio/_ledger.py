"""The accounts of a backtest: which assets exist, and a book's positions and cash."""

import numpy as np
import scipy.sparse as sp

from .._checks import Array, Mask
from .._errors import InputError
from .._labels import Labelled
from ._fees import Fees


def _below_peak(returns: Array) -> Array:
    """In logarithms, where compounded wealth cannot overflow."""
    with np.errstate(divide="ignore"):
        logs = np.log1p(np.maximum(returns, -1)).cumsum()
    return logs - np.fmax.accumulate(np.maximum(logs, 0))


def underwater(returns: Array) -> Array:
    """The share of its peak that compounded wealth has lost."""
    return 0.0 - np.expm1(_below_peak(returns))


def max_drawdown(returns: Array) -> float:
    return 0.0 - float(np.expm1(_below_peak(returns).min()))


class Listings:
    """An asset is listed from its first return to its last."""

    def __init__(self, table: Labelled) -> None:
        values = table.values
        self.rows, self.width = values.shape
        self.first, self.end = np.zeros(self.width, dtype=np.intp), np.full(self.width, self.rows)
        self.filled = table  # with 0 where an asset is not listed
        if not sp.issparse(values) and (missing := np.isnan(values)).any():
            self.first = np.where(missing.all(axis=0), self.rows, missing.argmin(axis=0))
            self.end = self.rows - missing[::-1].argmin(axis=0)
            rows = np.arange(self.rows)[:, None]
            unlisted = (rows < self.first) | (rows >= self.end)
            self.filled = table._replace(values=np.where(unlisted, 0.0, values))
            for row, j in np.argwhere(missing & ~unlisted)[:1]:
                name = j if table.columns is None else table.columns[j]
                raise InputError(
                    f"returns has a NaN in column {name!r} at row {self.label(row)}, between two "
                    "of its returns, so the move across that gap is unknown. Leave those dates "
                    "out of the prices, or fill the prices, before taking returns"
                )

    def label(self, row: int) -> object:
        return row if self.filled.rows is None else self.filled.rows[row]

    def eligible(self, first: int, end: int) -> Mask:
        """Those with a return in each of these rows."""
        return (self.first <= first) & (self.end >= end)


class Ledger:
    """One strategy's record, in units of its wealth at each rebalancing.

    A delisted asset's price stands still, so its position is as good as cash: it earns nothing,
    and can be spent without a fee or any turnover.
    """

    def __init__(
        self, listings: Listings, held: Array, fees: Fees, drift: bool, delisting_return: float
    ) -> None:
        self._listings, self._fees, self._drift = listings, fees, drift
        self._delisting_return, self._positions = delisting_return, held
        self.earned: list[Array] = []
        self.weights: list[Array] = []
        self.turnover: list[float] = []

    def held(self, start: int) -> tuple[Array, float]:
        """The weights before row ``start``, and the size of the positions that are now cash."""
        is_cash = self._listings.end < start
        return np.where(is_cash, 0.0, self._positions), np.abs(self._positions[is_cash]).sum()

    def _returns(self, start: int, stop: int) -> Array:
        returns, end = self._listings.filled.values[start:stop], self._listings.end
        returns = returns.toarray() if sp.issparse(returns) else np.array(returns)
        ends_here = (end >= start) & (end < start + len(returns))
        returns[end[ends_here] - start, ends_here] = self._delisting_return
        return returns

    def keep(self, weights: Array | None, start: int, stop: int) -> None:
        """Trade to any new weights before row ``start``, and keep the book up to ``stop``."""
        held, returns = self.held(start)[0], self._returns(start, stop)
        positions, weights = (self._positions, held) if weights is None else (weights, weights)
        traded = np.abs(weights - held)
        fee = self._fees.on(weights - held).sum()
        if self._drift:
            values = positions * np.cumprod(1 + returns, axis=0)
            wealth = 1 - fee + (values - positions).sum(axis=1)
            before, positions = np.append(1.0, wealth[:-1]), values[-1]
        else:  # each period begins as the first does, but for the fee
            wealth, before = 1 + returns @ positions, np.ones(len(returns))
            wealth[0] -= fee
        for row in np.flatnonzero(wealth <= 0)[:1]:
            raise InputError(
                f"the book is wiped out at {self._listings.label(start + row)}, so it has no "
                "further returns. Returns and costs are fractions: 1% is 0.01, and 10 basis "
                "points are 0.001"
            )
        self._positions = positions / wealth[-1] if self._drift else positions
        self.earned.append(wealth / before - 1)
        self.weights.append(weights)
        self.turnover.append(float(traded.sum()))
