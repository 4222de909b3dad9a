"""Models in which a state is carried from one period to the next."""

import cvxpy as cp
import numpy as np

from ..dice import Dice
from ..sketch import Sketch, Tails, bounded, disturbed, flat, variable


def control(dice: Dice, tails: Tails) -> Sketch:
    """Predictive control of a linear system, with a risk term on an output at each step."""
    rng = dice.rng
    states = dice.count(2, 12)
    inputs = dice.count(1, 4)
    steps = dice.size(30, 200, floor=8)
    scenarios = dice.size(2000, 15_000, per=steps, floor=10)
    dice.note(f"{states} states, {steps} steps")
    units = dice.uneven(states)
    turning = rng.normal(0, 0.1, (states, states))
    drift = np.eye(states) + turning - turning.T
    drift *= rng.uniform(0.9, 1.005) / np.abs(np.linalg.eigvals(drift)).max()
    drift *= units[:, None] / units
    push = rng.normal(0, 0.1, (states, inputs)) * units[:, None]
    path = [rng.normal(size=states) * units]
    for _ in range(steps):
        path.append(drift @ path[-1])

    x = variable(np.array(path))
    rows = [x[0] == dice.data(path[0])]
    u = bounded(dice, rows, np.zeros((steps, inputs)), -2, 2)
    if dice.is_by_axis:
        rows.append(x[1:] == x[:-1] @ drift.T + u @ push.T)
    else:
        rows += [x[t + 1] == drift @ x[t] + push @ u[t] for t in range(steps)]
    output = rng.normal(size=states) / units
    error = x @ np.diag(1 / units) - (output * units)[None, :]
    if not dice.integers and dice.chance(0.6):
        cost = cp.sum_squares(error) + 0.1 * cp.sum_squares(u)
    else:
        cost = cp.sum(cp.abs(error)) + 0.1 * cp.sum(cp.abs(u))
    gusts = 0.03 * dice.noise(steps, scenarios).cumsum(axis=0)
    return Sketch(flat(u), cost, disturbed(dice, x[1:] @ output, gusts), rows)


def storage(dice: Dice, tails: Tails) -> Sketch:
    """A battery behind a meter: the risk is in the bill, or in the peaks of the load."""
    has_peaks = dice.chance(0.4)
    hours = dice.size(800, 5000, floor=48) if has_peaks else dice.count(24, 336)
    power = dice.unit("power", 1, 1, 1e3, 1e6)
    dice.note(f"{hours} hours, risk of {'peaks' if has_peaks else 'the bill'}")
    daily = np.sin(np.arange(hours) * np.pi / 12)
    rows = []
    charge = bounded(dice, rows, np.zeros(hours), 0, power)
    release = bounded(dice, rows, np.zeros(hours), 0, power)
    level = bounded(dice, rows, np.full(hours, 2.0 * power), 0, 4 * power)
    stored = 0.95 * charge - release / 0.95
    if hours < 400 and dice.chance(0.4):
        rows.append(level == 2 * power + cp.cumsum(stored))
    else:
        rows += [level[0] == 2 * power + stored[0], level[1:] == level[:-1] + stored[1:]]
    rows.append(level[-1] >= 2 * power)
    load = power * np.maximum(2 + daily + 0.4 * dice.noise(hours), 0)
    bought = dice.data(load) + charge - release
    prices = 50 + 20 * daily
    cost = prices @ bought + 2 * cp.sum(release)
    if has_peaks:
        return Sketch(release, cost, [10 * hours * bought], rows)
    scenarios = dice.size(8000, 75_000, per=hours, floor=20)
    surprises = 10 * dice.noise(scenarios, hours) + 5 * dice.noise(scenarios, 1) * daily
    return Sketch(release, cost, [(prices + surprises) @ bought], rows)


def inventory(dice: Dice, tails: Tails) -> Sketch:
    """Orders of products that share a plant, with a risk term on each period's shortfall."""
    products = dice.count(1, 10)
    periods = dice.count(6, 52 if not dice.integers else 12)
    scenarios = dice.size(2000, 20_000, per=products * periods, floor=10)
    volume = dice.uneven(products) * dice.unit("goods", 1, 100, 1e4)
    if dice.integers == "large":
        volume *= dice.between(1e5, 1e7) / volume.max()
    dice.note(f"{products} products, {periods} periods")
    demand = volume * dice.rng.uniform(0.5, 1.5, (periods, products))
    is_whole = dice.integers == "large"
    first = np.ceil(1.2 * demand) if is_whole else 1.2 * demand
    orders = variable(first, integer=is_whole)
    hours = dice.rng.uniform(1, 2, products) / volume
    rows = [orders >= 0, orders @ hours <= 1.05 * (first @ hours).max()]
    stock = cp.cumsum(orders - dice.data(demand), axis=0)
    rows.append(stock >= -demand.cumsum(axis=0) / 2)
    prices = dice.rng.uniform(1, 3, (periods, products))
    cost = cp.sum(cp.multiply(prices, orders)) + 0.1 * cp.sum(cp.pos(stock))
    surprises = 0.2 * volume[:, None, None] * dice.noise(products, periods, scenarios).cumsum(1)
    losses = disturbed(dice, -flat(stock), surprises.reshape(-1, scenarios))
    return Sketch(flat(orders), cost, losses, rows)
