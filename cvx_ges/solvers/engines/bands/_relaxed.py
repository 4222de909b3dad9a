"""A model with rows in place of its terms: an extended formulation, and the way back.

    function(z) <= x[theta]   becomes   argument @ z + own @ v + theta * (x[theta] - margin) <= 0

for each term's ``Rows``. The new variables ``v`` follow the model's, and the new rows follow its
linear ones. On the way back, the duals ``y`` of a term's rows aggregate them into one cut, with the
multiplier ``price = -y @ theta`` and the subgradient ``y @ argument / price``.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...._checks import Array
from ...model._model import Model, Multipliers
from ._hinges import Rows, Seen

# A row with more new variables than this adds fill to a factorisation, so it is worth folding.
_DENSE_ROW = 200


def _dense_total_row(rows: Rows) -> int | None:
    """The row ``total <= x[theta]``, if it is dense and no other holds the term's variable."""
    with_theta = np.flatnonzero(rows.theta)
    if with_theta.size == 1 and rows.theta[with_theta[0]] == -1 and rows.lower.size > _DENSE_ROW:
        return int(with_theta[0])
    return None


def _price(rows: Rows, duals: Array) -> float:
    """The multiplier of the term, from the duals of its rows."""
    return float(-duals @ rows.theta)


class Relaxed:
    """``model`` is the relaxation, which has no terms."""

    def __init__(self, model: Model, rows: list[Rows], margins: Array, folds: bool) -> None:
        """With ``folds``, a summand's dense row takes its variable's place in the objective."""
        self.model = model
        self.folded = np.zeros(0, dtype=np.intp)  # the terms' variables that were substituted
        self._source = model
        self._rows = rows
        self._margins = margins
        self._starts = np.cumsum([0, *(own.theta.size for own in rows)])  # of each term's rows
        if not rows:
            return

        A, b, folded_rows = self._new_rows(folds)
        self.folded = np.array(list(folded_rows), dtype=np.intp)
        totals = np.array(list(folded_rows.values()), dtype=np.intp)
        self._total_rows = A[totals]
        self._total_limits = b[totals]
        self._kept = np.delete(np.arange(b.size), totals)
        # The dual of a folded row is its variable's cost.
        costs = model.q[self.folded]
        self._folded_duals = np.zeros(b.size)
        self._folded_duals[totals] = costs

        lower = np.concatenate([own.lower for own in rows])
        relaxed = replace(model, terms=[]).with_rows([A[self._kept]], b[self._kept], lower)
        relaxed.q += costs @ self._total_rows
        relaxed.constant -= float(costs @ self._total_limits)
        # Folded variables are fixed and not removed, so that the others keep their numbers.
        relaxed.q[self.folded] = relaxed.lower[self.folded] = relaxed.upper[self.folded] = 0.0
        self.model = relaxed

    def _new_rows(self, folds: bool) -> tuple[sp.csr_array, Array, dict[int, int]]:
        """All the terms' rows as ``A @ (x, v) <= b``, and the row of each variable to be folded."""
        model = self._source
        of_x = []
        limits = []
        folded_rows = {}
        for j, (term, own) in enumerate(zip(model.affine_terms, self._rows, strict=True)):
            matrix, constant = term.as_rows(own.argument, model.q.size)
            with_theta = np.flatnonzero(own.theta)
            total_row = _dense_total_row(own)
            if folds and total_row is not None and model.summands[j]:
                folded_rows[term.theta] = self._starts[j] + total_row
                with_theta = with_theta[:0]
            places = (with_theta, [term.theta] * with_theta.size)
            of_x.append(matrix + sp.csr_array((own.theta[with_theta], places), matrix.shape))
            limits.append(own.theta * self._margins[j] - constant)
        of_v = sp.block_diag([own.own for own in self._rows], format="csr")
        A = sp.hstack([sp.vstack(of_x, format="csr"), of_v], format="csr")
        return A, np.concatenate(limits), folded_rows

    def centre(self, x: Array) -> Array:
        """The model's point, with the new variables as their relaxations have centred them."""
        return np.concatenate([x, *(own.centre for own in self._rows)])

    def of_terms(self, prices: Array) -> Array:
        """Duals for a warm start: its term's price for a row with that variable, and else zero."""
        pairs = zip(self._rows, prices, strict=True)
        duals = np.concatenate([-rows.theta * price for rows, price in pairs])
        return np.insert(np.zeros(self._source.b.size), self._source.linear_rows, duals[self._kept])

    def point(self, solution: Array) -> Array:
        """The model's variables at a solution of the relaxation."""
        x = solution[: self._source.q.size].copy()
        if self._rows:
            x[self.folded] = self._total_rows @ solution - self._total_limits
        return x

    def _duals_by_term(self, given: Multipliers, has_objective: bool = True) -> list[Array]:
        """The duals of each term's rows. A proof of infeasibility has no objective."""
        if not self._rows:
            return []
        duals = self._folded_duals.copy() if has_objective else np.zeros(self._folded_duals.size)
        first = self._source.linear_rows
        duals[self._kept] = np.maximum(given.rows[first : first + self._kept.size], 0)
        return np.split(duals, self._starts[1:-1])

    def prices(self, given: Multipliers, has_objective: bool = True) -> Array:
        """The terms' multipliers."""
        pairs = zip(self._rows, self._duals_by_term(given, has_objective), strict=True)
        return np.array([_price(rows, duals) for rows, duals in pairs])

    def seen(self, given: Multipliers, mu: float) -> Iterator[Seen]:
        """What a solution shows of each term. ``mu`` is zero unless it is on the central path."""
        x = self.point(given.x)
        duals_by_term = self._duals_by_term(given)
        for term, rows, duals, margin in zip(
            self._source.affine_terms, self._rows, duals_by_term, self._margins, strict=True
        ):
            z = term.argument(x)
            level = x[term.theta] - margin
            price = _price(rows, duals)
            if price > 0:
                of_keys = abs(rows.argument) if term.function.absolute else rows.argument
                yield Seen(z, level, duals @ of_keys / price, mu / price, rows.has_epigraph)
            else:
                yield Seen(z, level)

    def condensed(self, given: Multipliers, has_objective: bool = True) -> Multipliers:
        """Multipliers for the model itself, with each term's rows aggregated into one cut."""
        model = self._source
        cuts = list(given.cuts)
        weights = list(given.weights)
        duals_by_term = self._duals_by_term(given, has_objective)
        for j, (term, rows, duals) in enumerate(
            zip(model.affine_terms, self._rows, duals_by_term, strict=True)
        ):
            price = _price(rows, duals)
            if price > 0:
                cuts.append(term.cut_from(duals @ rows.argument / price, j))
                weights.append(price)
        row_duals = np.delete(given.rows, slice(model.linear_rows, self.model.linear_rows))
        return Multipliers(self.point(given.x), row_duals, cuts, np.array(weights))
