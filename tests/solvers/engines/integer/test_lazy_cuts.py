"""Binary models whose cuts a MILP solver's tree asks for, against enumeration."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from support import definition

import cvx_ges as ges
from cvx_ges.solvers.engines.integer import _outer
from cvx_ges.solvers.frontends._lift import Form
from cvx_ges.solvers.frontends._problem import Problem
from cvx_ges.solvers.reductions._envelope import enveloped

N = 9
CORNERS = np.array(list(product([0.0, 1.0], repeat=N)))


def drawn(seed):
    """Losses in which each entry follows one binary, or for odd seeds all of them."""
    rng = np.random.default_rng(seed)
    A = np.tile(np.diag(rng.normal(size=N)), (2, 1)) * rng.uniform(0.5, 2, (2 * N, 1))
    A = rng.normal(size=A.shape) if seed % 2 else A
    return A, rng.normal(size=2 * N) * (seed % 4 > 1), rng.normal(size=N), rng.choice([0, 0.6])


@pytest.mark.parametrize("seed", range(0, 16, 2))
@pytest.mark.parametrize("atom", [ges.risk, ges.norm])
def test_the_envelope_is_exact_at_corners_and_its_cuts_hold_at_all(seed, atom):
    (A, b, _, alpha), x = drawn(seed), cp.Variable(N, boolean=True)
    b = np.sign(A.sum(axis=1)) * np.abs(b) if atom is ges.norm else b
    model = Problem(cp.Problem(cp.Minimize(atom(A @ x + b, alpha, "power:3")))).case(Form.IN_PLACE)
    plain, (tight,) = model.model.terms[0], enveloped(model.model).terms
    size = np.abs if atom is ges.norm else np.asarray
    true = np.array([definition(size(A @ v + b), alpha, lambda u: u**3) for v in CORNERS])
    point, rng, gains = np.zeros(N + 1), np.random.default_rng(seed), []
    for v in rng.random((5, N)):
        point[tight.columns] = v
        value, cut = tight.linearise(point, 0)
        assert np.all(CORNERS @ cut.entries[:-1] - cut.limit <= true + 1e-12)
        gains.append(value - plain.linearise(point, 0)[0])
    assert min(gains) >= -1e-12 and max(gains) > 1e-3
    for k in rng.integers(len(CORNERS), size=5):
        point[tight.columns] = CORNERS[k]
        assert tight.linearise(point, 0)[0] == pytest.approx(true[k], abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("is_cap", [False, True])
@pytest.mark.parametrize("solver", [None, "HIGHS"])
def test_the_optimum_is_that_of_enumeration(seed, is_cap, solver, monkeypatch):
    monkeypatch.setattr(_outer, "_OWN_TREE_ROOTS", 0)  # our tree would settle so small a model
    monkeypatch.setattr(_outer, "_LINEAR_START_UP", 0)
    (A, b, c, alpha), x = drawn(seed), cp.Variable(N, boolean=True)
    risks = np.array([definition(A @ v + b, alpha, lambda u: u**3) for v in CORNERS])
    risk, cap = ges.risk(A @ x + b, alpha, "power:3"), np.quantile(risks, 0.3) + 1e-4
    if is_cap:
        problem = cp.Problem(cp.Minimize(c @ x), [risk <= cap])
        best = (CORNERS @ c)[risks <= cap].min()
    else:
        problem, best = cp.Problem(cp.Minimize(c @ x + risk)), (CORNERS @ c + risks).min()
    result = ges.solve(problem, engine="cuts", solver=solver)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, abs=1e-9))
    assert result.bound <= best + 1e-9
