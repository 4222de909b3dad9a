"""Rough seconds for the general engine and for plain CVXPY, fitted to benchmarks/user_models.py."""

from typing import NamedTuple

import numpy as np

from ...._checks import EPS
from ....numeric._box import BoxRisk
from ....numeric._dominance import Excess
from ....numeric._functions import DualNorm, SortedSum, WeightedRisk
from ...model._model import Model
from ...model._terms import AnyTerm, Term

_TO_BUILD = 0.006
_PER_ENTRY = 7e-6  # of an interior-point solve on Clarabel
_PER_DENSE_ENTRY, _PER_DENSE_FLOP = 7e-7, 2e-9  # where BLAS takes the dense block
_SHORT_ROW, _MOST_CROWDED = 16, 500
_PER_ROW = 4  # entries that each of an argument's rows adds to the model
_USUAL_ROUNDS = 3  # if one round is not exact
_USUAL_HINGES = 6  # for each step of the weights
_HINGES_PER_ENTRY, _DENSE_WEIGHT = 1 / 30, 0.05
_FEWEST_HINGES = 2000


class Cost(NamedTuple):
    general: float
    plain: float  # the same relaxations, all on Clarabel


def affordable_hinges(model: Model) -> float:
    """How many hinges would not slow a solve down much."""
    entries = model.A.nnz + sum(_PER_ROW * t.size + _DENSE_WEIGHT * t.entries for t in model.terms)
    return max(_HINGES_PER_ENTRY * entries, _FEWEST_HINGES)


def _steps(term: AnyTerm) -> int:
    function = term.function
    if isinstance(function, WeightedRisk | BoxRisk):
        knots = function.distortion._knots()
        return term.size // 4 if knots is None else knots.size
    assert isinstance(function, SortedSum | DualNorm)
    weights = function.tail if isinstance(function, SortedSum) else function.weights
    return int(np.count_nonzero(np.diff(weights) > EPS * np.abs(weights).sum()))


def cost(model: Model) -> Cost:
    """With any curved arguments lifted."""
    if any(isinstance(term.function, Excess) for term in model.terms):
        return Cost(np.inf, np.inf)  # only a last resort: it takes a whole sorting network
    sparse = model.entries
    dense = flops = hinges = all_hinges = 0
    for term in model.terms:
        entries = term.entries * (2 if getattr(term.function, "absolute", True) else 1)
        is_dense = isinstance(term, Term) and bool(term.factors)
        dense, flops = dense + is_dense * entries, flops + is_dense * entries * term.columns.size
        sparse += (not is_dense) * entries + _PER_ROW * (term.size + term.work)
        hinges += _USUAL_HINGES * (steps := _steps(term))
        all_hinges += steps // 2 * term.size
    exact = all_hinges <= affordable_hinges(model)
    rounds = 1 if exact else _USUAL_ROUNDS
    rest = _TO_BUILD + _PER_ENTRY * (sparse + _PER_ROW * (all_hinges if exact else hinges))
    long = int(np.count_nonzero(np.diff(model.A.indptr) > _SHORT_ROW))
    crowded = min(long, model.q.size, _MOST_CROWDED)
    rest += _PER_DENSE_FLOP * 3 * crowded**3  # such rows fill the factor in
    on_clarabel = _PER_ENTRY * dense + _PER_DENSE_FLOP * flops
    on_blas = _PER_DENSE_ENTRY * dense + _PER_DENSE_FLOP * flops
    fastest = on_blas if model.cones.are_second_order else on_clarabel
    return Cost(rounds * (rest + fastest), rounds * (rest + on_clarabel))
