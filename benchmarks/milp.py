"""The strengthened MILP on both solvers: convex weights, and how far other weights go."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

import cvx_ges as ges

from .harness import Row, check, duration, timed

LIMIT = 60.0
SOLVERS = {"highs": "HiGHS", "scip": "SCIP"}
DISTORTIONS = {
    "convex, u^2": "power:2",
    "concave, sqrt(u)": "power:0.5",
    "S-shaped, 3u^2 - 2u^3": lambda u: 3 * u**2 - 2 * u**3,
}
CONVEX, CONCAVE, S_SHAPED = DISTORTIONS
LADDERS = {CONCAVE: (50, 100, 150, 200, 300), S_SHAPED: (25, 50, 75, 100, 150)}


def check_point(result: ges.Projection, instance: Any, alpha: float, g: Any) -> None:
    point, A, b = instance
    check(result.x.min() >= 0 and np.all(A @ result.x <= b * (1 + 1e-12)), "x is feasible")
    distance = ges.numeric.norm(point - result.x, alpha, g)
    check(abs(distance - result.distance) <= 1e-12, "the distance is that of x")


def convex_optimum(instance: Any, alpha: float) -> float:
    point, A, b = instance
    x = cp.Variable(point.size, nonneg=True)
    norm = cp.dotsort(cp.abs(point - x), ges.weights(point.size, alpha, DISTORTIONS[CONVEX]))
    return cp.Problem(cp.Minimize(norm), [A @ x <= b]).solve(solver=cp.HIGHS)


def _solve(shape: str, alpha: float, n: int, solver: str) -> tuple[ges.Projection, Row]:
    """One run, building included, with its point and distance checked."""
    point, A, b = ges.paper_instance(n)
    g = DISTORTIONS[shape]
    seconds, result = timed(
        lambda: ges.milp.build_projection(point, A, b, alpha, g).solve(solver, LIMIT), repeats=1
    )
    check_point(result, (point, A, b), alpha, g)
    return result, {
        "g": shape,
        "alpha": f"{alpha:g}",
        "n": str(n),
        "solver": SOLVERS[solver],
        "time": duration(seconds),
        "nodes": f"{result.nodes:,}",
        "gap": f"{result.gap:.0e}" if result.gap else "0",
        "result": "proved" if result.status == "optimal" else "not proved",
    }


def _convex() -> Iterator[Row]:
    for n, alpha in [(30, 0.0), (30, 0.1), (50, 0.0), (50, 0.1)]:
        optimum = convex_optimum(ges.paper_instance(n), alpha)
        for solver in SOLVERS:
            result, row = _solve(CONVEX, alpha, n, solver)
            proved = result.status == "optimal"
            check(not proved or abs(result.distance / optimum - 1) <= 1e-6, "equals cp.dotsort")
            check(proved, f"proved in {LIMIT:g} s")
            yield {**row, "result": "proved"}


def _ladder(shape: str) -> Iterator[Row]:
    """Growing sizes, until one is not proved or takes over half the limit."""
    results: dict[int, list[ges.Projection]] = {n: [] for n in LADDERS[shape]}
    for solver in SOLVERS:
        rows = []
        for n, same_size in results.items():
            result, row = _solve(shape, 0.0, n, solver)
            same_size.append(result)
            rows.append(row)
            bound, distance = max(r.bound for r in same_size), min(r.distance for r in same_size)
            check(bound <= distance * (1 + 1e-6), "neither solver's point beats the other's bound")
            if result.status != "optimal" or result.time > LIMIT / 2:
                break
        for row in [row for row in rows if row["result"] == "proved"][-1:]:
            row["result"] = f"**largest proved in {LIMIT:g} s**"
        yield from rows


def run() -> list[Row]:
    return [*_convex(), *_ladder(CONCAVE), *_ladder(S_SHAPED)]
