"""The portfolio problem's expressions: risk, return, penalty and limits."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from .. import robust
from .._checks import Array, number, probability_vector, seconds
from .._errors import InputError, UnboundedError
from .._labels import Labelled, labelled
from ..atoms import _api
from ..atoms._product import Product, combined_rows
from ..distortions._base import DistortionLike
from ..solvers._solve import Result, solved
from ._limits import Limit, at_most, conflict, rows_of, weight_limits
from ._measures import OrderedWeights, weights_for
from ._options import Options, Penalty, RiskCap, Uncertainty, require_known
from ._result import Portfolio
from ._scenarios import Scenarios
from ._streamed import RowBlocks


def _instance(value: Any, kind: type, name: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a ges.portfolio.{kind.__name__}, got {value!r}")
    return value


class Formulation:
    _matrix: Array | RowBlocks
    _benchmark: Array | None
    _holdings: Array

    def __init__(
        self,
        returns: Any,
        alpha: float,
        g: DistortionLike,
        bounds: Any,
        probabilities: Any,
        options: Options,
        moving: bool = False,
    ) -> None:
        """If ``moving``, what differs between windows of equal length is held in Parameters."""
        self._slots: dict[str, cp.Parameter] | None = {} if moving else None
        self.began = time.perf_counter()
        require_known(options)
        self.options = options
        self.tol = number(options.get("tol", 1e-6), "tol", 1e-12, 1.0)
        self._time_limit = seconds(options.get("time_limit"))
        is_read = isinstance(returns, Scenarios)
        self.data = data = (
            returns if is_read else Scenarios(returns, options.get("check_prices", True))
        )
        self.w = cp.Variable(data.width, name="weights")
        self._probabilities = None
        if probabilities is not None:
            given = data.by_row(probabilities, "probabilities")
            self._probabilities = probability_vector(given, data.rows)
        self._read_trading()
        self._read_benchmark()
        self._atom, self._cost_share, self.risk = self._measure(
            alpha, g, options.get("ordered_weights")
        )
        self._read_returns()
        self.penalty = self._penalty()
        self.limits = [*weight_limits(self.w, data, bounds, options), *self._other_limits()]

    @property
    def seconds(self) -> float:
        return max(self.began + self._time_limit - time.perf_counter(), 0.0)

    def _slot(self, name: str, value: Array) -> Any:
        if self._slots is None:
            return value
        self._slots[name] = cp.Parameter(value.shape, name)
        self._slots[name].save_value(value)
        return self._slots[name]

    def move_to(self, returns: Array, benchmark: Array | None, holdings: Array | None) -> None:
        """Take the next window's data, which have been checked, and start the clock again."""
        assert self._slots is not None
        self.began, self._matrix = time.perf_counter(), returns
        self._benchmark = self._benchmark if benchmark is None else benchmark
        self._holdings = self._holdings if holdings is None else holdings
        if self.options.get("expected_returns") is None:
            p = self._probabilities
            self._means = returns.mean(axis=0) if p is None else p @ returns
        values = {"returns": returns, "benchmark": self._benchmark, "means": self._means}
        for name, slot in self._slots.items():
            slot.save_value(values.get(name, self._holdings))

    def _read_trading(self) -> None:
        options, data = self.options, self.data
        holdings, costs = options.get("holdings"), options.get("costs")
        if holdings is None and (costs is not None or options.get("max_turnover") is not None):
            raise InputError("costs and max_turnover need holdings (0 to start from cash)")
        self._holdings = data.finite_by_asset(0 if holdings is None else holdings, "holdings")
        self._costs = data.finite_by_asset(0 if costs is None else costs, "costs")
        if self._costs.min() < 0:
            raise InputError("costs must not be negative")
        self._trades = cp.abs(self.w - self._slot("holdings", self._holdings))
        self._cost = self._costs @ self._trades if self._costs.any() else 0.0

    def _read_benchmark(self) -> None:
        benchmark, data = self.options.get("benchmark"), self.data
        self._benchmark_weights, self._benchmark = np.zeros(data.width), None
        if data.names_assets(benchmark):
            self._benchmark_weights = data.finite_by_asset(benchmark, "benchmark")
        elif benchmark is not None:
            self._benchmark = data.benchmark(benchmark)
        exposures = self._benchmark_weights - self.w if self._benchmark_weights.any() else -self.w
        self._matrix = data.matrix
        if isinstance(data.matrix, RowBlocks):
            unequal = self._probabilities is not None and np.ptp(self._probabilities) > 0
            p = self._probabilities if unequal else None
            self._matrix = data.matrix.beside(self._benchmark, p, self.tol)
            exposures = exposures if self._benchmark is None else cp.hstack([exposures, 1.0])
            self._losses: Any = Product(exposures, self._matrix)
        else:
            matrix = self._slot("returns", data.matrix)
            is_dense = isinstance(matrix, np.ndarray)
            self._losses = Product(exposures, matrix) if is_dense else matrix @ exposures
            if self._benchmark is not None:
                self._losses += self._slot("benchmark", self._benchmark)

    def _measure(
        self, alpha: float, g: DistortionLike, ordered: OrderedWeights | None
    ) -> tuple[Any, float, Any]:
        """The atom, what a certain loss of 1 adds to it, and the risk net of costs."""
        if ordered is None:
            atom, share = _api.risk(self._losses, alpha, g, self._probabilities), 1.0
        elif g is not None:
            raise InputError("give g or ordered_weights, not both")
        elif self._probabilities is not None and np.ptp(self._probabilities) > 0:
            raise InputError("ordered_weights are for equally likely scenarios; use alpha and g")
        else:
            weights = weights_for(ordered, self.data.rows)
            atom = _api.owa(self._losses, weights)
            share = 0.0 if atom.is_nonneg() else float(weights.sum())
        if share < 0 and self._costs.any():
            raise InputError("ordered_weights with a negative sum would reward trading costs")
        return atom, share, atom + share * self._cost if share and self._costs.any() else atom

    def _read_returns(self) -> None:
        data, given = self.data, self.options.get("expected_returns")
        if given is not None:
            self._means = data.finite_by_asset(given, "expected_returns", None)
        elif self._probabilities is None or np.ptp(self._probabilities) == 0:
            self._means = data.means
        elif isinstance(self._matrix, RowBlocks):
            self._means = self._matrix.expectation()[: data.width]
        else:
            self._means = self._probabilities @ self._matrix
        means = self._slot("means", self._means)
        self.reward = means @ self.w - self._cost
        if self.options.get("uncertainty") is not None:
            u = _instance(self.options["uncertainty"], Uncertainty, "uncertainty")
            by_name = isinstance(u.deviation, Mapping)
            spread, names, _ = labelled(0.0 if by_name else u.deviation, "deviation")
            if np.ndim(spread) < 2:
                spread = data.finite_by_asset(u.deviation, "deviation")
            elif names is not None:
                spread = np.column_stack(
                    [data.finite_by_asset(Labelled(c, names), "deviation") for c in spread.T]
                )
            loss = robust.worst_case(
                self.w,
                np.zeros(data.width),
                spread,
                u.alpha,
                u.g,
                u.radius,
                u.scaled,
                bounded_by=u.bounded_by,
            )
            self.reward -= loss

    def _penalty(self) -> Any:
        if self.options.get("penalty") is None:
            return 0.0
        penalty = _instance(self.options["penalty"], Penalty, "penalty")
        if penalty.ordered_weights is None:
            size = _api.norm(self.w, penalty.alpha, penalty.g)
        else:
            size = _api.owl_norm(self.w, weights_for(penalty.ordered_weights, self.w.size))
        return number(penalty.strength, "the penalty's strength", 0.0) * size

    def _other_limits(self) -> Iterator[Limit]:
        if (turnover := self.options.get("max_turnover")) is not None:
            yield at_most("max_turnover", cp.sum(self._trades), turnover)
        if self.options.get("min_return") is not None:
            yield self.return_limit(number(self.options["min_return"], "min_return"), "min_return")
        caps: Any = self.options.get("max_risk")
        for cap in caps if isinstance(caps, list | tuple) else [caps] * (caps is not None):
            if isinstance(cap, RiskCap):
                risk = self._measure(cap.alpha, cap.g, cap.ordered_weights)[2]
                yield at_most("max_risk", risk, cap.limit)
            else:
                yield at_most("max_risk", self.risk, cap)

    def return_limit(self, least: float, name: str) -> Limit:
        return Limit(f"{name} of {least:g}", [self.reward >= least], cp.Maximize(self.reward))

    def problem(self, objective: Any, extra: list[Any] | None = None) -> cp.Problem:
        return cp.Problem(objective, rows_of(self.limits) + (extra or []))

    def attempt(self, problem: cp.Problem, share: float = 1) -> Result:
        """Solve to this share of the tolerance, whatever the status."""
        tol, verbose = max(share * self.tol, 1e-12), self.options.get("verbose", False)
        self.w.value = None
        duals = self.options.get("constraints") is not None  # only a user's own rows can show them
        return solved(problem, tol, self.seconds, verbose, duals=duals)

    def solve(self, problem: cp.Problem) -> Result:
        result = self.attempt(problem)
        if result.status == cp.INFEASIBLE:
            raise conflict(self.limits, self.seconds)
        if result.status == cp.UNBOUNDED:
            raise UnboundedError(
                "the objective is unbounded: it improves for ever as positions grow; "
                "set bounds, max_leverage or max_risk"
            )
        return result

    def _marginal_risks(self, exposures: Array) -> tuple[float, Array, float]:
        """The risk before costs, its slope in each exposure, and the benchmark's part of it."""
        function, matrix, benchmark = self._atom.function(), self._matrix, self._benchmark
        if isinstance(matrix, RowBlocks):
            found = matrix.survey(
                exposures if benchmark is None else np.append(exposures, 1), function
            )
            risk, slopes = found.value, found.gradient[: exposures.size]
            # The rest includes the buckets' slight shortfall.
            return risk, slopes, risk - float(slopes @ exposures)
        losses = matrix @ exposures + (0 if benchmark is None else benchmark)
        positions, y = function.subgradient(losses)
        rest = 0.0 if benchmark is None else y @ benchmark[positions]
        return y @ losses[positions], combined_rows(matrix, positions, y), rest

    def portfolio(self, result: Result) -> Portfolio:
        """The portfolio at the variable's value, with everything recomputed from its weights."""
        facts = result.value, result.bound, result.gap, result.status, result.method
        if self.w.value is None:
            return Portfolio(None, None, None, None, None, *facts, time.perf_counter() - self.began)
        w, data = np.array(self.w.value), self.data
        costs, exposures = self._costs * np.abs(w - self._holdings), self._benchmark_weights - w
        risk, marginals, rest = self._marginal_risks(exposures)
        # Euler's rule: a positively homogeneous risk is the sum of exposure times marginal risk.
        split = np.abs(w) if w.any() else np.ones(w.size)
        shares = exposures * marginals + self._cost_share * costs + rest * split / split.sum()
        return Portfolio(
            data.label(w, "weight"),
            float(risk + self._cost_share * costs.sum()),
            float(self._means @ w - costs.sum()),
            float(self.reward.value),
            data.label(shares + 0.0, "risk contribution"),
            *facts,
            time.perf_counter() - self.began,
        )
