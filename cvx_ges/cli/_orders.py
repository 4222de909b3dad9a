"""``cvx-ges bench nonconvex``."""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from tqdm import tqdm

from .. import nonconvex
from .._checks import count, positive
from .._errors import InputError
from ..solvers._solve import solve
from ._bench import whole_numbers
from ._report import Destination, Report

_MOST_ENTRIES = 20_000_000


def _returns(scenarios: int, assets: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(count(seed, "the seed", 0))
    exposures, noise = rng.uniform(0.003, 0.009, assets), rng.uniform(0.006, 0.015, assets)
    draws = rng.standard_t(4, (scenarios, assets + 1))
    return 4e-4 + draws[:, :1] * exposures + draws[:, 1:] * noise


def _draw(table: pd.DataFrame, figure: Any) -> None:
    (left, right), sizes = figure.subplots(1, 2), table["scenarios"]
    for name, label, style in (
        ("local_search", "local search", "C0o-"),
        ("milp", "MILP's point", "C1x--"),
        ("milp_bound", "MILP's bound", "C1v:"),
        ("convex_bound", "convex bound", "C2^:"),
    ):
        left.plot(sizes, 100 * table[name], style, label=label)
    right.plot(sizes, table["search_seconds"], "C0o-", label="local search and convex bound")
    right.plot(sizes, table["milp_seconds"], "C1x--", label="with the MILP")
    left.set(xscale="log", xlabel="scenarios", ylabel="risk, in percent", title="Least risk")
    right.set(xscale="log", yscale="log", xlabel="scenarios", ylabel="seconds", title="Time")
    left.legend()
    right.legend()


def run(
    sizes: str,
    assets: int,
    seed: int,
    alpha: float,
    g: str | None,
    time_limit: float,
    as_json: bool,
    output: str | None,
    plot: str | None,
) -> None:
    destination, rows = Destination([], as_json, output, plot), []
    counts, time_limit = whole_numbers(sizes), positive(time_limit, "time_limit")
    if counts[0] < 1 or counts[-1] * assets > _MOST_ENTRIES:
        raise InputError(f"sizes must be positive, and the limit is {_MOST_ENTRIES:,} returns")
    for size in tqdm(counts, unit="size"):
        w = cp.Variable(assets, nonneg=True)
        losses = -(_returns(size, assets, seed) @ w)
        risk = nonconvex.risk(losses, alpha, g) if g else nonconvex.value_at_risk(losses, alpha)
        problem = cp.Problem(cp.Minimize(risk), [cp.sum(w) == 1])
        local, exact = (
            solve(problem, time_limit=time_limit, engine=engine) for engine in ("search", "auto")
        )
        rows.append(
            {"scenarios": size, "convex_bound": local.bound, "local_search": local.value}
            | {"milp_bound": exact.bound, "milp": exact.value, "status": exact.status}
            | {"search_seconds": round(local.time, 3), "milp_seconds": round(exact.time, 3)}
        )
    measure = f"g {g}" if g else "value at risk"
    facts = {"measure": measure, "alpha": alpha, "assets": assets, "time_limit": time_limit}
    table = pd.DataFrame(rows).astype({"local_search": float, "milp": float})
    notes = [f"Long-only portfolios of generated returns, from seed {seed}."]
    destination.deliver(Report(facts, table, partial(_draw, table), notes))
