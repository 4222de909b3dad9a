"""Timing every way to solve the paper's projection, each run under a hard time limit."""

import multiprocessing
import signal
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from .. import numeric
from .._checks import count, positive
from .._errors import InputError, ModelTooLargeError, NotConvexError
from .._weights import convex_weights, weights
from ..atoms._api import owl_norm
from ..projection._polyhedron import paper_instance
from ..projection._projection import project

METHODS = (
    "fast",
    "exact",
    "dotsort",
    "milp-highs",
    "milp-scip",
    "milp-paper-highs",
    "milp-paper-scip",
)
AGREEMENT = 2e-6
_LARGEST_DOTSORT = 2000  # it has n * n rows
_GRACE_SECONDS = 3.0

Run = dict[str, Any]


def _solve(method: str, n: int, m: int, seed: int, alpha: float, g: str, limit: float) -> Run:
    point, A, b = paper_instance(n, m, seed)
    began = time.perf_counter()
    if method in ("exact", "dotsort"):
        w, x = convex_weights(weights(n, alpha, g)), cp.Variable(n, nonneg=True)
        if method == "dotsort" and n > _LARGEST_DOTSORT:
            raise ModelTooLargeError
        size = owl_norm(point - x, w) if method == "exact" else cp.dotsort(cp.abs(point - x), w)
        problem = cp.Problem(cp.Minimize(size), [A @ x <= b])
        problem.solve(solver=cp.CLARABEL, time_limit=limit)
        status, bound = problem.status, None
        distance = numeric.owl_norm(point - x.value, w) if status == cp.OPTIMAL else None
    else:
        model, _, solver = ("lp", "", None) if method == "fast" else method.rpartition("-")
        result = project(point, A, b, alpha, g, method=model, solver=solver, time_limit=limit)
        status, distance, bound = result.status, result.distance, result.bound
    seconds = time.perf_counter() - began
    status = "time-out" if status == cp.USER_LIMIT or seconds > limit else status
    return {"status": status, "seconds": seconds, "distance": distance, "bound": bound}


def _attempt(*job: Any) -> Run:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _solve(*job)
    except ModelTooLargeError:
        return {"status": "too large"}
    except NotConvexError:
        return {"status": "not convex"}
    except cp.SolverError:
        return {"status": "failed"}


def _warm_up() -> None:
    """Pay for imports before anything is timed, and leave interrupts to the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for method in ("fast", "exact", "milp-highs", "milp-scip"):
        _attempt(method, 3, 2, 0, 0.0, "power:2", 5.0)


def compare(
    sizes: Sequence[int],
    seeds: int,
    m: int,
    methods: Sequence[str],
    alpha: float,
    g: str,
    time_limit: float,
) -> Iterator[Run]:
    """One record for each run. A method that timed out on every seed skips the larger sizes."""
    if unknown := [name for name in methods if name not in METHODS]:
        raise InputError(f"unknown method {unknown[0]!r}; the methods are {', '.join(METHODS)}")
    weights(count(min(sizes), "each size"), alpha, g)
    job = count(m, "the number of rows"), alpha, g, positive(time_limit, "time_limit")
    return _runs(sorted(sizes), seeds, methods, *job)


def _runs(
    sizes: list[int], seeds: int, methods: Sequence[str], m: int, alpha: float, g: str, limit: float
) -> Iterator[Run]:
    # Runs go to another process, because compiling a large model cannot be interrupted.
    pool, beaten = None, set()
    blank = dict.fromkeys(["status", "seconds", "distance", "bound"], np.nan)
    try:
        for n, method in ((n, method) for n in sizes for method in methods):
            late = 0
            for seed in range(seeds):
                run: Run = {"status": "skipped"}
                if method not in beaten:
                    if pool is None:
                        pool = multiprocessing.get_context("spawn").Pool(1)
                        pool.apply(_warm_up)
                    pending = pool.apply_async(_attempt, (method, n, m, seed, alpha, g, limit))
                    try:
                        run = pending.get(limit + _GRACE_SECONDS)
                    except multiprocessing.TimeoutError:
                        pool.terminate()
                        pool, run = None, {"status": "time-out", "seconds": limit}
                late += run["status"] == "time-out"
                yield {"method": method, "n": n, "seed": seed, **blank, **run}
            if late == seeds:
                beaten.add(method)
    finally:
        if pool is not None:
            pool.terminate()


def disagreements(runs: pd.DataFrame) -> list[tuple[int, int]]:
    """The instances where one run's optimum, or bound, is above another's distance."""
    wrong = []
    for (n, seed), own in runs.groupby(["n", "seed"]):
        distances = own["distance"].astype(float)
        claims = own["bound"].astype(float).mask(own["status"] == cp.OPTIMAL, distances)
        if claims.max() > distances.min() * (1 + AGREEMENT):
            wrong.append((int(n), int(seed)))
    return wrong
