"""Convex majorants and minorants of a non-convex term, and the model with those in its place.

Any weights are ``rising - falling``, with both ascending. A majorant replaces the second sum by
its tangent, and a minorant by a secant. Where the weights fall in only a few places, there is a
closer majorant: the entries beyond each fall are left out, and the rest is convex.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._checks import Array, Indices
from ....distortions import identity
from ....milp._ordering import runs_of
from ....numeric._functions import OrderedFunction, SortedSum, WeightedRisk
from ....numeric._nonconvex import AnyWeights
from ...model._affine import Affine
from ...model._model import Model
from ...model._nonconvex import NonconvexTerm, Range
from ...model._outcome import Goal, Outcome, Start
from ...model._terms import AffineTerm

Solver = Callable[[Model, Goal, Start | None], Outcome]

FEW_RUNS = 4
_REGULARISATION = 1e-4  # of the mean weight
_MOST_SECANT_ENTRIES = 5_000_000  # their sorting cannot be interrupted
_SPREADS = 0, 0.1, 0.2, 0.5  # of the ranks: how far down a bound may move the weights


class Convex(NamedTuple):
    """The sum of ``parts``, plus ``slopes @ x[term.columns] + constant``."""

    parts: list[tuple[Affine, OrderedFunction]]
    slopes: Array
    constant: float


class Smoothing(NamedTuple):
    """How far weights are spread to higher and to lower ranks, as shares of those left out."""

    up: float = 0.0
    down: float = 0.0


def nonconvex_terms(model: Model) -> list[NonconvexTerm]:
    return [term.nonconvex for term in model.terms if term.nonconvex]


def has_few_runs(function: AnyWeights) -> bool:
    return runs_of(function.rest)[0].size <= FEW_RUNS


def _linear(term: AffineTerm, y: Array) -> tuple[Array, float]:
    at = np.flatnonzero(y)
    return term.combine_rows(at, y[at]), float(y @ term.offset)


def _falling(weights: Array) -> Array:
    return np.cumsum(np.maximum(-np.diff(weights, prepend=weights[0]), 0.0))


def _rising(weights: Array) -> Array:
    return np.cumsum(np.maximum(np.diff(weights, prepend=weights[0]), 0.0)) + weights[0]


def _without_the_top(
    function: AnyWeights, order: Indices, smoothing: Smoothing
) -> Iterator[tuple[Indices, OrderedFunction]]:
    """For each run of the weights, the entries that are kept and the convex sum over them."""
    if function.has_masses:
        p, tail = function.masses / order.size, function.mass_above(order[:1])[0] / order.size
        kept = order[(np.cumsum(p[order[::-1]])[::-1] > (1 - smoothing.up) * tail) & (p[order] > 0)]
        share = min((smoothing.up + smoothing.down) * tail / p[kept].sum(), 1.0)
        own = WeightedRisk(p[kept] / p[kept].sum(), 1 - share, identity())
        yield (
            kept,
            own if share else SortedSum(1.0 * (np.arange(kept.size) == kept.size - 1), False),
        )
        return
    for first, last in zip(*runs_of(function.rest), strict=True):
        above = order.size - 1 - last
        up, down = round(smoothing.up * above), round(smoothing.down * above)
        own_weights = np.trim_zeros(function.rest[first : last + 1], "f")
        spread = np.sort(np.convolve(own_weights, np.full(up + down + 1, 1 / (up + down + 1))))
        weights = np.append(np.zeros(order.size), spread)[-(last + up + 1) :]
        yield order[: last + up + 1], SortedSum(weights, function.absolute)


def majorant(term: NonconvexTerm, z: Array, smoothing: Smoothing) -> Convex:
    """Without smoothing, it is above the term, and equal where entries are in ``z``'s order."""
    function = term.function
    order = np.argsort(function.keys(z))
    if has_few_runs(function):
        own = _without_the_top(function, order, smoothing)
        parts: list[tuple[Affine, OrderedFunction]] = [(term.on_rows(at), f) for at, f in own]
        # Lifted variables that nothing holds down would drift, and solvers founder on them.
        price = _REGULARISATION * function.rest.sum() / z.size * (term.enclosure is not None)
        slopes, constant = _linear(term, np.full(z.size, function.base + price))
        return Convex(parts, slopes, constant - price * z.sum())
    falling, y = _falling(function.weights), np.empty(z.size)
    y[order] = -(1 - smoothing.up) * falling
    y = y * np.sign(z) if function.absolute else y - smoothing.up * falling.mean()
    return Convex(
        [(term, SortedSum(_rising(function.weights), function.absolute))], *_linear(term, y)
    )


def _by_secants(term: NonconvexTerm, box: Range) -> Iterator[Convex]:
    """A convex sum that is homogeneous is at most the sum of what each variable gives it alone."""
    function, (low, high) = term.function, (side[term.columns] for side in box)
    corner, sides = np.where(low > -np.inf, low, high), np.where(low > -np.inf, 1.0, -1.0)
    too_large = term.size * corner.size > _MOST_SECANT_ENTRIES
    if too_large or function.has_masses or not np.isfinite(corner).all():
        return
    matrix = term.some_columns(np.arange(corner.size))
    rays = np.sort(
        function.keys(np.column_stack([matrix * sides, matrix @ corner + term.offset])), 0
    )
    # A step in the weights costs a secant far more than a slope does.
    for spread in _SPREADS if has_few_runs(function) else _SPREADS[:1]:
        width = int(spread * term.size) + 1
        totals = np.append(np.zeros(width), np.cumsum(function.rest[::-1]))
        moved = (totals[width:] - totals[:-width]) / width  # the mean of that many higher ranks
        moved[-1] += function.rest.sum() - moved.sum()
        weights = moved[::-1] + function.base
        heights, rising = _falling(weights) @ rays, SortedSum(_rising(weights), function.absolute)
        slopes = -heights[:-1] * sides
        yield Convex([(term, rising)], slopes, float(-heights[-1] - slopes @ corner))


def minorants(term: NonconvexTerm, low: Array, box: Range | None) -> list[Convex]:
    """For entries of at least ``low``, and variables in the box, if one is given."""
    function, base = term.function, _linear(term, np.full(term.size, term.function.base))
    found = [] if box is None else list(_by_secants(term, box))
    levels, rest = function.at_ranks(low, function.used), function.rest[function.used]
    if np.isfinite(levels).all():
        found.append(Convex([], base[0], base[1] + float(rest @ levels)))
    # The part of the weights that ascends is convex, and the others are worth the least level.
    convex = np.minimum.accumulate(function.rest[::-1])[::-1]
    others = float((function.rest - convex).sum())
    if convex.any() and (not others or np.isfinite(levels[0])):
        part = term, SortedSum(convex, function.absolute)
        found.append(Convex([part], base[0], base[1] + (others and others * levels[0])))
    return found


def replaced(
    model: Model, bounds: list[list[Convex]], elastic: bool = False, keep: bool = False
) -> Model:
    """Each non-convex term's variable is kept above its convex ``bounds`` instead.

    If ``elastic``, it may fall short of them, and the objective is the sum of those shortfalls.
    Unless it is to be kept, one that is only a summand of the objective is replaced altogether.
    """
    terms = [term for term in model.terms if not term.nonconvex]
    is_summand = dict(zip(model.thetas, model.summands, strict=True))
    n = first = model.q.size
    count = sum(len(own.parts) + elastic for several in bounds for own in several)
    q, constant = (
        np.append(model.q * (not elastic), np.zeros(count)),
        model.constant * (not elastic),
    )
    lower, upper = np.append(model.lower, np.full(count, -np.inf)), model.upper.copy()
    rows, limits = [], []
    for term, several in zip(nonconvex_terms(model), bounds, strict=True):
        for parts, slopes, offset in several:
            for own, function in parts:
                terms.append(
                    AffineTerm(own.columns, own.factors, own.sparse, own.offset, function, n)
                )
                n += 1
            columns = np.append(term.columns, np.arange(n - len(parts), n))
            entries = np.append(slopes, np.ones(len(parts)))
            if elastic:
                q[n], lower[n] = 1.0, 0.0
                columns, entries, n = np.append(columns, n), np.append(entries, -1.0), n + 1
            if is_summand[term.theta] and not (elastic or keep):
                # Engines are faster on terms in the objective than on terms in rows.
                price, q[term.theta] = q[term.theta], 0.0
                q[columns], constant = q[columns] + price * entries, constant + price * offset
                lower[term.theta] = upper[term.theta] = 0.0
            else:
                row = (
                    np.append(entries, -1.0),
                    np.append(columns, term.theta),
                    [0, entries.size + 1],
                )
                rows.append(sp.csr_array(row, (1, first + count)))
                rows[-1].eliminate_zeros()
                limits.append(-offset)
    bare = replace(model, terms=[], upper=upper, P=None if elastic else model.P)
    whole = bare.with_rows(rows, np.array(limits), lower[first:])
    return replace(whole, q=q, constant=constant, lower=lower, terms=terms)
