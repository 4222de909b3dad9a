"""A model with rows in place of its terms, and the way back."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ...model._model import Model, Multipliers
from ._hinges import Rows, Seen

_DENSE_ROW = 200


class Relaxed:
    def __init__(self, model: Model, rows: list[Rows], margins: Array, folds: bool) -> None:
        """With ``folds``, the dense row that bounds a summand goes into the objective."""
        self._margins = margins
        self._source, self._rows, self.model, n = model, rows, model, model.q.size
        self._ends = np.cumsum([0, *(own.theta.size for own in rows)])
        self.folded = np.zeros(0, dtype=np.intp)  # the terms' variables that have left the rows
        if not rows:
            return
        left, limits, folded = [], [], {}
        for j, (term, own) in enumerate(zip(model.affine_terms, rows, strict=True)):
            matrix, constant = term.as_rows(own.argument, n)
            at = np.flatnonzero(own.theta)
            is_dense = at.size == 1 and own.theta[at[0]] == -1 and own.lower.size > _DENSE_ROW
            if folds and is_dense and model.summands[j]:
                folded[term.theta], at = self._ends[j] + at[0], at[:0]
            left.append(
                matrix + sp.csr_array((own.theta[at], (at, [term.theta] * at.size)), matrix.shape)
            )
            limits.append(own.theta * margins[j] - constant)
        new = sp.block_diag([own.own for own in rows], format="csr")
        A, b = sp.hstack([sp.vstack(left, format="csr"), new], format="csr"), np.concatenate(limits)
        self.folded, at = (np.array(list(v), dtype=np.intp) for v in (folded, folded.values()))
        self._sums, self._kept = (A[at], b[at]), np.delete(np.arange(b.size), at)
        self._duals = np.zeros(b.size)
        self._duals[at] = prices = model.q[self.folded]
        lower = np.concatenate([own.lower for own in rows])
        self.model = whole = replace(model, terms=[]).with_rows(
            [A[self._kept]], b[self._kept], lower
        )
        whole.q += prices @ A[at]
        whole.constant -= float(prices @ b[at])
        whole.q[self.folded] = whole.lower[self.folded] = whole.upper[self.folded] = 0.0

    def centre(self, x: Array) -> Array:
        """The model's point, with the new variables as their relaxations have centred them."""
        return np.concatenate([x, *(own.centre for own in self._rows)])

    def of_terms(self, prices: Array) -> Array:
        """For each row, its term's price if it holds that term's variable, and else zero."""
        own = np.concatenate(
            [-rows.theta * price for rows, price in zip(self._rows, prices, strict=True)]
        )
        return np.insert(np.zeros(self._source.b.size), self._source.linear_rows, own[self._kept])

    def point(self, v: Array) -> Array:
        x = v[: self._source.q.size].copy()
        if self._rows:
            x[self.folded] = self._sums[0] @ v - self._sums[1]
        return x

    def _own_duals(self, given: Multipliers, has_objective: bool = True) -> list[Array]:
        if not self._rows:
            return []
        duals, first = self._duals * has_objective, self._source.linear_rows
        duals[self._kept] = np.maximum(given.rows[first : first + self._kept.size], 0)
        return np.split(duals, self._ends[1:-1])

    def prices(self, given: Multipliers, has_objective: bool = True) -> Array:
        pairs = zip(self._own_duals(given, has_objective), self._rows, strict=True)
        return np.array([-duals @ rows.theta for duals, rows in pairs])

    def seen(self, given: Multipliers, mu: float) -> Iterator[Seen]:
        """What a solution shows of each term. ``mu`` is zero unless it is on the central path."""
        x = self.point(given.x)
        each = self._source.affine_terms, self._rows, self._own_duals(given), self._margins
        for term, rows, duals, margin in zip(*each, strict=True):
            z, level = term.argument(x), x[term.theta] - margin
            if (price := float(-duals @ rows.theta)) > 0:
                on_keys = abs(rows.argument) if term.function.absolute else rows.argument
                yield Seen(z, level, duals @ on_keys / price, mu / price, rows.is_named)
            else:
                yield Seen(z, level)

    def condensed(self, given: Multipliers, has_objective: bool = True) -> Multipliers:
        """Multipliers for the model itself, with one more cut for each term."""
        model, own = self._source, self._own_duals(given, has_objective)
        cuts, weights = [*given.cuts], [*given.weights]
        for j, (term, rows, duals) in enumerate(
            zip(model.affine_terms, self._rows, own, strict=True)
        ):
            if (price := -duals @ rows.theta) > 0:
                cuts.append(term.cut_from(duals @ rows.argument / price, j))
                weights.append(price)
        rest = np.delete(given.rows, slice(model.linear_rows, self.model.linear_rows))
        return Multipliers(self.point(given.x), rest, cuts, np.array(weights))
