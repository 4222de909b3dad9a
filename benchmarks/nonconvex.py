"""Value at risk against the textbook big-M model, and how far inverse-S weights can be proved."""

import warnings
from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np

import cvx_ges as ges

from .data import stocks
from .harness import Row, certified, check, duration, timed, verdict

LEVEL, SECONDS = 0.95, 60
WINDOWS = (100, 0), (250, 0), (200, 1000), (250, 2000), (250, 4000)  # days, and days before the end
LONG_DAYS, LONG_SECONDS = 2500, 10
LADDER = 20, 30, 40, 60, 100


def _textbook(returns: np.ndarray) -> tuple[float, bool]:
    """The value at risk of its point, and whether it was proved."""
    days, assets = returns.shape
    w, level, out = cp.Variable(assets, nonneg=True), cp.Variable(), cp.Variable(days, boolean=True)
    allowed = int((1 - LEVEL) * days + 1e-9)
    rows = [cp.sum(w) == 1, -returns @ w <= level + np.ptp(returns) * out, cp.sum(out) <= allowed]
    problem = cp.Problem(cp.Minimize(level), rows)
    with warnings.catch_warnings(action="ignore"):  # of a time-out
        problem.solve(cp.HIGHS, mip_rel_gap=1e-6, mip_abs_gap=0, time_limit=SECONDS)
    return np.sort(-returns @ w.value)[-allowed - 1], problem.status == cp.OPTIMAL


def _row(case: str, seconds: float, ours: ges.portfolio.Portfolio, peer: str, target: str) -> Row:
    proof = "proved" if ours.status == "optimal" else f"gap {ours.gap:.1%}"
    own = {"case": case, "time": duration(seconds), "risk": f"{ours.risk:.6f}, {proof}"}
    return own | {"textbook model": peer, "target": target}


def _value_at_risk() -> Iterator[Row]:
    solve = partial(ges.portfolio.optimize, alpha=LEVEL, measure="value_at_risk")
    for days, before in (*WINDOWS, (LONG_DAYS, 0)):
        returns = stocks()[::-1][before : before + days][::-1]
        limit = LONG_SECONDS if days == LONG_DAYS else None
        seconds, ours = timed(partial(solve, returns, time_limit=limit), 1)
        theirs, (value, is_proved) = timed(partial(_textbook, returns), 1)
        check(ours.bound <= value * (1 + 1e-6), "a true bound")
        if limit is None:
            check(certified(ours).risk <= value * (1 + 2e-6), "no worse than the textbook model")
            target = verdict("3x", theirs >= 3 * seconds) * (days >= 200)
        else:
            target = verdict("a better point", ours.risk < value)
        peer = f"{duration(theirs)}, " + ("proved" if is_proved else f"unproved at {value:.6f}")
        case = f"value at risk at {LEVEL}, {days:,} days" + f", {before:,} before the end" * bool(
            before
        )
        yield _row(case, seconds, ours, peer, target)


def _inverse_s(g: str) -> Iterator[Row]:
    def run(days: int) -> tuple[Row, bool]:
        options = {"nonconvex": True, "time_limit": SECONDS}
        seconds, ours = timed(partial(ges.portfolio.optimize, stocks()[-days:], 0, g, **options), 1)
        return _row(f"{g}, {days:,} days", seconds, ours, "", ""), ours.status == "optimal"

    for row, is_proved in map(run, LADDER):
        yield row
        if not is_proved:
            break
    yield run(1000)[0]


def run() -> list[Row]:
    return [*_value_at_risk(), *_inverse_s("tversky_kahneman:0.69"), *_inverse_s("prelec:0.65")]
