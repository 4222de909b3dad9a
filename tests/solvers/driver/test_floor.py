"""Wherever plain CVXPY answers, so does ``ges.solve``, whichever part of ours has failed."""

import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from support import ROOT

import cvx_ges as ges
from cvx_ges.backends._qdldl import LDL
from cvx_ges.solvers._solve import solved
from cvx_ges.solvers.certify.judge._judge import Judge
from cvx_ges.solvers.driver import _engines, _planner, _recovery
from cvx_ges.solvers.driver._plan import Plan
from cvx_ges.solvers.driver._session import Session
from cvx_ges.solvers.frontends import _lift, _lifter, _parts
from cvx_ges.solvers.frontends._lift import Form
from cvx_ges.solvers.frontends._problem import Problem
from cvx_ges.solvers.model._outcome import Goal, Outcome
from cvx_ges.solvers.model._work import STEP, Budget
from cvx_ges.solvers.reductions._scale_factors import guesses

LOSSES = np.random.default_rng(0).normal(size=(80, 5))
FAULT = "which is a fault in cvx_ges"


def model(kind, risk=ges.risk):
    w = cp.Variable(5, integer="integer" in kind)
    tail = risk(2 * (LOSSES @ w), 0.8)
    extra, rows = 0, [cp.sum(w) == 7, w >= -1]
    if "quadratic" in kind:
        extra = cp.sum_squares(w)
    if "cones" in kind:
        rows += [cp.norm(w) <= 3.3, cp.log_sum_exp(w) <= 3.2, cp.quad_over_lin(w[0], w[1]) <= 1]
    if kind == "infeasible":
        rows += [tail <= -50]
    if kind == "unbounded":
        extra = cp.Variable()
    return cp.Problem(cp.Minimize(tail + extra), rows)


def plain(kind):
    problem = model(kind, cp.cvar)
    problem.solve("SCIP" if problem.is_mixed_integer() else "CLARABEL")
    return problem


def fail(*_, **__):
    raise ZeroDivisionError("planted")


class Stuck:
    def __init__(self, model):
        pass

    def run(self, model, goal, start=None):
        while not goal.is_over:
            goal.budget.spend(100 * STEP)
            yield Outcome("cuts")
        return Outcome("cuts", "user_limit")


KINDS = {
    "linear": "optimal",
    "quadratic": "optimal",
    "cones": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded_inaccurate",
    "integer": "optimal_inaccurate",
    "integer quadratic": "optimal_inaccurate",
}
PARTS = {
    "engines": (_engines, "plans_for"),
    "scaling": (_planner, "guesses"),
    "rewriting": (_lift, "Lifter"),
}


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_baseline_answers_when_a_part_raises(kind, part, monkeypatch, capsys):
    monkeypatch.setattr(*PARTS[part], fail)
    with pytest.warns(ges.GESWarning, match=f"planted.*{FAULT}"):
        result = ges.solve(model(kind), verbose=True)
    assert (result.status, result.method) == (KINDS[kind], "plain")
    assert result.value == pytest.approx(plain(kind).value, rel=2e-6)
    assert "hands over" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["linear", "cones", "integer"])
def test_an_engine_without_progress_is_overtaken(kind, monkeypatch):
    stuck = Plan(method="cuts", engine=Stuck, forecast=0.0)
    monkeypatch.setattr(_engines, "plans_for", lambda *_, **__: [replace(stuck)])
    result = ges.solve(model(kind))
    assert result.method == "plain"
    assert result.value == pytest.approx(plain(kind).value, rel=2e-6)


def test_the_baseline_follows_parameters_and_gives_duals(monkeypatch):
    monkeypatch.setattr(_engines, "plans_for", lambda *_, **__: [])
    w, total = cp.Variable(5), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.cvar(LOSSES @ w, 0.8)), [budget := cp.sum(w) == total])
    for total.value in (1, -2, 3):
        expected = problem.solve("HIGHS"), budget.dual_value
        result = ges.solve(problem)
        assert (result.status, result.method) == ("optimal", "plain")
        assert (result.value, budget.dual_value) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", ["linear", "infeasible"])
def test_an_answer_that_fails_its_check_is_returned_as_unproved(kind, monkeypatch):
    monkeypatch.setattr(Judge, "check_point", lambda *_: False)
    monkeypatch.setattr(Judge, "check_infeasibility", lambda *_: False)
    problem, expected = model(kind), plain(kind)
    result = ges.solve(problem)
    assert result.status == problem.status == f"{expected.status}_inaccurate"
    assert result.gap == np.inf and result.value == pytest.approx(expected.value, rel=1e-6)
    if kind == "linear":
        assert problem.objective.value == pytest.approx(expected.value, rel=1e-6)


def test_a_portfolio_is_never_unchecked(monkeypatch):
    monkeypatch.setattr(Judge, "check_point", lambda *_: False)
    with pytest.raises(ges.SolverError):
        ges.portfolio.optimize(LOSSES / 100, 0.8)


def test_a_fault_is_raised_if_nothing_answers(monkeypatch):
    monkeypatch.setattr(_lift, "CompiledCones", fail)
    with pytest.raises(ZeroDivisionError, match="planted"):
        ges.solve(model("linear"))


def test_a_wrong_term_is_caught_although_its_answer_is_feasible(monkeypatch):
    """The rewritten cap is too tight, so without the check this would be a false "optimal"."""
    true = _parts._scalar
    monkeypatch.setattr(_parts, "_scalar", lambda node: true(node) and 1.5 * true(node))
    w = cp.Variable(5, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(w)), [cp.cvar(2 * (LOSSES @ w), 0.8) <= 1])
    with pytest.warns(ges.GESWarning, match="disagrees"):
        result = ges.solve(problem)
    assert (result.status, result.value) == ("optimal", pytest.approx(problem.solve("HIGHS")))


def test_a_wrong_rewrite_is_caught_although_it_agrees_at_the_answer(monkeypatch):
    x = cp.Variable(2)
    monkeypatch.setattr(_lifter, "compressed", lambda node: node + 10 * cp.norm1(x))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)))
    with pytest.warns(ges.GESWarning, match="disagrees"):
        ges.solve(problem)
    assert x.value == pytest.approx(1)


def test_listing_the_plans_compiles_nothing(monkeypatch):
    monkeypatch.setattr(_lift, "CompiledCones", fail)
    planner = _planner.Planner(Session(Problem(model("linear"))), Goal(1e-6, Budget()), None)
    forms = [plan.form for plan in planner.candidates() if not plan.guess]
    assert forms[0] is Form.IN_PLACE and forms[-2:] == [Form.EXACT, Form.PLAIN]


@pytest.mark.parametrize("kind", ["cap", "equalities", "cone", "graded"])
def test_the_least_violation_proves_what_a_poor_ray_does_not(kind, monkeypatch):
    class WithoutRay(Stuck):
        def run(self, model, goal, start=None):
            yield from ()
            return Outcome("cuts", "infeasible")

    monkeypatch.setattr(Problem, "has_baseline", False)
    plan = Plan(method="cuts", engine=WithoutRay, forecast=0.0)
    monkeypatch.setattr(_engines, "plans_for", lambda *_, **__: [replace(plan)])
    w = cp.Variable(5)
    rows = {
        "cap": [ges.risk(LOSSES @ w, 0.8) <= 0.1],
        "equalities": [w[:2] == 1, w[0] + w[2] == 0, w[3] + w[4] == 3],
        "cone": [cp.sum_squares(w) <= 0.19],
        "graded": [ges.norm(w, 0, "power:3") <= 0.19],
    }
    problem = cp.Problem(cp.Minimize(w[0]), [cp.sum(w) == 1, *rows[kind]])
    assert ges.solve(problem).status == "infeasible"
    monkeypatch.setattr(_recovery, "least_violation", lambda _: None)
    with pytest.raises(ges.SolverError):
        ges.solve(problem)


@pytest.mark.parametrize("seed", range(4))
def test_the_duals_of_an_infeasible_problem_are_a_farkas_ray(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(3)
    A, b = rng.normal(size=(6, 3)), rng.random(6)
    if seed == 0:  # bounds that cross
        A, b = np.array([[2.0, 0, 0], [-3, 0, 0]]), np.array([2.0, -6])
    else:
        A, b = np.vstack([A, -A.sum(axis=0)]), np.append(b, -b.sum() - 1)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [rows := A @ x <= b])
    assert ges.solve(problem).status == "infeasible"
    y = rows.dual_value / rows.dual_value.max()
    assert y.min() >= 0 and y @ b < -1e-3 and y @ A == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("size", [1, 1e6])
@pytest.mark.parametrize("seed", range(6))
def test_rows_that_cancel_but_for_rounding_constrain_nothing(seed, size):
    """CVXPY's rows for the symmetry of this matrix have entries near 1e-17."""
    rng, x = np.random.default_rng(seed), cp.Variable(3)
    centre = rng.uniform(100, 200, 3)
    M = cp.reshape(rng.normal(size=(9, 3)) @ (0.0037 * size * (x - centre)), (3, 3), order="F")
    largest = cp.lambda_max(size * np.eye(3) + M + M.T)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [largest / size <= 2.5, x >= 0])
    result = ges.solve(problem)
    assert (result.status, result.value) == (
        "optimal",
        pytest.approx(problem.solve("CLARABEL"), rel=1e-5),
    )


def test_a_complex_parameter_as_a_divisor():
    rng, volts = np.random.default_rng(0), cp.Variable(complex=True)
    values = rng.uniform(1, 2, 40) + 1j * rng.uniform(1, 3, 40)
    current = (2 + 1j) / values + 0.01 * rng.normal(size=40)
    errors = volts / cp.Parameter(40, complex=True, value=values) - current
    result = ges.solve(cp.Problem(cp.Minimize(cp.cvar(cp.abs(errors), 0.8))))
    assert (result.status, result.value) == ("optimal", pytest.approx(0.016154597, rel=1e-5))


@pytest.mark.skipif(isinstance(cp.perspective, type), reason="CVXPY 1.9 cannot copy it")
def test_a_perspective_of_other_arguments():
    x, y, s = cp.Variable(), cp.Variable(), cp.Variable(nonneg=True)
    moved = cp.perspective(cp.square(x) + 1, s).copy(args=[s, 3 * y + 1])
    result = ges.solve(cp.Problem(cp.Minimize(moved), [y == 1, s == 2]))
    assert result.value == pytest.approx(2 * ((4 / 2) ** 2 + 1), rel=1e-5)


def test_a_model_whose_variables_are_empty():
    assert ges.solve(cp.Problem(cp.Minimize(0), [cp.Variable(0) >= -1])).status == "optimal"


def test_a_long_recurrence():
    x, level = cp.Variable(5, nonneg=True), 0
    for row in np.random.default_rng(0).normal(size=(110, 5)):
        level = 0.99 * level + row @ x
    rows = [cp.sum(x) == 1, level == 0]
    problem = cp.Problem(cp.Minimize(level + cp.cvar(LOSSES @ x, 0.9)), rows)
    result = ges.solve(problem)
    assert (result.status, result.value) == ("optimal", pytest.approx(problem.solve("HIGHS")))


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_a_scenario_tree_compiles_in_little_memory():
    script = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
import cvx_ges as ges
from benchmarks.planning_models import reservoir_tree
print(ges.solve(reservoir_tree(ges.risk)).value)
"""
    found = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT)
    assert float(found) == pytest.approx(7944.4192, rel=3e-6)


def test_an_unbounded_integer_model_whose_term_is_too_wide_for_cuts():
    demand = np.random.default_rng(0).lognormal(2, 0.3, 2600)
    units = cp.Variable(2, integer=True)
    made, unmet = cp.Variable((2600, 2), nonneg=True), cp.Variable(2600, nonneg=True)
    cost = np.array([9, -2]) @ units + cp.cvar(made @ [1, 3] + 60 * unmet, 0.9)
    rows = [units >= 0, made <= units[None, :], cp.sum(made, axis=1) + unmet == demand]
    result = solved(cp.Problem(cp.Minimize(cost), rows), 1e-6, None, work_limit=1e11)
    assert result.status == "unbounded"


@pytest.mark.parametrize("sense", [1, -1])
def test_there_are_duals_even_where_no_constraint_matters(sense):
    """The optimum is zero, which the objective's sign proves; or there is none."""
    x = cp.Variable(2)
    cost = cp.sum_squares(x - 1) if sense > 0 else -cp.sum(x)
    problem = cp.Problem(cp.Minimize(cost), [floor := x >= 0])
    assert ges.solve(problem).status == ("optimal" if sense > 0 else "unbounded")
    assert floor.dual_value == pytest.approx([0, 0], abs=1e-9)


def test_a_parameter_without_a_value_is_cvxpys_error_too():
    x = cp.Variable()
    with pytest.raises(cp.error.ParameterError, match="price has no value"):
        ges.solve(cp.Problem(cp.Minimize(cp.abs(x - cp.Parameter(name="price")))))


@pytest.mark.parametrize("exponent", [1.3, 1.5, 1.7, 3])
def test_the_tower_of_a_power_is_scaled_as_its_values_are(exponent):
    x = cp.Variable(20)
    moves = cp.power(cp.abs(x / 500 - 1), exponent)
    problem = cp.Problem(cp.Minimize(cp.sum(x) / 500), [cp.mean(moves) <= 0.5])
    case = Problem(problem).case(Form.IN_PLACE)
    units = next(guesses(case.model, case.blocks)).columns
    assert units.min() > 1e-3 and units.max() < 1e5
    assert ges.solve(problem).value == pytest.approx(20 * (1 - 0.5 ** (1 / exponent)), rel=1e-6)


def test_an_ordering_that_would_pass_the_time_limit_is_not_begun(monkeypatch):
    """It cannot be interrupted, and takes half a minute on a curve of 100,000 points."""
    monkeypatch.setattr(LDL, "ordering_steps", 1e15)
    monkeypatch.setattr(LDL, "_core_solver", lambda *_: pytest.fail("it was begun"))
    curve = np.linspace(0, 1, 3000) + np.random.default_rng(0).normal(size=3000)
    x = cp.Variable(3000)
    problem = cp.Problem(cp.Minimize(ges.norm(x - curve, 0, "power:9")), [cp.diff(x) >= 0])
    assert ges.solve(problem, time_limit=600, engine="bands").status == "user_limit"
