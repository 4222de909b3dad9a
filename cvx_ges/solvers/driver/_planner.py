"""The list of plans for a problem: which forms, in what order, and on which engines.

``candidates`` lists the forms and compiles none. When one is chosen, ``compiled`` gives its plans,
and from the model's sizes sets forecasts for the forms that still wait.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..engines.plain._engine import METHOD, Plain
from ..frontends._case import Case
from ..frontends._lift import Form
from ..frontends._problem import ProblemCase
from ..model._model import Model
from ..model._outcome import Goal, Start
from ..reductions._presolve import Presolve
from ..reductions._scale_factors import guesses
from ..reductions._tails import worth_sampling
from ..reductions.stages._partition import FEWEST_VARIABLES
from . import _engines
from . import _forecast as forecast
from ._plan import Plan, Scaled, Structure
from ._session import Session

_GUESSES = 3  # at the scale factors; ``guesses`` has no more
# Up to so many rows of the exact LP, a MILP solver's cuts and heuristics beat our tree on terms.
_EXACT_ROWS_FOR_A_TREE = 5000
# A larger exact LP takes minutes, which is worth it only for want of any feasible point.
_EXACT_ROWS_FOR_A_BETTER_GAP = 200_000
# The exact form mostly repeats the rows of bands, so it waits for so many times that forecast.
_EXACT_AFTER_BANDS = 12
# Screening makes a recognised tail far cheaper than its rows, which so wait this much longer.
_ROWS_AFTER_SCREENING = 2


def _on(plans: list[Plan], form: Plan, scaled: Scaled) -> list[Plan]:
    """The engines' plans, on the form that has been compiled."""
    shared: dict[str, Any] = {"form": form.form, "structure": form.structure, "guess": form.guess}
    return [replace(plan, **shared, scaled=scaled, solver=form.solver) for plan in plans]


def _forecast_next(plan: Plan, plans: list[Plan], work: float) -> None:
    plans[plans.index(plan) + 1].forecast = work


class Planner:
    """For one search."""

    def __init__(self, session: Session, goal: Goal, subsolve: _engines.Subsolve) -> None:
        self._session, self._source, self._goal = session, session.source, goal
        self._plans_for = partial(_engines.plans_for, asked=session.engine, subsolve=subsolve)
        self._scaled_cases: dict[tuple[Case, int], Scaled | None] = {}
        self.recognised: tuple[str, ...] = ()

    # The forms, in order

    def candidates(self) -> list[Plan]:
        """Only the first has a forecast. The baseline stands behind every form of ours."""
        plans = self._forms(guess=0)
        plans[0].forecast = 0.0
        plans += self.baseline()
        for guess in range(1, _GUESSES):
            plans += self._forms(guess)
        return plans

    def baseline(self) -> list[Plan]:
        """Plain CVXPY needs our ordering engine for a non-convex atom, so that has none."""
        return [Plan(Form.PLAIN)] if self._source.has_baseline else []

    def _forms(self, guess: int) -> list[Plan]:
        source, engine = self._source, self._session.engine
        if not source.is_convex:
            return [Plan(guess=guess)]
        structures = [Structure.NONE] if guess else list(Structure)
        in_place = [Plan(Form.IN_PLACE, structure, guess) for structure in structures]
        lifted = [Plan(Form.LIFTED, structure, guess) for structure in structures]
        exact = Plan(Form.EXACT, guess=guess)
        if engine in ("bands", "splitting"):  # these need affine arguments
            return [*lifted, in_place[-1], exact]
        if not self._exact_comes_first():
            return [*in_place, *lifted, exact]

        if not source.exact_size.terms:
            return [exact]
        if self._forms_take_turns() and not guess:
            in_place[0].forecast = 0.0
        may_split = source.has_integers and source.exact_size.variables >= FEWEST_VARIABLES
        if may_split and engine == "auto" and not (guess or source.exact_size.has_many_terms):
            in_place[1].forecast = in_place[0].forecast
            return [in_place[0], exact, *in_place[1:], *lifted]
        return [exact, *in_place, *lifted]

    def _exact_comes_first(self) -> bool:
        source, engine = self._source, self._session.engine
        if engine != "auto":
            return engine == "exact"
        size = source.exact_size
        is_small = source.has_integers and size.rows <= _EXACT_ROWS_FOR_A_TREE
        return bool(size.terms) and (is_small or size.has_many_terms) and not size.is_last_resort

    def _forms_take_turns(self) -> bool:
        """For a tree on weights with many steps, neither form is always the better."""
        source = self._source
        is_open = self._session.engine == "auto" and source.is_convex and source.has_integers
        return is_open and source.exact_size.has_levels and self._exact_comes_first()

    # Compiling one

    def compiled(self, plan: Plan, plans: list[Plan], has_point: bool) -> list[Plan]:
        """The plans that take its place in the list. There are none if it does not apply."""
        if not self._applies(plan, has_point):
            return []
        has_tree = any(other.engine and other.forecast < math.inf for other in plans)
        if plan.is_baseline and self._source.has_integers and has_point and has_tree:
            # It could neither be paused nor prove a bound, so a tree with an incumbent goes on.
            return [replace(plan, forecast=math.inf)]
        if plan.is_baseline:
            return [self._on_plain_solver()]
        if plan.structure is Structure.STAGES:
            return self._in_stages(plan, plans)
        if plan.structure is Structure.TAILS:
            return self._with_tails(plan, plans)
        return self._as_written(plan, plans)

    def _applies(self, plan: Plan, has_point: bool) -> bool:
        needs_affine = self._session.engine in ("bands", "splitting")
        is_second_choice = plan.form is (Form.IN_PLACE if needs_affine else Form.LIFTED)
        if is_second_choice and self._source.is_convex:  # the two differ only in curved arguments
            model = self._session.case(Form.IN_PLACE).model
            return model.is_curved and not model.streamed
        if plan.form is Form.EXACT and self._exact_comes_first():
            return True
        if plan.form in (Form.EXACT, Form.PLAIN):
            size = self._source.exact_size
            if plan.is_baseline and not size.has_levels:
                return True
            most_rows = _EXACT_ROWS_FOR_A_BETTER_GAP if has_point else math.inf
            return size.terms > 0 and size.rows < most_rows
        return True

    def _scaled(self, case: Case, guess: int) -> Scaled | None:
        if (case, guess) not in self._scaled_cases:
            found = guesses(Presolve().apply(case.model), case.blocks)
            units = next(islice(found, guess, None), None)
            self._scaled_cases[case, guess] = None if units is None else Scaled(case, units)
        return self._scaled_cases[case, guess]

    def _announce(self, names: list[str]) -> None:
        for name in dict.fromkeys(names):
            if name not in self.recognised:
                count = names.count(name)
                self.recognised += (name,) * count
                self._goal.say(f"recognised {name}" + (f", {count} times" if count > 1 else ""))

    def _recognised(self, form: Form) -> Case | None:
        finding = self._session.finding(form)
        self._announce(finding.names)
        return finding.case

    def _on_plain_solver(self) -> Plan:
        case = self._session.case(Form.PLAIN)
        assert isinstance(case, ProblemCase)
        compiled = case.compiled
        engine = partial(Plain, program=compiled.program, to_rows=compiled.row_multipliers)
        scaled = Scaled(case, units=None)
        return Plan(Form.PLAIN, forecast=0.0, scaled=scaled, engine=engine, method=METHOD)

    def _in_stages(self, plan: Plan, plans: list[Plan]) -> list[Plan]:
        session = self._session
        cases = [self._recognised(plan.form) or session.case(plan.form)]
        if session.finding(plan.form).is_for_stages:
            cases.append(cases[0].written)
        for case in cases:
            scaled = self._scaled(case, 0)
            assert scaled is not None and scaled.scaling is not None
            found = _engines.by_stages(scaled.model, scaled.scaling.units.columns, session.engine)
            if found is not None:
                decomposition, whole = found
                self._announce([decomposition.finding])
                for other in plans:
                    # On the whole, each pivot on a linking variable would go through every block.
                    other.solver = "CLARABEL"
                    if other.forecast == 0:
                        other.forecast = whole
                _forecast_next(plan, plans, whole)
                return _on([decomposition], plan, scaled)
        return []

    def _with_tails(self, plan: Plan, plans: list[Plan]) -> list[Plan]:
        case = self._recognised(plan.form)
        if case is None or self._session.finding(plan.form).is_for_stages:
            return []
        model = case.model
        hinge_rows = case.written.model.b.size - model.b.size
        is_small = 2 * hinge_rows <= _EXACT_ROWS_FOR_A_TREE
        if model.integer.size and self._session.engine == "auto" and is_small:
            return []
        scaled = self._scaled(case, 0)
        assert scaled is not None
        found = self._plans_for(scaled.model, has_rival=self._forms_take_turns())
        as_rows = min(forecast.for_bands(scaled.model), forecast.for_bands(case.written.model))
        if model.integer.size:
            as_rows = math.inf
        if any(map(worth_sampling, model.terms)):
            as_rows *= _ROWS_AFTER_SCREENING
        elif self._session.engine != "bands":  # bands would only write the same rows again
            found = [own for own in found if own.method != "bands"]
        _forecast_next(plan, plans, as_rows)
        return _on(found, plan, scaled)

    def _as_written(self, plan: Plan, plans: list[Plan]) -> list[Plan]:
        scaled = self._scaled(self._session.case(plan.form), plan.guess)
        if scaled is None:
            return []
        model = scaled.model
        has_rival = plan.form is Form.EXACT and self._forms_take_turns()
        found = self._plans_for(model, has_rival=has_rival)
        simplex = self._for_a_sequence(model, found)
        if simplex is not None:
            found.insert(0, simplex)
        if self._source.is_convex:
            self._forecast_others(plan, plans, model)
        if self._source.is_convex and model.integer.size and model.terms:
            self._forecast_trees(found[0], plans, model)
        return _on(found, plan, scaled)

    def _forecast_others(self, plan: Plan, plans: list[Plan], model: Model) -> None:
        """The forms that would write out more of the model wait by their likely size."""
        by_bands = forecast.for_bands(model)
        if model.is_curved and not model.integer.size:
            if plans[-1] is not plan:
                _forecast_next(plan, plans, by_bands)
            return
        for other in plans[plans.index(plan) + 1 :]:
            if other.guess != plan.guess:
                continue
            if other.is_baseline:
                other.forecast = forecast.for_baseline(model, self._source.exact_size)
            elif model.integer.size:  # a tree's work cannot be foreseen, so they are stand-bys
                continue
            elif other.form is Form.EXACT and model.terms:
                size = self._source.exact_size
                other.forecast = _EXACT_AFTER_BANDS * by_bands + forecast.for_exact(size)
            elif other.form is Form.IN_PLACE and plan.form is Form.LIFTED:
                other.forecast = 0.0  # for when the head start that the user has given ends

    def _forecast_trees(self, on_terms: Plan, plans: list[Plan], model: Model) -> None:
        """A tree on terms solves its nodes by cuts, which is hopeless if a term is wide."""
        root, _ = forecast.for_cuts(model)
        exact = forecast.for_exact_tree(model, self._source.exact_size)
        waiting = (plan for plan in plans if plan.form is Form.EXACT and plan.engine is None)
        rival = next((plan for plan in waiting if not plan.guess), None)
        if rival is not None and exact < root and self._session.engine == "auto":
            on_terms.forecast = root
            rival.forecast = exact

    def _for_a_sequence(self, model: Model, rivals: list[Plan]) -> Plan | None:
        """The simplex method keeps its place in a sequence until a rival has had to take over."""
        session = self._session
        if not session.expects_more or session.tried_simplex:
            return None
        plan = _engines.for_a_sequence(model, rivals)
        session.tried_simplex = plan is not None
        return plan

    # Solving again

    def resumed(self, plan: Plan) -> list[Plan]:
        """The last solve's winner on the present data, if its model has kept its shape."""
        if plan.is_baseline:
            return [self._on_plain_solver()]
        before, start, session = plan.scaled, plan.start, self._session
        assert before is not None and before.scaling is not None
        is_written = before.case.written is before.case
        case = session.case(plan.form) if is_written else self._recognised(plan.form)
        if case is None or not _has_same_shape(case, before.case):
            return []
        self._announce([name for own in session.findings.values() for name in own.names])
        if plan.finding:
            self._announce([plan.finding])

        if case.model.integer.size:  # a tree is trusted only in units that fit the present data
            scaled = self._scaled(case, 0)
            assert scaled is not None
            engine = plan if plan.finding else self._plans_for(scaled.model)[0]
            if start is not None:
                start = scaled.reductions.carry(Start(before.scaling.point(start.x)))
            return _on([replace(engine, start=start)], plan, scaled)

        scaled = Scaled(case, before.scaling.units, before)
        now, then = scaled.model.terms, before.model.terms
        if start is not None:  # a cut lives as long as its term
            start = start._replace(cuts=[c for c in start.cuts if now[c.owner] is then[c.owner]])
        engine = plan
        if scaled.model.has_idle_terms:
            engine = self._plans_for(scaled.model)[0]
        if engine.method == "simplex" and now == then:
            session.tried_simplex = True
        elif session.expects_more and not session.tried_simplex:
            simplex = self._for_a_sequence(scaled.model, self._plans_for(scaled.model))
            if simplex is None and engine.method == "simplex":  # these weights have too many steps
                return []
            engine = simplex or engine
        return _on([replace(engine, start=start)], plan, scaled)


def _has_same_shape(case: Case, last: Case) -> bool:
    """Whether the two have the same variables, and the same kinds of term on the same ones."""
    terms = case.model.terms, last.model.terms
    if not np.array_equal(case.blocks, last.blocks) or len(terms[0]) != len(terms[1]):
        return False
    return all(
        new is old
        or (type(new.function) is type(old.function) and np.array_equal(new.columns, old.columns))
        for new, old in zip(*terms, strict=True)
    )
