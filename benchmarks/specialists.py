"""CVQP and sortedl1, each on the problem that it was made for."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy.special import ndtri

import cvx_ges as ges

from . import peer
from .data import market
from .harness import Row, certified, check, race, timed

_CVQP_SECONDS = 120


def _cvqp(scenarios: int, assets: int, target: float | None) -> Iterator[Row]:
    returns = market(scenarios, assets)
    P, q = np.cov(returns.T), -returns.mean(axis=0)
    cap = 0.7 * ges.numeric.risk(-returns.mean(axis=1), 0.95)

    def ours() -> ges.Result:
        w = cp.Variable(assets)
        objective = cp.quad_form(w, P, assume_PSD=True) / 2 + q @ w
        rest = [w >= 0, cp.sum(w) == 1, ges.risk(-(returns @ w), 0.95) <= cap]
        result = certified(ges.solve(cp.Problem(cp.Minimize(objective), rest)))
        check(
            rest[2].dual_value > 0 and rest[2].violation() <= 1e-9 * cap, "the cap binds and holds"
        )
        return result

    seconds, result = timed(ours)

    def attempt(**settings: float) -> tuple[float, float, str]:
        theirs, w = peer.call("cvqp", returns=returns, P=P, q=q, cap=cap, **settings)
        off = abs((w @ P @ w / 2 + q @ w) / result.value - 1)
        over = ges.numeric.risk(-returns @ w, 0.95) / cap - 1
        errors = f"objective off by {off:.0e}, cap by {over:+.0e}, least weight {w.min():.0e}"
        return theirs, max(off, over, -w.min(), abs(w.sum() - 1)), errors

    case = f"mean-variance under an ES cap, {scenarios:,} x {assets:,}"
    theirs, _, errors = attempt()
    yield race(case, seconds, f"CVQP at its defaults: {errors}", theirs, target)
    for tol in (1e-7, 1e-9, 1e-11):
        theirs, error, errors = attempt(abstol=tol, reltol=tol, time_limit=_CVQP_SECONDS)
        if error <= 1e-6 or theirs >= _CVQP_SECONDS:
            break
    state = "at equal accuracy" if error <= 1e-6 else "stopped short of equal accuracy"
    yield race(case, seconds, f"CVQP {state}: {errors}", theirs)


def _slope(rows: int, columns: int) -> Row:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, columns))
    y = X[:, :20] @ rng.normal(size=20) + rng.normal(size=rows)
    weights = ndtri(1 - 0.1 * np.arange(columns, 0, -1) / (2 * columns))
    weights *= 0.1 * ges.numeric.owl_dual_norm(X.T @ y / rows, weights)

    def ours() -> ges.Result:
        beta = cp.Variable(columns)
        objective = cp.sum_squares(X @ beta - y) / (2 * rows) + ges.owl_norm(beta, weights)
        return certified(ges.solve(cp.Problem(cp.Minimize(objective))))

    seconds, result = timed(ours)
    theirs, beta = peer.call("sortedl1", X=X, y=y, weights=weights, tol=1e-6)
    value = np.sum((X @ beta - y) ** 2) / (2 * rows) + ges.numeric.owl_norm(beta, weights)
    check(abs(value / result.value - 1) <= 2e-6, "the same objective as sortedl1")
    return race(
        f"SLOPE regression, {rows:,} x {columns:,}", seconds, "sortedl1 at gap 1e-6", theirs
    )


def run() -> list[Row]:
    return [
        *_cvqp(100_000, 200, 1),
        *_cvqp(10_000, 2000, 1),
        _slope(200, 2000),
        _slope(5000, 200),
    ]
