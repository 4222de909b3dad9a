"""Meeting constraints to rounding, by the least change of each entry relative to its own size.

Solvers make errors of one absolute size everywhere, which is too much for a row whose terms are
all small. Relative steps mend such rows without disturbing the large ones, and keep zeros zero.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import lstsq
from scipy.sparse.linalg import lsmr

from ...._checks import Array, Mask
from ....backends import _daqp
from ...model import _work
from ...model._model import Linearised
from ...model._work import Budget

# Entries below one of these, in scaled units, may be a solver's way of writing zero.
DUST_LEVELS = (0.0, 1e-11, 1e-8, 1e-6)

_MOST_PASSES, _PASSES_FOR_MARGINS = 8, 3
_PROGRESS = 0.5  # with the same rows in play, a pass that gains less shows that they conflict
_MET = 1e-13  # of a row's terms
_MARGIN = 4e-15  # inequalities are met with room for the rounding of whoever checks them
_CANCELLED = 1e-7  # an entry that a step shrinks by this much was meant to vanish
_MOST_DENSE_FLOPS = 2e7
_MOST_FACTORED_ENTRIES = 60_000
_ITERATIONS, _MOST_ITERATIONS = 100, 1000  # at first, and once that stalls close to the end
_NARROW = 1500  # up to here, even a full factor costs no more than the most iterations
_CLOSE = 1e-11, 1e-6  # a miss below this range passes the judge, and one above it is no rounding
_LONGEST_STEP = 1e3  # times the worst miss
_RANK, _DAMPING = 1e-13, 1e-7  # directions weaker than these are left alone


def _least_norm(matrix: sp.csr_array, wanted: Array, iterations: int) -> Array:
    """The shortest ``v`` that brings ``matrix @ v`` nearest to ``wanted``."""
    rows, columns = matrix.shape
    if float(rows) * columns * min(rows, columns) <= _MOST_DENSE_FLOPS:
        return lstsq(matrix.toarray(), wanted, cond=_RANK, lapack_driver="gelsy")[0]
    is_narrow = iterations == _MOST_ITERATIONS and min(rows, columns) <= _NARROW
    if matrix.nnz <= _MOST_FACTORED_ENTRIES or is_narrow:
        with suppress(RuntimeError):  # a pivot that has rounded to zero
            return _by_factoring(matrix, wanted)
    return lsmr(matrix, wanted, atol=_RANK, btol=_RANK, maxiter=iterations)[0]


def _within_inequalities(matrix: sp.csr_array, wanted: Array, equal: Mask) -> Array | None:
    """With more rows than unknowns, not all can be met exactly, but some may be passed."""
    (rows, columns), size = matrix.shape, np.abs(wanted).max()
    if rows <= columns or equal.all() or not size or rows * columns**2 > _MOST_DENSE_FLOPS:
        return None
    order, reach = np.argsort(~equal), np.full(columns, _LONGEST_STEP)
    A, b = matrix.toarray()[order], wanted[order] / size
    step = _daqp.solve(np.eye(columns), 0 * reach, A, b, int(equal.sum()), -reach, reach).x
    return None if step is None else size * step


def _by_factoring(matrix: sp.csr_array, wanted: Array) -> Array:
    rows, columns = matrix.shape
    damping = _DAMPING * sp.eye_array(columns), -_DAMPING * sp.eye_array(rows)
    system = sp.block_array([[damping[0], matrix.T], [matrix, damping[1]]], format="csc")
    # It is quasi-definite, so the diagonal pivots of any sparse ordering will do, once refined.
    factor = qdldl.Solver(sp.csc_matrix(system))
    right = np.append(np.zeros(columns), wanted)
    solution = factor.solve(right)
    return (solution + factor.solve(right - system @ solution))[:columns]


def mended(
    v: Array,
    lower: Array,
    upper: Array,
    linearise: Callable[[Array], Linearised],
    budget: Budget,
) -> Array:
    """Gauss-Newton steps on the equalities and on each inequality that has been missed."""
    v, movable = np.clip(v, lower, upper), lower < upper
    active, worst, entries, iterations = None, np.inf, 0, _ITERATIONS
    for done in range(_MOST_PASSES):
        rows = linearise(v)
        excess, terms = rows.shortfall(v)
        room = -_MARGIN / 2 if done < _PASSES_FOR_MARGINS else _MET  # there may be none to have
        met = np.where(rows.equal, np.abs(excess) <= _MET * terms, excess <= room * terms)
        if done and (met.all() or budget.is_over):
            break
        missed = rows.equal | (excess > -_MARGIN * terms)
        before, worst = worst, (np.abs(excess) / np.where(met, np.inf, terms)).max(initial=0)
        if active is not None and not (missed & ~active).any() and worst > _PROGRESS * before:
            is_rough = entries > _MOST_FACTORED_ENTRIES and iterations < _MOST_ITERATIONS
            if not (is_rough and _CLOSE[0] < worst < _CLOSE[1]):
                break
            iterations = _MOST_ITERATIONS
        active = missed if active is None else active | missed
        at, free = np.flatnonzero(active & (terms > 0)), np.flatnonzero(movable & (v != 0))
        shares = sp.diags_array(1 / terms[at]) @ rows.matrix[at][:, free]
        shares = sp.csr_array(shares @ sp.diags_array(np.abs(v[free])))
        if not (entries := shares.nnz) or not np.isfinite(shares.data).all():
            break
        budget.spend(_work.set_up(rows.matrix.nnz))
        wanted, equal = -excess[at] / terms[at], rows.equal[at]
        wanted = np.where(equal, wanted, wanted - _MARGIN)
        step = _within_inequalities(shares, wanted, equal)
        if step is None:
            step = _least_norm(shares, np.where(equal, wanted, np.minimum(wanted, 0)), iterations)
        moved = v.copy()
        moved[free] += np.abs(v[free]) * step
        moved[np.abs(moved) <= _CANCELLED * np.abs(v)] = 0
        v = np.clip(moved, lower, upper)
        movable &= v == moved
    return v
