"""The driver's loop, on engines whose progress is scripted."""

import math
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges
from cvx_ges.solvers.driver import _engines
from cvx_ges.solvers.driver._plan import Plan
from cvx_ges.solvers.driver._search import Search
from cvx_ges.solvers.frontends._problem import Problem
from cvx_ges.solvers.model._outcome import Goal, Outcome, until_a_claim
from cvx_ges.solvers.model._settings import ENGINE_SHARE
from cvx_ges.solvers.model._work import STEP, Budget

ROUND = 1000 * STEP


class Scripted:
    """Its error is ``error(round)``, and it ends when that is within the tolerance."""

    def __init__(self, error):
        self.error, self.starts, self.rounds = error, 0, 0

    def run(self, model, goal, start=None):
        self.starts += 1
        while not goal.is_over:
            self.rounds += 1
            goal.budget.spend(ROUND)
            if self.error(self.rounds) <= goal.tol:
                return Outcome("scripted", "optimal")
            yield Outcome("scripted", error=self.error(self.rounds))
        return Outcome("scripted", "user_limit")


class FirstToEnd(Search):
    def _check(self, run):
        self._is_decided = run.has_ended


def plan_of(engine, rounds, **more):
    scaled = SimpleNamespace(model=None, objective_unit=1.0)
    return Plan(forecast=rounds * ROUND, scaled=scaled, engine=lambda _: engine, **more)


def run(*entries):
    search = FirstToEnd(Goal(1e-6 / ENGINE_SHARE, Budget(limit=1e5 * ROUND)))
    search.plans = [entry if isinstance(entry, Plan) else plan_of(*entry) for entry in entries]
    search.run()
    assert not search.faults


def test_steady_progress_is_left_alone():
    steady, rival = Scripted(lambda k: 0.5**k), Scripted(lambda k: 0)
    run((steady, 5), (rival, 30))
    assert (steady.rounds, rival.starts) == (20, 0)


def test_a_forecast_that_is_far_too_good_costs_less_than_the_winner():
    stuck, winner = Scripted(lambda k: 0.5), Scripted(lambda k: 0.87**k)
    run((stuck, 1), (winner, 100))
    assert winner.rounds == math.ceil(math.log(1e-6, 0.87))
    assert 0 < stuck.rounds < winner.rounds


def test_an_engine_that_was_overtaken_resumes_where_it_paused():
    late, stuck = Scripted(lambda k: 0.5 * (k < 200)), Scripted(lambda k: 0.5)
    run((late, 1), (stuck, 20))
    assert (late.starts, late.rounds) == (1, 200)
    assert 0 < stuck.rounds <= 1.5 * late.rounds


def test_an_engine_that_is_about_to_finish_is_not_left_for_one_that_has_far_to_go():
    slowing, rival = Scripted(lambda k: max(0.5**k, 2e-6 * (k < 32))), Scripted(lambda k: 0.5)
    run((slowing, 20), (rival, 22))
    assert (slowing.rounds, rival.starts) == (32, 0)


class NeverEnding(Scripted):
    def run(self, model, goal, start=None):
        while not goal.is_over:
            self.rounds += 1
            goal.budget.spend(ROUND)
            yield Outcome("scripted", error=self.error(self.rounds))
        return Outcome("scripted", "user_limit")


def test_an_engine_that_always_seems_about_to_finish_is_left_in_the_end():
    promising, rival = NeverEnding(lambda k: 0.5**k), Scripted(lambda k: 0)
    run((promising, 20), (rival, 40))
    assert rival.starts == 1 and 50 < promising.rounds <= 121


def test_a_head_start_ends():
    stuck, winner = Scripted(lambda k: 0.5), Scripted(lambda k: 0)
    run(plan_of(stuck, 0, has_head_start=True), (winner, 1))
    assert winner.rounds == 1 and 20 < stuck.rounds < 50


def test_an_optimum_without_a_proof_ends_soon_with_its_point_and_a_true_bound(monkeypatch):
    first, endless, routes = 100 * ROUND, Scripted(lambda k: 0.5), _engines.plans_for

    class WithoutMultipliers:
        def __init__(self, model):
            self.engine = routes(model, "auto", None)[0].maker(model)

        def run(self, model, goal, start=None):
            found = yield from until_a_claim(self.engine.run(model, goal, start))
            goal.budget.spend(first)
            return Outcome("cuts", "optimal", found.x, found.value, found.value)

    plans = [
        Plan(method="cuts", engine=WithoutMultipliers, forecast=0),
        Plan(method="bands", engine=lambda _: endless, forecast=first),
    ]
    monkeypatch.setattr(_engines, "plans_for", lambda model, **_: plans if model.terms else [])
    monkeypatch.setattr(Problem, "has_baseline", False)
    X, w = np.random.default_rng(0).normal(size=(50, 4)), cp.Variable(4, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.cvar(X @ w, 0.8)), [cp.sum(w) == 1])
    optimum, result = problem.solve("HIGHS"), ges.solve(problem)
    assert (result.status, result.value) == ("optimal_inaccurate", pytest.approx(optimum))
    assert result.bound <= optimum
    assert 0 < endless.rounds * ROUND <= 2.2 * first
