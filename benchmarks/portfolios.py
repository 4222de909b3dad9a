"""Volatility caps, parity, drawdown, Wasserstein balls, dominance, and models with integers."""

import warnings
from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np

import cvx_ges as ges

from . import peer
from .data import market, shared, stocks
from .harness import Row, certified, check, race, timed, verdict
from .user_models import returns as generated

PSG_SECONDS = 0.08
SEEDS, SECONDS = (0, 1, 3), 120


def _against_skfolio() -> Iterator[Row]:
    returns, optimize = stocks(), ges.portfolio.optimize
    seconds, ours = timed(partial(ges.portfolio.risk_parity, returns))
    theirs, weights = peer.call(
        "skfolio_model", returns=returns, name="RiskBudgeting", measure="CVAR"
    )
    check(np.abs(certified(ours).weights - weights).max() <= 2e-4, "the same parity")
    yield race("risk parity, 8,312 days", seconds, "skfolio", theirs, 10)
    ball = {"name": "DistributionallyRobustCVaR", "wasserstein_ball_radius": 0.002}
    for case, data, own, other, target in (
        (
            "drawdown (CDaR), 8,312 days",
            returns,
            {"losses": "drawdown"},
            {"name": "MeanRisk", "measure": "CDAR"},
            5,
        ),
        (
            "Wasserstein, 1,000 days",
            returns[-1000:],
            {"objective": "utility", "wasserstein": 0.002},
            ball,
            200,
        ),
    ):
        seconds, ours = timed(partial(optimize, data, **own))
        theirs, weights = peer.call("skfolio_model", returns=data, **other)
        value = optimize(data, bounds=(weights, weights), budget=None, **own).value
        check(abs(value / certified(ours).value - 1) <= 1e-4, "the same value")
        yield race(case, seconds, "skfolio", theirs, target)


def _under_a_volatility_cap() -> Iterator[Row]:
    """The cap is halfway between the least volatility and that of the least ES, so it binds."""
    optimize = ges.portfolio.optimize
    for returns in (stocks(), market(2500, 200)):
        (days, assets), least = returns.shape, optimize(returns, measure="volatility").risk
        cap = (least + optimize(returns).volatility) / 2
        seconds, ours = timed(partial(optimize, returns, max_volatility=cap))
        sample = cap * (days / (days - 1)) ** 0.5  # skfolio divides by n - 1
        theirs, weights = peer.call(
            "skfolio", returns=returns, measure="CVAR", max_standard_deviation=sample
        )
        other = ges.portfolio.evaluate(returns, weights)
        check(abs(other.risk / certified(ours).risk - 1) <= 1e-5, "the same risk under a cap")
        yield race(
            f"least ES under a volatility cap, {days:,} x {assets}", seconds, "skfolio", theirs, 10
        )


def _whole_shares(assets: int = 500) -> Row:
    """Most of the targets are nearer the next share up, so the cash cannot pay for them all."""
    rng = np.random.default_rng(0)
    prices = rng.lognormal(4.3, 1, assets).round(2)
    values = (rng.integers(0, 30, assets) + rng.uniform(0.15, 1, assets)) * prices
    seconds, ours = timed(
        partial(ges.portfolio.allocate, values / values.sum(), prices, values.sum())
    )
    shares = cp.Variable(assets, integer=True)
    distance = cp.norm1(cp.multiply(prices, shares) - values)
    plain = cp.Problem(cp.Minimize(distance), [shares >= 0, prices @ shares <= values.sum()])
    with warnings.catch_warnings(action="ignore"):
        theirs, value = timed(partial(plain.solve, cp.HIGHS, mip_rel_gap=1e-6, time_limit=10), 1)
    check(certified(ours).bound <= value / values.sum() * (1 + 1e-6), "a true bound")
    gap = plain.solver_stats.extra_stats.mip_gap
    peer_name = "the plain MILP on HiGHS" + f", gap {gap:.1%}" * (gap > 1e-6)
    row = race(f"whole shares of {assets} assets", seconds, peer_name, theirs)
    return row | {"target": verdict("1 s", seconds <= 1)}


def _dominance() -> Row:
    returns, index = (
        np.loadtxt(shared("dominance") / f"dax_{name}.txt", comments="%")
        for name in ("stocks", "index")
    )
    options = {"objective": "max_return", "bounds": (0, 0.2), "dominates": index}
    seconds, ours = timed(partial(ges.portfolio.optimize, returns, **options))
    sums = np.sort(returns @ certified(ours).weights).cumsum()
    check(np.all(sums >= np.sort(index).cumsum() - 1e-9), "dominance")
    return race("most return under dominance", seconds, "PSG, as published", PSG_SECONDS)


def _few(seed: int) -> Row:
    returns = generated(1000, 100, seed)
    w, held = cp.Variable(100, nonneg=True), cp.Variable(100, boolean=True)
    limits = [cp.sum(w) == 1, w <= held, cp.sum(held) <= 10]
    plain = cp.Problem(cp.Minimize(cp.cvar(-returns @ w, 0.95)), limits)
    settings = {"mip_rel_gap": 1e-6, "mip_abs_gap": 0, "time_limit": SECONDS}
    with warnings.catch_warnings(action="ignore"):  # of a time-out
        theirs, value = timed(partial(plain.solve, cp.HIGHS, **settings), 1)
    seconds, ours = timed(
        partial(ges.portfolio.optimize, returns, max_assets=10, time_limit=SECONDS), 1
    )
    check(ours.bound <= value * (1 + 1e-6), "a true bound")
    gaps = [
        f", gap {gap:.1%}" * (gap > 1e-6)
        for gap in (ours.gap, plain.solver_stats.extra_stats.mip_gap)
    ]
    case = f"10 of 100 generated assets, 1,000 scenarios, seed {seed}{gaps[0]}"
    return race(case, seconds, f"`cp.cvar` on HiGHS{gaps[1]}", theirs, 3)


def run() -> list[Row]:
    dominance = [_dominance()] if shared("dominance").exists() else []
    return [
        *_under_a_volatility_cap(),
        *_against_skfolio(),
        *dominance,
        _whole_shares(),
        *map(_few, SEEDS),
    ]
