"""What the MILP's tests share: an oracle, and ways to solve a model from outside."""

from itertools import permutations

import highspy
import numpy as np
import pyscipopt
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from cvx_ges.milp import _backends

solvers = pytest.mark.parametrize("solver", ["highs", "scip"])
methods = pytest.mark.parametrize("method", ["milp", "milp-paper"])

SHAPES = {
    "convex": lambda u: u**2,
    "concave": np.sqrt,
    "s-shaped": lambda u: 3 * u**2 - 2 * u**3,
    "inverse-s": lambda u: u**0.6 / (u**0.6 + (1 - u) ** 0.6) ** (1 / 0.6),
    "reaches-1-early": lambda u: np.minimum(1.5 * u, 1.0),
    "step": lambda u: 1.0 * (u >= 0.7),
}


def best_of_all_orders(point, A, b, w, bounds=(0, None), A_eq=None, b_eq=None):
    """One LP for each order, in x and an ascending s that covers the residual in that order."""
    n = len(point)
    eye, zeros = np.eye(n), np.zeros((n, n))
    equalities = {} if A_eq is None else {"A_eq": np.hstack([A_eq, 0 * A_eq]), "b_eq": b_eq}
    values = []
    for order in permutations(range(n)):
        P = eye[list(order)]
        rows = np.block([[A, 0 * A], [P, -eye], [-P, -eye], [zeros[1:], eye[:-1] - eye[1:]]])
        sides = np.r_[b, P @ point, -P @ point, np.zeros(n - 1)]
        limits = [bounds] * n + [(0, None)] * n
        values.append(linprog(np.r_[np.zeros(n), w], rows, sides, bounds=limits, **equalities).fun)
    return min(values)


def assert_proved(result, expected, A, b):
    assert result.status == "optimal"
    assert result.distance == pytest.approx(expected, rel=1e-6, abs=0)
    assert result.distance * (1 - 1e-6) <= result.bound <= result.distance
    assert np.all(A @ result.x - b <= 1e-13 * (abs(A) @ np.abs(result.x) + np.abs(b)))


def solve_arrays(model, integer=True):
    rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    return milp(
        model.cost,
        constraints=rows,
        bounds=Bounds(model.lower, model.upper),
        integrality=model.integer & integer,
        options={"mip_rel_gap": 1e-8},
    )


def solve_file(path, solver):
    if solver == "scip":
        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.readProblem(str(path))
        scip.optimize()
        return scip.getObjVal(), {v.name: scip.getVal(v) for v in scip.getVars()}
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-8)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    names, values = highs.getLp().col_names_, highs.getSolution().col_value
    return highs.getObjectiveValue(), dict(zip(names, values, strict=True))


def with_solver(monkeypatch, change):
    """Pass HiGHS's outcomes through ``change``; returns the starts that it is given."""
    starts = []

    def backend(program, start, settings):
        starts.append(start)
        return change(_backends.solve_with_highs(program, start, settings), settings)

    monkeypatch.setitem(_backends.BACKENDS, "highs", backend)
    return starts
