"""The weights and what follows from them directly: trades, their cost, and each scenario's loss."""

from collections.abc import Callable, Collection
from copy import copy
from typing import Any

import cvxpy as cp
import numpy as np

from .._checks import Array, Indices, number, probability_vector
from .._errors import InputError
from ..atoms._product import Product, combined_rows
from ..numeric._functions import OrderedFunction
from ._fees import has_fees, read_fees
from ._options import Options
from ._scenarios import Scenarios
from ._streamed import RowBlocks

_TIED = 1e-9  # of the usual loss: a solver's ties are exact only to its rounding


class Slots:
    """Data by name. Those that are ``moving`` stand in the model as Parameters."""

    def __init__(self, moving: Collection[str]) -> None:
        self._moving, self._parameters = moving, dict[str, cp.Parameter]()
        self.values: dict[str, Any] = {}
        self._derived: dict[str, Callable[[], Any]] = {}

    def hold(self, name: str, value: Any) -> Any:
        """What to write in the model."""
        if name in self._moving:
            self._parameters[name] = cp.Parameter(np.shape(value), name)
        self.move(name, value)
        return self._parameters.get(name, value)

    def derive(self, name: str, compute: Callable[[], Any]) -> Any:
        """The same, for what is computed from the returns and moves when they do."""
        if "returns" in self._moving:
            self._moving, self._derived[name] = [*self._moving, name], compute
        return self.hold(name, compute())

    def follow_returns(self) -> None:
        for name, compute in self._derived.items():
            self.move(name, compute())

    def move(self, name: str, value: Any) -> None:
        """To a value that has been checked."""
        self.values[name] = value
        if name in self._parameters:
            self._parameters[name].save_value(np.asarray(value))


class Book:
    def __init__(
        self, data: Scenarios, probabilities: Any, options: Options, slots: Slots, tol: float
    ) -> None:
        self.data, self.options, self.slots = data, options, slots
        self.w = cp.Variable(data.width, name="weights")
        self.probabilities: Array | None = None  # None where they are equal
        if probabilities is not None:
            p = probability_vector(data.by_row(probabilities, "probabilities"), data.rows)
            self.probabilities = p if np.ptp(p) > 0 else None
        self.market_values = data.market_values(options.get("market_values"))
        self._tol, self._names = tol, ("returns", "benchmark")
        self._read_trading()
        self._read_benchmark(options.get("benchmark"))

    def against(self, benchmark: Any) -> "Book":
        """The same weights, with losses that are measured against another benchmark."""
        other, own = copy(self), len(self.slots.values)
        is_shared = not isinstance(self.matrix, RowBlocks)
        other._names = "returns" if is_shared else f"returns {own}", f"benchmark {own}"
        other._read_benchmark(benchmark)
        return other

    @property
    def matrix(self) -> Any:
        return self.slots.values[self._names[0]]

    @property
    def series(self) -> Array | None:
        """The benchmark's returns, if it was given by them."""
        return self.slots.values.get(self._names[1])

    @property
    def has_benchmark(self) -> bool:
        return self.series is not None or bool(self.benchmark_weights.any())

    def _read_trading(self) -> None:
        options, data = self.options, self.data
        holdings = options.get("holdings")
        if holdings is None and (has_fees(options) or options.get("max_turnover") is not None):
            raise InputError("costs and max_turnover need holdings (0 to start from cash)")
        held = data.finite_by_asset(0 if holdings is None else holdings, "holdings")
        self.fees, change = read_fees(data, options), self.w - self.slots.hold("holdings", held)
        self.trades, (buy, sell) = cp.abs(change), self.fees
        self.cost = (buy + sell) / 2 @ self.trades if self.fees.any() else 0.0
        if np.any(buy != sell):
            self.cost += (buy - sell) / 2 @ change

    def most_turnover(self) -> Any:
        return self.slots.hold("max_turnover", number(self.options["max_turnover"], "max_turnover"))

    def costs_at(self, w: Array) -> Array:
        return self.fees.on(w - self.slots.values["holdings"])

    def _read_benchmark(self, benchmark: Any) -> None:
        data, (of_returns, of_series) = self.data, self._names
        self.benchmark_weights, series = np.zeros(data.width), None
        if data.names_assets(benchmark):
            self.benchmark_weights = data.finite_by_asset(benchmark, "benchmark")
        elif benchmark is not None:
            series = self.slots.hold(of_series, data.benchmark(benchmark))
        self.held_series = series  # as it stands in the model
        weighted = self.benchmark_weights.any()
        self.exposures = self.benchmark_weights - self.w if weighted else -self.w
        if isinstance(data.matrix, RowBlocks):
            self._returns = self.slots.hold(
                of_returns, data.matrix.beside(series, self.probabilities, self._tol)
            )
            v = self.exposures if series is None else cp.hstack([self.exposures, 1.0])
            self.losses = self.times(v)
        else:
            if of_returns not in self.slots.values:
                self._returns = self.slots.hold(of_returns, data.matrix)
            own = self.times(self.exposures)
            self.losses = own if series is None else own + series

    def times(self, v: cp.Expression) -> Any:
        is_plain = isinstance(self._returns, np.ndarray | RowBlocks)
        return Product(v, self._returns) if is_plain else self._returns @ v

    def require_in_memory(self, what: str) -> None:
        if isinstance(self.matrix, RowBlocks):
            raise InputError(f"{what} needs the returns in memory, not on Dask or disk")

    def losses_at(self, w: Array) -> Array:
        own = self.matrix @ (self.benchmark_weights - w)
        return own if self.series is None else own + self.series

    def split(self, positions: Any, y: Array, w: Array) -> Array:
        """``y @ losses[positions]`` by asset."""
        rest = 0.0 if self.series is None else y @ self.series[positions]
        return self.by_asset(combined_rows(self.matrix, positions, y), rest, w)

    def shared_weights(self, function: OrderedFunction, losses: Array) -> tuple[Indices, Array]:
        """The subgradient in which tied scenarios share their weights, by their probabilities."""
        positions, entries = function.subgradient(losses)
        y, tied = np.bincount(positions, entries, losses.size), _TIED * np.abs(losses).mean()
        at = np.flatnonzero(losses >= losses[positions].min(initial=np.inf) - tied)
        at = at[np.argsort(losses[at])]
        groups = np.cumsum(np.diff(losses[at], prepend=-np.inf) > tied)
        masses = np.ones(at.size) if self.probabilities is None else self.probabilities[at]
        totals = np.bincount(groups, masses)[groups]
        return at, np.bincount(groups, y[at])[groups] * masses / np.where(totals > 0, totals, 1)

    def value(self, function: OrderedFunction, w: Array) -> float:
        if isinstance(self.matrix, RowBlocks):
            return float(self.contributions(function, w).sum())
        return function.value(self.losses_at(w))

    def contributions(self, function: OrderedFunction, w: Array) -> Array:
        """Euler's rule: a homogeneous risk is the sum of exposure times marginal risk."""
        if not isinstance(self.matrix, RowBlocks):
            return self.split(*self.shared_weights(function, self.losses_at(w)), w)
        exposures = self.benchmark_weights - w
        v = exposures if self.series is None else np.append(exposures, 1)
        found = self.matrix.survey(v, function)
        slopes = found.gradient[: w.size]
        # The rest includes the buckets' slight shortfall.
        return self.by_asset(slopes, found.value - float(slopes @ exposures), w)

    def by_asset(self, slopes: Array, rest: float, w: Array) -> Array:
        """Each exposure times its slope. The ``rest`` is shared by the size of the weights."""
        sizes = np.abs(w) if w.any() else np.ones(w.size)
        return (self.benchmark_weights - w) * slopes + rest * sizes / sizes.sum()
