"""Absolute sizes of the variables, from the constants of a model.

``_balance.py`` gives relative sizes ``s``, up to one factor ``t`` for each group of variables.
Measured from the origin, a row ``a @ x <= b`` then has terms of the size ``t * (|a| @ s)``, so

    t = |b| / (|a| @ s)

is how large the variables *must* be if the origin violates the row, and how large they *may* be if
it does not. A group takes what it must be, or failing that, the least that it may be.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr

from ..._checks import Array, Indices, Mask
from ..model._cones import EXPONENTIAL, POWER, ROTATED, SECOND_ORDER
from ..model._model import Model
from ..model._settings import NEAR_ENOUGH
from ._balance import medians

# Two estimates of one size that differ by more than this factor cannot both be right.
DISAGREEMENT = 1e5
# From this many violated rows on, a group takes their median and not the most demanding one,
# which is likely an exception. Too small a unit is the safer error.
_MANY_ROWS = 20
# Below this exponent, exp(x) is near enough to 1 to need no unit of its own.
_LEAST_EXPONENT = 5
# The cap on that exponent, which keeps the square of exp(x) finite.
_LARGEST_EXPONENT = 300
# CVXPY writes a power as a tower of cones, and sizes climb one cone in a pass.
_CONE_PASSES = 8
# Sizes implied by cones stay between this and its inverse, far from overflow.
_FARTHEST = 1e100
_TINY = 1e-150  # stands in for zero in a logarithm


def shared_rows(model: Model) -> Indices:
    """For each row, the first of the rows that must share its unit.

    A cone's rows share one. But each head of a rotated or power cone can have its own, and so can
    the last row of an exponential cone.
    """
    cones = model.cones
    leaders = np.arange(model.b.size)
    if not cones:
        return leaders
    # These arrays have an item for each row of a cone, numbered from the first such row.
    rows = np.arange(cones.owners.size)
    kinds = cones.kinds[cones.owners]
    starts = cones.starts[cones.owners]
    heads = np.bincount(cones.owners[cones.heads], minlength=len(cones))[cones.owners]
    has_several_heads = (kinds == ROTATED) | (kinds == POWER)
    first = np.where(has_several_heads, np.minimum(rows, starts + heads), starts)
    ends_an_exponential = (kinds == EXPONENTIAL) & (rows == starts + 2)
    leaders[model.linear_rows :] = model.linear_rows + np.where(ends_an_exponential, rows, first)
    return leaders


def _summing(labels: Indices) -> sp.csc_array:
    """The square matrix that adds each row ``i`` into the row ``labels[i]``."""
    n = labels.size
    return sp.csr_array((np.ones(n), labels, np.arange(n + 1)), (n, n)).T


def _least_exponentials(model: Model, rows: Indices) -> Array:
    """``exp`` of the least slack that the bounds allow these rows, where it is large; else zero."""
    A = -model.A[rows]
    A.data *= np.where(A.data > 0, model.lower[A.indices], model.upper[A.indices])
    least = model.b[rows] + A.sum(axis=1)
    exponentials = np.exp(np.clip(least, _LEAST_EXPONENT, _LARGEST_EXPONENT))
    return np.where(least > _LEAST_EXPONENT, exponentials, 0.0)


def _term_rows(model: Model) -> tuple[sp.csr_array, Array]:
    """The usual coefficients of the terms as the rows of a matrix, and their usual constants."""
    rows = [row for term in model.terms for row in term.row_sizes()]
    columns = np.concatenate([row.columns for row in rows])
    entries = np.concatenate([row.entries for row in rows])
    ends = np.cumsum([0, *(row.columns.size for row in rows)])
    matrix = sp.csr_array((entries, columns, ends), (len(rows), model.q.size))
    return matrix, np.array([row.constant for row in rows])


class Magnitudes:
    """A model's rows and terms as one table of absolute coefficients, with their constants.

    Rows that share a unit are added up in the first of them.
    """

    table: sp.csr_array  # without the entries of variables that are not ``scalable``
    scalable: Mask  # the continuous variables that are not fixed
    must: Array  # for each row of the table, how large its terms must be; zero if unknown
    may: Array  # likewise, how large they may be
    constants: Array  # for each row of the model, the size of what scaling cannot change

    def __init__(self, model: Model, origin: Array) -> None:
        self.model = model
        self._read_rows(origin)
        if model.cones:
            self._merge_cones()
        if model.terms:
            self._append_terms(origin)
        self.scalable = model.lower < model.upper
        self.scalable[model.integer] = False
        if not self.scalable.all():
            self._drop_unscalable()
        self.table = sp.csr_array(self.table, copy=True)
        self.table.eliminate_zeros()

    def _read_rows(self, origin: Array) -> None:
        model = self.model
        slack = model.b - model.A @ origin
        exponents = model.linear_rows + model.cones.first_rows(EXPONENTIAL)
        # The variables must balance the constant of a violated row, and that in a cone's argument.
        is_forcing = slack < 0
        is_forcing[: model.equalities] = True
        is_forcing[model.linear_rows + model.cones.tails] = True
        is_forcing[exponents] = True
        self.table = model.absolute_rows
        self.constants = np.abs(slack)
        self.must = self.constants * is_forcing
        self.may = self.constants * ~is_forcing
        if exponents.size:
            least = _least_exponentials(model, exponents)
            self.must[exponents + 2] = np.maximum(self.must[exponents + 2], least)

    def _merge_cones(self) -> None:
        model = self.model
        merge = _summing(shared_rows(model))
        self.table = merge @ self.table
        self.must = merge @ self.must
        self.may = merge @ self.may
        self.constants = merge @ self.constants
        heads = model.linear_rows + model.cones.first_rows(SECOND_ORDER)
        contains_origin = self.must[heads] <= self.may[heads]
        self.must[heads[contains_origin]] = 0

    def _append_terms(self, origin: Array) -> None:
        """A term's variable must be as large as its argument is at the origin."""
        rows, offsets = _term_rows(self.model)
        at_origin = np.abs(origin)
        at_origin[self.model.thetas] = 0
        self.table = sp.vstack([self.table, rows], format="csr")
        self.must = np.append(self.must, offsets + rows @ at_origin)
        self.may = np.append(self.may, np.zeros(offsets.size))

    def _drop_unscalable(self) -> None:
        """An integer keeps the unit 1, so its coefficient counts as a constant of the row."""
        steps = np.zeros(self.model.q.size)
        steps[self.model.integer] = 1.0
        integer_terms = self.table @ steps
        self.may += integer_terms
        self.constants = self.constants + integer_terms[: self.constants.size]
        self.table = self.table @ sp.diags_array(1.0 * self.scalable)


def group_factors(
    magnitudes: Magnitudes, sizes: Array, groups: Indices, limits: Array, bold: bool
) -> Array:
    """For each group, the factor ``t`` from relative to absolute sizes; infinite if unknown.

    ``limits`` holds, for each column, one more value that its group's factor may be. Where two
    estimates disagree, the one nearer to the user's own units is taken, or if ``bold``, the other.
    """
    table = magnitudes.table
    count = groups.max() + 1
    row_sizes = table @ sizes
    rows = np.flatnonzero(row_sizes > 0)
    first_columns = table.indices[table.indptr[rows]]
    row_groups = groups[first_columns]
    needed = magnitudes.must[rows] / row_sizes[rows]
    allowed = np.where(magnitudes.may > 0, magnitudes.may, np.inf)[rows] / row_sizes[rows]
    is_forcing = needed > 0

    must = np.zeros(count)
    np.maximum.at(must, row_groups, needed)
    has_many = np.bincount(row_groups[is_forcing], minlength=count) >= _MANY_ROWS
    must[has_many] = medians(needed[is_forcing], row_groups[is_forcing], count)[has_many]
    least_needed = np.full(count, np.inf)
    np.minimum.at(least_needed, row_groups[is_forcing], needed[is_forcing])
    may = np.full(count, np.inf)
    np.minimum.at(may, row_groups, allowed)
    np.minimum.at(may, groups, limits)

    is_forced = must > 0
    factors = np.where(is_forced, must, may)
    rivals = np.where(must > DISAGREEMENT * least_needed, least_needed, may)
    with np.errstate(invalid="ignore"):
        are_far_apart = np.abs(np.log(rivals / factors)) > np.log(DISAGREEMENT)
    is_nearer_to_one = np.abs(np.log(rivals)) < np.abs(np.log(factors))
    is_preferred = ~is_nearer_to_one if bold else is_nearer_to_one
    factors = np.where(np.isfinite(rivals) & are_far_apart & is_preferred, rivals, factors)
    return _limited_by_cones(magnitudes, row_sizes, groups, factors, is_forced)


def _limited_by_cones(
    magnitudes: Magnitudes, row_sizes: Array, groups: Indices, factors: Array, is_forced: Mask
) -> Array:
    """The factors, lowered to what rotated and power cones imply for groups that are not forced.

    On the boundary of ``prod(heads ** exponents) >= norm(tail)``, the sizes of the rows satisfy

        sum(powers * log(sizes)) = 0

    where a head's power is its exponent, and the tail's is -1. So all but one give the last.
    """
    model = magnitudes.model
    table = magnitudes.table
    cones = model.cones
    heads = cones.heads[cones.exponents[cones.heads] < 1]
    if not heads.size:
        return factors
    owners, cone_of_head = np.unique(cones.owners[heads], return_inverse=True)
    last_rows = model.linear_rows + cones.starts[owners] + cones.sizes[owners] - 1
    tails = shared_rows(model)[last_rows]

    # These arrays have an item for each head, and then one for each cone's tail.
    rows = np.append(model.linear_rows + heads, tails)
    cone = np.append(cone_of_head, np.arange(owners.size))
    powers = np.append(cones.exponents[heads], -np.ones(owners.size))
    has_variables = row_sizes[rows] > 0
    relative = np.where(has_variables, row_sizes[rows], 1.0)
    constants = np.where(powers > 0, magnitudes.constants[rows], 0)
    first_columns = np.append(table.indices, 0)[table.indptr[rows]]  # any, for an empty row
    group = groups[first_columns]
    may_shrink = has_variables & ~is_forced[group]

    limited = factors.copy()
    for done in range(2 * _CONE_PASSES + 1):
        sizes = np.where(has_variables, relative * limited[group], 0.0)
        sizes = np.maximum(sizes + constants, _TINY)
        is_unknown = np.isinf(sizes)
        logs = np.where(is_unknown, 0.0, powers * np.log(sizes))
        implied_logs = (logs - np.bincount(cone, logs)[cone]) / powers
        is_implied = np.bincount(cone, is_unknown)[cone] == is_unknown  # no other one is unknown
        if done >= _CONE_PASSES:  # nothing more follows, so other unknown sizes count as 1
            is_implied |= is_unknown
        at = np.flatnonzero(may_shrink & is_implied & (implied_logs < np.log(_FARTHEST)))
        implied = np.exp(np.maximum(implied_logs[at], -np.log(_FARTHEST)))
        previous = limited.copy()
        np.minimum.at(limited, group[at], implied / relative[at])

    # The tower for a power such as 1.3 has a circle, round which each pass squares an error. So the
    # sizes that have been lowered are corrected all at once, by least squares in their logarithms.
    sizes = np.where(has_variables, relative * limited[group], 0.0) + constants
    is_known = np.bincount(cone, ~np.isfinite(sizes) | (sizes <= _TINY))[cone] == 0
    sizes = np.where(is_known, sizes, 1.0)
    misses = np.bincount(cone, powers * np.log(sizes))
    at = np.flatnonzero(is_known & may_shrink & (limited < factors)[group])
    if np.abs(misses[cone[at]]).max(initial=0) > np.log(NEAR_ENOUGH):
        rates = powers[at] * (1 - constants[at] / sizes[at])
        jacobian = sp.csr_array((rates, (cone[at], group[at])), (owners.size, factors.size))
        limited = np.minimum(limited * np.exp(lsmr(jacobian, -misses)[0]), factors)
        return np.where(limited < _FARTHEST**-0.5, factors, limited)
    # Sizes that limit each other in a circle shrink for ever, and tell nothing.
    is_shrinking = (limited < previous / 2) | (limited < _FARTHEST**-0.5)
    return np.where(is_shrinking, factors, limited)
