"""A first guess at the scale factors: units in which variables and the objective are near 1.

Solvers' tolerances are absolute, so they mean little in any others. The coefficients give the
variables' relative sizes. The constants then give the sizes themselves: a row that is missed at
the origin shows how large its terms must be, and any other how large they may be.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import Array, Indices, Mask
from ..model._cones import EXPONENTIAL, POWER, ROTATED, SECOND_ORDER
from ..model._model import Model
from ._balance import medians, relative_sizes

_CONE_PASSES = 8  # CVXPY writes a power as a tower of cones, and sizes climb one a pass
_FARTHEST = 1e100
_STEEP = 5, 300  # the range of exponents that are worth a unit of their own
_MANY_ROWS = 20
_LARGE_LP, _SHORT_ROW, _FAIR_UNITS = 2000, 10, 1e8
_DISAGREEMENT = 1e5  # between what must and what may be: beyond this, one of them misleads
_WIDEST_OBJECTIVE = 1e3  # the most that a block may add to the objective, in its units


class Units(NamedTuple):
    columns: Array
    objective: float
    groups: Indices  # of columns whose sizes rise and fall together


def indicator(labels: Indices, count: int | None = None) -> sp.csr_array:
    """One row for each label, with a 1 in the column that it names."""
    shape = (labels.size, int(labels.max(initial=-1)) + 1 if count is None else count)
    return sp.csr_array((np.ones(labels.size), labels, np.arange(labels.size + 1)), shape)


def powers_of_two(sizes: Array) -> Array:
    """Scaling by these adds no rounding, so points stay exactly on their bounds."""
    return np.exp2(np.round(np.log2(sizes)))


def shared_rows(model: Model) -> Indices:
    """For each row, the first of the rows that must share its unit."""
    cones, first = model.cones, np.arange(model.b.size)
    if cones:
        kinds, own = cones.kinds[cones.owners], first[: cones.owners.size]
        leader = cones.starts[cones.owners]
        several_heads = (kinds == ROTATED) | (kinds == POWER)
        heads = np.bincount(cones.owners[cones.heads], minlength=len(cones))[cones.owners]
        leader = np.where(several_heads, np.minimum(own, leader + heads), leader)
        leader = np.where((kinds == EXPONENTIAL) & (own == leader + 2), own, leader)
        first[model.linear_rows :] = model.linear_rows + leader
    return first


def _least_exponentials(model: Model, rows: Indices) -> Array:
    """``exp(x)`` at the least ``x`` that the bounds allow, where that is steep; else zero."""
    A = -model.A[rows]
    A.data *= np.where(A.data > 0, model.lower[A.indices], model.upper[A.indices])
    least = model.b[rows] + A.sum(axis=1)
    return np.where(least > _STEEP[0], np.exp(np.clip(least, *_STEEP)), 0.0)


def _term_rows(model: Model) -> tuple[sp.csr_array, Array]:
    rows = [row for term in model.terms for row in term.row_sizes()]
    where, entries, offsets = zip(*rows, strict=True)
    matrix = np.concatenate(entries), np.concatenate(where), np.cumsum([0, *map(len, where)])
    return sp.csr_array(matrix, (len(rows), model.q.size)), np.array(offsets)


class _Evidence:
    """The rows and terms as one table of absolute coefficients, with what their constants say."""

    def __init__(self, model: Model, origin: Array) -> None:
        self.model, cones, linear = model, model.cones, model.linear_rows
        slack, table = model.b - model.A @ origin, model.absolute_rows
        self.constants = np.abs(slack)
        forced = (np.arange(slack.size) < model.equalities) | (slack < 0)
        if cones:
            forced[linear + cones.tails] = True
            forced[linear + cones.first_rows(EXPONENTIAL)] = True
        must, may = self.constants * forced, self.constants * ~forced
        if (x := linear + cones.first_rows(EXPONENTIAL)).size:
            must[x + 2] = np.maximum(must[x + 2], _least_exponentials(model, x))
        if cones:
            merge = indicator(shared_rows(model), slack.size).T
            table, must, may, self.constants = (
                merge @ part for part in (table, must, may, self.constants)
            )
            heads = linear + cones.first_rows(SECOND_ORDER)
            must[heads[must[heads] <= may[heads]]] = 0  # the origin is inside the cone
        if model.terms:
            rows, offsets = _term_rows(model)
            table = sp.vstack([table, rows], format="csr")
            moved = np.abs(origin)
            moved[model.thetas] = 0
            must, may = np.append(must, offsets + rows @ moved), np.append(may, 0 * offsets)
        self.free = model.lower < model.upper
        self.free[model.integer] = False
        if not self.free.all():
            steps = np.zeros(origin.size)
            steps[model.integer] = 1.0
            whole = table @ steps
            may += whole
            self.constants = self.constants + whole[: slack.size]
            table = table @ sp.diags_array(1.0 * self.free)
        self.table = sp.csr_array(table, copy=True)
        self.table.eliminate_zeros()
        self.must, self.may = must, may


def _group_factors(
    evidence: _Evidence, sizes: Array, groups: Indices, limits: Array, bold: bool
) -> Array:
    """For each group, the factor from relative to true sizes; infinite if nothing shows it."""
    table, count = evidence.table, groups.max() + 1
    reach = table @ sizes
    live = np.flatnonzero(reach > 0)
    row_groups, needed = (
        groups[table.indices[table.indptr[live]]],
        evidence.must[live] / reach[live],
    )
    allowed = np.where(evidence.may > 0, evidence.may, np.inf)[live] / reach[live]
    least, most, may = np.full(count, np.inf), np.zeros(count), np.full(count, np.inf)
    np.maximum.at(most, row_groups, needed)
    # Among many rows, the most demanding is an exception; too small a unit is the safer error.
    forced = needed > 0
    many = np.bincount(row_groups[forced], minlength=count) >= _MANY_ROWS
    most[many] = medians(needed[forced], row_groups[forced], count)[many]
    np.minimum.at(least, row_groups, np.where(needed > 0, needed, np.inf))
    np.minimum.at(may, row_groups, allowed)
    np.minimum.at(may, groups, limits)
    factor = np.where(most > 0, most, may)
    # Where the signs disagree, the user's own units are the likelier. A bold guess is the other.
    other = np.where(most > _DISAGREEMENT * least, least, may)
    with np.errstate(invalid="ignore"):
        doubtful = np.isfinite(other) & (np.abs(np.log(other / factor)) > np.log(_DISAGREEMENT))
    likelier = np.abs(np.log(other)) < np.abs(np.log(factor))
    factor = np.where(doubtful & (likelier != bold), other, factor)
    return _through_cones(evidence, reach, groups, factor, most > 0)


def _through_cones(
    evidence: _Evidence, reach: Array, groups: Indices, factor: Array, settled: Mask
) -> Array:
    """In ``w @ w <= u v`` and its like, any two sizes limit the third."""
    model, table = evidence.model, evidence.table
    cones, linear = model.cones, model.linear_rows
    heads = cones.heads[cones.exponents[cones.heads] < 1]
    if not heads.size:
        return factor
    owners, index = np.unique(cones.owners[heads], return_inverse=True)
    tails = shared_rows(model)[linear + cones.starts[owners] + cones.sizes[owners] - 1]
    rows, index = np.append(linear + heads, tails), np.append(index, np.arange(owners.size))
    powers = np.append(cones.exponents[heads], -np.ones(owners.size))
    live = reach[rows] > 0
    own = groups[np.append(table.indices, 0)[table.indptr[rows]]]
    before, has_moved = factor.copy(), np.zeros(factor.size, dtype=bool)
    for done in range(2 * _CONE_PASSES + 1):
        sizes = np.where(live, np.where(live, reach[rows], 1.0) * factor[own], 0.0)
        sizes = np.maximum(sizes + np.where(powers > 0, evidence.constants[rows], 0), 1e-150)
        unknown = np.isinf(sizes)
        logs = np.where(unknown, 0.0, powers * np.log(sizes))
        implied = (logs - np.bincount(index, logs)[index]) / powers
        # Once nothing more follows, the sizes that are still unknown are taken as 1.
        known = (np.bincount(index, unknown)[index] == unknown) | (done >= _CONE_PASSES) & unknown
        at = np.flatnonzero(live & known & ~settled[own] & (implied < np.log(_FARTHEST)))
        last = factor.copy()
        np.minimum.at(
            factor, own[at], np.exp(np.maximum(implied[at], -np.log(_FARTHEST))) / reach[rows[at]]
        )
        has_moved = factor < last / 2
    # Sizes that limit each other in a circle shrink for ever, and tell nothing.
    return np.where(has_moved | (factor < _FARTHEST**-0.5), before, factor)


def objective_unit(model: Model, columns: Array, blocks: Indices) -> float:
    """Between the least and the most that one block adds to the objective."""
    costs = np.abs(model.q) * columns * (model.lower < model.upper)
    parts = np.bincount(blocks, costs).astype(float)
    if model.P is not None:
        parts = np.append(parts, columns @ (abs(model.P) @ columns) / 2)
    parts = parts[parts > 0] if parts.any() else np.ones(1)
    return float(
        powers_of_two(max(np.sqrt(parts.min() * parts.max()), parts.max() / _WIDEST_OBJECTIVE))
    )


def _guess(model: Model, blocks: Indices, bold: bool = False) -> Units:
    """``blocks`` says which CVXPY variable each column belongs to."""
    origin = np.clip(0.0, model.lower, model.upper)
    evidence = _Evidence(model, origin)
    free, count = evidence.free, blocks[-1] + 1
    sides = np.stack([origin - model.lower, model.upper - origin])
    room = np.where(sides > 0, sides, np.inf).min(axis=0)
    curvature = np.zeros(origin.size) if model.P is None else model.P.diagonal()
    hints = [np.abs(model.q), np.sqrt(np.abs(curvature)), 1 / room]
    sizes, groups = relative_sizes(evidence.table, blocks, [hint * free for hint in hints])

    def by_block(limits: Array, usable: Mask) -> Array:
        usual = medians((limits / sizes)[usable], blocks[usable], count)
        return np.where(np.isnan(usual), np.inf, usual)[blocks]

    limits = by_block(room, free & (room < np.inf))
    if (pulled := free & (curvature > 0) & (model.q != 0)).any():  # where a parabola settles
        limits = np.minimum(
            limits, by_block(np.abs(model.q) / np.where(pulled, curvature, 1), pulled)
        )
    factor = _group_factors(evidence, sizes, groups, limits, bold)

    def scaled_sizes() -> Array:
        columns = sizes * np.where(np.isinf(factor), 1.0, factor)[groups]
        columns = np.minimum(columns, np.where(free, sides.sum(axis=0), 0))
        columns = np.maximum(columns, np.abs(origin))
        columns[model.integer] = 1.0
        return powers_of_two(np.where(columns > 0, columns, 1.0))

    for term in model.terms:
        if not term.affine:  # its value shows only once the variables have sizes
            usual = term.usual_value(np.clip(origin + scaled_sizes(), model.lower, model.upper))
            at = groups[term.theta]
            factor[at] = min(factor[at], usual / sizes[term.theta])
    columns = scaled_sizes()
    return Units(columns, objective_unit(model, columns, blocks), groups)


def _as_written(model: Model, blocks: Indices) -> Units:
    return Units(
        np.ones(model.q.size), objective_unit(model, np.ones(model.q.size), blocks), blocks
    )


def _is_a_modellers_lp(model: Model) -> bool:
    """A large sparse LP in fair units. The simplex method needs the fewest pivots in those."""
    entries, rows = np.abs(model.A.data), model.b.size
    if (
        not model.is_linear
        or model.terms
        or rows < _LARGE_LP
        or not 0 < entries.size <= _SHORT_ROW * rows
    ):
        return False
    sides = np.abs(model.b[(model.b != 0) & (model.b < np.inf)])
    is_near_one = not sides.size or abs(np.log(np.median(sides))) <= np.log(_FAIR_UNITS) / 2
    return bool(is_near_one and entries.min() >= 1 / _FAIR_UNITS and entries.max() <= _FAIR_UNITS)


def guesses(model: Model, blocks: Indices) -> Iterator[Units]:
    """The likeliest first, and then others that differ from it."""
    if written_first := _is_a_modellers_lp(model):
        yield Units(np.ones(model.q.size), 1.0, blocks)
    yield (first := _guess(model, blocks))
    if not np.array_equal((bold := _guess(model, blocks, bold=True)).columns, first.columns):
        yield bold
    if not written_first and np.abs(np.log(first.columns)).max() >= np.log(_DISAGREEMENT) / 2:
        yield _as_written(model, blocks)._replace(groups=first.groups)
