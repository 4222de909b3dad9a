"""The kinks of absolute values, as a compiler writes them: two inequalities on two variables.

    a x + b t <= e,   c x + d t <= f

For ``t >= abs(x - x0)`` they cross at ``(x0, 0)``. A cost on ``t`` tends to keep ``x`` there.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array, Indices, Mask
from ._model import Model


class ShortRows(NamedTuple):
    """Inequalities with two non-zeros. The first axis of a matrix here is the variable."""

    rows: Indices
    columns: Indices
    entries: Array


def short_rows(model: Model) -> ShortRows:
    """Rows of the same two variables are neighbours."""
    A = model.A
    rows = np.flatnonzero(np.diff(A.indptr)[: model.linear_rows] == 2)
    rows = rows[rows >= model.equalities]
    places = A.indptr[rows] + np.arange(2)[:, None]
    places = np.take_along_axis(places, np.argsort(A.indices[places], axis=0), axis=0)
    order = np.lexsort(A.indices[places])
    return ShortRows(rows[order], A.indices[places[:, order]], A.data[places[:, order]])


class Kinks(NamedTuple):
    """The last axis of each array is the kink."""

    rows: Indices  # its two rows
    columns: Indices  # its two variables
    entries: Array  # by row, and then by variable
    points: Array  # where the rows cross; not finite if they are parallel

    def only(self, chosen: Mask) -> "Kinks":
        parts: list[Any] = [part[..., chosen] for part in self]
        return Kinks(*parts)

    def swapped(self, chosen: Mask) -> "Kinks":
        """With the two variables of these in the other order."""
        parts = [np.where(chosen, part[..., ::-1, :], part) for part in self[1:]]
        return Kinks(self.rows, *parts)

    def multipliers(self, slopes: Array) -> Array:
        """Those of its two rows that cancel these slopes of both variables, by Cramer's rule."""
        (a, b), (c, d) = self.entries
        first, second = slopes[self.columns]
        return np.array([c * second - d * first, b * first - a * second]) / (a * d - b * c)


def kinks_of(model: Model, short: ShortRows) -> Kinks:
    first = np.flatnonzero((short.columns[:, :-1] == short.columns[:, 1:]).all(axis=0))
    rows = np.array([short.rows[first], short.rows[first + 1]])
    entries = np.array([short.entries[:, first], short.entries[:, first + 1]])
    (a, b), (c, d) = entries
    e, f = model.b[rows]
    with np.errstate(all="ignore"):
        points = np.array([e * d - b * f, a * f - e * c]) / (a * d - b * c)
    return Kinks(rows, short.columns[:, first], entries, points)
