"""Which engines to try on a model, and in what order."""

from collections.abc import Callable
from functools import partial

from ..numeric._functions import WeightedRisk
from ._cuts import CuttingPlanes
from ._integer import OuterApproximation
from ._masters import ClarabelMaster, HighsMaster, Master
from ._model import Model
from ._progress import Engine
from ._screening import Screened, worth_screening
from ._splitting import Splitting

Maker = Callable[[Model], Engine]

# Cuts need more rounds the more variables a term has, and a quadratic master is not warm.
_WIDEST_FOR_LINEAR_CUTS = 60
_WIDEST_FOR_QUADRATIC_CUTS = 30
_MOST_TERMS_FOR_SPLITTING = 20
_ROUNDS_BEFORE_A_SMALL_LP = 1000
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
    cuts: Maker = OuterApproximation
    if not model.integer.size:
        limited = partial(CuttingPlanes, most_rounds=_ROUNDS_BEFORE_A_SMALL_LP)
        cuts = _screened(limited if small_lp and method != "cuts" else CuttingPlanes, model)
    if method == "cuts" or not can_split(model):
        return [cuts]
    splitting = _screened(Splitting, model)
    widest = _WIDEST_FOR_LINEAR_CUTS if model.is_linear else _WIDEST_FOR_QUADRATIC_CUTS
    wide = model.width > widest and len(model.terms) <= _MOST_TERMS_FOR_SPLITTING
    return [splitting, cuts] if wide or method == "splitting" else [cuts, splitting]


def exact_engines(model: Model) -> list[Maker]:
    """For a model without terms, the master alone is the solver."""
    if model.integer.size:
        return [OuterApproximation]
    masters: list[Callable[[Model], Master]] = (
        [ClarabelMaster, HighsMaster] if model.is_linear else [ClarabelMaster]
    )
    if model.b.size <= _LARGEST_FOR_SIMPLEX:
        masters.reverse()
    return [partial(_on_master, master) for master in masters]


def _on_master(master: Callable[[Model], Master], model: Model) -> Engine:
    return CuttingPlanes(model, master(model))
