"""The efficient frontier: one compiled problem, re-solved as its return target moves."""

from dataclasses import dataclass
from typing import Any, Unpack

import cvxpy as cp
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._checks import Array, count, finite_vector
from .._errors import InputError, UnboundedError
from ..distortions._base import DistortionLike
from ..solvers._solve import Result
from ._conflicts import conflict
from ._formulation import Formulation
from ._options import Options
from ._result import Portfolio

MOST_SOLVES = 100_000  # for the points of a frontier, and for the draws that resample one


@dataclass(frozen=True, eq=False)
class Frontier:
    """Least-risk portfolios for rising return targets.

    Attributes
    ----------
    portfolios : tuple of Portfolio
    table : DataFrame
        For each point: target, risk, expected_return, gap and status.
    weights : DataFrame
        A row for each point and a column for each asset; NaN where time ran out.
    """

    portfolios: tuple[Portfolio, ...]
    table: pd.DataFrame
    weights: pd.DataFrame


class Points:
    """One problem for the points and for both ends, so that it is compiled once."""

    def __init__(self, model: Formulation) -> None:
        self._model, self._target = model, cp.Parameter()
        self._weights = cp.Parameter(nonneg=True), cp.Parameter(nonneg=True)
        cost = self._weights[0] * (model.risk + model.penalty) - self._weights[1] * model.reward
        self._problem = model.problem(cp.Minimize(cost), [model.reward >= self._target])

    def _at(self, target: float, most_return: bool = False) -> cp.Problem:
        values = target, not most_return, most_return
        for parameter, value in zip((self._target, *self._weights), values, strict=True):
            parameter.save_value(np.array(value, dtype=float))
        return self._problem

    def end(self, most_return: bool) -> Result:
        """The least risk, or the most return at any risk."""
        try:
            result = self._model.solve(self._at(-np.inf, most_return))
        except UnboundedError as error:
            raise UnboundedError(f"{error}; or give the frontier its targets") from None
        if result.status == cp.USER_LIMIT:
            raise InputError("time_limit ran out before the ends of the frontier were found")
        return result

    def solve(self, target: float) -> Result:
        model = self._model
        result = model.attempt(self._at(target))
        if result.status == cp.INFEASIBLE:
            limits = [*model.limits, model.return_limit(target, "the target return")]
            raise conflict(limits, model.seconds)
        if result.status == cp.UNBOUNDED:
            raise UnboundedError("the risk is unbounded below; set bounds or max_leverage")
        return result


def evenly(low: Any, high: Any, points: int) -> Array:
    high = high - 1e-10 * np.abs(high)  # rounding must not push the last target out of reach
    return np.linspace(np.minimum(low, high), high, points)


def frontier(
    returns: Any,
    alpha: float = 0.95,
    g: DistortionLike = None,
    *,
    points: int = 50,
    targets: ArrayLike | None = None,
    bounds: Any = (0, 1),
    probabilities: Any = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> Frontier:
    """The least risk at each of ``points`` evenly spaced returns, or at the given ``targets``.

    Each point has its own certificate and starts from the one before. The other
    arguments are those of ``optimize``; ``time_limit`` is for the whole frontier.
    There may be at most 100,000 points.
    """
    points = count(points, "points", 2, MOST_SOLVES)
    model = Formulation(returns, alpha, g, bounds, probabilities, options)
    problems, portfolios = Points(model), []
    if targets is None:
        portfolios.append(model.portfolio(problems.end(most_return=False)))
        problems.end(most_return=True)
        levels = evenly(portfolios[0].worst_return, model.reward.value, points)
    else:
        levels = np.sort(finite_vector(targets, "targets"))
    done = len(portfolios)
    for level in tqdm(levels[done:], "frontier", levels.size, initial=done, disable=not progress):
        portfolios.append(model.portfolio(problems.solve(level)))
    fields = ("risk", "expected_return", "gap", "status")
    table = {name: [getattr(p, name) for p in portfolios] for name in fields}
    absent = np.full(model.data.width, np.nan)
    weights = [absent if p.weights is None else np.asarray(p.weights) for p in portfolios]
    return Frontier(
        tuple(portfolios),
        pd.DataFrame({"target": levels, **table}),
        pd.DataFrame(weights, columns=model.data.assets),
    )
