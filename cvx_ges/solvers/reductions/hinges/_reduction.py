"""A model with terms in place of its hand-written shortfalls, and the way back.

There each threshold is the quantile, each hinge variable the larger of its floors, and the floors'
multipliers are the term's subgradient.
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


def _prices(part: Shortfall) -> Array:
    """Of the hinge variables in the first carrier."""
    return part.masses / part.slopes


def _to_carriers(parts: list[Shortfall], sizes: list[float], count: int) -> sp.csr_array:
    """A column for each part, and a last row for the objective."""
    rows = np.concatenate([part.hinges.carriers % (count + 1) for part in parts])
    entries = [p.factors * p.hinges.turns * size for p, size in zip(parts, sizes, strict=True)]
    ends = np.cumsum([0, *map(len, entries)])
    return sp.csc_array((np.concatenate(entries), rows, ends), (count + 1, len(parts))).tocsr()


class Hinges(Elimination):
    def __init__(self, sums: list[Sum]) -> None:
        self.sums, self._parts = sums, [part for own in sums for part in own.parts]

    def _recipe(self, model: Model) -> tuple[Recipe, Indices]:
        """Also which old row each new one is."""
        parts, count = self._parts, model.b.size
        hinges = np.concatenate([part.hinges.columns for part in parts])
        thresholds = [part.threshold.column for part in parts if part.threshold]
        origin = np.zeros(model.q.size)
        origin[hinges] = nearest_bound(model, hinges)
        bases = sp.vstack([sp.csr_array(_prices(p)[None]) @ p.bases for p in parts], format="csr")
        changes = _to_carriers(parts, [1.0] * len(parts), count) @ bases
        floors = np.concatenate([part.hinges.floors.ravel() for part in parts])
        # An equality needs only to be a limit, since the hinges can rise to meet it.
        turns = {
            row: turn
            for part in parts
            for row, turn in zip(part.hinges.carriers, part.hinges.turns, strict=True)
            if 0 <= row < model.equalities
        }
        rows, equalities, order = recombined(
            model,
            changes[:count],
            floors[floors != BOUND],
            np.array(list(turns), dtype=np.intp),
            np.array(list(turns.values())),
        )
        kept = np.delete(np.arange(origin.size), np.append(hinges, thresholds).astype(np.intp))
        costs = changes[[OBJECTIVE]].toarray()[0]
        return Recipe(kept, origin, rows, equalities, costs), order

    def apply(self, model: Model) -> Model:
        recipe, order = self._recipe(model)
        rest, sums = self._rewritten(model, recipe), self.sums
        firsts, n = [own.first for own in sums], recipe.kept.size
        prices = _to_carriers(firsts, [own.size for own in sums], model.b.size)
        is_signed = np.array([first.threshold is not None for first in firsts])
        wider = rest.with_rows([], np.zeros(0), np.where(is_signed, -np.inf, 0.0))
        return replace(
            wider,
            q=np.append(rest.q, prices[[OBJECTIVE]].toarray()),
            A=sp.hstack([rest.A, abs(prices[order])], format="csr"),
            terms=[*rest.terms, *(own.term(self.places, n + j) for j, own in enumerate(sums))],
        )

    def _complete(self, x: Array, model: Model) -> None:
        misses = model.A @ x - model.b
        for part in self._parts:
            hinges, rises, bases = part.hinges, part.rises @ misses, part.bases @ misses
            if part.threshold is not None:
                column, sign = part.threshold
                value = sign * part.quantile(rises / part.slopes)
                x[column] = np.clip(value, model.lower[column], model.upper[column])
                rises, bases = (
                    rises - part.slopes * sign * x[column],
                    bases + part.base_slopes * x[column],
                )
            x[hinges.columns] += hinges.signs * (bases + np.maximum(rises, 0))
        for part in self._parts:
            hinges = part.hinges
            if 0 <= (row := hinges.carriers[0]) < model.equalities:
                room = hinges.turns[0] * (model.b[row] - (model.A[[row]] @ x)[0])
                x[hinges.columns] += hinges.signs * max(room, 0) / _prices(part).sum()

    def _multipliers(self, given: Multipliers, has_objective: bool) -> Multipliers:
        whole, first = super()._multipliers(given, has_objective), len(self.source.terms)
        totals, prices = (
            [np.zeros(own.first.masses.size + 1) for own in self.sums],
            np.zeros(len(self.sums)),
        )
        for cut, weight in zip(given.cuts, given.weights, strict=True):
            if (j := cut.owner - first) >= 0:
                prices[j] -= (price := weight * cut.entries[-1])
                for positions, y in cut.trace:
                    np.subtract.at(totals[j], positions, price * y)
        rows = whole.rows
        for j in np.flatnonzero(prices > 0).tolist():
            for part, y in self.sums[j].split(totals[j] / prices[j]):
                rows += (prices[j] * y / part.slopes) @ part.rises
        return whole

    def carry(self, start: Start) -> Start:
        x, cuts, *_ = super().carry(start)
        return Start(np.append(x, np.zeros(len(self.sums))), cuts)
