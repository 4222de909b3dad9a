"""Long-only minimum risk, against skfolio, Riskfolio-Lib, cp.cvar and plain cutting planes."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

import cvx_ges as ges

from . import peer
from .data import market, stocks
from .harness import Row, certified, check, race, timed


def long_only(returns: np.ndarray, atom: Callable[[Any], Any]) -> cp.Problem:
    w = cp.Variable(returns.shape[1])
    return cp.Problem(cp.Minimize(atom(-(returns @ w))), [w >= 0, cp.sum(w) == 1])


def _ours(returns: np.ndarray, atom: Callable[[Any], Any]) -> tuple[float, float]:
    seconds, result = timed(lambda: certified(ges.solve(long_only(returns, atom))))
    return seconds, result.value


def _gini(losses: Any) -> Any:
    return ges.owa(losses, ges.portfolio.gini(losses.size))


def _libraries() -> Iterator[Row]:
    es = partial(ges.risk, alpha=0.95)
    for name, days, atom, library, measure, target in [
        ("Gini", 1000, _gini, "skfolio", "GINI_MEAN_DIFFERENCE", 300),
        ("Gini", 2000, _gini, "riskfolio", "GMD", 15),
        ("ES at 0.95", 8312, es, "skfolio", "CVAR", 5),
        ("ES at 0.95", 250, es, "skfolio", "CVAR", None),
    ]:
        returns = stocks()[-days:]
        seconds, risk = _ours(returns, atom)
        theirs, weights = peer.call(library, returns=returns, measure=measure)
        excess = atom(-returns @ weights).value / risk - 1
        check(excess >= -2e-6, f"{library} is less risky by {-excess:.1e}")
        label = (
            "skfolio"
            if library == "skfolio"
            else f"Riskfolio's approximation, {excess:.0e} riskier"
        )
        yield race(f"{name}, {days:,} days x 20 stocks", seconds, label, theirs, target)


def _by_cutting_planes(returns: np.ndarray, weights: np.ndarray) -> float:
    """Kelley's method as a CVXPY user would write it, to the same gap."""
    w, level = cp.Variable(returns.shape[1], nonneg=True), cp.Variable()
    x, cuts, best, bound = np.full(w.size, 1 / w.size), [], np.inf, -np.inf
    while best - bound > 1e-6 * best or not cuts:
        cuts.append(-weights @ returns[np.argsort(-returns @ x)])
        best = min(best, cuts[-1] @ x)
        rows = [np.array(cuts) / best @ w <= level, cp.sum(w) == 1]
        bound = best * cp.Problem(cp.Minimize(level), rows).solve("HIGHS")
        x = w.value
    return best


def _cutting_planes() -> Iterator[Row]:
    for days in (1000, 2000):
        returns = stocks()[-days:]
        seconds, risk = _ours(returns, _gini)
        theirs, value = timed(partial(_by_cutting_planes, returns, ges.portfolio.gini(days)))
        check(abs(value / risk - 1) <= 2e-6, "the same risk as plain cutting planes")
        yield race(
            f"Gini, {days:,} days x 20 stocks", seconds, "a cutting-plane loop in CVXPY", theirs
        )


def _wide() -> Iterator[Row]:
    returns = market(2500, 500)
    theirs, es = timed(lambda: long_only(returns, partial(cp.cvar, beta=0.95)).solve("CLARABEL"))
    for alpha, g in [(0.95, "identity"), (0.95, "power:2"), (0, "power:2")]:
        seconds, result = timed(partial(ges.portfolio.optimize, returns, alpha, g))
        check(certified(result).risk <= es * (1 + 2e-6) or g != "identity", "ES equals cp.cvar's")
        case = f"{'ES' if g == 'identity' else 'u^2'} at {alpha:g}, 2,500 x 500, generated"
        yield race(case, seconds, "cp.cvar with Clarabel, ES at 0.95", theirs, 3)


def run() -> list[Row]:
    return [*_cutting_planes(), *_libraries(), *_wide()]
