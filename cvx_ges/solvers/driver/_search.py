"""One solve: the loop over the plans.

    plans = candidates(problem)                   # no form is compiled until its plan is chosen
    while plans and the problem is not decided:
        advance the plan with the least forecast by one round
        if it has a claim, or has ended or been overtaken:  polish and judge its evidence
        if it has ended undecided:                           recover, or hand over

Only the judge decides. An engine that raises is treated as one that has ended, so the plans behind
it still run, and the last of those is what plain CVXPY would do.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._checks import Array
from ..._errors import InputError, SolverError
from ...backends._reply import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT
from ..certify.judge._judge import Judge
from ..frontends._case import Case
from ..frontends._derived import Derived
from ..model._model import Model
from ..model._outcome import Goal, Outcome, Start
from ..model._work import STEP
from ._evidence import Evidence
from ._plan import Plan, Scaled, Structure
from ._planner import Planner
from ._recovery import Setback, recovery
from ._run import Run, next_plan, total_work
from ._session import Session, Winner

# Once an answer has been found, the search for its proof gets so many times the work again,
_FOR_A_PROOF = 2
_LEAST_FOR_A_PROOF = 5000 * STEP  # or half a second's, which lets a small model try every plan.
_WORTH_SHARING = 0.03  # a point with a wider gap would mislead another engine


class Search:
    """The loop over a list of compiled plans."""

    def __init__(self, goal: Goal, least: float = -math.inf) -> None:
        """``least`` is a bound that is known beforehand."""
        self.goal = replace(goal, budget=goal.budget.part())
        self.judge = Judge(goal.tol, least)
        self.plans: list[Plan] = []
        self.runs: dict[Plan, Run] = {}
        self.faults: list[tuple[str, Exception]] = []  # of our own code, with the plan's name
        self.was_cut_short = False
        self._checked: list[Run] = []  # in the order in which their evidence was
        self._is_decided = False
        self._shared: tuple[Run, Outcome] | None = None  # the best iterate, in its form's units

    @property
    def last(self) -> Run | None:
        """The run whose evidence was checked last."""
        return self._checked[-1] if self._checked else None

    def run(self) -> None:
        """Until the problem is decided, the plans run out, or the budget does."""
        running = None
        while self.plans and not (self._is_decided or self.was_cut_short):
            if not self.goal.is_over:
                plan = next_plan(self.plans, self.runs, running)
            elif running is not None:
                plan = running.plan  # it returns what it has
            else:
                break
            if running is not None and plan is not running.plan:
                self._guarded(self._pause, running.plan)
                running = None
            else:
                step = self._advance if running else self._begin_or_resume
                self._guarded(step, plan)
                running = self.runs.get(plan) if plan in self.plans else None

    def _guarded(self, step: Callable[[Plan], None], plan: Plan) -> None:
        """Whatever goes wrong in one plan, the others still get their turn."""
        try:
            step(plan)
        except InputError:
            raise
        except Exception as error:
            self.goal.say(f"{plan} failed, and hands over: {error!r}")
            if not isinstance(error, SolverError):  # that is a subsolver's refusal of its numbers
                self.faults.append((str(plan), error))
            if plan in self.plans:
                self._replace(plan, [])

    def _replace(self, plan: Plan, successors: list[Plan]) -> None:
        """Without successors, a stand-by behind it inherits its forecast."""
        place = self.plans.index(plan)
        self.plans[place : place + 1] = successors
        if not successors and place < len(self.plans):
            behind = self.plans[place]
            if behind.forecast == math.inf:
                behind.forecast = plan.forecast
                behind.wasted = plan.wasted + (self.runs[plan].spent if plan in self.runs else 0)

    def _begin_or_resume(self, plan: Plan) -> None:
        if plan not in self.runs:
            self.runs[plan] = Run(plan, self.goal)
        start, plan.start = plan.start, None
        self._advance(plan, start or self._warm_start(self.runs[plan]))

    def _advance(self, plan: Plan, start: Start | None = None) -> None:
        run = self.runs[plan]
        run.advance(start)
        if not (run.has_ended or run.outcome.is_provisional):
            return
        evidence = self._check(run)
        if evidence is None or self._is_decided:
            return
        if run.outcome.ray is not None:  # it is one of the engine's model, which can do no more
            run.stop()
        if run.has_ended:
            self._recover(run, evidence.has_feasible_point)

    def _pause(self, plan: Plan) -> None:
        self._check(self.runs[plan])
        self.goal.say(f"{plan} pauses")

    def _check(self, run: Run) -> Evidence | None:
        self._checked.append(run)
        evidence = Evidence(self.judge, run)
        evidence.check()
        self._is_decided = self._decides(run)
        if not self._is_decided:
            self._share(run)
        return evidence

    def _decides(self, run: Run) -> bool:
        return self.judge.is_decided

    def _recover(self, run: Run, has_feasible_point: bool) -> None:
        """After a run that has ended and left the problem open."""
        plan, claims = run.plan, run.outcome
        if claims.status == USER_LIMIT:  # an engine may stop early, to keep time for a polish
            self.was_cut_short = self.goal.budget.left > 0
            self._replace(plan, [])
            return
        next_try = recovery(Setback(run, self.judge, has_feasible_point, list(self.runs)))
        if next_try is not None:
            self._replace(plan, [next_try])
            return
        self.goal.say(f"{plan} ended as {claims.status}, and hands over")
        self._replace(plan, [])
        if plan.structure is not Structure.NONE:
            self._prefer_rows_as_written(plan)
        elif has_feasible_point and (claims.status == OPTIMAL or claims.error <= run.goal.tol):
            self._limit_work(run.spent)

    def _prefer_rows_as_written(self, failed: Plan) -> None:
        """The structure that it rested on may have been read wrongly, so no engine can use it."""
        for plan in self.plans:
            if plan.form is failed.form and plan.engine is None and plan.forecast < math.inf:
                plan.forecast = -math.inf
                return

    def _limit_work(self, so_far: float) -> None:
        budget = self.goal.budget
        more = max(_FOR_A_PROOF * so_far, _LEAST_FOR_A_PROOF)
        budget.limit = min(budget.limit, budget.spent + more)

    def _share(self, run: Run) -> None:
        """Keep its iterate for others, unless a claim that has failed puts its units in doubt."""
        own = run.outcome
        is_near = own.point is not None and min(own.gap, own.error) <= _WORTH_SHARING
        if is_near and run.plan.wants_optimum and own.status != OPTIMAL:
            found = run.scaled.reductions.invert(own)
            if self._shared is None or found.value <= self._shared[1].value:
                self._shared = run, found

    def _warm_start(self, run: Run) -> Start | None:
        """The best iterate of another run, as far as it carries over."""
        if self._shared is None or self._shared[0] is run or not run.plan.wants_optimum:
            return None
        finder, best = self._shared
        scaled = run.scaled
        assert best.point is not None
        if finder.scaled.case is scaled.case:
            return scaled.reductions.carry(Start(best.point, best.cuts))
        terms = finder.scaled.case.model.terms
        has_same_terms = [t.size for t in terms] == [t.size for t in scaled.model.terms]
        if run.plan.method != "bands" or not terms or not has_same_terms:
            return None
        # The forms have other variables, but the same terms, and their ranks are what bands needs.
        arguments = [term.argument(best.point) for term in terms]
        return scaled.reductions.carry(Start(0 * scaled.model.q, arguments=arguments))


class _SubproblemSearch(Search):
    def _decides(self, run: Run) -> bool:
        is_final = run.has_ended or run.outcome.is_provisional
        is_enough = not self.goal.needs_bound and is_final and run.outcome.point is not None
        return is_enough or self.judge.ray is not None or self.judge.is_decided


def solve_derived(
    plans_for: Callable[[Model], list[Plan]], model: Model, goal: Goal, start: Start | None
) -> Outcome:
    """Solve a model that an engine has derived from its own. The bound returned is proved."""
    search = _SubproblemSearch(goal)
    scaled = Scaled(Derived(model), units=None)
    search.plans = [replace(plan, scaled=scaled, start=start) for plan in plans_for(model)]
    search.run()
    if search.faults:
        raise search.faults[0][1]
    judge = search.judge
    outcome = Outcome("exact", rounds=sum(run.outcome.rounds for run in search.runs.values()))
    if search.last is not None:
        outcome.latest = search.last.outcome.point
        outcome.size = search.last.outcome.size
    if judge.point is not None:
        outcome.offer(judge.point.x, judge.point.value)
    outcome.bound = judge.bound
    if judge.ray is not None:
        outcome.ray = judge.ray[1]
        return outcome.finish(goal, UNBOUNDED)
    return outcome.finish(replace(goal, verbose=False), judge.status(search.was_cut_short) or "")


class ProblemSearch(Search):
    """The same loop for a user's problem, whose forms are compiled as their plans are chosen."""

    def __init__(self, session: Session, goal: Goal) -> None:
        super().__init__(replace(goal, unit=session.source.sense), session.source.least)
        self._session = session
        self._planner = Planner(session, self.goal, solve_derived)
        self._resumed: Plan | None = None
        self._baseline: Run | None = None  # once it has answered
        self._whole_budget = goal.budget  # which the limit on the search for a proof leaves alone

    @property
    def rounds(self) -> int:
        return sum(run.outcome.rounds for run in self.runs.values())

    @property
    def method(self) -> str:
        """Of the last run on the problem itself, and not on one that a step of recovery has set."""
        runs = [run for run in self._checked if run.plan.wants_optimum]
        return (runs[-1].outcome.method or runs[-1].plan.method) if runs else "exact"

    @property
    def recognised(self) -> tuple[str, ...]:
        return self._planner.recognised

    @property
    def status(self) -> str | None:
        """What the judge can say. None if nothing."""
        return self.judge.status(self.was_cut_short)

    @property
    def unproved(self) -> Run | None:
        """The baseline's run, if its unchecked answer is the best that there is."""
        if self._baseline is None or self.judge.is_decided:
            return None
        is_unbounded = self._baseline.outcome.status == UNBOUNDED and self.judge.proof is None
        return self._baseline if is_unbounded or self.judge.point is None else None

    def _begin_or_resume(self, plan: Plan) -> None:
        if plan is self._resumed:
            self._replace(plan, self._planner.resumed(plan))
        elif plan.engine is None:
            has_point = self.judge.point is not None
            self._replace(plan, self._planner.compiled(plan, self.plans, has_point))
        else:
            super()._begin_or_resume(plan)

    def _check(self, run: Run) -> Evidence | None:
        """None if the plans have been replaced, and the evidence is out of date."""
        if run.plan.is_baseline and run.outcome.status in (OPTIMAL, INFEASIBLE, UNBOUNDED):
            self._baseline = run
            self._limit_work(self.goal.budget.spent)
        if self._brings_in_rows(run):
            return None
        return super()._check(run)

    def _brings_in_rows(self, run: Run) -> bool:
        """If its answer misses rows of a tall constraint, every plan begins again with them."""
        case = run.scaled.case
        is_final = run.has_ended or run.outcome.is_provisional
        if not (case.written.tall and is_final) or run.goal.is_over:
            return False
        found = case.as_written(run.scaled.reductions.invert(run.outcome))
        larger = case.written.extended(found, run.goal)
        if larger is None:
            return False
        self._session.cases[run.plan.form] = larger
        self._shared = None
        self.plans = self._planner.candidates()
        return True

    def solve(self) -> None:
        """From the last solve's winner, if there is one, and else from the candidates."""
        session = self._session
        session.refresh()
        self.plans = self._planner.candidates()
        if session.winner is not None:
            self._resumed = replace(session.winner.plan)
            self.plans[0].forecast = max(session.winner.rivals, self._resumed.forecast)
            self.plans.insert(0, self._resumed)
        try:
            self.run()
            if not self._is_faithful():
                self._fall_back_on_baseline()
            elif self._is_decided:
                self._remember()
        finally:
            for run in self.runs.values():
                run.stop()
        self.was_cut_short |= self._whole_budget.is_over
        session.proof = self.judge.proof

    def _is_faithful(self) -> bool:
        """Whether each rewritten form that the verdict rests on agrees with the user's problem."""
        judge = self.judge
        points: dict[Case, Array | None] = {}
        if self.last is not None:
            points[self.last.scaled.case.written] = None
        for case, proof in filter(None, [judge.proof, judge.farkas]):
            points[case] = proof.multipliers.x
        if judge.point is not None:
            points[judge.point.case] = judge.point.x
        try:
            for case, x in points.items():
                origin = np.clip(0.0, case.model.lower, case.model.upper)
                if not case.is_faithful_at(origin if x is None else x):
                    raise ArithmeticError("it disagrees with the problem's own expressions")
        except Exception as error:
            self.goal.say(f"the rewritten model failed, and hands over: {error!r}")
            self.faults.append(("the rewritten model", error))
            return False
        return True

    def _fall_back_on_baseline(self) -> None:
        """Begin again, with nothing that came from our rewriting."""
        self._session.forget()
        self.judge = Judge(self.goal.tol, self._session.source.least)
        self.goal.budget.limit = math.inf
        self._is_decided = False
        self._shared = None
        self.plans = self._planner.baseline()
        self.run()

    def _remember(self) -> None:
        """Keep the plan that led to the verdict, and an optimum as its warm start."""
        session = self._session
        checked = [run for run in self._checked if run.plan.wants_optimum]
        if not checked or checked[-1].scaled.model.has_idle_terms:
            return
        plan, found = checked[-1].plan, checked[-1].outcome
        if plan.method == "simplex":
            session.tried_simplex = False
        start = None
        if found.status == self.status == OPTIMAL and found.x is not None:
            start = Start(found.x, found.cuts, found.notes)
        elif session.winner is not None and session.winner.plan.start is not None:
            return  # the data of an optimum are the likelier to come again
        elif found.status != self.status:
            return
        others = (own for own in self.plans if own is not plan)
        rivals = min((total_work(own, self.runs.get(own)) for own in others), default=math.inf)
        session.winner = Winner(replace(plan, start=start, rescalings=0, wasted=0.0), rivals)
