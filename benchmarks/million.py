"""A million scenarios, in units of one pass over the data."""

import numpy as np

import cvx_ges as ges

from .data import market
from .harness import Row, certified, check, duration, peak_bytes, timed, verdict
from .minimum_risk import long_only


def run() -> list[Row]:
    returns, x = market(1_000_000, 50), np.full(50, 0.02)

    def one_pass() -> None:
        z = returns @ x
        np.argsort(z)
        _ = z @ returns

    unit, rows = timed(one_pass)[0], []
    solved: list[np.ndarray] = []
    for alpha in (0.95, 0.0):

        def solve(alpha: float = alpha) -> ges.Result:
            problem = long_only(returns, lambda z: ges.risk(z, alpha, "power:2"))
            result = certified(ges.solve(problem))
            solved.append(problem.variables()[0].value)
            return result

        seconds, result = timed(solve)
        risk = ges.numeric.risk(-(returns @ solved[-1]), alpha, "power:2")
        check(abs(risk / result.value - 1) < 1e-10, "the value is the weights' risk")
        memory = 1 + peak_bytes(solve) / returns.nbytes
        met = seconds <= 60 * unit and memory < 3
        rows.append(
            {
                "case": f"u^2 at {alpha:g}, 1,000,000 x 50",
                "time": duration(seconds),
                "one pass": duration(unit),
                "passes": f"{seconds / unit:.0f}",
                "peak memory / matrix": f"{memory:.2f}",
                "target": verdict("60 passes, 3x memory", met) if alpha else "",
            }
        )
    return rows
