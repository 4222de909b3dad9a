"""The range of each variable, as far as single rows and the other variables' bounds show it."""

import numpy as np

from ..._checks import Array, Indices
from ._model import Model

_PROPAGATION_PASSES = 4
SAFETY = 1e-12  # of a row's terms: a derived limit must not be too tight by rounding


def row_sums(rows: Indices, values: Array, count: int) -> Array:
    return np.bincount(rows, values, count).astype(float)


def implied_bounds(model: Model, passes: int = _PROPAGATION_PASSES) -> tuple[Array, Array]:
    """The bounds that follow from one linear row at a time."""
    A, count = model.A, model.linear_rows
    rows, end = np.repeat(np.arange(count), np.diff(A.indptr[: count + 1])), A.indptr[count]
    twice = A.indptr[model.equalities]  # an equality limits from both sides
    rows, columns = (
        np.append(rows, rows[:twice] + count),
        np.append(A.indices[:end], A.indices[:twice]),
    )
    entries = np.append(A.data[:end], -A.data[:twice])
    rows, columns, entries = (part[entries != 0] for part in (rows, columns, entries))
    b = np.append(model.b[:count], -model.b[: model.equalities])
    lower, upper, rising = model.lower.copy(), model.upper.copy(), entries > 0
    for _ in range(passes):
        least = entries * np.where(rising, lower[columns], upper[columns])
        endless = np.isinf(least)
        least[endless] = 0
        noise = SAFETY * (row_sums(rows, np.abs(least), b.size) + np.abs(b))
        room = (b + noise - row_sums(rows, least, b.size))[rows] + least
        limits = np.where(row_sums(rows, endless, b.size)[rows] > endless, np.inf, room) / entries
        np.minimum.at(upper, columns[rising], limits[rising])
        np.maximum.at(lower, columns[~rising], limits[~rising])
    return lower, upper
