"""An atom's optimal multiplier, as slopes in the user's variables."""

from collections.abc import Collection

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._checks import Array, Mask
from ..model._cuts import combined
from ..model._model import Model, Multipliers


def _rows_behind(model: Model, is_read: Mask, is_own: Mask) -> Mask:
    """The rows that define the lifted variables which a term reads, directly or through others."""
    is_lifted = ~is_own
    is_lifted[model.thetas] = False
    if not (is_read := is_read & is_lifted).any():
        return np.zeros(model.b.size, dtype=bool)
    links = model.absolute_rows[:, is_lifted]
    labels = connected_components(sp.block_array([[None, links], [links.T, None]]))[1]
    return np.isin(labels[: model.b.size], labels[model.b.size :][is_read[is_lifted]])


def tangent(
    model: Model, multipliers: Multipliers, owners: Collection[int], is_own: Mask
) -> tuple[Array, float] | None:
    """The slopes and the constant of the plane below some terms that the multipliers choose.

    ``is_own`` marks the user's variables. None if those terms have no price.
    """
    _, z, cuts, weights = multipliers
    weights = weights * [cut.owner in owners for cut in cuts]
    if not (price := -float(weights @ [cut.entries[-1] for cut in cuts])) > 0:
        return None
    slopes, sizes = combined(cuts, weights, model.q.size)
    constant = -float(weights @ [cut.limit for cut in cuts])
    if (rows := np.flatnonzero(_rows_behind(model, sizes > 0, is_own) & (z != 0))).size:
        slopes += z[rows] @ model.A[rows]
        constant -= float(z[rows] @ model.b[rows])
    return slopes / price, constant / price
