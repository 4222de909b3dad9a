"""What a structure hands to the generator, and the ways to write a risk term."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from .dice import Dice

Risk = Callable[..., cp.Expression]  # risk(z, alpha), or risk(z, alpha, axis=1)


@dataclass
class Sketch:
    """A model before its risk terms and its extras. Its variables hold a feasible point.

    Limits are set from that point, so that a model is feasible unless it is meant not to be.
    """

    decision: cp.Expression  # the vector on which cones, integers and prices act
    cost: cp.Expression
    losses: list[cp.Expression]  # a vector is one term, and a matrix has a term in each row
    rows: list[cp.Constraint]


class Tails:
    """Writes risk terms as an atom, or by hand in Rockafellar and Uryasev's form."""

    def __init__(self, risk: Risk, spelling: str) -> None:
        self.risk = risk
        self.spelling = spelling
        self.rows: list[cp.Constraint] = []
        self.lengths: list[int] = []

    def __call__(self, losses: cp.Expression, alpha: float) -> cp.Expression:
        """The risk of a vector, or of each row of a matrix."""
        length = losses.shape[-1]
        self.lengths += [length] * (losses.size // length)
        if self.spelling == "atom":
            return self._atom(losses, alpha)
        threshold = cp.Variable(losses.shape[:-1])
        above = losses - (threshold[:, None] if losses.ndim == 2 else threshold)
        if self.spelling == "hinges":
            excess = cp.pos(above)
        else:
            excess = cp.Variable(losses.shape, nonneg=True)
            self.rows.append(excess >= above)
        return threshold + cp.sum(excess, axis=losses.ndim - 1) / ((1 - alpha) * length)

    def value(self, losses: np.ndarray, alpha: float) -> np.ndarray:
        return np.asarray(self._atom(cp.Constant(losses), alpha).value)

    def _atom(self, losses: cp.Expression, alpha: float) -> cp.Expression:
        return self.risk(losses, alpha, axis=1) if losses.ndim == 2 else self.risk(losses, alpha)


def variable(value: np.ndarray, **attributes: Any) -> cp.Variable:
    """A variable that holds its part of the feasible point."""
    made = cp.Variable(np.shape(value), **attributes)
    made.value = value
    return made


def bounded(
    dice: Dice, rows: list[cp.Constraint], value: np.ndarray, lower: Any, upper: Any
) -> cp.Variable:
    """A variable whose bounds are written as an attribute, or as constraints added to ``rows``."""
    bounds = [np.broadcast_to(bound, value.shape).astype(float) for bound in (lower, upper)]
    if dice.chance(0.5):
        return variable(value, bounds=bounds)
    made = variable(value)
    rows += [made >= bounds[0], made <= bounds[1]]
    return made


def flat(matrix: cp.Expression) -> cp.Expression:
    return cp.vec(matrix, order="F")


def disturbed(dice: Dice, levels: cp.Expression, noise: np.ndarray) -> list[cp.Expression]:
    """A term for each level, with a row of ``noise`` added to it: by axis, or by a loop."""
    if dice.is_by_axis:
        return [levels[:, None] + noise]
    return [levels[index] + own for index, own in enumerate(noise)]
