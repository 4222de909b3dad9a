"""``ges.solve`` takes what CVXPY takes. Each reference is built from CVXPY's own atoms."""

import pickle
import subprocess
import sys
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.transforms import indicator, suppfunc
from cvxpy.transforms.partial_optimize import partial_optimize

import cvx_ges as ges

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(not DPP|sparse CVXPY|CPP backend|dimension greater)", "ignore::RuntimeWarning:cvxpy"
)

RNG = np.random.default_rng(0)
L, B, M = RNG.normal(size=(12, 4)), RNG.normal(size=12), RNG.normal(size=(4, 4))
V, Z, INF = np.arange(1.0, 5), M + 1j * M.T, np.inf
RANK_ONE = np.outer(V, V)


def parameter(value, **attributes):
    return cp.Parameter(np.shape(value), value=value, **attributes)


def sparse_parameter(matrix):
    matrix = sp.coo_array(matrix)
    result = cp.Parameter(matrix.shape, sparsity=matrix.coords)
    result.value_sparse = matrix
    return result


def ball(radius, p):
    y = cp.Variable(4)
    return suppfunc(y, [cp.norm(y, p) <= radius])


def least_distance(m):
    y = cp.Variable(4)
    inner = cp.Problem(cp.Minimize(m.es(cp.abs(y))), [y >= m.x - parameter(0.2)])
    return partial_optimize(inner, opt_vars=[y], solver="HIGHS")


def our_es(z):
    return ges.risk(z, 0.7)


def their_es(z):
    return cp.dotsort(z, np.diff(np.maximum(np.linspace(0, 1, z.size + 1) - 0.7, 0)) / 0.3)


def model(es, part):
    """A small portfolio with ``part``: a constraint, or a term both beside an atom and inside."""
    m = SimpleNamespace(x=cp.Variable(4), s=cp.Variable(nonneg=True), es=es)
    made, objective = part(m), es(L @ m.x) + cp.square(m.s - 0.5)
    rows = [cp.sum(m.x) == 1, m.x >= 0.01, m.s >= 0.2]
    if isinstance(made, cp.Constraint):
        rows.append(made)
    else:
        objective += 0.1 * cp.sum(made) + 0.2 * es(made)
    return cp.Problem(cp.Minimize(objective + 0.1 * cp.sum_squares(m.x)), rows)


# Each is a part, and where CVXPY itself fails on that, an equal one for the reference.
PARTS = {
    "perspective": [lambda m: cp.perspective(cp.sum_squares(m.x - parameter(V)), m.s)],
    "atom in a perspective": [
        lambda m: cp.perspective(m.es(L @ (m.x - 1) + B) + cp.sum_squares(m.x), m.s),
        lambda m: m.es(L @ (m.x - m.s) + B * m.s) + cp.quad_over_lin(m.x, m.s),
    ],
    "concave perspective": [
        lambda m: -cp.perspective(-m.es(cp.abs(L @ m.x + B)), m.s),
        lambda m: m.es(cp.abs(L @ m.x + B * m.s)),
    ],
    "affine perspective": [
        lambda m: -cp.perspective(V @ m.x + 1, m.s),
        lambda m: -(V @ m.x + m.s),
    ],
    "two perspectives": [
        lambda m: cp.perspective(cp.norm(m.x), m.s) + cp.perspective(cp.norm1(m.x - 3), m.s),
        lambda m: cp.norm(m.x) + cp.norm1(m.x - 3 * m.s),
    ],
    "two support functions": [
        lambda m: ball(1, 2)(m.x - parameter(V)) + ball(3, 1)(m.x - V),
        lambda m: cp.norm(m.x - V) + 3 * cp.norm_inf(m.x - V),
    ],
    "indicator": [lambda m: indicator([m.x >= parameter(0.2)]), lambda m: m.x >= 0.2],
    "partial minimum": [least_distance, lambda m: m.es(cp.pos(m.x - 0.2))],
    "constant numerator": [lambda m: cp.quad_over_lin(0.1, m.x[0])],
    "power of zero": [lambda m: cp.power(m.x, 0), lambda m: cp.Constant(np.ones(4))],
    "huber": [lambda m: cp.huber(m.x, parameter(0.1, nonneg=True))],
    "nonneg": [lambda m: parameter(0.3 - 0.1 - 0.2, nonneg=True) * cp.abs(m.x)],
    "nonpos": [lambda m: parameter([1e-12, -1, 0, 0], nonpos=True) @ cp.sqrt(m.x)],
    "PSD": [
        lambda m: cp.quad_form(m.x, parameter(RANK_ONE - 1e-9 * np.eye(4), PSD=True)),
        lambda m: cp.square(V @ m.x),
    ],
    "NSD": [
        lambda m: -cp.quad_form(m.x, parameter(1e-9 * np.eye(4) - RANK_ONE, NSD=True)),
        lambda m: cp.square(V @ m.x),
    ],
    "sparse": [lambda m: sparse_parameter(L * (L > 0)) @ m.x],
    "callback": [lambda m: cp.CallbackParam(lambda: M, M.shape) @ m.x],
    "imaginary product": [lambda m: (1j * L) @ (1j * m.x), lambda m: -L @ m.x],
    "tiny imaginary Parameter": [
        lambda m: parameter(1e-7j, imag=True) * (1e7j * m.x),
        lambda m: -m.x,
    ],
    "complex variable": [lambda m: cp.abs(cp.Variable(complex=True) - Z @ m.x)],
    "infinite bounds": [lambda m: cp.Variable(4, bounds=[parameter(-V), parameter(INF)]) + m.x],
    "infinite limits": [
        lambda m: cp.outer(m.x, V) <= parameter(np.where(M > 0, INF, 1.1)),
        lambda m: cp.outer(m.x, V)[M <= 0] <= 1.1,
    ],
    "three dimensions": [lambda m: cp.Variable((2, 3, 4), bounds=[-1, 1]) + m.x],
    "semidefinite": [lambda m: cp.diag(m.x) >> 0.004 * RANK_ONE],
    "exponential cone": [lambda m: cp.ExpCone(m.x[0], m.x[1], m.x[2])],
    "power cone": [lambda m: cp.PowConeND(m.x, parameter(0.24), V / 10)],
}


@pytest.mark.parametrize("name", PARTS)
def test_value_and_duals_agree_with_cvxpy(name):
    reference = model(their_es, PARTS[name][-1])
    expected = reference.solve("CLARABEL")
    problem = model(our_es, PARTS[name][0])
    for engine in ("auto", "exact"):
        result = ges.solve(problem, engine=engine)
        assert result.status == "optimal"
        assert result.value == pytest.approx(expected, rel=3e-6)
        budget = reference.constraints[0].dual_value
        assert problem.constraints[0].dual_value == pytest.approx(budget, rel=1e-2)


def test_an_atom_in_a_perspective_needs_no_exact_lp():
    rng, x, s = np.random.default_rng(1), cp.Variable(3), cp.Variable(nonneg=True)
    F, f = rng.normal(size=(20_000, 3)), rng.normal(size=20_000)
    rows = [cp.sum(x) == 1, s >= 0.5]
    scaled = cp.perspective(ges.risk(F @ x + f, 0, "power:2"), s)
    by_hand = cp.Problem(cp.Minimize(ges.risk(F @ x + 0.5 * f, 0, "power:2")), rows)
    result = ges.solve(cp.Problem(cp.Minimize(scaled), rows))
    assert result.value == pytest.approx(ges.solve(by_hand).value, rel=3e-6)


def test_only_the_listed_entries_are_integers():
    Y = cp.Variable((4, 4), integer=[(0, 1), (2, 3)])
    result = ges.solve(cp.Problem(cp.Minimize(ges.owl_norm(Y - 0.3, np.ones(16)) + cp.max(Y))))
    assert (result.status, result.value) == ("optimal", pytest.approx(0.9))


def test_every_variable_may_drop_out():
    assert ges.solve(cp.Problem(cp.Minimize(cp.sum(cp.power(cp.Variable(3), 0))))).value == 3


def test_solving_twice_beside_cvxpys_cvar():
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(our_es(L @ x) + cp.cvar(M @ x, 0.6)), [cp.sum(x) == 1, x >= 0])
    expected = problem.solve("HIGHS")
    assert ges.solve(problem).value == pytest.approx(expected, rel=3e-6)


def test_the_infinity_at_fault_is_named():
    x, data = cp.Variable(2), np.ones((5000, 2))
    data[7, 1] = INF
    limit, P = parameter([1, INF], name="limit"), parameter(data, name="P")
    with pytest.raises(ges.InputError, match=r"Parameter P has an infinity at index \(7, 1\)"):
        ges.solve(cp.Problem(cp.Minimize(our_es(P @ x)), [x <= limit]))


def test_a_parameter_that_cvxpy_overlooks_needs_a_value():
    x, s = cp.Variable(2), cp.Variable(nonneg=True)
    hidden = cp.perspective(our_es(x - cp.Parameter(name="shift")), s)
    with pytest.raises(ges.InputError, match="shift has no value"):
        ges.solve(cp.Problem(cp.Minimize(hidden)))


def test_variables_that_share_an_id_are_refused():
    x = cp.Variable(2)
    with pytest.raises(ges.InputError, match="share the id"):
        ges.solve(cp.Problem(cp.Minimize(our_es(x)), [pickle.loads(pickle.dumps(x)) >= 1]))


DUMP = """
import pickle, sys, cvxpy as cp, cvx_ges as ges
from cvx_ges.atoms._bridge import PortableAtom
x = cp.Variable(3)
size, ys = ges.norm(x, 0.5, "power:2"), [cp.Variable(3) for _ in range(30)]
problem = cp.Problem(cp.Minimize(size + cp.sum(sum(ys))), [x >= 2, *(y >= 1 for y in ys)])
current = pickle.dumps(problem)
del PortableAtom.__getstate__  # as the first release wrote them
sys.stdout.buffer.write(pickle.dumps([current, pickle.dumps(problem)]))
"""
LOAD = """
import pickle, sys
from cvxpy.lin_ops.lin_utils import ID_COUNTER
for stored in pickle.load(sys.stdin.buffer):
    for how in ({"solver": "HIGHS"}, {"method": "ges"}):
        ID_COUNTER.count = 1  # as in a process that has made nothing yet
        problem = pickle.loads(stored)
        print(problem.solve(**how), sum(c.dual_value.sum() for c in problem.constraints))
"""


def test_a_fresh_process_does_not_reuse_an_unpickled_problems_ids():
    stored = subprocess.check_output([sys.executable, "-c", DUMP])
    printed = subprocess.check_output([sys.executable, "-c", LOAD], input=stored)
    assert [float(word) for word in printed.split()] == pytest.approx([92, 91] * 4, rel=1e-5)
