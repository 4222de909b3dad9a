"""What can be added to any structure. All of it keeps the sketch's point feasible.

``stake`` is about how much the objective can change, so that an added cost matters and does not
swamp the rest.
"""

import cvxpy as cp
import numpy as np

from .dice import Dice
from .sketch import Sketch, variable


def _some(dice: Dice, sketch: Sketch, most: int) -> tuple[cp.Expression, np.ndarray]:
    """At most so many entries of the decision, and the usual size of each."""
    sizes = np.abs(sketch.decision.value)
    sizes = sizes + (sizes.mean() or 1.0)
    if sizes.size <= most:
        return sketch.decision, sizes
    chosen = np.sort(dice.rng.choice(sizes.size, most, replace=False))
    return sketch.decision[chosen], sizes[chosen]


def add_cone(dice: Dice, sketch: Sketch, stake: float) -> None:
    """A curved measure of the distance from a target, as a cost or under a limit."""
    entries, sizes = _some(dice, sketch, 20 if dice.integers else dice.pick(20, 100, 500))
    target = entries.value + 0.2 * sizes * dice.rng.normal(size=sizes.size)
    measure = _curved(dice, cp.multiply(1 / sizes, entries - target))
    if dice.chance(0.5):
        dice.note(f"{dice.cone} cost")
        sketch.cost += stake * dice.between(0.01, 1) * measure
    else:
        dice.note(f"{dice.cone} limit")
        sketch.rows.append(measure <= dice.between(1.2, 4) * float(measure.value))


def _curved(dice: Dice, moves: cp.Expression) -> cp.Expression:
    """A positive convex function of ``moves``, which needs the seed's cone."""
    count = moves.size
    if dice.cone == "PSD":
        side = dice.count(3, 8)
        mixed = dice.rng.normal(size=(side * side, count)) / count**0.5 @ moves
        matrix = cp.reshape(mixed, (side, side), order="F")
        return cp.lambda_max(np.eye(side) + matrix + matrix.T + np.diag(np.arange(side) / side))
    if dice.cone == "power":
        exponent = dice.pick(1.3, 1.5, 3)
        return cp.sum(cp.power(cp.abs(moves), exponent, approx=dice.chance(0.5))) / count
    if dice.cone == "exponential":
        if dice.chance(0.5):
            return cp.log_sum_exp(cp.hstack([moves, -moves]))
        return cp.sum(cp.exp(moves)) / count
    factors = dice.rng.normal(size=(5, count)) / count**0.5
    if dice.cone == "second-order":
        return cp.norm(cp.hstack([moves, factors @ moves])) / count**0.5
    if count <= 100 and dice.chance(0.5):
        return cp.quad_form(moves, factors.T @ factors + np.eye(count)) / count
    return cp.sum_squares(moves) / count


def add_switches(dice: Dice, sketch: Sketch, stake: float) -> None:
    """A fixed charge for each entry that is used, or for each that is moved, by a big-M."""
    entries, sizes = _some(dice, sketch, dice.count(5, 20))
    is_on = variable(np.ones(sizes.size), boolean=True)
    big = dice.pick(3, 3, 100, 1e4)
    dice.note(f"{sizes.size} switches, M {big:g}")
    if dice.chance(0.5):
        entries = entries - entries.value
        sketch.rows.append(cp.sum(is_on) <= sizes.size // 2)
    sketch.rows.append(cp.abs(entries) <= cp.multiply(big * sizes, is_on))
    charges = dice.rng.uniform(0.02, 0.3, sizes.size) * stake / sketch.decision.size
    sketch.cost += charges @ is_on


def add_lots(dice: Dice, sketch: Sketch) -> None:
    """Some entries move in small whole steps, of which there may be millions."""
    entries, sizes = _some(dice, sketch, min(dice.count(3, 20), sketch.decision.size - 1))
    most = dice.count(100_000, 10_000_000)
    dice.note(f"{sizes.size} integers to {most:.0e}")
    lots = variable(np.zeros(sizes.size), integer=True)
    sketch.rows.append(entries == entries.value + cp.multiply(3 * sizes / most, lots))
    sketch.rows += [lots >= -most, lots <= most]


def add_prices(dice: Dice, sketch: Sketch, stake: float) -> None:
    """A Parameter of prices on a part of the decision, which is kept within wide bounds."""
    entries, sizes = _some(dice, sketch, 200)
    prices = 0.1 * stake * dice.rng.normal(size=sizes.size) / sizes / sketch.decision.size
    sketch.cost += dice.parameter(prices, 0.5) @ entries
    sketch.rows += [entries <= 20 * sizes, entries >= -20 * sizes]


def add_conflict(dice: Dice, sketch: Sketch) -> None:
    """Infeasible: each of some entries has a cap, and their total must pass the caps' total."""
    entries, sizes = _some(dice, sketch, dice.pick(5, 50, 500))
    excess = dice.between(1e-3, 0.3)
    sketch.rows += [entries <= sizes, cp.sum(entries) >= (1 + excess) * sizes.sum()]


def add_arbitrage(dice: Dice, sketch: Sketch, stake: float) -> None:
    """Unbounded: two contracts without limits, which together gain in every scenario."""
    amounts = variable(np.zeros(2), nonneg=True)
    for index, losses in enumerate(sketch.losses):
        swing = stake * dice.rng.normal(size=losses.shape)
        hedged = swing * amounts[0] - (swing + 0.1 * stake) * amounts[1]
        sketch.losses[index] = losses + hedged
    sketch.cost -= 0.01 * stake * cp.sum(amounts)
