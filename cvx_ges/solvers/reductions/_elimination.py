"""What the reductions that eliminate variables share: their rows are combinations of the old ones.

So their multipliers, combined in the same way, are multipliers of the old rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices, Mask
from ...backends._reply import INFEASIBLE
from ..model._cuts import Cut
from ..model._model import Model, Multipliers
from ..model._outcome import Outcome, Start
from ._reduction import Reduction


def in_linear_rows_only(model: Model) -> Mask:
    """The continuous variables that no cone, square or term holds."""
    plain = model.lower < model.upper
    plain[model.integer] = plain[model.thetas] = False
    plain[model.A.indices[model.A.indptr[model.linear_rows] :]] = False
    if model.P is not None:
        plain[model.P.indices] = False
    for term in model.terms:
        plain[term.columns] = False
    return plain


def picking(rows: Indices, factors: Array, count: int) -> sp.csr_array:
    """Takes these multiples of some of ``count`` rows. A row numbered -1 is all zeros."""
    used = rows >= 0
    ends = np.append(0, np.cumsum(used))
    return sp.csr_array((factors[used], rows[used], ends), (rows.size, count))


def nearest_bound(model: Model, columns: Indices) -> Array:
    """For variables with at most one; zero for those without."""
    lower, upper = model.lower[columns], model.upper[columns]
    return np.where(lower > -np.inf, lower, np.where(upper < np.inf, upper, 0.0))


class Recipe(NamedTuple):
    """The new rows are ``rows @ (A x - b)``, and the objective gains ``costs @ (A x - b)``."""

    kept: Indices  # the variables that stay
    origin: Array  # from which the others are measured; zero for those that stay
    rows: sp.csr_array
    equalities: int
    costs: Array


def recombined(
    model: Model, changes: sp.csr_array, dropped: Indices, turned: Indices, signs: Array
) -> tuple[sp.csr_array, int, Indices]:
    """Each row plus its ``changes``, how many stay equalities, and which old row each one is.

    The ``turned`` equalities become inequalities, after a product with their ``signs``.
    """
    count, factors = model.b.size, np.ones(model.b.size)
    factors[turned] = signs
    is_equality, stays = np.arange(count) < model.equalities, np.ones(count, dtype=bool)
    is_equality[turned] = stays[dropped] = False
    order = np.append(np.flatnonzero(stays & is_equality), np.flatnonzero(stays & ~is_equality))
    picked = picking(order, factors[order], count)
    return picked + picked @ changes, int(np.count_nonzero(stays & is_equality)), order


class Elimination(Reduction):
    source: Model
    recipe: Recipe

    def _rewritten(self, model: Model, recipe: Recipe) -> Model:
        self.source, self.recipe = model, recipe
        kept, origin, rows, equalities, costs = recipe
        self.places = np.full(model.q.size, -1)
        self.places[kept] = np.arange(kept.size)
        b, used = model.b - model.A @ origin, np.flatnonzero(costs)
        A = (rows @ model.A)[:, kept]
        A.sort_indices()
        return Model(
            P=None if model.P is None else model.P[kept][:, kept],
            q=(model.q + costs[used] @ model.A[used])[kept],
            constant=model.constant + float(model.q @ origin - costs[used] @ b[used]),
            A=A,
            b=rows @ b,
            equalities=equalities,
            cones=model.cones,
            lower=model.lower[kept],
            upper=model.upper[kept],
            integer=self.places[model.integer],
            terms=[term.renumbered(self.places) for term in model.terms],
        )

    def _complete(self, x: Array, model: Model) -> None:
        """Fill in the eliminated variables, which are at their origin, from this model's rows."""
        raise NotImplementedError

    def _point(self, x: Array, is_ray: bool = False) -> Array:
        model, (kept, origin, *_) = self.source, self.recipe
        if is_ray:  # which follows the same rules, without their constants
            lower, upper = (np.where(np.isinf(v), v, 0.0) for v in (model.lower, model.upper))
            model = replace(model, b=np.zeros(model.b.size), lower=lower, upper=upper)
        whole = origin * (not is_ray)
        whole[kept] = x[: kept.size]
        with np.errstate(all="ignore"):  # a failed solver's point is turned down later
            self._complete(whole, model)
        return whole

    def _own_cut(self, cut: Cut) -> Cut:
        return cut._replace(columns=self.recipe.kept[cut.columns])

    def _multipliers(self, given: Multipliers, has_objective: bool) -> Multipliers:
        own = [k for k, cut in enumerate(given.cuts) if cut.owner < len(self.source.terms)]
        rows = given.rows @ self.recipe.rows + has_objective * self.recipe.costs
        cuts = [self._own_cut(given.cuts[k]) for k in own]
        return Multipliers(self._point(given.x), rows, cuts, given.weights[own])

    def invert(self, outcome: Outcome) -> Outcome:
        x, latest, ray, given = outcome.x, outcome.latest, outcome.ray, outcome.multipliers
        return replace(
            outcome,
            x=None if x is None else self._point(x),
            latest=None if latest is None else self._point(latest),
            ray=None if ray is None else self._point(ray, is_ray=True),
            multipliers=given and self._multipliers(given.in_use(), outcome.status != INFEASIBLE),
            cuts=[self._own_cut(c) for c in outcome.cuts if c.owner < len(self.source.terms)],
        )

    def carry(self, start: Start) -> Start:
        cuts = [cut._replace(columns=self.places[cut.columns]) for cut in start.cuts]
        return Start(start.x[self.recipe.kept], cuts)
