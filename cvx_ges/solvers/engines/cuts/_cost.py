"""How long the cut engine should take, fitted to the benchmarks."""

import numpy as np

from ....numeric._functions import SortedSum, WeightedRisk
from ...model._cones import EXPONENTIAL
from ...model._model import Model
from ...model._terms import Term
from . import _newton

_FEW_STEPS = 20
_NARROWED_RUNS = 4
_ROUNDED_ROUNDS, _TALL = 12, 5  # and the entries for each variable that this takes


def _is_stepped(term: Term) -> bool:
    function = term.function
    if isinstance(function, WeightedRisk):
        return function.distortion._knots() is not None
    assert isinstance(function, SortedSum)
    return bool(np.count_nonzero(np.diff(function.tail)) <= _FEW_STEPS)


def narrowed_cost(model: Model, width: int) -> float:
    """When working on about so many variables at a time."""
    rows = sum(term.size for term in model.terms)
    run = 1e-2 + 3e-8 * rows * width + 1.5e-8 * width**3 * (1 if model.is_linear else 3)
    return _NARROWED_RUNS * (run + 3 * _oracle(model) + 1e-8 * model.entries)


def cost(model: Model) -> float:
    """Rough seconds."""
    if _is_rounded(model):
        return _ROUNDED_ROUNDS * (_oracle(model) + 3e-3 + 1.5e-6 * (model.entries + model.width**2))
    return (
        _with_hinges(model)
        if _newton.takes(model) and all(t.is_ranked for t in model.terms)
        else by_rounds(model, model.is_smooth)
    )


def _is_rounded(model: Model) -> bool:
    """Whether each variable seems to have a logarithm or an entropy, which a few cuts then fix."""
    curved = np.count_nonzero(model.cones.kinds == EXPONENTIAL)
    tall = all(t.is_ranked and t.size >= _TALL * t.columns.size for t in model.terms)
    return bool(tall and model.width <= curved <= 2 * model.width)


def _oracle(model: Model) -> float:
    return sum(1e-4 + 7e-10 * t.entries + 1e-8 * (t.size + t.work) for t in model.terms)


def _with_hinges(model: Model) -> float:
    """A few steps, and then a bound, whose cost grows fast with the variables off their bounds."""
    n, terms = model.q.size, model.affine_terms
    columns = np.unique(np.concatenate([term.columns for term in terms]))
    signed = np.count_nonzero(model.lower[columns] < 0)
    free = signed + min(columns.size - signed, 4 * (columns.size - signed) ** 0.5)
    hessians = sum(2e-10 * min(t.size, 400 * t.columns.size) * t.columns.size**2 for t in terms)
    step = (
        3e-3 + 5e-6 * (model.entries + n * n)
        if model.cones
        else 2e-4 + 3e-10 * n**2 * (n + model.b.size)
    )
    if any(2 * term.tail > term.size and not _is_stepped(term) for term in terms):
        bound = 2 * (signed + 5) * (5e-4 + 3e-7 * free * n)
    else:
        bound = len(terms) * (2e-3 + 1.2e-7 * free**2 * n)
    bound *= 1 if model.is_linear and model.summands.all() else 3
    return 10 * (_oracle(model) + step) + hessians + bound + 2e-6 * model.entries


def by_rounds(model: Model, smooth: bool = False) -> float:
    """Rounds grow with the square of a term's variables, and so do its cuts.

    Smooth losses are the exception: a few cuts show their shape, however many variables they have.
    """
    width, terms = model.width, model.terms
    rounds = 40 + width / 2 if smooth else 20 + 2 * width + width**2 / 20
    oracle = _oracle(model)
    held = sum(
        term.columns.size * min(term.columns.size, rounds / 6 if smooth else rounds)
        for term in terms
    )
    entries = model.entries + held
    return rounds * (oracle + (2e-4 + 2e-7 * entries if model.is_linear else 1e-3 + 3e-6 * entries))
