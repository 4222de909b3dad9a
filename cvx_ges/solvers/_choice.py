"""Which engines to try on a model, and in what order."""

import math
from collections.abc import Callable
from functools import partial

import cvxpy as cp

from ..atoms import _bridge, _lowering
from ..atoms._atoms import OrderedAtom
from ..atoms._product import Product, Streamed
from .core._model import Model
from .core._outcome import Engine
from .cuts._engine import CuttingPlanes
from .integer._branching import BranchAndBound
from .integer._outer import OuterApproximation
from .masters import _mixed
from .masters._conic import ConicMaster
from .masters._linear import LinearMaster
from .masters._master import Master
from .splitting import _engine as splitting
from .working_sets._scenarios import Screened, worth_screening

Maker = Callable[[Model], Engine]

# Cuts need more rounds the more variables a term has, and a quadratic master is not warm.
_WIDEST_FOR_LINEAR_CUTS = 60
_WIDEST_FOR_QUADRATIC_CUTS = 30
_MOST_TERMS_FOR_SPLITTING = 20
_CUTS_BEFORE_A_SMALL_LP = 1000
_STEPS_BEFORE_A_SMALL_LP = 400
_FEWEST_CUTS = 20
_LARGEST_FOR_SIMPLEX = 5000
_IDLE_ROUNDS_IN_A_TREE = 30  # siblings need like cuts


def exact_rows(problem: cp.Problem) -> float:
    """About how large the exact reformulation is; infinite if there is none."""
    total = 0
    for node in _bridge.nodes(problem):
        if isinstance(node, Product) and isinstance(node.matrix, Streamed):
            return math.inf
        if isinstance(node, OrderedAtom) and not node.is_constant():
            fixed = node.copy([node.args[0], *(cp.Constant(a.value) for a in node.args[1:])])
            plan = _lowering.plan(fixed)
            if plan is None or plan.rows > plan.limit:
                return math.inf
            total += plan.rows
    return total


def _screened(make: Maker, model: Model) -> Maker:
    return partial(Screened, make=make) if any(map(worth_screening, model.terms)) else make


def _on_master(master: Callable[[Model], Master], model: Model) -> Engine:
    return CuttingPlanes(model, master(model))


def _for_integers(model: Model) -> list[Maker]:
    branching = partial(BranchAndBound, make=partial(CuttingPlanes, idle=_IDLE_ROUNDS_IN_A_TREE))
    if not _mixed.takes(model):
        return [branching]
    order: list[Maker] = [branching, partial(OuterApproximation, make=CuttingPlanes)]
    # With far more integers than the terms see, the hard part is the integer program itself.
    return order[::-1] if not model.terms or model.integer.size > 2 * model.width + 20 else order


def engines(problem: cp.Problem, model: Model, method: str) -> list[Maker]:
    if model.integer.size:
        return _for_integers(model)
    if not model.terms:  # the master alone is the solver
        masters = [ConicMaster, LinearMaster] if model.is_linear else [ConicMaster]
        order = masters[::-1] if model.b.size <= _LARGEST_FOR_SIMPLEX else masters
        return [partial(_on_master, master) for master in order]
    widest = _WIDEST_FOR_LINEAR_CUTS if model.is_linear else _WIDEST_FOR_QUADRATIC_CUTS
    if len(model.terms) == 1 and model.terms[0].size <= 2 * model.width:
        # As in a projection, where few variables rest on a bound.
        widest = _WIDEST_FOR_QUADRATIC_CUTS
    cuts: Maker = CuttingPlanes
    split: Maker = splitting.Splitting
    small = sum(term.size for term in model.terms) < _lowering.SENSIBLE_ROWS
    if method != "cuts" and small and exact_rows(problem) < _lowering.SENSIBLE_ROWS:
        split = partial(splitting.Splitting, most_rounds=_STEPS_BEFORE_A_SMALL_LP)
        costly = model.width > widest and not model.is_linear  # a round is like a solve of the LP
        rounds = _FEWEST_CUTS + (0 if costly else _CUTS_BEFORE_A_SMALL_LP / len(model.terms))
        cuts = partial(CuttingPlanes, most_rounds=rounds)
    cuts = _screened(cuts, model)
    many = len(model.terms) > _MOST_TERMS_FOR_SPLITTING and method != "splitting"
    if method == "cuts" or many or not splitting.takes(model):
        return [cuts]
    split = _screened(split, model)
    return [split, cuts] if model.width > widest or method == "splitting" else [cuts, split]
