"""A norm of the variables takes up what rough multipliers leave."""

import cvxpy as cp
import numpy as np

import cvx_ges as ges
from cvx_ges.numeric._functions import SortedSum
from cvx_ges.projection._polyhedron import read_problem
from cvx_ges.solvers.certify.judge._bounds import dual_bound
from cvx_ges.solvers.certify.polish._through_norm import through_norm
from cvx_ges.solvers.frontends._lift import Form
from cvx_ges.solvers.frontends._nearest import Projections
from cvx_ges.solvers.model._model import Multipliers


def test_rough_multipliers_prove_a_bound_through_the_norm():
    rng, x, w = np.random.default_rng(0), cp.Variable(30), ges.weights(30, 0.5, "power:2")
    point, A, b = rng.normal(size=30), rng.normal(size=(8, 30)), -rng.uniform(1, 2, 8)
    rows = A @ x <= b
    optimum = cp.Problem(cp.Minimize(cp.dotsort(cp.abs(x - point), w)), [rows]).solve("HIGHS")
    source = Projections(read_problem(point, A, b, False, None, None, None)[1], np.ones(30))
    source.move(point, SortedSum(w, absolute=True))
    model = source.case(Form.IN_PLACE).model
    cut = model.terms[0].cut_from(-rows.dual_value @ A, 0)
    rough = Multipliers(np.zeros(31), rows.dual_value * rng.normal(1, 1e-7, 8), [cut], np.ones(1))
    assert dual_bound(model, rough).bound == -np.inf
    bound = dual_bound(model, next(through_norm(model, rough))).bound
    assert optimum * (1 - 1e-5) <= bound <= optimum * (1 + 1e-12)
