"""The engines that can take a model, each as a plan with a forecast of its work."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._checks import Array
from ..engines.bands import _engine as bands
from ..engines.bands import _simplex
from ..engines.cuts._engine import CuttingPlanes
from ..engines.integer import _holdings
from ..engines.integer._branching import BranchAndBound
from ..engines.integer._outer import OuterApproximation
from ..engines.ordering import _engine as ordering
from ..engines.splitting import _engine as splitting
from ..model._model import Model
from ..model._outcome import Engine, Goal, Outcome, Start
from ..reductions._elastic import LeastViolation
from ..reductions._envelope import Enveloped
from ..reductions._idle_terms import WithoutTerms
from ..reductions._scenarios import Screened, screened_model
from ..reductions._tails import worth_sampling, worth_screening
from ..reductions._variables import Narrowed, likely_width
from ..reductions.stages._engine import Decomposed
from ..reductions.stages._split import split
from ..subsolvers import _mixed
from . import _forecast as forecast
from ._plan import Plan

# Solves a model that an engine has derived from its own, by the plans given.
Subsolve = Callable[[Callable[[Model], list[Plan]], Model, Goal, Start | None], Outcome]

# Safety factors on forecasts. Splitting's steps vary most, so cuts should win the near ties.
_SPLITTING_SAFETY = 2
# The passes of a decomposition are as hard to foresee, and a wrong start is dearer.
_STAGES_SAFETY = 2.2
_IDLE_ROUNDS_IN_A_TREE = 30  # a cut is kept longer there, since a node's siblings need it too
_SOLVES_INVESTED = 4  # in a first basis, which makes the later solves of a sequence quick


def plans_for(model: Model, asked: str, subsolve: Subsolve, has_rival: bool = False) -> list[Plan]:
    """``asked`` is the user's choice of engine. A rival is another form that takes turns."""
    if ordering.takes(model):
        return [_for_nonconvex(asked, subsolve)]
    return _for_convex(model, asked, has_rival)


def likeliest(model: Model) -> Plan:
    """For a model whose terms are convex."""
    return min(_for_convex(model), key=lambda plan: plan.forecast)


def _for_convex(model: Model, asked: str = "auto", has_rival: bool = False) -> list[Plan]:
    if model.has_idle_terms:
        plans = _for_convex(replace(model, terms=[]))
        return [_behind(WithoutTerms, plan) for plan in plans]
    if model.integer.size:
        plans = _for_integers(model, "cuts" if model.terms else "exact", has_rival)
        return [_behind(Enveloped, plan) for plan in plans]
    if not model.terms:  # then its one relaxation is the model itself
        return _by_bands(model, "exact", 0.0)

    plans = _for_terms(model)
    if any(map(worth_sampling, model.terms)):
        plans = [_behind(Screened, plan) for plan in plans]
    for plan in plans:
        plan.has_head_start = plan.method == asked and plan.forecast < np.inf
    if model.streamed and any(map(worth_screening, model.terms)):
        plans.append(Plan(method="cuts", engine=CuttingPlanes))  # a stand-by, on all the scenarios
    return plans


def _behind(reduction: Callable[..., Engine], plan: Plan) -> Plan:
    return replace(plan, reductions=(*plan.reductions, reduction))


def _for_terms(model: Model) -> list[Plan]:
    working = screened_model(model)
    width = likely_width(working)
    if width is None:
        work, newton = forecast.for_cuts(working)
        plans = [Plan(method="cuts", engine=partial(CuttingPlanes, newton=newton), forecast=work)]
    else:
        work = forecast.for_narrowed_cuts(working, width)
        plans = [Plan(method="cuts", engine=CuttingPlanes, reductions=(Narrowed,), forecast=work)]
    if splitting.takes(working):
        work = _SPLITTING_SAFETY * forecast.for_splitting(working)
        plans.append(Plan(method="splitting", engine=splitting.Splitting, forecast=work))
    if bands.takes(working):
        work = forecast.for_bands(working if model.streamed else model)
        plans += _by_bands(model, "bands", work)
    return plans


def _by_bands(model: Model, method: str, work: float) -> list[Plan]:
    plans = [Plan(method=method, engine=bands.Bands, forecast=work)]
    if bands.takes(model):  # a stand-by, on the other method for an LP, or on other settings
        plans.append(Plan(method=method, engine=partial(bands.Bands, second=True)))
    return plans


def _for_integers(model: Model, method: str, has_rival: bool = False) -> list[Plan]:
    """Our own tree and outer approximation. The less promising is the other's stand-by."""
    has_quick_nodes = _holdings.takes(model)
    on_nodes = partial(CuttingPlanes, idle=_IDLE_ROUNDS_IN_A_TREE, newton=False)
    tree = partial(BranchAndBound, make=_holdings.NearRows if has_quick_nodes else on_nodes)
    if not _mixed.takes(model):
        return [Plan(method=method, engine=tree, forecast=0.0)]

    is_searched = method == "ordering"
    continuous = partial(CuttingPlanes, newton=False)
    outer = partial(OuterApproximation, make=continuous, searched=is_searched, has_rival=has_rival)
    # With more integers than the terms have other variables, the hard part is the integer program.
    width = max((np.setdiff1d(t.columns, model.integer).size for t in model.terms), default=0)
    is_hard = (model.integer.size > 2 * width or is_searched) and not has_quick_nodes
    first = Plan(method=method, engine=outer if is_hard else tree, forecast=0.0)
    return [first, Plan(method=method, engine=tree if is_hard else outer)]


def convex_solver(subsolve: Subsolve) -> ordering.Solver:
    """For the convex models that the ordering engine derives."""
    return partial(subsolve, _for_convex)


def _for_nonconvex(asked: str, subsolve: Subsolve) -> Plan:
    def for_milp(model: Model) -> list[Plan]:
        if not model.integer.size:  # as when a Parameter's weights happen to ascend
            return _for_convex(model)
        return _for_integers(model, "ordering")

    on_milp = None if asked == "search" else partial(subsolve, for_milp)
    engine = partial(ordering.Ordered, solve=convex_solver(subsolve), on_milp=on_milp)
    return Plan(method="ordering", engine=engine, forecast=0.0)


def by_stages(model: Model, units: Array, asked: str) -> tuple[Plan, float] | None:
    """Benders decomposition, if the model has two stages; and a forecast for the whole model."""
    if asked not in ("auto", "cuts") or model.has_idle_terms or ordering.takes(model):
        return None
    stages = split(model, units)
    if stages is None:
        return None

    def on_first_stage(first: Model) -> Engine:
        if first.integer.size:
            return _for_integers(first, "cuts")[0].maker(first)
        return CuttingPlanes(first)

    without_newton = partial(CuttingPlanes, newton=False)  # Newton's steps can stick at a kink
    plan = Plan(
        method="cuts",
        engine=partial(Decomposed, makers=[on_first_stage, without_newton], known=stages),
        forecast=forecast.for_stages(stages),
        has_head_start=asked == "cuts",
        finding=str(stages),
    )
    # The decomposition begins only with a clear lead. Its gap falls slowly at first, so it is then
    # left alone for about the work of the whole.
    whole = forecast.for_the_whole(stages)
    has_clear_lead = _STAGES_SAFETY * plan.forecast < whole
    return plan, _STAGES_SAFETY * whole if has_clear_lead else 0.0


def for_a_sequence(model: Model, rivals: list[Plan]) -> Plan | None:
    """The simplex method, which is slow to start, but then quick while only limits change."""
    allowance = _SOLVES_INVESTED * min(plan.forecast for plan in rivals)
    if _simplex.first_work(model) > allowance:
        return None
    engine = partial(_simplex.WarmSimplex, allowance=allowance)
    return Plan(method="simplex", engine=engine, forecast=0.0, has_head_start=True)


def for_least_violation(model: Model) -> Plan:
    """On the continuous relaxation, if there are integers."""
    relaxation = replace(model, integer=model.integer[:0])
    if bands.takes(relaxation):
        return Plan(method="bands", engine=bands.Bands, reductions=(LeastViolation,))
    engine = partial(CuttingPlanes, newton=False)
    return Plan(method="cuts", engine=engine, reductions=(LeastViolation,))
