"""One model solved hundreds of times: Fortitudo's resampled frontiers, and a walk forward."""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd

import cvx_ges as ges

from . import peer
from .data import shared, stocks
from .harness import Row, certified, check, race, timed, verdict

POINTS, LEVEL = 9, 0.9
TRAIN, TEST = 1000, 21


def _by_frontier(returns: np.ndarray, means: np.ndarray, p: np.ndarray | None) -> np.ndarray:
    call = partial(ges.portfolio.frontier, returns, LEVEL, points=POINTS, probabilities=p)
    frontiers = [call(expected_returns=row).portfolios for row in means]
    return np.mean([[certified(point).weights for point in own] for own in frontiers], axis=0).T


def _by_parameters(returns: np.ndarray, means: np.ndarray, p: np.ndarray | None) -> np.ndarray:
    """One problem for all. Each point starts from the same point of the frontier before."""
    w, row, target = (
        cp.Variable(means.shape[1], nonneg=True),
        cp.Parameter(means.shape[1]),
        cp.Parameter(),
    )
    risk = ges.risk(-(returns @ w), LEVEL, probabilities=p)
    problem = cp.Problem(cp.Minimize(risk), [cp.sum(w) == 1, row @ w >= target])

    def weights(own: np.ndarray, level: float) -> np.ndarray:
        row.value, target.value = own, level
        certified(ges.solve(problem))
        return w.value

    safest = weights(means[0], -np.inf)
    levels = np.linspace(means @ safest, means.max(axis=1), POINTS)[1:-1]
    inner = [np.mean(list(map(weights, means, own)), axis=0) for own in levels]
    richest = np.bincount(means.argmax(axis=1), minlength=w.size) / len(means)
    return np.column_stack([safest, *inner, richest])


def _fortitudo() -> Iterator[Row]:
    folder, without = shared("fortitudo"), dict[str, float]()
    returns = pd.read_csv(folder / "pnl_cash.csv").to_numpy()
    hold = pd.read_csv(folder / "instruments0_cash.csv")["hold"].to_numpy()
    for number, p, suffix in (
        (0, None, ""),
        (12, np.load(folder / "q.npy"), ", with probabilities"),
    ):
        means, published = (
            np.load(folder / f"means{number}.npy") - hold,
            np.load(folder / f"res{number}.npy"),
        )
        theirs, weights = peer.call("fortitudo", returns=returns, means=means, probabilities=p)
        check(np.abs(weights - published).max() <= 2e-4, "fortitudo.tech has the published weights")
        for how, solve in (
            ("`frontier`", _by_frontier),
            ("`ges.solve` and Parameters", _by_parameters),
        ):
            seconds, weights = timed(partial(solve, returns, means, p))
            check(np.abs(weights - published).max() <= 2e-4, "the published weights")
            row = race(f"100 frontiers{suffix}, by {how}", seconds, "fortitudo.tech", theirs, 6)
            like = verdict(
                "1.5x the time without", seconds <= 1.5 * without.setdefault(how, seconds)
            )
            yield row if p is None else row | {"target": like}


def _walk() -> Row:
    returns = stocks()
    seconds, walk = timed(partial(ges.portfolio.walk_forward, returns, train=TRAIN, test=TEST))
    theirs, weights = peer.call("skfolio_walk", returns=returns, train=TRAIN, test=TEST)
    for start, risk, own in zip(walk.table.index, walk.table["risk"], weights, strict=False):
        other = ges.numeric.risk(-returns[start - TRAIN : start] @ own, 0.95)
        check(-2e-6 <= other / risk - 1 <= 1e-4, "the same risk as skfolio")
    check(set(walk.table["status"]) == {"optimal"}, "every window is certified")
    case = f"walk forward, ES at 0.95: {TRAIN:,} days, fitted every {TEST}"
    return race(case, seconds, "skfolio", theirs)


def run() -> list[Row]:
    return [*(_fortitudo() if shared("fortitudo").exists() else ()), _walk()]
