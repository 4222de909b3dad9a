"""The risk at the worst probabilities within a box: its atom, and the atom's exact LP."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from .._checks import EPS, finite_array, level
from .._errors import InputError
from .._weights import convex_weights
from ..distortions import resolve
from ..distortions._base import DistortionLike
from ..numeric._box import BoxRisk
from . import _api
from ._atoms import OrderedSum
from ._bridge import new_matrix, register_lowering
from ._lowering import Lowered, Plan, checked_plan, plan
from ._pieces import level_drops
from ._profiles import Distorted


@dataclass(eq=False)
class _Box:
    risk: BoxRisk

    def __str__(self) -> str:
        return f"{self.risk.alpha:g}, {self.risk.distortion}"


class WorstInBox(OrderedSum):
    names = ("robust.probability_box",) * 2
    profile: Any

    def function(self) -> BoxRisk:
        return self.profile.risk


def worst_in_box(
    losses: Any, lower: Any, upper: Any, alpha: float, g: DistortionLike
) -> cp.Expression:
    z, alpha, g = _api.expression(losses, "losses"), level(alpha), resolve(g)
    sides = finite_array(lower, "lower"), finite_array(upper, "upper")
    if z.ndim != 1 or any(side.shape not in ((), z.shape) for side in sides):
        raise InputError(
            "losses must be a vector, and each limit on the probabilities a number or of its "
            f"shape; got {z.shape}, {sides[0].shape} and {sides[1].shape}"
        )
    low, high = (np.full(z.size, side) for side in sides)
    noise = z.size * EPS
    if low.min() < 0 or (low > high).any() or not low.sum() - noise <= 1 <= high.sum() + noise:
        raise InputError(
            "no probabilities lie in the box: it needs 0 <= lower <= upper, and the sums of the "
            f"two, here {low.sum():g} and {high.sum():g}, on either side of 1"
        )
    inner = low + (high - low) * np.clip((1 - low.sum()) / ((high - low).sum() or 1), 0, 1)
    if alpha == 1 or min(1 - low.sum(), high.sum() - 1) <= noise:  # all do equally badly
        return _api.risk(z, alpha, g, inner / inner.sum())
    Distorted(z.size, g, probabilities=inner).require_convex(alpha)
    risk = BoxRisk(low, high, alpha, g)
    if np.ptp(low) == np.ptp(high) == 0:  # then the weights depend on the ranks alone
        weights = risk.gradient(np.arange(float(z.size)))
        return _api.owa(z, convex_weights(np.maximum.accumulate(weights)))
    profile: Any = _Box(risk)
    return WorstInBox([z], profile, None)


@plan.register
def _plan(atom: WorstInBox) -> Plan | None:
    risk = atom.function()
    if (knots := risk.distortion._knots()) is None:
        return None
    pieces = partial(level_drops, risk.distortion, risk.alpha)
    return Plan(2 * atom.args[0].size * knots.size, pieces)


def _lower(atom: WorstInBox, args: list[Any], solver_context: Any = None) -> Lowered:
    """Each piece is ``mass * t + drop * mean(pos(z - t))``, with the means at their worst."""
    pieces, risk, n = checked_plan(atom).pieces, atom.function(), args[0].size
    assert pieces is not None
    masses, drops = pieces()
    thresholds, hinges = cp.Variable(masses.size), new_matrix((n, masses.size))
    price, above = cp.Variable(), cp.Variable(n)
    rows = [hinges[:, j] >= args[0] - thresholds[j] for j in range(masses.size)]
    rows += [hinges >= 0, above >= hinges @ drops - price, above >= 0]
    spare = (1 - risk.lower.sum()) * price + (risk.upper - risk.lower) @ above
    return masses @ thresholds + risk.lower @ hinges @ drops + spare, rows


register_lowering(WorstInBox, _lower)
