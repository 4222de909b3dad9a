import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges
from cvx_ges import numeric


def test_the_tail_is_fractional_and_never_empty():
    losses = np.arange(1, 11)
    assert [numeric.risk(losses, a) for a in (0.75, 0.9, 0.99)] == pytest.approx([9.2, 10, 10])


def test_probabilities():
    assert numeric.risk([1, 2, 10], 0.5, probabilities=[0.5, 0.25, 0.25]) == 6
    for tiny in (0, 1e-14):
        p = [0.5, tiny, 0.25, 0.25 - tiny]
        assert numeric.risk([1, 50, 2, 10], 0.5, probabilities=p) == pytest.approx(6, rel=1e-11)
    assert numeric.risk([1, 50], 1, probabilities=[1, 0]) == 1


@pytest.mark.parametrize("g", [None, "power:2", "power:0.5", "proportional_hazard:3", np.sqrt])
def test_probabilities_act_as_repetition(g):
    rng = np.random.default_rng(0)
    for alpha in (0, 0.37, 0.9):
        losses, counts = rng.normal(size=12).round(1), rng.integers(0, 5, 12)
        expected = numeric.risk(np.repeat(losses, counts), alpha, g)
        assert numeric.risk(losses, alpha, g, counts / counts.sum()) == pytest.approx(expected)


@pytest.mark.parametrize("function", [numeric.norm, numeric.dual_norm, numeric.risk])
def test_a_table_equals_its_columns(function):
    table = np.random.default_rng(1).normal(size=(9, 2))
    columns = [function(column, 0.3, "power:2") for column in table.T]
    assert function(table, 0.3, "power:2", axis=0) == pytest.approx(columns)
    assert function(table.T, 0.3, "power:2", axis=-1) == pytest.approx(columns)
    assert function(table, 0.3) == function(table.ravel(), 0.3)
    assert isinstance(function(-2.0, 0.3), float)


def test_any_weights_are_evaluated_as_given():
    assert numeric.owa([5, -1, 2], [3, 1, 2]) == 9
    assert numeric.owl_norm([5, -1, 2], [3, 1, 2]) == 15
    assert numeric.owl_dual_norm([5, -1, 2], [1, 2, 3]) == pytest.approx(5 / 3)


@pytest.mark.parametrize("seed", range(8))
def test_prox_and_ball_against_dotsort(seed):
    rng = np.random.default_rng(seed)
    v, w = rng.normal(size=8).round(1) * 3, np.sort(rng.integers(0, 4, 8)) + np.eye(8)[-1]
    x = cp.Variable(8)
    size, distance = cp.dotsort(cp.abs(x), w), cp.sum_squares(x - v) / 2
    tight = {"solver": "CLARABEL", "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12}
    cp.Problem(cp.Minimize(0.4 * size + distance)).solve(**tight)
    assert numeric.prox(v, w, 0.4) == pytest.approx(x.value, abs=1e-5)
    cp.Problem(cp.Minimize(distance), [size <= 5]).solve(**tight)
    assert numeric.project_ball(v, w, 5) == pytest.approx(x.value, abs=1e-5)
    assert np.array_equal(numeric.project_ball(v, w, 1e3), v)
    assert not numeric.project_ball(v, w, 0).any()


def test_large_ball_projection_meets_its_optimality_condition():
    v, w = np.random.default_rng(0).normal(size=50_000), ges.weights(50_000, 0.2, "power:2")
    x = numeric.project_ball(v, w, 0.3)
    assert numeric.owl_norm(x, w) == pytest.approx(0.3, rel=1e-12)
    assert (v - x) @ x == pytest.approx(0.3 * numeric.owl_dual_norm(v - x, w), rel=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: numeric.norm([1, np.nan], 0.5), "NaN at index 1"),
        (lambda: numeric.risk([[1, 2], [np.inf, 3]], 0.5), r"infinity at index \(1, 0\)"),
        (lambda: numeric.norm(np.ma.masked_equal([1, 2], 2), 0.5), "index 1"),
        (lambda: numeric.norm([], 0.5), "empty"),
        (lambda: numeric.norm(["a"], 0.5), "real numbers"),
        (lambda: numeric.norm([1j], 0.5), "real numbers"),
        (lambda: numeric.risk([1, 2], 0.5, probabilities=[0.5, 0.6]), "sum to 1.1"),
        (lambda: numeric.risk([1, 2], 0.5, probabilities=[1.5, -0.5]), "negative"),
        (lambda: numeric.prox([1, 2, 3], [3, 1, 2]), "not convex"),
        (lambda: numeric.project_ball([1], [1], -1), "radius"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ges.InputError, match=message):
        call()


@pytest.mark.parametrize("kind", ["normal", "ties", "last bits", "zeros", "infinite", "periodic"])
def test_fast_orderings_are_exact(kind):
    from cvx_ges.numeric._sorting import ascending, largest

    z = np.random.default_rng(0).normal(size=9000)
    z = {
        "normal": z,
        "ties": z.round(),
        "last bits": np.sign(z) + 1e-14 * z[::-1],
        "zeros": z * 0,
        "infinite": np.where(z > 2, -np.inf, z),
        "periodic": z + 10 * (np.arange(z.size) % 16 == 0),
    }[kind]
    assert np.array_equal(np.sort(ascending(z)), np.arange(z.size))
    assert np.array_equal(z[ascending(z)], np.sort(z))
    for k in (1, 300, 3000):
        assert np.array_equal(z[largest(z, k)], np.sort(z)[-k:])
