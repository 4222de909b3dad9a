"""The paper's examples, and its propositions as seeded properties."""

import numpy as np
import pytest
from support import definition

import cvx_ges as ges
from cvx_ges.numeric import dual_norm, norm

ROOT2 = np.sqrt(2)
CONVEX = [None, "power:2", "wang:0.5", "exponential:3", "proportional_hazard:2"]


def samples(count=25):
    rng = np.random.default_rng(0)
    for _ in range(count):
        n = rng.integers(2, 15)
        yield rng.normal(size=n).round(1), rng.normal(size=n), rng.random()


def test_five_entry_example():
    x = [-2, 1, 7, 10, -12]
    assert ges.weights(5, 0, "power:2") == pytest.approx([0.04, 0.12, 0.2, 0.28, 0.36])
    values = {0: 8.8, 0.04: 9.125, 0.36: 11.125, 0.5: 11.44, 0.64: 12, 0.8: 12, 1: 12}
    for alpha, value in values.items():
        assert norm(x, alpha, "power:2") == pytest.approx(value, rel=1e-14)
    assert round(norm(x, 0.16, "power:2"), 3) == 10.143


@pytest.mark.parametrize(
    ("g", "edge", "low", "high"),
    [
        ("power:2", 1 / 4, lambda a: (1 - 4 * a) / 2, 3 / 2),
        (None, 1 / 2, lambda a: 1 - 2 * a, 1),
        ("power:0.5", ROOT2 / 2, lambda a: ROOT2 - 2 * a, 2 - ROOT2),
    ],
)
def test_plane_examples(g, edge, low, high):
    for alpha in (0, 0.125, 0.2, 0.25, 0.4, ROOT2 - 1, 0.5, 2 - ROOT2, ROOT2 / 2, 0.9):
        plain = low(alpha) * 3 + high * 5 if alpha < edge else 2 * (1 - alpha) * 5
        assert norm([-5, 3], alpha, g, scaled=False) == pytest.approx(plain)
        assert norm([-5, 3], alpha, g) == pytest.approx(plain / (2 * (1 - alpha)))


@pytest.mark.parametrize("g", [*CONVEX, "power:0.5", lambda u: 3 * u**2 - 2 * u**3])
def test_minimum_over_t_definition(g):
    for x, _, alpha in samples():
        function = ges.distortions.resolve(g)
        assert norm(x, alpha, g) == pytest.approx(definition(np.abs(x), alpha, function))
        assert ges.numeric.risk(x, alpha, g) == pytest.approx(definition(x, alpha, function))


@pytest.mark.parametrize("g", CONVEX)
@pytest.mark.parametrize("size", [norm, dual_norm])
def test_norm_axioms(size, g):
    for x, y, alpha in samples():
        assert size(-2.5 * x, alpha, g) == pytest.approx(2.5 * size(x, alpha, g))
        assert size(x + y, alpha, g) <= size(x, alpha, g) + size(y, alpha, g) + 1e-12
        assert size(y, alpha, g) > 0 == size(0 * y, alpha, g)


def test_concave_g_breaks_the_triangle_inequality():
    assert norm([1, 1], 0, np.sqrt) > norm([1, 0], 0, np.sqrt) + norm([0, 1], 0, np.sqrt)


@pytest.mark.parametrize("g", [None, "power:2", "power:0.5"])
def test_monotone_and_concave_in_alpha(g):
    for x in [[3, 1, -4, 18, 10], *(x for x, _, _ in samples(5))]:
        alphas = np.linspace(0, 1, 41)
        assert np.diff([norm(x, a, g) for a in alphas]).min() >= -1e-12
        plain = [norm(x, a, g, scaled=False) for a in alphas]
        assert np.diff(plain).max() <= 1e-12
        assert np.diff(plain, 2).max() <= 1e-12


@pytest.mark.parametrize("g", ["power:2", "power:0.5"])
def test_representation_at_and_between_breakpoints(g):
    for x, _, share in samples():
        n, ordered = x.size, np.sort(np.abs(x))
        levels = ges.distortions.resolve(g)(np.arange(n + 1) / n)
        sums = np.cumsum((np.diff(levels) * ordered)[::-1])[::-1]
        for j in range(n - 1):
            assert norm(x, levels[j], g) == pytest.approx(sums[j] / (1 - levels[j]))
            alpha = share * levels[j] + (1 - share) * levels[j + 1]
            between = n * (share * sums[j] + (1 - share) * sums[j + 1])
            assert norm(x, alpha, g, scaled=False) == pytest.approx(between)
        assert norm(x, (levels[-2] + 1) / 2, g) == pytest.approx(ordered[-1])


@pytest.mark.parametrize("g", [*CONVEX, "power:0.5"])
def test_hoelder_inequality_is_tight(g):
    for x, y, alpha in samples():
        dual = dual_norm(y, alpha, g)
        assert x @ y <= norm(x, alpha, g) * dual + 1e-12
        corners = [np.sign(y) * (np.abs(y) >= t) for t in np.abs(y)]
        assert max(c @ y / norm(c, alpha, g) for c in corners) == pytest.approx(dual)


def test_dual_norm_formulas():
    for _, y, alpha in samples():
        n, sizes = y.size, np.sort(np.abs(y))
        es = max(sizes.sum(), n * (1 - alpha) * sizes[-1])
        assert dual_norm(y, alpha) == pytest.approx(es)
        assert dual_norm(y, alpha, scaled=False) == pytest.approx(es / (n * (1 - alpha)))
        tails = [
            (1 - alpha) / (1 - (i / n) ** 2) * sizes[i:].sum()
            for i in range(n)
            if (i / n) ** 2 > alpha
        ]
        assert dual_norm(y, alpha, "power:2") == pytest.approx(max([sizes.sum(), *tails]))
