"""The MILP's optimum against enumeration of the orders, cp.dotsort and recorded values."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from milp.helpers import SHAPES, assert_proved, best_of_all_orders, methods, solvers
from scipy import sparse
from support import definition

from cvx_ges import weights
from cvx_ges.milp import build_projection
from cvx_ges.projection._polyhedron import paper_instance


def dotsort_optimum(point, A, b, w):
    x = cp.Variable(len(point), nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.dotsort(cp.abs(x - point), w)), [A @ x <= b])
    return problem.solve(solver=cp.HIGHS)


@cache
def enumerated(shape, alpha):
    return best_of_all_orders(*paper_instance(5, 3, seed=1), weights(5, alpha, SHAPES[shape]))


@solvers
@methods
@pytest.mark.parametrize("alpha", [0.0, 0.3])
@pytest.mark.parametrize("shape", SHAPES)
def test_equals_the_best_of_120_orders(shape, alpha, method, solver):
    point, A, b = paper_instance(5, 3, seed=1)
    result = build_projection(point, A, b, alpha, SHAPES[shape], method=method).solve(solver)
    assert_proved(result, enumerated(shape, alpha), A, b)
    residual = np.abs(point - result.x)
    assert result.distance == pytest.approx(definition(residual, alpha, SHAPES[shape]), rel=1e-12)
    assert np.array_equal(residual[result.permutation], np.sort(residual))
    assert result.x.min() >= 0


@pytest.mark.parametrize("seed", range(12))
def test_signed_rows_equalities_and_bounds(seed):
    rng = np.random.default_rng(seed)
    A, A_eq, inside = rng.normal(size=(3, 4)), rng.normal(size=(1, 4)), rng.random(4)
    point, b, b_eq = inside + 2 * rng.normal(size=4), A @ inside, A_eq @ inside
    g, bounds = list(SHAPES.values())[seed % 6], (-1, 2) if seed > 3 else (None, None)
    expected = best_of_all_orders(point, A, b, weights(4, 0.1, g), bounds, A_eq, b_eq)
    for method, solver in [("milp", "highs"), ("milp", "scip"), ("milp-paper", "highs")]:
        extra = {"A_eq": sparse.coo_matrix(A_eq), "b_eq": b_eq, "bounds": bounds}
        model = build_projection(
            point, sparse.csc_array(A), b, 0.1, g, False, method=method, **extra
        )
        result = model.solve(solver)
        assert_proved(result, expected, A, b)
        assert A_eq @ result.x == pytest.approx(b_eq, abs=1e-12)


@solvers
@pytest.mark.parametrize(
    ("n", "m", "g", "alpha", "value"),
    [
        (10, 5, "identity", 0.0, 0.138413044),
        (10, 5, "identity", 0.1, 0.153792271),
        (10, 5, "identity", 0.5, 0.215677596),
        (10, 5, "identity", 0.9, 0.215677596),
        (10, 5, "power:2", 0.0, 0.21416697),
        (10, 5, "power:2", 0.1, 0.215677596),
        (10, 5, "power:2", 0.5, 0.215677596),
        (10, 5, "power:2", 0.9, 0.215677596),
        (30, 5, "power:2", 0.1, 0.27125873),
        (6, 3, "power:0.5", 0.0, 0.139404933),
        (6, 3, "power:0.5", 0.3, 0.199149905),
    ],
)
def test_reference_values(n, m, g, alpha, value, solver):
    point, A, b = paper_instance(n, m)
    assert_proved(build_projection(point, A, b, alpha, g).solve(solver), value, A, b)


@solvers
def test_fifty_dimensions(solver):
    point, A, b = paper_instance(50, seed=1)
    expected = dotsort_optimum(point, A, b, weights(50, 0.0, "power:2"))
    result = build_projection(point, A, b, 0.0, "power:2").solve(solver)
    assert_proved(result, expected, A, b)
    assert result.nodes <= 1


@pytest.mark.parametrize("shape", ["concave", "s-shaped"])
def test_the_solvers_agree_beyond_enumeration(shape):
    point, A, b = paper_instance(14)
    model = build_projection(point, A, b, 0.0, SHAPES[shape])
    assert_proved(model.solve("scip"), model.solve("highs").distance, A, b)


@solvers
@methods
@pytest.mark.parametrize("scale", [1e-8, 1e-6, 1e6])
@pytest.mark.parametrize("shape", ["convex", "s-shaped"])
def test_the_distance_scales_with_the_data(shape, scale, method, solver):
    point, A, b = paper_instance(5, 3, seed=1)
    rows = np.array([scale, 1.0, 1 / scale])
    A, b = A * rows[:, None], b * rows * scale
    model = build_projection(point * scale, A, b, 0.0, SHAPES[shape], method=method)
    assert_proved(model.solve(solver), scale * enumerated(shape, 0.0), A, b)


@solvers
@methods
@pytest.mark.parametrize("g", ["power:2", "power:0.5"])
@pytest.mark.parametrize(
    ("A", "b"),
    [
        ([[1.0, 1.0, 1.0]], [0.7]),
        ([[1.0, 1.0, 0.0]], [0.3]),
        ([[1e3, 1.0, 1e-6]], [1.5]),
        ([[1.0, 1.0, 1e-6]], [0.5]),
    ],
    ids=["the large entry moves", "it stays", "unlike columns", "it moves on a tiny coefficient"],
)
def test_entries_of_very_different_size(A, b, g, method, solver):
    point, A, b = np.array([1e-3, 1.0, 1e6]), np.array(A), np.array(b)
    w = weights(3, 0.0, g)
    result = build_projection(point, A, b, 0.0, g, method=method).solve(solver)
    assert_proved(result, best_of_all_orders(point, A, b, w), A, b)
    assert result.distance == w @ np.sort(np.abs(point - result.x))


@solvers
@methods
@pytest.mark.parametrize("alpha", [1 - 1e-12, 1.0])
def test_alpha_1_is_the_largest_entry(alpha, method, solver):
    point, A, b = paper_instance(4, 3)
    result = build_projection(point, A, b, alpha, "power:0.5", method=method).solve(solver)
    assert_proved(result, dotsort_optimum(point, A, b, np.eye(4)[-1]), A, b)


@pytest.mark.parametrize("alpha", [0.3, 1.0])
def test_not_scaled(alpha):
    point, A, b = paper_instance(5, 3, seed=1)
    result = build_projection(point, A, b, alpha, np.sqrt, scaled=False).solve()
    assert_proved(result, 5 * (1 - alpha) * enumerated("concave", 0.3), A, b)


@solvers
@methods
def test_a_point_outside_is_at_distance_0_if_only_unweighted_entries_move(method, solver):
    A, b = np.array([[1.0, 0.9, 0.1, 0.1]]), np.array([2.0])
    model = build_projection([1.0, 3.0, 1.0, 1.0], A, b, 0.0, SHAPES["step"], method=method)
    assert_proved(model.solve(solver), 0.0, A, b)


def test_the_polyhedron_supplies_the_big_m_that_the_weights_cannot():
    # A simplex with no bounds on x, so that no single row limits an entry.
    rng = np.random.default_rng(3)
    A = rng.normal(size=(4, 4))
    A, b, point = np.vstack([A, -A.sum(axis=0)]), np.ones(5), 9 * rng.normal(size=4)
    expected = best_of_all_orders(point, A, b, weights(4, 0.0, SHAPES["step"]), (None, None))
    assert_proved(build_projection(point, A, b, 0.0, SHAPES["step"], False).solve(), expected, A, b)


def test_equalities_that_agree_only_to_rounding():
    point, A, b = paper_instance(5, 3)
    row = np.array([0.1, 0.2, 0.3, 0.7, 1.1])
    extra = {"A_eq": np.array([row, row / 3]), "b_eq": np.array([0.7, 0.7 / 3])}
    expected = best_of_all_orders(1e6 * point, A, b, weights(5, 0.0, "power:2"), **extra)
    result = build_projection(1e6 * point, A, b, 0.0, "power:2", **extra).solve()
    assert_proved(result, expected, A, b)
    assert row @ result.x == pytest.approx(0.7, rel=1e-12)


@solvers
@methods
def test_one_dimension_and_no_rows(method, solver):
    result = build_projection([3.0], None, None, 0.5, bounds=(0, 1), method=method).solve(solver)
    assert (result.status, result.distance, result.x.tolist()) == ("optimal", 2.0, [1.0])
