"""A million scenarios, in units of one pass over the data."""

import cvxpy as cp
import numpy as np

import cvx_ges as ges

from .data import market
from .harness import Row, certified, check, duration, peak_bytes, timed, verdict

CASES = [
    ("u^2", 0.95, "power:2", False),
    *(
        (name, 0.0, g, shorts)
        for name, g in (("u^2", "power:2"), ("Wang", "wang:0.7"))
        for shorts in (False, True)
    ),
]


def run() -> list[Row]:
    returns, x = market(1_000_000, 50), np.full(50, 0.02)

    def one_pass() -> None:
        z = returns @ x
        np.argsort(z)
        _ = z @ returns

    unit, rows = timed(one_pass)[0], []
    solved: list[np.ndarray] = []
    for name, alpha, g, shorts in CASES:

        def solve(alpha: float = alpha, g: str = g, shorts: bool = shorts) -> ges.Result:
            w = cp.Variable(50, nonneg=not shorts)
            problem = cp.Problem(cp.Minimize(ges.risk(-(returns @ w), alpha, g)), [cp.sum(w) == 1])
            result = certified(ges.solve(problem))
            solved.append(w.value)
            return result

        seconds, result = timed(solve)
        risk = ges.numeric.risk(-(returns @ solved[-1]), alpha, g)
        check(abs(risk / result.value - 1) < 1e-10, "the value is the weights' risk")
        memory = 1 + peak_bytes(solve) / returns.nbytes
        rows.append(
            {
                "case": f"{name} at {alpha:g}, {'with shorts' if shorts else 'long only'}",
                "time": duration(seconds),
                "one pass": duration(unit),
                "passes": f"{seconds / unit:.0f}",
                "peak memory / matrix": f"{memory:.2f}",
                "target": verdict("15 passes, 3x memory", seconds <= 15 * unit and memory < 3),
            }
        )
    return rows
