"""The values at which a variable tends to come to rest: zero, its bounds, and kinks.

The simplex method puts a variable there exactly, and an interior-point method only near.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._checks import Array, Indices
from ...model._kinks import kinks_of, short_rows
from ...model._model import Model


class Anchors(NamedTuple):
    """Some variables, a resting value for each, and how far the point is from resting there."""

    columns: Indices
    values: Array
    distances: Array


def _of_terms(model: Model, x: Array) -> Iterator[Anchors]:
    """Where an entry ``a x_j + c`` of a norm, or of a curve's input, is zero."""
    for term in model.terms:
        if term.streamed or (term.affine and not term.function.absolute):
            continue
        for affine in term.inputs:
            matrix = affine.sparse
            if matrix is None or affine.factors:
                continue
            rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
            columns = affine.columns[matrix.indices[matrix.indptr[rows]]]
            values = -affine.offset[rows] / matrix.data[matrix.indptr[rows]]
            yield Anchors(columns, values, np.abs(x[columns] - values))


def _of_short_rows(model: Model, x: Array, bounds: Array) -> Iterator[Anchors]:
    """Where an inequality of two variables meets a bound of one, or another of the same two.

    The first is the kink of ``t >= pos(x - c)``, and the second that of ``t >= abs(x - c)``.
    """
    short = short_rows(model)
    if not short.rows.size:
        return
    columns, entries = short.columns, short.entries
    limits = model.b[short.rows]
    for own, other in ((0, 1), (1, 0)):
        resting = bounds[columns[other]]
        values = (limits - entries[other] * resting) / entries[own]
        distances = np.abs([x[columns[own]] - values, x[columns[other]] - resting])
        yield Anchors(columns[own], values, distances.max(axis=0))

    kinks = kinks_of(model, short)
    distances = np.abs(x[kinks.columns] - kinks.points).max(axis=0)
    for side in (0, 1):
        yield Anchors(kinks.columns[side], kinks.points[side], distances)


def nearest_anchors(model: Model, x: Array) -> tuple[Array, Array]:
    """For each variable its nearest resting value, and the distance. Of ties, a bound is first."""
    bounds = np.where(x - model.lower <= model.upper - x, model.lower, model.upper)
    values = np.where(np.abs(x - bounds) <= np.abs(x), bounds, 0.0)
    distances = np.abs(x - values)
    with np.errstate(all="ignore"):  # parallel rows and infinite bounds give no finite distance
        for kinks in (*_of_short_rows(model, x, bounds), *_of_terms(model, x)):
            at = kinks.columns
            is_inside = (model.lower[at] <= kinks.values) & (kinks.values <= model.upper[at])
            nearer = np.flatnonzero(is_inside & (kinks.distances < distances[at]))
            nearer = nearer[np.argsort(-kinks.distances[nearer])]  # the nearest is written last
            values[at[nearer]] = kinks.values[nearer]
            distances[at[nearer]] = kinks.distances[nearer]
    return values + 0.0, distances
