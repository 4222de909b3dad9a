"""Who enters one search's race: which forms of the problem, on which engines, and in what order."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ..certify.judge._judge import Judge
from ..frontends._case import MANY_TERMS, ROWS_PER_TERM, Case
from ..frontends._lift import Form
from ..model._model import Model
from ..model._outcome import Goal, Start
from ..reductions._presolve import Presolve
from ..reductions._scale_factors import guesses
from ..reductions._tails import worth_sampling
from ..reductions.stages._partition import FEWEST_VARIABLES
from . import _forecast as forecast
from ._attempt import Attempt, Posed
from ._race import Later, Route
from ._routes import by_stages, for_a_sequence, routes

if TYPE_CHECKING:
    from ._session import Session

Field = list[Attempt | Later[Attempt]]

_GUESSES = 3  # at the scale factors
_EXACT_ROWS_FOR_A_TREE = 5000  # a MILP solver's cuts and heuristics pay while its LPs are small
_EXACT_ROWS_FOR_A_BETTER_GAP = 200_000
# Once a solve has reached the optimum, the search for a proof gets so many times its work again.
FOR_A_PROOF = 2


class Entrants:
    def __init__(self, session: "Session", goal: Goal) -> None:
        self._session, self._source = session, session.source
        self.goal = replace(goal, budget=goal.budget.part(), unit=self._source.sense)
        self.judge = Judge(goal.tol, self._source.least)
        self.recognised: tuple[str, ...] = ()
        self._reserve: Field = []  # the form with terms, while the exact one goes first
        self._as_written: Field = []  # while a form with the recognised terms goes first
        self._posings: dict[tuple[Case, int], Posed | None] = {}

    def entrants(self, guess: int = 0) -> Field:
        """With the scale factors of this guess."""
        source, engine = self._source, self._session.engine
        others: Field = [Later(math.inf, partial(self.entrants, guess + 1))] * (
            guess + 1 < _GUESSES
        )
        form = (
            Form.LIFTED if engine in ("bands", "splitting") and source.is_convex else Form.IN_PLACE
        )
        if not self._exact_comes_first():
            in_place: Field = [Later(0.0, partial(self._curved, guess))] * (form is Form.LIFTED)
            return [*self._on(form, guess), *in_place, *others]
        # For a tree neither form is always the better, so they take turns.
        in_turns = engine == "auto" and source.has_integers and source.exact_size.has_levels
        self._reserve = [Later(0.0 if in_turns else math.inf, partial(self._on, form, guess))]
        self._reserve *= bool(source.exact_size.terms)
        reserve = self._reserve

        def exactly() -> Field:
            return [*self._on(Form.EXACT, guess, in_turns), *reserve]

        may_split = source.has_integers and source.exact_size.variables >= FEWEST_VARIABLES
        is_free = engine == "auto" and not guess
        return [*(self._in_stages(form, exactly) if may_split and is_free else exactly()), *others]

    def _exact_comes_first(self) -> bool:
        source, engine = self._source, self._session.engine
        if not source.is_convex or engine != "auto":
            return source.is_convex and engine == "exact"
        rows, terms, is_last_resort, *_ = source.exact_size
        is_small = source.has_integers and rows <= _EXACT_ROWS_FOR_A_TREE
        are_many = terms >= MANY_TERMS and rows <= ROWS_PER_TERM * terms
        return bool(terms) and (is_small or are_many) and not is_last_resort

    def _posed(self, form: Form, case: Case, guess: int) -> Posed | None:
        if (case, guess) not in self._posings:
            found = guesses(Presolve().apply(case.model), case.blocks)
            units = next(islice(found, guess, None), None)
            self._posings[case, guess] = units and Posed(form, case, units)
        return self._posings[case, guess]

    def _announce(self, names: list[str]) -> None:
        for name in dict.fromkeys(names):
            if name not in self.recognised:
                self.recognised += (name,) * (count := names.count(name))
                self.goal.say(f"recognised {name}" + f", {count} times" * (count > 1))

    def _recognised(self, form: Form) -> Case | None:
        self._announce((finding := self._session.finding(form)).names)
        return finding.case

    def _in_stages(self, form: Form, otherwise: Callable[[], Field]) -> Field:
        """Where there are two stages, the whole model waits its turn."""
        cases = [self._recognised(form) or self._session.case(form)]
        cases += [cases[0].written] * self._session.finding(form).is_for_stages
        for case in cases:
            posed = self._posed(form, case, 0)
            assert posed is not None
            if found := by_stages(posed.model, posed.scaling.units.columns, self._session.engine):
                route, whole = found
                # On the whole, each pivot on a linking variable would go through every block.
                self.goal = replace(self.goal, solver=self.goal.solver or "CLARABEL")
                self._announce([route.recognised])
                return [Attempt(route, posed, self.goal), Later(whole, otherwise)]
        return otherwise()

    def _on(self, form: Form, guess: int, has_rival: bool = False) -> Field:
        """The engines for one form: by the structure in its rows, and as it is."""
        if not self._source.is_convex or form is Form.EXACT or guess:
            return self._on_written(form, guess, has_rival)
        return self._in_stages(form, partial(self._on_recognised, form, has_rival))

    def _on_recognised(self, form: Form, has_rival: bool) -> Field:
        """With terms for the shortfalls that it spells out."""
        as_written, finding = (
            partial(self._on_written, form, 0, has_rival),
            self._session.finding(form),
        )
        if (case := finding.case) is None or finding.is_for_stages:
            return as_written()
        model, engine = case.model, self._session.engine
        hinged = case.written.model.b.size - model.b.size
        if model.integer.size and engine == "auto" and 2 * hinged <= _EXACT_ROWS_FOR_A_TREE:
            return as_written()
        posed = self._posed(form, case, 0)
        assert posed is not None
        ways = routes(posed.model, engine, has_rival)
        general = math.inf if model.integer.size else forecast.for_bands(posed.model)
        if any(map(worth_sampling, model.terms)):
            general *= FOR_A_PROOF
        else:  # bands would only write the same rows again
            ways = [way for way in ways if way.method != "bands" or way.is_asked_for]
        self._as_written = [Later(general, as_written)]
        return [*(Attempt(way, posed, self.goal) for way in ways), *self._as_written]

    def _on_written(self, form: Form, guess: int, has_rival: bool = False) -> Field:
        """With the next form."""
        if (posed := self._posed(form, self._session.case(form), guess)) is None:
            return []
        model, engine = posed.model, self._session.engine
        field: Field = [Attempt(way, posed, self.goal) for way in routes(model, engine, has_rival)]
        if steady := self._steady(model):
            field.insert(0, Attempt(steady, posed, self.goal))
        general = math.inf if model.integer.size else forecast.for_bands(model)
        if form is Form.IN_PLACE and model.is_curved and not model.streamed:
            field.append(Later(general, partial(self._on, Form.LIFTED, guess)))
        elif model.terms and not self._exact_comes_first():
            field.append(Later(FOR_A_PROOF * general, partial(self._exact, general, guess)))
        return field

    def _steady(self, model: Model) -> Route | None:
        """The simplex method keeps its place in a sequence until a rival has had to take over."""
        session = self._session
        if not session.expects_more or session.tried_simplex:
            return None
        route = for_a_sequence(model)
        session.tried_simplex = route is not None
        return route

    def _curved(self, guess: int) -> Field:
        """For when an engine that the user has asked for, and that needs cones, does not finish."""
        is_curved = self._session.case(Form.IN_PLACE).model.is_curved
        return self._on_written(Form.IN_PLACE, guess)[:1] if is_curved else []

    def _exact(self, general: float, guess: int) -> Field:
        rows, terms, *_ = self._source.exact_size

        def prepare() -> Field:
            most = math.inf if self.judge.point is None else _EXACT_ROWS_FOR_A_BETTER_GAP
            return self._on(Form.EXACT, guess) if rows < most else []

        return [Later(10 * general + forecast.for_exact(rows, terms), prepare)]

    def resumed(self) -> Field:
        """The attempt that last succeeded, on the present data. A cut lives as long as its term."""
        if self._session.winner is None:
            return []
        before, route, (x, cuts, notes, _), rivals = self._session.winner
        last, form = before.case, before.form
        case = self._session.case(form) if last.written is last else self._recognised(form)
        if case is None:
            return []
        self._announce([name for own in self._session.findings.values() for name in own.names])
        self._announce([route.recognised] * bool(route.recognised))
        layouts = [[t.columns.tobytes() for t in c.model.terms] for c in (case, last)]
        if not np.array_equal(case.blocks, last.blocks) or layouts[0] != layouts[1]:
            return []
        if case.model.integer.size:  # a tree is trusted only in units that fit the present data
            posed = self._posed(form, case, 0)
            assert posed is not None
            route = route if route.recognised else routes(posed.model, self._session.engine)[0]
            start = posed.scaling.carry(Start(before.scaling.point(x)))
        else:
            posed = Posed(form, case, before.scaling.units, before)
            now, then = posed.model.terms, before.model.terms
            start = Start(x, [cut for cut in cuts if now[cut.owner] is then[cut.owner]], notes)
            is_other_kind = any(
                type(a.function) is not type(b.function) for a, b in zip(now, then, strict=True)
            )
            if is_other_kind:
                return []
            if posed.model.has_idle_terms:
                route = routes(posed.model, self._session.engine)[0]
            if route.method == "simplex" and now == then:
                self._session.tried_simplex = True
            elif steady := self._steady(posed.model):
                route = steady
            elif route.method == "simplex":  # these weights have too many steps for it
                return []
        attempt = Attempt(route, posed, self.goal)
        attempt.start = start
        return [attempt, Later(max(rivals, route.forecast), self.entrants)]
