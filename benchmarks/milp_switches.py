"""The paper's model with each link and switch: which of them earns the proof."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from time import process_time

import cvx_ges as ges

from .harness import Row, certified, check, duration
from .milp import CONCAVE, CONVEX, DISTORTIONS, SOLVERS, check_point, convex_optimum

N = 30
LIMIT = 20.0
LINKS = ("big-m", "bilinear", "disaggregated")
ALL = ("cumulative", "top_sums", "layers", "own_limits")
FIRST = [(0, 0.0)]  # seed and alpha
MANY = list(product(range(5), (0.0, 0.1, 0.5)))
PLAN = [
    (CONVEX, (), LINKS, FIRST),
    (CONVEX, ("cumulative",), LINKS[:1], FIRST),
    (CONVEX, ("own_limits",), LINKS, FIRST),
    (CONVEX, ("cumulative", "own_limits"), LINKS[:1], FIRST),
    (CONVEX, ("top_sums",), LINKS, MANY),
    (CONVEX, ALL, LINKS[:1], MANY),
    (CONCAVE, (), LINKS, FIRST),
    (CONCAVE, ("cumulative", "top_sums", "own_limits"), LINKS[:1], FIRST),
    (CONCAVE, ("layers",), LINKS[:1], FIRST),
    (CONCAVE, ALL, LINKS[:1], FIRST),
]


@cache
def _optimum(shape: str, seed: int, alpha: float) -> float:
    instance = ges.paper_instance(N, seed=seed)
    if shape == CONVEX:
        return convex_optimum(instance, alpha)
    return certified(ges.project(*instance, alpha, DISTORTIONS[shape])).distance


def _cell(
    shape: str, on: tuple[str, ...], link: str, cases: list[tuple[int, float]], solver: str
) -> str:
    """The worst root bound, and the worst time or gap."""
    if (link, solver) == ("bilinear", "highs"):
        return ""
    g, options = DISTORTIONS[shape], {"method": "milp-paper", **dict.fromkeys(on, True)}
    shares, seconds, gaps = [], [], []
    for seed, alpha in cases:
        instance, optimum = ges.paper_instance(N, seed=seed), _optimum(shape, seed, alpha)
        began = process_time()
        model = ges.milp.build_projection(*instance, alpha, g, link=link, **options)
        result = model.solve(solver, LIMIT)
        seconds.append(process_time() - began)
        check_point(result, instance, alpha, g)
        check(result.bound <= optimum * (1 + 1e-6), "the bound is below the optimum")
        check(result.distance >= optimum * (1 - 1e-6), "the distance is above the optimum")
        shares.append(result.root_bound / optimum)
        if result.status != "optimal":
            gaps.append(result.gap)
    outcome = f"gap {max(gaps):.1%}" if gaps else f"**{duration(max(seconds))}**"
    return f"{min(shares):.1%}; {outcome}"


def _rows() -> Iterator[Row]:
    for shape, on, links, cases in PLAN:
        switches = "all" if on == ALL else ", ".join(f"`{name}`" for name in on) or "none"
        for link in links:
            yield {
                "g": shape,
                "switches": switches + (f" (worst of {len(cases)})" if len(cases) > 1 else ""),
                "link": link,
                **{name: _cell(shape, on, link, cases, key) for key, name in SOLVERS.items()},
            }


def run() -> list[Row]:
    return list(_rows())
