"""The convex path on the paper's instances, with g = u^2."""

from functools import partial

import cvxpy as cp
import numpy as np

import cvx_ges as ges

from .harness import Row, certified, check, duration, timed, times, verdict


def by_dotsort(n: int) -> float:
    point, A, b = ges.paper_instance(n)
    x = cp.Variable(n, nonneg=True)
    size = cp.dotsort(cp.abs(point - x), ges.weights(n, 0, "power:2"))
    return cp.Problem(cp.Minimize(size), [A @ x <= b]).solve(solver=cp.CLARABEL)


def run() -> list[Row]:
    rows = []
    for n, m, alpha in [
        (250, 5, 0),
        (100_000, 5, 0.2),
        (100_000, 5, 0),
        (10_000, 50, 0.2),
        (10_000, 500, 0.2),
    ]:
        point, A, b = ges.paper_instance(n, m)
        seconds, result = timed(partial(ges.project, point, A, b, alpha, "power:2"))
        check(np.all(A @ certified(result).x <= b * (1 + 1e-11)), "x is feasible")
        against = target = ""
        if n <= 250:
            theirs, value = timed(partial(by_dotsort, n))
            check(abs(value / result.distance - 1) <= 2e-6, "equals cp.dotsort")
            against = f"{times(theirs / seconds)} the speed of cp.dotsort ({duration(theirs)})"
            target = verdict("100x", theirs >= 100 * seconds) if n == 250 else ""
        elif m == 5:
            sort = timed(partial(np.argsort, point), repeats=20)[0]
            against = f"{seconds / sort:,.0f} argsorts of {duration(sort)}"
            target = verdict("1,000 argsorts", seconds <= 1000 * sort)
        sizes = {"n": f"{n:,}", "m": str(m), "alpha": f"{alpha:g}"}
        rows.append({**sizes, "time": duration(seconds), "against": against, "target": target})
    return rows
