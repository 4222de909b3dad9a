"""Better units, from an answer that was turned down: it shows the sizes of things all the same."""

import numpy as np

from ..._checks import Array, Indices
from ..certify.judge._bounds import dual_bound
from ..certify.judge._size import backed_prices, optimum_size
from ..certify.judge._tolerances import FEASIBILITY
from ..model._cuts import Cut
from ..model._model import Model
from ..model._outcome import Outcome
from ._scale_factors import Units, powers_of_two
from ._scaling import Scaling

_NEAR_ENOUGH = 100  # a unit within this factor of the truth is left alone
_OUTLYING = 1e5
_RUNAWAY = 1e18  # a failed solver's iterates can be of any size
_UNSETTLED = 1e-3  # of its terms: a slope or a miss that the solver cannot have seen
_NEGLIGIBLE = 1e-8  # a value below this says only that the unit is at least this much too large


def _typical(x: Array, labels: Indices) -> Array:
    """For each entry, the root mean square of those with its label."""
    return np.sqrt(np.bincount(labels, x * x) / np.maximum(np.bincount(labels), 1))[labels]


def _if_far(factors: Array) -> Array:
    return np.where((factors > _NEAR_ENOUGH) | (factors < 1 / _NEAR_ENOUGH), factors, 1.0)


def _for_missed_rows(model: Model, x: Array, share: float) -> Array:
    """A row that is missed while its terms are tiny has variables in too large a unit."""
    rows = model.linearised(x, FEASIBILITY)
    excess, terms = rows.shortfall(x)
    missed = np.where(rows.equal, np.abs(excess), excess) > share * terms
    entries, most = abs(rows.matrix[missed]).tocoo(), np.full(x.size, np.inf)
    entries.eliminate_zeros()
    np.minimum.at(most, entries.col, terms[missed][entries.row] / entries.data)
    return np.maximum(most, _NEGLIGIBLE)


def _for_outliers(cuts: list[Cut], sizes: Array) -> Array:
    """A cut through an outlier magnifies the error of a variable that should be zero."""
    most = np.full(sizes.size, np.inf)
    for cut in cuts:
        if (far := np.abs(cut.entries) > _OUTLYING).any():
            usual = 1 + np.abs(cut.entries[~far]) @ sizes[cut.columns[~far]]
            np.minimum.at(most, cut.columns[far], _NEAR_ENOUGH * usual / np.abs(cut.entries[far]))
    return most


def refitted(scaled: Scaling, blocks: Indices, outcome: Outcome, feasible: bool) -> Units | None:
    """None if the units seem right already. ``feasible`` says whether its point was accepted."""
    model, units = scaled.model, scaled.units
    x = outcome.point if outcome.ray is None else scaled.first_limit(outcome.ray)
    if x is None or not np.abs(x).max() < (_RUNAWAY if outcome.ray is None else np.inf):
        return None
    sizes = np.abs(x)
    free = model.lower < model.upper
    free[model.integer] = False
    own, shared = (_typical(sizes * free, labels) for labels in (blocks, units.groups))
    factors = _if_far(np.where(own > _NEGLIGIBLE * shared, own, shared))
    factors = np.where(factors > 0, np.maximum(factors, _NEGLIGIBLE), 1.0)
    # A repair can hide that the engine never saw a row, as beside an outlier.
    inside, share = np.clip(x, model.lower, model.upper), _UNSETTLED if feasible else FEASIBILITY
    factors = np.minimum(factors, _NEAR_ENOUGH * _for_missed_rows(model, inside, share))

    factors = np.minimum(factors, _for_outliers(outcome.cuts, sizes))

    prices = np.abs(model.q) + (0 if model.P is None else abs(model.P) @ sizes)
    size, unsettled = float(prices @ sizes), np.zeros(x.size, dtype=bool)
    if outcome.multipliers is not None and outcome.ray is None:
        proof = dual_bound(model, outcome.multipliers)
        prices, size = backed_prices(model, proof, x)[0], optimum_size(model, proof, x)
        unsettled = np.isinf(np.where(proof.slopes > 0, model.lower, model.upper))
        unsettled &= (np.abs(proof.slopes) > _UNSETTLED * proof.terms) & (np.abs(model.q) > 0)
    if size > _RUNAWAY and not feasible and outcome.ray is None:
        return None
    size = max(size, _NEGLIGIBLE) if size > 0 else 1.0
    # No variable need have a unit that costs far more than the whole optimum.
    with np.errstate(divide="ignore"):
        affordable = size / prices
        if model.P is not None:
            affordable = np.minimum(affordable, np.sqrt(size / np.abs(model.P.diagonal())))
    factors = np.where(unsettled, np.minimum(affordable, 1 / _NEGLIGIBLE), factors)
    factors = np.maximum(np.minimum(factors, _NEAR_ENOUGH * affordable), sizes / _NEAR_ENOUGH)
    ranges = (scaled.source.upper - scaled.source.lower) / units.columns
    factors = np.minimum(factors, np.maximum(ranges, sizes))
    free = ranges > 0
    free[model.integer] = False
    factors = np.where(free & (np.abs(np.log2(np.where(free, factors, 1.0))) > 2), factors, 1.0)
    objective = float(powers_of_two(_if_far(np.array(size))))
    if objective == 1 and (factors == 1).all():
        return None
    return Units(units.columns * powers_of_two(factors), units.objective * objective, units.groups)
