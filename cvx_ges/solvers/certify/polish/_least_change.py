"""Meeting constraints to rounding, by the least change of each entry relative to its own size.

Solvers make errors of one absolute size everywhere, which is too much for a row whose terms are
all small. Relative steps mend such rows without disturbing the large ones, and keep zeros zero.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Mask
from ....backends import _daqp
from ...model import _work
from ...model._model import Linearised
from ...model._work import Budget
from ._least_norm import MOST_DENSE_FLOPS, least_norm

_MOST_PASSES, _PASSES_FOR_MARGINS = 8, 3
_PROGRESS = 0.5  # with the same rows in play, a pass that gains less shows that they conflict
MET = 1e-13  # of a row's terms
_MARGIN = 4e-15  # inequalities are met with room for the rounding of whoever checks them
CANCELLED = 1e-7  # an entry that a step shrinks by this much was meant to vanish
_NEAR, _NEVER_NEAR = 4, 1e-6  # times the worst miss, and of a row's terms
_LONGEST_STEP = 1e3  # times the worst miss


def _within_inequalities(matrix: sp.csr_array, wanted: Array, equal: Mask) -> Array | None:
    """With more rows than unknowns, not all can be met exactly, but some may be passed."""
    (rows, columns), size = matrix.shape, np.abs(wanted).max()
    if rows <= columns or equal.all() or not size or rows * columns**2 > MOST_DENSE_FLOPS:
        return None
    order, reach = np.argsort(~equal), np.full(columns, _LONGEST_STEP)
    A, b = matrix.toarray()[order], wanted[order] / size
    step = _daqp.solve(np.eye(columns), 0 * reach, A, b, int(equal.sum()), -reach, reach).x
    return None if step is None else size * step


def mended(
    v: Array,
    lower: Array,
    upper: Array,
    linearise: Callable[[Array], Linearised],
    budget: Budget,
    sizes_of: Callable[[Array], Array] = np.abs,
    enough: float = MET,
) -> Array:
    """Gauss-Newton steps on the equalities and on each inequality that has been missed.

    ``sizes_of`` says how freely each entry moves. It stops once no row misses by ``enough``.
    """
    v, movable = np.clip(v, lower, upper), lower < upper
    active, worst = None, np.inf
    for done in range(_MOST_PASSES):
        rows = linearise(v)
        excess, terms = rows.shortfall(v)
        wants_margin = done < _PASSES_FOR_MARGINS and enough == MET  # there may be none to have
        room = -_MARGIN / 2 if wants_margin else enough
        met = np.where(rows.equal, np.abs(excess) <= enough * terms, excess <= room * terms)
        if (done and budget.is_over) or (met.all() and (done or enough > MET)):
            break
        missed = rows.equal | (excess > -_MARGIN * terms)
        before, worst = worst, (np.abs(excess) / np.where(met, np.inf, terms)).max(initial=0)
        if active is not None and active.size != missed.size:  # a cone has changed its face
            active = None
        if active is not None and not (missed & ~active).any() and worst > _PROGRESS * before:
            break
        # A row with little more room than the worst miss most likely binds at the optimum too.
        near = missed | (excess > -min(_NEAR * worst, _NEVER_NEAR) * terms)
        active = near if active is None else active | near
        sizes = sizes_of(v) * movable
        at, free = np.flatnonzero(active & (terms > 0)), np.flatnonzero(sizes)
        shares = rows.matrix[at][:, free]
        shares.data *= sizes[free][shares.indices]
        reach = np.maximum(terms[at], abs(shares).sum(axis=1))
        shares.data /= np.repeat(reach, np.diff(shares.indptr))
        if not shares.nnz or not np.isfinite(shares.data).all():
            break
        budget.spend(10 * _work.STEP + _work.BUILT_ENTRY * rows.matrix.nnz)
        wanted, equal = -excess[at] / reach, rows.equal[at]
        wanted = np.where(equal, wanted, wanted - _MARGIN)
        step = _within_inequalities(shares, wanted, equal)
        if step is None:
            step = least_norm(shares, wanted, budget)
        moved = v.copy()
        moved[free] += sizes[free] * step
        has_vanished = np.abs(moved) <= np.maximum(CANCELLED * np.abs(v), MET * sizes)
        moved[has_vanished] = 0
        v = np.clip(moved, lower, upper)
        movable &= (v == moved) & ~(has_vanished & (sizes > 0))
    return v
