"""Cutting big-Ms down to what the other constraints allow (Savelsbergh, 1994).

Every integer point stays feasible, and the rows keep their places.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices
from ..core._model import Model

_PROPAGATION_PASSES = 4
_SAFETY = 1e-12  # of a row's terms: a derived limit must not be too tight by rounding
_WORTH_TIGHTENING = 4  # a big-M must shrink at least this much


def _sums(rows: Indices, values: Array, count: int) -> Array:
    return np.bincount(rows, values, count).astype(float)


def implied_bounds(model: Model) -> tuple[Array, Array]:
    """The bounds that follow from one linear row at a time."""
    A, b = model.A[: model.linear_rows], model.b[: model.linear_rows]
    table = sp.vstack([A, -A[: model.equalities]], format="coo")
    rows, columns, entries = table.row, table.col, table.data
    b = np.append(b, -b[: model.equalities])
    lower, upper, rising = model.lower.copy(), model.upper.copy(), entries > 0
    for _ in range(_PROPAGATION_PASSES):
        least = entries * np.where(rising, lower[columns], upper[columns])
        endless = np.isinf(least)
        least[endless] = 0
        noise = _SAFETY * (_sums(rows, np.abs(least), b.size) + np.abs(b))
        room = (b + noise - _sums(rows, least, b.size))[rows] + least
        limits = np.where(_sums(rows, endless, b.size)[rows] > endless, np.inf, room) / entries
        np.minimum.at(upper, columns[rising], limits[rising])
        np.maximum.at(lower, columns[~rising], limits[~rising])
    return lower, upper


def tightened(model: Model) -> Model:
    """An integer's coefficient need be no more than the most by which its row can be missed."""
    if not model.integer.size:
        return model
    lower, upper = implied_bounds(model)
    if np.any(lower > upper):
        return model  # infeasible, which the rows as they stand must prove
    lower[model.integer], upper[model.integer] = (
        side[model.integer] for side in (model.lower, model.upper)
    )
    A, count = model.A.copy(), model.b.size
    rows = np.repeat(np.arange(count), np.diff(A.indptr))
    whole = np.isin(A.indices, model.integer)
    worst = np.where(A.data > 0, upper[A.indices], lower[A.indices])
    most, rest = A.data * worst, ~whole
    # The integers' part goes first, where a big-M cancels exactly against the limit.
    most_missed = _sums(rows[whole], most[whole], count) - model.b
    noise = _SAFETY * (_sums(rows[rest], np.abs(most[rest]), count) + np.abs(most_missed))
    most_missed += _sums(rows[rest], most[rest], count) + noise
    cut = whole & (rows >= model.equalities) & (rows < model.linear_rows)
    cut &= np.abs(A.data) > _WORTH_TIGHTENING * most_missed[rows]
    smaller = np.sign(A.data[cut]) * np.maximum(most_missed[rows[cut]], 0)
    b = model.b - _sums(rows[cut], most[cut], count)
    b += _sums(rows[cut], smaller * worst[cut], count)
    A.data[cut] = smaller
    never_missed = np.unique(rows[cut][smaller == 0])
    A.data[np.isin(rows, never_missed)], b[never_missed] = 0, 0
    A.eliminate_zeros()
    return replace(model, A=A, b=b)
