"""Tails written by hand, against the same problem on CVXPY's own solvers."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from proof import as_written
from proof.spellings import BESIDE, NEAR_MISSES, ROLES, SPELLINGS, spelled

import cvx_ges as ges
from cvx_ges.solvers.reductions.hinges import _shortfalls


def audited(seed, engine="cuts", **choices):
    usual = {"spelling": "vector", "role": "objective", "miss": "", "beside": "nothing"}
    case = replace(spelled(seed, **usual | {"size": 60, "steps": 1} | choices), engine=engine)
    verdicts = list(as_written.verdicts(case))
    assert [verdict[:2] for verdict in verdicts] == [("right", "")] * len(verdicts)
    return verdicts[-1][2]


@pytest.mark.parametrize(("seed", "spelling"), list(enumerate(SPELLINGS)))
def test_each_spelling_becomes_a_term(seed, spelling):
    result = audited(seed, spelling=spelling, role=["objective", "cap"][seed % 2])
    assert result.method == "cuts"
    assert [name.endswith("of 60 scenarios") for name in result.recognised] == [True]


@pytest.mark.parametrize("seed", [0, 1], ids=["unequal", "equal"])
@pytest.mark.parametrize("role", ROLES)
def test_each_role(role, seed):
    result = audited(seed, role=role)
    assert result.method == ("exact" if role == "no price" else "cuts")
    assert len(result.recognised) == {"no price": 0, "two levels": 3, "two tails": 2}.get(role, 1)


@pytest.mark.parametrize(("seed", "beside"), list(enumerate(BESIDE)))
def test_with_something_beside_it(seed, beside):
    assert audited(seed, beside=beside, spelling="pos").method == "cuts"


@pytest.mark.parametrize("role", ["objective", "both"])
@pytest.mark.parametrize(("seed", "miss"), list(enumerate(NEAR_MISSES)))
def test_near_misses_get_the_right_answer(seed, miss, role):
    audited(seed, miss=miss, role=role)


@pytest.mark.parametrize("engine", ["bands", "splitting"])
def test_other_engines_give_the_duals_too(engine):
    assert audited(1, engine, role="two levels").method == engine


def test_parameters_may_pass_through_zero():
    audited(5, role="both", steps=6)


def least_cvar(scenarios, assets, seed=0):
    losses = np.random.default_rng(seed).standard_t(4, (scenarios, assets)) / 100
    w, t, u = cp.Variable(assets, nonneg=True), cp.Variable(), cp.Variable(scenarios, nonneg=True)
    least = cp.Parameter(value=0.0)
    rows = [u >= losses @ w - t, cp.sum(w) == 1, w[0] >= least]
    return cp.Problem(cp.Minimize(t + cp.sum(u) / (0.05 * scenarios)), rows), losses, w, t, u


@pytest.mark.parametrize("shape", [(2000, 10), (20_000, 30), (1500, 200)], ids=str)
def test_threshold_excesses_and_duals_follow_their_definitions(shape):
    """The larger shapes are solved on some of the scenarios, and on some of the assets."""
    problem, losses, w, t, u = least_cvar(*shape)
    result, tail = ges.solve(problem, engine="cuts"), shape[0] // 20
    assert (result.status, result.method) == ("optimal", "cuts")
    assert result.recognised == (f"ES at 0.95 of {shape[0]:,} scenarios",)
    z, y = losses @ w.value, problem.constraints[0].dual_value
    assert t.value == pytest.approx(np.sort(z)[-tail - 1], abs=1e-15)
    assert u.value == pytest.approx(np.maximum(z - t.value, 0), abs=1e-15)
    assert result.value == pytest.approx(np.sort(z)[-tail:].mean(), rel=1e-12)
    assert y.min() >= 0 and y.max() <= (1 + 1e-9) / tail and y.sum() == pytest.approx(1, rel=1e-9)
    assert (y @ losses).min() == pytest.approx(result.value, rel=1e-6)  # the dual's objective


def test_a_second_solve_keeps_the_term_and_its_cuts():
    problem = least_cvar(2000, 10)[0]
    first = ges.solve(problem)
    terms = problem._ges_kept.value.winner.plan.scaled.model.terms
    problem.parameters()[0].value = 0.12
    again = ges.solve(problem)
    assert problem._ges_kept.value.winner.plan.scaled.model.terms[0] is terms[0]
    assert again.recognised == first.recognised
    assert again.value == pytest.approx(problem.solve(cp.HIGHS), rel=1e-6)


def test_new_scenarios_get_a_new_term():
    rng, losses = np.random.default_rng(0), cp.Parameter((300, 4))
    w, t = cp.Variable(4, nonneg=True), cp.Variable()
    tail = t + cp.sum(cp.pos(losses @ w - t)) / 30
    problem = cp.Problem(cp.Minimize(tail), [cp.sum(w) == 1])
    for losses.value in rng.normal(size=(3, 300, 4)):
        result = ges.solve(problem, engine="cuts")
        assert result.method == "cuts"
        assert result.value == pytest.approx(as_written.truth(problem)[1], rel=1e-6)


def test_a_wrong_match_costs_only_time(monkeypatch):
    made = _shortfalls._as_affine
    monkeypatch.setattr(_shortfalls, "_as_affine", lambda A, b, out: made(1.1 * A, b, out))
    problem = least_cvar(2000, 10)[0]
    result = ges.solve(problem)
    assert result.status == "optimal"
    assert result.value == pytest.approx(problem.solve(cp.HIGHS), rel=1e-6)
    assert result.bound <= problem.value * (1 + 1e-9)


def test_the_audit_sees_wrong_duals():
    problem = least_cvar(100, 4)[0]
    result = ges.solve(problem)
    row = problem.constraints[0]
    row.save_dual_value(row.dual_value[::-1])
    assert "duals prove only" in next(as_written.faults(problem, result, "optimal", result.value))


def test_hinges_without_a_threshold():
    rng = np.random.default_rng(0)
    X, b = rng.normal(size=(1500, 5)), cp.Variable(5)
    errors = X @ b - X.sum(axis=1) - rng.laplace(size=1500)
    problem = cp.Problem(cp.Minimize(cp.sum(0.3 * cp.pos(errors) + 0.7 * cp.neg(errors))))
    result = ges.solve(problem)
    assert (result.method, result.recognised) == ("cuts", ("a sum of 3,000 hinges",))
    assert result.value == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-6)


@pytest.mark.parametrize("is_signed", [False, True], ids=["idle bound", "binding bound"])
def test_the_dual_of_bertsimas_and_sim(is_signed):
    rng = np.random.default_rng(1)
    doubts = rng.uniform(-3 if is_signed else 0, 0.3, (200, 4))
    x, z, q = cp.Variable(4, nonneg=True), cp.Variable(nonneg=True), cp.Variable(200, nonneg=True)
    rows = [cp.sum(x) + 7.5 * z + cp.sum(q) <= 10, z + q >= doubts @ x]
    problem = cp.Problem(cp.Maximize(rng.uniform(1, 2, 4) @ x), rows)
    result = ges.solve(problem, engine="cuts")
    assert result.recognised == ("ES at 0.9625 of 200 scenarios",)
    assert list(as_written.faults(problem, result, *as_written.truth(problem))) == []
    assert result.status == "optimal"


def test_a_variable_for_each_scenario_is_left_as_written(capsys):
    returns = np.random.default_rng(2).normal(0, 0.01, (300, 5))
    w, t, fall = cp.Variable(5, nonneg=True), cp.Variable(), cp.Variable(301, nonneg=True)
    rows = [cp.sum(w) == 1, fall[1:] >= fall[:-1] - returns @ w]
    problem = cp.Problem(cp.Minimize(t + cp.sum(cp.pos(fall[1:] - t)) / 15), rows)
    assert ges.solve(problem, verbose=True).method == "exact"
    assert "recognised ES at 0.95 of 300 scenarios" in capsys.readouterr().err


def test_the_exact_engine_looks_for_nothing():
    result = ges.solve(least_cvar(2000, 10)[0], engine="exact")
    assert (result.status, result.method, result.recognised) == ("optimal", "exact", ())


def test_a_tail_by_hand_is_not_passed_on_to_another_solver():
    problem = least_cvar(2000, 10)[0]
    problem.solve(solver="SCS", method=ges.METHOD)
    result = problem.solver_stats.extra_stats
    assert (result.status, result.method) == ("optimal", "cuts")
    assert pickle.loads(pickle.dumps(problem)).solver_stats.extra_stats == result
