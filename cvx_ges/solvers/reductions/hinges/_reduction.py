"""Presolve that puts a term in place of each Rockafellar-Uryasev form, and its postsolve.

With the names of ``_shortfalls.py``, a carrier's  ``tail * t + prices @ u``  becomes

    prices @ base + tail * theta,    with the term    ES(z) <= theta

and the hinges ``u``, their floors and the threshold ``t`` are eliminated. In postsolve ``t`` is the
quantile of ``z``, each hinge is the larger of its floors, and the floors' multipliers come from the
term's subgradient.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ...model._model import Model, Multipliers
from ...model._outcome import Start
from .._elimination import Elimination, Recipe, nearest_bound, recombined
from ._columns import BOUND, OBJECTIVE
from ._shortfalls import Shortfall
from ._sums import Sum


def _in_carriers(parts: list[Shortfall], sizes: list[float], count: int) -> sp.csr_array:
    """The coefficients of ``sizes[k]`` times part k, as column k.

    There is a row for each of the model's ``count`` rows, and a last one for the objective.
    """
    carriers = np.concatenate([part.hinges.carriers for part in parts])
    rows = np.where(carriers == OBJECTIVE, count, carriers)
    columns = [
        part.factors * part.hinges.turns * size for part, size in zip(parts, sizes, strict=True)
    ]
    ends = np.cumsum([0, *map(len, columns)])
    return sp.csc_array((np.concatenate(columns), rows, ends), (count + 1, len(parts))).tocsr()


class Hinges(Elimination):
    """Appends a variable and a term for each of the sums."""

    def __init__(self, sums: list[Sum]) -> None:
        self.sums = sums
        self._parts = [part for own in sums for part in own.parts]

    def _recipe(self, model: Model) -> tuple[Recipe, Indices]:
        """The recipe that leaves only the bases in the carriers; and each new row's old number."""
        parts = self._parts
        count = model.b.size
        priced_bases = [sp.csr_array(part.prices[None]) @ part.bases for part in parts]
        coefficients = _in_carriers(parts, [1.0] * len(parts), count)
        changes = coefficients @ sp.vstack(priced_bases, format="csr")

        # A carrier that is an equality becomes an inequality, since its hinges can rise to meet it.
        turns = {}
        for part in parts:
            for row, turn in zip(part.hinges.carriers, part.hinges.turns, strict=True):
                if 0 <= row < model.equalities:
                    turns[row] = turn
        floors = np.concatenate([part.hinges.floors.ravel() for part in parts])
        rows, equalities, order = recombined(
            model,
            changes[:count],
            dropped=floors[floors != BOUND],
            turned=np.array(list(turns), dtype=np.intp),
            signs=np.array(list(turns.values())),
        )

        hinges = np.concatenate([part.hinges.columns for part in parts])
        thresholds = [part.threshold.column for part in parts if part.threshold]
        eliminated = np.append(hinges, thresholds).astype(np.intp)
        kept = np.delete(np.arange(model.q.size), eliminated)
        origin = np.zeros(model.q.size)
        origin[hinges] = nearest_bound(model, hinges)
        costs = changes[[OBJECTIVE]].toarray()[0]
        return Recipe(kept, origin, rows, equalities, costs), order

    def apply(self, model: Model) -> Model:
        recipe, order = self._recipe(model)
        rest = self._rewritten(model, recipe)
        firsts = [own.first for own in self.sums]
        prices = _in_carriers(firsts, [own.size for own in self.sums], model.b.size)
        # A plain sum of hinges cannot be negative.
        lower = np.array([0.0 if first.threshold is None else -np.inf for first in firsts])
        with_thetas = rest.with_rows([], np.zeros(0), lower)
        terms = [own.term(self.places, rest.q.size + j) for j, own in enumerate(self.sums)]
        return replace(
            with_thetas,
            q=np.append(rest.q, prices[[OBJECTIVE]].toarray()),
            A=sp.hstack([rest.A, abs(prices[order])], format="csr"),  # as the rows are turned
            terms=[*rest.terms, *terms],
        )

    def _complete(self, x: Array, model: Model) -> None:
        residuals = model.A @ x - model.b
        for part in self._parts:
            rises = part.rises @ residuals
            bases = part.bases @ residuals
            if part.threshold is not None:
                column, sign = part.threshold
                value = sign * part.quantile(rises / part.slopes)
                x[column] = np.clip(value, model.lower[column], model.upper[column])
                rises = rises - part.slopes * sign * x[column]
                bases = bases + part.base_slopes * x[column]
            x[part.hinges.columns] += part.hinges.signs * (bases + np.maximum(rises, 0))

        # Hinges whose carrier was an equality rise evenly, until they have taken up its slack.
        for part in self._parts:
            hinges = part.hinges
            row = hinges.carriers[0]
            if 0 <= row < model.equalities:
                slack = hinges.turns[0] * (model.b[row] - (model.A[[row]] @ x)[0])
                x[hinges.columns] += hinges.signs * max(slack, 0) / part.prices.sum()

    def _multipliers(self, given: Multipliers, has_objective: bool) -> Multipliers:
        """Each new term's cuts are aggregated, and their subgradient prices the hinges' floors."""
        whole = super()._multipliers(given, has_objective)
        prices = np.zeros(len(self.sums))
        # One more than the scenarios, for the zero that a plain sum of hinges appends.
        subgradients = [np.zeros(own.first.masses.size + 1) for own in self.sums]
        for cut, weight in zip(given.cuts, given.weights, strict=True):
            if self._is_of_source(cut):
                continue
            j = cut.owner - len(self.source.terms)
            price = -weight * cut.entries[-1]  # the last entry is that of the term's variable
            prices[j] += price
            for positions, y in cut.trace:
                np.add.at(subgradients[j], positions, price * y)

        rows = whole.rows
        for j in np.flatnonzero(prices > 0).tolist():
            for part, y in self.sums[j].split(subgradients[j] / prices[j]):
                rows = rows + (prices[j] * y / part.slopes) @ part.rises
        return whole._replace(rows=rows)

    def carry(self, start: Start) -> Start:
        reduced = super().carry(start)
        return Start(np.append(reduced.x, np.zeros(len(self.sums))), reduced.cuts)
