"""Volatility, and against a benchmark the tracking error, by one small triangular factor."""

from typing import Any

import cvxpy as cp
import numpy as np

from .._checks import Array
from .._errors import InputError
from . import _trips
from ._book import Book
from ._options import RiskCap
from ._streamed import RowBlocks

_BLOCK_ENTRIES = 1 << 22


def deviation(values: Array, p: Array | None) -> float:
    """The standard deviation, by these probabilities."""
    centred = values - (values.mean() if p is None else p @ values)
    return float(centred @ (centred / values.size if p is None else p * centred)) ** 0.5


def _factor(book: Book) -> Array:
    """``F``, for which the standard deviation of ``scenarios @ v`` is the length of ``F @ v``.

    A benchmark's series is a last column. Unlike a covariance matrix, QR keeps the digits of a
    small tracking error.
    """
    matrix, rows, p = book.matrix, book.data.rows, book.probabilities
    if isinstance(matrix, RowBlocks):
        parts = matrix.triangles()
    else:
        step = max(_BLOCK_ENTRIES // matrix.shape[1], 4 * matrix.shape[1])
        spans = [slice(i, i + step) for i in range(0, rows, step)]
        sides = [[None if v is None else v[span] for v in (book.series, p)] for span in spans]
        parts = [_trips.triangle(matrix[s], *own) for s, own in zip(spans, sides, strict=True)]
    whole = parts[0] if len(parts) == 1 else _trips.triangular(np.vstack(parts))
    # The first column is constant, so what is left of the others is centred.
    return whole[1:, 1:] / abs(whole[0, 0]) if len(whole) > 1 else 0 * whole[:, 1:]


class Volatility:
    """It has the parts of a ``Risk``. Costs are sure, so they add nothing."""

    is_convex, rows = True, list[Any]()

    def __init__(self, book: Book, measure: RiskCap) -> None:
        if measure.losses != "period":
            raise InputError("measure='volatility' is of each period's return, not of drawdowns")
        self._book, self._name = book, f"factor {len(book.slots.values)}"
        factor = book.slots.derive(self._name, lambda: _factor(book))
        v = book.exposures if book.series is None else cp.hstack([book.exposures, 1.0])
        self.expression = self.nominal = cp.norm2(factor @ v)

    def value(self, w: Array) -> float:
        return float(self.contributions(w).sum())

    def contributions(self, w: Array, solved: cp.Problem | None = None) -> Array:
        book, factor = self._book, self._book.slots.values[self._name]
        v = np.append(book.benchmark_weights - w, [1.0] * (book.series is not None))
        size = float(np.linalg.norm(spread := factor @ v))
        slopes = spread @ factor / (size or 1.0)
        return book.by_asset(slopes[: w.size], float(slopes[w.size :].sum()), w)
