import math

import mpmath
import numpy as np
import pytest

import cvx_ges as ges
from cvx_ges import distortions

mp = mpmath.mp.clone()
mp.dps = 50

EXACT = {
    "identity": lambda u: u,
    "power:2": lambda u: u**2,
    "power:0.5": mp.sqrt,
    "dual_power:3": lambda u: u**3,
    "proportional_hazard:2": lambda u: 1 - mp.sqrt(1 - u),
    "exponential:5": lambda u: mp.expm1(5 * u) / mp.expm1(5),
    "exponential:-2": lambda u: mp.expm1(-2 * u) / mp.expm1(-2),
    "wang:0.5": lambda u: mp.ncdf(mp.sqrt(2) * mp.erfinv(2 * u - 1) - 0.5) if 0 < u < 1 else u,
}


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize(("n", "alpha"), [(7, 0.3), (5000, 0), (10**7, 0.99), (10**7, 1 - 3.3e-6)])
def test_weights_against_fifty_digits(name, n, alpha):
    w = ges.weights(n, alpha, name)
    first = int(np.argmax(w > 0))

    def G(i):
        return max(EXACT[name](mp.mpf(i) / n) - alpha, 0) / (1 - mp.mpf(alpha))

    for i in {min(first + 1, n - 1), (first + n) // 2, max(n - 1500, first + 1) % n, n - 1}:
        assert w[i] == pytest.approx(float(G(i + 1) - G(i)), rel=1e-10, abs=0)
    assert w[first] == pytest.approx(float(G(first + 1)), abs=1e-8 * w[-1])
    assert w.sum() == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize(
    "g", [None, "power:1", lambda u: u, distortions.from_concave(lambda v: v), lambda u: u / 3 * 3]
)
def test_equal_weights_come_out_equal(g):
    assert np.unique(ges.weights(10**6, 0, g)).size == 1
    assert np.unique(ges.weights(10**6, 0.95, g)).size == 2


def test_a_kinked_callable_has_one_weight_for_each_slope():
    assert np.unique(ges.weights(10**5, 0, lambda u: np.maximum(u / 3, 2 * u - 1))).size == 2


@pytest.mark.parametrize("g", ["power:0.999999999", lambda u: u + 1e-11 * u * (1 - u)])
def test_a_tiny_true_decrease_is_not_hidden(g):
    assert not ges.numeric.is_convex(ges.weights(10**6, 0, g))


@pytest.mark.parametrize("g", ["power:1.000001", lambda u: u**1.000001, "wang:0.001"])
def test_nearly_flat_convex_weights_never_fall(g):
    assert np.all(np.diff(ges.weights(10**6, 0.1, g)) >= 0)


def test_sqrt_in_two_dimensions_is_a_norm_from_root_two_minus_one():
    edge = math.sqrt(2) - 1
    assert ges.weights(2, edge, math.sqrt).tolist() == [0.5, 0.5]
    assert not ges.numeric.is_convex(ges.weights(2, edge - 1e-9, math.sqrt))


def test_ends_of_the_level():
    assert ges.weights(4, 1, "power:2").tolist() == [0, 0, 0, 1]
    assert ges.weights(10, 0.9).tolist() == [0] * 9 + [1]
    assert ges.weights(3, 1 - 1e-16, "wang:1").tolist() == [0, 0, 1]
    assert ges.weights(4, 0.5, scaled=False).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("alpha", [0, 0.15, 0.7])
def test_composed_distortions_equal_their_formulas(alpha):
    knots, values = [0, 0.33, 0.34, 0.5, 1], [0, 0.1, 0.4, 0.4, 1]
    cases = [
        (distortions.piecewise_linear(knots, values), lambda u: np.interp(u, knots, values)),
        (distortions.mixture([None, "power:3"], [0.25, 0.75]), lambda u: u / 4 + 0.75 * u**3),
        (distortions.from_concave(np.sqrt), lambda u: 1 - np.sqrt(1 - u)),
        (lambda u: 0.0 if u < 0.8 else 1.0, lambda u: 1.0 * (u >= 0.8)),
    ]
    grid = np.arange(14) / 13
    for g, formula in cases:
        expected = np.diff(np.maximum(formula(grid) - alpha, 0)) / (1 - alpha)
        assert ges.weights(13, alpha, g) == pytest.approx(expected, abs=1e-14)
        assert distortions.resolve(g)(grid) == pytest.approx(formula(grid))


def test_both_spellings():
    assert distortions.proportional_hazard(2).h(0.25) == 0.5
    assert distortions.dual_power(2).h(0.5) == 0.75
    assert distortions.power(2)(0.5) == 0.25


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (lambda u: u + 0.1, r"g\(0\) is 0.1"),
        (lambda u: u / 2, r"g\(1\) is 0.5"),
        (lambda u: u + np.sin(2 * np.pi * u) / 2, "decreases"),
        (np.log, "not finite"),
        (lambda u: "text", "failed"),
        ("power", "needs one number"),
        ("power:1+1", "needs one number"),
        ("power:-1", "positive"),
        ("print('hello')", "unknown distortion"),
        (distortions.power, "call"),
        (2, "must be a distortion"),
    ],
)
def test_what_is_not_a_distortion_is_refused(g, message):
    with pytest.raises(ges.DistortionError, match=message):
        ges.weights(5, 0.5, g)


def test_constructors_refuse_bad_shapes():
    with pytest.raises(ges.DistortionError, match="not concave"):
        distortions.from_concave(lambda v: v * v)
    with pytest.raises(ges.DistortionError, match="decreases"):
        distortions.piecewise_linear([0, 0.3, 0.6, 1], [0, 0.5, 0.4, 1])
    with pytest.raises(ges.InputError, match="sum to 1"):
        distortions.mixture([None, "power:2"], [0.5, 0.6])
    for n, alpha in [(0, 0.5), (2.5, 0.5), (3, -0.1), (3, math.nan), (3, "0.5")]:
        with pytest.raises(ValueError, match=r"n must|alpha must"):
            ges.weights(n, alpha)
