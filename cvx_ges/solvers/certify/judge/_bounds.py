"""Weak duality: the bound that multipliers prove, and Farkas's proof of infeasibility.

For ``z`` in the dual cones and weights ``u >= 0`` on cuts ``C x <= d``, the optimum is at least
the minimum, within the variables' bounds, of ``objective(x) + z (A x - b) + u (C x - d)``.
"""

from typing import NamedTuple

import numpy as np

from ...._checks import EPS, Array
from ...model._cuts import combined
from ...model._model import Model, Multipliers
from ...model._ranges import implied_bounds
from ...model._sparse import left_product
from ._tolerances import RAY, RAY_GAIN, SLIGHT, STATIONARITY


class Proof(NamedTuple):
    bound: float
    multipliers: Multipliers  # as used: moved into the dual cones
    slopes: Array  # of the Lagrangian; the bounds' multipliers are their negatives
    terms: Array  # the size of what each slope is the sum of
    constants: float  # the size of what the Lagrangian's constant is the sum of


def _valid_rows(model: Model, z: Array) -> Array:
    z, linear = np.where(model.b < np.inf, z, 0.0), model.linear_rows
    z[model.equalities : linear] = np.maximum(z[model.equalities : linear], 0)
    if model.cones:
        z[linear:] = model.cones.into_dual(z[linear:])
    return z


def _cut_rounding(model: Model, multipliers: Multipliers) -> Array:
    """What computing the cuts can leave of an entry that is truly zero."""
    noise, owners = np.zeros(model.q.size), [cut.owner for cut in multipliers.cuts]
    prices = multipliers.weights * [-cut.entries[-1] for cut in multipliers.cuts]
    for term, price in zip(model.terms, np.bincount(owners, prices), strict=False):
        if price > 0:
            noise[term.columns] += 8 * EPS * price * term.cut_terms(multipliers.x)
    return noise


def dual_bound(model: Model, multipliers: Multipliers, tolerance: float = STATIONARITY) -> Proof:
    """Each variable's slope is charged over its whole range, unless it is only rounding."""
    x, rows, cuts, weights = multipliers.in_use()
    x, z = np.clip(x, model.lower, model.upper), _valid_rows(model, rows)
    limits = np.append(np.where(z != 0, model.b, 0.0) * z, weights * [cut.limit for cut in cuts])
    slopes, terms = combined(cuts, weights, x.size)
    slopes += model.q + left_product(z, model.A)
    terms += np.abs(model.q) + left_product(np.abs(z), model.A, absolute=True)
    bound, constants = model.constant - limits.sum(), abs(model.constant) + np.abs(limits).sum()
    if model.P is not None:
        # A convex quadratic lies above each tangent. A variable with a square to itself gets
        # the best one, unless it is at zero and only rounding would move it.
        curvature = model.P.diagonal()
        alone = (np.diff(model.P.indptr) == 1) & (curvature > 0)
        alone &= (x != 0) | (np.abs(slopes) > tolerance * terms)
        x[alone] = np.clip(
            -slopes[alone] / curvature[alone], model.lower[alone], model.upper[alone]
        )
        tangent = model.P @ x
        slopes, terms = slopes + tangent, terms + abs(model.P) @ np.abs(x)
        bound -= x @ tangent / 2

    used = Multipliers(x, z, cuts, weights)
    least_at = np.where(slopes > 0, model.lower, np.where(slopes < 0, model.upper, x))
    rounding = np.abs(slopes) <= tolerance * terms
    slight = np.isinf(least_at) & ~rounding & (np.abs(slopes) <= SLIGHT * terms)
    if tolerance == STATIONARITY and slight.any():  # a row may end the range, as a budget does
        least_at[slight] = np.where(slopes > 0, *implied_bounds(model, passes=1))[slight]
    if cuts and np.isinf(least_at[~rounding]).any():
        rounding = np.abs(slopes) <= tolerance * terms + _cut_rounding(model, used)
    whole_range, in_place = slopes * least_at, slopes * x - np.abs(slopes * x)
    forgiven = rounding & (in_place > whole_range)
    bound += np.where(forgiven, in_place, whole_range).sum()
    if np.isfinite(bound):  # less what rounding may have added
        bound -= 2 * EPS * (terms @ np.abs(np.where(forgiven, x, least_at)) + constants)
    return Proof(float(bound) if bound < np.inf else -np.inf, used, slopes, terms, float(constants))


def proves_infeasible(model: Model, multipliers: Multipliers | None) -> bool:
    """Whether bounds cross, or the multipliers combine the constraints into ``0 < 0``."""
    if np.any(model.lower > model.upper):
        return True
    if multipliers is None:
        return False
    nearest = np.clip(0.0, model.lower, model.upper)
    proof = dual_bound(model.without_objective(), multipliers._replace(x=nearest), RAY)
    return bool(proof.bound > RAY_GAIN * (proof.terms @ np.abs(nearest) + proof.constants))
