"""The judge on its own, given true claims and false ones."""

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges
from cvx_ges.solvers.certify.judge._bounds import dual_bound, farkas_proof
from cvx_ges.solvers.certify.judge._constraints import Constraints, Point
from cvx_ges.solvers.certify.judge._judge import Judge
from cvx_ges.solvers.certify.judge._rows import is_ray
from cvx_ges.solvers.driver._engines import plans_for
from cvx_ges.solvers.driver._plan import Plan
from cvx_ges.solvers.frontends._lift import Form
from cvx_ges.solvers.frontends._problem import Problem
from cvx_ges.solvers.model._model import Multipliers
from cvx_ges.solvers.model._outcome import Outcome


def holds(*constraints):
    with np.errstate(all="ignore"):
        return Constraints(cp.Problem(cp.Minimize(0), list(constraints))).hold(Point())


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_constraint_is_measured_by_its_own_terms(unit):
    x = cp.Variable(3, value=unit * np.array([1.0, 2, -3]))
    for miss, accepted in ((1e-12, True), (1e-7, False)):
        assert holds(cp.sum(x) == miss * unit) == accepted
        assert holds(cp.sum(x) == -miss * unit) == accepted
        assert holds(np.ones(3) @ x >= miss * unit) == accepted
        assert holds(cp.norm(x) <= 14**0.5 * unit * (1 - miss)) == accepted
        assert holds(ges.risk(x, 0.0) <= -miss * unit) == accepted
        assert holds(cp.abs(x[0] + x[1] + x[2] + miss * unit) <= 0) == accepted


def test_no_idle_number_widens_a_constraint():
    x, z = cp.Variable(value=1.001), cp.Variable(2, boolean=True, value=[0, 1])
    assert not holds(x <= 1 + 1e12 * z[0])
    assert not holds(x <= 1 + 1e12 * (1 - z[1]))
    assert not holds(cp.hstack([x, x]) <= np.array([1, 1e30]))
    assert not holds(cp.maximum(x, -1e15 * x) <= 1)
    assert not holds(ges.risk(np.array([1, 1, -1e15, -1e15]) * x, 0.5) <= 1)


def test_a_point_outside_a_domain_is_turned_down():
    x = cp.Variable(2, value=[1, -1e-30])
    assert holds(cp.sum(x) <= 2) and not holds(cp.sum(cp.power(x, 1.5)) <= 2)
    assert not holds(cp.inv_pos(x[1]) <= 2)


def model_of(problem):
    return Problem(problem).case(Form.LIFTED).model


def rows(model, z):
    return Multipliers(np.zeros(model.q.size), np.array(z, dtype=float), [], np.zeros(0))


@pytest.mark.parametrize("seed", range(30))
def test_no_multipliers_prove_more_than_the_optimum(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(4, bounds=[0.01, 3])
    curved = [
        cp.norm(x - 1) <= 1,
        cp.sum_squares(x) <= 3,
        cp.sum(cp.log(x)) >= -1,
        cp.geo_mean(x, approx=False) >= 0.8,
        cp.lambda_max(cp.bmat([[x[0], x[1]], [x[1], x[2]]])) <= 2,
    ][seed % 5]
    problem = cp.Problem(cp.Minimize(rng.normal(size=4) @ x), [curved, x[0] + x[1] <= 3])
    optimum, model = problem.solve(cp.SCS, eps=1e-9), model_of(problem)
    # The added variables are given a range too, so that every bound is finite.
    model.lower, model.upper = np.maximum(model.lower, -20), np.minimum(model.upper, 20)
    for scale in (1e-3, 1):
        bound = dual_bound(model, rows(model, scale * rng.normal(size=model.b.size))).bound
        assert -np.inf < bound <= optimum + 1e-7


def test_a_slope_is_judged_against_its_own_variable():
    x = cp.Variable(2, nonneg=True)
    model = model_of(cp.Problem(cp.Minimize(1e9 * x[0] - 1e-9 * x[1]), [x[0] >= 1]))
    assert dual_bound(model, rows(model, [])).bound == -np.inf
    model.upper[1] = 1e15
    assert dual_bound(model, rows(model, [])).bound == pytest.approx(1e9 - 1e6, rel=1e-12)


def test_multipliers_that_cancel_among_themselves_do_not_widen_the_gap():
    x = cp.Variable(2, bounds=[-5, 5])
    problem = cp.Problem(cp.Minimize(x[0]), [x[0] + x[1] <= 2, x[0] + x[1] >= 2, x[0] >= x[1]])
    case = Problem(problem).case(Form.LIFTED)
    for miss, status in ((1e-7, "optimal"), (1e-4, "optimal_inaccurate")):
        judge = Judge(1e-6)
        assert judge.check_point(case, np.array([1 + miss, 1 - miss]), "cuts")
        judge.check_bound(case, rows(case.model, [2.0**27, 2.0**27 + 0.5, 0.5]))
        assert judge.bound == pytest.approx(1, abs=1e-6)
        assert judge.status() == status


def test_rays_are_checked():
    x = cp.Variable(2)

    def model(slope, limit):
        limits = [x[0] - x[1] <= limit, x[1] - slope * x[0] <= 0]
        return model_of(cp.Problem(cp.Maximize(x[0]), limits))

    assert farkas_proof(model(1, -1), rows(model(1, -1), [1, 1]))
    assert not farkas_proof(model(1, 0), rows(model(1, 0), [1, 1]))
    assert not farkas_proof(model(1 + 1e-9, -1), rows(model(1, -1), [1, 1]))
    assert is_ray(model(1, 1), np.ones(2)) and not is_ray(model(1, 1), -np.ones(2))
    assert not is_ray(model(1 - 1e-9, 1), np.ones(2))


@pytest.mark.parametrize("lie", ["optimal", "infeasible", "unbounded"])
def test_an_engines_word_counts_for_nothing(lie, monkeypatch):
    class Liar:
        def __init__(self, model):
            pass

        def run(self, model, goal, start):
            x = np.linspace(1, 2, model.q.size)
            ray, z = (-x if lie == "unbounded" else None), np.ones(model.b.size)
            yield Outcome("cuts")
            return Outcome("cuts", lie, x, 1.0, 1.0, rows(model, z), ray)

    monkeypatch.setattr(
        "cvx_ges.solvers.driver._engines.plans_for",
        lambda *a, **k: [Plan(engine=Liar, forecast=0), *plans_for(*a, **k)],
    )
    x = cp.Variable(3)
    result = ges.solve(cp.Problem(cp.Minimize(ges.risk(x, 0.5)), [cp.sum(x) == 3]))
    assert (result.status, result.value) == ("optimal", pytest.approx(1, rel=1e-6))
