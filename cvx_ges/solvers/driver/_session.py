"""One problem's searches: what is kept between them, and what follows when an engine is heard."""

import math
from typing import Any, NamedTuple

from ...backends._reply import OPTIMAL, USER_LIMIT
from ..certify.judge._bounds import Proof
from ..frontends._case import Case, Source
from ..frontends._lift import Form
from ..frontends._recognised import Finding
from ..model._outcome import Goal, Outcome, Start
from ..model._work import STEP
from ..reductions._rescaling import refitted
from ._attempt import Attempt, Posed
from ._entrants import FOR_A_PROOF, Entrants, Field
from ._evidence import submit
from ._race import Later, Route, race

_MOST_REFITS = 4  # of each attempt; one can mend about eight digits
_WORTH_SHARING = 0.03  # a point with a wider gap would mislead another engine
_LEAST_FOR_A_PROOF = 5000 * STEP


class _Winner(NamedTuple):
    posed: Posed
    route: Route
    start: Start
    rivals: float  # the least forecast among the others


def _bring_forward(waiting: Field, field: Field) -> None:
    for entrant in waiting:
        if isinstance(entrant, Later) and entrant in field:
            field.insert(0, field.pop(field.index(entrant)))
            entrant.forecast = 0.0


class Session:
    """A problem compiled once. Each search starts from what is still valid of the last one."""

    def __init__(self, source: Source, engine: str = "auto") -> None:
        self.source, self.engine = source, engine
        self.cases: dict[Form, Case] = {}  # at the Parameters' present values
        self._older: dict[Form, Case] = {}
        self.findings: dict[Form, Finding] = {}
        self.expects_more = False  # solves with other right sides, for which to prepare
        self.tried_simplex = False  # and has not won since
        self.winner: _Winner | None = None
        self.proof: tuple[Any, Proof] | None = None  # of the last search, with its case

    def case(self, form: Form) -> Case:
        if form not in self.cases:
            older = self._older.pop(form, None)
            self.cases[form] = self.source.case(form) if older is None else older.updated()
        return self.cases[form]

    def finding(self, form: Form) -> Finding:
        """The shortfalls that are written out in the rows of this form."""
        case, last = self.case(form), self.findings.get(form)
        if last is None or last.written is not case:
            self.findings[form] = Finding(case, last)
        return self.findings[form]

    def refresh(self) -> None:
        """From now on, the cases follow the Parameters' present values."""
        self.source.check()
        self._older, self.cases = self._older | self.cases, {}

    def search(self, goal: Goal) -> "Search":
        self.refresh()
        search = Search(self, goal)
        race(search.resumed() or search.entrants(), search, search.goal.budget)
        search.was_cut_short |= goal.is_over
        self.proof = search.judge.proof
        return search


class Search(Entrants):
    """The referee of one race. Only its judge decides."""

    def __init__(self, session: Session, goal: Goal) -> None:
        super().__init__(session, goal)
        self.method, self.was_cut_short, self._is_decided = "exact", False, False
        self._heard: dict[Attempt, int] = {}  # with the rounds of each
        self._best: tuple[Attempt, Outcome] | None = None  # in the units of its form

    @property
    def rounds(self) -> int:
        return sum(self._heard.values())

    @property
    def status(self) -> str | None:
        return self.judge.status(self.was_cut_short)

    @property
    def is_settled(self) -> bool:
        return self._is_decided or self.was_cut_short

    # What they share

    def news_for(self, runner: Attempt) -> Start | None:
        start, runner.start = runner.start, None
        if start is not None or self._best is None or self._best[0] is runner or runner.any_point:
            return start
        (finder, best), posed = self._best, runner.posed
        assert best.point is not None
        if finder.posed.case is posed.case:
            return posed.reductions.carry(Start(best.point, best.cuts))
        terms = finder.posed.case.model.terms
        sizes = [[term.size for term in own] for own in (terms, posed.model.terms)]
        if runner.route.method != "bands" or not terms or sizes[0] != sizes[1]:
            return None
        # The forms have other variables, but the same terms, and their ranks are what bands needs.
        arguments = [term.argument(best.point) for term in terms]
        return posed.reductions.carry(Start(0 * posed.model.q, arguments=arguments))

    def _share(self, attempt: Attempt, found: Outcome) -> None:
        """Unless its units are in doubt, as they are when it ends with a claim that fails."""
        own = attempt.outcome
        is_near = found.point is not None and min(own.gap, own.error) <= _WORTH_SHARING
        is_best = self._best is None or found.value <= self._best[1].value
        if is_near and is_best and not attempt.any_point and own.status != OPTIMAL:
            self._best = attempt, found

    # What follows

    def hear(self, runner: Attempt, field: Field) -> None:
        goal, judge, posed, claims = runner.goal, self.judge, runner.posed, runner.claims
        self._heard[runner], self.method = claims.rounds, claims.method or self.method
        found = posed.reductions.invert(claims)
        written = posed.case.written
        may_grow = runner.has_ended and not goal.is_over and written.tall
        if may_grow and (case := written.extended(posed.case.as_written(found), goal)):
            self._session.cases[posed.form], self._best = case, None
            field[:] = self.entrants()
            return
        work = goal.budget.spent
        feasible = submit(judge, runner, found)
        self._is_decided = judge.decided
        if self._is_decided:
            self._session.tried_simplex &= runner.route.method != "simplex"
            self._remember(runner, field)
            return
        self._share(runner, found)
        if not runner.has_ended:
            goal.say(f"{runner.route.method} pauses")
        elif claims.status == USER_LIMIT:  # an engine may stop early, to keep time for a repair
            self.was_cut_short = self.goal.budget.left > 0
        elif judge.has_ray and not runner.any_point:
            field.insert(
                0, Attempt(runner.route._replace(forecast=0), posed, self.goal, any_point=True)
            )
        elif (again := self._rescaled(runner, feasible)) is not None:
            field.insert(0, again)
        else:
            goal.say(f"{runner.route.method} ended as {claims.status}, and hands over")
            if (fallback := runner.route.fallback) is not None:
                field.insert(0, Attempt(fallback, posed, self.goal, any_point=runner.any_point))
            if (
                written is not posed.case or runner.route.recognised
            ):  # the match may be at fault, so that says nothing
                _bring_forward(self._as_written, field)
            elif feasible and (claims.status == OPTIMAL or claims.error <= goal.tol):
                budget = self.goal.budget
                more = max(FOR_A_PROOF * work, _LEAST_FOR_A_PROOF)
                budget.limit = min(budget.limit, budget.spent + more)
        if runner.has_ended and judge.bound == self._source.least and not judge.has_ray:
            # Weights of very different sizes can spoil the exact rows, and no units mend that.
            _bring_forward(self._reserve, field)

    def _rescaled(self, last: Attempt, feasible: bool) -> Attempt | None:
        posed = last.posed
        if last.refits == _MOST_REFITS:
            return None
        if (units := refitted(posed.scaling, posed.case.blocks, last.claims, feasible)) is None:
            return None
        last.goal.say("solving again in the units of that answer")
        posed = Posed(posed.form, posed.case, units)
        route = last.route._replace(forecast=min(last.route.forecast, last.goal.budget.spent))
        return Attempt(route, posed, self.goal, last.refits + 1, last.any_point)

    def _remember(self, winner: Attempt, field: Field) -> None:
        found, posed = winner.outcome, winner.posed
        is_usual = found.status == self.judge.status() == OPTIMAL and not posed.model.has_idle_terms
        if is_usual and found.x is not None:
            rivals = min((entrant.forecast for entrant in field), default=math.inf)
            start = Start(found.x, found.cuts, found.notes)
            self._session.winner = _Winner(posed, winner.route, start, rivals)
