"""Which forms of a problem to compile, and which engines to try on each, by their costs.

The general engine is about as fast as CVXPY on any model. Another engine goes first only if it
should be well ahead of that, and it gets only a share of the general engine's time.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import NamedTuple

from ..._errors import SolverError
from ...atoms import _lowering
from ...backends._reply import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT
from ..certify.polish._candidates import checked_bound
from ..engines.bands import _engine as bands
from ..engines.bands._cost import cost as bands_cost
from ..engines.cuts import _engine as cuts
from ..engines.cuts._cost import cost as cuts_cost
from ..engines.cuts._cost import narrowed_cost
from ..engines.integer import _holdings
from ..engines.integer._branching import BranchAndBound
from ..engines.integer._outer import OuterApproximation
from ..engines.ordering import _engine as ordering
from ..engines.splitting import _engine as splitting
from ..frontends._case import Case, Source
from ..frontends._lift import Form
from ..model._model import Model
from ..model._outcome import Engine, Goal, Outcome, Share, Start
from ..model._trials import evaluate
from ..reductions._scenarios import Screened, screened_model
from ..reductions._tails import worth_sampling, worth_screening
from ..reductions._variables import Narrowed, likely_width
from ..subsolvers import _mixed

Maker = Callable[[Model], Engine]

_SHARE = 0.4  # of plain CVXPY's time: the most that can be lost before the general engine starts
_UNNOTICED = 0.04  # seconds
_ASKED_FOR, _ASKED_SECONDS = 10, 1.5  # the share of an engine that the user names, and its least
_SPLITTING_LEAD = 2  # over cuts, which win most near ties
_MOST_OVERRUN = 4  # times an engine's estimate
_EXACT_ROWS_FOR_A_BETTER_GAP = 4 * _lowering.SENSIBLE_ROWS
_EXACT_ROWS_FOR_A_TREE = 5000  # a MILP solver's cuts and heuristics pay while its LPs are small
_EXACT_ROWS_PER_TERM = 500  # what compiling and evaluating one term costs, in rows of an LP
_MANY_TERMS = 50
_IDLE_ROUNDS_IN_A_TREE = 30  # siblings need like cuts


class Route(NamedTuple):
    method: str
    make: Maker
    seconds: float = math.inf  # its share; none means that it is only a last resort


def _exact_comes_first(source: Source) -> bool:
    rows, terms, is_last_resort = source.exact_size
    if is_last_resort:
        return False
    if source.has_integers and rows <= _EXACT_ROWS_FOR_A_TREE:
        return True
    return terms >= _MANY_TERMS and rows <= _EXACT_ROWS_PER_TERM * terms


def forms(
    source: Source, method: str, cases: Mapping[Form, Case], best_point: Callable[[], object]
) -> Iterator[Form]:
    """``cases`` gains each form once it is given, and is read to decide on the next."""
    exact_first = method == "exact" or (method == "auto" and _exact_comes_first(source))
    exact_first &= source.is_convex
    if exact_first:
        yield Form.EXACT
        if not source.exact_size.terms:
            return
    first = (
        Form.IN_PLACE
        if method in ("auto", "cuts", "exact") or not source.is_convex
        else Form.LIFTED
    )
    yield first
    if first is Form.IN_PLACE and cases[first].model.is_curved and not cases[first].model.streamed:
        yield Form.LIFTED
    most = math.inf if best_point() is None else _EXACT_ROWS_FOR_A_BETTER_GAP
    if not exact_first and cases[first].model.terms and source.exact_size.rows < most:
        yield Form.EXACT


def _screened(make: Maker, model: Model) -> Maker:
    return partial(Screened, make=make) if any(map(worth_sampling, model.terms)) else make


def _for_integers(model: Model, method: str) -> list[Route]:
    in_tree = partial(cuts.CuttingPlanes, idle=_IDLE_ROUNDS_IN_A_TREE, newton=False)
    is_quick = _holdings.takes(model)
    order = [
        Route(method, partial(BranchAndBound, make=_holdings.NearRows if is_quick else in_tree))
    ]
    if _mixed.takes(model):
        continuous = partial(cuts.CuttingPlanes, newton=False)
        searched = method == "ordering"
        order.append(Route(method, partial(OuterApproximation, make=continuous, searched=searched)))
    # With more integers than the terms have variables, the hard part is the integer program.
    is_hard = model.integer.size > 2 * model.width or method == "ordering"
    return order[::-1] if is_hard and not is_quick else order


def _in_turn(order: list[Route], model: Model, goal: Goal, start: Start | None) -> Outcome:
    """The first outcome that settles the model, or else the last with the best of them all."""
    best = Outcome("exact")
    for route in sorted(order, key=lambda route: route.seconds == 0):
        ends = perf_counter() + (route.seconds or math.inf)
        try:
            found = route.make(model).run(model, replace(goal, share=Share(ends, ends)), start)
        except SolverError:
            continue
        is_enough = not goal.needs_bound and found.point is not None
        if found.status in (OPTIMAL, INFEASIBLE, UNBOUNDED) or is_enough:
            return found
        if best.x is not None:
            found.offer(best.x, best.value)
        found.raise_bound(
            best.bound, best.multipliers if best.bound > found.bound else found.multipliers
        )
        best = found
        if goal.seconds == 0 or (found.status == USER_LIMIT and ends >= goal.deadline):
            break
    return best


def by_any_route(model: Model, goal: Goal, start: Start | None) -> Outcome:
    """For a model that an engine has derived from its own, or whose terms have no price."""
    if model.has_idle_terms:
        found = by_any_route(replace(model, terms=[]), goal, start)
        return found if found.x is None else replace(found, x=evaluate(model, found.x).x)
    return _in_turn(routes(model, "auto"), model, goal, start)


def _on_ordering_milp(model: Model, goal: Goal, start: Start | None) -> Outcome:
    if not model.integer.size:  # as when a Parameter's weights happen to ascend
        found = by_any_route(model, goal, start)
        return replace(found, bound=checked_bound(model, found, goal))
    return _in_turn(_for_integers(model, "ordering"), model, goal, start)


def routes(model: Model, method: str) -> list[Route]:
    if ordering.takes(model):
        on_milp = None if method == "search" else _on_ordering_milp
        return [Route("ordering", partial(ordering.Ordered, solve=by_any_route, on_milp=on_milp))]
    if model.integer.size:
        return _for_integers(model, "cuts" if model.terms else "exact")
    other_solver = [Route("bands" if model.terms else "exact", partial(bands.Bands, second=True))]
    if not model.terms:  # then its one relaxation is the model itself
        return [Route("exact", bands.Bands), *other_solver * model.is_linear]
    working = screened_model(model)
    costs = {"cuts": cuts_cost(working)}
    makers: dict[str, Maker] = {"cuts": cuts.CuttingPlanes}
    if (width := likely_width(working)) is not None:
        costs["cuts"] = narrowed_cost(working, width)
        makers["cuts"] = partial(Narrowed, make=cuts.CuttingPlanes)
    if splitting.takes(working):
        costs["splitting"], makers["splitting"] = splitting.cost(working), splitting.Splitting
    general, plain = (
        (math.inf, math.inf)
        if working.streamed
        else bands_cost(working if model.streamed else model)
    )
    order: list[Route] = []
    doubt = {"cuts": 1, "splitting": _SPLITTING_LEAD}
    for name in sorted(costs, key=lambda name: (name != method, doubt[name] * costs[name])):
        share = min(_SHARE * plain + _UNNOTICED, max(general, _MOST_OVERRUN * costs[name]))
        first = not order and method != "bands"
        # Lifting a curved argument adds cones, whose cost is more often above its estimate.
        ahead = first and costs[name] <= (general if model.is_curved else min(share, general))
        share = max(_ASKED_FOR * plain, _ASKED_SECONDS) if name == method else share if ahead else 0
        order.append(Route(name, _screened(makers[name], model), share))
    if bands.takes(working):
        order.append(Route("bands", _screened(bands.Bands, model)))
    if model.streamed and any(map(worth_screening, model.terms)):
        order.append(Route("cuts", cuts.CuttingPlanes))
    elif bands.takes(model):
        order += [route._replace(seconds=0.0) for route in other_solver if model.is_linear]
    return order
