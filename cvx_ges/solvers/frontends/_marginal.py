"""The subgradient of an atom that proves a solution optimal, in the user's variables.

At a kink an atom has many subgradients, and the dual solution says which one is optimal. If its
cuts ``a_k x - theta <= b_k`` have the multipliers ``w_k``, it is the slope of the plane

    atom(x) >= sum(w_k (a_k x - b_k)) / sum(w_k)

Where the atom's argument was lifted, the cuts are in auxiliary variables. Adding the rows that
define those, times their own multipliers, cancels them.
"""

from collections.abc import Collection

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._checks import Array, Mask
from ..model._cuts import combined
from ..model._model import Model, Multipliers


def _rows_behind(model: Model, is_read: Mask, is_own: Mask) -> Mask:
    """The rows that define the auxiliary variables among ``is_read``, or others that they need."""
    row_count = model.b.size
    is_auxiliary = ~is_own
    is_auxiliary[model.thetas] = False
    is_source = is_read & is_auxiliary
    if not is_source.any():
        return np.zeros(row_count, dtype=bool)
    # A bipartite graph of the rows and the auxiliary variables, in that order.
    links = model.absolute_rows[:, is_auxiliary]
    _, components = connected_components(sp.block_array([[None, links], [links.T, None]]))
    of_rows = components[:row_count]
    of_variables = components[row_count:]
    return np.isin(of_rows, of_variables[is_source[is_auxiliary]])


def tangent(
    model: Model, multipliers: Multipliers, owners: Collection[int], is_own: Mask
) -> tuple[Array, float] | None:
    """The slopes and the constant of that plane, for the terms numbered in ``owners``.

    ``is_own`` marks the user's variables. Returns None if those terms' multipliers are all zero.
    """
    _, z, cuts, weights = multipliers
    is_wanted = np.array([cut.owner in owners for cut in cuts], dtype=bool)
    weights = weights * is_wanted
    total_weight = -float(weights @ [cut.entries[-1] for cut in cuts])  # the last is theta's
    if not total_weight > 0:
        return None
    slopes, sizes = combined(cuts, weights, model.q.size)
    constant = -float(weights @ [cut.limit for cut in cuts])
    rows = np.flatnonzero(_rows_behind(model, sizes > 0, is_own) & (z != 0))
    if rows.size:
        slopes += z[rows] @ model.A[rows]
        constant -= float(z[rows] @ model.b[rows])
    return slopes / total_weight, constant / total_weight
