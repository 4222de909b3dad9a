"""Proved limits on the step ``x - point``, from which every big-M is taken.

All of them hold together for one optimal step: among the optimal ones, that of least L1 norm.
docs/milp.md has the proofs.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._checks import Array
from .._errors import InputError
from ..backends._reply import OPTIMAL
from ._backends import linear_solver
from ._program import Builder
from ._region import Region, power_of_two

MARGIN = 1.001  # keeps an optimum off the limits, where rounding could cut it off
LOOSE = 1e4  # a limit this many times a known step is worth an LP
DOMINANCE_PASSES = 3


class Limits(NamedTuple):
    """``lower <= step <= upper``, and ``sort(abs(step)) <= ranks``."""

    lower: Array
    upper: Array
    ranks: Array

    @property
    def entries(self) -> Array:
        """The limits on ``abs(step)``."""
        return np.maximum(-self.lower, self.upper)

    @property
    def big_m(self) -> float:
        return float(self.ranks[-1])

    def in_units(self, unit: float) -> "Limits":
        return Limits(*(part / unit for part in self))


def first_limits(steps: Region, weights: Array, known: Array) -> Limits:
    """Finite limits, given one feasible step."""
    distance = float(weights @ np.sort(np.abs(known)))
    if distance == 0:  # the known step is optimal
        return Limits(known, known, np.sort(np.abs(known)))
    everything = Limits(steps.lower, steps.upper, np.full(known.size, np.inf))
    limits = tightened(everything, steps, weights, distance)
    unit = power_of_two(np.abs(known).max())
    if limits.big_m > LOOSE * unit:
        limits = _within_polyhedron(limits.in_units(unit), steps.in_units(unit)).in_units(1 / unit)
        limits = tightened(limits, steps, weights, distance)
    if np.isinf(limits.big_m):
        raise InputError(
            "the MILP has no valid big-M: g gives the largest entry of the residual no weight, "
            f"and the polyhedron lets x[{int(limits.entries.argmax())}] move without limit. "
            "Give finite bounds, or a g that rises all the way to u = 1"
        )
    return limits


def tightened(limits: Limits, steps: Region, weights: Array, distance: float) -> Limits:
    """The limits that follow once a feasible step of this (positive) distance is known."""
    with np.errstate(divide="ignore", over="ignore"):
        ranks = MARGIN * distance / np.cumsum(weights[::-1])[::-1]
    lower, upper = np.maximum(limits.lower, -ranks[-1]), np.minimum(limits.upper, ranks[-1])
    rows = sparse.vstack([steps.matrix, -steps.matrix], format="csr")
    sides = np.r_[steps.row_upper, -steps.row_lower]
    rows, sides = rows[np.flatnonzero(np.isfinite(sides))].tocoo(), sides[np.isfinite(sides)]
    rest = np.clip(0.0, steps.lower, steps.upper)
    for _ in range(DOMINANCE_PASSES):
        least, most = _blocked_range(rows, sides, lower, upper)
        lower = np.maximum(lower, np.minimum(least, rest))
        upper = np.minimum(upper, np.maximum(most, rest))
    return Limits(lower, upper, np.minimum(ranks, np.sort(np.maximum(-lower, upper))))


def _blocked_range(
    rows: sparse.coo_array, sides: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """The least value at which a row can stop each entry rising, and the most for falling.

    An entry that no row stops can move towards zero for free.
    """
    terms = rows.data * np.where(rows.data > 0, upper[rows.col], lower[rows.col])
    endless = np.isinf(terms)
    terms[endless] = 0.0

    def by_row(values: Array) -> Array:
        return np.bincount(rows.row, values, sides.size)[rows.row]

    others = np.where(by_row(endless) > endless, np.inf, by_row(terms) - terms)
    rounding = 1e-12 * (by_row(np.abs(terms)) + np.abs(sides[rows.row]))
    with np.errstate(over="ignore"):
        tight_at = (sides[rows.row] - others - rounding) / rows.data
    least, most = np.full(lower.size, np.inf), np.full(lower.size, -np.inf)
    np.minimum.at(least, rows.col[rows.data > 0], tight_at[rows.data > 0])
    np.maximum.at(most, rows.col[rows.data < 0], tight_at[rows.data < 0])
    return least, most


def _within_polyhedron(limits: Limits, steps: Region) -> Limits:
    """Loose limits replaced by the polyhedron's own extent, one LP for each."""
    lower, upper = limits.lower.copy(), limits.upper.copy()
    builder = Builder()
    replace(steps, lower=lower, upper=upper).add_to(builder)
    highs = linear_solver(builder.program())
    for sign, side in ((1.0, lower), (-1.0, upper)):
        for k in np.flatnonzero(np.abs(side) > LOOSE):
            highs.set_cost(sign * (np.arange(side.size) == k))
            reply = highs.solve()
            if reply.status == OPTIMAL:
                least = reply.bound - (MARGIN - 1) * (1 + abs(reply.bound))
                side[k] = sign * max(sign * side[k], least)
    return Limits(lower, upper, limits.ranks)
