"""Two-stage models, against the whole model in plain CVXPY."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import cvx_ges as ges

from . import smps, user_models
from .data import shared
from .field import graded
from .harness import Row, certified, check, peak_bytes, race, timed, verdict

Build = Callable[[Any], cp.Problem]


def grid(risk: Any, scenarios: int, has_storage: bool) -> cp.Problem:
    """Sun, wind, two kinds of plant and a battery, for a day of uncertain weather and prices."""
    rng, hours, shape = np.random.default_rng(0), np.arange(24), (scenarios, 24)
    load = (100 + 30 * np.sin(np.pi * hours / 12)) * rng.lognormal(0, 0.15, (scenarios, 1))
    sun = np.sin(np.pi * (hours - 6) / 12).clip(0) * rng.beta(4, 2, (scenarios, 1))
    wind = (rng.beta(2, 3, (scenarios, 1)) + rng.normal(0, 0.1, shape)).clip(0, 1)
    built, shed = cp.Variable(5, nonneg=True), cp.Variable(shape, nonneg=True)
    made = [cp.Variable(shape, nonneg=True) for _ in range(4)]
    rows = [made[k] <= built[k] * share for k, share in enumerate([sun, wind, 1, 1])]
    supply = sum(made) + shed
    if has_storage:
        into, out, held = (cp.Variable(shape, nonneg=True) for _ in range(3))
        rows += [into <= built[4], out <= built[4], held <= 4 * built[4]]
        rows.append(held == held[:, hours - 1] + 0.95 * into - out / 0.95)
        supply += out - into
    gas = cp.multiply(60 * rng.lognormal(0, 0.3, (scenarios, 1)), made[2])
    running = cp.sum(gas + 140 * made[3] + 3000 * shed, axis=1)
    total = [180, 330, 270, 130, 250] @ built + (cp.mean(running) + risk(running, 0.9)) / 2
    return cp.Problem(cp.Minimize(total), [*rows, supply == load])


def depots(risk: Any, scenarios: int, sites: int = 8, shops: int = 15) -> cp.Problem:
    """Capacity comes in whole units, and every demand must be met."""
    rng = np.random.default_rng(1)
    units = cp.Variable(sites, integer=True)
    flow = cp.Variable((scenarios, sites * shops), nonneg=True)
    rows = [
        flow @ sp.kron(sp.eye(sites), np.ones((shops, 1))) <= 15 * units[None, :],
        flow @ sp.kron(np.ones((sites, 1)), sp.eye(shops))
        >= rng.lognormal(3, 0.4, (scenarios, shops)),
    ]
    total = rng.uniform(30, 45, sites) @ units + risk(flow @ rng.uniform(1, 4, sites * shops), 0.9)
    return cp.Problem(cp.Minimize(total), rows)


def assembly(risk: Any, scenarios: int, parts: int = 40, products: int = 25) -> cp.Problem:
    """Stock parts now, and assemble to order."""
    rng = np.random.default_rng(3)
    needs = (rng.random((parts, products)) < 0.2) * rng.integers(1, 4, (parts, products))
    stock, sold = cp.Variable(parts, nonneg=True), cp.Variable((scenarios, products), nonneg=True)
    revenue = sold @ (needs.sum(axis=0) * rng.uniform(1.3, 2, products))
    rows = [sold @ needs.T <= stock[None, :], sold <= rng.poisson(20, sold.shape)]
    return cp.Problem(cp.Minimize(cp.sum(stock) + risk(-revenue, 0.9)), rows)


def _ours(build: Build, risk: Any = cp.cvar, **options: Any) -> ges.Result:
    return certified(ges.solve(build(risk), **options))


def _rows(case: str, build: Build, solver: str, speed_up: float | None) -> Iterator[Row]:
    """Without a ``speed_up`` to aim for, the aim is not to be much slower."""
    # The default compiler of CVXPY 1.10 runs out of memory on the larger of these models.
    theirs, value = timed(lambda: build(cp.cvar).solve(solver, canon_backend="COO"), repeats=1)
    seconds, result = timed(partial(_ours, build))
    agreed = 1e-4 if build(cp.cvar).is_mixed_integer() else 1e-5  # the peers' own gaps
    check(abs(result.value / value - 1) <= agreed, f"{case}: the same optimum")
    allowed = 1.5 * theirs + 0.05 if speed_up is None else theirs / speed_up
    peer = {"HIGHS": "HiGHS", "CLARABEL": "Clarabel"}[solver]
    yield race(case, seconds, peer, theirs) | {"target": verdict("ES", seconds <= allowed)}
    seconds = timed(partial(_ours, build, graded))[0]
    met = seconds <= 3 * allowed + 1
    yield race(f"{case}, graded", seconds, f"{peer}, ES", theirs) | {"target": verdict("3x", met)}


def _public() -> Iterator[Row]:
    for name, scenarios, solver, speed_up in (
        ("lands", 10_000, "CLARABEL", 5),
        ("gbd", 10_000, "CLARABEL", 5),
        ("storm", 400, "HIGHS", 1),
        ("20term", 400, "HIGHS", 1),
    ):
        build = partial(smps.two_stage, name, scenarios)
        yield from _rows(f"{name}, {scenarios:,} scenarios", build, solver, speed_up)
    small, large = (partial(_ours, partial(smps.two_stage, "lands", n)) for n in (10_000, 100_000))
    before, seconds = timed(small)[0], min(timed(large)[0] for _ in range(2))
    memory = (peak := peak_bytes(large)) / peak_bytes(small)
    case = f"lands, 100,000 scenarios: {peak / 1e6:.0f} MB, {memory:.1f}x the memory"
    met = max(seconds / before, memory) <= 12
    yield race(case, seconds, "ten solves of 10,000", 10 * before) | {"target": verdict("12x", met)}
    storm = partial(smps.two_stage, "storm", 2000)
    (one, alone), (two, spread) = (timed(partial(_ours, storm, n_jobs=n)) for n in (1, 2))
    check(alone.value == spread.value, "the workers change nothing")
    yield race("storm, 2,000 scenarios, two workers", two, "one worker", one)


def run() -> list[Row]:
    with warnings.catch_warnings(action="ignore"):
        rows = list(_public()) if shared("smps").exists() else []
        for case, build, solver, speed_up in (
            (
                "shipping, 1,500 scenarios",
                partial(user_models.two_stage, scenarios=1500),
                "CLARABEL",
                5,
            ),
            (
                "a power grid, 500 days",
                partial(grid, scenarios=500, has_storage=False),
                "CLARABEL",
                None,
            ),
            (
                "with a battery, 300 days",
                partial(grid, scenarios=300, has_storage=True),
                "CLARABEL",
                None,
            ),
            ("depots in whole units, 200 scenarios", partial(depots, scenarios=200), "HIGHS", None),
            (
                "assembly from 40 parts, 500 scenarios",
                partial(assembly, scenarios=500),
                "CLARABEL",
                None,
            ),
        ):
            rows += _rows(case, build, solver, speed_up)
    return rows
