"""Convex majorants and minorants of a non-convex term, and the model with those in its place.

Any weights are ``rising - falling``, with both ascending. So a term is a difference of convex
functions:

    weights @ sort(z) = rising @ sort(z) - falling @ sort(z)

A majorant replaces the second sum by its tangent, and a minorant by a secant.

A *run* is a stretch of ranks within which the weights do not fall. With few runs there is a closer
majorant: each run leaves out the entries that are now ranked above it, and is convex in the rest.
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

# Solves a convex model by any engine. Its point has been checked, and its bound proved.
Solver = Callable[[Model, Goal, Start | None], Outcome]

# The closer majorant has a convex term for each run, so with more runs it is too dear.
_FEW_RUNS = 4
# The price on a lifted argument's entries, as a share of the mean weight. Larger holds them more
# firmly, and moves the optimum further.
_REGULARISATION = 1e-4
# Secants sort a column of the argument for each variable, which a time limit cannot interrupt.
_MOST_SECANT_ENTRIES = 5_000_000
# The shares of the ranks over which secants may spread the weights downwards. Spreading lowers the
# function, but brings its secant closer. No share is always best, so each gives a minorant.
_SPREADS = (0, 0.1, 0.2, 0.5)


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
    firsts, _ = runs_of(function.rest)
    return firsts.size <= _FEW_RUNS


def _linear(term: AffineTerm, y: Array) -> tuple[Array, float]:
    """The slopes and the constant of ``y @ argument(x)``."""
    used = np.flatnonzero(y)
    return term.combine_rows(used, y[used]), float(y @ term.offset)


def _falling(weights: Array) -> Array:
    """The sum of the weights' falls up to each rank."""
    return np.cumsum(np.maximum(-np.diff(weights, prepend=weights[0]), 0.0))


def _rising(weights: Array) -> Array:
    """The first weight, plus the sum of the rises up to each rank."""
    return np.cumsum(np.maximum(np.diff(weights, prepend=weights[0]), 0.0)) + weights[0]


def _quantile_part(
    function: AnyWeights, order: Indices, smoothing: Smoothing
) -> tuple[Indices, OrderedFunction]:
    """For a quantile under unequal probabilities: the entries that are kept, and their function.

    That is their maximum, or with smoothing their Expected Shortfall.
    """
    probabilities = function.masses / order.size
    tail = function.mass_above(order[:1])[0] / order.size
    from_the_top = np.cumsum(probabilities[order[::-1]])[::-1]
    is_kept = (from_the_top > (1 - smoothing.up) * tail) & (probabilities[order] > 0)
    kept = order[is_kept]
    kept_mass = probabilities[kept].sum()
    share = min((smoothing.up + smoothing.down) * tail / kept_mass, 1.0)
    if share:
        return kept, WeightedRisk(probabilities[kept] / kept_mass, 1 - share, identity())
    only_the_largest = (np.arange(kept.size) == kept.size - 1).astype(float)
    return kept, SortedSum(only_the_largest, False)


def _parts_by_runs(
    function: AnyWeights, order: Indices, smoothing: Smoothing
) -> Iterator[tuple[Indices, OrderedFunction]]:
    """For each run of the weights, the entries that are kept and the convex sum over them."""
    if function.has_masses:
        yield _quantile_part(function, order, smoothing)
        return
    for first, last in zip(*runs_of(function.rest), strict=True):
        ranks_above = order.size - 1 - last
        up = round(smoothing.up * ranks_above)
        down = round(smoothing.down * ranks_above)
        window = up + down + 1
        run_weights = np.trim_zeros(function.rest[first : last + 1], "f")
        # A moving average, sorted so that the sum stays convex.
        smoothed = np.sort(np.convolve(run_weights, np.full(window, 1 / window)))
        kept = last + up + 1
        weights = np.append(np.zeros(order.size), smoothed)[-kept:]
        yield order[:kept], SortedSum(weights, function.absolute)


def majorant(term: NonconvexTerm, z: Array, smoothing: Smoothing) -> Convex:
    """Without smoothing, it is above the term, and equal where entries are in ``z``'s order."""
    function = term.function
    order = np.argsort(function.keys(z))
    if has_few_runs(function):
        parts: list[tuple[Affine, OrderedFunction]] = [
            (term.on_rows(kept), part) for kept, part in _parts_by_runs(function, order, smoothing)
        ]
        price = 0.0
        if term.enclosure is not None:
            # Lifted variables that nothing holds down would drift, and solvers fail on them.
            price = _REGULARISATION * function.rest.sum() / z.size
        slopes, constant = _linear(term, np.full(z.size, function.base + price))
        return Convex(parts, slopes, constant - price * z.sum())

    # The tangent of the concave part. Smoothing blends it with one that needs no order.
    falling = _falling(function.weights)
    y = np.empty(z.size)
    y[order] = -(1 - smoothing.up) * falling
    if function.absolute:
        y *= np.sign(z)
    else:
        y -= smoothing.up * falling.mean()
    slopes, constant = _linear(term, y)
    convex_part = SortedSum(_rising(function.weights), function.absolute)
    return Convex([(term, convex_part)], slopes, constant)


def _spread_down(weights: Array, width: int) -> Array:
    """Each weight shared among ``width`` ranks, from its own down. That lowers the ordered sum."""
    totals = np.append(np.zeros(width), np.cumsum(weights[::-1]))
    spread = (totals[width:] - totals[:-width]) / width  # from the top rank down
    spread[-1] += weights.sum() - spread.sum()  # what would pass the lowest rank stays there
    return spread[::-1]


def _by_secants(term: NonconvexTerm, box: Range) -> Iterator[Convex]:
    """Minorants in which the convex sum that is subtracted gives way to a linear one above it.

    That sum ``h`` is sublinear. From a corner of the box, along its edges ``d[j]``, for ``t >= 0``:

        h(z + sum(t[j] * d[j])) <= h(z) + sum(t[j] * h(d[j]))
    """
    function = term.function
    lower = box[0][term.columns]
    upper = box[1][term.columns]
    corner = np.where(lower > -np.inf, lower, upper)
    inwards = np.where(lower > -np.inf, 1.0, -1.0)
    is_too_large = term.size * corner.size > _MOST_SECANT_ENTRIES
    if is_too_large or function.has_masses or not np.isfinite(corner).all():
        return
    matrix = term.some_columns(np.arange(corner.size))
    edges_and_corner = np.column_stack([matrix * inwards, matrix @ corner + term.offset])
    sorted_keys = np.sort(function.keys(edges_and_corner), axis=0)

    # A step in the weights costs a secant far more than a slope does, so steps are spread out.
    spreads = _SPREADS if has_few_runs(function) else _SPREADS[:1]
    for spread in spreads:
        weights = _spread_down(function.rest, int(spread * term.size) + 1) + function.base
        heights = _falling(weights) @ sorted_keys
        slopes = -heights[:-1] * inwards
        constant = float(-heights[-1] - slopes @ corner)
        convex_part = SortedSum(_rising(weights), function.absolute)
        yield Convex([(term, convex_part)], slopes, constant)


def minorants(term: NonconvexTerm, least_keys: Array, box: Range | None) -> list[Convex]:
    """Convex functions below the term, for keys of at least ``least_keys``.

    If a ``box`` is given, there are also secants, which hold for the variables within it.
    """
    function = term.function
    found = [] if box is None else list(_by_secants(term, box))
    slopes, constant = _linear(term, np.full(term.size, function.base))

    # Each rank is worth at least the same rank of the least keys.
    least_by_rank = function.at_ranks(least_keys, function.used)
    if np.isfinite(least_by_rank).all():
        least_sum = float(function.rest[function.used] @ least_by_rank)
        found.append(Convex([], slopes, constant + least_sum))

    # The largest ascending weights below the term's give a convex sum. What they leave over is
    # worth at least the lowest rank with weight.
    ascending = np.minimum.accumulate(function.rest[::-1])[::-1]
    left_over = float((function.rest - ascending).sum())
    if ascending.any() and (not left_over or np.isfinite(least_by_rank[0])):
        least_sum = left_over * least_by_rank[0] if left_over else 0.0
        convex_part = SortedSum(ascending, function.absolute)
        found.append(Convex([(term, convex_part)], slopes, constant + least_sum))
    return found


def _below_theta(columns: Indices, entries: Array, theta: int, width: int) -> sp.csr_array:
    """The row ``entries @ x[columns] - x[theta]``."""
    arrays = (np.append(entries, -1.0), np.append(columns, theta), [0, entries.size + 1])
    row = sp.csr_array(arrays, (1, width))
    row.eliminate_zeros()
    return row


def replaced(
    model: Model, bounds: list[list[Convex]], elastic: bool = False, keep: bool = False
) -> Model:
    """The convex model in which each non-convex term's variable is above its ``bounds`` instead.

    Each part of a bound becomes a term, with a new variable. If ``elastic``, the bounds may be
    violated, and the objective is the sum of the violations. Otherwise a term that is only a
    summand of the objective has its one bound put there, unless ``keep`` asks for its variable.
    """
    n = model.q.size
    all_bounds = [bound for of_term in bounds for bound in of_term]
    added = sum(len(bound.parts) for bound in all_bounds)
    if elastic:
        added += len(all_bounds)
        model = model.without_objective()
    q = np.append(model.q, np.zeros(added))
    constant = model.constant
    lower = np.append(model.lower, np.full(added, -np.inf))
    upper = model.upper.copy()
    terms = [term for term in model.terms if not term.nonconvex]
    rows = []
    limits = []

    is_summand = dict(zip(model.thetas, model.summands, strict=True))
    free = n  # the next of the new variables
    for term, of_term in zip(nonconvex_terms(model), bounds, strict=True):
        for bound in of_term:
            # The bound is entries @ x[columns] + bound.constant.
            columns = np.append(term.columns, np.arange(free, free + len(bound.parts)))
            entries = np.append(bound.slopes, np.ones(len(bound.parts)))
            for z, function in bound.parts:
                terms.append(AffineTerm(z.columns, z.factors, z.sparse, z.offset, function, free))
                free += 1
            if elastic:
                q[free] = 1.0
                lower[free] = 0.0
                columns = np.append(columns, free)
                entries = np.append(entries, -1.0)
                free += 1
            if is_summand[term.theta] and not (elastic or keep):
                # Engines are faster on terms in the objective than on terms in rows.
                price = q[term.theta]
                q[term.theta] = lower[term.theta] = upper[term.theta] = 0.0
                q[columns] += price * entries
                constant += price * bound.constant
            else:
                rows.append(_below_theta(columns, entries, term.theta, n + added))
                limits.append(-bound.constant)

    extended = replace(model, terms=[], upper=upper).with_rows(rows, np.array(limits), lower[n:])
    return replace(extended, q=q, constant=constant, lower=lower, terms=terms)
