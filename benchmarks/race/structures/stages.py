"""Models that decide again once something is known."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..dice import Dice
from ..sketch import Sketch, Tails, bounded, flat, variable


def tree(dice: Dice, tails: Tails) -> Sketch:
    """Reservoirs on a scenario tree, with a risk measure nested at every node."""
    depth = dice.pick(2, 3, 3, 4, 5)
    branches = max(2, round(dice.size(80, 800, floor=16) ** (1 / depth)))
    lakes = dice.count(1, 5)
    dice.note(f"{branches}^{depth} leaves, {lakes} lakes")
    volume = dice.uneven(lakes) * dice.unit("water", 1, 100, 1e4)
    prices = np.array([10, 40, dice.pick(300, 1e4)])
    demand = 0.45 * volume.sum()
    rows = []
    costs = []
    releases = []
    level = cp.reshape(dice.data(0.6 * volume), (1, lakes), order="C")
    for stage in range(depth + 1):
        nodes = branches**stage
        if stage:
            level = sp.kron(sp.eye(nodes // branches), np.ones((branches, 1)), "csr") @ level
        inflow = volume * dice.rng.lognormal(-1.6, 0.5, (nodes, lakes))
        water = bounded(dice, rows, inflow.clip(max=0.4 * volume), 0, volume / 2)
        left = level + inflow - water
        level = bounded(dice, rows, np.tile(0.4 * volume, (nodes, 1)), 0, volume)
        fuel = variable(np.outer(demand - water.value.sum(axis=1), [0, 0, 1]), nonneg=True)
        rows += [level <= left, fuel[:, :2] <= demand / 7]
        rows.append(cp.sum(water, axis=1) + cp.sum(fuel, axis=1) == demand)
        costs.append(fuel @ prices)
        releases.append(flat(water))
    later = costs[-1]
    alpha = dice.pick(0.5, 0.8, 0.9)
    for now in costs[-2:0:-1]:
        later = _cost_to_go(dice, tails, rows, now, later, alpha)
    return Sketch(cp.hstack(releases[:3]), cp.sum(costs[0]) + cp.mean(later), [later], rows)


def _cost_to_go(
    dice: Dice,
    tails: Tails,
    rows: list[cp.Constraint],
    now: cp.Expression,
    later: cp.Expression,
    alpha: float,
) -> cp.Variable:
    """Each node's own cost, plus a blend of the mean and the risk of its children's."""
    branches = later.size // now.size
    children = cp.reshape(later, (now.size, branches), order="C")
    total = variable(now.value + children.value.max(axis=1))
    if dice.is_by_axis:
        rows.append(total >= now + (cp.mean(children, axis=1) + tails(children, alpha)) / 2)
        return total
    for node in range(now.size):
        own = later[node * branches : (node + 1) * branches]
        rows.append(total[node] >= now[node] + (cp.mean(own) + tails(own, alpha)) / 2)
    return total


def recourse(dice: Dice, tails: Tails) -> Sketch:
    """Capacity is built now, and goods are shipped in each scenario, with or without shortages."""
    plants = dice.count(2, 8)
    shops = dice.count(3, 15)
    scenarios = dice.size(1000, 12_000, per=plants * shops, floor=8)
    dice.note(f"{plants} plants, {shops} shops")
    volume = dice.uneven(shops) * dice.unit("goods", 1, 20, 1e4)
    demand = volume * dice.rng.gamma(4, 0.25, (scenarios, shops))
    demand *= dice.rng.lognormal(0, 0.3, (scenarios, 1))
    capacity = variable(np.full(plants, demand.sum(axis=1).max() / plants), nonneg=True)
    flow = variable(np.tile(demand / plants, plants), nonneg=True)
    sent = flow @ sp.kron(sp.eye(plants), np.ones((shops, 1)))
    received = flow @ sp.kron(np.ones((plants, 1)), sp.eye(shops))
    bill = flow @ dice.rng.uniform(1, 4, plants * shops)
    if dice.chance(0.7):
        unmet = variable(np.zeros((scenarios, shops)), nonneg=True)
        received += unmet
        bill += dice.pick(12, 100, 1e4) * cp.sum(unmet, axis=1)
    else:
        dice.note("no shortages")
    rows = [sent <= capacity[None, :], received >= dice.data(1.0) * demand]
    cost = dice.rng.uniform(2, 3, plants) @ capacity
    if dice.chance(0.5):
        cost += cp.mean(bill)
    return Sketch(capacity, cost, [bill], rows)


def newsvendor(dice: Dice, tails: Tails) -> Sketch:
    """Orders within a budget, whose sales are the lesser of the stock and the demand."""
    items = dice.count(3, 60)
    scenarios = dice.size(1000, 10_000, per=items, floor=20)
    dice.note(f"{items} items")
    volume = dice.uneven(items) * dice.unit("goods", 1, 100, 1e5)
    demand = volume * dice.rng.gamma(4, 0.25, (scenarios, items))
    prices = dice.uneven(items)
    order = variable(0.7 * volume, nonneg=True)
    sales = cp.minimum(demand, order[None, :]) @ (prices * dice.rng.uniform(1.3, 2, items))
    losses = prices @ order - sales
    cost = cp.mean(losses) if dice.chance(0.5) else -0.1 * prices @ order
    return Sketch(order, cost, [losses], [prices @ order <= dice.data(0.9 * prices @ volume)])
