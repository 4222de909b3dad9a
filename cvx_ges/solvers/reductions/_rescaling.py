"""Rescaling: better units from an answer that the judge has rejected.

Such an answer ``y``, in scaled units, still shows the sizes of things. Each unit is multiplied by

    the root mean square of y over the variable's block

so that the next answer is near 1. That factor is then limited by what the violated rows, the cuts,
the costs and the bounds say about the variable. The objective's unit becomes the size of the
optimum's terms. If the answer is a ray, ``y`` is where that meets the first dropped limit.

An integer's unit cannot change. If one is large, the same factors correct the variables' sizes,
from which ``with_extents`` then derives their units and extents.
"""

import numpy as np

from ..._checks import Array, Indices, Mask
from ..certify.judge._bounds import dual_bound
from ..certify.judge._size import backed_prices, optimum_size
from ..certify.judge._tolerances import FEASIBILITY
from ..model._cuts import Cut
from ..model._model import Model
from ..model._outcome import Outcome
from ..model._settings import NEAR_ENOUGH
from ._scale_factors import (
    Units,
    large_integers,
    powers_of_two,
    with_extents,
)
from ._scaling import Scaling

# After all its limits, a factor must change a unit by more than this many powers of two.
_LEAST_DOUBLINGS = 2
# A scaled cut's entries are near 1, so one beyond this comes from an outlier in the data.
_OUTLYING = 1e5
# A failed solver's iterates can be of any size. Beyond this they say nothing of the solution.
_DIVERGED = 1e18
# A slope or a violation above this share of its terms is no rounding: the whole sum was below the
# solver's absolute tolerance.
_OVERLOOKED = 1e-3
# Solvers' tolerances are about this, so a smaller value is noise. It says only that the unit is
# too large by at least that factor.
_NEGLIGIBLE = 1e-8


def refitted(scaled: Scaling, blocks: Indices, outcome: Outcome, feasible: bool) -> Units | None:
    """Units that fit a scaled outcome. None if it shows none, or the present ones seem right.

    ``feasible`` says whether the judge has accepted its point.
    """
    model = scaled.model
    units = scaled.units
    x = _telling_point(scaled, outcome)
    if x is None:
        return None
    sizes = np.abs(x)
    if units.extents is not None or large_integers(scaled.source, sizes).size:
        return _with_large_integers(scaled, blocks, sizes)

    is_continuous = model.lower < model.upper
    is_continuous[model.integer] = False
    factors = _for_typical_values(sizes * is_continuous, blocks, units.groups)
    factors = np.minimum(factors, NEAR_ENOUGH * _for_violated_rows(model, x, feasible))
    factors = np.minimum(factors, _for_outliers(outcome.cuts, sizes))

    prices, objective_size, is_overlooked = _objective_terms(model, x, outcome)
    if objective_size > _DIVERGED and not feasible and outcome.ray is None:
        return None
    objective_size = max(objective_size, _NEGLIGIBLE) if objective_size > 0 else 1.0
    affordable = _affordable(model, prices, objective_size)
    factors = np.where(is_overlooked, np.minimum(affordable, 1 / _NEGLIGIBLE), factors)
    factors = np.minimum(factors, NEAR_ENOUGH * affordable)

    # A unit need be neither far below the variable's value, nor above its whole range.
    factors = np.maximum(factors, sizes / NEAR_ENOUGH)
    ranges = (scaled.source.upper - scaled.source.lower) / units.columns
    factors = np.minimum(factors, np.maximum(ranges, sizes))

    is_scalable = ranges > 0
    is_scalable[model.integer] = False
    factors = np.where(is_scalable, factors, 1.0)
    factors = np.where(np.abs(np.log2(factors)) > _LEAST_DOUBLINGS, factors, 1.0)
    objective = float(powers_of_two(_if_far(np.array(objective_size))))
    if objective == 1 and (factors == 1).all():
        return None
    return Units(units.columns * powers_of_two(factors), units.objective * objective, units.groups)


def _with_large_integers(scaled: Scaling, blocks: Indices, values: Array) -> Units | None:
    """Units and extents for a scaled point with these absolute values, unless they fit already."""
    source = scaled.source
    units = scaled.units
    has_size = source.lower < source.upper
    has_size[source.integer] = False
    has_size[source.wide_integers] = True
    ratios = values / scaled.extents
    factors = _for_typical_values(ratios * has_size, blocks, units.groups)
    factors = np.maximum(factors, ratios / NEAR_ENOUGH)
    ranges = (source.upper - source.lower) / (units.columns * scaled.extents)
    factors = np.minimum(factors, np.maximum(ranges, 1.0))
    factors = powers_of_two(np.where(has_size, factors, 1.0))
    if (factors == 1).all():
        return None
    return with_extents(source, blocks, units.columns * scaled.extents * factors, units.groups)


def _telling_point(scaled: Scaling, outcome: Outcome) -> Array | None:
    """The scaled point whose sizes the new units should fit, if the outcome has one."""
    if outcome.ray is None:
        x = outcome.point
        largest = _DIVERGED
    else:
        x = scaled.first_limit(outcome.ray)
        largest = np.inf
    if x is not None and np.abs(x).max() < largest:
        return x
    return None


def _root_mean_squares(x: Array, labels: Indices) -> Array:
    """For each entry, that of the entries with its label."""
    counts = np.maximum(np.bincount(labels), 1)
    return np.sqrt(np.bincount(labels, x * x) / counts)[labels]


def _if_far(factors: Array) -> Array:
    """The factors that are far from 1, and 1 for the others."""
    is_far = (factors > NEAR_ENOUGH) | (factors < 1 / NEAR_ENOUGH)
    return np.where(is_far, factors, 1.0)


def _for_typical_values(sizes: Array, blocks: Indices, groups: Indices) -> Array:
    """Factors that bring each block's values near 1. A block of zeros follows its group."""
    of_block = _root_mean_squares(sizes, blocks)
    of_group = _root_mean_squares(sizes, groups)
    factors = _if_far(np.where(of_block > _NEGLIGIBLE * of_group, of_block, of_group))
    return np.where(factors > 0, np.maximum(factors, _NEGLIGIBLE), 1.0)


def _for_violated_rows(model: Model, x: Array, feasible: bool) -> Array:
    """The largest factors at which one unit of a variable is within the terms of violated rows.

    A row that is violated while its terms are tiny has variables in too large a unit. Even an
    accepted point can show that, since a repair may hide that the engine never saw a row.
    """
    x = np.clip(x, model.lower, model.upper)
    rows = model.linearised(x, FEASIBILITY)
    excess, terms = rows.shortfall(x)
    violations = np.where(rows.equal, np.abs(excess), excess)
    tolerance = _OVERLOOKED if feasible else FEASIBILITY
    is_violated = violations > tolerance * terms
    entries = abs(rows.matrix[is_violated]).tocoo()
    entries.eliminate_zeros()
    largest = np.full(x.size, np.inf)
    np.minimum.at(largest, entries.col, terms[is_violated][entries.row] / entries.data)
    return np.maximum(largest, _NEGLIGIBLE)


def _for_outliers(cuts: list[Cut], sizes: Array) -> Array:
    """The largest factors at which no entry of a cut dwarfs its other terms.

    A cut through an outlier magnifies the error of a variable that should be zero.
    """
    largest = np.full(sizes.size, np.inf)
    for cut in cuts:
        entries = np.abs(cut.entries)
        is_outlier = entries > _OUTLYING
        if is_outlier.any():
            other_terms = 1 + entries[~is_outlier] @ sizes[cut.columns[~is_outlier]]
            limits = NEAR_ENOUGH * other_terms / entries[is_outlier]
            np.minimum.at(largest, cut.columns[is_outlier], limits)
    return largest


def _objective_terms(model: Model, x: Array, outcome: Outcome) -> tuple[Array, float, Mask]:
    """The price of a unit of each variable, the size of the optimum's terms, and what was missed.

    The last are the variables whose cost was too small for the solver to see: the Lagrangian still
    falls along them, and no bound stops it. Their units must grow.
    """
    if outcome.multipliers is None or outcome.ray is not None:
        sizes = np.abs(x)
        prices = np.abs(model.q)
        if model.P is not None:
            prices = prices + abs(model.P) @ sizes
        return prices, float(prices @ sizes), np.zeros(x.size, dtype=bool)
    proof = dual_bound(model, outcome.multipliers)
    prices, _ = backed_prices(model, proof, x)
    bound_downhill = np.where(proof.slopes > 0, model.lower, model.upper)
    has_slope = np.abs(proof.slopes) > _OVERLOOKED * proof.terms
    is_overlooked = np.isinf(bound_downhill) & has_slope & (np.abs(model.q) > 0)
    return prices, optimum_size(model, proof, x), is_overlooked


def _affordable(model: Model, prices: Array, objective_size: float) -> Array:
    """How much of each variable costs as much as the whole optimum. No unit need be far larger."""
    with np.errstate(divide="ignore"):
        amounts = objective_size / prices
        if model.P is not None:
            amounts = np.minimum(amounts, np.sqrt(objective_size / np.abs(model.P.diagonal())))
    return amounts
