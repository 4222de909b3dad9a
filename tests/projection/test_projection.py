import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvx_ges as ges
from cvx_ges.numeric._functions import SortedSum
from cvx_ges.projection._polyhedron import LinearSystem
from cvx_ges.solvers.frontends._nearest import Projections

REFERENCE = [
    (10, 5, "identity", 0, 0.138413044),
    (10, 5, "identity", 0.1, 0.153792271),
    (10, 5, "identity", 0.5, 0.215677596),
    (10, 5, "identity", 0.9, 0.215677596),
    (10, 5, "power:2", 0, 0.21416697),
    (10, 5, "power:2", 0.1, 0.215677596),
    (10, 5, "power:2", 0.5, 0.215677596),
    (10, 5, "power:2", 0.9, 0.215677596),
    (30, 5, "power:2", 0.1, 0.27125873),
    (100, 20, "power:2", 0.2, 0.284165812),
    (6, 3, "power:0.5", 0, 0.139404933),
    (6, 3, "power:0.5", 0.3, 0.199149905),
    (1000, 5, "power:2", 0, 0.2513047),
    (10_000, 5, "power:2", 0.2, 0.2542067),
    (100_000, 5, "power:2", 0.2, 0.2568347),
]


@pytest.mark.parametrize(("n", "m", "g", "alpha", "value"), REFERENCE)
def test_reference_values(n, m, g, alpha, value):
    point, A, b = ges.paper_instance(n, m)
    result = ges.project(point, A, b, alpha, g)
    assert (result.status, result.method) == ("optimal", "milp" if g == "power:0.5" else "lp")
    assert result.distance == pytest.approx(value, rel=2e-6)
    assert result.distance == pytest.approx(ges.numeric.norm(point - result.x, alpha, g), rel=1e-12)
    assert result.bound <= result.distance and result.gap <= 1e-6
    assert result.x.min() >= 0 and np.all(A @ result.x <= b * (1 + 1e-11))


@pytest.mark.parametrize(("seed", "is_alone"), [(0, False), (4, True)])
def test_instances_with_a_kink_at_almost_every_pair_are_certified(seed, is_alone, monkeypatch):
    if is_alone:  # its last digit comes so slowly that rounding decides whether bands overtakes
        monkeypatch.setattr("cvx_ges.solvers.driver._forecast.for_bands", lambda model: np.inf)
    result = ges.project(*ges.paper_instance(10_000, seed=seed), 0, "power:2")
    assert (result.status, result.solver) == ("optimal", "splitting")


@pytest.mark.parametrize("n", [12, 90])
@pytest.mark.parametrize("sparse", [False, True])
def test_equalities_bounds_and_scale_against_dotsort(n, sparse):
    point, A, b = ges.paper_instance(n, 4, seed=1)
    E, lower = np.eye(2, n) - np.eye(2, n, 3), np.where(np.arange(n) % 2, -0.1, -np.inf)
    x, w = cp.Variable(n), ges.weights(n, 0.3, "wang:0.5", scaled=False)
    rest = [A @ x <= b, E @ x == 0.2, x[1::2] >= -0.1, x <= 0.9]
    value = cp.Problem(cp.Minimize(cp.dotsort(cp.abs(point - x), w)), rest).solve("HIGHS")
    form = sp.csr_array if sparse else np.array
    options = {"A_eq": form(E), "b_eq": [0.2, 0.2], "bounds": (lower, 0.9), "scaled": False}
    result = ges.project(point, form(A), b, 0.3, "wang:0.5", nonneg=False, **options)
    assert result.distance == pytest.approx(value, rel=1e-6)
    assert E @ result.x == pytest.approx(0.2, abs=1e-10)


@pytest.mark.parametrize("n", [8, 200])
@pytest.mark.parametrize("factor", [1e-8, 1e6])
def test_scaled_data(n, factor):
    point, A, b = ges.paper_instance(n)
    base = ges.project(point, A, b, 0.1, "power:2").distance
    result = ges.project(point * factor, A, b * factor, 0.1, "power:2")
    assert result.status == "optimal"
    assert result.distance == pytest.approx(base * factor, rel=2e-6)


@pytest.mark.parametrize("b", [[1.0, 0.5], [2e6, 0.5], [2e6, 1.0005]])
@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_mixed_magnitudes_agree_with_the_milp(b, solver):
    point, A = np.array([1e-3, 1, 1e6]), np.array([[1.0, 1, 1], [1, 1, 0]])
    convex = ges.project(point, A, b, 0, "power:2")
    milp = ges.project(point, A, b, 0, "power:2", method="milp", solver=solver)
    assert convex.status == milp.status == "optimal"
    assert convex.distance == pytest.approx(milp.distance, rel=1e-6)


@pytest.mark.parametrize("method", ["lp", "milp"])
def test_a_point_inside_stays(method):
    result = ges.project([0.2, 0.3], [[1, 1]], [1], 0.5, method=method)
    assert (result.distance, result.status, result.x.tolist()) == (0, "optimal", [0.2, 0.3])


@pytest.mark.parametrize("n", [3, 5000])
def test_an_empty_polyhedron_is_named(n):
    point, A, b = ges.paper_instance(n)
    with pytest.raises(ges.InfeasibleError, match="empty"):
        ges.project(point, np.vstack([A, -A.sum(axis=0)]), [*b, -1.01 * b.sum()], 0.2, "power:2")


def test_no_time_gives_no_point():
    result = ges.project(*ges.paper_instance(500), 0.2, "power:2", time_limit=0)
    assert (result.status, result.x, result.distance) == ("user_limit", None, None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"point": [1, np.nan]}, "point has a NaN at index 1"),
        ({"A": [[1, 1, 1]]}, "column"),
        ({"b": [1, 2]}, "rows of A"),
        ({"method": "simplex"}, "method"),
        ({"solver": "gurobi"}, "solver"),
        ({"g": "power:0.5", "method": "lp"}, "not convex"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(ges.InputError, match=message):
        ges.project(**{"point": [1, 1], "A": [[1, 1]], "b": [1], "alpha": 0, **change})


@pytest.mark.parametrize("huge", [1e6, 1e8, 1e10])
def test_mending_a_row_does_not_move_a_huge_entry_by_much_of_the_distance(huge):
    """``x[0] / huge + x[1] == 2`` is missed by 1e-8, which is no reason to move ``x[0]``."""
    nothing, free = np.zeros((0, 2)), np.full(2, np.inf)
    row = np.array([[1 / huge, 1]])
    region = LinearSystem(
        A=nothing, b=np.zeros(0), A_eq=row, b_eq=np.array([2.0]), lower=-free, upper=free
    )
    source = Projections(region, np.ones(2))
    source.move(np.array([huge, 0.0]), SortedSum(np.array([0.4, 0.6]), absolute=True))
    distance = source.case(None).value_at(np.array([0, 1 + 1e-8, 0.6]))
    assert distance == pytest.approx(0.6, rel=1e-7)
