import copy
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from support import definition

import cvx_ges as ges
from cvx_ges.atoms import _network

KINKED = ges.distortions.piecewise_linear([0, 0.5, 0.9, 1], [0, 0.2, 0.6, 1])
CONVEX = [None, "power:2", "wang:0.7", KINKED]


def pinned(build, data, solver="HIGHS"):
    """The reformulation's optimum with the argument fixed, not the atom's own value."""
    x, t = cp.Variable(np.shape(data)), cp.Variable(build(cp.Variable(np.shape(data))).shape)
    cp.Problem(cp.Minimize(cp.sum(t)), [build(x) <= t, x == data]).solve(solver=solver)
    return t.value


@pytest.mark.parametrize("name", ["norm", "dual_norm", "risk"])
@pytest.mark.parametrize("g", CONVEX, ids=str)
@pytest.mark.parametrize("as_parameter", [False, True])
def test_reformulation_is_exact(name, g, as_parameter):
    rng = np.random.default_rng(0)
    for n, alpha in [(1, 0.3), (2, 0), (7, 0.45), (23, 0), (37, 0.6), (20, 0.95), (9, 1)]:
        data = rng.normal(size=n).round(1)
        level = cp.Parameter(value=alpha) if as_parameter else alpha
        got = pinned(lambda x, level=level: getattr(ges, name)(x, level, g), data)
        assert got == pytest.approx(getattr(ges.numeric, name)(data, alpha, g), abs=1e-8)


@pytest.mark.parametrize("name", ["owa", "owl_norm", "owl_dual_norm"])
@pytest.mark.parametrize("seed", range(12))
def test_reformulation_with_repeated_weights(name, seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 70)
    weights = np.sort(rng.integers(0, rng.choice([2, 4, 100]), n) * (rng.random(n) < 0.6)) + 0.0
    weights[-1] += 1
    weights += rng.choice([0, 0.5]) - 3 * (name == "owa")
    data = rng.normal(size=n)
    got = pinned(lambda x: getattr(ges, name)(x, weights), data)
    assert got == pytest.approx(getattr(ges.numeric, name)(data, weights), rel=1e-8)


@pytest.mark.parametrize("n", [2, 5, 11, 14])
def test_network_selects_from_every_zero_one_input(n):
    bits = (np.arange(2**n)[:, None] >> np.arange(n)) & 1
    for ranked in range(1, n + 1):
        wires = bits.copy()
        for high, low in _network._layers(n, ranked):
            a, b = wires[:, high], wires[:, low]
            wires[:, high], wires[:, low] = np.maximum(a, b), np.minimum(a, b)
        assert np.array_equal(wires[:, :ranked], -np.sort(-bits)[:, :ranked])


@pytest.mark.parametrize("name", ["norm", "dual_norm", "risk"])
@pytest.mark.parametrize("g", [None, "power:2"])
@pytest.mark.parametrize("axis", [None, 0, 1, -1])
def test_matrices_and_axis(name, g, axis):
    data = np.random.default_rng(1).normal(size=(9, 4))
    expected = getattr(ges.numeric, name)(data, 0.1, g, axis=axis)
    assert getattr(ges, name)(data, 0.1, g, axis=axis).value == pytest.approx(expected)
    assert pinned(lambda x: getattr(ges, name)(x, 0.1, g, axis=axis), data) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("scaled", [True, False])
@pytest.mark.parametrize("name", ["norm", "dual_norm"])
@pytest.mark.parametrize("g", [None, "power:2"])
def test_parameter_level_with_parameter_argument_is_dpp(name, g, scaled):
    rng = np.random.default_rng(2)
    x, P, alpha = cp.Variable(3), cp.Parameter((12, 3)), cp.Parameter(nonneg=True)
    atom = getattr(ges, name)
    problem = cp.Problem(cp.Minimize(atom(P @ x, alpha, g, scaled)), [cp.sum(x) == 1])
    assert problem.is_dpp()
    assert alpha.id in [p.id for p in problem.parameters()]
    for alpha.value in (0.7, 0.0, 0.31, 0.99):
        P.value = rng.normal(size=P.shape)
        value = problem.solve(solver="HIGHS", enforce_dpp=True)
        fresh = cp.Problem(cp.Minimize(atom(P.value @ x, alpha.value, g, scaled)), [cp.sum(x) == 1])
        assert value == pytest.approx(fresh.solve(solver="HIGHS"), rel=1e-8)
    assert problem.solve(solver="HIGHS", ignore_dpp=True) == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [("CLARABEL", 1e-6), ("HIGHS", 1e-6), ("SCIP", 1e-6), ("OSQP", 1e-3), ("SCS", 1e-3)],
)
def test_every_solver_agrees_with_dotsort(solver, tolerance):
    rng = np.random.default_rng(3)
    F, w = rng.normal(size=(15, 4)), ges.weights(15, 0.2, "power:2")
    x = cp.Variable(4)
    rest = [cp.sum(x) == 1]
    expected = cp.Problem(cp.Minimize(cp.dotsort(cp.abs(F @ x), w)), rest).solve("HIGHS")
    problem = cp.Problem(cp.Minimize(ges.norm(F @ x, 0.2, "power:2")), rest)
    assert problem.solve(solver=solver) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("solver", ["HIGHS", "SCIP"])
def test_integer_model(solver):
    target = np.array([0.3, 2.6, -1.2])
    x = cp.Variable(3, integer=True)
    problem = cp.Problem(cp.Minimize(ges.norm(x - target, 0, "power:2")))
    assert problem.solve(solver) == pytest.approx(definition([0.3, 0.4, 0.2], 0, lambda u: u * u))


def test_quadratic_plus_norm_with_osqp():
    c, x = np.array([3.0, -1.0, 0.2]), cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - c) + ges.norm(x, 0, "power:2")))
    assert problem.is_qp()
    problem.solve(solver="OSQP")
    assert x.value == pytest.approx(
        ges.numeric.prox(c, ges.weights(3, 0, "power:2"), 0.5), abs=1e-4
    )
    assert not ges.norm(cp.square(x), 0.5).is_pwl()


@pytest.mark.parametrize("g", [None, KINKED], ids=str)
@pytest.mark.parametrize("alpha", [0, 0.5, 0.8, 1])
def test_probabilities_act_as_repetition(g, alpha):
    data, p = np.array([1.0, 2, 10, 99]), [0.5, 0.25, 0.25, 0]
    expected = ges.numeric.risk([1, 1, 2, 10], alpha, g)
    for level in (alpha, cp.Parameter(value=alpha)):
        assert pinned(lambda x, a=level: ges.risk(x, a, g, p), data) == pytest.approx(expected)


def test_probabilities_of_a_matrix_follow_its_entries():
    data, p = np.array([[1.0, 2], [10, 3]]), np.array([[0.1, 0.2], [0.3, 0.4]])
    assert ges.risk(data, 0, probabilities=p).value == pytest.approx((data * p).sum())


def test_smooth_g_with_probabilities_points_to_the_fast_solver():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(ges.risk(x, 0.5, "power:2", [0.5, 0.25, 0.25])), [x >= 1])
    with pytest.raises(ges.InputError, match=r"ges\.solve"):
        problem.solve()
    assert ges.solve(problem).value == pytest.approx(1)


def test_atoms_that_differ_only_in_weights_do_not_merge():
    x, t = cp.Variable(3), cp.Variable(2)
    rest = [x == [1, 2, 4], ges.owa(x, [0, 0, 1]) <= t[0], ges.owa(x, [1, 1, 1]) <= t[1]]
    cp.Problem(cp.Minimize(cp.sum(t)), rest).solve("HIGHS")
    assert t.value == pytest.approx([4, 7])


def test_value_follows_a_variable_set_by_hand():
    x = cp.Variable(4)
    atom = ges.risk(x, 0.5)
    problem = cp.Problem(cp.Minimize(atom), [x >= 1])
    assert atom.value is None
    for solve in (problem.solve, lambda: ges.solve(problem).value):
        x.value = np.array([1.0, 2, 3, 4])
        assert atom.value == 3.5
        assert solve() == pytest.approx(1)


@pytest.mark.parametrize("name", ["norm", "dual_norm", "risk"])
@pytest.mark.parametrize("axis", [None, 0, 1])
def test_gradient_matches_differences(name, axis):
    data = np.random.default_rng(4).normal(size=(4, 3))
    x = cp.Variable(data.shape, value=data)
    gradient = getattr(ges, name)(2 * x, 0.1, "power:2", axis=axis).grad[x].toarray()
    for i in range(data.size):
        step = np.eye(data.size)[i].reshape(data.shape, order="F") * 1e-6
        up, down = (
            getattr(ges.numeric, name)(2 * (data + s), 0.1, "power:2", axis=axis)
            for s in (step, -step)
        )
        assert gradient[i] == pytest.approx((up - down) / 2e-6, abs=1e-6)


def test_curvature_sign_and_monotonicity():
    x = cp.Variable(3)
    assert ges.norm(x, 0.5).is_convex() and ges.norm(x, 0.5).is_nonneg()
    assert ges.norm(cp.square(x), 0.5).is_convex() and ges.dual_norm(-cp.abs(x), 0.5).is_convex()
    assert not ges.norm(cp.square(x) - 1, 0.5).is_dcp()
    assert ges.risk(cp.square(x) - 1, 0.5).is_convex() and not ges.risk(x, 0.5).is_nonneg()
    assert not ges.owa(cp.square(x), [-1, 0, 1]).is_dcp()
    assert ges.owa(x, [-1, 0, 1]).is_nonneg()
    assert ges.owa(cp.sqrt(x), [-3, -2, -1]).is_convex()
    assert ges.owa(cp.sqrt(x), [-3, -2, -1]).is_nonpos()


@pytest.mark.parametrize("solve", [cp.Problem.solve, ges.solve])
def test_a_lower_bound_on_a_norm_is_not_dcp(solve):
    x = cp.Variable(2)
    with pytest.raises(cp.error.DCPError):
        solve(cp.Problem(cp.Minimize(0), [ges.norm(x, 0.5) >= 1]))


def test_printing():
    x = cp.Variable((2, 2), name="x")
    assert str(ges.norm(x, 0.5, "power:2", axis=0)) == "ges.norm(x, 0.5, power:2, axis=0)"
    assert str(ges.owa(x, [1, 2, 3, 4])) == "ges.owa(x, [1., 2., 3., 4.])"
    assert ges.risk(x, 0.5).set_label("es").format_labeled() == "es"


def test_copies_and_pickles_solve_alike(tmp_path):
    x, alpha = cp.Variable(5), cp.Parameter(value=0.3, name="alpha")
    problem = cp.Problem(cp.Minimize(ges.norm(x, alpha, "wang:1")), [np.arange(5) @ x == 1])
    (tmp_path / "problem").write_bytes(pickle.dumps(problem))
    deep = copy.deepcopy(problem)
    value = problem.solve("HIGHS")
    assert copy.copy(problem.objective.expr).value == pytest.approx(value)
    alpha.value = 0.0
    assert deep.solve("HIGHS") == pytest.approx(value)
    assert problem.solve("HIGHS") < value - 1e-4
    script = "import pickle,sys; p=pickle.load(open(sys.argv[1],'rb')); print(p.solve('HIGHS'))"
    script += "; print(p.solve(method='ges'))"
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "problem"])
    assert [float(word) for word in printed.split()] == pytest.approx([value, value])


def test_an_atom_made_from_a_lambda_pickles():
    atom = ges.norm(cp.Variable(2, value=[-1, 5]), 0, lambda u: u * u)
    assert pickle.loads(pickle.dumps(atom)).value == 4


def rows(atom):
    data = cp.Problem(cp.Minimize(atom)).get_problem_data("CLARABEL")[0]
    return data["A"].shape[0]


def test_reformulation_sizes():
    x = cp.Variable(500)
    for atom in (ges.risk, ges.norm, ges.dual_norm):
        assert rows(atom(x, 0.951)) <= 4 * 500 + 1
        assert rows(atom(x, cp.Parameter(value=0.951))) <= 7 * 500
        assert rows(atom(x, 0, "power:2")) <= 500 * np.log2(500) ** 2
        assert rows(atom(x, 0.9, "power:2")) < 0.6 * rows(atom(x, 0, "power:2"))


def test_large_reformulations_warn_and_then_refuse():
    with pytest.warns(ges.GESWarning, match=r"ges\.solve"):
        rows(ges.risk(cp.Variable(1000), 0, "power:2"))
    with pytest.raises(ges.ModelTooLargeError, match=r"ges\.solve"):
        rows(ges.risk(cp.Variable(1_000_000), 0, "power:2"))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda x: ges.owa(x, [3, 1, 2]), "from 3.0 at index 0 to 1.0"),
        (lambda x: ges.owl_norm(x, [1, 1 - 1e-12, 1]), "not convex"),
        (lambda x: ges.norm(x, 0, "power:0.5"), "MILP"),
        (lambda x: ges.risk(x, 0, np.sqrt, [0.5, 0.25, 0.25]), "unequal probabilities"),
        (lambda x: ges.owl_norm(x, [-1, 1, 2]), "negative"),
        (lambda x: ges.owa(x, [1, 2]), "2 entries where 3"),
        (lambda x: ges.norm(x - np.array([1, np.nan, 2]), 0.5), "NaN at index 1"),
        (lambda x: ges.norm(x, 1.5), "alpha"),
        (lambda x: ges.norm(x, x[0]), "alpha"),
        (lambda x: ges.norm(x, 0.5, axis=1), "axis"),
        (lambda x: ges.norm(1j * x, 0.5), "real"),
        (lambda x: ges.dual_norm(x, 1, scaled=False), "all zero"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(ges.InputError, match=message):
        build(cp.Variable(3))


def test_a_parameter_level_is_checked_at_each_solve():
    x, alpha = cp.Variable(2), cp.Parameter(value=0.5)
    problem = cp.Problem(cp.Minimize(ges.norm(x, alpha, "power:0.5")), [x >= 1])
    assert problem.solve("HIGHS") == pytest.approx(1)
    alpha.value = 0.1
    with pytest.raises(ges.NotConvexError):
        problem.solve("HIGHS")


@pytest.mark.parametrize("name", ["norm", "dual_norm"])
def test_an_argument_that_is_known_to_be_non_negative(name):
    values, x = np.random.default_rng(0).random(150), cp.Variable(150, nonneg=True)
    problem = cp.Problem(cp.Minimize(getattr(ges, name)(x, 0, "power:2")), [x == values])
    expected = getattr(ges.numeric, name)(values, 0, "power:2")
    assert problem.solve(cp.CLARABEL) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("p", [None, [0.1, 0.2, 0.3, 0.4]])
def test_what_an_atom_remembers_follows_its_level_and_is_not_pickled(p):
    z, alpha = np.array([1.0, 4, 2, 3]), cp.Parameter(nonneg=True)
    (x := cp.Variable(4)).value = z
    atom = ges.risk(x, alpha, probabilities=p)
    masses = np.full(4, 0.25) if p is None else np.array(p)
    for alpha.value in (0.5, 0.9, 0.5):
        least = min(t + masses @ np.maximum(z - t, 0) / (1 - alpha.value) for t in z)
        assert atom.value == pytest.approx(least)
    assert b"numeric._functions" not in pickle.dumps(atom)
