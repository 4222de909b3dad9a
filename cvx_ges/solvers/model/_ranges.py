"""Bound propagation, also known as feasibility-based bound tightening.

A row ``a x <= b`` and the other variables' bounds limit each of its variables:

    a[j] x[j] <= b - sum(min(a[k] lower[k], a[k] upper[k]) for k != j)

The sum over all ``k`` is the row's *minimum activity*.
"""

import numpy as np

from ..._checks import Array, Indices
from ._model import Model

# Each pass costs a sweep of the rows, and carries a bound one row further along a chain.
_PROPAGATION_PASSES = 4
# A row is relaxed by this share of its terms, so that rounding cannot make a bound too tight.
SAFETY = 1e-12


def row_sums(rows: Indices, values: Array, count: int) -> Array:
    """For each of ``count`` rows, the sum of the ``values`` that belong to it."""
    return np.bincount(rows, values, count).astype(float)


def _inequalities(model: Model) -> tuple[Indices, Indices, Array, Array]:
    """The linear rows as ``A x <= b``: the row, column and value of each non-zero, and ``b``.

    An equality limits from both sides, so its negative is added at the end.
    """
    A, count = model.A, model.linear_rows
    linear_end = A.indptr[count]
    equalities_end = A.indptr[model.equalities]
    rows = np.repeat(np.arange(count), np.diff(A.indptr[: count + 1]))
    rows = np.append(rows, rows[:equalities_end] + count)
    columns = np.append(A.indices[:linear_end], A.indices[:equalities_end])
    entries = np.append(A.data[:linear_end], -A.data[:equalities_end])
    b = np.append(model.b[:count], -model.b[: model.equalities])
    is_nonzero = entries != 0
    return rows[is_nonzero], columns[is_nonzero], entries[is_nonzero], b


def implied_bounds(model: Model, passes: int = _PROPAGATION_PASSES) -> tuple[Array, Array]:
    """The lower and upper bounds that follow from one linear row at a time."""
    rows, columns, entries, b = _inequalities(model)
    is_positive = entries > 0
    lower = model.lower.copy()
    upper = model.upper.copy()
    for _ in range(passes):
        # Each non-zero's part of its row's minimum activity. Infinite parts are counted apart.
        least = entries * np.where(is_positive, lower[columns], upper[columns])
        is_infinite = np.isinf(least)
        least[is_infinite] = 0
        another_is_infinite = row_sums(rows, is_infinite, b.size)[rows] > is_infinite

        margin = SAFETY * (row_sums(rows, np.abs(least), b.size) + np.abs(b))
        slack = b + margin - row_sums(rows, least, b.size)
        limits = np.where(another_is_infinite, np.inf, slack[rows] + least) / entries
        np.minimum.at(upper, columns[is_positive], limits[is_positive])
        np.maximum.at(lower, columns[~is_positive], limits[~is_positive])
    return lower, upper
