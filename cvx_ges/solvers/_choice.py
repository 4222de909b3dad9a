"""Which engines to try on a model, and in what order."""

from collections.abc import Callable
from functools import partial

from ..numeric._functions import WeightedRisk
from .core._model import Model
from .core._outcome import Engine
from .cuts._engine import CuttingPlanes
from .integer._branching import BranchAndBound
from .integer._outer import OuterApproximation
from .masters._masters import ClarabelMaster, HighsMaster, Master
from .splitting._engine import Splitting
from .working_sets._scenarios import Screened, worth_screening

Maker = Callable[[Model], Engine]

# Cuts need more rounds the more variables a term has, and a quadratic master is not warm.
_WIDEST_FOR_LINEAR_CUTS = 60
_WIDEST_FOR_QUADRATIC_CUTS = 30
_MOST_TERMS_FOR_SPLITTING = 20
_CUTS_BEFORE_A_SMALL_LP = 1000
_LARGEST_FOR_SIMPLEX = 5000


def can_split(model: Model) -> bool:
    return not (
        model.cones
        or model.integer.size
        or any(t.streamed or isinstance(t.function, WeightedRisk) for t in model.terms)
    )


def _screened(make: Maker, model: Model) -> Maker:
    return partial(Screened, make=make) if any(map(worth_screening, model.terms)) else make


def fast_engines(model: Model, method: str, small_lp: bool) -> list[Maker]:
    """``small_lp`` says that the exact reformulation is cheap, so slow cuts should give way."""
    if model.integer.size:
        # With far more integers than the terms see, the hard part is the integer program itself.
        order: list[Maker] = [BranchAndBound, *_with_integer_master(model)]
        return order[::-1] if model.integer.size > 2 * model.width + 20 else order
    widest = _WIDEST_FOR_LINEAR_CUTS if model.is_linear else _WIDEST_FOR_QUADRATIC_CUTS
    if len(model.terms) == 1 and model.terms[0].size <= 2 * model.width:
        # As in a projection, where few variables rest on a bound.
        widest = _WIDEST_FOR_QUADRATIC_CUTS
    costly = model.width > widest and not model.is_linear  # each round is like a solve of the LP
    rounds = 20 + (0 if costly else _CUTS_BEFORE_A_SMALL_LP / len(model.terms))
    limited = partial(CuttingPlanes, most_rounds=rounds)
    cuts = _screened(limited if small_lp and method != "cuts" else CuttingPlanes, model)
    many = len(model.terms) > _MOST_TERMS_FOR_SPLITTING and method != "splitting"
    if method == "cuts" or many or not can_split(model):
        return [cuts]
    splitting = _screened(Splitting, model)
    return [splitting, cuts] if model.width > widest or method == "splitting" else [cuts, splitting]


def _with_integer_master(model: Model) -> list[Maker]:
    """HiGHS and SCIP take no cones but second-order ones."""
    return [OuterApproximation] if model.second_order == len(model.cones) else []


def exact_engines(model: Model) -> list[Maker]:
    """For a model without terms, the master alone is the solver."""
    if model.integer.size:
        return [*_with_integer_master(model), BranchAndBound]
    masters: list[Callable[[Model], Master]] = (
        [ClarabelMaster, HighsMaster] if model.is_linear else [ClarabelMaster]
    )
    if model.b.size <= _LARGEST_FOR_SIMPLEX:
        masters.reverse()
    return [partial(_on_master, master) for master in masters]


def _on_master(master: Callable[[Model], Master], model: Model) -> Engine:
    return CuttingPlanes(model, master(model))
