"""The benchmarks' models at a small size, against cp.cvar and cp.dotsort on plain solve."""

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges
from benchmarks.user_models import MODELS
from cvx_ges.solvers.driver._routes import routes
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
    assert min(routes(model, "auto"), key=lambda route: route.forecast).method == first
