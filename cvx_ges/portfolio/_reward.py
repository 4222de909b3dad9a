"""The expected return: as estimated, and at its worst."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._checks import Array
from .._labels import Labelled, as_given
from ..atoms._box import worst_in_box
from ..robust import _coefficients as robust
from ..robust import _wasserstein
from ._ambiguity import Ambiguity
from ._book import Book
from ._options import Uncertainty, instance
from ._streamed import RowBlocks


class Reward:
    """``expression`` is net of costs. Ambiguity touches only the scenarios' own means."""

    def __init__(self, book: Book, ambiguity: Ambiguity) -> None:
        self._book, given = book, book.options.get("expected_returns")
        self.is_estimated = given is None
        if given is not None:
            means = book.data.finite_by_asset(given, "expected_returns", None)
        else:
            means = book.data.means if book.probabilities is None else self.estimate()
        mean = book.slots.hold("means", means) @ book.w
        if self.is_estimated and ambiguity.box is not None:
            mean = -worst_in_box(book.times(-book.w), *ambiguity.box, 0.0, None)
        self.outside_ball = mean - book.cost
        if book.options.get("uncertainty") is not None:
            self.outside_ball -= self._worst_error(book.options["uncertainty"])
        self.expression = self.outside_ball
        if self.is_estimated and (ball := ambiguity.ball) is not None:
            self.expression = self.outside_ball - ball.radius * _wasserstein.dual_size(ball, book.w)

    def estimate(self) -> Array:
        """The mean of the book's present scenarios."""
        matrix, p = self._book.matrix, self._book.probabilities
        if isinstance(matrix, RowBlocks):
            return matrix.expectation()[: self._book.data.width]
        return matrix.mean(axis=0) if p is None else p @ matrix

    def _worst_error(self, uncertainty: Any) -> cp.Expression:
        u, data = instance(uncertainty, Uncertainty, "uncertainty"), self._book.data
        by_name = isinstance(u.deviation, Mapping)
        spread, names, _ = as_given(0.0 if by_name else u.deviation, "deviation")
        if np.ndim(spread) < 2:
            spread = data.finite_by_asset(u.deviation, "deviation")
        else:
            spread = spread.toarray() if sp.issparse(spread) else spread
            columns = (data.finite_by_asset(Labelled(c, names), "deviation") for c in spread.T)
            spread = np.column_stack(list(columns))
        arguments = np.zeros(data.width), spread, u.alpha, u.g, u.radius, u.scaled
        return robust.worst_case(self._book.w, *arguments, bounded_by=u.bounded_by)

    def expected(self, w: Array) -> float:
        return float(self._book.slots.values["means"] @ w - self._book.costs_at(w).sum())
