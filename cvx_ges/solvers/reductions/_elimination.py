"""What the presolve steps that eliminate variables share.

Each adds multiples of rows to other rows and to the objective, until some variables have cancelled
or can be left at a fixed ``origin``. With ``r(x) = A x - b`` at that origin, the reduced model has

    the rows  R r(x)    and the objective  q @ x + c @ r(x)

in the variables that are kept. A ``Recipe`` holds R and c. So the dual postsolve is the same for
all: multipliers ``y`` of the new rows give ``y @ R + c`` for the old ones. Only the primal
postsolve, ``_complete``, is each step's own.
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
    """The continuous variables that are not fixed, and are in no cone, quadratic or term."""
    is_plain = model.lower < model.upper
    is_plain[model.integer] = False
    is_plain[model.thetas] = False
    first_cone_entry = model.A.indptr[model.linear_rows]
    is_plain[model.A.indices[first_cone_entry:]] = False
    if model.P is not None:
        is_plain[model.P.indices] = False
    for term in model.terms:
        is_plain[term.columns] = False
    return is_plain


def picking(rows: Indices, factors: Array, count: int) -> sp.csr_array:
    """The matrix S with ``(S @ v)[i] = factors[i] * v[rows[i]]``, for ``v`` of ``count`` entries.

    Where ``rows[i]`` is -1, the result is zero.
    """
    used = rows >= 0
    ends = np.append(0, np.cumsum(used))
    return sp.csr_array((factors[used], rows[used], ends), (rows.size, count))


def nearest_bound(model: Model, columns: Indices) -> Array:
    """The finite bound of each of these variables, which have at most one; else zero."""
    lower = model.lower[columns]
    upper = model.upper[columns]
    upper_or_zero = np.where(upper < np.inf, upper, 0.0)
    return np.where(lower > -np.inf, lower, upper_or_zero)


class Recipe(NamedTuple):
    """The new rows are ``rows @ (A x - b)``, and the objective gains ``costs @ (A x - b)``."""

    kept: Indices  # the variables that stay
    origin: Array  # from which the others are measured; zero for those that stay
    rows: sp.csr_array
    equalities: int  # how many of the new rows are; they come first
    costs: Array


def recombined(
    model: Model, changes: sp.csr_array, dropped: Indices, turned: Indices, signs: Array
) -> tuple[sp.csr_array, int, Indices]:
    """The matrix R of a recipe: ``I + changes``, without the ``dropped`` rows.

    The ``turned`` equalities are multiplied by their ``signs``, and become inequalities.
    Returns R, how many of its rows are equalities, and which old row each of its rows is.
    """
    count = model.b.size
    factors = np.ones(count)
    factors[turned] = signs
    is_equality = np.arange(count) < model.equalities
    is_equality[turned] = False
    stays = np.ones(count, dtype=bool)
    stays[dropped] = False
    equalities = np.flatnonzero(stays & is_equality)
    order = np.append(equalities, np.flatnonzero(stays & ~is_equality))
    picked = picking(order, factors[order], count)
    return picked + picked @ changes, equalities.size, order


class Elimination(Reduction):
    """A subclass's ``apply`` gives a recipe to ``_rewritten``. It may then append terms."""

    source: Model
    recipe: Recipe
    places: Indices  # of the old variables among the new ones; -1 if eliminated

    def _rewritten(self, model: Model, recipe: Recipe) -> Model:
        """The reduced model. The recipe is kept for postsolve."""
        self.source = model
        self.recipe = recipe
        kept, origin, rows, equalities, costs = recipe
        self.places = np.full(model.q.size, -1)
        self.places[kept] = np.arange(kept.size)
        b = model.b - model.A @ origin
        priced = np.flatnonzero(costs)
        A = (rows @ model.A)[:, kept]
        A.sort_indices()
        return Model(
            P=None if model.P is None else model.P[kept][:, kept],
            q=(model.q + costs[priced] @ model.A[priced])[kept],
            constant=model.constant + float(model.q @ origin - costs[priced] @ b[priced]),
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
        """Move the eliminated variables from their origin to the values that the rows give them."""
        raise NotImplementedError

    def _point(self, x: Array, is_ray: bool = False) -> Array:
        """Primal postsolve. A ray follows the same rules as a point, with every constant zero."""
        model = self.source
        kept = self.recipe.kept
        if is_ray:
            lower = np.where(np.isinf(model.lower), model.lower, 0.0)
            upper = np.where(np.isinf(model.upper), model.upper, 0.0)
            model = replace(model, b=np.zeros(model.b.size), lower=lower, upper=upper)
            whole = np.zeros(model.q.size)
        else:
            whole = self.recipe.origin.copy()
        whole[kept] = x[: kept.size]
        with np.errstate(all="ignore"):  # a failed solver's point is rejected later
            self._complete(whole, model)
        return whole

    def _is_of_source(self, cut: Cut) -> bool:
        """False for a cut of a term that the step has appended."""
        return cut.owner < len(self.source.terms)

    def _source_cut(self, cut: Cut) -> Cut:
        return cut._replace(columns=self.recipe.kept[cut.columns])

    def _multipliers(self, given: Multipliers, has_objective: bool) -> Multipliers:
        """Dual postsolve. A certificate of infeasibility has no objective, and so no costs."""
        rows = given.rows @ self.recipe.rows
        if has_objective:
            rows = rows + self.recipe.costs
        own = [k for k, cut in enumerate(given.cuts) if self._is_of_source(cut)]
        cuts = [self._source_cut(given.cuts[k]) for k in own]
        return Multipliers(self._point(given.x), rows, cuts, given.weights[own])

    def invert(self, outcome: Outcome) -> Outcome:
        multipliers = None
        if outcome.multipliers is not None:
            has_objective = outcome.status != INFEASIBLE
            multipliers = self._multipliers(outcome.multipliers.in_use(), has_objective)
        return replace(
            outcome,
            x=None if outcome.x is None else self._point(outcome.x),
            latest=None if outcome.latest is None else self._point(outcome.latest),
            ray=None if outcome.ray is None else self._point(outcome.ray, is_ray=True),
            multipliers=multipliers,
            cuts=[self._source_cut(cut) for cut in outcome.cuts if self._is_of_source(cut)],
        )

    def carry(self, start: Start) -> Start:
        cuts = [cut._replace(columns=self.places[cut.columns]) for cut in start.cuts]
        return Start(start.x[self.recipe.kept], cuts)
