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
        self._means, self._ambiguity = book.slots.hold("means", means), ambiguity
        losses = None if ambiguity.box is None else book.times(-book.w)
        self.outside_ball, self.expression = self._of(book.w, losses)

    def _of(self, v: cp.Expression, losses: Any, less: Any = 0.0) -> tuple[Any, Any]:
        """Without and with a Wasserstein ball, for these weights and their losses."""
        book, (ball, box) = self._book, (self._ambiguity.ball, self._ambiguity.box)
        mean = self._means @ v - less
        if self.is_estimated and box is not None:
            mean = -worst_in_box(losses, *box, 0.0, None)
        outside = mean - book.cost
        if book.options.get("uncertainty") is not None:
            outside -= self._worst_error(book.options["uncertainty"], v)
        if self.is_estimated and ball is not None:
            return outside, outside - ball.radius * _wasserstein.dual_size(ball, v)
        return outside, outside

    def active(self) -> cp.Expression:
        """Less the benchmark's. For one that is given by its returns, that is their mean."""
        book, less = self._book, 0.0
        if (series := book.held_series) is not None:
            p = book.probabilities
            less = (np.full(book.data.rows, 1 / book.data.rows) if p is None else p) @ series
        return self._of(-book.exposures, book.losses, less)[1]

    def estimate(self) -> Array:
        """The mean of the book's present scenarios."""
        matrix, p = self._book.matrix, self._book.probabilities
        if isinstance(matrix, RowBlocks):
            return matrix.expectation()[: self._book.data.width]
        return matrix.mean(axis=0) if p is None else p @ matrix

    def _worst_error(self, uncertainty: Any, v: cp.Expression) -> cp.Expression:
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
        return robust.worst_case(
            v, *arguments, bounded_by=u.bounded_by, budget=u.budget, violation=u.violation
        )

    def expected(self, w: Array) -> float:
        return float(self._book.slots.values["means"] @ w - self._book.costs_at(w).sum())
