"""Models with a dense matrix of scenarios."""

import cvxpy as cp
import numpy as np

from ..dice import Dice
from ..sketch import Sketch, Tails, bounded, flat, variable


def _returns(dice: Dice, days: int, assets: int) -> np.ndarray:
    """Three common factors, and each asset's own noise."""
    loadings = dice.rng.normal(0, 0.3, (3, assets))
    loadings[0] += 1
    own = dice.noise(days, assets) * dice.rng.uniform(0.003, 0.02, assets)
    return dice.rng.uniform(0, 1e-3, assets) + 0.006 * dice.noise(days, 3) @ loadings + own


def portfolio(dice: Dice, tails: Tails) -> Sketch:
    """Weights, money or whole shares; long or long and short; in one market or under stresses."""
    assets = dice.count(8, 30) if dice.integers else dice.count(8, 300)
    markets = dice.pick(1, 1, 1, 4, 20)
    days = dice.size(10_000, 100_000, per=assets * markets, floor=20)
    dice.note(f"{assets} assets")
    rows = []
    if dice.integers == "large":
        prices = dice.rng.uniform(5, 200, assets)
        wealth = 50 * assets * dice.between(1e5, 1e7)
        shares = variable(np.floor(0.999 * wealth / assets / prices), integer=True)
        held = cp.multiply(prices, shares)
        rows += [shares >= 0, prices @ shares <= wealth, prices @ shares >= 0.9 * wealth]
        decision = shares
    else:
        wealth = dice.unit("wealth", 1, 1, 100, 1e7)
        most = wealth * min(1, dice.pick(3, 10, 1000) / assets)
        least = dice.pick(0, 0, -most)
        held = bounded(dice, rows, np.full(assets, wealth / assets), least, most)
        rows.append(cp.sum(held) == wealth)
        if least:
            rows.append(cp.norm1(held) <= 1.6 * wealth)
        decision = held
    returns = [_returns(dice, days, assets) for _ in range(markets)]
    cost = -(dice.data(returns[0].mean(axis=0)) @ held)
    if dice.chance(0.3):
        cost += 5e-4 * cp.norm1(held - wealth * dice.rng.dirichlet(np.ones(assets)))
    if markets == 1 and dice.chance(0.2):
        dice.note("drawdowns")
        path = returns[0][:1500].cumsum(axis=0) @ held
        return Sketch(decision, cost, [cp.cummax(path) - path], rows)
    return Sketch(decision, cost, [-(market @ held) for market in returns], rows)


def periods(dice: Dice, tails: Tails) -> Sketch:
    """A portfolio for each of several periods, with costs of trading between them."""
    count = dice.size(6, 60, floor=2)
    assets = dice.count(5, 30)
    days = dice.size(8000, 60_000, per=count * assets, floor=20)
    dice.note(f"{assets} assets, {count} periods")
    returns = _returns(dice, days, assets)
    weights = variable(np.full((count, assets), 1 / assets), nonneg=True)
    forecasts = dice.data(dice.rng.normal(0, 1e-3, weights.shape))
    cost = 1e-3 * cp.sum(cp.abs(cp.diff(weights))) - cp.sum(cp.multiply(forecasts, weights))
    if dice.is_by_axis:
        losses = [-(weights @ returns.T)]
    else:
        losses = [-(returns @ weights[period]) for period in range(count)]
    return Sketch(flat(weights), cost, losses, [cp.sum(weights, axis=1) == 1])


def hedge(dice: Dice, tails: Tails) -> Sketch:
    """A book of options is hedged at a cost, with others that are nearly collinear."""
    hedges = dice.count(5, 30) if dice.integers else dice.count(5, 200)
    scenarios = dice.size(12_000, 120_000, per=hedges, floor=100)
    dice.note(f"{hedges} hedges")
    spots = 100 * np.exp(0.05 * (dice.noise(scenarios, 4) + dice.noise(scenarios, 1)))

    def gains(count: int) -> np.ndarray:
        strikes = dice.rng.uniform(85, 115, count)
        moneyness = spots[:, dice.rng.integers(0, 4, count)] - strikes
        values = 3 * np.logaddexp(0, moneyness * dice.rng.choice([-1, 1], count) / 3)
        return values - values.mean(axis=0)

    size = dice.unit("contracts", 1, 1e3, 1e5)
    book = gains(50) @ dice.rng.normal(-0.3 * size, size, 50)
    rows = []
    trades = bounded(dice, rows, np.zeros(hedges), -20 * size, 20 * size)
    result = dice.data(1.0) * book + gains(hedges) @ trades
    fees = dice.rng.uniform(0.02, 0.2, hedges) @ cp.abs(trades)
    carry = dice.rng.normal(0, 0.1, hedges) @ trades
    return Sketch(trades, fees + carry, [-result], rows)


def regression(dice: Dice, tails: Tails) -> Sketch:
    """A penalised linear fit or classifier on its worst errors, overall or in each group."""
    features = dice.count(4, 20) if dice.integers else dice.count(4, 150)
    groups = dice.pick(1, 1, 1, 3, 30)
    kinds = ["absolute", "hinge", "quantile"]
    if not dice.integers:
        kinds += ["squared", "huber", "logistic"]
    kind = dice.pick(*kinds)
    samples = dice.size(8000, 65_000, per=(features + 15) * groups, floor=10)
    dice.note(f"{kind} loss, {features} features")
    units = dice.uneven(features) * dice.unit("features", 1, 1, 1e3)
    truth = dice.rng.normal(size=features) / units / features**0.5
    slopes = variable(0.8 * truth)
    intercept = variable(np.zeros(()))
    losses = []
    for _ in range(groups):
        inputs = units * (dice.noise(samples, features) + 0.5 * dice.noise(samples, 1))
        targets = inputs @ truth + 0.5 * dice.noise(samples)
        losses.append(_errors(kind, inputs @ slopes + intercept, targets))
    scaled = cp.multiply(units, slopes)
    cost = 0.01 * cp.norm1(scaled - dice.data(0.1 * truth * units))
    return Sketch(slopes, cost, losses, [])


def _errors(kind: str, fitted: cp.Expression, targets: np.ndarray) -> cp.Expression:
    if kind in ("hinge", "logistic"):
        margins = cp.multiply(np.sign(targets), fitted)
        return cp.pos(1 - margins) if kind == "hinge" else cp.logistic(-margins)
    residuals = fitted - targets
    if kind == "quantile":
        return cp.maximum(0.2 * residuals, -0.8 * residuals)
    return {"absolute": cp.abs, "squared": cp.square, "huber": cp.huber}[kind](residuals)
