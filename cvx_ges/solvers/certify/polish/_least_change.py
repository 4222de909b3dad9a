"""Meeting constraints to rounding, by Gauss-Newton steps on an active set. Each solves

    minimise  sum_j (step_j / size_j)^2   subject to  rows @ (v + step) = limits  on the active rows

Solvers make errors of one absolute size everywhere, which is too much for a row whose terms are
all small. Relative steps mend such rows without disturbing the large ones, and keep zeros zero.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Mask
from ....backends import _daqp
from ...model import _work
from ...model._model import Linearised, Model
from ...model._work import Budget
from ._least_norm import MOST_DENSE_FLOPS, least_norm

# A polish that takes more work than another solve would is not worth finishing.
_LEAST_WORK = 1e9
_WORK_PER_ENTRY = 5e3

_MOST_PASSES = 8  # each can add rows to the active set; one or two are usual
_PROGRESS = 0.5  # with the same rows in play, a pass that gains less shows that they conflict
_MET = 1e-13  # of a row's terms: a few hundred roundings, and far inside the judge's tolerance
_ROOM = 4e-15  # inequalities are met with this much to spare, for the rounding of their check
_PASSES_FOR_ROOM = 3  # after these it is given up, as there may be none to have
_CANCELLED = 1e-7  # an entry that a step shrinks by this much was meant to vanish

# A row with at most so many times the worst miss to spare most likely binds at the optimum too,
_NEAR = 4
_NEVER_NEAR = 1e-6  # unless that is over this share of its terms.
_LONGEST_STEP = 1e3  # times the worst miss; DAQP needs some bound, and a longer one is no polish


def polishing_budget(model: Model, budget: Budget) -> Budget:
    """Where the factor fills in, a solve costs far more than the model's size says. That shows in
    what the caller has spent, or has set aside for the polish."""
    by_size = _LEAST_WORK + _WORK_PER_ENTRY * model.A.nnz
    by_solve = budget.spent / 2 if np.isinf(budget.limit) else budget.limit
    return budget.part(max(by_size, by_solve))


def _within_inequalities(matrix: sp.csr_array, wanted: Array, equal: Mask) -> Array | None:
    """With more rows than unknowns, not all can be met exactly, but some may be passed."""
    rows, columns = matrix.shape
    size = np.abs(wanted).max()
    if rows <= columns or equal.all() or not size or rows * columns**2 > MOST_DENSE_FLOPS:
        return None
    order = np.argsort(~equal)
    A = matrix.toarray()[order]
    b = wanted[order] / size
    reach = np.full(columns, _LONGEST_STEP)
    step = _daqp.solve(np.eye(columns), 0 * reach, A, b, int(equal.sum()), -reach, reach).x
    return None if step is None else size * step


def _step(
    rows: Linearised, active: Mask, excess: Array, terms: Array, sizes: Array, budget: Budget
) -> Array | None:
    """The least relative step that removes the active rows' excess. None if nothing can move."""
    at = np.flatnonzero(active & (terms > 0))
    free = np.flatnonzero(sizes)
    shares = rows.matrix[at][:, free]
    shares.data *= sizes[free][shares.indices]
    reach = np.maximum(terms[at], abs(shares).sum(axis=1))
    shares.data /= np.repeat(reach, np.diff(shares.indptr))
    if not shares.nnz or not np.isfinite(shares.data).all():
        return None
    budget.spend(10 * _work.STEP + _work.BUILT_ENTRY * rows.matrix.nnz)
    equal = rows.equal[at]
    wanted = -excess[at] / reach - np.where(equal, 0.0, _ROOM)
    relative = _within_inequalities(shares, wanted, equal)
    if relative is None:
        relative = least_norm(shares, wanted, budget)
    step = np.zeros(sizes.size)
    step[free] = sizes[free] * relative
    return step


def mended(
    v: Array,
    lower: Array,
    upper: Array,
    linearise: Callable[[Array], Linearised],
    budget: Budget,
    sizes_of: Callable[[Array], Array] = np.abs,
    enough: float = _MET,
) -> Array:
    """``v`` moved onto the equalities and onto each inequality that has been missed.

    ``sizes_of`` says how freely each entry moves. It stops once no row misses by ``enough``.
    """
    v = np.clip(v, lower, upper)
    movable = lower < upper
    active = None
    worst = np.inf
    for done in range(_MOST_PASSES):
        rows = linearise(v)
        excess, terms = rows.shortfall(v)
        wants_room = done < _PASSES_FOR_ROOM and enough == _MET
        allowed = -_ROOM / 2 if wants_room else enough
        met = np.where(rows.equal, np.abs(excess) <= enough * terms, excess <= allowed * terms)
        if (done and budget.is_over) or (met.all() and (done or enough > _MET)):
            break

        missed = rows.equal | (excess > -_ROOM * terms)
        before = worst
        worst = (np.abs(excess) / np.where(met, np.inf, terms)).max(initial=0)
        if active is not None and active.size != missed.size:  # a cone has changed its face
            active = None
        if active is not None and not (missed & ~active).any() and worst > _PROGRESS * before:
            break
        near = missed | (excess > -min(_NEAR * worst, _NEVER_NEAR) * terms)
        active = near if active is None else active | near

        sizes = sizes_of(v) * movable
        step = _step(rows, active, excess, terms, sizes, budget)
        if step is None:
            break
        moved = v + step
        has_vanished = np.abs(moved) <= np.maximum(_CANCELLED * np.abs(v), _MET * sizes)
        moved[has_vanished] = 0
        v = np.clip(moved, lower, upper)
        movable &= (v == moved) & ~(has_vanished & (sizes > 0))
    return v
