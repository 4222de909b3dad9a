"""Polishing multipliers: the least relative change that makes them feasible for the dual.

With ``v`` the multipliers of the rows and the cuts, the dual constraints are

    slope_j(v) = q_j + (A' z + C' u + P x)_j  = 0    for a variable that is free, or off its bounds
                                              >= 0   for one with only a lower bound, and so on
    z in the dual cones,   u >= 0

So they are polished as a point is. The results are only candidates for the judge.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import scipy.sparse as sp

from ...._checks import EPS, Array, Mask
from ...model._cuts import cut_rows
from ...model._model import Linearised, Model, Multipliers
from ...model._outcome import Outcome
from ...model._work import Budget
from ..judge._tolerances import RAY, STATIONARITY
from ._least_change import mended, polishing_budget
from ._through_norm import through_norm
from ._zeros import DROP_TOLERANCES, negligible

# A multiplier is taken for zero if it is below so many times its row's slack, both in units of
# their means. The first guess is cautious, and the second is the usual test of complementarity.
_INACTIVE_RATIOS = 1e-3, 1.0
_SHARE_OF_TOLERANCE = 0.1  # of the judge's, which leaves room for the rounding of postsolve
_STATIONARY = 1e-6  # a slope this small beside its terms belongs to a variable between its bounds


def _inactive_rows(model: Model, x: Array, z: Array) -> Iterator[Mask]:
    """Guesses at the rows without a multiplier, by complementarity. A cone's go together."""
    if not (z.any() and x.any()):
        return
    cones, linear = model.cones, model.linear_rows
    slack = model.b - model.A @ x
    slack[: model.equalities] = 0
    sizes = np.abs(z)
    if cones:
        planes = cones.supports(slack[linear:], np.zeros(cones.owners.size))
        owners = cones.owners[planes.indices[planes.indptr[:-1].clip(max=planes.nnz - 1)]]
        depths = np.full(len(cones), np.inf)
        np.minimum.at(depths, owners, planes @ slack[linear:])
        slack[linear:] = depths[cones.owners]
        sizes[linear:] = np.maximum.reduceat(sizes[linear:], cones.starts)[cones.owners]
    dropped = 0
    for ratio in _INACTIVE_RATIOS:
        rows = sizes / sizes.mean() < ratio * slack / np.abs(x).mean()
        count = int(np.count_nonzero(rows & (z != 0)))
        if count > dropped:
            dropped = count
            yield rows


class _Dual:
    """The dual constraints. Their variables are ``z``, then ``u``, then ``x`` if there is a P."""

    def __init__(self, model: Model, given: Multipliers) -> None:
        self._model, self._given = model, given
        x, z, cuts, weights = given
        self.is_farkas = not model.q.any() and model.P is None
        self.enough = _SHARE_OF_TOLERANCE * (RAY if self.is_farkas else STATIONARITY)
        self.conic = slice(model.linear_rows, z.size)

        matrices = [model.A, cut_rows(cuts, x.size)]
        values = [np.where(model.b < np.inf, z, 0.0), weights]
        if model.P is not None:
            matrices.append(model.P)
            values.append(x)
        self.start = np.concatenate(values)
        self.lower = np.full(self.start.size, -np.inf)
        self.lower[model.equalities : model.linear_rows] = 0
        self.lower[z.size : z.size + weights.size] = 0
        self.upper = np.full(self.start.size, np.inf)
        self._stationarity = self._slope_rows(sp.vstack(matrices, format="csr").T.tocsr())

    def _slope_rows(self, gradients: sp.csr_array) -> Linearised:
        model = self._model
        slopes, terms = Linearised(gradients, -model.q, None).shortfall(self.start)
        is_between = (np.abs(slopes) <= _STATIONARY * terms) & (model.lower < model.upper)
        no_upper = model.upper == np.inf
        no_lower = model.lower == -np.inf
        at = np.flatnonzero(is_between | no_upper | no_lower)
        signs = np.where(no_upper, -1.0, 1.0)[at]  # then the slope must not be negative
        rows = sp.csr_array(sp.diags_array(signs) @ gradients[at])
        return Linearised(rows, -signs * model.q[at], (no_upper == no_lower)[at])

    def linearise(self, v: Array) -> Linearised:
        """With planes that touch the dual cones near ``v``."""
        cones, slopes = self._model.cones, self._stationarity
        if not cones:
            return slopes
        selection = sp.eye_array(cones.owners.size, v.size, k=self.conic.start)
        to_cones = cones.from_dual @ selection
        planes = cones.supports(to_cones @ v, EPS * (abs(to_cones) @ np.abs(v))) @ to_cones
        depths = 2 * self.enough * (abs(planes) @ np.abs(v))  # so that the judge need not move them
        faces = cones.faces(to_cones @ v) @ to_cones
        return Linearised(
            sp.vstack([slopes.matrix, -planes, faces], format="csr"),
            np.concatenate([slopes.limits, -depths, np.zeros(faces.shape[0])]),
            np.concatenate([slopes.equal, depths < 0, np.ones(faces.shape[0], dtype=bool)]),
        )

    def sizes(self, v: Array) -> Array:
        """How freely each entry may move."""
        sizes = np.abs(v)
        if self._model.cones:
            sizes[self.conic] = self._model.cones.dual_sizes(v[self.conic])
        return sizes

    def multipliers(self, v: Array) -> Multipliers:
        x, z, cuts, _ = self._given
        rows, weights, tangent_point = np.split(v, [z.size, z.size + len(cuts)])
        if self._model.P is not None:
            return Multipliers(tangent_point, rows, cuts, weights)
        # Only the charge for rounding is at x.
        return Multipliers(np.where(np.abs(x) > DROP_TOLERANCES[-1], x, 0.0), rows, cuts, weights)


def multipliers(model: Model, given: Multipliers, budget: Budget) -> Iterator[Multipliers]:
    """Polished multipliers, for each guess at those that should be zero."""
    given = given.in_use()
    budget = polishing_budget(model, budget)
    dual = _Dual(model, given)
    sizes = np.abs(dual.start)
    if dual.is_farkas and sizes.any():  # a ray has no unit of its own
        sizes /= sizes.max()
    others = np.zeros(sizes.size - given.rows.size, dtype=bool)
    inactive = (np.append(rows, others) for rows in _inactive_rows(model, given.x, given.rows))
    for is_zero in chain(inactive, negligible(sizes, budget)):
        start = np.where(is_zero, 0.0, dual.start)
        if model.cones:  # a cone that has lost its head loses the rest
            start[dual.conic] = model.cones.into_dual(start[dual.conic])
        v = mended(start, dual.lower, dual.upper, dual.linearise, budget, dual.sizes, dual.enough)
        yield dual.multipliers(v)
        dual.enough = min(
            dual.enough, RAY
        )  # depth in the cones costs the bound that share of terms
        if budget.is_over:
            break
    if dual.is_farkas:  # or else the objective is constant, and its bound needs no rows
        yield Multipliers(given.x, 0 * given.rows, [], np.zeros(0))


def for_outcome(
    model: Model, outcome: Outcome, budget: Budget, as_ray: bool = False
) -> Iterator[Multipliers]:
    """An outcome's multipliers, polished where they were computed and then on the model itself.

    ``as_ray`` takes them for a proof of infeasibility.
    """
    if outcome.multipliers is not None and not as_ray:
        yield from through_norm(model, outcome.multipliers)  # which takes no solve
    origin = outcome.origin
    if origin is not None:
        own = origin.model.without_objective() if as_ray and not origin.is_elastic else origin.model
        yield from map(origin.mapped, multipliers(own, origin.multipliers, budget))
    # Without terms, a relaxation is the model itself.
    is_new = origin is None or (origin.model is not model and not budget.is_over)
    if outcome.multipliers is not None and is_new:
        own = model.without_objective() if as_ray else model
        yield from multipliers(own, outcome.multipliers, budget)
