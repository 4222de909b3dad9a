"""What is at a bound or a kink, but for a solver's tolerance, is returned exactly there."""

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges

COSTS = {
    "abs": lambda trades: cp.sum(cp.abs(trades)),
    "norm1": cp.norm1,
    "pos and neg": lambda trades: cp.sum(cp.pos(trades) + 2 * cp.neg(trades)),
    "ordered norm": lambda trades: ges.norm(trades, 0, scaled=False),
}


@pytest.mark.parametrize("engine", ["auto", "bands", "splitting", "exact"])
@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("seed", range(2))
def test_positions_rest_exactly_on_their_bounds_and_kinks(seed, cost, engine):
    rng, w = np.random.default_rng(seed), cp.Variable(40)
    losses, held = rng.standard_t(4, (400, 40)) * rng.uniform(0.5, 3, 40), rng.dirichlet([5] * 40)
    objective = cp.Minimize(cp.cvar(losses @ w, 0.9) + 0.3 * COSTS[cost](w - held))
    problem = cp.Problem(objective, [cp.sum(w) == 1, w >= 0.012, w <= 0.04])
    optimum = problem.solve("HIGHS")
    places = np.array([held, np.full(40, 0.012), np.full(40, 0.04)])
    at_the_vertex = np.abs(w.value - places) < 1e-12
    assert at_the_vertex.any(axis=1).all()

    result = ges.solve(problem, engine=engine, solver="CLARABEL")
    assert (result.status, result.value) == ("optimal", pytest.approx(optimum, rel=1e-6))
    # Along an edge that is flat to within the gap, one position may truly be elsewhere.
    is_near = np.abs(w.value - places) < 1e-5
    assert (w.value == places)[is_near].all()
    assert np.count_nonzero(at_the_vertex & ~is_near) <= 1
