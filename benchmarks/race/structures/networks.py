"""Models on a sparse graph."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..dice import Dice
from ..sketch import Sketch, Tails, bounded, variable


def _incidence(dice: Dice, nodes: int, arcs: int) -> sp.csr_array:
    """A ring with chords, which are short as on a map, or go anywhere."""
    reach = nodes if nodes < 150 and dice.chance(0.5) else min(nodes, 12)
    starts = np.r_[np.arange(nodes), dice.rng.integers(0, nodes, arcs - nodes)]
    hops = np.r_[np.ones(nodes, int), dice.rng.integers(1, reach, arcs - nodes)]
    ends = (starts + hops * dice.rng.choice([-1, 1], arcs)) % nodes
    places = np.r_[starts, ends], np.tile(np.arange(arcs), 2)
    return sp.csr_array((np.repeat([1.0, -1.0], arcs), places))


def flows(dice: Dice, tails: Tails) -> Sketch:
    """Goods are routed through a network: the risk is in the busiest arcs, or in the tolls."""
    goods = dice.count(1, 8)
    arcs = dice.size(600, 4000, per=goods, floor=30)
    nodes = arcs // dice.count(3, 5)
    dice.note(f"{arcs} arcs, {goods} goods")
    incidence = _incidence(dice, nodes, arcs)
    widths = dice.uneven(arcs) * dice.unit("flow", 1, 1, 1e3, 1e5)
    today = widths[:, None] * dice.rng.uniform(0.1, 1, (arcs, goods)) / goods
    flow = variable(today, nonneg=True)
    load = cp.sum(flow, axis=1)
    rows = [incidence @ flow == dice.data(1.0) * (incidence @ today), load <= 1.5 * widths]
    tolls = dice.rng.uniform(1, 10, arcs)
    if dice.chance(0.5):
        losses = cp.multiply(tolls @ widths / widths, load)
    else:
        scenarios = dice.size(100, 2000, floor=20)
        delays = sp.random_array((scenarios, arcs), density=10 / arcs, rng=dice.rng, format="csr")
        losses = (arcs * delays) @ load
    return Sketch(load, tolls @ load, [losses], rows)


def bandwidth(dice: Dice, tails: Tails) -> Sketch:
    """Users share links, and the slowest of them count, overall or in each region."""
    regions = dice.pick(1, 1, 10, 50)
    members = dice.size(300, 3000, per=regions)
    users = regions * members
    links = max(8, users // dice.count(6, 20))
    dice.note(f"{users} users, {links} links")
    speed = dice.unit("rate", 1, 1e3, 1e6)
    routes = sp.random_array((links, users), density=3 / links, rng=dice.rng, format="csr").sign()
    today = speed * dice.rng.uniform(0.3, 1, users)
    rows = []
    rate = bounded(dice, rows, today, 0, 5 * speed)
    rows.append(routes @ rate <= dice.data(routes @ today * dice.rng.uniform(1.1, 2, links)))
    losses = [-members * rate[start : start + members] for start in range(0, users, members)]
    return Sketch(rate, -(dice.uneven(users) @ rate), losses, rows)
