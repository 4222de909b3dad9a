"""From a seed to a model: a structure, its risk terms, and the extras that the dice chose."""

from collections.abc import Iterator
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from . import extras
from .dice import SOLVES_WITH_PARAMETERS, Dice
from .sketch import Risk, Sketch, Tails
from .structures import STRUCTURES

PLACES = {"objective": 9, "limits": 6, "soft limits": 2, "objective and limits": 3}


@dataclass
class Model:
    """A seed's problem, and what the race needs to know about it."""

    problem: cp.Problem
    description: str
    sweeps: list[tuple[cp.Parameter, list[np.ndarray]]]
    stake: float  # about how much the objective can change
    planted: str | None  # the status that it was built to have, if that is sure

    def settings(self) -> Iterator[int]:
        """Gives the Parameters each of their values in turn. Without any, there is one turn."""
        for turn in range(SOLVES_WITH_PARAMETERS if self.sweeps else 1):
            for parameter, values in self.sweeps:
                parameter.value = values[turn]
            yield turn


def generate(seed: int, risk: Risk, is_es: bool = True) -> Model:
    """The seed's model, with ``risk(z, alpha)`` for its terms. Only ES can be written by hand."""
    dice = Dice(seed)
    tails = Tails(risk, dice.spelling if is_es else "atom")
    structure = dice.pick(*STRUCTURES)
    sketch = structure(dice, tails)
    if dice.is_by_axis and len(sketch.losses) > 1:
        sketch.losses = [cp.vstack(sketch.losses)]
    spreads = [_spread(losses.value, sketch) for losses in sketch.losses]
    stake = 0.3 * abs(float(sketch.cost.value)) + float(np.mean(spreads))
    _add_extras(dice, sketch, stake)
    unit = dice.unit("objective", 1, 1, 1, 1e-3, 1e3)
    cost = unit * _with_risk(dice, tails, sketch, spreads)
    objective = cp.Minimize(cost) if dice.chance(0.7) else cp.Maximize(-cost)
    problem = cp.Problem(objective, sketch.rows + tails.rows)
    for variable in problem.variables():
        variable.value = None  # the feasible point is no hint to a solver
    description = f"{structure.__name__}: {'; '.join(dice.notes + _words(dice, tails, problem))}"
    return Model(problem, description, dice.sweeps, unit * stake, _planted(dice))


def _planted(dice: Dice) -> str | None:
    if dice.variant == "infeasible":
        return "infeasible"
    if dice.variant == "overtight" or dice.parameters == "data":
        return None
    return dice.variant or "optimal"


def _spread(losses: np.ndarray, sketch: Sketch) -> float:
    """How much a term's losses differ; if they do not, a hundredth of the cost."""
    return float(losses.std(axis=-1).mean()) or 0.01 * abs(float(sketch.cost.value))


def _add_extras(dice: Dice, sketch: Sketch, stake: float) -> None:
    has_integers = cp.Problem(cp.Minimize(sketch.cost), sketch.rows).is_mixed_integer()
    if dice.cone:
        extras.add_cone(dice, sketch, stake)
    if dice.integers == "binary" and not has_integers:
        extras.add_switches(dice, sketch, stake)
    if dice.integers == "large" and not has_integers:
        extras.add_lots(dice, sketch)
    if dice.parameters == "prices":
        extras.add_prices(dice, sketch, stake)
    if dice.variant == "infeasible":
        extras.add_conflict(dice, sketch)
    if dice.variant == "unbounded":
        extras.add_arbitrage(dice, sketch, stake)


def _with_risk(dice: Dice, tails: Tails, sketch: Sketch, spreads: list[float]) -> cp.Expression:
    """The cost with its risk terms. Those under a limit are added to the sketch's rows."""
    place = "limits" if dice.variant == "overtight" else dice.weighted(PLACES)
    length = sketch.losses[0].shape[-1]
    levels = [alpha for alpha in (0.5, 0.8, 0.9, 0.95, 0.99) if (1 - alpha) * length >= 0.99]
    alpha = dice.pick(*levels)
    dice.note(f"level {alpha} in {place}")
    appetite = dice.parameter(1.0, 0.5, nonneg=True) if dice.parameters == "appetite" else 1.0
    cost = sketch.cost
    if "objective" in place:
        total = sum(cp.sum(tails(losses, alpha)) for losses in sketch.losses)
        cost += dice.between(0.2, 3) * appetite * total
        alpha = dice.pick(*levels)
    if "limits" not in place:
        return cost
    slack = -dice.between(0.1, 10) if dice.variant == "overtight" else dice.between(0.02, 0.5)
    for losses, spread in zip(sketch.losses, spreads, strict=True):
        limit = tails.value(losses.value, alpha) + appetite * (slack * spread)
        if place == "soft limits":
            cost += 10 * cp.sum(cp.pos(tails(losses, alpha) - limit))
        else:
            sketch.rows.append(tails(losses, alpha) <= limit)
    return cost


def _words(dice: Dice, tails: Tails, problem: cp.Problem) -> list[str]:
    """The features that no other part has put into words."""
    count = len(tails.lengths)
    terms = f"{count} x {max(tails.lengths)} losses as {tails.spelling}"
    if count > 1:
        terms += " by axis" if dice.is_by_axis else " by loop"
    words = [terms]
    if problem.is_mixed_integer():
        words.append("integers")
    if dice.sweeps:
        words.append(f"Parameters for {dice.parameters}")
    if dice.variant:
        words.append(dice.variant)
    return words
