"""Models that assign or cover."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..dice import Dice
from ..sketch import Sketch, Tails, bounded, disturbed, variable


def depots(dice: Dice, tails: Tails) -> Sketch:
    """Customers are assigned to a few open depots, and the longest journeys count."""
    is_binary = dice.integers == "binary"
    sites = dice.count(5, 14) if dice.integers else dice.count(8, 60)
    customers = dice.size(700, 7000, per=sites, floor=10)
    opened = max(2, sites // 4)
    dice.note(f"{customers} customers, {sites} sites")
    places = dice.rng.uniform(0, dice.unit("distance", 1, 100, 1e5), (customers + sites, 2))
    distances = np.linalg.norm(places[sites:, None] - places[:sites], axis=2)
    is_open = variable(1.0 * (np.arange(sites) < opened), boolean=is_binary)
    serves = variable(np.eye(sites)[distances[:, :opened].argmin(axis=1)], nonneg=True)
    rows = [cp.sum(serves, axis=1) == 1, serves <= is_open[None, :], cp.sum(is_open) <= opened]
    demand = dice.uneven(customers)
    if dice.chance(0.4):
        rows.append(demand @ serves <= 1.1 * (demand @ serves.value).max())
    journeys = cp.sum(cp.multiply(distances, serves), axis=1)
    return Sketch(demand @ serves, dice.data(demand / demand.sum()) @ journeys, [journeys], rows)


def shifts(dice: Dice, tails: Tails) -> Sketch:
    """Shifts cover the hours of a cycle, with a risk term on each hour's shortfall."""
    hours = dice.pick(24, 48, 96) if dice.integers else dice.pick(24, 96, 168, 336)
    scenarios = dice.size(2000, 15_000, per=hours, floor=10)
    length = dice.pick(4, 8, 12)
    dice.note(f"{hours} hours, shifts of {length}")
    usual = dice.unit("calls", 10, 40, 1000) * (1 + 0.6 * np.sin(np.arange(hours) * np.pi / 12))
    calls = dice.rng.poisson(usual[:, None], (hours, scenarios))
    calls = calls * dice.rng.lognormal(0, 0.1, scenarios)
    on_duty = sum(sp.eye(hours, k=-lag) + sp.eye(hours, k=hours - lag) for lag in range(length))
    is_whole = dice.integers is not None and hours == 24
    starts = variable(np.ceil(usual / length), integer=is_whole)
    rows = [starts >= 0, starts <= 3 * starts.value.max()]
    wages = dice.data(dice.rng.uniform(1, 1.5, hours))
    return Sketch(starts, wages @ starts, disturbed(dice, -(on_duty @ starts), calls), rows)


def coverage(dice: Dice, tails: Tails) -> Sketch:
    """Sources, such as lamps or beams, cover a target's points and spare the others."""
    sources = dice.count(10, 40) if dice.integers else dice.count(30, 400)
    points = dice.size(300, 2000, floor=40)
    dice.note(f"{sources} sources")
    strength = dice.unit("dose", 1, 1e-3, 60)

    def reach() -> sp.csr_array:
        return strength * sp.random_array((points, sources), density=6 / sources, rng=dice.rng)

    rows = []
    power = bounded(dice, rows, np.ones(sources), 0, 5)
    target = reach().tocsr() @ power
    rows.append(target >= dice.data(target.value / 3))
    losses = [-target, reach().tocsr() @ power]
    return Sketch(power, strength * dice.uneven(sources) @ power / sources, losses, rows)
