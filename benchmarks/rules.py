"""The inventory with decision rules, as it is written, against RSOME on its default solver."""

import cvxpy as cp
import numpy as np

import cvx_ges as ges

from . import peer
from .harness import Row, certified, check, duration, peak_bytes, race, timed, verdict

BUDGET = 8


def inventory(periods: int) -> ges.robust.Problem:
    """Ben-Tal, Goryashko, Guslitzer and Nemirovski (2004)."""
    season = 1 + np.sin(np.pi * np.arange(periods) / 12) / 2
    demand = ges.robust.Uncertain(1000 * season, 200 * season, budget=BUDGET)
    made = ges.robust.rule((3, periods), demand, sees=np.tri(periods, k=-1))
    stock = 500 + cp.cumsum(cp.sum(made, axis=0) - demand)
    capacity = [made >= 0, made <= 567, cp.sum(made, axis=1) <= 13_600 * periods / 24]
    cost = cp.sum(cp.multiply(np.outer([1, 1.5, 2], season), made))
    return ges.robust.Problem(cp.Minimize(cost), [*capacity, stock >= 500, stock <= 2000])


def _row(periods: int) -> Row:
    building, _ = timed(lambda: inventory(periods))
    seconds, result = timed(lambda: certified(ges.solve(inventory(periods), time_limit=300)))
    row = {
        "periods": str(periods),
        "building": duration(building),
        "its memory": f"{peak_bytes(lambda: inventory(periods)) / 1e6:.3g} MB",
        "with the solve": duration(seconds),
        "RSOME": "",
        "speed-up": "",
        "target": verdict("building under a tenth", building <= (seconds - building) / 10),
    }
    if periods == 24:
        theirs, value = peer.call("rsome_inventory", periods=periods, budget=BUDGET)
        check(abs(value / result.value - 1) < 2e-6, f"RSOME finds {value}, not {result.value}")
        raced = race("", seconds, "RSOME", theirs, target=5)
        row |= {"RSOME": raced["its time"], "speed-up": raced["speed-up"]}
        row["target"] = raced["target"]
    return row


def run() -> list[Row]:
    return [_row(periods) for periods in (24, 48, 96)]
