import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from support import data_path, reference

import cvx_ges as ges
from benchmarks import robust_lp
from cvx_ges import robust


@pytest.mark.parametrize("budget", [0, 0.4, 1, 2.5, 6])
def test_identity_gives_the_bertsimas_sim_model(budget):
    rng = np.random.default_rng(0)
    A, D, c = rng.random((3, 6)), rng.random((3, 6)) / 2, rng.random(6)
    x, z, p = cp.Variable(6), cp.Variable((3, 1), nonneg=True), cp.Variable((3, 6), nonneg=True)
    theirs = [A @ x + budget * z[:, 0] + cp.sum(p, axis=1) <= 1, cp.abs(x) <= 1]
    theirs += [z[i] + p[i] >= cp.multiply(D[i], cp.abs(x)) for i in range(3)]
    expected = cp.Problem(cp.Maximize(c @ x), theirs).solve("HIGHS")
    row = robust.counterpart(x, A, np.ones(3), D, 1 - budget / 6, scaled=False)
    problem = cp.Problem(cp.Maximize(c @ x), [row, cp.abs(x) <= 1])
    assert problem.solve("HIGHS") == pytest.approx(expected, rel=1e-8)
    assert ges.solve(problem).value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("bounded_by", ["dual_norm", "norm"])
@pytest.mark.parametrize("shape", [(), (5,), (5, 3)])
@pytest.mark.parametrize("scaled", [True, False])
def test_worst_case_is_the_maximum_over_the_set(bounded_by, shape, scaled):
    rng = np.random.default_rng(1)
    x, nominal, deviation = rng.normal(size=5), rng.normal(size=5), rng.random(shape)
    D = deviation if len(shape) == 2 else deviation * np.eye(5)
    u, w = cp.Variable(D.shape[1]), ges.weights(D.shape[1], 0.1, "power:2", scaled)
    if bounded_by == "norm":
        ball = [cp.dotsort(cp.abs(u), w) <= 0.7]
    else:
        ball = [cp.sum_largest(cp.abs(u), k) <= 0.7 * w[-k:].sum() for k in range(1, u.size + 1)]
    expected = cp.Problem(cp.Maximize((nominal + D @ u) @ x), ball).solve("HIGHS")
    arguments = x, nominal, deviation, 0.1, "power:2", 0.7, scaled
    assert robust.worst_case(*arguments, bounded_by=bounded_by).value == pytest.approx(expected)
    worst = robust.worst_coefficients(*arguments, bounded_by=bounded_by)
    assert worst @ x == pytest.approx(expected)
    u.value = np.linalg.lstsq(D, worst - nominal)[0]
    assert nominal + D @ u.value == pytest.approx(worst)
    assert all(row.violation() < 1e-12 for row in ball)


@pytest.mark.parametrize("shape", [(), (4,), (3, 4), (3, 4, 2)])
def test_a_system_is_its_rows(shape):
    rng = np.random.default_rng(2)
    A, D, radii, x = rng.random((3, 4)), rng.random(shape), rng.random(3), cp.Variable(4)
    rows = [D[i] if len(shape) > 1 else D for i in range(3)]
    singly = [robust.worst_case(x, A[i], rows[i], 0.2, "power:2", radii[i]) <= 1 for i in range(3)]
    expected = cp.Problem(cp.Maximize(cp.sum(x)), [*singly, x >= -1]).solve("HIGHS")
    system = robust.counterpart(x, A, 1, D, 0.2, "power:2", radii)
    result = ges.solve(cp.Problem(cp.Maximize(cp.sum(x)), [system, x >= -1]))
    assert result.value == pytest.approx(expected, rel=1e-6)
    worst = robust.worst_coefficients(x, A, D, 0.2, "power:2", radii)
    assert worst @ x.value == pytest.approx([row.args[0].value for row in singly])


def test_the_full_budget_is_the_worst_corner():
    x, d = np.array([1.0, -2, 3]), np.array([0.1, 0.2, 0.3])
    corner = max((1 + d * s) @ x for s in itertools.product([-1, 1], repeat=3))
    assert robust.worst_case(x, np.ones(3), d, 0, scaled=False).value == pytest.approx(corner)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: robust.worst_case(x, [1, 2], 1, 0.5), "nominal"),
        (lambda x: robust.worst_case(x, [1, 2, 3], [1, 2], 0.5), "deviation"),
        (lambda x: robust.worst_case(x, [1, 2, np.nan], 1, 0.5), "NaN at index 2"),
        (lambda x: robust.worst_case(x, [1, 2, 3], 1, 0.5, radius=-1), "radius"),
        (lambda x: robust.worst_case(x, [1, 2, 3], 1, 0.5, bounded_by="box"), "bounded_by"),
        (lambda x: robust.counterpart(x, np.ones((2, 3)), [1, 2, 3], 1, 0.5), "shapes"),
        (lambda x: robust.counterpart(x, np.ones((2, 3)), 1, np.ones((3, 2)), 0.5), "deviation"),
        (lambda x: robust.worst_coefficients(x, [1, 2, 3], 1, 0.5), "no value"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ges.InputError, match=message):
        call(cp.Variable(3))


def sparse_system(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(9, 14)) * (rng.random((9, 14)) < np.linspace(0, 1, 9)[:, None])
    return A, 0.3 * A * (rng.random(A.shape) < 0.9), rng.normal(size=14)


@pytest.mark.parametrize("budget", [0, 1, 2.5, 20, np.arange(9) / 2])
def test_a_budget_protects_against_that_many_deviations(budget):
    A, spread, x = sparse_system(0)
    sizes = np.sort(np.abs(spread * x))[:, ::-1]
    shares = np.clip(np.reshape(budget, (-1, 1)) - np.arange(14), 0, 1)
    worst = A @ x + np.sum(shares * sizes, axis=1)
    for form in (np.array, sp.csr_array):
        row = ges.robust.counterpart(x, form(A), 0, form(spread), budget=budget)
        assert row.expr.value == pytest.approx(worst, abs=1e-12)
        found = ges.robust.worst_coefficients(x, form(A), form(spread), budget=budget, sparse=True)
        assert sp.issparse(found) and found.nnz <= np.count_nonzero(A)
        assert found @ x == pytest.approx(worst, abs=1e-12)
    single = ges.robust.worst_case(x, A[8], spread[8], budget=np.max(budget))
    assert single.value == pytest.approx(worst[8])


@pytest.mark.parametrize("bounded_by", ["dual_norm", "norm"])
@pytest.mark.parametrize("alpha", [0.0, 0.6, cp.Parameter(value=0.4)])
def test_sparse_rows_are_protected_as_if_written_out(alpha, bounded_by):
    (A, spread, gain), x = sparse_system(1), cp.Variable(14, bounds=[-1, 1])
    shape = {"alpha": alpha, "g": "power:2", "bounded_by": bounded_by}
    by_row = [ges.robust.worst_case(x, a, d, **shape) <= 1 for a, d in zip(A, spread, strict=True)]
    value = cp.Problem(cp.Maximize(gain @ x), by_row).solve("CLARABEL")
    system = ges.robust.counterpart(x, sp.csr_array(A), 1, sp.csr_array(spread), **shape)
    problem = cp.Problem(cp.Maximize(gain @ x), [system])
    assert problem.solve("CLARABEL") == pytest.approx(value, rel=1e-6)
    assert ges.solve(problem).value == pytest.approx(value, rel=2e-6)


def test_the_model_grows_with_the_non_zeros():
    A = sp.random_array((3000, 40_000), density=2e-4, rng=np.random.default_rng(0))
    x = cp.Variable(40_000, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [ges.robust.counterpart(x, A, 1, A / 9, budget=2)])
    assert problem.get_problem_data(cp.CLARABEL)[0]["A"].nnz < 8 * A.nnz + 2 * x.size


@pytest.mark.parametrize("name", ["afiro", "25fv47", "80bau3b", "greenbea", "lseu"])
def test_counterparts_of_public_programs(name):
    result = robust_lp.ours(robust_lp.read(data_path(f"lp/{name}.mps")))
    assert result.status == "optimal"
    assert result.value == pytest.approx(reference("robust_lp")["values"][name], rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either alpha or budget"),
        ({"alpha": 0.5, "budget": 2}, "either alpha or budget"),
        ({"budget": -1}, "negative"),
        ({"budget": [1, 2]}, "each of the 9 rows"),
        ({"budget": np.nan}, "NaN"),
    ],
)
def test_a_bad_budget_is_named(options, message):
    A, spread, x = sparse_system(0)
    with pytest.raises(ges.InputError, match=message):
        ges.robust.counterpart(x, A, 0, spread, **options)


def test_bertsimas_and_sims_portfolio_of_150_stocks():
    i, x = np.arange(1, 151), cp.Variable(150, nonneg=True)
    returns, deviations = 1.15 + 0.05 * i / 150, 0.05 / 450 * np.sqrt(2 * i * 150 * 151)
    worst = -ges.robust.worst_case(x, -returns, deviations, budget=5)
    result = ges.solve(cp.Problem(cp.Maximize(worst), [cp.sum(x) == 1]))
    assert result.status == "optimal" and round(result.value, 4) == 1.1709
