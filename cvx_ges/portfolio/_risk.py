"""One measure of a book's risk: its expression, and its split among the assets."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from .. import _weights, nonconvex
from .._checks import Array
from .._errors import InputError, NotConvexError
from .._options_text import option
from ..atoms import _api
from ..atoms._box import worst_in_box
from ..robust import _wasserstein
from ..solvers._solve import optimal_tangent
from ._ambiguity import Ambiguity
from ._book import Book
from ._measures import weights_for
from ._options import RiskCap
from ._volatility import Volatility

_TOUCHES = 1e-4  # of its terms: a plane farther below the risk is no tangent


def drawdowns(losses: Array) -> tuple[Array, Any]:
    """How far the sum of the returns is below its peak, and how many rows lead up to that peak."""
    wealth = np.append(0.0, -np.cumsum(losses))
    peaks = np.maximum.accumulate(wealth)
    at = np.maximum.accumulate(np.where(wealth == peaks, np.arange(wealth.size), 0))
    return (peaks - wealth)[1:], at[1:]


class _PerPeriod:
    """Costs come off every scenario alike, so they are added to the measure afterwards."""

    has_costs, rows = False, list[Any]()

    def __init__(self, book: Book) -> None:
        self._book, self.expression, self.variables = book, book.losses, [book.w]

    def value(self, function: Any, w: Array) -> float:
        return self._book.value(function, w)

    def contributions(self, function: Any, w: Array) -> Array:
        return self._book.contributions(function, w)


class _Drawdowns:
    has_costs = True

    def __init__(self, book: Book) -> None:
        book.require_in_memory("losses='drawdown'")
        index = book.data.index
        if (
            isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
            and not index.is_monotonic_increasing
        ):
            raise InputError("drawdowns follow the rows' order, so their dates must ascend")
        self._book, self.rows, wealth = book, [], -cp.cumsum(book.losses)
        self.variables = [book.w]
        if book.fees.any():  # drawdowns rise with the cost, which the DCP rules cannot see
            self.rows = [(cost := cp.Variable(nonneg=True)) >= book.cost]
            self.variables.append(cost)
            wealth -= np.arange(1.0, book.data.rows + 1) * cost
        self.expression = cp.cummax(cp.pos(wealth)) - wealth

    def value(self, function: Any, w: Array) -> float:
        book = self._book
        return float(function.value(drawdowns(book.losses_at(w) + book.costs_at(w).sum())[0]))

    def contributions(self, function: Any, w: Array) -> Array:
        book, costs = self._book, self._book.costs_at(w)
        depths, peaks = drawdowns(book.losses_at(w) + costs.sum())
        ends, y = book.shared_weights(function, depths)
        # A drawdown is the sum of the losses since its peak.
        steps = np.bincount(peaks[ends], y, depths.size + 1) - np.bincount(
            ends + 1, y, depths.size + 1
        )
        y = np.cumsum(steps)[:-1]
        return book.split(np.arange(y.size), y, w) + y.sum() * costs


_LOSSES: dict[str, Any] = {"period": _PerPeriod, "drawdown": _Drawdowns}


def checked_losses(name: Any) -> str:
    if not isinstance(name, str) or name not in _LOSSES:
        raise InputError(f"losses must be 'period' or 'drawdown', got {name!r}")
    return name


def checked_measure(own: Any) -> str:
    """Of a ``RiskCap`` or a ``RiskScorer``."""
    if own.measure not in ("ges", "value_at_risk", "volatility"):
        raise InputError(
            f"measure must be 'ges', 'value_at_risk' or 'volatility', got {own.measure!r}"
        )
    if own.measure != "ges" and not (own.g is None and own.ordered_weights is None):
        raise InputError(f"measure={own.measure!r} takes no g or ordered_weights")
    return own.measure


class Risk:
    """``expression`` is net of costs and at its worst under any ambiguity; it needs ``rows``."""

    def __init__(self, book: Book, ambiguity: Ambiguity, measure: RiskCap) -> None:
        self._book, self._ball, self._measure = book, ambiguity.ball, measure
        self._losses = _LOSSES[checked_losses(measure.losses)](book)
        self._weights: Array | None = None
        self.rows = self._losses.rows
        try:
            self._atom = self._ordered(self._losses.expression, ambiguity)
        except NotConvexError as error:
            raise NotConvexError(
                f"{error}. For a portfolio, pass {option('nonconvex', True)}"
            ) from None
        self.is_convex = self._atom.is_truly_convex
        if not self.is_convex:
            book.require_in_memory("a measure that is not convex")
            if self.rows:
                raise InputError("drawdowns net of costs need a convex measure")
        if (ambiguity.ball or ambiguity.box) and not (self.is_convex and measure.measure == "ges"):
            raise InputError("wasserstein and probability_bounds are for convex measures only")
        self._cost_share = 0.0 if self._losses.has_costs else self._sure_loss()
        self.nominal = self._atom
        if self._cost_share and book.fees.any():
            self.nominal = self._atom + self._cost_share * book.cost
        self.expression = self.nominal
        if self._ball is not None:
            if measure.losses == "drawdown":
                raise InputError(
                    "wasserstein moves scenarios one by one, and drawdowns are of one whole path; "
                    "the two cannot be combined"
                )
            self.expression = self.nominal + self.harm()

    def _ordered(self, losses: Any, ambiguity: Ambiguity) -> Any:
        measure, p = self._measure, self._book.probabilities
        atoms: Any = nonconvex if self._book.options.get("nonconvex") else _api
        if checked_measure(measure) == "value_at_risk":
            return nonconvex.value_at_risk(losses, measure.alpha, p)
        if measure.ordered_weights is None:
            if ambiguity.box is not None:
                return worst_in_box(losses, *ambiguity.box, measure.alpha, measure.g)
            return atoms.risk(losses, measure.alpha, measure.g, p)
        if measure.g is not None:
            raise InputError("give g or ordered_weights, not both")
        if p is not None or ambiguity.box is not None:
            raise InputError("ordered_weights are for equally likely scenarios; use alpha and g")
        self._weights = weights_for(measure.ordered_weights, self._book.data.rows)
        if self._losses.has_costs and self._weights.min() < 0:
            raise InputError("negative ordered_weights on drawdowns are not convex in the weights")
        if _weights.is_convex(self._weights):
            return _api.owa(losses, self._weights)
        return atoms.owa(losses, self._weights)

    def _sure_loss(self) -> float:
        """What a certain loss of 1 adds to the measure."""
        if self._weights is None:
            return 1.0
        share = 0.0 if self._atom.is_nonneg() else float(self._weights.sum())
        if share < 0 and self._book.fees.any():
            raise InputError("ordered_weights with a negative sum would reward trading costs")
        return share

    def _steepness(self, factor: float, mean: float) -> float:
        ball, measure = self._ball, self._measure
        assert ball is not None
        if self._weights is None:
            return ball.radius * _wasserstein.of_distortion(
                ball, measure.alpha, measure.g, factor, mean
            )
        return ball.radius * _wasserstein.of_weights(ball, self._weights, factor, mean)

    def harm(self, factor: float = 1.0, mean: float = 0.0) -> cp.Expression:
        """What the ball adds to ``factor`` times the risk plus ``mean`` times the expected loss."""
        assert self._ball is not None
        return self._steepness(factor, mean) * _wasserstein.dual_size(
            self._ball, self._book.exposures
        )

    def value(self, w: Array) -> float:
        return self._losses.value(self._atom.function(), w) + float(self._additions(w).sum())

    def _additions(self, w: Array) -> Array:
        """What costs and a Wasserstein ball add to the measure, by asset."""
        book, shares = self._book, self._cost_share * self._book.costs_at(w)
        if self._ball is None:
            return shares
        sizes = _wasserstein.shares_of_size(self._ball, book.benchmark_weights - w)
        return shares + self._steepness(1.0, 0.0) * sizes

    def _by_multiplier(self, w: Array, solved: cp.Problem) -> Array | None:
        """At an optimum, ties leave a choice of subgradients. This is the one that proves it."""
        book, losses = self._book, self._losses
        if (plane := optimal_tangent(solved, self._atom, losses.variables)) is None:
            return None
        slopes, costs = plane.slopes[0], float(np.sum(plane.slopes[1:])) * book.costs_at(w)
        value = losses.value(self._atom.function(), w)
        missed = value - (slopes @ w + costs.sum() + plane.constant)
        if abs(missed) > _TOUCHES * (np.abs(slopes) @ np.abs(w) + abs(plane.constant)):
            return None  # its price was next to nothing, or these are other weights
        rest = value - costs.sum() - float(slopes @ (w - book.benchmark_weights))
        return book.by_asset(-slopes, rest, w) + costs

    def contributions(self, w: Array, solved: cp.Problem | None = None) -> Array:
        """They sum to the risk of these weights, which may be a ``solved`` problem's optimum."""
        shares = None if solved is None else self._by_multiplier(w, solved)
        if shares is None:
            shares = self._losses.contributions(self._atom.function(), w)
        return shares + self._additions(w)


def risk_of(book: Book, ambiguity: Ambiguity, measure: RiskCap) -> Risk | Volatility:
    book = book if measure.benchmark is None else book.against(measure.benchmark)
    if checked_measure(measure) == "volatility":
        return Volatility(book, measure)
    return Risk(book, ambiguity, measure)
