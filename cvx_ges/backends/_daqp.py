"""DAQP: a dual active-set method for small, dense, strictly convex quadratic programs."""

import daqp
import numpy as np

from .._checks import Array
from ._reply import OPTIMAL, STALLED, Reply

_EQUALITY = 5
_NO_LIMIT = 1e30
_SETTINGS = {"primal_tol": 1e-11, "dual_tol": 1e-14, "progress_tol": 1e-22, "eps_prox": 0}
_STEPS_PER_ROW = 10


def solve(
    H: Array, q: Array, A: Array, b: Array, equalities: int, lower: Array, upper: Array
) -> Reply:
    """Minimise ``x H x / 2 + q x`` within the bounds and ``A x <= b``, the first rows as equal."""
    n = q.size
    high = np.minimum(np.concatenate([upper, b]), _NO_LIMIT)
    low = np.full(high.size, -_NO_LIMIT)
    low[:n], low[n : n + equalities] = np.maximum(lower, -_NO_LIMIT), b[:equalities]
    kinds = np.where(low == high, _EQUALITY, 0).astype(np.intc)
    x, _, flag, info = daqp.solve(
        H, q, A, high, low, kinds, iter_limit=_STEPS_PER_ROW * high.size, **_SETTINGS
    )
    if flag != 1 or not np.isfinite(x).all():
        return Reply(STALLED, cause=f"DAQP's exit flag {flag}", iterations=info["iterations"])
    return Reply(OPTIMAL, np.asarray(x), np.asarray(info["lam"])[n:], iterations=info["iterations"])
