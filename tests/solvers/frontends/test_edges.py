"""Cuts at and beyond the edges of domains, ranges of atoms that turn, and Parameters of zero."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges
from cvx_ges.solvers.certify.judge._constraints import Point
from cvx_ges.solvers.frontends._enclosure import Enclosure
from cvx_ges.solvers.frontends._lift import Form
from cvx_ges.solvers.frontends._problem import Problem

RNG = np.random.default_rng(0)
A = RNG.uniform(0.5, 1.5, (12, 2))

# Convex and non-negative where u is, so they can stand inside any norm.
INNER = {
    "power": lambda u: cp.power(u, 1.5),
    "cube": lambda u: cp.power(u, 3),
    "inverse of a root": lambda u: cp.inv_pos(cp.sqrt(u)),
    "hinge of a log": lambda u: cp.pos(-cp.log(u)),
    "hinge of entropy": lambda u: cp.pos(-cp.entr(u) + 0.2),
    "sum with a signed variable": lambda u: cp.pos(u - 1) + u.variables()[0][0],
}
OUTER = {
    "itself": lambda z: z,
    "negative": lambda z: -z,
    "abs": cp.abs,
    "square of the negative": lambda z: cp.square(-z),
    "huber": cp.huber,
    "power": lambda z: cp.power(z, 1.5),
    "2-norm": lambda z: cp.norm(cp.vstack([z, z[::-1]]), axis=0),
    "infinity norm": lambda z: cp.norm_inf(cp.vstack([-z, -z[::-1]]), axis=0),
    "squares": lambda z: cp.sum_squares(cp.vstack([z, z[::-1]]), axis=0),
}


@pytest.mark.parametrize("outer", OUTER)
@pytest.mark.parametrize("inner", INNER)
def test_a_cut_from_anywhere_is_below_the_composition(inner, outer):
    x = cp.Variable(2, nonneg=True)
    losses = OUTER[outer](INNER[inner](A @ x - A[:, 0]))
    for atom in (ges.norm, ges.dual_norm, *[ges.risk] * losses.is_convex()):
        whole = atom(losses, 0.2, "power:2")
        model = Problem(cp.Problem(cp.Minimize(whole))).case(Form.IN_PLACE).model
        term, point, cuts = model.terms[0], np.zeros(model.q.size), []
        for point[term.columns] in [(1, 0), (0, 0), *RNG.uniform(-2, 3, (12, 2))]:
            cuts.append(term.linearise(point, 0)[1])
        for x.value in 10 ** RNG.uniform(-4, 0.5, (12, 2)) + [1, 0]:
            highest = max(cut.entries[:-1] @ x.value - cut.limit for cut in cuts)
            assert highest <= whole.value * (1 + 1e-9) + 1e-12


def test_a_norm_of_powers_whose_optimum_is_at_the_edge():
    rng, x = np.random.default_rng(0), cp.Variable(2)
    B = rng.uniform(0.5, 1.5, (200, 2))
    excess = cp.power(B @ x - rng.uniform(0.99, 1, 200) * B.sum(axis=1), 1.5)
    expected = cp.Problem(cp.Minimize(cp.cvar(excess, 0.5))).solve("CLARABEL")
    result = ges.solve(cp.Problem(cp.Minimize(ges.norm(excess, 0.5))))
    assert (result.status, result.value) == ("optimal", pytest.approx(expected, rel=1e-4))


@pytest.mark.parametrize("gap", [1e-14, -1e-14])
@pytest.mark.parametrize("pole", [cp.inv_pos, lambda u: cp.quad_over_lin(1, u)])
def test_a_point_at_a_pole_is_not_judged_by_its_other_side(pole, gap):
    x = cp.Variable(2, value=[1 + gap, 1])
    size = pole(x[0] - x[1])
    with np.errstate(all="ignore"):
        assert not Point().meets(size <= 5)
        assert not Point(1e-12).could_be_zero(size)


@pytest.mark.parametrize("approx", [True, False])
@pytest.mark.parametrize("p", [2.0, 4.0, 6])
def test_an_even_power_has_the_domain_that_cvxpy_compiles(p, approx):
    x = cp.Variable()
    losses = cp.power(x - np.linspace(-1, 1, 10), p, approx=approx)
    expected = cp.Problem(cp.Minimize(cp.cvar(losses, 0.5))).solve("CLARABEL")
    result = ges.solve(cp.Problem(cp.Minimize(ges.risk(losses, 0.5))))
    assert (result.status, result.value) == ("optimal", pytest.approx(expected, rel=1e-5))


TURNING = {
    "a square by its float": lambda x: cp.power(x - 0.5, 2.0, approx=False),
    "entr": lambda x: cp.entr(x),
    "entr from its edge": lambda x: cp.entr(x - 0.3),
    "inside exp": lambda x: cp.exp(-cp.entr(x)),
    "kl_div": lambda x: cp.kl_div(x, x[::-1]),
    "rel_entr": lambda x: cp.rel_entr(x, cp.sqrt(x[::-1])),
    "quad_form": lambda x: cp.quad_form(x - 0.5, np.eye(4) + 0.5),
    "matrix_frac": lambda x: cp.matrix_frac(x, np.eye(4) + 0.5),
    "sigma_max": lambda x: cp.sigma_max(cp.reshape(x - 0.5, (2, 2), order="F")),
    "lambda_max": lambda x: cp.lambda_max(cp.bmat([[x[0], x[1]], [x[1], -x[2]]])),
    "ptp": lambda x: cp.ptp(x),
    "weights of both signs": lambda x: ges.owa(x, [-2, -1, 1, 2]),
    "any weights": lambda x: ges.nonconvex.owa(x, [1, -3, 0, 1]),
    "falling weights": lambda x: ges.nonconvex.norm(x - 0.5, 0, "power:0.5"),
}


@pytest.mark.parametrize("name", TURNING)
def test_the_range_of_an_atom_that_is_not_monotone(name):
    x = cp.Variable(4)
    expression = TURNING[name](x)
    enclosure, inputs, values = Enclosure(expression), [], []
    for x.value in map(np.array, itertools.product([0.1, 1 / np.e, 0.5, 0.8], repeat=4)):
        inputs.append([np.ravel(node.value, order="F") for node in enclosure.inputs])
        values.append(np.ravel(expression.value, order="F"))
    ranges = [(np.min(own, axis=0), np.max(own, axis=0)) for own in zip(*inputs, strict=True)]
    low, high = enclosure(np.arange(expression.size), ranges)
    assert np.isfinite([low, high]).all()
    assert np.all(~np.isfinite(values) | (low - 1e-12 <= values) & (values <= high + 1e-12))


def least_median(losses, rows):
    pairs = itertools.combinations(range(3), 2)
    return min(
        cp.Problem(cp.Minimize(cp.maximum(losses[i], losses[j])), rows).solve("CLARABEL")
        for i, j in pairs
    )


@pytest.mark.parametrize("loss", [lambda x: -cp.entr(x), lambda x: cp.kl_div(x, 0.6)])
def test_a_bounded_argument_is_not_called_unbounded(loss):
    x = cp.Variable(3)
    losses, rows = loss(x) + np.array([0, 0.1, 0.2]), [x >= 0.1, cp.sum(x) == 1]
    expected = least_median(losses, rows)
    result = ges.solve(cp.Problem(cp.Minimize(ges.nonconvex.value_at_risk(losses, 0.6)), rows))
    assert (result.status, result.value) == ("optimal", pytest.approx(expected, rel=1e-5))


def test_the_range_of_an_inner_atom_follows_its_parameters():
    x, scale = cp.Variable(3), cp.Parameter()
    rows, parts = [x >= 0, cp.sum(x) == 1], [scale * (x - goal) for goal in np.eye(3)]
    inner = cp.hstack([ges.norm(part, 1) for part in parts])
    problem = cp.Problem(cp.Minimize(ges.nonconvex.value_at_risk(inner, 0.6) + 1), rows)
    for scale.value in (0.01, 0.0, -30.0):
        expected = least_median([cp.norm_inf(part) for part in parts], rows) + 1
        result = ges.solve(problem)
        assert (result.status, result.value) == ("optimal", pytest.approx(expected, rel=1e-5))


def test_a_tall_sum_of_squares_times_zero_or_less():
    X, y, w = RNG.normal(size=(200, 4)), RNG.normal(size=200), cp.Variable(4, nonneg=True)
    scale, rows = cp.Parameter(), [cp.sum(w) == 1]
    tracking = cp.sum_squares(scale * (X @ w - y) + 0.01)
    problem = cp.Problem(cp.Minimize(ges.risk(X @ w, 0.9) + tracking), rows)
    plain = cp.Problem(cp.Minimize(cp.cvar(X @ w, 0.9) + tracking), rows)
    for scale.value in (0.0, 0.1, -0.1, 0.0):
        w.value = None
        expected, result = plain.solve("CLARABEL"), ges.solve(problem)
        assert (result.status, result.value) == ("optimal", pytest.approx(expected, rel=2e-6))
