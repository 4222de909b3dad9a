"""Weak duality: the bound that multipliers prove, and Farkas's proof of infeasibility.

For ``z`` in the dual cones and weights ``u >= 0`` on cuts ``C x <= d``, the optimum is at least

    min over lower <= x <= upper of  objective(x) + z (A x - b) + u (C x - d).

With a tangent for the quadratic part, that Lagrangian is ``constant + slopes @ x``.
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


def _in_dual_cones(model: Model, z: Array) -> Array:
    linear = model.linear_rows
    z = np.where(model.b < np.inf, z, 0.0)
    z[model.equalities : linear] = np.maximum(z[model.equalities : linear], 0)
    if model.cones:
        z[linear:] = model.cones.into_dual(z[linear:])
    return z


def _cut_rounding(model: Model, multipliers: Multipliers) -> Array:
    """What computing the cuts can leave of an entry that is truly zero."""
    noise = np.zeros(model.q.size)
    owners = [cut.owner for cut in multipliers.cuts]
    prices = multipliers.weights * [-cut.entries[-1] for cut in multipliers.cuts]
    for term, price in zip(model.terms, np.bincount(owners, prices), strict=False):
        if price > 0:
            noise[term.columns] += 8 * EPS * price * term.cut_terms(multipliers.x)
    return noise


def _best_tangent_point(model: Model, x: Array, slopes: Array, noise: Array) -> Array:
    """A convex quadratic lies above each tangent, so any point will do.

    A variable with a square to itself gets the best one, unless it is at zero and only the
    ``noise`` in its slope would move it.
    """
    assert model.P is not None
    curvature = model.P.diagonal()
    alone = (np.diff(model.P.indptr) == 1) & (curvature > 0)
    alone &= (x != 0) | (np.abs(slopes) > noise)
    x = x.copy()
    x[alone] = np.clip(-slopes[alone] / curvature[alone], model.lower[alone], model.upper[alone])
    return x


def dual_bound(model: Model, multipliers: Multipliers, tolerance: float = STATIONARITY) -> Proof:
    """Each variable's slope is charged over its whole range, unless it is only rounding."""
    x, rows, cuts, weights = multipliers.in_use()
    x = np.clip(x, model.lower, model.upper)
    z = _in_dual_cones(model, rows)
    limits = np.append(np.where(z != 0, model.b, 0.0) * z, weights * [cut.limit for cut in cuts])
    bound = model.constant - limits.sum()
    constants = abs(model.constant) + np.abs(limits).sum()
    slopes, terms = combined(cuts, weights, x.size)
    slopes += model.q + left_product(z, model.A)
    terms += np.abs(model.q) + left_product(np.abs(z), model.A, absolute=True)
    if model.P is not None:
        x = _best_tangent_point(model, x, slopes, tolerance * terms)
        tangent = model.P @ x
        slopes = slopes + tangent
        terms = terms + abs(model.P) @ np.abs(x)
        bound -= x @ tangent / 2
    used = Multipliers(x, z, cuts, weights)

    least_at = np.where(slopes > 0, model.lower, np.where(slopes < 0, model.upper, x))
    is_rounding = np.abs(slopes) <= tolerance * terms
    is_slight = np.isinf(least_at) & ~is_rounding & (np.abs(slopes) <= SLIGHT * terms)
    if tolerance == STATIONARITY and is_slight.any():  # a row may end the range, as a budget does
        least_at[is_slight] = np.where(slopes > 0, *implied_bounds(model, passes=1))[is_slight]
    if cuts and np.isinf(least_at[~is_rounding]).any():
        is_rounding = np.abs(slopes) <= tolerance * terms + _cut_rounding(model, used)

    over_the_range = slopes * least_at
    in_place = slopes * x - np.abs(slopes * x)
    is_forgiven = is_rounding & (in_place > over_the_range)
    bound += np.where(is_forgiven, in_place, over_the_range).sum()
    if np.isfinite(bound):  # less what rounding may have added
        bound -= 2 * EPS * (terms @ np.abs(np.where(is_forgiven, x, least_at)) + constants)
    else:
        bound = -np.inf
    return Proof(float(bound), used, slopes, terms, float(constants))


def farkas_proof(model: Model, multipliers: Multipliers | None) -> Proof | None:
    """The proof, if bounds cross or the multipliers combine the constraints into ``0 < 0``."""
    nearest = np.clip(0.0, model.lower, model.upper)
    if np.any(model.lower > model.upper):
        none = Multipliers(nearest, np.zeros(model.b.size), [], np.zeros(0))
        return Proof(np.inf, none, np.zeros(nearest.size), np.zeros(nearest.size), 0.0)
    if multipliers is None:
        return None
    proof = dual_bound(model.without_objective(), multipliers._replace(x=nearest), RAY)
    is_proof = proof.bound > RAY_GAIN * (proof.terms @ np.abs(nearest) + proof.constants)
    return proof if is_proof else None
