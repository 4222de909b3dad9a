"""One model solved hundreds of times: Fortitudo's resampled frontiers, and a walk forward."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import cvx_ges as ges

from . import peer
from .data import shared, stocks
from .harness import Row, check, race, timed, verdict

POINTS, LEVEL = 9, 0.9
TRAIN, TEST = 1000, 21


def _resampled(returns: np.ndarray, means: np.ndarray, p: np.ndarray | None) -> np.ndarray:
    found = ges.portfolio.resample(returns, LEVEL, draws=means, points=POINTS, probabilities=p)
    check(found.status == "optimal", "every point is certified")
    return found.weights.to_numpy().T


def _looped(returns: np.ndarray, means: np.ndarray, p: np.ndarray | None) -> np.ndarray:
    options = {"points": POINTS, "probabilities": p}
    found = [ges.portfolio.frontier(returns, LEVEL, expected_returns=m, **options) for m in means]
    check(all(set(one.table["status"]) == {"optimal"} for one in found), "every point is certified")
    return np.mean([one.weights.to_numpy().T for one in found], axis=0)


def _fortitudo() -> Iterator[Row]:
    folder, without = shared("fortitudo"), None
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
        seconds, weights = timed(partial(_resampled, returns, means, p))
        check(np.abs(weights - published).max() <= 2e-4, "the published weights")
        row = race(f"100 frontiers{suffix}", seconds, "fortitudo.tech", theirs, 6)
        without = without or seconds
        like = verdict("1.5x the time without", seconds <= 1.5 * without)
        yield row if p is None else row | {"target": like}
        looped, weights = timed(partial(_looped, returns, means, p))
        check(np.abs(weights - published).max() <= 2e-4, "the published weights, by a loop")
        row = race(f"100 frontiers{suffix}, by a loop", looped, "fortitudo.tech", theirs)
        yield row | {"target": verdict("1.5x the time of resample", looped <= 1.5 * seconds)}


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
