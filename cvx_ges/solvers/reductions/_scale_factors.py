"""Scale factors from a model's data: units in which the variables and the objective are near 1.

Solvers' tolerances are absolute, so they mean little in any other units. Equilibrating the matrix
is not enough, since that says nothing of how large the solution is. So the unit of variable j is

    s[j] * t[group of j],    rounded to a power of two

where the relative sizes ``s`` come from the coefficients (``_balance.py``), and the factors ``t``
from the constants (``_magnitudes.py``).

An integer variable must keep the unit 1, however large it is. So a large one is sized as if it were
continuous, and that size K is kept as its *extent*: the value to expect in scaled units. In rows
scaled to a size of 1, its coefficients would be 1 / K, and a solver would lose them. So its rows,
and the continuous variables that they tie to it, get smaller units and the extent K / 1024.

This is a guess, made before any solve. ``_rescaling.py`` corrects it from a rejected answer.
Throughout, ``blocks`` says which CVXPY variable each column belongs to.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._checks import Array, Indices, Mask
from ..model._model import Model
from ..model._settings import NEAR_ENOUGH
from ._balance import medians, relative_sizes
from ._magnitudes import DISAGREEMENT, Magnitudes, group_factors

# The most that one block may add to the scaled objective. A larger range would keep more digits
# of the cheap blocks, but make the dear ones' costs too large for the solvers' tolerances.
_WIDEST_OBJECTIVE = 1e3
# An LP with at least this many rows, and at most this many entries in the mean row, is large and
# sparse: there the pivots that the modeller's own units save matter most.
_LARGE_LP = 2000
_SHORT_ROW = 10
# Coefficients between this and its inverse are within reach of an LP solver's own scaling.
_FAIR_UNITS = 1e8
# The unit of a row, or of a continuous variable, is at most this many steps of its large integers.
# More would bring a step near the solvers' tolerances. Fewer would leave larger values, whose
# rounding passes those tolerances.
_MOST_STEPS = 1024


class Units(NamedTuple):
    """``x = columns * scaled x``, and likewise for the objective."""

    columns: Array
    objective: float
    groups: Indices  # of columns whose sizes rise and fall together
    extents: Array | None = None  # the sizes to expect of the scaled variables; None if all are 1


def powers_of_two(sizes: Array) -> Array:
    """The nearest ones. Scaling by these adds no rounding, so points stay exactly on bounds."""
    return np.exp2(np.round(np.log2(sizes)))


def _objective_unit(model: Model, columns: Array, blocks: Indices) -> float:
    """The geometric mean of the least and the most that one block adds to the objective."""
    costs = np.abs(model.q) * columns * (model.lower < model.upper)
    parts = np.bincount(blocks, costs).astype(float)
    if model.P is not None:
        parts = np.append(parts, columns @ (abs(model.P) @ columns) / 2)
    if not parts.any():
        return 1.0
    parts = parts[parts > 0]
    middle = np.sqrt(parts.min() * parts.max())
    return float(powers_of_two(max(middle, parts.max() / _WIDEST_OBJECTIVE)))


def _block_medians(values: Array, usable: Mask, blocks: Indices) -> Array:
    """For each column, the median of the usable values in its block; infinite if there are none."""
    usual = medians(values[usable], blocks[usable], blocks[-1] + 1)
    return np.where(np.isnan(usual), np.inf, usual)[blocks]


def large_integers(model: Model, sizes: Array) -> Indices:
    """The integer variables for which the unit 1 is far too small, at these sizes."""
    wide = model.wide_integers
    return wide[sizes[wide] > NEAR_ENOUGH]


def _relaxed(model: Model, integers: Indices) -> Model:
    """With these integer variables continuous."""
    return replace(model, integer=np.setdiff1d(model.integer, integers))


def _components(model: Model) -> Indices:
    """A label for each column, which the continuous ones that rows or terms join have in common."""
    table = Magnitudes(model, np.clip(0.0, model.lower, model.upper)).table
    graph = sp.block_array([[None, table.T], [table, None]], format="csr")
    _, labels = connected_components(graph, directed=False)
    return labels[: model.q.size]


def extents_beside(integer_sizes: Array) -> Array:
    """The extents of rows or continuous variables that are tied to integers of these sizes."""
    return np.maximum(integer_sizes / _MOST_STEPS, 1.0)


def with_extents(model: Model, blocks: Indices, sizes: Array, groups: Indices) -> Units:
    """Units for variables of these sizes, which are powers of two. Some integers may be large."""
    large = large_integers(model, sizes)
    relaxed = _relaxed(model, large)
    sizes = sizes.copy()
    sizes[relaxed.integer] = 1.0

    components = _components(relaxed)
    largest = np.ones(components.max() + 1)
    np.maximum.at(largest, components[large], sizes[large])
    extents = extents_beside(largest[components])
    extents[model.integer] = sizes[model.integer]

    # A tree's bound is trusted, so the cost of a step stays near 1, far above a dual tolerance.
    has_cost = model.q != 0
    if model.P is not None:
        has_cost[model.P.indices] = True
    most_steps = largest[components[has_cost]].max(initial=1.0)
    objective = _objective_unit(model, sizes, blocks) / most_steps
    return Units(sizes / extents, float(objective), groups, extents)


def _guess(model: Model, blocks: Indices, bold: bool = False) -> Units:
    """Units from the data. Where those conflict, ``bold`` strays from the user's own units."""
    wide = model.wide_integers
    units = _guess_with_small_integers(_relaxed(model, wide), blocks, bold)
    large = large_integers(model, units.columns)
    if large.size < wide.size:  # for the others, one step says more than their relaxation does
        units = _guess_with_small_integers(_relaxed(model, large), blocks, bold)
    if not large.size:
        return units
    return with_extents(model, blocks, units.columns, units.groups)


def _guess_with_small_integers(model: Model, blocks: Indices, bold: bool) -> Units:
    """The guess for a model whose integer variables all have a size near 1."""
    origin = np.clip(0.0, model.lower, model.upper)
    magnitudes = Magnitudes(model, origin)
    scalable = magnitudes.scalable
    to_bounds = np.stack([origin - model.lower, model.upper - origin])
    room = np.where(to_bounds > 0, to_bounds, np.inf).min(axis=0)
    curvature = np.zeros(origin.size) if model.P is None else model.P.diagonal()

    # Within a block, each of these tends to be inversely proportional to a variable's size.
    hints = [np.abs(model.q), np.sqrt(np.abs(curvature)), 1 / room]
    sizes, groups = relative_sizes(magnitudes.table, blocks, [hint * scalable for hint in hints])

    # A variable may be as large as its bound, or as the minimiser of its own parabola.
    limits = _block_medians(room / sizes, scalable & (room < np.inf), blocks)
    has_parabola = scalable & (curvature > 0) & (model.q != 0)
    if has_parabola.any():
        minimisers = np.abs(model.q) / np.where(has_parabola, curvature, 1)
        limits = np.minimum(limits, _block_medians(minimisers / sizes, has_parabola, blocks))
    factors = group_factors(magnitudes, sizes, groups, limits, bold)

    def column_units() -> Array:
        """At the present factors: within each variable's range, and at least its least value."""
        columns = sizes * np.where(np.isinf(factors), 1.0, factors)[groups]
        ranges = np.where(scalable, to_bounds.sum(axis=0), 0)
        columns = np.minimum(columns, ranges)
        columns = np.maximum(columns, np.abs(origin))
        columns[model.integer] = 1.0
        return powers_of_two(np.where(columns > 0, columns, 1.0))

    for term in model.terms:
        if not term.affine:  # the size of a curved term shows only once the variables have sizes
            typical_point = np.clip(origin + column_units(), model.lower, model.upper)
            factor = term.usual_value(typical_point) / sizes[term.theta]
            group = groups[term.theta]
            factors[group] = min(factors[group], factor)
    columns = column_units()
    return Units(columns, _objective_unit(model, columns, blocks), groups)


def _is_a_modellers_lp(model: Model) -> bool:
    """A large sparse LP in fair units. The simplex method needs the fewest pivots in those."""
    if not model.is_linear or model.terms:
        return False
    entries = np.abs(model.A.data)
    rows = model.b.size
    if rows < _LARGE_LP or not 0 < entries.size <= _SHORT_ROW * rows:
        return False
    sides = np.abs(model.b[(model.b != 0) & (model.b < np.inf)])
    has_fair_sides = not sides.size or abs(np.log(np.median(sides))) <= np.log(_FAIR_UNITS) / 2
    has_fair_entries = entries.min() >= 1 / _FAIR_UNITS and entries.max() <= _FAIR_UNITS
    return bool(has_fair_sides and has_fair_entries)


def guesses(model: Model, blocks: Indices) -> Iterator[Units]:
    """Units to try in turn: the likeliest first, and then others that differ from it."""
    ones = np.ones(model.q.size)
    prefers_written_units = _is_a_modellers_lp(model)
    if prefers_written_units:
        yield Units(ones, 1.0, blocks)
    first = _guess(model, blocks)
    yield first
    bold = _guess(model, blocks, bold=True)
    if not np.array_equal(bold.columns, first.columns):
        yield bold
    is_far_from_written = np.abs(np.log(first.columns)).max() >= np.log(DISAGREEMENT) / 2
    if is_far_from_written and not prefers_written_units:
        yield Units(ones, _objective_unit(model, ones, blocks), first.groups)
