"""Tuple axes, ``keepdims`` and Parameter weights."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import cvx_ges as ges

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*dimension greater", "ignore::RuntimeWarning:cvxpy"
)

DATA = np.random.default_rng(0).normal(size=(2, 3, 4))
BY_HAND = {
    "owa": lambda z, w: np.sort(z) @ w,
    "owl_norm": lambda z, w: np.sort(abs(z)) @ w,
    "owl_dual_norm": lambda z, w: max(np.cumsum(np.sort(abs(z))[::-1]) / np.cumsum(w[::-1])),
}
SOLVES = [lambda p: p.solve("HIGHS", enforce_dpp=True), lambda p: ges.solve(p, tol=1e-8).value]


def reduced(function, data, axis):
    """``function`` of each fibre, with the axes kept."""
    result = np.sum(data, axis, keepdims=True)
    for at in np.ndindex(result.shape):
        fibre = tuple(slice(None) if n == 1 else i for i, n in zip(at, result.shape, strict=True))
        result[at] = function(data[fibre].ravel())
    return result


def pinned(build, solve):
    x = cp.Variable(DATA.shape)
    t = cp.Variable(build(x).shape)
    solve(cp.Problem(cp.Minimize(cp.sum(t)), [build(x) <= t, x == DATA]))
    return t.value


@pytest.mark.parametrize("name", BY_HAND)
@pytest.mark.parametrize(
    ("axis", "keepdims"),
    [(None, True), (1, True), ((0, 1), False), ((-1, 0), True), ((1, 2), False), ((), False)],
)
def test_axes_reduce_as_in_numpy(name, axis, keepdims):
    shape = np.sum(DATA, axis, keepdims=keepdims).shape
    w = np.arange(1.0, DATA.size // np.prod(shape) + 1) ** 2
    expected = reduced(lambda z: BY_HAND[name](z, w), DATA, axis).reshape(shape)

    def build(x):
        return getattr(ges, name)(x, w, axis, keepdims)

    got = [getattr(ges.numeric, name)(DATA, w, axis, keepdims), build(DATA).value]
    for value in got + [pinned(build, solve) for solve in SOLVES]:
        assert value.shape == shape and value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["norm", "dual_norm", "risk"])
def test_gradient_over_two_axes(name):
    options = {"g": "power:2", "axis": (0, 2), "keepdims": True}
    x, step = cp.Variable(DATA.shape, value=DATA), 1e-6 * np.cos(100 * DATA)
    up, down = (getattr(ges.numeric, name)(DATA + s, 0.1, **options) for s in (step, -step))
    gradient = getattr(ges, name)(x, 0.1, **options).grad[x]
    assert up.shape == (1, 3, 1)
    assert 2 * step.ravel(order="F") @ gradient == pytest.approx((up - down).ravel(), rel=1e-6)


def test_probabilities_over_two_axes_follow_the_entries():
    p = np.arange(8.0).reshape(2, 4) / 28
    means = np.einsum("ijk,ik->j", DATA, p)
    for given in (p, p.ravel()):
        assert ges.numeric.risk(DATA, 0, None, given, (2, 0)) == pytest.approx(means)
        assert ges.risk(DATA, 0, None, given, (2, 0)).value == pytest.approx(means)
    for solve in SOLVES:
        assert pinned(lambda x: ges.risk(x, 0, None, p, (0, 2)), solve) == pytest.approx(means)


@pytest.mark.parametrize("module", [ges, ges.numeric])
@pytest.mark.parametrize(("axis", "message"), [((0, -3), "twice"), ((0, 3), "axis 3 does not")])
def test_bad_axes(module, axis, message):
    with pytest.raises(ges.InputError, match=message):
        module.norm(DATA, 0.5, axis=axis)


@pytest.mark.parametrize("solve", SOLVES)
@pytest.mark.parametrize("name", BY_HAND)
def test_parameter_weights_follow_their_value(name, solve):
    rng, x, w, shift = np.random.default_rng(1), cp.Variable(7), cp.Parameter(7), cp.Parameter(7)
    t = cp.Variable()
    problem = cp.Problem(cp.Minimize(t), [getattr(ges, name)(x + shift, 2 * w) <= t, x == 1])
    for values in (np.sort(rng.random(7)), np.ones(7), np.eye(7)[-1], np.arange(7.0)):
        w.value, shift.value = values - 2 * (name == "owa"), 2 * rng.normal(size=7)
        assert solve(problem) == pytest.approx(BY_HAND[name](1 + shift.value, 2 * w.value))


@pytest.mark.parametrize("solve", SOLVES)
def test_parameter_weights_agree_with_dotsort(solve):
    F, x, w = DATA.reshape(6, 4), cp.Variable(4), cp.Parameter(6, nonneg=True)
    w.value = [0.3 - 0.1 - 0.2, 0, 1, 1, 2, 5]  # the first is below zero by rounding
    rows = [cp.sum(x) == 1]
    expected = cp.Problem(cp.Minimize(cp.dotsort(cp.abs(F @ x), w)), rows).solve("HIGHS")
    for atom in (ges.owa(cp.abs(F @ x), w), ges.owl_norm(F @ x, w)):
        problem = pickle.loads(pickle.dumps(cp.Problem(cp.Minimize(atom), rows)))
        assert solve(problem) == pytest.approx(expected)


@pytest.mark.parametrize("solve", SOLVES)
@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("owa", [2, 1], "decrease"),
        ("owl_norm", [-1, 1], "negative"),
        ("owl_dual_norm", [0, 0], "zero"),
        ("owa", [0, np.inf], "infinity"),
    ],
)
def test_parameter_weights_are_checked_whenever_they_are_read(name, values, message, solve):
    x, w = cp.Variable(2), cp.Parameter(2, value=[1, 2])
    atom = getattr(ges, name)(x, w)
    problem = cp.Problem(cp.Minimize(atom), [x >= 1])
    solve(problem)
    w.value = values
    for read in (lambda: atom.value, lambda: solve(problem), lambda: getattr(ges, name)(x, w)):
        with pytest.raises(ges.InputError, match=message):
            read()


def test_weights_that_cannot_be_used():
    x = cp.Variable(2)
    for weights, message in [(x, "free of variables"), (cp.Parameter(3), "of 2 entries")]:
        with pytest.raises(ges.InputError, match=message):
            ges.owa(x, weights)


@pytest.mark.parametrize("declared", [{}, {"nonneg": True}, {"nonpos": True}])
def test_sign_and_monotonicity_follow_the_declaration(declared):
    x, w = cp.Variable(3), cp.Parameter(3, value=np.zeros(3), **declared)
    for argument in (x, cp.abs(x), -cp.abs(x), cp.sqrt(x), cp.square(x) - 1):
        ours, theirs = ges.owa(argument, w), cp.dotsort(argument, w)
        assert (ours.curvature, ours.sign) == (theirs.curvature, theirs.sign)


def test_gradient_and_name_with_parameter_weights():
    x, w = cp.Variable(3, "x", value=[5, -7, 1]), cp.Parameter(3, "w", value=[1, 2, 4])
    atom = ges.owl_norm(x, w, keepdims=True)
    assert atom.grad[x].toarray().ravel() == pytest.approx([2, -4, 1])
    assert str(atom) == "ges.owl_norm(x, w, keepdims=True)"
