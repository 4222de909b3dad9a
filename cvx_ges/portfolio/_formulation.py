"""The portfolio problem, put together from a book, its risk, its reward and its limits."""

import time
from collections.abc import Collection, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from .._checks import Array, number, seconds
from .._errors import InputError, UnboundedError
from ..atoms import _api
from ..distortions._base import DistortionLike
from ..solvers._solve import Result, solved
from ._ambiguity import Ambiguity
from ._book import Book, Slots
from ._conflicts import conflict
from ._ledger import max_drawdown
from ._limits import Limit, at_most, book_limits, rows_of
from ._measures import weights_for
from ._options import Options, Penalty, RiskCap, caps_of, instance, own_measure, require_known
from ._result import Portfolio
from ._reward import Reward
from ._risk import Risk, risk_of
from ._scenarios import Scenarios
from ._slips import warn_of_slips
from ._streamed import RowBlocks
from ._volatility import Volatility, deviation


class Formulation:
    def __init__(
        self,
        returns: Any,
        alpha: float,
        g: DistortionLike,
        bounds: Any,
        probabilities: Any,
        options: Options,
        moving: Collection[str] = (),
    ) -> None:
        """``moving`` names the data that ``move`` may change."""
        self.began = time.perf_counter()
        require_known(options)
        self.options = options
        self.tol = number(options.get("tol", 1e-6), "tol", 1e-12, 1.0)
        self._time_limit = seconds(options.get("time_limit"))
        if not isinstance(returns, Scenarios):
            deadline = self.began + self._time_limit
            returns = Scenarios(returns, options.get("check_prices", True), deadline)
        self.data = returns
        self.book = book = Book(self.data, probabilities, options, Slots(moving), self.tol)
        self.w, self._ambiguity = book.w, Ambiguity(book)
        self.measure = risk_of(book, self._ambiguity, own_measure(alpha, g, options))
        if isinstance(self.measure, Volatility) and (self._ambiguity.ball or self._ambiguity.box):
            raise InputError("wasserstein and probability_bounds are not for measure='volatility'")
        self._reward = Reward(book, self._ambiguity)
        self.risk, self.reward = self.measure.expression, self._reward.expression
        self.penalty, self.expected_return = self._penalty(), self._reward.expected
        self.active_reward = self._reward.active
        self.limits = [*book_limits(book, bounds), *self._other_limits()]
        self._solved: cp.Problem | None = None  # the last one
        if not self.data.is_window:
            warn_of_slips(self.data, alpha, options)

    @property
    def seconds(self) -> float:
        return max(self.began + self._time_limit - time.perf_counter(), 0.0)

    def move(self, **values: Any) -> None:
        """To other data, which have been checked. None leaves a thing as it is."""
        for name, value in values.items():
            if value is not None:
                self.book.slots.move(name, value)
        if "returns" in values:
            self.book.slots.follow_returns()
        if "returns" in values and self._reward.is_estimated:
            self.book.slots.move("means", self._reward.estimate())

    def _penalty(self) -> Any:
        if self.options.get("penalty") is None:
            return 0.0
        penalty = instance(self.options["penalty"], Penalty, "penalty")
        if penalty.ordered_weights is None:
            size = _api.norm(self.w, penalty.alpha, penalty.g)
        else:
            size = _api.owl_norm(self.w, weights_for(penalty.ordered_weights, self.w.size))
        return number(penalty.strength, "the penalty's strength", 0.0) * size

    def utility(self, aversion: float) -> Any:
        """In a Wasserstein ball, one move of the scenarios must harm both return and risk."""
        reward, book = self._reward, self.book
        if self._ambiguity.ball and reward.is_estimated and not book.benchmark_weights.any():
            assert isinstance(self.measure, Risk)
            nominal = reward.outside_ball - aversion * self.measure.nominal
            return nominal - self.measure.harm(aversion, mean=1.0) - self.penalty
        return self.reward - self.penalty - aversion * self.risk

    def _other_limits(self) -> Iterator[Limit]:
        if self.options.get("min_return") is not None:
            yield self.return_limit(number(self.options["min_return"], "min_return"), "min_return")
        if (most := self.options.get("max_volatility")) is not None:
            own = RiskCap(most, measure="volatility", benchmark={})
            yield at_most(
                "max_volatility", risk_of(self.book, self._ambiguity, own).expression, most
            )
        for cap in caps_of(self.options):
            if isinstance(cap, RiskCap):
                risk = risk_of(self.book, self._ambiguity, cap)
                name = "max_risk" + " on volatility" * (cap.measure == "volatility")
                yield at_most(name, risk.expression, cap.limit, risk.rows)
            else:
                yield at_most("max_risk", self.risk, cap, self.measure.rows)

    def return_limit(self, least: float, name: str) -> Limit:
        return Limit(f"{name} of {least:g}", [self.reward >= least], cp.Maximize(self.reward))

    def problem(self, objective: Any, extra: list[Any] | None = None) -> cp.Problem:
        more = Limit("", [*self.measure.rows, *(extra or [])])
        return cp.Problem(objective, rows_of([*self.limits, more]))

    def attempt(self, problem: cp.Problem, share: float = 1, duals: bool = False) -> Result:
        """Solve to this share of the tolerance, whatever the status."""
        tol, verbose = max(share * self.tol, 1e-12), self.options.get("verbose", False)
        self.w.value, self._solved = None, problem
        duals |= self.options.get("constraints") is not None  # a user's own rows can show them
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

    def portfolio(self, result: Result, budgets: Array | None = None) -> Portfolio:
        """The portfolio at the variable's value, with everything recomputed from its weights.

        ``budgets`` are shares of the risk that a multiplier has been found to give.
        """
        facts = result.value, result.bound, result.gap, result.status, result.method
        if self.w.value is None:
            return Portfolio(None, None, None, None, None, *facts, time.perf_counter() - self.began)
        w = np.array(self.w.value)
        if budgets is not None or self.data.is_window:  # a backtest shows no contributions
            risk = self.measure.value(w)
            shares = None if budgets is None else risk * budgets
        else:
            shares = self.measure.contributions(w, self._solved)
            risk = float(shares.sum())
        return Portfolio(
            self.data.label(w, "weight"),
            risk,
            self.expected_return(w),
            float(self.reward.value),
            None if shares is None else self.data.label(shares + 0.0, "risk contribution"),
            *facts,
            time.perf_counter() - self.began,
            *self._path(w),
        )

    def _path(self, w: Array) -> tuple[float | None, float | None]:
        """The volatility and the deepest drawdown of the portfolio's own returns."""
        data, p = self.data, self.book.probabilities
        if data.is_window or isinstance(data.matrix, RowBlocks):
            return None, None
        returns = data.matrix @ w
        volatility = deviation(returns, p)
        if isinstance(index := data.index, pd.DatetimeIndex | pd.PeriodIndex):
            returns = returns if index.is_monotonic_increasing else returns[index.argsort()]
        return volatility, max_drawdown(returns) if p is None else None
