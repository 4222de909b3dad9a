"""Projections onto the feasible sets of Netlib programs, from points near their optima."""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np

import cvx_ges as ges

from .data import shared
from .field import PATIENCE, marked
from .harness import Row, check, timed, within
from .robust_lp import Program, read

FILES = ("25fv47", "greenbea", "80bau3b")
NORMS = {"ES": (0.9, None, 1.5, 0.05), "u^2 at 0.9": (0.9, "power:2", 8, 1)}
NORMS["u^2 at 0"] = (0, "power:2", 8, 1)


def _plain(program: Program, point: np.ndarray) -> float:
    x, rows = program.nominal()
    distance = cp.cvar(cp.abs(x - point), 0.9)
    return cp.Problem(cp.Minimize(distance), [*rows, program.A @ x <= program.b]).solve("HIGHS")


def _rows(name: str) -> Iterator[Row]:
    program = read(shared("lp") / f"{name}.mps")
    x, rows = program.nominal()
    cp.Problem(cp.Minimize(program.cost @ x), [*rows, program.A @ x <= program.b]).solve("HIGHS")
    region = {"nonneg": False, "bounds": tuple(program.bounds)}
    if program.b_eq.size:
        region |= {"A_eq": program.A_eq, "b_eq": program.b_eq}
    noise = np.random.default_rng(0).normal(size=x.size)
    for kind, size in (("5%", 0.05 * x.value), ("1", 1)):
        point = x.value + size * noise
        theirs, value = timed(partial(_plain, program, point), repeats=1)
        for norm, (alpha, g, factor, extra) in NORMS.items():
            call = partial(ges.project, point, program.A, program.b, alpha, g, **region)
            limit = PATIENCE * (factor * theirs + extra)
            seconds, result = timed(partial(call, time_limit=limit), repeats=1)
            if g is None and result.status == "optimal":
                check(abs(result.distance / value - 1) <= 1e-5, f"{name}: the same distance")
            case = f"{name}, noise of {kind}, {norm}"
            yield marked(within(case, seconds, "HiGHS, ES", theirs, factor, extra), result)


def run() -> list[Row]:
    return [row for name in FILES for row in _rows(name)]
