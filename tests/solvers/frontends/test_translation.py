"""An ordered sum whose entries all move together is a single row."""

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges
from cvx_ges.solvers.frontends._lift import Form
from cvx_ges.solvers.frontends._problem import Problem

DEMAND = np.random.default_rng(0).lognormal(size=(30, 3))
WEIGHTS = np.linspace(-1, 3, 30)
SPELLINGS = {
    "loop": lambda x, D: cp.hstack([ges.risk(D[:, j] - x[j], 0.8, "power:2") for j in range(3)]),
    "cvar": lambda x, D: cp.hstack([cp.cvar(2 * (D[:, j] - x[j]) / 3, 0.75) for j in range(3)]),
    "weights": lambda x, D: cp.hstack([ges.owa(-(x[j] - D[:, j]), WEIGHTS) for j in range(3)]),
    "row": lambda x, D: ges.risk(D - x[None, :], 0.8, axis=0),
    "column": lambda x, D: ges.risk(D.T - x[:, None], 0.8, axis=1),
    "broadcast": lambda x, D: ges.risk(D - x, 0.8, axis=0, keepdims=True),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("is_parameter", [False, True])
def test_it_needs_no_term_and_has_the_same_optimum(spelling, is_parameter):
    x, demand = cp.Variable(3), cp.Parameter((30, 3), value=DEMAND)
    tails = SPELLINGS[spelling](x, demand if is_parameter else DEMAND)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [limit := tails <= 0.5])
    assert not Problem(problem).case(Form.IN_PLACE).model.terms
    for demand.value in (DEMAND, DEMAND**2):
        expected, duals = problem.solve("HIGHS"), limit.dual_value
        assert ges.solve(problem).value == pytest.approx(expected)
        assert limit.dual_value == pytest.approx(duals)


def test_entries_that_move_apart_keep_their_term():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [ges.risk(DEMAND - x, 0.5, axis=1) <= 0])
    assert len(Problem(problem).case(Form.IN_PLACE).model.terms) == 30
    assert ges.solve(problem).value == pytest.approx(problem.solve("HIGHS"))
