"""The engines that can take a model, each with a forecast of its work."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._checks import Array
from ...backends._reply import INFEASIBLE, OPTIMAL, UNBOUNDED
from ..certify.polish._candidates import checked_bound
from ..engines.bands import _engine as bands
from ..engines.bands import _simplex
from ..engines.cuts import _engine as cuts
from ..engines.integer import _holdings
from ..engines.integer._branching import BranchAndBound
from ..engines.integer._outer import OuterApproximation
from ..engines.ordering import _engine as ordering
from ..engines.splitting import _engine as splitting
from ..model._model import Model
from ..model._outcome import Engine, Goal, Outcome, Rounds, Start, unseen
from ..model._trials import evaluate
from ..reductions._envelope import Enveloped
from ..reductions._reduction import Maker
from ..reductions._scenarios import Screened, screened_model
from ..reductions._tails import worth_sampling, worth_screening
from ..reductions._variables import Narrowed, likely_width
from ..reductions.stages._engine import Decomposed
from ..reductions.stages._split import split
from ..subsolvers import _mixed
from . import _forecast as forecast
from ._race import Later, Route, Runner, race

_SPLITTING_DOUBT = 2  # cuts win most near ties
_STAGES_DOUBT = 2.2
_IDLE_ROUNDS_IN_A_TREE = 30  # siblings need like cuts
_SOLVES_INVESTED = 4  # in a start that makes the later ones of a sequence quick


def routes(model: Model, method: str, has_rival: bool = False) -> list[Route]:
    """``method`` is the engine that the user has asked for. A rival is another form."""
    if ordering.takes(model):
        on_milp = None if method == "search" else _on_ordering_milp
        return [Route("ordering", partial(ordering.Ordered, solve=by_any_route, on_milp=on_milp))]
    if model.has_idle_terms:
        return [_behind(_WithoutTerms, route) for route in routes(replace(model, terms=[]), method)]
    if model.integer.size:
        return [
            _behind(Enveloped, _for_integers(model, "cuts" if model.terms else "exact", has_rival))
        ]
    if not model.terms:  # then its one relaxation is the model itself
        return [_by_bands("exact", bands.Bands, model, 0.0)]
    working = screened_model(model)
    work, newton = forecast.for_cuts(working)
    found = [Route("cuts", partial(cuts.CuttingPlanes, newton=newton), work)]
    if (width := likely_width(working)) is not None:
        narrowed = partial(Narrowed, make=cuts.CuttingPlanes)
        found = [Route("cuts", narrowed, forecast.for_narrowed_cuts(working, width))]
    if splitting.takes(working):
        work = _SPLITTING_DOUBT * forecast.for_splitting(working)
        found.append(Route("splitting", splitting.Splitting, work))
    if bands.takes(working):
        work = forecast.for_bands(working if model.streamed else model)
        found.append(_by_bands("bands", bands.Bands, model, work))
    if any(map(worth_sampling, model.terms)):
        found = [route._replace(make=partial(Screened, make=route.make)) for route in found]
    found = [route._replace(is_asked_for=route.method == method) for route in found]
    if model.streamed and any(map(worth_screening, model.terms)):
        found.append(Route("cuts", cuts.CuttingPlanes, math.inf))
    return found


def by_stages(model: Model, units: Array, method: str) -> tuple[Route, float] | None:
    """The cuts engine on the first stage, if the model has two; and the whole's forecast."""
    is_wanted = method in ("auto", "cuts") and not (model.has_idle_terms or ordering.takes(model))
    if not is_wanted or (found := split(model, units)) is None:
        return None

    def on_first_stage(first: Model) -> Engine:
        if first.integer.size:
            return _for_integers(first, "cuts").make(first)
        return cuts.CuttingPlanes(first)

    plain = partial(cuts.CuttingPlanes, newton=False)  # Newton's steps can stick at a sharp kink
    make = partial(Decomposed, makers=[on_first_stage, plain], known=found)
    route = Route("cuts", make, forecast.for_stages(found), None, method == "cuts", str(found))
    # Its forecast is rough, so it begins only with a clear lead. Its gap falls slowly at first, so
    # it is then left alone for about the work of the whole.
    whole = forecast.for_the_whole(found)
    return route, _STAGES_DOUBT * whole * (_STAGES_DOUBT * route.forecast < whole)


def for_a_sequence(model: Model) -> Route | None:
    """An engine that is slow to start, but then quick while only limits change."""
    allowance = _SOLVES_INVESTED * min(route.forecast for route in routes(model, "auto"))
    if _simplex.first_work(model) > allowance:
        return None
    return Route("simplex", partial(_simplex.WarmSimplex, allowance=allowance), is_asked_for=True)


def _by_bands(method: str, make: Maker, model: Model, work: float) -> Route:
    """A linear program can go to the other of its two solvers."""
    other = Route(method, partial(bands.Bands, second=True), work)
    return Route(method, make, work, other if model.is_linear and bands.takes(model) else None)


def _behind(wrapper: Callable[..., Engine], route: Route) -> Route:
    fallback = route.fallback and _behind(wrapper, route.fallback)
    return route._replace(make=partial(wrapper, make=route.make), fallback=fallback)


def _for_integers(model: Model, method: str, has_rival: bool = False) -> Route:
    in_tree = partial(cuts.CuttingPlanes, idle=_IDLE_ROUNDS_IN_A_TREE, newton=False)
    is_quick = _holdings.takes(model)
    tree = Route(method, partial(BranchAndBound, make=_holdings.NearRows if is_quick else in_tree))
    if not _mixed.takes(model):
        return tree
    continuous, searched = partial(cuts.CuttingPlanes, newton=False), method == "ordering"
    make = partial(OuterApproximation, make=continuous, searched=searched, has_rival=has_rival)
    outer = Route(method, make)
    # With more integers than the terms have other variables, the hard part is the integer program.
    width = max((np.setdiff1d(t.columns, model.integer).size for t in model.terms), default=0)
    is_hard = (model.integer.size > 2 * width or searched) and not is_quick
    return outer._replace(fallback=tree) if is_hard else tree._replace(fallback=outer)


class _WithoutTerms:
    """For terms that have no price. Their variables only take the terms' values at the end."""

    def __init__(self, model: Model, make: Maker) -> None:
        self._make = make

    def run(self, model: Model, goal: Goal, start: Start | None = None) -> Rounds:
        bare = replace(model, terms=[])
        found = yield from unseen(self._make(bare).run(bare, goal))
        return (
            found if found.x is None else replace(found, x=evaluate(model, found.x, goal.budget).x)
        )


class _OnTrust:
    """The referee for a model that an engine has derived from its own, and will check itself."""

    def __init__(self, goal: Goal, start: Start | None) -> None:
        self.outcome, self.is_settled = Outcome("exact"), False
        self._goal, self._start = goal, start

    def news_for(self, runner: Runner) -> Start | None:
        best = self.outcome
        if best.x is not None:
            return Start(best.x, best.cuts)
        return None if runner.has_begun else self._start

    def hear(self, runner: Runner, field: list[Runner | Later[Runner]]) -> None:
        found = runner.outcome
        self.outcome.merge(found)
        if runner.has_ended:
            is_enough = not self._goal.needs_bound and found.point is not None
            self.is_settled = found.status in (OPTIMAL, INFEASIBLE, UNBOUNDED) or is_enough
            self.outcome = found if self.is_settled else replace(self.outcome, status=found.status)
            if runner.route.fallback is not None:
                field.append(Runner(runner.route.fallback, runner.model, self._goal))


def _by_race(found: list[Route], model: Model, goal: Goal, start: Start | None) -> Outcome:
    referee = _OnTrust(goal, start)
    race([Runner(route, model, goal) for route in found], referee, goal.budget)
    return referee.outcome if referee.is_settled else referee.outcome.finish(goal)


def by_any_route(model: Model, goal: Goal, start: Start | None) -> Outcome:
    return _by_race(routes(model, "auto"), model, goal, start)


def _on_ordering_milp(model: Model, goal: Goal, start: Start | None) -> Outcome:
    if not model.integer.size:  # as when a Parameter's weights happen to ascend
        found = by_any_route(model, goal, start)
        return replace(found, bound=checked_bound(model, found, goal))
    return _by_race([_for_integers(model, "ordering")], model, goal, start)
