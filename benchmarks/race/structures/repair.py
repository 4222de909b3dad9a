"""The least change to measurements that gives them a known shape."""

import cvxpy as cp
import numpy as np

from ..dice import Dice
from ..sketch import Sketch, Tails, flat, variable


def table(dice: Dice, tails: Tails) -> Sketch:
    """A table gets its known row and column sums, by the least absolute or relative changes."""
    columns = dice.count(6, 60)
    lines = dice.size(400, 4000, per=columns)
    is_relative = dice.chance(0.6)
    dice.note(f"{lines} x {columns}, {'relative' if is_relative else 'absolute'} changes")
    measured = dice.rng.lognormal(0, dice.pick(0.5, 1, 2), (lines, columns))
    measured *= dice.unit("entries", 1, 10, 1e6)
    true = measured * dice.rng.lognormal(0, 0.2, measured.shape)
    true *= dice.rng.lognormal(0, 0.1, (lines, 1))
    x = variable(true, nonneg=True)
    growth = dice.data(1.0)
    rows = [cp.sum(x, axis=axis) == growth * true.sum(axis=axis) for axis in (0, 1)]
    change = x / measured - 1 if is_relative else x - measured
    if dice.chance(0.7):
        losses = [cp.abs(flat(change))]
    elif dice.is_by_axis:
        losses = [cp.abs(change)]
    else:
        losses = [cp.abs(change[:, column]) for column in range(columns)]
    cost = 0.1 * cp.mean(cp.abs(change)) if dice.chance(0.5) else cp.Constant(0)
    return Sketch(flat(x), cost, losses, rows)


def curve(dice: Dice, tails: Tails) -> Sketch:
    """A noisy series is made rising, convex, of limited slope, or smooth."""
    shape = dice.pick("rising", "convex", "of limited slope", "smooth")
    points = dice.size(200, 800, floor=30) if shape == "convex" else dice.size(600, 5000)
    dice.note(f"{shape}, {points} points")
    height = dice.unit("values", 1, 1, 1e-3, 1e4)
    true = height * 10 * np.linspace(0, 1, points) ** 2
    x = variable(true)
    errors = cp.abs(x - dice.data(true + 0.3 * height * dice.noise(points)))
    steps = cp.diff(x)
    if shape == "smooth":
        return Sketch(x, cp.mean(errors), [dice.between(1, 30) * cp.abs(steps)], [])
    row = {
        "rising": steps >= 0,
        "convex": cp.diff(x, 2) >= 0,
        "of limited slope": cp.abs(steps) <= 40 * height / points,
    }[shape]
    return Sketch(x, 0.01 * (x[-1] - x[0]), [errors], [row])
