"""Resampling: the average of the optimal portfolios over many draws of the expected returns."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from tqdm import tqdm

from .._checks import Array, count, finite_array
from .._errors import GESError, InputError, SolverError
from .._labels import Labelled, as_given
from ..distortions._base import DistortionLike
from ..solvers._solve import Result
from ._formulation import Formulation
from ._frontier import MOST_SOLVES, Points, evenly
from ._optimize import formulated, solver
from ._scenarios import Scenarios

_MOST_DRAWN_AT_ONCE = 1 << 22  # entries
_LOOKED_AT = 1000  # draws, in the search for the nearest
_BEST_FIRST = "optimal", "optimal_inaccurate", "user_limit"


@dataclass(frozen=True, eq=False)
class Resampled:
    """An average of portfolios, each optimal for one draw. It is itself no optimum.

    Attributes
    ----------
    weights : Series by asset, or for a frontier a DataFrame with a row for each point
    table : DataFrame
        For each average: its risk, its expected_return over the draws, and the largest gap.
    draws : ndarray of shape (draws, assets), or (draws, points, assets)
        The weights that were averaged.
    status : str
        "optimal" if every one of those is; else "optimal_inaccurate" or "user_limit".
    time : float
    """

    weights: Any
    table: pd.DataFrame
    draws: Array
    status: str
    time: float


def _bootstrapped(data: Scenarios, p: Array | None, draws: int, seed: Any) -> Array:
    """Means of samples of as many rows, drawn with replacement."""
    rng, p = np.random.default_rng(seed), np.full(data.rows, 1 / data.rows) if p is None else p
    step = max(_MOST_DRAWN_AT_ONCE // data.rows, 1)
    sizes = np.diff([*range(0, draws, step), draws])
    return (
        np.vstack([rng.multinomial(data.rows, p, size) @ data.matrix for size in sizes]) / data.rows
    )


def _means(model: Formulation, draws: Any, seed: Any, centre: Any) -> Array:
    data = model.data
    if np.isscalar(draws):
        model.book.require_in_memory("a number of draws")
        p = model.book.probabilities
        means = _bootstrapped(data, p, count(draws, "draws", most=MOST_SOLVES), seed)
        if centre is None:
            return means
        own = data.means if p is None else p @ data.matrix
        return means - own + data.finite_by_asset(centre, "expected_returns", None)
    if centre is not None:
        raise InputError("a table of draws replaces expected_returns; give only one of them")
    table, _, names = as_given(draws, "draws")
    if finite_array(table, "draws").ndim != 2 or not len(table):
        raise InputError("draws must be a number, or a table with a row for each draw")
    return np.array([data.finite_by_asset(Labelled(row, names), "draws", None) for row in table])


def _tour(points: Array) -> Iterator[int]:
    """Each row once, going to the nearest of the next that are left."""
    left, at = list(range(1, len(points))), 0
    while left:
        yield at
        at = left.pop(int(np.square(points[left[:_LOOKED_AT]] - points[at]).sum(axis=1).argmin()))
    yield at


class _Draws:
    """Solves for one draw after another, each starting from the last."""

    def __init__(self, model: Formulation, means: Array, progress: tqdm) -> None:
        self._model, self._means, self._progress = model, means, progress
        self.statuses: set[str] = set()
        self.gaps: list[float] = []

    def each(self, solve: Callable[[int], Any], like: Array | None) -> Array:
        """The weights by draw. Those ``like`` each other go together; with None, all agree."""
        weights, gap = np.empty(self._means.shape), 0.0
        for k in [0] if like is None else _tour(like):
            self._model.move(means=self._means[k])
            try:
                result = solve(k)
                if self._model.w.value is None:
                    raise SolverError("time_limit ran out before any portfolio was found")
            except GESError as error:
                raise type(error)(f"for draw {k + 1}: {error}") from error
            weights[slice(None) if like is None else k] = self._model.w.value
            gap = max(gap, result.gap)
            self.statuses.add(result.status)
            self._progress.update(len(weights) if like is None else 1)
        self.gaps.append(gap)
        return weights


def _at(problems: Points, targets: Array, k: int) -> Result:
    return problems.solve(targets[k])


def _frontiers(model: Formulation, draws: _Draws, means: Array, points: int) -> list[Array]:
    """Point by point, since the same point of another draw is the nearest start."""
    problems = Points(model)

    def rewards(weights: Array) -> Array:
        found = []
        for own, row in zip(weights, means, strict=True):
            model.move(means=row)
            model.w.save_value(own)
            found.append(model.reward.value)
        return np.array(found)

    same = model.options.get("min_return") is None
    found = [draws.each(lambda _: problems.end(most_return=False), None if same else means)]
    richest = draws.each(lambda _: problems.end(most_return=True), means)
    draws.gaps.pop()  # the last point is the least risky of those with that return
    for targets in evenly(rewards(found[0]), rewards(richest), points)[1:]:
        guesses = found[-1] if len(found) > 1 else richest
        found.append(draws.each(partial(_at, problems, targets), guesses))
    return found


def resample(
    returns: Any,
    alpha: float = 0.95,
    g: DistortionLike = None,
    *,
    draws: Any = 100,
    seed: Any = 0,
    points: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Resampled:
    """The average portfolio, or frontier of so many ``points``, over draws of the expected returns.

    The risk is always that of ``returns``. The other arguments are those of ``optimize``, or with
    ``points`` of ``frontier``; ``time_limit`` is for all the draws.

    Parameters
    ----------
    draws
        A table with a row of expected returns for each draw. Or their number: then each is the
        mean of a bootstrap sample of the rows, centred on ``expected_returns`` if they are given.
    seed
        Of that bootstrap.
    """
    if points is not None and "objective" in options:
        raise InputError("give objective or points, not both")
    objective, centre = options.pop("objective", "min_risk"), options.pop("expected_returns", None)
    if (
        points is None
        and objective in ("min_risk", "risk_parity")
        and options.get("min_return") is None
    ):
        raise InputError(
            f"objective={objective!r} ignores the expected returns, so every draw gives the same "
            "portfolio; choose another objective, or give min_return or points"
        )
    bounds, p = options.pop("bounds", (0, 1)), options.pop("probabilities", None)
    given: Any = {**options, "expected_returns": 0.0}
    model = formulated(returns, alpha, g, objective, bounds, p, given, ["means"])
    if model.problem(cp.Minimize(0)).is_mixed_integer():
        raise InputError(
            "an average of portfolios need not meet limits that are not convex, such as "
            "max_assets or min_position, so they cannot be resampled"
        )
    means = _means(model, draws, seed, centre)
    steps = len(means) * (1 if points is None else count(points, "points", 2, MOST_SOLVES) + 1)
    with tqdm(desc="resample", total=steps, disable=not progress) as bar:
        own = _Draws(model, means, bar)
        if points is None:
            solve = solver(model, objective)
            found = [own.each(lambda _: solve(), means)]
        else:
            found = _frontiers(model, own, means, points)
    averages, assets = np.mean(found, axis=1), model.data.assets
    model.move(means=means.mean(axis=0))
    rows = [(model.measure.contributions(w).sum(), model.expected_return(w)) for w in averages]
    return Resampled(
        pd.DataFrame(averages, columns=assets)
        if points
        else pd.Series(averages[0], assets, name="weight"),
        pd.DataFrame(rows, columns=["risk", "expected_return"]).assign(gap=own.gaps),
        np.stack(found, axis=1) if points else np.array(found[0]),
        max(own.statuses, key=_BEST_FIRST.index),
        time.perf_counter() - model.began,
    )
