"""The benchmarks' models at a small size, against cp.cvar and cp.dotsort on plain solve."""

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges
from benchmarks.user_models import MODELS
from cvx_ges.solvers.driver._engines import plans_for
from cvx_ges.solvers.frontends._lift import Form
from cvx_ges.solvers.frontends._problem import Problem

SMALL = {
    "newsvendor": (60, 4),
    "facility_location": (60,),
    "credit": (300, 30),
    "radiation_dose": (400, 300),
    "fair_bandwidth": (60, 12),
    "two_stage": (20, 2, 3),
    "stress_limits": (60, 6, 3),
    "multi_period": (60, 4, 3),
    "robust_rows": (6, 20),
    "few_assets": (40, 8),
    "robust_knapsack": (20, 3),
    "fair_shares": (3, 6),
}


def squared_weights(losses, alpha):
    edges = np.maximum(np.linspace(0, 1, losses.size + 1) ** 2 - alpha, 0) / (1 - alpha)
    return cp.dotsort(losses, np.trim_zeros(np.diff(edges)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("g", [None, "power:2"])
@pytest.mark.parametrize("name", MODELS)
def test_every_engine_agrees_with_plain_cvxpy(name, g):
    sizes = SMALL.get(name, (80, 6))
    plain = MODELS[name](squared_weights if g else cp.cvar, *sizes)
    value = plain.solve("SCIP" if plain.is_mixed_integer() else "CLARABEL")
    for engine in ("auto", "bands"):
        problem = MODELS[name](lambda z, alpha: ges.risk(z, alpha, g), *sizes)
        result = ges.solve(problem, engine=engine)
        assert result.status == plain.status
        assert result.value == pytest.approx(value, rel=3e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("drawdown", "cuts"),
        ("quantile_regression", "cuts"),
        ("two_stage", "bands"),
        ("wasserstein", "bands"),
    ],
)
def test_the_likeliest_engine_has_the_least_forecast(name, first):
    model = Problem(MODELS[name](ges.risk)).case(Form.IN_PLACE).model
    assert min(plans_for(model, "auto", None), key=lambda plan: plan.forecast).method == first


def test_many_atoms_on_the_same_variables_take_a_few_rounds_of_plain_cuts():
    result = ges.solve(MODELS["robust_rows"](lambda z, _: ges.risk(z, 0, "power:19"), 60, 40))
    assert (result.status, result.method) == ("optimal", "cuts") and result.rounds < 60


@pytest.mark.parametrize("seed", range(3))
def test_one_solve_proves_an_optimum_that_is_small_beside_its_terms(seed):
    R = np.random.default_rng(seed).normal(0.002, 0.05, (600, 12))
    w = cp.Variable(12, nonneg=True)
    growth = cp.Maximize(cp.sum(cp.log(1 + R @ w)) / 600)
    problem = cp.Problem(growth, [cp.sum(w) <= 1, cp.cvar(-R @ w, 0.95) <= 0.02])
    optimum = problem.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    result = ges.solve(problem, engine="bands")
    assert (result.status, result.value) == ("optimal", pytest.approx(optimum, rel=1e-6))
    assert result.rounds <= 2
